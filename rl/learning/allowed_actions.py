"""Which actions a learner may try in each state. This uses the rules, never the probabilities."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from qrepeater.rl.kernels.learning import AllowedActions
from qrepeater.rl.model import codes, rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.state import Action, State

_OWN_ENTRY = -1

Offer = tuple[Action, np.ndarray, np.ndarray | int]
"""For the states of one shape: an action, where it is allowed, and its entry in the Q-table."""


def reduced_actions(chain: Chain) -> AllowedActions:
    """Swap at one node, or keep some links and request every free segment.

    These suffice for the optimum. What follows a time step depends only on the links kept, so all
    actions that keep the same links share one entry.
    """

    def offers(shape: State, ages: np.ndarray) -> Iterator[Offer]:
        for node in shape.ready_nodes:
            yield Action(swaps=[node]), np.ones(len(ages), bool), _OWN_ENTRY
        for count in range(len(shape.links), -1, -1):
            for links in combinations(shape.links, count):
                busy = {segment for link in links for segment in (link.left, link.right - 1)}
                if free := set(range(1, chain.nodes)) - busy:
                    kept = ages[:, [link.left - 1 for link in links]]
                    first = codes.positions(chain, np.array([codes.state_key(chain, State(links))]))
                    place = first + kept @ (chain.cutoff + 1) ** np.arange(count)[::-1]
                    yield Action(requests=free), kept.max(axis=1, initial=-1) < chain.cutoff, place

    return _allowed(chain, offers)


def paper_actions(chain: Chain) -> AllowedActions:
    """Every action but the empty one and those that swap at a node without two links."""
    actions = rules.all_actions(chain)[1:]

    def offers(shape: State, ages: np.ndarray) -> Iterator[Offer]:
        ready = set(shape.ready_nodes)
        for action in actions:
            if ready.issuperset(action.swaps):
                yield action, np.ones(len(ages), bool), _OWN_ENTRY

    return _allowed(chain, offers)


def _allowed(
    chain: Chain, offers: Callable[[State, np.ndarray], Iterator[Offer]]
) -> AllowedActions:
    index, keys = codes.state_index(chain), codes.all_keys(chain)
    ages, counts = codes.link_ages(chain, keys), np.zeros(len(keys), np.int64)
    action_codes, entries = [], []
    for number in np.flatnonzero(~codes.is_terminal(chain, index.shapes)):
        states = slice(*index.offsets[number : number + 2])
        shape = codes.keyed_state(chain, int(index.shapes[number]))
        actions, allowed_columns, entry_columns = zip(*offers(shape, ages[states]), strict=True)
        allowed = np.column_stack(allowed_columns)
        counts[states] = allowed.sum(axis=1)
        coded = np.array([codes.action_code(action) for action in actions], np.uint32)
        action_codes.append(np.broadcast_to(coded, allowed.shape)[allowed])
        columns = [np.broadcast_to(column, len(allowed)) for column in entry_columns]
        entries.append(np.column_stack(columns).astype(np.int32)[allowed])
    return AllowedActions(
        keys=keys,
        restarts=np.flatnonzero(counts),
        starts=codes.offsets_of(counts),
        codes=np.concatenate(action_codes),
        entries=_numbered(np.concatenate(entries), len(keys)),
    )


def _numbered(entries: np.ndarray, states: int) -> np.ndarray:
    """Number the shared entries from 0 in the order of their kept states, and then the others."""
    is_own = entries == _OWN_ENTRY
    is_kept = np.zeros(states, bool)
    is_kept[entries[~is_own]] = True
    numbers = (np.cumsum(is_kept, dtype=np.int32) - 1)[entries]
    numbers[is_own] = is_kept.sum() + np.arange(is_own.sum())
    return numbers.astype(np.uint32)
