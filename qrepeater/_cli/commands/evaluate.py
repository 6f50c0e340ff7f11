"""`qrepeater evaluate`."""

from dataclasses import replace
from typing import Annotated, Any

import qrepeater as qr
from qrepeater._cli.options import (
    Episodes,
    MaxStates,
    MaxSteps,
    RelativeError,
    Setup,
    TimeBudget,
    given,
    option,
    require_room,
    takes,
)
from qrepeater._cli.output import Output
from qrepeater._cli.policy_flag import POLICY_HELP, PolicyFlag, other_noise

_STOPS = {
    "episodes": "the number of episodes",
    "relative_error": "the relative error",
    "time_budget": "the time budget",
}


@takes("weight", "floor", "seed")
def evaluate(
    setup: Setup,
    output: Output,
    policy: Annotated[str, option(f"{POLICY_HELP} Default fixed.")] = "fixed",
    link_cutoffs: Annotated[
        str | None, option("A baseline's cutoff per segment, as 0,2,0.")
    ] = None,
    quantile: Annotated[list[float] | None, option("A quantile of the wait; repeatable.")] = None,
    deadline: Annotated[float | None, option("The chance of delivery within these steps.")] = None,
    simulate: Annotated[bool, option("Sample instead of solving exactly.", "--simulate")] = False,
    replay: Annotated[bool, option("Sample on density matrices, any noise.", "--replay")] = False,
    episodes: Episodes = None,
    relative_error: RelativeError = None,
    time_budget: TimeBudget = None,
    max_steps: MaxSteps = None,
    max_states: MaxStates = None,
) -> None:
    """Score a policy: exactly, simulated or on density matrices."""
    stops = given(relative_error=relative_error, time_budget=time_budget, max_steps=max_steps)
    is_asked_exactly = quantile or deadline is not None
    if replay and (simulate or stops or is_asked_exactly):
        raise ValueError("--replay goes with --episodes only, of the ways to evaluate and stop")
    flag = PolicyFlag(policy)
    scenario = setup.scenario(flag.saved)
    output.describe(scenario)
    is_sampled = simulate or stops or episodes is not None
    if not (replay or is_sampled or flag.is_file):
        require_room("exact evaluation", scenario, max_states, visitable_only=True)
    # A replay takes any noise, so a policy is found for the approximation that has ages.
    model = (
        replace(scenario, noise=scenario.noise.twirled()) if replay and scenario.noise else scenario
    )
    chosen = flag.on(model, max_states, link_cutoffs)
    output.fields["policy"] = chosen.name
    if replay:
        _replay(scenario, output, chosen, given(episodes=episodes))
    elif is_sampled or isinstance(chosen, qr.Plan):
        if is_asked_exactly:
            raise ValueError("--quantile and --deadline are exact, and do not go with sampling")
        simulated(scenario, output, chosen, chosen.name, episodes=episodes, **stops)
    else:
        _exact(scenario, output, chosen, quantile or [], deadline, given(max_states=max_states))
    _remarks(scenario, output, chosen)
    output.finish()


def _remarks(scenario: "qr.Scenario", output: Output, policy: Any) -> None:
    from qrepeater._studies.scores import meets_floor, objective

    if cutoffs := getattr(policy, "link_cutoffs", None):
        output.fields["link_cutoffs"] = cutoffs
        output.say(f"Link cutoffs: {list(cutoffs)}")
    found = {name: output.fields[name] for name in ("waiting_time", "fidelity")}
    means = {name: v["mean"] if isinstance(v, dict) else v for name, v in found.items()}
    if weight := scenario.fidelity_weight:
        output.fields["objective"] = cost = objective(means, weight)
        output.say(f"Waiting time + {weight:g} × (1 - fidelity) = {cost:.6g}")
    if scenario.min_fidelity is not None:
        output.fields["meets_min_fidelity"] = is_met = meets_floor(scenario, means["fidelity"])
        output.say(
            f"The mean fidelity {'meets' if is_met else 'misses'} {scenario.min_fidelity:g}."
        )
    output.note(*other_noise(policy, scenario))


def simulated(
    scenario: "qr.Scenario", output: Output, strategy: Any, name: str, **stops: Any
) -> None:
    """Simulate a policy or a plan, and show its figures."""
    from qrepeater._studies.scores import PHYSICAL_FIGURES, score

    result = qr.simulate(
        scenario.chain, strategy, noise=scenario.noise, seed=scenario.seed, **stops
    )
    record = score(scenario, result)
    output.fields |= {"method": "simulated", "seed": scenario.seed, **result.to_dict()}
    for key in filter(record.__contains__, PHYSICAL_FIGURES):
        output.fields[key] = {"mean": record[key], "stderr": record[f"{key}_stderr"]}
    output.scores({name: record})
    output.say(f"{result.episodes:,} episodes, stopped by {_STOPS[result.stopped_by]}.")


def _exact(
    scenario: "qr.Scenario",
    output: Output,
    policy: "qr.Policy",
    shares: list[float],
    deadline: float | None,
    limit: dict[str, int],
) -> None:
    from qrepeater._studies.scores import score

    result = qr.evaluate(scenario.chain, policy, noise=scenario.noise, **limit)
    record, ages = score(scenario, result), list(enumerate(result.age_distribution))
    output.fields |= result.to_dict() | record
    output.scores({policy.name: record})
    if len(ages) <= 8:
        output.say(
            "Delivered ages: " + ", ".join(f"P({age}) = {chance:.5f}" for age, chance in ages)
        )
    output.csv("ages.csv", ["age", "probability"], ages)
    if shares or deadline is not None:
        wait = qr.waiting_time_distribution(scenario.chain, policy, **limit)
        output.fields["quantiles"] = quantiles = {repr(s): wait.quantile(s) for s in shares}
        output.say(*(f"Quantile {share}: {steps:,} steps" for share, steps in quantiles.items()))
        if deadline is not None:
            chance = wait.delivered_by(deadline)
            output.fields |= {"deadline": deadline, "delivered_by": chance}
            output.say(f"Chance of delivery within {deadline:g} steps: {chance:.8g}")


def _replay(
    scenario: "qr.Scenario", output: Output, policy: "qr.Policy", episodes: dict[str, int]
) -> None:
    if scenario.noise is None:
        raise ValueError("--replay needs noise, and age_rule 'max' has none")
    found = qr.replay(scenario.chain, policy, scenario.noise, seed=scenario.seed, **episodes)
    output.fields |= {"method": "replayed", **found.to_dict()}
    model = "twirled age model" if found.twirled else "age model"
    rows = {
        "waiting time": found.waiting_time,
        "mean age": found.mean_age,
        "fidelity on density matrices": found.fidelity,
        f"fidelity by the {model}": found.predicted_fidelity,
        "model - density matrices": found.model_error,
        "worst entry of a state off by": f"{found.worst_state_error:.2g}",
    }
    head = [f"{policy.name}, {found.episodes:,} episodes", ""]
    output.table(head, ([name, str(value)] for name, value in rows.items()))
