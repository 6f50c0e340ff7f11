"""A laboratory's settings read into SI values, segment by segment. No model of time is assumed."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.model.chain import MAX_NODES

from .memories import CoherenceTimes, MeasuredChannel
from .units import (
    DURATION,
    FREQUENCY,
    LENGTH,
    LOSS,
    TOTAL_LOSS,
    as_text,
    duration_text,
    is_quantity,
    is_total_loss,
    to_si,
)

LIGHT_IN_FIBRE = 2e8  # m/s
DEFAULT_ATTENUATION_LENGTH = "22 km"
PER_SEGMENT = ("length", "loss", "attenuation_length", "efficiency", "fresh_fidelity")
"""The settings that take one value for all segments, or one for each."""


@dataclass(frozen=True, kw_only=True)
class Segment:
    """One span of fibre. `working` shows how `transmission` follows from what was given."""

    metres: float
    efficiency: float
    transmission: float
    working: str
    fresh_fidelity: float | None

    @property
    def p_link(self) -> float:
        return self.efficiency * self.transmission

    @property
    def delay(self) -> float:
        """A signal's time from one end to the other, in seconds."""
        return self.metres / LIGHT_IN_FIBRE


@dataclass(frozen=True, kw_only=True)
class Parts:
    """The segments, the memories, and the least time between attempts in seconds (0 if none)."""

    segments: tuple[Segment, ...]
    memory: CoherenceTimes | MeasuredChannel
    clock_period: float


def read_parts(settings: Mapping[str, Any]) -> Parts:
    """From the arguments of `Hardware` that are given, with its platform's figures filled in."""
    count = _segment_count(settings)
    segments = tuple(_segment(settings, place) for place in range(count))
    clock = settings.get("clock")
    period = 0.0 if clock is None else 1 / to_si("clock", clock, FREQUENCY)
    return Parts(segments=segments, memory=_memory(settings), clock_period=period)


def one_or_each(name: str, value: Any, nodes: int | None = None) -> Any:
    """One value for all segments, or a tuple of them from a list or from "20 km, 35 km"."""
    if is_quantity(value) and getattr(value.magnitude, "ndim", 0) == 0:
        value = as_text(value)
    if not isinstance(value, str):
        if isinstance(value, Iterable) and getattr(value, "ndim", None) != 0:
            return tuple(map(plain, check.listed(name, value)))
        return plain(value)
    parts = re.split(r"(?:(?<=[A-Za-z¹])|(?<=[-−]1))\s*[,;]", value)
    if len(parts) > 1:
        return tuple(part.strip() for part in parts)
    if name == "length" and "," in value and nodes in (None, value.count(",") + 2):
        raise ValueError(
            f"length {value!r} could be a list or have a decimal comma; "
            "give each length its unit, as in '20 km, 30 km', or use a decimal point"
        )
    if is_total_loss(value) and re.match(r"\s*\d+,[1-9]\d", value) and nodes in (None, 3):
        raise ValueError(
            f"{name} {value!r} could be a list or have a decimal comma; "
            "give each value its unit, or use a decimal point"
        )
    return value


def plain(value: Any) -> Any:
    """A value that prints and serialises simply: text for a quantity, no NumPy scalars."""
    value = as_text(value)
    if isinstance(value, float) and value == math.inf:
        return "inf"
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _segment_count(settings: Mapping[str, Any]) -> int:
    lists = {name: settings[name] for name in PER_SEGMENT if isinstance(settings.get(name), tuple)}
    if "nodes" in settings:
        count = check.whole("nodes", settings["nodes"], least=2, most=MAX_NODES) - 1
    elif lists:
        name, values = next(iter(lists.items()))
        count = check.whole(f"the number of {name}s", len(values), least=1, most=MAX_NODES - 1)
    else:
        to_si("length", settings.get("length"), LENGTH, zero=True)
        raise ValueError("give nodes with one length for all segments, or list the lengths")
    for name, values in lists.items():
        check.listed(name, values, length=count, per="segment")
    return count


def _segment(settings: Mapping[str, Any], place: int) -> Segment:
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
    )
    if segment.p_link == 0:
        raise ValueError(
            f"p_link = efficiency {efficiency:g} * {working} is 0, so the chain never delivers"
        )
    return segment


def _memory(settings: Mapping[str, Any]) -> CoherenceTimes | MeasuredChannel:
    if "channel" in settings or "channel_duration" in settings:
        return _measured_channel(settings)
    if "t1" not in settings and "t2" not in settings:
        raise ValueError("hardware needs the memories' t2, such as '10 ms', or a platform")
    t1 = to_si("t1", settings.get("t1", "inf"), DURATION, infinite=True)
    t2 = to_si("t2", settings["t2"], DURATION, infinite=True) if "t2" in settings else 2 * t1
    if t2 > 2 * t1 * (1 + 1e-12):  # converting units may round a t2 of exactly 2 * t1 up
        raise ValueError(
            f"t2 must be at most 2 * t1 = {duration_text(2 * t1)}, got {duration_text(t2)}"
        )
    return CoherenceTimes(t1, t2)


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
