"""What follows from a laboratory's settings for both models: its segments and its memories."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from qrepeater._api.network.description import (
    Description,
    beyond_steps,
    describe,
    has_whole_state,
    with_modes,
)
from qrepeater._base.places import count_nodes
from qrepeater._base.settings import HARDWARE_ARGUMENTS, SETTINGS
from qrepeater.physics.noise.parts import is_gaussian

from .given import read_in_si
from .memories import CoherenceTimes, MeasuredChannel, Memory
from .units import LENGTH, duration_text, to_si

LIGHT_IN_FIBRE = 2e8  # m/s
TRIPS = {"one-way": 1, "round-trip": 2}
"""How often a signal crosses its segment in an attempt."""


@dataclass(frozen=True, kw_only=True)
class Span:
    """One segment's fibre and its attempts. Times are in seconds.

    Attributes:
        delay: A signal's time from one end to the other.
        period: The duration of one attempt.
        clock_period: The least time between attempts, or 0 if there is no clock.
        working: How `p_link` follows from what was given.
    """

    transmission: float
    p_link: float
    delay: float
    period: float
    clock_period: float
    working: str


@dataclass(frozen=True)
class Parts:
    """Hardware's description, and the settings that it was read from, to quote in the working."""

    description: Description
    given: Mapping[str, Any]

    @cached_property
    def spans(self) -> list[Span]:
        return [_span(self.description, k) for k in range(self.description.segments)]

    @cached_property
    def memories(self) -> list[Memory]:
        """Each node's."""
        chain = self.description
        if chain.channel_duration is not None:
            return [MeasuredChannel(noise, chain.channel_duration) for noise in chain.channel]
        return list(map(CoherenceTimes, chain.t1, chain.t2 or [2 * t1 for t1 in chain.t1]))

    @property
    def step(self) -> float:
        return max(span.period for span in self.spans)

    @property
    def is_gaussian(self) -> bool:
        chain = self.description
        return min(chain.gaussian_t2) < math.inf or any(map(is_gaussian, chain.channel))

    def beyond_steps(self) -> list[str]:
        """What of this the step model cannot describe."""
        gaussian = [SETTINGS["gaussian_t2"].only_network] if self.is_gaussian else []
        return list(dict.fromkeys([*beyond_steps(self.description), *gaussian]))


def read_parts(given: Mapping[str, Any]) -> Parts:
    """From the arguments of `Hardware` that are given, with its platform's figures filled in."""
    nodes = count_nodes(given)
    if nodes is None or "length" not in given:
        to_si("length", given.get("length"), LENGTH, zero=True)
        raise ValueError("give nodes with one length for all segments, or list the lengths")
    description = describe(given, nodes, HARDWARE_ARGUMENTS, read_in_si)
    _refuse_conflicts(given)
    if "cutoff" not in given:  # Its default is for chains in steps.
        description = replace(description, cutoff=None)
    parts = Parts(description, given)
    if parts.step == 0:
        raise ValueError("at length 0 a step takes no time; give clock or a step duration")
    for node, (t1, t2) in enumerate(zip(description.t1, description.t2, strict=False), 1):
        if t2 > 2 * t1 * (1 + 1e-12):  # converting units may round a t2 of exactly 2 * t1 up
            name = "t2" if len(set(parts.memories)) == 1 else f"t2 of node {node}"
            raise ValueError(
                f"{name} must be at most 2 * t1 = {duration_text(2 * t1)}, got {duration_text(t2)}"
            )
    return parts


def _refuse_conflicts(given: Mapping[str, Any]) -> None:
    """Settings that are given together but exclude each other, or one without its partner."""
    if "loss" in given and "attenuation_length" in given:
        raise ValueError("give loss or attenuation_length, not both: each decides the other")
    if "fidelity_floor" in given and "cutoff" in given:
        raise ValueError("give fidelity_floor or a cutoff, as each decides the other; got both")
    if ("channel" in given) != ("channel_duration" in given):
        raise ValueError(
            "a measured channel and its channel_duration, such as '1 ms', go together; got only "
            + ("the channel" if "channel" in given else "the duration")
        )
    times = [name for name in ("t1", "t2") if name in given]
    if times and "channel" in given:
        raise ValueError(f"give a measured channel or {' and '.join(times)}, not both")
    if not given.keys() & {"t1", "t2", "gaussian_t2", "channel"}:
        raise ValueError("hardware needs the memories' t2, such as '10 ms', or a platform")
    if "tolerance" in given and not has_whole_state(given.get("fresh")):
        raise ValueError(
            "tolerance applies to a fresh state given by its weights or matrix, "
            f"got {given['tolerance']}"
        )


def _span(chain: Description, k: int) -> Span:
    transmission, fibre = _transmission(chain, k)
    one_try, modes = f"efficiency {chain.efficiency[k]:g} * {fibre}", chain.modes[k]
    p_link = with_modes(chain.efficiency[k] * transmission, modes)
    if p_link == 0:
        raise ValueError(f"p_link = {one_try} is 0, so the chain never delivers")
    working = one_try if modes == 1 else f"1 - (1 - {one_try})^{modes} modes"

    delay, step = chain.length[k] / LIGHT_IN_FIBRE, chain.step[k]
    clock_period = 1 / chain.clock[k] if chain.clock else 0.0
    period = max(TRIPS[step] * delay, clock_period) if isinstance(step, str) else step
    if period < clock_period * (1 - 1e-12):
        raise ValueError(
            f"step must be at least one period of the clock, {duration_text(clock_period)}, "
            f"got {duration_text(period)}"
        )
    return Span(
        transmission=transmission,
        p_link=p_link,
        delay=delay,
        period=period,
        clock_period=clock_period,
        working=f"{p_link:.6g} = {working}",
    )


def _transmission(chain: Description, k: int) -> tuple[float, str]:
    """The share of light that crosses segment k, and its formula."""
    metres = chain.length[k]
    if not chain.loss:
        reach = chain.attenuation_length[k]
        return math.exp(-1 / reach * metres), f"exp(-{metres / 1e3:g} km / {reach / 1e3:g} km)"
    decibels, per_metre = chain.loss[k]
    decay = decibels * math.log(10) / 10
    if per_metre:
        working = f"10^(-{decibels * 1e3:g} dB/km * {metres / 1e3:g} km / 10)"
        return math.exp(-decay * metres), working
    return math.exp(-decay), f"10^(-{decibels:g} dB in a segment / 10)"
