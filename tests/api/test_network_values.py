"""The network against other simulators and closed forms, and the honesty of its errors."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from closed_forms import distilled_weights

import qrepeater as qr

CASES = json.loads((Path(__file__).parents[1] / "data" / "network.json").read_text())["cases"]
IDEAL = {"delay": 0, "p_swap": 1, "herald_noise": False}


def assert_near(found, value, error=0.0):
    assert found.mean == pytest.approx(value, abs=3.5 * math.hypot(found.stderr, error))


@pytest.mark.parametrize("case", CASES)
def test_a_separate_simulator(case):
    t1 = case.get("t1", [math.inf] * len(case["t2"]))
    net = qr.Network(
        **{name: case[name] for name in ("p_link", "period", "delay", "p_swap")},
        noise=[qr.t1_t2(t1=a, t2=b) for a, b in zip(t1, case["t2"], strict=True)],
        fresh=case.get("fresh"),
        swap_error=case.get("swap_error"),
        lanes=case.get("lanes", 1),
        ends="measure" if case.get("measure") else "hold",
    )
    protocol = qr.Protocol(
        segments=case.get("layout"), cutoffs=case.get("cutoffs"), distill=case.get("distil", 0)
    )
    found = net.run(protocol, pairs=40_000, restart=case["restart"])
    assert_near(found.time_per_pair, *case["time_per_pair"])
    assert_near(found.fidelity, *case["fidelity"])


def test_swap_asap_without_delay_is_the_step_model():
    noise = qr.dephasing(t2=30).with_hardware(fresh=0.97, swap_error=0.01)
    net = qr.Network(p_link=[0.8, 0.6, 0.7], delay=0, p_swap=0.8, noise=noise, herald_noise=False)
    chain = net.chain(cutoff=40)
    exact = qr.evaluate(chain, qr.swap_asap(chain), noise=noise)
    found = net.run(pairs=50_000, restart=True)
    assert_near(found.time_per_pair, exact.waiting_time)
    assert_near(found.fidelity, exact.fidelity)
    assert_near(found.key_rate, exact.key_rate)


@pytest.mark.parametrize(("ends", "coherence"), [("measure", 0.785876003), ("hold", 0.662195457)])
def test_goodenough_coopmans_and_towsley(ends, coherence):
    """arXiv:2404.07146."""
    net = qr.Network(nodes=4, p_link=0.5, noise=qr.dephasing(t2=10), ends=ends, **IDEAL)
    found = net.run(pairs=100_000, restart=True)
    assert_near(found.time_per_pair, 3.142857143)
    assert_near(found.fidelity, (1 + coherence) / 2)


def test_li_coopmans_and_elkouss():
    """From a run of their program."""
    noise = qr.t1_t2(t1=100, t2=100)
    net = qr.Network(p_link=[0.5], lanes=2, fresh=0.9625, noise=noise, **IDEAL)
    found = net.run(qr.Protocol(distill=1), pairs=100_000, restart=True)
    assert_near(found.time_per_pair, 2.8381852)
    assert_near(found.fidelity, 0.9673441)


@pytest.mark.parametrize(("lanes", "rate"), [(1, 0.06785714), (2, 0.15165026), (4, 0.32871713)])
def test_lanes_against_a_markov_chain(lanes, rate):
    net = qr.Network(nodes=3, p_link=0.1, lanes=lanes, **IDEAL)
    assert_near(net.run(pairs=100_000).pair_rate, rate)


def test_requsim():
    """From a run of ReQuSim 0.4, good to about 1% and 0.001."""
    net = qr.Network(nodes=5, p_link=0.100723, p_swap=1, noise=qr.dephasing(t2=200))
    found = net.run(pairs=50_000, restart=True)
    assert found.time_per_pair.mean == pytest.approx(23.1, rel=0.01)
    assert found.fidelity.mean == pytest.approx(0.871, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "time"), [("optimal", 24.8), ("dynamic", 21.6), ("fixed", 18.0)])
def test_the_papers_example_on_views(name, time):
    """From two separate prototypes, each ± 0.2."""
    net = qr.Network(nodes=4, p_link=0.6)
    chain = net.chain(cutoff=2)
    policy = qr.solve(chain) if name == "optimal" else qr.swap_asap(chain, dynamic=name != "fixed")
    assert_near(net.run(policy, restart=True).time_per_pair, time, 0.2)


@pytest.mark.parametrize(("scheme", "fidelity"), [("dejmps", 0.8459459), ("bbpssw", 0.7731707)])
def test_two_rounds_of_distillation(scheme, fidelity):
    net = qr.Network(p_link=[0.5], lanes=3, fresh=0.7)
    found = net.run(qr.Protocol(distill=2, distillation=scheme), pairs=100)
    assert found.fidelity.mean == pytest.approx(fidelity, abs=1e-7)


def test_a_distillations_chance_and_state_in_another_bell_frame():
    weights = {"phi+": 0.8, "psi-": 0.02, "psi+": 0.06, "phi-": 0.12}
    flipped = {"psi+": "phi+", "phi+": "psi+", "psi-": "phi-", "phi-": "psi-"}
    chance, kept = distilled_weights(weights, weights, "dejmps")
    net = qr.Network(p_link=[1], lanes=2, fresh={flipped[n]: w for n, w in weights.items()})
    found = net.run(qr.Protocol(distill=1), restart=True)
    assert found.target == "psi+"
    assert found.bell_weights == pytest.approx({flipped[n]: w for n, w in kept.items()})
    assert_near(found.time_per_pair, 2 / chance)  # a slot and the result's delay for each try
    six_state = qr.six_state_fraction(kept) / found.time_per_pair.mean
    assert found.six_state_key_rate.mean == pytest.approx(six_state)


def test_retrieval_loss_and_gaussian_dephasing_in_closed_form():
    """The quick segment's qubit waits 3 from its emission, as does the slow one's."""
    noise = [None, qr.gaussian_dephasing(t2=10), None]
    net = qr.Network(p_link=1, period=[1, 3], delay=0, p_swap=0.9, t_loss=12, noise=noise)
    found = net.run(pairs=50_000, restart=True)
    assert_near(found.time_per_pair, 3 / (0.9 * math.exp(-6 / 12)))
    assert found.fidelity.mean == pytest.approx((1 + math.exp(-2 * 0.3**2)) / 2)


def test_the_spread_of_fidelities():
    """On two segments, one link waits for k slots with the chance 2p(1 - p)^k / (2 - p)."""
    p, noise = 0.2, qr.dephasing(t2=20)
    net = qr.Network(nodes=3, p_link=p, noise=noise, **IDEAL)
    found = net.run(pairs=50_000, fidelity_floor=noise.fidelity(3))
    assert_near(found.below_floor, 2 * (1 - p) ** 4 / (2 - p))
    assert found.fidelity_quantile(0.5) == pytest.approx(noise.fidelity(3), abs=0.008 * 0.13)
    assert found.fidelity_quantile(0) == found.lowest_fidelity < 0.55
    assert found.fidelity_quantile(1) == found.highest_fidelity == 1


def test_rare_links():
    found = qr.Network(nodes=3, p_link=1e-13, p_swap=1).run()
    assert_near(found.time_per_pair, 1.5e13)
    assert found.events < 4 * found.pairs


@pytest.mark.slow
@pytest.mark.parametrize("restart", [False, True])
def test_two_standard_errors_cover_the_truth_95_times_in_100(restart):
    if restart:
        noise = qr.dephasing(t2=40)
        net = qr.Network(nodes=3, p_link=0.5, noise=noise, **IDEAL)
        exact = qr.evaluate(chain := net.chain(cutoff=60), qr.swap_asap(chain), noise=noise)
        truth = {"time_per_pair": exact.waiting_time}
        truth |= {"fidelity": exact.fidelity, "key_rate": exact.key_rate}
    else:
        net, truth = qr.Network(nodes=3, p_link=0.1, lanes=4, **IDEAL), {"pair_rate": 0.32871713}
    runs = [net.run(pairs=192, restart=restart, seed=seed) for seed in range(120)]
    for name, value in truth.items():
        misses = np.array([(getattr(r, name).mean - value) / getattr(r, name).stderr for r in runs])
        assert np.mean(np.abs(misses) <= 2) >= 0.9
        assert 0.8 < misses.std() < 1.2
        assert abs(misses.mean()) < 0.35


def test_an_error_is_zero_only_if_nothing_can_fail():
    net = qr.Network(nodes=3, p_link=1, delay=0, p_swap=0.9999, noise=qr.dephasing(t2=50))
    found = net.run(pairs=200, restart=True, fidelity_floor=0.5)
    assert found.time_per_pair.mean == 1
    assert_near(found.time_per_pair, 1 / 0.9999)
    assert min(found.fidelity.stderr, found.key_rate.stderr, found.below_floor.stderr) > 1e-6
    assert net.replace(p_swap=1).run(relative_error=1e-9).time_per_pair == qr.Estimate(1, 0)


def test_lanes_that_deliver_in_bursts_are_not_miscounted():
    net = qr.Network(p_link=[1], lanes=50)
    assert_near(net.run(pairs=2000).pair_rate, 50)
