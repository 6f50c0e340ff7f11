"""Picking the best of many strategies by simulation, with most effort on the close ones.

Effort is counted in simulated steps, not seconds, so a seed picks the same winner anywhere.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .. import _progress
from .kernels.jit import cores
from .limits import TooLargeError
from .plans import Plan
from .policies import Policy
from .simulation import Block, compiled_world, run_block

_FIRST_NODE_STEPS = 200_000
_MOST_NODE_STEPS = 4_000_000_000  # in one round: about a minute
_EPISODES_TO_JUDGE = 40
_EPISODES_TO_FINISH = 10_000

Score = Callable[[float, np.ndarray], float]
"""From a mean waiting time and a sample of delivered ages to a number; the lowest wins."""


def waiting_time_score(waiting_time: float, ages: np.ndarray) -> float:
    return waiting_time


def race(strategies: Sequence[Policy | Plan], seed: int, score: Score = waiting_time_score) -> int:
    """The index of the winner. Each round keeps the best third and triples their effort."""
    alive, effort, number = list(range(len(strategies))), _FIRST_NODE_STEPS, 0
    while len(alive) > 1:
        number += 1
        blocks = _run_round([strategies[k] for k in alive], effort, [seed, number])
        scores = [score(times.mean(), ages) if len(ages) > 1 else math.inf for times, ages in blocks]
        # With few episodes a mean can be lucky, so their count weighs in until there are enough.
        doubt = [1 + 2 / math.sqrt(max(len(ages), 1)) for _, ages in blocks]
        ranking = np.argsort(np.multiply(scores, doubt), kind="stable")
        episodes, is_last = len(blocks[ranking[0]][1]), 3 * effort * len(alive) > _MOST_NODE_STEPS
        if is_last and episodes < 2:
            raise TooLargeError(
                f"none of {len(strategies)} candidates delivered often enough to compare them; "
                "use a longer cutoff or fewer nodes"
            )
        if is_last or (len(alive) <= 3 and episodes >= _EPISODES_TO_FINISH):
            return alive[ranking[0]]
        if episodes >= _EPISODES_TO_JUDGE:
            alive = [alive[k] for k in ranking[: max(3, len(alive) // 3)]]
        effort *= 3
    return alive[0]


def _run_round(strategies: list[Policy | Plan], effort: int, seed: list[int]) -> list[Block]:
    stop = np.zeros(1, np.uint8)

    def run(strategy: Policy | Plan) -> Block:
        world, steps = compiled_world(strategy)._replace(halt=stop), effort // strategy.chain.nodes
        episodes = min(steps, 4 * _EPISODES_TO_FINISH)
        return run_block(world, episodes, (steps, steps), np.random.default_rng(seed))[1]

    compiled_world(strategies[0])  # here, where compiling can report progress and hear Ctrl-C
    with ThreadPoolExecutor(cores()) as pool:
        try:
            blocks = []
            for block in pool.map(run, strategies):
                blocks.append(block)
                _progress.report(f"Racing {len(strategies)} candidates", len(blocks) / len(strategies))
            return blocks
        finally:
            stop[0] = 1
