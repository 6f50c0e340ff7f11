"""Where compiled kernels wait for the next run, named by the source that they were made from.

Numba's own cache watches only a kernel's file, so it would miss a change to the rules it calls.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

# Each module's source as it was when imported: an edit since then is not in the running code.
_imported_sources: dict[str, bytes] = {}


def remember_source(module: str) -> None:
    """Call while `module` is being imported."""
    _imported_sources[module] = Path(getattr(sys.modules.get(module), "__file__", "")).read_bytes()


def source_keyed_cache(function: Callable[..., Any]) -> Any:
    """Raises if no folder can be written, the source cannot be read, or Numba has changed."""
    from numba.core.caching import FunctionCache

    class Cache(FunctionCache):
        def save_overload(self, signature: Any, compiled: Any) -> None:
            with contextlib.suppress(Exception):  # a full disk costs only the next run's time
                super().save_overload(signature, compiled)

    cache = Cache(function)
    # If Numba kept its files under another name, it would ignore ours and load stale code.
    if not callable(cache._cache_file.load):
        raise TypeError("Numba's cache no longer loads its files as it did")
    cache._cache_file = _CompiledFiles(Path(cache.cache_path), function)
    return cache


class _CompiledFiles:
    """One file for each signature and no index, so processes that compile at once cannot clash."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self.folder = folder
        self.name = f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self.line = function.__code__.co_firstlineno
        self.source = _source_digest(tuple(sorted(_sources(function.__module__).items())))

    def load(self, key: Any) -> Any:
        try:
            return pickle.loads(self._path(key).read_bytes())
        except Exception:  # missing or damaged, so compile again
            return None

    def save(self, key: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        partial = self.folder / f"{uuid.uuid4().hex}.tmp"
        try:
            partial.write_bytes(dumps(compiled))
            os.replace(partial, self._path(key))
        finally:
            partial.unlink(missing_ok=True)
        for path in self.folder.glob(f"{self.name}-*.nb[ci]"):
            if self.source not in path.name:
                path.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self.folder.glob(f"{self.name}-*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        signature, *processor_and_closure = key
        tools = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        variant = _digest((_layout(signature), processor_and_closure, tools, self.line))
        return self.folder / f"{self.name}-{self.source}-{variant}.nbc"


def _layout(argument: Any) -> Any:
    """A type with its fields' names, which its own text omits and a caller's file may define."""
    if isinstance(argument, tuple | numba.types.BaseTuple):
        is_named = isinstance(argument, numba.types.BaseNamedTuple)
        names = (argument.instance_class, argument.fields) if is_named else None  # type: ignore[union-attr]
        return names, [_layout(member) for member in argument]
    return str(argument)


def _sources(module: str) -> dict[str, bytes]:
    """The source of a module and of all that it imports from its own package, at any depth."""
    package = module.partition(".")[0]
    found: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        is_file = getattr(sys.modules.get(name), "__file__", None)
        if name in found or name.partition(".")[0] != package or not is_file:
            continue
        if name not in _imported_sources:
            remember_source(name)
        found[name] = _imported_sources[name]
        waiting += _imported_names(found[name], sys.modules[name].__package__)
    return found


@functools.cache
def _imported_names(source: bytes, package: str | None) -> list[str]:
    """Every dotted name that the source imports. Only some of them are modules."""
    names = []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            written = "." * statement.level + (statement.module or "")
            origin = importlib.util.resolve_name(written, package)
            names += [origin, *(f"{origin}.{alias.name}" for alias in statement.names)]
    return names


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


_source_digest = functools.cache(_digest)  # the kernels of one file share it
