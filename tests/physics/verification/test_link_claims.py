"""`verify` on Bell weights, on distillation, and under noise that barely acts."""

import json

import numpy as np
import pytest
import qutip
from closed_forms import distilled_weights
from hypothesis import given
from hypothesis import strategies as st

import qrepeater as qr
from qrepeater import testing

NOISE = qr.t1_t2(t1=30, t2=20)
DEUTSCH = ("phi+", "psi-", "psi+", "phi-")
QUICK = {"examples": 10, "max_age": 20}


def convolved(a, b):
    return [sum(a[i] * b[i ^ k] for i in range(4)) for k in range(4)]


def dejmps(first, second):
    """Deutsch et al., quant-ph/9604039, in their order of the Bell states."""
    (a1, b1, c1, d1), (a2, b2, c2, d2) = first, second
    kept = np.array([a1 * a2 + b1 * b2, c1 * d2 + d1 * c2, c1 * c2 + d1 * d2, a1 * b2 + b1 * a2])
    return kept.sum(), kept / kept.sum()


def on_werner(f, g):
    chance, kept = dejmps(*([x, (1 - x) / 3, (1 - x) / 3, (1 - x) / 3] for x in (f, g)))
    return chance, kept[0]


@pytest.mark.parametrize(
    "noise", [None, NOISE, testing.pauli_channels(), testing.bell_diagonal_states()]
)
def test_right_and_wrong_functions_on_weights(noise):
    options = {"examples": 30} | ({} if noise is None else {"max_age": 20})
    right = qr.verify(
        noise, swap_weights=convolved, distill_weights=dejmps, order=DEUTSCH, **options
    )
    assert right.ok and all(check.cases >= 30 for check in right.checks[-2:])
    wrong = qr.verify(noise, swap_weights=lambda a, b: a, **options)
    assert not wrong.ok and wrong.reordering is None
    first, second = wrong.counterexample.inputs
    swapped = qr.bell_weights(qr.swap(first, second))[wrong.counterexample.quantity]
    assert wrong.counterexample.actual == pytest.approx(swapped)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_reordering_is_named():
    report = qr.verify(distill_weights=dejmps, order=("phi+", "phi-", "psi+", "psi-"))
    assert not report.ok and "its phi- means psi-, psi- means phi-" in str(report)
    data = report.to_dict()
    assert json.loads(json.dumps(data, allow_nan=False)) == data
    assert data["reordering"]["inputs"]["phi-"] == "psi-"

    def misnamed_result(first, second):
        chance, kept = distilled_weights(first, second)
        return chance, kept | {"phi-": kept["psi-"], "psi-": kept["phi-"]}

    report = qr.verify(NOISE, distill_weights=misnamed_result, **QUICK)
    assert "in its result, phi- means psi-, psi- means phi-" in str(report)


def test_distillation_on_fidelities():
    werner = qr.depolarizing(p_error=0.01).with_hardware(fresh=0.9, target="psi-")
    assert qr.verify(werner, distill=on_werner, **QUICK).ok
    assert qr.verify(NOISE, distill=on_werner, protocol="bbpssw", **QUICK).ok
    found = qr.verify(NOISE, distill=on_werner, **QUICK).counterexample
    assert (found.ages, found.quantity) == ((0, 1), "probability")
    assert found.actual == pytest.approx(qr.distill(NOISE.state(0), NOISE.state(1)).probability)


@given(testing.bell_diagonal_states())
def test_the_strategy_gives_bell_diagonal_states(rho):
    assert (qr.check_state(qr.bell_weights(rho)) - rho).norm() < 1e-12


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "noise must be given"),
        ({"distill": max, "max_age": 5}, ValueError, "max_age needs a noise"),
        ({"noise": testing.states(), "rule": max}, TypeError, "must be a Noise"),
        ({"swap_weights": lambda a, b: list(a.values())}, TypeError, "give its order="),
        ({"swap_weights": convolved}, KeyError, r"swap_weights\(\{'phi\+': 1"),
        ({"distill": lambda f, g: f}, TypeError, "must return a pair"),
        ({"distill": lambda f, g: (f, np.nan)}, ValueError, "finite"),
        ({"swap_weights": convolved, "order": ["phi+"] * 4}, ValueError, "each of phi"),
        ({"formula": max, "order": DEUTSCH}, ValueError, "order needs"),
        ({"distill": max, "protocol": "epl"}, ValueError, "one of dejmps, bbpssw"),
    ],
)
def test_bad_claims(options, error, message):
    with pytest.raises(error, match=message):
        qr.verify(**options)


@pytest.mark.parametrize(
    ("noise", "claim"),
    [
        (qr.dephasing(t2=1e8), {"formula": lambda f, g: f * g}),
        (qr.dephasing(t2=1e12), {"formula": lambda f, g: f * g}),
        (st.floats(1e9, 1e10).map(lambda t: qr.dephasing(t2=t)), {"formula": lambda f, g: f * g}),
        (qr.gaussian_dephasing(t2=1e9), {}),
        (qr.dephasing(t2=10).then(qr.relaxation(t1=5e13)), {}),
        (qr.channel((-1e-9j * qutip.sigmaz()).expm()), {"formula": lambda f, g: f * g}),
    ],
)
def test_verify_goes_on_to_ages_where_weak_noise_acts(noise, claim):
    report = qr.verify(noise, examples=20, **claim)
    assert not report.ok and sum(report.counterexample.ages) > 1000
    assert "were tried too" in str(report)
    limited = qr.verify(noise, examples=20, max_age=1000, **claim)
    assert limited.ok and "barely acts within max_age=1,000" in str(limited)


def test_a_pass_says_that_it_is_no_proof():
    report = qr.verify(NOISE)
    assert report.to_dict()["evidence"] == "tested" and "not proved" in str(report)
    assert report.notes == () and qr.verify(qr.dephasing(t2=1e10)).ok
    assert "prove decides it" in str(qr.verify(qr.dephasing(t2=1e30)))
