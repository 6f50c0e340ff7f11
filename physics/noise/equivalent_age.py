"""From a state back to the age at which a link has its fidelity.

The last whole age that meets the fidelity brackets it, and Brent's method finds the fraction.
"""

import math
from typing import Any

import numpy as np

from qrepeater._base.checks import instance
from qrepeater.physics.algebra import (
    INPUT_TOLERANCE,
    ROUNDING,
    quiet_underflow,
)
from qrepeater.physics.states import bell_fidelity

from .crossing import smooth_limit
from .link_noise import Noise


@quiet_underflow
def equivalent_age(
    rho: Any,
    noise: Noise,
    *,
    segments: int = 1,
    target: str | None = None,
    tolerance: float = INPUT_TOLERANCE,
) -> float:
    """The age m at which f(m) under `noise` is this state's fidelity; the states may differ.

    It is fractional where `noise.fidelity` takes fractional ages, and infinite for the fidelity
    that they tend to. For other noise it is the last whole age before the fidelity first falls
    below the state's. A fidelity that the noise never produces is an error.

    Args:
        rho: A two-qubit ket, density matrix, or dict of Bell weights.
        noise: The noise whose f(m) is inverted.
        segments: The number of segments that the link spans.
        target: The Bell state that the state's fidelity refers to; by default the noise's own.
        tolerance: How far the input may miss being a state, as in `check_state`.

    Returns:
        The age in steps.

    Examples:
        >>> import qrepeater as qr
        >>> round(qr.equivalent_age(qr.werner_state(0.9), qr.dephasing(t2=10)), 4)
        1.1157
    """
    from scipy.optimize import brentq

    fresh = instance("noise", noise, Noise).fidelity(0, segments=segments)
    if target is None:
        target = noise.target_state(segments=segments)
    fidelity = bell_fidelity(rho, target=target, tolerance=tolerance)
    if fidelity > fresh + ROUNDING:
        raise ValueError(
            f"rho has no equivalent age: its fidelity, {fidelity:.12g}, "
            f"is above the {fresh:.12g} of age 0"
        )
    if fidelity >= fresh - ROUNDING:
        return 0.0
    curve = noise._curve(segments)
    smooth = curve.why_not_smooth() is None
    if smooth and abs(fidelity - smooth_limit(curve)) <= ROUNDING:
        return math.inf
    age = noise.max_age(fidelity, segments=segments)
    if age == math.inf:
        raise ValueError(
            f"rho has no equivalent age: {noise!r} never falls below its fidelity "
            f"with {target}, {fidelity:.12g}"
        )

    def excess(at: float) -> float:
        return float(curve.fidelity(np.array(float(at)))) - fidelity

    if not smooth or excess(age) <= 0 or excess(age + 1) > 0:
        return float(age)
    return float(brentq(excess, age, age + 1, xtol=1e-14))
