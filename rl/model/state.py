"""Links, states and actions, as users see and write them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from qrepeater._base import checks as check


class Link(NamedTuple):
    """Entanglement between the right memory of node `left` and the left one of node `right`.

    Nodes count from 1. A fresh link has `age` 0, and gets one older with each time step. A swap
    adds the ages of its two links, or under age_rule="max" takes the greater.

    >>> print(Link(left=2, right=4, age=1))
    2-4:1
    """

    left: int
    right: int
    age: int

    def __str__(self) -> str:
        return f"{self.left}-{self.right}:{self.age}"


@dataclass(frozen=True, slots=True)
class State:
    """The links that exist, ordered by their left node.

    >>> state = State.of([(2, 4, 1), (1, 2, 0)])
    >>> print(state, state.ready_nodes)
    1-2:0 2-4:1 (2,)
    """

    links: tuple[Link, ...] = ()

    @classmethod
    def of(cls, links: Iterable[tuple[int, int, int]]) -> "State":
        """The state with these (left, right, age) links, given in any order."""
        return cls(tuple(sorted(Link(*link) for link in links)))

    def link_from(self, node: int) -> Link | None:
        """The link in the node's right memory, or None."""
        return next((link for link in self.links if link.left == node), None)

    def link_to(self, node: int) -> Link | None:
        """The link in the node's left memory, or None."""
        return next((link for link in self.links if link.right == node), None)

    @property
    def ready_nodes(self) -> tuple[int, ...]:
        """The nodes that hold two links, and so can swap."""
        ends = {link.right for link in self.links}
        return tuple(link.left for link in self.links if link.left in ends)

    def __str__(self) -> str:
        return " ".join(map(str, self.links)) or "empty"


@dataclass(frozen=True, init=False)
class Action:
    """Swaps, which take no time, and then requests, which together take one step.

    Args:
        swaps: The inner nodes that swap.
        requests: The segments that try for a fresh link; segment i joins nodes i and i + 1.
            A request destroys the links in its two memories. It may not touch a swapping node.
        sequential: Swap one node at a time, shortest join first, skipping a node that has lost
            a link. Otherwise adjoining swaps succeed or fail together.

    >>> print(Action(swaps=[2], requests=[3]))
    swap 2, request 3-4
    """

    swaps: tuple[int, ...]
    requests: tuple[int, ...]
    sequential: bool

    def __init__(
        self, *, swaps: Iterable[int] = (), requests: Iterable[int] = (), sequential: bool = False
    ) -> None:
        nodes = _numbers("swaps", swaps, least=2)
        segments = _numbers("requests", requests, least=1)
        for node in nodes:
            if node in segments or node - 1 in segments:
                raise ValueError(
                    f"a swapping node must not touch a requesting segment, got a swap at node "
                    f"{node} with requests {format_segments(segments)}"
                )
        vars(self).update(swaps=nodes, requests=segments, sequential=bool(sequential))

    def __str__(self) -> str:
        parts = []
        if self.swaps:
            manner = " in turn" if self.sequential and len(self.swaps) > 1 else ""
            parts.append(f"swap {' '.join(map(str, self.swaps))}{manner}")
        if self.requests:
            parts.append(f"request {format_segments(self.requests)}")
        return ", ".join(parts) or "nothing"


def _numbers(name: str, values: Iterable[int], *, least: int) -> tuple[int, ...]:
    # Policies build millions of actions, so plain ints skip the slow general check.
    items = values if isinstance(values, list | tuple) else check.listed(name, values)
    unique = {
        item if type(item) is int and item >= least else check.whole(name, item, least=least)
        for item in items
    }
    return tuple(sorted(unique))


def format_segments(segments: Iterable[int]) -> str:
    return " ".join(f"{segment}-{segment + 1}" for segment in segments)
