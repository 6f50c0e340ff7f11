"""The event queue: a binary heap ordered by time, and within an instant by a tag.

An event cannot be taken back. So what often changes its time is an *alarm* instead: a leaf of a
tournament tree, in which each entry is the earlier of its two children.
"""

import numpy as np

from qrepeater.rl.kernels.jit import helper

LONGEST_WAIT = 2**61
"""No one span of time reaches this many ticks, so that a sum of three fits in 64 bits."""

NEVER = 2**63 - 2
"""The time of an alarm that is not set."""

EVENT = np.dtype([("time", np.int64), ("tag", np.int64)])

# Unsigned indices spare Numba's test for negative ones. The root is entry 1.
_ONE = np.uint64(1)


@helper
def is_before(time: int, tag: int, other: np.record) -> bool:
    return time < other.time + (tag < other.tag)  # one comparison, and no branch to mispredict


@helper
def _rise(event_queue: np.ndarray, hole: np.uint64, time: int, tag: int) -> None:
    while hole > _ONE and is_before(time, tag, event_queue[hole >> _ONE]):
        parent = event_queue[hole >> _ONE]
        event_queue[hole].time, event_queue[hole].tag = parent.time, parent.tag
        hole >>= _ONE
    event_queue[hole].time, event_queue[hole].tag = time, tag


@helper
def schedule(event_queue: np.ndarray, run: np.record, time: int, tag: int) -> None:
    run.scheduled += 1
    _rise(event_queue, np.uint64(run.scheduled), time, tag)


@helper
def take_next(event_queue: np.ndarray, run: np.record) -> int:
    """Move the clock to the first event, and return its tag."""
    run.now, tag = event_queue[1].time, event_queue[1].tag
    last, hole = np.uint64(run.scheduled), _ONE
    run.scheduled -= 1
    # The last entry belongs near the bottom, so the hole sinks all the way before it is filled.
    while hole + hole < last:
        child = hole + hole
        child += np.uint64(
            is_before(
                event_queue[child + _ONE].time, event_queue[child + _ONE].tag, event_queue[child]
            )
        )
        event_queue[hole].time, event_queue[hole].tag = (
            event_queue[child].time,
            event_queue[child].tag,
        )
        hole = child
    _rise(event_queue, hole, event_queue[last].time, event_queue[last].tag)
    return tag


@helper
def set_alarm(alarms: np.ndarray, number: int, time: int, tag: int) -> None:
    """The second half of `alarms` holds the leaves, and entry 1 is the earliest of them."""
    place = np.uint64(len(alarms) // 2 + number)
    while place and (alarms[place].time != time or alarms[place].tag != tag):
        alarms[place].time, alarms[place].tag = time, tag
        rival = alarms[place ^ _ONE]
        if not is_before(time, tag, rival):
            time, tag = rival.time, rival.tag
        place >>= _ONE
