"""How strongly a policy's actions go with each other and with the links: exact, or sampled.

Each swap, request and elementary link is a variable that is 1 or 0. For two of them the Pearson
coefficient is (⟨xy⟩ − ⟨x⟩⟨y⟩) / (σx σy), so the four chances of their pairs of values fix it. Those
are summed over all states, or over a distribution that is pushed through the policy's Markov chain.
Where the states cannot be listed, they are counted in samples.
"""

import itertools
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater.rl.exact.graph import explore
from qrepeater.rl.model import codes, limits, rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.policy import Policy, policy_on
from qrepeater.rl.model.state import Action, State
from qrepeater.rl.sampling.episodes import Actor, is_compiled
from qrepeater.rl.sampling.estimates import jackknife_error

from .uniform_states import UniformStates

MAX_EXACT_STATES = 5_000_000
MAX_NODES = 100
MAX_TIME = 1000
MAX_SAMPLES = 10_000_000
_DEFAULT_SAMPLES = 20_000
_BATCHES = 20
_KEYS_PER_BATCH = 20_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Correlations:
    """Absolute Pearson coefficients between parts of an action and, `lag` actions later, the same
    parts and the status of the elementary links.

    Each variable is 1 or 0, and is named like "swap 2", "request 2-3" or "link 2-3".

    They are exact up to 5 million states, or fewer for a random policy or a function.

    Attributes:
        actions: The names of the rows.
        others: The names of the columns.
        values: The coefficients. NaN stands for undefined, where a variable is constant.
        stderr: Their standard errors if they were sampled; None if they are exact.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
    >>> found = qr.equal_time_correlations(chain, qr.swap_asap(chain))
    >>> found.lag, found.stderr, round(found.between("swap 2", "swap 2"), 9)
    (0, None, 1.0)
    """

    lag: int
    actions: tuple[str, ...]
    others: tuple[str, ...]
    values: np.ndarray
    stderr: np.ndarray | None

    def between(self, action: str, other: str) -> float | None:
        """One coefficient, or None if it is undefined."""
        return self._entry(self.values, action, other)

    def stderr_between(self, action: str, other: str) -> float | None:
        """Its standard error, or None if it is exact or undefined."""
        return None if self.stderr is None else self._entry(self.stderr, action, other)

    def entries(self) -> Iterator[tuple[int, str, str, float | None, float | None]]:
        """(lag, action, other, coefficient, standard error) for every pair."""
        for pair in itertools.product(self.actions, self.others):
            yield self.lag, *pair, self.between(*pair), self.stderr_between(*pair)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for strict JSON, with None for undefined."""

        def matrix(entry: Callable[[str, str], float | None]) -> list[list[float | None]]:
            return [[entry(action, other) for other in self.others] for action in self.actions]

        stderr = None if self.stderr is None else matrix(self.stderr_between)
        return vars(self) | {"values": matrix(self.between), "stderr": stderr}

    def _entry(self, matrix: np.ndarray, action: str, other: str) -> float | None:
        row = self.actions.index(check.one_of("action", action, self.actions))
        value = matrix[row, self.others.index(check.one_of("other", other, self.others))]
        return None if np.isnan(value) else float(value)


def equal_time_correlations(
    chain: Chain, policy: Policy, *, samples: int | None = None, seed: int = 1
) -> Correlations:
    """Correlations within one action and its state, over uniformly drawn non-terminal states.

    Args:
        chain, policy: The policy, and the chain that it runs on.
        samples: Draw this many states. By default the result is exact where they can be listed.
        seed: For the samples.

    Returns:
        The `Correlations` at lag 0: |⟨xy⟩ − ⟨x⟩⟨y⟩| / (σx σy) for each pair of variables.

    >>> from qrepeater import random_policy
    >>> chain = Chain(nodes=5, p_link=0.6, p_swap=0.5, cutoff=2)
    >>> found = equal_time_correlations(chain, random_policy(chain))
    >>> round(found.between("request 2-3", "request 3-4"), 2)
    0.15
    """
    policy = policy_on(chain, policy)
    if (count := _sample_count(policy, samples)) is None:
        return _result(chain, 0, [_listed_tallies(policy)])
    actor, states = (
        Actor(chain, policy, seed),
        UniformStates(chain, random.Random(f"states {seed}")),
    )
    batches = []
    for size in _batch_sizes(count):
        drawn = (states.draw() for _ in range(size))
        now = np.array([_variables(chain, state, actor.choose(state)) for state in drawn], float)
        batches.append(_tallies(now[:, : _action_count(chain)], now))
    return _result(chain, 0, batches)


def unequal_time_correlations(
    chain: Chain,
    policy: Policy,
    *,
    start: int = 5,
    lags: int = 10,
    samples: int | None = None,
    seed: int = 1,
) -> list[Correlations]:
    """Correlations of the action at time `start` with what follows, for each lag from 0 to `lags`.

    Time counts actions from the empty state at time 0, swap-only ones included. After a delivery
    the chain starts again from empty.

    Args:
        chain, policy: The policy, and the chain that it runs on.
        start: The time of the first action.
        lags: How many actions to follow it for.
        samples: Sample this many runs. By default the result is exact where states can be listed.
        seed: For the samples.

    Returns:
        A list of `Correlations`, one for each lag.

    >>> from qrepeater import swap_asap
    >>> chain = Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2)
    >>> by_lag = unequal_time_correlations(chain, swap_asap(chain), lags=1)
    >>> round(by_lag[0].between("swap 2", "swap 2"), 9)
    1.0
    """
    policy = policy_on(chain, policy)
    start, lags = (
        check.whole("start", start, most=MAX_TIME),
        check.whole("lags", lags, most=MAX_TIME),
    )
    if (count := _sample_count(policy, samples)) is None:
        by_lag = _propagated_tallies(policy, start, lags)
        return [_result(chain, lag, [tallies]) for lag, tallies in enumerate(by_lag)]
    actor, batches = Actor(chain, policy, seed), []
    for size in _batch_sizes(count):
        runs = np.array([_run(chain, actor, start, lags) for _ in range(size)], bool)
        now = runs[:, 0, : _action_count(chain)].astype(float)
        batches.append([_tallies(now, runs[:, lag].astype(float)) for lag in range(lags + 1)])
    return [_result(chain, lag, list(own)) for lag, own in enumerate(zip(*batches, strict=True))]


def _sample_count(policy: Policy, samples: int | None) -> int | None:
    if policy.chain.nodes > MAX_NODES:
        raise limits.TooLargeError(
            f"correlations need at most {MAX_NODES} nodes, got {policy.chain.nodes}"
        )
    if samples is not None:
        return check.whole("samples", samples, least=10 * _BATCHES, most=MAX_SAMPLES)
    is_listed = limits.fits(policy.chain, MAX_EXACT_STATES) and is_compiled(policy)
    return None if is_listed else _DEFAULT_SAMPLES


def _batch_sizes(count: int) -> Iterator[int]:
    batches = max(_BATCHES, count // 5000)
    for number in range(batches):
        progress.report("Sampling correlations", number / batches)
        yield (count + number) // batches


def _action_count(chain: Chain) -> int:
    return 2 * chain.segments - 1


def _names(chain: Chain) -> tuple[str, ...]:
    segments = [f"{i}-{i + 1}" for i in range(1, chain.nodes)]
    swaps = [f"swap {node}" for node in range(2, chain.nodes)]
    return (*swaps, *(f"{kind} {segment}" for kind in ("request", "link") for segment in segments))


def _variables(chain: Chain, state: State, action: Action) -> list[bool]:
    elementary = {link.left for link in state.links if link.right == link.left + 1}
    groups = ((action.swaps, 2), (action.requests, 1), (elementary, 1))
    return [i in group for group, first in groups for i in range(first, chain.nodes)]


def _coded_variables(chain: Chain, keys: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """`_variables` for coded states and actions."""
    bits = 2 * np.arange(chain.segments)
    parts = actions[:, None].astype(np.int64) >> np.concatenate([bits[1:], bits + 1]) & 1
    return np.hstack([parts, keys[:, None] >> bits & 3 == 3], dtype=float)


def _tallies(first: np.ndarray, second: np.ndarray, weights: Any = 1.0) -> np.ndarray:
    """The weight of each pair of values: [first's value, second's value, first, second]."""
    weighted = [side.T * weights for side in (1 - first, first)]
    return np.array([[rows @ side for side in (1 - second, second)] for rows in weighted])


def _listed_tallies(policy: Policy) -> np.ndarray:
    chain, total = policy.chain, policy.chain.state_count
    tallies = np.zeros(())
    for first in range(0, total, _KEYS_PER_BATCH):
        progress.report("Correlations", first / total)
        keys = codes.keys_at(chain, np.arange(first, min(first + _KEYS_PER_BATCH, total)))
        keys = keys[~codes.is_terminal(chain, keys)]
        choices = policy._choices(keys)
        now = _coded_variables(chain, np.repeat(keys, np.diff(choices.starts)), choices.codes)
        tallies = tallies + _tallies(now[:, : _action_count(chain)], now, choices.weights)
    return tallies


def _propagated_tallies(policy: Policy, start: int, lags: int) -> Iterator[np.ndarray]:
    chain = policy.chain
    graph = explore(chain, policy)
    acts = ~graph.is_time_step[graph.sources]
    sources, chances = graph.sources[acts], graph.chances[acts]
    variables = _coded_variables(chain, graph.keys[sources], graph.actions[acts])
    # From the edge of an action to the next decision, through the time step if there is one.
    shape = (len(graph.keys), len(sources))
    arrive = sparse.csr_array(
        (np.ones(len(sources)), (graph.targets[acts], np.arange(len(sources)))), shape
    )
    settle = graph.matrix(graph.chances * ~acts).T + sparse.diags_array(1.0 * ~graph.is_time_step)

    def onward(flows: np.ndarray) -> np.ndarray:
        return (settle @ (arrive @ flows))[sources] * chances[:, None]

    flow = (chances * (sources == 0))[:, None]
    for _ in range(start):
        flow = onward(flow)
    now = variables[:, : _action_count(chain)]
    flows = [flow * (1 - now), flow * now]
    for lag in range(lags + 1):
        progress.report("Correlations", lag / (lags + 1))
        yield np.array([[own.T @ side for side in (1 - variables, variables)] for own in flows])
        flows = [onward(own) for own in flows]


def _run(chain: Chain, actor: Actor, start: int, lags: int) -> list[list[bool]]:
    state, rows = State(), []
    for time in range(start + lags + 1):
        move = actor.move(state)
        if time >= start:
            rows.append(_variables(chain, state, move.action))
        is_delivered = rules.delivered_age(chain, move.step.state) is not None
        state = State() if is_delivered else move.step.state
    return rows


def _pearson(tallies: np.ndarray) -> np.ndarray:
    """A margin is a sum of weights, never a difference, so a constant gives exactly 0/0."""
    margins = np.sqrt(tallies.sum(axis=0)).prod(axis=0) * np.sqrt(tallies.sum(axis=1)).prod(axis=0)
    with np.errstate(invalid="ignore"):
        return (tallies[0, 0] * tallies[1, 1] - tallies[0, 1] * tallies[1, 0]) / margins


def _result(chain: Chain, lag: int, batches: list[np.ndarray]) -> Correlations:
    total, stderr = np.sum(batches, axis=0), None
    if len(batches) > 1:
        stderr = jackknife_error(np.array([_pearson(total - batch) for batch in batches]))
        # A pair of values that has not come up may only be rare, so no error is below its effect.
        for one_more in np.eye(4).reshape(4, 2, 2, 1, 1):
            stderr = np.maximum(stderr, np.abs(_pearson(total + one_more) - _pearson(total)))
        if lag == 0:
            np.fill_diagonal(stderr, 0)  # of a variable with itself
    names = _names(chain)
    values = np.minimum(np.abs(_pearson(total)), 1)
    return Correlations(
        lag=lag, actions=names[: _action_count(chain)], others=names, values=values, stderr=stderr
    )
