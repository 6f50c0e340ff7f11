"""Learning a local policy by actor-critic, with centralised training and decentralised execution.

Each repeater is an *actor* that sees only its own observation (`actors`). One *critic*, which sees
the true links, estimates the reward to come (`kernels.network.critic`), and is thrown away after
training. A batch runs a fixed number of histories with the present tables. Each decision is then
credited with its advantage, and the tables, the critic and the `reward` take one step.

The histories' sums are added in order, so a seed gives the same policy on any number of cores.
Work is counted in decisions, and ages and traces scale with the wait for a link, so rare links
cost no more than common ones.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from qrepeater._base import progress
from qrepeater.rl.kernels.network import critic
from qrepeater.rl.kernels.network.tally import TIME, tally
from qrepeater.rl.kernels.threads import Halt, on_all_cores
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.local.observations import Observations
from qrepeater.rl.network.local.policy import LocalPolicy
from qrepeater.rl.network.runs import LocalRun
from qrepeater.rl.network.sampling import DeliveredPairs, compile_for

from .actors import Actors
from .choice import Trials
from .reward import Reward
from .start import BINS, Start

_HISTORIES = 8
_BATCHES, _WARM_UP = 500, 0.04  # in that share of them only the critic learns
_MOST_PER_HISTORY = 100_000  # decisions in a batch; more effort then adds batches
_STEP_SIZE = 0.03  # Adam's, at first
_ENTROPY = 0.02  # its weight at first, against the spread of the advantages
_DAMPING = 1000  # added to each feature's size, so that a few visits move its weight little
_CURVE_POINTS = 25
_OWN_STREAM = 2  # apart from the search and from `measure`


class Learned(NamedTuple):
    preferences: np.ndarray  # for each row and action
    visits: np.ndarray
    curve: tuple[tuple[int, float], ...]


class _Batch(NamedTuple):
    pairs: DeliveredPairs
    sums: critic.Sums

    def plus(self, other: "_Batch") -> "_Batch":
        return _Batch(
            self.pairs.plus(other.pairs), critic.Sums(*map(np.add, self.sums, other.sums))
        )


def planned_decisions(equipment: Equipment, effort: float) -> float:
    """Longer chains have larger tables, and need more decisions for a pair."""
    return effort * 2e6 * len(equipment.segments) ** 2


def learn(trials: Trials, start: Start, decisions: float) -> Learned:
    """Improve on the starting rule, for about that many decisions."""
    size = int(np.clip(decisions / _HISTORIES / _BATCHES, 2_000, _MOST_PER_HISTORY))
    batches = max(round(decisions / _HISTORIES / size), 5)
    learner = _Learner(trials, start, size)
    visits, curve, recent = np.zeros(len(learner.actors.chances)), [], DeliveredPairs.empty()
    for number in range(1, batches + 1):
        done = number / batches
        progress.report("Learning a local policy", done)
        batch = learner.step(pace=(done > _WARM_UP) * (1 - done))
        visits += batch.sums.visits * (done > 0.75)
        recent = recent.plus(batch.pairs)
        if number * _CURVE_POINTS % batches < _CURVE_POINTS:
            recent.sums[:, TIME] *= learner.tick  # A weight on fidelity is not in ticks.
            curve.append((number * size * _HISTORIES, trials.figure(recent)))
            recent = DeliveredPairs.empty()
    return Learned(learner.actors.preferences(), visits, tuple(curve))


class _Learner:
    def __init__(self, trials: Trials, start: Start, size: int) -> None:
        equipment, objective, restart, seed = trials
        nodes = len(equipment.nodes)
        self.actors = Actors(Observations.of(nodes, BINS), start.first_discards)
        first = LocalPolicy(age_edges=start.age_edges, rule=self.actors.chances)
        run = LocalRun(equipment, first, restart)
        compile_for(run)
        self._chances, self.tick = run.chances, run.clock.tick
        self._reward = Reward(objective, equipment.key_readout)
        self._floor = objective.fidelity_floor or 0.0
        wait = max(segment.period / segment.p_link for segment in equipment.segments)
        gates = equipment.durations["swap_time"]
        self._horizon = (wait + 2 * nodes * equipment.step + 2 * gates) / self.tick
        self._weights, self._sizes = np.zeros((2, critic.feature_count(nodes)))
        linear, gaussian = np.mean([s.decay for s in equipment.segments], axis=0).sum(axis=(0, 2))
        decay = float(np.clip((linear + gaussian * start.usual_age) * start.usual_age, 1e-99, 1e99))
        self._histories = [run.seeded([seed, k, _OWN_STREAM]) for k in range(_HISTORIES)]
        for history in self._histories:
            history.trace = critic.new_trace(size, nodes, self._weights, decay)

    def step(self, pace: float) -> _Batch:
        """Run a batch and learn from it. `pace` scales the actors' step and their exploration."""
        batch = reduce(_Batch.plus, on_all_cores(self._sample, self._histories))
        sums = batch.sums
        if self._reward.is_ready:
            self._sizes = np.maximum(0.9 * self._sizes, sums.sizes)
            self._weights += sums.errors / (self._sizes + _DAMPING)
        if self._reward.is_ready and pace:
            spread = np.sqrt(sums.square[0] / sums.visits.sum())
            bonus = _ENTROPY * spread * pace
            self.actors.improve(sums.advantages, sums.visits, _STEP_SIZE * pace, bonus)
            self._chances[:] = self.actors.chances
        self._reward.renew(batch.pairs.sums[0], self.tick)
        return batch

    def _sample(self, history: LocalRun, _: Halt) -> _Batch:
        """Go on until the history's trace is full."""
        trace, pairs = history.trace, DeliveredPairs.empty()
        trace.filled[:] = 0
        rows = np.empty((len(trace.decisions), 4))
        rows = rows[: history.advance(rows, 10 * len(rows))]
        tally(rows, self._floor, pairs.sums[0], pairs.bins, pairs.extremes)
        sums = critic.new_sums(len(self._chances), len(self._weights))
        if self._reward.is_ready:
            rewards, per_tick = self._reward.of(rows), self._reward.per_tick
            critic.credit(trace, rows, rewards, per_tick, self._horizon, sums)
        return _Batch(pairs, sums)
