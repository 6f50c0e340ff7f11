"""The settings and the record of a training, which a learned policy carries."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.model.chain import MAX_CUTOFF

from .saving import Member, Record

ENDLESS = 2**62


class TrainingWarning(UserWarning):
    """A training has not settled, or its policy loses to a baseline."""


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """The settings of a training. docs/policies/learning.md lists them."""

    updates: int | None = None
    episodes: int | None = None
    learning_rate: float = 1.0
    decay: float = 0.1
    discount: float = 1.0
    exploration: float = 0.2
    episode_length: int = 3
    averaging: float = 0.5

    def checked(self) -> "Hyperparameters":
        counts: dict[str, Any] = {
            name: check.whole(name, count, least=1, most=ENDLESS)
            for name in ("updates", "episodes", "episode_length")
            if (count := getattr(self, name)) is not None
        }
        shares: dict[str, Any] = {
            name: check.probability(name, getattr(self, name))
            for name in ("learning_rate", "discount", "exploration", "averaging")
        }
        check.positive("learning_rate", self.learning_rate)
        return replace(
            self, decay=check.positive("decay", self.decay, zero=True), **counts, **shares
        )


PRESETS = {
    "default": Hyperparameters(),
    "paper": Hyperparameters(
        learning_rate=0.01,
        decay=0.0,
        discount=0.8,
        exploration=0.85,
        episode_length=200,
        averaging=0.0,
    ),
}


@dataclass(frozen=True, eq=False)
class Training:
    """How a policy was learned.

    Attributes:
        updates: How many Q-values were updated, one per sampled action.
        curve: If asked for, (updates, exact objective of the policy at that point). The objective
            is infinite where that policy could get stuck. The learner never sees these values.
        curve_is_estimated: The chain is too large for that, and the curve holds the learner's own
            estimates.
        bin_ages: If ages were binned, the age that stood for each bin.
        warnings: Why the policy should not be relied on, and what to raise.
    """

    preset: str
    hyperparameters: Hyperparameters
    updates: int
    episodes: int
    q: np.ndarray
    gain: float
    curve: tuple[tuple[int, float], ...] = ()
    curve_is_estimated: bool = False
    bin_ages: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def age_bins(self) -> int | None:
        """The number of bins, asked for or chosen by `train`; None for a table of all ages."""
        return len(self.bin_ages) or None

    def _remedy(self, least_updates: int = 0, *, bins: bool = False) -> str:
        """What to raise for a better policy. More bins help only a training that has settled."""
        raised = [f"updates (--updates) to {max(least_updates, 4 * self.updates):,}"]
        if bins and self.age_bins:
            raised.append(f"age_bins (--age-bins) from {self.age_bins:,}")
        for name in ("discount", "learning_rate", "decay"):
            if getattr(self.hyperparameters, name) < (usual := getattr(PRESETS["default"], name)):
                raised.append(f"{name} to {usual:g}")
        return "Raise " + ", or ".join(raised)

    def _record(self) -> Record:
        return vars(self) | {
            "hyperparameters": asdict(self.hyperparameters),
            "q": Member("q", self.q),
            "curve": [(n, cost if cost < math.inf else None) for n, cost in self.curve],
        }

    @classmethod
    def _from_record(cls, record: Record, array: Callable[[str, Record], np.ndarray]) -> "Training":
        """From a file, so nothing is trusted. `array` reads the member that a record names."""
        q, gain = array("q", record), float(record["gain"])
        if not (np.isfinite(q).all() and math.isfinite(gain)):
            raise ValueError("its Q-table holds values that are not finite")
        bin_ages = tuple(
            check.whole("bin_ages", age, most=MAX_CUTOFF) for age in record.get("bin_ages", ())
        )
        if any(bin_ages[:1]) or (np.diff(bin_ages) <= 0).any():
            raise ValueError("the ages of its training's bins do not rise from 0")
        return cls(
            preset=check.one_of("preset", record["preset"], PRESETS),
            hyperparameters=Hyperparameters(**record["hyperparameters"]).checked(),
            updates=check.whole("updates", record["updates"]),
            episodes=check.whole("episodes", record["episodes"]),
            q=q,
            gain=gain,
            curve=tuple((int(n), math.inf if c is None else float(c)) for n, c in record["curve"]),
            curve_is_estimated=bool(record.get("curve_is_estimated")),
            bin_ages=bin_ages,
            warnings=tuple(check.instance("a warning", w, str) for w in record.get("warnings", ())),
        )


def hyperparameters(preset: str, given: dict[str, Any]) -> Hyperparameters:
    """A preset's settings, with those changed that are given and not None."""
    names = [field.name for field in fields(Hyperparameters)]
    changes = {
        check.one_of("hyperparameter", k, names): v for k, v in given.items() if v is not None
    }
    return replace(PRESETS[check.one_of("preset", preset, PRESETS)], **changes).checked()
