"""Reading a user's two-qubit state into a checked density matrix.

A matrix that is nearly a state is replaced by the nearest one in the Frobenius norm. That keeps the
eigenvectors of its Hermitian part, and projects the eigenvalues on the probability simplex.
"""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from qrepeater._base.checks import one_of, positive, probability

from .algebra import (
    BELL_SIGNS,
    BELL_STATES,
    INPUT_TOLERANCE,
    ROUNDING,
    TWO_QUBITS,
    Array,
    finite_array,
    from_expectations,
    is_diagonal,
    is_qobj,
    qiskit_kinds,
    to_expectations,
    without_single_rounding,
)

_CIRQ_ARRAYS = ("final_density_matrix", "final_state_vector", "density_matrix", "state_vector")
_QOBJ_DIMS = (TWO_QUBITS, [[4], [4]])


class RepairWarning(UserWarning):
    """A state or channel was not physical, and the nearest one that is took its place.

    It is given where the input misses by more than 1e-6, but by no more than your `tolerance`. The
    message says how far it moved, in the Frobenius norm.

    Examples:
        >>> import warnings
        >>> import qrepeater as qr
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     rho = qr.check_state(np.diag([0.5, 0, -0.001, 0.501]), tolerance=0.01)
        >>> caught[0].category is qr.RepairWarning
        True
    """


def warn_user(message: str, category: type[Warning] = RepairWarning) -> None:
    """Warn at the user's own line, since Python shows a warning once for each line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("qrepeater."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def input_tolerance(tolerance: object) -> float:
    """A tolerance for a user's matrix: never below rounding, nor so wide that anything passes."""
    number = positive("tolerance", tolerance, zero=True)
    if number > 0.1:
        raise ValueError(f"tolerance must be at most 0.1, got {number}")
    return max(number, ROUNDING)


def bell_name(target: object) -> str:
    return one_of("target", target, BELL_STATES)


def two_qubit_matrix(name: str, state: Any) -> Array:
    """The 4×4 matrix of a two-qubit operator or ket, which need not be a valid state."""
    array = _ket_or_matrix(name, state)
    return np.outer(array, array.conj()) if array.ndim == 1 else array


def density_matrix(name: str, state: Any, tolerance: float = INPUT_TOLERANCE) -> Array:
    """A valid density matrix. A miss within `tolerance` is repaired; a larger one is named."""
    return repaired_state(name, state, tolerance)[0]


def repaired_state(name: str, state: Any, tolerance: float) -> tuple[Array, float]:
    """The nearest state, and its Frobenius distance if the default tolerance would refuse it."""
    tolerance = input_tolerance(tolerance)
    array = _ket_or_matrix(name, state)
    is_ket = array.ndim == 1
    rho = np.outer(array, array.conj()) if is_ket else array
    hermitian = (rho + rho.conj().T) / 2
    expectations = to_expectations(hermitian)
    if (specks := expectations - without_single_rounding(expectations, array)).any():
        hermitian = hermitian - from_expectations(specks)
    weights, vectors = np.linalg.eigh(hermitian)
    trace, skew = weights.sum(), np.abs(rho - rho.conj().T).max()
    misses = {
        "it is not Hermitian, differing from its adjoint by {:.3g}": skew,
        f"its trace is {trace:.9g}, off 1 by {{:.3g}}": abs(trace - 1),
        "it is not positive, having the eigenvalue -{:.3g}": -weights[0],
    }
    if max(misses.values()) <= ROUNDING:
        return hermitian, 0.0
    hint = ""
    if trace > 0 and max(skew, -weights[0]) <= INPUT_TOLERANCE * trace:
        scale = np.sqrt(trace) if is_ket else trace
        hint = f"; if it is only normalised differently, divide it by {scale:.9g}"
    if failed := [text.format(miss) for text, miss in misses.items() if miss > tolerance]:
        raise ValueError(
            f"{name} is not a state: {'; '.join(failed)} (tolerance {tolerance:g})"
            + (hint if abs(trace - 1) > tolerance else "")
        )
    # A ket says that the state is pure, so it stays pure.
    weights = _nearest_weights(weights / trace if is_ket else weights)
    nearest = (vectors * weights) @ vectors.conj().T
    if max(misses.values()) <= INPUT_TOLERANCE:
        return nearest, 0.0
    distance = float(np.linalg.norm(nearest - rho))
    warn_user(
        f"{name} was moved by {distance:.3g} (Frobenius norm) to the nearest state"
        + ("" if is_ket else hint)
    )
    return nearest, distance


def reversed_qubits(array: Array) -> Array:
    """A ket or a matrix with its two qubits exchanged."""
    return array[np.ix_(*[[0, 2, 1, 3]] * array.ndim)]


def werner_expectations(name: str, fidelity: object, target: str = "phi+") -> Array:
    """The Pauli expectations of the Werner state with this fidelity."""
    correlation = (4 * probability(name, fidelity) - 1) / 3
    return np.diag(BELL_SIGNS[target] * [1, correlation, correlation, correlation])


def weights_by_name(expectations: Array) -> dict[str, float]:
    diagonal = np.diag(expectations)
    return {name: float(np.clip(signs @ diagonal / 4, 0, 1)) for name, signs in BELL_SIGNS.items()}


def evident_target(expectations: Array) -> str:
    """The Bell state that holds more than half of the weight, or else Φ⁺."""
    weights = weights_by_name(expectations)
    return next((name for name in weights if weights[name] > 0.5 + ROUNDING), "phi+")


def assumed_target(fresh: Array, named: str | None = None) -> str:
    """The named or else the evident target, with a warning where that is unlikely to be meant."""
    weights, target = weights_by_name(fresh), named or evident_target(fresh)
    likeliest = max(weights, key=weights.__getitem__)
    rho = from_expectations(fresh)
    if is_diagonal(rho) and rho.real.max() > 0.5 + INPUT_TOLERANCE:
        warn_user(
            f"fresh is read over |00⟩, |01⟩, |10⟩ and |11⟩, where it has no entanglement and "
            f"fidelity {weights[target]:.3g}; if it is written over the Bell states, give its "
            "weights by name, as in {'phi+': 0.98, 'phi-': 0.02}",
            UserWarning,
        )
    elif named is None and weights[likeliest] > weights[target] + INPUT_TOLERANCE:
        warn_user(
            f"fresh overlaps no Bell state by more than 1/2, so fidelity is with phi+ "
            f"({weights[target]:.3g}) and not with {likeliest} ({weights[likeliest]:.3g}); "
            "name the target, or take a known phase out of the state",
            UserWarning,
        )
    elif likeliest != target and weights[likeliest] > 0.5 + INPUT_TOLERANCE:
        warn_user(
            f"fresh is mostly {likeliest} ({weights[likeliest]:.3g}), but fidelity is with the "
            f"target {target} ({weights[target]:.3g}); leave out the target, or give it in a "
            "second with_hardware() to move the state there",
            UserWarning,
        )
    return target


def is_single_click(expectations: Array, target: str) -> bool:
    """Whether it is Ψ⁺ or Ψ⁻ beside |00⟩ and |11⟩, with no coherence between those two groups."""
    flips = np.array([False, True, True, False])
    return target.startswith("psi") and not expectations[flips[:, None] != flips].any()


def _nearest_weights(weights: Array) -> Array:
    """The probabilities nearest to these rising eigenvalues: all shift alike, and stop at 0."""
    shifts = (np.cumsum(weights[::-1]) - 1) / np.arange(1, len(weights) + 1)
    return np.maximum(weights - shifts.max(), 0)


def _ket_or_matrix(name: str, state: Any) -> Array:
    """Shape (4,) or (4, 4), with the left node's qubit as the first factor."""
    if isinstance(state, Mapping):
        return _bell_diagonal(name, state)
    if is_qobj(state) and not (state.dims in _QOBJ_DIMS or state.isket and state.shape[0] == 4):
        raise ValueError(
            f"{name} must be a two-qubit ket or density matrix, with dims {TWO_QUBITS}, "
            f"got dims {state.dims}"
        )
    from_qiskit = qiskit_kinds(state)
    if from_qiskit and not from_qiskit & {"Statevector", "DensityMatrix"}:
        raise TypeError(
            f"{name} must be a state, such as Qiskit's Statevector or DensityMatrix, "
            f"got its {type(state).__name__}"
        )
    array = finite_array(name, state.data if from_qiskit else _cirq_array(state))
    if array.shape not in ((4,), (4, 1), (4, 4), (2, 2, 2, 2)):
        raise ValueError(
            f"{name} must be a 4×4 density matrix or a ket of 4 amplitudes, got shape {array.shape}"
        )
    array = array.reshape((4,) if array.size == 4 else (4, 4))
    if from_qiskit:
        return reversed_qubits(array)  # Qiskit's qubit 0 is the last factor
    if array.ndim == 1 and not is_qobj(state) and _could_be_weights(array):
        raise ValueError(
            f"{name} is {array.real.tolist()}: are these Bell weights, or a ket's amplitudes? "
            "Tools order the Bell states differently, so give weights by name, as in "
            "{'phi+': 0.98, 'phi-': 0.01, 'psi+': 0.005, 'psi-': 0.005}, or a ket of norm 1"
        )
    return array


def _cirq_array(state: Any) -> Any:
    """The array in one of Cirq's states or simulation results; anything else as it is."""
    if str(type(state).__module__).startswith("cirq"):
        for attribute in _CIRQ_ARRAYS:
            if hasattr(state, attribute):
                found = getattr(state, attribute)
                return found() if callable(found) else found
    return state


def _could_be_weights(values: Array) -> bool:
    """Whether they come nearer to adding up to 1 than their squares do."""
    real = values.real
    if values.imag.any() or real.min() < -0.1 or np.count_nonzero(real) < 2:
        return False
    return bool(abs(real.sum() - 1) + ROUNDING < min(abs(real @ real - 1), 0.1))


def _bell_diagonal(name: str, weights: Mapping[Any, Any]) -> Array:
    expectations = np.zeros(4)
    for bell, weight in weights.items():
        signs = BELL_SIGNS[one_of(f"each name in {name}", bell, BELL_STATES)]
        value = finite_array(f"{name}[{bell!r}]", weight)
        if value.ndim or value.imag:
            raise ValueError(f"{name}[{bell!r}] must be one real number, got {weight!r}")
        expectations += value.real * signs
    return from_expectations(np.diag(expectations))
