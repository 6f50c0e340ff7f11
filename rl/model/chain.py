"""A repeater chain's parameters."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from qrepeater._base import checks as check

MAX_NODES = 10_000
MAX_CUTOFF = 10_000_000


def _success_probability(name: str, value: object) -> float:
    number = check.probability(name, value)
    if number == 0:
        raise ValueError(f"{name} must be above 0, or the chain never delivers, got 0")
    return number


@dataclass(frozen=True, init=False, repr=False)
class Chain:
    """A line of `nodes` nodes, numbered from 1. Segment i joins nodes i and i + 1.

    Args:
        nodes: At least 2, both ends included.
        p_link: The chance that a request makes a link: one number, or one per segment.
        p_swap: The chance that a swap succeeds.
        cutoff: No link is older than this many steps. A fresh link has age 0.
        age_rule: A swapped link's age is the "sum" of the two ages, which is exact for Pauli
            noise, or their "max", as in arXiv:2207.06533, which gives no fidelity.

    >>> Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2).state_count
    100
    """

    nodes: int
    p_link: tuple[float, ...]
    p_swap: float
    cutoff: int
    age_rule: str

    def __init__(
        self,
        *,
        nodes: int,
        p_link: float | Iterable[float],
        p_swap: float,
        cutoff: int,
        age_rule: str = "sum",
    ) -> None:
        nodes = check.whole("nodes", nodes, least=2, most=MAX_NODES)
        if isinstance(p_link, numbers.Real | str) or not isinstance(p_link, Iterable):
            per_segment = (_success_probability("p_link", p_link),) * (nodes - 1)
        else:
            given = check.listed("p_link", p_link, length=nodes - 1, per="segment")
            per_segment = tuple(
                _success_probability(f"p_link of segment {number}", p)
                for number, p in enumerate(given, 1)
            )
        vars(self).update(
            nodes=nodes,
            p_link=per_segment,
            p_swap=_success_probability("p_swap", p_swap),
            cutoff=check.whole("cutoff", cutoff, most=MAX_CUTOFF),
            age_rule=check.one_of("age_rule", age_rule, ("sum", "max")),
        )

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
        """The same chain with some parameters changed."""
        return Chain(**{**self.to_dict(), **changes})

    def __repr__(self) -> str:
        arguments = self.to_dict()
        if self.age_rule == "sum":
            del arguments["age_rule"]
        return f"Chain({', '.join(f'{name}={value!r}' for name, value in arguments.items())})"
