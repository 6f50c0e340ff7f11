"""`qrepeater network`."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import qrepeater as qr
from qrepeater._base import checks as check
from qrepeater._base.saved_forms import hardware_settings
from qrepeater._cli.options import (
    OPTIMISING,
    Key,
    MaxStates,
    Restart,
    Setup,
    given,
    option,
    sampling_option,
    takes,
)
from qrepeater._cli.output import Output
from qrepeater._cli.policy_flag import POLICY_HELP, PolicyFlag, first_saved
from qrepeater._cli.protocol_flag import PROTOCOL_HELP, files_and_texts, parse_protocol
from qrepeater.rl.model.policies.names import NAMES

if TYPE_CHECKING:
    from qrepeater._studies.on_network import NetworkComparison

_EFFORT = 0.5


@takes(*OPTIMISING, "network")
def network(
    setup: Setup,
    output: Output,
    protocol: Annotated[list[str] | None, option(PROTOCOL_HELP)] = None,
    policy: Annotated[
        list[str] | None,
        option(
            f"local-policy, {POLICY_HELP} Repeatable; default local-policy, optimal and q-learning."
        ),
    ] = None,
    key: Key = None,
    effort: Annotated[
        float, option(f"Scales the search and the learning. Default {_EFFORT}; 0 skips both.")
    ] = _EFFORT,
    count_below: Annotated[
        float | None, option("Count the pairs below this fidelity. Default: the scenario's floor.")
    ] = None,
    restart: Restart = False,
    pairs: Annotated[int | None, sampling_option("Sample at most this many pairs a row.")] = None,
    relative_error: Annotated[
        float | None, sampling_option("Stop at this standard error over the mean time.")
    ] = None,
    time_budget: Annotated[float | None, sampling_option("Seconds for each row.")] = None,
    max_states: MaxStates = None,
) -> None:
    """Run the chain in real time, and say which protocol or policy to use.

    It aims for the most pairs at --fidelity-floor if there is one, and otherwise for the most key.
    If that search finds no key, it takes the floor 0.5. --fidelity-weight is in steps of the
    longest attempt. With --key-rate the step model's policies aim for key too, at a longer cutoff
    than the floor's. Above 2 million states, binned takes the place of optimal.

    Without a limit of your own, each row stops at a relative error of 0.4% or after 3 s.
    """
    warnings.simplefilter("ignore", qr.HeraldNoiseWarning)  # It is about the step model.
    files, texts = files_and_texts(protocol)
    flags = [PolicyFlag(text, on_network=True) for text in [*files, *(policy or [])]]
    saved = first_saved(flags)

    from qrepeater._lab.scenario import tuned_for_network

    setup, floor = _floor_apart(setup, saved)
    scenario = tuned_for_network(setup.with_key(key).scenario(saved), key, restart)
    asked = {text: parse_protocol(text, scenario.hardware is not None) for text in texts}
    asked |= {flag.text: _strategy(flag, scenario) for flag in flags}
    if max_states is not None:
        check.whole("max_states", max_states, least=1)

    from qrepeater._cli.real_time import USUAL_STOPS, show_network
    from qrepeater._studies.on_network import Measuring

    stops = given(pairs=pairs, relative_error=relative_error) or USUAL_STOPS
    how = given(time_budget=time_budget, key=key, effort=effort, fidelity_floor=count_below)
    measuring = Measuring(restart=restart, aimed_floor=floor, **stops | how)
    found = show_network(scenario, output, max_states, measuring, asked)
    own = scenario.hardware and hardware_settings(scenario.hardware)
    if others := [f.text for f in flags if f.saved and f.saved.hardware not in (None, own)]:
        output.note(f"Saved for other hardware or settings than these: {', '.join(others)}.")
    if output.folder:
        _draw(found, output)


def _floor_apart(setup: Setup, saved: Any) -> tuple[Setup, float | None]:
    """The floor that a scenario cannot hold: it has no hardware, or a saved policy's cutoff."""
    flags = dict(setup.flags)
    if saved and saved.hardware and setup.path is None and "p_link" not in flags:
        return setup, flags.get("fidelity_floor", saved.hardware.get("fidelity_floor"))
    if "fidelity_floor" not in flags or "length" in setup.stated():
        return setup, None
    floor = check.probability("fidelity_floor", flags.pop("fidelity_floor"))
    return replace(setup, flags=flags), floor


def _strategy(flag: PolicyFlag, scenario: "qr.Scenario") -> Any:
    """A file's policy or protocol as it was saved, or None for a name."""
    from qrepeater._lab.scenario import for_local_policies
    from qrepeater._studies.on_network import LOCAL_POLICY

    if flag.is_file:
        return flag.saved or flag.on(for_local_policies(scenario))
    check.one_of("policy", flag.text, (LOCAL_POLICY, *NAMES))
    return None


def _draw(found: "NetworkComparison", output: Output) -> None:
    from qrepeater._plots.key_rates import EFFORT, KeyRatePoint, key_rate_curves
    from qrepeater._plots.network import draw_key_rates

    scenario, measuring = found.scenario, found.measuring
    purest = max(found.rows.values(), key=lambda row: float(row.result.fidelity or 0))
    shown: Any = found.rows.get(output.fields["advice"]["use"], purest).strategy
    try:
        timeline = qr.plot_timeline(scenario.network, shown, seed=scenario.seed)
    except (ValueError, TypeError) as error:
        output.note(f"No timeline: {error}.")
    else:
        output.figure("timeline.png", lambda: timeline)
    if scenario.hardware is None:
        return
    how: dict[str, Any] = {
        "key": measuring.key,
        "restart": measuring.restart,
        "seed": scenario.seed,
    }
    try:  # With less than the usual effort, it would lose points.
        curves = key_rate_curves(scenario.hardware, effort=EFFORT * max(measuring.effort, 1), **how)
    except ValueError as error:
        output.note(f"No key rate against distance: {error}.")
        return
    output.csv("key-rate.csv", KeyRatePoint._fields, curves.points)
    output.figure("key-rate.png", lambda: draw_key_rates(curves))
