"""How a policy saves its noise and its hardware, whose classes it cannot import.

Each of those classes registers its own form here, when it is defined.
"""

from functools import singledispatch
from typing import Any


@singledispatch
def noise_record(noise: object) -> dict[str, Any]:
    """The noise as strict JSON."""
    raise TypeError(f"noise must be a Noise, got {noise!r:.200}")


@singledispatch
def hardware_settings(hardware: object) -> dict[str, Any]:
    """The hardware as strict JSON."""
    raise TypeError(f"hardware must be a Hardware, got {hardware!r:.200}")


@singledispatch
def noise_beside(hardware: object, chain: Any, noise: Any) -> dict[str, Any] | None:
    """The noise of a policy on `chain`, as strict JSON, once both are seen to fit the hardware."""
    raise TypeError(f"hardware must be a Hardware, got {hardware!r:.200}")
