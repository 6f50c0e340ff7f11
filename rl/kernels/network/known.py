"""What a repeater knows of the link of each qubit that it holds, and its age cutoffs.

Swapped qubits are kept until their stretch is complete or lost, each pointing to the one that it
was swapped with. A held qubit points to the *edge* of its known link: the farthest qubit that the
swaps of which it has heard join to it. The edge moves on once the news of its own swap has had the
time to arrive, so no signal needs an event of its own. Each memory has one alarm, for that news or
for its age cutoff, whichever is first.

A known age is half the time that all the link's qubits have suffered noise. Sums of such times are
floats, which are exact up to 2⁵³ ticks and cannot overflow.
"""

import math

import numpy as np

from qrepeater.rl.kernels.jit import helper

from .arrays import CUTOFFS, LATE_CUTOFFS, NEWS, TIMER, Arrays
from .event_queue import LONGEST_WAIT, NEVER, set_alarm
from .line import NONE, Line, delay
from .queues import forget

KNOWN = np.dtype(
    [
        ("partner", np.int32),  # the other end of its part's link
        ("inner", np.float64),  # the storage times of the qubits that were swapped to make that
        # While it is held:
        ("edge", np.int32),
        ("stored", np.float64),  # the storage times of its known link's swapped qubits
        # Once it is swapped with success:
        ("beyond", np.int32),  # the qubit that it was swapped with, or NONE
        ("swap_end", np.int64),
        ("adds", np.float64),  # what its swap adds to `stored`
    ],
    align=True,
)


@helper
def _node(qubit: np.record) -> int:
    return qubit.segment + qubit.side


@helper
def note_offer(own: Arrays, left: int, right: int, is_swapped: bool) -> None:
    """Both ends of a part's link know it, and no more. A distilled link's age starts anew."""
    inner = own.known[left].inner if is_swapped else 0.0
    for number, partner in ((left, right), (right, left)):
        known = own.known[number]
        known.partner = known.edge = partner
        known.inner = known.stored = inner
        known.beyond = NONE


@helper
def note_swap(line: Line, own: Arrays, first: int, second: int, end: int) -> None:
    """Two qubits are swapped with success, and the news leaves at the time `end`."""
    now = line.run[0].now
    stored = float(now - own.qubits[first].since) + float(now - own.qubits[second].since)
    for number, beyond in ((first, second), (second, first)):
        known = own.known[number]
        known.beyond, known.swap_end, known.adds = beyond, end, stored + own.known[beyond].inner


@helper
def forget_swapped(own: Arrays, end: int) -> float:
    """Forget the swapped qubits of a stretch, from one end. Returns their storage times."""
    stored, edge = own.known[end].inner, np.int64(own.known[end].partner)
    while own.known[edge].beyond != NONE:
        beyond = np.int64(own.known[edge].beyond)
        stored += own.known[edge].adds
        forget(own.qubits, own.pool[0], edge)
        forget(own.qubits, own.pool[0], beyond)
        edge = np.int64(own.known[beyond].partner)
    return stored


@helper
def next_news(line: Line, own: Arrays, number: int) -> int:
    """When a held qubit's known link grows next, or NEVER if its edge is not swapped yet."""
    edge = own.known[number].edge
    if own.known[edge].beyond == NONE:
        return NEVER
    way = delay(line, _node(own.qubits[edge]), _node(own.qubits[number]))
    return own.known[edge].swap_end + way


@helper
def hear_news(line: Line, own: Arrays, number: int) -> None:
    known = own.known[number]
    while next_news(line, own, number) <= line.run[0].now:
        edge = own.known[known.edge]
        known.stored += edge.adds
        known.edge = own.known[edge.beyond].partner


@helper
def known_link(line: Line, own: Arrays, number: int) -> tuple[int, float, float]:
    """A held qubit's known length, its known age in ticks, and how fast that grows."""
    now, qubit, edge = line.run[0].now, own.qubits[number], own.qubits[own.known[number].edge]
    length = abs(_node(edge) - _node(qubit))
    stored = own.known[number].stored + float(now - qubit.since)
    if line.stations[_node(edge)].stores:
        return length, (stored + float(now - edge.since)) / 2, 1.0
    return length, stored / 2, 0.5


@helper
def time_after(line: Line, ticks: float) -> int:
    """The first tick at least that long from now, or NEVER if that outlasts the clock."""
    return line.run[0].now + math.ceil(max(ticks, 0.0)) if ticks < LONGEST_WAIT else NEVER


@helper
def set_alarm_of(line: Line, own: Arrays, qubit: np.record, time: int, tag: int) -> None:
    memory = 2 * (line.segments[qubit.segment].first_lane + qubit.lane) + qubit.side
    set_alarm(own.alarms, memory, time, tag)


@helper
def watch_age(line: Line, own: Arrays, number: int) -> None:
    """Set a qubit's alarm, if it is offered and has an age cutoff. Its item is the qubit."""
    qubit = own.qubits[number]
    if qubit.queue == NONE or own.queues[qubit.queue].age_cutoff == NONE:
        return
    length, age, rate = known_link(line, own, number)
    limit = float(own.queues[qubit.queue].age_cutoff) * length
    time, tag = time_after(line, (limit - age) / rate), CUTOFFS + TIMER
    news, is_delayed = next_news(line, own, number), own.parts[qubit.part].delay > 0
    if news < time + is_delayed:  # News comes before its instant's cutoffs only if it is delayed.
        time, tag = news, (CUTOFFS if is_delayed else LATE_CUTOFFS) + NEWS
    set_alarm_of(line, own, qubit, time, tag + number)


@helper
def is_too_old(line: Line, own: Arrays, number: int) -> bool:
    length, age, _ = known_link(line, own, number)
    return age >= float(own.queues[own.qubits[number].queue].age_cutoff) * length
