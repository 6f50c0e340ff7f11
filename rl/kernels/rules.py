"""The step model's rules and the baselines, compiled. The twin of `rl.model.rules`.

A chain is an array of NODE records, counted from 0. Segment i, and the link in node i's right
memory, are stored at node i. An action is first *marked*, by setting the nodes' `swap` and
`request` flags. Its swaps take no time. If it requests links, one time step follows:
all links age, those past the cutoff are lost, and each request succeeds with its p_link.
"""

from typing import NamedTuple

import numpy as np

from .jit import helper

NONE = -1

NODE = np.dtype(
    [
        ("right", np.int32),  # the far end of the link in the right memory, or NONE
        ("left", np.int32),  # the same for the left memory
        ("age", np.int32),
        ("link_cutoff", np.int32),
        ("swap", np.bool_),  # the action being carried out
        ("request", np.bool_),
        ("p_link", np.float64),
        # The k-th random swap of an action succeeds if nodes[k].draw < nodes[k].odds. The
        # caller sets the draws, at random to sample or by script to list every outcome.
        ("draw", np.float64),
        ("odds", np.float64),
    ],
    align=True,
)


class Rules(NamedTuple):
    cutoff: int
    p_swap: float
    ages_add: bool


@helper
def empty(nodes: np.ndarray) -> None:
    for i in range(len(nodes)):
        nodes[i].right = nodes[i].left = NONE


@helper
def connect(nodes: np.ndarray, left: int, right: int, age: int) -> None:
    nodes[left].right = right
    nodes[left].age = age
    nodes[right].left = left


@helper
def discard(nodes: np.ndarray, left: int) -> None:
    nodes[nodes[left].right].left = NONE
    nodes[left].right = NONE


@helper
def is_delivered(nodes: np.ndarray) -> bool:
    return nodes[0].right == len(nodes) - 1


@helper
def is_ready(nodes: np.ndarray, i: int) -> bool:
    return (nodes[i].left != NONE) & (nodes[i].right != NONE)


@helper
def _right_or_next(nodes: np.ndarray, i: int) -> np.uint64:
    """A valid node whether or not there is a link: branches on links mispredict half the time."""
    return np.uint64(max(nodes[i].right, i + 1))


@helper
def joined_age(rules: Rules, first: int, second: int) -> int:
    return first + second if rules.ages_add else max(first, second)


@helper
def shortest_join(nodes: np.ndarray) -> int:
    """Among the nodes marked to swap."""
    best, best_span = NONE, len(nodes)
    for i in range(1, len(nodes) - 1):
        if nodes[i].swap and is_ready(nodes, i) and nodes[i].right - nodes[i].left < best_span:
            best, best_span = i, nodes[i].right - nodes[i].left
    return best


@helper
def _settle_run(
    nodes: np.ndarray, rules: Rules, run: tuple[int, int, int], odds: float, used: int
) -> int:
    """Make a run, whose links are already gone, into one link if it is young and lucky."""
    left, right, age = run
    if age > rules.cutoff:
        return used
    nodes[used].odds = odds
    if nodes[used].draw < odds:
        connect(nodes, left, right, age)
    return used + 1


@helper
def _swap_in_turn(nodes: np.ndarray, rules: Rules) -> int:
    used = 0
    while True:
        i = shortest_join(nodes)
        if i == NONE:
            return used
        left, right = np.int64(nodes[i].left), np.int64(nodes[i].right)
        age = joined_age(rules, nodes[left].age, nodes[i].age)
        discard(nodes, left)
        discard(nodes, i)
        used = _settle_run(nodes, rules, (left, right, np.int64(age)), rules.p_swap, used)


@helper
def _swap_at_once(nodes: np.ndarray, rules: Rules) -> int:
    used = 0
    for left in range(len(nodes) - 1):
        right = np.int64(nodes[left].right)
        if right == NONE or not (nodes[left].swap or nodes[right].swap):
            continue
        age, odds = np.int64(nodes[left].age), 1.0
        discard(nodes, left)
        while nodes[right].swap and nodes[right].right != NONE:
            age, odds = joined_age(rules, age, nodes[right].age), odds * rules.p_swap
            following = nodes[right].right
            discard(nodes, right)
            right = following
        if not (nodes[left].swap or nodes[right].swap):
            used = _settle_run(nodes, rules, (left, right, age), odds, used)
    return used


@helper
def do_swaps(nodes: np.ndarray, rules: Rules, sequential: bool) -> int:
    """Carry out the marked swaps. Returns how many draws they used."""
    return _swap_in_turn(nodes, rules) if sequential else _swap_at_once(nodes, rules)


@helper
def sample_swaps(
    nodes: np.ndarray, rules: Rules, sequential: bool, rng: np.random.Generator
) -> None:
    swaps = 0
    for i in range(len(nodes)):
        swaps += nodes[i].swap
    if swaps:
        for k in range(swaps):
            nodes[k].draw = rng.random()
        do_swaps(nodes, rules, sequential)


@helper
def needs_time(nodes: np.ndarray) -> bool:
    """After an action's swaps: whether a time step follows."""
    requested = False
    for i in range(len(nodes)):
        requested |= nodes[i].request
    return requested and not is_delivered(nodes)


@helper
def pass_time(nodes: np.ndarray, rules: Rules) -> None:
    """Age the links, and lose those past the cutoff or in a requesting segment's memories."""
    for i in range(len(nodes) - 1):
        node, right = nodes[i], _right_or_next(nodes, i)
        has_link, far = node.right != NONE, nodes[right]
        node.age += has_link
        is_needed = node.request | nodes[right - np.uint64(1)].request
        is_lost = has_link & ((node.age > rules.cutoff) | is_needed)
        far.left |= -np.int32(is_lost)
        node.right |= -np.int32(is_lost)


@helper
def sample_links(nodes: np.ndarray, rng: np.random.Generator) -> None:
    for i in range(len(nodes) - 1):
        if nodes[i].request and rng.random() < nodes[i].p_link:
            connect(nodes, i, i + 1, 0)


@helper
def steps_until_spent(nodes: np.ndarray, rules: Rules, left: int) -> int:
    """How long a baseline still keeps the link that starts at `left`."""
    node = nodes[left]
    return (node.link_cutoff if node.right == left + 1 else rules.cutoff) - node.age


@helper
def mark_swap_asap(nodes: np.ndarray, rules: Rules, dynamic: bool, paper: bool) -> bool:
    """Mark a baseline's action. Returns whether its swaps are sequential."""
    any_ready = False
    for i in range(len(nodes)):
        nodes[i].swap = is_ready(nodes, i)
        any_ready |= nodes[i].swap
    may_request = paper or not any_ready
    for i in range(len(nodes)):
        nodes[i].request = may_request and i < len(nodes) - 1
    if may_request:
        for i in range(len(nodes) - 1):
            right = _right_or_next(nodes, i)
            is_kept = nodes[i].swap | nodes[right].swap | (steps_until_spent(nodes, rules, i) > 0)
            is_free = not ((nodes[i].right != NONE) & is_kept)
            nodes[i].request &= is_free
            nodes[right - np.uint64(1)].request &= is_free
    elif dynamic:
        chosen = shortest_join(nodes)
        for i in range(len(nodes)):
            nodes[i].swap = i == chosen
    return dynamic and paper
