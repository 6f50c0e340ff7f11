"""The default learner's simulator, which knows the probabilities and hands out weighted samples.

Three things lower the variance. A wait skips ahead to the next link or the next bin of ages. Rare
outcomes are drawn more often than they happen, and carry the ratio of the two chances as a weight
(importance sampling). And the n-th try of an action takes its draw from n times an irrational
number, modulo 1, so that the tries cover the outcomes evenly (quasi-Monte Carlo).

Ages are held as bins, each of which stands for one true age; in a full table every age is a bin.
docs/theory/optimum.md has the details.
"""

import math
from typing import NamedTuple

import numpy as np

from ..bins import bin_of
from ..codes import Index, load_state, mark_action, state_position
from ..jit import helper
from ..rules import NONE, Rules, connect, do_swaps, is_delivered, needs_time, pass_time

# 2^64 times the golden ratio and √2, modulo 1: the multiples of each fill [0, 1) evenly.
_OUTCOME_STRIDE = np.uint64(0x9E37_79B9_7F4A_7C15)
_ROUNDING_STRIDE = np.uint64(0x6A09_E667_F3BC_C909)
_LEAST_SHARE = 0.4  # of the samples in which a swap succeeds, or a wait ends with a link
_LEAST_FIRST_SHARE = 0.2  # of those in which a segment is, or is not, the first with a link


class Simulator(NamedTuple):
    nodes: np.ndarray
    rules: Rules  # of the true chain
    table_rules: Rules  # the same, with the last bin for a cutoff
    table_index: Index
    ages: np.ndarray  # the age that each bin stands for, and then cutoff + 1
    bounds: np.ndarray  # the first age of each bin, and then cutoff + 1
    least_extra_share: float  # of the samples in which a further segment has a link too
    offsets: np.ndarray  # two random numbers, at which the two sequences of draws start


class Sample(NamedTuple):
    state: int  # where it stands in the table
    delivered: int  # the bin of the end-to-end link, or NONE
    steps: int
    weight: float  # the outcome's true chance, over the chance with which it was drawn


@helper
def _draw(offset: np.uint64, stride: np.uint64, number: int) -> float:
    return np.int64((offset + stride * np.uint64(number)) >> np.uint64(11)) * 2.0**-53


@helper
def _toss(draw: float, chance: float, share: float) -> tuple[bool, float, float]:
    """Let an event of `chance` happen in `share` of all draws: whether it did, and the weight.

    The draw is returned too, stretched to be uniform again for the next toss.
    """
    if draw < share or share == 1:
        return True, chance / share, draw / share
    return False, (1 - chance) / (1 - share), (draw - share) / (1 - share)


@helper
def _swap(simulator: Simulator, draw: float) -> float:
    """Carry out the one marked swap on true ages. Returns the weight."""
    nodes, rules, middle = simulator.nodes, simulator.rules, 1
    while not nodes[middle].swap:
        middle += 1
    left = nodes[middle].left
    nodes[left].age = simulator.ages[nodes[left].age]
    nodes[middle].age = simulator.ages[nodes[middle].age]
    succeeds, weight, _ = _toss(draw, rules.p_swap, max(rules.p_swap, _LEAST_SHARE))
    nodes[0].draw = 0.0 if succeeds else 1.0
    was_random = do_swaps(nodes, rules, False) > 0
    nodes[left].age = bin_of(simulator.bounds, nodes[left].age)
    return weight if was_random else 1.0


@helper
def _width(simulator: Simulator, age_bin: int) -> int:
    return simulator.ages[age_bin + 1] - simulator.ages[age_bin]


@helper
def _horizon(simulator: Simulator) -> int:
    """The steps until a link reaches the age of its next bin; 1 if there is no link."""
    nodes, horizon = simulator.nodes, 0
    for i in range(len(nodes) - 1):
        if nodes[i].right != NONE:
            width = _width(simulator, nodes[i].age)
            horizon = min(horizon, width) if horizon else width
    return max(horizon, 1)


@helper
def _chance_of_a_link(nodes: np.ndarray) -> float:
    """In one step. Each node's `odds` become that chance for the segments from there on."""
    chance = 0.0
    for i in range(len(nodes) - 2, -1, -1):
        if nodes[i].request:
            chance = nodes[i].p_link + (1 - nodes[i].p_link) * chance
        nodes[i].odds = chance
    return chance


@helper
def _choose_links(simulator: Simulator, draw: float) -> tuple[int, float, float]:
    """Given that some request succeeds: a bit for each that does, the weight, and the draw."""
    nodes, made, weight = simulator.nodes, 0, 1.0
    for i in range(len(nodes) - 1):
        if nodes[i].request:
            if made:
                chance = nodes[i].p_link
                share = max(chance, simulator.least_extra_share)
            else:
                chance = share = nodes[i].p_link / nodes[i].odds
                if chance < 1:
                    share = min(max(chance, _LEAST_FIRST_SHARE), 1 - _LEAST_FIRST_SHARE)
            succeeds, ratio, draw = _toss(draw, chance, share)
            made, weight = made | succeeds << i, weight * ratio
    return made, weight, draw


@helper
def _wait(simulator: Simulator, draw: float, rounding: float) -> tuple[int, float]:
    """Repeat the marked requests until one succeeds or the horizon comes: (steps, weight)."""
    nodes, steps = simulator.nodes, _horizon(simulator)
    chance, log_miss = _chance_of_a_link(nodes), 0.0
    if steps > 1:
        log_miss = math.log1p(-chance)
        chance = -math.expm1(steps * log_miss)
    has_link, weight, draw = _toss(draw, chance, max(chance, _LEAST_SHARE))
    made = 0
    if has_link:
        made, ratio, draw = _choose_links(simulator, draw)
        weight *= ratio
        if steps > 1:
            steps = int(min(steps, 1 + math.log1p(-draw * chance) / log_miss))
    # A link between two bins' ages goes to the older so often that its mean age is right. Each
    # passes its remainder on to the next, which keeps the sum of their ages close too.
    for i in range(len(nodes) - 1):
        if nodes[i].right != NONE:
            rounding += steps / _width(simulator, nodes[i].age)
            if rounding >= 1:
                rounding -= 1
            else:
                nodes[i].age -= 1  # to stay in its bin when time passes
    pass_time(nodes, simulator.table_rules)
    for i in range(len(nodes) - 1):
        if made >> i & 1:
            connect(nodes, i, i + 1, 0)
    return steps, weight


@helper
def sample_step(simulator: Simulator, key: int, action: int, number: int) -> Sample:
    """The `number`th try of an action, which swaps at one node or requests free segments."""
    nodes = simulator.nodes
    load_state(nodes, simulator.table_rules, key)
    mark_action(nodes, action)
    draw = _draw(simulator.offsets[0], _OUTCOME_STRIDE, number)
    if needs_time(nodes):
        steps, weight = _wait(
            simulator, draw, _draw(simulator.offsets[1], _ROUNDING_STRIDE, number)
        )
    else:
        steps, weight = 0, _swap(simulator, draw)
    if is_delivered(nodes):
        return Sample(NONE, int(np.int64(nodes[0].age)), steps, weight)
    return Sample(
        state_position(nodes, simulator.table_rules, simulator.table_index), NONE, steps, weight
    )
