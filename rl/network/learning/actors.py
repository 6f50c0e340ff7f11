"""The repeaters' actors: softmax tables over overlapping tiles, climbing the policy gradient.

An action's preference in an observation is a prior, which imitates the starting rule, plus one
weight from each *tiling*. A tiling groups a repeater's observations by some of their features, so
what is learned in one of them carries over to those that are seldom met. No weight is shared
between repeaters. The weights follow Adam (Kingma and Ba, arXiv:1412.6980).
"""

import numpy as np
from scipy import sparse
from scipy.special import softmax, xlogy

from qrepeater.rl.network.local.observations import DISCARD, SWAP, WAIT, Observations

_MOMENTUM, _MEMORY = 0.9, 0.99  # of Adam's two running means
_COARSE = 3  # bins in a coarse tile


class Actors:
    """`first_discards[node, side, length]` is the bin from which the starting rule discards."""

    def __init__(self, seen: Observations, first_discards: np.ndarray) -> None:
        self._prior = np.where(_allowed(seen), _prior(seen, first_discards), -np.inf)
        self._tiles = _tiles(seen)
        self._weights, self._mean, self._square = np.zeros((3, self._tiles.shape[1], 4))
        self._steps = 0
        self.chances = softmax(self._prior, axis=1)

    def preferences(self) -> np.ndarray:
        """For each row and action. One that is not allowed has minus infinity."""
        return self._prior + self._tiles @ self._weights

    def improve(
        self, advantages: np.ndarray, visits: np.ndarray, step_size: float, bonus: float
    ) -> None:
        """One step, from the sum of each row's and action's advantages. `bonus` weighs entropy."""
        chances = self.chances
        gains = advantages - bonus * visits[:, None] * xlogy(chances, chances)
        gradient = self._tiles.T @ (gains - chances * gains.sum(axis=1, keepdims=True))
        self._steps += 1
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._square += (1 - _MEMORY) * (gradient**2 - self._square)
        spread = np.sqrt(self._square / (1 - _MEMORY**self._steps))
        self._weights += step_size * self._mean / (spread + 1e-12)
        self.chances = softmax(self.preferences(), axis=1)


def _allowed(seen: Observations) -> np.ndarray:
    """Time changes nothing in the oldest bin, so what a repeater does there it could do for ever.

    So it may not keep such a link while it discards a newer one, nor wait with two of them.
    """
    allowed, is_oldest = seen.possible(), seen.bins == seen.bins.max()
    allowed[:, DISCARD:] &= is_oldest | ~is_oldest[:, ::-1]
    allowed[:, WAIT] = ~is_oldest.all(axis=1)
    return allowed


def _prior(seen: Observations, first_discards: np.ndarray) -> np.ndarray:
    """The starting rule is the likeliest, and others are tried most where it is closest."""
    beyond = seen.bins - first_discards[seen.nodes[:, None], [0, 1], seen.lengths] + 0.5
    prior, has_both = np.zeros((len(seen.nodes), 4)), seen.possible()[:, SWAP]
    prior[:, DISCARD:] = np.clip(1.5 * beyond, -6, 3)
    prior[has_both, DISCARD:] = np.clip(beyond[has_both] - 3, -6, -1)
    prior[has_both, WAIT] = -2
    return prior


def _tiles(seen: Observations) -> sparse.csr_array:
    """For each row, a 1 for its tile in each tiling."""
    lengths, (left, right) = seen.lengths.T, seen.bins.T
    holds = np.minimum(lengths, 1)
    tilings = [
        [*lengths],
        [*lengths, left],
        [*lengths, right],
        [*lengths, left // _COARSE, right // _COARSE],
        [*lengths, (left + 1) // _COARSE, (right + 1) // _COARSE],
        [*holds, lengths[0], left],
        [*holds, lengths[1], right],
    ]
    blocks, rows = [], np.arange(len(left))
    for features in tilings:
        _, tiles = np.unique([seen.nodes, *features], axis=1, return_inverse=True)
        blocks.append(sparse.csr_array((np.ones(len(rows)), (rows, tiles.ravel()))))
    return sparse.hstack(blocks, format="csr")
