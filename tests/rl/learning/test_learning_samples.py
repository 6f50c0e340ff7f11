"""The line between the simulator, which knows the probabilities, and the learner."""

import ast
import inspect
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import chain, small_chains

import qrepeater as qr
from qrepeater.rl.kernels.jit import kernel
from qrepeater.rl.kernels.learning import learner as kernels
from qrepeater.rl.kernels.learning import paper
from qrepeater.rl.kernels.learning.steps import Sample, sample_step
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.learning import allowed_actions, grid, pilot, q_learning, rewards, runs
from qrepeater.rl.learning.simulator import weighted_simulator
from qrepeater.rl.model import codes, rules

TRIES = 20_000


@kernel
def fill(simulator, key, action, rows):
    for number in range(len(rows)):
        sample = sample_step(simulator, key, action, number)
        rows[number, 0], rows[number, 1] = sample.state, sample.delivered
        rows[number, 2], rows[number, 3] = sample.steps, sample.weight


def samples(line, ages, key, action):
    rows = np.zeros((TRIES, 4))
    fill(weighted_simulator(line, ages, np.random.default_rng(1)), key, action, rows)
    return rows.T


def seen(line, state):
    """A state as a sample gives it: (its place in the table, the delivered age)."""
    if (age := rules.delivered_age(line, state)) is not None:
        return NONE, age
    return int(codes.positions(line, np.array([codes.state_key(line, state)]))[0]), NONE


@pytest.mark.slow
@settings(max_examples=40, deadline=None)
@given(small_chains(), st.sampled_from([1, 1e-5]), st.data())
def test_weighted_samples_have_the_chances_of_the_plain_rules(line, scale, data):
    line = line.replace(p_link=[scale * p for p in line.p_link], p_swap=scale * line.p_swap)
    ages = grid.even_grid(line, line.cutoff + 1)
    trials = allowed_actions.trials(line, ages, allowed_actions.reduced_actions(line))
    entry = data.draw(st.integers(0, len(trials.keys) - 1))
    key, action = int(trials.keys[entry]), int(trials.codes[entry])
    found, expected = Counter(), Counter()
    *outcome, weights = samples(line, ages, key, action).tolist()
    for drawn, weight in zip(zip(*outcome, strict=True), weights, strict=True):
        found[drawn] += weight / TRIES
    outcomes = rules.outcomes(line, codes.keyed_state(line, key), codes.coded_action(action))
    for (state, took_time), chance in outcomes.items():
        expected[*seen(line, state), took_time] += chance
    # Independent draws would miss the rarest outcomes by ten times as much.
    assert dict(found) == pytest.approx(dict(+expected), rel=0.01, abs=0)


@settings(max_examples=15, deadline=None)
@given(small_chains())
def test_actions_that_share_an_entry_have_the_same_outcomes(line):
    allowed, by_entry = allowed_actions.reduced_actions(line), {}
    keys = np.repeat(allowed.keys, np.diff(allowed.starts)).tolist()
    for key, code, entry in zip(keys, allowed.codes.tolist(), allowed.entries, strict=True):
        outcomes = rules.outcomes(line, codes.keyed_state(line, key), codes.coded_action(code))
        assert outcomes == pytest.approx(by_entry.setdefault(entry, outcomes))


@pytest.mark.parametrize("p", [1e-7, 0.003, 0.4])
def test_a_skipped_wait_has_the_true_length_success_and_ageing(p):
    line, table, width = chain(3, p, cutoff=1000), chain(3), 400
    ages = grid.Grid.around([0, width, 2 * width])
    key = codes.state_key(table, qr.State.of([(1, 2, 0)]))
    places, _, steps, weights = samples(line, ages, key, codes.action_code(qr.Action(requests=[2])))
    bins = codes.link_ages(table, codes.keys_at(table, places.astype(int)))
    success = 1 - (1 - p) ** width
    assert np.mean(weights * (bins[:, 1] == 0)) == pytest.approx(success, rel=0.001)
    assert np.mean(weights * steps) == pytest.approx(success / p, rel=0.001)
    assert np.mean(weights * ages.ages[bins[:, 0]]) == pytest.approx(success / p, rel=0.05)


def test_the_learner_needs_nothing_of_its_simulator_but_samples(monkeypatch):
    """It is set up for one chain, gets plain samples of another, and learns that other."""
    stated, true, rng = chain(3, 0.1, 0.1, 1), chain(3, 0.7, 0.9, 1), np.random.default_rng(1)

    def plain_sample(simulator, key, action, number):
        state, action = codes.keyed_state(true, int(key)), codes.coded_action(int(action))
        step = rules.step(true, state, action, lambda chance: rng.random() < chance)
        return Sample(*seen(true, step.state), int(step.took_time), 1.0)

    for name in ("greedy", "explored", "_update"):
        monkeypatch.setattr(kernels, name, getattr(kernels, name).py_func)
    monkeypatch.setattr(kernels, "sample_step", plain_sample)
    monkeypatch.setattr(runs, "learn", kernels.learn.py_func)
    monkeypatch.setattr(runs, "greedy_codes", kernels.greedy_codes.py_func)
    monkeypatch.setattr(runs, "weighted_simulator", lambda *_: None)
    gain = q_learning.q_learn(stated, updates=10_000).training.gain
    assert 1 / gain == pytest.approx(qr.solve(true).upper_bound, rel=0.05)


@pytest.mark.parametrize(
    "module", [q_learning, runs, pilot, rewards, grid, allowed_actions, kernels, paper]
)
def test_the_learner_reads_no_probability(module):
    nodes = list(ast.walk(ast.parse(inspect.getsource(module))))
    read = {getattr(node, "attr", None) for node in nodes}
    assert not read & {"p_link", "p_swap", "odds", "outcomes"}
    assert not [n for n in nodes if isinstance(n, ast.ImportFrom) and "solver" in (n.module or "")]
