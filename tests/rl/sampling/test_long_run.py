"""Splitting and skipped steps must leave the true chain's figures as they are."""

import numpy as np
import pytest
from support import BASELINES, agrees, baseline, chain

import qrepeater as qr
from qrepeater._api.evaluate import assess
from qrepeater.rl.exact.binned.age_cost import AgeCost
from qrepeater.rl.exact.binned.solver import optimise_binned
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.policies.baselines import over_bins
from qrepeater.rl.sampling.episodes import Actor

NOISE = qr.t1_t2(t1=900, t2=300)


@pytest.fixture
def sampled(monkeypatch):
    monkeypatch.setattr(limits, "QUICK_CUTOFF", -1)


def long_run(line, policy, moves=600_000, **options):
    found = assess(line, over_bins(policy), moves=moves, **options)
    assert isinstance(found, qr.LongRunResult)
    return found


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (chain(4, 1e-9, 0.5, 20), "binned"),
        (chain(4, 1e-6, 0.5, 1), "dynamic"),  # Most deliveries need links in the same step.
        (chain(5, 0.05, 0.7, 8), "binned"),
        (chain(4, [1, 1e-4, 0.02], 0.5, 20), "binned"),
        (chain(4, [0.5, 1e-3, 0.02], 0.5, 12), "fixed-paper"),
        (chain(5, 0.6, 0.5, 4, age_rule="max"), "dynamic-paper"),
    ],
)
def test_a_long_run_agrees_with_exact_evaluation(line, name, sampled):
    policy = optimise_binned(line, 4).policy if name == "binned" else baseline(line, name)
    exact, found = qr.evaluate(line, policy, noise=NOISE), long_run(line, policy, noise=NOISE)
    with_noise = ["fidelity", "key_rate", "six_state_key_rate"] if line.age_rule == "sum" else []
    for figure in ["waiting_time", "mean_age", *with_noise]:
        assert agrees(getattr(found, figure), getattr(exact, figure)), figure


def test_the_error_is_the_scatter_between_seeds(sampled):
    line = chain(4, 1e-4, 0.5, 15)
    exact = qr.evaluate(line, policy := baseline(line, "dynamic")).waiting_time
    runs = [long_run(line, policy, 60_000, seed=seed).waiting_time for seed in range(40)]
    scores = np.array([(run.mean - exact) / run.stderr for run in runs])
    assert abs(scores.mean()) < 0.5 and 0.7 < scores.std() < 1.4


def test_what_cannot_be_reached_is_refused(sampled):
    line = chain(5, 0.5, 1e-4, 10**6)
    with pytest.raises(qr.TooLargeError, match="too seldom to sample"):
        long_run(line, baseline(line, "fixed"))


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("link_cutoffs", [None, [0, 3, 5]])
def test_a_baseline_over_bins_is_that_baseline(name, link_cutoffs):
    line = chain(4, cutoff=5)
    policy, keys = baseline(line, name, link_cutoffs), codes.all_keys(line)
    assert (over_bins(policy)._choices(keys).codes == policy._choices(keys).codes).all()


def test_plain_episodes_that_skip_idle_steps_take_as_long():
    line = chain(3, [0.02, 0.05], 0.8, 30)
    policy = optimise_binned(line, 5, multiplier=0.05, cost=AgeCost.listed(np.arange(31.0))).policy
    actor = Actor(line, policy, seed=1)
    episodes = [list(actor.busy_moves()) for _ in range(1200)]
    times = [sum(idle + move.step.took_time for idle, move in moves) for moves in episodes]
    ages = [moves[-1][1].step.state.links[0].age for moves in episodes]
    exact = qr.evaluate(line, policy)
    assert agrees(qr.Estimate.of(np.array(times, float)), exact.waiting_time)
    assert agrees(qr.Estimate.of(np.array(ages, float)), exact.mean_age)
    assert sum(map(len, episodes)) < sum(times) / 5
