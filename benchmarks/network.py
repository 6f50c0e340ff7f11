"""The network's speed: against ReQuSim, as links get rare, as it grows, and with each setting."""

import importlib.util
import inspect
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from timing import Row, timed

import qrepeater as qr
from qrepeater._api.network.network import equipment_of
from qrepeater.rl.network.runs import prepared

# Calcium ions on 4 × 20 km, in seconds.
CALCIUM = {"p_link": 0.25 * math.exp(-20 / 22), "period": 1e-4, "t2": 0.02}

# The arguments of a network and of its protocol.
EVENT_CASES = {
    "5 nodes": ({"nodes": 5, "p_link": 0.1}, {"cutoffs": 30}),
    "9 nodes that distil": (
        {"nodes": 9, "p_link": 0.3, "lanes": 4, "fresh": 0.95},
        {"segments": [4, 4], "cutoffs": 30, "distill": 1},
    ),
}
RELEASE = "705f25e"  # the last without gates' durations and age cutoffs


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
    for name in (
        "swap-asap",
        "swap-asap with an age cutoff",
        "`fixed` with delayed local information",
    ):
        costs = []
        for p_link in (1e-2, 1e-6):
            net = qr.Network(nodes=5, p_link=p_link, p_swap=0.9, noise=qr.dephasing(t2=20 / p_link))
            cutoff = round(5 / p_link)
            strategy: Any = qr.Protocol(cutoffs=cutoff)
            if "age cutoff" in name:
                strategy = qr.Protocol(age_cutoffs=cutoff)
            elif name != "swap-asap":
                strategy = qr.swap_asap(net.chain(cutoff=cutoff))
            costs.append(on_one_core(net, strategy, int(5e5 * scale))[1])
        measured = f"{costs[0] * 1e6:.2f} µs, then {costs[1] * 1e6:.2f} µs"
        work = f"A pair of {name}, p_link from 0.01 to 1e-6"
        yield Row(work, "does not grow (10% is noise)", measured, costs[1] <= 1.1 * costs[0])


def seconds_per_event(
    size: int, is_nested: bool, p_link: float, events: int, **rules: Any
) -> float:
    def halves(segments: int) -> Any:
        return segments if segments <= 2 else [halves(segments // 2), halves((segments + 1) // 2)]

    net = qr.Network(nodes=size, lanes=size, p_link=p_link, p_swap=0.9, noise=qr.dephasing(t2=1000))
    protocol = qr.Protocol(
        segments=halves(size - 1) if is_nested else None, cutoffs=2 / p_link, **rules
    )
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


def cpu_per_event(network: dict, protocol: dict, pairs: int) -> float:
    """The best of several runs. It uses only public names, so that the release can run it too."""
    net, costs = qr.Network(p_swap=0.9, noise=qr.dephasing(t2=300), **network), []
    for _ in range(9):
        start = time.process_time()
        events = net.run(qr.Protocol(**protocol), pairs=pairs).events
        costs.append((time.process_time() - start) / events)
    return min(costs)


def cpu_per_event_in(checkout: Path, *arguments: Any) -> float:
    code = f"import time, qrepeater as qr\n{inspect.getsource(cpu_per_event)}"
    command = [sys.executable, "-c", f"{code}\nprint(cpu_per_event(*{arguments!r}))"]
    settings = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_NUM_THREADS": "1"}
    return float(subprocess.check_output(command, cwd=checkout, env=settings))


def gates_and_ages(scale: float = 1) -> Iterator[Row]:
    """What these settings cost a network that has them, and one that has not."""
    here, pairs = Path(__file__).parents[1], int(1e5 * scale)
    gates = {"swap_time": 2, "distill_time": 3, "gate_error": 0.01, "readout_error": 0.01}
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "archive", RELEASE], cwd=here)
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
        for name, (network, protocol) in EVENT_CASES.items():
            before = cpu_per_event_in(Path(folder), network, protocol, pairs)
            for settings, most, arguments in (
                ("the defaults", 1.1, (network, protocol)),
                ("imperfect, slow gates", 2, (network | gates, protocol)),
                ("an age cutoff", 2, (network, protocol | {"age_cutoffs": 15})),
            ):
                now = cpu_per_event_in(here, *arguments, pairs)
                yield Row(
                    f"An event on {name}, with {settings}",
                    f"at most {most} times commit {RELEASE}",
                    f"{now / before:.2f} times: {now * 1e9:.0f} ns against {before * 1e9:.0f} ns",
                    now <= most * before,
                )
    without, aged = (
        min(seconds_per_event(50, False, 0.1, 20 * pairs, age_cutoffs=age) for _ in range(3))
        for age in (None, 15)
    )
    measured = f"{aged / without:.2f} times: {aged * 1e9:.0f} ns against {without * 1e9:.0f} ns"
    work = "An event on 50 nodes with 50 lanes, with an age cutoff"
    yield Row(work, "at most twice one without", measured, aged <= 2 * without)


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
