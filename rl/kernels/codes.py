"""States and actions as integers, compiled. `rl.model.codes` describes the formats."""

from typing import NamedTuple

import numpy as np

from .jit import helper, kernel
from .rules import NONE, Rules, connect, empty, mark_swap_asap


class Index(NamedTuple):
    """Where each state stands in a table: offsets[shape] + its ages in base cutoff + 1."""

    shapes: np.ndarray  # sorted shape keys
    offsets: np.ndarray


@helper
def mark_action(nodes: np.ndarray, code: int) -> bool:
    """Mark a coded action. Returns whether its swaps are sequential."""
    for i in range(len(nodes)):
        nodes[i].request = (code >> (2 * i + 1)) & 1
        nodes[i].swap = (code >> (2 * i)) & 1
    nodes[0].swap = False
    return code & 1 == 1


@helper
def marked_code(nodes: np.ndarray, sequential: bool) -> int:
    code = np.int64(sequential)
    for i in range(len(nodes)):
        code |= (np.int64(nodes[i].swap) + 2 * np.int64(nodes[i].request)) << (2 * i)
    return int(code)


@helper
def state_key(nodes: np.ndarray, rules: Rules) -> int:
    shape = ages = 0
    for i in range(len(nodes) - 1):
        node = nodes[i]
        shape |= ((node.right != NONE) + 2 * (nodes[i + 1].left != NONE)) << (2 * i)
        ages = ages * (rules.cutoff + 1) + node.age if node.right != NONE else ages
    return ages << (2 * len(nodes) - 2) | shape


@helper
def load_state(nodes: np.ndarray, rules: Rules, key: int) -> None:
    empty(nodes)
    ages = key >> (2 * len(nodes) - 2)
    open_ends = 0  # a stack of right ends, five bits each
    for i in range(len(nodes) - 2, -1, -1):
        if (key >> (2 * i + 1)) & 1:
            open_ends = open_ends << 5 | (i + 1)
        if (key >> (2 * i)) & 1:
            ages, age = divmod(ages, rules.cutoff + 1)
            connect(nodes, i, open_ends & 31, age)
            open_ends >>= 5


@helper
def key_position(index: Index, key: int, segments: int) -> int:
    shape = key & ((1 << (2 * segments)) - 1)
    low, count = 0, len(index.shapes)
    while count > 1:
        half = count >> 1
        low += half * (index.shapes[low + half] <= shape)
        count -= half
    return index.offsets[low] + (key >> (2 * segments))


@helper
def state_position(nodes: np.ndarray, rules: Rules, index: Index) -> int:
    return key_position(index, state_key(nodes, rules), len(nodes) - 1)


@kernel
def swap_asap_codes(
    nodes: np.ndarray, rules: Rules, style: tuple[bool, bool], keys: np.ndarray, codes: np.ndarray
) -> None:
    for k in range(len(keys)):
        load_state(nodes, rules, keys[k])
        codes[k] = marked_code(nodes, mark_swap_asap(nodes, rules, style[0], style[1]))
