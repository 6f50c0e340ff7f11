"""A repeater chain's parameters."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from qrepeater._base import checks as check
from qrepeater._base.places import at_each, count_nodes, read_plain
from qrepeater._base.settings import MAX_CUTOFF as MAX_CUTOFF
from qrepeater._base.settings import MAX_NODES as MAX_NODES
from qrepeater._base.settings import SETTINGS


@dataclass(frozen=True, init=False, repr=False)
class Chain:
    """A line of `nodes` nodes, numbered from 1. Segment i joins nodes i and i + 1.

    Args:
        nodes: At least 2, both ends included. A list as `p_link` implies it.
        p_link: The chance that a request makes a link: one number, or one per segment.
        p_swap: The chance that a swap succeeds.
        cutoff: No link is older than this many steps. A fresh link has age 0.
        age_rule: A swapped link's age is the "sum" of the two ages, which is exact for Pauli
            noise, or their "max", as in arXiv:2207.06533, which gives no fidelity.

    >>> Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2).state_count
    100
    >>> Chain(p_link=[0.9, 0.3], p_swap=1, cutoff=5).nodes
    3
    """

    nodes: int
    p_link: tuple[float, ...]
    p_swap: float
    cutoff: int
    age_rule: str

    def __init__(
        self,
        *,
        nodes: int | None = None,
        p_link: float | Iterable[float],
        p_swap: float,
        cutoff: int,
        age_rule: str = "sum",
    ) -> None:
        if isinstance(p_link, Iterable) and not isinstance(p_link, str):
            p_link = tuple(check.listed("p_link", p_link))
        nodes = count_nodes({"nodes": nodes, "p_link": p_link})
        if nodes is None:
            raise ValueError("give nodes, or a p_link for each segment, such as p_link=[0.1, 0.2]")
        vars(self).update(
            nodes=nodes, p_link=at_each(SETTINGS["p_link"], p_link, nodes, read_plain)
        )
        for name, value in (("p_swap", p_swap), ("cutoff", cutoff), ("age_rule", age_rule)):
            vars(self)[name] = read_plain(SETTINGS[name], name, value)

    @property
    def segments(self) -> int:
        """The number of elementary links: nodes - 1."""
        return self.nodes - 1

    @property
    def state_count(self) -> int:
        """The number of states, terminal and unreachable ones included."""
        # A Narayana number counts the ways to place k links that do not cross.
        n, total, layouts, ages = self.nodes, 0, 1, 1
        for k in range(n):
            total += layouts * ages
            layouts = layouts * (n - k) * (n - k - 1) // ((k + 1) * (k + 2))
            ages *= self.cutoff + 1
        return total

    @property
    def shape_count(self) -> int:
        """The number of ways to place links, whatever their ages: a Catalan number."""
        return math.comb(2 * self.nodes, self.nodes) // (self.nodes + 1)

    def to_dict(self) -> dict[str, Any]:
        """The arguments that rebuild this chain."""
        equal = len(set(self.p_link)) == 1
        return {**vars(self), "p_link": self.p_link[0] if equal else list(self.p_link)}

    def replace(self, **changes: Any) -> "Chain":
        """The same chain with some of its arguments changed.

        >>> Chain(nodes=3, p_link=0.5, p_swap=1, cutoff=2).replace(nodes=5)
        Chain(nodes=5, p_link=0.5, p_swap=1.0, cutoff=2)
        """
        return Chain(**{**self.to_dict(), **changes})

    def __repr__(self) -> str:
        arguments = self.to_dict()
        if self.age_rule == "sum":
            del arguments["age_rule"]
        return f"Chain({', '.join(f'{name}={value!r}' for name, value in arguments.items())})"
