"""Model-free Q-learning: its settings, and the training loop around the compiled updates."""

import math
from functools import partial
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.exact.graph import StuckPolicyError
from qrepeater.rl.kernels.learning import (
    EPISODES,
    UPDATES,
    AllowedActions,
    Learner,
    Settings,
    greedy_codes,
    learn,
)
from qrepeater.rl.kernels.threads import in_background
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies import TablePolicy, policy_on
from qrepeater.rl.model.training import ENDLESS, Hyperparameters, Training, hyperparameters

from .allowed_actions import paper_actions, reduced_actions

_ROUNDS = 100
_CURVE_ROUNDS = {1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100}
_UPDATES_PER_CALL = 2_000_000  # Python hears Ctrl-C only between calls.
_UPDATES_PER_ENTRY = 30_000
_DEFAULT_UPDATES = (8_000_000, 40_000_000)
_WARM_VISITS = 30_000  # With fewer, the noise of the first samples would erase what is known.


_PAPER_EPISODES = 1_000_000


def q_learn(
    chain: Chain,
    age_cost: np.ndarray | None = None,
    *,
    preset: str = "default",
    reward: str = "time",
    seed: int = 1,
    warm_start: TablePolicy | None = None,
    curve: bool = False,
    max_states: int | None = None,
    **options: Any,
) -> TablePolicy:
    """Learn to minimise waiting time + age_cost[delivered age], or to earn the paper's reward."""
    settings, is_paper = hyperparameters(preset, options), preset == "paper"
    if check.one_of("reward", reward, ("time", "fidelity")) == "fidelity" and not is_paper:
        raise ValueError("reward='fidelity' needs preset='paper'; otherwise set fidelity_weight")
    if is_paper and age_cost is not None:
        raise ValueError("fidelity_weight must be 0 with preset='paper'; use reward='fidelity'")
    limits.require_trainable(chain, preset, max_states)
    seed = check.whole("seed", seed)
    age_cost = np.zeros(chain.cutoff + 1) if age_cost is None else age_cost
    run = _Run(chain, preset, settings, np.random.default_rng(seed))
    if warm_start is not None:
        run.start_from(warm_start)
    if is_paper:
        ages = np.arange(chain.cutoff + 1)
        run.learner.rewards[:] = 100 / (1 + ages) if reward == "fidelity" else 100

    points, price = [], run.learner.gain[0]
    for number in range(1, _ROUNDS + 1):
        if not is_paper:
            # Cost becomes reward at the gain's own rate, followed slowly so that it cannot swing.
            price += (run.learner.gain[0] - price) * 3 / (number + 5)
            run.learner.rewards[:] = 1 - price * (age_cost - age_cost.min())
        run.advance(number)
        if curve and number in _CURVE_ROUNDS:
            points.append((int(run.learner.done[UPDATES]), _cost(run.policy(), age_cost)))
    policy = run.policy()
    policy.seed = seed
    updates, episodes = run.learner.done.tolist()
    gain = float(run.learner.gain[0])
    policy.training = Training(preset, settings, updates, episodes, run.q, gain, tuple(points))
    return policy


def _cost(policy: TablePolicy, age_cost: np.ndarray) -> float:
    try:
        return performance(policy.chain, policy).cost(age_cost)
    except StuckPolicyError:
        return math.inf


class _Run:
    """A training in progress."""

    def __init__(
        self, chain: Chain, preset: str, settings: Hyperparameters, rng: np.random.Generator
    ) -> None:
        self._chain, self._preset, self._settings, self._rng = chain, preset, settings, rng
        self._allowed: AllowedActions = (
            paper_actions(chain) if preset == "paper" else reduced_actions(chain)
        )
        size = int(self._allowed.entries.max()) + 1
        self.learner = Learner(
            q=np.zeros(size),
            visits=np.zeros(size),
            gain=np.zeros(1),
            rewards=np.ones(chain.cutoff + 1),
            done=np.zeros(2, np.int64),
        )
        self.q = np.zeros(size)  # the mean of the table over the last rounds
        self._averaged = 0
        self._budget = (settings.updates, settings.episodes)
        if self._budget == (None, None):
            updates = int(np.clip(_UPDATES_PER_ENTRY * size, *_DEFAULT_UPDATES))
            self._budget = (None, _PAPER_EPISODES) if preset == "paper" else (updates, None)

    def start_from(self, earlier: TablePolicy) -> None:
        training = getattr(policy_on(self._chain, earlier), "training", None)
        if training is None or training.preset != self._preset or len(training.q) != len(self.q):
            raise ValueError(
                f"warm_start must be a policy that `train` made with preset {self._preset!r}, "
                f"got {earlier!r}"
            )
        self.learner.q[:], self.learner.gain[0] = training.q, training.gain
        self.learner.visits[:] = _WARM_VISITS

    def advance(self, number: int) -> None:
        """Train until the end of round `number`."""
        chain, settings, done = self._chain, self._settings, self.learner.done
        environment = (
            codes.empty_nodes(chain),
            codes.kernel_rules(chain),
            codes.state_index(chain),
        )
        is_paper = self._preset == "paper"
        compiled = Settings(
            learning_rate=settings.learning_rate,
            decay=settings.decay,
            discount=settings.discount,
            exploration=settings.exploration,
            episode_length=settings.episode_length,
            action_cost=float(is_paper),
            relative=not is_paper,
        )
        updates, episodes = (n * number // _ROUNDS if n else ENDLESS for n in self._budget)
        while done[UPDATES] < updates and done[EPISODES] < episodes:
            until = (min(updates, int(done[UPDATES]) + _UPDATES_PER_CALL), episodes)
            in_background(
                partial(learn, environment, self._allowed, self.learner, compiled, until, self._rng)
            )
            progress.report("Training", number / _ROUNDS)
        self._averaged = self._averaged + 1 if number > _ROUNDS * (1 - settings.averaging) else 0
        self.q += (self.learner.q - self.q) / max(self._averaged, 1)

    def policy(self) -> TablePolicy:
        action_codes = np.zeros(len(self._allowed.keys), np.uint32)
        greedy_codes(self._allowed, self.q, action_codes)
        return TablePolicy(self._chain, "q-learning", action_codes)
