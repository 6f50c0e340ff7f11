"""Running compiled code on all cores while the main thread stays free to hear Ctrl-C."""

import contextvars
import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from qrepeater._base import progress

from .jit import cores

T = TypeVar("T")
Item = TypeVar("Item")

POLL_SECONDS = 0.05


class Halt(threading.Event):
    """Tells running work that it is no longer wanted. A kernel watches `flag`."""

    def __init__(self) -> None:
        super().__init__()
        self.flag = np.zeros(1, np.uint8)

    def set(self) -> None:
        self.flag[0] = 1
        super().set()


_halt: contextvars.ContextVar[Halt | None] = contextvars.ContextVar("halt", default=None)


def _end_if_halted() -> None:
    if (halt := _halt.get()) and halt.is_set():
        raise CancelledError


def in_background(work: Callable[[], T]) -> T:
    """Run a call that cannot be interrupted in a thread that the program need not wait for.

    A kernel that takes a random generator must not be called on the main thread either: Numba
    crashes if Ctrl-C arrives while it unpacks the generator.
    """
    result: Future[T] = Future()
    context = contextvars.copy_context()  # so that the call can report progress

    def run() -> None:
        try:
            result.set_result(context.run(work))
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, name=progress.UNSTOPPABLE, daemon=True).start()
    while not result.done():
        _end_if_halted()
        wait([result], POLL_SECONDS)
    return result.result()


def on_all_cores(
    work: Callable[[Item, Halt], T],
    items: Iterable[Item],
    watch: Callable[[int], None] | None = None,
    *,
    lazily: bool = False,
) -> Generator[T, None, None]:
    """Yield work(item, halt) for each item, in order, so that the cores change no result.

    An exception, Ctrl-C or closing the generator sets `halt`. The work must then end soon: it
    either looks at `halt`, or is cancelled when it next reports progress.

    Args:
        watch: Called often while waiting, with the number of results so far. It reports progress,
            and may raise to end the work. Without it, the work's own reports are passed on.
        lazily: Start only a few items ahead, for a caller that may not want them all.
    """
    halt, caller = Halt(), contextvars.copy_context()

    def listen(task: str, fraction: float | None) -> None:
        _end_if_halted()
        if watch is None:
            caller.copy().run(progress.report, task, fraction)

    def run(item: Item) -> T:
        _halt.set(halt)
        with progress.listening(listen):
            return work(item, halt)

    pool = ThreadPoolExecutor(cores())
    jobs = (pool.submit(caller.copy().run, run, item) for item in items)
    try:
        running, done = deque(itertools.islice(jobs, 3 * cores() if lazily else None)), 0
        while running:
            if watch:
                watch(done)
            if running[0].done() or wait([running[0]], POLL_SECONDS).done:
                running.extend(itertools.islice(jobs, 1))
                done += 1
                yield running.popleft().result()
    finally:
        halt.set()
        pool.shutdown(cancel_futures=True)
