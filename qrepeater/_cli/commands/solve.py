"""`qrepeater solve`."""

from typing import Annotated

import qrepeater as qr
from qrepeater._cli.options import OPTIMISING, MaxStates, Setup, given, option, takes
from qrepeater._cli.output import Output
from qrepeater.rl.model.limits import require_fit
from qrepeater.rl.model.policies.names import BASELINES


@takes(*OPTIMISING)
def solve(
    setup: Setup,
    output: Output,
    pareto: Annotated[bool, option("List the whole trade-off with fidelity.", "--pareto")] = False,
    max_corners: Annotated[int | None, option("End the front at this many. Default 200.")] = None,
    max_sweeps: Annotated[int | None, option("Give up after this many. Default 200,000.")] = None,
    max_states: MaxStates = None,
) -> None:
    """Find the optimum with its bounds, a policy over binned ages, or the Pareto front."""
    if pareto and (max_sweeps is not None or "fidelity_weight" in setup.flags):
        raise ValueError(
            "--pareto tries every weight, and takes no --fidelity-weight or --max-sweeps"
        )
    if max_corners is not None and not pareto:
        raise ValueError(f"--max-corners needs --pareto, got {max_corners} without it")
    scenario, limit = setup.scenario(), given(max_states=max_states)
    if pareto and scenario.age_bins is not None:
        raise ValueError(f"--pareto is exact, and takes no age_bins, got {scenario.age_bins}")
    if scenario.age_bins is None:
        require_fit("solving", scenario.chain, can_bin=not pareto, **limit)
    if pareto:
        output.describe(scenario, objective="every weight on fidelity")
        _front(scenario, output, limit | given(max_corners=max_corners))
        return
    output.describe(scenario)

    from qrepeater._studies.comparison import binned_notes, goal_of
    from qrepeater.rl.model.objective import Objective

    policy = qr.solve(scenario.chain, **goal_of(scenario) | limit | given(max_sweeps=max_sweeps))
    output.policy(policy)
    least, most = policy.lower_bound, policy.upper_bound
    if isinstance(policy, qr.BinnedPolicy) and policy.assessment:
        if policy.result is not None:
            output.result(output.row(policy.name, policy, policy.result))
        output.fields |= {"age_bins": policy.age_bins, "assessment": policy.assessment.to_dict()}
        output.note(*binned_notes(policy))
    else:
        result = qr.evaluate(scenario.chain, policy, noise=scenario.noise, **limit)
        output.result(output.row(policy.name, policy, result))
        aim = Objective.bounded_in(policy.objective).cost_name
        output.say(f"The least {aim} lies between {least:.13g} and {most:.13g}.")
    output.fields["fidelity_weight"] = policy.objective["fidelity_weight"]
    output.fields |= {"lower_bound": least, "upper_bound": most}


def _front(scenario: "qr.Scenario", output: Output, limits: dict[str, int]) -> None:
    from qrepeater.rl.model.policies.baselines import baseline

    chain, noise = scenario.chain, scenario.noise
    front = qr.pareto_front(chain, noise=noise, **limits)  # type: ignore[arg-type]
    rows = {
        id(corner): output.row(f"corner-{number}", corner.policy, corner.result)
        for number, corner in enumerate(front.corners, 1)
    }
    records = {
        id(c): {"fidelity_weight": c.fidelity_weight} | rows[id(c)].record() for c in front.corners
    }
    output.policies({row.name: row.figures for row in rows.values()})
    best = id(front.best_key_rate(scenario.key))
    output.fields |= {"corners": list(records.values()), "complete": front.complete}
    output.fields["best_key_rate"] = records[best]
    if records[best][rows[best].objective.key_figure]:
        output.say(f"Best key rate: {rows[best].name}.")
    if (floor := scenario.min_fidelity) is not None:
        output.fields["fastest"] = records[fastest := id(front.fastest(floor))]
        output.say(f"Fastest with mean fidelity {floor:g}: {rows[fastest].name}.")
    if not front.complete:
        output.say("The search ended at its limit, so there may be more corners (--max-corners).")
    table = [{"policy": row.name} | records[corner] for corner, row in rows.items()]
    output.csv("pareto.csv", list(table[0]), table)
    for row in rows.values():
        output.save(row.name, row.strategy)
    if output.folder:
        how = given(noise=noise, max_states=limits.get("max_states"))
        others = {name: qr.evaluate(chain, baseline(chain, name), **how) for name in BASELINES}
        output.figure("pareto.png", lambda: qr.plot_pareto_front(front, others=others))
