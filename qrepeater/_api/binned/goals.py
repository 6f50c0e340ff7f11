"""The three objectives of `solve`: how each finds a binned policy, scores one, and bounds all.

The binned solver maximises the average reward when a delivery earns 1 - multiplier * cost(age).
For a weight it finds that Lagrange multiplier itself. For a floor the multiplier is searched until
the true chain just meets it, and for a key rate the cost follows the secret fraction's tangents.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from qrepeater._api.objective import missing_fidelity, require_reach
from qrepeater.rl.exact.age_objective import ERRORS_TO_SPARE
from qrepeater.rl.exact.binned import bounds
from qrepeater.rl.exact.binned.age_cost import FREE, AgeCost
from qrepeater.rl.exact.binned.solver import Solved, optimise_binned
from qrepeater.rl.exact.key_ascent import BASES, NoKeyError, best_errors, key_margin, slopes
from qrepeater.rl.exact.key_bound import KeyBound
from qrepeater.rl.model import limits
from qrepeater.rl.model.objective import FidelityFloorError, Objective
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy

from .figures import Figures, TrueChain
from .losses import Losses

_SMALL_GRID = 1_000_000
_FLOOR_ROUNDS = 6
_MOST_FLOOR_ROUNDS = 30
_FLOOR_SLACK = 0.005  # of the loss that the floor allows
_KEY_ROUNDS = 6
_KEY_GAIN = 0.003
# The effort for each cutting plane: a few fine bounds, each followed by coarse ones that are cheap.
_KEY_CUT_WORK = (bounds.TICK_WORK // 4, *[0] * 12) * 3


class Goal(ABC):
    """`search` settles the cost by age and its multiplier, with which `solved` gives any bins.

    Attributes:
        weight: The weight on fidelity to which `cost` and `lower_bound` refer.
    """

    solves = 1  # about how many the search takes at its full size

    def __init__(self, true: TrueChain, objective: Objective, max_states: int) -> None:
        self._true, self._chain, self._max_states = true, true.chain, max_states
        self._objective, self.weight = objective, objective.fidelity_weight
        self._cost: AgeCost = FREE
        self._multiplier: float | None = None

    def solved(self, bins: int, *, beside: int | None = None) -> Solved:
        """`beside` more bins, whose grid this one should not outgrow."""
        states = self._max_states
        if beside:
            states = min(states, max(limits.size(self._chain.replace(cutoff=beside)), _SMALL_GRID))
        return optimise_binned(
            self._chain, bins, self._cost, multiplier=self._multiplier, max_states=states
        )

    @abstractmethod
    def search(self, bins: int) -> tuple[BinnedPolicy, Figures | None]:
        """The policy, and its figures if the search has had to measure them."""

    @abstractmethod
    def cost(self, figures: Figures) -> np.ndarray:
        """What the lower bound bounds."""

    def rank(self, figures: Figures) -> np.ndarray:
        """Lower is better; infinite for a policy that will not do."""
        return self.cost(figures)

    @abstractmethod
    def lower_bound(self, figures: Figures | None) -> float:
        """The figures of a good policy only guide the effort."""

    @property
    def _losses(self) -> Losses:
        if self._true.losses is None:
            raise missing_fidelity(str(self._objective.argument), self._chain)
        return self._true.losses

    def _measured(self, policy: BinnedPolicy, share: float) -> Figures:
        (figures,) = self._true.measure((policy, share))
        if figures is None:
            raise limits.TooLargeError(
                f"{self._objective.argument} needs the policy's figures, but it delivers too "
                "seldom to sample",
                "Use fidelity_weight, more age_bins or `nest`",
            )
        return figures


class Weighted(Goal):
    """Waiting time + weight * (1 - fidelity)."""

    _grid_average = 0.0

    def search(self, bins: int) -> tuple[BinnedPolicy, Figures | None]:
        self._cost = self._weighted_cost()
        policy, self._grid_average = self.solved(bins)
        return policy, None

    def cost(self, figures: Figures) -> np.ndarray:
        return figures.time + self.weight * figures.infidelity if self.weight else figures.time

    def lower_bound(self, figures: Figures | None) -> float:
        cost, average = self._weighted_cost(), self._grid_average
        if figures is not None:
            average = 1 / max(self.cost(figures)[0] - cost.unavoidable, figures.time[0])
        return bounds.lower_bound(self._chain, cost, average)

    def _weighted_cost(self) -> AgeCost:
        return self._losses.infidelity_cost(self.weight) if self.weight else FREE


class Floor(Weighted):
    """The least waiting time at a mean fidelity. The bound is for the weight that selects it."""

    solves = 4

    def __init__(self, true: TrueChain, objective: Objective, max_states: int) -> None:
        super().__init__(true, objective, max_states)
        self._floor = objective.min_fidelity or 0.0
        self._infidelity = self._losses.infidelity_cost(1)
        self._least = self._infidelity.unavoidable
        require_reach(objective, 1 - self._least)
        self._allowed = max(1 - self._floor - self._least, 1e-13)

    def search(self, bins: int) -> tuple[BinnedPolicy, Figures | None]:
        policy = self.solved(bins).policy
        (fastest,) = self._true.measure((policy, 1))
        if fastest and self._share_used(fastest) <= 1:
            return policy, fastest
        self._cost = self._infidelity
        # The avoidable loss goes about as 1 / multiplier, and is at most that.
        too_low, enough, multiplier = 0.0, math.inf, 0.6 / self._allowed
        found: list[tuple[float, Solved, Figures]] = []
        for rounds in range(1, 1 + (_MOST_FLOOR_ROUNDS if bins > 1 else 0)):
            self._multiplier = multiplier
            solved = self.solved(bins)
            figures = self._measured(solved.policy, 0.5)
            used = self._share_used(figures)
            if used <= 1:
                found.append((multiplier, solved, figures))
            too_low, enough = (too_low, multiplier) if used <= 1 else (multiplier, enough)
            if found and (rounds >= _FLOOR_ROUNDS or 1 - _FLOOR_SLACK <= used <= 1):
                break
            multiplier *= min(max(used + _FLOOR_SLACK / 2, 0.2) ** (1 if found else rounds), 10)
            if not too_low < multiplier < enough:
                multiplier = (too_low + enough) / 2
        if not found:
            raise FidelityFloorError(
                f"age_bins must be enough to meet min_fidelity {self._floor}, got {bins}"
            )
        self._multiplier, solved, figures = min(found, key=lambda each: each[2].time[0])
        self.weight = self._multiplier / solved.average_reward
        return solved.policy, figures

    def rank(self, figures: Figures) -> np.ndarray:
        return figures.time + (0 if self._share_used(figures) <= 1 else math.inf)

    def _share_used(self, figures: Figures) -> float:
        """Of the loss that the floor allows, with two standard errors to spare."""
        loss = figures.estimate(figures.infidelity)
        return (loss.mean + ERRORS_TO_SPARE * loss.stderr - self._least) / self._allowed


class MostKey(Goal):
    """Steps per secret bit. On a tangent to the secret fraction, each age earns its own share."""

    def __init__(self, true: TrueChain, objective: Objective, max_states: int) -> None:
        super().__init__(true, objective, max_states)
        self._outline = self._losses.error_outline(objective.key)
        self._tangent, self._best_rate = best_errors(self._outline), 0.0

    def search(self, bins: int) -> tuple[BinnedPolicy, Figures | None]:
        # The first tangent is where half of the best age's key is left, if any age has so little.
        margins = key_margin(self._outline)
        errors = self._outline[np.argmin(np.abs(margins - margins.max() / 2))]
        if key_margin(errors) <= 0:
            errors = self._tangent
        # The rate is flat near the best tangent, so fewer bins serve to find that.
        for _ in range(_KEY_ROUNDS):
            self._follow(errors)
            policy = self.solved(max(bins // 2, min(bins, 4)), beside=bins).policy
            figures = self._measured(policy, 0.25)
            rate, earlier = self._key_rate(figures)[0], self._best_rate
            if rate > earlier:
                self._best_rate, self._tangent = rate, self._errors(figures)[0]
            if earlier and rate < earlier * (1 + _KEY_GAIN):
                break
            errors = self._tangent if rate else (errors + 3 * self._tangent) / 4
        if not self._best_rate:
            raise NoKeyError(f"age_bins must be enough to give a secret key, got {bins}")
        self._follow(self._tangent)
        return self.solved(bins).policy, None

    def cost(self, figures: Figures) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return 1 / self._key_rate(figures)

    def lower_bound(self, figures: Figures | None) -> float:
        bound = KeyBound(self._outline, least_time=1 / bounds.ageless_rate(self._chain))
        errors = self._tangent
        for work in _KEY_CUT_WORK:
            cost, most = self._earnings(errors)
            most = max(most, 1e-6)  # Beyond every age's QBERs, any high multiplier cuts.
            likely = self._best_rate / most
            multiplier, average = bounds.average_reward_bound(
                self._chain, cost, likely, multiplier=1 / most, work=work
            )
            least = (1 + multiplier * cost.unavoidable) / average
            bound.add(slopes(errors) * multiplier / average, least)
            errors = bound.highest()[1]
        return 1 / bound.highest()[0]

    def _errors(self, figures: Figures) -> np.ndarray:
        return figures.qber[:, BASES[self._objective.key]]

    def _key_rate(self, figures: Figures) -> np.ndarray:
        return np.maximum(key_margin(self._errors(figures)), 0) / figures.time

    def _follow(self, errors: np.ndarray) -> None:
        self._cost, most = self._earnings(errors)
        self._multiplier = 1 / most

    def _earnings(self, errors: np.ndarray) -> tuple[AgeCost, float]:
        """On the tangent at these QBERs: the bits lost by age, and those of the best age."""
        multipliers = slopes(errors)
        cost = self._losses.error_cost(multipliers, self._objective.key)
        return cost, float(key_margin(errors) + multipliers @ errors) - cost.unavoidable


def goal_for(objective: Objective) -> type[Goal]:
    if objective.key_rate:
        return MostKey
    return Weighted if objective.min_fidelity is None else Floor
