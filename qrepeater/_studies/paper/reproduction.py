"""The policies that the reproduction compares, each found once, on all cores."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from qrepeater._api.evaluate import evaluate
from qrepeater._api.pareto import pareto_front
from qrepeater._api.results import Result
from qrepeater._api.solve import solve
from qrepeater._api.train import train
from qrepeater._base import progress
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import dephasing
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.kernels.threads import on_all_cores
from qrepeater.rl.learning.q_learning import q_learn
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.baselines import baseline
from qrepeater.rl.model.policies.names import BASELINES
from qrepeater.rl.model.policies.policy import Policy

T = TypeVar("T")
R = TypeVar("R")

PAPER_BASELINE = "swap-asap (the paper's: dynamic-paper)"
BEST_BASELINE = "fastest of the four baselines"
PAPER_TIME = "Q-learning, the paper's settings"
PAPER_FIDELITY = "Q-learning, the paper's fidelity reward"
OURS = "Q-learning, our settings"
OPTIMUM = "optimum"
BEST_FIDELITY = "optimum: a Pareto corner no slower than swap-asap"

_STUCK = Result(
    waiting_time=math.nan, mean_age=math.nan, age_distribution=np.zeros(0), fidelity=math.nan
)


def chain_of(
    nodes: int, p_link: float | list[float], *, p_swap: float = 0.5, cutoff: int = 2
) -> Chain:
    return Chain(nodes=nodes, p_link=p_link, p_swap=p_swap, cutoff=cutoff)


def paper_noise(chain: Chain) -> Noise:
    return dephasing(t2=5 * max(chain.cutoff, 1))


class Reproduction:
    def __init__(self, *, quick: bool, seed: int) -> None:
        self.quick, self.seed = quick, seed
        self.paper_episodes = 3_000 if quick else 200_000
        self.updates = 300_000 if quick else 10_000_000
        self.task = "Reproducing"
        self._policies: dict[tuple[Chain, str], Policy] = {}
        self._results: dict[tuple[Chain, str], Result] = {}

    def grid(self, values: Sequence[T]) -> list[T]:
        """All the values or, in quick mode, the first, the middle and the last."""
        ends = dict.fromkeys([0, len(values) // 2, len(values) - 1])
        return [values[k] for k in ends] if self.quick else list(values)

    def policy(self, chain: Chain, who: str) -> Policy:
        if (chain, who) not in self._policies:
            self._policies[chain, who] = self._find(chain, who)
        return self._policies[chain, who]

    def result(self, chain: Chain, who: str) -> Result:
        """Exact, under the paper's noise. All NaN for a learned policy that can get stuck."""
        if (chain, who) not in self._results:
            self._results[chain, who] = self.applied(chain, self.policy(chain, who))
        return self._results[chain, who]

    def applied(self, chain: Chain, policy: Policy) -> Result:
        try:
            return evaluate(chain, policy, noise=paper_noise(chain))
        except StuckPolicyError:
            return _STUCK

    def prepare(self, chains: Iterable[Chain], everyone: Sequence[str]) -> None:
        """Work out these results side by side, so that `result` finds them ready."""
        pairs = dict.fromkeys((chain, who) for chain in chains for who in everyone)
        self.map(lambda pair: self.result(*pair), list(pairs))

    def map(self, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        def watch(done: int) -> None:
            progress.report(self.task, done / len(items))

        return list(on_all_cores(lambda item, halt: work(item), items, watch))

    def _find(self, chain: Chain, who: str) -> Policy:
        if who in (PAPER_TIME, PAPER_FIDELITY):
            reward = "time" if who == PAPER_TIME else "fidelity"
            return train(
                chain, preset="paper", reward=reward, episodes=self.paper_episodes, seed=self.seed
            )
        if who == OURS:
            return q_learn(chain, updates=self.updates, seed=self.seed)
        if who == OPTIMUM:
            return solve(chain)
        if who == BEST_BASELINE:
            return baseline(chain, min(BASELINES, key=lambda n: self.result(chain, n).waiting_time))
        if who == BEST_FIDELITY:
            limit = self.result(chain, PAPER_BASELINE).waiting_time * (1 + 1e-8)
            corners = pareto_front(chain, noise=paper_noise(chain)).corners
            return [c.policy for c in corners if c.result.waiting_time <= limit][-1]
        return baseline(chain, "dynamic-paper" if who == PAPER_BASELINE else who)
