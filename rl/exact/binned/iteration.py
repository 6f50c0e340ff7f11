"""Relative value iteration on a relaxed MDP whose waits differ in length (a semi-Markov process).

With the average reward g, a state that waits τ steps on average has the value h = E[h'] − g·τ,
where h' follows the wait and the best moves after it. Each sweep applies that, and moves g until
the values stop drifting. For any h, no policy earns more per step than the largest (E[h'] − h)/τ.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from qrepeater._base import progress
from qrepeater.rl.exact.bellman_sweep import Sweeper

from .waits import RelaxedMDP

Rewards = Callable[[float], np.ndarray]
"""From an assumed average reward, what a delivery earns at each grid point."""

_DAMPING = 0.9
_STIFF = 3
_AVERAGE_STEP = 0.5
_ROUNDING = 1e-15


class Iteration:
    """Once it has converged, 1 / `average_reward` is the least objective.

    A sweep is one wait, so their number depends on neither the cutoff nor p_link.
    """

    def __init__(
        self, relaxed: RelaxedMDP, pool: ThreadPoolExecutor, rewards: Rewards, assumed: float = 1.0
    ) -> None:
        self._chain, self._rewards_for = relaxed.chain, rewards
        self._sweeper = Sweeper(relaxed.chain, pool, relaxed.tables)
        self._durations = np.repeat(relaxed.durations, np.diff(relaxed.tables.kept_offsets))
        self._kept = np.zeros(len(self._durations))
        # Where renewing a fresh link takes almost no time it gains almost nothing, and the values
        # on that loop would take very many sweeps to fall. So it is then ruled out.
        self._is_stiff = bool(self._durations.max() > _STIFF * self._durations.min())
        self.average_reward, self.assumed, self.sweeps = 0.0, assumed, 0
        self._rewards = rewards(assumed)

    def converge(self, accuracy: float, max_sweeps: int, *, for_bound: bool = False) -> bool:
        """Whether the relative `accuracy` was reached. A bound needs it on the shortest waits.

        The average reward that the rewards have `assumed` is moved to the true one by secant steps.
        Moving it with every sweep would oscillate.
        """
        steepest, earlier = float(self._chain.segments), None
        while self._settle(accuracy, max_sweeps, for_bound):
            mismatch = math.log(self.average_reward / self.assumed)
            change = np.maximum(self._rewards_for(self.average_reward), 0) - np.maximum(
                self._rewards, 0
            )
            if abs(mismatch) <= accuracy or np.abs(change).max() <= accuracy / 10:
                return True
            slope = (1 + steepest) / 2
            if earlier:
                slope = min(max((earlier[0] - mismatch) / earlier[1], 1), 2 * steepest)
            earlier = mismatch, mismatch / slope
            self.assumed *= math.exp(mismatch / slope)
            self._rewards = self._rewards_for(self.assumed)
        return False

    def _settle(self, accuracy: float, max_sweeps: int, for_bound: bool) -> bool:
        chain, longest = self._chain, float(self._durations.max())
        # For a bound, growth keeps the residuals of large values below a tiny average reward,
        # as in the exact solver. For a policy, shrinkage breaks ties against waiting: one that
        # swaps at the last moment is too late for half of a bin's ages.
        slack = accuracy / (chain.nodes * (chain.cutoff + 1))
        growth = 1 + slack if for_bound else 1 - 2 * slack
        yardstick = self._durations if for_bound else longest
        while self.sweeps < max_sweeps:
            self._sweeper.choose(self._kept, self._rewards, keeps_fresh=self._is_stiff)
            expected = self._sweeper.expect()
            self.sweeps += 1
            if abs(expected[0]) < 1e-270 and self.sweeps > 2 * chain.nodes:
                raise ValueError("the waiting time must be below 1e270 steps on this chain")
            change = expected - self.average_reward * self._durations
            drift = float(change[0])
            change -= drift
            change *= growth
            change -= self._kept
            if self.sweeps % 4 == 0 and self.average_reward > 0:
                allowed = slack * np.abs(expected) + accuracy * self.average_reward * yardstick
                error = float(np.max((np.abs(change) + abs(drift)) / allowed))
                if error <= 1:
                    return True
                progress.report(f"Solving on {chain.cutoff} bins: residual {error * accuracy:.0e}")
            change *= _DAMPING
            self._kept += change
            self.average_reward = max(
                self.average_reward + _AVERAGE_STEP * drift / longest, self.average_reward / 2
            )
        return False

    def actions(self) -> np.ndarray:
        return self._sweeper.choose(
            self._kept, self._rewards, record=True, keeps_fresh=self._is_stiff
        )

    def average_reward_bound(self) -> float:
        """No policy on the relaxed MDP earns more for each step, converged or not."""
        self._sweeper.choose(self._kept, self._rewards)
        expected = self._sweeper.expect()
        residuals = expected - self._kept + _ROUNDING * np.abs(expected)
        return float(np.max(residuals / self._durations))
