"""A chain's gate and readout errors, as the one Pauli error that each of its swaps adds.

A delivered pair has passed every repeater once, and their errors multiply its correlations. So
repeaters that differ deliver the same pairs as repeaters that all have their geometric mean.
"""

import numbers
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base.places import one_if_alike, read_plain
from qrepeater._base.settings import SETTINGS
from qrepeater.physics.gates import swap_chances

from .memory import MemoryChannel, pauli_memory
from .parts import Gates


def read_errors(**errors: Any) -> dict[str, float | tuple[float, ...]]:
    """Those that are not None, checked: each one value, or a tuple with one for each node."""
    found = {}
    for name, value in errors.items():
        if value is None:
            continue
        each = [value] * 2 if isinstance(value, numbers.Real) else check.listed(name, value)
        check.whole(f"the number of nodes, from the length of {name},", len(each), least=2)
        found[name] = one_if_alike(read_plain(SETTINGS[name], name, error) for error in each)
    return found


def swap_channel(gates: Gates) -> tuple[MemoryChannel, str]:
    """The error that these gates add to a swap, and its label."""
    gate, readout = _at_repeaters(gates.gate_error, 1), _at_repeaters(gates.readout_error, 2)
    _, px, py, pz = swap_chances(gate, readout)
    return pauli_memory(px, py, pz), f"pauli(px={px!r}, py={py!r}, pz={pz!r})"


def _at_repeaters(error: float | tuple[float, ...], slope: int) -> float:
    """The error whose factor, 1 − slope·error, is the geometric mean of the repeaters'."""
    inner = one_if_alike(error[1:-1] or [0.0]) if isinstance(error, tuple) else error
    if not isinstance(inner, tuple):
        return inner
    return float(1 - np.prod((1 - slope * np.array(inner)) ** (1 / len(inner)))) / slope
