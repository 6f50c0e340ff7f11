"""The ages that a learner tells apart: how many, and which.

A Q-table over all ages grows as a power of the cutoff, so long cutoffs are cut into even bins. More
bins describe the chain better, but each then gets fewer updates; the limits here balance the two.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.binned_policy import binned_chain, checked_bins, most_bins

_MOST_AUTO_BINS = 32
_WELL_LEARNED_STATES, _BARELY_LEARNED_STATES = 120_000, 300_000  # with the default updates
_FEW_BINS = 12  # Below, one more bin gains more than the thinner training loses.
_LEAST_AGES_PER_BIN = 1.5  # Narrower bins lose more than their smaller table gains.
_SHORTEST_BINNED_CUTOFF = 8  # unless bins are asked for


class Grid(NamedTuple):
    """Bins of ages. Samples start from one age of each, and the policy treats its others alike."""

    ages: np.ndarray  # the age that stands for each bin
    edges: np.ndarray  # the first age of each bin

    @classmethod
    def around(cls, ages: Sequence[int] | np.ndarray) -> "Grid":
        """Every age is in the bin of the nearest of `ages`, which rise from 0."""
        ages = np.array(ages, np.int64)
        return cls(ages, np.concatenate([[0], (ages[:-1] + ages[1:]) // 2 + 1]))

    def bin_of(self, ages: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.edges, ages, side="right") - 1

    def delivered_ages(self, cutoff: int) -> np.ndarray:
        """The age by which a delivery in each bin is valued.

        A grid that ends early has all older links in its last bin. Valued at that bin's own age
        they would stop ageing, and the learner would keep them long after they are worthless.
        """
        last = self.ages[-1]
        typical = min(last + last // 3, (self.edges[-1] + cutoff) // 2)
        return np.append(self.ages[:-1], max(last, typical))


def even_grid(chain: Chain, bins: int, horizon: int | None = None) -> Grid:
    """Evenly spaced ages, up to `horizon` at most, so that the sum of two is again one of them.

    The cutoff lies half a space past the last: a sum that is on the grid is then mostly allowed,
    and the next one mostly not.
    """
    last = (chain.cutoff + 0.5) * (bins - 1) / (bins - 0.5)
    if horizon is not None:
        last = min(last, horizon)
    if bins > chain.cutoff or last < bins - 1:
        last = bins - 1
    return Grid.around(np.floor(np.linspace(0, last, bins) + 0.5))


def bin_count(chain: Chain, age_bins: int | str | None, max_states: int | None) -> int:
    """The most bins that a training will have; cutoff + 1 for a table of all ages.

    Raises TooLargeError if their table is past the limit.
    """
    check.instance("chain", chain, Chain)
    limit = limits.MAX_TRAINED_STATES if max_states is None else max_states
    limit = check.whole("max_states", limit, least=1)
    if age_bins is None and chain.cutoff < _SHORTEST_BINNED_CUTOFF:
        bins = chain.cutoff + 1
    elif age_bins is None or (isinstance(age_bins, str) and age_bins == "auto"):
        bins = _learnable_bins(chain, limit)
    else:
        bins = checked_bins(chain, age_bins)
        if not limits.fits(binned_chain(chain, bins), limit) and (most := most_bins(chain, limit)):
            raise limits.TooLargeError(
                f"age_bins must be at most {most:,} to train {chain.nodes} nodes within "
                f"{limit:,} states, got {age_bins}",
                "Use fewer, or raise the limit with max_states (--max-states)",
            )
    can_bin = age_bins is None and limits.fits(binned_chain(chain, 1), limit)
    limits.require_fit("training", binned_chain(chain, bins), limit, can_bin=can_bin)
    return bins


def _learnable_bins(chain: Chain, limit: int) -> int:
    ages, fitting = chain.cutoff + 1, most_bins(chain, limit)
    if not fitting:
        return ages  # The caller refuses it, naming the chain's own cutoff.
    bins = _bins_within(chain, fitting, _WELL_LEARNED_STATES)
    if ages <= min(fitting, _LEAST_AGES_PER_BIN * bins):
        # A table of many ages gets twice the updates, and past that it ends far from the optimum.
        if bins >= _FEW_BINS and _table_size(chain, ages) >= 2 * _WELL_LEARNED_STATES:
            return int(ages / _LEAST_AGES_PER_BIN)
        return ages
    if bins < _FEW_BINS:
        most = min(fitting, max(bins, int(ages / _LEAST_AGES_PER_BIN)))
        return _bins_within(chain, most, _BARELY_LEARNED_STATES)
    return bins


def _bins_within(chain: Chain, most: int, states: int) -> int:
    for bins in range(min(most, _MOST_AUTO_BINS), 1, -1):
        if _table_size(chain, bins) < states:
            return bins
    return 1


def _table_size(chain: Chain, bins: int) -> int:
    """The Q-table is about as large as the number of states that have a free segment."""
    return binned_chain(chain, bins).state_count - bins**chain.segments
