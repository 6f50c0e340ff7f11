"""`qrepeater run`."""

from typing import TYPE_CHECKING, Annotated

import qrepeater as qr
from qrepeater._cli.options import OPTIMISING, MaxStates, Setup, given, option, takes
from qrepeater._cli.output import Output
from qrepeater._cli.session import FAILED_VERIFICATION
from qrepeater.rl.model.policies.names import BASELINES

if TYPE_CHECKING:
    from qrepeater._studies.on_network import Measuring

_EFFORT = 0.1


@takes(*OPTIMISING, "network")
def run(
    setup: Setup,
    output: Output,
    max_states: MaxStates = None,
    time_budget: Annotated[
        float | None, option("Seconds for each policy that must be simulated. Default 10.")
    ] = None,
    effort: Annotated[
        float | None,
        option(f"With hardware, scales the search and learning in real time. Default {_EFFORT}."),
    ] = None,
) -> int:
    """Check the noise, learn a policy and compare it.

    It stands beside the swap-asap baselines and the optimum, or a policy over binned ages where
    the table of all ages has over 10 million states. Distances are then from a proven lower bound,
    and `tuned` is the best baseline after a search for cutoffs. With hardware, it says what to use
    in real time. A scenario that only the network can take is run as by `network`.

    With --min-fidelity, Q-learning trains once, at the weight that selects the solved policy, so it
    can miss the floor. `train` searches for a weight that meets it.
    """
    scenario = setup.scenario()
    if scenario.why_no_steps:
        if time_budget is not None:
            raise ValueError(
                f"only the network can take this scenario, so give --time-budget {time_budget:g} "
                "to `qrepeater network`"
            )
        from qrepeater._cli.real_time import show_network
        from qrepeater._lab.scenario import tuned_for_network

        show_network(tuned_for_network(scenario), output, max_states, _measuring(effort))
        return 0
    if effort is not None and not scenario.hardware:
        raise ValueError(f"without hardware, give --effort {effort:g} to `qrepeater network`")
    measuring = _measuring(effort) if scenario.hardware else None
    output.describe(scenario)
    if not _check_noise(scenario, output):
        return FAILED_VERIFICATION

    from qrepeater._studies.in_steps import best_baseline, compare_in_steps

    found = compare_in_steps(scenario, **given(max_states=max_states, time_budget=time_budget))
    rows, base = list(found.rows.values()), best_baseline(found)
    output.fields |= {"best_baseline": base, "lower_bound": rows[0].lower_bound}
    output.fields["policies"] = {row.name: row.record() for row in rows}
    output.policies({row.name: row.figures for row in rows})
    gain = f" The gain is over the best baseline, {base}." if base else ""
    output.say(f"Times are in steps.{gain}")
    if found.objective.argument:
        output.say(f"Percentages are of the {found.objective.cost_name}.")
    output.note(*found.notes, *found.omissions())
    output.say("Signals take no time here; delays can change this ranking (qrepeater network).")
    if measuring:
        from qrepeater._cli.real_time import show_real_time

        show_real_time(found, measuring, output)
    if output.folder:
        from qrepeater._studies.drawing import plot_rows

        for row in rows:
            if row.name not in BASELINES:
                output.save(row.name, row.strategy)
        output.figure("policies.png", lambda: plot_rows(rows))
    return 0


def _measuring(effort: float | None) -> "Measuring":
    from qrepeater._studies.on_network import Measuring

    effort = _EFFORT if effort is None else effort
    return Measuring(relative_error=0.005, time_budget=1.5, effort=effort)


def _check_noise(scenario: "qr.Scenario", output: Output) -> bool:
    if scenario.noise is None:
        output.fields["verified"] = None
        output.say("With age_rule 'max' there is no noise to check, and no fidelity.")
        return True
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
        return False
    cases, worst = sum(c.cases for c in report.checks), max(c.worst_error for c in report.checks)
    output.say(f"Age addition holds on density matrices: {cases:,} cases, worst error {worst:.0e}.")
    return True
