"""Gates that err and take time."""

import json

import numpy as np
import pytest
from network_cases import logged
from support import DATA

import qrepeater as qr
from qrepeater.rl.network.runs import prepared
from qrepeater.rl.network.tree import ProtocolTree

CASES = json.loads((DATA / "gates.json").read_text())["cases"]
SETTINGS = ("p_link", "period", "delay", "p_swap", "fresh", "lanes")
GATES = ("gate_error", "readout_error", "swap_time", "distill_time")


@pytest.mark.parametrize("case", CASES)
def test_a_separate_simulator(case):
    t1 = case.get("t1", [np.inf] * len(case["t2"]))
    net = qr.Network(
        **{name: case[name] for name in SETTINGS + GATES if name in case},
        noise=[qr.t1_t2(t1=a, t2=b) for a, b in zip(t1, case["t2"], strict=True)],
    )
    protocol = qr.Protocol(
        segments=case.get("layout"), cutoffs=case.get("cutoffs"), distill=case.get("distil", 0)
    )
    found = net.run(protocol, pairs=40_000, restart=case["restart"])
    for name in ("time_per_pair", "fidelity"):
        (value, error), own = case[name], getattr(found, name)
        assert own.mean == pytest.approx(value, abs=3.5 * np.hypot(own.stderr, error))


@pytest.mark.parametrize(
    ("settings", "protocol", "time", "stored"),
    [
        # The herald, the swap and its news. The repeater's qubits stop ageing when the swap starts.
        ({"nodes": 3, "swap_time": 2.5}, qr.Protocol(), 4.5, 2 * 1 + 2 * 4.5),
        # The herald, the round and its result.
        ({"nodes": 2, "lanes": 2, "distill_time": 0.25}, qr.Protocol(distill=1), 2.25, None),
    ],
)
def test_a_run_with_no_luck_in_it(settings, protocol, time, stored):
    noise = qr.dephasing(t2=50) if stored else None
    found = qr.Network(p_link=1, p_swap=1, noise=noise, **settings).run(protocol, restart=True)
    assert found.time_per_pair.mean == pytest.approx(time)
    assert found.fidelity.mean == pytest.approx((1 + np.exp(-(stored or 0) / 50)) / 2)


@pytest.mark.parametrize("name", ["swap_time", "delay"])
def test_a_time_far_below_a_tick_does_not_stretch_its_multiples(name):
    net = qr.Network(**{"nodes": 3, "p_link": 1e-10, "p_swap": 1, "delay": 0, name: 1e-6})
    found = net.run(restart=True).time_per_pair
    assert found.mean == pytest.approx(1.5e10, abs=3.5 * found.stderr)


@pytest.mark.parametrize("name", ["swap_time", "distill_time"])
def test_durations_that_cannot_be_run_are_refused(name):
    net = qr.Network(nodes=3, p_link=0.5)
    with pytest.raises(ValueError, match=f"{name} must be 0, got 2"):
        net.replace(**{name: 2}).run(qr.swap_asap(net.chain(cutoff=2)))
    with pytest.raises(ValueError, match=f"{name} must be at most .* got 1e\\+30"):
        net.replace(**{name: 1e30}).run()


@pytest.mark.parametrize(
    ("nodes", "lanes", "distill", "least"),
    [(2, 3, 2, 5), (2, 4, 3, 10), (3, 3, [2, 0], 8)],
)
def test_a_cutoff_is_refused_only_if_no_partner_can_come(nodes, lanes, distill, least, monkeypatch):
    net = qr.Network(nodes=nodes, p_link=0.7, p_swap=1, lanes=lanes, distill_time=4, swap_time=3)
    if nodes == 3:
        net = net.replace(delay=0)
    enough, short = (qr.Protocol(cutoffs=c, distill=distill) for c in (least, least - 0.5))
    with pytest.raises(ValueError, match=f"distill_time of 4,.* least {least} .* is {least - 0.5}"):
        net.run(short)
    prepared(net._equipment, enough, False)
    monkeypatch.setattr(ProtocolTree, "_require_patience", lambda *_: None)
    for protocol, delivers in ((short, 0), (enough, 1)):
        run = prepared(net._equipment, protocol, False).seeded([1])
        assert run.advance(np.zeros((1, 4)), 300_000) == delivers


def test_swaps_that_keep_links_apart_are_reported(monkeypatch):
    """The group's link always arrives half a period away from the last segment's."""
    monkeypatch.setattr("qrepeater.rl.network.sampling.MAX_EVENTS_WITH_SLOW_GATES", 100_000)
    net = qr.Network(nodes=4, p_link=0.5, swap_time=2.5)
    with pytest.raises(qr.TooLargeError, match="swap_time of 2.5 outlasts the cutoff of 0.25"):
        net.run(qr.Protocol(segments=[2, 1], cutoffs=[0.25, None]))
    assert len(logged(net, qr.Protocol(segments=[2, 1], cutoffs=[0.5, None]), events=500)[1])


def test_the_timeline_shows_gates_at_work_and_signals_after_them():
    figure = qr.plot_timeline(qr.Network(nodes=3, p_link=1, p_swap=1, swap_time=2.5))
    drawn = {lines.get_label(): lines.get_segments() for lines in figure.axes[0].collections}
    assert [list(line[:, 1]) for line in drawn["gate at work"]] == [[1, 3.5]] * 2
    assert [sorted(line[:, 1]) for line in drawn["signal"]] == [[3.5, 4.5]] * 2
