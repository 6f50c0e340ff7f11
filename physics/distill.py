"""Distillation by DEJMPS, BBPSSW and plain CNOTs, as circuits on four qubits.

Both links join the same two nodes. The qubits are ordered: kept left, kept right, measured left,
measured right.
"""

import itertools
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qrepeater._base.checks import one_of

from .algebra import BELL_STATES, INPUT_TOLERANCE, PAULIS, ROUNDING, TWO_QUBITS, Array
from .circuits import PERFECT, Gates, applied, checked_gates, cnot, depolarised, report_chance
from .density import density_matrix

if TYPE_CHECKING:
    from qutip import Qobj

PROTOCOLS = ("dejmps", "bbpssw", "cnot")
_ONE, _X, _Y, _Z = PAULIS
_CNOTS = cnot(0, 2) @ cnot(1, 3)
_AGREEING = (0, 0), (1, 1)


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
    gate_error: float | Sequence[float] = 0,
    readout_error: float | Sequence[float] = 0,
    tolerance: float = INPUT_TOLERANCE,
) -> Distilled:
    """One round of distillation (purification) of two links into one.

    Each node applies a CNOT from its kept qubit to the other, which it measures in Z. The round
    succeeds if the two results agree. That is all of "cnot". DEJMPS first rotates about X, by +π/2
    on the left and −π/2 on the right. BBPSSW twirls the links into Werner states, before and after.

    Args:
        rho1: The link that is kept: a ket, a density matrix or Bell weights.
        rho2: The link that is measured.
        protocol: "dejmps", "bbpssw" or "cnot".
        target: The Bell state that both links approximate. The left node turns it into Φ⁺ with a
            Pauli gate first, and turns the kept link back afterwards.
        gate_error: The chance that a CNOT leaves its two qubits fully mixed: one number, or a pair
            for the left and the right node.
        readout_error: The chance that a measurement reports the wrong bit, likewise.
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
    gates = checked_gates(gate_error, readout_error, by_node=True)
    kept = kept_links(*links, protocol, target, gates)
    chance = float(kept.trace().real)
    if chance <= ROUNDING:
        return Distilled(0.0, None)
    return Distilled(min(chance, 1.0), Qobj(kept / chance, dims=TWO_QUBITS))


def protocol_name(protocol: str) -> str:
    return 'the "cnot" protocol' if protocol == "cnot" else protocol.upper()


def kept_links(
    first: Array, second: Array, protocol: str, target: str = "phi+", gates: Gates = PERFECT
) -> Array:
    """The circuit on density matrices along the last two axes. Each trace is a round's chance."""
    before, _, after = circuit(protocol)
    z, x = BELL_STATES[target]
    to_target = np.kron(PAULIS[3 * z] @ PAULIS[x], _ONE)
    prepared = [_averaged(before, applied(to_target.conj().T, link)) for link in (first, second)]
    rho = np.einsum("...ij,...kl->...ikjl", *prepared).reshape(*first.shape[:-2], 16, 16)
    rho = applied(_CNOTS, rho)
    for node, errors in enumerate(gates):
        rho = depolarised(rho, (node, node + 2), errors.gate_error)
    kept, misreads = np.zeros(first.shape, complex), [node.readout_error for node in gates]
    for found, reported in itertools.product(np.ndindex(2, 2), _AGREEING):
        if chance := report_chance(found, reported, misreads):
            kept += chance * applied(_measured(*found), rho)
    return applied(to_target, _averaged(after, kept))


@cache
def circuit(protocol: str) -> Circuit:
    """The operators of a protocol with perfect gates, which `prove` and `derive` read too."""
    successes = [_measured(*results) @ _CNOTS for results in _AGREEING]
    if protocol == "cnot":
        return Circuit([np.eye(4)], successes, [np.eye(4)])
    if protocol == "bbpssw":
        return Circuit(_twirl(), successes, _twirl())
    quarter_turns = np.kron(_ONE - 1j * _X, _ONE + 1j * _X) / 2  # about X: +π/2 left, −π/2 right
    return Circuit([quarter_turns], successes, [np.eye(4)])


def _measured(left: int, right: int) -> Array:
    """From four qubits to the kept two, where the other two are found with these bits."""
    return np.kron(np.eye(4), np.eye(4)[2 * left + right])


def _twirl() -> list[Array]:
    """U ⊗ U* for the twelve rotations of a tetrahedron. Their average makes any state Werner."""
    third_turn = (_ONE - 1j * (_X + _Y + _Z)) / 2
    turns = (_ONE, third_turn, third_turn @ third_turn)
    rotations = [pauli @ turn for pauli in PAULIS for turn in turns]
    return [np.kron(rotation, rotation.conj()) for rotation in rotations]


def _averaged(unitaries: list[Array], rho: Array) -> Array:
    return np.mean([applied(unitary, rho) for unitary in unitaries], axis=0)
