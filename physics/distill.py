"""Distillation by DEJMPS and BBPSSW: once as circuits on four qubits, and once on Bell weights.

Both links join the same two nodes. The qubits are ordered: kept left, kept right, measured left,
measured right.
"""

from functools import cache, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qrepeater._base.checks import one_of

from .algebra import BELL_STATES, INPUT_TOLERANCE, PAULIS, ROUNDING, TWO_QUBITS, Array
from .density import density_matrix

if TYPE_CHECKING:
    from qutip import Qobj

PROTOCOLS = ("dejmps", "bbpssw")
_ONE, _X, _Y, _Z = PAULIS


class Distilled(NamedTuple):
    """The result of one round of `distill`.

    Attributes:
        probability: The chance that the round succeeds.
        state: The kept link if it does, or None if it never does.

    Examples:
        >>> distill({"phi+": 1}, {"psi+": 1})
        Distilled(probability=0.0, state=None)
    """

    probability: float
    state: "Qobj | None"


class Circuit(NamedTuple):
    """One round. Of `before` and of `after`, one two-qubit unitary is drawn at random."""

    before: list[Array]  # on each link
    successes: list[Array]  # from four qubits to the kept two, for the results 00 and 11
    after: list[Array]  # on the kept link


def distill(
    rho1: Any,
    rho2: Any,
    protocol: str = "dejmps",
    *,
    target: str = "phi+",
    tolerance: float = INPUT_TOLERANCE,
) -> Distilled:
    """One round of distillation (purification) of two links into one, with perfect gates.

    Each node applies a CNOT from its kept qubit to the other, which it measures in Z. The round
    succeeds if the two results agree. DEJMPS first rotates about X, by +π/2 on the left and −π/2 on
    the right. BBPSSW twirls the links into Werner states, before and after.

    Args:
        rho1: The link that is kept: a ket, a density matrix or Bell weights.
        rho2: The link that is measured.
        protocol: "dejmps" or "bbpssw".
        target: The Bell state that both links approximate. The left node turns it into Φ⁺ with a
            Pauli gate first, and turns the kept link back afterwards.
        tolerance: How far the input may miss being a state, as in `check_state`.

    Returns:
        A `Distilled`: the probability of success, and the kept link.

    Examples:
        >>> import qrepeater as qr
        >>> probability, state = qr.distill(qr.werner_state(0.7), qr.werner_state(0.7))
        >>> round(probability, 6), round(qr.bell_fidelity(state), 6)
        (0.68, 0.735294)
    """
    from qutip import Qobj

    one_of("protocol", protocol, PROTOCOLS)
    one_of("target", target, BELL_STATES)
    links = density_matrix("rho1", rho1, tolerance), density_matrix("rho2", rho2, tolerance)
    kept = kept_links(*links, protocol, target)
    chance = float(kept.trace().real)
    if chance <= ROUNDING:
        return Distilled(0.0, None)
    return Distilled(min(chance, 1.0), Qobj(kept / chance, dims=TWO_QUBITS))


def kept_links(first: Array, second: Array, protocol: str, target: str = "phi+") -> Array:
    """The circuit on density matrices along the last two axes. Each trace is a round's chance."""
    before, successes, after = circuit(protocol)
    z, x = BELL_STATES[target]
    to_target = np.kron(PAULIS[3 * z] @ PAULIS[x], _ONE)
    prepared = [_averaged(before, _applied(to_target.conj().T, link)) for link in (first, second)]
    four_qubits = np.einsum("...ij,...kl->...ikjl", *prepared).reshape(*first.shape[:-2], 16, 16)
    kept = np.sum([_applied(success, four_qubits) for success in successes], axis=0)
    return _applied(to_target, _averaged(after, kept))


@cache
def circuit(protocol: str) -> Circuit:
    """The operators of a protocol, which `prove` and `derive` read too."""
    gates = _cnot(0, 2) @ _cnot(1, 3)
    successes = [np.kron(np.eye(4), np.eye(4)[result]) @ gates for result in (0b00, 0b11)]
    if protocol == "bbpssw":
        return Circuit(_twirl(), successes, _twirl())
    quarter_turns = np.kron(_ONE - 1j * _X, _ONE + 1j * _X) / 2  # about X: +π/2 left, −π/2 right
    return Circuit([quarter_turns], successes, [np.eye(4)])


def _cnot(control: int, flipped: int) -> Array:
    def on_qubits(gates: dict[int, Array]) -> Array:
        return reduce(np.kron, [gates.get(qubit, np.eye(2)) for qubit in range(4)])

    return on_qubits({control: (_ONE + _Z) / 2}) + on_qubits(
        {control: (_ONE - _Z) / 2, flipped: _X}
    )


def _twirl() -> list[Array]:
    """U ⊗ U* for the twelve rotations of a tetrahedron. Their average makes any state Werner."""
    third_turn = (_ONE - 1j * (_X + _Y + _Z)) / 2
    turns = (_ONE, third_turn, third_turn @ third_turn)
    rotations = [pauli @ turn for pauli in PAULIS for turn in turns]
    return [np.kron(rotation, rotation.conj()) for rotation in rotations]


def _applied(operator: Array, rho: Array) -> Array:
    return operator @ rho @ operator.conj().T


def _averaged(unitaries: list[Array], rho: Array) -> Array:
    return np.mean([_applied(unitary, rho) for unitary in unitaries], axis=0)
