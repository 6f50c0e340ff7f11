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
    "test_reproduce.py",
    "test_package.py",
    "test_sweep.py",
    "test_learning.py",
)


def pytest_collection_modifyitems(items):
    """Long files go first, so that neither of the two workers is left with one at the end."""
    items.sort(key=lambda item: item.path.name not in LONGEST_FILES)


@pytest.fixture
def in_this_process(monkeypatch):
    """A sweep then runs its points itself, which spares the start of a worker."""
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
