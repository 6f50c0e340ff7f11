"""Time limits: work that stops when its own is up, and is kept out of a user's."""

import contextvars
import ctypes
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")
_SECONDS_TO_STOP = 0.5


class Undecided(Exception):
    """Why a claim can be neither proved nor refuted."""


class _Stop(SystemExit):
    """A user's `except Exception` lets this through, and it ends a thread silently."""


@contextmanager
def outside_deadline() -> Iterator[None]:
    """Keep this work from counting against the 200 ms deadline of a user's own `@given` test."""
    # These names are private to Hypothesis. Without them the work counts, as any other does.
    timing: Any = sys.modules.get("hypothesis.internal.conjecture.junkdrawer")
    can_exclude = hasattr(timing, "gc_cumulative_time")
    if not can_exclude or not sys.modules["hypothesis"].currently_in_test_context():
        yield
        return
    start = time.perf_counter() - timing.gc_cumulative_time()
    try:
        yield
    finally:
        seconds = time.perf_counter() - timing.gc_cumulative_time() - start
        if hasattr(timing, "exclude_from_timing"):
            timing.exclude_from_timing(seconds)
        elif hasattr(timing, "_gc_cumulative_time"):
            timing._gc_cumulative_time += seconds  # older versions excuse only garbage collection


def within(seconds: float, work: Callable[[], T]) -> T:
    """What `work` returns or raises, or `Undecided` if it takes longer than `seconds`.

    The work has a thread of its own, which an exception interrupts, so no signal is needed. If it
    is inside compiled code then, such as a sleep, it ends as soon as that call returns.
    """
    outcome: dict[str, Any] = {}
    ended = threading.Event()
    # Held while interrupting, so that the thread cannot end and leave its number to another.
    may_end = threading.Lock()

    def run() -> None:
        try:
            try:
                outcome["result"] = work()
            except _Stop:
                pass
            except BaseException as error:
                outcome["error"] = error
            with may_end:
                ended.set()
        except _Stop:
            ended.set()

    def keep_interrupting() -> None:
        # More than once, because an exception can be swallowed on its way out.
        while thread.is_alive():
            with may_end:
                if not ended.is_set():
                    _interrupt(thread)
            thread.join(0.05)

    context = contextvars.copy_context()
    thread = threading.Thread(target=context.run, args=(run,), name="qrepeater-proof", daemon=True)
    thread.start()
    try:
        is_in_time = ended.wait(min(seconds, threading.TIMEOUT_MAX))
    finally:
        if not ended.is_set():
            threading.Thread(target=keep_interrupting, daemon=True).start()
        thread.join(_SECONDS_TO_STOP)
    if not is_in_time:
        raise Undecided(f"The time budget of {seconds:g} s ran out; time_budget sets it.")
    if "error" in outcome:
        raise outcome["error"]
    return outcome["result"]


def _interrupt(thread: threading.Thread) -> None:
    # Without this private name of Python's, an import is interrupted as any other work is.
    frames: Any = getattr(sys, "_current_frames", dict)()
    frame = frames.get(thread.ident or 0)
    while frame is not None:
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            return  # half an import would break the next proof
        frame = frame.f_back
    _raise_in(thread)
    # Python 3.11 flags a pending exception for all threads, and traced ones spin until it is taken.
    # Taking one here clears that flag, even if the other thread is blocked and takes its own later.
    with suppress(_Stop):
        _raise_in(threading.current_thread())
        time.sleep(0)


def _raise_in(thread: threading.Thread) -> None:
    number = ctypes.c_ulong(thread.ident or 0)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(number, ctypes.py_object(_Stop))
