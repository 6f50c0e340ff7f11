"""The Pauli and Bell bases, and high powers of a small matrix.

A two-qubit state is ρ = Σ T[a, b]·P_a ⊗ P_b / 4, with real Pauli expectations T. A channel is a
linear map, so m steps of it are the m-th power of one matrix, which repeated squaring gives in
about log₂ m products.
"""

import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# Row 4a + b is P_a ⊗ P_b, flattened row by row.
PAULI_PAIRS = np.array([np.kron(a, b).ravel() for a in PAULIS for b in PAULIS])
# Column b is P_b stacked column by column, as QuTiP stacks.
_STACKED = np.array([pauli.T.ravel() for pauli in PAULIS]).T
# The expectations of II, XX, YY and ZZ in Φ⁺.
PHI_PLUS_SIGNS = np.array([1.0, 1.0, -1.0, 1.0])
# Each Bell state is (ZᶻXˣ ⊗ 1)|Φ⁺⟩ for its (z, x).
BELL_STATES = {"phi+": (0, 0), "phi-": (1, 0), "psi+": (0, 1), "psi-": (1, 1)}
BELL_SYMBOLS = {"phi+": "Φ⁺", "phi-": "Φ⁻", "psi+": "Ψ⁺", "psi-": "Ψ⁻"}
# The expectations of II, XX, YY and ZZ in each Bell state.
BELL_SIGNS = {
    name: PHI_PLUS_SIGNS * [1, (-1) ** z, (-1) ** (z + x), (-1) ** x]
    for name, (z, x) in BELL_STATES.items()
}
TWO_QUBITS = [[2, 2], [2, 2]]
# What a few floating-point operations on numbers near 1 can leave behind.
ROUNDING = 1e-14
# How far a user's channel or state may miss a condition, unless they say otherwise.
INPUT_TOLERANCE = 1e-6
# A decorator. Old links decay to 0, which is no error even under a user's np.seterr(all="raise").
quiet_underflow = np.errstate(under="ignore")


def is_qobj(value: object) -> bool:
    """Whether `value` is a QuTiP object, without the cost of importing QuTiP."""
    return any(kind.__name__ == "Qobj" for kind in type(value).__mro__)


def qiskit_kinds(value: object) -> set[str]:
    """The names of the Qiskit classes that `value` belongs to, without importing Qiskit."""
    kinds = type(value).__mro__  # The class of a gate without parameters has None for its module.
    return {kind.__name__ for kind in kinds if str(kind.__module__).startswith("qiskit")}


def finite_array(name: str, value: Any) -> Array:
    """A complex array from a Qobj, an array, or nested lists of either."""
    if isinstance(value, list | tuple):
        value = [item.full() if is_qobj(item) else item for item in value]
    try:
        array = np.asarray(value.full() if is_qobj(value) else value)
    except ValueError:
        raise ValueError(f"{name} must have rows or matrices of one shape") from None
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be a Qobj or an array of numbers, got {reprlib.repr(value)}")
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise ValueError(f"{name} must be finite, got {array[where]} at index {where}")
    array = array.astype(complex)
    if np.abs(array).max(initial=0) > 1e100:
        raise ValueError(f"{name} must have entries below 1e100, got {np.abs(array).max():.3g}")
    return array


def snapped(values: Array) -> Array:
    """The values, with those within rounding of 0 or ±1 made exact, so that powers stay exact."""
    nearest = np.round(values)
    return np.where(np.abs(values - nearest) < ROUNDING, nearest, values) + 0.0


def without_single_rounding(values: Array, source: Array) -> Array:
    """Values computed from `source`, without the specks that its single precision may have left.

    They would make a Pauli channel or a Bell-diagonal state look like something else.
    """
    if np.abs(source).max() > 1e30 or not np.array_equal(source, source.astype(np.complex64)):
        return values
    return np.where(np.abs(values) < 3 * np.finfo(np.float32).eps, 0, values)


def is_diagonal(matrix: Array) -> bool:
    return not (matrix - np.diag(np.diag(matrix))).any()


def to_expectations(rho: Array) -> Array:
    """T[a, b] = Tr(ρ P_a ⊗ P_b)."""
    return (PAULI_PAIRS.conj() @ rho.ravel()).real.reshape(4, 4)


def from_expectations(expectations: Array) -> Array:
    return (expectations.ravel() @ PAULI_PAIRS).reshape(4, 4) / 4


def overlap(states: Array, target: str = "phi+") -> Array:
    """The overlap with a Bell state of density matrices along the last two axes."""
    z, x = BELL_STATES[target]
    i, j = (1, 2) if x else (0, 3)
    coherence = (states[..., i, j] + states[..., j, i]).real
    return (states[..., i, i].real + states[..., j, j].real + (-1) ** z * coherence) / 2


def swapped_target(targets: Iterable[str]) -> str:
    """The Bell state that perfect links in these Bell states swap to."""
    z = x = 0
    for target in targets:
        z, x = z ^ BELL_STATES[target][0], x ^ BELL_STATES[target][1]
    return next(name for name, flips in BELL_STATES.items() if flips == (z, x))


def advance(step: Array, start: Array, counts: Array) -> Array:
    """Row i is step^counts[i] @ start, by repeated squaring."""
    distinct, position = np.unique(counts, return_inverse=True)
    vectors = np.tile(start.astype(np.result_type(step, start)), (len(distinct), 1))
    for bit in range(int(distinct.max(initial=0)).bit_length()):
        rows = np.flatnonzero((distinct >> bit) & 1)
        vectors[rows] = rows_times(vectors[rows], step.T)
        step = step @ step
    return vectors[position]


def orbit(step: Array, start: Array, length: int) -> Array:
    """Row m is step^m @ start, for m below `length`."""
    vectors = start[None]
    while len(vectors) < length:
        vectors = np.concatenate([vectors, rows_times(vectors, step.T)])
        step = step @ step
    return vectors[:length]


def rows_times(rows: Array, matrix: Array) -> Array:
    """rows @ matrix, in blocks too small for BLAS to start threads, which stall on busy cores."""
    product = np.empty((len(rows), matrix.shape[1]), np.result_type(rows, matrix))
    for first in range(0, len(rows), 120):
        np.matmul(rows[first : first + 120], matrix, out=product[first : first + 120])
    return product


def read_out(step: Array, start: Array, observable: Array, counts: Array) -> Array:
    """observable @ step^m @ start for millions of m: low digits go forward, high ones backward."""
    bits = min(16, (int(counts.max(initial=0)).bit_length() + 1) // 2)
    forward = orbit(step, start, 1 << bits)
    leap = np.linalg.matrix_power(step, 1 << bits).T
    leaps = (int(counts.max(initial=0)) >> bits) + 1
    backward = orbit(leap, observable, leaps) if leaps <= min(1 << 20, 16 * len(counts)) else None
    values = np.empty(len(counts))
    for first in range(0, len(counts), 1 << 13):
        part = counts[first : first + (1 << 13)]
        high = part >> bits
        rows = advance(leap, observable, high) if backward is None else backward.take(high, 0)
        columns = forward.take(part & ((1 << bits) - 1), 0)
        values[first : first + len(part)] = np.einsum("ij,ij->i", rows, columns)
    return values


def ptm_of_superoperator(superoperator: Array) -> Array:
    return _STACKED.conj().T @ superoperator @ _STACKED / 2


def superoperator_of(ptm: Array) -> Array:
    return _STACKED @ ptm @ _STACKED.conj().T / 2
