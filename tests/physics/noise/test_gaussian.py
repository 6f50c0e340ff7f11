"""Gaussian dephasing, and any Pauli noise as rates in continuous time."""

import math

import numpy as np
import pytest
from pytest import approx

import qrepeater as qr
from qrepeater import gaussian_dephasing
from qrepeater.physics.noise.parts import heralded
from qrepeater.physics.noise.plain import noise_from_plain, noise_to_plain
from qrepeater.physics.noise.spec import parse_noise
from qrepeater.physics.noise.table import pauli_rates

NOISE = gaussian_dephasing(t2=10)
CHAIN = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=1)


def test_one_link_is_the_mean_over_a_static_random_detuning():
    detunings, weights = np.polynomial.hermite_e.hermegauss(60)
    for age in (0, 1, 4.5, 12):
        coherence = weights @ np.cos(detunings * math.sqrt(2) / 10 * age) / weights.sum()
        assert NOISE.fidelity(age) == approx((1 + coherence**2) / 2)
        tilted = NOISE.with_hardware(fresh=[0.8, 0.6, 0, 0]).state(age)
        assert tilted[0, 1] == approx(0.48 * coherence)
    assert NOISE.max_age(0.9) == math.floor(10 * math.sqrt(-math.log(0.8) / 2))
    assert NOISE.max_age(0.5) == math.inf and NOISE.fidelity(1e300) == 0.5
    assert qr.equivalent_age(NOISE.state(3.3), NOISE) == approx(3.3)
    assert parse_noise("gaussian_dephasing:t2=10") == noise_from_plain(noise_to_plain(NOISE))


@pytest.mark.parametrize("noise", [NOISE, NOISE.with_hardware(fresh=0.97, target="psi+")])
def test_ages_add_in_quadrature(noise):
    report = qr.verify(noise)
    assert report.counterexample.ages == (1, 1)
    assert [check.ok for check in report.checks] == [True] * 5 + [False] * 2
    assert qr.verify(noise, rule=math.hypot, max_age=30, examples=5).ok


def test_each_qubit_of_a_chain_dephases_by_its_own_storage_time():
    rho = qr.swap_chain(NOISE, [1, 2, 0], order=[3, 2], waits=[1, 3])
    stored = np.array([5, 5, 6, 3, 1, 4])
    assert qr.bell_fidelity(rho) == approx((1 + math.exp(-(stored @ stored) / 100)) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qr.evaluate(CHAIN, qr.swap_asap(CHAIN), noise=NOISE), "Network"),
        (lambda: qr.solve(CHAIN, noise=gaussian_dephasing(t2=1e7)), "Network"),
        (lambda: qr.replay(CHAIN, qr.swap_asap(CHAIN), NOISE), "Network"),
        (lambda: NOISE.fidelity(1, segments=2), "Network"),
        (lambda: NOISE.max_nodes(0.9, cutoff=1), "Network"),
        (lambda: NOISE.step_matrix, "Network"),
        (NOISE.to_qutip, "repeats every step"),
        (lambda: heralded(NOISE), "repeats every step"),
        (lambda: NOISE.fidelity_bound(2), "not convex"),
        (lambda: NOISE.then(qr.relaxation(t1=5)), "only with Pauli"),
        (lambda: qr.pauli().with_hardware(swap_error=NOISE), "single Pauli channel"),
        (lambda: pauli_rates(qr.relaxation(t1=5)), "twirled"),
        (lambda: pauli_rates(qr.pauli(px=0.9)), "negative eigenvalue"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_rates_give_the_fidelity_at_any_time():
    left = NOISE.then(qr.t1_t2(t1=40, t2=30)).then(gaussian_dephasing(t2=20))
    noise = qr.memories(left=left, right=qr.pauli(px=0.01))
    noise = noise.with_hardware(fresh=0.9, target="psi-", swap_error=qr.pauli(pz=0.1))
    rates = pauli_rates(noise)
    assert rates.gaussian == approx(np.array([[0.0125, 0.0125, 0], [0, 0, 0]]))
    assert rates.swap_error == approx([0.8, 0.8, 1]) and rates.target == "psi-"
    decay = np.exp(-rates.linear * 2.5 - rates.gaussian * 2.5**2).prod(axis=0)
    assert (1 + rates.fresh @ decay) / 4 == approx(noise.fidelity(2.5))
