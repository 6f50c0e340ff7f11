"""The central critic of a local policy's training, and the credit that each decision gets.

The critic's value V is linear in features of the true state, which no repeater sees: the pattern of
links that are intact, each such link's decay, and the memories that hold a link that is lost. A
decay enters through interpolation between a few knots, and as a centred slope for each pattern.

A decision's *advantage* is that of generalised advantage estimation (Schulman et al.,
arXiv:1506.02438), for the average reward ρ in continuous time. With the next decision a time Δt
later, and rewards r in between,

    A = r − ρ Δt + V' − V + exp(−Δt / horizon) A'.

It is also the error of V, from which the critic learns.
"""

import math
from typing import NamedTuple

import numpy as np

from qrepeater.rl.kernels.jit import helper, kernel

from .arrays import ARRIVAL, ITEM, KIND, Arrays
from .line import LEFT, NONE, Line

_KNOTS = 7
_PATTERNS = 1 << 14  # Patterns are hashed to this many weights.
_MIX = np.uint64(0x9E3779B97F4A7C15)

DECISION = np.dtype(
    [
        ("since", np.float64),  # ticks since the last delivery
        ("value", np.float64),
        ("delivered", np.int32),
        ("row", np.int32),
        ("action", np.int32),
        ("end", np.int32),  # of its features
    ]
)
FEATURE = np.dtype([("index", np.int32), ("size", np.float32)])
COUNT = np.dtype([("decisions", np.int64), ("features", np.int64)])


class Trace(NamedTuple):
    """The decisions of one history in one batch."""

    decisions: np.ndarray
    features: np.ndarray
    count: np.ndarray  # one COUNT
    weights: np.ndarray  # the critic's
    usual_decay: float  # of a link of one segment: the sum of its three exponents


class Sums(NamedTuple):
    """Over decisions."""

    advantages: np.ndarray  # [row, action]
    visits: np.ndarray  # [row]
    square: np.ndarray  # one sum, of the squared advantages
    errors: np.ndarray  # [feature] advantage × feature
    sizes: np.ndarray  # [feature] |feature| × the sum of all |features|, which bounds a safe step


def feature_count(nodes: int) -> int:
    return _PATTERNS + nodes * nodes * _KNOTS + 2 * nodes


def new_trace(decisions: int, nodes: int, weights: np.ndarray, usual_decay: float) -> Trace:
    """With room for that many decisions."""
    features = np.empty(decisions * _most_features(nodes), FEATURE)
    return Trace(np.empty(decisions, DECISION), features, np.zeros(1, COUNT), weights, usual_decay)


def new_sums(rows: int, features: int) -> Sums:
    return Sums(np.zeros((rows, 4)), np.zeros(rows), np.zeros(1), *np.zeros((2, features)))


def _most_features(nodes: int) -> int:
    """Three for each memory and for one link that is complete, and the pattern."""
    return 6 * nodes + 4


@helper
def is_full(line: Line, trace: Trace) -> bool:
    """In one review, each repeater decides at most twice."""
    return 0 < len(trace.decisions) < trace.count[0].decisions + 2 * len(line.stations)


@helper
def _add(trace: Trace, index: int, size: float) -> None:
    count = trace.count[0]
    trace.features[count.features].index, trace.features[count.features].size = index, size
    count.features += 1


@helper
def _running_decay(line: Line, qubit: np.record) -> float:
    stored, memory = float(line.run[0].now - qubit.since), 2 * qubit.segment + qubit.side
    decay = 0.0
    for axis in range(3):
        decay += (line.decay[memory, axis] + line.decay[memory, 3 + axis] * stored) * stored
    return decay


@helper
def _add_link(line: Line, own: Arrays, trace: Trace, number: int) -> np.uint64:
    """By its left qubit. Returns the link's share of the pattern's hash."""
    left = own.qubits[number]
    right = own.qubits[left.far]
    decay = left.exponents[0] + left.exponents[1] + left.exponents[2]
    decay += _running_decay(line, left) + _running_decay(line, right)
    usual = trace.usual_decay * (right.segment + 1 - left.segment)
    worn = 1 - usual / (decay + usual)  # from 0 to 1
    link, place = left.segment * len(line.stations) + right.segment, worn * (_KNOTS - 1)
    knot = min(int(place), _KNOTS - 2)
    _add(trace, _PATTERNS + link * _KNOTS + knot, knot + 1 - place)
    _add(trace, _PATTERNS + link * _KNOTS + knot + 1, place - knot)
    _add(trace, -1 - link, 2 * worn - 0.8)  # Its index waits for the pattern.
    word = np.uint64(link + 1) * _MIX
    return (word ^ word >> np.uint64(29)) * _MIX >> np.uint64(40)


@helper
def note_decision(line: Line, own: Arrays, trace: Trace, row: int, action: int) -> None:
    """With the features and the value of the state before it."""
    run, count, pattern = line.run[0], trace.count[0], np.uint64(0)
    first = count.features
    for place in range(2, len(own.queues) - 2):
        number = np.int64(own.queues[place].latest)
        if number == NONE:
            continue
        qubit = own.qubits[number]
        far = own.qubits[qubit.far]
        if far.notice_to != NONE:
            _add(trace, len(trace.weights) - 1 - place, 1.0)
        elif qubit.side == LEFT or far.segment == 0:
            left = number if qubit.side == LEFT else np.int64(qubit.far)
            pattern += _add_link(line, own, trace, left)
    for place in range(1, run.scheduled + 1):
        if line.event_queue[place].tag & KIND == ARRIVAL:  # complete, and soon to be delivered
            pattern += _add_link(line, own, trace, line.event_queue[place].tag & ITEM)
            break
    _add(trace, np.int64(pattern) % _PATTERNS, 1.0)
    value = 0.0
    for k in range(first, count.features):
        feature = trace.features[k]
        if feature.index < 0:
            feature.index = (np.int64(pattern) - feature.index) % _PATTERNS
        value += trace.weights[feature.index] * feature.size
    decision = trace.decisions[count.decisions]
    decision.since, decision.delivered = run.waited + (run.now - run.last_delivery), run.delivered
    decision.value, decision.row, decision.action, decision.end = value, row, action, count.features
    count.decisions += 1


@kernel
def credit(
    trace: Trace, rows: np.ndarray, rewards: np.ndarray, per_tick: float, horizon: float, sums: Sums
) -> None:
    """Add up the advantages, from the last decision back. `rows` are the batch's deliveries."""
    advantage = 0.0
    for k in range(trace.count[0].decisions - 2, -1, -1):
        decision, after = trace.decisions[k], trace.decisions[k + 1]
        ticks, reward = after.since - decision.since, 0.0
        for pair in range(decision.delivered, after.delivered):
            ticks, reward = ticks + rows[pair, 0], reward + rewards[pair]
        if ticks:
            advantage *= math.exp(-ticks / horizon)
        advantage += reward - per_tick * ticks + after.value - decision.value
        sums.advantages[decision.row, decision.action] += advantage
        sums.visits[decision.row] += 1
        sums.square[0] += advantage**2
        first, total = trace.decisions[k - 1].end if k else 0, 0.0
        for place in range(first, decision.end):
            total += abs(trace.features[place].size)
        for place in range(first, decision.end):
            feature = trace.features[place]
            sums.errors[feature.index] += advantage * feature.size
            sums.sizes[feature.index] += total * abs(feature.size)
