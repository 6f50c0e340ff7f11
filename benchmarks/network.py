"""The network's speed: against ReQuSim, as links get rare, and as the network grows."""

import importlib.util
import math
import statistics
import tracemalloc
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
from timing import Row, timed

import qrepeater as qr
from qrepeater._api.network.network import equipment_of
from qrepeater.rl.network.runs import prepared

# Calcium ions on 4 × 20 km, in seconds.
CALCIUM = {"p_link": 0.25 * math.exp(-20 / 22), "period": 1e-4, "t2": 0.02}


def on_one_core(net: qr.Network, protocol: Any, pairs: int, **options: Any) -> tuple[Any, float]:
    """The result, and the median seconds for a pair."""
    with mock.patch("numba.config.NUMBA_NUM_THREADS", 1):
        net.run(protocol, pairs=100, **options)
        found, seconds = timed(lambda: net.run(protocol, pairs=pairs, **options), repeats=3)
    return found, seconds / pairs


def against_requsim(scale: float = 1) -> Iterator[Row]:
    work = "Network, calcium on 4 × 20 km, one core"
    if not importlib.util.find_spec("requsim"):
        yield Row(work, "1000 times ReQuSim", "not run: install qrepeater[bench]", False)
        return
    import network_peer

    count = int(5000 * scale)
    rows, seconds = timed(lambda: network_peer.pairs(count, segments=4, **CALCIUM), repeats=3)
    noise = qr.dephasing(t2=CALCIUM["t2"])
    net = qr.Network(
        nodes=5, p_link=CALCIUM["p_link"], period=CALCIUM["period"], p_swap=1, noise=noise
    )
    found, ours = on_one_core(net, qr.Protocol(), int(5e6 * scale), restart=True)
    theirs = seconds / count
    measured = (
        f"{theirs / ours:,.0f} times: {ours * 1e6:.2f} µs a pair against {theirs * 1e3:.2f} ms"
    )
    yield Row(work, "1000 times ReQuSim", measured, theirs >= 1000 * ours)
    for name, own, peer in (
        ("time per pair (ms)", found.time_per_pair.scaled(1e3), qr.Estimate.of(1e3 * rows[:, 0])),
        ("fidelity", found.fidelity, qr.Estimate.of(rows[:, 1])),
    ):
        agrees = abs(own.mean - peer.mean) <= 3 * math.hypot(own.stderr, peer.stderr)
        yield Row(f"The same: {name}", "within 3 standard errors", f"{own} against {peer}", agrees)


def rare_links(scale: float = 1) -> Iterator[Row]:
    """Memories and cutoffs last as many mean waits for a link at every p_link."""
    for name in ("swap-asap", "`fixed` with delayed local information"):
        costs = []
        for p_link in (1e-2, 1e-6):
            net = qr.Network(nodes=5, p_link=p_link, p_swap=0.9, noise=qr.dephasing(t2=20 / p_link))
            cutoff = round(5 / p_link)
            strategy: Any = qr.Protocol(cutoffs=cutoff)
            if name != "swap-asap":
                strategy = qr.swap_asap(net.chain(cutoff=cutoff))
            costs.append(on_one_core(net, strategy, int(5e5 * scale))[1])
        measured = f"{costs[0] * 1e6:.2f} µs, then {costs[1] * 1e6:.2f} µs"
        work = f"A pair of {name}, p_link from 0.01 to 1e-6"
        yield Row(work, "does not grow (10% is noise)", measured, costs[1] <= 1.1 * costs[0])


def seconds_per_event(size: int, is_nested: bool, p_link: float, events: int) -> float:
    def halves(segments: int) -> Any:
        return segments if segments <= 2 else [halves(segments // 2), halves((segments + 1) // 2)]

    net = qr.Network(nodes=size, lanes=size, p_link=p_link, p_swap=0.9, noise=qr.dephasing(t2=1000))
    protocol = qr.Protocol(segments=halves(size - 1) if is_nested else None, cutoffs=2 / p_link)
    run, rows = prepared(equipment_of(net), protocol, False).seeded([1]), np.empty((events, 4))
    run.advance(rows, events)
    return timed(lambda: run.advance(rows, events))[1] / events


def large_networks(scale: float = 1) -> Iterator[Row]:
    for name, p_link in (("flat", 0.1), ("nested", 0.1), ("flat", 0.001)):
        runs = [
            [
                seconds_per_event(size, name == "nested", p_link, int(5e6 * scale))
                for size in (10, 100)
            ]
            for _ in range(5)
        ]
        small, large = map(statistics.median, zip(*runs, strict=True))
        measured = f"{large / small:.2f} times: {small * 1e9:.0f} ns, then {large * 1e9:.0f} ns"
        work = f"An event, {name}, p_link {p_link}, from 10 nodes and 10 lanes to 100 of each"
        yield Row(work, "at most doubles", measured, large <= 2 * small)


def memory(scale: float = 1) -> Iterator[Row]:
    net, peaks = qr.Network(nodes=3, p_link=0.1, noise=qr.dephasing(t2=200)), []
    net.run(pairs=100)
    counts = int(1e6 * scale), int(1e8 * scale)
    for pairs in counts:
        tracemalloc.start()
        net.run(pairs=pairs)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    work = f"A network's memory, from {counts[0]:,} pairs to {counts[1]:,}"
    measured = f"{peaks[0]:.1f} MB, then {peaks[1]:.1f} MB"
    yield Row(work, "does not grow", measured, peaks[1] <= 1.1 * peaks[0])
