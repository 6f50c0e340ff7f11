"""Exact nested plans: how fast they are, and how sharp the proof about their cutoffs is."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from timing import Row, chain, timed

import qrepeater as qr
from qrepeater.rl.exact.nested.cutoff_bound import require_harmless_cutoffs
from qrepeater.rl.exact.nested.evaluation import graph_performance
from qrepeater.rl.exact.nested.series import Series
from qrepeater.rl.exact.nested.states import plan_graph
from qrepeater.rl.exact.nested.tree import tree_of

LONG = 10_000_000
NOISE = qr.depolarizing(p_error=0.75 * (1 - math.exp(-1 / 800))).with_hardware(fresh=0.985)


def halving(line: qr.Chain) -> qr.Plan:
    def halves(links: int) -> Any:
        return links if links <= 2 else [halves(links // 2), halves(links - links // 2)]

    return qr.nest(line, segments=halves(line.segments), lower="fixed")


def _timed_evaluation(line: qr.Chain, repeats: int) -> tuple[qr.Result, float]:
    """All of `evaluate`, which keeps nothing between calls. The first one loads the code."""
    work = partial(qr.evaluate, line, halving(line), noise=NOISE)
    work()
    return timed(work, repeats)


def exact_plans() -> Iterator[Row]:
    result, seconds = _timed_evaluation(chain(9, 0.1, LONG, 0.5), 101)
    # From the program of Li, Coopmans and Elkouss.
    error = max(abs(result.waiting_time / 242.3483724 - 1), abs(result.fidelity - 0.6846084731))
    yield Row(
        "Exact plan with noise: halving, 9 nodes, p_link 0.1, p_swap 0.5",
        "4 ms, to 1e-9",
        f"{1000 * seconds:.1f} ms, off by {error:.0e}",
        seconds <= 0.004 and error <= 1e-9,
    )
    for p_link in (0.1, 0.01):
        _, seconds = _timed_evaluation(chain(1025, p_link, LONG, 0.9), 5)
        work = f"Exact plan with noise: halving, 1,025 nodes, p_link {p_link}, p_swap 0.9"
        yield Row(work, "1 s", f"{seconds:.3f} s", seconds <= 1)


def _first_cutoff(holds: Callable[[int], bool], longest: int) -> int:
    low, high = 0, longest
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _is_proven(line: qr.Chain, cutoff: int) -> bool:
    plan = halving(line.replace(cutoff=cutoff))
    try:
        require_harmless_cutoffs(Series(tree_of(plan), line.p_swap, 10**8))
    except qr.TooLargeError:
        return False
    return True


def _is_harmless(line: qr.Chain, cutoff: int) -> bool:
    plan = halving(line.replace(cutoff=cutoff))
    true = graph_performance(plan_graph(plan.chain, tree_of(plan), 10**9))
    free = qr.evaluate(line, halving(line))
    ratios = (true.waiting_time / free.waiting_time, true.mean_age / free.mean_age)
    return max(abs(ratio - 1) for ratio in ratios) <= 1e-9


def proven_cutoffs() -> Iterator[Row]:
    """The cutoffs of docs/theory/plans.md. Only small plans can be solved with their cutoffs."""
    for nodes, p_link, p_swap in [(5, 0.5, 0.5), (9, 0.1, 0.5), (1025, 0.1, 0.9)]:
        line = chain(nodes, p_link, LONG, p_swap)
        proven = _first_cutoff(partial(_is_proven, line), 2**16)
        found = f"proven from {proven:,}"
        if nodes == 5:
            found += f", true from {_first_cutoff(partial(_is_harmless, line), proven):,}"
        work = f"Harmless cutoffs: halving, {nodes:,} nodes, p_link {p_link}, p_swap {p_swap}"
        yield Row(work, "a proof", found, proven < 2**16)
