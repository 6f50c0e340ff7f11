"""Rare-event sampling of a binned policy: one long run, split into copies in its rare states.

Each segment has a *boost* of at least 1, and a state's *importance* is the product of the boosts
of the segments that its links cover. A *walker* is a copy of the chain with a threshold, and ends
when its importance falls below that. The trunk's threshold is 1, so it never ends, and it keeps
the time. Whenever links could raise a walker's importance from a to b, b / a - 1 times as many new
walkers start as would by chance, with thresholds spread evenly from a to b. So each state has on
average `importance` times as many walkers as a plain run has visits. This is the RESTART method of
splitting, with the rises drawn directly.
"""

from typing import NamedTuple

import numpy as np

from .bins import steps_left_in_bin
from .codes import mark_action
from .jit import helper, kernel
from .policies import Packed, binned_row, rules_of
from .rules import NONE, connect, empty, is_delivered, needs_time, pass_time, sample_swaps

DONE, OVERRUN = range(2)

WALKER = np.dtype(
    [
        ("threshold", np.float64),
        ("importance", np.float64),
        ("steps", np.float64),  # of the wait that it is in, or 0
        ("makes_link", np.bool_),  # whether that wait ends with a link
        ("unborn", np.int64),  # how many tries at a new walker the wait still owes
    ],
    align=True,
)

ENTRY = np.dtype(
    [
        ("weight", np.float64),  # the visits that it stands for; 0 if unused
        ("requests", np.int64),  # coded, at the start of a wait; 0 for a decision
    ]
)


class SplittingRun(NamedTuple):
    walkers: np.ndarray  # a stack, with the trunk at the bottom
    nodes: np.ndarray  # [walker, node]
    packed: Packed  # one binned policy
    boosts: np.ndarray  # [segment]
    log_failures: np.ndarray  # [segment] log(1 - p_link)
    chances: np.ndarray  # [segment] scratch: of a link in this step
    log: np.ndarray  # ENTRY records, of the batch's first moves; it may be empty
    logged_links: np.ndarray  # [entry, segment] the (far end, age) of the link that starts there
    longest_wait: float  # Longer ones are cut up, so that none owes very many walkers.


@helper
def _importance(run: SplittingRun, nodes: np.ndarray) -> float:
    importance, covered_to = 1.0, 0
    for i in range(len(nodes) - 1):
        covered_to = max(covered_to, nodes[i].right)
        if i < covered_to:
            importance *= run.boosts[i]
    return importance


@helper
def _set_chances(run: SplittingRun, nodes: np.ndarray, is_boosted: bool) -> tuple[float, float]:
    """Returns the chance of any link, and the mean factor by which a step raises the importance."""
    any_link, rise, covered_to = 0.0, 1.0, 0
    for i in range(len(nodes) - 1):
        covered_to = max(covered_to, nodes[i].right)
        chance = nodes[i].p_link if nodes[i].request else 0.0
        if is_boosted and i >= covered_to:
            factor = 1 + chance * (run.boosts[i] - 1)
            chance, rise = chance * run.boosts[i] / factor, rise * factor
        run.chances[i] = chance
        any_link += (1 - any_link) * chance
    return any_link, rise


@helper
def _make_links(
    run: SplittingRun, nodes: np.ndarray, is_boosted: bool, rng: np.random.Generator
) -> None:
    """One step's links, given that there is at least one."""
    draw = rng.random() * _set_chances(run, nodes, is_boosted)[0]
    first, none_yet = NONE, 1.0
    for i in range(len(nodes) - 1):
        if run.chances[i] > 0 and draw >= 0:
            first, draw = i, draw - none_yet * run.chances[i]
            none_yet *= 1 - run.chances[i]
    connect(nodes, first, first + 1, 0)
    for i in range(first + 1, len(nodes) - 1):
        if run.chances[i] > 0 and rng.random() < run.chances[i]:
            connect(nodes, i, i + 1, 0)


@helper
def _age(nodes: np.ndarray, steps: float) -> None:
    for i in range(len(nodes) - 1):
        if nodes[i].right != NONE:
            nodes[i].age += int(steps)


@helper
def _begin_wait(
    run: SplittingRun, walker: np.record, nodes: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw how long the marked requests go on as they are, and take the first of those steps."""
    steps, log_failure, is_boosted = np.inf, 0.0, False
    rules = rules_of(run.packed, run.packed.policies[0])
    for i in range(len(nodes) - 1):
        right = nodes[i].right
        if nodes[i].swap or (right != NONE and (nodes[i].request or nodes[right - 1].request)):
            steps = 1.0
        elif right != NONE:
            left_in_bin = steps_left_in_bin(run.packed.bounds, nodes[i].age)
            # The step that loses a link to the cutoff is a wait of its own.
            steps = min(steps, max(min(left_in_bin + 1, rules.cutoff - nodes[i].age), 1))
        if nodes[i].request:
            log_failure += run.log_failures[i]
            is_boosted |= run.boosts[i] > 1
    if is_boosted:
        steps = min(steps, run.longest_wait)
    until_link = np.floor(rng.standard_exponential() / -log_failure) + 1
    walker.steps, walker.makes_link = min(steps, until_link), until_link <= steps
    pass_time(nodes, rules)
    walker.importance = _importance(run, nodes)
    if is_boosted:
        any_link, rise = _set_chances(run, nodes, True)
        walker.unborn = int(walker.steps * rise * any_link + rng.random())


@helper
def _is_born(run: SplittingRun, top: int, rng: np.random.Generator) -> bool:
    """Try a new walker from a random step of the top one's wait."""
    parent, nodes = run.walkers[top], run.nodes[top + 1]
    for i in range(len(nodes)):
        nodes[i] = run.nodes[top, i]
    _age(nodes, np.floor(rng.random() * parent.steps))
    _make_links(run, nodes, True, rng)
    child = run.walkers[top + 1]
    child.threshold, child.steps, child.unborn = rng.random() * _importance(run, nodes), 0, 0
    return child.threshold > parent.importance  # Lower thresholds are the parent's to cover.


@helper
def _record(run: SplittingRun, entry: int, nodes: np.ndarray, requests: int) -> int:
    """Returns the next entry."""
    if entry < len(run.log):
        run.log[entry].weight, run.log[entry].requests = 1 / _importance(run, nodes), requests
        for i in range(len(nodes) - 1):
            run.logged_links[entry, i, 0] = nodes[i].right
            run.logged_links[entry, i, 1] = nodes[i].age
    return entry + 1


@kernel
def run_batch(
    run: SplittingRun, work: int, ages: np.ndarray, rng: np.random.Generator
) -> tuple[int, float, int]:
    """Go on for `work` moves, and until the trunk is alone. `ages` limits the moves in all.

    Returns how it ended, the trunk's time, and how many delivered ages it has recorded.
    """
    top, time, deliveries, entry = 0, 0.0, 0, 0
    policy = run.packed.policies[0]
    rules = rules_of(run.packed, policy)
    for move in range(len(ages)):
        walker, nodes = run.walkers[top], run.nodes[top]
        if top == 0 and walker.unborn == 0 and move >= work:
            return DONE, time, deliveries
        if top + 1 == len(run.walkers):
            break
        if walker.unborn:
            walker.unborn -= 1
            top += _is_born(run, top, rng)
            continue
        if walker.steps:
            _age(nodes, walker.steps - 1)
            if walker.makes_link:
                _make_links(run, nodes, False, rng)
            walker.steps = 0
        action = np.int64(run.packed.codes[binned_row(run.packed, policy, nodes)])
        if not is_delivered(nodes):
            entry = _record(run, entry, nodes, np.int64(0))
            sample_swaps(nodes, rules, mark_action(nodes, action), rng)
        if is_delivered(nodes):
            ages[deliveries] = nodes[0].age
            deliveries += 1
            empty(nodes)
        elif needs_time(nodes):
            entry = _record(run, entry, nodes, action & 0x2AAAAAAAAAAAAAAA)
            _begin_wait(run, walker, nodes, rng)
        if top == 0:
            time += walker.steps
        elif _importance(run, nodes) < walker.threshold:
            top -= 1
    return OVERRUN, time, deliveries
