"""Around every command: progress on stderr, and errors as a message and an exit status."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

from qrepeater._base import progress

FAILED_VERIFICATION, BAD_INPUT, INTERRUPTED = 1, 2, 130
_EXPECTED = (ValueError, TypeError, OSError, ImportError, MemoryError, RuntimeError, OverflowError)
_FLAG_OF_CALL = {"twirled()": "--twirl", "replay": "evaluate --replay"}
_QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_LINES = 3.0


class ProgressDisplay:
    """A bar on a terminal, and now and then a line elsewhere. Quick commands show neither."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty()
        self._next_time = time.monotonic() + _QUIET_SECONDS
        self._bar: Any = None
        self._has_compiled = False

    def __call__(self, task: str, fraction: float | None) -> None:
        if task == progress.COMPILING:
            if self._has_compiled and not self._is_terminal:
                return
            self._has_compiled = True
        elif time.monotonic() < self._next_time:
            return
        if self._is_terminal:
            self._draw(task, fraction)
        else:
            print(task + ("" if fraction is None else f": {fraction:.0%}"), file=sys.stderr)
            self._next_time = time.monotonic() + _SECONDS_BETWEEN_LINES

    def _draw(self, task: str, fraction: float | None) -> None:
        from rich import progress as bars
        from rich.console import Console

        if self._bar is None:
            self._bar = bars.Progress(
                bars.SpinnerColumn(finished_text=" "),
                bars.TextColumn("{task.description}", markup=False),
                bars.BarColumn(),
                console=Console(stderr=True),
                transient=True,
            )
            self._bar.add_task(task, total=1)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=task, completed=fraction or 0)
        pause = 0.0 if task == progress.COMPILING else 0.05
        self._next_time = time.monotonic() + pause

    def clear(self) -> None:
        """Make way for results."""
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


@contextmanager
def session() -> Iterator[ProgressDisplay]:
    display = ProgressDisplay()
    try:
        with progress.listening(display):
            try:
                yield display
            finally:
                display.clear()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr, flush=True)
        if any(thread.name == progress.UNSTOPPABLE for thread in threading.enumerate()):
            os._exit(INTERRUPTED)  # Python cannot shut down cleanly around such a thread.
        raise typer.Exit(INTERRUPTED) from None
    except (typer.Exit, BrokenPipeError):
        raise
    except _EXPECTED as error:
        from qrepeater.physics.noise.counterexample import AgeRuleError

        is_refuted = isinstance(error, AgeRuleError)
        flags = [flag for call, flag in _FLAG_OF_CALL.items() if call in str(error)]
        hint = f" (here: {', and '.join(flags)})" if "--twirl" in flags else ""
        print(f"Error: {str(error) or type(error).__name__}{hint}", file=sys.stderr)
        raise typer.Exit(FAILED_VERIFICATION if is_refuted else BAD_INPUT) from None
