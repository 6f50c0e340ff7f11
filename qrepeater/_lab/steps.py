"""The step model of a laboratory's parts: a step's duration, the noise and the cutoff in steps."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from qrepeater._base import checks as check
from qrepeater.physics.noise.counterexample import AgeRuleError
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.model.chain import MAX_CUTOFF, Chain

from .fresh import link_notes, with_flaws
from .parts import Parts
from .units import DURATION, duration_text, to_si

NOTABLE_HERALD_LOSS = 0.01
_TRIPS = {"one-way": 1, "round-trip": 2}

Notes = list[tuple[str, str]]
"""Lines of a derivation, each with its label."""


class StepModel(NamedTuple):
    """`warning` is set if the noise during heralding matters, and nobody chose to leave it out."""

    chain: Chain
    noise: Noise
    seconds: float
    notes: Notes
    warning: str | None


def step_model(parts: Parts, settings: Mapping[str, Any]) -> StepModel:
    """`settings` are those that `parts` were read from."""
    segments = parts.segments
    working = (f"{s.p_link:.6g} = efficiency {s.efficiency:g} * {s.working}" for s in segments)
    notes = [("p_link", line) for line in dict.fromkeys(working)]
    step = _step_seconds(parts, settings, notes)
    noise = _noise(parts, settings, step, notes)
    cutoff = _cutoff(settings, noise, len(segments), step, notes)
    worst = _fidelity(noise, cutoff, len(segments))
    if worst is not None:
        notes.append(("", f"a pair delivered at that summed age has fidelity {worst:.6g}"))
    p_link = [segment.p_link for segment in segments]
    chain = Chain(nodes=len(p_link) + 1, p_link=p_link, p_swap=settings["p_swap"], cutoff=cutoff)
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
    return StepModel(chain, noise, step, notes, warning)


def _fidelity(noise: Noise, age: int, segments: int) -> float | None:
    """None if ages do not decide the state, as under many a measured channel."""
    try:
        return float(noise.fidelity(age, segments=segments))
    except AgeRuleError:
        return None


def _step_seconds(parts: Parts, settings: Mapping[str, Any], notes: Notes) -> float:
    step, clock, period = settings["step"], settings.get("clock"), parts.clock_period
    longest = max(parts.segments, key=lambda segment: segment.metres)
    flight = longest.delay
    if isinstance(step, str) and step.strip()[:1].isalpha():
        choice = re.sub("[ _]", "-", step.strip().lower())
        trips = _TRIPS[check.one_of("step, unless it is a duration,", choice, _TRIPS)]
        seconds = max(trips * flight, period)
        if seconds == 0:
            raise ValueError("at length 0 a step takes no time; give clock or a step duration")
        twice = "2 * " if trips == 2 else ""
        reason = f"{twice}{longest.metres / 1e3:g} km / (200,000 km/s)"
        reason = f"{reason}, {choice} on the longest segment"
        if period > trips * flight:
            reason = f"one period of the {clock} clock, which is longer than {reason}"
        note = f" = {reason}"
    else:
        seconds = to_si("step", step, DURATION)
        if seconds < period * (1 - 1e-12):
            raise ValueError(
                f"step must be at least one period of the {clock} clock, "
                f"{duration_text(period)}, got {step!r}"
            )
        note = ", as given"
        if seconds < flight * (1 - 1e-12):
            note += f", although heralding the longest segment takes {duration_text(flight)}"
    notes.append(("Step", duration_text(seconds) + note))
    return seconds


def _noise(parts: Parts, settings: Mapping[str, Any], step: float, notes: Notes) -> Noise:
    notes.append(("Noise", parts.memory.working(step)))
    flaws = {name: settings.get(name) for name in ("fresh", "fresh_fidelity", "swap_error")}
    if flaws["swap_error"] is not None:
        check.probability("swap_error", flaws["swap_error"])
    noise = with_flaws(
        parts.memory.noise(step), len(parts.segments), tolerance=settings.get("tolerance"), **flaws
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


def _cutoff(
    settings: Mapping[str, Any], noise: Noise, segments: int, step: float, notes: Notes
) -> int:
    given, floor = settings.get("cutoff"), settings.get("fidelity_floor")
    if (given is None) == (floor is None):
        raise ValueError(
            "hardware needs either fidelity_floor, such as 0.9, or a cutoff, in steps or as a "
            f"time; got {'neither' if given is None else 'both'}"
        )
    if floor is not None:
        cutoff, reason = _cutoff_for(check.probability("fidelity_floor", floor), noise, segments)
    elif isinstance(given, str):
        # 0.3 ms is three steps of 0.1 ms, whichever way the division rounds.
        steps = to_si("cutoff, unless it is a number,", given, DURATION, zero=True) / step
        steps *= 1 + 1e-12
        if steps >= MAX_CUTOFF + 1:
            longest = duration_text(MAX_CUTOFF * step)
            raise ValueError(f"cutoff must be at most {longest}, {MAX_CUTOFF:,} steps, got {given}")
        cutoff, reason = math.floor(steps), f"the most that fit in {given}"
    else:
        cutoff, reason = check.whole("cutoff", given, most=MAX_CUTOFF), "as given"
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
