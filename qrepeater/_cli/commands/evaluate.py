"""`qrepeater evaluate`."""

from dataclasses import replace
from typing import Annotated, Any

import qrepeater as qr
from qrepeater._cli.options import OPTIMISING, MaxStates, Setup, given, option, takes
from qrepeater._cli.output import Output
from qrepeater._cli.policy_flag import POLICY_HELP, PolicyFlag, other_noise
from qrepeater._cli.sampling import Episodes, MaxSteps, RelativeError, TimeBudget, show_result
from qrepeater.rl.model.limits import require_fit

_FOUND_POLICIES = ("optimal", "q-learning")


@takes(*OPTIMISING)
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
    flag, limit = PolicyFlag(policy), given(max_states=max_states)
    scenario = setup.scenario(flag.saved)
    output.describe(scenario)
    is_sampled = simulate or stops or episodes is not None
    if is_sampled and is_asked_exactly:
        raise ValueError("--quantile and --deadline are exact, and do not go with sampling")
    if "age_bins" in setup.flags and policy not in _FOUND_POLICIES:
        raise ValueError(f"--age-bins needs a policy to find, optimal or q-learning; got {policy}")
    if not (replay or is_sampled or flag.is_file or scenario.age_bins):
        require_fit("exact evaluation", scenario.chain, visitable_only=True, **limit)
    # A replay takes any noise, so a policy is found for the approximation that has ages.
    model = scenario
    if replay and scenario.noise:
        model = replace(scenario, noise=scenario.noise.twirled())  # type: ignore[call-arg]
    chosen = flag.on(model, max_states, link_cutoffs)
    output.fields["policy"] = chosen.name
    if replay:
        result = _replay(scenario, output, chosen, given(episodes=episodes))
    else:
        stops |= given(episodes=episodes)
        result = show_result(output, chosen, chosen.name, None if is_sampled else limit, stops)
    if isinstance(result, qr.Result) and isinstance(chosen, qr.Policy):
        _ages(output, result)
    if is_asked_exactly:
        wait = qr.waiting_time_distribution(scenario.chain, chosen, **limit)
        _waits(output, wait, quantile or [], deadline)
    _remarks(scenario, output, chosen, result)


def _remarks(scenario: "qr.Scenario", output: Output, policy: Any, result: Any) -> None:
    from qrepeater._lab.scenario import objective_of
    from qrepeater._studies.comparison import binned_notes

    if cutoffs := getattr(policy, "link_cutoffs", None):
        output.fields["link_cutoffs"] = cutoffs
        output.say(f"Link cutoffs: {list(cutoffs)}")
    aim, time, fidelity = objective_of(scenario), result.time_per_pair, float(result.fidelity or 0)
    if aim.fidelity_weight:
        output.fields["objective"] = cost = aim.cost_of(float(time), infidelity=1 - fidelity)
        output.say(f"{aim.cost_name.capitalize()} = {cost:.6g}")
    if aim.min_fidelity is not None:
        output.fields["meets_min_fidelity"] = is_met = aim.admits(fidelity)
        output.say(f"The mean fidelity {'meets' if is_met else 'misses'} {aim.min_fidelity:g}.")
    if isinstance(policy, qr.BinnedPolicy):
        output.fields["age_bins"] = policy.age_bins
    output.note(*binned_notes(policy), *other_noise(policy, scenario))


def _ages(output: Output, result: "qr.Result") -> None:
    ages = list(enumerate(result.age_distribution))
    if len(ages) <= 8:
        output.say("Delivered ages: " + ", ".join(f"P({age}) = {p:.5f}" for age, p in ages))
    output.csv("ages.csv", ["age", "probability"], ages)


def _waits(output: Output, wait: Any, shares: list[float], deadline: float | None) -> None:
    output.fields["quantiles"] = quantiles = {repr(s): wait.quantile(s) for s in shares}
    output.say(*(f"Quantile {share}: {steps:,} steps" for share, steps in quantiles.items()))
    if deadline is not None:
        chance = wait.delivered_by(deadline)
        output.fields |= {"deadline": deadline, "delivered_by": chance}
        output.say(f"Chance of delivery within {deadline:g} steps: {chance:.8g}")


def _replay(
    scenario: "qr.Scenario", output: Output, policy: "qr.Policy", episodes: dict[str, int]
) -> Any:
    if scenario.noise is None:
        raise ValueError("--replay needs noise, and age_rule 'max' has none")
    found = qr.replay(scenario.chain, policy, scenario.noise, seed=scenario.seed, **episodes)
    output.fields |= found.to_dict()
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
    return found
