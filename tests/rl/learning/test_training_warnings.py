import warnings

import numpy as np
import pytest
from support import EXAMPLE, chain

import qrepeater as qr
from qrepeater.rl.analysis import training_check
from qrepeater.rl.learning.q_learning import q_learn


def messages(line, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        policy = qr.train(line, **options)
    assert all(w.category is qr.TrainingWarning and w.filename == __file__ for w in caught)
    assert policy.training.warnings == tuple(str(w.message) for w in caught)
    return " | ".join(policy.training.warnings)


def test_a_short_training_says_how_many_updates_it_needs():
    found = messages(chain(5, 0.3), updates=10_000)
    assert "not settled: a Q-value got" in found and "updates (--updates) to 2,000,000" in found


def test_a_warm_starts_updates_count_only_on_its_own_chain():
    earlier = qr.train(EXAMPLE, updates=100_000)
    assert messages(EXAMPLE, warm_start=earlier, updates=1000) == ""
    assert "not settled" in messages(EXAMPLE.replace(p_link=0.3), warm_start=earlier, updates=1000)
    assert messages(EXAMPLE.replace(p_link=0.3), warm_start=earlier, updates=100_000) == ""


def test_values_that_still_move_are_noticed():
    found = messages(chain(4, 0.02, cutoff=30), updates=1_000_000, learning_rate=0.1)
    assert "not settled: its estimate of the objective moved" in found
    assert "learning_rate" in found


def test_losing_to_a_baseline_is_measured_exactly_where_that_is_quick():
    with pytest.warns(
        qr.TrainingWarning, match="loses to the baseline 'fixed'.*age_bins .* from 1"
    ):
        policy = qr.train(EXAMPLE, age_bins=1, updates=100_000)
    loss = qr.evaluate(EXAMPLE, policy).waiting_time / 10.180649751 - 1
    assert f"by {loss:.1%}." in policy.training.warnings[-1]


def test_and_by_simulation_elsewhere(monkeypatch):
    monkeypatch.setattr(training_check, "is_cheap_to_score", lambda _: False)
    assert "by simulation" in messages(EXAMPLE, age_bins=1, updates=100_000)
    assert messages(chain(3), updates=100_000) == ""


def test_a_policy_that_gets_stuck_is_returned_with_a_warning(monkeypatch):
    monkeypatch.setattr("qrepeater.rl.learning.runs.greedy_codes", lambda *_: None)
    assert "gets stuck" in messages(EXAMPLE, updates=50_000)


@pytest.mark.parametrize(
    "line", [chain(2), chain(3, 0.01), chain(4, 1.0, 1.0), chain(3, 0.01, cutoff=5000)], ids=repr
)
def test_no_warning_where_swap_asap_cannot_be_beaten(line):
    assert messages(line) == ""


def test_no_warning_for_the_papers_preset():
    assert messages(EXAMPLE, preset="paper", episodes=10) == ""


def test_the_check_changes_nothing_and_its_messages_are_saved(tmp_path):
    with pytest.warns(qr.TrainingWarning):
        policy = qr.train(EXAMPLE, updates=500)
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(q_learn(EXAMPLE, updates=500).training.q, policy.training.q)
    policy.save(tmp_path / "short.qrp")
    assert qr.load_policy(tmp_path / "short.qrp").training.warnings == policy.training.warnings


@pytest.mark.parametrize("p_link", [[1e-3, 0.3], [0.3, 1e-5], [1e-2, 0.9]], ids=str)
def test_a_fast_link_that_is_held_for_long_does_not_unsettle_the_gain(p_link):
    line = qr.Chain(nodes=3, p_link=p_link, p_swap=0.5, cutoff=3000)
    training = qr.train(line).training
    assert training.warnings == ()
    assert training.gain == pytest.approx(0.5 * min(p_link), rel=0.01)


@pytest.mark.slow
def test_beating_the_baselines_does_not_hide_a_loss_to_the_solver():
    line = qr.Chain(nodes=4, p_link=[0.01, 0.5, 0.01], p_swap=0.5, cutoff=20)
    aim = {"noise": qr.dephasing(t2=20), "key_rate": True}
    with pytest.warns(qr.TrainingWarning, match="loses to that of `solve`.*age_bins") as caught:
        policy = qr.train(line, age_bins=3, updates=300_000, **aim)
    stated = float(str(caught[-1].message).split("at least ")[1].split("%")[0]) / 100
    loss = 1 / qr.evaluate(line, policy, noise=aim["noise"]).key_rate
    loss = loss / qr.solve(line, **aim).upper_bound - 1
    assert loss / 2 < stated <= loss + 5e-4


@pytest.mark.slow
def test_the_key_rate_is_reached_on_unequal_rare_links():
    line = qr.Chain(nodes=4, p_link=[1e-3, 0.3, 1e-3], p_swap=0.5, cutoff=100)
    noise = qr.dephasing(t2=100)
    policy = qr.train(line, noise=noise, key_rate=True, updates=5_000_000, seed=2)
    assert qr.evaluate(line, policy, noise=noise).key_rate == pytest.approx(7.197e-6, rel=0.02)
    assert policy.training.gain == pytest.approx(7.197e-6, rel=0.05)
