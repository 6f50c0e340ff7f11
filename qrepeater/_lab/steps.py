"""The step model of a laboratory's parts: a step's duration, the noise and the cutoff in steps."""

import math
from typing import NamedTuple

from qrepeater._api.network.description import (
    Description,
    mean_swap_error,
    step_chain,
    step_noise,
)
from qrepeater._base.places import is_list
from qrepeater.physics.noise.counterexample import AgeRuleError
from qrepeater.physics.noise.imperfections import shared_link
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import heralded
from qrepeater.rl.model.chain import MAX_CUTOFF, Chain

from .memories import mean_memory
from .parts import TRIPS, Parts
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
    notes = [("p_link", line) for line in dict.fromkeys(span.working for span in parts.spans)]
    notes.append(("Step", duration_text(parts.step) + _step_working(parts)))
    noise = _noise(parts, notes)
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
        flight = max(span.delay for span in spans)
        late = f", although heralding the longest segment takes {duration_text(flight)}"
        return ", as given" + (late if parts.step < flight * (1 - 1e-12) else "")
    twice = "2 * " if TRIPS[choice] == 2 else ""
    which = "longest" if chain.length[k] == max(chain.length) else "slowest"
    reason = (
        f"{twice}{chain.length[k] / 1e3:g} km / (200,000 km/s), {choice} on the {which} segment"
    )
    if spans[k].clock_period > TRIPS[choice] * spans[k].delay:
        clock = parts.given["clock"][k] if is_list(parts.given["clock"]) else parts.given["clock"]
        reason = f"one period of the {clock} clock, which is longer than {reason}"
    return f" = {reason}"


def _noise(parts: Parts, notes: Notes) -> Noise:
    described, memory = parts.description, mean_memory(parts.memories)
    notes.append(("Noise", memory.working(parts.step)))
    noise = step_noise(described, memory.noise(parts.step))
    shown = {name: parts.given.get(name) for name in ("fresh", "fresh_fidelity")}
    shown["swap_error"] = mean_swap_error(described.swap_error)
    if listed := [f"{name} {value}" for name, value in shown.items() if value is not None]:
        notes.append(("", ", ".join(listed)))
    notes.extend(("", note) for note in link_notes(described))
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
