"""`qrepeater run`."""

import typer

import qrepeater as qr

from .options import MaxStates, Setup, takes
from .output import Output
from .session import FAILED_VERIFICATION


@takes("weight", "floor", "seed")
def run(setup: Setup, output: Output, max_states: MaxStates = None) -> None:
    """Check the noise, learn a policy and compare it.

    It stands beside the swap-asap baselines and the optimum.
    """
    scenario = setup.scenario()
    output.describe(scenario)
    _check_noise(scenario, output)

    from .._overview import overview

    found = overview(scenario, max_states)
    output.fields |= {
        "fidelity_weight": found.fidelity_weight,
        "seed": scenario.seed,
        "best_baseline": found.best_baseline,
        "policies": found.scores,
        "notes": found.notes,
    }
    output.scores(found.scores, ("above_optimum", "above optimum"), ("gain", "gain"))
    output.say(f"Times are in steps. The gain is over the best baseline, {found.best_baseline}.")
    if found.fidelity_weight:
        output.say(
            f"Percentages are of waiting time + {found.fidelity_weight:.6g} × (1 - fidelity)."
        )
    if below := [
        n for n, record in found.scores.items() if not record.get("meets_min_fidelity", True)
    ]:
        output.say(f"Below the mean fidelity {scenario.min_fidelity:g}: {', '.join(below)}.")
    output.say(*found.notes)
    if output.folder:
        from .._plots import plot_scores

        for name in found.policies.keys() & {"q-learning", "optimal", "best-cutoffs"}:
            output.file(f"{name}.qrp", found.policies[name].save)
        output.figure("policies.png", lambda: plot_scores(found.scores))
    output.finish()


def _check_noise(scenario: "qr.Scenario", output: Output) -> None:
    if scenario.noise is None:
        output.fields["verified"] = None
        output.say("With age_rule 'max' there is no noise to check, and no fidelity.")
        return
    report = qr.verify(scenario.noise, max_age=max(scenario.chain.cutoff, 100))
    output.fields |= {"verified": report.ok, "verification": report.to_dict()}
    if not report.ok:
        output.say(
            repr(report),
            "Ages do not decide the state under this noise. Use its Pauli approximation, "
            ".twirled() (--twirl), and see how far off that is with evaluate --replay.",
        )
        output.finish()
        raise typer.Exit(FAILED_VERIFICATION)
    cases, worst = sum(c.cases for c in report.checks), max(c.worst_error for c in report.checks)
    output.say(f"Age addition holds on density matrices: {cases:,} cases, worst error {worst:.0e}.")
