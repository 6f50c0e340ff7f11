"""From a laboratory's kilometres and milliseconds to a chain and its noise, and back to rates."""

import dataclasses
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import dephasing, t1_t2
from qrepeater.rl.model.chain import MAX_CUTOFF, MAX_NODES, Chain

from .platforms import PLATFORMS
from .units import DURATION, FREQUENCY, LENGTH, LOSS, as_text, duration_text, to_si

LIGHT_IN_FIBRE = 2e8  # m/s
DEFAULT_ATTENUATION_LENGTH = "22 km"

_TRIPS = {"one-way": 1, "round-trip": 2}
_FREE_COMMUNICATION = (
    "The model counts classical communication as free: beyond the step that heralds a link, "
    "swaps take no time and every node knows the whole chain's state at once."
)

Notes = list[tuple[str, str]]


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

    A quantity is text with a unit, or a Pint quantity; a bare number is refused.

    Args:
        length: Each segment's fibre length: one for all, with `nodes`, or a list.
        platform: A preset that supplies `efficiency`, `clock` and `t2` where they are not given.
        loss: The fibre's loss, such as "0.2 dB/km". Or give `attenuation_length` (default 22 km).
        efficiency: p_link at zero length (default 1). p_link = efficiency * exp(-L / L_att).
        t1, t2: One memory qubit's relaxation time (default infinite) and total coherence time
            (default 2 * t1). One of them is needed. The noise is their Pauli twirl.
        clock: The highest rate of attempts. A step lasts at least one period.
        step: "one-way" for L/c on the longest segment, "round-trip" for 2L/c, or a duration.
        fidelity_floor: The cutoff becomes the largest that keeps every delivered pair at this
            fidelity or above. Or give `cutoff`, in steps.
        fresh_fidelity, swap_error: As `fresh` and `swap_error` in `Noise.with_hardware`.

    >>> lab = Hardware(nodes=3, length="20 km", t2="10 ms", fidelity_floor=0.9)
    >>> lab.step_seconds, round(lab.chain.p_link[0], 4), lab.chain.cutoff
    (0.0001, 0.4029, 11)
    """

    length: str | Sequence[str]
    nodes: int | None = None
    platform: str | None = None
    loss: str | None = None
    attenuation_length: str | None = None
    efficiency: float | None = None
    t1: str | None = None
    t2: str | None = None
    clock: str | None = None
    step: str = "one-way"
    p_swap: float = 0.5
    fidelity_floor: float | None = None
    cutoff: int | None = None
    fresh_fidelity: float | None = None
    swap_error: float | None = None

    chain: Chain = field(init=False, compare=False)
    noise: Noise = field(init=False, compare=False)
    step_seconds: float = field(init=False, compare=False)
    derivation: str = field(init=False, compare=False)

    def __post_init__(self) -> None:
        plain = {name: _plain(value) for name, value in self._arguments().items()}
        vars(self).update(plain, length=split_lengths(self.length, self.nodes))
        notes: Notes = []
        if self.platform is not None:
            name = self.platform.lower() if isinstance(self.platform, str) else self.platform
            vars(self).update(platform=check.one_of("platform", name, PLATFORMS))
            notes.append(("Platform", self._describe_platform(self.platform)))
        metres = self._segment_metres()
        p_link = self._p_link(metres, notes)
        step = self._step_seconds(max(metres), notes)
        noise = self._noise(step, notes)
        cutoff = self._cutoff(noise, len(metres), step, notes)
        chain = Chain(nodes=len(metres) + 1, p_link=p_link, p_swap=self.p_swap, cutoff=cutoff)
        notes.append(("Chain", f"{chain.nodes} nodes, p_swap {chain.p_swap:g}"))
        lines = [f"{label:<10}{note}" for label, note in notes] + [_FREE_COMMUNICATION]
        vars(self).update(chain=chain, noise=noise, step_seconds=step, derivation="\n".join(lines))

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
        given = {k: list(v) if isinstance(v, tuple) else v for k, v in self._arguments().items()}
        return {
            "given": given,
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

    def _given_or_preset(self, name: str, default: object = None) -> Any:
        if getattr(self, name) is not None:
            return getattr(self, name)
        return getattr(PLATFORMS[self.platform], name) if self.platform else default

    def _describe_platform(self, name: str) -> str:
        preset = PLATFORMS[name]
        figures = (
            f"{key} {getattr(preset, key)}"
            + ("" if getattr(self, key) is None else f" replaced by {getattr(self, key)}")
            for key in ("efficiency", "clock", "t2")
        )
        return f"{preset.title}: {', '.join(figures)} ({preset.source})"

    def _segment_metres(self) -> list[float]:
        nodes = self.nodes
        if nodes is not None:
            nodes = check.whole("nodes", nodes, least=2, most=MAX_NODES)
        if isinstance(self.length, str):
            if nodes is None:
                raise ValueError("give nodes with one length for all segments, or list the lengths")
            return [to_si("length", self.length, LENGTH, zero=True)] * (nodes - 1)
        if nodes is not None:
            check.listed("length", self.length, length=nodes - 1, per="segment")
        check.whole("the number of lengths", len(self.length), least=1, most=MAX_NODES - 1)
        return [
            to_si(f"length of segment {number}", length, LENGTH, zero=True)
            for number, length in enumerate(self.length, start=1)
        ]

    def _p_link(self, metres: list[float], notes: Notes) -> list[float]:
        efficiency = check.probability("efficiency", self._given_or_preset("efficiency", 1))
        if self.loss is not None and self.attenuation_length is not None:
            raise ValueError("give loss or attenuation_length, not both: each decides the other")
        if self.loss is not None:
            decibels = to_si("loss", self.loss, LOSS, zero=True)
            decay = decibels * math.log(10) / 10
            formula = f"10^(-{decibels * 1e3:g} dB/km * {{:g}} km / 10)"
        else:
            given = self.attenuation_length
            reach = DEFAULT_ATTENUATION_LENGTH if given is None else given
            decay = 1 / to_si("attenuation_length", reach, LENGTH)
            formula = f"exp(-{{:g}} km / {1e-3 / decay:g} km)"
        by_length = {length: efficiency * math.exp(-decay * length) for length in metres}
        for length, p_link in by_length.items():
            working = f"efficiency {efficiency:g} * {formula.format(length / 1e3)}"
            if p_link == 0:
                raise ValueError(f"p_link = {working} is 0, so the chain never delivers")
            notes.append(("p_link", f"{p_link:.6g} = {working}"))
        return [by_length[length] for length in metres]

    def _step_seconds(self, longest: float, notes: Notes) -> float:
        clock = self._given_or_preset("clock")
        period = 0.0 if clock is None else 1 / to_si("clock", clock, FREQUENCY)
        flight = longest / LIGHT_IN_FIBRE
        if isinstance(self.step, str) and self.step.strip()[:1].isalpha():
            choice = re.sub("[ _]", "-", self.step.strip().lower())
            trips = _TRIPS[check.one_of("step, unless it is a duration,", choice, _TRIPS)]
            seconds = max(trips * flight, period)
            if seconds == 0:
                raise ValueError("at length 0 a step takes no time; give clock or a step duration")
            twice = "2 * " if trips == 2 else ""
            reason = f"{twice}{longest / 1e3:g} km / (200,000 km/s)"
            reason = f"{reason}, {choice} on the longest segment"
            if period > trips * flight:
                reason = f"one period of the {clock} clock, which is longer than {reason}"
            note = f" = {reason}"
        else:
            seconds = to_si("step", self.step, DURATION)
            if seconds < period * (1 - 1e-12):
                raise ValueError(
                    f"step must be at least one period of the {clock} clock, "
                    f"{duration_text(period)}, got {self.step!r}"
                )
            note = ", as given"
            if seconds < flight * (1 - 1e-12):
                note += f", although heralding the longest segment takes {duration_text(flight)}"
        notes.append(("Step", duration_text(seconds) + note))
        return seconds

    def _noise(self, step: float, notes: Notes) -> Noise:
        coherence = self._given_or_preset("t2")
        if coherence is None and self.t1 is None:
            raise ValueError("hardware needs the memories' t2, such as '10 ms', or a platform")
        t1 = math.inf if self.t1 is None else to_si("t1", self.t1, DURATION, infinite=True)
        t2 = 2 * t1 if coherence is None else to_si("t2", coherence, DURATION, infinite=True)
        if t2 > 2 * t1 * (1 + 1e-12):  # converting units may round a t2 of exactly 2 * t1 up
            raise ValueError(
                f"t2 must be at most 2 * t1 = {duration_text(2 * t1)}, got {duration_text(t2)}"
            )
        in_steps = f"t2 = {duration_text(t2)} = {t2 / step:.6g} steps"
        if math.isinf(t1):
            noise = dephasing(t2=t2 / step)
            notes.append(("Noise", f"dephasing of both memories of a link, {in_steps}"))
        else:
            noise = t1_t2(t1=t1 / step, t2=min(t2 / step, 2 * (t1 / step)))
            in_steps = f"t1 = {duration_text(t1)} = {t1 / step:.6g} steps, {in_steps}"
            notes.append(("Noise", f"Pauli-twirled relaxation (an approximation), {in_steps}"))
        flaws = {"fresh_fidelity": self.fresh_fidelity, "swap_error": self.swap_error}
        listed = [f"{name} {value}" for name, value in flaws.items() if value is not None]
        if listed:
            notes.append(("", ", ".join(listed)))
        return with_flaws(noise, **flaws)

    def _cutoff(self, noise: Noise, segments: int, step: float, notes: Notes) -> int:
        if (self.cutoff is None) == (self.fidelity_floor is None):
            raise ValueError(
                "hardware needs either fidelity_floor, such as 0.9, or a cutoff in steps; got "
                + ("neither" if self.cutoff is None else "both")
            )
        if self.fidelity_floor is None:
            cutoff = check.whole("cutoff", self.cutoff, most=MAX_CUTOFF)
            reason = "as given"
        else:
            floor = check.probability("fidelity_floor", self.fidelity_floor)
            best = float(noise.fidelity(0, segments=segments))
            if best < floor - 1e-12:
                raise ValueError(
                    f"fidelity_floor must be at most {best:.6g}, the fidelity of a pair that never "
                    f"waited, after {segments - 1} swaps; got {floor}"
                )
            # The cutoff bounds summed ages, the delivered one too, so it is not shared out.
            oldest = noise.max_age(floor, segments=segments)
            cutoff = int(min(oldest, MAX_CUTOFF))
            reason = f"the longest that keeps the fidelity floor {floor:g}"
            if oldest > MAX_CUTOFF:
                reason = f"the largest supported; the fidelity floor {floor:g} allows more"
        worst = float(noise.fidelity(cutoff, segments=segments))
        span = f" ({duration_text(cutoff * step)})" if cutoff else ""
        notes.append(("Cutoff", f"{cutoff:,} steps{span}, {reason}"))
        notes.append(("", f"a pair delivered at that summed age has fidelity {worst:.6g}"))
        return cutoff


def with_flaws(noise: Noise, *, fresh_fidelity: float | None, swap_error: float | None) -> Noise:
    """The noise with imperfect fresh links and swaps, where they are given."""
    flaws: dict[str, Any] = {}
    if fresh_fidelity is not None:
        flaws["fresh"] = check.probability("fresh_fidelity", fresh_fidelity)
    if swap_error is not None:
        flaws["swap_error"] = check.probability("swap_error", swap_error)
    return noise.with_hardware(**flaws) if flaws else noise


def split_lengths(length: Any, nodes: int | None) -> str | tuple[str, ...]:
    """One length for all segments, or a tuple of them from a list or from "20 km, 35 km"."""
    if hasattr(length, "magnitude") and not isinstance(length.magnitude, Iterable):
        length = as_text(length)
    if not isinstance(length, str):
        if isinstance(length, Iterable):
            return tuple(map(as_text, check.listed("length", length)))
        to_si("length", length, LENGTH)  # a bare number, which this refuses
    parts = re.split(r"(?<=[A-Za-z])\s*[,;]", length)
    if len(parts) > 1:
        return tuple(part.strip() for part in parts)
    if "," in length and nodes in (None, length.count(",") + 2):
        raise ValueError(
            f"length {length!r} could be a list or have a decimal comma; "
            "give each length its unit, as in '20 km, 30 km', or use a decimal point"
        )
    return length


def _plain(value: Any) -> Any:
    """A value that prints and serialises simply: text for a quantity, no NumPy scalars."""
    value = as_text(value)
    if isinstance(value, float) and value == math.inf:
        return "inf"
    return value.item() if getattr(value, "ndim", None) == 0 else value
