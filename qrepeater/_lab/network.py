"""The network of a laboratory's parts, in seconds, or of a scenario without hardware, in steps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater.physics.density import weights_by_name
from qrepeater.physics.key_rates import plob_bound
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import gaussian_dephasing, pauli
from qrepeater.rl.model.chain import Chain

from .fresh import with_flaws
from .memories import Memory
from .parts import Parts
from .places import at_each, is_list, one_if_alike
from .stations import Stations, read_stations
from .units import duration_text

if TYPE_CHECKING:
    from qrepeater._api.network.network import Network


class Repeaterless(NamedTuple):
    """The PLOB bound of the whole fibre, and the two clocks that turn it into bits per second.

    Attributes:
        attempts_per_second: The busiest segment's, over all its lanes and modes.
        clock_rate: The hardware's highest rate of attempts, if it has one.
    """

    transmission: float
    bits_per_use: float
    attempts_per_second: float
    clock_rate: float | None


def repeaterless(parts: Parts) -> Repeaterless:
    transmission = math.prod(segment.transmission for segment in parts.segments)
    each = zip(parts.segments, parts.stations.lanes, strict=True)
    attempts = max(lanes * segment.modes / parts.period(segment) for segment, lanes in each)
    clock_rate = 1 / parts.clock_period if parts.clock_period else None
    return Repeaterless(transmission, float(plob_bound(transmission)), attempts, clock_rate)


def network_in_seconds(parts: Parts, settings: Mapping[str, Any]) -> "Network":
    """`settings` are those that `parts` were read from."""
    segments = parts.segments
    for number, segment in enumerate(segments, 1):
        if parts.period(segment) == 0:
            raise ValueError(
                f"an attempt on segment {number}, of length 0, takes no time on the network; "
                "give clock or a step duration"
            )
        if parts.period(segment) < segment.delay * (1 - 1e-12):
            raise ValueError(
                f"on the network an attempt waits for its herald, so step must be at least the "
                f"delay of segment {number}, {duration_text(segment.delay)}, "
                f"got {settings['step']!r}"
            )

    @cache
    def fresh(fidelity: float | None) -> Any:
        state = {name: settings.get(name) for name in ("fresh", "tolerance")}
        return _fresh_state(with_flaws(pauli(), 1, fresh_fidelity=fidelity, **state))

    return _network(
        parts.stations,
        "s",
        p_link=[segment.p_link for segment in segments],
        period=list(map(parts.period, segments)),
        delay=[segment.delay for segment in segments],
        fresh=[fresh(segment.fresh_fidelity) for segment in segments],
        noise=list(map(cache(_each_second), parts.memories, parts.gaussian_t2)),
        herald_noise=settings.get("herald_noise", True),
    )


def _each_second(memory: Memory, gaussian_t2: float) -> Noise:
    noise = memory.each_second()
    return noise if gaussian_t2 == math.inf else noise.then(gaussian_dephasing(t2=gaussian_t2))


def stretched(parts: Parts, metres: float, repeaters: int) -> Parts:
    """The same equipment over another distance, in equal segments of the same mean fibre loss.

    The ends keep their memories. Each segment is like the first, and so is each repeater.
    """
    own = sum(segment.metres for segment in parts.segments)
    if own == 0:
        raise ValueError("length must be above 0 to give a loss for each kilometre, got 0")
    decay = -sum(math.log(segment.transmission) for segment in parts.segments) / own
    span, stations = metres / (repeaters + 1), parts.stations
    segment = replace(parts.segments[0], metres=span, transmission=math.exp(-decay * span))

    def by_node(values: Sequence[Any]) -> tuple[Any, ...]:
        return (values[0], *[values[1]] * repeaters, values[-1])

    swaps = {name: getattr(stations, name) for name in ("p_swap", "swap_error", "t_loss")}
    firsts = {name: value[0] for name, value in swaps.items() if isinstance(value, tuple)}
    return replace(
        parts,
        segments=(segment,) * (repeaters + 1),
        memories=by_node(parts.memories),
        gaussian_t2=by_node(parts.gaussian_t2),
        stations=replace(stations, lanes=stations.lanes[:1] * (repeaters + 1), **firsts),
        trips=max(parts.trips, 1),  # a step given as a duration grows to wait for its herald
    )


def network_notes(parts: Parts, settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The lines of the network's derivation, each with its label."""
    segments, stations = parts.segments, parts.stations
    notes = [("p_link", line) for line in dict.fromkeys(s.p_link_working() for s in segments)]
    periods = _listed([duration_text(parts.period(segment)) for segment in segments])
    delays = _listed(
        [duration_text(segment.delay) if segment.delay else "0" for segment in segments]
    )
    notes.append(("Segments", f"period {periods}; delay {delays}; lanes {_listed(stations.lanes)}"))
    nodes_by_memory: dict[str, list[int]] = {}
    for node, (memory, t2) in enumerate(zip(parts.memories, parts.gaussian_t2, strict=True), 1):
        gaussian = "" if t2 == math.inf else f", Gaussian dephasing in {duration_text(t2)}"
        is_end = node in (1, len(parts.memories))
        text = (
            "measured at once" if is_end and stations.ends == "measure" else f"{memory}{gaussian}"
        )
        nodes_by_memory.setdefault(text, []).append(node)
    for text, nodes in nodes_by_memory.items():
        where = f"node{'s' if len(nodes) > 1 else ''} {', '.join(map(str, nodes))}: "
        notes.append(("Memories", text if len(nodes_by_memory) == 1 else where + text))
    start = "emission" if settings.get("herald_noise", True) else "herald only (herald_noise)"
    notes.append(("", f"a qubit's noise counts from its {start}"))
    names = ("fresh", "fresh_fidelity", "p_swap", "swap_error", "t_loss", "distill_error")
    given = {name: settings[name] for name in names if name in settings}
    shown = (f"{name} {v if name == 'fresh' else _listed(v)}" for name, v in given.items())
    notes.append(("Chain", "; ".join([f"{len(parts.memories)} nodes", *shown])))
    return notes


def _listed(values: Any) -> str:
    values = one_if_alike(values) if isinstance(values, list | tuple) else values
    return ", ".join(map(str, values)) if isinstance(values, tuple) else str(values)


@dataclass(frozen=True, kw_only=True)
class InSteps:
    """What a scenario without hardware says of its network, beyond its chain and its noise."""

    stations: Stations
    period: tuple[float, ...]
    delay: tuple[float, ...] | None
    fresh_fidelity: tuple[float, ...] | None  # only if it differs between segments
    herald_noise: bool | None

    @classmethod
    def read(cls, settings: Mapping[str, Any], nodes: int) -> "InSteps":
        period = at_each("period", settings.get("period", 1), nodes, _steps)
        if max(period) != 1:
            raise ValueError(
                f"the longest period must be 1, as it is the step, got {settings['period']}"
            )
        delay = fidelities = None
        if "delay" in settings:
            delay = at_each("delay", settings["delay"], nodes, partial(_steps, zero=True))
            if any(late > slot for late, slot in zip(delay, period, strict=True)):
                raise ValueError(
                    "delay must be at most the period, since an attempt waits for its herald, "
                    f"got delay {_listed(delay)} and period {_listed(period)}"
                )
        if is_list("fresh_fidelity", given := settings.get("fresh_fidelity")):
            fidelities = at_each("fresh_fidelity", given, nodes, check.probability)
        herald_noise = settings.get("herald_noise")
        if herald_noise is not None:
            check.instance("herald_noise", herald_noise, bool)
        return cls(
            stations=read_stations(settings, nodes, partial(_steps, infinite=True)),
            period=period,
            delay=delay,
            fresh_fidelity=fidelities if len(set(fidelities or ())) > 1 else None,
            herald_noise=herald_noise,
        )

    def signals(self) -> list[str]:
        """What was said of signals on their way, which the step model always leaves out."""
        is_so = {
            "a delay": any(self.delay or ()),
            "noise while heralding, without hardware": self.herald_noise,
        }
        return [what for what, holds in is_so.items() if holds]

    def beyond_steps(self) -> list[str]:
        uneven = ["periods that differ"] if min(self.period) < 1 else []
        return [*self.stations.beyond_steps(), *uneven, *self.signals()]


def network_in_steps(chain: Chain, noise: Noise | None, more: InSteps | None) -> "Network":
    """A unit of time is a step, and a signal takes a whole period unless `more` says otherwise."""
    if noise is None:
        raise ValueError(
            "age_rule must be 'sum' on the network, where storage times add, got 'max'"
        )
    more = more or InSteps.read({}, chain.nodes)
    links = [noise.with_hardware(fresh=fidelity) for fidelity in more.fresh_fidelity or [None]]
    stations, perfect = more.stations, pauli()
    own: dict[str, Any] = {"p_swap": chain.p_swap, "swap_error": noise.swap_error}
    shared = {name: v for name, v in own.items() if not isinstance(getattr(stations, name), tuple)}
    bare = replace(noise, _fresh=perfect._fresh, _fresh_label=None, _target=None, swap_error=None)
    return _network(
        replace(stations, **shared),
        "step",
        p_link=chain.p_link,
        period=more.period,
        delay=more.delay or more.period,
        fresh=list(map(_fresh_state, links)),
        noise=[bare],
        herald_noise=more.herald_noise is not False,
    )


def _steps(name: str, value: object, **ends: bool) -> float:
    if value == "inf":
        value = math.inf
    if isinstance(value, str):
        raise ValueError(
            f"{name} must be a number of steps; a time with a unit needs hardware, got {value!r}"
        )
    return check.positive(name, value, **ends)


def _network(
    stations: Stations, unit: str, *, herald_noise: bool, **lists: Sequence[Any]
) -> "Network":
    from qrepeater._api.network.network import Network  # Numba is slow to import

    return Network(
        nodes=len(stations.lanes) + 1,
        lanes=one_if_alike(stations.lanes),
        p_swap=stations.p_swap,
        swap_error=stations.swap_error,
        t_loss=None if stations.t_loss == math.inf else stations.t_loss,
        distill_error=stations.distill_error or None,
        ends=stations.ends,
        herald_noise=herald_noise,
        time_unit=unit,
        **{name: one_if_alike(values) for name, values in lists.items()},
    )


def _fresh_state(noise: Noise) -> Any:
    """A noise's fresh link as `Network` takes it, which tracks only Bell weights."""
    if noise._fresh == pauli()._fresh:
        return None
    weights, target = weights_by_name(np.reshape(noise._fresh, (4, 4))), noise.target_state()
    if target == "phi+" and np.ptp([w for name, w in weights.items() if name != target]) < 1e-15:
        return round(weights[target], 15)
    if target != "phi+" and weights[target] <= 0.5 + 1e-9:
        raise ValueError(
            f"on the network, a fresh link in {target} must have a fidelity above 0.5, "
            f"got {weights[target]:.6g}"
        )
    return weights
