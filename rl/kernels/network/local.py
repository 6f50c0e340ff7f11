"""A local policy on the protocol's simulator. The twin of `rl.network.local.plain`.

The events are those of a flat protocol with one lane. In place of its swaps and cutoffs, the
repeaters *review* what they observe, and each whose observation has changed acts by its table. A
review follows an instant's arrivals, and each wave of signals with no delay. A held qubit's alarm
rings at its next news or bin, so waiting costs no events.
"""

from typing import NamedTuple

import numpy as np

from qrepeater.rl.kernels.jit import helper, kernel

from .arrays import CUTOFFS, ITEM, KIND, NEWS, NOTICES, TIMER, UNDELAYED_NOTICES, Arrays
from .critic import Trace, is_full, note_decision
from .event_queue import LONGEST_WAIT, NEVER
from .known import hear_news, known_link, next_news, set_alarm_of, time_after
from .line import FULL, LATE, LEFT, NONE, PAUSED, RIGHT, STUCK, Line, uniform
from .protocol import alarm_is_next, discard, start_empty, swap, take_event

WAIT, SWAP, DISCARD = 0, 1, 2  # DISCARD is for a repeater's left side, and the next for its right

AGENT = np.dtype(
    [
        ("first_row", np.int64),
        ("width", np.int64),  # the observations of its right side
        ("sides", np.int64, 2),  # what it observes of its LEFT and RIGHT qubit, while it holds them
        ("row", np.int64),  # on which it last decided
    ]
)


class Table(NamedTuple):
    """Its rows are those of `rl.network.local.observations`."""

    agents: np.ndarray  # [node]
    edges: np.ndarray  # [length - 1, bin] the age in ticks at which the bin ends
    chances: np.ndarray  # [row, action]


@helper
def _observe(line: Line, own: Arrays, table: Table, number: int) -> None:
    """Look at a held qubit's known link, and set its alarm for the next change."""
    qubit = own.qubits[number]
    length, age, rate = known_link(line, own, number)
    age_bin = 0
    while age >= table.edges[length - 1, age_bin]:
        age_bin += 1
    observed = 1 + (length - 1) * table.edges.shape[1] + age_bin
    table.agents[qubit.segment + qubit.side].sides[qubit.side] = observed
    time, tag = time_after(line, (table.edges[length - 1, age_bin] - age) / rate), NOTICES + TIMER
    news, is_delayed = next_news(line, own, number), own.parts[qubit.part].delay > 0
    if news < time + is_delayed:
        time, tag = news, (NOTICES if is_delayed else UNDELAYED_NOTICES) + NEWS
    set_alarm_of(line, own, qubit, time, tag + number)


@helper
def _row(own: Arrays, agent: np.record, node: int) -> int:
    left = agent.sides[RIGHT] if own.queues[2 * node + RIGHT].latest != NONE else 0
    right = agent.sides[LEFT] if own.queues[2 * node + LEFT].latest != NONE else 0
    return agent.first_row + left * agent.width + right


@helper
def _choose(line: Line, table: Table, node: int, row: int) -> int:
    draw = uniform(line.streams, line.run[0].total_lanes + len(line.stations) + node)
    action = WAIT
    for option in range(4):
        if table.chances[row, option] and draw > 0:
            action, draw = option, draw - table.chances[row, option]
    return action


@helper
def _decide(line: Line, own: Arrays, table: Table, trace: Trace, node: int, row: int) -> None:
    action = _choose(line, table, node, row)
    if len(trace.decisions):
        note_decision(line, own, trace, node, row, action, action == SWAP)
    from_left, from_right = own.queues[2 * node + RIGHT].latest, own.queues[2 * node + LEFT].latest
    if action == SWAP:
        outer = own.qubits[from_left].far, own.qubits[from_right].far
        swap(line, own, node)
        for number in outer:
            if own.qubits[number].queue != NONE:  # Its news is now on the way.
                _observe(line, own, table, np.int64(number))
    elif action != WAIT:
        discard(line, own, np.int64(from_left if action == DISCARD else from_right))


@helper
def _review(line: Line, own: Arrays, table: Table, trace: Trace) -> None:
    for k in range(line.run[0].due):
        queue = own.queues[own.due[k]]
        queue.is_due = False
        _observe(line, own, table, np.int64(queue.latest))
    line.run[0].due = 0
    for node in range(1, len(line.stations) - 1):
        agent = table.agents[node]
        while _row(own, agent, node) != agent.row:
            row = agent.row = _row(own, agent, node)
            if row != agent.first_row:
                _decide(line, own, table, trace, node, row)


@helper
def _next(line: Line, own: Arrays) -> tuple[int, int, bool]:
    """The next event's time and tag, and whether it is an alarm."""
    if alarm_is_next(line, own):
        return own.alarms[1].time, own.alarms[1].tag, True
    first = line.event_queue[1]
    return first.time if line.run[0].scheduled else NEVER, first.tag, False


@kernel
def run_local(
    line: Line, own: Arrays, table: Table, trace: Trace, rows: np.ndarray, last_event: int
) -> int:
    """As `run_protocol`. A trace that is not empty takes the decisions, and pauses it when full."""
    run = line.run[0]
    while run.delivered < len(rows) and run.events < last_event and not is_full(line, trace):
        if run.must_start:
            start_empty(line, own)
            for node in range(len(table.agents)):
                table.agents[node].row = NONE
        time, tag, rings = _next(line, own)
        if time == NEVER:
            return STUCK
        if own.pool[0].live + 2 > len(own.qubits):
            return FULL
        if run.now >= LONGEST_WAIT:
            return LATE
        run.events += 1
        if rings:
            run.now = time
            if tag & KIND == NEWS:
                hear_news(line, own, tag & ITEM)
            _observe(line, own, table, tag & ITEM)
        else:
            take_event(line, own, rows)
        time, next_tag, _ = _next(line, own)
        if not run.must_start and (time > run.now or tag < CUTOFFS <= next_tag):
            _review(line, own, table, trace)
    return PAUSED
