"""A plan's exact figures, in the form in which programs read a simulated plan's."""

import qrepeater as qr

from .output import Output


def show_exact_plan(
    scenario: "qr.Scenario", output: Output, plan: "qr.Plan", name: str, **limit: int
) -> bool:
    """Returns False, having said why, if the plan must be simulated."""
    from qrepeater._studies.scores import FIGURES, PHYSICAL_FIGURES, score
    from qrepeater.rl.exact.nested.tree import InexactPlanError

    try:
        record = score(scenario, qr.evaluate(scenario.chain, plan, noise=scenario.noise, **limit))
    except InexactPlanError as error:
        output.say(f"Simulated, not exact: {error.reason}.")
        return False
    output.fields |= {"method": "exact", "seed": scenario.seed}
    output.fields |= {"episodes": 0, "stopped_by": "exact"}
    for key in filter(record.__contains__, (*FIGURES, *PHYSICAL_FIGURES)):
        output.fields[key] = None if record[key] is None else {"mean": record[key], "stderr": 0.0}
    output.scores({name: record})
    output.say("These figures are exact.")
    return True
