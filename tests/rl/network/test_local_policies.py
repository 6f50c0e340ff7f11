"""A local policy runs alike in both simulators, and acts only on what has reached each node."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network_cases import DURATIONS, assert_twins_agree, networks

import qrepeater as qr
from qrepeater.rl.network.runs import plain_run, prepared

ANY_NETWORK = networks(nodes=(3, 6), ends=("hold", "measure"), durations=DURATIONS)


@st.composite
def local_policies(draw, net):
    """Random tables that mostly keep a lone link and swap two, so that pairs are delivered."""
    edges = draw(st.sampled_from([[2, 4, 9], [1, 2.5, 3], [1.5, math.pi, 20]]))
    is_mixed, random = draw(st.booleans()), np.random.default_rng(draw(st.integers(0, 99)))

    def rule(node, left, right):
        is_for_ever = left and right and left[1] == right[1] == len(edges)
        odds = {
            "wait": 0 if is_for_ever else 5,
            "swap": 10 * bool(left and right),
            "discard left": left[1] / 2 if left else 0,
            "discard right": right[1] / 2 if right else 0,
        }
        chances = np.divide(list(odds.values()), sum(odds.values()))
        if is_mixed:
            return dict(zip(odds, chances, strict=True))
        return str(random.choice(list(odds), p=chances))

    lengths = range(1, net.nodes - 1)
    return qr.LocalPolicy(age_edges=[[k * age for age in edges] for k in lengths], rule=rule)


@pytest.mark.slow
@settings(max_examples=60)
@given(ANY_NETWORK, st.data(), st.booleans(), st.integers(0, 99))
def test_the_twins_deliver_the_same_pairs(net, data, restart, seed):
    assert_twins_agree(net, data.draw(local_policies(net)), events=2000, seed=seed, restart=restart)


@pytest.mark.slow
@settings(max_examples=40)
@given(ANY_NETWORK, st.sampled_from([3, 4.5, 12]), st.booleans())
def test_a_table_of_age_cutoffs_is_that_protocol(net, cutoff, restart):
    def rule(node, left, right):
        if left and right:
            return "swap"
        link, side = (left, "left") if left else (right, "right")
        return f"discard {side}" if link and link[1] == 2 else "wait"

    edges = [[1, length * cutoff] for length in range(1, net.nodes - 1)]
    found = []
    for strategy in (qr.LocalPolicy(age_edges=edges, rule=rule), qr.Protocol(age_cutoffs=cutoff)):
        run, rows = prepared(net._equipment, strategy, restart).seeded([1]), np.zeros((30, 4))
        found.append(rows[: run.advance(rows, 50_000)] * [run.clock.tick, 1, 1, 1])
    pairs = min(map(len, found))
    # With periods of 1 and √2 the two clocks may round differently.
    np.testing.assert_allclose(found[0][:pairs], found[1][:pairs], rtol=1e-4)


def doings(net, policy, stream=None):
    """What each node observes and does, and when. After a while, one random stream skips a draw."""
    run = plain_run(net._equipment, policy, [1], False)
    run.log, history, decide = [], run.history(), run._decide
    by_node = [set() for _ in range(net.nodes)]

    def noted(node, seen):
        by_node[node].add((run.now, "observes", str(seen)))
        decide(node, seen)

    run._decide = noted
    list(itertools.islice(history, 100))
    if stream is not None:
        run._streams.uniform(stream)
    list(itertools.islice(history, 300))
    for note in run.log:
        for qubit in note.qubits if note.kind != "delivery" else ():
            by_node[qubit.node].add((note.time, note.kind, qubit.side, note.succeeded))
    return run, by_node


@pytest.mark.slow
@settings(max_examples=25)
@given(ANY_NETWORK, st.data())
def test_no_node_acts_on_an_outcome_before_its_signal_could_arrive(net, data):
    policy = data.draw(local_policies(net))
    run, usual = doings(net, policy)
    for stream in range(net.segments + net.nodes):  # of each segment's links and each node's swaps
        sources = [stream, stream + 1] if stream < net.segments else [stream - net.segments]
        other, changed = doings(net, policy, stream)
        end = min(run.now, other.now)
        first = [min(a ^ b | {(end,)})[0] for a, b in zip(usual, changed, strict=True)]
        for node in range(net.nodes):
            earliest = min(first[source] + run.clock.delay(source, node) for source in sources)
            assert first[node] >= min(earliest, end)


def test_waiting_for_ever_is_reported():
    policy = qr.LocalPolicy(age_edges=[[5]], rule=lambda *_: "wait")
    with pytest.raises(qr.StuckPolicyError, match="local policy"):
        qr.Network(nodes=3, p_link=0.5).run(policy)
