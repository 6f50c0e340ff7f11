"""Monte Carlo sampling of whole episodes of the step model, for a flat chain or a nested plan.

A plan is a tree of *units*, each a small chain with a policy, listed parents first. A flat chain
is a single unit. A unit runs while its parent requests its segment, and its end-to-end link becomes
the parent's link there.

The failures before a segment's next link are geometric, and are drawn in one go. Steps in which no
link comes and no policy can notice the ageing are then skipped, which changes no distribution.
"""

from typing import NamedTuple

import numpy as np

from .jit import helper, kernel
from .policies import MIXTURE, Packed, mark_decision, row_of, rules_of, steps_unnoticed
from .rules import NONE, connect, empty, is_delivered, needs_time, pass_time, sample_swaps

DONE, HALTED, OVERLONG, STUCK = range(4)
_MOST_TIMELESS_ACTIONS = 1_000_000
_FOREVER = 1e300

UNIT = np.dtype(
    [
        ("first", np.int64),  # its nodes are first:last
        ("last", np.int64),
        ("after", np.int64),  # the first unit that is not its descendant
        ("parent", np.int64),
        ("segment", np.int64),  # which of the parent's segments it serves
        ("running", np.bool_),
    ],
    align=True,
)


class PlanArrays(NamedTuple):
    units: np.ndarray
    nodes: np.ndarray
    # Counting down a segment's failures, drawn in one go, lets idle steps be skipped.
    failures: np.ndarray  # [node] how many more requests will fail
    failure_scales: np.ndarray  # [node] -1 / log(1 - p_link)
    packed: Packed  # with a policy for each unit
    halt: np.ndarray  # one flag, which another thread may set


@helper
def _act(arrays: PlanArrays, number: int, rng: np.random.Generator) -> bool:
    """Act until the unit delivers or needs time. Returns False if it does neither."""
    unit, packed, policy = arrays.units[number], arrays.packed, arrays.packed.policies[number]
    nodes, rules = arrays.nodes[unit.first : unit.last], rules_of(packed, policy)
    for _ in range(_MOST_TIMELESS_ACTIONS):
        if is_delivered(nodes):
            return True
        draw = rng.random() if policy.kind == MIXTURE else 0.0
        sequential = mark_decision(packed, policy, nodes, row_of(packed, policy, nodes), draw)
        sample_swaps(nodes, rules, sequential, rng)
        if needs_time(nodes):
            return True
    return False


@helper
def _is_wanted(arrays: PlanArrays, unit: np.record) -> bool:
    """Whether the parent's held action requests this unit's segment."""
    parent = arrays.units[unit.parent]
    return parent.running and arrays.nodes[parent.first + unit.segment].request


@helper
def _draw_failures(arrays: PlanArrays, node: int, rng: np.random.Generator) -> None:
    arrays.failures[node] = np.floor(rng.standard_exponential() * arrays.failure_scales[node])


@helper
def _advance(arrays: PlanArrays, rng: np.random.Generator) -> int:
    """One time step in every running unit. Returns the number of fresh links, or NONE if stuck."""
    fresh = 0
    for number in range(len(arrays.units)):
        unit = arrays.units[number]
        nodes = arrays.nodes[unit.first : unit.last]
        if not unit.running:
            if number and not _is_wanted(arrays, unit):
                continue
            unit.running = True
            empty(nodes)
            if not _act(arrays, number, rng):
                return NONE
        pass_time(nodes, rules_of(arrays.packed, arrays.packed.policies[number]))
        if unit.after == number + 1:
            for i in range(len(nodes) - 1):
                arrays.failures[unit.first + i] -= nodes[i].request
                if arrays.failures[unit.first + i] < 0:
                    connect(nodes, i, i + 1, 0)
                    _draw_failures(arrays, unit.first + i, rng)
                    fresh += 1
    return fresh


@helper
def _settle(arrays: PlanArrays, rng: np.random.Generator) -> bool:
    """Let the running units act, lowest first, and hand their links up. False if one is stuck."""
    for number in range(len(arrays.units) - 1, -1, -1):
        unit = arrays.units[number]
        if not unit.running:
            continue
        if not _act(arrays, number, rng):
            return False
        if is_delivered(arrays.nodes[unit.first : unit.last]):
            for stopped in range(number, unit.after):
                arrays.units[stopped].running = False
            parent, age = arrays.units[unit.parent], arrays.nodes[unit.first].age
            if number and age <= arrays.packed.policies[unit.parent].cutoff:
                connect(
                    arrays.nodes[parent.first : parent.last], unit.segment, unit.segment + 1, age
                )
    return True


@helper
def _idle_steps(arrays: PlanArrays) -> float:
    """How many of the coming steps make no link and leave every unit's action as it is."""
    idle = _FOREVER
    for number in range(len(arrays.units)):
        unit = arrays.units[number]
        if not unit.running:
            if number == 0 or _is_wanted(arrays, unit):
                return 0.0
            continue
        nodes, policy = arrays.nodes[unit.first : unit.last], arrays.packed.policies[number]
        for i in range(len(nodes) - 1):
            if nodes[i].swap or policy.kind == MIXTURE:
                return 0.0
            if nodes[i].right != NONE:
                is_replaced = nodes[i].request or nodes[nodes[i].right - 1].request
                steps = 0 if is_replaced else steps_unnoticed(arrays.packed, policy, nodes, i)
                if steps == 0:
                    return 0.0
                idle = min(idle, steps)
            if nodes[i].request and unit.after == number + 1:
                idle = min(idle, arrays.failures[unit.first + i])
    return max(idle, 0.0)


@helper
def _skip(arrays: PlanArrays, steps: float) -> None:
    for number in range(len(arrays.units)):
        unit = arrays.units[number]
        for i in range(unit.first, unit.last - 1 if unit.running else unit.first):
            if arrays.nodes[i].right != NONE:
                arrays.nodes[i].age += int(steps)
            if arrays.nodes[i].request and unit.after == number + 1:
                arrays.failures[i] -= steps


@kernel
def run_episodes(
    arrays: PlanArrays,
    limits: tuple[int, int],
    times: np.ndarray,
    ages: np.ndarray,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Fill `times` and `ages`, within limits on the busy steps of one episode and of all.

    Returns how it ended, and how many episodes are complete.
    """
    for node in range(len(arrays.nodes)):
        _draw_failures(arrays, node, rng)
    work = 0
    for episode in range(len(times)):
        time, last_allowed = 0.0, min(work + limits[0], limits[1])
        while time == 0 or arrays.units[0].running:
            if arrays.halt[0] or work == last_allowed:
                return (HALTED if arrays.halt[0] else OVERLONG), episode
            fresh = _advance(arrays, rng)
            if fresh == NONE or not _settle(arrays, rng):
                return STUCK, episode
            idle = 0.0 if fresh else _idle_steps(arrays)
            if idle:
                _skip(arrays, idle)
            time += 1 + idle
            work += 1
        times[episode], ages[episode] = time, arrays.nodes[0].age
    return DONE, len(times)
