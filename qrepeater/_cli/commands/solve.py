"""`qrepeater train` and `qrepeater solve`."""

from pathlib import Path
from typing import Annotated, Any

import qrepeater as qr
from qrepeater._cli.options import MaxStates, Setup, given, option, require_room, takes
from qrepeater._cli.output import Output
from qrepeater.rl.model.limits import QUICK_STATES, fits, require_trainable
from qrepeater.rl.model.policy_names import BASELINES

_MOST_CSV_STATES = 100_000


@takes("weight", "seed")
def train(
    setup: Setup,
    output: Output,
    preset: Annotated[str, option("default, or paper for the paper's settings.")] = "default",
    reward: Annotated[str, option("With the paper's preset: time or fidelity.")] = "time",
    warm_start: Annotated[
        Path | None, option("Go on from a saved training.", metavar="FILE")
    ] = None,
    updates: Annotated[int | None, option("Stop after this many updates.")] = None,
    episodes: Annotated[int | None, option("Stop after this many episodes.")] = None,
    learning_rate: Annotated[float | None, option("The first step size.")] = None,
    decay: Annotated[float | None, option("Step size = rate / (1 + decay x visits).")] = None,
    discount: Annotated[float | None, option("The discount for each action.")] = None,
    exploration: Annotated[float | None, option("The chance of a random action.")] = None,
    episode_length: Annotated[int | None, option("The most actions in an episode.")] = None,
    averaging: Annotated[float | None, option("The last share of training to average.")] = None,
    max_states: MaxStates = None,
) -> None:
    """Learn a policy by Q-learning, and evaluate it exactly."""
    earlier = qr.load_policy(warm_start) if warm_start else None
    scenario = setup.scenario(earlier and earlier.chain)
    require_trainable(scenario.chain, preset, max_states)  # before the slow imports

    from qrepeater._studies.scores import objective, require_no_floor, score

    require_no_floor(scenario, "train")
    _require_stated_objective(earlier, setup)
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
    _save(policy, output)  # first, so that even a policy that gets stuck can be trained further
    result = qr.evaluate(chain, policy, noise=scenario.noise)
    record, training = score(scenario, result), policy.training
    assert training is not None
    optimum = qr.solve(chain, **goal).upper_bound if fits(chain, QUICK_STATES) else None
    if optimum:
        record["above_optimum"] = max(objective(record, weight) / optimum - 1, 0.0)
    output.describe(scenario)
    output.fields |= result.to_dict() | record
    output.fields |= {"fidelity_weight": weight, "seed": scenario.seed, "preset": preset}
    output.fields |= {"updates": training.updates, "episodes": training.episodes}
    output.say(f"Trained for {training.updates:,} updates in {training.episodes:,} episodes.")
    output.scores({policy.name: record}, ("above_optimum", "above optimum"))
    output.csv("learning-curve.csv", ["updates", "objective"], training.curve)
    output.figure("learning-curve.png", lambda: qr.plot_learning_curve(policy, optimum=optimum))
    output.finish()


def _require_stated_objective(earlier: Any, setup: Setup) -> None:
    """Going on with the default objective would quietly train for something else."""
    goal = getattr(earlier, "objective", {})
    is_stated = setup.path or (
        "fidelity_weight" in setup.flags
        and (not setup.flags["fidelity_weight"] or setup.flags.keys() & {"noise", "length"})
    )
    if goal.get("fidelity_weight") and not is_stated:
        raise ValueError(
            f"the warm start was trained for fidelity_weight {goal['fidelity_weight']} under "
            f"{goal.get('noise')!s:.200}; give --fidelity-weight and --noise to go on"
        )


@takes("weight", "floor", "seed")
def solve(
    setup: Setup,
    output: Output,
    pareto: Annotated[bool, option("List the whole trade-off with fidelity.", "--pareto")] = False,
    max_corners: Annotated[int | None, option("End the front at this many. Default 200.")] = None,
    max_sweeps: Annotated[int | None, option("Give up after this many. Default 200,000.")] = None,
    max_states: MaxStates = None,
) -> None:
    """Find the optimum with its bounds, or the Pareto front."""
    if pareto and (max_sweeps is not None or "fidelity_weight" in setup.flags):
        raise ValueError(
            "--pareto tries every weight, and takes no --fidelity-weight or --max-sweeps"
        )
    if max_corners is not None and not pareto:
        raise ValueError(f"--max-corners needs --pareto, got {max_corners} without it")
    scenario, limit = setup.scenario(), given(max_states=max_states)
    require_room("solving", scenario, max_states)

    from qrepeater._studies.scores import score

    output.describe(scenario)
    if pareto:
        _front(scenario, output, limit | given(max_corners=max_corners))
        return
    chain, noise = scenario.chain, scenario.noise
    goal: dict[str, Any] = {
        "fidelity_weight": scenario.fidelity_weight,
        "min_fidelity": scenario.min_fidelity,
    }
    policy = qr.solve(chain, noise=noise, **goal, **limit, **given(max_sweeps=max_sweeps))
    result = qr.evaluate(chain, policy, noise=noise, **limit)
    weight, record = policy.objective["fidelity_weight"], score(scenario, result)
    output.fields |= result.to_dict() | record | {"fidelity_weight": weight}
    output.fields |= {"lower_bound": policy.lower_bound, "upper_bound": policy.upper_bound}
    output.scores({policy.name: record})
    aim = f"waiting time + {weight:.9g} × (1 - fidelity)" if weight else "waiting time"
    output.say(
        f"The least {aim} lies between {policy.lower_bound:.13g} and {policy.upper_bound:.13g}."
    )
    _save(policy, output)
    output.finish()


def _front(scenario: "qr.Scenario", output: Output, limits: dict[str, int]) -> None:
    from qrepeater._studies.scores import score
    from qrepeater.rl.model.policies import baseline

    chain, noise = scenario.chain, scenario.noise
    front = qr.pareto_front(chain, noise=noise, **limits)  # type: ignore[arg-type]
    records = {
        f"corner-{number}": {"fidelity_weight": c.fidelity_weight, **score(scenario, c.result)}
        for number, c in enumerate(front.corners, 1)
    }
    names = dict(zip(map(id, front.corners), records, strict=True))
    picks = {"best_key_rate": front.best_key_rate()}
    output.scores(records)
    if picks["best_key_rate"].result.key_rate:
        output.say(f"Best key rate: {names[id(picks['best_key_rate'])]}.")
    if scenario.min_fidelity is not None:
        picks["fastest"] = front.fastest(scenario.min_fidelity)
        output.say(
            f"Fastest with mean fidelity {scenario.min_fidelity:g}: {names[id(picks['fastest'])]}."
        )
    if not front.complete:
        output.say("The search ended at its limit, so there may be more corners (--max-corners).")
    output.fields |= {"corners": list(records.values()), "complete": front.complete}
    output.fields |= {name: records[names[id(corner)]] for name, corner in picks.items()}
    rows = [{"policy": name, **record} for name, record in records.items()]
    output.csv("pareto.csv", list(rows[0]), rows)
    for name, corner in zip(records, front.corners, strict=True):
        output.file(f"{name}.qrp", corner.policy.save)
    if output.folder:
        limit = given(max_states=limits.get("max_states"))
        others = {
            n: qr.evaluate(chain, baseline(chain, n), noise=noise, **limit) for n in BASELINES
        }
        output.figure("pareto.png", lambda: qr.plot_pareto_front(front, others=others))
    output.finish()


def _save(policy: "qr.Policy", output: Output) -> None:
    output.file(f"{policy.name}.qrp", policy.save)
    if policy.chain.state_count <= _MOST_CSV_STATES:
        output.file(f"{policy.name}.csv", policy.save)
