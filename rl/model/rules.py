"""The chain's rules in plain Python. `kernels.rules` is their compiled twin."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product
from math import prod
from typing import NamedTuple

from qrepeater._base import checks as check

from .chain import Chain
from .state import Action, Link, State

Coin = Callable[[float], bool]
"""Decides an event that succeeds with the given probability."""


class Step(NamedTuple):
    """What one action did."""

    state: State
    took_time: bool
    joins: tuple[tuple[Link, ...], ...]
    """The runs of links that swaps made into one link, in the order in which they did."""


def delivered_age(chain: Chain, state: State) -> int | None:
    """The age of the end-to-end link, or None while there is none."""
    link = state.link_from(1)
    return link.age if link and link.right == chain.nodes else None


def step(chain: Chain, state: State, action: Action, coin: Coin) -> Step:
    """Carry out one action."""

    def current() -> State:
        return state

    joins = []
    for run, is_whole in _runs_in_order(action, current):
        ages = [link.age for link in run]
        age = sum(ages) if chain.age_rule == "sum" else max(ages)
        links = [link for link in state.links if link not in run]
        if is_whole and age <= chain.cutoff and coin(chain.p_swap ** (len(run) - 1)):
            links.append(Link(run[0].left, run[-1].right, age))
            joins.append(run)
        state = State.of(links)
    if not action.requests or delivered_age(chain, state) is not None:
        return Step(state, False, tuple(joins))
    kept = [
        Link(link.left, link.right, link.age + 1)
        for link in state.links
        if link.age < chain.cutoff and not is_destroyed(link, action)
    ]
    fresh = [Link(i, i + 1, 0) for i in action.requests if coin(chain.p_link[i - 1])]
    return Step(State.of(kept + fresh), True, tuple(joins))


def is_destroyed(link: Link, action: Action) -> bool:
    """Whether one of the action's requests needs a memory that the link uses."""
    return link.left in action.requests or link.right - 1 in action.requests


def _runs_in_order(
    action: Action, current: Callable[[], State]
) -> Iterator[tuple[tuple[Link, ...], bool]]:
    if not action.sequential:
        yield from _runs(current(), action.swaps)
        return
    while node := shortest_join(current(), action.swaps):
        yield from _runs(current(), [node])


def _runs(state: State, swaps: Sequence[int]) -> Iterator[tuple[tuple[Link, ...], bool]]:
    """Each run of links that meet at swapping nodes, and whether no swap in it lacks a link."""
    for first in state.links:
        if first.left in swaps and state.link_to(first.left):
            continue
        run = [first]
        while run[-1].right in swaps and (following := state.link_from(run[-1].right)):
            run.append(following)
        is_whole = first.left not in swaps and run[-1].right not in swaps
        if len(run) > 1 or not is_whole:
            yield tuple(run), is_whole


def shortest_join(state: State, nodes: Sequence[int]) -> int | None:
    """The ready node among `nodes` whose swap spans the fewest segments; leftmost on a tie."""
    spans = [
        (after.right - before.left, node)
        for node in nodes
        if (before := state.link_to(node)) and (after := state.link_from(node))
    ]
    return min(spans)[1] if spans else None


def free_segments(
    chain: Chain, state: State, link_cutoffs: Sequence[int] | None = None
) -> tuple[int, ...]:
    """The segments whose two memories are each empty or hold a link at its cutoff."""
    busy = set()
    for link in state.links:
        is_elementary = link.right == link.left + 1
        cutoff = link_cutoffs[link.left - 1] if link_cutoffs and is_elementary else chain.cutoff
        if link.age < cutoff:
            busy |= {link.left, link.right - 1}
    return tuple(segment for segment in range(1, chain.nodes) if segment not in busy)


def outcomes(chain: Chain, state: State, action: Action) -> dict[tuple[State, bool], float]:
    """The probability of each (next state, whether time passed)."""
    found: dict[tuple[State, bool], float] = defaultdict(float)
    scripts: list[list[bool]] = [[]]
    while scripts:
        script, chances = scripts.pop(), list[float]()

        def coin(p: float, script: list[bool] = script, chances: list[float] = chances) -> bool:
            if len(chances) == len(script):
                if p < 1:
                    scripts.append([*script, False])
                script.append(True)
            success = script[len(chances)]
            chances.append(p if success else 1 - p)
            return success

        result = step(chain, state, action, coin)
        found[result.state, result.took_time] += prod(chances)
    return dict(found)


def all_states(chain: Chain) -> Iterator[State]:
    """Every state, terminal and unreachable ones included."""
    for shape in _shapes(1, chain.nodes):
        for ages in product(range(chain.cutoff + 1), repeat=len(shape)):
            yield State.of((*ends, age) for ends, age in zip(shape, ages, strict=True))


def _shapes(first: int, last: int) -> Iterator[tuple[tuple[int, int], ...]]:
    if first >= last:
        yield ()
        return
    yield from _shapes(first + 1, last)
    for right in range(first + 1, last + 1):
        for under, after in product(_shapes(first + 1, right - 1), _shapes(right, last)):
            yield ((first, right), *under, *after)


def all_actions(chain: Chain) -> list[Action]:
    """Every action whose swaps run at once, the empty one first."""
    return [
        Action(swaps=swaps, requests=requests)
        for swaps in _subsets(range(2, chain.nodes))
        for requests in _subsets([i for i in range(1, chain.nodes) if not {i, i + 1} & {*swaps}])
    ]


def _subsets(items: Sequence[int]) -> Iterator[tuple[int, ...]]:
    for size in range(len(items) + 1):
        yield from combinations(items, size)


def check_action(chain: Chain, action: object) -> Action:
    """The action, if it fits the chain."""
    action = check.instance("action", action, Action)
    if max(action.swaps + action.requests, default=0) >= chain.nodes:
        raise ValueError(
            f"an action on {chain.nodes} nodes must swap at inner nodes and request segments "
            f"up to {chain.nodes - 1}-{chain.nodes}, got '{action}'"
        )
    return action


def check_state(chain: Chain, state: object) -> State:
    """The state, if the chain can be in it."""
    state = check.instance("state", state, State)
    for link in state.links:
        if not (1 <= link.left < link.right <= chain.nodes and 0 <= link.age <= chain.cutoff):
            raise ValueError(
                f"a link must run left to right within nodes 1 to {chain.nodes} "
                f"and have an age from 0 to {chain.cutoff}, got {link}"
            )
    for a, b in combinations(sorted(state.links), 2):
        if a.left == b.left or a.right == b.right or b.left < a.right < b.right:
            raise ValueError(f"links must not share a memory or cross, got {a} and {b}")
    return State.of(state.links)
