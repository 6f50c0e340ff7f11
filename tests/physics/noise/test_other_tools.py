"""Channels and states from QuTiP, Qiskit and Cirq, and repairs of those that are not physical.

data/other_tools.json holds Qiskit's and Cirq's real output; data/make_other_tools.py writes it.
"""

import json
import warnings

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import DATA

import qrepeater as qr
from qrepeater import RepairWarning, testing

pytestmark = pytest.mark.filterwarnings("error")
SAMPLES = json.loads((DATA / "other_tools.json").read_text())
PAULIS = [qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]


def numbers(saved):
    if isinstance(saved, list):
        return tuple(map(numbers, saved))
    array = np.array(saved["real"]) + 1j * np.array(saved["imag"])
    return (array if "complex" in saved["dtype"] else array.real).astype(saved["dtype"])


def stand_in(sample):
    """An object with the classes and the numbers of the tool's own."""
    value, bases = numbers(sample["value"]), ()
    for module, name in reversed(sample["classes"]):
        bases = (type(name, bases, {"__module__": module}),)
    setattr(bases[0], sample["attribute"], (lambda _: value) if sample["is_method"] else value)
    return bases[0]()


def ptm(noise):
    return noise.to_qutip("ptm")


KRAUS = numbers(SAMPLES["kraus"])
SUPER = qutip.kraus_to_super([qutip.Qobj(k) for k in KRAUS])
PTM = np.array([[(a * SUPER(b)).tr().real / 2 for b in PAULIS] for a in PAULIS])
QISKIT = {name[7:]: numbers(sample["value"]) for name, sample in SAMPLES["channels"].items()}
CIRQ_CHOI = numbers(SAMPLES["arrays"]["cirq choi"])
BOOK_BASIS = [p.full() * factor for p, factor in zip(PAULIS, [1, 1, -1j, 1], strict=True)]
BOOK_PARTS = np.array([[np.vdot(e, k) / 2 for e in BOOK_BASIS] for k in KRAUS])


@pytest.mark.parametrize(
    ("array", "form"),
    [
        (QISKIT["SuperOp"], "super"),
        (QISKIT["Choi"], "choi"),
        (QISKIT["Choi"] / 2, "choi"),
        (QISKIT["Chi"], "chi"),
        (QISKIT["PTM"], "ptm"),
        (numbers(SAMPLES["arrays"]["cirq superoperator"]), "cirq-super"),
        (CIRQ_CHOI, "cirq-choi"),
        (qutip.qpt(SUPER, [PAULIS]), "qutip-qpt"),
        (qutip.to_superpauli(SUPER).full(), "qutip-superpauli"),
        (qutip.to_chi(SUPER).full(), "chi"),
        (BOOK_PARTS.T @ BOOK_PARTS.conj(), "nielsen-chuang-chi"),
    ],
)
def test_every_layout_gives_the_channel_that_was_meant(array, form):
    for data in (array, qutip.Qobj(array)):
        assert ptm(qr.channel(data, form=form)) == approx(PTM, abs=1e-12)
    assert ptm(qr.channel(array.astype(np.complex64), form=form)) == approx(PTM, abs=1e-6)


def test_objects_need_no_form():
    for data in [*map(stand_in, SAMPLES["channels"].values()), qutip.to_superpauli(SUPER)]:
        assert ptm(qr.channel(data)) == approx(PTM, abs=1e-12)
    mixture, *turns = (qr.channel(stand_in(sample)) for sample in SAMPLES["others"].values())
    assert ptm(mixture) == approx(ptm(qr.depolarizing(p_error=0.1)))
    for turn in turns:
        assert ptm(turn) == approx(ptm(qr.channel((-0.2j * qutip.sigmax()).expm())))
    with pytest.raises(ValueError, match="the Chi says that it is 'chi'"):
        qr.channel(stand_in(SAMPLES["channels"]["qiskit Chi"]), form="choi")


def test_one_circuit_gives_one_state_in_every_tool():
    turned = (-0.25j * qutip.sigmax()).expm().full()
    ket = np.kron(np.eye(2), turned) @ [np.cos(0.5), 0, 0, np.sin(0.5)]
    rho = np.outer(ket, ket.conj())
    for name, sample in SAMPLES["states"].items():
        assert qr.check_state(stand_in(sample)).full() == approx(rho, abs=1e-6)
        array = qr.check_state(numbers(sample["value"]), form=name.split()[0])
        assert array.full() == approx(rho, abs=1e-6)
    for state in (qutip.Qobj(rho), qutip.Qobj(ket), rho.reshape(2, 2, 2, 2)):
        assert qr.check_state(state).full() == approx(rho)
    with pytest.raises(TypeError, match="must be a state"):
        qr.check_state(stand_in(SAMPLES["channels"]["qiskit Choi"]))


def test_single_precision_keeps_a_pauli_channel_pauli():
    kraus = [np.sqrt(p) * op.full() for p, op in zip([0.9, 0.02, 0.03, 0.05], PAULIS, strict=True)]
    mixed = np.einsum("ab,bij->aij", qutip.rand_unitary(4, seed=1).full(), kraus)
    fresh = qr.werner_state(0.9, target="psi+").full() + np.diag([3e-8, 0, 0, -3e-8])
    noise = qr.channel(mixed.astype(np.complex64)).with_hardware(fresh=fresh.astype(np.complex64))
    assert noise.is_pauli and qr.verify(noise, links=2).ok


WEAK_DAMPING = qr.relaxation(t1=50)


@pytest.mark.parametrize(
    ("array", "form", "named"),
    [
        (CIRQ_CHOI, "choi", "form='cirq-choi'"),
        (QISKIT["Chi"], "super", "form='chi'"),
        (WEAK_DAMPING.to_qutip("choi").full(), "cirq-choi", "form='choi'"),
        (ptm(WEAK_DAMPING).T, "ptm", "rows and columns exchanged"),
        (100 * PTM, "ptm", "100 times a channel"),
        (KRAUS.conj().swapaxes(1, 2), "kraus", "adjoint"),
        (np.diag([1, 1, -1, 1]), "ptm", "eigenvalue -1 "),
    ],
)
@pytest.mark.parametrize("tolerance", [1e-6, 0.1])
def test_another_convention_is_named_and_never_bent(array, form, named, tolerance):
    with pytest.raises(ValueError, match=named) as refusal:
        qr.channel(array, form=form, tolerance=tolerance)
    assert "raise" not in str(refusal.value) and "rounding" not in str(refusal.value)


def test_bell_weights_need_their_names():
    with pytest.raises(ValueError, match="Bell weights, or a ket"):
        qr.pauli().with_hardware(fresh=[0.98, 0.01, 0.005, 0.005], tolerance=0.05)
    weights = {"phi+": 0.98, "phi-": 0.01, "psi+": 0.004, "psi-": 0.006}
    assert qr.bell_weights(weights) == approx(weights)
    with pytest.raises(ValueError, match="divide it by 100"):
        qr.bell_fidelity({"phi+": 98, "phi-": 2})
    with pytest.raises(ValueError, match="each name in rho must be one of"):
        qr.bell_fidelity({"phi_plus": 1})
    with pytest.warns(RepairWarning):
        assert qr.bell_fidelity([0.7, 0, 0, 0.7], tolerance=0.05) == approx(1)


def test_a_measured_state_goes_to_the_nearest_one():
    measured = [
        (0.49, 0.01, -0.01, 0.50),
        (0.01, 0.005, 0.035, -0.04),
        (-0.01, 0.035, 0.005, -0.04),
        (0.50, -0.04, -0.04, 0.50),
    ]
    with pytest.warns(RepairWarning, match="moved by") as caught:
        assert qr.bell_fidelity(measured, tolerance=0.1) == approx(0.9655, abs=5e-5)
        noise = qr.pauli().with_hardware(fresh=measured, tolerance=0.1)
    assert caught[0].filename == __file__
    assert noise.repairs == {"fresh": approx(np.linalg.norm(noise.fresh_matrix - measured))}
    assert noise.with_hardware(fresh=0.9).repairs == {}


def test_a_measured_channel_goes_to_the_nearest_one():
    measured = [
        (1, 0, 0, 0),
        (-0.002, 0.984, 0.03, 0.010),
        (-0.002, -0.03, 0.984, 0.020),
        (0.011, 0.006, 0.002, 0.984),
    ]
    with pytest.warns(RepairWarning, match="moved by"):
        noise = qr.channel(measured, form="ptm", tolerance=0.01)
    assert noise.fidelity(10) == approx(0.7165, abs=5e-5)
    distance = np.linalg.norm(ptm(noise) - measured)
    assert qr.pauli().then(noise).twirled().repairs == {"channel": approx(distance)}
    assert f"moved by {distance:.3g}" in str(qr.verify(noise, links=2, max_age=2))


@given(testing.channels(), testing.channels(), testing.states(), st.integers(0, 1000))
def test_no_channel_or_state_is_nearer_than_the_repair(true, other, state, seed):
    """The nearest point of a convex set sees every other at an obtuse angle from the input."""
    error = np.random.default_rng(seed).normal(0, 0.004, (4, 4))
    measured, rho = ptm(true) + error, state.full() + error + error.T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RepairWarning)
        channel = qr.channel(measured, form="ptm", tolerance=0.1)
        nearest = qr.check_state(rho, tolerance=0.1).full()
    assert channel.to_qutip().iscptp
    for rival in (true, other):
        assert np.vdot(measured - ptm(channel), ptm(rival) - ptm(channel)) < 1e-13
    for rival in (state, other.state(1)):
        assert np.vdot(rho - nearest, rival.full() - nearest).real < 1e-13


@pytest.mark.parametrize("strength", [16, 1, 3])
def test_a_rotation_has_one_kraus_operator(strength):
    (operator,) = qr.lindblad([], hamiltonian=strength * qutip.sigmax()).to_qutip("kraus")
    expected = (-1j * strength * qutip.sigmax()).expm()
    assert abs((operator.dag() * expected).tr()) == approx(2)


def test_a_qiskit_gate_without_parameters_has_a_class_without_a_module():
    methods = {"__module__": "qiskit.circuit", "to_matrix": lambda _: PAULIS[1].full()}
    singleton = type("_SingletonXGate", (type("XGate", (), methods),), {"__module__": None})
    assert ptm(qr.channel(singleton())) == approx(np.diag([1, 1, -1, -1]))
    with pytest.raises(TypeError, match="must be a state"):
        qr.check_state(singleton())


@pytest.mark.parametrize("name", ["NoiseModel", "ReadoutError"])
def test_what_aer_cannot_make_a_channel_of_is_refused(name):
    with pytest.raises(TypeError, match=f"one QuantumError.* got Aer's {name}"):
        qr.channel(type(name, (), {"__module__": "qiskit_aer.noise"})())


def test_a_tiny_repair_of_a_tiny_noise_gets_a_warning():
    # Qiskit Aer 0.18's thermal_relaxation_error(1e8, 1.5e8, 1)
    aer = np.diag([0.999999999166667, 0.9999999941666673, 0.9999999941666673, 0.9999999891666675])
    with pytest.warns(RepairWarning, match="moved by 7.68e-09.* own noise is only"):
        assert qr.channel(aer, form="super").repairs
    strong = aer @ qr.dephasing(t2=1000).to_qutip("super").full()
    assert not qr.channel(strong, form="super").repairs


def test_so_does_a_noise_that_single_precision_cannot_hold():
    with pytest.warns(RepairWarning, match="own noise is only"):
        qr.channel(ptm(qr.relaxation(t1=5e6)).astype(np.float32), form="ptm")
