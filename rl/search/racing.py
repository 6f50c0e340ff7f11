"""Picking the best of many strategies by successive halving, with common random numbers.

Each round simulates those that are left and drops the weaker, so most effort goes to close ones.
Effort is counted in simulated steps, not seconds, so a seed picks the same winner anywhere.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qrepeater._base import progress
from qrepeater.rl.kernels.threads import Halt, on_all_cores
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.sampling.plan_arrays import lay_out
from qrepeater.rl.sampling.simulation import Block, compiled_arrays, run_block

_OWN_STREAM = 1  # apart from `sample`, or a winner would then be scored on the luck that chose it
_FIRST_NODE_STEPS = 200_000
_MOST_NODE_STEPS = 600_000_000  # in one round: about ten seconds on two cores
_NODE_STEPS_TO_FINISH = 5_000_000  # Where episodes are cheap, more of them settle closer races.
_EPISODES_TO_JUDGE = 40
_EPISODES_TO_RANK = 300
_EPISODES_TO_FINISH = 3_000
_MOST_EPISODES = 100_000

Score = Callable[[float, np.ndarray], float]
"""From a mean waiting time and a sample of delivered ages to a number; the lowest wins."""


def waiting_time_score(waiting_time: float, ages: np.ndarray) -> float:
    return waiting_time


def race(
    strategies: Sequence[Policy | Plan],
    seed: int,
    score: Score = waiting_time_score,
    *,
    first_defends: bool = False,
    exact: Mapping[int, float] | None = None,
) -> int:
    """The index of the winner. Each round drops the weaker ones and triples the effort.

    With `first_defends`, the first strategy stays in and loses only by a clear margin.
    `exact` has the scores that are known, by index; those strategies are not simulated.
    """
    exact = exact or {}
    alive, effort, number = list(range(len(strategies))), _FIRST_NODE_STEPS, 0
    while len(alive) > 1:
        number, sampled = number + 1, [k for k in alive if k not in exact]
        if not sampled:
            return min(alive, key=exact.__getitem__)
        blocks = _run_round([strategies[k] for k in sampled], effort, [seed, number, _OWN_STREAM])
        results = {k: _judged(block, score) for k, block in zip(sampled, blocks, strict=True)}
        # A comparison with an exact score is only as precise as the sampled side.
        episodes = max(2, *(result.episodes for result in results.values()))
        results |= {k: _Result(exact[k], episodes) for k in alive if k in exact}
        # With few episodes a score can be lucky, so its error counts against it.
        ranking = sorted(alive, key=lambda k: results[k].score * (1 + 2 * results[k].error))
        leader, is_last = results[ranking[0]], 3 * effort * len(alive) > _MOST_NODE_STEPS
        if is_last and leader.episodes < 2:
            raise TooLargeError(
                f"none of {len(strategies)} candidates delivered often enough to compare them; "
                "use a longer cutoff or fewer nodes"
            )
        is_precise = leader.episodes >= _EPISODES_TO_FINISH and effort >= _NODE_STEPS_TO_FINISH
        if is_last or (len(alive) <= 4 and is_precise):
            defends = first_defends and results[0].score <= leader.score * (1 + 2 * leader.error)
            return 0 if defends else ranking[0]
        if leader.score == math.inf:  # None qualifies yet, but one that delivers seldom still may.
            alive = [k for k in alive if k == alive[0] or results[k].episodes < _EPISODES_TO_RANK]
        elif leader.episodes >= _EPISODES_TO_JUDGE:
            hopeless = leader.score * (1 + 6 * leader.error)
            places = max(3, len(alive) // 3) if leader.episodes >= _EPISODES_TO_RANK else None
            kept = {k for k in ranking[:places] if results[k].score <= hopeless}
            alive = sorted(kept | {0} if first_defends else kept)
        effort *= 3
    return alive[0]


class _Result(NamedTuple):
    score: float
    episodes: int

    @property
    def error(self) -> float:
        """Relative. A waiting time scatters about as much as its mean."""
        return 1 / math.sqrt(max(self.episodes, 1))


def _judged(block: Block, score: Score) -> _Result:
    times, ages = block
    return _Result(score(times.mean(), ages) if len(ages) > 1 else math.inf, len(ages))


def _run_round(strategies: list[Policy | Plan], effort: int, seed: list[int]) -> list[Block]:
    def run(strategy: Policy | Plan, halt: Halt) -> Block:
        arrays, steps = lay_out(strategy)._replace(halt=halt.flag), effort // strategy.chain.nodes
        episodes = min(steps, _MOST_EPISODES)
        return run_block(arrays, episodes, (steps, steps), np.random.default_rng(seed))[1]

    def watch(done: int) -> None:
        progress.report(f"Racing {len(strategies)} candidates", done / len(strategies))

    compiled_arrays(strategies[0])  # here, where compiling can report progress and hear Ctrl-C
    return list(on_all_cores(run, strategies, watch))
