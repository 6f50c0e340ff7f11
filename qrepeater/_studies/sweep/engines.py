"""Where a sweep's points run. Each engine yields (key, score) as they finish."""

import uuid
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from qrepeater._base import progress
from qrepeater._base.extras import import_extra
from qrepeater._studies.scores import Score

from .points import Point, failure, work_out

Finished = Generator[tuple[str, Score], None, None]

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 120
_IDLE_SECONDS = 5  # after which a worker leaves, as it must if the sweep was killed


def in_processes(points: dict[str, Point], workers: int, threads: int) -> Finished:
    """Each worker has a pool of its own, so that a crash fails only the point that caused it."""
    import loky

    def new_pool() -> Any:
        return loky.ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, env={"NUMBA_NUM_THREADS": str(threads)}, initializer=_deafen
        )

    waiting, running = list(points)[::-1], dict[Future[Score], tuple[str, int]]()
    pools = [new_pool() for _ in range(min(workers, len(points)))]
    idle = list(range(len(pools)))
    try:
        while waiting or running:
            while waiting and idle:
                key, number = waiting.pop(), idle.pop()
                running[pools[number].submit(work_out, points[key])] = key, number
            for future in wait(running, 0.2, FIRST_COMPLETED).done:
                key, number = running.pop(future)
                idle.append(number)
                if error := future.exception():
                    pools[number].shutdown(wait=False, kill_workers=True)
                    pools[number] = new_pool()
                yield key, failure(error) if error else future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _deafen() -> None:
    """Ctrl-C reaches the whole process group, and only the parent should answer."""
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def on_client(points: dict[str, Point], client: Any) -> Finished:
    """The scheduler runs a lost worker's points again elsewhere."""
    distributed, run = _distributed(), uuid.uuid4().hex[:8]
    names = [f"qrepeater-{run}-{key}" for key in points]
    futures = client.map(work_out, list(points.values()), key=names, batch_size=1000)
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            if future.cancelled():
                raise ConnectionError("the cluster was lost; run the sweep again to resume it")
            error = future.exception()
            yield future.key.rpartition("-")[2], failure(error) if error else future.result()
    finally:
        if client.status == "running":
            client.cancel(futures)


def on_scheduler(points: dict[str, Point], address: str) -> Finished:
    try:
        client = _distributed().Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"scheduler must be the address of a running `dask scheduler`, "
            f"got {address!r} ({error})"
        ) from None
    with client:
        progress.report("Waiting for a worker")
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise ValueError(
                f"the scheduler has no worker after {_WORKER_SECONDS} s; "
                f"start one with `dask worker {address}`"
            ) from None
        yield from on_client(points, client)


def _distributed() -> Any:
    return import_extra("distributed", extra="cluster", purpose="A sweep on a cluster")
