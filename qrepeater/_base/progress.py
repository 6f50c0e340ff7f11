"""How long work reports its progress. Silent unless someone listens, as the command line does."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

COMPILING = "Compiling, on the first run only"
UNSTOPPABLE = "qrepeater-unstoppable"  # the name of a thread that Ctrl-C leaves running

Listener = Callable[[str, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(task: str, fraction: float | None = None) -> None:
    """Say what is running and, if known, which fraction of it is done."""
    if listener := _listener.get():
        listener(task, fraction)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send reports made inside the block to `listener`; None silences them."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
