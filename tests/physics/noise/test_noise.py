"""Noise models and the conversions between age and fidelity, against Kraus operators in NumPy."""

import math
import pickle

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qrepeater import (
    AgeRuleError,
    bell_weights,
    channel,
    dephasing,
    depolarizing,
    lindblad,
    memories,
    pauli,
    relaxation,
    t1_t2,
    testing,
)
from qrepeater.physics.noise import models
from qrepeater.physics.noise.spec import NOISE_NAMES, parse_noise

ONE, X, Y, Z = (op.full() for op in (qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()))
PHI = np.array([1, 0, 0, 1]) / math.sqrt(2)
PERFECT = pauli()


def damping(gamma):
    return [np.diag([1, math.sqrt(1 - gamma)]), np.array([[0, math.sqrt(gamma)], [0, 0]])]


def rotation(axis, angle):
    return math.cos(angle) * ONE - 1j * math.sin(angle) * axis


def aged(left, right, age):
    rho, pairs = np.outer(PHI, PHI), [np.kron(a, b) for a in left for b in right]
    for _ in range(age):
        rho = sum(k @ rho @ k.conj().T for k in pairs)
    return rho


def close(actual, expected, atol=1e-13):
    assert_allclose(actual, expected, rtol=0, atol=atol)


GENERIC = [rotation(X, 0.2) @ rotation(Y, 0.3) @ k @ rotation(Z, 0.1) for k in damping(0.2)]


def test_dephasing_has_no_stray_factor_of_two():
    rho, step = qutip.Qobj(np.full((2, 2), 0.5)), dephasing(t2=10).to_qutip()
    for _ in range(10):
        rho = step(rho)
    close(rho[0, 1], 0.183940, atol=5e-7)
    ages = np.array([0, 1.3, 7, 1e9, 1e300])
    close(dephasing(t2=10).fidelity(ages), (1 + np.exp(-2 * ages / 10)) / 2)


def test_t1_t2_probabilities_and_twirl():
    noise = t1_t2(t1=10, t2=5)
    weights = bell_weights(memories(left=noise, right=PERFECT).state(1))
    flips = [weights["psi+"], weights["psi-"], weights["phi-"], noise.fidelity(1)]
    close(flips, [0.0237906, 0.0237906, 0.0668440, 0.7898427], atol=5e-8)
    assert relaxation(t1=10, t2=5).twirled() == noise
    assert t1_t2(t1=math.inf, t2=5) == dephasing(t2=5)


def test_depolarizing_parameter_is_the_error_probability():
    close(memories(left=depolarizing(p_error=0.1), right=PERFECT).fidelity(1), 0.9)
    with pytest.raises(TypeError):
        depolarizing(0.1)


def test_relaxation_ends_in_zero():
    close(relaxation(t1=10).state(10**15).full(), np.diag([1, 0, 0, 0]))
    kraus = damping(1 - math.exp(-0.1))
    close(relaxation(t1=10).state(7).full(), aged(kraus, kraus, 7))


def forms_of(kraus):
    stacked = qutip.kraus_to_super([qutip.Qobj(k) for k in kraus])
    paulis = [ONE, X, Y, Z]
    ptm = [[np.trace(a @ stacked(qutip.Qobj(b)).full()).real / 2 for b in paulis] for a in paulis]
    parts = np.array([[np.trace(p @ k) / 2 for p in paulis] for k in kraus])
    objects = [stacked, qutip.to_choi(stacked), qutip.to_chi(stacked)]
    return [
        channel(kraus),
        channel(np.array(kraus)),
        channel([qutip.Qobj(k) for k in kraus]),
        *map(channel, objects),
        *(channel(q.full(), form=q.superrep) for q in objects),
        channel(parts.T @ parts.conj(), form="chi"),
        channel(ptm, form="ptm"),
    ]


def test_every_form_gives_the_same_channel():
    for noise in forms_of(GENERIC):
        assert not noise.is_pauli
        close(noise.state(3).full(), aged(GENERIC, GENERIC, 3))


def test_a_pauli_channel_is_recognised_in_every_form():
    kraus = [
        math.sqrt(p) * op for p, op in zip([0.92, 0.01, 0.02, 0.05], [ONE, X, Y, Z], strict=True)
    ]
    mixed = np.einsum("ab,bij->aij", qutip.rand_unitary(4, seed=1).full(), kraus)
    for noise in forms_of(list(mixed)):
        assert noise.is_pauli
        close(noise.fidelity(2.5), pauli(px=0.01, py=0.02, pz=0.05).fidelity(2.5))


@given(testing.channels(), st.sampled_from(models.FORMS))
def test_round_trip_through_qutip(noise, form):
    close(channel(noise.to_qutip(form), form=form).step_matrix, noise.step_matrix, atol=1e-12)


def test_lindblad_matches_the_master_equation_in_any_unit():
    jumps, energy = [0.3 * qutip.destroy(2), 0.2 * qutip.sigmay()], 0.4 * qutip.sigmax()
    start = qutip.rand_dm(2, seed=2)
    solved = qutip.mesolve(energy, start, [0, 0.7], jumps, options={"atol": 1e-12, "rtol": 1e-12})
    step = lindblad(jumps, hamiltonian=energy, dt=0.7).to_qutip()
    close(step(start).full(), solved.states[-1].full(), atol=1e-9)
    slow = lindblad([1e-10 * qutip.destroy(2).full()], dt=1e19)
    close(slow.step_matrix, relaxation(t1=10).step_matrix)
    assert lindblad([0.1 * Z]).is_pauli


def test_composition_order_and_sides():
    turn = rotation(X, 0.4)
    first_damped = [turn @ k for k in damping(0.3)]
    noise = memories(left=channel(damping(0.3)).then(channel(turn)), right=channel(GENERIC))
    expected = aged(first_damped, GENERIC, 2)
    close(noise.state(2).full(), expected)
    close(noise.step_matrix @ noise.step_matrix @ noise.fresh_matrix.ravel(), expected.ravel())
    with pytest.raises(ValueError, match="side must be one of left, right"):
        noise.to_qutip()


def test_a_rounded_channel_passes_within_tolerance_and_stays_physical():
    rounded = np.round(GENERIC, 4)
    with pytest.raises(ValueError, match=r"not trace preserving.*0\.00011.*tolerance 1e-06"):
        channel(rounded)
    with pytest.warns(UserWarning, match="moved by 0.00013"):
        noise = channel(rounded, tolerance=1e-3)
    assert noise.to_qutip().iscptp
    close(noise.state(10**6).full(), channel(GENERIC).state(10**6).full(), atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: t1_t2(t1=10, t2=30), "at most 2·t1 = 20, got 30"),
        (lambda: relaxation(t1=10, t2=math.inf), "at most 2·t1"),
        (lambda: dephasing(t2=math.nan), "t2 must be"),
        (lambda: pauli(px=0.6, pz=0.6), "at most 1, got 1.2"),
        (lambda: channel(np.eye(4)), "is this 4×4 array a superoperator"),
        (lambda: channel(np.diag([1, 1, -1, 1]), form="ptm"), "completely positive.*value -1 "),
        (lambda: channel([0.5 * ONE]), "not trace preserving.*0.75"),
        (lambda: channel([np.eye(3)]), "2×2"),
        (lambda: channel([ONE, np.eye(3)]), "one shape"),
        (lambda: channel([]), "at least one"),
        (lambda: channel([ONE * math.nan]), "finite"),
        (lambda: channel(qutip.to_super(qutip.qeye(3))), "one qubit"),
        (lambda: channel(PERFECT.to_qutip("choi"), form="super"), "says that it is 'choi'"),
        (lambda: lindblad([], hamiltonian=[[0, 1], [0, 0]]), "Hermitian"),
        (lambda: PERFECT.fidelity([1, -2]), "at least 0, got -2"),
        (lambda: PERFECT.fidelity(math.nan), "finite"),
        (lambda: PERFECT.with_hardware(swap_error=relaxation(t1=5)), "Pauli"),
        (lambda: PERFECT.then(PERFECT.with_hardware(fresh=0.9)), "no fresh state"),
        (lambda: relaxation(t1=10).fidelity(1.5), "whole number.*not Pauli"),
        (lambda: relaxation(t1=10).fidelity_bound(2), "no bound.*not Pauli"),
        (lambda: memories(left=pauli(px=0.9), right=PERFECT).fidelity(0.5), "oscillates"),
        (lambda: dephasing(t2=5).with_hardware(fresh=0.1).fidelity_bound(1), "starts negative"),
        (lambda: channel(rotation(Z, 0.1)).fidelity(1e18), "rounding"),
        (lambda: PERFECT.with_hardware(fresh=0.9).max_age(0.95), "at most 0.9,"),
        (lambda: dephasing(t2=10).max_nodes(0.9, cutoff=2), "at most 1 "),
        (lambda: parse_noise("dephase:t2=1"), ", ".join(NOISE_NAMES)),
        (lambda: parse_noise("pauli:p=1"), "px, py, pz"),
        (lambda: parse_noise("t1_t2:t1=3"), "needs t2"),
        (lambda: parse_noise("pauli"), "needs one of"),
        (lambda: parse_noise("dephasing:10"), "dephasing:t2=NUMBER"),
        (lambda: parse_noise("dephasing:t2=1,t2=2"), "once"),
        (lambda: parse_noise("dephasing:t2=2*5"), "must be a number"),
    ],
)
def test_bad_input_says_what_fails(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_parse_noise():
    assert parse_noise(" t1_t2: t1=inf, t2=5") == dephasing(t2=5)
    assert parse_noise("relaxation:t1=10") == relaxation(t1=10, t2=20)


@pytest.mark.parametrize(
    "noise",
    [
        t1_t2(t1=math.inf, t2=5).with_hardware(fresh=0.97, swap_error=0.01),
        memories(left=relaxation(t1=3), right=channel(GENERIC)).twirled(),
        channel(GENERIC).then(pauli(px=0.1)).with_hardware(fresh=[0.6, 0, 0, 0.8j]),
    ],
)
def test_repr_and_pickle_rebuild_the_noise(noise):
    assert pickle.loads(pickle.dumps(noise)) == noise
    close(eval(repr(noise), vars(models).copy()).state(2).full(), noise.state(2).full())


def test_fidelity_of_many_and_very_old_links():
    ages = np.random.default_rng(0).integers(0, 10**11, (100, 200))
    survival = np.exp(-ages / 1e10)
    close(relaxation(t1=1e10).fidelity(ages), (1 + survival**2) / 2, atol=1e-6)
    close(dephasing(t2=1e10).fidelity(ages), (1 + survival**2) / 2)
    young = ages % 5000
    close(relaxation(t1=1e3).fidelity(young), (1 + np.exp(-young / 500)) / 2, atol=1e-12)
    assert relaxation(t1=10).fidelity([]).shape == (0,)


def test_max_age_rounds_down():
    noise = dephasing(t2=10)
    assert noise.max_age(0.9) == 1
    close(noise.fidelity([1, 2]), [0.9094, 0.8352], atol=5e-5)
    assert [noise.max_age(noise.fidelity(age)) for age in range(30)] == list(range(30))
    assert dephasing(t2=1e12).max_age(0.9) == math.floor(-0.5e12 * math.log(0.8))
    assert relaxation(t1=1e7).max_age(0.9) == math.floor(-0.5e7 * math.log(0.8))
    assert noise.max_age(0.5) == relaxation(t1=1e6).max_age(0.5) == math.inf
    assert channel(rotation(Y, 0.05)).max_age(0.99, segments=5) == math.inf


def test_max_age_stops_at_a_dip():
    noise = relaxation(t1=1e5, t2=1e4)
    fidelities = noise.fidelity(np.arange(10**6))
    target = fidelities.min() + 1e-9
    assert fidelities[-1] > target
    assert noise.max_age(target) == np.argmax(fidelities < target) - 1
    assert noise.max_age(target - 1e-6) == math.inf


@given(testing.channels(), testing.channels(), st.integers(1, 999))
def test_max_age_agrees_with_a_scan(left, right, thousandths):
    noise, target = memories(left=left, right=right), thousandths / 1000 + 1e-7
    below = np.flatnonzero(noise.fidelity(np.arange(20_000)) < target)
    assert min(noise.max_age(target), 19_999) == (below[0] - 1 if below.size else 19_999)


@given(testing.pauli_channels(), st.lists(testing.ages(), min_size=1))
def test_fidelity_of_the_mean_age_is_a_lower_bound(noise, ages):
    assert noise.fidelity_bound(np.mean(ages)) <= noise.fidelity(ages).mean() + 1e-14


def test_budget_carries_imperfect_hardware():
    noise = dephasing(t2=2000).with_hardware(fresh=0.995, swap_error=0.003)

    def fidelity(nodes, cutoff):
        k = nodes - 1
        prefactor = ((4 * 0.995 - 1) / 3) ** k * (1 - 0.004) ** (k - 1)
        return (1 + prefactor * (1 + 2 * math.exp(-2 * k * cutoff / 2000))) / 4

    cutoff, nodes = noise.max_cutoff(0.9, nodes=5), noise.max_nodes(0.9, cutoff=7)
    assert fidelity(5, cutoff) >= 0.9 > fidelity(5, cutoff + 1)
    assert fidelity(nodes, 7) >= 0.9 > fidelity(nodes + 1, 7)
    close(noise.fidelity(28, segments=4), fidelity(5, 7))
    assert dephasing(t2=10).max_nodes(0.9, cutoff=0) == math.inf
    assert dephasing(t2=10).max_cutoff(0.4, nodes=4) == math.inf


@pytest.mark.parametrize(
    "call",
    [
        lambda noise: noise.fidelity(2, segments=2),
        lambda noise: noise.state(2, segments=2),
        lambda noise: noise.max_age(0.9, segments=2),
        lambda noise: noise.max_cutoff(0.9, nodes=3),
        lambda noise: noise.max_nodes(0.9, cutoff=1),
    ],
)
def test_no_answer_over_segments_without_the_age_rule(call):
    with pytest.raises(AgeRuleError, match="twirled"):
        call(relaxation(t1=100))
