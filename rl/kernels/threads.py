"""Running compiled code on all cores while the main thread stays free to hear Ctrl-C."""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from qrepeater._base import progress

T = TypeVar("T")

POLL_SECONDS = 0.05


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
        wait([result], POLL_SECONDS)
    return result.result()
