"""`prove` on the age rule: families, given noises, bounds, and a swap that is wrong on purpose."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
import qutip

import qrepeater as qr
from qrepeater.physics import swap as swap_module
from qrepeater.physics.verification.proofs import identities
from qrepeater.physics.verification.proofs.exact_noise import ExactNoise
from qrepeater.physics.verification.proofs.families import AGES, FAMILIES
from qrepeater.physics.verification.proofs.operations import operation_named


def rotation(axis, angle=0.1):
    return qr.channel((-0.5j * angle * axis).expm())


NEARLY_PAULI = qr.depolarizing(p_error=0.01).then(rotation(qutip.sigmaz(), 1e-3))


@pytest.mark.parametrize(
    "noise",
    [
        "dephasing",
        "depolarizing",
        "t1_t2",
        "pauli",
        qr.pauli(),
        qr.pauli(px=0.9, pz=0.1),
        qr.dephasing(t2=1e200),
        qr.t1_t2(t1=30, t2=20).with_hardware(fresh=0.97, target="psi-", swap_error=0.01),
        rotation(qutip.sigmay()),
        rotation(qutip.sigmay()).with_hardware(fresh=0.9, swap_error=0.01),
    ],
    ids=repr,
)
def test_age_addition_is_proved(noise):
    proof = qr.prove(noise)
    assert proof.ok is True and proof and proof.counterexample is None
    assert str(proof).startswith("Proved: age addition")


@pytest.mark.parametrize(
    "noise", ["relaxation", "gaussian_dephasing", rotation(qutip.sigmaz()), NEARLY_PAULI], ids=repr
)
def test_age_addition_is_refuted_as_density_matrices_refute_it(noise):
    proof = qr.prove(noise)
    found = proof.counterexample
    assert proof.ok is False and not proof and found.ages == (1, 1)
    swapped = qr.bell_fidelity(qr.swap_chain(found.noise, found.ages))
    assert found.actual == pytest.approx(swapped, abs=1e-14)
    assert found.predicted == pytest.approx(found.noise.fidelity(2), abs=1e-14)
    data = proof.to_dict()
    assert json.loads(json.dumps(data, allow_nan=False)) == data


@pytest.mark.parametrize("t", [1e8, 1e20, 1e100])
def test_the_weakest_noise_is_still_refuted(t):
    # To leading order. Under relaxation ⟨ZZ⟩ = 1 − 2m/t + 3m²/t², and a swap multiplies it.
    assert qr.prove(qr.relaxation(t1=t)).counterexample.gap * t**2 == pytest.approx(0.5)
    assert qr.prove(qr.gaussian_dephasing(t2=t)).counterexample.gap * t**2 == pytest.approx(2)
    assert qr.prove(qr.dephasing(t2=t), rule=max).counterexample.gap * t == pytest.approx(1)


def test_states_decide_where_fidelities_agree():
    found = qr.prove(qr.memories(left=qr.relaxation(t1=10), right=qr.pauli())).counterexample
    assert (found.ages, found.quantity) == ((0, 1), "⟨ZI⟩")
    assert found.gap == pytest.approx(1 - math.exp(-0.1))


def test_the_grid_alone_finds_a_failure():
    swap = operation_named("swap")
    assert identities.failure_on_grid(ExactNoise(NEARLY_PAULI, swap), (1, 1), 0)
    noise = ExactNoise(qr.t1_t2(t1=9, t2=5).with_hardware(fresh=0.9), swap)
    assert identities.failure_on_grid(noise, (1, 1), 0) is None
    assert identities.failure_on_grid(noise, (1, 2), 0) == ((0, 1), (1, 1))


def test_a_miss_within_the_noises_own_rounding_is_not_a_refutation():
    ptm = rotation(qutip.sigmay()).to_qutip("ptm")
    ptm[1, 1] -= 4e-15
    proof = qr.prove(qr.channel(ptm, form="ptm"))
    assert proof.ok is None and "rounding" in proof.reason and proof.error_bound < 1e-11


@pytest.mark.parametrize(
    ("noise", "rule", "ok"),
    [
        ("pauli", lambda a, b: (a + 1) ** 2 - a * a - a - 1 + b, True),
        ("gaussian_dephasing", lambda a, b: (a * a + b * b) ** 0.5, True),
        (qr.gaussian_dephasing(t2=240).with_hardware(fresh=0.9), np.hypot, True),
        (qr.gaussian_dephasing(t2=9).then(qr.dephasing(t2=1e30)), np.hypot, False),
        ("dephasing", lambda a, b: a + b + 1e-30 * a * b, False),
        ("dephasing", lambda a, b: (a + b) / 2, False),
        ("dephasing", lambda a, b: min(a + b, 10**6), None),
        (qr.pauli(pz=0.5), lambda a, b: 2 * a + b, True),
    ],
)
def test_users_rules(noise, rule, ok):
    assert qr.prove(noise, rule=rule).ok is ok


def test_a_refuted_rule_comes_with_the_right_one():
    assert qr.prove("pauli", rule=max).right(2, 3) == 5
    assert qr.prove("gaussian_dephasing").right(3, 4) == 5


def test_the_bound_is_the_largest_error_on_density_matrices():
    noise, oldest = NEARLY_PAULI.with_hardware(fresh=0.98, swap_error=0.01), 12
    joined = qr.swap_chain(noise, [0, 0]).full().ravel()
    fidelities, distances = [], []
    for total in range(oldest + 1):
        predicted = (np.linalg.matrix_power(noise.step_matrix, total) @ joined).reshape(4, 4)
        for age in range(total + 1):
            swapped = qr.swap_chain(noise, [age, total - age]).full()
            fidelities.append(abs(qr.bell_fidelity(swapped) - qr.bell_fidelity(predicted)))
            distances.append(np.abs(np.linalg.eigvalsh(swapped - predicted)).sum() / 2)
    proof = qr.prove(noise, max_age=oldest)
    assert max(fidelities) < proof.error_bound < max(fidelities) + 2e-12
    assert max(distances) < proof.state_error_bound < 2 * max(distances)
    assert qr.prove(noise, max_age=oldest, max_error=1.01 * max(fidelities)).ok is True
    assert qr.prove(noise, max_age=oldest, max_error=0.99 * max(fidelities)).ok is False
    assert qr.prove(noise, max_age=oldest, max_error=max(fidelities) + 1e-13).ok is None


@pytest.mark.parametrize(
    "correction",
    [
        lambda z, x: qutip.sigmax() ** x,
        lambda z, x: qutip.sigmaz() ** x * qutip.sigmax() ** z,
        lambda z, x: qutip.sigmaz() ** z * qutip.sigmax() ** x * (-1e-9j * qutip.sigmaz()).expm(),
    ],
)
def test_a_wrong_correction_makes_prove_fail(monkeypatch, correction):
    monkeypatch.setattr(swap_module, "_correction", correction)
    for noise in ("pauli", qr.dephasing(t2=10).with_hardware(fresh=0.9)):
        proof = qr.prove(noise)
        assert proof.ok is False and proof.counterexample.ages == (0, 0)
    swap = operation_named("swap")
    assert not identities.rule_holds_in_symbols(FAMILIES["pauli"].model, swap, sum(AGES))


def test_a_correction_with_another_phase_is_still_right(monkeypatch):
    right = swap_module._correction
    monkeypatch.setattr(swap_module, "_correction", lambda z, x: np.exp(0.3j) * right(z, x))
    assert qr.prove("pauli").ok


def test_a_swap_that_ignores_its_operators_is_not_proved(monkeypatch):
    right = swap_module.swap
    monkeypatch.setattr(swap_module, "swap", lambda left, other, **errors: right(other, left))
    assert qr.prove("pauli").ok is None


def test_the_swap_has_sixteen_coefficients():
    coefficients = operation_named("swap").coefficients
    assert len(coefficients) == 16 and set(coefficients.values()) == {Fraction(1), Fraction(-1)}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"noise": "thermal"}, ValueError, "one of dephasing, depolarizing, t1_t2, pauli, relax"),
        ({"noise": np.eye(2)}, TypeError, "must be a Noise or one of"),
        ({"rule": "max"}, TypeError, "rule must be a function"),
        ({"rule": max, "formula": max}, ValueError, "one claim at a time"),
        ({"rule": lambda a, b: a - b}, ValueError, "age from 0"),
        ({"noise": "relaxation", "rule": lambda a, b: a + b + 0.5}, ValueError, "fractional"),
        ({"max_age": 10}, ValueError, "one given noise"),
        ({"noise": NEARLY_PAULI, "max_age": 10**5}, ValueError, "from 0 to 10,000"),
        ({"time_budget": 0}, ValueError, "time_budget must be"),
        ({"protocol": "bbpssw"}, ValueError, "protocol needs distill"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        qr.prove(**options)
