"""Showing a comparison in real time, for `network` and for `run`. It is slow to import."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from qrepeater._api.network.network import target_of
from qrepeater._lab.hardware import network_derivation, parts_of
from qrepeater._lab.network import repeaterless
from qrepeater._lab.scenario import Scenario, objective_of
from qrepeater._studies.advice import advise, distinct_results
from qrepeater._studies.on_network import BEST_PROTOCOL, SWAP_ASAP, Measuring, NetworkComparison
from qrepeater._studies.rows import Figures, Record, Row, flattened
from qrepeater.physics.algebra import BELL_SYMBOLS
from qrepeater.physics.noise.counterexample import readable
from qrepeater.rl.model.limits import ConvergenceError
from qrepeater.rl.model.objective import KEY_FIGURES
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.network.protocol import Protocol

from .output import Output
from .protocol_flag import protocol_text

USUAL_STOPS: dict[str, Any] = {"relative_error": 0.004, "time_budget": 3.0}
_QUICK_STATES = 2_000_000  # With more, ages are binned: the table has several rows to work out.
_USUAL_POLICIES = ("optimal", "q-learning")

Lines = dict[str, Figures]


def add_real_time(scenario: Scenario, rows: Iterable[Row], output: Output) -> None:
    """Show how the step model's policies do on the hardware, where signals take time."""
    try:
        network = scenario.network
    except ValueError as error:
        output.fields["real_time"] = None
        output.note(f"No figures in real time: {error}.")
        return
    found = NetworkComparison(scenario, measuring=Measuring(relative_error=0.005, time_budget=1.5))
    for row in rows:
        found.try_to_add(row.name, row.strategy)
    found.try_to_add(SWAP_ASAP)
    output.fields["real_time"] = {
        "time_unit": network.time_unit,
        "fidelity_floor": found.measuring.fidelity_floor,
        "policies": {name: _record(row) for name, row in found.rows.items()},
        "left_out": found.left_out,
    }
    if found.rows:
        output.say("", "In real time, where each node acts on the signals that have reached it:")
        _table(found, "policy", {name: row.figures for name, row in found.rows.items()}, output)
        counted = "counted" if network.herald_noise else "left out"
        output.say(
            f"Noise while heralding is {counted} here. swap-asap is local and has no cutoff; "
            "`qrepeater network` finds the best local protocol."
        )
    output.note(*found.omissions("No figures in real time for"), *_cut_short(found))


def show_network(
    scenario: Scenario,
    output: Output,
    max_states: int | None,
    measuring: Measuring | None = None,
    asked: Mapping[str, Any] | None = None,
) -> NetworkComparison:
    """The table of `qrepeater network`. The strategies `asked` for are None where only named."""
    measuring, asked = measuring or Measuring(**USUAL_STOPS), asked or {}
    found = NetworkComparison(scenario, max_states or _QUICK_STATES, measuring)
    policies = [one or name for name, one in asked.items() if not isinstance(one, Protocol)]
    _describe(found, output)
    if "optimal" in policies:
        found.strategy("optimal")  # before the learner, which takes a floor's multiplier from it
    for name, strategy in asked.items():  # first, so that a mistake in one is found at once
        found.add(name, strategy)
    found.try_to_add(SWAP_ASAP)
    if measuring.effort:
        found.try_to_add(BEST_PROTOCOL)
    for name in () if policies else _USUAL_POLICIES:
        found.try_to_add(name)
    if not found.rows:
        raise ValueError(f"{found.left_out[SWAP_ASAP]}; raise --time-budget, or give a --protocol")
    rows = sorted(found.rows.values(), key=lambda r: (not _is_local(r), r.name != SWAP_ASAP))
    found.rows = {row.name: row for row in rows}  # the simplest first

    advice = advise(distinct_results(rows), found.objective)
    records = {row.name: _record(row) for row in rows}
    output.fields |= {"strategies": records, "left_out": found.left_out, "advice": advice._asdict()}
    lines = {r.name if _is_local(r) else f"{r.name}, delayed information": r.figures for r in rows}
    lines |= _idealised(found, policies[0] if policies else "optimal", output)
    bounds, clocks = _repeaterless(scenario, output)
    _table(found, "strategy", lines | bounds, output)
    output.say(advice.text, "")
    plain, best = (records.get(name, {}).get("flag") for name in (SWAP_ASAP, BEST_PROTOCOL))
    if plain and any(records[SWAP_ASAP]["protocol"]["cutoffs"]):
        output.say(f"{SWAP_ASAP} is --protocol '{plain}', as its lanes could deadlock.")
    if best and best == plain:
        output.say(f"The search found no local protocol that clearly beats {SWAP_ASAP}.")
    elif best:
        output.say(f"{BEST_PROTOCOL} is --protocol '{best}'.")
    start = "from an empty network" if measuring.restart else "in a network that runs on"
    output.say(f"Pairs are sampled {start}, with standard errors.", *clocks)
    output.note(*found.notes, *_policy_notes(found), *found.omissions(), *_cut_short(found))
    return found


def _is_local(row: Row) -> bool:
    return isinstance(row.strategy, Protocol)


def _describe(found: NetworkComparison, output: Output) -> None:
    scenario, how = found.scenario, found.measuring
    network, hardware = scenario.network, scenario.hardware
    output.fields |= {"network": network.to_dict(), "time_unit": network.time_unit}
    if hardware:
        output.fields["hardware"] = hardware.to_dict()
    output.fields |= {"bell_state": target_of(network), "seed": scenario.seed}
    output.fields |= {"min_fidelity": scenario.min_fidelity, "why_no_steps": scenario.why_no_steps}
    output.fields |= {"restart": how.restart, "key": how.key, "fidelity_floor": how.fidelity_floor}
    output.say(network_derivation(hardware) if hardware else readable(repr(network)))
    output.say(f"Seed {scenario.seed}. Fidelities are against {BELL_SYMBOLS[target_of(network)]}.")
    output.note(*scenario.notes)


def _record(row: Row) -> Record:
    record = row.record() | {"fidelity_quantiles": row.result.to_dict()["fidelity_quantiles"]}
    if isinstance(row.strategy, Protocol):
        text = protocol_text(row.strategy, row.hardware is not None)
        record |= {"protocol": row.strategy.to_dict(), "flag": text}
    return record


def _table(found: NetworkComparison, heading: str, lines: Lines, output: Output) -> None:
    labelled, how = [([name], figures) for name, figures in lines.items()], found.measuring
    hidden = [figure for key, figure in KEY_FIGURES.items() if key != how.key]
    output.figures(
        [heading], labelled, hidden, found.scenario.network.time_unit, how.fidelity_floor
    )


def _idealised(found: NetworkComparison, policy: str | Policy, output: Output) -> Lines:
    """The step model's line. What to say of it joins the comparison's notes."""
    try:
        row = found.idealised(policy)
    except (ValueError, ConvergenceError) as error:
        output.fields["idealised"] = None
        reason = getattr(error, "problem", str(error)).split(". ")[0]
        found.notes.append(f"No idealised figures: {reason}.")
        return {}
    output.fields["idealised"] = flattened(row.timed) | {"method": row.result.method}
    output.fields["idealised"]["policy"] = row.name
    omits = "" if row.hardware and row.hardware.herald_noise else ", no noise acts while heralding"
    found.notes.append(
        f"The idealised row is the step model: classical communication is instantaneous{omits}, "
        "and all segments keep one pace."
    )
    return {f"{row.name}, idealised": row.timed}


def _repeaterless(scenario: Scenario, output: Output) -> tuple[Lines, list[str]]:
    """The lines of the PLOB bound, which holds for any key, and the sentence on their clocks."""
    output.fields["repeaterless"] = None
    if scenario.hardware is None:
        return {}, []
    bound = repeaterless(parts_of(scenario.hardware))
    if bound.bits_per_use == math.inf:
        return {}, ["A fibre without loss has no repeaterless bound."]
    same_pace = bound.bits_per_use * bound.attempts_per_second
    at_clock = bound.clock_rate and bound.bits_per_use * bound.clock_rate
    rates = {"key_rate_at_attempts": same_pace, "key_rate_at_clock": at_clock}
    output.fields["repeaterless"] = bound._asdict() | rates
    lines: Lines = {"PLOB bound, same attempts": dict.fromkeys(KEY_FIGURES.values(), same_pace)}
    text = (
        f"PLOB bounds any scheme without repeaters on this fibre: {bound.bits_per_use:.3g} bits a "
        f"use, at the busiest segment's {bound.attempts_per_second:,.6g} tries a second"
    )
    if at_clock is not None:
        lines["PLOB bound, full clock"] = dict.fromkeys(KEY_FIGURES.values(), at_clock)
        text += f" or the clock's {bound.clock_rate:,.0f}"
    return lines, [f"{text}."]


def _policy_notes(found: NetworkComparison) -> list[str]:
    """What the scenario's cutoff, objective and bins did, as protocols have no cutoff or bins."""
    scenario = found.scenario
    policies = {
        n: row.strategy for n, row in found.rows.items() if isinstance(row.strategy, Policy)
    }
    if not policies:
        cutoff = scenario.hardware.cutoff is not None if scenario.hardware else True
        names = [
            n for n, is_given in (("cutoff", cutoff), ("age_bins", scenario.age_bins)) if is_given
        ]
        return [f"Not used, as only policies have one: {', '.join(names)}."] if names else []
    cutoffs = ", ".join(dict.fromkeys(f"{p.chain.cutoff:,}" for p in policies.values()))
    note = (
        f"With delayed local information, each node runs the policy (cutoff {cutoffs} steps) on "
        "what it has heard."
    )
    if policies.keys() & {*_USUAL_POLICIES, "binned"}:
        hint = "" if objective_of(scenario).argument else " (see --key-rate)"
        note += f" Policies were found in the step model, for the {scenario.objective}{hint}."
    elif scenario.age_bins:
        note += " No policy was solved or learned, so no age_bins is used."
    if "binned" in policies:
        return [note, "binned is solved over bins of ages (--age-bins), so it is not optimal."]
    return [note]


def _cut_short(found: NetworkComparison) -> list[str]:
    late = [name for name, row in found.rows.items() if row.record()["stopped_by"] == "time_budget"]
    note = f"The time budget ended {', '.join(late)}, so a seed may not repeat that."
    return [note] if late else []
