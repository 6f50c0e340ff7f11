"""The instructions of the user's own code that a call runs, and the line that it has reached."""

import gc
import inspect
import sys
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import PurePath
from types import CodeType, FrameType
from typing import Any

# Their code treats numbers and objects differently, to the same effect.
_LIBRARIES = {"qrepeater", "numpy", "sympy", "mpmath", *sys.stdlib_module_names} - {"__main__"}
_LONGEST_PATH = 10_000_000

Path = list[tuple[CodeType, int]]


def watched(call: Callable[[], Any], path: Path) -> Any:
    """The call's result. Each instruction of the user's code that it runs is added to `path`."""

    def on_event(frame: FrameType, event: str, argument: Any) -> Any:
        if event == "call":
            if collecting or not is_users(frame.f_globals):
                return None
            frame.f_trace = on_event  # Python 3.13 reports instructions only if this comes first
            frame.f_trace_opcodes = True
        elif event == "opcode" and len(path) < _LONGEST_PATH:
            path.append((frame.f_code, frame.f_lasti))
        return on_event

    previous = sys.gettrace()
    if here := inspect.currentframe():
        here.f_trace_opcodes = True  # Python 3.12 reports instructions only after this
    with _garbage_collections() as collecting:
        sys.settrace(on_event)
        try:
            result = call()
            if sys.gettrace() is not on_event or len(path) == _LONGEST_PATH:
                raise RuntimeError("it runs too long to follow, or starts a debugger")
            return result
        finally:
            sys.settrace(previous)


def is_users(namespace: dict[str, Any]) -> bool:
    """Whether these are the globals of the user's own code."""
    module = str(namespace.get("__name__"))
    is_generated = module.startswith("namedtuple_")  # the constructor that namedtuple writes
    return module.partition(".")[0] not in _LIBRARIES and not is_generated


def callers() -> Iterator[tuple[FrameType, int]]:
    """The frames and lines that led to the function which asks, from its own caller outwards."""
    here = inspect.currentframe()
    return traceback.walk_stack(here and here.f_back and here.f_back.f_back)


def place(frames: Iterable[tuple[FrameType, int]] | None = None) -> str:
    """Such as " in line 7 of links.py", for the first frame that is the user's."""
    for frame, line in callers() if frames is None else frames:
        if is_users(frame.f_globals):
            return f" in line {line} of {PurePath(frame.f_code.co_filename).name}"
    return ""


@contextmanager
def _garbage_collections() -> Iterator[set[str]]:
    """A set that is empty unless this thread is collecting garbage.

    A collection starts at any moment, and runs other programs' callbacks and finalizers.
    """
    collecting: set[str] = set()
    thread = threading.get_ident()

    def first(phase: str, _: Any) -> None:
        if threading.get_ident() == thread:
            collecting.add(phase)

    def last(phase: str, _: Any) -> None:
        if phase == "stop":
            collecting.clear()

    gc.callbacks.append(last)
    gc.callbacks.insert(0, first)
    try:
        yield collecting
    finally:
        gc.callbacks.remove(first)
        gc.callbacks.remove(last)
