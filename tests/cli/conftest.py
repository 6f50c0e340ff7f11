import pytest

from qrepeater.rl.model.policies.training import Hyperparameters


@pytest.fixture
def with_less_effort(monkeypatch):
    """Shorter trainings, races and bounds, for tests that do not judge how good these are."""
    for name, value in {
        "learning.runs._FEWEST_UPDATES": 100_000,
        "learning.runs._MOST_UPDATES": 200_000,
        "learning.pilot._PILOT": Hyperparameters(updates=100_000),
        "search.racing._NODE_STEPS_TO_FINISH": 500_000,
        "exact.binned.bounds._MOST_GRID_POINTS": 12,
    }.items():
        monkeypatch.setattr(f"qrepeater.rl.{name}", value)
