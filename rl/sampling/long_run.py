"""A binned policy's deliveries in one long run, by importance splitting and batch means.

Where links are rare, almost every one expires before the next is made, and whole episodes are out
of reach. So the run makes links more often than the chain would, follows copies of the states that
have come further, and corrects the time for both (`kernels/long_run.py`). It is cut into stretches
so long that they are nearly independent, and those are the batches of the error.
"""

from typing import NamedTuple

import numpy as np

from qrepeater._base import progress
from qrepeater.rl.kernels.long_run import DONE, ENTRY, WALKER, SplittingRun, run_batch
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.kernels.threads import in_background
from qrepeater.rl.model import codes
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.packing import pack

from .deliveries import LossesByAge, unseen_failure, with_unseen
from .estimates import BatchSums

BATCHES = 40
_LEAST_DELIVERIES = 200
_MOST_WALKERS = 256
_MOST_ENTRIES = 1_000_000
_MOST_MOVES_PER_BATCH = 5_000_000


class Batches(NamedTuple):
    """Nearly independent stretches of a run. The mean wait is all times over all deliveries."""

    times: np.ndarray
    ages: list[np.ndarray]

    def sums(self, policy: BinnedPolicy, losses: LossesByAge) -> BatchSums:
        """In the columns of `deliveries`."""
        rows = [
            [len(ages), time, *losses(ages).sum(axis=1), ages.sum()]
            for time, ages in zip(self.times, self.ages, strict=True)
        ]
        unseen, ages = unseen_failure(policy), np.concatenate(self.ages)
        return with_unseen(np.array(rows), unseen, ages, losses, policy.chain.cutoff)


def long_run(policy: BinnedPolicy, moves: int, seed: int | list[int]) -> Batches | None:
    """About `moves` busy steps on the policy's chain. None if they deliver too seldom to tell."""
    run, rng = _start(policy), np.random.default_rng(seed)
    buffer = np.empty(max(_MOST_MOVES_PER_BATCH, 2 * moves // BATCHES), np.int32)

    def batches() -> Batches | None:
        times, ages = [], []
        for number in range(BATCHES + 1):
            progress.report(f"Sampling the policy {policy.name!r}", number / BATCHES)
            ending, time, deliveries = run_batch(run, moves // BATCHES, buffer, rng)
            if ending != DONE:
                return None
            times.append(time * run.boosts.prod())
            ages.append(buffer[:deliveries].copy())
        return Batches(np.array(times[1:]), ages[1:])  # The first one starts from empty.

    found = in_background(batches)
    if found is None:
        return None
    counts = np.array([len(ages) for ages in found.ages])
    is_spread = np.count_nonzero(counts) >= 0.75 * BATCHES
    return found if is_spread and counts.sum() >= _LEAST_DELIVERIES else None


class Visits(NamedTuple):
    """Links as `codes.right_ends` and `codes.link_ages` give them, a row for each visit."""

    ends: np.ndarray
    ages: np.ndarray
    requests: np.ndarray  # coded, where the links are about to wait; 0 where the policy decides
    weights: np.ndarray


def visits(policy: BinnedPolicy, moves: int, seed: int) -> list[Visits]:
    """The states of a long run, batch by batch. The weights undo the copying of rare ones."""
    run, rng = _start(policy, entries=_MOST_ENTRIES), np.random.default_rng(seed)
    buffer = np.empty(_MOST_ENTRIES // 2, np.int32)  # A move makes at most two entries.

    def batch() -> Visits:
        run.log["weight"] = 0
        if run_batch(run, moves // BATCHES, buffer, rng)[0] != DONE:
            raise TooLargeError(f"the states of policy {policy.name!r} are too rare to sample")
        used = np.count_nonzero(run.log["weight"])
        log, (ends, ages) = run.log[:used].copy(), np.moveaxis(run.logged_links[:used], -1, 0)
        return Visits(
            ends.copy(), np.where(ends == NONE, NONE, ages), log["requests"], log["weight"]
        )

    return in_background(lambda: [batch() for _ in range(BATCHES + 1)])[1:]


def _start(policy: BinnedPolicy, entries: int = 0) -> SplittingRun:
    """Boosts aim at a few new links for each segment in a link's life."""
    chain, p_link = policy.chain, np.array(policy.chain.p_link)
    life = (policy.edges[-1] if policy.age_bins > 1 else chain.cutoff) + 1
    aim = min(1.5 / chain.p_swap, 8)
    with np.errstate(divide="ignore"):
        log_failures = np.log1p(-p_link)
    walkers = np.zeros(_MOST_WALKERS, WALKER)
    return SplittingRun(
        walkers=walkers,
        nodes=np.tile(codes.empty_nodes(chain), (_MOST_WALKERS, 1)),
        packed=pack(chain, [policy]),
        boosts=np.maximum(min(aim / life, 0.5) / p_link, 1),
        log_failures=log_failures,
        chances=np.zeros(chain.segments),
        log=np.zeros(entries, ENTRY),
        logged_links=np.zeros((entries, chain.segments, 2), np.int32),
        longest_wait=float(life),
    )
