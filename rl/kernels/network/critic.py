"""The central critic of a local policy's training, and the credit that each decision gets.

The critic's value V is linear in features of the true state, which no repeater sees: the pattern of
links that are intact, each such link's decay, and the memories that hold a link that is lost. A
decay enters through interpolation between a few knots, and as a centred slope for each pattern.

A decision's *advantage* is that of generalised advantage estimation (Schulman et al.,
arXiv:1506.02438), for the average reward ρ in continuous time. With the next decision a time Δt
later, and rewards r in between,

    A = r − ρ Δt + V' − V − J · luck + exp(−Δt / horizon) A'.

It is also the error of V, from which the critic learns. Most of its noise would come from swaps, so
a control variate takes that out. A swap's *luck* is 1 − p_swap if its random number is at most
p_swap, and otherwise −p_swap. That has the mean 0 whatever was decided, so it biases nothing. The
jump J is fitted for each link that a swap could make, and its decay.
"""

import math
from typing import NamedTuple

import numpy as np

from qrepeater.rl.kernels.jit import helper, kernel

from .arrays import ARRIVAL, ITEM, KIND, Arrays
from .line import LEFT, NONE, RIGHT, Line, uniform

_KNOTS = 7
_PATTERNS = 1 << 14  # Patterns are hashed to this many weights.
_JUMP_STEPS = 20  # A jump is the mean of about this many batches.
_MIX = np.uint64(0x9E3779B97F4A7C15)

DECISION = np.dtype(
    [
        ("since", np.float64),  # ticks since the last delivery
        ("value", np.float64),
        ("luck", np.float32),
        ("jump", np.int32),  # the index of its J among the weights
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
    filled: np.ndarray  # one COUNT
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
    """The weights of patterns, links, jumps and memories, in that order."""
    return _PATTERNS + 2 * nodes * nodes * _KNOTS + 2 * nodes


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
    return 0 < len(trace.decisions) < trace.filled[0].decisions + 2 * len(line.stations)


@helper
def _add(trace: Trace, index: int, size: float) -> None:
    count = trace.filled[0]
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
def _decay(line: Line, left: np.record, right: np.record) -> float:
    """Of the link between these two qubits: the sum of its three exponents."""
    swapped = left.exponents[0] + left.exponents[1] + left.exponents[2]
    return swapped + _running_decay(line, left) + _running_decay(line, right)


@helper
def _place(
    line: Line, trace: Trace, left: np.record, right: np.record, decay: float
) -> tuple[int, float]:
    """A link's number, and its decay on a scale from 0 to the last knot."""
    usual = trace.usual_decay * (right.segment + 1 - left.segment)
    link = left.segment * len(line.stations) + right.segment
    return link, (1 - usual / (decay + usual)) * (_KNOTS - 1)


@helper
def _note_luck(line: Line, own: Arrays, trace: Trace, node: int, decision: np.record) -> None:
    """Of the swap that the node is about to make, unless a link is lost already."""
    first = own.qubits[own.queues[2 * node + RIGHT].latest]
    second = own.qubits[own.queues[2 * node + LEFT].latest]
    left, right = own.qubits[first.far], own.qubits[second.far]
    if left.notice_to == NONE and right.notice_to == NONE:
        decay = _decay(line, left, first) + _decay(line, second, right)
        link, place = _place(line, trace, left, right, decay)
        decision.jump = _PATTERNS + (len(line.stations) ** 2 + link) * _KNOTS + int(place + 0.5)
        stream, p_swap = line.run[0].total_lanes + node, line.stations[node].p_swap
        state = line.streams[stream]
        decision.luck = (uniform(line.streams, stream) <= p_swap) - p_swap
        line.streams[stream] = state  # The swap itself draws the same number.


@helper
def _add_link(line: Line, own: Arrays, trace: Trace, number: int) -> np.uint64:
    """By its left qubit. Returns the link's share of the pattern's hash."""
    left = own.qubits[number]
    right = own.qubits[left.far]
    link, place = _place(line, trace, left, right, _decay(line, left, right))
    knot = min(int(place), _KNOTS - 2)
    _add(trace, _PATTERNS + link * _KNOTS + knot, knot + 1 - place)
    _add(trace, _PATTERNS + link * _KNOTS + knot + 1, place - knot)
    _add(trace, -1 - link, 2 * place / (_KNOTS - 1) - 0.8)  # Its index waits for the pattern.
    word = np.uint64(link + 1) * _MIX
    return (word ^ word >> np.uint64(29)) * _MIX >> np.uint64(40)


@helper
def note_decision(
    line: Line, own: Arrays, trace: Trace, node: int, row: int, action: int, swaps: bool
) -> None:
    """With the features and the value of the state before it."""
    run, count, pattern = line.run[0], trace.filled[0], np.uint64(0)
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
    decision.luck, decision.jump = 0.0, 0
    if swaps:
        _note_luck(line, own, trace, node, decision)
    count.decisions += 1


@kernel
def credit(
    trace: Trace, rows: np.ndarray, rewards: np.ndarray, per_tick: float, horizon: float, sums: Sums
) -> None:
    """Add up the advantages, from the last decision back. `rows` are the batch's deliveries."""
    advantage = 0.0
    for k in range(trace.filled[0].decisions - 2, -1, -1):
        decision, after = trace.decisions[k], trace.decisions[k + 1]
        ticks, reward = after.since - decision.since, 0.0
        for pair in range(decision.delivered, after.delivered):
            ticks, reward = ticks + rows[pair, 0], reward + rewards[pair]
        if ticks:
            advantage *= math.exp(-ticks / horizon)
        surprise = reward - per_tick * ticks + after.value - decision.value
        surprise -= trace.weights[decision.jump] * decision.luck
        sums.errors[decision.jump] += surprise * decision.luck
        sums.sizes[decision.jump] += _JUMP_STEPS * decision.luck**2
        advantage += surprise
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
