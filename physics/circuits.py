"""Gates and measurements on the density matrix of four qubits, with their errors.

Qubit 0 is the first factor. Density matrices lie along the last two axes of an array.
"""

import math
import numbers
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from qrepeater._base.checks import listed, probability

from .algebra import PAULIS, Array
from .gates import GateErrors

Gates = tuple[GateErrors, GateErrors]
"""The errors of a distillation's left and right node. A swap has one node, and takes the first."""

PERFECT: Gates = (GateErrors(), GateErrors())
HADAMARD = (PAULIS[1] + PAULIS[3]) / np.sqrt(2)


def checked_gates(gate_error: Any, readout_error: Any, *, by_node: bool = False) -> Gates:
    """A user's errors, of which None is 0. With `by_node`, each may be a pair."""

    def for_both(name: str, value: Any) -> list[float]:
        if by_node and isinstance(value, Iterable) and not isinstance(value, str | numbers.Real):
            return [probability(name, each) for each in listed(name, value, length=2, per="node")]
        return [probability(name, 0 if value is None else value)] * 2

    gate, readout = for_both("gate_error", gate_error), for_both("readout_error", readout_error)
    return GateErrors(gate[0], readout[0]), GateErrors(gate[1], readout[1])


def stated_errors(gate_error: Any, readout_error: Any, *, checked: bool = True) -> dict[str, Any]:
    """Those that are not None, by name. If `checked`, each must be one chance."""
    if checked:
        checked_gates(gate_error, readout_error)
    errors = zip(GateErrors._fields, (gate_error, readout_error), strict=True)
    return {name: value for name, value in errors if value is not None}


def fixed_among(errors: Mapping[str, Any]) -> dict[str, Any]:
    """The errors that have a value, and are not left open by "any"."""
    return {name: e for name, e in errors.items() if not (isinstance(e, str) and e == "any")}


def on_qubits(gates: dict[int, Array]) -> Array:
    """The 16×16 matrix of these one-qubit gates."""
    return reduce(np.kron, [gates.get(qubit, np.eye(2)) for qubit in range(4)])


def cnot(control: int, flipped: int) -> Array:
    stays, flips = np.diag([1, 0]), np.diag([0, 1])
    return on_qubits({control: stays}) + on_qubits({control: flips, flipped: PAULIS[1]})


def applied(operator: Array, rho: Array) -> Array:
    return operator @ rho @ operator.conj().T


def depolarised(rho: Array, qubits: Iterable[int], chance: Any) -> Array:
    """With this chance, the qubits are left fully mixed."""
    return rho * (1 - chance) + reduce(_mixed, qubits, rho) * chance if chance else rho


def report_chance(found: Iterable[int], reported: Iterable[int], errors: Iterable[float]) -> float:
    """The chance that measurements with these readout errors report those bits for these."""
    each = zip(found, reported, errors, strict=True)
    return math.prod(1 - error if bit == report else error for bit, report, error in each)


def _mixed(rho: Array, qubit: int) -> Array:
    """The qubit loses its coherences, and is then flipped with chance 1/2."""
    bit, basis = 8 >> qubit, np.arange(16)
    diagonal = rho * np.equal.outer(basis & bit, basis & bit).astype(int)
    return (diagonal + diagonal[..., (basis ^ bit)[:, None], basis ^ bit]) / 2
