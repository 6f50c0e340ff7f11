"""The policies that the reproduction compares, each found once, on all cores."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

import qrepeater as qr
from qrepeater._base import progress
from qrepeater.rl.kernels.threads import on_all_cores
from qrepeater.rl.learning.q_learning import q_learn
from qrepeater.rl.model.policies.baselines import baseline
from qrepeater.rl.model.policies.names import BASELINES

from .section import Panel, Point, or_gap

T = TypeVar("T")

PAPER_BASELINE = "swap-asap (the paper's: dynamic-paper)"
BEST_BASELINE = "fastest of the four baselines"
PAPER_TIME = "Q-learning, the paper's settings"
PAPER_FIDELITY = "Q-learning, the paper's fidelity reward"
OURS = "Q-learning, our settings"
OPTIMUM = "optimum"
BEST_FIDELITY = "optimum: a Pareto corner no slower than swap-asap"

P_LINKS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_DELTAS = (0.0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3)
Measure = Callable[[qr.Result, qr.Chain], float | None]
MEASURES: dict[str, tuple[str, Measure]] = {
    "T": ("Mean waiting time (steps)", lambda result, _: result.waiting_time),
    "age": ("Mean age (steps)", lambda result, _: result.mean_age),
}

_STUCK = qr.Result(
    waiting_time=math.nan, mean_age=math.nan, age_distribution=np.zeros(0), fidelity=math.nan
)


class Axis(NamedTuple):
    """The chains of a panel, by their place along its x axis."""

    label: str
    chains: dict[Any, qr.Chain]


def chain_of(nodes: int, p_link: Any, *, p_swap: float = 0.5, cutoff: int = 2) -> qr.Chain:
    return qr.Chain(nodes=nodes, p_link=p_link, p_swap=p_swap, cutoff=cutoff)


def paper_noise(chain: qr.Chain) -> qr.Noise:
    return qr.dephasing(t2=5 * max(chain.cutoff, 1))


class Reproduction:
    """Policies are named by the constants above, or as baselines."""

    def __init__(self, *, quick: bool, seed: int) -> None:
        self.quick, self.seed = quick, seed
        self.paper_episodes = 3_000 if quick else 200_000
        self.updates = 300_000 if quick else 10_000_000
        self.task = "Reproducing"
        self._policies: dict[tuple[qr.Chain, str], qr.Policy] = {}
        self._results: dict[tuple[qr.Chain, str], qr.Result] = {}

    def grid(self, values: Sequence[T]) -> list[T]:
        """All the values or, in quick mode, the first, the middle and the last."""
        ends = dict.fromkeys([0, len(values) // 2, len(values) - 1])
        return [values[k] for k in ends] if self.quick else list(values)

    def over_p_link(self, nodes: int, values: Sequence[float] = P_LINKS, **more: Any) -> Axis:
        return Axis("p_link", {p: chain_of(nodes, p, **more) for p in self.grid(values)})

    def over_delta(self, *signs: int) -> Axis:
        """Each segment has p_link = 0.6 + its sign × δp."""
        links = {d: [round(0.6 + sign * d, 2) for sign in signs] for d in self.grid(_DELTAS)}
        return Axis("Inhomogeneity δp", {d: chain_of(len(p) + 1, p) for d, p in links.items()})

    def curves(
        self, title: str, axis: Axis, everyone: Sequence[str], label: str, measure: Measure
    ) -> Panel:
        """A line for each policy."""
        self.prepare(axis.chains.values(), everyone)
        series = {
            who: [Point(x, or_gap(measure(self.result(c, who), c))) for x, c in axis.chains.items()]
            for who in everyone
        }
        return Panel(title, axis.label, label, series)

    def gains(
        self,
        title: str,
        axis: Axis,
        everyone: Sequence[str],
        symbol: str,
        over: str = PAPER_BASELINE,
        paper_form: bool = False,
    ) -> Panel:
        """In one of the MEASURES: (baseline - ours) / baseline or, in the paper's form, / ours."""
        _, measure = MEASURES[symbol]

        def gain(result: qr.Result, chain: qr.Chain) -> float | None:
            own, base = (or_gap(measure(r, chain)) for r in (result, self.result(chain, over)))
            divisor = own if paper_form else base
            return 100 * (base - own) / divisor if divisor else None

        label = f"({symbol}_baseline − {symbol})/{symbol}{'' if paper_form else '_baseline'} (%)"
        return self.curves(title, axis, everyone, label, gain)

    def times(self, chain: qr.Chain, *everyone: str) -> list[float]:
        return [self.result(chain, who).waiting_time for who in everyone]

    def policy(self, chain: qr.Chain, who: str) -> qr.Policy:
        if (chain, who) not in self._policies:
            self._policies[chain, who] = self._find(chain, who)
        return self._policies[chain, who]

    def result(self, chain: qr.Chain, who: str) -> qr.Result:
        """Exact, under the paper's noise. All NaN for a learned policy that can get stuck."""
        if (chain, who) not in self._results:
            self._results[chain, who] = self.applied(chain, self.policy(chain, who))
        return self._results[chain, who]

    def applied(self, chain: qr.Chain, policy: qr.Policy) -> qr.Result:
        try:
            return qr.evaluate(chain, policy, noise=paper_noise(chain))
        except qr.StuckPolicyError:
            return _STUCK

    def prepare(self, chains: Iterable[qr.Chain], everyone: Sequence[str]) -> None:
        """Work out these results side by side, so that `result` finds them ready."""
        pairs = list(dict.fromkeys((chain, who) for chain in chains for who in everyone))

        def watch(done: int) -> None:
            progress.report(self.task, done / len(pairs))

        list(on_all_cores(lambda pair, halt: self.result(*pair), pairs, watch))

    def _find(self, chain: qr.Chain, who: str) -> qr.Policy:
        if who in (PAPER_TIME, PAPER_FIDELITY):
            reward = "time" if who == PAPER_TIME else "fidelity"
            episodes = self.paper_episodes
            return qr.train(chain, preset="paper", reward=reward, episodes=episodes, seed=self.seed)
        if who == OURS:
            return q_learn(chain, updates=self.updates, seed=self.seed)
        if who == OPTIMUM:
            return qr.solve(chain)
        if who == BEST_BASELINE:
            return baseline(chain, min(BASELINES, key=lambda n: self.result(chain, n).waiting_time))
        if who == BEST_FIDELITY:
            limit = self.result(chain, PAPER_BASELINE).waiting_time * (1 + 1e-8)
            corners = qr.pareto_front(chain, noise=paper_noise(chain)).corners
            return [c.policy for c in corners if c.result.waiting_time <= limit][-1]
        return baseline(chain, "dynamic-paper" if who == PAPER_BASELINE else who)
