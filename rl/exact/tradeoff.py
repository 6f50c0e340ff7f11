"""The Pareto front of waiting time and a loss by delivered age, by the dichotomic method.

Each corner of the front minimises time + weight * loss for some weight, its Lagrange multiplier.
The weight at which two corners tie either finds a better policy, which is a corner between them,
or proves that there is none.
"""

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qrepeater._base import progress
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain

from .solver import TOLERANCE, Solution, optimise

_TIE = 4 * TOLERANCE  # Costs closer than this may differ by the solver's error alone.
_SAME_LOSS = 1e-12


class Point(NamedTuple):
    """An optimal policy at `weight`, with its mean waiting time and mean loss."""

    weight: float
    time: float
    loss: float
    solution: Solution

    def cost(self, weight: float) -> float:
        return self.time + weight * self.loss


class Tradeoff:
    """For one chain and one loss by age, such as 1 - fidelity."""

    def __init__(self, chain: Chain, losses: np.ndarray, max_states: int) -> None:
        self._chain, self._losses, self._max_states = chain, losses, max_states
        self._least = float(losses.min())

    def corners(self, most: int) -> tuple[list[Point], bool]:
        """The corners from fastest to best, and whether these are all. Wide gaps go first."""
        points = self._ends()
        fastest, best = points[0], points[-1]
        gaps = [(0.0, 0, fastest, best)] if len(points) > 1 else []
        while gaps and len(points) < most:
            progress.report(f"Pareto front: {len(points)} corners")
            *_, left, right = heapq.heappop(gaps)
            if middle := self._between(left, right):
                points.append(middle)
                for side, (a, b) in enumerate([(left, middle), (middle, right)]):
                    area = np.log(b.time / a.time) * (a.loss - b.loss)
                    heapq.heappush(gaps, (-area, 2 * len(points) + side, a, b))
        return _strict_corners(points), not gaps

    def fastest_within(self, is_enough: Callable[[Point], bool]) -> Point:
        """The fastest corner that is good enough, or else the best. It skips most other corners."""
        left = self._at(0.0)
        if is_enough(left):
            return left
        right = self._best()
        while is_enough(right) and (middle := self._between(left, right)):
            left, right = (left, middle) if is_enough(middle) else (middle, right)
        return right

    def _ends(self) -> list[Point]:
        fastest = self._at(0.0)
        return [fastest] if fastest.loss <= self._least + _SAME_LOSS else [fastest, self._best()]

    def _at(self, weight: float) -> Point:
        # Leaving out the unavoidable loss keeps the solver's tolerance relative to what can change.
        extra = self._losses - self._least
        solution = optimise(self._chain, weight * extra, max_states=self._max_states)
        for bound in ("lower_bound", "upper_bound"):
            setattr(solution.policy, bound, getattr(solution.policy, bound) + weight * self._least)
        loss = float(solution.performance.age_distribution @ self._losses)
        return Point(weight, solution.performance.waiting_time, loss, solution)

    def _best(self) -> Point:
        """At a weight so high that starting again beats delivering any but the best age."""
        chain, extra = self._chain, self._losses - self._least
        with np.errstate(over="ignore", divide="ignore"):
            all_fresh = 1 / (np.prod(chain.p_link) * chain.p_swap ** (chain.nodes - 2))
        weight = 2 * all_fresh / extra[extra > 0].min(initial=1.0)
        if not weight < 1e250:
            raise limits.TooLargeError(f"the best fidelity on {chain!r} takes over 1e250 steps")
        return self._at(float(weight))

    def _between(self, left: Point, right: Point) -> Point | None:
        if left.loss - right.loss <= _SAME_LOSS or right.time <= left.time:
            return None
        weight = (right.time - left.time) / (left.loss - right.loss)
        middle = self._at(weight)
        avoidable = left.cost(weight) - weight * self._least
        return middle if middle.cost(weight) < left.cost(weight) - _TIE * avoidable else None


def _strict_corners(points: list[Point]) -> list[Point]:
    """Without a first point that a tie at weight 0 left no faster than a better one."""
    ordered = sorted(points, key=lambda point: -point.loss)
    while len(ordered) > 1 and ordered[1].time <= ordered[0].time * (1 + _TIE):
        del ordered[0]
    return ordered
