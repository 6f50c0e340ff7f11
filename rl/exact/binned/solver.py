"""A policy over binned ages, from the optimum of a relaxed MDP on a grid of ages.

First the *horizon* is found: the age past which starting again beats delivering. The ages up to it
are cut into even bins, the relaxed MDP is solved on a grid across them, and each bin takes the
action of a grid point inside it. docs/theory/optimum.md has the details.

What the grid says of that policy is only an estimate. Its figures must come from the true chain.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from qrepeater.rl.kernels.jit import cores
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy, most_bins

from . import waits
from .age_cost import FREE, AgeCost
from .iteration import Iteration

AUTO_STATES = 2_500_000  # of a grid that is solved in a few seconds
_MOST_FINE_STATES = 4_500_000
MOST_AUTO_BINS = 40
_SEARCH_STATES = 200_000
_SEARCH_GRID_POINTS = 12
_ACCURACY = 1e-2  # The policy's error is about its square.
_SWEEPS_PER_POINT = 1000  # at most; about three are usual
_FINE_GRID_POINTS_PER_BIN = 3
_LONGEST_HOLD = 6  # in waiting times without a cutoff
# With one grid point in a bin, drops are best decided at the bin's start and swaps at its middle.
_POINT_IN_BIN = 0.35


class Solved(NamedTuple):
    """A policy, and the grid's estimate of its reward for each step."""

    policy: BinnedPolicy
    average_reward: float


def auto_bins(chain: Chain, max_states: int = AUTO_STATES) -> int:
    """As many bins as are quick to solve."""
    points = most_bins(chain.replace(cutoff=MOST_AUTO_BINS), max_states)
    return max(min(points - 1, chain.cutoff), 1)


def require_fit(chain: Chain, bins: int, max_states: int) -> None:
    """The grid has one point more than there are bins."""
    if limits.fits(chain.replace(cutoff=bins), max_states):
        return
    most = most_bins(chain.replace(cutoff=bins), max_states) - 1
    subject = f"on {chain.nodes} nodes within {max_states:,} states"
    if most < 1:
        raise limits.TooLargeError(f"not even one age bin fits {subject}", "Use `nest`")
    raise limits.TooLargeError(
        f"age_bins must be at most {most:,} {subject}, got {bins:,}",
        "Use 'auto', or raise max_states (--max-states)",
    )


def optimise_binned(
    chain: Chain,
    bins: int,
    cost: AgeCost = FREE,
    *,
    multiplier: float | None = None,
    max_states: int = limits.MAX_STATES,
) -> Solved:
    """Minimise the mean of waiting time + cost, with at most `bins` bins.

    With a Lagrange `multiplier` λ, maximise the average reward g instead, where a delivery earns
    1 − λ·(its avoidable cost). That is the same problem with the cost weighted by λ / g.
    """
    require_fit(chain, bins, max_states)
    with ThreadPoolExecutor(cores()) as pool:
        grids = _Grids(chain, cost, multiplier, pool)
        if bins == 1:
            return grids.without_ages()
        horizon = chain.cutoff if cost is FREE else grids.horizon(bins)
        return grids.binned(bins, horizon, min(max_states, _MOST_FINE_STATES))


class _Grids:
    def __init__(
        self, chain: Chain, cost: AgeCost, multiplier: float | None, pool: ThreadPoolExecutor
    ) -> None:
        self._chain, self._cost, self._multiplier, self._pool = chain, cost, multiplier, pool

    def without_ages(self) -> Solved:
        relaxed = waits.ageless(self._chain)
        iteration = Iteration(relaxed, self._pool, lambda _: np.ones(2))
        _converge(iteration, points=1)
        table = _read_grid(relaxed.chain, iteration.actions(), np.zeros(1, np.int64))
        return Solved(BinnedPolicy(self._chain, "binned", [0], table), iteration.average_reward)

    def horizon(self, bins: int) -> int:
        """The oldest age to tell from others: no older link is worth delivering, or ever is."""
        chain, cost, ageless_rate = self._chain, self._cost, self.without_ages().average_reward
        enough = min(chain.cutoff, math.ceil(_LONGEST_HOLD / ageless_rate))
        if self._multiplier is not None:
            return cost.horizon(self._multiplier, enough)
        # Small grids find the multiplier that equals the average reward, which falls as it rises.
        points = max(min(auto_bins(chain, _SEARCH_STATES), _SEARCH_GRID_POINTS), min(bins, 3))
        too_short = cost.horizon(ageless_rate, enough) - 1
        while enough > 1.05 * (too_short + 1):
            middle = min(int(math.sqrt((too_short + 1.5) * enough)), enough - 1)
            own, multiplier = min(points, middle + 1), self._spending_multiplier(middle)
            if (
                multiplier
                <= self._solved(own, (middle + 1) / own, middle, multiplier)[1].average_reward
            ):
                enough = middle
            else:
                too_short = middle
        return enough

    def binned(self, bins: int, horizon: int, fine_states: int) -> Solved:
        """Even bins up to the horizon and, if the cutoff is later, one more for spent links."""
        chain = self._chain
        has_spent_bin = horizon < chain.cutoff * (bins - 1) / bins
        ages = (horizon if has_spent_bin else chain.cutoff) + 1
        even = min(bins - has_spent_bin, ages)
        points = min(_FINE_GRID_POINTS_PER_BIN * even, ages)
        if points > even and limits.fits(chain.replace(cutoff=points), fine_states):
            spacing = ages / points
            bounds = _rounded(np.linspace(0, ages, even + 1))
            middles = (bounds[:-1] + bounds[1:] - 1) / 2
            read_at = np.ceil(middles / spacing - 0.5).astype(np.int64)
            read_at[0] = 0  # Most decisions about the first bin concern a link just made.
        else:
            points, shift = even, _POINT_IN_BIN * (1 - even / ages)
            spacing = ages / (even - shift)
            bounds = _rounded(np.maximum(np.arange(even + 1) - shift, 0) * spacing)
            read_at = np.arange(even)
        grid, iteration = self._solved(points, spacing, ages - 1, self._multiplier)
        if has_spent_bin:
            read_at = np.append(read_at, points)
        table = _read_grid(grid, iteration.actions(), read_at)
        return Solved(
            BinnedPolicy(chain, "binned", bounds[: len(read_at)], table), iteration.average_reward
        )

    def _spending_multiplier(self, horizon: int) -> float:
        """The multiplier at which links past the horizon earn nothing."""
        beyond = np.array([min(horizon + 1, self._chain.cutoff)])
        avoidable = float(self._cost.least_from(beyond)[0]) - self._cost.unavoidable
        return 1 / max(avoidable, 1.0)  # No policy earns more than 1 a step.

    def _solved(
        self, points: int, spacing: float, oldest: int, multiplier: float | None
    ) -> tuple[Chain, Iteration]:
        ages = np.minimum(_rounded(np.arange(points + 1) * spacing), self._chain.cutoff)
        avoidable = self._cost.at(ages) - self._cost.unavoidable
        # The last grid point lies past the oldest age, and earns for the steps that round up to it.
        shares, steps_left = np.ones(points + 1), oldest - (points - 1) * spacing
        shares[-1] = max(2 * steps_left - (spacing - 1), 0) / (spacing + 1) / 2

        def rewards(average_reward: float) -> np.ndarray:
            earned = 1 - (average_reward if multiplier is None else multiplier) * avoidable
            return np.minimum(earned, shares * earned)

        relaxed = waits.on_grid(self._chain, points, spacing)
        iteration = Iteration(relaxed, self._pool, rewards, self._spending_multiplier(oldest))
        _converge(iteration, points)
        return relaxed.chain, iteration


def _converge(iteration: Iteration, points: int) -> None:
    if not iteration.converge(_ACCURACY, _SWEEPS_PER_POINT * (points + 10)):
        raise limits.ConvergenceError(
            f"the binned solver has not converged after {iteration.sweeps:,} sweeps; "
            "try another number of age_bins"
        )


def _rounded(ages: np.ndarray) -> np.ndarray:
    return np.floor(ages + 0.5).astype(np.int64)


def _read_grid(grid: Chain, actions: np.ndarray, read_at: np.ndarray) -> np.ndarray:
    """The binned table in which bin i acts as the grid point read_at[i] does."""
    shapes, offsets = codes.state_index(grid)
    places = [np.zeros(1, np.int64)]  # by the number of links
    for _ in range(grid.segments):
        places.append(np.add.outer(places[-1] * (grid.cutoff + 1), read_at).ravel())
    by_shape = zip(offsets[:-1], codes.link_count(shapes), strict=True)
    return np.concatenate([actions[offset:][places[links]] for offset, links in by_shape])
