"""Relative value iteration on a stand-in, whose waits differ in length."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from qrepeater._base import progress
from qrepeater.rl.exact.bellman_sweep import Sweeper

from .waits import StandIn

Rewards = Callable[[float], np.ndarray]
"""From the present gain, what a delivery earns at each mark."""

_DAMPING = 0.9
_GAIN_STEP = 0.5
_ROUNDING = 1e-15


class Iteration:
    """A wait is charged `gain` for each step, and `gain` moves until the values stop drifting.

    It is then the best reward per step, and 1 / gain the least objective. A sweep is one wait, so
    their number depends on neither the cutoff nor p_link.
    """

    def __init__(
        self, stand_in: StandIn, pool: ThreadPoolExecutor, rewards: Rewards, gain: float = 0.0
    ) -> None:
        self._chain, self._rewards, self.gain = stand_in.chain, rewards, gain
        self._sweeper = Sweeper(stand_in.chain, pool, stand_in.tables)
        self._durations = np.repeat(stand_in.durations, np.diff(stand_in.tables.kept_offsets))
        self._kept = np.zeros(len(self._durations))
        self.sweeps = 0

    def converge(self, accuracy: float, max_sweeps: int, *, for_bound: bool = False) -> bool:
        """Whether the relative `accuracy` was reached. A bound needs it on the shortest waits."""
        chain, longest = self._chain, float(self._durations.max())
        # For a bound, growth keeps the residuals of large values below a tiny gain, as in the
        # exact solver. For a policy, shrinkage breaks ties against waiting: one that swaps at the
        # last moment is too late for half of a bin's ages.
        slack = accuracy / (chain.nodes * (chain.cutoff + 1))
        growth = 1 + slack if for_bound else 1 - 2 * slack
        yardstick = self._durations if for_bound else longest
        while self.sweeps < max_sweeps:
            # Renewing a fresh link gains nothing, but where that takes almost no time, the values
            # on such a loop would fall by almost nothing a sweep.
            self._sweeper.choose(self._kept, self._rewards(self.gain), keeps_fresh=True)
            expected = self._sweeper.expect()
            self.sweeps += 1
            if abs(expected[0]) < 1e-270 and self.sweeps > 2 * chain.nodes:
                raise ValueError("the waiting time must be below 1e270 steps on this chain")
            change = expected - self.gain * self._durations
            drift = float(change[0])
            change -= drift
            change *= growth
            change -= self._kept
            if self.sweeps % 4 == 0 and self.gain > 0:
                allowed = slack * np.abs(expected) + accuracy * self.gain * yardstick
                error = float(np.max((np.abs(change) + abs(drift)) / allowed))
                if error <= 1:
                    return True
                progress.report(f"Solving on {chain.cutoff} bins: residual {error * accuracy:.0e}")
            change *= _DAMPING
            self._kept += change
            self.gain = max(self.gain + _GAIN_STEP * drift / longest, self.gain / 2)
        return False

    def actions(self) -> np.ndarray:
        rewards = self._rewards(self.gain)
        return self._sweeper.choose(self._kept, rewards, record=True, keeps_fresh=True)

    def gain_bound(self, rewards: np.ndarray) -> float:
        """No policy on the stand-in earns more for each step, converged or not."""
        self._sweeper.choose(self._kept, rewards)
        expected = self._sweeper.expect()
        residuals = expected - self._kept + _ROUNDING * np.abs(expected)
        return float(np.max(residuals / self._durations))
