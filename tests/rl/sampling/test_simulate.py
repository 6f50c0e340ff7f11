import numba
import numpy as np
import pytest
from support import BASELINES, EXAMPLE, agrees, baseline, chain

import qrepeater as qr
from qrepeater.rl.sampling import episodes

NOISE = qr.dephasing(t2=60)
CHAINS = [
    chain(5, [0.9, 0.4, 1, 0.6]),
    chain(4, [0.02, 0.05, 0.3], 0.7, 25),
    chain(4, age_rule="max"),
]
MAKERS = {
    **{name: lambda line, name=name: baseline(line, name) for name in BASELINES},
    "link cutoffs": lambda line: qr.swap_asap(
        line, link_cutoffs=[line.cutoff // 2] * line.segments
    ),
    "optimal": qr.solve,
}


@pytest.mark.parametrize("line", CHAINS, ids=str)
@pytest.mark.parametrize("name", MAKERS)
def test_simulation_agrees_with_exact_evaluation(line, name):
    policy = MAKERS[name](line)
    exact = qr.evaluate(line, policy, noise=NOISE)
    sampled = qr.simulate(line, policy, noise=NOISE, episodes=30_000)
    for figure in ("waiting_time", "mean_age", "fidelity", "key_rate"):
        value = getattr(exact, figure)
        assert (
            getattr(sampled, figure) is None
            if value is None
            else agrees(getattr(sampled, figure), value)
        )


def test_a_random_policy_and_its_distribution():
    line = chain(3, 0.8, 0.8)
    policy = qr.random_policy(line)
    sampled, wait = (
        qr.simulate(line, policy, episodes=50_000),
        qr.waiting_time_distribution(line, policy),
    )
    assert agrees(sampled.waiting_time, wait.mean)
    assert agrees(qr.Estimate.of(sampled.waiting_times <= 5), wait.delivered_by(5))


def test_idle_steps_are_skipped_without_bias():
    line = chain(3, 1e-5, 0.5, 5000)
    sampled = qr.simulate(line, qr.swap_asap(line), episodes=20_000, max_steps=100_000)
    lost = 2 * (1 - 1e-5) ** 5001
    assert agrees(sampled.waiting_time, (3 - 2e-5 - lost) / (0.5e-5 * (2 - 1e-5 - lost)))


def test_a_function_on_a_chain_too_large_to_list(monkeypatch):
    monkeypatch.setattr(episodes, "MAX_LISTED_FUNCTION_STATES", 1)
    policy = qr.policy_from_function(EXAMPLE, qr.swap_asap(EXAMPLE).action)
    assert agrees(qr.simulate(EXAMPLE, policy, episodes=1500).waiting_time, 10.180649751)
    with pytest.raises(qr.StuckPolicyError, match="state 'empty'"):
        qr.simulate(EXAMPLE, qr.policy_from_function(EXAMPLE, lambda state: qr.Action()))


@pytest.mark.slow
def test_standard_errors_match_the_scatter_between_seeds():
    policy = qr.swap_asap(EXAMPLE)
    runs = [
        qr.simulate(EXAMPLE, policy, noise=NOISE, episodes=400, seed=seed) for seed in range(100)
    ]
    for figure in ("waiting_time", "fidelity", "key_rate"):
        means, errors = np.array([list(getattr(run, figure).to_dict().values()) for run in runs]).T
        assert means.std(ddof=1) == pytest.approx(errors.mean(), rel=0.25)


@pytest.mark.slow
def test_a_seed_gives_the_same_result_on_any_number_of_cores(monkeypatch):
    line, results = chain(7, cutoff=6), []
    plan = qr.nest(line, segments=[3, 3])
    for cores in (1, 2, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", cores)
        results.append(qr.simulate(line, plan, relative_error=0.02, seed=7).to_dict())
    assert results[0] == results[1] == results[2]
    assert results[0] != qr.simulate(line, plan, relative_error=0.02, seed=8).to_dict()


def test_it_says_which_limit_stopped_it():
    policy = qr.swap_asap(EXAMPLE)
    counted, precise = (
        qr.simulate(EXAMPLE, policy),
        qr.simulate(EXAMPLE, policy, relative_error=0.02),
    )
    assert (counted.stopped_by, counted.episodes) == ("episodes", 10_000)
    assert precise.stopped_by == "relative_error"
    assert 0.018 < precise.waiting_time.stderr / precise.waiting_time.mean <= 0.02
    assert (
        qr.simulate(EXAMPLE, policy, relative_error=1e-9, time_budget=0.5).stopped_by
        == "time_budget"
    )


def test_a_hopeless_chain_ends_with_an_error():
    line = chain(60, 0.5, 0.5, 1)
    with pytest.raises(qr.TooLargeError, match="not delivered after 1,000 steps"):
        qr.simulate(line, qr.swap_asap(line), max_steps=1000)
    with pytest.raises(qr.TooLargeError, match="time_budget must allow 10 episodes"):
        qr.simulate(line, qr.swap_asap(line), time_budget=0.1)


def test_a_chain_far_too_large_to_tabulate():
    """With certain swaps and no cutoff, the wait is the longest of the links' own."""
    line, steps = chain(200, 0.3, 1, 10**6), np.arange(300)
    expected = (1 - (1 - 0.7**steps) ** 199).sum()
    assert agrees(qr.simulate(line, qr.swap_asap(line), episodes=3000).waiting_time, expected)


def test_a_failure_that_was_not_seen_yet_does_not_stop_the_run():
    line = chain(3, 1, 0.998)
    time = qr.simulate(line, qr.swap_asap(line), relative_error=1e-4).waiting_time
    assert 0 < time.stderr <= 1.01e-4 and agrees(time, 1 / 0.998)


@pytest.mark.parametrize("line", [chain(3, 1, 0.998), chain(5, 0.9995, 1, 4)], ids=str)
def test_no_figure_claims_zero_error_while_a_failure_is_possible(line):
    policy, noise = qr.swap_asap(line), qr.dephasing(t2=20)
    exact = qr.evaluate(line, policy, noise=noise)
    runs = [qr.simulate(line, policy, noise=noise, episodes=200, seed=seed) for seed in range(20)]
    assert any(set(run.waiting_times) == {1} for run in runs)
    for figure in ("waiting_time", "mean_age", "fidelity", "key_rate"):
        for found in (getattr(run, figure) for run in runs):
            assert abs(found.mean - getattr(exact, figure)) <= 4 * found.stderr > 0


def test_a_chain_without_chance_has_no_error():
    line = chain(4, 1, 1)
    found = qr.simulate(line, qr.solve(line), noise=NOISE, relative_error=1e-9)
    assert found.waiting_time == qr.Estimate(1, 0) and found.episodes < 300
    assert found.mean_age.stderr == 0 and found.key_rate.stderr < 1e-12


def test_a_key_rate_near_its_threshold_is_not_certainly_zero():
    line = chain(3, 0.3, 1, 10)
    policy, noise = qr.swap_asap(line), qr.depolarizing(p_error=0.038)
    exact = qr.evaluate(line, policy, noise=noise).key_rate
    rates = [
        qr.simulate(line, policy, noise=noise, episodes=200, seed=k).key_rate for k in range(40)
    ]
    assert exact > 0 and any(rate.mean == 0 for rate in rates)
    assert all(abs(rate.mean - exact) <= 4 * rate.stderr for rate in rates)
    hopeless = qr.simulate(line, policy, noise=qr.depolarizing(p_error=0.3)).key_rate
    assert hopeless == qr.Estimate(0, 0)
