"""For how many steps a table's action stays the same, so that a node need not ask at every age.

On a network the links of a state age at their own phases. So an action is *steady* for a step if
it is the same whichever of the links get one step older. The search walks along the diagonal of
the table, where all links age together, and remembers what it finds for each row on the way.
"""

import numpy as np

from qrepeater.rl.kernels.jit import helper
from qrepeater.rl.kernels.rules import NONE


@helper
def _is_steady(codes: np.ndarray, cutoff: int, row: int, links: int) -> bool:
    for older in range(1, 1 << links):
        offset = 0
        for link in range(links):
            offset = offset * (cutoff + 1) + (older >> link & 1)
        if codes[row + offset] != codes[row]:
            return False
    return True


@helper
def steady_steps(
    codes: np.ndarray, known: np.ndarray, cutoff: int, state: np.ndarray, row: int
) -> int:
    """For how many whole steps the action in the state's `row` of `codes` holds.

    `known` holds 1 + that number for each row, or 0 until it is found. Threads share it, and write
    the same values. If it is empty there is no looking ahead, and the result is 0.
    """
    if not len(known):
        return 0
    links, oldest, diagonal = 0, 0, 0
    for i in range(len(state)):
        if state[i].right != NONE:
            links, oldest = links + 1, max(oldest, state[i].age)
            diagonal = diagonal * (cutoff + 1) + 1
    steps, end = 0, row
    while not known[end] and oldest + steps < cutoff and _is_steady(codes, cutoff, end, links):
        steps, end = steps + 1, end + diagonal
    total = steps + max(int(np.int64(known[end])) - 1, 0)
    for step in range(steps + 1):
        known[row + step * diagonal] = 1 + total - step
    return total
