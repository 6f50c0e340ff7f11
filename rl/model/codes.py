"""States and actions as integers, and the order of states in a table. Nodes count from 0 here.

- A *shape* has bit 2i set if a link starts at node i, and bit 2i + 1 if one ends at node i + 1.
  Links do not cross, so that fixes which end belongs to which.
- A state's *key* is its shape, and above it the ages in base cutoff + 1, leftmost link first.
- An action's *code* has bit 2i set if node i swaps, and bit 2i + 1 if segment i requests.
  Node 0 never swaps, so bit 0 is the `sequential` flag.
- A table lists the shapes in rising order, and within each the ages in rising order.

Saved policies rely on the last two.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qrepeater.rl.kernels.codes import Index
from qrepeater.rl.kernels.rules import NODE, NONE, Rules

from .chain import Chain
from .state import Action, Link, State

EVEN_BITS = 0x5555_5555_5555_5555
REQUEST_BITS = 0x2AAA_AAAA_AAAA_AAAA


def kernel_rules(chain: Chain) -> Rules:
    return Rules(chain.cutoff, chain.p_swap, chain.age_rule == "sum")


def empty_nodes(chain: Chain, link_cutoffs: Sequence[int] | None = None) -> np.ndarray:
    nodes = np.zeros(chain.nodes, NODE)
    nodes["right"] = nodes["left"] = NONE
    nodes["p_link"][:-1] = chain.p_link
    nodes["link_cutoff"][:-1] = link_cutoffs or chain.cutoff
    return nodes


def action_code(action: Action) -> int:
    swaps = sum(1 << (2 * node - 2) for node in action.swaps)
    return swaps + sum(1 << (2 * segment - 1) for segment in action.requests) + action.sequential


@lru_cache(maxsize=4096)
def coded_action(code: int) -> Action:
    bits = [bit for bit in range(1, code.bit_length()) if code >> bit & 1]
    return Action(
        swaps=[bit // 2 + 1 for bit in bits if bit % 2 == 0],
        requests=[bit // 2 + 1 for bit in bits if bit % 2],
        sequential=bool(code & 1),
    )


def state_key(chain: Chain, state: State) -> int:
    shape = ages = 0
    for left, right, age in state.links:
        shape |= 1 << (2 * left - 2) | 1 << (2 * right - 3)
        ages = ages * (chain.cutoff + 1) + age
    return ages << (2 * chain.segments) | shape


def keyed_state(chain: Chain, key: int) -> State:
    ages, open_ends, links = key >> (2 * chain.segments), [], []
    for segment in range(chain.segments, 0, -1):
        if key >> (2 * segment - 1) & 1:
            open_ends.append(segment + 1)
        if key >> (2 * segment - 2) & 1:
            ages, age = divmod(ages, chain.cutoff + 1)
            links.append(Link(segment, open_ends.pop(), age))
    return State(tuple(reversed(links)))


def link_count(shapes: np.ndarray) -> np.ndarray:
    return np.bitwise_count(shapes & EVEN_BITS).astype(np.int64)


def shape_of(chain: Chain, keys: np.ndarray) -> np.ndarray:
    return keys & ((1 << (2 * chain.segments)) - 1)


def right_ends(chain: Chain, keys: np.ndarray) -> np.ndarray:
    """For each state or shape, and each segment: where the link that starts there ends, or NONE."""
    ends = np.full((len(keys), chain.segments), NONE, np.int8)
    open_ends = np.zeros(len(keys), np.int64)  # a stack, five bits an entry
    for i in reversed(range(chain.segments)):
        open_ends = np.where(keys >> (2 * i + 1) & 1, open_ends << 5 | (i + 1), open_ends)
        starts = (keys >> (2 * i) & 1).astype(bool)
        ends[starts, i] = open_ends[starts] & 31
        open_ends[starts] >>= 5
    return ends


def link_ages(chain: Chain, keys: np.ndarray) -> np.ndarray:
    """For each state and each segment: the age of the link that starts there, or NONE."""
    ages = np.full((len(keys), chain.segments), NONE, np.int32)
    digits = keys >> (2 * chain.segments)
    for i in reversed(range(chain.segments)):
        starts = (keys >> (2 * i) & 1).astype(bool)
        digits[starts], ages[starts, i] = np.divmod(digits[starts], chain.cutoff + 1)
    return ages


def is_terminal(chain: Chain, keys: np.ndarray) -> np.ndarray:
    return right_ends(chain, keys)[:, 0] == chain.segments


def state_index(chain: Chain) -> Index:
    return _state_index(chain.segments, chain.cutoff)


@lru_cache(maxsize=32)
def _state_index(segments: int, cutoff: int) -> Index:
    shapes, depth = np.zeros(1, np.int64), np.zeros(1, np.int64)
    for i in range(segments):
        bits = np.repeat(np.arange(4), len(shapes))
        shapes = np.tile(shapes, 4) | bits << (2 * i)
        depth = np.tile(depth, 4) + (bits & 1) - (bits >> 1)
        can_close = (depth >= 0) & (depth < segments - i)
        shapes, depth = shapes[can_close], depth[can_close]
    return Index(shapes, offsets_of((cutoff + 1) ** link_count(shapes)))


def offsets_of(sizes: np.ndarray) -> np.ndarray:
    """Where each of some consecutive blocks starts, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def positions(chain: Chain, keys: np.ndarray) -> np.ndarray:
    """Where these states stand in a table."""
    index = state_index(chain)
    shapes = np.searchsorted(index.shapes, shape_of(chain, keys))
    return index.offsets[shapes] + (keys >> (2 * chain.segments))


def keys_at(chain: Chain, places: np.ndarray) -> np.ndarray:
    """The states that stand at these places in a table."""
    index = state_index(chain)
    shapes = np.searchsorted(index.offsets, places, side="right") - 1
    return (places - index.offsets[shapes]) << (2 * chain.segments) | index.shapes[shapes]


def all_keys(chain: Chain) -> np.ndarray:
    return keys_at(chain, np.arange(chain.state_count))


def non_terminal_keys(chain: Chain) -> np.ndarray:
    keys = all_keys(chain)
    return keys[~is_terminal(chain, keys)]


def spread(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges [start, start + count), one after another."""
    offsets = offsets_of(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])
