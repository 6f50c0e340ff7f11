"""The exact optimum by relative value iteration, with bounds that prove it.

Swaps are free and an extra link never hurts, so three moves suffice: swap at one node, drop one
link, or request every free segment. The chain restarts on delivery, which earns 1 − λ·cost(age),
and the iteration maximises the average reward per step. The Lagrange multiplier λ is moved until it
equals that reward, and both are then 1 / the optimum (Dinkelbach's method). A state's value is the
share of a delivery that it is ahead of the empty state, so it keeps its digits however long the
wait. docs/theory/optimum.md derives the bounds.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater.rl.kernels.jit import cores
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.policy import TablePolicy

from . import newton
from .bellman_sweep import Sweeper
from .evaluation import Performance, performance
from .graph import StuckPolicyError

TOLERANCE = 1e-9
MAX_SWEEPS = 200_000
_ROUNDING = 1e-13
_MAX_ROUNDS = 60
_DAMPING = 0.8


class Solution(NamedTuple):
    policy: TablePolicy
    performance: Performance


def optimise(
    chain: Chain,
    age_cost: np.ndarray | None = None,
    *,
    tolerance: float = TOLERANCE,
    max_states: int = limits.MAX_STATES,
    max_sweeps: int = MAX_SWEEPS,
) -> Solution:
    """Minimise the mean of waiting time + age_cost[delivered age]."""
    limits.require_fit("solving", chain, max_states)
    if not 1e-11 <= check.positive("tolerance", tolerance) < 1:
        raise ValueError(f"tolerance must be at least 1e-11 and below 1, got {tolerance}")
    age_cost = np.zeros(chain.cutoff + 1) if age_cost is None else age_cost
    with ThreadPoolExecutor(cores()) as pool:
        iteration = _Iteration(chain, pool, check.whole("max_sweeps", max_sweeps, least=1))
        return _close_gap(chain, age_cost, iteration, tolerance, max_states)


def _close_gap(
    chain: Chain, age_cost: np.ndarray, iteration: "_Iteration", tolerance: float, max_states: int
) -> Solution:
    """Move the Lagrange multiplier until the lower bound meets the greedy policy's own cost."""
    unavoidable = float(age_cost.min())
    extra = age_cost - unavoidable
    multiplier, lower, upper, accuracy = 0.0, 0.0, np.inf, tolerance / 4
    for _ in range(_MAX_ROUNDS):
        rewards = 1 - multiplier * extra
        reward_bound = iteration.converge(rewards, accuracy)
        lower = max(lower, (1 - _ROUNDING) / max(multiplier, reward_bound))
        policy = TablePolicy(chain, "optimal", iteration.actions(rewards))
        try:
            result = performance(chain, policy, max_states)
            cost = result.cost(extra)
        except StuckPolicyError:
            cost = np.inf
        if cost - lower <= tolerance * lower:
            policy.lower_bound, policy.upper_bound = lower + unavoidable, cost + unavoidable
            policy._evaluation = (chain, result.waiting_time, result.age_distribution.copy())
            return Solution(policy, result)
        if cost < upper * (1 - tolerance / 4) and extra.any():
            multiplier = (1 + tolerance / 4) / cost
        else:
            accuracy /= 8
        upper = min(upper, cost)
        if iteration.is_spent:
            break
    raise limits.ConvergenceError(
        f"the solver has not converged after {iteration.sweeps:,} sweeps: the optimum lies between "
        f"{lower + unavoidable:.12g} and {upper + unavoidable:.12g}. Raise max_sweeps or tolerance"
    )


class _Iteration:
    """Relative value iteration on the kept states, of which the first is the empty one."""

    def __init__(self, chain: Chain, pool: ThreadPoolExecutor, max_sweeps: int) -> None:
        self._chain, self._max_sweeps = chain, max_sweeps
        self._sweeper = Sweeper(chain, pool)
        self._kept = np.zeros(self._sweeper.kept_count)
        self.sweeps = self._newton_steps = 0
        self._is_slow = False

    @property
    def is_spent(self) -> bool:
        return self.sweeps >= self._max_sweeps

    def actions(self, rewards: np.ndarray) -> np.ndarray:
        return self._sweeper.choose(self._kept, rewards, record=True)

    def converge(self, rewards: np.ndarray, accuracy: float) -> float:
        """Iterate to the given relative accuracy. Returns a bound on any average reward."""
        chain = self._chain
        # The largest Bellman residual bounds the average reward, but rounding in values near 1
        # would drown one of 1e-15. Growing all values a little keeps their residuals below it.
        growth = max(accuracy / (chain.nodes * (chain.cutoff + 1)), 4e-15)
        first_sweep = self.sweeps
        while True:
            self._sweeper.choose(self._kept, rewards)
            expected = self._sweeper.expect()
            self.sweeps += 1
            average_reward = float(expected[0])
            if average_reward < 1e-270 and self.sweeps > 2 * chain.nodes:
                raise ValueError(
                    f"the waiting time must be below 1e270 steps; {chain!r} exceeds it"
                )
            target = (expected - average_reward) * (1 + growth)
            scale = np.abs(expected) * (growth / accuracy) + max(average_reward, 1e-290)
            error = float(np.max(np.abs(target - self._kept) / scale))
            if error <= accuracy or self.is_spent:
                return float(np.max(expected - self._kept))
            progress.report(f"Solving: sweep {self.sweeps}, residual {error:.0e}")
            self._kept += self._change(target - self._kept, rewards, self.sweeps - first_sweep)

    def _change(self, residual: np.ndarray, rewards: np.ndarray, sweeps: int) -> np.ndarray:
        """Plain steps while they serve; then damped ones, with now and then a Newton step."""
        chain = self._chain
        overdue = sweeps - 60 - min(chain.cutoff, 300)
        if overdue < 0 and not self._is_slow:
            return residual
        self._is_slow = True
        can_factorise = len(residual) <= newton.MAX_KEPT_STATES and self._newton_steps < 200
        if can_factorise and sweeps % 10 == 0:
            self._newton_steps += 1
            policy = TablePolicy(chain, "greedy", self.actions(rewards))
            change = newton.newton_step(chain, self._sweeper.tables, policy, residual)
            if change is not None and np.abs(change).max() <= 2:  # Values lie within [0, 1].
                return change
        return _DAMPING * residual
