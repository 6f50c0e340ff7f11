"""Which actions a learner may try in each state. This uses the rules, never the probabilities."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from qrepeater.rl.kernels.learning.learner import AllowedActions, Trials
from qrepeater.rl.model import codes, rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.binned_policy import binned_chain
from qrepeater.rl.model.state import Action, Link, State

from .grid import Grid, even_grid

TURNS = 16

Offer = tuple[Action, np.ndarray, np.ndarray | int]
"""For the states of one shape: an action, where it is allowed, and the label of its entry."""


def reduced_actions(chain: Chain, grid: Grid | None = None) -> AllowedActions:
    """Swap at one node, or keep some links and request every free segment.

    These suffice for the optimum. Actions with the same prospects share one entry: those that keep
    the same links, and the swaps that would make the same link beside the same others. The first
    kind come first in the Q-table, in the order of their kept states.
    """
    grid = grid or even_grid(chain, chain.cutoff + 1)
    table = binned_chain(chain, len(grid.ages))
    states = table.state_count

    def place(links: tuple[Link, ...], bins: np.ndarray) -> np.ndarray:
        first = codes.positions(table, np.array([codes.state_key(table, State(links))]))
        own = bins[:, [link.left - 1 for link in links]]
        return first + own @ len(grid.ages) ** np.arange(len(links))[::-1]

    def swap_label(shape: State, bins: np.ndarray, node: int) -> np.ndarray:
        left, right = (link for link in shape.links if node in (link.left, link.right))
        others = tuple(link for link in shape.links if link not in (left, right))
        age = _join(chain)(grid.ages[bins[:, left.left - 1]], grid.ages[bins[:, node - 1]])
        after = bins.copy()
        after[:, left.left - 1] = grid.bin_of(age)
        joined = place(tuple(sorted([*others, Link(left.left, right.right, 0)])), after)
        too_old = states + place(others, bins)
        return np.where(age > chain.cutoff, too_old, (1 + left.left) * states + joined)

    def offers(shape: State, bins: np.ndarray) -> Iterator[Offer]:
        for node in shape.ready_nodes:
            yield Action(swaps=[node]), np.ones(len(bins), bool), swap_label(shape, bins, node)
        may_keep = grid.ages[bins] < chain.cutoff
        # Renewing a link of the first bin changes no value, so sampling noise would choose it.
        may_renew = (bins > 0) | (grid.bin_of(1) > 0) | (chain.cutoff == 0)
        elementary = [link for link in shape.links if link.right == link.left + 1]
        for count in range(len(shape.links), -1, -1):
            for links in combinations(shape.links, count):
                busy = {segment for link in links for segment in (link.left, link.right - 1)}
                if free := set(range(1, chain.nodes)) - busy:
                    kept = [link.left - 1 for link in links]
                    renewed = [link.left - 1 for link in elementary if link not in links]
                    is_allowed = may_keep[:, kept].all(axis=1) & may_renew[:, renewed].all(axis=1)
                    yield Action(requests=free), is_allowed, place(links, bins)

    allowed = _allowed(table, offers)
    is_used = np.zeros((chain.nodes + 1) * states, bool)
    is_used[allowed.entries] = True
    return allowed._replace(entries=(np.cumsum(is_used, dtype=np.uint32) - 1)[allowed.entries])


def paper_actions(chain: Chain) -> AllowedActions:
    """Every action but the empty one and those that swap at a node without two links."""
    actions = rules.all_actions(chain)[1:]

    def offers(shape: State, ages: np.ndarray) -> Iterator[Offer]:
        ready = set(shape.ready_nodes)
        for action in actions:
            if ready.issuperset(action.swaps):
                yield action, np.ones(len(ages), bool), 0

    allowed = _allowed(chain, offers)
    return allowed._replace(entries=np.arange(len(allowed.codes), dtype=np.uint32))


def trials(chain: Chain, grid: Grid, allowed: AllowedActions) -> Trials:
    """The first action that has each entry, and the order in which episodes start from them.

    States are in rising order, so the first action drops no link, or swaps a link of the entry's
    own age with a fresh one. Entries whose links are together older than the last bin
    matter little, and come up once in TURNS turns.
    """
    first = np.full(int(allowed.entries.max()) + 1, len(allowed.entries))
    np.minimum.at(first, allowed.entries, np.arange(len(allowed.entries)))
    keys = allowed.keys[np.searchsorted(allowed.starts, first, side="right") - 1]
    bins = codes.link_ages(binned_chain(chain, len(grid.ages)), keys)
    is_usable = _join(chain).reduce(np.maximum(bins, 0), axis=1) < len(grid.ages)
    numbers = np.arange(len(keys))
    # Backwards, because values spread from old links to young ones and from swaps to waits.
    turns = [numbers[is_usable | (numbers % TURNS == turn)][::-1] for turn in range(TURNS)]
    order = np.concatenate(turns).astype(np.uint32)
    return Trials(keys, allowed.codes[first].astype(np.int64), order)


def _join(chain: Chain) -> np.ufunc:
    return np.add if chain.age_rule == "sum" else np.maximum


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
        entries.append(np.column_stack(columns).astype(np.uint32)[allowed])
    return AllowedActions(
        keys=keys,
        restarts=np.flatnonzero(counts),
        starts=codes.offsets_of(counts),
        codes=np.concatenate(action_codes),
        entries=np.concatenate(entries),
    )
