"""One sweep of value iteration, without a transition matrix. `rl.exact.solver` has the method.

The Bellman operator is split in two. `expect_time_step` averages the values over the links that a
time step may make. `choose_moves` then gives each state the best of three moves: let time pass,
drop one link, or swap at one node, worth p_swap · V(joined) + (1 − p_swap) · V(both lost). Drops
and swaps take no time and leave fewer links, so one pass in order of the number of links settles
them. A *shape* is a state's links without their ages.
"""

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


class Rows(NamedTuple):
    """A *row* is a run of states that differ only in the ages of their last `links` links.

    Every index that a move needs is linear in the ages. So it is the sum of a part for the row's
    first state and a part from these tables, and the loop over a row is a few instructions long.
    A link's *rank* is the number of links to its right, up to `links`, where all tables are flat.
    """

    links: int
    ages: np.ndarray  # [rank, state of the row]
    shifts: np.ndarray  # [rank, state of the row] how far dropping that link lowers the number
    lowered_shifts: np.ndarray  # the same once a link to its right is gone
    kept: np.ndarray  # [state of the row] the ages in base cutoff, or NONE if one is at the cutoff


class Values(NamedTuple):
    states: np.ndarray
    kept: np.ndarray
    rewards: np.ndarray  # by delivered age
    actions: np.ndarray  # the best action of each state; empty unless it is to be recorded
    keeps_fresh: bool  # whether a link of age 0 may not be dropped


class Row(NamedTuple):
    shape: int
    links: int
    number: int  # of its first state, within the shape
    width: int
    place: int  # of its first state, among all
    ages: np.ndarray  # [link] of its first state
    shifts: np.ndarray  # [link]


@helper
def _set_digits(digits: np.ndarray, count: int, number: int, base: int) -> None:
    for t in range(count - 1, -1, -1):
        number, digits[t] = divmod(number, base) if number else (0, 0)


@helper
def _count_up(digits: np.ndarray, count: int, base: int, strides: np.ndarray) -> int:
    """Add one to the digits. Returns how that changes the sum of digit * stride."""
    change = 0
    for t in range(count - 1, -1, -1):
        if digits[_index(t)] + 1 < base:
            digits[_index(t)] += 1
            return change + strides[_index(t)]
        change -= digits[_index(t)] * strides[_index(t)]
        digits[_index(t)] = 0
    return change


@kernel
def expect_time_step(
    tables: Tables, cutoff: int, jobs: np.ndarray, states: np.ndarray, expected: np.ndarray,
    scratch: np.ndarray,
) -> None:  # fmt: skip
    """For the kept states of each job (shape, start, stop): add the mean value a step later."""
    ages, strides = scratch[0], scratch[1]
    for job in range(len(jobs)):
        shape, start, stop = jobs[job, 0], jobs[job, 1], jobs[job, 2]
        count, first = tables.links[shape], tables.kept_offsets[shape]
        for outcome in range(tables.outcome_starts[shape], tables.outcome_starts[shape + 1]):
            place, chance = tables.outcome_offsets[outcome], tables.outcome_chances[outcome]
            if chance == 0:
                continue
            _set_digits(ages, count, start, cutoff)
            for t in range(count):
                strides[t] = tables.powers[tables.outcome_places[outcome, t]]
                place += (ages[t] + 1) * strides[t]
            for kept in range(_index(first + start), _index(first + stop)):
                expected[kept] += chance * states[_index(place)]
                place += _count_up(ages, count, cutoff, strides)


@helper
def _offer_time_step(tables: Tables, rows: Rows, cutoff: int, values: Values, row: Row) -> None:
    requests, kept = tables.requests[row.shape], 0
    for t in range(row.links):
        kept = kept * cutoff + row.ages[t]
        requests *= row.ages[t] < cutoff
    kept += tables.kept_offsets[row.shape]
    for k in range(_index(row.width)):
        can_wait = requests != 0 and rows.kept[k] != NONE
        value = values.kept[_index(kept + rows.kept[k])] if can_wait else -np.inf
        values.states[_index(row.place) + k] = value
    if len(values.actions):
        for k in range(row.width):
            values.actions[row.place + k] = requests


@helper
def _offer_drop(tables: Tables, rows: Rows, values: Values, row: Row, t: int) -> None:
    first = tables.dropped[row.shape, t] + row.number - row.shifts[t]
    rank = min(row.links - 1 - t, rows.links)
    shifts, ages = rows.shifts[rank], rows.ages[rank]
    may_be_kept = values.keeps_fresh and row.ages[t] == 0
    for k in range(_index(row.width)):
        if may_be_kept and ages[k] == 0:
            continue
        place, after = _index(row.place) + k, _index(first - shifts[k]) + k
        if len(values.actions) and values.states[after] >= values.states[place]:
            values.actions[place] = values.actions[after]
        values.states[place] = max(values.states[place], values.states[after])


@helper
def _offer_swap(tables: Tables, rows: Rows, rules: Rules, values: Values, row: Row, t: int) -> None:
    """Join link t and its partner, which stands to its right."""
    partner = tables.partner[row.shape, t]
    own, other = min(row.links - 1 - t, rows.links), min(row.links - 1 - partner, rows.links)
    own_ages, other_ages, shifts = rows.ages[own], rows.ages[other], rows.shifts[other]
    # With the partner gone, link t stands one digit lower.
    stride, own_shifts = tables.powers[row.links - 2 - t], rows.lowered_shifts[own]
    joined = tables.joined[row.shape, t] + row.number - row.shifts[partner]
    lost = tables.lost[row.shape, t] + row.number - row.shifts[partner]
    lost -= row.shifts[t] // (rules.cutoff + 1)
    own_age, other_age, action = (
        row.ages[t],
        row.ages[partner],
        1 << (2 * tables.swap_node[row.shape, t]),
    )
    for k in range(_index(row.width)):
        before = own_age + own_ages[k]
        age = joined_age(rules, before, other_age + other_ages[k])
        if age <= rules.cutoff:
            success = values.states[_index(joined - shifts[k] + (age - before) * stride) + k]
            failure = values.states[_index(lost - shifts[k] - own_shifts[k]) + k]
            value = rules.p_swap * success + (1 - rules.p_swap) * failure
            place = _index(row.place) + k
            if len(values.actions) and value >= values.states[place]:
                values.actions[place] = action
            values.states[place] = max(values.states[place], value)


@helper
def _value_row(tables: Tables, rows: Rows, rules: Rules, values: Values, row: Row) -> None:
    """On a tie, a swap beats a drop, and a drop beats keeping every link."""
    head = 0
    for t in range(row.links):
        shift = head * rules.cutoff + row.ages[t]
        head, row.shifts[t] = head + shift, shift * tables.powers[row.links - 1 - t]
    _offer_time_step(tables, rows, rules.cutoff, values, row)
    for t in range(row.links):
        _offer_drop(tables, rows, values, row, t)
    for t in range(row.links - 1):
        if tables.partner[row.shape, t] != NONE:
            _offer_swap(tables, rows, rules, values, row, t)


@helper
def _has_fresh_link(ages: np.ndarray, count: int) -> bool:
    found = False
    for t in range(count):
        found |= ages[t] == 0
    return found


@kernel
def choose_moves(
    tables: Tables, rows: Rows, rules: Rules, jobs: np.ndarray, values: Values, scratch: np.ndarray
) -> None:
    """Value the states of each job (shape, start, stop). Those with fewer links must be done."""
    ages, shifts, base = scratch[0], scratch[1], rules.cutoff + 1
    for job in range(len(jobs)):
        shape, start, stop = jobs[job, 0], jobs[job, 1], jobs[job, 2]
        count, offset = tables.links[shape], tables.offsets[shape]
        if tables.is_terminal[shape]:
            for k in range(start, stop):
                values.states[offset + k] = values.rewards[k // tables.powers[count - 1]]
            continue
        # Only a time step fills every segment, so no value depends on such a state unless it
        # has a fresh link. Skipping the others saves a factor of about the cutoff.
        skips = count == tables.dropped.shape[1] and rows.links == 1 and not len(values.actions)
        leading, width = max(count - rows.links, 0), tables.powers[min(count, rows.links)]
        _set_digits(ages, count, start, base)
        for number in range(start, stop, width):
            needed = 1 if skips and not _has_fresh_link(ages, leading) else width
            row = Row(shape, count, number, needed, offset + number, ages, shifts)
            _value_row(tables, rows, rules, values, row)
            _count_up(ages, leading, base, shifts)
