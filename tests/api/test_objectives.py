"""Every optimiser takes every objective, each held against brute force or another optimiser."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import chain

import qrepeater as qr
from qrepeater.rl.analysis import training_check
from qrepeater.rl.exact.key_ascent import key_margin, slopes
from qrepeater.rl.exact.key_bound import KeyBound
from qrepeater.rl.learning import pilot
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.policies.training import Hyperparameters
from qrepeater.rl.search import cutoffs

LINE = chain(3, 0.1, 0.9, 8)
# All three Pauli errors, at different rates. The two keys then want different policies.
NOISE = qr.pauli(px=0.002, py=0.008, pz=0.003).with_hardware(fresh=0.99)
AIMS = [{"fidelity_weight": 900}, {"min_fidelity": 0.937}, {"key_rate": True}, {"key": "six-state"}]
each_aim = pytest.mark.parametrize("aim", AIMS, ids=lambda aim: next(iter(aim)))


def cost(aim, line, policy, noise=NOISE):
    """Worked out from the mean density matrix, without the optimisers' own tables."""
    found = qr.evaluate(line, policy)
    states = [noise.state(age, segments=line.segments).full() for age in range(line.cutoff + 1)]
    weights = qr.bell_weights(np.tensordot(found.age_distribution, states, 1))
    fidelity, time = weights["phi+"], found.waiting_time
    if "min_fidelity" in aim:
        return time if fidelity >= aim["min_fidelity"] else math.inf
    if "fidelity_weight" in aim:
        return time + aim["fidelity_weight"] * (1 - fidelity)
    bits = qr.secret_fraction(*(weights["psi-"] + weights[name] for name in ("phi-", "psi+")))
    bits = qr.six_state_fraction(weights) if "key" in aim else bits
    return time / bits if bits else math.inf


def least_cost(aim, line=LINE, noise=NOISE):
    """On 3 nodes a policy is the age at which each segment gives up its link."""
    ages = itertools.product(range(line.cutoff + 1), repeat=2)
    return min(cost(aim, line, qr.swap_asap(line, link_cutoffs=each), noise) for each in ages)


@pytest.mark.parametrize(
    "noise",
    [NOISE, qr.dephasing(t2=6), qr.depolarizing(p_error=0.02), qr.t1_t2(t1=40, t2=20)],
    ids=repr,
)
def test_the_six_state_optimum_is_that_of_brute_force(noise):
    aim, line = {"key": "six-state"}, LINE.replace(cutoff=5)
    policy, least = qr.solve(line, noise=noise, **aim), least_cost(aim, line, noise)
    assert cost(aim, line, policy, noise) == pytest.approx(least, rel=1e-6)
    assert least * (1 - 1.1e-6) <= policy.lower_bound <= least * (1 + 1e-12)
    assert policy.upper_bound == pytest.approx(least, rel=1e-6)


def test_each_key_has_its_own_optimum_and_its_own_corner():
    front, policies = qr.pareto_front(LINE, noise=NOISE), []
    for aim in AIMS[2:]:
        policies.append(qr.solve(LINE, noise=NOISE, **aim))
        corner = front.best_key_rate(aim.get("key", "bb84"))
        best = min(cost(aim, LINE, each.policy) for each in front.corners)
        assert cost(aim, LINE, corner.policy) == best
    for aim, (own, other) in zip(AIMS[2:], itertools.permutations(policies), strict=True):
        assert cost(aim, LINE, own) < 0.999 * cost(aim, LINE, other)


def test_six_states_give_key_where_bb84_has_none():
    poor = qr.dephasing(t2=100).with_hardware(fresh=0.91)
    with pytest.raises(qr.NoKeyError):
        qr.solve(LINE, noise=poor, key_rate=True)
    policy = qr.solve(LINE, noise=poor, key="six-state")
    assert policy.upper_bound == pytest.approx(cost({"key": "six-state"}, LINE, policy, poor))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [NOISE, qr.dephasing(t2=20)], ids=repr)
def test_the_binned_six_state_bound_and_policy_enclose_the_optimum(noise):
    aim, line = {"key": "six-state"}, chain(3, 0.05, 0.9, 24)
    least = qr.solve(line, noise=noise, **aim).upper_bound
    policy = qr.solve(line, noise=noise, age_bins=8, **aim)
    assert policy.assessment.objective == pytest.approx(cost(aim, line, policy, noise))
    assert policy.lower_bound <= least * (1 + 1e-9)
    assert policy.assessment.objective < 1.03 * least
    if noise != NOISE:  # With phase errors alone the two keys are the same, and so are the bounds.
        bb84 = qr.solve(line, noise=noise, age_bins=8, key_rate=True)
        assert policy.lower_bound == pytest.approx(bb84.lower_bound, rel=1e-6)


@given(st.integers(0, 2**32), st.sampled_from([[0, 2], [0, 1, 2]]))
def test_no_mix_of_policies_has_more_key_than_the_bound(seed, bases):
    rng = np.random.default_rng(seed)
    flips = rng.choice([0, 0.003, 0.02, 0.1], (5, 3)) * rng.random((5, 1))
    errors, times = (flips.sum(axis=1, keepdims=True) - flips)[:, bases], rng.uniform(1, 3, 5)
    bound = KeyBound(errors, least_time=times.min())
    for _ in range(4):
        multipliers = 2 * slopes(bound.highest()[1])
        bound.add(multipliers, (times + errors @ multipliers).min())
    mixes = np.vstack([np.eye(5), rng.dirichlet(np.full(5, 0.3), 50)])
    assert (key_margin(mixes @ errors) / (mixes @ times)).max() <= bound.highest()[0] + 1e-9


@each_aim
def test_the_best_link_cutoffs_are_those_of_brute_force(aim):
    line = LINE.replace(cutoff=5)
    found = qr.best_link_cutoffs(line, noise=NOISE, **aim)
    assert cost(aim, line, found.policy) == pytest.approx(least_cost(aim, line), rel=1e-9)
    assert found.above_optimum == pytest.approx(0, abs=1e-6)
    assert Objective.from_record(found.policy.objective) == Objective.of(**aim)


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["_EXHAUSTIVE_WORK", "MAX_EXACT_STATES"])
def test_a_descent_and_a_race_meet_a_floor(monkeypatch, limit):
    monkeypatch.setattr(cutoffs, limit, 0)
    found = qr.best_link_cutoffs(LINE, noise=NOISE, **AIMS[1])
    assert found.method != "exhaustive"
    assert cost(AIMS[1], LINE, found.policy) < 1.15 * least_cost(AIMS[1])


@each_aim
def test_training_reaches_the_optimum(aim):
    policy = qr.train(LINE, noise=NOISE, updates=200_000, **aim)
    best = qr.solve(LINE, noise=NOISE, **aim)
    assert cost(aim, LINE, policy) == pytest.approx(cost(aim, LINE, best), rel=0.005)
    assert Objective.from_record(policy.objective) == Objective.of(**aim)


@pytest.mark.slow
def test_training_meets_a_floor_that_it_must_sample(monkeypatch):
    monkeypatch.setattr(training_check, "is_cheap_to_score", lambda _: False)
    monkeypatch.setattr(training_check, "_MOVES", 100_000)
    policy = qr.train(LINE, noise=NOISE, updates=100_000, **AIMS[1])
    assert cost(AIMS[1], LINE, policy) < 1.15 * least_cost(AIMS[1])


def test_a_floor_that_no_training_meets_is_an_error(monkeypatch):
    monkeypatch.setattr(pilot, "_PILOT", Hyperparameters(updates=10_000))
    with pytest.raises(
        qr.FidelityFloorError, match=r"no training met min_fidelity 0\.97.*age_bins"
    ):
        qr.train(LINE, noise=NOISE, min_fidelity=0.97, age_bins=1, updates=10_000)


@pytest.mark.slow
@each_aim
def test_the_best_plan_is_near_the_optimum(aim):
    plan = qr.best_plan(LINE, noise=NOISE, **aim)
    assert plan.noise == NOISE
    assert cost(aim, LINE, plan) < 1.02 * cost(aim, LINE, qr.solve(LINE, noise=NOISE, **aim))


@pytest.mark.slow
def test_the_best_protocol_follows_its_objective():
    net = qr.Network(p_link=[0.1, 0.1], p_swap=1, noise=qr.dephasing(t2=30))
    fastest, careful = (
        net.best_protocol(effort=0.02, **aim).result
        for aim in ({"key_rate": False}, {"fidelity_weight": 1000})
    )
    assert fastest.time_per_pair.mean < 0.8 * careful.time_per_pair.mean
    by_hand = [net.run(qr.Protocol(cutoffs=cutoff), pairs=5000) for cutoff in (0, 1, 2, 4, 8, 16)]
    weighted = Objective.of(fidelity_weight=1000).cost
    assert weighted(careful) < 1.02 * min(map(weighted, by_hand)) < weighted(fastest)
    with pytest.warns(UserWarning, match="no effect beside min_fidelity"):
        net.best_protocol(0.5, key="six-state", effort=0.01)
    with pytest.raises(ValueError, match="key must be left out beside key_rate=False"):
        net.best_protocol(key_rate=False, key="six-state", effort=0.01)


@pytest.mark.parametrize("optimiser", [qr.solve, qr.train, qr.best_link_cutoffs, qr.best_plan])
@pytest.mark.parametrize(
    ("aim", "complaint"),
    [
        ({"key": "six-state", "min_fidelity": 0.9}, "min_fidelity or key, not both"),
        ({"key_rate": True, "fidelity_weight": 2}, "fidelity_weight or key_rate, not both"),
        ({"key": "sixstate"}, "did you mean 'six-state'"),
        ({"min_fidelity": 0.999}, "min_fidelity must be at most 0.98"),
        ({"min_fidelity": 0.9, "noise": None}, "min_fidelity needs noise"),
    ],
)
def test_every_optimiser_refuses_alike(optimiser, aim, complaint):
    with pytest.raises(ValueError, match=complaint):
        optimiser(LINE, **{"noise": NOISE} | aim)


@each_aim
def test_an_objective_survives_saving_and_values_any_result(aim, tmp_path):
    objective, policy = Objective.of(**aim), qr.solve(LINE, noise=NOISE, **aim)
    policy.save(tmp_path / "best.qrp")
    assert Objective.from_record(qr.load_policy(tmp_path / "best.qrp").objective) == objective
    assert Objective.of(**objective.arguments()) == objective
    expected = cost(aim, LINE, policy)
    assert objective.cost(qr.evaluate(LINE, policy, noise=NOISE)) == pytest.approx(expected)
    assert objective.cost(qr.simulate(LINE, policy, noise=NOISE)) == pytest.approx(
        expected, rel=0.05
    )
