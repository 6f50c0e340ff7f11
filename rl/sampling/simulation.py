"""Monte Carlo sampling of whole episodes, from the empty chain to a delivery, on all cores.

Episodes come in blocks, each with its own random stream, and the blocks are added up in order.
So a seed gives the same result on any number of cores.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.kernels.simulation import OVERLONG, STUCK, PlanArrays, run_episodes
from qrepeater.rl.kernels.threads import Halt, in_background, on_all_cores
from qrepeater.rl.model import rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.plans import Plan, strategy_on
from qrepeater.rl.model.policies.policy import Policy

from .deliveries import LossesByAge, Unseen, unseen_failure, with_unseen
from .episodes import Actor, is_compiled, refuse_if_stuck
from .estimates import BATCHES, BatchSums, dealt, in_batches
from .plan_arrays import lay_out, policies_in, private_copy
from .stopping import StopRule, Watch, run_rounds

DEFAULT_EPISODES = 10_000
MAX_EPISODES = 20_000_000
MAX_NODE_STEPS = 2_000_000_000  # for one episode: about half a minute
_LEAST_P_LINK = 1e-100  # Below, the squares of waiting times overflow.
_PLAIN_SLOWDOWN = 300
_LEAST_FOR_BUDGET = 10
_ENDLESS = 2**62

Block = tuple[np.ndarray, np.ndarray]
"""Some episodes' waiting times and delivered ages."""

Blocks = Generator[Block, None, None]


class _Episodes(NamedTuple):
    times: np.ndarray
    ages: np.ndarray
    stopped_by: str


class Sample(_Episodes):
    """It unpacks into times, ages and stopped_by."""

    unseen = Unseen(0.0, 0)

    def sums(self, losses: LossesByAge, cutoff: int) -> BatchSums:
        """In the columns of `deliveries`."""
        sums = in_batches([self.times, *losses(self.ages), self.ages])
        return with_unseen(sums, self.unseen, self.ages, losses, cutoff)


def sample(
    chain: Chain,
    strategy: Policy | Plan,
    *,
    episodes: int | None = None,
    relative_error: float | None = None,
    time_budget: float | None = None,
    seed: int = 1,
    max_steps: int | None = None,
) -> Sample:
    """Sample until the first of the given limits is reached."""
    strategy, seed = strategy_on(chain, strategy), check.whole("seed", seed)
    if min(chain.p_link) < _LEAST_P_LINK:
        raise ValueError(
            f"p_link must be at least {_LEAST_P_LINK} to simulate, got {min(chain.p_link)}"
        )
    usual = StopRule("episodes", DEFAULT_EPISODES)
    rule = usual.given(episodes, relative_error, time_budget, MAX_EPISODES)
    if max_steps is not None:
        max_steps = check.whole("max_steps", max_steps, least=1, most=_ENDLESS)
    for policy in {id(policy): policy for policy in policies_in(strategy)}.values():
        refuse_if_stuck(policy)
    if isinstance(strategy, Plan) or is_compiled(strategy):
        limit = max_steps or MAX_NODE_STEPS // chain.nodes
        blocks = partial(_compiled_blocks, compiled_arrays(strategy), rule.count, seed, limit)
    else:
        limit = max_steps or MAX_NODE_STEPS // (_PLAIN_SLOWDOWN * chain.nodes)
        blocks = partial(_plain_blocks, strategy, rule.count, seed, limit)
    sampler = _EpisodeSampler(blocks, unseen_failure(strategy))
    stopped_by = run_rounds("Simulating", sampler, rule)
    if stopped_by == "time_budget" and sampler.count < _LEAST_FOR_BUDGET:
        raise TooLargeError(
            f"time_budget must allow {_LEAST_FOR_BUDGET} episodes, and {rule.time_budget:g} s "
            f"allowed {sampler.count}; raise it, or shorten the wait with a longer cutoff or `nest`"
        )
    found = Sample(np.concatenate(sampler.times), np.concatenate(sampler.ages), stopped_by)
    found.unseen = sampler.unseen
    return found


def compiled_arrays(strategy: Policy | Plan) -> PlanArrays:
    """The strategy's arrays, with the simulator compiled, so that no budget pays for that."""
    arrays = lay_out(strategy)
    in_background(lambda: run_block(arrays, 0, (0, 0), np.random.default_rng(0)))
    return arrays


def run_block(
    arrays: PlanArrays, episodes: int, limits: tuple[int, int], rng: np.random.Generator
) -> tuple[int, Block]:
    """How the run ended, and the episodes that it completed."""
    times, ages = np.empty(episodes), np.empty(episodes, np.int32)
    ending, done = run_episodes(private_copy(arrays), limits, times, ages, rng)
    return ending, (times[:done], ages[:done])


class _EpisodeSampler:
    """Each block is a round."""

    def __init__(self, blocks: Callable[[Watch], Blocks], unseen: Unseen) -> None:
        self._blocks, self.unseen, self.count = blocks, unseen, 0
        self.times: list[np.ndarray] = []
        self.ages: list[np.ndarray] = []
        self._sums, self._summed_blocks = np.zeros((BATCHES, 2)), 0

    def rounds(self, watch: Watch) -> Generator[int, None, None]:
        with closing(self._blocks(lambda _: watch(self.count))) as blocks:
            for times, ages in blocks:
                self.times.append(times)
                self.ages.append(ages)
                self.count += len(times)
                yield self.count

    def sums(self) -> BatchSums:
        new = np.concatenate(self.times[self._summed_blocks :])
        start, self._summed_blocks = self.count - len(new), len(self.times)
        self._sums += np.column_stack([dealt(np.ones(len(new)), start), dealt(new, start)])
        mean_time = self._sums[:, 1].sum() / self.count
        unseen = np.array([0, self.unseen.relative_time * mean_time])
        return BatchSums(self._sums[: self.count].copy(), unseen)


def _block_sizes(episodes: int) -> Iterator[int]:
    """Small at first, for slow episodes, and never a large share of what is done."""
    done = 0
    while done < episodes:
        size = min(done // 16 + 1, 100_000, episodes - done)
        yield size
        done += size


def _overlong(max_steps: int) -> TooLargeError:
    return TooLargeError(
        f"an episode has not delivered after {max_steps:,} steps. Raise max_steps (--max-steps), "
        "or shorten the wait with a longer cutoff or `nest`"
    )


def _compiled_blocks(
    arrays: PlanArrays, episodes: int, seed: int, max_steps: int, watch: Watch
) -> Blocks:
    def run(job: tuple[int, int], halt: Halt) -> Block:
        number, size = job
        rng = np.random.default_rng([seed, number])
        ending, block = run_block(arrays._replace(halt=halt.flag), size, (max_steps, _ENDLESS), rng)
        if ending == OVERLONG:
            raise _overlong(max_steps)
        if ending == STUCK:
            raise StuckPolicyError("the plan gets stuck: one of its policies lets no time pass")
        return block

    return on_all_cores(run, enumerate(_block_sizes(episodes)), watch, lazily=True)


def _plain_blocks(policy: Policy, episodes: int, seed: int, max_steps: int, watch: Watch) -> Blocks:
    """For a user's function on a chain too large to list."""
    actor = Actor(policy.chain, policy, seed)
    for done in range(episodes):
        watch(done)
        steps = 0
        for move in actor.episode():
            steps += move.step.took_time
            if steps > max_steps:
                raise _overlong(max_steps)
            if steps % 1000 == 0:
                watch(done)
        age = rules.delivered_age(policy.chain, move.step.state)
        yield np.array([float(steps)]), np.array([age], np.int32)
