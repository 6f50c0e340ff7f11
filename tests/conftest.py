import fcntl
import gc
import multiprocessing
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The tests' matrices are small, so further BLAS threads only spin. NumPy reads this on import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Numba, SymPy and Matplotlib keep millions of objects, which each full collection walks.
gc.set_threshold(50_000, 20, 100)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# The docstring examples compile the network's kernels, while the other worker runs files that
# need none of them. The notebook's process takes no lock, so it comes when they exist.
LONGEST_FILES = (
    "test_package.py",
    "test_learning.py",
    "test_sweep.py",
    "test_sweep_cluster.py",
    "test_objectives.py",
    "test_requirements.py",
    "test_protocol_search.py",
    "test_docs.py",
    "test_cli.py",
    "test_advice_in_real_time.py",
    "test_notebooks.py",
    "test_nesting.py",
    "test_simulate.py",
    "test_released.py",
    "test_sweep_networks.py",
)


def pytest_collection_modifyitems(items):
    """One worker compiles the common kernels while the other does physics, which needs none.

    Long files come next, so that neither is left with one at the end.
    """

    def turn(item):
        if item.path.name == "test_reproduce.py":
            return -2
        if "physics" in item.path.parent.parts[-3:]:
            return -1
        return (*LONGEST_FILES, item.path.name).index(item.path.name)

    items.sort(key=turn)


@pytest.fixture(scope="session", autouse=True)
def each_kernel_compiles_once():
    """A worker that needs a kernel which another is compiling waits, and loads it from the cache.

    The lock is on the kernel's source file. A process holds one at most, so none can deadlock.
    """
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.dispatcher import Dispatcher

    unlocked, is_compiling = Dispatcher.compile, False

    def locked(kernel, signature):
        nonlocal is_compiling
        source = Path(kernel.py_func.__code__.co_filename)
        with global_compiler_lock:
            if is_compiling or not source.is_file():
                return unlocked(kernel, signature)
            with source.open() as file:
                fcntl.flock(file, fcntl.LOCK_EX)
                is_compiling = True
                try:
                    return unlocked(kernel, signature)
                finally:
                    is_compiling = False

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Dispatcher, "compile", locked)
        yield


@pytest.fixture
def in_this_process(monkeypatch):
    """A sweep then runs its points itself, which spares the start of a worker."""
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
