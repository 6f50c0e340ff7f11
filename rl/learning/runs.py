"""A training in progress: the rounds around the compiled updates, for either preset.

A training has 100 rounds. Before each, the rewards follow the learner's estimates, and the table
that is kept is its mean over the last rounds (Polyak-Ruppert averaging). `gain` is the average
reward per step, under the name that a policy's record has for it.
"""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from qrepeater._base import progress
from qrepeater.rl.kernels.learning.learner import (
    EPISODES,
    UPDATES,
    AllowedActions,
    Learner,
    Settings,
    SideRewards,
    greedy_codes,
    learn,
)
from qrepeater.rl.kernels.learning.paper import learn_as_published
from qrepeater.rl.kernels.threads import in_background
from qrepeater.rl.model import codes
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.training import ENDLESS, Hyperparameters, Training

from .allowed_actions import TURNS, paper_actions, reduced_actions, trials
from .grid import Grid
from .rewards import Rewards
from .simulator import end_last_bin, plain_simulator, weighted_simulator

ROUNDS = 100
VISITS_TO_SETTLE = 300  # for each entry, at the least
_UPDATES_PER_CALL = 2_000_000  # Python hears Ctrl-C only between calls.
_PAPER_EPISODES = 1_000_000
_UPDATES_PER_ENTRY = 6_000
_FEWEST_UPDATES, _MOST_UPDATES = 2_000_000, 40_000_000
_MANY_AGES = 12  # Beyond, a table of all ages gets twice the most: its actions differ by little.
_LEAST_UPDATES_PER_ENTRY = 600  # for tables so large that the most default updates give fewer
_VISITS_FOR_SMALL_STEPS, _VISITS_FOR_LARGE_STEPS = 30_000, 50


class TrainingRun(ABC):
    """`q` is the mean of the table over the last rounds."""

    def __init__(
        self, allowed: AllowedActions, bins: int, settings: Hyperparameters, seed: int
    ) -> None:
        self._allowed, self._settings, self._rng = allowed, settings, np.random.default_rng(seed)
        size = int(allowed.entries.max()) + 1
        self.learner = Learner(
            q=np.zeros(size),
            visits=np.zeros(size, np.int64),
            average_reward=np.zeros(1),
            rewards=np.ones(bins),
            done=np.zeros(2, np.int64),
        )
        self.q, self._averaged = np.zeros(size), 0

    @abstractmethod
    def _default_budget(self) -> tuple[int | None, int | None]:
        """Updates and episodes."""

    @abstractmethod
    def _warm_visits(self) -> int:
        """What a warm start counts as. With fewer, the first samples' noise would erase it."""

    @abstractmethod
    def _learn(self, settings: Settings, until: tuple[int, int]) -> None: ...

    def _recorded_entries(self) -> np.ndarray:
        """The entry behind each value of a training's record."""
        return np.arange(len(self.q))

    def recorded_q(self) -> np.ndarray:
        return self.q[self._recorded_entries()]

    def start_from(self, training: Training) -> bool:
        """Take over an earlier table, if it is of this size."""
        entries = self._recorded_entries()
        if len(training.q) != len(entries):
            return False
        self.learner.q[:] = np.bincount(entries, training.q) / np.bincount(entries)
        self.learner.average_reward[0], self.learner.visits[:] = training.gain, self._warm_visits()
        return True

    def advance(self, number: int) -> None:
        """Train until the end of round `number`."""
        given, done = self._settings, self.learner.done
        settings = Settings(*(getattr(given, name) for name in Settings._fields))
        budget = (given.updates, given.episodes)
        if budget == (None, None):
            budget = self._default_budget()
        updates, episodes = (n * number // ROUNDS if n else ENDLESS for n in budget)
        while done[UPDATES] < updates and done[EPISODES] < episodes:
            until = (min(updates, int(done[UPDATES]) + _UPDATES_PER_CALL), episodes)
            in_background(partial(self._learn, settings, until))
            progress.report("Training", number / ROUNDS)
        self._averaged = self._averaged + 1 if number > ROUNDS * (1 - given.averaging) else 0
        self.q += (self.learner.q - self.q) / max(self._averaged, 1)

    @property
    def gain(self) -> float:
        """The average reward per step, averaged like `q`; 0 where values are discounted sums."""
        return 0.0

    def action_codes(self) -> np.ndarray:
        found = np.zeros(len(self._allowed.keys), np.uint32)
        greedy_codes(self._allowed, self.q, found)
        return found


class PaperRun(TrainingRun):
    def __init__(self, chain: Chain, reward: str, settings: Hyperparameters, seed: int) -> None:
        super().__init__(paper_actions(chain), chain.cutoff + 1, settings, seed)
        self._simulator = plain_simulator(chain)
        ages = np.arange(chain.cutoff + 1)
        self.learner.rewards[:] = 100 / (1 + ages) if reward == "fidelity" else 100

    def _default_budget(self) -> tuple[int | None, int | None]:
        return None, _PAPER_EPISODES

    def _warm_visits(self) -> int:
        return _VISITS_FOR_SMALL_STEPS

    def _learn(self, settings: Settings, until: tuple[int, int]) -> None:
        learn_as_published(self._simulator, self._allowed, self.learner, settings, until, self._rng)


class DefaultRun(TrainingRun):
    def __init__(
        self, chain: Chain, grid: Grid, rewards: Rewards, settings: Hyperparameters, seed: int
    ) -> None:
        super().__init__(reduced_actions(chain, grid), len(grid.ages), settings, seed)
        self._ages, self._rewards = grid.delivered_ages(chain.cutoff), rewards
        self._has_wide_end = grid.ages[-1] < chain.cutoff
        self._has_many_ages = len(grid.ages) == chain.cutoff + 1 > _MANY_AGES
        self._simulator = weighted_simulator(chain, grid, self._rng)
        self._trials = trials(chain, grid, self._allowed)
        tallied = rewards.tallied(self._ages)
        count = len(tallied)
        self._side = SideRewards(np.zeros((count, len(self.q))), np.zeros((count, 1)), tallied)
        self.gains: list[float] = []  # after each round

    @property
    def gain(self) -> float:
        return float(np.mean(self.gains[-max(self._averaged, 1) :]))

    @property
    def entries_per_turn(self) -> int:
        """From how many entries episodes start, before they come back to the first."""
        return len(self._trials.order) // TURNS

    @property
    def default_updates(self) -> int:
        most = 2 * _MOST_UPDATES if self._has_many_ages else _MOST_UPDATES
        usual = int(np.clip(_UPDATES_PER_ENTRY * self.entries_per_turn, _FEWEST_UPDATES, most))
        return max(usual, _LEAST_UPDATES_PER_ENTRY * self.entries_per_turn)

    def _default_budget(self) -> tuple[int | None, int | None]:
        return self.default_updates, None

    def _warm_visits(self) -> int:
        """Values move at different speeds, so large steps do harm unless all can arrive."""
        updates = self._settings.updates or self._settings.episodes or self.default_updates
        can_settle = updates >= VISITS_TO_SETTLE * self.entries_per_turn
        return _VISITS_FOR_LARGE_STEPS if can_settle else _VISITS_FOR_SMALL_STEPS

    def _recorded_entries(self) -> np.ndarray:
        """A record has the kept states, and then a value of its own for each state's each swap."""
        swaps = self._allowed.entries[self._allowed.codes & np.int64(codes.REQUEST_BITS) == 0]
        return np.concatenate([np.arange(swaps.min(initial=len(self.q))), swaps])

    def advance(self, number: int) -> None:
        gain, rates = self.learner.average_reward, self._side.average_rewards[:, 0]
        self._rewards.follow(number, float(gain[0]), rates)
        self._change_rewards(self._rewards.of(self._ages))
        if self._has_wide_end:
            end_last_bin(self._simulator, self.learner.rewards)
        super().advance(number)
        self._forget_if_diverged()
        self.gains.append(self._rewards.settled_gain(float(gain[0]), rates))

    def _forget_if_diverged(self) -> None:
        """No value or gain can exceed a delivery's reward. Start anew, with the smaller steps.

        Where a fast link is held for very many steps, its value and the gain overcorrect each
        other, and swing ever wider for as long as the steps are large.
        """
        learner, side = self.learner, self._side
        if not np.append(learner.q, abs(learner.average_reward)).max() <= 2 * learner.rewards.max():
            for values in (learner.q, learner.average_reward, side.values, side.average_rewards):
                values[:] = 0

    def _change_rewards(self, rewards: np.ndarray) -> None:
        """Values are linear in rewards, so the side rewards give their change without sampling."""
        learner, side = self.learner, self._side
        if len(side.rewards):
            amounts = np.linalg.lstsq(side.rewards.T, rewards - learner.rewards)[0]
            learner.q[:] += amounts @ side.values
            learner.average_reward[:] += amounts @ side.average_rewards
        learner.rewards[:] = rewards

    def _learn(self, settings: Settings, until: tuple[int, int]) -> None:
        table = (self._trials, self._side, self._allowed, self.learner)
        learn(self._simulator, *table, settings, until, self._rng)
