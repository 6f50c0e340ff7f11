import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from support import EXAMPLE, agrees, chain

import qrepeater as qr
from qrepeater.gym import RepeaterEnv
from qrepeater.rl.model import rules


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("line", [EXAMPLE, chain(2, cutoff=0)], ids=str)
def test_it_passes_gymnasiums_checker(line):
    env = gymnasium.make("qrepeater/Repeater-v0", chain=line, render_mode="ansi").unwrapped
    check_env(env)
    assert env.chain == line


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_importing_both_registers_it():
    done = python(
        "import gymnasium, qrepeater; print(gymnasium.spec('qrepeater/Repeater-v0').name)"
    )
    assert done.stdout == "Repeater\n"


def test_a_missing_extra_names_its_install_command():
    done = python(
        "import sys; sys.modules['gymnasium'] = None; import qrepeater; qrepeater.RepeaterEnv"
    )
    assert 'pip install ".[gym]"' in done.stderr


def test_masks_allow_the_useful_actions_and_are_never_empty():
    env = RepeaterEnv(chain(5))
    for state in rules.all_states(env.chain):
        mask = env.action_masks(env.observe(state))
        useful = [a != qr.Action() and set(a.swaps) <= set(state.ready_nodes) for a in env.actions]
        assert mask.dtype == np.int8 and mask.any() and mask.tolist() == useful
        assert env.observe(state) in env.observation_space


def play(env, policy, episodes):
    env.reset(seed=1)
    for _ in range(episodes):
        rewards, done, (_, info) = [], False, env.reset()
        while not done:
            action = env.actions.index(policy.action(env.state))
            assert info["action_mask"][action] == env.action_masks()[action] == 1
            _, reward, done, _, info = env.step(action)
            rewards.append(reward)
        yield rewards, info


def test_our_reward_is_minus_the_objective():
    goal = {"noise": qr.dephasing(t2=10), "fidelity_weight": 50}
    episodes = play(RepeaterEnv(EXAMPLE, **goal), qr.swap_asap(EXAMPLE), 1000)
    exact = qr.evaluate(EXAMPLE, qr.swap_asap(EXAMPLE), noise=goal["noise"])
    returns = qr.Estimate.of(np.array([-sum(rewards) for rewards, _ in episodes]))
    assert agrees(returns, exact.waiting_time + 50 * (1 - exact.fidelity))


@pytest.mark.parametrize("reward", ["paper", "paper-fidelity"])
def test_the_papers_rewards(reward):
    for (*before, last), info in play(
        RepeaterEnv(EXAMPLE, reward=reward), qr.swap_asap(EXAMPLE), 30
    ):
        assert set(before) == {-1}
        assert last == (100 if reward == "paper" else 100 / (1 + info["age"]))


def test_an_agent_is_scored_exactly():
    env, best = RepeaterEnv(EXAMPLE), qr.solve(EXAMPLE)
    table = {
        tuple(env.observe(s)): env.actions.index(best.action(s)) for s in rules.all_states(EXAMPLE)
    }
    agent = env.policy(lambda observation: np.int64(table[tuple(observation)]))
    assert qr.evaluate(EXAMPLE, agent).waiting_time == pytest.approx(9.4184539801)
    uniform = env.policy(lambda observation: np.full(13, 1 / 13, np.float32))
    expected = qr.evaluate(EXAMPLE, qr.random_policy(EXAMPLE)).waiting_time
    assert qr.evaluate(EXAMPLE, uniform).waiting_time == pytest.approx(expected)
    with pytest.raises(ValueError, match="action must be a whole number from 0 to 12, got -1"):
        qr.evaluate(EXAMPLE, env.policy(lambda observation: -1))


def test_rendering_and_stepping_out_of_turn():
    env = RepeaterEnv(chain(3, 1), render_mode="ansi")
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(1)
    env.reset()
    env.step(env.actions.index(qr.Action(requests=[2])))
    assert env.render() == "1     2     3     time 1\n      o- 0 -o"


def uniform_agent(observation):
    return np.full(13, 1 / 13)


def test_an_agents_policy_can_be_pickled():
    policy = pickle.loads(pickle.dumps(RepeaterEnv(EXAMPLE).policy(uniform_agent)))
    expected = qr.evaluate(EXAMPLE, qr.random_policy(EXAMPLE)).waiting_time
    assert qr.evaluate(EXAMPLE, policy).waiting_time == pytest.approx(expected)


@pytest.mark.parametrize("has_options", [False, True])
def test_the_spec_survives_json(has_options):
    noise = qr.dephasing(t2=10).with_hardware(fresh=0.9, target="psi+", swap_error=0.01)
    options = {"chain": chain(3, [0.9, 0.4]), "noise": noise, "fidelity_weight": 50}
    first = gymnasium.make("qrepeater/Repeater-v0", **options if has_options else {})
    second = gymnasium.make(EnvSpec.from_json(first.spec.to_json())).unwrapped
    assert second.chain == first.unwrapped.chain
    played = (play(env, qr.swap_asap(env.chain), 5) for env in (first.unwrapped, second))
    original, copy = ([rewards for rewards, _ in episodes] for episodes in played)
    assert original == copy


def test_frames_are_images_of_one_size_that_show_the_links():
    """Stable-Baselines3's make_vec_env asks for this mode."""
    env = gymnasium.make("qrepeater/Repeater-v0", chain=chain(3, 1), render_mode="rgb_array")
    env.reset(seed=1)
    empty = env.render()
    env.step(env.unwrapped.actions.index(qr.Action(requests=[1, 2])))
    linked = env.render()
    assert linked.shape == empty.shape and linked.shape[2] == 3 and linked.dtype == np.uint8
    assert (linked < 128).sum() > (empty < 128).sum() > 0


class Tensor:
    """As in PyTorch, `size` is a method, and with a gradient NumPy may not read it."""

    def __init__(self, values):
        self.tolist = np.asarray(values).tolist

    def size(self):
        return np.shape(self.tolist())

    def __array__(self, *_, **__):
        raise RuntimeError("Can't call numpy() on Tensor that requires grad")


@pytest.mark.parametrize(
    "wrapped",
    [
        Tensor,
        lambda number: Tensor([number]),
        lambda number: [number],
        lambda number: (np.array(number), None),
        lambda number: (np.array([number]), None),
        lambda number: Tensor(np.eye(5)[[number]]),
    ],
)
def test_an_agent_may_answer_as_its_library_does(wrapped):
    line = chain(3, 0.5, 1.0, cutoff=0)
    env = RepeaterEnv(line)
    swap, request = map(env.actions.index, (qr.Action(swaps=[2]), qr.Action(requests=[1, 2])))
    agent = env.policy(lambda seen: wrapped(swap if seen[0] and seen[2] else request))
    assert qr.evaluate(line, agent).waiting_time == pytest.approx(4)
