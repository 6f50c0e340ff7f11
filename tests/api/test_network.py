"""Using a `Network`: its limits, its search, its picture, and what it refuses."""

import _thread
import json
import math
import pickle
import threading
import tracemalloc

import numpy as np
import pytest

import qrepeater as qr
from qrepeater._base import progress
from qrepeater.rl.network import sampling
from qrepeater.rl.network.clock import Clock
from qrepeater.rl.network.runs import ProtocolRun, plain_run
from qrepeater.rl.network.tree import ProtocolTree

NET = qr.Network(nodes=4, p_link=0.3, p_swap=0.8, noise=qr.dephasing(t2=60))
HOPELESS = qr.Network(nodes=30, p_link=0.01), qr.Protocol(cutoffs=0)


@pytest.mark.slow
def test_a_seed_gives_one_result_on_any_number_of_cores(monkeypatch):
    results = []
    for count in (1, 5):
        monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", count)
        best = NET.best_protocol(effort=0.01)
        results.append((NET.run(relative_error=0.02).to_dict(), best, best.result.to_dict()))
    assert results[0] == results[1]
    assert NET.run(relative_error=0.02, seed=2).to_dict() != results[0][0]


def test_the_first_limit_stops_a_run():
    counted, precise = NET.run(pairs=1234), NET.run(relative_error=0.01, pairs=10**6)
    assert (counted.pairs, counted.stopped_by) == (1234, "pairs")
    assert precise.stopped_by == "relative_error"
    assert 0.005 < precise.time_per_pair.stderr / precise.time_per_pair.mean <= 0.01
    assert NET.run(time_budget=0.5).stopped_by == "time_budget"


def test_a_network_that_is_too_slow_says_so(monkeypatch):
    with pytest.raises(qr.TooLargeError, match="relative_error must be at least about"):
        NET.run(relative_error=1e-9)
    net, protocol = HOPELESS
    with pytest.raises(qr.TooLargeError, match="too slow for a time_budget of 0.1 s"):
        net.run(protocol, time_budget=0.1)
    monkeypatch.setattr(sampling, "MAX_EVENTS_PER_PAIR", 100_000)
    with pytest.raises(qr.TooLargeError, match="has not delivered in"):
        net.run(protocol, pairs=10)
    with pytest.raises(qr.TooLargeError, match="too slow to search"):
        net.replace(p_swap=0.01).best_protocol(effort=0.001)


def test_a_deadlock_is_reported(monkeypatch):
    monkeypatch.setattr(ProtocolTree, "_refuse_deadlock", lambda *_: None)
    net = qr.Network(nodes=6, p_link=0.5, p_swap=1, lanes=2)
    with pytest.raises(qr.StuckPolicyError, match="stopped making progress"):
        net.run(qr.Protocol())
    with pytest.raises(qr.StuckPolicyError):
        list(plain_run(net._equipment, qr.Protocol(), [1], False).history())


def test_a_wait_that_overflows_the_clock_is_refused():
    net = qr.Network(nodes=3, p_link=[1, 2e-16], lanes=[5, 1], noise=qr.dephasing(t2=1e20))
    run, rows = (
        ProtocolRun(ProtocolTree(net._equipment, qr.Protocol()), False).seeded([1]),
        np.zeros((1, 4)),
    )
    run.advance(rows, 5)
    run._set_back(2**61)
    run._line.event_queue["time"] += 2**61
    with pytest.raises(qr.TooLargeError, match="overflows the clock"):
        run.advance(rows, 100)


def test_ctrl_c_ends_the_run_and_its_threads():
    net, protocol = HOPELESS
    before = threading.active_count()

    def interrupt(task, fraction):
        if task != progress.COMPILING:
            _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt), progress.listening(interrupt):
        net.run(protocol, pairs=10)
    assert threading.active_count() <= before


def test_memory_does_not_grow_with_the_pairs():
    net, peaks = qr.Network(p_link=[1], fresh=0.9), []
    for pairs in (100, 10**5, 2 * 10**6):
        tracemalloc.start()
        net.run(pairs=pairs)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 1e6


@pytest.mark.parametrize("unit", [1e-4, 0.1, 1 / 3, math.pi * 1e7])
def test_the_unit_of_time_decides_no_tie(unit):
    def scaled(unit):
        periods, delays = np.array([1, 2, 3]) * unit, np.array([1, 2, 0.7]) * unit
        net = NET.replace(period=periods, delay=delays, noise=qr.dephasing(t2=60 * unit))
        return net.run(qr.Protocol(cutoffs=3 * unit), pairs=300)

    assert scaled(unit).time_per_pair.mean == pytest.approx(unit * scaled(1).time_per_pair.mean)
    assert scaled(unit).fidelity.mean == pytest.approx(scaled(1).fidelity.mean)


def test_multiples_stay_multiples_where_times_have_no_common_measure():
    net = qr.Network(p_link=0.5, period=[math.e, 2 * math.e, 7], delay=[math.e, 1 / math.pi, 0])
    clock = Clock(net._equipment)
    assert clock.periods[1] == 2 * clock.periods[0] == 2 * clock.delay(0, 1)
    assert clock.ticks(13 * math.e) == 13 * clock.periods[0]
    assert np.multiply(clock.periods, clock.tick) == pytest.approx(net.period, rel=1e-6)


def test_a_nodes_cutoff_replaces_its_groups():
    by_node = qr.Protocol(cutoffs=50, node_cutoffs={2: 3, 3: 3})
    assert (
        NET.run(by_node, pairs=500).fidelity == NET.run(qr.Protocol(cutoffs=3), pairs=500).fidelity
    )


def test_the_policys_chain_has_the_longest_period_as_its_step():
    net = qr.Network(p_link=[0.1, 0.2], period=[1, 3], p_swap=0.7)
    chain = net.chain(cutoff=4)
    assert (net.step, chain.p_swap, chain.cutoff) == (3, 0.7, 4)
    assert chain.p_link == pytest.approx((1 - 0.9**3, 0.2))


def test_plain_data_and_pickles():
    net = NET.replace(fresh=qr.werner_state(0.9), t_loss=[math.inf, 40], lanes=np.int64(2))
    protocol = qr.Protocol(segments=[[1, 1], 1], cutoffs=[9, None], node_cutoffs={3: 2})
    found = net.run(protocol, pairs=100, fidelity_floor=0.7)
    _, arguments, _ = json.loads(
        json.dumps([x.to_dict() for x in (net, protocol, found)], allow_nan=False)
    )
    assert qr.Protocol(**arguments) == protocol == protocol.replace(segments=[2, 1])
    assert pickle.loads(pickle.dumps((net, protocol, found)))[:2] == (net, protocol)
    assert repr(NET) == "Network(nodes=4, p_link=0.3, noise=dephasing(t2=60), p_swap=0.8)"


def test_a_timeline_shows_what_happened():
    figure = qr.plot_timeline(qr.Network(p_link=1, period=[1, 2], p_swap=1))
    (axes,) = figure.axes
    drawn = {lines.get_label(): lines.get_segments() for lines in axes.collections}
    assert [line[0, 1] for line in drawn["heralded link"]] == [1, 2]
    assert sorted(line[:, 1].max() for line in drawn["signal"]) == [3, 4]
    assert drawn["delivered pair"][0][0, 1] == 4
    assert axes.lines[0].get_xydata().tolist() == [[2, 2]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period": [1, 1, 2], "delay": 1.5}, "period must be at least the delay.*segment 1"),
        ({"p_link": [0.1, 0.2]}, "p_link must have 3 entries, one per segment, got 2"),
        ({"noise": [None] * 3}, "noise must have 4 entries, one per node"),
        ({"p_swap": [1] * 4}, "p_swap must have 2 entries, one per repeater"),
        ({"p_swap": [1, 0]}, "p_swap of node 3 must be above 0"),
        ({"nodes": None}, "give nodes"),
        ({"nodes": 1001}, "nodes must be .* to 1,000"),
        ({"lanes": 1001}, "lanes must be .* to 1,000"),
        ({"nodes": 100, "lanes": 1000}, "at most 20,000 lanes in all"),
        ({"p_link": 1e-20}, "p_link must be at least 1.1e-16"),
        ({"period": math.nan}, "period must be a finite number above 0"),
        ({"delay": "1 ms"}, "delay must be a finite number"),
        ({"noise": qr.relaxation(t1=50)}, r"twirled\(\)"),
        ({"noise": 0.1}, "noise must be a Noise"),
        ({"noise": qr.pauli().with_hardware(fresh=0.9), "fresh": 0.8}, "give fresh once"),
        (
            {"noise": [qr.pauli().with_hardware(fresh=0.9)] * 4},
            "noise of node 1 must have no fresh",
        ),
        ({"fresh": [1, 1.2, 1]}, "fresh of segment 2 must be"),
        ({"nodes": 5, "fresh": [0.98, 0.01, 0.005, 0.005]}, "looks like Bell weights"),
        ({"distill_error": -1}, "distill_error must be"),
        ({"t_loss": 0}, "t_loss must be a number above 0"),
        ({"ends": "measured"}, "did you mean 'measure'"),
    ],
)
def test_bad_networks(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        NET.replace(**changes)


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({}, {"segments": [2, 2]}, "segments must add up to the network's 3 segments"),
        ({}, {"segments": [3, []]}, "not empty"),
        ({}, {"segments": [2, 1], "cutoffs": [4]}, "cutoffs must have 2 entries"),
        ({}, {"distill": [1]}, "distill must have 2 entries"),
        ({}, {"cutoffs": -1}, "cutoffs must be a number of at least 0"),
        ({}, {"node_cutoffs": {4: 1}}, "must be a repeater"),
        ({"lanes": [3, 2, 3]}, {"cutoffs": 9, "distill": [1, 1]}, "at least 3 on segment 2"),
        ({"lanes": 2}, {}, "can deadlock"),
        ({"lanes": 2}, {"cutoffs": 5, "node_cutoffs": {3: None}}, "node 3 has no cutoff"),
        ({"lanes": 2, "ends": "measure"}, {"cutoffs": 5, "distill": 1}, "needs ends='hold'"),
    ],
)
def test_bad_protocols(changes, arguments, message):
    with pytest.raises(ValueError, match=message):
        NET.replace(**changes).run(qr.Protocol(**arguments))


@pytest.mark.parametrize(
    ("changes", "chain", "message"),
    [
        ({}, {"nodes": 5}, "policy must be for this network's 4 nodes, got one for 5"),
        ({}, {"age_rule": "max"}, "age_rule 'sum'"),
        ({"lanes": 2}, {}, "lanes must be 1"),
        ({"ends": "measure"}, {}, "ends must be 'hold'"),
    ],
)
def test_policies_that_do_not_fit(changes, chain, message):
    with pytest.raises(ValueError, match=message):
        NET.replace(**changes).run(qr.swap_asap(NET.chain(cutoff=2).replace(**chain)))


@pytest.mark.parametrize("unit", ["ms", "{0}"])
def test_a_result_prints_its_unit_as_it_was_given(unit):
    found = qr.Network(p_link=[1], time_unit=unit).run(pairs=10)
    assert str(found).startswith(f"1 ± 0 {unit} per pair") and f"bits per {unit} " in str(found)
