"""The step model of a laboratory's parts: a step's duration, the noise and the cutoff in steps."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from qrepeater._base import checks as check
from qrepeater.physics.noise.counterexample import AgeRuleError
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.model.chain import MAX_CUTOFF, Chain

from .fresh import link_notes, with_flaws
from .memories import mean_memory
from .parts import Parts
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


def step_model(parts: Parts, settings: Mapping[str, Any]) -> StepModel:
    """`settings` are those that `parts` were read from. Nodes that differ get their mean."""
    segments, step = parts.segments, parts.step
    notes = [("p_link", line) for line in dict.fromkeys(s.p_link_working() for s in segments)]
    notes.append(("Step", duration_text(step) + _step_working(parts, settings)))
    noise = _noise(parts, settings, step, notes)
    cutoff = _cutoff(settings, noise, len(segments), step, notes)
    worst = _fidelity(noise, cutoff, len(segments))
    if worst is not None:
        notes.append(("", f"a pair delivered at that summed age has fidelity {worst:.6g}"))
    p_link = [segment.p_link for segment in segments]
    p_swap = parts.stations.mean_swap()["p_swap"]
    chain = Chain(nodes=len(p_link) + 1, p_link=p_link, p_swap=p_swap, cutoff=cutoff)
    notes.append(("Chain", f"{chain.nodes} nodes, p_swap {chain.p_swap:g}"))
    warning = None
    if not settings.get("herald_noise"):
        lower = _fidelity(noise._heralded(), cutoff, len(segments))
        left_out = "the memories' noise while a link is heralded"
        if worst is not None and lower is not None:
            left_out += f", with which the oldest pair has fidelity {lower:.6g}"
            if "herald_noise" not in settings and worst - lower > NOTABLE_HERALD_LOSS:
                warning = (
                    f"the model leaves out {left_out}, not {worst:.6g}; set herald_noise to True "
                    "to count it, or to False to leave it out (--herald-noise, --no-herald-noise)"
                )
        notes.append(("Left out", f"{left_out} (herald_noise)"))
    return StepModel(chain, noise, notes, warning)


def _fidelity(noise: Noise, age: int, segments: int) -> float | None:
    """None if ages do not decide the state, as under many a measured channel."""
    try:
        return float(noise.fidelity(age, segments=segments))
    except AgeRuleError:
        return None


def _step_working(parts: Parts, settings: Mapping[str, Any]) -> str:
    longest = max(parts.segments, key=lambda segment: segment.metres)
    flight = longest.delay
    if not parts.trips:
        late = f", although heralding the longest segment takes {duration_text(flight)}"
        return ", as given" + (late if parts.step < flight * (1 - 1e-12) else "")
    twice, choice = ("2 * ", "round-trip") if parts.trips == 2 else ("", "one-way")
    reason = f"{twice}{longest.metres / 1e3:g} km / (200,000 km/s), {choice} on the longest segment"
    if parts.clock_period > parts.trips * flight:
        reason = f"one period of the {settings['clock']} clock, which is longer than {reason}"
    return f" = {reason}"


def _noise(parts: Parts, settings: Mapping[str, Any], step: float, notes: Notes) -> Noise:
    memory = mean_memory(parts.memories)
    notes.append(("Noise", memory.working(step)))
    flaws = {name: settings.get(name) for name in ("fresh", "fresh_fidelity")}
    flaws["swap_error"] = parts.stations.mean_swap()["swap_error"]
    noise = with_flaws(
        memory.noise(step), len(parts.segments), tolerance=settings.get("tolerance"), **flaws
    )
    if listed := [f"{name} {value}" for name, value in flaws.items() if value is not None]:
        notes.append(("", ", ".join(listed)))
    notes.extend(("", note) for note in link_notes(flaws["fresh_fidelity"]))
    if not settings.get("herald_noise"):
        return noise
    aged = noise._heralded()
    fidelity = aged.fidelity(0)
    notes.append(("", f"a link ages one step while it is heralded, to fidelity {fidelity:.6g}"))
    return aged


def given_cutoff(settings: Mapping[str, Any], step: float) -> tuple[int, str] | None:
    """In steps, with its working. None if a floor decides it, or nothing does."""
    given = settings.get("cutoff")
    if "fidelity_floor" in settings:
        check.probability("fidelity_floor", settings["fidelity_floor"])
        if given is not None:
            raise ValueError("give fidelity_floor or a cutoff, as each decides the other; got both")
    if not isinstance(given, str):
        return (
            None if given is None else (check.whole("cutoff", given, most=MAX_CUTOFF), "as given")
        )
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


def _cutoff(
    settings: Mapping[str, Any], noise: Noise, segments: int, step: float, notes: Notes
) -> int:
    cutoff, reason = given_cutoff(settings, step) or _cutoff_for(
        settings["fidelity_floor"], noise, segments
    )
    span = f" ({duration_text(cutoff * step)})" if cutoff else ""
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
