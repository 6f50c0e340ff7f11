"""Checks that a noise is physical, and that this library's shortcuts hold for it.

The Choi matrix shows complete positivity and trace preservation. Closed forms are compared with
aged density matrices, the batched swap with QuTiP's on four qubits, and the closed forms of gate
errors with their circuits.
"""

import itertools
import math

import numpy as np
import qutip

from qrepeater.physics.algebra import TWO_QUBITS, Array, superoperator_of
from qrepeater.physics.distill import kept_links
from qrepeater.physics.gates import GateErrors, distill_errors
from qrepeater.physics.noise.age_rule.check import age_ladder
from qrepeater.physics.noise.age_rule.links import Links
from qrepeater.physics.noise.age_rule.trials import allowed_error
from qrepeater.physics.noise.forms import SUPER_DIMS
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import gates_of
from qrepeater.physics.swap import swap, swap_batch

from .link_trials import bell_diagonal_pairs
from .report import Check

_QUTIP_AGES = [(0, 0), (0, 1), (1, 0), (1, 1), (2, 3)]


def model_checks(noise: Noise, oldest: int, segments: int, tolerance: float) -> list[Check]:
    def check(name: str, errors: list[float] | Array, steps: int | Array = 1) -> Check:
        ok = bool(np.all(np.asarray(errors) <= allowed_error(tolerance, steps)))
        return Check(name=name, ok=ok, cases=len(errors), worst_error=float(np.max(errors)))

    channels = _channels(noise, 0)
    chois = [qutip.to_choi(channel).full() for channel in channels]
    traced = [np.einsum("iaja->ij", choi.reshape(2, 2, 2, 2)) for choi in chois]

    links, ages = Links(noise), age_ladder(oldest)
    spans = range(1, segments + 1) if noise._stays_bell_diagonal else [1]
    if noise.has_perfect_hardware or noise._is_gaussian:
        spans = [1]
    states = np.concatenate([links.at(ages, span) for span in spans])
    formula_states = [noise.state(age, segments=span).full() for span in spans for age in ages]
    fidelities = np.concatenate([noise.fidelity(ages, segments=span) for span in spans])
    overlaps = np.concatenate([links.fidelity(links.at(ages, span), span) for span in spans])
    steps = np.concatenate([ages + span for span in spans])
    method = "closed-form" if noise._stays_bell_diagonal else "transfer-matrix"

    return [
        check("completely positive", [max(0.0, -np.linalg.eigvalsh(c)[0]) for c in chois]),
        check("trace preserving", [np.abs(t - np.eye(2)).max() for t in traced]),
        check(f"{method} state", np.abs(states - formula_states).max(axis=(1, 2)), steps),
        check(f"{method} fidelity", np.abs(overlaps - fidelities), steps),
        check("batched swap against QuTiP", _against_qutip(noise), 8),
        *(check(name, errors) for name, errors in _against_circuits(noise).items()),
    ]


def _channels(noise: Noise, age: int) -> list[qutip.Qobj]:
    """Each memory's channel from this age to the next, which only Gaussian dephasing varies."""
    matrices = (
        memory.ptm * memory.gaussian_factors(math.sqrt((age + 1) ** 2 - age**2))
        for memory in (noise._left, noise._right)
    )
    return [
        qutip.Qobj(superoperator_of(ptm), dims=SUPER_DIMS, superrep="super") for ptm in matrices
    ]


def _against_qutip(noise: Noise) -> Array:
    """Errors of batched ageing and swapping against QuTiP's, on the four-qubit density matrix."""
    links = Links(noise)
    aged = [qutip.Qobj(links.noise.fresh_matrix, dims=TWO_QUBITS)]
    for age in range(np.max(_QUTIP_AGES)):
        aged.append(qutip.super_tensor(*_channels(noise, age))(aged[-1]))
    plain = [swap(aged[i], aged[j], swap_error=noise.swap_error).full() for i, j in _QUTIP_AGES]
    batched = links.swap(*(links.at(ages) for ages in np.transpose(_QUTIP_AGES)))
    return np.abs(batched - plain).max(axis=(1, 2))


def _against_circuits(noise: Noise) -> dict[str, Array]:
    """How far the closed forms that the simulators use for faulty gates are from their circuits."""
    if not (gates := gates_of(noise)).stated():
        return {}
    errors = np.broadcast_arrays(*np.atleast_1d(gates.gate_error, gates.readout_error))
    nodes = [GateErrors(*node) for node in np.transpose(errors).tolist()]
    pairs = bell_diagonal_pairs(examples=2, seed=0)
    left, right = pairs.left[-4:], pairs.right[-4:]

    # The closed form has one error for all repeaters, so only the delivered pairs must agree.
    by_circuit = closed = left
    for node in (repeaters := nodes[1:-1] if len(nodes) > 1 else nodes):
        both = zip(by_circuit, right, strict=True)
        options = {"swap_error": gates.swap_error, **node._asdict()}
        by_circuit = np.array([swap(*links, **options).full() for links in both])
        closed = swap_batch(closed, right, swap_error=noise.swap_error)

    agree, differ = (
        kept_links(left, right, "dejmps", gates=(GateErrors(0, misread), GateErrors()))
        for misread in (0, 1)
    )
    rounds = []
    for ends in dict.fromkeys(itertools.pairwise([*nodes, nodes[0]])):
        whole, misread = distill_errors(*ends)
        kept = whole * ((1 - misread) * agree + misread * differ) + (1 - whole) * np.eye(4) / 8
        rounds.append(kept - kept_links(left, right, "dejmps", gates=ends))
    gaps = {"swaps": by_circuit - closed} if repeaters else {}
    gaps["distillation"] = np.concatenate(rounds)
    return {
        f"faulty {name} against the circuit": np.abs(g).max(axis=(1, 2)) for name, g in gaps.items()
    }
