"""The events to come: a binary heap ordered by time, and within an instant by a tag."""

import numpy as np

from qrepeater.rl.kernels.jit import helper

LONGEST_WAIT = 2**61
"""No one span of time reaches this many ticks, so that a sum of three fits in 64 bits."""

EVENT = np.dtype([("time", np.int64), ("tag", np.int64)])

# Unsigned indices spare Numba's test for negative ones. The root is entry 1.
_ONE = np.uint64(1)


@helper
def _is_before(time: int, tag: int, other: np.record) -> bool:
    return time < other.time + (tag < other.tag)  # one comparison, and no branch to mispredict


@helper
def _rise(agenda: np.ndarray, hole: np.uint64, time: int, tag: int) -> None:
    while hole > _ONE and _is_before(time, tag, agenda[hole >> _ONE]):
        parent = agenda[hole >> _ONE]
        agenda[hole].time, agenda[hole].tag = parent.time, parent.tag
        hole >>= _ONE
    agenda[hole].time, agenda[hole].tag = time, tag


@helper
def schedule(agenda: np.ndarray, run: np.record, time: int, tag: int) -> None:
    run.scheduled += 1
    _rise(agenda, np.uint64(run.scheduled), time, tag)


@helper
def take_next(agenda: np.ndarray, run: np.record) -> int:
    """Move the clock to the first event, and return its tag."""
    run.now, tag = agenda[1].time, agenda[1].tag
    last, hole = np.uint64(run.scheduled), _ONE
    run.scheduled -= 1
    # The last entry belongs near the bottom, so the hole sinks all the way before it is filled.
    while hole + hole < last:
        child = hole + hole
        child += np.uint64(
            _is_before(agenda[child + _ONE].time, agenda[child + _ONE].tag, agenda[child])
        )
        agenda[hole].time, agenda[hole].tag = agenda[child].time, agenda[child].tag
        hole = child
    _rise(agenda, hole, agenda[last].time, agenda[last].tag)
    return tag
