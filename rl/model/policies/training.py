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
    """A training has not settled, or its policy loses to a baseline.

    >>> import warnings
    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     policy = qr.train(chain, updates=10)
    >>> caught[0].category.__name__
    'TrainingWarning'
    """


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """The settings of a training, which `train` takes as keywords.

    Attributes:
        updates, episodes: Training stops at the first of these limits.
        learning_rate, decay: After n updates of a Q-value, its step size is
            learning_rate / (1 + decay · n).
        discount: The factor on future rewards. At 1, the average reward per step is maximised.
        exploration: The chance ε of a random action in place of the greedy one.
        episode_length: The most actions in an episode.
        averaging: The last share of the training over which the Q-values are averaged.

    >>> Hyperparameters(exploration=0.5).checked().exploration
    0.5
    """

    updates: int | None = None
    episodes: int | None = None
    learning_rate: float = 1.0
    decay: float = 0.1
    discount: float = 1.0
    exploration: float = 0.2
    episode_length: int = 3
    averaging: float = 0.5

    def checked(self) -> "Hyperparameters":
        """The same settings as plain numbers. Raises ValueError for one that is out of range."""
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
    """How a policy was learned: the `training` of a policy from `train`.

    Attributes:
        preset, hyperparameters: The settings, and the name of the set that they started from.
        episodes: How many episodes were started.
        q: The Q-table, from which a warm start goes on.
        gain: The learner's estimate of its average reward per step. If it aims for the waiting
            time alone, that is 1 / the waiting time.
        updates: How many Q-values were updated, one per sampled action.
        curve: If asked for, (updates, exact objective of the policy at that point). The objective
            is infinite where that policy could get stuck. The learner never sees these values.
        curve_is_estimated: The chain is too large for that, and the curve holds the learner's own
            estimates. Coarse bins bias those, and with a discount below 1 they mean nothing.
        bin_ages: If ages were binned, the age that stood for each bin.
        warnings: Why the policy should not be relied on, and what to raise.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=2, p_link=0.25, p_swap=1, cutoff=0)
    >>> round(qr.train(chain, updates=20_000).training.gain, 2)
    0.25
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


def training_from_record(record: Record, array: Callable[[str, Record], np.ndarray]) -> Training:
    """From a file, so nothing is trusted. `array` reads the member that a record names."""
    q, gain = array("q", record), float(record["gain"])
    if not (np.isfinite(q).all() and math.isfinite(gain)):
        raise ValueError("its Q-table holds values that are not finite")
    bin_ages = tuple(
        check.whole("bin_ages", age, most=MAX_CUTOFF) for age in record.get("bin_ages", ())
    )
    if any(bin_ages[:1]) or (np.diff(bin_ages) <= 0).any():
        raise ValueError("the ages of its training's bins do not rise from 0")
    return Training(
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
