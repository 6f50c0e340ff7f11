"""The network of a laboratory's parts, in seconds, and the same equipment over other distances."""

import math
from dataclasses import fields, replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from qrepeater._api.network.description import Description, Loss
from qrepeater._base.places import is_list, one_if_alike
from qrepeater._base.settings import NETWORK_ARGUMENTS, SETTINGS
from qrepeater.physics.key_rates import plob_bound
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import gaussian_dephasing

from .memories import Memory
from .parts import Parts
from .steps import equipment_notes
from .units import duration_text

if TYPE_CHECKING:
    from qrepeater._api.network.network import Network

_SHOWN_ELSEWHERE = ("nodes", "lanes", "ends", "herald_noise")


class Repeaterless(NamedTuple):
    """The PLOB bound of the whole fibre, and the two clocks that turn it into bits per second.

    Attributes:
        attempts_per_second: The busiest segment's, over all its lanes, modes and time bins.
        clock_rate: The hardware's highest rate of attempts, if it has one.
    """

    transmission: float
    bits_per_use: float
    attempts_per_second: float
    clock_rate: float | None


def repeaterless(parts: Parts) -> Repeaterless:
    chain = parts.description
    transmission = math.prod(span.transmission for span in parts.spans)
    each = zip(parts.spans, chain.lanes, chain.modes, chain.time_bins, strict=True)
    attempts = max(math.prod(counts) / span.period for span, *counts in each)
    clock_rate = max(chain.clock, default=None)
    return Repeaterless(transmission, float(plob_bound(transmission)), attempts, clock_rate)


def network_in_seconds(parts: Parts) -> "Network":
    from qrepeater._api.network.network import network_of  # Numba is slow to import

    chain, spans = parts.with_links, parts.spans
    for number, span in enumerate(spans, 1):
        if span.period == 0:
            raise ValueError(
                f"an attempt on segment {number}, of length 0, takes no time on the network; "
                "give clock or a step duration"
            )
        if span.period < span.herald * (1 - 1e-12):
            wait = "delay" if span.herald == span.delay else "time to the herald"
            raise ValueError(
                f"on the network an attempt waits for its herald, so step must be at least the "
                f"{wait} of segment {number}, {duration_text(span.herald)}, "
                f"got {duration_text(span.period)}"
            )
    in_seconds = replace(
        chain,
        p_link=tuple(span.p_link for span in spans),
        period=tuple(span.period for span in spans),
        delay=tuple(span.delay for span in spans),
        noise=tuple(map(cache(_each_second), parts.memories, chain.gaussian_t2)),
        time_unit="s",
    )
    return network_of(in_seconds, bright_for=parts.tuned_for and parts.tuned_for[0])


def _each_second(memory: Memory, gaussian_t2: float) -> Noise:
    noise = memory.each_second()
    return noise if gaussian_t2 == math.inf else noise.then(gaussian_dephasing(t2=gaussian_t2))


def stretched(parts: Parts, metres: float, repeaters: int) -> Parts:
    """The same equipment over another distance, in equal segments of the same mean fibre loss.

    The ends keep their memories. Each segment is like the first, but with a central station, and
    each repeater is like the first.
    """
    chain, length = parts.description, metres / (repeaters + 1)
    if (total := sum(map(sum, chain.length))) == 0:
        raise ValueError("length must be above 0 to give a loss for each kilometre, got 0")
    decibels = -10 * sum(math.log10(span.transmission) for span in parts.spans)
    step = chain.step[0]
    if not isinstance(step, str):  # A duration grows to wait for its herald.
        train = (chain.time_bins[0] - 1) * parts.spans[0].clock_period
        step = max(step, train + length / chain.light_speed[0])
    loss = Loss(decibels / total, per_metre=True)
    chain = replace(chain, length=((length,),), loss=((loss,),), step=(step,))

    spread: dict[str, Any] = {}
    for item in fields(Description):
        place, values = SETTINGS[item.name].place, getattr(chain, item.name)
        if place == "node":
            spread[item.name] = values[:1] + values[1:2] * repeaters + values[-1:]
        elif place != "chain":
            count = repeaters + 1 if place == "segment" else max(repeaters, 1)
            spread[item.name] = values[:1] * count
    return Parts(replace(chain, nodes=repeaters + 2, **spread), parts.given)


def network_notes(parts: Parts) -> list[tuple[str, str]]:
    """The lines of the network's derivation, each with its label."""
    chain, spans = parts.description, parts.spans
    notes = equipment_notes(parts)
    periods = _listed(tuple(duration_text(span.period) for span in spans))
    delays = _listed(tuple(duration_text(span.delay) if span.delay else "0" for span in spans))
    notes.append(("Segments", f"period {periods}; delay {delays}; lanes {_listed(chain.lanes)}"))
    nodes_by_memory: dict[str, list[int]] = {}
    for node, (memory, t2) in enumerate(zip(parts.memories, chain.gaussian_t2, strict=True), 1):
        gaussian = "" if t2 == math.inf else f", Gaussian dephasing in {duration_text(t2)}"
        measures = node in (1, chain.nodes) and chain.ends == "measure"
        text = "measured at once" if measures else f"{memory}{gaussian}"
        nodes_by_memory.setdefault(text, []).append(node)
    for text, nodes in nodes_by_memory.items():
        where = f"node{'s' if len(nodes) > 1 else ''} {', '.join(map(str, nodes))}: "
        notes.append(("Memories", text if len(nodes_by_memory) == 1 else where + text))
    start = "herald only (herald_noise)" if chain.herald_noise is False else "emission"
    notes.append(("", f"a qubit's noise counts from its {start}"))
    names = (name for name in NETWORK_ARGUMENTS if name not in _SHOWN_ELSEWHERE)
    shown = (f"{name} {_listed(parts.given[name])}" for name in names if name in parts.given)
    notes.append(("Chain", "; ".join([f"{chain.nodes} nodes", *shown])))
    return notes


def _listed(values: Any) -> str:
    values = one_if_alike(values) if is_list(values) else values
    return ", ".join(map(str, values)) if is_list(values) else str(values)
