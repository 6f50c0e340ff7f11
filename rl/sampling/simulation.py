"""Sampling episodes on all cores.

Episodes come in blocks, each with its own random stream, and the blocks are added up in order.
So a seed gives the same result on any number of cores.
"""

import itertools
import math
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.kernels.jit import cores
from qrepeater.rl.kernels.simulation import OVERLONG, STUCK, PlanArrays, run_episodes
from qrepeater.rl.kernels.threads import POLL_SECONDS, in_background
from qrepeater.rl.model import rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.plans import Plan, strategy_on
from qrepeater.rl.model.policies.baselines import SwapAsap
from qrepeater.rl.model.policies.policy import Policy

from .episodes import Actor, is_compiled, refuse_if_stuck
from .plan_arrays import lay_out, policies_in, private_copy

DEFAULT_EPISODES = 10_000
MAX_EPISODES = 20_000_000
MAX_NODE_STEPS = 2_000_000_000  # for one episode: about half a minute
_LEAST_P_LINK = 1e-100  # Below, the squares of waiting times overflow.
_PLAIN_SLOWDOWN = 300
_LEAST_FOR_ERROR = 200  # With fewer, the standard error is itself too uncertain to stop on.
_LEAST_FOR_BUDGET = 10
_ENDLESS = 2**62

Block = tuple[np.ndarray, np.ndarray]
"""Some episodes' waiting times and delivered ages."""

Blocks = Generator[Block | None, None, None]
"""None stands for a block that is still running."""


class Unseen(NamedTuple):
    """How far a failure too rare to be in a sample would move an episode. See `Estimate.of`."""

    relative_time: float
    age: int


def unseen_failure(strategy: Policy | Plan) -> Unseen:
    """A failure can cost a whole new delivery, or a step in which all the other links age."""
    chain = strategy.chain
    never_fails = min(chain.p_link) == 1 and (chain.p_swap == 1 or chain.nodes == 2)
    if never_fails and not any(map(_may_be_random, policies_in(strategy))):
        return Unseen(0.0, 0)
    return Unseen(1.0, min(chain.cutoff, chain.segments - 1))


def _may_be_random(policy: Policy) -> bool:
    return not isinstance(policy, SwapAsap) and getattr(policy, "_mixture", True) is not None


class _Episodes(NamedTuple):
    times: np.ndarray
    ages: np.ndarray
    stopped_by: str


class Sample(_Episodes):
    """It unpacks into times, ages and stopped_by."""

    unseen = Unseen(0.0, 0)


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
    if episodes is None:
        has_other_limit = relative_error is not None or time_budget is not None
        episodes = MAX_EPISODES if has_other_limit else DEFAULT_EPISODES
    episodes = check.whole("episodes", episodes, least=2, most=MAX_EPISODES)
    goal = -1.0 if relative_error is None else check.positive("relative_error", relative_error)
    budget = math.inf if time_budget is None else check.positive("time_budget", time_budget)
    if max_steps is not None:
        max_steps = check.whole("max_steps", max_steps, least=1, most=_ENDLESS)
    for policy in {id(policy): policy for policy in policies_in(strategy)}.values():
        refuse_if_stuck(policy)
    if isinstance(strategy, Plan) or is_compiled(strategy):
        arrays = compiled_arrays(strategy)
        blocks = _compiled_blocks(
            arrays, episodes, seed, max_steps or MAX_NODE_STEPS // chain.nodes
        )
    else:
        limit = max_steps or MAX_NODE_STEPS // (_PLAIN_SLOWDOWN * chain.nodes)
        blocks = _plain_blocks(strategy, episodes, seed, limit)
    with closing(blocks):
        return _collect(blocks, episodes, goal, budget, unseen_failure(strategy))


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


def _collect(blocks: Blocks, episodes: int, goal: float, budget: float, unseen: Unseen) -> Sample:
    """Add up blocks until a limit is reached."""
    started, kept, stopped_by = time.monotonic(), [], "episodes"
    count, total, squares, error = 0, 0.0, 0.0, math.inf
    for block in blocks:
        if block is not None:
            kept.append(block)
            count, total = count + len(block[0]), total + block[0].sum()
            squares += np.square(block[0]).sum()
            if count >= _LEAST_FOR_ERROR:
                error = math.sqrt(max(count * squares / total**2 - 1, 0) / (count - 1))
                error = max(error, unseen.relative_time / count)
            if error <= goal:
                stopped_by = "relative_error"
                break
        spent = (time.monotonic() - started) / budget
        if spent >= 1 and count < episodes:
            stopped_by = "time_budget"
            break
        nearness = (goal / error) ** 2 if goal > 0 else 0
        progress.report("Simulating", max(count / episodes, spent, nearness))
    if stopped_by == "time_budget" and count < _LEAST_FOR_BUDGET:
        raise TooLargeError(
            f"time_budget must allow {_LEAST_FOR_BUDGET} episodes, and {budget:g} s allowed "
            f"{count}; raise it, or shorten the wait with a longer cutoff or `nest`"
        )
    times, ages = zip(*kept, strict=True)
    found = Sample(np.concatenate(times), np.concatenate(ages), stopped_by)
    found.unseen = unseen
    return found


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


def _compiled_blocks(arrays: PlanArrays, episodes: int, seed: int, max_steps: int) -> Blocks:
    def run(number: int, size: int) -> Block:
        rng = np.random.default_rng([seed, number])
        ending, block = run_block(arrays, size, (max_steps, _ENDLESS), rng)
        if ending == OVERLONG:
            raise _overlong(max_steps)
        if ending == STUCK:
            raise StuckPolicyError("the plan gets stuck: one of its policies lets no time pass")
        return block

    waiting, running = enumerate(_block_sizes(episodes)), deque[Future[Block]]()
    with ThreadPoolExecutor(cores()) as pool:
        try:
            while True:
                more = itertools.islice(waiting, 3 * cores() - len(running))
                running.extend(pool.submit(run, *job) for job in more)
                if not running:
                    return
                is_done = wait([running[0]], POLL_SECONDS).done
                yield running.popleft().result() if is_done else None
        finally:
            arrays.halt[0] = 1


def _plain_blocks(policy: Policy, episodes: int, seed: int, max_steps: int) -> Blocks:
    """For a user's function on a chain too large to list."""
    actor = Actor(policy.chain, policy, seed)
    for _ in range(episodes):
        steps = 0
        for move in actor.episode():
            steps += move.step.took_time
            if steps > max_steps:
                raise _overlong(max_steps)
            if steps % 1000 == 0:
                yield None
        age = rules.delivered_age(policy.chain, move.step.state)
        yield np.array([float(steps)]), np.array([age], np.int32)
