"""Asking a policy about a view, and finding out for how long its answer holds."""

from typing import NamedTuple

import numpy as np

from qrepeater.rl.kernels.bins import binned_position, steps_left_in_bin
from qrepeater.rl.kernels.codes import Index, mark_action
from qrepeater.rl.kernels.jit import helper
from qrepeater.rl.kernels.rules import NONE, Rules, mark_swap_asap, steps_until_spent

from .line import roll

BASELINE, TABLE, MIXTURE = range(3)


class PolicyArrays(NamedTuple):
    """A table that lists every age is one with a bin for each."""

    kind: int
    rules: Rules
    dynamic: bool
    paper: bool
    bounds: np.ndarray
    rows: Index
    codes: np.ndarray
    starts: np.ndarray
    weights: np.ndarray
    # For each row, 1 + `calm_steps` once known; or empty. Threads share it, and agree on it.
    calm: np.ndarray


@helper
def ask(policy: PolicyArrays, state: np.ndarray, row: int, dice: np.ndarray, stream: int) -> None:
    """Mark the policy's action on the state."""
    if policy.kind == BASELINE:
        mark_swap_asap(state, policy.rules, policy.dynamic, policy.paper)
        return
    if policy.kind == MIXTURE:
        row, last = policy.starts[row], policy.starts[row + 1] - 1
        luck = roll(dice, stream) if row < last else 0.0
        while row < last and luck > policy.weights[row]:
            luck -= policy.weights[row]
            row += 1
    mark_action(state, np.int64(policy.codes[row]))


@helper
def row_of(policy: PolicyArrays, state: np.ndarray) -> int:
    return 0 if policy.kind == BASELINE else binned_position(state, policy.bounds, policy.rows)


@helper
def steps_that_hold(policy: PolicyArrays, state: np.ndarray, left: int) -> int:
    """How many steps older the link from `left` can get before the policy can tell."""
    age = int(np.int64(state[left].age))
    if policy.kind != BASELINE:
        return steps_left_in_bin(policy.bounds, age)
    until_spent = steps_until_spent(state, policy.rules, left)
    return until_spent - 1 if until_spent > 0 else policy.rules.cutoff - age


@helper
def _is_even(policy: PolicyArrays, row: int, links: int) -> bool:
    """Whether the action stays the same, whichever of the links get one step older."""
    for older in range(1, 1 << links):
        offset = 0
        for link in range(links):
            offset = offset * (policy.rules.cutoff + 1) + (older >> link & 1)
        if policy.codes[row + offset] != policy.codes[row]:
            return False
    return True


@helper
def calm_steps(policy: PolicyArrays, state: np.ndarray, row: int) -> int:
    """For how many whole steps a table's action holds as all links age, each at its own phase."""
    if not len(policy.calm):
        return 0
    links, oldest, diagonal = 0, 0, 0
    for i in range(len(state)):
        if state[i].right != NONE:
            links, oldest = links + 1, max(oldest, state[i].age)
            diagonal = diagonal * (policy.rules.cutoff + 1) + 1
    steps, end = 0, row
    while (
        not policy.calm[end]
        and oldest + steps < policy.rules.cutoff
        and _is_even(policy, end, links)
    ):
        steps, end = steps + 1, end + diagonal
    total = steps + max(int(np.int64(policy.calm[end])) - 1, 0)
    for step in range(steps + 1):
        policy.calm[row + step * diagonal] = 1 + total - step
    return total
