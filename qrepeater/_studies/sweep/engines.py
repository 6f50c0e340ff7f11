"""Running a sweep's points on this machine. Each engine yields (key, record) as they finish."""

from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from qrepeater._studies.rows import Record

from .points import Point, failure, work_out
from .remote import accepted, guarded_task, pack

Finished = Generator[tuple[str, Record], None, None]

_IDLE_SECONDS = 5  # after which a worker leaves, as it must if the sweep was killed


def in_this_process(points: dict[str, Point]) -> Finished:
    for key, point in points.items():
        yield key, work_out(point)


def in_processes(points: dict[str, Point], workers: int, threads: int) -> Finished:
    """Each worker has a pool of its own, so that a crash fails only the point that caused it."""
    import loky

    def new_pool() -> Any:
        return loky.ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, env={"NUMBA_NUM_THREADS": str(threads)}, initializer=_deafen
        )

    task = guarded_task()
    waiting, running = list(points)[::-1], dict[Future[Record], tuple[str, int]]()
    pools = [new_pool() for _ in range(min(workers, len(points)))]
    idle = list(range(len(pools)))
    try:
        while waiting or running:
            while waiting and idle:
                key, number = waiting.pop(), idle.pop()
                running[pools[number].submit(task, *pack([points[key]]))] = key, number
            for future in wait(running, 0.2, FIRST_COMPLETED).done:
                key, number = running.pop(future)
                idle.append(number)
                if error := future.exception():
                    pools[number].shutdown(wait=False, kill_workers=True)
                    pools[number] = new_pool()
                yield key, failure(error) if error else accepted(future.result(), "a worker")
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _deafen() -> None:
    """Ctrl-C reaches the whole process group, and only the parent should answer."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)
