"""Sampling episodes of a flat chain or a nested plan.

A plan is a tree of *units*, each a small chain with a policy, listed parents first. A flat chain
is a single unit.
"""

from typing import NamedTuple

import numpy as np

from .bins import binned_position, steps_left_in_bin
from .codes import Index, mark_action, state_position
from .jit import helper, kernel
from .rules import (
    NONE,
    Rules,
    connect,
    empty,
    is_delivered,
    mark_swap_asap,
    needs_time,
    pass_time,
    sample_swaps,
    steps_until_spent,
)

BASELINE, TABLE, MIXTURE, BINNED = range(4)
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
        ("cutoff", np.int64),
        ("kind", np.int64),
        ("first_shape", np.int64),  # a table's part of the index
        ("last_shape", np.int64),
        ("first_bound", np.int64),  # a binned table's part of the bounds
        ("last_bound", np.int64),
        ("dynamic", np.bool_),
        ("paper", np.bool_),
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
    rules: Rules
    tables: Index  # of them all; it points into `codes`, or for a mixture into `starts`
    codes: np.ndarray
    starts: np.ndarray
    weights: np.ndarray
    bounds: np.ndarray  # of the binned tables' bins
    halt: np.ndarray  # one flag, which another thread may set


@helper
def _mark_table(
    arrays: PlanArrays, unit: np.record, nodes: np.ndarray, rules: Rules, rng: np.random.Generator
) -> bool:
    first, last = unit.first_shape, unit.last_shape
    index = Index(arrays.tables.shapes[first:last], arrays.tables.offsets[first:last])
    if unit.kind == BINNED:
        place = binned_position(nodes, arrays.bounds[unit.first_bound : unit.last_bound], index)
    else:
        place = state_position(nodes, rules, index)
    if unit.kind == MIXTURE:
        place, final, draw = arrays.starts[place], arrays.starts[place + 1] - 1, rng.random()
        while place < final and draw >= arrays.weights[place]:
            draw -= arrays.weights[place]
            place += 1
    return mark_action(nodes, np.int64(arrays.codes[place]))


@helper
def _rules_of(arrays: PlanArrays, unit: np.record) -> Rules:
    return Rules(unit.cutoff, arrays.rules.p_swap, arrays.rules.ages_add)


@helper
def _act(arrays: PlanArrays, unit: np.record, rng: np.random.Generator) -> bool:
    """Act until the unit delivers or needs time. Returns False if it does neither."""
    nodes, rules = arrays.nodes[unit.first : unit.last], _rules_of(arrays, unit)
    for _ in range(_MOST_TIMELESS_ACTIONS):
        if is_delivered(nodes):
            return True
        if unit.kind == BASELINE:
            sequential = mark_swap_asap(nodes, rules, unit.dynamic, unit.paper)
        else:
            sequential = _mark_table(arrays, unit, nodes, rules, rng)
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
            if not _act(arrays, unit, rng):
                return NONE
        pass_time(nodes, _rules_of(arrays, unit))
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
        if not _act(arrays, unit, rng):
            return False
        if is_delivered(arrays.nodes[unit.first : unit.last]):
            for stopped in range(number, unit.after):
                arrays.units[stopped].running = False
            parent, age = arrays.units[unit.parent], arrays.nodes[unit.first].age
            if number and age <= parent.cutoff:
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
        nodes = arrays.nodes[unit.first : unit.last]
        for i in range(len(nodes) - 1):
            has_link = nodes[i].right != NONE
            if nodes[i].swap or unit.kind == MIXTURE or (has_link and unit.kind == TABLE):
                return 0.0
            if has_link and unit.kind == BINNED:
                if nodes[i].request or nodes[nodes[i].right - 1].request:
                    return 0.0
                bounds = arrays.bounds[unit.first_bound : unit.last_bound]
                idle = min(idle, steps_left_in_bin(bounds, nodes[i].age))
            elif has_link:
                idle = min(idle, steps_until_spent(nodes, _rules_of(arrays, unit), i) - 1)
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
