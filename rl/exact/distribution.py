"""The exact distribution of the waiting time.

Probability is pushed through the policy's graph step by step. Once the chain has forgotten its
start, each step delivers with the same chance, and the rest is a geometric tail in closed form.
A nested plan with long cutoffs has no graph, and its whole distribution is found at once.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater.rl.kernels.graph import propagate
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.plans import Plan, strategy_on
from qrepeater.rl.model.policies.policy import Policy

from .evaluation import delivering_graph
from .graph import Graph
from .nested.evaluation import graph_performance, plan_model
from .nested.series import Series
from .visit_counts import expected_visits

MAX_WORK = 10_000_000_000  # edges times steps: about half a minute
MAX_HORIZON = 20_000_000
_WORK_PER_CALL = 50_000_000  # Python hears Ctrl-C only between calls.
_NEGLIGIBLE = math.log(1e-300)


class WaitingTimeDistribution:
    """The exact distribution of a policy's or a plan's waiting time, in steps.

    It is worked out as far as a question needs. Where the tail does not turn geometric within
    MAX_WORK, a question beyond that horizon raises TooLargeError.

    Attributes:
        mean: The mean waiting time.

    >>> import qrepeater as qr
    >>> chain = Chain(nodes=2, p_link=0.5, p_swap=1, cutoff=0)
    >>> waits = qr.waiting_time_distribution(chain, qr.swap_asap(chain))
    >>> waits.mean, round(waits.probability(2), 9), round(waits.delivered_by(2), 9)
    (2.0, 0.25, 0.75)
    >>> waits.quantile(0.9)
    4
    """

    def __init__(
        self, chain: Chain, policy: Policy | Plan, max_states: int = limits.MAX_STATES
    ) -> None:
        self._hazards, self._log_waiting = np.zeros(1), np.zeros(1)  # by step, from 0
        self._tail: float | None = None  # the log of the chance that a late step does not deliver
        if isinstance(policy, Plan):
            model = plan_model(strategy_on(chain, policy), max_states, needs_ages=False)
            if isinstance(model, Series):
                self._take_series(model)
            else:
                self._follow_plan(model)
        else:
            self._follow_policy(delivering_graph(chain, policy, max_states))
        self._window = chain.cutoff + 8

    def _follow_policy(self, graph: Graph) -> None:
        chain = graph.chain
        self.mean = float(expected_visits(graph)[graph.is_time_step].sum())
        vertices, delivers = len(graph.keys), graph.ages != NONE
        # An action that changes nothing is just drawn again; all others lose a link or take time.
        chances = graph.chances * ((graph.sources != graph.targets) | delivers)
        chances /= np.bincount(graph.sources, chances)[graph.sources]
        self._edges = (graph.starts, np.where(delivers, vertices, graph.targets), chances)
        links = codes.link_count(codes.shape_of(chain, graph.keys))
        order = np.argsort(np.where(graph.is_time_step, -chain.nodes, -links), kind="stable")
        self._order = (order[: graph.is_time_step.sum()], order)
        self._mass = np.zeros(vertices + 1)
        self._mass[0] = 1.0
        propagate(self._edges, self._order, self._mass, np.empty((1, 2)))  # to the first request

    def _follow_plan(self, graph: Graph) -> None:
        """All its vertices are time steps, so each gets a twin that holds what arrives."""
        self.mean = graph_performance(graph).waiting_time
        count, own = len(graph.keys), np.arange(len(graph.keys))
        targets = np.where(graph.ages != NONE, 2 * count, count + graph.targets)
        self._edges = (
            np.concatenate([graph.starts, graph.starts[-1] + 1 + own]),
            np.concatenate([targets, own], dtype=np.int32),
            np.concatenate([graph.chances, np.ones(count)]),
        )
        self._order = (own, np.arange(2 * count))
        self._mass = np.zeros(2 * count + 1)
        self._mass[0] = 1.0

    def _take_series(self, series: Series) -> None:
        self.mean, chances = series.top.mean, np.trim_zeros(series.top.chances, "b")[1:]
        from_here = chances[::-1].cumsum()[::-1]
        later = np.append(from_here[1:], 0)
        self._append(chances / from_here, later / from_here)
        self._tail = _NEGLIGIBLE

    def delivered_by(self, deadline: ArrayLike) -> Any:
        """P(T ≤ deadline) for the waiting time T, of a number of steps or of an array of them."""
        steps = _as_steps("deadline", deadline)
        return _like(steps, 0 - np.expm1(self._log_waiting_after(np.floor(steps))))

    def probability(self, steps: ArrayLike) -> Any:
        """P(T = steps) for the waiting time T, of a number or of an array."""
        times = _as_steps("steps", steps)
        self._reach(times.max(initial=0))
        hazards = self._hazards[np.minimum(times, self._horizon).astype(int)]
        waiting = np.exp(self._log_waiting_after(np.maximum(np.floor(times) - 1, 0)))
        return _like(times, waiting * hazards * (times == np.floor(times)))

    def quantile(self, share: float) -> int:
        """The fewest steps t with P(T ≤ t) ≥ share, for a share above 0 and below 1."""
        if not 0 < check.probability("share", share) < 1:
            raise ValueError(f"share must be above 0 and below 1, got {share}")
        goal = math.log1p(-share) * (1 - 1e-14)  # so that rounding cannot miss an exact tie
        while self._tail is None and self._log_waiting[-1] > goal:
            self._extend(f"the {share:g} quantile")
        if self._tail is None or self._log_waiting[-1] <= goal:
            return int(np.argmax(self._log_waiting <= goal))
        return self._horizon + math.ceil((goal - self._log_waiting[-1]) / self._tail)

    def __repr__(self) -> str:
        return f"<waiting-time distribution with mean {self.mean:.6g}>"

    @property
    def _horizon(self) -> int:
        return len(self._hazards) - 1

    def _log_waiting_after(self, steps: np.ndarray) -> np.ndarray:
        self._reach(steps.max(initial=0))
        known = np.minimum(steps, self._horizon)
        return self._log_waiting[known.astype(int)] + (steps - known) * (self._tail or 0.0)

    def _reach(self, steps: float) -> None:
        while self._tail is None and self._horizon < steps:
            self._extend(f"step {steps:,.0f}")

    def _extend(self, question: str) -> None:
        edges = len(self._edges[1])
        if self._horizon >= min(MAX_WORK // edges, MAX_HORIZON):
            raise limits.TooLargeError(
                f"the exact distribution of this policy reaches {self._horizon:,} steps, and "
                f"{question} lies beyond; use `simulate` and its waiting_times"
            )
        progress.report(f"Waiting-time distribution: step {self._horizon:,}")
        shares = np.empty((max(1, min(self._horizon // 2 + 32, _WORK_PER_CALL // edges)), 2))
        propagate(self._edges, self._order, self._mass, shares)
        logs = self._append(*shares.T)
        if self._log_waiting[-1] < _NEGLIGIBLE:
            self._tail = _NEGLIGIBLE
        elif self._has_settled():
            self._tail = float(logs[-1])

    def _append(self, delivered: np.ndarray, waiting: np.ndarray) -> np.ndarray:
        """Record steps by the shares that deliver and that wait. Returns the latter's logs."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.where(delivered < 0.5, np.log1p(-delivered), np.log(waiting))
        self._hazards = np.concatenate([self._hazards, delivered])
        self._log_waiting = np.concatenate(
            [self._log_waiting, self._log_waiting[-1] + logs.cumsum()]
        )
        return logs

    def _has_settled(self) -> bool:
        """The chance per step is steady, and a geometric tail gives the mean found separately."""
        recent = self._hazards[-self._window :]
        if not np.ptp(recent) < 1e-11 * recent[-1]:
            return False
        waiting = np.exp(self._log_waiting)
        mean = waiting[:-1].sum() + waiting[-1] / recent[-1]
        return bool(abs(mean - self.mean) <= 1e-9 * self.mean)


def _as_steps(name: str, given: ArrayLike) -> np.ndarray:
    steps = np.asarray(given)
    if steps.dtype.kind not in "iuf":
        return np.asarray(check.positive(name, given, zero=True))
    for wrong in steps[~(np.isfinite(steps) & (steps >= 0))][:1]:
        check.positive(name, float(wrong), zero=True)
    return steps.astype(float)


def _like(question: np.ndarray, answer: np.ndarray) -> Any:
    return answer if question.ndim else float(answer)
