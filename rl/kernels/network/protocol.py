"""Discrete-event simulation of a local protocol. The twin of `rl.network.plain_protocol`.

The loop takes the next event: a herald, a link's arrival at its group, a cutoff, the end of a gate,
or a signal that a qubit is gone. Once an instant's arrivals are in, nodes swap and distil (purify)
their newest links. A swap multiplies the three correlations of two links. A gate's outcome is
settled when it starts, and its duration only delays its signals and the freeing of its memories.
"""

import numpy as np

from qrepeater.rl.kernels.jit import helper, kernel

from .arrays import (
    ARRIVAL,
    ARRIVALS,
    CUTOFFS,
    FAILED_DISTILLATION,
    GATE_END,
    HERALD,
    ITEM,
    KIND,
    LANE_BITS,
    NEWS,
    NOTICE,
    NOTICES,
    PER_PART,
    PER_RANK,
    TIMER,
    UNDELAYED_NOTICES,
    Arrays,
)
from .distillation import add_noise_of, run_gates
from .event_queue import LONGEST_WAIT, NEVER, is_before, schedule, take_next
from .known import (
    forget_swapped,
    hear_news,
    is_too_old,
    note_offer,
    note_swap,
    set_alarm_of,
    watch_age,
)
from .line import (
    FULL,
    LATE,
    LEFT,
    NONE,
    PAUSED,
    RIGHT,
    STUCK,
    Line,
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

# As NumPy's integers, since Numba compiles a helper anew for each literal that it is given.
_AT_ONCE, _NEVER, _NO_TAG = np.int64(0), np.int64(NEVER), np.int64(0)


@helper
def start_empty(line: Line, own: Arrays) -> None:
    own.pool[0].used, own.pool[0].live, own.pool[0].spare = 0, 0, NONE
    for place in range(len(own.queues)):
        queue = own.queues[place]
        queue.earliest = queue.latest = NONE
        queue.has_timer = queue.is_due = False
    for place in range(len(own.alarms)):
        own.alarms[place].time, own.alarms[place].tag = NEVER, _NO_TAG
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
def _free(line: Line, qubit: np.record, after: int) -> None:
    """Free a qubit's memory, after a gate of that duration."""
    segment, lane, side = np.int64(qubit.segment), np.int64(qubit.lane), np.int64(qubit.side)
    if after:
        memory, run = (segment << LANE_BITS | lane) << 1 | side, line.run[0]
        schedule(line.event_queue, run, run.now + after, NOTICES + GATE_END + memory)
    else:
        free(line, segment, lane, side)


@helper
def _withdraw(line: Line, own: Arrays, number: int, after: int) -> None:
    """A qubit waits no longer."""
    leave(own.qubits, own.queues, number)
    if own.sends_news:
        set_alarm_of(line, own, own.qubits[number], _NEVER, _NO_TAG)
    _free(line, own.qubits[number], after)


@helper
def _drop(line: Line, own: Arrays, left: int, after: int) -> None:
    """Free both ends of a link that waits nowhere."""
    for number in (np.int64(own.qubits[left].far), left):
        _free(line, own.qubits[number], after)
        forget(own.qubits, own.pool[0], number)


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
        add_noise_of(line, left, left)
        add_noise_of(line, left, right)
        hand_over(line, rows, left.factors, left.exponents)
        _drop(line, own, number, _AT_ONCE)
    else:
        if own.sends_news:
            is_swapped = part.right - part.left > 1 and not part.rounds
            note_offer(own, number, np.int64(left.far), is_swapped)
        if part.left != own.parts[part.group].left:
            _wait(line, own, 2 * part.left + LEFT, number)
        if part.right != own.parts[part.group].right:
            _wait(line, own, 2 * part.right + RIGHT, np.int64(left.far))


@helper
def _distill(line: Line, own: Arrays, place: int) -> None:
    run, number = line.run[0], np.int64(own.queues[place].latest)
    kept = own.qubits[number]
    other = np.int64(kept.earlier)
    leave(own.qubits, own.queues, number)
    leave(own.qubits, own.queues, other)
    chance = run_gates(line, own, kept, own.qubits[other])
    _drop(line, own, other, own.distill_time)
    succeeded = uniform(line.streams, run.total_lanes + place - len(line.stations)) <= chance
    kind = ARRIVAL if succeeded else FAILED_DISTILLATION
    _expect(line, own, run.now + own.distill_time + own.parts[kept.part].delay, kind, number)


@helper
def _send_notice(line: Line, own: Arrays, number: int, origin: int, after: int) -> None:
    """Send a gone qubit's notice straight to the far end of its stretch, as that is now."""
    run, far = line.run[0], own.qubits[own.qubits[number].far]
    target = far.segment + far.side
    own.qubits[number].notice_to = target
    phase = NOTICES if own.parts[far.part].delay else UNDELAYED_NOTICES
    time = run.now + after + delay(line, origin, target)
    schedule(line.event_queue, run, time, phase + NOTICE + number)


@helper
def _take_notice(line: Line, own: Arrays, number: int) -> None:
    gone = own.qubits[number]
    if gone.far != NONE:
        far = own.qubits[gone.far]
        if far.segment + far.side != gone.notice_to:  # a swap has made the stretch longer
            _send_notice(line, own, number, np.int64(gone.notice_to), _AT_ONCE)
            return
        if own.sends_news:
            forget_swapped(own, number)
        if far.notice_to == NONE:
            _withdraw(line, own, np.int64(gone.far), _AT_ONCE)
            forget(own.qubits, own.pool[0], np.int64(gone.far))
        else:  # It is gone too, and its own notice will find nothing.
            far.far = NONE
    forget(own.qubits, own.pool[0], number)


@helper
def swap(line: Line, own: Arrays, node: int) -> None:
    """Swap a node's latest offers."""
    numbers = np.int64(own.queues[2 * node + RIGHT].latest), np.int64(own.queues[2 * node].latest)
    first, second = own.qubits[numbers[0]], own.qubits[numbers[1]]
    succeeded = try_swap(line, node, first.emitted, second.emitted)
    duration = line.stations[node].swap_time
    for number in numbers:
        _withdraw(line, own, number, duration)
        if not succeeded:
            _send_notice(line, own, number, node, duration)
    if not succeeded:
        return
    left, right = own.qubits[first.far], own.qubits[second.far]
    left.far, right.far = second.far, first.far
    group_number = own.parts[first.part].group
    group, error = own.parts[group_number], line.stations[node].swap_error
    reach = max(delay(line, node, group.left), delay(line, node, group.right))
    left.heard = max(left.heard, second.heard, line.run[0].now + duration + reach)
    for axis in range(3):
        left.factors[axis] *= second.factors[axis] * error[axis]
        left.exponents[axis] += second.exponents[axis]
    for number in numbers:
        add_noise_of(line, left, own.qubits[number])
    if own.sends_news:
        note_swap(line, own, numbers[0], numbers[1], line.run[0].now + duration)
        for end in (first.far, second.far):
            watch_age(line, own, np.int64(end))
    else:
        for number in numbers:
            forget(own.qubits, own.pool[0], number)
    if left.segment == group.left and right.segment + 1 == group.right:
        if own.sends_news:
            own.known[right.far].inner = forget_swapped(own, np.int64(right.far))
        left.part, left.rounds = group_number, 0
        _expect(line, own, left.heard, ARRIVAL, np.int64(right.far))


@helper
def _watch_newcomers(line: Line, own: Arrays, queue: np.record) -> None:
    number = np.int64(queue.latest)
    while number != NONE and own.qubits[number].arrived == line.run[0].now:
        watch_age(line, own, number)
        number = np.int64(own.qubits[number].earlier)


@helper
def _act(line: Line, own: Arrays) -> None:
    for k in range(line.run[0].due):
        place = own.due[k]
        queue = own.queues[place]
        queue.is_due = False
        if place < 2 * len(line.stations):
            while queue.latest != NONE and own.queues[place ^ 1].latest != NONE:
                swap(line, own, place >> 1)
            if own.sends_news:
                _watch_newcomers(line, own, queue)
        else:
            while queue.latest != queue.earliest:
                _distill(line, own, place)
        _set_timer(line, own, place)
    line.run[0].due = 0


@helper
def discard(line: Line, own: Arrays, number: int) -> None:
    """A repeater gives up an offered qubit."""
    qubit = own.qubits[number]
    _withdraw(line, own, number, _AT_ONCE)
    _send_notice(line, own, number, qubit.segment + qubit.side, _AT_ONCE)


@helper
def _time_out(line: Line, own: Arrays, place: int) -> None:
    queue = own.queues[place]
    while queue.earliest != NONE:
        number = np.int64(queue.earliest)
        if line.run[0].now - own.qubits[number].arrived < queue.cutoff:
            break
        if place < 2 * len(line.stations):
            discard(line, own, number)
        else:
            leave(own.qubits, own.queues, number)
            _drop(line, own, number, _AT_ONCE)
    queue.has_timer = False
    _set_timer(line, own, place)


@helper
def alarm_is_next(line: Line, own: Arrays) -> bool:
    if not own.sends_news or own.alarms[1].time == NEVER:
        return False
    alarm = own.alarms[1]
    return not line.run[0].scheduled or is_before(alarm.time, alarm.tag, line.event_queue[1])


@helper
def _ring_alarm(line: Line, own: Arrays) -> None:
    line.run[0].now, tag = own.alarms[1].time, own.alarms[1].tag
    number = tag & ITEM
    if tag & KIND == NEWS:
        hear_news(line, own, number)
    if is_too_old(line, own, number):
        discard(line, own, number)
    else:
        watch_age(line, own, number)


@helper
def take_event(line: Line, own: Arrays, rows: np.ndarray) -> None:
    run, first = line.run[0], line.event_queue[1]
    run.now, tag = first.time, first.tag
    kind, item, part = tag & KIND, tag & ITEM, (tag - ARRIVALS) // PER_PART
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
    elif kind == GATE_END:
        free(line, item >> LANE_BITS + 1, (item >> 1) % (1 << LANE_BITS), item & 1)
    else:
        _drop(line, own, item, _AT_ONCE)


@kernel
def run_protocol(line: Line, own: Arrays, rows: np.ndarray, last_event: int) -> int:
    """Run until `rows` is filled or `last_event` is counted, unless something else stops it."""
    run, first = line.run[0], line.event_queue[1]
    while run.delivered < len(rows) and run.events < last_event:
        if run.must_start:
            start_empty(line, own)
        if run.due and (not run.scheduled or first.time > run.now or first.tag >= CUTOFFS):
            _act(line, own)
        rings = alarm_is_next(line, own)
        if not (run.scheduled or rings):
            return STUCK
        if own.pool[0].live + 2 > len(own.qubits):
            return FULL
        if run.now >= LONGEST_WAIT:
            return LATE
        run.events += 1
        if rings:
            _ring_alarm(line, own)
        else:
            take_event(line, own, rows)
    return PAUSED
