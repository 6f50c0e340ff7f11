import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    BASELINES,
    EXAMPLE,
    REFERENCE,
    SlowModel,
    baseline,
    chain,
    chain_of,
    small_chains,
)

import qrepeater as qr

NOISE = qr.dephasing(t2=10)


def cost(result, weight):
    return result.waiting_time + weight * (1 - result.fidelity)


@pytest.mark.parametrize("row", [r for r in REFERENCE["chains"] if "optimal_waiting_time" in r])
def test_the_optimum_matches_the_reference(row):
    line = chain_of(row)
    policy = qr.solve(line)
    assert qr.evaluate(line, policy).waiting_time == pytest.approx(policy.upper_bound, rel=1e-12)
    assert policy.upper_bound == pytest.approx(row["optimal_waiting_time"], rel=1e-9)
    assert 0 <= policy.upper_bound - policy.lower_bound <= 1e-9 * policy.upper_bound


@pytest.mark.parametrize("row", REFERENCE["weighted"])
def test_the_weighted_optimum_matches_the_reference(row):
    line, noise, weight = (
        chain_of(row),
        qr.dephasing(t2=row["dephasing_t2"]),
        row["fidelity_weight"],
    )
    result = qr.evaluate(line, qr.solve(line, noise=noise, fidelity_weight=weight), noise=noise)
    assert cost(result, weight) == pytest.approx(row["least_cost"], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (chain(6), 62.249828),
        (chain(7), 143.527485),
        (chain(8), 351.740303),
        (chain(10), 2424.728186),
        (chain(4, 0.01, 0.5, 100), 1065.233052),
    ],
    ids=str,
)
def test_larger_chains_match_other_solvers(line, expected):
    """From Storm 2.0 up to 8 nodes, and from a separate prototype."""
    assert qr.solve(line).upper_bound == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("nodes", [2, 3, 5, 7])
@pytest.mark.parametrize("p", [1e-5, 0.3, 1])
def test_cutoff_zero_has_a_closed_form(nodes, p):
    policy, expected = qr.solve(chain(nodes, p, 0.5, 0)), p ** (1 - nodes) * 2 ** (nodes - 2)
    assert (policy.lower_bound, policy.upper_bound) == pytest.approx((expected,) * 2, rel=1e-9)


def test_bounds_stay_tight_at_huge_waiting_times():
    policy = qr.solve(chain(5, [1e-5, 2e-5, 1e-5, 3e-5], 0.5, 3))
    assert 1e17 < policy.lower_bound <= policy.upper_bound <= policy.lower_bound * (1 + 1e-9)


@settings(max_examples=30)
@given(small_chains(), st.sampled_from([0, 0, 5, 300]))
def test_the_optimum_equals_brute_force_and_beats_every_other_policy(line, weight):
    weight *= line.age_rule == "sum"
    noise = qr.t1_t2(t1=20, t2=6).with_hardware(fresh=0.98, swap_error=0.01)
    age_cost = weight * (1 - noise.fidelity(np.arange(line.cutoff + 1), segments=line.segments))
    policy, least = (
        qr.solve(line, noise=noise, fidelity_weight=weight),
        SlowModel(line).optimum(age_cost),
    )
    assert policy.upper_bound == pytest.approx(least, rel=2e-9)
    assert policy.lower_bound <= least * (1 + 1e-11)
    for other in [qr.random_policy(line), *(baseline(line, name) for name in BASELINES)]:
        result = qr.evaluate(line, other)
        assert result.waiting_time + result.age_distribution @ age_cost >= policy.lower_bound


@given(small_chains(most_nodes=5))
def test_mirroring_changes_nothing_and_a_longer_cutoff_never_hurts(line):
    time = qr.solve(line).upper_bound
    assert qr.solve(line.replace(p_link=line.p_link[::-1])).upper_bound == pytest.approx(
        time, rel=2e-9
    )
    assert qr.solve(line.replace(cutoff=line.cutoff + 1)).lower_bound <= time


def test_an_easy_link_beside_a_hard_one_converges():
    policy = qr.solve(chain(4, [1, 1e-4, 0.999], 0.5, 6))
    assert policy.upper_bound == pytest.approx(policy.lower_bound, rel=1e-9)


def test_a_solver_that_has_not_converged_says_so():
    with pytest.raises(qr.ConvergenceError, match="not converged after 3 sweeps.*lies between"):
        qr.solve(chain(5, 0.3, 0.5, 4), max_sweeps=3)


@pytest.mark.parametrize("work", [qr.solve, lambda c: qr.evaluate(c, qr.swap_asap(c))])
@pytest.mark.parametrize(
    "line", [chain(14), chain(6, cutoff=10**6), chain(5000)], ids=lambda c: c.nodes
)
def test_a_problem_that_will_not_fit_is_refused(work, line, monkeypatch):
    monkeypatch.setattr("qrepeater.rl.model.codes.state_index", pytest.fail)
    with pytest.raises(
        qr.TooLargeError, match="states.*limit is.*max_states.*cutoff.*simulate.*nest"
    ):
        work(line)


@pytest.mark.parametrize("work", [qr.solve, qr.pareto_front, qr.evaluate])
def test_the_refusal_comes_before_the_noise_is_tabulated(work, monkeypatch):
    monkeypatch.setattr("qrepeater._api.objective.checked_table", pytest.fail)
    line = chain(6, cutoff=10**7)
    with pytest.raises(qr.TooLargeError):
        work(line, *[qr.swap_asap(line)] * (work is qr.evaluate), noise=NOISE)


def test_a_weight_needs_noise_and_the_sum_rule():
    with pytest.raises(ValueError, match="fidelity_weight needs noise"):
        qr.solve(EXAMPLE, fidelity_weight=1)
    with pytest.raises(ValueError, match="gives no fidelity"):
        qr.solve(EXAMPLE.replace(age_rule="max"), noise=NOISE, fidelity_weight=1)


@pytest.mark.parametrize(
    "line", [EXAMPLE, chain(5, [0.9, 0.3, 0.4, 0.8]), chain(5, 1), chain(4, 1e-4)], ids=str
)
def test_the_front_holds_the_optimum_of_every_weight(line):
    front = qr.pareto_front(line, noise=NOISE)
    times, fidelities = np.array(
        [(c.result.waiting_time, c.result.fidelity) for c in front.corners]
    ).T
    slopes = np.diff(times) / np.diff(fidelities)
    assert front.complete and fidelities[-1] == pytest.approx(1, abs=1e-12)
    assert slopes[0] > 0 and (np.diff(slopes) > 0).all()
    for weight in np.geomspace(0.1, 1000, 25) * times[0]:
        least = qr.solve(line, noise=NOISE, fidelity_weight=weight).upper_bound
        assert min(times + weight * (1 - fidelities)) == pytest.approx(least, rel=1e-8)


def test_floors_and_key_rates_on_the_front():
    noise = NOISE.with_hardware(fresh=0.995)
    front = qr.pareto_front(EXAMPLE, noise=noise)
    for floor in (0.5, 0.92, 0.95, front.corners[2].result.fidelity):
        fastest = min(c.result.waiting_time for c in front.corners if c.result.fidelity >= floor)
        policy = qr.solve(EXAMPLE, noise=noise, min_fidelity=floor)
        result = qr.evaluate(EXAMPLE, policy, noise=noise)
        assert (
            front.fastest(floor).result.waiting_time
            == fastest
            == pytest.approx(result.waiting_time)
        )
        assert policy.upper_bound == pytest.approx(
            cost(result, policy.objective["fidelity_weight"])
        )
    others = [qr.evaluate(EXAMPLE, baseline(EXAMPLE, name), noise=noise) for name in BASELINES]
    assert front.best_key_rate().result.key_rate > max(result.key_rate for result in others)
    for work in (front.fastest, lambda floor: qr.solve(EXAMPLE, noise=noise, min_fidelity=floor)):
        with pytest.raises(ValueError, match="min_fidelity must be at most 0.985"):
            work(0.99)


def test_a_front_that_was_cut_short_says_so_and_one_without_noise_is_a_point():
    assert not qr.pareto_front(EXAMPLE, noise=NOISE, max_corners=3).complete
    assert len(qr.pareto_front(EXAMPLE, noise=qr.pauli()).corners) == 1
