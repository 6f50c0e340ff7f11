"""What a design must deliver, as smooth conditions that have a slope even where there is no key."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qrepeater._api.network.results import NetworkResult
from qrepeater._base import checks as check
from qrepeater._lab.hardware import Hardware, parts_of
from qrepeater._lab.network import repeaterless
from qrepeater.rl.model.objective import KEY_FIGURES, Objective
from qrepeater.rl.sampling.estimates import Estimate

TINY = 1e-12  # keeps the logarithm of a perfect figure finite

_CLOCKS = {"attempts": "the busiest segment's rate of attempts", "clock": "the full clock"}
_WORDS = {
    "key_rate": "{} secret bits a second",
    "pair_rate": "{} pairs a second",
    "fidelity": "a mean fidelity of {}",
}
_ABOVE_LEAST_BITS = 1.01  # A pair's secret bits, uncut, are at least -1.
_FEW_BITS = 1e-4


class Performance(NamedTuple):
    """`bits` are the secret bits in a pair, and are negative where there is no key."""

    pair_rate: float
    infidelity: float
    bits: float

    @property
    def key_rate(self) -> float:
        return self.pair_rate * self.bits

    @property
    def fidelity(self) -> float:
        return 1 - self.infidelity


@dataclass(frozen=True)
class Goal:
    """The least values of some of key_rate, pair_rate and fidelity, and a figure to make best.

    Attributes:
        figure: key_rate, pair_rate or infidelity. With none, the cost is made least.
        origin: What the least key rate stands for, if it is a bound.
    """

    least: Mapping[str, float]
    figure: str | None = None
    key: str = "bb84"
    origin: str = ""

    @property
    def objective(self) -> Objective:
        """For the search of protocols. The key rate stands in for the infidelity at a rate."""
        if "key_rate" in self.least or self.figure == "infidelity":
            return Objective.of(key_rate=True, key=self.key)
        return Objective.of(min_fidelity=self.least.get("fidelity"))

    @property
    def at_best(self) -> "Goal":
        """For a target: the most of its rate, under its other condition."""
        if "key_rate" in self.least:
            return Goal({"key_rate": 0.0}, "key_rate", self.key)
        return Goal({n: v for n, v in self.least.items() if n == "fidelity"}, "pair_rate")

    def slack(self, found: Performance) -> np.ndarray:
        """For each condition a number that is at least 0 where it holds."""
        ratios = []
        if "key_rate" in self.least:
            needed = self.least["key_rate"] / found.pair_rate
            ratios.append((_ABOVE_LEAST_BITS + found.bits) / (_ABOVE_LEAST_BITS + needed))
        if "pair_rate" in self.least:
            ratios.append(found.pair_rate / self.least["pair_rate"])
        if "fidelity" in self.least:
            ratios.append((max(1 - self.least["fidelity"], 0) + 2 * TINY) / found.infidelity)
        return np.log(ratios or [math.e])

    def gain(self, found: Performance) -> float:
        """The logarithm of `figure`, signed so that more is better."""
        if self.figure == "infidelity":
            return -math.log(found.infidelity)
        bits = max(found.bits, _FEW_BITS) if self.figure == "key_rate" else 1
        return math.log(found.pair_rate * bits)

    def loss(self, _: np.ndarray, found: Performance) -> float:
        return -self.gain(found)

    def measured(self, result: NetworkResult, name: str) -> Estimate:
        if name == "infidelity":
            return Estimate(1 - result.fidelity.mean, result.fidelity.stderr)
        return getattr(result, KEY_FIGURES[self.key] if name == "key_rate" else name)

    def is_met(self, result: NetworkResult, errors: float) -> bool:
        """With so many standard errors to spare."""
        found = ((self.measured(result, name), least) for name, least in self.least.items())
        return all(each.mean - errors * each.stderr >= least - TINY for each, least in found)

    def reached(self, result: NetworkResult) -> str:
        """The same figures of a run, in words."""
        return " at ".join(_WORDS[n].format(self.measured(result, n)) for n in self.least)

    def __str__(self) -> str:
        text = " at ".join(_WORDS[n].format(f"{v:.6g}") for n, v in self.least.items())
        return text + self.origin + ("" if self.key == Goal.key else f" ({self.key})")


def target_of(
    hardware: Hardware,
    *,
    key_rate: float | None = None,
    pair_rate: float | None = None,
    min_fidelity: float | None = None,
    beat_bound: str | None = None,
    key: str = "bb84",
) -> Goal:
    """From the arguments of `requirements`."""
    targets = {"key_rate": key_rate, "pair_rate": pair_rate, "beat_bound": beat_bound}
    if len(given := [name for name, value in targets.items() if value is not None]) != 1:
        raise ValueError(
            "give one target of key_rate, pair_rate and beat_bound, got "
            + (" and ".join(given) or "none")
        )
    if check.one_of("key", key, KEY_FIGURES) != Goal.key and pair_rate is not None:
        raise ValueError(f"key must be left out beside pair_rate, got {key!r}")
    if pair_rate is not None:
        least = {"pair_rate": check.positive("pair_rate", pair_rate)}
        if min_fidelity is not None:
            least["fidelity"] = check.probability("min_fidelity", min_fidelity)
        return Goal(least)
    if min_fidelity is not None:
        raise ValueError(f"min_fidelity goes with pair_rate, got it with {given[0]}")
    if key_rate is not None:
        return Goal({"key_rate": check.positive("key_rate", key_rate)}, key=key)
    clock, bound = check.one_of("beat_bound", beat_bound, _CLOCKS), repeaterless(parts_of(hardware))
    uses = bound.attempts_per_second if clock == "attempts" else bound.clock_rate
    if uses is None:
        raise ValueError("beat_bound must be 'attempts' for hardware with no clock, got 'clock'")
    if bound.bits_per_use == math.inf:
        raise ValueError("beat_bound needs a fibre with loss, as one without has no bound")
    origin = f", the repeaterless bound at {_CLOCKS[clock]} ({uses:,.6g} a second)"
    return Goal({"key_rate": uses * bound.bits_per_use}, key=key, origin=origin)
