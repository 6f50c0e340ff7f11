"""A policy that sees only the bin of each link's age, so its size does not grow with the cutoff."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.state import Action, State

from .choices import Choices
from .names import BASELINES
from .policy import Policy
from .saving import Member, Record
from .training import Training


def binned_chain(chain: Chain, bins: int) -> Chain:
    """The chain whose ages are the bins' numbers. Its states are the rows of a binned table."""
    return chain.replace(cutoff=bins - 1)


def checked_bins(chain: Chain, bins: object) -> int:
    """A user's number of bins, lowered to one bin for each age."""
    if isinstance(bins, str):
        raise ValueError(f"age_bins must be a whole number of at least 1 or 'auto', got {bins!r}")
    return min(check.whole("age_bins", bins, least=1), chain.cutoff + 1)


def most_bins(chain: Chain, max_states: int) -> int:
    """The most bins whose table stays within `max_states`; 0 if not even one does."""

    def is_too_many(bins: int) -> bool:
        return not limits.fits(binned_chain(chain, bins), max_states)

    return bisect_left(range(1, chain.cutoff + 2), True, key=is_too_many)


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """How good a binned policy is: the `assessment` of a policy from `solve` with `age_bins`.

    Its figures come from the true chain, never from the bins. A gain over another policy is
    1 − this objective / that one's.

    Each standard error is None where its figure is exact. A figure is None where not even sampling
    reaches it, or where there is nothing to compare with.

    They are exact up to cutoff 400 and 1.2 million visitable states, and sampled beyond. The policy
    and the baseline are then compared by their means, with twice the sample if those are within two
    errors. So the policy can be worse than a baseline by about that error, and in a near tie its
    figure is the luckier of two. `min_fidelity` is met with two errors to spare. Where swaps almost
    always fail, 8 million moves may give fewer than 200 deliveries. The policy's `result` is then
    None and `solve` warns or, for `min_fidelity` and the key rate, raises TooLargeError.

    Attributes:
        lower_bound: Proven: no policy, binned or not, has a lower objective.
        objective: The policy's mean cost, which `lower_bound` bounds: in steps or, for the key
            rate, in steps per secret bit.
        last_gain: Over the policy with `coarser_bins`, about half as many bins.
        baseline: The best of the baselines that meet the objective's demands.
        baseline_gain: What the bins gained over it.
        is_baseline: They gained nothing, so the policy is that baseline.

    >>> Assessment(lower_bound=8.0, objective=10.0).above_bound
    0.25
    """

    lower_bound: float
    objective: float | None = None
    objective_stderr: float | None = None
    coarser_bins: int | None = None
    last_gain: float | None = None
    last_gain_stderr: float | None = None
    baseline: str | None = None
    baseline_gain: float | None = None
    baseline_gain_stderr: float | None = None
    is_baseline: bool = False

    @property
    def above_bound(self) -> float | None:
        """The objective over the lower bound, minus 1: the most that it misses the optimum by."""
        return None if self.objective is None else self.objective / self.lower_bound - 1

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values."""
        return vars(self) | {"above_bound": self.above_bound}

    def __str__(self) -> str:
        bound = f"No policy's objective is below {self.lower_bound:.6g} (proven)."
        if self.objective is None or self.above_bound is None:
            return (
                f"{bound} This policy delivers too seldom to sample, so its own is unknown, and it "
                "was not compared with the baselines."
            )
        own = f"{self.objective:.6g} (exact)"
        if self.objective_stderr is not None:
            own = f"{self.objective:.6g} ± {self.objective_stderr / self.objective:.2%} (sampled)"
        gap = f"{_percent(self.above_bound)} above that"
        if self.above_bound < 0 and self.objective_stderr is not None:
            gap = "below that by chance"
        lines = [f"{bound} This policy's is {own}, {gap}."]
        if self.last_gain is not None:
            gain = _percent(self.last_gain, self.last_gain_stderr)
            bins = "one bin" if self.coarser_bins == 1 else f"{self.coarser_bins} bins"
            lines.append(f"The last refinement, from {bins}, gained {gain}.")
        if self.is_baseline:
            lines.append(f"The bins did not beat the baseline {self.baseline}, so it is that one.")
        elif self.baseline_gain is not None:
            gain = _percent(self.baseline_gain, self.baseline_gain_stderr)
            lines.append(f"It gains {gain} over the best baseline, {self.baseline}.")
        elif self.baseline is None:
            lines.append("No baseline was seen to meet the objective.")
        return "\n".join(lines)


def assessment_from_record(record: Record) -> Assessment:
    """From a file, so nothing is trusted."""
    known = {f.name: record[f.name] for f in fields(Assessment) if record[f.name] is not None}
    for name, value in known.items():
        if name == "baseline":
            check.one_of(name, value, BASELINES)
        elif not (isinstance(value, int | float) and math.isfinite(value)):
            raise ValueError(f"{name} must be a finite number, got {value!r:.50}")
    check.positive("lower_bound", record["lower_bound"])
    return Assessment(**known)


def _percent(share: float, stderr: float | None = None) -> str:
    text = f"{round(100 * share, 2) + 0.0:,.2f}%"  # adding 0.0 turns -0.0 into 0.0
    return text if stderr is None else f"{text} ± {100 * stderr:.2f}%"


class BinnedPolicy(Policy):
    """A policy listed by the bins of the links' ages: solved, learned or read from a file.

    `evaluate` is exact wherever the true chain's states fit. `simulate` skips to the next link or
    bin edge, but runs whole episodes, which is slow where p_link * cutoff is far below 1.

    Attributes:
        edges: The first age of each bin, rising from 0. The last bin ends at the cutoff.
        assessment: From `solve`: its own objective, and its gains over fewer bins and baselines.
        result: From `solve`: its figures on `chain`, exact or as Estimates. It is not saved.
        training: From `train`: the settings, the Q-table and the learning curve.

    >>> import qrepeater as qr
    >>> chain = Chain(nodes=3, p_link=0.1, p_swap=0.5, cutoff=40)
    >>> policy = qr.solve(chain, age_bins=4)
    >>> policy.age_bins <= 4 and policy.lower_bound <= policy.upper_bound
    True
    """

    def __init__(
        self, chain: Chain, name: str, edges: Iterable[int], action_codes: np.ndarray
    ) -> None:
        super().__init__(chain, name)
        self.edges = tuple(check.whole("edges", edge, most=chain.cutoff) for edge in edges)
        if self.edges[:1] != (0,) or (np.diff(self.edges) <= 0).any():
            raise ValueError(f"edges must rise from 0, got {self.edges!r:.200}")
        self._codes = np.ascontiguousarray(action_codes, np.uint32)
        if len(self._codes) != (rows := self._binned.state_count):
            raise ValueError(
                f"{self.age_bins} bins on {chain.nodes} nodes need {rows:,} actions, "
                f"got {len(self._codes):,}"
            )
        self.assessment: Assessment | None = None
        self.result: Any = None
        self.training: Training | None = None

    @property
    def age_bins(self) -> int:
        """The number of bins."""
        return len(self.edges)

    @property
    def lower_bound(self) -> float | None:
        """From `solve`: no policy on `chain`, binned or not, has a lower objective than this."""
        return self.assessment.lower_bound if self.assessment else None

    @property
    def upper_bound(self) -> float | None:
        """From `solve`: its own objective, where that is exact, so the optimum is at most this."""
        is_exact = self.assessment and self.assessment.objective_stderr is None
        return self.assessment.objective if self.assessment and is_exact else None

    def _steps_in_bin(self, age: int) -> int:
        """How many steps older a link can get and stay in its bin."""
        return (*self.edges, self.chain.cutoff + 1)[bisect_right(self.edges, age)] - 1 - age

    def _on(self, chain: Chain) -> Self:
        moved = super()._on(chain)
        if chain != self.chain:
            moved.assessment = moved.result = None  # they hold for its own chain only
        return moved

    @property
    def _binned(self) -> Chain:
        return binned_chain(self.chain, self.age_bins)

    def _bins_of(self, ages: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges, ages, side="right") - 1

    def _decide(self, state: State) -> dict[Action, float]:
        seen = State.of(
            (left, right, bisect_right(self.edges, age) - 1) for left, right, age in state.links
        )
        binned = self._binned
        place = codes.positions(binned, np.array([codes.state_key(binned, seen)]))[0]
        return {codes.coded_action(int(self._codes[place])): 1.0}

    def _choices(self, keys: np.ndarray) -> Choices:
        return self._choices_at(codes.shape_of(self.chain, keys), codes.link_ages(self.chain, keys))

    def _choices_at(self, shapes: np.ndarray, ages: np.ndarray) -> Choices:
        """For states whose keys would not fit 63 bits. The ages are as in `codes.link_ages`."""
        digits = np.zeros(len(shapes), np.int64)
        for age in ages.T:
            digits = np.where(age == NONE, digits, digits * self.age_bins + self._bins_of(age))
        seen = digits << (2 * self.chain.segments) | shapes
        return Choices.certain(self._codes[codes.positions(self._binned, seen)])

    def _behaviour(self) -> Record:
        record: Record = {"kind": "binned", "edges": self.edges}
        if self.assessment:
            record["assessment"] = vars(self.assessment)
        record["actions"] = Member("actions", self._codes)
        if self.training:
            record["training"] = self.training._record()
        return record

    def __repr__(self) -> str:
        return f"<policy {self.name!r} over {self.age_bins} age bins for {self.chain!r}>"
