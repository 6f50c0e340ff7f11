"""`qrepeater train`."""

from pathlib import Path
from typing import Annotated, Any

import qrepeater as qr
from qrepeater._cli.options import MaxStates, Setup, option, takes
from qrepeater._cli.output import Output
from qrepeater._cli.policy_flag import other_noise
from qrepeater.rl.model.limits import QUICK_STATES, fits, require_trainable


def setting_option(help: str) -> Any:
    return option(help, heading="Hyperparameters")


@takes("weight", "seed")
def train(
    setup: Setup,
    output: Output,
    preset: Annotated[str, option("default, or paper for the paper's settings.")] = "default",
    reward: Annotated[str, option("With the paper's preset: time or fidelity.")] = "time",
    warm_start: Annotated[
        Path | None, option("Go on from a saved training.", metavar="FILE")
    ] = None,
    updates: Annotated[int | None, setting_option("Stop after this many updates.")] = None,
    episodes: Annotated[int | None, setting_option("Stop after this many episodes.")] = None,
    learning_rate: Annotated[float | None, setting_option("The first step size.")] = None,
    decay: Annotated[
        float | None, setting_option("Step size = rate / (1 + decay x visits).")
    ] = None,
    discount: Annotated[float | None, setting_option("The discount for each action.")] = None,
    exploration: Annotated[float | None, setting_option("The chance of a random action.")] = None,
    episode_length: Annotated[int | None, setting_option("The most actions in an episode.")] = None,
    averaging: Annotated[
        float | None, setting_option("The last share of training to average.")
    ] = None,
    max_states: MaxStates = None,
) -> None:
    """Learn a policy by Q-learning, and evaluate it exactly."""
    earlier = qr.load_policy(warm_start) if warm_start else None
    saved_weight = _saved_weight(earlier, setup)
    scenario = setup.scenario(earlier, **saved_weight)
    require_trainable(scenario.chain, preset, max_states)  # before the slow imports

    from qrepeater._studies.scores import objective, require_no_floor, score

    require_no_floor(scenario, "train")
    is_papers = preset == "paper"
    output.describe(scenario, f"the paper's {reward} reward" if is_papers else None)
    if saved_weight:
        output.note("The objective is that of the warm start.")
    if earlier:
        output.note(*other_noise(earlier, scenario))
    chain, weight = scenario.chain, scenario.fidelity_weight
    goal: dict[str, Any] = {"noise": scenario.noise, "fidelity_weight": weight}
    policy = qr.train(
        chain,
        seed=scenario.seed,
        preset=preset,
        reward=reward,
        warm_start=earlier,
        curve=output.folder is not None,
        max_states=max_states,
        updates=updates,
        episodes=episodes,
        learning_rate=learning_rate,
        decay=decay,
        discount=discount,
        exploration=exploration,
        episode_length=episode_length,
        averaging=averaging,
        **goal,
    )
    output.policy(policy)  # first, so that even a policy that gets stuck can be trained further
    result = qr.evaluate(chain, policy, noise=scenario.noise)
    record, training = score(scenario, result), policy.training
    assert training is not None
    optimum = qr.solve(chain, **goal).upper_bound if fits(chain, QUICK_STATES) else None
    if optimum:
        record["above_optimum"] = max(objective(record, weight) / optimum - 1, 0.0)
    output.fields |= result.to_dict() | record
    output.fields |= {"preset": preset, "updates": training.updates, "episodes": training.episodes}
    output.say(f"Trained for {training.updates:,} updates in {training.episodes:,} episodes.")
    output.scores({policy.name: record}, ("above_optimum", "above optimum"))
    output.csv("learning-curve.csv", ["updates", "objective"], training.curve)
    output.figure("learning-curve.png", lambda: qr.plot_learning_curve(policy, optimum=optimum))
    output.finish()


def _saved_weight(earlier: Any, setup: Setup) -> dict[str, float]:
    """Going on with the default objective would quietly train for something else."""
    goal = getattr(earlier, "objective", {})
    if setup.path or not goal.get("fidelity_weight") or setup.flags.get("fidelity_weight") == 0:
        return {}
    if earlier.noise is None and not setup.flags.keys() & {"noise", "length"}:
        raise ValueError(
            f"the warm start was trained for fidelity_weight {goal['fidelity_weight']} under "
            f"{goal.get('noise')!s:.200}; give --fidelity-weight and --noise to go on"
        )
    return {} if "fidelity_weight" in setup.flags else {"fidelity_weight": goal["fidelity_weight"]}
