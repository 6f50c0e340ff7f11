"""Three proven bounds on the average reward per step of any policy on the true chain.

A delivery earns 1 − λ·(its avoidable cost), where λ is a Lagrange multiplier. If no policy earns
more than g per step, none has a mean waiting time + avoidable cost below 1 / max(g, λ). The least g
of three arguments is used:

1. A chain without a cutoff can imitate any policy. This is tight where links come often.
2. Counting how often the segments make links close enough in time. Tight where links are rare.
3. A relaxed MDP in continuous time, whose links age by a few random *ticks*, and whose rewards are
   on average no lower than the true ones. It serves in between, and takes the most work.

docs/theory/optimum.md proves them.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from qrepeater.rl.kernels.jit import cores
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain

from . import waits
from .age_cost import FREE, AgeCost
from .iteration import Iteration

TICK_WORK = 20_000_000  # states times grid points: a few seconds
_SWEEPS_PER_POINT = 25
_MOST_GRID_POINTS = 100
_CELLS = 1000
_LONGEST_HORIZON = 3  # in waiting times without a cutoff
_ROUNDING = 1e-12
_CLOSE_ENOUGH = 1.003
_MOST_TICKING_P_LINK = 0.999


class RewardBound(NamedTuple):
    """At this Lagrange multiplier, no policy has a higher average reward than this."""

    multiplier: float
    average_reward: float


def lower_bound(chain: Chain, cost: AgeCost, likely_average: float, work: int = TICK_WORK) -> float:
    """No policy has a lower mean of waiting time + cost.

    `likely_average`, a guess at the best average reward, only guides the effort.
    """
    return 1 / max(average_reward_bound(chain, cost, likely_average, work=work)) + cost.unavoidable


def average_reward_bound(
    chain: Chain,
    cost: AgeCost,
    likely_average: float,
    *,
    multiplier: float | None = None,
    work: int = TICK_WORK,
) -> RewardBound:
    """The best of the three bounds, at the `multiplier` or else at one that equals the bound.

    `work` limits the third one, and 0 leaves it out.
    """
    cells = _Cells(
        chain,
        cost,
        likely_average if multiplier is None else multiplier,
        is_fixed=multiplier is not None,
    )
    found = [RewardBound(multiplier or 0.0, ageless_rate(chain)), _by_counting(chain, cells)]
    if work and max(chain.p_link) <= _MOST_TICKING_P_LINK:
        ticks, looseness = _tick_rewards(chain, cells, likely_average, work)
        base_average = min(cells.base_average(cells.multiplier(0.0)), likely_average)
        above_base = likely_average - base_average
        hoped = max(
            likely_average + above_base * (0.95 * looseness - 1), _CLOSE_ENOUGH * likely_average
        )
        if (
            hoped < min(bound.average_reward for bound in found)
            and cells.rewards(cells.multiplier(0.0)).any()
        ):
            found.append(_by_ticks(chain, cells, ticks, hoped - base_average))
    best = min(found, key=max if multiplier is None else lambda bound: bound.average_reward)
    return RewardBound(best.multiplier, best.average_reward * (1 + _ROUNDING))


@lru_cache(maxsize=16)
def ageless_rate(chain: Chain) -> float:
    """At least the rate of deliveries of the best policy without a cutoff."""
    with ThreadPoolExecutor(cores()) as pool:
        iteration = Iteration(waits.ageless(chain), pool, lambda _: np.ones(2))
        iteration.converge(1e-9, 5000, for_bound=True)
        return iteration.average_reward_bound()


class _Cells:
    """The ages up to a `horizon`, in runs with given `ends`, at `least_multiplier` or above.

    Any older link earns at most a base reward. The chain without a cutoff bounds what that part of
    every reward adds to the average, and the other bounds deal with the rest.
    """

    def __init__(
        self, chain: Chain, cost: AgeCost, least_multiplier: float, *, is_fixed: bool
    ) -> None:
        self._cost, self._least_multiplier, self._is_fixed = cost, least_multiplier, is_fixed
        self._ageless = ageless_rate(chain)
        self.horizon, self._beyond = cost.horizon(least_multiplier, chain.cutoff), math.inf
        if cost is not FREE and self.horizon > _LONGEST_HORIZON / self._ageless:
            self.horizon = int(_LONGEST_HORIZON / self._ageless)
            self._beyond = float(self.avoidable_from(np.array([self.horizon + 1]))[0])
        bounds = np.unique(np.linspace(0, self.horizon + 1, _CELLS + 1).astype(np.int64))
        self.ends, self._avoidable = bounds[1:] - 1, self.avoidable_from(bounds[:-1])

    def avoidable_from(self, ages: np.ndarray) -> np.ndarray:
        return self._cost.least_from(ages) - self._cost.unavoidable

    def multiplier(self, average_reward: float) -> float:
        """The multiplier that equals this average reward plus that of the base reward."""
        if self._cost is FREE:
            return 0.0
        with_base = (average_reward + self._ageless) / (1 + self._ageless * self._beyond)
        return (
            self._least_multiplier
            if self._is_fixed
            else max(average_reward, with_base, self._least_multiplier)
        )

    def base_average(self, multiplier: float) -> float:
        return self._base(multiplier) * self._ageless

    def rewards(self, multiplier: float, avoidable: np.ndarray | None = None) -> np.ndarray:
        """Above the base. By default, the most that each run's ages or any later ones earn."""
        avoidable = self._avoidable if avoidable is None else avoidable
        return np.maximum(1 - multiplier * avoidable - self._base(multiplier), 0)

    def _base(self, multiplier: float) -> float:
        return max(1 - multiplier * self._beyond, 0.0) if self._beyond < math.inf else 0.0


def _by_counting(chain: Chain, cells: _Cells) -> RewardBound:
    """Count the ways in which the slowest segments can make their links close enough in time."""
    slowest_first = np.argsort(chain.p_link, kind="stable")
    rates = []  # [how many segments, cell] of deliveries that are at most as old as its end
    for count in range(1, chain.segments + 1):
        segments = slowest_first[:count]
        swaps = len({*segments, *(segments + 1)} - {0, chain.segments})
        orders = _weighted_orders(count) if chain.age_rule == "sum" else math.factorial(count)
        logs = np.log(np.take(chain.p_link, segments)).sum() + swaps * math.log(chain.p_swap)
        logs += math.log(orders) - math.lgamma(count)
        rates.append(np.exp(logs + (count - 1) * np.log(cells.ends + (count + 1) / 2)))
    least_rates = np.min(rates, axis=0)

    def average_at(multiplier: float) -> float:
        return cells.base_average(multiplier) - float(
            np.diff(cells.rewards(multiplier), append=0) @ least_rates
        )

    # The average reward falls as the multiplier rises, so bisection finds where they meet.
    low = cells.multiplier(0.0)
    high = cells.multiplier(average_at(low))
    while high > low * (1 + 1e-6):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if average_at(middle) > middle else (low, middle)
    return RewardBound(high, average_at(high))


@cache
def _weighted_orders(segments: int) -> float:
    """Over the orders in which segments make links: the sum of 1 / the product of the numbers of
    separate stretches after each link but the last."""
    totals = [1.0]  # by the set of segments that have links
    for made in range(1, 1 << segments):
        before = sum(totals[made ^ 1 << i] for i in range(segments) if made >> i & 1)
        totals.append(before / (made & ~(made << 1)).bit_count())
    return totals[-1]


def _tick_rewards(
    chain: Chain, cells: _Cells, likely_average: float, work: int
) -> tuple["_TickRewards", float]:
    """The rewards that promise the tightest bound, and a guess at how loose that is."""
    points, work = 1, work // _slowdown(chain)
    while points < _MOST_GRID_POINTS and _tick_work(chain, points + 1) <= work:
        points += 1
    # The average reward grows about as this power of the age that is allowed.
    shortfall = min(likely_average / ageless_rate(chain), 1) ** (1 / max(chain.segments - 1, 1))
    power = max((chain.segments - 1) * (1 - shortfall), 0.01)
    options = [
        _TickRewards(chain, cells, points, share * points / (cells.horizon + chain.segments))
        for share in np.geomspace(0.1, 2, 32)
    ]
    multiplier = cells.multiplier(0.0)
    ticks = min(options, key=lambda option: option.likely_average(multiplier, power))
    true_average = cells.rewards(multiplier) @ np.diff((cells.ends + 1.0) ** power, prepend=0)
    return ticks, ticks.likely_average(multiplier, power) / (true_average or 1)


def _by_ticks(
    chain: Chain, cells: _Cells, ticks: "_TickRewards", likely_average: float
) -> RewardBound:
    """Solve a chain whose links count random ticks, and pay there no less on average."""
    with ThreadPoolExecutor(cores()) as pool:
        relaxed = waits.ticking(chain, ticks.points, ticks.rate)
        iteration = Iteration(
            relaxed,
            pool,
            lambda average_reward: ticks.at(cells.multiplier(average_reward)),
            likely_average,
        )
        sweeps = _SWEEPS_PER_POINT * _slowdown(chain) * (ticks.points + 2)
        iteration.converge(3e-3, sweeps, for_bound=True)
        multiplier = cells.multiplier(iteration.assumed)
        return RewardBound(
            multiplier, cells.base_average(multiplier) + iteration.average_reward_bound()
        )


def _slowdown(chain: Chain) -> int:
    """Fast links are renewed many times while a slow one is awaited, and each takes sweeps."""
    return 8 if max(chain.p_link) > 30 * min(chain.p_link) else 1


def _tick_work(chain: Chain, points: int) -> int:
    return limits.visitable_size(chain.replace(cutoff=points)) * points


class _TickRewards:
    """Rewards by the number of ticks, whose mean at any true age is at least the true reward."""

    def __init__(self, chain: Chain, cells: _Cells, points: int, rate: float) -> None:
        from scipy.special import gammaln, xlogy

        self.points, self.rate, self._cells = points, rate, cells
        counts = np.arange(points)
        # A link made in continuous time can come up to a step early.
        means = rate * (cells.ends[:, None] + chain.segments)
        self._chances = np.exp(xlogy(counts, means) - means - gammaln(counts + 1))
        ages = np.clip(counts / rate - chain.segments, 0, cells.horizon)
        self._avoidable = cells.avoidable_from(ages.astype(np.int64))

    def at(self, multiplier: float) -> np.ndarray:
        rewards = self._cells.rewards(multiplier, self._avoidable)
        paid = np.maximum(self._chances @ rewards, 1e-300)
        return np.append(rewards * np.max(self._cells.rewards(multiplier) / paid), 0)

    def likely_average(self, multiplier: float, power: float) -> float:
        """A guess, up to a factor, for choosing the rate."""
        ages = np.arange(self.points + 1) / self.rate
        return float(self.at(multiplier)[:-1] @ np.diff(ages**power))
