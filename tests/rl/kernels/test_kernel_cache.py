"""Compiled code is reused while its source stands, and never after that."""

import importlib
import inspect
import os
import re
import shutil
import sys
import tempfile
import types

import numba
import pytest
from numba.core import caching, cpu
from numba.core.dispatcher import Dispatcher

JIT = "from qrepeater.rl.kernels.jit import helper, kernel\n"
FILES = {
    "__init__.py": "",
    "constants.py": "OFFSET = 1\n",
    "rules.py": JIT + "from .constants import OFFSET\n@helper\ndef rule(x): return 2*x + OFFSET\n",
    "pair.py": "from typing import NamedTuple\nclass Pair(NamedTuple): a: int; b: int\n",
    "inner/__init__.py": "",
    "inner/loop.py": JIT + "from .. import rules\n@kernel\ndef run(p): return rules.rule(p.a)\n",
}


class Package:
    def __init__(self, folder):
        self.folder = folder
        for name, text in FILES.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)

    def edit(self, name, old, new):
        """With the size and the date unchanged, as after unpacking an archive."""
        path = self.folder / name
        before = path.stat()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def forget(self):
        remembered = importlib.import_module("qrepeater.rl.kernels.cache")._imported_sources
        for modules in (sys.modules, remembered):
            for name in [name for name in modules if name.partition(".")[0] == "toy"]:
                del modules[name]

    def run(self, new_process=True):
        """The kernel's result, and whether it came from the cache."""
        if new_process:
            self.forget()
        kernel = importlib.import_module("toy.inner.loop").run
        result = kernel(importlib.import_module("toy.pair").Pair(a=10, b=20))
        return result, bool(kernel.stats.cache_hits)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    package = Package(tmp_path / "toy")
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (("rules.py", "2*x", "3*x"), 31),
        (("constants.py", "1", "5"), 25),
        (("pair.py", "a: int; b: int", "b: int; a: int"), 21),
    ],
)
def test_a_change_to_what_a_kernel_uses_compiles_it_again(toy, edit, expected):
    assert toy.run() == (21, False)
    toy.edit(*edit)
    assert toy.run() == (expected, False)
    assert toy.run() == (expected, True)


def test_other_files_and_dates_do_not_matter(toy):
    toy.run()
    (toy.folder / "inner/other.py").write_text(JIT)
    os.utime(toy.folder / "rules.py", (2e9, 2e9))
    assert toy.run() == (21, True)


def test_an_edit_after_import_does_not_spoil_the_cache(toy):
    importlib.import_module("toy.rules")
    toy.edit("rules.py", "2*x", "3*x")
    assert toy.run(new_process=False) == (21, False)
    assert toy.run() == (31, False)


def test_a_moved_cache_is_used_only_for_its_own_source(toy, tmp_path, monkeypatch):
    toy.run()
    shutil.move(tmp_path / "cache", tmp_path / "moved")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "moved"))
    assert toy.run() == (21, True)
    toy.edit("rules.py", "2*x", "3*x")
    assert toy.run() == (31, False)
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_a_damaged_cache_is_replaced(toy, tmp_path):
    toy.run()
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:100])
    assert [toy.run(), toy.run()] == [(21, False), (21, True)]


def test_kernels_run_where_no_folder_can_be_written(toy, tmp_path, monkeypatch):
    def refuse(*args, **options):
        raise PermissionError("read-only file system")

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)  # how Numba tries each folder
    assert [toy.run(), toy.run()] == [(21, False), (21, False)]


def renamed(name):
    """Numba's own cache, had its source called one thing otherwise."""
    source, count = re.subn(rf"\b{name}\b", "other", inspect.getsource(caching))
    assert count
    module = types.ModuleType(caching.__name__)
    exec(source, vars(module))
    return module


@pytest.mark.parametrize("name", ["FunctionCache", "cache_path", "_cache_file", "load", "save"])
def test_a_renamed_part_of_numbas_cache_never_gives_stale_code(toy, monkeypatch, name):
    monkeypatch.setitem(sys.modules, caching.__name__, renamed(name))
    assert toy.run() == (21, False)
    toy.edit("rules.py", "2*x", "3*x")
    assert toy.run() == (31, False)


def test_kernels_run_without_numbas_serialiser(toy, monkeypatch):
    monkeypatch.setitem(sys.modules, "numba.core.serialize", None)
    assert [toy.run(), toy.run()] == [(21, False), (21, False)]


def test_kernels_run_if_numba_looks_for_its_cache_under_another_name(toy, monkeypatch):
    unheeded = property(lambda kernel: caching.NullCache(), lambda kernel, cache: None)
    monkeypatch.setattr(Dispatcher, "_cache", unheeded, raising=False)
    assert [toy.run(), toy.run()] == [(21, False), (21, False)]


@pytest.mark.parametrize("name", ["_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "forceinline"])
def test_an_option_is_given_only_while_numba_has_it(toy, monkeypatch, name):
    assert name in importlib.import_module("toy.rules").rule.targetoptions
    monkeypatch.delattr(next(c for c in cpu.CPUTargetOptions.__mro__ if name in vars(c)), name)
    assert toy.run() == (21, False)


def test_kernels_run_if_numba_does_not_list_its_options(toy, monkeypatch):
    monkeypatch.delattr(cpu, "CPUTargetOptions")
    assert toy.run() == (21, False)


def test_switching_the_compiler_off_is_refused_by_name(toy, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(ValueError, match="NUMBA_DISABLE_JIT must be unset or 0.* got 1"):
        toy.run()
