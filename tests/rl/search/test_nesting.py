import random

import numpy as np
import pytest
from support import BASELINES, EXAMPLE, agrees, baseline, chain

import qrepeater as qr
from qrepeater.rl.model import rules
from qrepeater.rl.search.racing import race


@pytest.mark.slow
def test_the_doubling_scheme():
    """Shchukin, Schmidt and van Loock, arXiv:1710.06214."""
    line = chain(5, cutoff=100_000)
    plan = qr.nest(line, segments=[2, 2], lower="fixed", upper="fixed")
    assert agrees(qr.simulate(line, plan, episodes=400_000).waiting_time, 15.0939068)


@pytest.mark.slow
@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("segments", [[1, 1, 1, 1], [4], [[[4]]]], ids=str)
def test_trivial_nestings_equal_the_flat_chain(name, segments):
    line = chain(5, [0.9, 0.4, 0.5, 0.7])
    exact = qr.evaluate(line, baseline(line, name))
    sampled = qr.simulate(
        line, qr.nest(line, segments=segments, lower=name, upper=name), episodes=20_000
    )
    assert agrees(sampled.waiting_time, exact.waiting_time) and agrees(
        sampled.mean_age, exact.mean_age
    )


def plain_episode(part, source):
    """The rules of nesting, written apart from the kernel. Yields at each step; returns the age."""
    is_plan = isinstance(part, qr.Plan)
    policy, state, running = part.upper if is_plan else part, qr.State(), {}
    line = policy.chain
    while rules.delivered_age(line, state) is None:
        decision = policy.actions(state)
        (action,) = source.choices(list(decision), list(decision.values()))
        swaps = qr.Action(swaps=action.swaps, sequential=action.sequential)
        state = rules.step(line, state, swaps, lambda p: source.random() < p).state
        if not action.requests or rules.delivered_age(line, state) is not None:
            continue
        yield
        requests = qr.Action(requests=action.requests)
        state = rules.step(
            line, state, requests, lambda p: not is_plan and source.random() < p
        ).state
        for i in set(action.requests if is_plan else ()) - set(running):
            running[i] = plain_episode(part.segments[i - 1], source)
            next(running[i])
        for i in list(running):
            try:
                next(running[i])
            except StopIteration as delivery:
                del running[i]
                if delivery.value <= line.cutoff:
                    state = qr.State.of([*state.links, (i, i + 1, delivery.value)])
    return rules.delivered_age(line, state)


@pytest.mark.slow
def test_three_unequal_levels_match_a_plain_implementation():
    line, source = chain(8, [0.9, 0.7, 0.8, 0.95, 0.6, 0.9, 0.8], 0.9, 6), random.Random(1)
    plan = qr.nest(
        line,
        segments=[[2, 1], 3, 1],
        lower=["optimal", qr.random_policy, "dynamic-paper", "fixed"],
        upper=["optimal", "fixed-paper"],
        cutoffs=[6, 3, 4],
    )
    times, ages = [], []
    for _ in range(1500):
        episode = plain_episode(plan, source)
        times.append(0)
        try:
            while next(episode) is None:
                times[-1] += 1
        except StopIteration as delivery:
            ages.append(delivery.value)
    sampled = qr.simulate(line, plan, episodes=200_000)
    assert agrees(qr.Estimate.of(np.array(times)), sampled.waiting_time.mean)
    assert agrees(qr.Estimate.of(np.array(ages)), sampled.mean_age.mean)


def test_the_top_policy_is_found_for_the_segments_rates():
    line = chain(6, [0.6, 0.6, 0.6, 0.5, 0.5])
    plan = qr.nest(line, segments=[3, 2], upper="optimal")
    times = [qr.solve(part).upper_bound for part in (EXAMPLE, chain(3))]
    assert plan.upper.chain.p_link == pytest.approx([1 / time for time in times])


def test_no_plan_beats_the_optimum_and_one_runs_on_other_probabilities():
    line = chain(7, 0.7, 0.5, 3)
    plan = qr.nest(line, segments=[2, 2, 2], lower="q-learning")
    assert qr.simulate(line, plan).waiting_time.mean > qr.solve(line).lower_bound
    certain = line.replace(p_link=1, p_swap=1)
    assert qr.simulate(certain, plan, episodes=10).waiting_time == qr.Estimate(1, 0)


@pytest.mark.slow
def test_the_search_beats_plain_swap_asap_and_an_even_cut():
    line = chain(7, 0.8, 0.5, 12)
    found = qr.simulate(
        line, qr.best_plan(line, lower="dynamic", max_segment=3), seed=9
    ).waiting_time
    for other in (qr.swap_asap(line), qr.nest(line, segments=[3, 3], lower="fixed")):
        assert found.mean + 4 * found.stderr < qr.simulate(line, other).waiting_time.mean


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"segments": [2, 2]}, "add up to the chain's 3 links"),
        ({"segments": [3, 0]}, "at least 1, got 0"),
        ({"segments": [3, []]}, "not empty"),
        ({"segments": [2, 1], "lower": "optimum"}, "did you mean 'optimal'"),
        ({"segments": [2, 1], "cutoffs": [2]}, "one per level"),
        ({"segments": [2, 1], "cutoffs": [2, 3]}, "from 0 to 2, got 3"),
        ({"segments": [2, 1], "lower": qr.swap_asap(EXAMPLE)}, "got one for 4 nodes"),
    ],
)
def test_bad_plans(options, message):
    with pytest.raises(ValueError, match=message):
        qr.nest(EXAMPLE, **options)


def test_a_part_that_is_a_plan_gives_its_exact_rate():
    line = chain(6, cutoff=400)
    rates = []
    qr.nest(
        line,
        segments=[[2, 2], 1],
        lower="fixed",
        upper=[lambda top: rates.extend(top.p_link) or qr.swap_asap(top), "fixed"],
    )
    assert rates == pytest.approx([1 / 15.0939068, 0.5], rel=1e-8)


def test_an_exact_score_races_without_being_simulated():
    line = chain(5, cutoff=20)
    plans = [qr.nest(line, segments=cut, lower="fixed") for cut in ([2, 2], [1, 3], [1, 1, 1, 1])]
    assert race(plans, seed=1) == 0
    assert race(plans, seed=1, exact={2: 12.0}) == 2
    assert race(plans, seed=1, exact={0: 40.0}) != 0
    assert race(plans, seed=1, exact={0: 3.0, 1: 2.0, 2: 2.5}) == 1


def test_the_search_scores_exactly_what_no_simulation_could():
    """No episode would ever end here. The longest cutoff wins, at the closed form's time."""
    line, made = chain(3, 0.5, 1e-15, 20), []
    found = qr.best_plan(line, lower=lambda part: made.append(part) or qr.swap_asap(part))
    expected = (2 - 0.5**20) / (0.5e-15 * (1.5 - 0.5**20))
    assert qr.evaluate(line, found).waiting_time == pytest.approx(expected, rel=1e-9)
    assert len(made) == len(set(made))


def test_levels_take_binned_policies():
    line = chain(6, 0.05, 0.8, 10**6)
    plan = qr.nest(line, segments=[3, 2], age_bins=3)
    assert plan.levels[1]["policies"] == ["binned"]
    assert qr.nest(line, segments=[3, 2], lower=plan.segments).segments[0].age_bins == 3
    # Where nothing expires, the optimum on three links is at least as fast as swap-asap.
    binned, plain = (
        qr.simulate(line, each).waiting_time
        for each in (plan, qr.nest(line, segments=[3, 2], lower="dynamic"))
    )
    assert 0.8 * plain.mean < binned.mean < plain.mean + 4 * (plain.stderr + binned.stderr)
    for bins in (3, "auto"):
        short = qr.nest(line.replace(cutoff=2), segments=[3, 2], age_bins=bins)
        assert short.levels[1]["policies"] == ["optimal"]
    with pytest.raises(ValueError, match="age_bins needs an 'optimal' level"):
        qr.nest(line, segments=[3, 2], lower="fixed", age_bins=3)
    with pytest.raises(ValueError, match="age_bins must be"):
        qr.best_plan(line, age_bins=0)


def test_the_search_keeps_long_cutoffs_with_bins():
    line = chain(3, 0.01, 0.8, 10**6)
    plan = qr.best_plan(line, lower="optimal", age_bins=3)
    assert plan.levels[-1]["cutoffs"] == [10**6] and plan.levels[-1]["policies"] == ["binned"]
    assert qr.evaluate(line, plan).waiting_time == pytest.approx(2.98 / (0.008 * 1.99))
