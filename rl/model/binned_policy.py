"""A policy that sees only the bin of each link's age, so its size does not grow with the cutoff."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.kernels.rules import NONE

from . import codes, limits
from .assessment import Assessment
from .chain import Chain
from .choices import Choices
from .policies import Policy
from .saving import Member, Record
from .state import Action, State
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
    fitting, too_many = 0, chain.cutoff + 2
    while too_many - fitting > 1:
        middle = (fitting + too_many) // 2
        if limits.fits(binned_chain(chain, middle), max_states):
            fitting = middle
        else:
            too_many = middle
    return fitting


class BinnedPolicy(Policy):
    """A policy listed by the bins of the links' ages: solved, learned or read from a file.

    Attributes:
        edges: The first age of each bin, rising from 0. The last bin ends at the cutoff.
        assessment: From `solve`: its own objective, and its gains over fewer bins and baselines.
        result: From `solve`: its figures on `chain`, exact or as Estimates. It is not saved.
        training: From `train`: the settings, the Q-table and the learning curve.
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
