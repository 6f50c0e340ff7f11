"""The step model of a laboratory's parts: a step's duration, the noise and the cutoff in steps."""

import math
from typing import NamedTuple

from qrepeater._api.network.description import (
    Description,
    mean_swap_error,
    step_chain,
    step_noise,
)
from qrepeater.physics.gates import swap_chances
from qrepeater.physics.links.weights import fidelity
from qrepeater.physics.noise.counterexample import AgeRuleError
from qrepeater.physics.noise.imperfections import shared_link
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import heralded
from qrepeater.rl.model.chain import MAX_CUTOFF, Chain

from .memories import mean_memory
from .parts import Parts
from .spans import TRIPS
from .units import DURATION, duration_text, to_si

NOTABLE_HERALD_LOSS = 0.01

Notes = list[tuple[str, str]]
"""Lines of a derivation, each with its label."""


class StepModel(NamedTuple):
    """`warning` is set if the noise during heralding matters, and nobody chose to leave it out."""

    chain: Chain
    noise: Noise
    notes: Notes
    warning: str | None


def step_model(parts: Parts) -> StepModel:
    """Nodes that differ get their mean."""
    described, segments = parts.description, len(parts.spans)
    notes = equipment_notes(parts)
    notes.append(("Step", duration_text(parts.step) + _step_working(parts)))
    noise = nearest_noise(parts, notes)
    cutoff = _cutoff(parts, noise, notes)
    worst = _fidelity(noise, cutoff, segments)
    if worst is not None:
        notes.append(("", f"a pair delivered at that summed age has fidelity {worst:.6g}"))
    chain = step_chain(described, [span.p_link for span in parts.spans], cutoff)
    notes.append(("Chain", f"{chain.nodes} nodes, p_swap {chain.p_swap:g}"))
    warning = None
    if not described.herald_noise:
        lower = _fidelity(heralded(noise), cutoff, segments)
        left_out = "the memories' noise while a link is heralded"
        if worst is not None and lower is not None:
            left_out += f", with which the oldest pair has fidelity {lower:.6g}"
            if described.herald_noise is None and worst - lower > NOTABLE_HERALD_LOSS:
                warning = (
                    f"the model leaves out {left_out}, not {worst:.6g}; set herald_noise to True "
                    "to count it, or to False to leave it out (--herald-noise, --no-herald-noise)"
                )
        notes.append(("Left out", f"{left_out} (herald_noise)"))
    return StepModel(chain, noise, notes, warning)


def policy_conditions(parts: Parts) -> tuple[int, Noise | None]:
    """The cutoff and the noise for which to find a policy that is to run on the network."""
    given = given_cutoff(parts)
    if given and parts.is_gaussian:
        return given[0], None
    if not given and (parts.is_gaussian or parts.description.fidelity_floor is None):
        floor = "" if parts.is_gaussian else " or a fidelity_floor"
        raise ValueError(f"a policy needs a cutoff{floor} here")
    model = step_model(parts)
    return model.chain.cutoff, model.noise


def equipment_notes(parts: Parts) -> Notes:
    """The links and the gates, which both models' derivations begin with."""
    chain, spans = parts.description, parts.spans
    notes = [("p_link", line) for line in dict.fromkeys(span.working for span in spans)]
    if chain.link:
        links = [f"fidelity {fidelity(s.correlations):.6g} with Ψ⁺; {s.link_costs}" for s in spans]
        notes += _by_place("Link", "segment", [line.removesuffix("; ") for line in links], first=1)
    if parts.tuned_for:
        objective, model = parts.tuned_for
        notes.append(
            ("", f"bright {chain.bright[0]:g} is the best found {model} for the {objective}")
        )
    if any(len(set(arms)) > 1 for arms in chain.length):
        waiting = "both nodes are taken to wait for the longer arm, there and back"
        notes.append(("Herald", f"{waiting}, which is a little pessimistic for the nearer node"))
    perfect = (0.0,) * chain.nodes
    gates, readouts = chain.gate_error or perfect, chain.readout_error or perfect
    if any(gates[1:-1] + readouts[1:-1]):
        notes += _by_place("Gates", "node", list(map(_swap_costs, gates, readouts))[1:-1], first=2)
    if flips := (1 - (1 - 2 * readouts[0]) * (1 - 2 * readouts[-1])) / 2:
        notes.append(("Key", f"the end nodes' readout_error alone gives a QBER of {flips:.3g}"))
    return notes


def _swap_costs(gate: float, readout: float) -> str:
    left = swap_chances(gate, readout)[0]
    without = {"gate_error": swap_chances(0, readout), "readout_error": swap_chances(gate, 0)}
    costs = [f"{name} costs {p[0] - left:.3g}" for name, p in without.items() if p[0] != left]
    return f"a swap of perfect links has fidelity {left:.6g}; {', '.join(costs)}".removesuffix("; ")


def _by_place(label: str, place: str, lines: list[str], first: int) -> Notes:
    if len(set(lines)) == 1:
        return [(label, lines[0])]
    return [(label, f"{place} {number}: {line}") for number, line in enumerate(lines, first)]


def link_notes(description: Description) -> list[str]:
    """What a reader must know if the segments' links differ."""
    links = description.fresh_links
    if len(set(links)) == 1 or (shared := shared_link(links)) is None:
        return []
    fidelity = f"{shared.fidelity:.6g}"
    return [f"links of fresh fidelity {fidelity} on every segment deliver exactly the same pairs"]


def _fidelity(noise: Noise, age: int, segments: int) -> float | None:
    """None if ages do not decide the state, as under many a measured channel."""
    try:
        return float(noise.fidelity(age, segments=segments))
    except AgeRuleError:
        return None


def _step_working(parts: Parts) -> str:
    chain, spans = parts.description, parts.spans
    k = max(range(len(spans)), key=lambda k: (spans[k].period, spans[k].delay))
    choice = chain.step[k]
    if not isinstance(choice, str):
        flight = max(span.herald for span in spans)
        late = f", although heralding the longest segment takes {duration_text(flight)}"
        return ", as given" + (late if parts.step < flight * (1 - 1e-12) else "")
    arms, speed, bins = chain.length[k], chain.light_speed[k], chain.time_bins[k]
    trips, metres, way = TRIPS[choice], sum(arms), f"{choice} on"
    if trips == 1 and len(set(arms)) == 2:
        trips, metres, way = 2, max(arms), "the longer arm of"
    which = "longest" if sum(arms) == max(map(sum, chain.length)) else "slowest"
    reason = (
        f"{'2 * ' if trips == 2 else ''}{metres / 1e3:g} km / ({speed / 1e3:,.6g} km/s), "
        f"{way} the {which} segment"
    )
    clock = parts.given.get("clock")
    clock = clock[k] if isinstance(clock, tuple) else clock
    if spans[k].clock_period > trips * metres / speed:
        periods = "one period" if bins == 1 else f"{bins} periods"
        which = "which is" if bins == 1 else "each"
        return f" = {periods} of the {clock} clock, {which} longer than {reason}"
    return f" = {reason}" if bins == 1 else f" = {bins - 1} periods of the {clock} clock + {reason}"


def nearest_noise(parts: Parts, notes: Notes) -> Noise:
    """The step model's noise, with the mean of whatever differs. Its working joins the notes."""
    described, memory = parts.for_steps, mean_memory(parts.memories)
    notes.append(("Noise", memory.working(parts.step)))
    noise = step_noise(described, memory.noise(parts.step))
    shown = {name: parts.given.get(name) for name in ("fresh", "fresh_fidelity")}
    shown["swap_error"] = mean_swap_error(described.swap_error)
    if listed := [f"{name} {value}" for name, value in shown.items() if value is not None]:
        notes.append(("", ", ".join(listed)))
    notes.extend(("", note) for note in link_notes(described))
    if described.fresh != parts.with_links.fresh:
        same = f"links of fidelity {noise.fidelity(0):.6g} on every segment"
        notes.append(("", f"{same} deliver exactly the same pairs"))
    if not described.herald_noise:
        return noise
    aged = heralded(noise)
    fidelity = aged.fidelity(0)
    notes.append(("", f"a link ages one step while it is heralded, to fidelity {fidelity:.6g}"))
    return aged


def given_cutoff(parts: Parts) -> tuple[int, str] | None:
    """In steps, with its working. None if a floor decides it, or nothing does."""
    given, step = parts.description.cutoff, parts.step
    if not isinstance(given, str):
        return None if given is None else (given, "as given")
    # 0.3 ms is three steps of 0.1 ms, whichever way the division rounds.
    steps = to_si("cutoff, unless it is a number,", given, DURATION, zero=True) / step
    steps *= 1 + 1e-12
    if steps >= MAX_CUTOFF + 1:
        longest = duration_text(MAX_CUTOFF * step)
        raise ValueError(f"cutoff must be at most {longest}, {MAX_CUTOFF:,} steps, got {given}")
    return math.floor(steps), f"the most that fit in {given}"


def has_cutoff(parts: Parts) -> bool:
    """Whether the step model's cutoff is given, or follows from a floor."""
    return bool(given_cutoff(parts)) or parts.description.fidelity_floor is not None


def why_no_steps(beyond: list[str], has_cutoff: bool = True) -> str | None:
    """Why the step model cannot take settings, of which it cannot describe `beyond`."""
    instead = "`qrepeater network`, or `.network` in Python"
    if beyond:
        return f"the step model cannot describe {'; '.join(beyond)}. Use {instead}"
    if not has_cutoff:
        return (
            "the step model needs either fidelity_floor, such as 0.9, or a cutoff, in steps or as "
            f"a time; got neither. Give one, or use {instead}"
        )
    return None


def _cutoff(parts: Parts, noise: Noise, notes: Notes) -> int:
    floor = parts.description.fidelity_floor or 0.0
    cutoff, reason = given_cutoff(parts) or _cutoff_for(floor, noise, len(parts.spans))
    span = f" ({duration_text(cutoff * parts.step)})" if cutoff else ""
    notes.append(("Cutoff", f"{cutoff:,} steps{span}, {reason}"))
    return cutoff


def _cutoff_for(floor: float, noise: Noise, segments: int) -> tuple[int, str]:
    best = float(noise.fidelity(0, segments=segments))
    if best < floor - 1e-12:
        raise ValueError(
            f"fidelity_floor must be at most {best:.6g}, the fidelity of a pair that never "
            f"waited, after {segments - 1} swaps; got {floor}"
        )
    # The cutoff bounds summed ages, the delivered one too, so it is not shared out.
    oldest = noise.max_age(floor, segments=segments)
    if oldest > MAX_CUTOFF:
        return MAX_CUTOFF, f"the largest supported; the fidelity floor {floor:g} allows more"
    return int(oldest), f"the longest that keeps the fidelity floor {floor:g}"
