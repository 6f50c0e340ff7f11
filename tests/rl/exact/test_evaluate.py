import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    BASELINES,
    EXAMPLE,
    PAPER_POLICIES,
    REFERENCE,
    SlowModel,
    baseline,
    chain,
    chain_of,
    small_chains,
)

import qrepeater as qr
from qrepeater.rl.exact import distribution
from qrepeater.rl.model import rules


@pytest.mark.parametrize(
    ("row", "name"),
    [(row, name) for row in REFERENCE["chains"] for name in BASELINES if name in row],
)
def test_baselines_match_the_reference(row, name):
    line = chain_of(row)
    result = qr.evaluate(line, baseline(line, name, row.get("link_cutoffs")))
    assert result.waiting_time == pytest.approx(row[name]["waiting_time"], rel=1e-9)
    assert result.age_distribution == pytest.approx(row[name]["age_distribution"], abs=1e-9)


@given(
    st.floats(0.01, 1), st.floats(0.05, 1), st.integers(0, 12), st.sampled_from([*BASELINES, None])
)
def test_three_nodes_have_a_closed_form(p, a, cutoff, name):
    line, lost = chain(3, p, a, cutoff), 2 * (1 - p) ** (cutoff + 1)
    policy = baseline(line, name) if name else qr.solve(line)
    expected = (3 - 2 * p - lost) / (a * p * (2 - p - lost))
    assert qr.evaluate(line, policy).waiting_time == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("nodes", "p", "a", "expected"),
    [(5, 0.9, 1, 1.3887703), (5, 0.9, 0.5, 9.346904), (4, 0.6, 0.5, 9.3639602)],
)
def test_the_maximum_rule_matches_inesta_et_al(nodes, p, a, expected):
    """Saved results and a run of the code of arXiv:2207.06533."""
    line = chain(nodes, p, a, age_rule="max")
    result = qr.evaluate(line, qr.swap_asap(line), noise=qr.dephasing(t2=10))
    assert result.waiting_time == pytest.approx(expected, rel=1e-7)
    assert result.fidelity is None


@pytest.mark.parametrize(
    ("column", "time", "age"),
    [("time", 10.9814434, 1.0611174), ("fidelity", 11.1015903, 0.9213640)],
)
def test_the_papers_printed_policies(column, time, age):
    result = qr.evaluate(EXAMPLE, qr.load_policy(PAPER_POLICIES, chain=EXAMPLE, column=column))
    assert (result.waiting_time, result.mean_age) == pytest.approx((time, age), abs=6e-8)


@settings(max_examples=20)
@given(small_chains(), st.integers(0, 1000))
def test_a_random_function_matches_dense_algebra(line, seed):
    actions, base = rules.all_actions(line), qr.swap_asap(line)

    def sloppy(state):
        other, usual = random.Random(f"{seed} {state}").choice(actions), base.action(state)
        return usual if other == usual else {usual: 0.7, other: 0.3}

    policy = qr.policy_from_function(line, sloppy)
    result, (time, ages) = qr.evaluate(line, policy), SlowModel(line).evaluate(policy)
    assert result.waiting_time == pytest.approx(time, rel=1e-9)
    assert result.age_distribution == pytest.approx(ages, abs=1e-9)


def test_fidelity_and_key_rate_come_from_the_delivered_states():
    noise = qr.t1_t2(t1=60, t2=40).with_hardware(fresh=0.99, swap_error=0.01)
    result = qr.evaluate(EXAMPLE, qr.swap_asap(EXAMPLE), noise=noise)
    states = [qr.swap_chain(noise, [age, 0, 0]) for age in range(3)]
    weights = qr.bell_weights(
        sum(p * rho for p, rho in zip(result.age_distribution, states, strict=True))
    )
    errors = np.array([weights["phi-"], weights["psi+"]]) + weights["psi-"]
    entropy = -errors @ np.log2(errors) - (1 - errors) @ np.log2(1 - errors)
    assert result.fidelity == pytest.approx(weights["phi+"], abs=1e-12)
    assert result.key_rate == pytest.approx((1 - entropy) / result.waiting_time, rel=1e-10)


def test_a_stuck_policy_is_reported_with_its_state():
    trap, base = qr.State.of([(1, 3, 1)]), qr.swap_asap(EXAMPLE)
    policy = qr.policy_from_function(
        EXAMPLE, lambda s: qr.Action() if s == trap else base.action(s)
    )
    for work in (qr.evaluate, qr.simulate, qr.waiting_time_distribution, qr.plot_episode):
        with pytest.raises(qr.StuckPolicyError, match="state '1-3:1'") as raised:
            work(EXAMPLE, policy)
        assert raised.value.state == trap


def test_a_policy_that_never_swaps_is_stuck():
    with pytest.raises(qr.StuckPolicyError):
        qr.evaluate(
            EXAMPLE, qr.policy_from_function(EXAMPLE, lambda s: qr.Action(requests=[1, 2, 3]))
        )


def test_a_function_that_rolls_its_own_dice_is_refused():
    source, actions = random.Random(0), rules.all_actions(EXAMPLE)
    with pytest.raises(ValueError, match="return the probability of each action"):
        qr.evaluate(EXAMPLE, qr.policy_from_function(EXAMPLE, lambda s: source.choice(actions)))


def test_a_policy_runs_on_other_probabilities_but_no_other_shape():
    low = EXAMPLE.replace(p_link=0.1)
    moved = qr.evaluate(low, qr.swap_asap(EXAMPLE))
    assert moved.waiting_time == qr.evaluate(low, qr.swap_asap(low)).waiting_time
    with pytest.raises(ValueError, match="4 nodes and cutoff 3, got one for 4 nodes and cutoff 2"):
        qr.evaluate(EXAMPLE.replace(cutoff=3), qr.swap_asap(EXAMPLE))


@pytest.mark.parametrize("work", [qr.train, qr.solve, qr.evaluate, qr.simulate, qr.pareto_front])
def test_noise_that_breaks_the_rule_is_refused(work):
    policy = [qr.swap_asap(EXAMPLE)] * (work in (qr.evaluate, qr.simulate))
    with pytest.raises(qr.AgeRuleError, match=r"ages \(1, 1\).*0\.83067307.*twirled\(\)"):
        work(EXAMPLE, *policy, noise=qr.relaxation(t1=10))


@pytest.mark.parametrize(
    "make", [qr.solve, qr.random_policy, lambda c: baseline(c, "dynamic-paper")]
)
def test_the_waiting_time_distribution_matches_dense_algebra(make):
    line = chain(4, [0.9, 0.5, 1.0], 0.7, 1)
    policy, model = make(line), SlowModel(line)
    timed, instant = (np.zeros((len(model.states),) * 2) for _ in range(2))
    for state, k in model.states.items():
        for action, weight in policy.actions(state).items():
            for (after, took_time), chance in rules.outcomes(line, state, action).items():
                if after in model.states:
                    (timed if took_time else instant)[k, model.states[after]] += weight * chance
    step = np.linalg.solve(np.eye(len(timed)) - instant, timed)
    steps = [0, 1, 2, 3, 10, 200, 3000]
    expected = [1 - np.linalg.matrix_power(step, t + 1)[0].sum() for t in steps]
    wait = qr.waiting_time_distribution(line, policy)
    assert wait.delivered_by(steps) == pytest.approx(expected, abs=1e-11)
    assert wait.probability(3) == pytest.approx(expected[3] - expected[2], abs=1e-12)
    assert wait.delivered_by(wait.quantile(0.9) - 1) < 0.9 <= wait.delivered_by(wait.quantile(0.9))


def test_the_distribution_keeps_its_digits_at_huge_waiting_times():
    line, chance = chain(4, 1e-5, 0.5, 0), 1e-15 / 4
    wait = qr.waiting_time_distribution(line, qr.solve(line))
    assert wait.quantile(0.5) == pytest.approx(np.log(2) / chance, rel=1e-9)
    assert wait.delivered_by(1000) == pytest.approx(1000 * chance, rel=1e-9)


def test_a_question_beyond_the_horizon_is_refused(monkeypatch):
    monkeypatch.setattr(distribution, "MAX_HORIZON", 30)
    line = chain(3, 0.001, 0.5, 100)
    wait = qr.waiting_time_distribution(line, qr.swap_asap(line))
    with pytest.raises(qr.TooLargeError, match="use `simulate`"):
        wait.quantile(0.99)
    with pytest.raises(ValueError, match="deadline must be"):
        wait.delivered_by([3, -1])
