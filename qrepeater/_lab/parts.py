"""A laboratory's settings read into SI values, for the step model and the network to build on."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.model.chain import MAX_NODES

from .memories import CoherenceTimes, MeasuredChannel, Memory
from .places import PLACES, at_each, implied_nodes
from .stations import Stations, read_modes, read_stations, with_modes
from .units import (
    DURATION,
    FREQUENCY,
    LENGTH,
    LOSS,
    TOTAL_LOSS,
    duration_text,
    is_total_loss,
    to_si,
)

LIGHT_IN_FIBRE = 2e8  # m/s
DEFAULT_ATTENUATION_LENGTH = "22 km"
_TRIPS = {"one-way": 1, "round-trip": 2}


@dataclass(frozen=True, kw_only=True)
class Segment:
    """One span of fibre. `working` shows how `transmission` follows from what was given."""

    metres: float
    efficiency: float
    transmission: float
    working: str
    fresh_fidelity: float | None
    modes: int

    @property
    def p_link(self) -> float:
        return with_modes(self.efficiency * self.transmission, self.modes)

    @property
    def delay(self) -> float:
        """A signal's time from one end to the other, in seconds."""
        return self.metres / LIGHT_IN_FIBRE

    def p_link_working(self) -> str:
        one_try = f"efficiency {self.efficiency:g} * {self.working}"
        if self.modes == 1:
            return f"{self.p_link:.6g} = {one_try}"
        return f"{self.p_link:.6g} = 1 - (1 - {one_try})^{self.modes} modes"


@dataclass(frozen=True, kw_only=True)
class Parts:
    """Times are in seconds.

    Attributes:
        memories, gaussian_t2: Each node's.
        clock_period: The least time between attempts, or 0 if there is no clock.
        trips: How often a signal crosses its segment in an attempt; 0 if the step is a duration.
        least_period: That duration, or else the clock's period.
    """

    segments: tuple[Segment, ...]
    memories: tuple[Memory, ...]
    gaussian_t2: tuple[float, ...]
    stations: Stations
    clock_period: float
    trips: int
    least_period: float

    def period(self, segment: Segment) -> float:
        """The duration of one attempt."""
        return max(self.trips * segment.delay, self.least_period)

    @property
    def step(self) -> float:
        return max(map(self.period, self.segments))

    @property
    def is_gaussian(self) -> bool:
        measured = (m.channel for m in self.memories if isinstance(m, MeasuredChannel))
        return min(self.gaussian_t2) < math.inf or any(noise._is_gaussian for noise in measured)

    def beyond_steps(self) -> list[str]:
        """What of this the step model cannot describe."""
        found = self.stations.beyond_steps()
        if len(set(self.memories)) > 1:
            found.append("memories that differ by node")
        if self.is_gaussian:
            found.append("Gaussian dephasing, under which ages do not add")
        return found


def read_parts(settings: Mapping[str, Any]) -> Parts:
    """From the arguments of `Hardware` that are given, with its platform's figures filled in."""
    nodes = _node_count(settings)
    modes = read_modes(settings, nodes)
    segments = tuple(_segment(settings, place, modes[place]) for place in range(nodes - 1))
    clock = settings.get("clock")
    clock_period = 0.0 if clock is None else 1 / to_si("clock", clock, FREQUENCY)
    trips, least_period = _timing(settings, clock_period)
    parts = Parts(
        segments=segments,
        memories=_memories(settings, nodes),
        gaussian_t2=at_each("gaussian_t2", settings.get("gaussian_t2", "inf"), nodes, _lifetime),
        stations=read_stations(settings, nodes, _lifetime),
        clock_period=clock_period,
        trips=trips,
        least_period=least_period,
    )
    if parts.step == 0:
        raise ValueError("at length 0 a step takes no time; give clock or a step duration")
    if isinstance(parts.stations.swap_error, Noise):
        check.probability("swap_error", parts.stations.swap_error)
    return parts


def _lifetime(name: str, value: object) -> float:
    return to_si(name, value, DURATION, infinite=True)


def _timing(settings: Mapping[str, Any], clock_period: float) -> tuple[int, float]:
    step = settings["step"]
    if isinstance(step, str) and step.strip()[:1].isalpha():
        choice = re.sub("[ _]", "-", step.strip().lower())
        return _TRIPS[check.one_of("step, unless it is a duration,", choice, _TRIPS)], clock_period
    seconds = to_si("step", step, DURATION)
    if seconds < clock_period * (1 - 1e-12):
        raise ValueError(
            f"step must be at least one period of the {settings['clock']} clock, "
            f"{duration_text(clock_period)}, got {step!r}"
        )
    return 0, seconds


def _node_count(settings: Mapping[str, Any]) -> int:
    if "nodes" in settings:
        nodes = check.whole("nodes", settings["nodes"], least=2, most=MAX_NODES)
    elif (implied := implied_nodes(settings)) is not None:
        name = next(name for name in PLACES if isinstance(settings.get(name), tuple))
        counted = f"the number of nodes, from the list of {name},"
        nodes = check.whole(counted, implied, least=2, most=MAX_NODES)
    else:
        to_si("length", settings.get("length"), LENGTH, zero=True)
        raise ValueError("give nodes with one length for all segments, or list the lengths")
    for name in filter(settings.__contains__, PLACES):
        at_each(name, settings[name], nodes, lambda _, value: value)  # refuses a wrong length
    return nodes


def _segment(settings: Mapping[str, Any], place: int, modes: int) -> Segment:
    def named(name: str, default: object = None) -> tuple[str, Any]:
        value = settings.get(name, default)
        if isinstance(value, tuple):
            return f"{name} of segment {place + 1}", value[place]
        return name, value

    metres = to_si(*named("length"), LENGTH, zero=True)
    efficiency = check.probability(*named("efficiency", 1))
    if "loss" not in settings:
        reach = to_si(*named("attenuation_length", DEFAULT_ATTENUATION_LENGTH), LENGTH)
        decay, working = 1 / reach * metres, f"exp(-{metres / 1e3:g} km / {reach / 1e3:g} km)"
    elif "attenuation_length" in settings:
        raise ValueError("give loss or attenuation_length, not both: each decides the other")
    elif is_total_loss(named("loss")[1]):
        decibels = to_si(*named("loss"), TOTAL_LOSS, zero=True)
        decay, working = decibels * math.log(10) / 10, f"10^(-{decibels:g} dB in a segment / 10)"
    else:
        per_metre = to_si(*named("loss"), LOSS, zero=True)
        decay = per_metre * math.log(10) / 10 * metres
        working = f"10^(-{per_metre * 1e3:g} dB/km * {metres / 1e3:g} km / 10)"
    fidelity = check.probability(*named("fresh_fidelity")) if "fresh_fidelity" in settings else None
    segment = Segment(
        metres=metres,
        efficiency=efficiency,
        transmission=math.exp(-decay),
        working=working,
        fresh_fidelity=fidelity,
        modes=modes,
    )
    if segment.p_link == 0:
        raise ValueError(
            f"p_link = efficiency {efficiency:g} * {working} is 0, so the chain never delivers"
        )
    return segment


def _memories(settings: Mapping[str, Any], nodes: int) -> tuple[Memory, ...]:
    if "channel" in settings or "channel_duration" in settings:
        return (_measured_channel(settings),) * nodes
    if not settings.keys() & {"t1", "t2", "gaussian_t2"}:
        raise ValueError("hardware needs the memories' t2, such as '10 ms', or a platform")
    t1s = at_each("t1", settings.get("t1", "inf"), nodes, _lifetime)
    t2s = tuple(2 * t1 for t1 in t1s)
    if "t2" in settings:
        t2s = at_each("t2", settings["t2"], nodes, _lifetime)
    memories = tuple(map(CoherenceTimes, t1s, t2s))
    for node, (t1, t2) in enumerate(memories, 1):
        if t2 > 2 * t1 * (1 + 1e-12):  # converting units may round a t2 of exactly 2 * t1 up
            name = "t2" if len(set(memories)) == 1 else f"t2 of node {node}"
            raise ValueError(
                f"{name} must be at most 2 * t1 = {duration_text(2 * t1)}, got {duration_text(t2)}"
            )
    return memories


def _measured_channel(settings: Mapping[str, Any]) -> MeasuredChannel:
    if "channel" not in settings or "channel_duration" not in settings:
        raise ValueError(
            "a measured channel and its channel_duration, such as '1 ms', go together; got only "
            + ("the channel" if "channel" in settings else "the duration")
        )
    if times := [name for name in ("t1", "t2") if name in settings]:
        raise ValueError(f"give a measured channel or {' and '.join(times)}, not both")
    channel = check.instance("channel", settings["channel"], Noise)
    if not channel.has_perfect_hardware:
        raise ValueError(
            f"channel must describe the memories alone, got {channel!r:.200}; "
            "give fresh, fresh_fidelity and swap_error beside it"
        )
    seconds = to_si("channel_duration", settings["channel_duration"], DURATION)
    return MeasuredChannel(channel, seconds)
