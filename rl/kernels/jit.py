"""How kernels are compiled, cached and run.

Numba has no public way to drop reference counts or to key its cache. Should one of its private
names go, kernels run or compile more slowly, and give the same results.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from qrepeater._base import progress

from .cache import remember_source, source_keyed_cache

Kernel = Callable[..., Any]


def kernel(function: Kernel) -> Kernel:
    """Compile without reference counts, which cost more than a chain's step. So no allocation."""
    if numba.config.DISABLE_JIT:
        return _refuse_to_interpret
    compiled = numba.njit(nogil=True, error_model="numpy", **_if_known(_nrt=False))(function)
    with contextlib.suppress(Exception):  # with no folder or no way to cache, compile in each run
        remember_source(function.__module__)
        compiled._cache = source_keyed_cache(function)
    return compiled


def helper(function: Kernel) -> Kernel:
    """Like `kernel`, for code that only kernels call. With no Python entry it compiles faster."""
    with contextlib.suppress(OSError):
        remember_source(function.__module__)
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(error_model="numpy", **_if_known(_nrt=False, **options))(function)


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of the options that this Numba has. It would refuse others only when it compiles."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _refuse_to_interpret(*arguments: Any) -> None:
    """Kernels rely on Numba's records and on integers that wrap, so as Python they would fail."""
    raise ValueError(
        "NUMBA_DISABLE_JIT must be unset or 0, as chains and networks run only as compiled code, "
        f"got {numba.config.DISABLE_JIT}"
    )


def cores() -> int:
    """How many threads to run: the cores that this process may use, or NUMBA_NUM_THREADS."""
    return int(numba.config.NUMBA_NUM_THREADS)


class _CompileNotice(event.Listener):
    def on_start(self, started: Any) -> None:
        progress.report(progress.COMPILING)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
