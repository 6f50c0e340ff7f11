"""A copy of the user's function in which names that need a float stand for ones that take symbols.

The copy runs the same code with other globals and closures, so nothing of the user's is changed.
A jitted function stands for its Python source, and what writes a log writes nothing. Helpers are
copied in turn, but code that is reached through an object runs as it is.
"""

import builtins
import logging
import math
import operator
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, reduce
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from qrepeater.physics.verification.claims import OfEqualAges

from .tracing import (
    Unknown,
    discard_text,
    in_order,
    is_instance,
)
from .watching import is_users

_LEVELS = ("debug", "info", "warning", "error", "critical", "log")


def source_of(function: Any, *, on_symbols: bool) -> Any:
    """The copy. Without `on_symbols` it computes on numbers just as the Python source does."""
    stdout = sys.stdout

    def muted_print(*values: Any, file: Any = None, **options: Any) -> None:
        is_terminal = sys.stdout is stdout and file in (None, stdout, sys.stderr)
        # Text that is written anywhere else can be read back.
        discard_text(*values) if is_terminal else print(*values, file=file, **options)

    table: dict[Any, Any] = {getattr(logging, level): discard_text for level in _LEVELS}
    table |= {print: muted_print, warnings.warn: discard_text}
    table[logging.getLogger] = lambda *names: copied(logging.getLogger(*names))
    copies = {id(key): (key, new) for key, new in (table | (_FLOATS if on_symbols else {})).items()}

    def copied(value: Any) -> Any:
        if id(value) in copies:
            return copies[id(value)][1]
        if str(type(value).__module__).startswith("numba.") and hasattr(value, "py_func"):
            return copied(value.py_func)
        if isinstance(value, ModuleType):
            return _View(lambda name: copied(getattr(value, name)))
        if type(value) in (logging.Logger, logging.RootLogger):
            return _View(lambda name: discard_text if name in _LEVELS else getattr(value, name))
        if type(value) is partial:
            return partial(copied(value.func), *value.args, **value.keywords)
        if type(value) is MethodType:
            return MethodType(copied(value.__func__), value.__self__)
        if type(value) is OfEqualAges:
            return OfEqualAges(copied(value.rule))
        is_copied = type(value) is FunctionType and is_users(value.__globals__)
        return copied_function(value) if is_copied else value

    def copied_function(old: FunctionType) -> FunctionType:
        names, cells = dict(old.__globals__), tuple(CellType() for _ in old.__closure__ or ())
        new = FunctionType(old.__code__, names, old.__name__, old.__defaults__, cells)
        new.__kwdefaults__, new.__dict__ = old.__kwdefaults__, old.__dict__
        copies[id(old)] = old, new  # before its names, which may lead back to it
        known = vars(builtins) | names
        names |= {name: copied(known[name]) for name in _names(old.__code__) if name in known}
        for cell, original in zip(cells, old.__closure__ or (), strict=True):
            with suppress(ValueError):  # an empty cell
                cell.cell_contents = copied(original.cell_contents)
        return new

    return copied(function)


class _View:
    """A module or a logger, with some of its names replaced."""

    def __init__(self, look_up: Callable[[str], Any]) -> None:
        self.__look_up = look_up

    def __getattr__(self, name: str) -> Any:
        return self.__look_up(name)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _has_symbols(*values: Any) -> bool:
    nested = (v.ravel() if isinstance(v, np.ndarray) else v for v in values)
    return any(
        type(v) is Unknown or (isinstance(v, list | tuple | np.ndarray) and _has_symbols(*v))
        for v in nested
    )


def _or_on_symbols(original: Callable[..., Any], other: Callable[..., Any]) -> Callable[..., Any]:
    def function(*values: Any, **options: Any) -> Any:
        return (other if _has_symbols(*values) else original)(*values, **options)

    return function


def _is_double(dtype: Any) -> bool:
    """A narrower type would round what is stored, so it gets no symbols."""
    return dtype is None or np.dtype(dtype) == np.float64


def _new_array(original: Callable[..., Any]) -> Callable[..., Any]:
    def function(shape: Any, dtype: Any = None) -> Any:
        # Whole zeros and ones in an array of objects act as 0.0 and 1.0 do.
        return original(shape, object if _is_double(dtype) else dtype)

    return function


def _as_array(original: Callable[..., Any]) -> Callable[..., Any]:
    def function(values: Any, dtype: Any = None, **options: Any) -> Any:
        if isinstance(values, np.ndarray) and values.dtype in (float, object) and _is_double(dtype):
            return original(values, **options)  # on numbers this may be the same array, and no copy
        takes_symbols = _is_double(dtype) and (dtype is not None or _has_symbols(values))
        if takes_symbols and not _has_symbols(values):
            values = original(values, float)
        return original(values, object if takes_symbols else dtype, **options)

    return function


def _extreme(which: int) -> Callable[..., Any]:
    return lambda *values: reduce(
        lambda one, other: in_order(one, other)[which], values if len(values) > 1 else values[0]
    )


def _is_close(one: Any, other: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> bool:
    gap = abs(one - other)
    return gap <= abs_tol or gap <= rel_tol * abs(other) or gap <= rel_tol * abs(one)


def _is_near(one: Any, other: Any, rtol: float = 1e-5, atol: float = 1e-8) -> bool:
    return abs(one - other) <= atol + rtol * abs(other)


_ON_SYMBOLS: dict[Any, Callable[..., Any]] = {
    float: operator.pos,
    np.float64: operator.pos,
    min: _extreme(0),
    max: _extreme(1),
    math.sqrt: lambda value: value**0.5,
    math.pow: operator.pow,
    math.fabs: abs,
    math.fsum: sum,
    math.hypot: lambda *values: sum(value**2 for value in values) ** 0.5,
    math.isclose: _is_close,
    np.isclose: np.vectorize(_is_near, otypes=[bool]),
    np.allclose: lambda *values, **options: _ON_SYMBOLS[np.isclose](*values, **options).all(),
}
_FLOATS: dict[Any, Any] = (
    {original: _or_on_symbols(original, other) for original, other in _ON_SYMBOLS.items()}
    | {original: _new_array(original) for original in (np.zeros, np.ones, np.empty)}
    | {original: _as_array(original) for original in (np.array, np.asarray)}
    | {isinstance: is_instance}
)
# NumPy reads this attribute, so `dtype=float` still works wherever no symbol is stored.
_FLOATS[float].dtype = _FLOATS[np.float64].dtype = np.dtype(float)
