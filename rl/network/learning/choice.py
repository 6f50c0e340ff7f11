"""From learned preferences to the policy that runs, and whether it beats a protocol."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from qrepeater._base import progress
from qrepeater.rl.kernels.threads import Halt, on_all_cores
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.local.observations import DISCARD
from qrepeater.rl.network.local.policy import LocalPolicy
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.network.runs import prepared
from qrepeater.rl.network.sampling import MAX_PAIRS, DeliveredPairs, History, compile_for
from qrepeater.rl.network.search.judge import Merit, judge

_HISTORIES = 4
_SHARPNESS, _WIDEST_SHIFT, _HALVINGS = 3.0, 4.0, 9
_FLOOR_CAUTION = 3  # standard errors by which a mean fidelity must clear its floor
_OWN_STREAM = 3  # apart from the training, the search and `measure`


class Trials(NamedTuple):
    """Runs that compare strategies. All of them get the same random numbers."""

    equipment: Equipment
    objective: Objective
    restart: bool
    seed: int

    def run(
        self, strategy: Protocol | LocalPolicy, events: float, warm_up: int = 8
    ) -> DeliveredPairs:
        """The pairs of that many events, without each history's first few."""
        run = prepared(self.equipment, strategy, self.restart)
        compile_for(run)

        def trial(number: int, halt: Halt) -> DeliveredPairs:
            seeded = run.seeded([self.seed, number, _OWN_STREAM])
            history = History(seeded, warm_up, self.objective.fidelity_floor or 0.0)
            return history.extend(MAX_PAIRS, halt, events / _HISTORIES)

        def watch(_: int) -> None:
            progress.report(f"Trying {strategy.name}")

        found = DeliveredPairs.empty()
        for pairs in on_all_cores(trial, range(_HISTORIES), watch):
            found = found.plus(pairs)
        return found

    def merit(self, pairs: DeliveredPairs, caution: float = 0) -> Merit:
        return judge(self.equipment, self.objective, pairs, caution)

    def figure(self, pairs: DeliveredPairs) -> float:
        """1 / the cost, or 0 where that is infinite. Under `min_fidelity`, the rate of pairs."""
        merit = judge(self.equipment, Objective.bounded_in(self.objective.record()), pairs)
        return merit.value if merit.qualifies else 0.0

    def is_better(self, pairs: DeliveredPairs, others: DeliveredPairs) -> bool:
        """By about a standard error of the difference. The others are taken to meet any floor."""
        ours = self.merit(pairs, math.sqrt(0.5))
        if self.objective.min_fidelity is not None:
            speed = self._replace(objective=Objective())
            return ours.qualifies and speed.is_better(pairs, others)
        return ours.qualifies and ours > self.merit(others, -math.sqrt(0.5))


def final_chances(
    trials: Trials, age_edges: list[list[float]], preferences: np.ndarray, events: float
) -> np.ndarray:
    """Greedy. Under `min_fidelity`, a mixture that just meets the floor if that is better.

    The mixture is a sharpened softmax, in which bisection shifts the preference for discarding.
    """
    greedy = np.eye(4)[preferences.argmax(axis=1)]
    if trials.objective.min_fidelity is None:
        return greedy

    def merit(chances: np.ndarray) -> Merit:
        pairs = trials.run(LocalPolicy(age_edges=age_edges, rule=chances), events)
        return trials.merit(pairs, _FLOOR_CAUTION)

    tried, shift = [(merit(greedy), greedy)], 0.0
    for halving in range(1, _HALVINGS + 1):
        chances = softmax(_SHARPNESS * (preferences + shift * (np.arange(4) >= DISCARD)), axis=1)
        chances[chances < 0.01] = 0
        chances /= chances.sum(axis=1, keepdims=True)
        tried.append((merit(chances), chances))
        shift += (-1 if tried[-1][0].qualifies else 1) * _WIDEST_SHIFT / 2**halving
    return max(tried, key=lambda each: each[0])[1]
