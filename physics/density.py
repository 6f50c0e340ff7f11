"""Reading a user's two-qubit state into a checked density matrix."""

from typing import Any

import numpy as np

from qrepeater._base.checks import positive, probability

from .algebra import (
    INPUT_TOLERANCE,
    PHI_PLUS_SIGNS,
    ROUNDING,
    TWO_QUBITS,
    Array,
    finite_array,
    is_qobj,
)


def input_tolerance(tolerance: object) -> float:
    """A tolerance for a user's matrix: never below rounding, nor so wide that anything passes."""
    number = positive("tolerance", tolerance, zero=True)
    if number > 0.1:
        raise ValueError(f"tolerance must be at most 0.1, got {number}")
    return max(number, ROUNDING)


def two_qubit_matrix(name: str, state: Any) -> Array:
    """The 4×4 matrix of a two-qubit operator or ket, which need not be a valid state."""
    if is_qobj(state) and not (state.dims == TWO_QUBITS or state.isket and state.dims[0] == [2, 2]):
        raise ValueError(
            f"{name} must be a two-qubit ket or density matrix, with dims {TWO_QUBITS}, "
            f"got dims {state.dims}"
        )
    matrix = finite_array(name, state)
    if matrix.shape in ((4,), (4, 1)):
        return np.outer(matrix, matrix.conj())
    if matrix.shape != (4, 4):
        raise ValueError(
            f"{name} must be a 4×4 density matrix or a ket of 4 amplitudes, "
            f"got shape {matrix.shape}"
        )
    return matrix


def density_matrix(name: str, state: Any, tolerance: float = INPUT_TOLERANCE) -> Array:
    """A valid density matrix. A miss within `tolerance` is repaired; a larger one is named."""
    tolerance = input_tolerance(tolerance)
    rho = two_qubit_matrix(name, state)
    hermitian = (rho + rho.conj().T) / 2
    weights, vectors = np.linalg.eigh(hermitian)
    misses = {
        "it is not Hermitian, differing from its adjoint by {:.3g}": np.abs(
            rho - rho.conj().T
        ).max(),
        f"its trace is {weights.sum():.9g}, off 1 by {{:.3g}}": abs(weights.sum() - 1),
        "it is not positive, having the eigenvalue -{:.3g}": -weights[0],
    }
    if failed := [text.format(miss) for text, miss in misses.items() if miss > tolerance]:
        raise ValueError(f"{name} is not a state: {'; '.join(failed)} (tolerance {tolerance:g})")
    if max(misses.values()) <= ROUNDING:
        return hermitian
    weights = np.maximum(weights, 0)
    return (vectors * weights) @ vectors.conj().T / weights.sum()


def werner_expectations(name: str, fidelity: object) -> Array:
    """The Pauli expectations of the Werner state with this fidelity."""
    correlation = (4 * probability(name, fidelity) - 1) / 3
    return np.diag(PHI_PLUS_SIGNS * [1, correlation, correlation, correlation])
