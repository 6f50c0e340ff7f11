"""A binned policy acts by its bins alone, in plain Python, in tables and in the simulator."""

import numpy as np
import pytest

import qrepeater as qr
from qrepeater.rl.model import codes
from qrepeater.rl.model.policies.binned_policy import binned_chain

CHAIN = qr.Chain(nodes=4, p_link=[0.1, 0.04, 0.07], p_swap=0.7, cutoff=14)


def lifted(chain, edges):
    """The optimum of a short cutoff, which drops links, read by bin."""
    small = qr.solve(binned_chain(chain, len(edges)).replace(p_link=0.4))
    return qr.BinnedPolicy(chain, "lifted", edges, small._codes)


def test_coded_states_get_the_actions_of_plain_ones():
    policy, keys = lifted(CHAIN, [0, 1, 5, 11]), codes.all_keys(CHAIN)[::7]
    plain = [policy.actions(codes.keyed_state(CHAIN, key)) for key in keys.tolist()]
    assert list(policy._choices(keys).decisions()) == plain


@pytest.mark.parametrize("edges", [[0, 7], [0, 1, 5, 11], [0, 6, 13, 14]])
def test_skipping_idle_steps_leaves_the_exact_figures(edges):
    policy = lifted(CHAIN, edges)
    exact, sampled = qr.evaluate(CHAIN, policy), qr.simulate(CHAIN, policy, episodes=40_000)
    for name in ("waiting_time", "mean_age"):
        estimate = getattr(sampled, name)
        assert abs(estimate.mean - getattr(exact, name)) < 4 * estimate.stderr


def test_an_episode_takes_few_busy_steps_at_the_longest_cutoff():
    chain = CHAIN.replace(p_link=1e-6, cutoff=10**7)
    found = qr.simulate(
        chain, lifted(chain, range(0, 10**7, 2_500_000)), episodes=100, max_steps=2000
    )
    assert found.waiting_time.mean > 1e6


@pytest.mark.parametrize("edges", [[], [1, 2], [0, 3, 3], [0, 15], [0, 1.5]])
def test_bad_edges_are_refused(edges):
    with pytest.raises(ValueError, match="edges must"):
        qr.BinnedPolicy(CHAIN, "bad", edges, np.zeros(1))
