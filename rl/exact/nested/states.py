"""A tree of joins as a Markov chain over the ages of its waiting links, for short cutoffs.

A join's state is either both sides at work, or one at work while the other's link waits at some
age. The sides are independent, so the join's transitions are products of theirs. The chain is built
from the leaves up, and then evaluated like a policy's.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qrepeater.rl.exact.graph import Graph
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.model.chain import Chain

from .tree import Join, Link, Part, require_room

_STATES_PER_MOVE = 10  # A move takes about as much memory here as this many states of a table.
_COUNTLESS = 1e100


class _Moves(NamedTuple):
    """One time step of a part. State 0 is empty, and target `states + k` delivers age k."""

    states: int
    sources: np.ndarray
    targets: np.ndarray
    chances: np.ndarray


def plan_graph(chain: Chain, tree: Part, max_states: int) -> Graph:
    """Every vertex is a time step, with the swaps that follow it."""
    require_room("listing its states", _STATES_PER_MOVE * _size(tree)[2], max_states)
    states, sources, targets, chances = _moves(chain, tree)
    delivers = targets >= states
    return Graph(
        chain,
        keys=np.zeros(states, np.int64),
        requests=np.ones(states, np.uint32),
        starts=np.searchsorted(sources, np.arange(states + 1)),
        targets=np.where(delivers, 0, targets).astype(np.int32),
        chances=chances,
        actions=np.zeros(len(chances), np.uint32),
        ages=np.where(delivers, targets - states, NONE).astype(np.int32),
    )


def _size(part: Part) -> tuple[float, float, float]:
    """The number of states, about that of the moves, and of those listed on the way to them."""
    if isinstance(part, Link):
        return 1, 2, 2
    (left, left_moves, left_work), (right, right_moves, right_work) = map(_size, part.sides)
    left_kept, right_kept = part.kept
    states = min(left * right + left_kept * right + left * right_kept, _COUNTLESS)
    pairs = left_moves * right_moves + left_kept * right_moves + left_moves * right_kept
    listed = min(1.5 * pairs, _COUNTLESS)  # A swap has two outcomes.
    return states, min(listed, states * (states + part.oldest + 1)), listed + left_work + right_work


def _moves(chain: Chain, part: Part) -> _Moves:
    if isinstance(part, Link):
        outcomes = np.array([1 - part.p_link, part.p_link])
        return _merged(1, np.zeros(2, np.int64), np.arange(2), outcomes)
    left, right = (_moves(chain, side) for side in part.sides)
    numbering = _Numbering(part, left.states, right.states)
    holds_left, holds_right = _holding(left, part.kept[0]), _holding(right, part.kept[1])
    sources, targets, chances = [], [], []
    for first, second in ((left, right), (holds_left, right), (left, holds_right)):
        i, j = np.indices((len(first.chances), len(second.chances))).reshape(2, -1)
        source = numbering.of(first.sources[i], second.sources[j])
        chance = first.chances[i] * second.chances[j]
        target = numbering.of(first.targets[i], second.targets[j])
        ages = first.targets[i] - left.states, second.targets[j] - right.states
        age = np.add(*ages) if chain.age_rule == "sum" else np.maximum(*ages)
        swaps = np.minimum(*ages) >= 0
        may_succeed = swaps & (age <= part.oldest)
        sources += [source, source[may_succeed]]
        targets += [np.where(swaps, 0, target), numbering.states + age[may_succeed]]
        chances += [
            np.where(may_succeed, chance * (1 - chain.p_swap), chance),
            chance[may_succeed] * chain.p_swap,
        ]
    return _merged(numbering.states, *map(np.concatenate, (sources, targets, chances)))


def _holding(side: _Moves, kept: int) -> _Moves:
    """A side that holds its link, numbered like its deliveries, only grows older."""
    held = side.states + np.arange(kept)
    return _Moves(side.states, held, held + 1, np.ones(kept))


class _Numbering:
    """A join's states: both sides running, then the left one holding a link, then the right."""

    def __init__(self, join: Join, left_states: int, right_states: int) -> None:
        self._running = (left_states, right_states)
        self._ends = (left_states + join.kept[0], right_states + join.kept[1])
        self._right_holds = self._ends[0] * right_states
        self.states = self._right_holds + join.kept[1] * left_states

    def of(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """A side whose link is spent counts as empty, since the next step starts it anew."""
        left = np.where(left < self._ends[0], left, 0)
        right = np.where(right < self._ends[1], right, 0)
        right_age = right - self._running[1]
        holding = self._right_holds + right_age * self._running[0] + left
        return np.where(right_age < 0, left * self._running[1] + right, holding)


def _merged(states: int, sources: np.ndarray, targets: np.ndarray, chances: np.ndarray) -> _Moves:
    """Sorted by source, with equal moves added up and impossible ones dropped."""
    matrix = sparse.csr_array((chances, (sources, targets)))
    matrix.eliminate_zeros()
    moves = matrix.tocoo()
    return _Moves(states, moves.row.astype(np.int64), moves.col.astype(np.int64), moves.data)
