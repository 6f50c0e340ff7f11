"""Showing a comparison in real time, for `network` and for `run`. It is slow to import."""

import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import qrepeater as qr
from qrepeater._api.network.network import target_of
from qrepeater._lab.hardware import network_derivation
from qrepeater._lab.scenario import Scenario
from qrepeater._lab.units import duration_text
from qrepeater._studies.advice import advise, repeats, words_for
from qrepeater._studies.comparison import Comparison
from qrepeater._studies.on_network import (
    BEST_PROTOCOL,
    LOCAL_POLICY,
    SWAP_ASAP,
    Measuring,
    NetworkComparison,
)
from qrepeater._studies.rows import Record, Row
from qrepeater.physics.algebra import BELL_SYMBOLS
from qrepeater.physics.noise.counterexample import readable
from qrepeater.rl.model.limits import ConvergenceError
from qrepeater.rl.model.objective import KEY_FIGURES, Objective
from qrepeater.rl.model.policies.names import BASELINES
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.network.local.policy import LocalPolicy
from qrepeater.rl.network.protocol import Protocol

from .output import Output
from .protocol_flag import protocol_text
from .reference_rows import Lines, bound_lines, idealised_line, step_model_line

USUAL_STOPS: dict[str, Any] = {"relative_error": 0.004, "time_budget": 3.0}
_QUICK_STATES = 2_000_000  # With more, ages are binned: the table has several rows to work out.
_USUAL_POLICIES = ("optimal", "q-learning")
_ENTANGLED = 0.5  # A pair with a higher fidelity is entangled.


def show_real_time(steps: Comparison, measuring: Measuring, output: Output) -> None:
    """For `run` with hardware. If any strategy runs in real time, this replaces its text."""
    scenario, output.fields["real_time"] = steps.scenario, None
    try:
        unit = scenario.network.time_unit
    except ValueError as error:
        output.note(f"No figures in real time: {error}.")
        return
    found = NetworkComparison(scenario, measuring=measuring)
    _add_local(found, learns=True)
    rows = sorted(steps.rows.values(), key=lambda row: row.name not in ("optimal", "binned"))
    for row in rows:
        found.try_to_add(row.name, row.strategy)
    output.fields["real_time"] = fields = {
        "time_unit": unit,
        "fidelity_floor": found.measuring.fidelity_floor,
        "policies": {name: _record(row) for name, row in found.rows.items()},
        "left_out": found.left_out,
    }
    if not found.rows:
        output.note(*found.omissions("No figures in real time for"))
        return
    output.unsay()
    fields |= _show(found, idealised_line(found, rows[0]), output)
    output.say(*(note for note in steps.notes if "tuned" in note), *steps.omissions())
    output.say("--json has every policy in both models, and `qrepeater network` searches longer.")
    output.say(*scenario.notes, "", "The step model, whose age addition holds on density matrices:")
    output.say(scenario.hardware.derivation if scenario.hardware else "")


def show_network(
    scenario: Scenario,
    output: Output,
    max_states: int | None,
    measuring: Measuring,
    asked: Mapping[str, Any] | None = None,
) -> NetworkComparison:
    """The text of `qrepeater network`. The strategies `asked` for are None where only named."""
    asked = asked or {}
    found = NetworkComparison(scenario, max_states or _QUICK_STATES, measuring)
    policies = [one or name for name, one in asked.items() if not isinstance(one, Protocol)]
    _describe(found, output)
    if "optimal" in policies:
        found.strategy("optimal")  # before the learner, which takes a floor's multiplier from it
    for name, strategy in asked.items():  # first, so that a mistake in one is found at once
        if name == LOCAL_POLICY:
            found.add_if_better()
        else:
            found.add(name, strategy)
    _add_local(found, learns=not policies)
    if _has_no_aim(found):
        output.unsay()
        output.note("The search found no key, so the floor is where entanglement begins.")
        entangled = replace(measuring, aimed_floor=_ENTANGLED)
        return show_network(scenario, output, max_states, entangled, asked)
    for name in () if policies else _USUAL_POLICIES:
        found.try_to_add(name)
    if not found.rows:
        raise ValueError(f"{found.left_out[SWAP_ASAP]}; raise --time-budget, or give a --protocol")
    rows = sorted(found.rows.values(), key=_complexity)
    found.rows = {row.name: row for row in rows}
    records = {row.name: _record(row) for row in rows}
    output.fields |= {"strategies": records, "left_out": found.left_out}
    output.fields["idealised"] = None
    of_steps = [p for p in policies or ["optimal"] if p != LOCAL_POLICY]
    of_steps = [p for p in of_steps if not isinstance(p, LocalPolicy)]
    lines = step_model_line(found, of_steps[0], output) if of_steps else {}
    lines |= bound_lines(found, output)
    output.fields |= _show(found, lines, output, asked)
    output.note(*scenario.notes)
    if scenario.hardware:
        output.say("", network_derivation(scenario.hardware))
    return found


def _add_local(found: NetworkComparison, learns: bool) -> None:
    warnings.filterwarnings("ignore", "bright='best' was tuned")  # The derivation says for what.
    found.try_to_add(SWAP_ASAP)
    if found.measuring.effort:
        found.try_to_add(BEST_PROTOCOL)
    network, start = found.scenario.network, found.rows.get(BEST_PROTOCOL)
    if learns and start and start.cost < math.inf and network.nodes > 2 and max(network.lanes) == 1:
        with found.leaving_out(LOCAL_POLICY, ValueError, ConvergenceError):
            found.add_if_better()


def _has_no_aim(found: NetworkComparison) -> bool:
    """Whether key is the objective only for want of another, and the search found none."""
    is_default = found.objective == Objective.of(key_rate=True) and not found.scenario.key_rate
    is_keyless = all(row.cost == math.inf for row in found.rows.values())
    return is_default and is_keyless and BEST_PROTOCOL in found.rows


def _is_local(row: Row) -> bool:
    return isinstance(row.strategy, Protocol | LocalPolicy)


def _complexity(row: Row) -> tuple[bool, ...]:
    return not _is_local(row), isinstance(row.strategy, LocalPolicy), row.name != SWAP_ASAP


def _describe(found: NetworkComparison, output: Output) -> None:
    scenario, how = found.scenario, found.measuring
    network, hardware = scenario.network, scenario.hardware
    output.fields |= {"network": network.to_dict(), "time_unit": network.time_unit}
    if hardware:
        output.fields["hardware"] = hardware.to_dict()
    output.fields |= {"bell_state": target_of(network), "seed": scenario.seed}
    output.fields |= {"min_fidelity": scenario.min_fidelity, "why_no_steps": scenario.why_no_steps}
    output.fields |= {"restart": how.restart, "key": how.key, "fidelity_floor": how.fidelity_floor}
    output.fields["aimed_floor"] = found.objective.fidelity_floor
    if not hardware:
        output.say(readable(repr(network)))


def _show(
    found: NetworkComparison, more: Lines, output: Output, asked: Collection[str] = ()
) -> Record:
    """The advice, one table that ends in `more` lines, and what to know of it. Gives its JSON."""
    network, objective, how = found.scenario.network, found.objective, found.measuring
    repeated = repeats(found.rows.values())
    distinct = {name: row for name, row in found.rows.items() if name not in repeated}
    results: dict[str, Any] = {name: row.result for name, row in distinct.items()}
    advice = advise(results, objective)
    output.say(f"{network.nodes} nodes in real time. Objective: {words_for(objective)[1]}.")
    output.say(advice.text)

    # Of the baselines that nobody named, the best one stands for all.
    baselines = sorted(distinct.keys() & BASELINES, key=lambda name: (distinct[name].cost, name))
    named = {*asked, advice.use, *advice.level_with}
    hidden = {*repeated, *(name for name in baselines[1:] if name not in advice.text)} - named
    lines = {
        name if _is_local(row) else f"{name}, delayed information": row.figures
        for name, row in found.rows.items()
        if name not in hidden
    }
    labelled = [([name], figures) for name, figures in (lines | more).items()]
    other_keys = [figure for key, figure in KEY_FIGURES.items() if key != how.key]
    floors = how.fidelity_floor, objective.fidelity_floor
    output.figures(["strategy"], labelled, other_keys, network.time_unit, *floors)

    _local_rules(found, advice.use, hidden, output)
    unlisted = hidden - set(BASELINES)
    if alike := [f"{name} repeats {first}" for name, first in repeated.items() if name in unlisted]:
        output.say(f"Within the errors, {', '.join(alike)}.")
    output.note(*found.omissions(), *_cut_short(found))
    start = "from an empty network" if how.restart else "in a network that runs on"
    output.say(
        f"Figures with ± are sampled {start}, with standard errors. Seed {found.scenario.seed}. "
        f"Fidelities are against {BELL_SYMBOLS[target_of(network)]}."
    )
    output.note(*_policy_notes(found), *found.notes)
    _save(found, output)
    return {"objective_name": str(objective), "advice": advice._asdict(), "repeats": repeated}


def _local_rules(
    found: NetworkComparison, use: str | None, hidden: Collection[str], output: Output
) -> None:
    """What a laboratory would program."""
    has_hardware = found.scenario.hardware is not None
    for name, row in found.rows.items():
        rule = row.strategy
        if isinstance(rule, LocalPolicy) and name == use:
            output.say(rule.describe(duration_text if has_hardware else "{:.6g}".format), "")
    for name in (SWAP_ASAP, BEST_PROTOCOL):
        protocol: Any = found.rows[name].strategy if name in found.rows else Protocol()
        if protocol != Protocol() and name not in hidden:
            why = ", as its lanes could deadlock" if name == SWAP_ASAP else ""
            output.say(f"{name} is --protocol '{protocol_text(protocol, has_hardware)}'{why}.")


def _save(found: NetworkComparison, output: Output) -> None:
    for name, endings in ((BEST_PROTOCOL, ["qrp"]), (LOCAL_POLICY, ["qrp", "csv"])):
        for ending in endings if name in found.rows else ():
            save = partial(found.rows[name].strategy.save, hardware=found.scenario.hardware)
            output.file(f"{name}.{ending}", save)
    if LOCAL_POLICY in found.rows:
        policy: Any = found.rows[LOCAL_POLICY].strategy
        output.figure(f"{LOCAL_POLICY}.png", lambda: qr.plot_local_policy(policy))
        output.figure("learning-curve.png", lambda: qr.plot_learning_curve(policy))


def _record(row: Row) -> Record:
    record = row.record() | {"fidelity_quantiles": row.result.to_dict()["fidelity_quantiles"]}
    if isinstance(row.strategy, Protocol):
        text = protocol_text(row.strategy, row.hardware is not None)
        record |= {"protocol": row.strategy.to_dict(), "flag": text}
    return record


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
        f"With delayed information, nodes run the step model's policies (cutoff {cutoffs} steps) "
        "on what they have heard."
    )
    if policies.keys() & {*_USUAL_POLICIES, "binned"}:
        differs = found.objective.key_rate and not scenario.key_rate
        hint = " (see --key-rate)" if differs else ""
        note += f" They were found for the {scenario.objective}{hint}."
    elif scenario.age_bins:
        note += " No policy was solved or learned, so no age_bins is used."
    if "binned" in policies:
        return [note, "binned is solved over bins of ages (--age-bins), so it is not optimal."]
    return [note]


def _cut_short(found: NetworkComparison) -> list[str]:
    late = [name for name, row in found.rows.items() if row.record()["stopped_by"] == "time_budget"]
    note = f"The time budget ended {', '.join(late)}, so a seed may not repeat that."
    return [note] if late else []
