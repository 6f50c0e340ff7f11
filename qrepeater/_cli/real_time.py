"""Showing a scenario's figures in real time, for `network` and for `run`."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .output import Output, figure
from .protocol_flag import protocol_text

if TYPE_CHECKING:
    from qrepeater._lab.scenario import Scenario
    from qrepeater._studies.network_overview import NetworkOverview
    from qrepeater._studies.real_time import Measuring, Strategy

USUAL_STOPS = {"relative_error": 0.004, "time_budget": 3.0}
_QUICK_STOPS = {"relative_error": 0.005, "time_budget": 1.5}
_USUAL_POLICIES = ("optimal", "q-learning")

Records = dict[str, dict[str, Any]]


def add_real_time(scenario: "Scenario", policies: Mapping[str, "Strategy"], output: Output) -> None:
    """With hardware, show how the step model's policies do when signals take time."""
    if scenario.hardware is None:
        return
    from qrepeater._studies.network_overview import NetworkOverview
    from qrepeater._studies.real_time import SWAP_ASAP, Measuring

    try:
        network = scenario.network
    except ValueError as error:
        output.fields["real_time"] = None
        output.note(f"No figures in real time: {error}.")
        return
    quickly = Measuring(**_QUICK_STOPS)  # type: ignore[arg-type]
    found = NetworkOverview(scenario, quickly.for_scenario(scenario))
    for name, policy in {**policies, SWAP_ASAP: network.swap_asap()}.items():
        found.try_to_add(name, policy)
    records = _records(found)
    output.fields["real_time"] = {
        "time_unit": "s",
        "fidelity_floor": found.measuring.floor(scenario),
        "policies": records,
        "left_out": found.left_out,
    }
    if records:
        output.say("", "In real time, where each node acts on the signals that have reached it:")
        _table(found, records, "policy", output)
        counted = "counted" if network.herald_noise else "left out"
        output.say(
            f"Noise while heralding is {counted} here. swap-asap is local and has no cutoff; "
            "`qrepeater network` finds the best local protocol."
        )
    output.note(*_remarks(found, "No figures in real time for"))


def show_network(
    scenario: "Scenario",
    output: Output,
    measuring: "Measuring | None" = None,
    protocols: Mapping[str, Any] | None = None,
    policies: Mapping[str, Any] | None = None,
    max_states: int | None = None,
) -> "NetworkOverview":
    """The table of `qrepeater network`. `policies` map to None where they are only names."""
    from qrepeater._studies.network_overview import QUICK_STATES, NetworkOverview
    from qrepeater._studies.real_time import BEST_PROTOCOL, SWAP_ASAP, Measuring

    measuring = measuring or Measuring(**USUAL_STOPS)  # type: ignore[arg-type]
    measuring = measuring.for_scenario(scenario)
    found = NetworkOverview(scenario, measuring, max_states or QUICK_STATES)
    _describe(scenario, output)
    # What the user asked for comes first, so that a mistake in it is found at once.
    for name, strategy in {**(protocols or {}), **(policies or {})}.items():
        found.add(name, strategy)
    found.try_to_add(SWAP_ASAP)
    if measuring.effort:
        found.try_to_add(BEST_PROTOCOL)
    for name in () if policies else _USUAL_POLICIES:
        found.try_to_add(name)
    if not found.results:
        raise ValueError(f"{found.left_out[SWAP_ASAP]}; raise --time-budget, or give a --protocol")
    local = [n for n in (SWAP_ASAP, *(protocols or ()), BEST_PROTOCOL) if n in found.strategies]
    found.strategies = {name: found.strategies[name] for name in [*local, *found.strategies]}

    records, advice = _records(found), found.advice()
    output.fields |= {"restart": measuring.restart, "key": measuring.key, "strategies": records}
    output.fields |= {"fidelity_floor": measuring.floor(scenario), "left_out": found.left_out}
    output.fields["advice"] = advice._asdict()
    first, given = next(iter((policies or {"optimal": None}).items()))
    others, legend = _idealised(found, given or first, output)
    bounds, clocks = _repeaterless(scenario, output)
    views = {name if name in local else f"{name}, on views": r for name, r in records.items()}
    _table(found, views | others | bounds, "strategy", output)
    output.say(advice.text, "")
    flags = {name: records[name]["flag"] for name in (SWAP_ASAP, BEST_PROTOCOL) if name in records}
    if SWAP_ASAP in flags and any(records[SWAP_ASAP]["protocol"]["cutoffs"]):
        output.say(f"{SWAP_ASAP} is --protocol '{flags[SWAP_ASAP]}', as its lanes could deadlock.")
    if BEST_PROTOCOL in flags and flags[BEST_PROTOCOL] == flags.get(SWAP_ASAP):
        output.say(f"The search found no local protocol that clearly beats {SWAP_ASAP}.")
    elif BEST_PROTOCOL in flags:
        output.say(f"{BEST_PROTOCOL} is --protocol '{flags[BEST_PROTOCOL]}'.")
    start = "from an empty network" if measuring.restart else "in a network that runs on"
    output.say(f"Pairs are sampled {start}, with standard errors.", *clocks)
    output.note(*legend, *_policy_notes(found), *_remarks(found, "No"))
    return found


def _describe(scenario: "Scenario", output: Output) -> None:
    from qrepeater._api.network.network import target_of
    from qrepeater._lab.hardware import network_derivation
    from qrepeater._studies.real_time import time_unit
    from qrepeater.physics.algebra import BELL_SYMBOLS
    from qrepeater.physics.noise.counterexample import readable

    network, hardware = scenario.network, scenario.hardware
    output.fields |= {"network": network.to_dict(), "time_unit": time_unit(scenario)}
    if hardware:
        output.fields["hardware"] = hardware.to_dict()
    output.fields |= {"bell_state": target_of(network), "seed": scenario.seed}
    output.fields |= {"min_fidelity": scenario.min_fidelity, "why_no_steps": scenario.why_no_steps}
    output.say(network_derivation(hardware) if hardware else readable(repr(network)))
    output.say(f"Seed {scenario.seed}. Fidelities are against {BELL_SYMBOLS[target_of(network)]}.")
    output.note(*scenario.notes)


def _records(found: "NetworkOverview") -> Records:
    from qrepeater._studies.real_time import network_score
    from qrepeater.rl.network.protocol import Protocol

    records = {}
    for name, strategy in found.strategies.items():
        result = found.results[name]
        records[name] = network_score(result)
        records[name]["fidelity_quantiles"] = result.to_dict()["fidelity_quantiles"]
        if isinstance(strategy, Protocol):
            text = protocol_text(strategy, found.scenario.hardware is not None)
            records[name] |= {"protocol": strategy.to_dict(), "flag": text}
    return records


def _table(found: "NetworkOverview", records: Records, heading: str, output: Output) -> None:
    unit, plural = ("s", "seconds") if found.scenario.hardware else ("step", "steps")
    columns = {"time_per_pair": f"{plural}/pair", "fidelity": "fidelity"}
    if (floor := found.measuring.floor(found.scenario)) is not None:
        columns["below_floor"] = f"% below {floor:g}"
    if found.measuring.key == "bb84":
        columns["key_rate"] = f"key bits/{unit}"
    else:
        columns["six_state_key_rate"] = f"six-state bits/{unit}"

    def cell(record: Mapping[str, Any], key: str) -> str:
        if key.endswith("key_rate") and "bound" in record:
            return figure(record, "bound")
        if record.get(key) is None:
            return "-"
        if key == "below_floor":
            return figure({name: 100 * record[name] for name in (key, f"{key}_stderr")}, key)
        return figure(record, key)

    rows = ([name, *(cell(record, key) for key in columns)] for name, record in records.items())
    output.table([heading, *columns.values()], rows)


def _idealised(found: "NetworkOverview", policy: Any, output: Output) -> tuple[Records, list[str]]:
    """The step model's row, and what to say of it."""
    from qrepeater.rl.model.limits import ConvergenceError

    try:
        name, record = found.idealised(policy)
    except (ValueError, ConvergenceError) as error:
        output.fields["idealised"] = None
        reason = getattr(error, "problem", str(error)).split(". ")[0]
        return {}, [f"No idealised figures: {reason}."]
    output.fields["idealised"] = record | {"policy": name}
    hardware = found.scenario.hardware
    omits = "" if hardware and hardware.herald_noise else ", no noise acts while heralding"
    note = (
        f"The idealised row is the step model: news travels at once{omits}, and all segments "
        "keep one pace."
    )
    return {f"{name}, idealised": record}, [note]


def _repeaterless(scenario: "Scenario", output: Output) -> tuple[Records, list[str]]:
    """The rows of the PLOB bound, and the sentence that names their clocks."""
    output.fields["repeaterless"] = None
    if scenario.hardware is None:
        return {}, []
    from qrepeater._lab.hardware import parts_of
    from qrepeater._lab.network import repeaterless

    bound = repeaterless(parts_of(scenario.hardware))
    if bound.bits_per_use == math.inf:
        return {}, ["A fibre without loss has no repeaterless bound."]
    same_pace = bound.bits_per_use * bound.attempts_per_second
    at_clock = bound.clock_rate and bound.bits_per_use * bound.clock_rate
    output.fields["repeaterless"] = bound._asdict() | {
        "key_rate_at_attempts": same_pace,
        "key_rate_at_clock": at_clock,
    }
    rows = {"PLOB bound, same attempts": {"bound": same_pace}}
    text = (
        f"PLOB bounds any scheme without repeaters on this fibre: {bound.bits_per_use:.3g} bits a "
        f"use, at the busiest segment's {bound.attempts_per_second:,.6g} tries a second"
    )
    if at_clock is not None:
        rows["PLOB bound, full clock"] = {"bound": at_clock}
        text += f" or the clock's {bound.clock_rate:,.0f}"
    return rows, [f"{text}."]


def _policy_notes(found: "NetworkOverview") -> list[str]:
    """What the scenario's cutoff, objective and bins did, as protocols have no use for them."""
    from qrepeater.rl.model.policies.policy import Policy

    scenario = found.scenario
    policies = {name: p for name, p in found.strategies.items() if isinstance(p, Policy)}
    if not policies:
        cutoff = scenario.hardware.cutoff is not None if scenario.hardware else True
        unused = {"cutoff": cutoff, "fidelity_weight": scenario.fidelity_weight}
        names = [name for name, v in (unused | {"age_bins": scenario.age_bins}).items() if v]
        return [f"Not used, as only policies have one: {', '.join(names)}."] if names else []
    cutoffs = ", ".join(dict.fromkeys(f"{p.chain.cutoff:,}" for p in policies.values()))
    note = f"On views, each node runs the policy (cutoff {cutoffs} steps) on what it has heard."
    if policies.keys() & {*_USUAL_POLICIES, "binned"}:
        hint = "" if scenario.key_rate or scenario.min_fidelity is not None else " (see --key-rate)"
        note += f" Policies were found in the step model, for the {scenario.objective}{hint}."
    elif scenario.fidelity_weight or scenario.age_bins:
        note += " No policy was solved or learned, so no fidelity_weight or age_bins is used."
    notes = [note]
    if "binned" in policies:
        notes.append("binned is solved over bins of ages (--age-bins), so it is not optimal.")
    return notes


def _remarks(found: "NetworkOverview", opening: str) -> list[str]:
    """On the strategies that were left out, or cut short."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in found.left_out.items():
        by_reason.setdefault(reason, []).append(name)
    notes = [f"{opening} {' or '.join(names)}: {reason}." for reason, names in by_reason.items()]
    if late := [name for name, r in found.results.items() if r.stopped_by == "time_budget"]:
        notes.append(f"The time budget ended {', '.join(late)}, so a seed may not repeat that.")
    return notes
