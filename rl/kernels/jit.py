"""How kernels are compiled, cached and run."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from qrepeater._base import progress

from .cache import SourceKeyedCache, remember_source

Kernel = Callable[..., Any]


def kernel(function: Kernel) -> Kernel:
    """Compile without reference counts, which cost more than a chain's step. So no allocation."""
    compiled = numba.njit(nogil=True, error_model="numpy", _nrt=False)(function)
    with contextlib.suppress(OSError, RuntimeError):  # with nowhere to cache, compile in each run
        remember_source(function.__module__)
        compiled._cache = SourceKeyedCache(function)
    return compiled


def helper(function: Kernel) -> Kernel:
    """Like `kernel`, for code that only kernels call. With no Python entry it compiles faster."""
    with contextlib.suppress(OSError):
        remember_source(function.__module__)
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(error_model="numpy", _nrt=False, **options)(function)


def cores() -> int:
    """How many threads to run: the cores that this process may use, or NUMBA_NUM_THREADS."""
    return int(numba.config.NUMBA_NUM_THREADS)


class _CompileNotice(event.Listener):
    def on_start(self, started: Any) -> None:
        progress.report(progress.COMPILING)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
