"""Policies side by side, state by state."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.exact.graph import explore
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies import Policy, policy_on
from qrepeater.rl.model.state import Action, State

MAX_STATES = limits.MAX_LISTED_STATES


class Row(NamedTuple):
    """A state, and each policy's actions there with their probabilities."""

    state: State
    decisions: tuple[dict[Action, float], ...]

    @property
    def differs(self) -> bool:
        """Whether the policies do not all do the same."""
        return len({frozenset(_effects(decision)) for decision in self.decisions}) > 1

    def cells(self) -> list[str]:
        """The row as text."""
        return [str(self.state), *map(_describe, self.decisions)]


@dataclass(frozen=True, repr=False)
class PolicyTable:
    """What `policy_table` makes. It prints as a table, with * where the policies differ."""

    names: tuple[str, ...]
    rows: tuple[Row, ...]

    def differences(self) -> "PolicyTable":
        """Only the states where the policies differ."""
        return PolicyTable(self.names, tuple(row for row in self.rows if row.differs))

    def _lines(self) -> list[list[str]]:
        body = [["*" if row.differs else "", *row.cells()] for row in self.rows]
        return [["", "links (nodes:age)", *self.names], *body]

    def __repr__(self) -> str:
        lines = self._lines()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            inner = (f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in cells)
            return f"<tr>{''.join(inner)}</tr>"

        head, *body = self._lines()
        return f"<table>{row(head, 'th')}{''.join(row(cells, 'td') for cells in body)}</table>"


def policy_table(chain: Chain, *policies: Policy, reachable: bool = True) -> PolicyTable:
    """Each policy's action in each non-terminal state, fewest links first.

    With `reachable`, only the states that at least one of the policies can get into.
    """
    if not policies:
        raise ValueError("policy_table needs at least one policy after the chain, got none")
    running = [policy_on(chain, policy) for policy in policies]
    if not limits.fits(chain, MAX_STATES):
        raise limits.TooLargeError(
            f"a table of policies has at most {MAX_STATES:,} states, and {chain!r} has more; "
            "ask for single states with policy.action(state)"
        )
    if check.instance("reachable", reachable, bool):
        keys = np.unique(np.concatenate([reachable_keys(policy) for policy in running]))
    else:
        keys = codes.all_keys(chain)
        keys = keys[~codes.is_terminal(chain, keys)]
    return PolicyTable(tuple(policy.name for policy in running), tuple(rows_for(keys, running)))


def reachable_keys(policy: Policy) -> np.ndarray:
    graph = explore(policy.chain, policy)
    return graph.keys[~graph.is_time_step]


def rows_for(keys: np.ndarray, policies: list[Policy]) -> list[Row]:
    states = (codes.keyed_state(policies[0].chain, key) for key in keys.tolist())
    columns = [policy._choices(keys).decisions() for policy in policies]
    rows = map(Row, states, zip(*columns, strict=True))
    return sorted(rows, key=lambda row: (len(row.state.links), row.state.links))


def _effects(decision: Mapping[Action, float]) -> Iterator[tuple[str, float]]:
    """An action's text leaves out the order of a single swap, which has no effect."""
    return ((str(action), round(weight, 9)) for action, weight in decision.items())


def _describe(decision: Mapping[Action, float]) -> str:
    if len(decision) == 1:
        return str(next(iter(decision)))
    if len(decision) > 4:
        return f"one of {len(decision)} actions"
    return " | ".join(f"{weight:.3g}: {action}" for action, weight in decision.items())
