"""Three bounds on what any policy earns on the true chain. The manual proves them.

A delivery earns 1 - price * its avoidable cost, and the *gain* is the reward for each step.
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

TICK_WORK = 20_000_000  # states times marks: a few seconds
_SWEEPS_PER_MARK = 25
_MOST_MARKS = 100
_CELLS = 1000
_LONGEST_HORIZON = 3  # in waiting times without a cutoff
_ROUNDING = 1e-12
_CLOSE_ENOUGH = 1.003
_MOST_TICKING_P_LINK = 0.999


class GainBound(NamedTuple):
    """At this `price`, no policy has a gain above `gain`."""

    price: float
    gain: float


def lower_bound(chain: Chain, cost: AgeCost, likely_gain: float, work: int = TICK_WORK) -> float:
    """No policy has a lower mean of waiting time + cost. `likely_gain` only guides the effort."""
    return 1 / max(gain_bound(chain, cost, likely_gain, work=work)) + cost.unavoidable


def gain_bound(
    chain: Chain,
    cost: AgeCost,
    likely_gain: float,
    *,
    price: float | None = None,
    work: int = TICK_WORK,
) -> GainBound:
    """The best of the three bounds: at the given `price`, or else at one that equals the gain."""
    cells = _Cells(chain, cost, likely_gain if price is None else price, is_fixed=price is not None)
    found = [GainBound(price or 0.0, ageless_gain(chain)), _by_counting(chain, cells)]
    if work and max(chain.p_link) <= _MOST_TICKING_P_LINK:
        ticks, looseness = _tick_rewards(chain, cells, likely_gain, work)
        base_gain = min(cells.base_gain(cells.price(0.0)), likely_gain)
        above_base = likely_gain - base_gain
        hoped = max(likely_gain + above_base * (0.95 * looseness - 1), _CLOSE_ENOUGH * likely_gain)
        if hoped < min(bound.gain for bound in found) and cells.rewards(cells.price(0.0)).any():
            found.append(_by_ticks(chain, cells, ticks, hoped - base_gain))
    best = min(found, key=max if price is None else lambda bound: bound.gain)
    return GainBound(best.price, best.gain * (1 + _ROUNDING))


@lru_cache(maxsize=16)
def ageless_gain(chain: Chain) -> float:
    """At least the rate of deliveries of the best policy without a cutoff."""
    with ThreadPoolExecutor(cores()) as pool:
        iteration = Iteration(waits.ageless(chain), pool, lambda gain: np.ones(2))
        iteration.converge(1e-9, 5000, for_bound=True)
        return iteration.gain_bound()


class _Cells:
    """The ages up to a `horizon`, in runs with given `ends`, at `least_price` or above.

    Any older link earns at most a base reward. The chain without a cutoff bounds what that part of
    every reward adds to the gain, and the other bounds deal with the rest.
    """

    def __init__(self, chain: Chain, cost: AgeCost, least_price: float, *, is_fixed: bool) -> None:
        self._cost, self._least_price, self._is_fixed = cost, least_price, is_fixed
        self._ageless = ageless_gain(chain)
        self.horizon, self._beyond = cost.horizon(least_price, chain.cutoff), math.inf
        if cost is not FREE and self.horizon > _LONGEST_HORIZON / self._ageless:
            self.horizon = int(_LONGEST_HORIZON / self._ageless)
            self._beyond = float(self.avoidable_from(np.array([self.horizon + 1]))[0])
        bounds = np.unique(np.linspace(0, self.horizon + 1, _CELLS + 1).astype(np.int64))
        self.ends, self._avoidable = bounds[1:] - 1, self.avoidable_from(bounds[:-1])

    def avoidable_from(self, ages: np.ndarray) -> np.ndarray:
        return self._cost.least_from(ages) - self._cost.unavoidable

    def price(self, gain: float) -> float:
        """The price that equals this gain plus that of the base reward."""
        if self._cost is FREE:
            return 0.0
        with_base = (gain + self._ageless) / (1 + self._ageless * self._beyond)
        return self._least_price if self._is_fixed else max(gain, with_base, self._least_price)

    def base_gain(self, price: float) -> float:
        return self._base(price) * self._ageless

    def rewards(self, price: float, avoidable: np.ndarray | None = None) -> np.ndarray:
        """Above the base. By default, the most that each run's ages or any later ones earn."""
        avoidable = self._avoidable if avoidable is None else avoidable
        return np.maximum(1 - price * avoidable - self._base(price), 0)

    def _base(self, price: float) -> float:
        return max(1 - price * self._beyond, 0.0) if self._beyond < math.inf else 0.0


def _by_counting(chain: Chain, cells: _Cells) -> GainBound:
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

    def gain_at(price: float) -> float:
        return cells.base_gain(price) - float(np.diff(cells.rewards(price), append=0) @ least_rates)

    # The gain falls as the price rises, so bisection finds where they meet.
    low = cells.price(0.0)
    high = cells.price(gain_at(low))
    while high > low * (1 + 1e-6):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (middle, high) if gain_at(middle) > middle else (low, middle)
    return GainBound(high, gain_at(high))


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
    chain: Chain, cells: _Cells, likely_gain: float, work: int
) -> tuple["_TickRewards", float]:
    """The rewards that promise the tightest bound, and a guess at how loose that is."""
    marks, work = 1, work // _slowdown(chain)
    while marks < _MOST_MARKS and _tick_work(chain, marks + 1) <= work:
        marks += 1
    # The gain grows about as this power of the age that is allowed.
    shortfall = min(likely_gain / ageless_gain(chain), 1) ** (1 / max(chain.segments - 1, 1))
    power = max((chain.segments - 1) * (1 - shortfall), 0.01)
    options = [
        _TickRewards(chain, cells, marks, share * marks / (cells.horizon + chain.segments))
        for share in np.geomspace(0.1, 2, 32)
    ]
    price = cells.price(0.0)
    ticks = min(options, key=lambda option: option.likely_gain(price, power))
    true_gain = cells.rewards(price) @ np.diff((cells.ends + 1.0) ** power, prepend=0)
    return ticks, ticks.likely_gain(price, power) / (true_gain or 1)


def _by_ticks(chain: Chain, cells: _Cells, ticks: "_TickRewards", likely_gain: float) -> GainBound:
    """Solve a chain whose links count random ticks, and pay there no less on average."""
    with ThreadPoolExecutor(cores()) as pool:
        stand_in = waits.ticking(chain, ticks.marks, ticks.rate)
        iteration = Iteration(stand_in, pool, lambda gain: ticks.at(cells.price(gain)), likely_gain)
        sweeps = _SWEEPS_PER_MARK * _slowdown(chain) * (ticks.marks + 2)
        iteration.converge(3e-3, sweeps, for_bound=True)
        price = cells.price(iteration.assumed)
        return GainBound(price, cells.base_gain(price) + iteration.gain_bound())


def _slowdown(chain: Chain) -> int:
    """Fast links are renewed many times while a slow one is awaited, and each takes sweeps."""
    return 8 if max(chain.p_link) > 30 * min(chain.p_link) else 1


def _tick_work(chain: Chain, marks: int) -> int:
    return limits.visitable_size(chain.replace(cutoff=marks)) * marks


class _TickRewards:
    """Rewards by the number of ticks, whose mean at any true age is at least the true reward."""

    def __init__(self, chain: Chain, cells: _Cells, marks: int, rate: float) -> None:
        from scipy.special import gammaln, xlogy

        self.marks, self.rate, self._cells = marks, rate, cells
        counts = np.arange(marks)
        # A link made in continuous time can come up to a step early.
        means = rate * (cells.ends[:, None] + chain.segments)
        self._chances = np.exp(xlogy(counts, means) - means - gammaln(counts + 1))
        ages = np.clip(counts / rate - chain.segments, 0, cells.horizon)
        self._avoidable = cells.avoidable_from(ages.astype(np.int64))

    def at(self, price: float) -> np.ndarray:
        rewards = self._cells.rewards(price, self._avoidable)
        paid = np.maximum(self._chances @ rewards, 1e-300)
        return np.append(rewards * np.max(self._cells.rewards(price) / paid), 0)

    def likely_gain(self, price: float, power: float) -> float:
        """A guess, up to a factor, for choosing the rate."""
        ages = np.arange(self.marks + 1) / self.rate
        return float(self.at(price)[:-1] @ np.diff(ages**power))
