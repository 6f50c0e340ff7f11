"""From a laboratory's kilometres and milliseconds to a chain and its noise, and back to rates."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.plain import noise_from_plain, noise_to_plain
from qrepeater.rl.model.chain import Chain

from .fresh import plain_fresh
from .parts import PER_SEGMENT, Parts, one_or_each, plain, read_parts
from .platforms import PLATFORMS
from .steps import step_model

_PRESET = ("efficiency", "clock", "t2")
_FREE_COMMUNICATION = (
    "The model counts classical communication as free: beyond the step that heralds a link, "
    "swaps take no time and every node knows the whole chain's state at once."
)


class HeraldNoiseWarning(UserWarning):
    """The noise during heralding is left out, and would matter."""


@dataclass(frozen=True, kw_only=True)
class Rates:
    """A waiting time in seconds, and the rates that follow from it."""

    seconds: float
    pairs_per_second: float
    key_bits_per_second: float | None

    def to_dict(self) -> dict[str, float | None]:
        """The three values by name."""
        return dataclasses.asdict(self)


@dataclass(frozen=True, kw_only=True, repr=False)
class Hardware:
    """A chain in physical units. Print it to see how `chain` and `noise` follow from them.

    A quantity is text with a unit, or a Pint quantity; a bare number is refused. `length`, `loss`,
    `attenuation_length`, `efficiency` and `fresh_fidelity` take one value, or one for each segment.

    Args:
        length: A segment's fibre length. Give `nodes` too, unless a list implies it.
        platform: A preset that supplies `efficiency`, `clock` and `t2` where they are not given.
        loss: The fibre's, such as "0.2 dB/km", or a whole segment's, such as "15 dB". Or give
            `attenuation_length` (default 22 km).
        efficiency: p_link at zero length (default 1). p_link = efficiency * exp(-L / L_att).
        t1, t2: One memory qubit's relaxation time (default infinite) and total coherence time
            (default 2 * t1). One of them is needed. The noise is their Pauli twirl.
        channel, channel_duration: In place of t1 and t2, a memory's measured Noise, and the time
            over which it was measured.
        clock: The highest rate of attempts. A step lasts at least one period.
        step: "one-way" for L/c on the longest segment, "round-trip" for 2L/c, or a duration.
        fidelity_floor: The cutoff becomes the largest that keeps every delivered pair at this
            fidelity or above. Or give `cutoff`, in steps or as a time.
        fresh, fresh_fidelity: A fresh link: a Bell state's name, such as "psi+", or "single-click",
            and its fidelity. Or `fresh` alone, as Bell weights by name or as a density matrix,
            valid to within `tolerance`.
        swap_error: The chance that a swap adds an X, Y or Z error.
        herald_noise: Age each fresh link by the step that heralds it. If this is left unset and
            would lower the oldest pair's fidelity by more than 0.01, there is a warning.

    >>> lab = Hardware(nodes=3, length="20 km", t2="10 ms", fidelity_floor=0.9)
    >>> lab.step_seconds, round(lab.chain.p_link[0], 4), lab.chain.cutoff
    (0.0001, 0.4029, 11)
    """

    length: str | Sequence[str]
    nodes: int | None = None
    platform: str | None = None
    loss: str | Sequence[str] | None = None
    attenuation_length: str | Sequence[str] | None = None
    efficiency: float | Sequence[float] | None = None
    t1: str | None = None
    t2: str | None = None
    clock: str | None = None
    step: str = "one-way"
    p_swap: float = 0.5
    fidelity_floor: float | None = None
    cutoff: int | str | None = None
    fresh: Any = None
    fresh_fidelity: float | Sequence[float] | None = None
    tolerance: float | None = None
    swap_error: float | None = None
    channel: Noise | None = None
    channel_duration: str | None = None
    herald_noise: bool | None = None

    chain: Chain = field(init=False, compare=False)
    noise: Noise = field(init=False, compare=False)
    step_seconds: float = field(init=False, compare=False)
    derivation: str = field(init=False, compare=False)
    _parts: Parts = field(init=False, compare=False)

    def __post_init__(self) -> None:
        self._tidy_arguments()
        settings = self._with_preset()
        parts = read_parts(settings)
        model = step_model(parts, settings)
        notes = [("Platform", self._describe_platform(self.platform))] if self.platform else []
        lines = [f"{label:<10}{note}" for label, note in notes + model.notes]
        vars(self).update(
            chain=model.chain,
            noise=model.noise,
            step_seconds=model.seconds,
            derivation="\n".join([*lines, _FREE_COMMUNICATION]),
            _parts=parts,
        )
        if model.warning:
            warnings.warn(model.warning, HeraldNoiseWarning, stacklevel=3)

    def rates(self, waiting_time: float, secret_fraction: float | None = None) -> Rates:
        """A mean waiting time in steps as seconds and as pairs per second.

        With the secret bits per pair, also key bits per second: their product.
        """
        seconds = check.positive("waiting_time", waiting_time) * self.step_seconds
        key_rate = None
        if secret_fraction is not None:
            key_rate = check.probability("secret_fraction", secret_fraction) / seconds
        return Rates(seconds=seconds, pairs_per_second=1 / seconds, key_bits_per_second=key_rate)

    def to_dict(self) -> dict[str, Any]:
        """What was given and what follows from it, ready for strict JSON."""
        return {
            "given": _as_data(self._arguments()),
            "chain": self.chain.to_dict(),
            "noise": repr(self.noise),
            "step_seconds": self.step_seconds,
            "derivation": self.derivation.splitlines(),
        }

    def __str__(self) -> str:
        return self.derivation

    def __repr__(self) -> str:
        return f"Hardware({', '.join(f'{k}={v!r}' for k, v in self._arguments().items())})"

    def _arguments(self) -> dict[str, Any]:
        names = (item.name for item in dataclasses.fields(self) if item.init)
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _tidy_arguments(self) -> None:
        """Into values that hash, print and serialise."""
        for name, value in self._arguments().items():
            if name in PER_SEGMENT:
                vars(self)[name] = one_or_each(name, value, self.nodes)
            else:
                vars(self)[name] = plain_fresh(value) if name == "fresh" else plain(value)
        if self.platform is not None:
            name = self.platform.lower() if isinstance(self.platform, str) else self.platform
            vars(self).update(platform=check.one_of("platform", name, PLATFORMS))
        if isinstance(self.channel, Mapping):  # as `to_dict` and saved policies hold it
            vars(self).update(channel=noise_from_plain(self.channel))
        if self.herald_noise is not None:
            check.instance("herald_noise", self.herald_noise, bool)

    def _with_preset(self) -> dict[str, Any]:
        preset = {key: getattr(PLATFORMS[self.platform], key) for key in _PRESET if self.platform}
        if self.channel is not None:
            preset.pop("t2", None)
        return {"step": None, "p_swap": None} | preset | self._arguments()

    def _settings(self) -> dict[str, Any]:
        """For a saved policy: arguments that give this chain even if a preset is revised."""
        return _as_data(self._with_preset())

    def _describe_platform(self, name: str) -> str:
        preset, settings = PLATFORMS[name], self._with_preset()
        figures = []
        for key in _PRESET:
            usual, used = getattr(preset, key), settings.get(key, "the measured channel")
            figures.append(f"{key} {usual}" + ("" if used == usual else f" replaced by {used}"))
        return f"{preset.title}: {', '.join(figures)} ({preset.source})"


def _as_data(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_data(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(_as_data, value))
    return noise_to_plain(value) if isinstance(value, Noise) else value
