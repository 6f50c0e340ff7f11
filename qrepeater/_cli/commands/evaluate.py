"""`qrepeater evaluate`."""

from dataclasses import replace
from typing import Annotated, Any

import qrepeater as qr
from qrepeater._cli.exact_plan import show_exact_plan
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

_FOUND_POLICIES = ("optimal", "q-learning")
_STOPS = {
    "episodes": "the number of episodes",
    "relative_error": "the relative error",
    "time_budget": "the time budget",
}


@takes("weight", "floor", "key_rate", "age_bins", "seed")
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
    if is_sampled and is_asked_exactly:
        raise ValueError("--quantile and --deadline are exact, and do not go with sampling")
    if "age_bins" in setup.flags and policy not in _FOUND_POLICIES:
        raise ValueError(f"--age-bins needs a policy to find, optimal or q-learning; got {policy}")
    if not (replay or is_sampled or flag.is_file or scenario.age_bins):
        require_room("exact evaluation", scenario, max_states, visitable_only=True)
    # A replay takes any noise, so a policy is found for the approximation that has ages.
    model = scenario
    if replay and scenario.noise:
        model = replace(scenario, noise=scenario.noise.twirled())  # type: ignore[call-arg]
    chosen = flag.on(model, max_states, link_cutoffs)
    output.fields["policy"] = chosen.name
    if replay:
        _replay(scenario, output, chosen, given(episodes=episodes))
    elif is_sampled:
        simulated(scenario, output, chosen, chosen.name, episodes=episodes, **stops)
    elif isinstance(chosen, qr.Plan):
        if not show_exact_plan(
            scenario, output, chosen, chosen.name, **given(max_states=max_states)
        ):
            simulated(scenario, output, chosen, chosen.name)
    else:
        _flat(scenario, output, chosen, max_states)
    if is_asked_exactly:
        _waits(scenario, output, chosen, quantile or [], deadline, given(max_states=max_states))
    _remarks(scenario, output, chosen)
    output.finish()


def _remarks(scenario: "qr.Scenario", output: Output, policy: Any) -> None:
    from qrepeater._studies.scores import binned_notes, meets_floor, objective

    if cutoffs := getattr(policy, "link_cutoffs", None):
        output.fields["link_cutoffs"] = cutoffs
        output.say(f"Link cutoffs: {list(cutoffs)}")
    found = {name: output.fields[name] for name in ("waiting_time", "fidelity")}
    means = {name: v["mean"] if isinstance(v, dict) else v for name, v in found.items()}
    if weight := scenario.fidelity_weight:
        output.fields["objective"] = cost = objective(means, scenario)
        output.say(f"Waiting time + {weight:g} × (1 - fidelity) = {cost:.6g}")
    if scenario.min_fidelity is not None:
        output.fields["meets_min_fidelity"] = is_met = meets_floor(scenario, means["fidelity"])
        output.say(
            f"The mean fidelity {'meets' if is_met else 'misses'} {scenario.min_fidelity:g}."
        )
    if isinstance(policy, qr.BinnedPolicy):
        output.fields["age_bins"] = policy.age_bins
        output.note(*binned_notes(policy))
    output.note(*other_noise(policy, scenario))


def simulated(
    scenario: "qr.Scenario", output: Output, strategy: Any, name: str, **stops: Any
) -> None:
    """Simulate a policy or a plan, and show its figures."""
    from qrepeater._studies.scores import score

    result = qr.simulate(
        scenario.chain, strategy, noise=scenario.noise, seed=scenario.seed, **stops
    )
    record = score(scenario, result)
    output.fields |= result.to_dict()
    output.sampled(record)
    output.scores({name: record})
    output.say(f"{result.episodes:,} episodes, stopped by {_STOPS[result.stopped_by]}.")


def _flat(
    scenario: "qr.Scenario", output: Output, policy: "qr.Policy", max_states: int | None
) -> None:
    """Exactly, unless ages are binned because they are too many for that."""
    from qrepeater._studies.scores import result_for, score

    if isinstance(policy, qr.BinnedPolicy) and max_states is None:
        result = result_for(scenario, policy)
    else:
        limit = given(max_states=max_states)
        result = qr.evaluate(scenario.chain, policy, noise=scenario.noise, **limit)
    record = score(scenario, result)
    output.fields |= result.to_dict()
    output.sampled(record)
    output.scores({policy.name: record})
    if not isinstance(result, qr.Result):
        return
    ages = list(enumerate(result.age_distribution))
    if len(ages) <= 8:
        output.say(
            "Delivered ages: " + ", ".join(f"P({age}) = {chance:.5f}" for age, chance in ages)
        )
    output.csv("ages.csv", ["age", "probability"], ages)


def _waits(
    scenario: "qr.Scenario",
    output: Output,
    policy: "qr.Policy | qr.Plan",
    shares: list[float],
    deadline: float | None,
    limit: dict[str, int],
) -> None:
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
