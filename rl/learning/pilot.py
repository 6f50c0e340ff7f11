"""Placing the bins by short trainings on a few of them, which show how old links matter."""

import numpy as np

from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.training import Hyperparameters

from .grid import Grid, even_grid
from .rewards import EVERY_AGE, Rewards
from .runs import ROUNDS, DefaultRun

_PILOT = Hyperparameters(updates=1_000_000)
_PILOT_BINS = {2: 8, 3: 8, 4: 8, 5: 6, 6: 4}  # by nodes; beyond, 2
_WAITS_TO_HORIZON = 3
_NOTABLE_FALL = 0.25  # of the reward, over all ages


def grid_for_time(chain: Chain, most: int, rewards: Rewards, seed: int) -> Grid:
    """One bin if links are delivered long before the cutoff, and otherwise the `most`."""
    wait = _pilot(chain, even_grid(chain, 1), rewards, seed)
    return even_grid(chain, 1 if chain.cutoff > 4 * chain.nodes * wait else most)


def grid_for_quality(chain: Chain, bins: int, rewards: Rewards, seed: int) -> Grid:
    """Bins over the ages that links reach, and at which the reward is still falling."""
    horizon, few = None, min(bins, _PILOT_BINS.get(chain.nodes, 2))
    for _ in range(3):  # Bins that are far too wide see no ageing, so each pilot sharpens the next.
        wait = _pilot(chain, even_grid(chain, few, horizon), rewards, seed)
        by_age = rewards.of(EVERY_AGE)
        best, worst = by_age.max(), by_age.min()
        horizon = int(min(chain.cutoff, _WAITS_TO_HORIZON * wait))
        if worst < (1 - _NOTABLE_FALL) * best:
            is_worth_keeping = by_age > max(0, worst + 0.05 * (best - worst))
            horizon = min(horizon, int(np.flatnonzero(is_worth_keeping).max(initial=0)) + 1)
    return even_grid(chain, bins, horizon)


def _pilot(chain: Chain, grid: Grid, rewards: Rewards, seed: int) -> float:
    """The steps in which the learner expects to earn 1, which are at least its waiting time."""
    run = DefaultRun(chain, grid, rewards, _PILOT, seed)
    for number in range(1, ROUNDS + 1):
        run.advance(number)
    return 1 / run.gain if run.gain > 0 else np.inf
