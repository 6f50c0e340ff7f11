"""Discrete-event simulation of a step-model policy with delayed local information.

Each event is announced from node to node, at the signals' speed. A node's *view* is the state of
the chain as far as it has heard. It asks the policy about that view, and carries out its own part
of the action. View k is node k's, and the last one is the true state, which decides only what is
delivered. A link is stored at its left node. The twin of `rl.network.plain_views`.
"""

from typing import NamedTuple

import numpy as np

from qrepeater.rl.kernels.jit import helper, kernel
from qrepeater.rl.kernels.policies import (
    MIXTURE,
    Packed,
    has_choice,
    mark_decision,
    row_of,
    steps_unnoticed,
)
from qrepeater.rl.kernels.rules import connect, empty

from .event_queue import LONGEST_WAIT, NEVER, schedule, take_next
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
    try_swap,
    uniform,
)
from .lookahead import steady_steps

# An event's tag is, from its highest bits down: the order of its announcement, its kind, the node
# at which it happened, and the node that it reaches. A loss's kind has a bit for each end lost.
LEFT_LOST, RIGHT_LOST, BOTH_LOST, SWAP, HERALD, SUCCESS, DELIVERY = range(1, 8)
PER_ORDER, PER_KIND, PER_ORIGIN = 1 << 19, 1 << 16, 1 << 8

SPAN = np.dtype(
    [("right", np.int64), ("left", np.int64), ("born", np.int64), ("last_swap", np.int64)]
)

SITE = np.dtype(
    [
        ("alarm", np.int64),  # when the node must look at its view again
        ("seen", np.int64),  # the row of the policy's table that it last asked about
        ("is_woken", np.bool_),
        ("herald", np.int64),  # the last on the segment to its right
        # Of the true link that starts here. A correlation is factor * exp(-exponent).
        ("heard", np.int64),
        ("factors", np.float64, 3),
        ("exponents", np.float64, 3),
    ],
    align=True,
)

BOOK = np.dtype(
    [
        ("step", np.int64),
        ("cutoff", np.int64),
        ("announced", np.int64),
        ("is_delivering", np.bool_),
    ],
    align=True,
)


class Views(NamedTuple):
    spans: np.ndarray  # [view, node]
    sites: np.ndarray  # [node]
    state: np.ndarray  # where a view is laid out for the policy
    book: np.ndarray  # one BOOK


@helper
def _start(line: Line, own: Views) -> None:
    own.book[0].announced, own.book[0].is_delivering = 0, False
    for view in range(len(own.spans)):
        for node in range(len(own.sites)):
            own.spans[view, node].right = own.spans[view, node].left = NONE
    for node in range(len(own.sites)):
        site = own.sites[node]
        site.alarm, site.seen, site.is_woken = NEVER, NONE, False
    start(line)


@helper
def _remove(view: np.ndarray, left: int) -> None:
    if left != NONE and view[left].right != NONE:
        view[view[left].right].left = NONE
        view[left].right = NONE


@helper
def _learn(view: np.ndarray, book: np.record, kind: int, node: int, time: int) -> bool:
    """Take in an event. Returns whether it makes a link of the whole chain, which leaves."""
    left, right, born, last_swap = node, node + 1, time, time
    if kind != HERALD:
        left, right = view[node].left, view[node].right
        if kind != RIGHT_LOST:
            _remove(view, node)
        if kind != LEFT_LOST:
            _remove(view, left)
        if kind != SWAP or left == NONE or right == NONE:
            return False
        born = view[left].born - time + view[node].born
        last_swap = max(time, view[left].last_swap, view[node].last_swap)
        if last_swap - born >= (book.cutoff + 1) * book.step:
            return False
    if right - left == len(view) - 1:
        return True
    view[left].right, view[right].left = right, left
    view[left].born, view[left].last_swap = born, last_swap
    return False


@helper
def _announce(line: Line, own: Views, kind: int, node: int) -> None:
    run, book = line.run[0], own.book[0]
    book.announced += 1
    tag = book.announced * PER_ORDER + kind * PER_KIND + node * PER_ORIGIN + node
    schedule(line.event_queue, run, run.now, tag)
    if _learn(own.spans[len(own.sites)], book, kind, node, run.now):
        book.is_delivering = True
        schedule(line.event_queue, run, own.sites[0].heard, DELIVERY * PER_KIND)


@helper
def _wake(line: Line, own: Views, node: int) -> None:
    own.sites[node].is_woken = True
    line.run[0].due = 1


@helper
def _hear(line: Line, own: Views, tag: int, kind: int, origin: int) -> None:
    run, node = line.run[0], tag % PER_ORIGIN
    source = origin + 1 if kind == HERALD and node > origin else origin
    _learn(own.spans[node], own.book[0], kind, origin, run.now - delay(line, source, node))
    _wake(line, own, node)
    if 0 < node <= origin:
        schedule(line.event_queue, run, run.now + delay(line, node, node - 1), tag - 1)
    if origin <= node < len(own.sites) - 1:
        knows_too = kind == HERALD and node == origin
        time = run.now if knows_too else run.now + delay(line, node, node + 1)
        schedule(line.event_queue, run, time, tag + 1)


@helper
def _herald(line: Line, own: Views, segment: int) -> None:
    site = own.sites[segment]
    site.herald = site.heard = line.run[0].now
    for axis in range(3):
        site.factors[axis], site.exponents[axis] = line.segments[segment].fresh[axis], 0.0
    fill(line, segment, 0)
    _announce(line, own, HERALD, segment)


@helper
def _holds(line: Line, node: int, end: int) -> bool:
    """Whether the node has a qubit that is this end of a link."""
    return 0 <= node - end < len(line.segments) and line.held[node - end] >> end & 1 == 1


@helper
def _use(line: Line, own: Views, exponents: np.ndarray, segment: int, side: int) -> None:
    since = own.sites[segment].herald - line.segments[segment].noise_lead
    add_noise(line, exponents, 2 * segment + side, since)
    free(line, segment, 0, side)


@helper
def _swap(line: Line, own: Views, node: int) -> None:
    before, site = own.sites[node - 1], own.sites[node]
    first_emitted = before.herald - line.segments[node - 1].period
    succeeded = try_swap(line, node, first_emitted, site.herald - line.segments[node].period)
    for end in range(2):
        _use(line, own, site.exponents, node - end, end)
    truth = own.spans[len(own.sites), node]
    if truth.left != NONE:
        joined, last = own.sites[truth.left], len(own.sites) - 1
        reach = max(delay(line, node, 0), delay(line, node, last))
        joined.heard = max(joined.heard, site.heard, line.run[0].now + reach)
        for axis in range(3):
            joined.factors[axis] *= site.factors[axis] * line.stations[node].swap_error[axis]
            joined.exponents[axis] += site.exponents[axis]
    _announce(line, own, SWAP if succeeded else BOTH_LOST, node)


@helper
def _discard(line: Line, own: Views, node: int, end: int) -> None:
    free(line, node - end, 0, end)
    _announce(line, own, LEFT_LOST + end, node)


@helper
def _decide(line: Line, own: Views, packed: Packed, steady: np.ndarray, node: int) -> None:
    run, book, site, state = line.run[0], own.book[0], own.sites[node], own.state
    view, policy = own.spans[node], packed.policies[0]
    empty(state)
    for left in range(len(state)):
        if view[left].right != NONE:
            age = (run.now - view[left].born) // book.step
            if age <= book.cutoff:
                connect(state, left, view[left].right, age)
    for end in range(2):
        if _holds(line, node, end) and (state[node].left if end else state[node].right) == NONE:
            _discard(line, own, node, end)
    if not (_holds(line, node, LEFT) or _holds(line, node, RIGHT)):
        site.alarm, site.seen = NEVER, NONE
        return
    row = row_of(packed, policy, state)
    ahead, site.alarm = steady_steps(packed.codes, steady, policy.cutoff, state, row), NEVER
    for left in range(len(state)):
        if state[left].right != NONE:
            age = state[left].age + ahead + steps_unnoticed(packed, policy, state, left) + 1
            site.alarm = min(site.alarm, view[left].born + age * book.step)
    if policy.kind == MIXTURE and row == site.seen:
        return
    site.seen = row
    draw = uniform(line.streams, run.total_lanes + node) if has_choice(packed, policy, row) else 0.0
    mark_decision(packed, policy, state, row, draw)
    if state[node].swap and _holds(line, node, LEFT) and _holds(line, node, RIGHT):
        _swap(line, own, node)
    for other in range(len(state)):
        if state[other].swap:
            return
    for end in range(2):
        if _holds(line, node, end) and state[node - end].request:
            _discard(line, own, node, end)


@helper
def _free_lost(line: Line, own: Views, node: int) -> None:
    if 0 < node < len(own.sites) - 1 or not own.book[0].is_delivering:
        known = own.spans[node, node]
        for end in range(2):
            if _holds(line, node, end) and (known.left if end else known.right) == NONE:
                free(line, node - end, 0, end)


@helper
def _ring_alarms(line: Line, own: Views) -> None:
    """Move to the next instant, and wake the nodes whose alarms are set for it."""
    run = line.run[0]
    time = line.event_queue[1].time if run.scheduled else NEVER
    for node in range(len(own.sites)):
        time = min(time, own.sites[node].alarm)
    if time == NEVER:
        return
    run.now = time
    for node in range(len(own.sites)):
        if own.sites[node].alarm == time:
            own.sites[node].alarm = NEVER
            _wake(line, own, node)


@kernel
def run_views(
    line: Line, own: Views, packed: Packed, steady: np.ndarray, rows: np.ndarray, last_event: int
) -> int:
    """Run until `rows` is filled or `last_event` is counted, unless something else stops it.

    `steady` is the memory of `steady_steps`.
    """
    run, nodes = line.run[0], len(own.sites)
    while run.delivered < len(rows) and run.events < last_event:
        if run.must_start:
            _start(line, own)
        if run.scheduled + 6 * nodes >= len(line.event_queue):
            return FULL
        if run.now >= LONGEST_WAIT:
            return LATE
        if run.scheduled and line.event_queue[1].time == run.now:
            tag = take_next(line.event_queue, run)
            kind, origin = tag // PER_KIND % 8, tag // PER_ORIGIN % PER_ORIGIN
            if kind == SUCCESS:
                _herald(line, own, origin)
            elif kind == DELIVERY:
                own.book[0].is_delivering, whole = False, own.sites[0]
                for side in range(2):
                    _use(line, own, whole.exponents, side * (nodes - 2), side)
                hand_over(line, rows, whole.factors, whole.exponents)
            else:
                _hear(line, own, tag, kind, origin)
        elif run.due:
            run.due = 0
            for node in range(nodes):
                if own.sites[node].is_woken:
                    own.sites[node].is_woken = False
                    _free_lost(line, own, node)
                    if 0 < node < nodes - 1:
                        _decide(line, own, packed, steady, node)
        else:
            _ring_alarms(line, own)
            if not (run.due or run.scheduled):
                return STUCK
        run.events += 1
    return PAUSED
