"""What the compiled simulator of a protocol keeps, and how it tags its events.

Queue 2 * node + side holds the offered qubits at a node that are that side of their links. The
queues after those hold, by their left qubits, the links of each part and round that wait to distil.
"""

from typing import NamedTuple

import numpy as np

# An event's tag is, from its highest bits down: phase, part, left lane, right lane, kind, item.
NOTICES, ARRIVALS, CUTOFFS, UNDELAYED_NOTICES = (phase << 61 for phase in range(4))
PER_PART, PER_RANK, LANE_BITS = 1 << 50, 1 << 30, 10
LATE_CUTOFFS = UNDELAYED_NOTICES + PER_PART  # those that news with no delay brings about
HERALD, ARRIVAL, FAILED_DISTILLATION, TIMER, NOTICE, GATE_END, NEWS = (k << 27 for k in range(7))
KIND, ITEM = 7 << 27, (1 << 27) - 1

PART = np.dtype(
    [(name, np.int64) for name in ("left", "right", "group", "rounds", "first_queue", "delay")]
    + [("gates", np.float64), ("readout", np.float64)]  # G and f of `distillation`
)


class Arrays(NamedTuple):
    parts: np.ndarray
    queues: np.ndarray
    qubits: np.ndarray
    pool: np.ndarray  # one POOL
    due: np.ndarray  # the queues that have grown since the nodes last acted
    known: np.ndarray  # a KNOWN for each qubit
    alarms: np.ndarray  # one for each memory
    sends_news: bool  # If not, `known` and `alarms` are never used.
    distill_time: int
    distill_error: tuple[float, float, float]
    twirls: bool  # BBPSSW
