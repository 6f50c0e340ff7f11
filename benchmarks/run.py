"""Measure every speed goal, with its peer in the same run. Prints docs/benchmarks.md's table.

Give names, such as `storm loops`, to run only those parts.
"""

import json
import math
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import plain_loops

import qrepeater as qr

Row = tuple[str, str, str, bool]
"""The work, its goal, what was measured, and whether that meets the goal."""

REFERENCE = Path(__file__).parent.parent / "tests" / "data" / "reference.json"


def chain(nodes: int, p_link: Any = 0.5, cutoff: int = 2, p_swap: float = 0.5) -> qr.Chain:
    return qr.Chain(nodes=nodes, p_link=p_link, p_swap=p_swap, cutoff=cutoff)


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the best time."""
    best = math.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return result, best


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 976.6
    )


def solve_here(line: qr.Chain) -> tuple[float, float, float]:
    qr.solve(chain(3))
    before = peak_megabytes()
    return timed(lambda: qr.solve(line))[1], peak_megabytes(), peak_megabytes() - before


def solve_apart(line: qr.Chain) -> tuple[float, float, float]:
    """The best of three fresh processes: seconds, peak megabytes, and those the solve added."""
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        return min(pool.apply(solve_here, (line,)) for _ in range(3))


def against_storm() -> Iterator[Row]:
    import storm

    qr.solve(chain(3))
    policy, ours = timed(lambda: qr.solve(chain(8)))
    value, theirs = storm.solve(chain(8))
    error = abs(value / policy.upper_bound - 1)
    assert error < 1e-3, "Storm solved another problem"
    found = (
        f"{theirs / ours:.0f}× ({ours:.2f} s against {theirs:.0f} s; values differ by {error:.0e})"
    )
    yield "Optimum, 8 nodes", "200× Storm", found, theirs >= 200 * ours


def sizes() -> Iterator[Row]:
    found = {nodes: solve_apart(chain(nodes)) for nodes in (8, 9, 10, 11)}
    seconds, peak, _ = found[10]
    yield (
        "Optimum, 10 nodes",
        "5 s, 500 MB",
        f"{seconds:.1f} s, {peak:.0f} MB",
        seconds <= 5 and peak <= 500,
    )
    seconds, peak, _ = found[11]
    yield "Optimum, 11 nodes", "3 GB", f"{seconds:.0f} s, {peak / 1000:.2f} GB", peak <= 3000
    counts = [chain(nodes).state_count for nodes in found]
    span = f"{counts[0]:.1e} to {counts[-1]:.1e} states"
    for what, column, unit in (("Time", 0, "µs"), ("Memory", 2, "bytes")):
        each = [
            1e6 * row[column] / count for row, count in zip(found.values(), counts, strict=True)
        ]
        shown = ", ".join(f"{value:.2f}" if value < 10 else f"{value:.0f}" for value in each)
        yield (
            f"{what} per state, {span}",
            "flat (within 2×)",
            f"{shown} {unit}",
            max(each) <= 2 * each[0],
        )


def hard_chains() -> Iterator[Row]:
    for line in (chain(4, 0.01, 100), chain(5, 0.1, 30)):
        seconds = solve_apart(line)[0]
        work = f"Optimum, {line.nodes} nodes, p_link {line.p_link[0]}, cutoff {line.cutoff}"
        yield work, "5 s", f"{seconds:.1f} s", seconds <= 5
    usual, low, certain = (solve_apart(chain(9, p))[0] for p in (0.5, 1e-5, 1))
    found = f"{low / usual:.1f}× and {certain / usual:.1f}× the time"
    yield (
        "Optimum, 9 nodes, p_link 1e-5 and 1",
        "no slower than at 0.5",
        found,
        max(low, certain) <= 1.1 * usual,
    )


def loops() -> Iterator[Row]:
    line = chain(5)
    policy, exact = qr.swap_asap(line), qr.evaluate(line, qr.swap_asap(line)).waiting_time
    sampled, seconds = timed(lambda: qr.simulate(line, policy, episodes=300_000), 5)
    ours = {"Simulated steps": sampled.waiting_times.sum() / seconds}
    ours["Q-learning updates"] = 1e7 / timed(lambda: qr.train(line, updates=10**7), 5)[1]
    for on_lists, simulate in enumerate(
        [plain_loops.simulate_on_rules, plain_loops.simulate_on_lists]
    ):
        steps, seconds = timed(lambda run=simulate: run(line, 2000), 3)
        learn = plain_loops.learner(line, on_lists=bool(on_lists))
        gain, learning = timed(lambda run=learn: run(200_000), 3)
        assert abs(steps / 2000 / exact - 1) < 0.1, "the plain simulator has other rules"
        assert abs(gain * qr.solve(line).upper_bound - 1) < 0.3, "the plain learner does not learn"
        peer = "Python on bare lists" if on_lists else "the plain Python rules"
        for (work, rate), theirs in zip(
            ours.items(), (steps / seconds, 200_000 / learning), strict=True
        ):
            rates = f"{rate / 1e6:.1f} against {theirs / 1e6:.3f} million a second"
            found = f"{rate / theirs:.0f}× ({rates})"
            yield work, f"100× {peer}", found, rate >= 100 * theirs


def learning() -> Iterator[Row]:
    reference, gaps, times = json.loads(REFERENCE.read_text()), [], []
    qr.train(chain(3), updates=1)
    for row in reference["chains"] + reference["weighted"]:
        least = row.get("optimal_waiting_time", row.get("least_cost"))
        if least is None or len(row["p_link"]) > 4:
            continue
        line = chain(len(row["p_link"]) + 1, row["p_link"], row["cutoff"], row["p_swap"])
        noise, weight = qr.dephasing(t2=row.get("dephasing_t2", 10)), row.get("fidelity_weight", 0)
        for seed in range(1, 6):
            start = time.perf_counter()
            policy = qr.train(line, noise=noise, fidelity_weight=weight, seed=seed)
            times.append(time.perf_counter() - start)
            result = qr.evaluate(line, policy, noise=noise)
            gaps.append((result.waiting_time + weight * (1 - (result.fidelity or 0))) / least - 1)
    work = f"Default Q-learning, {len(gaps) // 5} reference chains × 5 seeds"
    found = f"at worst {max(gaps):.2%} above, and {max(times):.1f} s"
    yield work, "within 1% of the optimum, in 10 s", found, max(gaps) <= 0.01 and max(times) <= 10


def physics() -> Iterator[Row]:
    import swap_checks

    found = swap_checks.measure()
    rates = (
        f"{found['batched_swaps_per_second']:,.0f} against {found['qutip_swaps_per_second']:,.0f}"
    )
    yield (
        "Batched swaps",
        "1000× a QuTiP loop",
        f"{found['ratio']:.0f}× ({rates} a second)",
        found["ratio"] >= 1000,
    )
    yield (
        "`verify`, one channel",
        "1 s",
        f"{found['verify_seconds']:.2f} s",
        found["verify_seconds"] <= 1,
    )


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for work, line, goal, repeats in [
            ("`qrepeater run`, compiling", "run", 30, 1),
            ("`qrepeater run`", "run", 5, 3),
            ("`qrepeater --help`", "--help", 0.5, 3),
            ("Refusing `solve --nodes 14`", "solve --nodes 14", 1, 3),
        ]:
            command = [sys.executable, "-m", "qrepeater", *line.split()]
            done, seconds = timed(
                lambda c=command: subprocess.run(c, env=environment, capture_output=True), repeats
            )
            assert done.returncode == 2 * work.startswith("Refusing"), done.stderr
            yield work, f"{goal} s", f"{seconds:.2g} s", seconds <= goal


PARTS = {
    "storm": against_storm,
    "sizes": sizes,
    "hard": hard_chains,
    "loops": loops,
    "learning": learning,
    "physics": physics,
    "commands": commands,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"the parts are {', '.join(PARTS)}; got {', '.join(unknown)}")
    print("| Work | Goal | Measured | Met |\n| --- | --- | --- | --- |")
    for part in sys.argv[1:] or PARTS:
        for *cells, is_met in PARTS[part]():
            print(f"| {' | '.join(cells)} | {'yes' if is_met else '**no**'} |", flush=True)
