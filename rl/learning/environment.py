"""The chain as a Gymnasium environment."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.model import rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.policies.function_policy import FunctionPolicy
from qrepeater.rl.model.policies.policy import Decision, Policy
from qrepeater.rl.model.state import Action, State

MAX_NODES = 14
REWARDS = ("time", "paper", "paper-fidelity")

Observation = np.ndarray


class ChainEnv(gymnasium.Env[Observation, Any]):
    """The part of `RepeaterEnv` that needs no physics: `age_cost` is a cost by delivered age."""

    metadata = {"render_modes": ["ansi", "human", "rgb_array"], "render_fps": 4}

    def __init__(
        self, chain: Chain, reward: str, age_cost: np.ndarray, render_mode: str | None
    ) -> None:
        if chain.nodes > MAX_NODES:
            raise TooLargeError(f"an environment has at most {MAX_NODES} nodes, got {chain.nodes}")
        if render_mode is not None:
            check.one_of("render_mode", render_mode, self.metadata["render_modes"])
        self.chain, self.render_mode = chain, render_mode
        self._reward, self._age_cost = check.one_of("reward", reward, REWARDS), age_cost
        self.actions: tuple[Action, ...] = tuple(rules.all_actions(chain))
        self._swap_bits = np.array([_bits(action.swaps) for action in self.actions])
        self.action_space = gymnasium.spaces.Discrete(len(self.actions))
        sizes = [[chain.nodes - i, chain.cutoff + 1] for i in range(chain.segments)]
        self.observation_space = gymnasium.spaces.MultiDiscrete(np.ravel(sizes))
        self.state, self._time, self._is_running = State(), 0, False

    def observe(self, state: State) -> Observation:
        """For each node but the last, the span and the age of the link to its right, or 0, 0."""
        observation = np.zeros(2 * self.chain.segments, np.int64)
        for left, right, age in state.links:
            observation[2 * left - 2 : 2 * left] = right - left, age
        return observation

    def action_masks(self, observation: Observation | None = None) -> np.ndarray:
        """1 for each useful action: all but the empty one and swaps at a node without two links.

        By default for the current state. Requests are always allowed, so it is never all 0.
        """
        state = self.state if observation is None else self._observed(observation)
        mask = (self._swap_bits & ~_bits(state.ready_nodes) == 0).astype(np.int8)
        mask[0] = 0
        return mask

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start from the empty chain. Returns the observation and the info."""
        super().reset(seed=seed)
        self.state, self._time, self._is_running = State(), 0, True
        return self.observe(self.state), self._info()

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Carry out `actions[action]`. A masked action follows the rules like any other.

        Returns:
            The observation, the reward, whether a link was delivered, False, and the info.
        """
        if not self._is_running:
            raise gymnasium.error.ResetNeeded("call reset() before step(), and after a delivery")
        draw = self.np_random.random
        result = rules.step(self.chain, self.state, self._action(action), lambda p: draw() < p)
        is_idle = result.state == self.state and not result.took_time
        self.state, self._time = result.state, self._time + result.took_time
        age = rules.delivered_age(self.chain, self.state)
        self._is_running = age is None
        if self._reward == "time":
            # Doing nothing costs a step too, or an agent would learn to do nothing for ever.
            steps = 1 if result.took_time or is_idle else 0
            reward = -steps - (0.0 if age is None else self._age_cost[age])
        elif age is None:
            reward = -1
        else:
            reward = 100 / (1 + age) if self._reward == "paper-fidelity" else 100
        info = self._info() | ({} if age is None else {"age": age})
        return self.observe(self.state), float(reward), age is not None, False, info

    def render(self) -> Any:
        """The nodes in a line, and each link with its age on a line below."""
        if self.render_mode is None:
            return None
        width = max(6, len(str(self.chain.cutoff)) + 4)
        lines = ["".join(f"{node:<{width}}" for node in range(1, self.chain.nodes + 1))]
        lines[0] += f"time {self._time}"
        for left, right, age in self.state.links:
            bar = f" {age} ".center(width * (right - left) - 1, "-")
            lines.append(f"{' ' * width * (left - 1)}o{bar}o")
        if self.render_mode == "human":
            return print("\n".join(lines))
        if self.render_mode == "rgb_array":
            return _picture(lines, columns=width * self.chain.nodes + 16, rows=self.chain.nodes)
        return "\n".join(lines)

    def policy(self, agent: Callable[[Observation], Any], *, name: str = "agent") -> Policy:
        """An agent's function as a policy that `evaluate` scores exactly.

        The function maps an observation to an action's number or, for a random agent, to a list
        with the probability of every action. Either may be a tensor, a batch of one, or the pair
        that Stable-Baselines3's `predict` returns. It must not draw random numbers itself.
        """
        if not callable(agent):
            raise TypeError(f"agent must be a function of the observation, got {agent!r}")
        return FunctionPolicy(self.chain, partial(self._decision, agent), name)

    def _decision(self, agent: Callable[[Observation], Any], state: State) -> Decision:
        answer = agent(self.observe(state))
        if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:
            answer = answer[0]  # `predict` adds the agent's hidden state
        answer = answer.tolist() if hasattr(answer, "tolist") else answer
        while isinstance(answer, list | tuple) and len(answer) == 1:
            answer = answer[0]  # a batch of one
        if isinstance(answer, Mapping):
            return {self._action(number): weight for number, weight in answer.items()}
        if not isinstance(answer, Iterable):
            return self._action(answer)
        count = len(self.actions)
        weights = check.listed("an agent's probabilities", answer, length=count, per="action")
        return dict(zip(self.actions, map(float, weights), strict=True))

    def _action(self, number: Any) -> Action:
        number = number.item() if hasattr(number, "item") else number
        return self.actions[check.whole("action", number, most=len(self.actions) - 1)]

    def _observed(self, observation: Observation) -> State:
        if np.asarray(observation) not in self.observation_space:
            raise ValueError(f"observation must be in {self.observation_space}, got {observation}")
        pairs = enumerate(np.reshape(observation, (-1, 2)).tolist(), 1)
        return State.of((left, left + span, age) for left, (span, age) in pairs if span)

    def _info(self) -> dict[str, Any]:
        if self.render_mode == "human":
            self.render()
        return {"action_mask": self.action_masks(), "time": self._time}


def _picture(lines: list[str], *, columns: int, rows: int) -> np.ndarray:
    """Text as an image, whose size is the same for every frame of a video."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    canvas = FigureCanvasAgg(Figure(figsize=(columns / 8, (rows + 1) / 4), dpi=128))
    canvas.figure.text(0.02, 0.9, "\n".join(lines), family="monospace", size=14, va="top")
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3]


def _bits(nodes: tuple[int, ...]) -> int:
    return sum(1 << node for node in nodes)
