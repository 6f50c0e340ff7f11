"""What all results share, and which method finds them."""

import json
import pickle

import numpy as np
import pytest
from support import EXAMPLE, agrees, chain

import qrepeater as qr
from qrepeater._api.evaluate import assess
from qrepeater.rl.model.policies.baselines import over_bins

NOISE = qr.memories(left=qr.pauli(px=0.002, py=0.004, pz=0.01), right=qr.t1_t2(t1=300, t2=90))
POLICY = qr.swap_asap(EXAMPLE)
LONG = chain(3, 0.01, 0.5, 500)
NESTED = chain(5, 0.5, 0.5, 400)
LAB = {"nodes": 3, "length": "10 km", "t2": "1 s"}
RESULTS = {
    "exact": (lambda: qr.evaluate(EXAMPLE, POLICY, noise=NOISE), qr.Result, "step"),
    "exact plan": (
        lambda: qr.evaluate(NESTED, qr.nest(NESTED, segments=[2, 2], lower="fixed"), noise=NOISE),
        qr.Result,
        "step",
    ),
    "simulated": (lambda: qr.simulate(EXAMPLE, POLICY, episodes=50), qr.SimulationResult, "step"),
    "simulated long": (
        lambda: assess(LONG, over_bins(qr.swap_asap(LONG)), noise=NOISE, moves=20_000),
        qr.LongRunResult,
        "step",
    ),
    "replayed": (lambda: qr.replay(EXAMPLE, POLICY, NOISE, episodes=20), qr.Replay, "step"),
    "simulated net": (
        lambda: qr.Network(p_link=[0.5], period=3).run(),
        qr.NetworkResult,
        "time unit",
    ),
    "simulated lab": (lambda: qr.Hardware(**LAB).network.run(pairs=99), qr.NetworkResult, "s"),
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_has_its_method_unit_time_and_rate(name):
    make, kind, unit = RESULTS[name]
    found = pickle.loads(pickle.dumps(make()))
    assert isinstance(found, kind) and (found.method, found.time_unit) == (name.split()[0], unit)
    assert float(found.pair_rate) * float(found.time_per_pair) == pytest.approx(1)
    assert found.time_per_pair == getattr(found, "waiting_time", found.time_per_pair)
    assert f"time_unit={unit!r}" in repr(found)
    assert f" {'s' if unit == 's' else unit + 's'} per pair" in str(found)
    plain = json.loads(json.dumps(found.to_dict()))
    assert (plain["method"], plain["time_unit"]) == (found.method, unit)
    assert {"time_per_pair", "pair_rate"} <= set(plain) and not any(k[0] == "_" for k in plain)


@pytest.mark.parametrize("plan", [False, True])
def test_six_state_key_is_that_of_the_mean_density_matrix(plan):
    line = NESTED if plan else EXAMPLE
    policy = qr.nest(line, segments=[2, 2], lower="fixed") if plan else POLICY
    exact = qr.evaluate(line, policy, noise=NOISE)
    shares = np.trim_zeros(exact.age_distribution, "b")
    rho = sum(share * NOISE.state(age).full() for age, share in enumerate(shares))
    rate = qr.six_state_fraction(qr.bell_weights(rho)) / exact.waiting_time
    assert exact.six_state_key_rate == pytest.approx(rate) and rate > exact.key_rate
    assert agrees(qr.simulate(line, policy, noise=NOISE, episodes=3000).six_state_key_rate, rate)


def test_the_method_suits_the_problem():
    assert isinstance(assess(EXAMPLE, POLICY, time_budget=5), qr.Result)
    policy = qr.swap_asap(LONG)
    exact = assess(LONG, policy)
    long_run = assess(LONG, policy, max_states=100, moves=50_000)
    hurried = assess(LONG, policy, relative_error=0.03)
    assert [type(r) for r in (exact, long_run, hurried)] == [
        qr.Result,
        qr.LongRunResult,
        qr.SimulationResult,
    ]
    assert all(agrees(found.waiting_time, exact.waiting_time) for found in (long_run, hurried))
    with pytest.raises(qr.TooLargeError, match="the limit is 5"):
        assess(EXAMPLE, qr.random_policy(EXAMPLE), max_states=5)


def test_a_network_result_that_the_release_pickled_still_loads():
    found = qr.Network(p_link=[0.5], fresh=0.9).run(pairs=100)
    as_released = pickle.dumps(found, protocol=2).replace(b"DeliveredPairs", b"Tally")
    assert pickle.loads(as_released).to_dict() == found.to_dict()
