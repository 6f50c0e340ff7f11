"""Questions about any two-qubit state: a ket or a density matrix, as a Qobj or an array.

Each function first checks the state as `check_state` does.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from .algebra import (
    BELL_STATES,
    INPUT_TOLERANCE,
    PAULIS,
    ROUNDING,
    TWO_QUBITS,
    from_expectations,
    overlap,
)
from .density import density_matrix, werner_expectations

if TYPE_CHECKING:
    from qutip import Qobj


def check_state(rho: Any, *, tolerance: float = INPUT_TOLERANCE) -> "Qobj":
    """The state as a density matrix, or a ValueError saying which condition fails and by how much.

    It must be Hermitian, of trace 1 and positive. A miss within `tolerance` is repaired.
    """
    from qutip import Qobj

    return Qobj(density_matrix("rho", rho, tolerance), dims=TWO_QUBITS)


def werner_state(fidelity: float) -> "Qobj":
    """Φ⁺ with this weight, and the other three Bell states sharing the rest equally."""
    return check_state(from_expectations(werner_expectations("fidelity", fidelity)))


def bell_fidelity(rho: Any, *, tolerance: float = INPUT_TOLERANCE) -> float:
    """The overlap ⟨Φ⁺|ρ|Φ⁺⟩. QuTiP's `fidelity` is its square root.

    >>> bell_fidelity([1, 0, 0, 0])
    0.5
    """
    return float(np.clip(overlap(density_matrix("rho", rho, tolerance)), 0, 1))


def bell_weights(rho: Any, *, tolerance: float = INPUT_TOLERANCE) -> dict[str, float]:
    """The overlaps with Φ± = (|00⟩ ± |11⟩)/√2 and Ψ± = (|01⟩ ± |10⟩)/√2, by name.

    >>> bell_weights([0, 1, 0, 0])
    {'phi+': 0.0, 'phi-': 0.0, 'psi+': 0.5, 'psi-': 0.5}
    """
    matrix = density_matrix("rho", rho, tolerance)
    weights = {}
    for name, (z, x) in BELL_STATES.items():
        ket = (PAULIS[3 * z] @ PAULIS[x]).ravel()
        weights[name] = float(np.clip((ket.conj() @ matrix @ ket).real / 2, 0, 1))
    return weights


def is_entangled(rho: Any, *, tolerance: float = INPUT_TOLERANCE) -> bool:
    """Whether the partial transpose has an eigenvalue below −1e-14, which decides two qubits."""
    matrix = density_matrix("rho", rho, tolerance)
    transposed = matrix.reshape(2, 2, 2, 2).swapaxes(1, 3).reshape(4, 4)
    return bool(np.linalg.eigvalsh(transposed)[0] < -ROUNDING)
