import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import agrees, chain

import qrepeater as qr
from qrepeater.rl.learning.grid import bin_count, even_grid
from qrepeater.rl.learning.q_learning import q_learn
from qrepeater.rl.model.policies.policy import TablePolicy
from qrepeater.rl.model.policies.training import training_from_record

LONG = chain(4, 0.02, cutoff=50)


@pytest.mark.parametrize("p_link", [0.02, 1e-4, [0.3, 0.01, 0.02]], ids=str)
def test_binned_ages_come_near_the_exact_optimum(p_link):
    line = LONG.replace(p_link=p_link)
    policy = qr.train(line, age_bins=17, updates=2_000_000)
    assert policy.age_bins == policy.training.age_bins == 17 and not policy.training.warnings
    least = qr.solve(line, tolerance=1e-4).upper_bound
    assert qr.evaluate(line, policy).waiting_time <= 1.015 * least


def test_plain_training_bins_a_long_memory_and_says_so():
    """On three nodes a link is best kept, which takes (3 - 2p) / (p (2 - p) p_swap) steps."""
    line, p = chain(3, 1e-4, cutoff=10**6), 1e-4
    policy = qr.train(line, curve=True)
    assert isinstance(policy, qr.BinnedPolicy) and policy.training.age_bins == policy.age_bins
    least = (3 - 2 * p) / (p * (2 - p) * 0.5)
    assert agrees(qr.simulate(line, policy).waiting_time, least)
    assert policy.training.curve_is_estimated
    assert policy.training.curve[-1][1] == pytest.approx(least, rel=0.01)


def test_auto_takes_one_bin_only_where_the_cutoff_is_out_of_reach():
    far, near = (q_learn(chain(3, p, cutoff=2000), age_bins="auto") for p in (0.4, 0.001))
    assert (far.age_bins, near.age_bins) == (1, 32)


@pytest.mark.slow
@pytest.mark.parametrize("goal", [{"key_rate": True}, {"fidelity_weight": 2000}], ids=str)
def test_bins_go_to_the_ages_at_which_a_link_is_still_good(goal):
    """No good policy holds a link for 60 steps, so a cutoff of 100,000 is worth just as much."""
    noise, short = qr.dephasing(t2=20), chain(3, 0.02, cutoff=60)
    policy = qr.train(short.replace(cutoff=100_000), noise=noise, **goal)
    assert policy.edges[-1] < 60
    learned = qr.evaluate(
        short, qr.BinnedPolicy(short, "learned", policy.edges, policy._codes), noise=noise
    )
    best = [
        qr.evaluate(line, qr.swap_asap(line), noise=noise)
        for line in (short.replace(cutoff=cutoff) for cutoff in range(1, 25))
    ]
    if "key_rate" in goal:
        assert learned.key_rate >= 0.995 * max(result.key_rate for result in best)
    else:
        first, *others = (r.waiting_time + 2000 * (1 - r.fidelity) for r in [learned, *best])
        assert first <= 1.005 * min(others)


def test_more_bins_than_ages_give_the_table_of_all_ages():
    policy, plain = qr.train(chain(3), age_bins=50), qr.train(chain(3))
    assert isinstance(policy, TablePolicy) and policy.training.age_bins is None
    assert np.array_equal(policy.training.q, plain.training.q)


def test_a_warm_start_keeps_its_bins(tmp_path):
    q_learn(LONG, age_bins=6, updates=300_000).save(tmp_path / "binned.qrp")
    first = qr.load_policy(tmp_path / "binned.qrp")
    again = q_learn(LONG, warm_start=first, updates=1)
    assert again.edges == first.edges and again.training.q == pytest.approx(
        first.training.q, abs=0.05
    )
    with pytest.raises(ValueError, match="age_bins must be the warm start's, 6, got 7"):
        qr.train(LONG, warm_start=first, age_bins=7)
    first.edges = (0, 1, 2, 3, 4, 5)
    with pytest.raises(ValueError, match="warm_start must be"):
        qr.train(LONG, warm_start=first)


@pytest.mark.parametrize("ages", [[1, 5], [0, 5, 5], [0, 2.5], [0, 10**30]])
def test_a_record_with_impossible_bins_is_refused(ages):
    training = q_learn(LONG, age_bins=2, updates=1).training
    with pytest.raises((ValueError, TypeError), match="bin"):
        training_from_record(training._record() | {"bin_ages": ages}, lambda *_: training.q)


@given(st.integers(0, 10**7) | st.integers(0, 60), st.integers(1, 40), st.none() | st.integers(0))
def test_every_bin_holds_the_age_that_stands_for_it(cutoff, bins, horizon):
    bins = min(bins, cutoff + 1)
    grid = even_grid(chain(3, cutoff=cutoff), bins, horizon)
    assert grid.ages[0] == 0 and grid.ages[-1] <= cutoff
    assert grid.bin_of(grid.ages).tolist() == list(range(bins))


def test_only_tables_that_are_too_large_to_learn_are_binned():
    whole = [chain(4, cutoff=30), chain(5, cutoff=20), chain(9)]
    assert [bin_count(line, None, None) for line in whole] == [31, 21, 3]
    assert [bin_count(chain(n, cutoff=10**7), None, None) for n in (4, 5, 6, 7)] == [32, 22, 11, 5]
    assert bin_count(chain(4, cutoff=30), None, max_states=1000) == 8


@pytest.mark.parametrize(
    ("line", "options", "message"),
    [
        (chain(14), {}, "14 nodes with cutoff 2 .*limit is.*max_states.*nest"),
        (chain(8, cutoff=7), {}, "8 nodes with cutoff 7 .*use age_bins='auto'"),
        (chain(5000, cutoff=10**7), {}, "5000 nodes with cutoff 10000000 .*limit is"),
        (chain(6, cutoff=10**7), {"age_bins": 100}, "age_bins must be at most 15 .* got 100"),
        (chain(6, cutoff=10**7), {"preset": "paper"}, "limit is 200,000"),
    ],
)
def test_what_will_not_fit_is_refused_before_any_table_is_made(line, options, message, monkeypatch):
    monkeypatch.setattr("qrepeater._api.objective.checked_table", pytest.fail)
    monkeypatch.setattr("qrepeater.rl.model.codes.state_index", pytest.fail)
    with pytest.raises(qr.TooLargeError, match=message):
        qr.train(line, noise=qr.dephasing(t2=10), **options)
