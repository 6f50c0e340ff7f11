"""Distillation circuits against published values, QuTiP's gates and the closed forms."""

import numpy as np
import pytest
import qutip
from closed_forms import distilled_weights
from hypothesis import assume, given
from hypothesis import strategies as st

from qrepeater import bell_fidelity, bell_weights, distill, testing, werner_state
from qrepeater.physics.distill import PROTOCOLS

KETS = {
    name: qutip.bell_state(bits)
    for name, bits in {"phi+": "00", "phi-": "01", "psi+": "10", "psi-": "11"}.items()
}
DEUTSCH_ORDER = ("phi+", "psi-", "psi+", "phi-")


def mixture(weights, order=DEUTSCH_ORDER):
    return sum(weight * KETS[name].proj() for name, weight in zip(order, weights, strict=True))


def test_dejmps_on_unequal_links():
    found = distill(mixture([0.8, 0.02, 0.06, 0.12]), mixture([0.7, 0.05, 0.1, 0.15]))
    assert found.probability == pytest.approx(0.66, abs=1e-14)
    weights = [bell_weights(found.state)[name] for name in DEUTSCH_ORDER]
    assert weights == pytest.approx([0.85, 0.0318182, 0.0363636, 0.0818182], abs=5e-8)


@pytest.mark.parametrize(("protocol", "fidelity"), [("dejmps", 0.8459459), ("bbpssw", 0.7731707)])
def test_two_rounds_from_werner(protocol, fidelity):
    rho = werner_state(0.7)
    for _ in range(2):
        rho = distill(rho, rho, protocol).state
    assert bell_fidelity(rho) == pytest.approx(fidelity, abs=5e-8)


@given(testing.states(), testing.states())
def test_dejmps_is_the_circuit_of_qutips_gates_on_any_states(rho1, rho2):
    def on(gate, *qubits):
        return qutip.expand_operator(gate, dims=[2] * 4, targets=list(qubits))

    turns = qutip.tensor(
        [(-0.25j * np.pi * sign * qutip.sigmax()).expm() for sign in (1, -1, 1, -1)]
    )
    gates = on(qutip.gates.cnot(), 0, 2) * on(qutip.gates.cnot(), 1, 3) * turns
    agree = on((1 + qutip.tensor(qutip.sigmaz(), qutip.sigmaz())) / 2, 2, 3) * gates
    kept = (agree * qutip.tensor(rho1, rho2) * agree.dag()).ptrace([0, 1]).full()
    assume(kept.trace().real > 1e-6)
    found = distill(rho1, rho2)
    np.testing.assert_allclose(found.probability * found.state.full(), kept, atol=1e-12)


@given(testing.states(), testing.states())
def test_bbpssw_sees_only_the_fidelities_and_leaves_a_werner_state(rho1, rho2):
    chance, weights = distilled_weights(bell_weights(rho1), bell_weights(rho2), "bbpssw")
    found = distill(rho1, rho2, "bbpssw")
    assert found.probability == pytest.approx(chance, abs=1e-13)
    np.testing.assert_allclose(found.state.full(), werner_state(weights["phi+"]).full(), atol=1e-13)


@given(st.integers(0, 2**32), st.sampled_from(PROTOCOLS))
def test_closed_forms_match_the_circuits(seed, protocol):
    links = [mixture(w) for w in np.random.default_rng(seed).dirichlet([0.7] * 4, 2)]
    chance, weights = distilled_weights(*map(bell_weights, links), protocol)
    found = distill(*links, protocol)
    assert found.probability == pytest.approx(chance, abs=1e-14)
    expected = mixture(weights.values(), weights)
    np.testing.assert_allclose(found.state.full(), expected.full(), atol=1e-11)


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("target", KETS)
def test_links_in_any_bell_state_distil_alike(protocol, target):
    rho = 0.6 * KETS[target].proj() + 0.1
    found = distill(rho, rho, protocol, target=target)
    assert found.probability == pytest.approx(0.68)
    assert bell_weights(found.state)[target] == pytest.approx(25 / 34)


def test_a_round_that_cannot_succeed_has_no_state():
    assert distill(KETS["phi+"], KETS["psi+"]) == (0.0, None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocol": "DEJMPS"}, "did you mean 'dejmps'"),
        ({"target": "singlet"}, "target must be one of phi"),
        ({"rho2": np.eye(4)}, "rho2 is not a state"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        distill(**{"rho1": KETS["phi+"], "rho2": KETS["phi+"]} | options)
