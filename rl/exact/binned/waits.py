"""Relaxed MDPs: chains whose links have only a few ages, and wait many steps at a time.

The ages are *grid points*, and one transition is a whole wait, with its chances and mean length in
closed form. So the size depends on the number of grid points, and not on the cutoff. They share the
exact solver's moves and kernels. Only what follows a wait differs.
"""

from typing import NamedTuple

import numpy as np

from qrepeater.rl.exact.shape_tables import solver_tables
from qrepeater.rl.kernels.bellman import Tables
from qrepeater.rl.model import codes
from qrepeater.rl.model.chain import Chain


class RelaxedMDP(NamedTuple):
    chain: Chain  # its cutoff is the last grid point
    tables: Tables
    durations: np.ndarray  # [shape] the mean length of a wait, in steps


class _Outcomes:
    """The exact solver's outcomes of a time step, to build others from."""

    def __init__(self, grid: Chain) -> None:
        self.chain, self.tables = grid, solver_tables(grid)
        starts = self.tables.outcome_starts
        self.shape = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self.successes = np.arange(starts[-1]) - starts[self.shape]  # a bit for each free segment
        is_held = np.arange(grid.segments) < self.tables.links[self.shape, None]
        self.strides = self.tables.powers[self.tables.outcome_places] * is_held
        # An outcome ages every held link by a grid point, unless its offset takes that back.
        self.all_older = self.tables.outcome_offsets
        self.none_older = self.all_older - self.strides.sum(axis=1)

    def sum_by_shape(self, values: np.ndarray) -> np.ndarray:
        """For each outcome, the sum over all those of its shape."""
        return np.bincount(self.shape, values)[self.shape]

    def relaxed(self, durations: np.ndarray, *kinds: tuple[np.ndarray, np.ndarray]) -> RelaxedMDP:
        """From each outcome's (offset, chance) in every kind."""
        offsets, chances = (np.column_stack(part) for part in zip(*kinds, strict=True))
        rows, columns = np.nonzero(chances)
        by_shape = np.zeros(len(self.tables.links))
        by_shape[self.shape] = durations
        tables = self.tables._replace(
            outcome_starts=codes.offsets_of(np.bincount(self.shape[rows], minlength=len(by_shape))),
            outcome_offsets=offsets[rows, columns],
            outcome_chances=chances[rows, columns],
            outcome_places=self.tables.outcome_places[rows],
        )
        return RelaxedMDP(self.chain, tables, by_shape)


def ageless(chain: Chain) -> RelaxedMDP:
    """The chain without a cutoff. A wait lasts until a link is made, and no link ages."""
    outcomes = _Outcomes(chain.replace(cutoff=1))
    chances = outcomes.tables.outcome_chances * (outcomes.successes != 0)
    any_link = outcomes.sum_by_shape(chances)
    return outcomes.relaxed(1 / any_link, (outcomes.none_older, chances / any_link))


def on_grid(chain: Chain, points: int, spacing: float) -> RelaxedMDP:
    """Grid point i is the age i * spacing. A wait lasts until the next, or until a link is made.

    Ages between two grid points are then rounded together, up or down at random so that their mean
    is right. With a spacing of one step this is the true chain.
    """
    outcomes = _Outcomes(chain.replace(cutoff=points))
    is_idle = outcomes.successes == 0
    chances = outcomes.tables.outcome_chances * ~is_idle
    each_step = outcomes.sum_by_shape(chances)
    with np.errstate(divide="ignore"):
        log_idle = spacing * np.log1p(-np.minimum(each_step, 1))
    idle, interrupted = np.exp(log_idle), -np.expm1(log_idle)
    durations = interrupted / each_step
    # The direct form cancels where links are rare, and there they come evenly over the wait.
    direct = np.clip((durations / spacing - idle) / interrupted, 0, 1)
    rounds_up = np.where(interrupted < 1e-6, (1 + 1 / spacing) / 2, direct)
    chances = chances * durations
    return outcomes.relaxed(
        durations,
        (outcomes.all_older, np.where(is_idle, idle, chances * rounds_up)),
        (outcomes.none_older, chances * (1 - rounds_up)),
    )


def ticking(chain: Chain, points: int, tick_rate: float) -> RelaxedMDP:
    """In continuous time, links are made and age by a grid point on independent Poisson clocks.

    Under age_rule="max" all links age by one clock. Every p_link must be below 1.
    """
    outcomes = _Outcomes(chain.replace(cutoff=points))
    is_idle = outcomes.successes == 0
    # The outcome in which only the k-th free segment succeeds has successes 2 ** k.
    requests = outcomes.tables.requests[outcomes.shape]
    link_rates, earlier = np.zeros(len(is_idle)), np.zeros(len(is_idle), np.int64)
    for segment, p_link in enumerate(chain.p_link):
        is_free = requests >> (2 * segment + 1) & 1
        link_rates -= np.log1p(-p_link) * is_free * (outcomes.successes == 1 << earlier)
        earlier += is_free
    kinds = [(outcomes.none_older, link_rates)]
    if chain.age_rule == "max":
        kinds.append((outcomes.all_older, tick_rate * is_idle))
    else:
        for stride in outcomes.strides.T:
            kinds.append((outcomes.none_older + stride, tick_rate * (is_idle & (stride > 0))))
    total = outcomes.sum_by_shape(np.sum([rates for _, rates in kinds], axis=0))
    return outcomes.relaxed(1 / total, *((offsets, rates / total) for offsets, rates in kinds))
