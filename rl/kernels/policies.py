"""Policies as arrays, and how every simulator looks up their action in a state.

A baseline computes its action. Any other policy is a table with a *row* for each state or, if it
is binned, for each state of the ages' bins. A row holds one coded action, or in a mixture several
with their probabilities. `rl.model.policies.packing` fills the arrays.
"""

from typing import NamedTuple

import numpy as np

from .bins import binned_position, steps_left_in_bin
from .codes import Index, mark_action, state_position
from .jit import helper
from .rules import Rules, mark_swap_asap, steps_until_spent

BASELINE, TABLE, MIXTURE, BINNED = range(4)

POLICY = np.dtype(
    [
        ("kind", np.int64),
        ("cutoff", np.int64),
        ("first_shape", np.int64),  # a table's part of the index
        ("last_shape", np.int64),
        ("first_bound", np.int64),  # a binned table's part of the bounds
        ("last_bound", np.int64),
        ("dynamic", np.bool_),  # a baseline's style, as in `swap_asap`
        ("paper", np.bool_),
    ],
    align=True,
)


class Packed(NamedTuple):
    """One or more policies, with their tables end to end. Simulators only read it."""

    policies: np.ndarray  # POLICY records
    p_swap: float
    ages_add: bool
    rows: Index  # It points into `codes`, or for a mixture into `starts`.
    codes: np.ndarray
    starts: np.ndarray  # where the actions of a mixture's row start in `codes`
    weights: np.ndarray  # the probability of each of those actions
    bounds: np.ndarray  # the first age of each bin, and then cutoff + 1


@helper
def rules_of(packed: Packed, policy: np.record) -> Rules:
    return Rules(policy.cutoff, packed.p_swap, packed.ages_add)


@helper
def binned_row(packed: Packed, policy: np.record, nodes: np.ndarray) -> int:
    first, last = policy.first_shape, policy.last_shape
    index = Index(packed.rows.shapes[first:last], packed.rows.offsets[first:last])
    return binned_position(nodes, packed.bounds[policy.first_bound : policy.last_bound], index)


@helper
def row_of(packed: Packed, policy: np.record, nodes: np.ndarray) -> int:
    """The state's row. A baseline has none, and gets 0."""
    if policy.kind == BASELINE:
        return 0
    if policy.kind == BINNED:
        return binned_row(packed, policy, nodes)
    first, last = policy.first_shape, policy.last_shape
    index = Index(packed.rows.shapes[first:last], packed.rows.offsets[first:last])
    return state_position(nodes, rules_of(packed, policy), index)


@helper
def has_choice(packed: Packed, policy: np.record, row: int) -> bool:
    """Whether the row holds several actions."""
    return policy.kind == MIXTURE and packed.starts[row + 1] - packed.starts[row] > 1


@helper
def mark_decision(
    packed: Packed, policy: np.record, nodes: np.ndarray, row: int, draw: float
) -> bool:
    """Mark the policy's action on the nodes. Returns whether its swaps are sequential.

    Only a mixture reads `draw`, a uniform random number from 0 to 1.
    """
    if policy.kind == BASELINE:
        return mark_swap_asap(nodes, rules_of(packed, policy), policy.dynamic, policy.paper)
    if policy.kind == MIXTURE:
        row, last = packed.starts[row], packed.starts[row + 1] - 1
        while row < last and draw > packed.weights[row]:
            draw -= packed.weights[row]
            row += 1
    return mark_action(nodes, np.int64(packed.codes[row]))


@helper
def steps_unnoticed(packed: Packed, policy: np.record, nodes: np.ndarray, left: int) -> int:
    """How many steps older the link from node `left` can get before the policy can tell."""
    age = int(np.int64(nodes[left].age))
    if policy.kind == BINNED:
        return steps_left_in_bin(packed.bounds[policy.first_bound : policy.last_bound], age)
    if policy.kind != BASELINE:
        return 0
    until_spent = steps_until_spent(nodes, rules_of(packed, policy), left)
    return until_spent - 1 if until_spent > 0 else policy.cutoff - age
