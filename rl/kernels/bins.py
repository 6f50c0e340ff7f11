"""Looking a state up by the bins of its ages. `BinnedPolicy` is the plain twin.

`bounds` holds the first age of each bin, and then cutoff + 1. A binary search finds each link's
bin, and the bins' numbers then take the place of the ages in the state's key.
"""

import numpy as np

from .codes import Index, key_position
from .jit import helper
from .rules import NONE


@helper
def bin_of(bounds: np.ndarray, age: int) -> int:
    """An age past the cutoff falls in the last bin."""
    low, count = 0, len(bounds) - 1
    while count > 1:
        half = count >> 1
        low += half * (bounds[low + half] <= age)
        count -= half
    return low


@helper
def steps_left_in_bin(bounds: np.ndarray, age: int) -> int:
    """How many steps older a link can get and stay in its bin."""
    return bounds[bin_of(bounds, age) + 1] - 1 - age


@helper
def binned_position(nodes: np.ndarray, bounds: np.ndarray, index: Index) -> int:
    """Where the state stands in a binned table, whose `index` is that of the binned chain."""
    shape = digits = 0
    for i in range(len(nodes) - 1):
        node = nodes[i]
        shape |= ((node.right != NONE) + 2 * (nodes[i + 1].left != NONE)) << (2 * i)
        if node.right != NONE:
            digits = digits * (len(bounds) - 1) + bin_of(bounds, node.age)
    return key_position(index, digits << (2 * len(nodes) - 2) | shape, len(nodes) - 1)
