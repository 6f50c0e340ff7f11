"""Discrete-event simulation of a local protocol. The twin of `rl.network.plain_protocol`.

The loop takes the next event: a herald, a link's arrival at its group, a cutoff, or a signal that a
qubit is gone. Once an instant's arrivals are in, nodes swap and distil (purify) their newest links.
A swap multiplies the three correlations of two links. A round of DEJMPS on correlations (x, y, z)
succeeds with probability (1 + y₁y₂)/2, and leaves (x₁x₂ + z₁z₂, x₁z₂ + z₁x₂, y₁ + y₂)/(1 + y₁y₂).

Queue 2 * node + side holds the offered qubits at a node that are that side of their links. The
queues after those hold, by their left qubits, the links of each part and round that wait to distil.
"""

import math
from typing import NamedTuple

import numpy as np

from qrepeater.rl.kernels.jit import helper, kernel

from .event_queue import LONGEST_WAIT, schedule, take_next
from .line import (
    FULL,
    LATE,
    LEFT,
    NONE,
    PAUSED,
    RIGHT,
    STUCK,
    Line,
    add_noise,
    delay,
    fill,
    free,
    hand_over,
    start,
    take_from_bunch,
    try_swap,
    uniform,
)
from .queues import enter, forget, leave, new_qubit

# An event's tag is, from its highest bits down: phase, part, left lane, right lane, kind, item.
NOTICES, ARRIVALS, CUTOFFS, UNDELAYED_NOTICES = (phase << 61 for phase in range(4))
PER_PART, PER_RANK, LANE_BITS = 1 << 50, 1 << 30, 10
HERALD, ARRIVAL, FAILED_DISTILLATION, TIMER, NOTICE = (kind << 27 for kind in range(5))
_KIND, _ITEM = 7 << 27, (1 << 27) - 1

PART = np.dtype(
    [(name, np.int64) for name in ("left", "right", "group", "rounds", "first_queue", "delay")]
)


class Arrays(NamedTuple):
    parts: np.ndarray
    queues: np.ndarray
    qubits: np.ndarray
    pool: np.ndarray  # one POOL
    due: np.ndarray  # the queues that have grown since the nodes last acted
    distill_error: tuple[float, float, float]
    twirls: bool  # BBPSSW


@helper
def _start(line: Line, own: Arrays) -> None:
    own.pool[0].used, own.pool[0].live, own.pool[0].spare = 0, 0, NONE
    for place in range(len(own.queues)):
        queue = own.queues[place]
        queue.earliest = queue.latest = NONE
        queue.has_timer = queue.is_due = False
    start(line)


@helper
def _herald(line: Line, own: Arrays, number: int, lane: int) -> int:
    """Make the link's two qubits, and return the left one."""
    now, segment = line.run[0].now, line.segments[number]
    ends = new_qubit(own.qubits, own.pool[0]), new_qubit(own.qubits, own.pool[0])
    for side in range(2):
        qubit = own.qubits[ends[side]]
        qubit.far, qubit.queue, qubit.notice_to = ends[1 - side], NONE, NONE
        qubit.segment, qubit.lane, qubit.side = number, lane, side
        qubit.emitted, qubit.since = now - segment.period, now - segment.noise_lead
    left = own.qubits[ends[LEFT]]
    left.rounds = 0
    for axis in range(3):
        left.factors[axis], left.exponents[axis] = segment.fresh[axis], 0.0
    fill(line, number, lane)
    return ends[LEFT]


@helper
def _free(line: Line, qubit: np.record) -> None:
    free(line, np.int64(qubit.segment), np.int64(qubit.lane), np.int64(qubit.side))


@helper
def _drop(line: Line, own: Arrays, left: int) -> None:
    """Free both ends of a link that waits nowhere."""
    for number in (np.int64(own.qubits[left].far), left):
        _free(line, own.qubits[number])
        forget(own.qubits, own.pool[0], number)


@helper
def _add_noise(line: Line, left: np.record, qubit: np.record) -> None:
    add_noise(line, left.exponents, 2 * qubit.segment + qubit.side, qubit.since)


@helper
def _rank(left: np.record, right: np.record) -> int:
    return left.lane << LANE_BITS | right.lane


@helper
def _expect(line: Line, own: Arrays, time: int, kind: int, left: int) -> None:
    qubit = own.qubits[left]
    order = qubit.part * PER_PART + _rank(qubit, own.qubits[qubit.far]) * PER_RANK
    schedule(line.event_queue, line.run[0], time, ARRIVALS + order + kind + left)


@helper
def _wait(line: Line, own: Arrays, place: int, number: int) -> None:
    run, queue = line.run[0], own.queues[place]
    enter(own.qubits, own.queues, place, number)
    if not queue.is_due:
        queue.is_due, own.due[run.due] = True, place
        run.due += 1


@helper
def _set_timer(line: Line, own: Arrays, place: int) -> None:
    queue = own.queues[place]
    if queue.cutoff != NONE and queue.earliest != NONE and not queue.has_timer:
        queue.has_timer = True
        time = own.qubits[queue.earliest].arrived + queue.cutoff
        schedule(line.event_queue, line.run[0], time, CUTOFFS + TIMER + place)


@helper
def _arrive(line: Line, own: Arrays, rows: np.ndarray, number: int, part_number: int) -> None:
    left, part = own.qubits[number], own.parts[part_number]
    right = own.qubits[left.far]
    left.arrived = right.arrived = left.heard = line.run[0].now
    left.rank = right.rank = _rank(left, right)
    left.part = right.part = part_number
    if left.rounds < part.rounds:
        _wait(line, own, part.first_queue + left.rounds, number)
    elif part.group == NONE:
        _add_noise(line, left, left)
        _add_noise(line, left, right)
        hand_over(line, rows, left.factors, left.exponents)
        _drop(line, own, number)
    else:
        if part.left != own.parts[part.group].left:
            _wait(line, own, 2 * part.left + LEFT, number)
        if part.right != own.parts[part.group].right:
            _wait(line, own, 2 * part.right + RIGHT, np.int64(left.far))


@helper
def _correlations(line: Line, own: Arrays, left: np.record) -> tuple[float, float, float]:
    """Of a link as it enters a distillation's gates."""
    _add_noise(line, left, left)
    _add_noise(line, left, own.qubits[left.far])
    x = left.factors[0] * math.exp(-left.exponents[0])
    y = left.factors[1] * math.exp(-left.exponents[1])
    z = left.factors[2] * math.exp(-left.exponents[2])
    return _twirled(x, y, z) if own.twirls else (x, y, z)


@helper
def _twirled(x: float, y: float, z: float) -> tuple[float, float, float]:
    mean = (x + y + z) / 3
    return mean, mean, mean


@helper
def _distill(line: Line, own: Arrays, place: int) -> None:
    run, number = line.run[0], np.int64(own.queues[place].latest)
    kept = own.qubits[number]
    other = np.int64(kept.earlier)
    leave(own.qubits, own.queues, number)
    leave(own.qubits, own.queues, other)
    x1, y1, z1 = _correlations(line, own, kept)
    x2, y2, z2 = _correlations(line, own, own.qubits[other])
    _drop(line, own, other)
    twice_chance = 1 + y1 * y2
    agreeing = (x1 * x2 + z1 * z2, x1 * z2 + z1 * x2, y1 + y2)
    if own.twirls:
        agreeing = _twirled(agreeing[0], agreeing[1], agreeing[2])
    for axis in range(3):
        kept.factors[axis] = agreeing[axis] / twice_chance * own.distill_error[axis]
        kept.exponents[axis] = 0.0
    kept.rounds += 1
    kept.since = own.qubits[kept.far].since = run.now
    succeeded = (
        uniform(line.streams, run.total_lanes + place - len(line.stations)) <= twice_chance / 2
    )
    kind = ARRIVAL if succeeded else FAILED_DISTILLATION
    _expect(line, own, run.now + own.parts[kept.part].delay, kind, number)


@helper
def _send_notice(line: Line, own: Arrays, number: int, origin: int) -> None:
    """Send a gone qubit's notice straight to the far end of its stretch, as that is now."""
    run, far = line.run[0], own.qubits[own.qubits[number].far]
    target = far.segment + far.side
    own.qubits[number].notice_to = target
    phase = NOTICES if own.parts[far.part].delay else UNDELAYED_NOTICES
    schedule(line.event_queue, run, run.now + delay(line, origin, target), phase + NOTICE + number)


@helper
def _take_notice(line: Line, own: Arrays, number: int) -> None:
    gone = own.qubits[number]
    if gone.far != NONE:
        far = own.qubits[gone.far]
        if far.segment + far.side != gone.notice_to:  # a swap has made the stretch longer
            _send_notice(line, own, number, np.int64(gone.notice_to))
            return
        if far.notice_to == NONE:
            leave(own.qubits, own.queues, np.int64(gone.far))
            _free(line, far)
            forget(own.qubits, own.pool[0], np.int64(gone.far))
        else:  # It is gone too, and its own notice will find nothing.
            far.far = NONE
    forget(own.qubits, own.pool[0], number)


@helper
def _swap(line: Line, own: Arrays, node: int) -> None:
    numbers = np.int64(own.queues[2 * node + RIGHT].latest), np.int64(own.queues[2 * node].latest)
    first, second = own.qubits[numbers[0]], own.qubits[numbers[1]]
    succeeded = try_swap(line, node, first.emitted, second.emitted)
    for number in numbers:
        leave(own.qubits, own.queues, number)
        _free(line, own.qubits[number])
        if not succeeded:
            _send_notice(line, own, number, node)
    if not succeeded:
        return
    left, right = own.qubits[first.far], own.qubits[second.far]
    left.far, right.far = second.far, first.far
    group_number = own.parts[first.part].group
    group, error = own.parts[group_number], line.stations[node].swap_error
    reach = max(delay(line, node, group.left), delay(line, node, group.right))
    left.heard = max(left.heard, second.heard, line.run[0].now + reach)
    for axis in range(3):
        left.factors[axis] *= second.factors[axis] * error[axis]
        left.exponents[axis] += second.exponents[axis]
    for number in numbers:
        _add_noise(line, left, own.qubits[number])
        forget(own.qubits, own.pool[0], number)
    if left.segment == group.left and right.segment + 1 == group.right:
        left.part, left.rounds = group_number, 0
        _expect(line, own, left.heard, ARRIVAL, np.int64(right.far))


@helper
def _act(line: Line, own: Arrays) -> None:
    for k in range(line.run[0].due):
        place = own.due[k]
        queue = own.queues[place]
        queue.is_due = False
        if place < 2 * len(line.stations):
            while queue.latest != NONE and own.queues[place ^ 1].latest != NONE:
                _swap(line, own, place >> 1)
        else:
            while queue.latest != queue.earliest:
                _distill(line, own, place)
        _set_timer(line, own, place)
    line.run[0].due = 0


@helper
def _time_out(line: Line, own: Arrays, place: int) -> None:
    queue = own.queues[place]
    while queue.earliest != NONE:
        number = np.int64(queue.earliest)
        if line.run[0].now - own.qubits[number].arrived < queue.cutoff:
            break
        leave(own.qubits, own.queues, number)
        if place < 2 * len(line.stations):
            _free(line, own.qubits[number])
            _send_notice(line, own, number, place >> 1)
        else:
            _drop(line, own, number)
    queue.has_timer = False
    _set_timer(line, own, place)


@kernel
def run_protocol(line: Line, own: Arrays, rows: np.ndarray, last_event: int) -> int:
    """Run until `rows` is filled or `last_event` is counted, unless something else stops it."""
    run, first = line.run[0], line.event_queue[1]
    while run.delivered < len(rows) and run.events < last_event:
        if run.must_start:
            _start(line, own)
        if run.due and (not run.scheduled or first.time > run.now or first.tag >= CUTOFFS):
            _act(line, own)
        if not run.scheduled:
            return STUCK
        if own.pool[0].live + 2 > len(own.qubits):
            return FULL
        if run.now >= LONGEST_WAIT:
            return LATE
        run.now, tag = first.time, first.tag
        run.events += 1
        kind, item, part = tag & _KIND, tag & _ITEM, (tag - ARRIVALS) // PER_PART
        lane, is_bunch = tag // PER_RANK % (1 << LANE_BITS), kind == HERALD and item > 0
        if is_bunch:
            lane += take_from_bunch(line, item)
        if not (is_bunch and line.bunches[item]):
            take_next(line.event_queue, run)
        if kind <= ARRIVAL:
            if kind == HERALD:
                item = _herald(line, own, own.parts[part].left, lane)
            _arrive(line, own, rows, item, part)
        elif kind == NOTICE:
            _take_notice(line, own, item)
        elif kind == TIMER:
            _time_out(line, own, item)
        else:
            _drop(line, own, item)
    return PAUSED
