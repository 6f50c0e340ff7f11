"""`qrepeater nest`."""

from typing import Annotated, Any

import qrepeater as qr
from qrepeater._cli.options import OPTIMISING, Setup, given, nested_lists, numbers, option, takes
from qrepeater._cli.output import Output
from qrepeater._cli.sampling import Episodes, MaxSteps, RelativeError, TimeBudget, show_result
from qrepeater.rl.model.policies.names import LEVEL_POLICIES

_NAMES = ", ".join(LEVEL_POLICIES)
_DEFAULT_STOPS = {"relative_error": 0.01, "time_budget": 60.0}


@takes(*OPTIMISING)
def nest(
    setup: Setup,
    output: Output,
    segments: Annotated[
        str | None, option("Lengths in links, as 4,4,4 or [2,2],[2,3]. Default: search for them.")
    ] = None,
    lower: Annotated[
        str | None, option(f"Innermost policy, or one each: {_NAMES}. Default optimal.")
    ] = None,
    upper: Annotated[str | None, option("Policy above, or one per level. Default fixed.")] = None,
    cutoffs: Annotated[str | None, option("One cutoff per level, top first, as 20,8.")] = None,
    search: Annotated[bool, option("Search for the best plan.", "--search")] = False,
    max_segment: Annotated[int | None, option("The search's longest segment. Default 5.")] = None,
    episodes: Episodes = None,
    relative_error: RelativeError = None,
    time_budget: TimeBudget = None,
    max_steps: MaxSteps = None,
) -> None:
    """Cut a long chain into segments, and score that plan.

    It is exact where the plan allows it, and otherwise simulated to a relative error of 1% or for
    60 s. A limit of your own always simulates.
    """
    from qrepeater._lab.scenario import objective_of
    from qrepeater._studies.comparison import goal_of
    from qrepeater.rl.model.objective import Objective

    is_searched = search or max_segment is not None or segments is None
    if is_searched and (segments is not None or cutoffs is not None):
        raise ValueError(
            "--segments and --cutoffs give a plan; --search and --max-segment find one"
        )
    aims = sorted(setup.flags.keys() & Objective().arguments())
    if aims and not is_searched:
        raise ValueError(f"{aims[0]} is an objective for --search, and --segments gives a plan")
    if segments is None:
        scenario = setup.scenario()
        choices = given(lower=lower, upper=upper, max_segment=max_segment)
        plan = qr.best_plan(scenario.chain, **goal_of(scenario), **choices)
    else:
        scenario, plan = _given_plan(setup, segments, lower, upper, cutoffs)
    stops = given(episodes=episodes, relative_error=relative_error, time_budget=time_budget)
    output.describe(scenario)
    output.say(("Best plan found. " if segments is None else "") + str(plan))
    output.save("plan", plan)
    output.fields["plan"] = plan.to_dict()
    limit: dict[str, int] | None = None if stops or max_steps is not None else {}
    stops = (stops or _DEFAULT_STOPS) | {"max_steps": max_steps}
    show_result(output, plan, "plan", limit, stops)
    if segments is not None and objective_of(scenario).argument:
        output.note("The scenario's objective was not used for this plan; --search aims for it.")


def _given_plan(
    setup: Setup, segments: str, lower: str | None, upper: str | None, cutoffs: str | None
) -> tuple["qr.Scenario", "qr.Plan"]:
    from qrepeater.rl.model.tree import checked_tree, span

    layout = checked_tree(nested_lists("segments", segments, "4,4,4 or [2,2],[2,3]"))
    by_level: Any = None if cutoffs is None else numbers("cutoffs", cutoffs, "20,8")
    implied: dict[str, Any] = {"nodes": span(layout) + 1} if setup.path is None else {}
    if by_level and setup.path is None and "fidelity_floor" not in setup.flags:
        implied["cutoff"] = max(by_level)
    scenario = setup.scenario(**implied)
    names: dict[str, Any] = {
        level: [name.strip() for name in text.split(",")] if "," in text else text
        for level, text in given(lower=lower, upper=upper).items()
    }
    names |= given(age_bins=scenario.age_bins)
    if by_level and len(by_level) == 1:
        by_level = by_level[0]
    plan = qr.nest(scenario.chain, segments=layout, cutoffs=by_level, seed=scenario.seed, **names)
    return scenario, plan
