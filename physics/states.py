"""Questions about any two-qubit state: a ket, a density matrix, or Bell weights by name.

It may be an array, or an object of QuTiP, Qiskit or Cirq. Each function first checks the state as
`check_state` does.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from qrepeater._base.checks import one_of

from .algebra import (
    BELL_STATES,
    INPUT_TOLERANCE,
    ROUNDING,
    TWO_QUBITS,
    from_expectations,
    overlap,
    qiskit_kinds,
)
from .density import bell_name, density_matrix, reversed_qubits, werner_expectations

if TYPE_CHECKING:
    from qutip import Qobj


def check_state(rho: Any, *, form: str | None = None, tolerance: float = INPUT_TOLERANCE) -> "Qobj":
    """The state as a density matrix, or a ValueError saying which condition fails and by how much.

    It must be Hermitian, of trace 1 and positive. One that misses by at most `tolerance` is
    replaced by the nearest state (Frobenius norm); above 1e-6, a warning says how far it moved.
    A ket is scaled to norm 1, and a Qobj needs no `dims`.

    Qubit 0 is the left node's. In arrays it is the first factor, as in "qutip" and "cirq", unless
    `form="qiskit"` says that it is the last. Qiskit's own objects need no `form`.

    Args:
        rho: A two-qubit ket, density matrix, or dict of Bell weights.
        form: The order of the qubits in an array: "qutip", "cirq" or "qiskit".
        tolerance: The largest miss of a condition that is repaired.

    Returns:
        A 4×4 Qobj.

    Examples:
        >>> check_state({"phi+": 0.9, "psi+": 0.1}).dims
        [[2, 2], [2, 2]]
    """
    from qutip import Qobj

    if form is not None:
        one_of("form", form, ("qutip", "qiskit", "cirq"))
    if qiskit_kinds(rho) and form not in (None, "qiskit"):
        raise ValueError(f"form is {form!r}, but rho is Qiskit's {type(rho).__name__}")
    matrix = density_matrix("rho", rho, tolerance)
    if form == "qiskit" and not qiskit_kinds(rho):
        matrix = reversed_qubits(matrix)
    return Qobj(matrix, dims=TWO_QUBITS)


def werner_state(fidelity: float, *, target: str = "phi+") -> "Qobj":
    """The Werner state F·|B⟩⟨B| + (1 − F)·(1 − |B⟩⟨B|)/3.

    Its Werner parameter, the weight of |B⟩⟨B| against white noise, is (4F − 1)/3.

    Args:
        fidelity: F, from 0 to 1.
        target: The Bell state B: "phi+", "phi-", "psi+" or "psi-".

    Returns:
        The density matrix, as a Qobj.

    Examples:
        >>> round(bell_weights(werner_state(0.7))["psi-"], 6)
        0.1
    """
    expectations = werner_expectations("fidelity", fidelity, bell_name(target))
    return check_state(from_expectations(expectations))


def bell_fidelity(rho: Any, *, target: str = "phi+", tolerance: float = INPUT_TOLERANCE) -> float:
    """The fidelity ⟨B|ρ|B⟩ with a Bell state. QuTiP's `fidelity` is its square root.

    Args:
        rho: A two-qubit ket, density matrix, or dict of Bell weights.
        target: The Bell state B: "phi+", "phi-", "psi+" or "psi-".
        tolerance: How far the input may miss being a state, as in `check_state`.

    Returns:
        A number from 0 to 1.

    Examples:
        >>> bell_fidelity([1, 0, 0, 0]), bell_fidelity([1, 0, 0, 0], target="psi+")
        (0.5, 0.0)
    """
    target = bell_name(target)
    return float(np.clip(overlap(density_matrix("rho", rho, tolerance), target), 0, 1))


def bell_weights(rho: Any, *, tolerance: float = INPUT_TOLERANCE) -> dict[str, float]:
    """The overlaps with Φ± = (|00⟩ ± |11⟩)/√2 and Ψ± = (|01⟩ ± |10⟩)/√2, by name.

    Args:
        rho: A two-qubit ket, density matrix, or dict of Bell weights.
        tolerance: How far the input may miss being a state, as in `check_state`.

    Returns:
        A dict of "phi+", "phi-", "psi+" and "psi-", whose values add up to 1.

    Examples:
        >>> bell_weights([0, 1, 0, 0])
        {'phi+': 0.0, 'phi-': 0.0, 'psi+': 0.5, 'psi-': 0.5}
    """
    matrix = density_matrix("rho", rho, tolerance)
    return {name: float(np.clip(overlap(matrix, name), 0, 1)) for name in BELL_STATES}


def is_entangled(rho: Any, *, tolerance: float = INPUT_TOLERANCE) -> bool:
    """Whether the partial transpose has an eigenvalue below −1e-14.

    This is the Peres–Horodecki criterion, which for two qubits is necessary and sufficient.

    Args:
        rho: A two-qubit ket, density matrix, or dict of Bell weights.
        tolerance: How far the input may miss being a state, as in `check_state`.

    Returns:
        True if the state is entangled.

    Examples:
        >>> is_entangled(werner_state(0.51)), is_entangled(werner_state(0.5))
        (True, False)
    """
    matrix = density_matrix("rho", rho, tolerance)
    transposed = matrix.reshape(2, 2, 2, 2).swapaxes(1, 3).reshape(4, 4)
    return bool(np.linalg.eigvalsh(transposed)[0] < -ROUNDING)
