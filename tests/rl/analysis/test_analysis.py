import itertools
import json
import random
from collections import Counter, defaultdict

import numpy as np
import pytest
from scipy import stats
from support import EXAMPLE, agrees, baseline, chain

import qrepeater as qr
from qrepeater.rl.analysis.uniform_states import UniformStates
from qrepeater.rl.model import rules
from qrepeater.rl.sampling.episodes import Actor
from qrepeater.rl.search import cutoffs

FIVE = chain(5, 0.6)
DUMBBELL = chain(5, [0.9, 0.3, 0.3, 0.9])
MAKERS = [qr.random_policy, qr.solve, lambda line: baseline(line, "dynamic-paper")]


def test_the_random_policys_middle_requests_correlate_by_the_known_value():
    found = qr.equal_time_correlations(FIVE, qr.random_policy(FIVE))
    assert found.between("request 2-3", "request 3-4") == pytest.approx(0.15, abs=1e-12)
    assert found.between("request 2-3", "link 2-3") == pytest.approx(0, abs=1e-12)
    assert found.stderr is None


def test_equal_time_correlations_match_numpy():
    policy = qr.solve(FIVE)
    states = [s for s in rules.all_states(FIVE) if rules.delivered_age(FIVE, s) is None]
    swaps = [3 in policy.action(state).swaps for state in states]
    active = [any(link[:2] == (1, 2) for link in state.links) for state in states]
    found = qr.equal_time_correlations(FIVE, policy).between("swap 3", "link 1-2")
    assert found == pytest.approx(abs(np.corrcoef(swaps, active)[0, 1]), abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("make", MAKERS)
def test_exact_correlations_agree_with_sampled_ones(make):
    policy = make(FIVE)
    exact, sampled = (
        [
            qr.equal_time_correlations(FIVE, policy, samples=n),
            *qr.unequal_time_correlations(FIVE, policy, lags=3, samples=n),
        ]
        for n in (None, 6000)
    )
    for one, other in zip(exact, sampled, strict=True):
        assert np.median(other.stderr) < 0.02
        assert (abs(one.values - other.values) <= 5 * other.stderr + 0.01).all()


def test_a_correlation_with_a_constant_is_undefined():
    first, second = qr.unequal_time_correlations(FIVE, qr.swap_asap(FIVE), start=0, lags=1)
    assert first.between("request 1-2", "link 1-2") is second.between("swap 2", "link 1-2") is None
    assert json.loads(json.dumps(first.to_dict(), allow_nan=False))["values"][0][0] is None


def test_a_delivery_restarts_the_chain():
    line = chain(3, 1, 1, 0)  # It requests, swaps and delivers, over and over.
    policy = qr.policy_from_function(
        line,
        lambda s: (
            qr.Action(swaps=[2]) if s.links else {qr.Action(requests=[1, 2]): 0.5, qr.Action(): 0.5}
        ),
    )
    by_lag = qr.unequal_time_correlations(line, policy, start=200, lags=2)
    assert [c.between("swap 2", "swap 2") for c in by_lag] == pytest.approx([1, 0.5, 0.25])


def test_states_are_drawn_uniformly():
    drawer = UniformStates(chain(5, cutoff=1), random.Random(1))
    counts = Counter(drawer.draw() for _ in range(20_000))
    line = chain(5, cutoff=1)
    assert set(counts) == {
        s for s in rules.all_states(line) if rules.delivered_age(line, s) is None
    }
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


def test_correlations_are_sampled_where_the_states_cannot_be_listed():
    line = chain(20, cutoff=50)
    found = qr.equal_time_correlations(line, qr.swap_asap(line, paper=True), samples=400)
    assert found.between("swap 2", "link 1-2") > 10 * found.stderr_between("swap 2", "link 1-2") > 0


@pytest.mark.slow
@pytest.mark.parametrize("make", MAKERS)
def test_discard_ages_match_episodes(make):
    line = chain(4, [0.6, 0.5, 0.4], 0.8)
    policy, seen = make(line), defaultdict(list)
    actor = Actor(line, policy, seed=1)
    count = 200 if make is qr.random_policy else 1200  # Its episodes are many times as long.
    for state, action, step in itertools.chain.from_iterable(actor.episode() for _ in range(count)):
        swapped = {link for run in step.joins for link in run}
        joined = [(run[0].left, run[-1].right, sum(link.age for link in run)) for run in step.joins]
        touched = {link for link in state.links if {link.left, link.right} & set(action.swaps)}
        for left, right, age in (
            {*state.links, *joined} - swapped - touched if step.took_time else ()
        ):
            if (left, right, age + 1) not in step.state.links:
                seen[left, right].append(age)
    exact = qr.discard_ages(line, policy)
    for link in [(2, 3), (3, 4), (1, 3)]:
        assert agrees(qr.Estimate.of(np.array(seen[link])), exact[link])


def test_a_link_that_expires_in_the_action_that_joins_it_is_discarded():
    line = chain(4, cutoff=0)
    assert qr.discard_ages(line, baseline(line, "fixed-paper"))[1, 3] == 0


def test_a_link_that_is_never_discarded_has_no_age():
    line = chain(3, [1, 0.5])
    assert qr.discard_ages(line, qr.swap_asap(line)) == {(1, 2): 2, (2, 3): None}


def test_the_table_marks_where_policies_differ():
    fixed, dynamic = qr.swap_asap(EXAMPLE), qr.swap_asap(EXAMPLE, dynamic=True)
    dynamic.name = "<b>"
    table = qr.policy_table(EXAMPLE, fixed, dynamic, reachable=False)
    assert len(table.rows) == 88
    assert {len(row.state.links) for row in table.differences().rows} == {3}
    assert "*  1-2:0 2-3:0 3-4:0  swap 2 3" in repr(table)
    assert "&lt;b&gt;" in table._repr_html_()
    assert len(qr.policy_table(EXAMPLE, fixed).rows) < 88


@pytest.mark.parametrize("method", ["exhaustive", "descent"])
def test_the_best_link_cutoffs(method, monkeypatch):
    if method == "descent":
        monkeypatch.setattr(cutoffs, "_EXHAUSTIVE_WORK", 0)
    best = qr.best_link_cutoffs(DUMBBELL)
    assert (best.method, best.link_cutoffs) == (method, (0, 2, 2, 0))
    assert best.above_optimum == pytest.approx(37.771619314 / 33.480786847 - 1)


@pytest.mark.slow
def test_cutoffs_raced_by_simulation_are_as_good_as_it_can_tell(monkeypatch):
    """Inner cutoffs of 1 and of 2 differ by 0.03%, and of 0 by 3%."""
    monkeypatch.setattr(cutoffs, "MAX_EXACT_STATES", 0)
    best = qr.best_link_cutoffs(DUMBBELL)
    assert (best.method, best.above_optimum) == ("simulation", None)
    assert qr.evaluate(DUMBBELL, best.policy).waiting_time == pytest.approx(37.771619314, rel=1e-3)


def test_the_picture_of_an_episode_ends_with_the_delivered_link(tmp_path):
    policy = qr.swap_asap(EXAMPLE)
    policy.name = r"$\broken$"
    figure = qr.plot_episode(EXAMPLE, policy, rows=5)
    figure.savefig(tmp_path / "episode.png")
    *_, last, _, _ = figure.axes[0].lines
    assert last.get_xdata() == pytest.approx([1, 4], abs=0.1)
    assert len(figure.axes[0].get_yticks()) <= 5
