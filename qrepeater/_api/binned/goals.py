"""The three objectives of `solve`: how each finds a binned policy, scores one, and bounds all."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from qrepeater._api.objective import described, missing_fidelity
from qrepeater._api.pareto import meets, out_of_reach
from qrepeater._base import checks as check
from qrepeater.rl.exact.binned import bounds
from qrepeater.rl.exact.binned.age_cost import FREE, AgeCost
from qrepeater.rl.exact.binned.solver import Solved, optimise_binned
from qrepeater.rl.exact.key_ascent import NoKeyError, best_errors, key_margin, slopes
from qrepeater.rl.exact.key_bound import KeyBound
from qrepeater.rl.model import limits
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy

from .figures import Figures, TrueChain
from .losses import Losses

_SMALL_GRID = 1_000_000
_FLOOR_ROUNDS = 6
_MOST_FLOOR_ROUNDS = 30
_FLOOR_SLACK = 0.005  # of the loss that the floor allows
_KEY_ROUNDS = 6
_KEY_GAIN = 0.003
_KEY_CUT_WORK = (bounds.TICK_WORK // 4, *[0] * 12) * 3  # Cuts without ticks cost almost nothing.


class Goal(ABC):
    """`search` settles the cost by age and its price, with which `solved` then gives any bins."""

    def __init__(self, true: TrueChain, max_states: int) -> None:
        self._true, self._chain, self._max_states = true, true.chain, max_states
        self._cost: AgeCost = FREE
        self._price: float | None = None

    def solved(self, bins: int, *, beside: int | None = None) -> Solved:
        """`beside` more bins, whose grid this one should not outgrow."""
        states = self._max_states
        if beside:
            states = min(states, max(limits.size(self._chain.replace(cutoff=beside)), _SMALL_GRID))
        return optimise_binned(self._chain, bins, self._cost, price=self._price, max_states=states)

    @abstractmethod
    def search(self, bins: int) -> tuple[BinnedPolicy, Figures | None]:
        """The policy, and its figures if the search has had to measure them."""

    @abstractmethod
    def objective(self, figures: Figures) -> np.ndarray:
        """What the lower bound bounds."""

    def rank(self, figures: Figures) -> np.ndarray:
        """Lower is better; infinite for a policy that will not do."""
        return self.objective(figures)

    @abstractmethod
    def lower_bound(self, figures: Figures | None) -> float:
        """The figures of a good policy only guide the effort."""

    @abstractmethod
    def described(self) -> dict[str, Any]: ...

    def _losses_for(self, purpose: str) -> Losses:
        if self._true.losses is None:
            raise missing_fidelity(purpose, self._chain)
        return self._true.losses

    def _measured(self, policy: BinnedPolicy, share: float, purpose: str) -> Figures:
        (figures,) = self._true.measure((policy, share))
        if figures is None:
            raise limits.TooLargeError(
                f"{purpose} needs the policy's figures, but it delivers too seldom to sample",
                "Use fidelity_weight, more age_bins or `nest`",
            )
        return figures


class Weighted(Goal):
    """Waiting time + weight * (1 - fidelity)."""

    def __init__(self, true: TrueChain, max_states: int, weight: float) -> None:
        super().__init__(true, max_states)
        self._weight, self._grid_gain = weight, 0.0
        if weight:
            self._cost = self._losses_for("fidelity_weight").cost(weight)

    def search(self, bins: int) -> tuple[BinnedPolicy, Figures | None]:
        policy, self._grid_gain = self.solved(bins)
        return policy, None

    def objective(self, figures: Figures) -> np.ndarray:
        return figures.time + self._weight * figures.infidelity if self._weight else figures.time

    def lower_bound(self, figures: Figures | None) -> float:
        cost = self._losses_for("fidelity_weight").cost(self._weight) if self._weight else FREE
        gain = self._grid_gain
        if figures is not None:
            gain = 1 / max(self.objective(figures)[0] - cost.unavoidable, figures.time[0])
        return bounds.lower_bound(self._chain, cost, gain)

    def described(self) -> dict[str, Any]:
        return described(self._true.noise, self._weight)


class Floor(Weighted):
    """The least waiting time at a mean fidelity. The bound is for the weight that selects it."""

    def __init__(self, true: TrueChain, max_states: int, floor: float) -> None:
        super().__init__(true, max_states, 0.0)
        self._floor = check.probability("min_fidelity", floor)
        self._infidelity = self._losses_for("min_fidelity").cost(1)
        self._least = self._infidelity.unavoidable
        if not meets(1 - self._least, self._floor):
            raise out_of_reach(self._floor, 1 - self._least)
        self._allowed = max(1 - self._floor - self._least, 1e-13)

    def search(self, bins: int) -> tuple[BinnedPolicy, Figures | None]:
        policy = self.solved(bins).policy
        (fastest,) = self._true.measure((policy, 1))
        if fastest and self._share_used(fastest) <= 1:
            return policy, fastest
        self._cost = self._infidelity
        # The avoidable loss goes about as 1 / price, and is at most that.
        too_low, enough, price = 0.0, math.inf, 0.6 / self._allowed
        found: list[tuple[float, Solved, Figures]] = []
        for rounds in range(1, 1 + (_MOST_FLOOR_ROUNDS if bins > 1 else 0)):
            self._price = price
            solved = self.solved(bins)
            figures = self._measured(solved.policy, 0.5, "min_fidelity")
            used = self._share_used(figures)
            if used <= 1:
                found.append((price, solved, figures))
            too_low, enough = (too_low, price) if used <= 1 else (price, enough)
            if found and (rounds >= _FLOOR_ROUNDS or 1 - _FLOOR_SLACK <= used <= 1):
                break
            price *= min(max(used + _FLOOR_SLACK / 2, 0.2) ** (1 if found else rounds), 10)
            if not too_low < price < enough:
                price = (too_low + enough) / 2
        if not found:
            raise ValueError(
                f"age_bins must be enough to meet min_fidelity {self._floor}, got {bins}"
            )
        self._price, solved, figures = min(found, key=lambda each: each[2].time[0])
        self._weight = self._price / solved.gain
        return solved.policy, figures

    def rank(self, figures: Figures) -> np.ndarray:
        return figures.time + (0 if self._share_used(figures) <= 1 else math.inf)

    def described(self) -> dict[str, Any]:
        return described(self._true.noise, self._weight, min_fidelity=self._floor)

    def _share_used(self, figures: Figures) -> float:
        """Of the loss that the floor allows, with two standard errors to spare."""
        loss = figures.estimate(figures.infidelity)
        return (loss.mean + 2 * loss.stderr - self._least) / self._allowed


class MostKey(Goal):
    """Steps per secret bit. On a tangent to the secret fraction, each age earns its own share."""

    def __init__(self, true: TrueChain, max_states: int) -> None:
        super().__init__(true, max_states)
        self._losses = self._losses_for("key_rate")
        self._outline = self._losses.error_outline()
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
            figures = self._measured(policy, 0.25, "key_rate")
            rate, earlier = figures.key_rate[0], self._best_rate
            if rate > earlier:
                self._best_rate, self._tangent = rate, figures.errors[0]
            if earlier and rate < earlier * (1 + _KEY_GAIN):
                break
            errors = self._tangent if rate else (errors + 3 * self._tangent) / 4
        if not self._best_rate:
            raise NoKeyError(f"age_bins must be enough to give a secret key, got {bins}")
        self._follow(self._tangent)
        return self.solved(bins).policy, None

    def objective(self, figures: Figures) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return 1 / figures.key_rate

    def lower_bound(self, figures: Figures | None) -> float:
        bound = KeyBound(self._outline, least_time=1 / bounds.ageless_gain(self._chain))
        errors = self._tangent
        for work in _KEY_CUT_WORK:
            cost, most = self._earnings(errors)
            most = max(most, 1e-6)  # At a corner beyond every age's errors, any high price cuts.
            likely = self._best_rate / most
            price, gain = bounds.gain_bound(self._chain, cost, likely, price=1 / most, work=work)
            bound.add(slopes(errors) * price / gain, (1 + price * cost.unavoidable) / gain)
            errors = bound.highest()[1]
        return 1 / bound.highest()[0]

    def described(self) -> dict[str, Any]:
        return described(self._true.noise, 0, key_rate=True)

    def _follow(self, errors: np.ndarray) -> None:
        self._cost, most = self._earnings(errors)
        self._price = 1 / most

    def _earnings(self, errors: np.ndarray) -> tuple[AgeCost, float]:
        """On the tangent at these error rates: the bits lost by age, and those of the best age."""
        prices = slopes(errors)
        cost = self._losses.cost(errors=prices)
        return cost, float(key_margin(errors) + prices @ errors) - cost.unavoidable
