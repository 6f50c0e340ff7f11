"""`qrepeater verify`."""

from dataclasses import replace
from typing import Annotated

import qrepeater as qr
from qrepeater._base import checks as check
from qrepeater._cli.options import NAMED_RULES, Setup, given, noise_of, option, takes
from qrepeater._cli.output import Output
from qrepeater._cli.session import FAILED_VERIFICATION


@takes("seed")
def verify(
    setup: Setup,
    output: Output,
    rule: Annotated[str | None, option("The age rule to test: sum (default) or max.")] = None,
    max_age: Annotated[
        int | None, option("Two ages add up to at most this. Default 1000, or more for weak noise.")
    ] = None,
    links: Annotated[int | None, option("Try chains of up to this many links. Default 12.")] = None,
) -> int:
    """Check a noise and the age-addition rule on density matrices."""
    setup, rule = setup.with_rule(rule)
    tested = NAMED_RULES[check.one_of("rule", "sum" if rule is None else rule, NAMED_RULES)]
    scenario = setup.scenario()
    noise, optics = _noise_and_optics(scenario)
    report = qr.verify(
        noise, rule=tested, seed=scenario.seed, **given(max_age=max_age, links=links)
    )
    report = replace(report, checks=(*optics, *report.checks))
    output.fields |= {"verified": report.ok, **report.to_dict()}
    output.fields |= {"noise": repr(noise), "seed": scenario.seed}
    against = output.bell_state(noise, 1)
    output.say(repr(report), f"Seed {scenario.seed}.")
    if noise.target_state() == "phi+":  # the report itself names any other
        output.say(against)
    output.figure("fidelity.png", lambda: qr.plot_fidelity(noise))
    output.figure("rule-error.png", lambda: qr.plot_rule_error(noise, rule=tested))
    return 0 if report.ok else FAILED_VERIFICATION


def _noise_and_optics(scenario: "qr.Scenario") -> tuple["qr.Noise", list["qr.Check"]]:
    """Heralded links are checked too, also where only the network can run the hardware."""
    if scenario.hardware is None or scenario.hardware.link is None:
        return noise_of(scenario), []
    from qrepeater._lab.hardware import parts_of
    from qrepeater._lab.steps import nearest_noise
    from qrepeater.physics.links.optics import TOLERANCE, closed_form_error

    parts = parts_of(scenario.hardware)
    if parts.is_gaussian:
        raise ValueError(scenario.why_no_steps)
    errors = [closed_form_error(optics) for optics in {s.optics for s in parts.spans} if optics]
    name, worst = "links against their optics", max(errors)
    found = qr.Check(name=name, ok=worst <= TOLERANCE, cases=len(errors), worst_error=worst)
    return nearest_noise(parts, []), [found]
