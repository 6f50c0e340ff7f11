import multiprocessing

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

LONGEST_FILES = (
    "test_sweep_cluster.py",
    "test_notebooks.py",
    "test_package.py",
    "test_sweep.py",
    "test_learning.py",
)


def pytest_collection_modifyitems(items):
    """One worker compiles the common kernels while the other does physics, which needs none.

    Long files come next, so that neither is left with one at the end.
    """

    def turn(item):
        if item.path.name == "test_reproduce.py":
            return 0
        if "physics" in item.path.parent.parts[-3:]:
            return 1
        return 2 if item.path.name in LONGEST_FILES else 3

    items.sort(key=turn)


@pytest.fixture
def in_this_process(monkeypatch):
    """A sweep then runs its points itself, which spares the start of a worker."""
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
