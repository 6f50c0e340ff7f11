import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BASELINES, EXAMPLE, baseline, chain, small_chains

import qrepeater as qr
from qrepeater.rl.exact.graph import explore
from qrepeater.rl.model import codes, rules
from qrepeater.rl.model.policies.policy import TablePolicy


@pytest.mark.parametrize(("nodes", "states", "actions"), [(3, 19, 5), (4, 100, 13), (5, 562, 34)])
def test_counts_of_states_and_actions(nodes, states, actions):
    line = chain(nodes)
    assert len(set(rules.all_states(line))) == line.state_count == states
    assert len(set(rules.all_actions(line))) == actions


def outcomes(links, **action):
    found = rules.outcomes(chain(5, 1), qr.State.of(links), qr.Action(**action))
    return {str(state): chance for (state, _), chance in found.items()}


def test_a_run_succeeds_or_fails_as_a_whole():
    links = [(1, 2, 0), (2, 3, 1), (3, 4, 1)]
    assert outcomes(links, swaps=[2, 3]) == {"1-4:2": 0.25, "empty": 0.75}
    in_turn = {"1-4:2": 0.25, "empty": 0.25, "3-4:1": 0.5}
    assert outcomes(links, swaps=[2, 3], sequential=True) == in_turn


def test_what_loses_links():
    assert outcomes([(1, 2, 2), (2, 3, 1)], swaps=[2]) == {"empty": 1}
    assert outcomes([(1, 2, 0), (2, 3, 0)], swaps=[2, 3]) == {"empty": 1}
    assert outcomes([(1, 3, 0), (4, 5, 2)], requests=[2]) == {"2-3:0": 1}


def test_swaps_come_before_ageing_and_a_link_can_grow_beneath_another():
    found = outcomes([(1, 2, 0), (2, 3, 1)], swaps=[2], requests=[4])
    assert found == {"1-3:2 4-5:0": 0.5, "4-5:0": 0.5}
    assert outcomes([(1, 4, 0)], requests=[2]) == {"1-4:1 2-3:0": 1}


def compiled_outcomes(line, state, action):
    table = TablePolicy.from_decisions(line, "one action", {state: action})
    key = codes.state_key(line, state)
    first = int(key != 0)  # the empty state is vertex 0 already
    graph = explore(
        line, table, seeds=(np.array([key] * first, np.int64), np.zeros(first, np.uint32))
    )
    found = {}

    def follow(vertex, weight, timed):
        for edge in range(*graph.starts[vertex : vertex + 2]):
            target, chance = graph.targets[edge], weight * graph.chances[edge]
            if graph.is_time_step[target]:
                follow(target, chance, True)
                continue
            age = int(graph.ages[edge])
            after = age if age >= 0 else codes.keyed_state(line, int(graph.keys[target]))
            found[after, timed] = found.get((after, timed), 0) + chance

    follow(first, 1.0, False)
    return found


@pytest.mark.slow
@given(small_chains(most_nodes=6), st.integers(0, 10**6))
def test_compiled_rules_equal_the_plain_ones(line, seed):
    source = random.Random(seed)
    states = [s for s in rules.all_states(line) if rules.delivered_age(line, s) is None]
    for state in source.choices(states, k=12):
        plain = source.choice(rules.all_actions(line))
        action = qr.Action(
            swaps=plain.swaps, requests=plain.requests, sequential=source.random() < 0.5
        )
        expected = {}
        for (after, timed), chance in rules.outcomes(line, state, action).items():
            age = rules.delivered_age(line, after)
            key = (after if age is None else age, timed)
            expected[key] = expected.get(key, 0) + chance
        assert compiled_outcomes(line, state, action) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("link_cutoffs", [None, [0, 2, 1, 0, 1]])
def test_compiled_baselines_equal_the_plain_ones(name, link_cutoffs):
    policy = baseline(chain(6), name, link_cutoffs)
    keys = codes.all_keys(policy.chain)
    compiled = map(codes.coded_action, policy._choices(keys).codes.tolist())
    assert list(compiled) == [
        policy.action(codes.keyed_state(policy.chain, k)) for k in keys.tolist()
    ]


@given(small_chains(most_nodes=5))
def test_every_state_has_its_own_place_in_a_table(line):
    states = list(rules.all_states(line))
    keys = np.array([codes.state_key(line, state) for state in states])
    assert sorted(codes.positions(line, keys)) == list(range(line.state_count))
    assert [codes.keyed_state(line, key) for key in keys.tolist()] == states


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"p_link": 1.2}, "p_link must be a number from 0 to 1, got 1.2"),
        ({"p_swap": math.nan}, "p_swap must be a number from 0 to 1, got nan"),
        ({"p_link": 0}, "never delivers"),
        ({"p_swap": 0}, "never delivers"),
        ({"p_link": [0.5, 0.5]}, "3 entries, one per segment, got 2"),
        ({"nodes": 1}, "nodes must be a whole number from 2"),
        ({"cutoff": -1}, "cutoff must be a whole number"),
        ({"cutoff": 1.5}, "got 1.5"),
        ({"age_rule": "mux"}, "did you mean 'max'"),
    ],
)
def test_bad_chains(changes, message):
    with pytest.raises(ValueError, match=message):
        EXAMPLE.replace(**changes)


def test_a_chains_repr_rebuilds_it():
    line = chain(3, [0.1, 0.7], age_rule="max")
    assert eval(repr(line), {"Chain": qr.Chain}) == line


def test_bad_actions_and_states():
    with pytest.raises(ValueError, match="must not touch"):
        qr.Action(swaps=[2], requests=[1])
    with pytest.raises(ValueError, match="share a memory or cross"):
        qr.swap_asap(EXAMPLE).action(qr.State.of([(1, 3, 0), (2, 4, 0)]))
