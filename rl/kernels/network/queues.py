"""The qubits of a protocol's links, and the queues in which they wait to be swapped or distilled.

Links that swaps have joined are one *stretch*, of which only the two outermost qubits are kept.
So an event costs the same however long the chain is, and however many lanes it has.
"""

import numpy as np

from qrepeater.rl.kernels.jit import helper

from .line import NONE

QUBIT = np.dtype(
    [
        ("far", np.int32),  # the other end of its stretch; of a spare record, the next spare one
        ("queue", np.int32),  # where it waits, or NONE
        ("earlier", np.int32),  # its neighbours there
        ("later", np.int32),
        ("segment", np.int16),
        ("lane", np.int16),
        ("side", np.int16),
        ("part", np.int16),
        ("rounds", np.int16),
        ("notice_to", np.int16),  # once it is gone, the node that its notice is heading for
        ("rank", np.int32),  # among links that arrive together
        ("arrived", np.int64),
        ("emitted", np.int64),
        ("since", np.int64),
        # A stretch's left qubit keeps these for it. A correlation is factor * exp(-exponent).
        ("heard", np.int64),  # when both ends of its group know of all its swaps
        ("factors", np.float64, 3),
        ("exponents", np.float64, 3),
    ],
    align=True,
)

QUEUE = np.dtype(
    [
        ("earliest", np.int32),
        ("latest", np.int32),
        ("cutoff", np.int64),  # or NONE
        ("age_cutoff", np.int64),  # for each segment of a known link, or NONE
        ("has_timer", np.bool_),  # One timer serves a queue, set for its earliest qubit or before.
        ("is_due", np.bool_),
    ],
    align=True,
)

POOL = np.dtype([("used", np.int64), ("spare", np.int64), ("live", np.int64)])


@helper
def new_qubit(qubits: np.ndarray, pool: np.record) -> int:
    pool.live += 1
    number = pool.spare
    if number == NONE:
        pool.used += 1
        return pool.used - 1
    pool.spare = qubits[number].far
    return number


@helper
def forget(qubits: np.ndarray, pool: np.record, number: int) -> None:
    pool.live -= 1
    qubits[number].far = pool.spare
    pool.spare = number


@helper
def _make_neighbours(qubits: np.ndarray, queue: np.record, earlier: int, later: int) -> None:
    if earlier == NONE:
        queue.earliest = later
    else:
        qubits[earlier].later = later
    if later == NONE:
        queue.latest = earlier
    else:
        qubits[later].earlier = earlier


@helper
def enter(qubits: np.ndarray, queues: np.ndarray, place: int, number: int) -> None:
    """Links mostly arrive in the order of their ranks, so the search is short."""
    qubit, queue = qubits[number], queues[place]
    earlier, later = np.int64(queue.latest), np.int64(NONE)
    while (
        earlier != NONE
        and qubits[earlier].arrived == qubit.arrived
        and qubits[earlier].rank > qubit.rank
    ):
        earlier, later = np.int64(qubits[earlier].earlier), earlier
    qubit.queue = place
    _make_neighbours(qubits, queue, earlier, number)
    _make_neighbours(qubits, queue, number, later)


@helper
def leave(qubits: np.ndarray, queues: np.ndarray, number: int) -> None:
    qubit = qubits[number]
    if qubit.queue != NONE:
        _make_neighbours(
            qubits, queues[qubit.queue], np.int64(qubit.earlier), np.int64(qubit.later)
        )
        qubit.queue = NONE
