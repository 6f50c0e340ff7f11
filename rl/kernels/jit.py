"""How kernels are compiled, cached and run."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from qrepeater._base import progress

Kernel = Callable[..., Any]


def kernel(function: Kernel) -> Kernel:
    """Compile without reference counts, which cost more than a chain's step. So no allocation."""
    return numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function)


def helper(function: Kernel) -> Kernel:
    """Like `kernel`, for code that only kernels call. With no Python entry it compiles faster."""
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


def _drop_stale_cache() -> None:
    """Numba watches only a kernel's own file, so it would miss a change to the rules it calls."""
    folder = Path(__file__).parent
    newest = max(map(os.path.getmtime, folder.glob("*.py")))
    for index in folder.glob("__pycache__/*.nbi"):
        with contextlib.suppress(OSError):
            if index.stat().st_mtime < newest:
                index.unlink()


event.register("numba:compile", _CompileNotice())
_drop_stale_cache()
