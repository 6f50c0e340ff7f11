"""Tabular, model-free Q-learning of the average reward, from the settings to a policy.

The learner sees only sampled outcomes. Its rewards stand for the objective (rewards.py), and long
memories are learned over bins of ages (grid.py). docs/theory/optimum.md gives the update.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.exact.age_objective import AgeObjective
from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.kernels.learning.learner import UPDATES
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.policy import Policy, TablePolicy, policy_on
from qrepeater.rl.model.policies.training import Training, hyperparameters

from .grid import Grid, bin_count, even_grid
from .pilot import grid_for_quality, grid_for_time
from .rewards import rewards_for
from .runs import ROUNDS, VISITS_TO_SETTLE, DefaultRun, PaperRun, TrainingRun

Learned = TablePolicy | BinnedPolicy

_CURVE_ROUNDS = {1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100}
_CHEAPLY_SCORED = (300, 100_000)  # the cutoff, and the states that can occur
_MOST_DRIFT = 0.05


def q_learn(
    chain: Chain,
    aim: AgeObjective | None = None,
    *,
    preset: str = "default",
    reward: str = "time",
    seed: int = 1,
    warm_start: Learned | None = None,
    curve: bool = False,
    max_states: int | None = None,
    age_bins: int | str | None = None,
    **options: Any,
) -> Learned:
    """Learn a weighted objective or a key rate, by default the waiting time; or the paper's reward.

    It raises no Python warning: if the training has not settled, its record says so.
    """
    settings, is_paper = hyperparameters(preset, options), preset == "paper"
    if check.one_of("reward", reward, ("time", "fidelity")) == "fidelity" and not is_paper:
        raise ValueError("reward='fidelity' needs preset='paper'; otherwise set fidelity_weight")
    bins = planned_bins(chain, preset, age_bins, warm_start, max_states)
    seed = check.whole("seed", seed)
    aim = aim or AgeObjective.fastest(chain)
    rewards = rewards_for(aim)
    earlier = None if warm_start is None else _training_of(chain, warm_start, preset)
    if earlier and earlier.bin_ages:
        grid = Grid.around(earlier.bin_ages)
    elif bins > chain.cutoff:
        grid = even_grid(chain, bins)
    elif aim.objective.argument:
        grid = grid_for_quality(chain, bins, rewards, seed)
    elif age_bins is None or isinstance(age_bins, str):
        grid = grid_for_time(chain, bins, rewards, seed)
    else:
        grid = even_grid(chain, bins)

    run: TrainingRun = (
        PaperRun(chain, reward, settings, seed)
        if is_paper
        else DefaultRun(chain, grid, rewards, settings, seed)
    )
    if earlier and not run.start_from(earlier):
        raise _unfit(warm_start, preset)
    is_binned = len(grid.ages) <= chain.cutoff
    is_estimated = is_binned and not is_cheap_to_score(chain)

    def present_policy() -> Learned:
        if is_binned:
            return BinnedPolicy(chain, "q-learning", grid.edges.tolist(), run.action_codes())
        return TablePolicy(chain, "q-learning", run.action_codes())

    points = []
    for number in range(1, ROUNDS + 1):
        run.advance(number)
        if curve and number in _CURVE_ROUNDS:
            cost = rewards.estimate(run.gain) if is_estimated else _cost(present_policy(), aim)
            points.append((int(run.learner.done[UPDATES]), cost))
    policy = present_policy()
    policy.seed = seed
    updates, episodes = run.learner.done.tolist()
    training = Training(
        preset=preset,
        hyperparameters=settings,
        updates=updates,
        episodes=episodes,
        q=run.recorded_q(),
        gain=run.gain,
        curve=tuple(points),
        curve_is_estimated=bool(points) and is_estimated,
        bin_ages=tuple(grid.ages.tolist()) if is_binned else (),
    )
    if earlier and warm_start and warm_start.chain == chain:
        updates += earlier.updates
    if isinstance(run, DefaultRun) and (sign := _convergence_diagnostic(run, updates)):
        message = f"training has not settled: {sign}. {training._remedy(run.default_updates)}"
        training = replace(training, warnings=(message,))
    policy.training = training
    return policy


def planned_bins(
    chain: Chain,
    preset: str = "default",
    age_bins: int | str | None = None,
    warm_start: Learned | None = None,
    max_states: int | None = None,
) -> int:
    """The most bins that a training will have. Refuses one that is too large, at no cost."""
    if preset == "paper":
        if age_bins is not None:
            raise ValueError(f"age_bins needs preset='default', got {age_bins!r} with 'paper'")
        limits.require_trainable(chain, preset, max_states)
        return chain.cutoff + 1
    if warm_start is None:
        return bin_count(chain, age_bins, max_states)
    earlier = _training_of(chain, warm_start, preset).age_bins or chain.cutoff + 1
    if age_bins not in (None, "auto") and bin_count(chain, age_bins, max_states) != earlier:
        raise ValueError(f"age_bins must be the warm start's, {earlier:,}, got {age_bins}")
    return bin_count(chain, earlier, max_states)


def is_cheap_to_score(chain: Chain) -> bool:
    """Whether a policy's exact figures take so little time that a training can afford many."""
    cutoff, states = _CHEAPLY_SCORED
    return chain.cutoff <= cutoff and limits.visitable_size(chain) <= states


def _training_of(chain: Chain, warm_start: Learned, preset: str) -> Training:
    training = getattr(policy_on(chain, warm_start), "training", None)
    if training is None or training.preset != preset:
        raise _unfit(warm_start, preset)
    edges = Grid.around(training.bin_ages).edges.tolist() if training.bin_ages else []
    if edges != list(getattr(warm_start, "edges", [])) or training.bin_ages[-1:] > (chain.cutoff,):
        raise _unfit(warm_start, preset)
    return training


def _unfit(warm_start: object, preset: str) -> ValueError:
    return ValueError(
        f"warm_start must be a policy that `train` made with preset {preset!r}, got {warm_start!r}"
    )


def _cost(policy: Policy, aim: AgeObjective) -> float:
    try:
        return aim.cost(*performance(policy.chain, policy))
    except StuckPolicyError:
        return math.inf


def _convergence_diagnostic(run: DefaultRun, updates: int) -> str | None:
    """How the learner's own numbers show that it stopped too early, if they do."""
    visits, quarter = updates / run.entries_per_turn, ROUNDS // 4
    if visits < VISITS_TO_SETTLE:
        return f"a Q-value got {visits:.1f} updates on average"
    before, last = np.mean(run.gains[-2 * quarter : -quarter]), np.mean(run.gains[-quarter:])
    if min(before, last) <= 0:
        return "it has not learned how soon it delivers"
    if (drift := abs(last / before - 1)) > _MOST_DRIFT:
        return f"its estimate of the objective moved by {drift:.0%} in the last quarter"
    return None
