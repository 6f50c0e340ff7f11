"""Policies side by side, state by state."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.exact.graph import explore
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.baselines import over_bins
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy, binned_chain
from qrepeater.rl.model.policies.policy import Policy, policy_on
from qrepeater.rl.model.state import Action, Link, State
from qrepeater.rl.sampling.long_run import visits

MAX_STATES = limits.MAX_LISTED_STATES
_MOST_KEYS = 10**12  # With its shape, a state's key must fit 63 bits.
_MOVES = 100_000


class PolicyRow(NamedTuple):
    """A row of a `PolicyTable`: a `state`, and as `decisions` each policy's `actions` there.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
    >>> row = qr.policy_table(chain, qr.swap_asap(chain)).rows[0]
    >>> row.cells()[1:]
    ['request 1-2 2-3']
    """

    state: State
    decisions: tuple[dict[Action, float], ...]

    @property
    def differs(self) -> bool:
        """Whether the policies do not all do the same."""
        return len({frozenset(_effects(decision)) for decision in self.decisions}) > 1

    def cells(self) -> list[str]:
        """The row as text."""
        return [str(self.state), *map(_describe, self.decisions)]


Row = PolicyRow  # its released name


class _BinnedRow(PolicyRow):
    """Stands for all states whose ages lie in the same bins as those of its own."""

    ranges: Mapping[int, str]  # by a bin's first age

    def cells(self) -> list[str]:
        links = (f"{left}-{right}:{self.ranges[age]}" for left, right, age in self.state.links)
        return [" ".join(links) or "empty", *super().cells()[1:]]


@dataclass(frozen=True, repr=False)
class PolicyTable:
    """What `policy_table` makes. It prints as a table, with * where the policies differ.

    Attributes:
        names: Those of the policies.
        rows: A `PolicyRow` for each state.
        is_binned: Each row stands for ranges of ages, and its state has the first of each.
        is_sampled: The rows are the states that a run met, so the rarest ones are missing.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
    >>> table = qr.policy_table(chain, qr.swap_asap(chain), qr.swap_asap(chain))
    >>> len(table.names), len(table.differences().rows)
    (2, 0)
    """

    names: tuple[str, ...]
    rows: tuple[PolicyRow, ...]
    is_binned: bool = False
    is_sampled: bool = False

    def differences(self) -> "PolicyTable":
        """Only the states where the policies differ."""
        return replace(self, rows=tuple(row for row in self.rows if row.differs))

    def _lines(self) -> list[list[str]]:
        body = [["*" if row.differs else "", *row.cells()] for row in self.rows]
        heading = "links (nodes:age)" + (", as met in a sampled run" if self.is_sampled else "")
        return [["", heading, *self.names], *body]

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

    A table of binned policies and baselines has ranges of ages, such as 1-2:40..79. Where the chain
    is slow to evaluate, its reachable states are those that a sampled run meets.

    A table has at most a million states.

    Args:
        chain: The chain that the policies run on.
        policies: One or more.
        reachable: List only the states that at least one of the policies can get into.

    Returns:
        A `PolicyTable`.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
    >>> table = policy_table(chain, qr.swap_asap(chain), qr.swap_asap(chain, link_cutoffs=[1, 2]))
    >>> [row.cells() for row in table.differences().rows]
    [['1-2:1', 'request 2-3', 'request 1-2 2-3']]
    """
    if not policies:
        raise ValueError("policy_table needs at least one policy after the chain, got none")
    running = [policy_on(chain, policy) for policy in policies]
    check.instance("reachable", reachable, bool)
    if any(isinstance(policy, BinnedPolicy) for policy in running):
        binned = [each for each in map(over_bins, running) if each]
        if len(binned) == len(running):
            return _binned_table(chain, binned, reachable)
    if not limits.fits(chain, MAX_STATES):
        raise limits.TooLargeError(
            f"a table of policies has at most {MAX_STATES:,} states, and {chain!r} has more; "
            "ask for single states with policy.action(state)"
        )
    if reachable:
        keys = np.unique(np.concatenate([reachable_keys(policy) for policy in running]))
    else:
        keys = codes.non_terminal_keys(chain)
    return PolicyTable(tuple(policy.name for policy in running), tuple(rows_for(keys, running)))


def _binned_table(chain: Chain, policies: list[BinnedPolicy], reachable: bool) -> PolicyTable:
    """Over bins that are cut wherever those of any of the policies are."""
    edges = sorted({edge for policy in policies for edge in policy.edges})
    common = binned_chain(chain, len(edges))
    is_sampled = reachable and not limits.is_quick_to_evaluate(chain)
    if not limits.fits(common, _MOST_KEYS if reachable else MAX_STATES):
        raise limits.TooLargeError(
            f"a table of policies has at most {MAX_STATES:,} states, and {len(edges)} bins on "
            f"{chain.nodes} nodes have more",
            "List only the reachable ones, or ask for single states with policy.action(state)",
        )
    if reachable:
        found = [_links_met(policy, is_sampled) for policy in policies]
        keys = np.unique(_keys_by_bin(common, edges, *map(np.vstack, zip(*found, strict=True))))
    else:
        keys = codes.non_terminal_keys(common)
    bins = codes.link_ages(common, keys)
    shapes, ages = codes.shape_of(common, keys), np.where(bins == NONE, NONE, np.take(edges, bins))
    columns = [policy._choices_at(shapes, ages).decisions() for policy in policies]
    lasts = [*(edge - 1 for edge in edges[1:]), chain.cutoff]
    ranges = {a: f"{a}..{b}" if b > a else str(a) for a, b in zip(edges, lasts, strict=True)}
    rows = []
    for key, decisions in zip(keys.tolist(), zip(*columns, strict=True), strict=True):
        links = codes.keyed_state(common, key).links
        row = _BinnedRow(State.of((i, j, edges[number]) for i, j, number in links), decisions)
        row.ranges = ranges
        rows.append(row)
    names = tuple(policy.name for policy in policies)
    return PolicyTable(names, tuple(sorted(rows, key=_order)), True, is_sampled)


def _links_met(policy: BinnedPolicy, is_sampled: bool) -> tuple[np.ndarray, np.ndarray]:
    """The far ends and the ages of the links in the states where the policy decides."""
    if not is_sampled:
        keys = reachable_keys(policy)
        return codes.right_ends(policy.chain, keys), codes.link_ages(policy.chain, keys)
    ends, ages, requests, _ = map(np.concatenate, zip(*visits(policy, _MOVES, 1), strict=True))
    return ends[requests == 0], ages[requests == 0]


def _keys_by_bin(binned: Chain, edges: list[int], ends: np.ndarray, ages: np.ndarray) -> np.ndarray:
    shapes, digits = np.zeros((2, len(ends)), np.int64)
    for left, (right, age) in enumerate(zip(ends.T.astype(np.int64), ages.T, strict=True)):
        rows = right != NONE
        shapes[rows] |= 1 << (2 * left) | 1 << (2 * right[rows] - 1)
        digits[rows] = digits[rows] * len(edges) + np.searchsorted(edges, age[rows], "right") - 1
    return digits << (2 * binned.segments) | shapes


def _order(row: PolicyRow) -> tuple[int, tuple[Link, ...]]:
    return len(row.state.links), row.state.links


def reachable_keys(policy: Policy) -> np.ndarray:
    graph = explore(policy.chain, policy)
    return graph.keys[~graph.is_time_step]


def rows_for(keys: np.ndarray, policies: list[Policy]) -> list[PolicyRow]:
    states = (codes.keyed_state(policies[0].chain, key) for key in keys.tolist())
    columns = [policy._choices(keys).decisions() for policy in policies]
    rows = map(PolicyRow, states, zip(*columns, strict=True))
    return sorted(rows, key=_order)


def _effects(decision: Mapping[Action, float]) -> Iterator[tuple[str, float]]:
    """An action's text leaves out the order of a single swap, which has no effect."""
    return ((str(action), round(weight, 9)) for action, weight in decision.items())


def _describe(decision: Mapping[Action, float]) -> str:
    if len(decision) == 1:
        return str(next(iter(decision)))
    if len(decision) > 4:
        return f"one of {len(decision)} actions"
    return " | ".join(f"{weight:.3g}: {action}" for action, weight in decision.items())
