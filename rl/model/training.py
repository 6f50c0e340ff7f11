"""The settings and the record of a training, which a learned policy carries."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from qrepeater._base import checks as check

from .saving import Member, Record

ENDLESS = 2**62


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """The settings of a training. docs/learning.md lists them."""

    updates: int | None = None
    episodes: int | None = None
    learning_rate: float = 1.0
    decay: float = 0.05
    discount: float = 1.0
    exploration: float = 0.5
    episode_length: int = 10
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
    """

    preset: str
    hyperparameters: Hyperparameters
    updates: int
    episodes: int
    q: np.ndarray
    gain: float
    curve: tuple[tuple[int, float], ...] = ()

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
        return cls(
            preset=check.one_of("preset", record["preset"], PRESETS),
            hyperparameters=Hyperparameters(**record["hyperparameters"]).checked(),
            updates=check.whole("updates", record["updates"]),
            episodes=check.whole("episodes", record["episodes"]),
            q=q,
            gain=gain,
            curve=tuple((int(n), math.inf if c is None else float(c)) for n, c in record["curve"]),
        )


def hyperparameters(preset: str, given: dict[str, Any]) -> Hyperparameters:
    """A preset's settings, with those changed that are given and not None."""
    names = [field.name for field in fields(Hyperparameters)]
    changes = {
        check.one_of("hyperparameter", k, names): v for k, v in given.items() if v is not None
    }
    return replace(PRESETS[check.one_of("preset", preset, PRESETS)], **changes).checked()
