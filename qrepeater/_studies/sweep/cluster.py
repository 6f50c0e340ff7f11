"""Running a sweep's points on a Dask cluster, whose workers may differ, come late or die."""

import math
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from functools import partial
from typing import Any

from qrepeater._base import progress
from qrepeater._base.extras import import_extra
from qrepeater._studies.rows import Record

from .engines import Finished
from .points import Point, failure
from .remote import Packed, accepted, guarded_task, pack

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 120
_NEXT_WORKER_SECONDS = 30  # Dask's nanny restarts a worker within a few.
_FETCH_SECONDS = 10
_POLL_SECONDS = 0.05
_COUNT_SECONDS = 1.0
_LOST = {"error": "the point's worker died twice, as it does when a point needs too much memory"}
_RESUME = "run the sweep again, which resumes if it has an output folder"


def on_scheduler(points: dict[str, Point], address: str) -> Finished:
    try:
        client = _distributed().Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"scheduler must be the address of a running `dask scheduler`, "
            f"got {address!r} ({error})"
        ) from None
    with client:
        yield from on_client(points, client)


def on_client(points: dict[str, Point], client: Any) -> Finished:
    """A point that was lost with its worker gets a second try, alone on a worker.

    So one that kills its worker costs two workers, and its neighbours are not blamed.
    """
    cluster, lost = _Cluster(client), []
    packed = dict(zip(points, pack(points.values()), strict=True))
    for address, answer in client.run(guarded_task(), None, on_error="ignore").items():
        accepted(answer, f"the worker {address}")
    with closing(cluster.run(packed)) as results:
        for key, record in results:
            if record == _LOST:
                lost.append(key)
            else:
                yield key, record
    while lost:
        places = {lost.pop(): address for address in cluster.wait_for_workers()[: len(lost)]}
        unanswered = {key: packed[key] for key in places}
        with suppress(_NoWorkerLeft), closing(cluster.run(unanswered, places)) as results:
            for key, record in results:
                del unanswered[key]
                yield key, record
        yield from ((key, _LOST) for key in unanswered)


class _NoWorkerLeft(ConnectionError):
    pass


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._task = client, _task_that_starts_once()
        self._counted_at, self._had_workers = -math.inf, False
        self._empty_since: float | None = None

    def run(self, packed: dict[str, Packed], places: dict[str, str] | None = None) -> Finished:
        """All together, or each at its worker's address, under names that no try has used."""
        attempt, client = uuid.uuid4().hex[:8], self._client
        keys = {f"qrepeater-{attempt}-{key}": key for key in packed}
        if places is None:
            futures = client.map(self._task, list(packed.values()), key=list(keys), batch_size=1000)
        else:
            submit = partial(client.submit, self._task, allow_other_workers=True)
            futures = [submit(packed[k], key=name, workers=[places[k]]) for name, k in keys.items()]
        return self._results(futures, keys)

    def wait_for_workers(self) -> list[str]:
        while not (addresses := self._workers()):
            time.sleep(_POLL_SECONDS)
        return addresses

    def _results(self, futures: list[Any], keys: dict[str, str]) -> Finished:
        finishing = _distributed().as_completed(futures, loop=self._client.loop)
        try:
            while not finishing.is_empty():
                if time.monotonic() - self._counted_at > _COUNT_SECONDS:
                    self._workers()
                if not finishing.has_ready():
                    time.sleep(_POLL_SECONDS)
                    continue
                future = next(finishing)
                if (record := self._record(future)) is None:
                    finishing.add(future)
                else:
                    yield keys[future.key], record
        finally:
            if self._client.status == "running":
                self._client.cancel(futures)

    def _record(self, future: Any) -> Record | None:
        """None if the result went down with its worker, so that Dask works it out again."""
        try:
            if error := future.exception(timeout=_FETCH_SECONDS):
                return _LOST if isinstance(error, _distributed().KilledWorker) else failure(error)
            record = future.result(timeout=_FETCH_SECONDS)
        except (TimeoutError, _distributed().KilledWorker):
            return None
        except CancelledError:
            raise ConnectionError(f"the cluster was lost; {_RESUME}") from None
        return accepted(record, f"the worker {record.pop('worker', '')}")

    def _workers(self) -> list[str]:
        """Their addresses. Dask itself would wait for a worker for ever."""
        try:
            addresses = list(self._client.nthreads())
        except Exception as error:
            raise ConnectionError(f"the cluster was lost ({error}); {_RESUME}") from None
        self._counted_at = now = time.monotonic()
        if addresses:
            self._had_workers, self._empty_since = True, None
            return addresses
        progress.report("Waiting for a worker")
        self._empty_since = self._empty_since or now
        start_one = f"start one with `dask worker {self._client.scheduler.address}`"
        if self._had_workers and now - self._empty_since > _NEXT_WORKER_SECONDS:
            raise _NoWorkerLeft(
                f"the cluster's last worker is gone, and none came in {_NEXT_WORKER_SECONDS} s; "
                f"{start_one} and {_RESUME}"
            )
        if now - self._empty_since > _FIRST_WORKER_SECONDS:
            raise ValueError(
                f"the scheduler has no worker after {_FIRST_WORKER_SECONDS} s; {start_one}"
            )
        return []


def _task_that_starts_once() -> Callable[[Packed], Record]:
    """Dask hands a dead worker's task to one worker after another, and it might kill them all."""
    task, lost = guarded_task(), _LOST

    def start_once(packed: Packed) -> Record:
        import distributed

        worker = distributed.get_worker()
        started = distributed.Event(worker.get_current_task())
        try:
            if started.is_set():
                return dict(lost)
            started.set()
            return task(packed) | {"worker": worker.address}
        finally:
            started.clear()

    return start_once


def _distributed() -> Any:
    return import_extra("distributed", extra="cluster", purpose="A sweep on a cluster")
