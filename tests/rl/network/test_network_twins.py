"""On the same random numbers, the plain and the compiled simulators deliver the same pairs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network_cases import DURATIONS, assert_twins_agree, logged, networks, protocols

import qrepeater as qr
from qrepeater.rl.network.runs import FunctionRun, prepared


def impatient(state):
    """A policy that depends on every age: it swaps young links and drops old ones."""
    young = [n for n in state.ready_nodes if state.link_to(n).age + state.link_from(n).age < 9]
    old = [link.left for link in state.links if link.age > 6]
    old += [link.right - 1 for link in state.links if link.age > 7]
    return qr.Action(swaps=young) if young else qr.Action(requests=old)


@st.composite
def policies(draw, net):
    chain = net.chain(cutoff=draw(st.sampled_from([0, 2, 4, 12])))
    kind = draw(st.sampled_from(["baseline", "optimal", "random", "function", "binned"]))
    if kind == "baseline" or chain.state_count > 4000:
        cutoffs = [draw(st.integers(chain.cutoff // 2, chain.cutoff)) for _ in net.p_link]
        style = {"dynamic": draw(st.booleans()), "paper": draw(st.booleans())}
        return qr.swap_asap(chain, link_cutoffs=cutoffs, **style)
    if kind == "binned":
        coarse = qr.solve(chain.replace(cutoff=2))
        return qr.BinnedPolicy(chain.replace(cutoff=20), "binned", [0, 3, 11], coarse._codes)
    if kind == "function":
        return qr.policy_from_function(chain, impatient)
    return qr.solve(chain) if kind == "optimal" else qr.random_policy(chain)


@pytest.mark.slow
@settings(max_examples=70)
@given(st.data(), st.booleans(), st.integers(0, 99))
def test_protocols(data, restart, seed):
    lanes = data.draw(st.sampled_from([(1, 1), (1, 3), (3, 4)]))
    durations = data.draw(st.sampled_from([(0,), DURATIONS, DURATIONS]))
    net = data.draw(networks(lanes=lanes, ends=("hold", "hold", "measure"), durations=durations))
    assert_twins_agree(net, data.draw(protocols(net)), events=1000, seed=seed, restart=restart)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.data(), st.booleans(), st.integers(0, 99))
def test_policies(data, restart, seed):
    net = data.draw(networks(nodes=(2, 5)))
    assert_twins_agree(net, data.draw(policies(net)), events=1500, seed=seed, restart=restart)


@pytest.mark.slow
def test_notices_that_cross_a_long_chain_with_and_without_delays():
    net = qr.Network(p_link=0.7, delay=[1, 0, 0, 1, 0, 0.5, 1, 0], p_swap=0.93, lanes=3)
    assert assert_twins_agree(net, qr.Protocol(cutoffs=2), events=8000) > 20


def test_more_lanes_than_one_word_has_bits():
    net = qr.Network(p_link=[0.05, 0.2], period=[1, 2], lanes=[150, 70], noise=qr.dephasing(t2=99))
    assert assert_twins_agree(net, qr.Protocol(cutoffs=6, distill=1), events=4000) > 20


def test_more_links_on_their_way_than_there_are_memories():
    net = qr.Network(nodes=12, p_link=1, p_swap=0.98, ends="measure", noise=qr.dephasing(t2=99))
    assert assert_twins_agree(net, qr.Protocol(), events=2000) > 20


def test_a_run_that_outlasts_64_bits_of_ticks():
    net = qr.Network(nodes=3, p_link=2e-16, p_swap=0.3, noise=qr.dephasing(t2=1e16))
    protocol = qr.Protocol(cutoffs=4e15)
    _, expected = logged(net, protocol, events=15_000)
    rows = np.zeros_like(expected)
    prepared(net._equipment, protocol, False).seeded([1]).advance(rows, 100_000)
    assert expected[:, 0].sum() > 2**63
    np.testing.assert_allclose(rows, expected, rtol=1e-12)


def test_a_table_is_asked_only_when_its_answer_can_change(monkeypatch):
    net = qr.Network(p_link=[0.01, 0.02], period=[1, 0.7], delay=[0.4, 0.7], p_swap=0.8)
    policy = qr.solve(net.chain(cutoff=150), noise=qr.dephasing(t2=300), fidelity_weight=2000)
    assert assert_twins_agree(net, policy, events=6000) > 10
    found = net.run(policy, pairs=2000, restart=True)
    monkeypatch.setattr("qrepeater.rl.network.runs._LEAST_CUTOFF_TO_SKIP", 1000)
    at_every_age = net.run(policy, pairs=2000, restart=True)
    assert found.time_per_pair == at_every_age.time_per_pair
    assert found.events < at_every_age.events / 2


@pytest.mark.parametrize("binned", [False, True])
def test_long_cutoffs_cost_no_event_for_each_age(binned):
    net = qr.Network(nodes=4, p_link=1e-6)
    chain = net.chain(cutoff=10_000_000)
    policy = qr.swap_asap(chain)
    if binned:
        coarse = qr.solve(chain.replace(p_link=0.3, cutoff=4))
        policy = qr.BinnedPolicy(chain, "binned", range(0, 10**7, 2 * 10**6), coarse._codes)
    found = net.run(policy, pairs=500, restart=True)
    assert found.time_per_pair.mean > 1e6
    assert found.events / found.pairs < 300


def test_a_function_too_large_to_list_runs_by_the_plain_rules():
    net = qr.Network(nodes=4, p_link=0.6, p_swap=0.9, noise=qr.dephasing(t2=50))
    baseline = qr.swap_asap(net.chain(cutoff=500))
    function = qr.policy_from_function(baseline.chain, baseline.action)
    assert isinstance(prepared(net._equipment, function, False), FunctionRun)
    plain, compiled = (net.run(p, pairs=64, restart=True) for p in (function, baseline))
    assert plain.time_per_pair == compiled.time_per_pair
    assert np.isclose(plain.fidelity.mean, compiled.fidelity.mean, rtol=1e-12)
