"""A local policy for people to read: the simple rule that is closest to it, and its full table.

By the simple rule, a repeater discards a lone link from some age on. With two links it waits while
both are below some ages, and otherwise swaps. Each of these ages depends on the known lengths, and
is the edge of a bin at which the rule agrees with most of the policy's decisions.
"""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .observations import ACTIONS, DISCARD, SWAP, WAIT, Observations

Edges = Sequence[Sequence[float]]

_WIDTH = 96
_UNMET = 1e-9  # the weight of an observation that training never met, against all the others


class Rules(NamedTuple):
    """One repeater's. An infinite age is never reached."""

    discards: tuple[dict[int, float], dict[int, float]]  # on each side: by length, from which age
    waits: dict[tuple[int, int], tuple[float, float]]  # by both lengths: below which ages


class Summary(NamedTuple):
    repeaters: dict[int, Rules]  # by node, from 1
    agreement: float | None  # the share of decisions that it gets right, or None if it is exact
    is_weighted: bool  # by how often training met them
    is_mixed: bool

    @property
    def accuracy(self) -> str:
        """A sentence on how far the summary can be trusted."""
        if self.agreement is None:
            return "This is exactly the policy."
        share = math.floor(1000 * min(self.agreement, 0.9999)) / 10
        cases = "the decisions met in training" if self.is_weighted else "its observations"
        policy = "a policy that leaves some actions to chance" if self.is_mixed else "the policy"
        return f"This simplifies {policy}, and agrees with it in {share:g}% of {cases}."

    def text(self, time_text: Callable[[float], str], age_name: str) -> str:
        def shown(age: float) -> str:
            return time_text(age) if age < math.inf else "any"

        lines = [f"Node  Action         Known length: {age_name}"]
        for node, (discards, waits) in self.repeaters.items():
            cases = {
                action: [f"{length}: from {shown(age)}" for length, age in ages.items()]
                for action, ages in zip(ACTIONS[DISCARD:], discards, strict=True)
            }
            cases["wait"] = [
                f"{left}+{right}: below {shown(ages[0])}+{shown(ages[1])}"
                for (left, right), ages in waits.items()
            ]
            rows = [
                f"{action if not number else '':<15}{line}".replace("\0", " ")
                for action, listed in cases.items()
                for number, line in enumerate(_wrapped(listed))
            ]
            for number, row in enumerate(rows or ["swap           always"]):
                lines.append(f"{'' if number else node:<6}{row}")
        rule = (
            "The discards are of a lone link; a+b are two links, left and right. Otherwise a "
            f"repeater keeps a lone link and swaps two. {self.accuracy}"
        )
        if self.agreement is not None:
            rule += " For the full table, save it as CSV."
        return "\n".join(lines + textwrap.wrap(rule, _WIDTH))


def _wrapped(cases: list[str]) -> list[str]:
    """Lines that break only between cases."""
    return textwrap.wrap(", ".join(case.replace(" ", "\0") for case in cases), _WIDTH - 21)


def summarised(
    seen: Observations, edges: Edges, chances: np.ndarray, visits: np.ndarray | None
) -> Summary:
    weights = np.ones(len(chances)) if visits is None else visits + _UNMET * visits.sum()
    weights = weights * seen.lengths.any(axis=1)
    votes, actions = chances * weights[:, None], np.full(len(chances), WAIT)
    starts = [[0, *ages, math.inf] for ages in edges]
    repeaters = {node: Rules(({}, {}), {}) for node in range(2, len(edges) + 2)}
    cases, case_of = np.unique([seen.nodes, *seen.lengths.T], axis=1, return_inverse=True)
    for case, (node, left, right) in enumerate(cases.T.tolist()):
        rows, rules = np.flatnonzero(case_of.ravel() == case), repeaters[node + 1]
        if left and right:
            gains = (votes[rows, WAIT] - votes[rows, SWAP]).reshape(len(edges[0]) + 1, -1)
            totals = gains.cumsum(axis=0).cumsum(axis=1)
            if not chances[rows[-1], WAIT]:  # Nor may the simple rule wait for ever, then.
                totals[-1, -1] = 0
            ends = np.add(np.unravel_index(totals.argmax(), totals.shape), 1) * (totals.max() > 0)
            actions[rows] = np.where((seen.bins[rows] < ends).all(axis=1), WAIT, SWAP)
            if ends.any():
                rules.waits[left, right] = starts[left - 1][ends[0]], starts[right - 1][ends[1]]
        elif length := left + right:
            side = int(not left)
            gains = votes[rows, WAIT] - votes[rows, DISCARD + side]
            first = int(np.append(0, gains.cumsum()).argmax())
            actions[rows[first:]] = DISCARD + side
            if first < len(rows):
                rules.discards[side][length] = starts[length - 1][first]
    right_share = chances[np.arange(len(chances)), actions]
    agreement = None if (right_share == 1).all() else float(weights @ right_share / weights.sum())
    return Summary(repeaters, agreement, visits is not None, bool((chances % 1).any()))


def full_table(
    seen: Observations, edges: Edges, chances: np.ndarray, time_unit: str
) -> tuple[list[str], list[list[object]]]:
    """Its columns and rows. A length of 0 is an empty side, and a blank upper age is no limit."""
    parts = ("length", "age_from", "age_below")
    columns = ["node", *(f"{side}_{part}" for side in ("left", "right") for part in parts)]
    columns += [action.replace(" ", "_") for action in ACTIONS]
    bounds, rows = [[0, *ages, None] for ages in edges], []
    for (node, *sides), of_actions in zip(seen.listed(), chances.tolist(), strict=True):
        cells: list[object] = [node + 1]
        for side in sides:
            cells += [side[0], *bounds[side[0] - 1][side[1] :][:2]] if side else [0, None, None]
        rows.append([*cells, *of_actions, time_unit])
    return [*columns, "time_unit"], rows
