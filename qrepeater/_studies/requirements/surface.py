"""A response surface: a quadratic model of a network near one design, fitted to short runs.

A design is a vector: ln k for each setting, and then the logarithms of two free knobs, which scale
the cutoffs and `bright`. What is fitted are the logarithms of the time for a pair, the infidelity
and the three QBERs. Those are smooth where the key rate is flat at 0, and the key follows.
The model is quadratic in k^(-1/2), as then it is exact for a chance that becomes its k-th root.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from qrepeater.rl.exact.key_ascent import BASES, key_margin

from .goal import Goal, Performance

CUTOFFS, BRIGHT = KNOBS = [-2, -1]
HOLDS = 1e-6  # A condition with less of a shortfall holds, to the solver's accuracy.

_PENALTY = 300  # for a condition's shortfall; above any Lagrange multiplier that can be sampled
_STEP = 1e-5

Loss = Callable[[np.ndarray, Performance], float]
"""What is made least, from a design and its performance."""


def performance(logs: np.ndarray, key: str) -> Performance:
    time, infidelity, *qber = np.exp(logs)
    return Performance(1 / time, infidelity, float(key_margin(np.minimum(qber, 0.5)[BASES[key]])))


def terms(variables: int) -> int:
    return (variables + 1) * (variables + 2) // 2


class Optimum(NamedTuple):
    design: np.ndarray
    loss: float
    shortfall: float

    @property
    def merit(self) -> float:
        """Less is better."""
        return self.loss + _PENALTY * self.shortfall


class Surface:
    """Fitted to a row of `logs` for each row of `designs`. `low` and `high` enclose those."""

    def __init__(self, designs: np.ndarray, logs: np.ndarray, key: str) -> None:
        self.designs, self._logs, self._key = designs, logs, key
        self.low, self.high = designs.min(axis=0), designs.max(axis=0)
        self._varied = np.flatnonzero(self.low < self.high)
        self._centre = designs[:, self._varied].mean(axis=0)
        self._is_setting = self._varied < designs.shape[1] - len(KNOBS)
        self._products = np.triu_indices(len(self._varied) + 1)
        features = np.array([self._features(design) for design in designs])
        self._coefficients = np.linalg.lstsq(features, logs, rcond=1e-9)[0]

    def _features(self, design: np.ndarray) -> np.ndarray:
        moves = design[self._varied] - self._centre
        moves = np.append(np.where(self._is_setting, -2 * np.expm1(-moves / 2), moves), 1)
        return np.outer(moves, moves)[self._products]

    def __call__(self, design: np.ndarray) -> Performance:
        return performance(self._features(design) @ self._coefficients, self._key)

    def without(self, batch: int, batches: int) -> "Surface":
        """For the jackknife."""
        kept = np.arange(len(self.designs)) % batches != batch
        return Surface(self.designs[kept], self._logs[kept], self._key)

    def value(self, goal: Goal, loss: Loss, design: np.ndarray) -> Optimum:
        found = self(design)
        return Optimum(design, loss(design, found), max(-goal.slack(found).min(), 0))

    def best(
        self, goal: Goal, loss: Loss, start: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> Optimum:
        """The least loss between `low` and `high` that meets the goal, or else the nearest miss.

        It is found by SLSQP, with the shortfall as one more variable, which is heavily penalised.
        """
        free, first = np.flatnonzero(low < high), self.value(goal, loss, np.clip(start, low, high))

        def at(variables: np.ndarray) -> np.ndarray:
            design = first.design.copy()
            design[free] = variables[:-1]
            return design

        found = minimize(
            lambda v: loss(at(v), self(at(v))) + v[-1],
            np.append(first.design[free], _PENALTY * first.shortfall),
            method="SLSQP",
            bounds=[*zip(low[free], high[free], strict=True), (0, None)],
            constraints={
                "type": "ineq",
                "fun": lambda v: goal.slack(self(at(v))) + v[-1] / _PENALTY,
            },
            options={"ftol": 1e-9, "maxiter": 200},
        )
        last = self.value(goal, loss, np.clip(at(found.x.round(10)), low, high))
        return min(first, last, key=lambda each: each.merit)

    def slopes(self, goal: Goal, design: np.ndarray, binds: bool) -> np.ndarray:
        """Of the best `figure` against each ln k, where `design` has the best knobs.

        By the envelope theorem they are those of the Lagrangian with the knobs held. If the goal's
        condition `binds`, its multiplier is that which leaves no slope along the knobs.
        """
        gain, slack = self.gradients(goal, design)
        if binds and (norm := slack[KNOBS] @ slack[KNOBS]):
            gain = gain + max(-gain[KNOBS] @ slack[KNOBS] / norm, 0) * slack
        return gain[:CUTOFFS]

    def gradients(self, goal: Goal, design: np.ndarray) -> np.ndarray:
        """Two rows: of the goal's gain, and of its first slack."""

        def both(move: np.ndarray) -> np.ndarray:
            found = self(design + move)
            return np.array([goal.gain(found), goal.slack(found)[0]])

        moves = _STEP * np.eye(len(design))
        return np.array([both(move) - both(-move) for move in moves]).T / (2 * _STEP)
