"""`qrepeater run`."""

from typing import Annotated

import typer

import qrepeater as qr
from qrepeater._cli.options import MaxStates, Setup, given, option, takes
from qrepeater._cli.output import ABOVE_BOUND, ABOVE_OPTIMUM, Output
from qrepeater._cli.real_time import add_real_time, show_network
from qrepeater._cli.session import FAILED_VERIFICATION


@takes("weight", "floor", "key_rate", "age_bins", "network", "seed")
def run(
    setup: Setup,
    output: Output,
    max_states: MaxStates = None,
    time_budget: Annotated[
        float | None, option("Seconds for each policy that must be simulated. Default 10.")
    ] = None,
) -> None:
    """Check the noise, learn a policy and compare it.

    It stands beside the swap-asap baselines and the optimum, or a policy over binned ages where
    the optimum does not fit. With hardware, they also run in real time.
    """
    scenario = setup.scenario()
    if scenario.why_no_steps:
        if time_budget is not None:
            raise ValueError(
                f"only the network can take this scenario, so give --time-budget {time_budget:g} "
                "to `qrepeater network`"
            )
        show_network(scenario, output, max_states=max_states)
        output.finish()
        return
    output.describe(scenario)
    _check_noise(scenario, output)

    from qrepeater._studies.overview import TUNED, overview

    found = overview(scenario, **given(max_states=max_states, time_budget=time_budget))
    weight, floor, base = scenario.fidelity_weight, scenario.min_fidelity, found.best_baseline
    output.fields |= {"best_baseline": base, "policies": found.scores}
    output.fields["lower_bound"] = found.lower_bound
    distance = ABOVE_OPTIMUM if "optimal" in found.scores else ABOVE_BOUND
    output.scores(found.scores, distance, ("gain", "gain"))
    gain = f" The gain is over the best baseline, {base}." if base else ""
    output.say(f"Times are in steps.{gain}")
    if scenario.key_rate:
        output.say("Percentages are of the steps per secret bit.")
    if weight:
        output.say(f"Percentages are of waiting time + {weight:.6g} × (1 - fidelity).")
    if floor is not None:
        output.say(
            "Percentages compare waiting times among policies "
            f"with mean fidelity {floor:g} or more."
        )
    output.note(*found.notes)
    add_real_time(scenario, found.policies, output)
    if output.folder:
        from qrepeater._plots.policies import plot_scores

        for name in filter(found.policies.__contains__, ("q-learning", "optimal", "binned", TUNED)):
            output.save(name, found.policies[name])
        output.figure("policies.png", lambda: plot_scores(found.scores, scenario.key_rate))
    output.finish()


def _check_noise(scenario: "qr.Scenario", output: Output) -> None:
    if scenario.noise is None:
        output.fields["verified"] = None
        output.say("With age_rule 'max' there is no noise to check, and no fidelity.")
        return
    report = qr.verify(scenario.noise, max_age=max(scenario.chain.cutoff, 100))
    output.fields |= {"verified": report.ok, "verification": report.to_dict()}
    if not report.ok:
        from qrepeater.physics.noise.parts import is_gaussian

        advice = (
            "Use its Pauli approximation, .twirled() (--twirl), and see how far off that is with "
            "evaluate --replay."
        )
        if is_gaussian(scenario.noise):
            advice = "Run it on a network, which tracks how long each qubit is stored."
        output.say(repr(report), f"Ages do not decide the state under this noise. {advice}")
        output.finish()
        raise typer.Exit(FAILED_VERIFICATION)
    cases, worst = sum(c.cases for c in report.checks), max(c.worst_error for c in report.checks)
    output.say(f"Age addition holds on density matrices: {cases:,} cases, worst error {worst:.0e}.")
