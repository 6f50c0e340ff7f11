"""The solver's tables: how each shape turns into others. Their size is independent of the ages.

A *shape* is a state's links without their ages. A drop, a swap or a time step maps a shape to
others whatever the ages are, and moves a state's place in the table linearly in them. So these
tables stand in for the whole transition matrix.
"""

import numpy as np

from qrepeater.rl.kernels.bellman import Rows, Tables
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.model import codes
from qrepeater.rl.model.chain import Chain

_MOST_PER_ROW = 256


def solver_rows(chain: Chain) -> Rows:
    base, links = chain.cutoff + 1, 1
    while links < chain.segments and base ** (links + 1) <= _MOST_PER_ROW:
        links += 1
    numbers = np.arange(base**links if chain.nodes > 2 else 1)  # one link has no moves
    weights = base ** np.arange(links + 1)[:, None]
    ages = numbers // weights % base
    shifts = (numbers // weights - numbers // (weights * base)) * weights
    kept = np.where(
        ages[:links].max(axis=0) < chain.cutoff, chain.cutoff ** np.arange(links + 1) @ ages, NONE
    )
    kept[0] = 0  # the empty state's row has no link to be too old
    return Rows(links, *(table.astype(np.int32) for table in (ages, shifts, shifts // base, kept)))


def solver_tables(chain: Chain) -> Tables:
    shapes, offsets = codes.state_index(chain)
    links = codes.link_count(shapes)
    ends = codes.right_ends(chain, shapes)
    is_terminal = ends[:, 0] == chain.segments
    free = codes.shape_of(chain, ~(shapes | shapes >> 1) & codes.EVEN_BITS)
    can_wait = (free != 0) & ~is_terminal
    kept_sizes = np.where(can_wait, chain.cutoff**links, 0)
    return Tables(
        links=links,
        offsets=offsets,
        kept_offsets=codes.offsets_of(kept_sizes),
        is_terminal=is_terminal,
        requests=free << 1,
        **_moves(chain, ends),
        **_outcomes(chain, np.where(kept_sizes > 0, free, 0)),
        powers=(chain.cutoff + 1) ** np.arange(chain.nodes),
    )


def _offset_of(chain: Chain, shapes: np.ndarray) -> np.ndarray:
    index = codes.state_index(chain)
    return index.offsets[np.searchsorted(index.shapes, shapes)]


def _link_bits(left: np.ndarray | int, right: np.ndarray) -> np.ndarray:
    return 1 << (2 * left) | 1 << (2 * right - 1)


def _moves(chain: Chain, ends: np.ndarray) -> dict[str, np.ndarray]:
    """Where dropping each link leads, and swapping at its right end."""
    shapes = codes.state_index(chain).shapes
    dropped, joined, lost = (np.zeros(ends.shape, np.int64) for _ in range(3))
    partner, swap_node = np.full(ends.shape, NONE, np.int8), np.zeros(ends.shape, np.int8)
    link_number = np.cumsum(ends != NONE, axis=1, dtype=np.int8) - 1
    onward = np.pad(ends, ((0, 0), (0, 1)), constant_values=NONE)
    for left in range(chain.segments):
        rows = np.flatnonzero(ends[:, left] != NONE)
        middle = ends[rows, left].astype(np.int64)
        without = shapes[rows] ^ _link_bits(left, middle)
        dropped[rows, link_number[rows, left]] = _offset_of(chain, without)

        is_ready = onward[rows, middle] != NONE
        rows, middle, without = rows[is_ready], middle[is_ready], without[is_ready]
        right, cells = ends[rows, middle].astype(np.int64), (rows, link_number[rows, left])
        without ^= _link_bits(middle, right)
        partner[cells], swap_node[cells] = link_number[rows, middle], middle
        lost[cells] = _offset_of(chain, without)
        joined[cells] = _offset_of(chain, without ^ _link_bits(left, right))
    return {
        "dropped": dropped,
        "partner": partner,
        "swap_node": swap_node,
        "joined": joined,
        "lost": lost,
    }


def _outcomes(chain: Chain, free: np.ndarray) -> dict[str, np.ndarray]:
    """Every set of fresh links that the free segments of each shape can make."""
    shapes = codes.state_index(chain).shapes
    counts = np.where(free != 0, 1 << codes.link_count(free), 0)
    owner = np.repeat(np.arange(len(shapes)), counts)
    successes = codes.spread(np.zeros_like(counts), counts)  # one bit for each free segment
    kept, free = shapes[owner], free[owner]
    after, chances = kept.copy(), np.ones(len(owner))
    for i, p_link in enumerate(chain.p_link):
        requested = free >> (2 * i) & 1
        made = successes & requested
        successes >>= requested
        chances *= np.array([1, 1 - p_link, p_link])[requested + made]
        after |= 3 * made << (2 * i)
    places = np.zeros((len(owner), chain.segments), np.uint8)
    for i in range(chain.segments):
        rows = np.flatnonzero(kept >> (2 * i) & 1)
        link = codes.link_count(kept[rows] & ((1 << (2 * i)) - 1))
        places[rows, link] = codes.link_count(after[rows] >> (2 * i + 2))
    return {
        "outcome_starts": codes.offsets_of(counts),
        "outcome_offsets": _offset_of(chain, after),
        "outcome_chances": chances,
        "outcome_places": places,
    }
