"""All that a repeater can observe, listed in the order of a local policy's rows.

On each side, a repeater is empty or holds a link of a known length, with its known age in one of
that length's bins. Rows go by repeater, then by the left side, then by the right side. A side
counts 0 if it is empty, and otherwise 1 + (length − 1) · bins + bin.
"""

from typing import NamedTuple

import numpy as np

from qrepeater.rl.kernels.network import local

ACTIONS = ("wait", "swap", "discard left", "discard right")
WAIT, SWAP, DISCARD = local.WAIT, local.SWAP, local.DISCARD

Side = tuple[int, int] | None
"""A known length and a bin of the known age, or None for an empty memory."""


class Observations(NamedTuple):
    """Each array has a row for each observation. Nodes count from 0."""

    nodes: np.ndarray
    lengths: np.ndarray  # on the left and on the right; 0 is empty
    bins: np.ndarray  # likewise; 0 where it is empty

    @classmethod
    def of(cls, nodes: int, bins: int) -> "Observations":
        blocks = []
        for node in range(1, nodes - 1):
            left, right = np.indices((1 + node * bins, 1 + (nodes - 1 - node) * bins))
            blocks.append(np.column_stack([np.full(left.size, node), left.ravel(), right.ravel()]))
        rows = np.concatenate(blocks)
        sides = rows[:, 1:]
        return cls(rows[:, 0], (sides + bins - 1) // bins, np.maximum(sides - 1, 0) % bins)

    def possible(self) -> np.ndarray:
        """For each row and action, whether the repeater holds the qubits for it."""
        left, right = (self.lengths > 0).T
        return np.column_stack([np.ones_like(left), left & right, left, right])

    def listed(self) -> list[tuple[int, Side, Side]]:
        """Each row's node, left side and right side."""
        sides = np.stack([self.lengths, self.bins], axis=-1).tolist()
        return [
            (node, tuple(left) if left[0] else None, tuple(right) if right[0] else None)
            for node, (left, right) in zip(self.nodes.tolist(), sides, strict=True)
        ]
