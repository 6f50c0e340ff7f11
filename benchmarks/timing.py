"""What the benchmarks share: a row of the table, and medians of times."""

import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import qrepeater as qr


class Row(NamedTuple):
    work: str
    goal: str
    measured: str
    is_met: bool


def chain(nodes: int, p_link: Any = 0.5, cutoff: int = 2, p_swap: float = 0.5) -> qr.Chain:
    return qr.Chain(nodes=nodes, p_link=p_link, p_swap=p_swap, cutoff=cutoff)


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[Any, float]:
    """The result, and the median time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, statistics.median(times)


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def apart(
    measure: Callable[..., tuple[float, ...]], *arguments: Any, repeats: int = 3
) -> list[float]:
    """The median of each figure that `measure` returns, over fresh processes."""
    with multiprocessing.get_context("forkserver").Pool(1, maxtasksperchild=1) as pool:
        runs = [pool.apply(measure, arguments) for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*runs, strict=True)]
