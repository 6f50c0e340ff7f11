"""The entanglement swap: once in plain QuTiP, and once as a batched operator derived from it.

Links A–R₁ and R₂–B: a CNOT from R₁ to R₂, a Hadamard on R₁, and measurements that give z and x.
That projects R₁R₂ on the Bell state (ZᶻXˣ ⊗ 1)|Φ⁺⟩, and B is corrected by ZᶻXˣ.

The swap is bilinear in the two states, and sparse in the Pauli basis. The batched operator holds
its 16 coefficients there, so that many swaps cost three small matrix products.
"""

from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from qrepeater._base.checks import probability

from .algebra import (
    BELL_STATES,
    INPUT_TOLERANCE,
    PAULI_PAIRS,
    PHI_PLUS_SIGNS,
    ROUNDING,
    TWO_QUBITS,
    Array,
    superoperator_of,
    to_expectations,
)
from .circuits import HADAMARD, checked_gates, cnot, depolarised, on_qubits, report_chance
from .density import density_matrix
from .gates import GateErrors

if TYPE_CHECKING:
    from qutip import Qobj

# Rows at a time: they stay in cache, and BLAS starts no threads for them.
_BLOCK = 480
_PERFECT = GateErrors()


Shrinkage = tuple[float, ...]
"""A Pauli channel as its eigenvalues for I, X, Y and Z."""


@runtime_checkable
class PauliError(Protocol):
    """What a swap needs of a `Noise` that stands for its error."""

    def _error_eigenvalues(self) -> Shrinkage: ...


class SwapOutcome(NamedTuple):
    """One result of a swap's Bell measurement.

    Attributes:
        probability: The chance of this result.
        state: The corrected state of A–B, or None if the result never occurs.

    Examples:
        >>> round(swap_outcomes({"phi+": 1}, {"phi+": 1})["psi-"].probability, 6)
        0.25
    """

    probability: float
    state: "Qobj | None"


Outcome = SwapOutcome  # its released name


def swap(
    rho1: Any,
    rho2: Any,
    *,
    swap_error: PauliError | float | None = None,
    gate_error: float = 0,
    readout_error: float = 0,
    tolerance: float = INPUT_TOLERANCE,
) -> "Qobj":
    """The state of A–B after swapping links A–R₁ and R₂–B, averaged over the four outcomes.

    A CNOT, a Hadamard and two measurements project R₁R₂ on a Bell state (ZᶻXˣ ⊗ 1)|Φ⁺⟩, and B is
    corrected by ZᶻXˣ. With perfect gates, two Werner links give F₁F₂ + (1 − F₁)(1 − F₂)/3.

    Args:
        rho1: The link A–R₁: a ket or a density matrix, as a Qobj or an array, or Bell weights.
        rho2: The link R₂–B, likewise.
        swap_error: A Pauli noise, or a depolarizing `p_error`, that acts once on B afterwards.
        gate_error: The chance that the CNOT leaves its two qubits fully mixed.
        readout_error: The chance that a measurement reports the wrong bit.
        tolerance: How far the input may miss being a state, as in `check_state`.

    Returns:
        The density matrix of A–B, as a Qobj.

    Examples:
        >>> import qrepeater as qr
        >>> round(qr.bell_fidelity(qr.swap(qr.werner_state(0.9), qr.werner_state(0.9))), 6)
        0.813333
    """
    gates, _ = checked_gates(gate_error, readout_error)
    first, *others = _branches(rho1, rho2, swap_error, gates, tolerance).values()
    return sum(others, first)


def swap_outcomes(
    rho1: Any,
    rho2: Any,
    *,
    swap_error: PauliError | float | None = None,
    gate_error: float = 0,
    readout_error: float = 0,
    tolerance: float = INPUT_TOLERANCE,
) -> dict[str, SwapOutcome]:
    """`swap` for each reported result of the Bell measurement, before the average over them.

    Args:
        rho1: The link A–R₁: a ket or a density matrix, as a Qobj or an array, or Bell weights.
        rho2: The link R₂–B, likewise.
        swap_error: A Pauli noise, or a depolarizing `p_error`, that acts once on B afterwards.
        gate_error: The chance that the CNOT leaves its two qubits fully mixed.
        readout_error: The chance that a measurement reports the wrong bit.
        tolerance: How far the input may miss being a state, as in `check_state`.

    Returns:
        A `SwapOutcome` for each of "phi+", "phi-", "psi+" and "psi-".

    Examples:
        >>> outcomes = swap_outcomes([1, 0, 0, 0], [1, 0, 0, 0])
        >>> round(outcomes["phi-"].probability, 6), outcomes["psi+"].state
        (0.5, None)
    """
    gates, _ = checked_gates(gate_error, readout_error)
    outcomes = {}
    for name, branch in _branches(rho1, rho2, swap_error, gates, tolerance).items():
        chance = min(float(branch.tr().real), 1.0)
        outcomes[name] = (
            SwapOutcome(chance, branch / chance) if chance > ROUNDING else SwapOutcome(0.0, None)
        )
    return outcomes


def swap_batch(
    left: Array,
    right: Array,
    *,
    swap_error: PauliError | float | None = None,
    gates: GateErrors = _PERFECT,
) -> Array:
    """`swap` on two arrays of shape (N, 4, 4), which are trusted to hold density matrices."""
    left, right = (np.ascontiguousarray(links, dtype=complex) for links in (left, right))
    if left.shape != right.shape or left.shape[1:] != (4, 4):
        raise ValueError(
            f"left and right must both have shape (N, 4, 4), got {left.shape} and {right.shape}"
        )
    from_left, from_right, to_state = _batched_operator(error_eigenvalues(swap_error), gates)
    swapped = np.empty_like(left)
    lefts, rights, out = (array.reshape(-1, 16).view(float) for array in (left, right, swapped))
    for first in range(0, len(out), _BLOCK):
        rows = slice(first, first + _BLOCK)
        np.matmul((lefts[rows] @ from_left) * (rights[rows] @ from_right), to_state, out=out[rows])
    return swapped


def error_eigenvalues(error: PauliError | float | None) -> Shrinkage | None:
    """A number is the `p_error` of a depolarizing channel."""
    if error is None:
        return None
    if isinstance(error, PauliError):
        return error._error_eigenvalues()
    shrunk = 1 - 4 * (probability("swap_error", error) / 3)
    return (1.0, shrunk, shrunk, shrunk)


def _correction(z: int, x: int) -> "Qobj":
    import qutip

    return qutip.sigmaz() ** z * qutip.sigmax() ** x


def _measurement() -> dict[str, tuple["Qobj", "Qobj"]]:
    """For each outcome, the Bell state of R₁R₂ and the correction on A–B."""
    import qutip

    one = qutip.qeye(2)
    return {
        name: (
            qutip.tensor(qutip.sigmaz() ** z * qutip.sigmax() ** x, one) * qutip.bell_state("00"),
            qutip.tensor(one, _correction(z, x)),
        )
        for name, (z, x) in BELL_STATES.items()
    }


@lru_cache(maxsize=1)
def _circuit() -> tuple["Qobj", dict[tuple[int, int], "Qobj"]]:
    """The CNOT, and for each pair of bits the Hadamard followed by the projection on them."""
    from qutip import Qobj

    bit, dims = (np.diag([1, 0]), np.diag([0, 1])), [[2] * 4] * 2
    return Qobj(cnot(1, 2), dims=dims), {
        (z, x): Qobj(on_qubits({1: bit[z] @ HADAMARD, 2: bit[x]}), dims=dims)
        for z, x in BELL_STATES.values()
    }


def _branches(
    rho1: Any, rho2: Any, swap_error: Any, gates: GateErrors, tolerance: float
) -> dict[str, "Qobj"]:
    """Each reported outcome's corrected state, with its probability as its trace."""
    import qutip

    error = error_eigenvalues(swap_error)
    links = density_matrix("rho1", rho1, tolerance), density_matrix("rho2", rho2, tolerance)
    rho = qutip.tensor(*(qutip.Qobj(link, dims=TWO_QUBITS) for link in links))
    gate, measurements = _circuit()
    rho = gate * rho * gate.dag()
    if gates.gate_error:
        rho = qutip.Qobj(depolarised(rho.full(), (1, 2), gates.gate_error), dims=rho.dims)
    ends = {bits: (m * rho * m.dag()).ptrace([0, 3]) for bits, m in measurements.items()}
    branches, misreads = {}, [gates.readout_error] * 2
    for name, reported in BELL_STATES.items():
        chances = {bits: report_chance(bits, reported, misreads) for bits in ends}
        first, *others = (chance * ends[bits] for bits, chance in chances.items() if chance)
        correction = qutip.tensor(qutip.qeye(2), _correction(*reported))
        branches[name] = correction * sum(others, first) * correction.dag()
    if error is None:
        return branches
    channel = qutip.Qobj(superoperator_of(np.diag(error)), dims=[[[2], [2]]] * 2, superrep="super")
    error_on_b = qutip.super_tensor(qutip.to_super(qutip.qeye(2)), channel)
    return {name: error_on_b(branch) for name, branch in branches.items()}


@lru_cache(maxsize=64)
def _batched_operator(error: Shrinkage | None, gates: GateErrors) -> tuple[Array, Array, Array]:
    """Real matrices L, R and S with swap(l, r) = ((l @ L) * (r @ R)) @ S.

    The swap is bilinear, and in the Pauli basis only 16 of its 4096 coefficients are not zero.
    """
    import qutip

    one, paulis = qutip.qeye(2), PAULI_PAIRS.reshape(16, 4, 4)
    images = np.zeros((16, 16, 4, 4), complex)
    for bell, correction in _measurement().values():
        kraus = (correction.full() @ qutip.tensor(one, bell.dag(), one).full()).reshape(4, 4, 4)
        half = np.einsum("iab,lac,rbd->lricd", kraus, paulis, paulis, optimize=True)
        images += np.einsum("lricd,jcd->lrij", half, kraus.conj())
    coefficients = np.einsum("lrij,oji->lro", images, paulis).real / 16
    # The coefficients are multiples of 1/16; exact ones let no rounding build up along a chain.
    coefficients = np.round(coefficients, 14)
    if error is not None:
        coefficients *= np.tile(error, 4)
    if any(gates):
        # The circuit's errors amount to a Pauli channel on B, which two perfect links show.
        faulty = swap({"phi+": 1}, {"phi+": 1}, **gates._asdict()).full()
        coefficients *= np.tile(to_expectations(faulty).diagonal() * PHI_PLUS_SIGNS, 4)
    left, right, out = np.nonzero(coefficients)
    basis = PAULI_PAIRS.view(float)
    scaled = coefficients[left, right, out, None] * basis[out] / 4
    return np.ascontiguousarray(basis[left].T), np.ascontiguousarray(basis[right].T), scaled
