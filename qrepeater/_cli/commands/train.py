"""`qrepeater train`."""

from pathlib import Path
from typing import Annotated, Any

import qrepeater as qr
from qrepeater._cli.options import OPTIMISING, MaxStates, Setup, option, takes
from qrepeater._cli.output import Output
from qrepeater._cli.policy_flag import for_step_model, other_noise
from qrepeater.rl.model.limits import require_trainable


def setting_option(help: str) -> Any:
    return option(help, heading="Hyperparameters")


@takes(*OPTIMISING)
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
    """Learn a policy by Q-learning, and hold it against the optimum or a bound."""
    earlier = for_step_model(qr.load_policy(warm_start), warm_start) if warm_start else None
    saved_objective = _saved_objective(earlier, setup)
    scenario = setup.scenario(earlier, **saved_objective)
    is_papers = preset == "paper"
    if is_papers:  # It never bins, so a chain is refused before the slow imports.
        require_trainable(scenario.chain, preset, max_states)

    from qrepeater._studies.comparison import binned_notes, goal_of
    from qrepeater._studies.in_steps import against_the_best

    output.describe(scenario, f"the paper's {reward} reward" if is_papers else None)
    if saved_objective:
        output.note("The objective is that of the warm start.")
    if earlier:
        output.note(*other_noise(earlier, scenario))
    policy = qr.train(
        scenario.chain,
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
        **goal_of(scenario),
    )
    output.policy(policy)  # first, so that even a policy that gets stuck can be trained further
    row, training = against_the_best(output.row(policy.name, policy), scenario), policy.training
    assert training is not None
    output.say(f"Trained for {training.updates:,} updates in {training.episodes:,} episodes.")
    output.result(row)
    output.fields |= {"preset": preset, "updates": training.updates, "episodes": training.episodes}
    output.note(*binned_notes(policy))
    measure = "estimated_objective" if training.curve_is_estimated else "objective"
    output.csv("learning-curve.csv", ["updates", measure], training.curve)
    # Under a floor, the curve is of a weighted objective with the learner's own multiplier.
    optimum = row.optimum if scenario.min_fidelity is None else None
    output.figure("learning-curve.png", lambda: qr.plot_learning_curve(policy, optimum=optimum))


def _saved_objective(earlier: Any, setup: Setup) -> dict[str, Any]:
    """Going on with the default objective would quietly train for something else."""
    from qrepeater.rl.model.objective import Objective

    record = getattr(earlier, "objective", {})
    saved, plain = Objective.from_record(record), Objective().arguments()
    given = {name: setup.flags[name] for name in plain if name in setup.flags}
    if setup.path or saved.argument is None:
        return {}
    has_noise = earlier.noise is not None or setup.flags.keys() & {"noise", "length"}
    if not has_noise and (not given or Objective.of(**given).argument):
        raise ValueError(
            f"the warm start was trained for fidelity_weight {record['fidelity_weight']} under "
            f"{record.get('noise')!s:.200}; give --fidelity-weight and --noise to go on"
        )
    return {} if given else {n: v for n, v in saved.arguments().items() if v != plain[n]}
