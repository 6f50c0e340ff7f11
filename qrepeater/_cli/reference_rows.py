"""The rows of a table in real time that are no strategy: the step model's, and the PLOB bound."""

import math

from qrepeater._lab.hardware import parts_of
from qrepeater._lab.network import repeaterless
from qrepeater._studies.on_network import NetworkComparison
from qrepeater._studies.rows import Figures, Row, flattened
from qrepeater.rl.model.limits import ConvergenceError
from qrepeater.rl.model.objective import KEY_FIGURES
from qrepeater.rl.model.policies.policy import Policy

from .output import Output

Lines = dict[str, Figures]


def step_model_line(found: NetworkComparison, policy: str | Policy, output: Output) -> Lines:
    """The step model's line. What to say of it joins the comparison's notes."""
    try:
        row = found.idealised(policy)
    except (ValueError, ConvergenceError) as error:
        reason = getattr(error, "problem", str(error)).split(". ")[0]
        found.notes.append(f"No idealised figures: {reason}.")
        return {}
    output.fields["idealised"] = flattened(row.timed) | {"method": row.result.method}
    output.fields["idealised"]["policy"] = row.name
    return idealised_line(found, row)


def idealised_line(found: NetworkComparison, row: Row) -> Lines:
    """For a row that the step model has already."""
    lab, figures = row.hardware, row.timed
    floor = found.objective.fidelity_floor
    if lab and floor is not None and floor == lab.fidelity_floor:  # The cutoff sees to it.
        figures["pair_rate_above_floor"] = figures["pair_rate"]
    omits = "" if lab and lab.herald_noise else ", no noise while heralding"
    method = "exact" if row.result.method == "exact" else "sampled"
    found.notes.append(
        f"The idealised row is {method} in the step model: instantaneous signals{omits}, and one "
        "pace for all segments."
    )
    return {f"{row.name}, idealised": figures}


def bound_lines(found: NetworkComparison, output: Output) -> Lines:
    """The lines of the PLOB bound, which holds for any key. Their clocks join the notes."""
    output.fields["repeaterless"] = None
    if found.scenario.hardware is None:
        return {}
    bound = repeaterless(parts_of(found.scenario.hardware))
    if bound.bits_per_use == math.inf:
        found.notes.append("A fibre without loss has no repeaterless bound.")
        return {}
    same_pace = bound.bits_per_use * bound.attempts_per_second
    at_clock = bound.clock_rate and bound.bits_per_use * bound.clock_rate
    rates = {"key_rate_at_attempts": same_pace, "key_rate_at_clock": at_clock}
    output.fields["repeaterless"] = bound._asdict() | rates
    lines: Lines = {"PLOB bound, same attempts": dict.fromkeys(KEY_FIGURES.values(), same_pace)}
    text = (
        f"PLOB bounds any scheme without repeaters: {bound.bits_per_use:.3g} bits a use, at the "
        f"busiest segment's {bound.attempts_per_second:,.6g} tries a second"
    )
    if at_clock is not None and not math.isclose(at_clock, same_pace):
        lines["PLOB bound, full clock"] = dict.fromkeys(KEY_FIGURES.values(), at_clock)
        text += f" or the clock's {bound.clock_rate:,.0f}"
    found.notes.append(f"{text}.")
    return lines
