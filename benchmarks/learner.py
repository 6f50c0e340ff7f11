"""How near Q-learning comes to the optimum."""

import json
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from timing import Row, chain, timed

import qrepeater as qr

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "data" / "reference.json"
SEEDS = range(1, 6)
SIMULATED_ERROR = 0.003


def reference_chains() -> Iterator[Row]:
    reference, gaps, times = json.loads(REFERENCE.read_text()), [], []
    qr.train(chain(3))
    for row in reference["chains"] + reference["weighted"]:
        least = row.get("optimal_waiting_time", row.get("least_cost"))
        if least is None or len(row["p_link"]) > 4:
            continue
        line = chain(len(row["p_link"]) + 1, row["p_link"], row["cutoff"], row["p_swap"])
        noise, weight = qr.dephasing(t2=row.get("dephasing_t2", 10)), row.get("fidelity_weight", 0)
        for seed in SEEDS:
            start = time.perf_counter()
            policy = qr.train(line, noise=noise, fidelity_weight=weight, seed=seed)
            times.append(time.perf_counter() - start)
            result = qr.evaluate(line, policy, noise=noise)
            gaps.append((result.waiting_time + weight * (1 - (result.fidelity or 0))) / least - 1)
    work = f"Default Q-learning, {len(gaps) // len(SEEDS)} reference chains × {len(SEEDS)} seeds"
    found = f"at worst {max(gaps):.2%} above, and {max(times):.1f} s"
    yield Row(
        work, "within 1% of the optimum, in 10 s", found, max(gaps) <= 0.01 and max(times) <= 10
    )
    _, seconds = timed(lambda: qr.train(chain(4, 0.6)), repeats=5)
    yield Row("Default Q-learning, the paper's example", "1 s", f"{seconds:.2f} s", seconds <= 1)


def rare_links() -> Iterator[Row]:
    """Against the exact optimum, with every policy evaluated exactly."""
    cases = {
        "calcium.toml": [_example("calcium")],
        "4 nodes, p_link 0.02, cutoff 30": [chain(4, 0.02, 30)],
        "4 nodes, p_link 0.001, cutoff 2": [chain(4, 0.001, 2)],
        "3 nodes, p_link 0.01 and 1e-4, cutoffs 2 and 300": _rare(3, 2, 300),
        "4 nodes, p_link 0.01 and 1e-4, cutoffs 2 and 100": _rare(4, 2, 100),
        "5 nodes, p_link 0.01 and 1e-4, cutoffs 2 and 8": _rare(5, 2, 8),
    }
    qr.train(chain(3))
    for name, lines in cases.items():
        yield _row(name, lines, _exact_gap, 0.01, "the optimum")


def long_memories() -> Iterator[Row]:
    """Against the binned solver, with both policies simulated on the true chain."""
    cases = {
        "3 nodes, p_link 1e-4, cutoff 5,000": chain(3, 1e-4, 5000),
        "4 nodes, p_link 0.001, cutoff 2,000": chain(4, 0.001, 2000),
        "5 nodes, p_link 0.002, cutoff 2,000": chain(5, 0.002, 2000),
        "rubidium_long_memory.toml": _example("rubidium_long_memory"),
    }
    qr.train(chain(3, cutoff=1000))
    for name, line in cases.items():
        row = _row(name, [line], _simulated_gap, 0.02, "the binned solver")
        yield row._replace(measured=f"{row.measured} (each policy ± {SIMULATED_ERROR:.1%})")


Gap = Callable[[qr.Policy], float]


def _row(
    name: str, lines: list[qr.Chain], gap_on: Callable[[qr.Chain], Gap], most: float, best: str
) -> Row:
    gaps, times = [], []
    for line in lines:
        gap = gap_on(line)
        for seed in SEEDS:
            policy, seconds = timed(partial(qr.train, line, seed=seed))
            gaps.append(gap(policy))
            times.append(seconds)
    return Row(
        f"Default Q-learning, {name}, {len(SEEDS)} seeds",
        f"within {most:.0%} of {best}, in 30 s",
        f"at worst {max(gaps):+.2%}, and {max(times):.1f} s",
        max(gaps) <= most and max(times) <= 30,
    )


def _exact_gap(line: qr.Chain) -> Gap:
    least = qr.solve(line, tolerance=1e-5).lower_bound
    return lambda policy: qr.evaluate(line, policy).waiting_time / least - 1


def _simulated_gap(line: qr.Chain) -> Gap:
    def wait(policy: qr.Policy) -> float:
        return qr.simulate(line, policy, relative_error=SIMULATED_ERROR).waiting_time.mean

    solved = wait(qr.solve(line, age_bins="auto"))
    return lambda policy: wait(policy) / solved - 1


def _rare(nodes: int, *cutoffs: int) -> list[qr.Chain]:
    return [chain(nodes, p_link, cutoff) for p_link in (0.01, 1e-4) for cutoff in cutoffs]


def _example(name: str) -> qr.Chain:
    return qr.load_scenario(ROOT / "examples" / f"{name}.toml").chain
