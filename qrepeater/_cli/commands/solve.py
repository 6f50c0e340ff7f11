"""`qrepeater solve`."""

from typing import Annotated, Any

import qrepeater as qr
from qrepeater._cli.options import MaxStates, Setup, given, option, require_room, takes
from qrepeater._cli.output import Output
from qrepeater.rl.model.policies.names import BASELINES


@takes("weight", "floor", "key_rate", "age_bins", "seed")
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
        require_room("solving", scenario, max_states, can_bin=not pareto)
    if pareto:
        output.describe(scenario, objective="every weight on fidelity")
        _front(scenario, output, limit | given(max_corners=max_corners))
        return
    output.describe(scenario)

    from qrepeater._studies.scores import goal_of

    options = goal_of(scenario) | limit | given(max_sweeps=max_sweeps)
    policy = qr.solve(scenario.chain, **options)
    output.policy(policy)
    if isinstance(policy, qr.BinnedPolicy):
        _show_binned(scenario, output, policy)
    else:
        _show_optimum(scenario, output, policy, limit)
    output.fields["fidelity_weight"] = policy.objective["fidelity_weight"]
    output.fields |= {"lower_bound": policy.lower_bound, "upper_bound": policy.upper_bound}
    output.finish()


def _show_optimum(
    scenario: "qr.Scenario", output: Output, policy: Any, limit: dict[str, int]
) -> None:
    from qrepeater._studies.scores import score

    result = qr.evaluate(scenario.chain, policy, noise=scenario.noise, **limit)
    weight, record = policy.objective["fidelity_weight"], score(scenario, result)
    output.fields |= result.to_dict() | record
    output.scores({policy.name: record})
    aim = f"waiting time + {weight:.9g} × (1 - fidelity)" if weight else "waiting time"
    if scenario.key_rate:
        aim = "number of steps per secret bit"
    output.say(
        f"The least {aim} lies between {policy.lower_bound:.13g} and {policy.upper_bound:.13g}."
    )


def _show_binned(scenario: "qr.Scenario", output: Output, policy: Any) -> None:
    from qrepeater._studies.scores import binned_notes, score

    if policy.result is not None:
        record = score(scenario, policy.result)
        output.fields |= record
        output.scores({policy.name: record})
    output.fields |= {"age_bins": policy.age_bins, "assessment": policy.assessment.to_dict()}
    output.note(*binned_notes(policy))


def _front(scenario: "qr.Scenario", output: Output, limits: dict[str, int]) -> None:
    from qrepeater._lab.scenario import objective_of
    from qrepeater._studies.scores import score
    from qrepeater.rl.model.policies.baselines import baseline

    chain, noise = scenario.chain, scenario.noise
    front = qr.pareto_front(chain, noise=noise, **limits)  # type: ignore[arg-type]
    records = {
        f"corner-{number}": {"fidelity_weight": c.fidelity_weight, **score(scenario, c.result)}
        for number, c in enumerate(front.corners, 1)
    }
    names = dict(zip(map(id, front.corners), records, strict=True))
    aim = objective_of(scenario)
    picks = {"best_key_rate": front.best_key_rate(aim.key)}
    output.scores(records)
    if getattr(picks["best_key_rate"].result, aim.key_figure):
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
        output.save(name, corner.policy)
    if output.folder:
        limit = given(max_states=limits.get("max_states"))
        others = {
            n: qr.evaluate(chain, baseline(chain, n), noise=noise, **limit) for n in BASELINES
        }
        output.figure("pareto.png", lambda: qr.plot_pareto_front(front, others=others))
    output.finish()
