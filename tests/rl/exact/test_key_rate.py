"""The key rate as the objective of the exact solver."""

import itertools

import numpy as np
import pytest
from support import chain

import qrepeater as qr
from qrepeater.rl.exact.key_ascent import Trial, ascend
from qrepeater.rl.exact.key_optimum import most_key
from qrepeater.rl.exact.solver import optimise


def rate(line, policy, errors):
    found = qr.evaluate(line, policy)
    return qr.secret_fraction(*found.age_distribution @ errors) / found.waiting_time


@pytest.mark.parametrize("noise", [qr.dephasing(t2=4), qr.depolarizing(p_error=0.05)])
def test_with_one_error_rate_the_best_corner_of_the_front_has_most_key(noise):
    line = chain(4, 0.3, 0.5, 5)
    policy, front = qr.solve(line, noise=noise, key_rate=True), qr.pareto_front(line, noise=noise)
    found = qr.evaluate(line, policy, noise=noise).key_rate
    assert found == pytest.approx(front.best_key_rate().result.key_rate, rel=1e-6)
    assert found > 1.05 * front.corners[0].result.key_rate
    assert policy.upper_bound == pytest.approx(1 / found, rel=1e-12)
    assert policy.lower_bound <= policy.upper_bound <= policy.lower_bound * (1 + 1.1e-6)
    assert policy.objective["key_rate"] and policy.noise == noise


@pytest.mark.parametrize("seed", range(6))
def test_no_choice_of_ages_to_deliver_beats_it_whatever_the_errors(seed):
    """On 3 nodes the second link is fresh, so a policy is the set of ages that it delivers."""
    line = chain(3, 0.1, 0.9, 4)
    errors = np.random.default_rng(seed).choice([0, 0.01, 0.05, 0.2, 0.5, 0.95], (5, 2))
    errors[0] = 0.04, 0.03

    def delivering(ages):
        def act(state):
            if len(state.links) == 2:
                older = max(state.links, key=lambda link: link.age)
                if sum(link.age for link in state.links) in ages:
                    return qr.Action(swaps=[2])
                younger = 3 - older.left
                return qr.Action(requests=[younger if older.age < max(ages) else older.left])
            held = [link.left for link in state.links if link.age < max(ages)]
            return qr.Action(requests={1, 2} - {*held})

        return qr.policy_from_function(line, act)

    subsets = ({0, *more} for n in range(5) for more in itertools.combinations(range(1, 5), n))
    simple = max(rate(line, delivering(ages), errors) for ages in subsets)
    assert rate(line, most_key(line, errors, 10**6), errors) >= simple * (1 - 1e-6)


def test_a_local_maximum_is_not_taken_for_the_optimum():
    """Error rates near 0 and near 1 both give key, and their mean gives none."""
    line = chain(3, 0.05, 0.9, 6)
    errors = np.array([[0.0, 0.0], *[[0.97, 0.0]] * 6])

    def solved(prices):
        policy, found = optimise(line, errors @ prices)
        return Trial(policy, found.waiting_time, found.age_distribution @ errors)

    fresh_only = solved(np.array([1e9, 0]))

    def from_fresh_only(multipliers):
        return solved(multipliers) if multipliers.any() else fresh_only

    local = ascend(from_fresh_only, errors[0], tolerance=1e-9).key_rate
    assert rate(line, most_key(line, errors, 10**6), errors) > 2 * local


@pytest.mark.parametrize("age_bins", [None, 2])
def test_it_says_so_when_no_policy_gives_key(age_bins):
    poor = qr.dephasing(t2=100).with_hardware(fresh=0.9)
    with pytest.raises(qr.NoKeyError, match=r"no policy gives any.*error rates 0\.175"):
        qr.solve(chain(4, cutoff=5), noise=poor, key_rate=True, age_bins=age_bins)


@pytest.mark.parametrize("age_bins", [None, 2])
@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"fidelity_weight": 3}, "fidelity_weight or key_rate, not both; got 3 and True"),
        ({"min_fidelity": 0.9}, "min_fidelity or key_rate, not both"),
        ({"noise": None}, "key_rate needs noise"),
        ({"key_rate": "yes"}, "key_rate must be a bool"),
        ({"tolerance": 1e-3}, "cannot be changed together with"),
    ],
)
def test_what_does_not_go_with_it_is_refused(given, complaint, age_bins):
    settings = {"noise": qr.dephasing(t2=9), "key_rate": True, "age_bins": age_bins} | given
    with pytest.raises((ValueError, TypeError), match=complaint):
        qr.solve(chain(3, cutoff=5), **settings)
