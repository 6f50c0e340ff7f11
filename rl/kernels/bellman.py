"""One sweep of value iteration over the reduced actions. `rl.solver` explains the method."""

from typing import NamedTuple

import numpy as np

from .jit import helper, kernel
from .rules import NONE, Rules, joined_age

_index = np.uint64  # Unsigned indices spare Numba's test for negative ones.


class Tables(NamedTuple):
    """What the sweeps need to know of each shape. Links are numbered from the left.

    A *kept* state holds the links that stay for a time step, so its ages are below the cutoff.
    Like a state, it stands at its shape's offset plus its ages, but in base cutoff.
    """

    links: np.ndarray  # [shape] how many
    offsets: np.ndarray  # [shape] where its states start
    kept_offsets: np.ndarray  # [shape] where its kept states start
    is_terminal: np.ndarray  # [shape]
    requests: np.ndarray  # [shape] the code that requests every free segment
    dropped: np.ndarray  # [shape, link] the offset of the shape without that link
    partner: np.ndarray  # [shape, link] the link that starts where it ends, or NONE
    swap_node: np.ndarray  # [shape, link] the node where it ends
    joined: np.ndarray  # [shape, link] the offset of the shape after a swap there succeeds
    lost: np.ndarray  # [shape, link] the same if it fails
    outcome_starts: np.ndarray  # [shape] where the outcomes of its time step start
    outcome_offsets: np.ndarray  # [outcome] the offset of the shape with the fresh links
    outcome_chances: np.ndarray  # [outcome]
    outcome_places: np.ndarray  # [outcome, kept link] how many links stand to its right
    powers: np.ndarray  # (cutoff + 1) ** k


class Values(NamedTuple):
    states: np.ndarray
    kept: np.ndarray
    rewards: np.ndarray  # by delivered age
    actions: np.ndarray  # the best action of each state; empty unless it is to be recorded


@helper
def _set_digits(digits: np.ndarray, count: int, number: int, base: int) -> None:
    for t in range(count - 1, -1, -1):
        number, digits[t] = divmod(number, base)


@helper
def _count_up(digits: np.ndarray, count: int, base: int) -> None:
    for t in range(count - 1, -1, -1):
        digits[t] += 1
        if digits[t] < base:
            return
        digits[t] = 0


@kernel
def expect_time_step(
    tables: Tables, cutoff: int, jobs: np.ndarray, states: np.ndarray, expected: np.ndarray,
    ages: np.ndarray,
) -> None:  # fmt: skip
    """For the kept states of each job (shape, start, stop): the mean value one step later."""
    for job in range(len(jobs)):
        shape, start, stop = jobs[job, 0], jobs[job, 1], jobs[job, 2]
        count = tables.links[shape]
        _set_digits(ages, count, start, cutoff)
        for number in range(start, stop):
            total = 0.0
            for outcome in range(tables.outcome_starts[shape], tables.outcome_starts[shape + 1]):
                place = tables.outcome_offsets[_index(outcome)]
                for t in range(count):
                    stride = tables.powers[tables.outcome_places[_index(outcome), _index(t)]]
                    place += (ages[_index(t)] + 1) * stride
                total += tables.outcome_chances[_index(outcome)] * states[_index(place)]
            expected[tables.kept_offsets[shape] + number] = total
            _count_up(ages, count, cutoff)


@helper
def _best_move(
    tables: Tables, rules: Rules, values: Values, shape: int, number: int, scratch: np.ndarray
) -> tuple[float, int]:
    """The best value of dropping a link or swapping, and the move.

    The move is the place of the state after the drop, or minus the node that swaps.
    """
    ages, shifts, count = scratch[0], scratch[1], tables.links[shape]
    best, move, head = -np.inf, 0, 0
    for t in range(count):
        # Dropping digit t lowers the number by shifts[t] * powers[count - 1 - t].
        shifts[_index(t)] = head * rules.cutoff + ages[_index(t)]
        head += shifts[_index(t)]
        rest = number - shifts[_index(t)] * tables.powers[_index(count - 1 - t)]
        place = tables.dropped[_index(shape), _index(t)] + rest
        value = values.states[_index(place)]
        move = place if value > best else move
        best = max(best, value)
    for t in range(count - 1):
        second = tables.partner[_index(shape), _index(t)]
        if second == NONE:
            continue
        age = joined_age(rules, ages[_index(t)], ages[_index(second)])
        if age > rules.cutoff:
            continue
        rest = number - shifts[_index(second)] * tables.powers[_index(count - 1 - second)]
        stride = tables.powers[_index(count - 2 - t)]
        success = tables.joined[_index(shape), _index(t)] + rest + (age - ages[_index(t)]) * stride
        failure = tables.lost[_index(shape), _index(t)] + rest - shifts[_index(t)] * stride
        value = rules.p_swap * values.states[_index(success)]
        value += (1 - rules.p_swap) * values.states[_index(failure)]
        move = -tables.swap_node[_index(shape), _index(t)] if value >= best else move
        best = max(best, value)
    return best, move


@helper
def _kept_number(ages: np.ndarray, count: int, cutoff: int) -> int:
    """The ages in base cutoff, or NONE if a link is too old to keep."""
    number, oldest = 0, -1
    for t in range(count):
        number = number * cutoff + ages[_index(t)]
        oldest = max(oldest, ages[_index(t)])
    return number if oldest < cutoff else NONE


@helper
def _has_fresh_link(ages: np.ndarray, count: int) -> bool:
    found = False
    for t in range(count):
        found |= ages[_index(t)] == 0
    return found


@kernel
def choose_moves(
    tables: Tables, rules: Rules, jobs: np.ndarray, values: Values, scratch: np.ndarray
) -> None:
    """Value the states of each job (shape, start, stop). Those with fewer links must be done."""
    ages, base, record = scratch[0], rules.cutoff + 1, len(values.actions) > 0
    for job in range(len(jobs)):
        shape, number, stop = jobs[job, 0], jobs[job, 1], jobs[job, 2]
        count, offset, requests = tables.links[shape], tables.offsets[shape], tables.requests[shape]
        if tables.is_terminal[shape]:
            for k in range(number, stop):
                values.states[offset + k] = values.rewards[k // tables.powers[count - 1]]
            continue
        # Only a time step fills every segment, so no value depends on such a state unless it
        # has a fresh link. Skipping the others saves a factor of about the cutoff.
        skips = count == tables.dropped.shape[1] and not record
        _set_digits(ages, count, number, base)
        while number < stop:
            if skips and not _has_fresh_link(ages, count):
                number += rules.cutoff - ages[count - 1]
                ages[count - 1] = rules.cutoff
            else:
                best, move = _best_move(tables, rules, values, shape, number, scratch)
                kept = _kept_number(ages, count, rules.cutoff) if requests else NONE
                wait = values.kept[tables.kept_offsets[shape] + kept] if kept != NONE else -np.inf
                values.states[_index(offset + number)] = max(best, wait)
                if record:
                    values.actions[offset + number] = (
                        requests
                        if wait > best
                        else (1 << (-2 * move) if move < 0 else values.actions[move])
                    )
            number += 1
            _count_up(ages, count, base)
