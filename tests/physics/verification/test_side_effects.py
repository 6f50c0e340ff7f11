"""Physics inside the user's own tests and threads: it works there, and changes nothing global."""

import gc
import random
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import qutip
from hypothesis import configuration, given, settings
from hypothesis import strategies as st

import qrepeater as qr
from qrepeater import testing
from qrepeater.physics.verification import budget, engine, search

MEMORY = qr.dephasing(t2=10)


def dephased(f, g):
    return f * g + (1 - f) * (1 - g)


@settings(max_examples=2, deadline=200)
@given(st.integers(1, 100))
def test_claims_inside_a_given_test_with_the_default_deadline(t2):
    pauses = [0.3]

    def slow(f, g):
        time.sleep(pauses.pop() if pauses else 0)
        return dephased(f, g)

    testing.assert_verified(qr.dephasing(t2=t2), formula=slow, max_age=20, examples=5)
    family = st.just(qr.depolarizing(p_error=t2 / 1000))
    assert qr.verify(family, formula=dephased, max_age=20).counterexample.ages == (1, 1)


def in_many_steps(a, b):
    return sum((a * b + (1 - a) * (1 - b) / 3) / 100 for _ in range(100))


@pytest.mark.slow
def test_a_verdict_is_the_same_after_a_search():
    assert qr.prove("depolarizing", formula=in_many_steps).ok
    qr.verify(testing.pauli_channels(), examples=5)
    assert qr.prove("depolarizing", formula=in_many_steps).ok


def test_callbacks_and_finalizers_of_the_garbage_collector_are_not_the_users_code():
    calls = []

    class Litter:
        def __del__(self):
            calls.append(type(self))

    def callback(phase, _):
        if phase == "stop":
            litter = Litter()
            litter.cycle = litter

    before, thresholds = list(gc.callbacks), gc.get_threshold()
    gc.callbacks.append(callback)
    gc.set_threshold(5, 10**6, 10**6)
    try:
        assert qr.prove("dephasing", formula=dephased).ok
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(callback)
    assert calls and gc.callbacks == before


def test_a_verdict_is_the_same_under_strict_settings_a_tracer_and_in_threads():
    def formula(f, g):
        return dephased(f, g) + (np.array([f, f]) * 1e-200 * 1e-200) @ [1, -1]

    def tracer(frame, event, argument):
        return None

    previous = threading.gettrace()
    threading.settrace(tracer)
    try:
        with np.errstate(all="raise"), warnings.catch_warnings(action="error"):
            assert qr.prove("dephasing", formula=formula).ok
    finally:
        threading.settrace(previous)
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(lambda _: qr.prove("dephasing", formula=formula), range(3)))


def test_the_first_use_of_a_name_does_not_count_against_a_deadline(monkeypatch):
    load = qr._load
    monkeypatch.delitem(vars(qr), "prove", raising=False)
    monkeypatch.setattr(qr, "_load", lambda name: time.sleep(0.15) or load(name))

    @settings(max_examples=1, deadline=100)
    @given(st.just("dephasing"))
    def users_test(family):
        assert qr.prove(family)

    users_test()


@pytest.mark.parametrize("names", [(), ("gc_cumulative_time",), ("exclude_from_timing",)])
def test_a_proof_needs_no_private_clock_of_hypothesis(names, monkeypatch):
    timing = SimpleNamespace(**dict.fromkeys(names, lambda *_: 0.0))

    @settings(max_examples=1, deadline=None)
    @given(st.just("dephasing"))
    def users_test(family):
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "hypothesis.internal.conjecture.junkdrawer", timing)
            assert qr.prove(family)

    users_test()


def test_work_is_stopped_without_the_private_frames_of_python(monkeypatch):
    monkeypatch.delattr(sys, "_current_frames")
    stopped = threading.Event()

    def endless():
        try:
            while True:
                time.sleep(0.001)
        finally:
            stopped.set()

    with pytest.raises(budget.Undecided):
        budget.within(0.01, endless)
    assert stopped.wait(30)


def test_a_search_leaves_the_random_numbers_of_other_threads_alone():
    drawn, homes = [], set()

    def draw():
        drawn.append((random.random(), np.random.random()))  # noqa: NPY002
        home = configuration.storage_directory(intent_to_write=False)
        homes.add(getattr(home, "path", home))  # older versions give the path itself

    def formula(f, g):
        thread = threading.Thread(target=draw)
        thread.start()
        thread.join()
        return dephased(f, g)

    python, numpy = random.Random(), np.random.RandomState()
    python.setstate(random.getstate())
    numpy.set_state(np.random.get_state())  # noqa: NPY002
    draw()
    assert qr.verify(st.just(MEMORY), formula=formula, examples=20).ok
    draw()
    assert len(drawn) > 20 and drawn == [(python.random(), numpy.random()) for _ in drawn]
    assert len(homes) == 1


def test_lindblad_never_touches_the_settings_of_qutip(monkeypatch):
    jumps = [0.1 * qutip.destroy(2)]
    changes = []
    monkeypatch.setattr(type(qutip.settings), "__setattr__", lambda *given: changes.append(given))
    monkeypatch.setattr(qutip.CoreOptions, "__setitem__", lambda *given: changes.append(given))
    assert qr.lindblad(jumps).fidelity(5) == pytest.approx(qr.relaxation(t1=100).fidelity(5))
    assert not changes


@pytest.mark.parametrize(
    ("claim", "error", "call"),
    [
        (
            {"formula": lambda f, g: 1 / (f - g)},
            ZeroDivisionError,
            r"zero, in your formula\(1.0, 1",
        ),
        ({"rule": lambda a, b: {0: a}[b]}, KeyError, r"in your rule\(0, 1\)"),
        ({"swap": lambda a, b: a.missing}, AttributeError, r"in your swap\(\[\[\(0.5"),
    ],
)
def test_a_function_that_raises_is_reported_with_its_arguments(claim, error, call):
    with pytest.raises(error, match=call):
        qr.verify(MEMORY, **claim)


def test_a_family_without_members_does_not_pass():
    with pytest.raises(ValueError, match="yields a Noise"):
        qr.verify(st.just(MEMORY).filter(lambda noise: False))


def test_the_engine_of_this_hypothesis_is_in_use():
    assert search._searcher() is engine.simplest


@pytest.mark.slow
@pytest.mark.parametrize("change", ["moved", "changed"])
def test_a_family_is_still_searched_without_the_private_names_of_hypothesis(change, monkeypatch):
    if change == "moved":
        monkeypatch.setitem(sys.modules, engine.__name__, None)
    else:
        monkeypatch.setattr(engine, "BuildContext", lambda data: None)
    monkeypatch.setattr(search, "_searcher", search._searcher.__wrapped__)
    assert search._searcher() is search._simplest_by_find

    @settings(max_examples=1)
    @given(st.just(qr.depolarizing(p_error=0.01)))
    def users_test(noise):
        found = qr.verify(st.just(noise), formula=dephased, max_age=8).counterexample
        assert found.ages == (1, 1)
        assert qr.verify(st.just(MEMORY), formula=dephased, examples=5).ok

    users_test()


@pytest.mark.parametrize(
    "make",
    [
        lambda: qr.dephasing(t2=0.001),
        lambda: qr.t1_t2(t1=2, t2=1).with_hardware(fresh=0.9),
        lambda: qr.relaxation(t1=1),
        lambda: qr.gaussian_dephasing(t2=2),
    ],
)
def test_decay_to_zero_is_no_error_under_strict_numpy(make):
    def answers():
        noise = make()
        return (
            qr.verify(noise, links=3).ok,
            noise.fidelity([1, 720, 5000]).tolist(),
            noise.state(720).full().tolist(),
            noise.max_age(0.3),
            qr.swap_chain(noise, [360, 900]).full().tolist(),
        )

    with np.errstate(all="raise"):
        strict = answers()
        assert np.geterr()["under"] == "raise"
    assert strict == answers()
