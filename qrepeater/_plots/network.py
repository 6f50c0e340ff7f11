"""Pictures of a network in real time."""

import itertools
import math
from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qrepeater._api.network.network import Network, equipment_of
from qrepeater._base import checks as check
from qrepeater._lab.hardware import Hardware
from qrepeater.rl.network.plain import Note, PlainRun, Qubit
from qrepeater.rl.network.runs import Strategy, plain_run, require_time_unit

from .axes import KEY_NAMES, chart, literal
from .key_rates import EFFORT, KeyRateCurves, key_rate_curves

MAX_TIMELINE_NODES = 50
MAX_TIMELINE_LANES = 10
_MOST_EVENTS = 100_000
_MARKS = {
    ("swap", True): ("swap", "o", "C2"),
    ("swap", False): ("failed swap", "X", "C3"),
    ("distill", True): ("distillation", "D", "C4"),
    ("distill", False): ("failed distillation", "d", "C3"),
    ("discard", True): ("discard", "v", "0.2"),
}


def plot_key_rate(
    hardware: Hardware,
    distances: Iterable[float] | None = None,
    repeaters: Iterable[int] | None = None,
    *,
    key: str = "bb84",
    effort: float = EFFORT,
    seed: int = 1,
) -> Figure:
    """The best local protocol's key rate against distance, beside the repeaterless PLOB bound.

    The `Hardware` is laid out in equal segments, with its mean loss for each kilometre. The ends
    keep their memories; every segment is like the first, and so is every repeater.

    Args:
        hardware: The chain whose parts are laid out.
        distances: From end to end, in km. By default up to twice the hardware's, or 200 km.
        repeaters: A curve for each of these numbers. By default 0, 1, 3 and the hardware's own.
        key, effort, seed: As in `Network.best_protocol`, which runs at every point.

    Returns:
        A Matplotlib figure.

    >>> import qrepeater as qr
    >>> lab = qr.Hardware(nodes=2, length="20 km", t2="inf")
    >>> qr.plot_key_rate(lab, [50], [0], effort=0.002).axes[0].get_ylabel()
    'BB84 key rate (bits/s)'
    """
    curves = key_rate_curves(hardware, distances, repeaters, key=key, effort=effort, seed=seed)
    return draw_key_rates(curves)


def draw_key_rates(curves: KeyRateCurves) -> Figure:
    figure, axes = chart(7.5, 5.6)
    by_repeaters = itertools.groupby(curves.points, lambda point: point.repeaters)
    for number, (count, group) in enumerate(by_repeaters):
        points, colour = list(group), f"C{number}"
        across = [point.kilometres for point in points]
        label = f"{count} repeater{'' if count == 1 else 's'}"
        if not any(point.key_rate for point in points):
            label += ": no key found"
        if slow := [point.kilometres for point in points if point.key_rate is None]:
            label += f" (too slow from {slow[0]:g} km)"
        rates = [point.key_rate or math.nan for point in points]
        errors = [point.key_rate_stderr or 0 for point in points]
        axes.errorbar(across, rates, errors, color=colour, marker="o", markersize=4, label=label)
        axes.plot(across, [point.plob_at_attempts for point in points], ":", color=colour)
    axes.plot([], [], ":", color="0.3", label="PLOB bound at that curve's rate of attempts")
    if curves.clock_rate:
        label = f"PLOB bound at the clock's {curves.clock_rate / 1e6:g} MHz"
        axes.plot(across, [point.plob_at_clock or math.nan for point in points], "k--", label=label)
    if across[0] <= curves.own_kilometres <= across[-1]:
        axes.axvline(curves.own_kilometres, color="0.7", linewidth=1, label="your distance")
    axes.set(
        xlabel="Distance (km)", ylabel=f"{KEY_NAMES[curves.key]} key rate (bits/s)", yscale="log"
    )
    axes.set_title("The best local protocol found, on equal segments; no point where it has no key")
    axes.title.set_fontsize("medium")
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def plot_timeline(
    network: Network,
    protocol: Strategy | None = None,
    *,
    pairs: int = 1,
    links: int = 40,
    seed: int = 1,
) -> Figure:
    """One run, top to bottom: heralded links, held qubits, gates, and signals on their way.

    Args:
        network: It starts empty, and may have up to 50 nodes and 10 lanes.
        protocol: As for `Network.run`, by default swap-asap.
        pairs: The run ends when this many are delivered.
        links: Of a run that heralds more links than this, the end is shown.
        seed: Of the run.

    Returns:
        A Matplotlib figure.

    >>> import qrepeater as qr
    >>> qr.plot_timeline(qr.Network(p_link=[1, 1], p_swap=1)).axes[0].get_xlabel()
    'Node'
    """
    check.instance("network", network, Network)
    check.whole("the nodes in a picture", network.nodes, most=MAX_TIMELINE_NODES)
    check.whole("the lanes in a picture", max(network.lanes), most=MAX_TIMELINE_LANES)
    pairs = check.whole("pairs", pairs, least=1, most=1000)
    links = check.whole("links", links, least=1, most=10_000)
    strategy = network.swap_asap() if protocol is None else protocol
    require_time_unit(strategy, unit := network.time_unit)
    run = plain_run(equipment_of(network), strategy, [check.whole("seed", seed)], restart=False)
    log = run.log = list[Note]()
    deliveries = filter(None, itertools.islice(run.history(), _MOST_EVENTS))
    delivered = len(list(itertools.islice(deliveries, pairs)))
    heralds = [note for note in log if note.kind == "herald"]
    first = heralds[-links].time if len(heralds) > links else 0
    start, end = first * run.clock.tick, run.now * run.clock.tick

    figure, axes = chart(min(max(7.5, 0.9 * network.nodes + 2), 18), 7.5, "x")
    _draw_lines(axes, run, log, first)
    for key, (label, marker, colour) in _MARKS.items():
        notes = [note for note in log if (note.kind, note.succeeded) == key and note.time >= first]
        spots = [spot for note in notes for spot in _spots(run, note)]
        if spots:
            axes.plot(*zip(*spots, strict=True), marker, color=colour, markersize=6, label=label)
    outcome = f"{delivered} pair{'' if delivered == 1 else 's'} by time {end:.6g}"
    margin = 0.02 * (end - start or network.step)
    time = {"time unit": "Time", "step": "Time (steps)"}.get(unit, f"Time ({literal(unit)})")
    axes.set(xlabel="Node", ylabel=time, xlim=(0.6, network.nodes + 0.4))
    axes.set_ylim(end + margin, start - margin)
    axes.set_title(f"{literal(strategy.name)}: {outcome}", wrap=True)
    axes.xaxis.set_major_locator(MaxNLocator(25, integer=True))
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _draw_lines(axes: Axes, run: PlainRun, log: list[Note], first: int) -> None:
    """All that lasts until the tick `first` or later."""
    held, busy, heralded, signals, delivered = (list[list[tuple[float, int]]]() for _ in range(5))
    for note in log:
        if note.duration:
            times = note.time, note.time + note.duration
            busy += [[(_across(run, qubit), time) for time in times] for qubit in note.qubits]
        if note.kind in ("herald", "delivery"):
            line = [(_across(run, qubit), note.time) for qubit in note.qubits]
            (heralded if note.kind == "herald" else delivered).append(line)
        if note.kind == "herald":
            for qubit in (qubit for qubit in note.qubits if run.equipment.stores(qubit.node)):
                until = run.now if qubit.freed is None else qubit.freed
                held.append([(_across(run, qubit), time) for time in (qubit.emitted, until)])
        origin, target = note.path
        if origin != target:
            passed = range(min(note.path), max(note.path) + 1)
            signals.append([(n + 1.0, note.time + run.clock.delay(origin, n)) for n in passed])
    for label, lines, style in (
        ("signal", signals, {"color": "C1", "linewidth": 0.9, "linestyle": "--"}),
        ("qubit in memory", held, {"color": "0.55", "linewidth": 3}),
        ("gate at work", busy, {"color": "C8", "linewidth": 4.5}),
        ("heralded link", heralded, {"color": "C0", "linewidth": 1.6}),
        ("delivered pair", delivered, {"color": "C2", "linewidth": 3.5}),
    ):
        recent = [line for line in lines if max(time for _, time in line) >= first]
        if recent:
            scaled = [[(x, time * run.clock.tick) for x, time in line] for line in recent]
            axes.add_collection(LineCollection(scaled, label=label, **style))  # type: ignore[arg-type]


def _across(run: PlainRun, qubit: Qubit) -> float:
    """A memory stands beside its node, on the side of its segment."""
    offset = 0.07 + qubit.lane * min(0.06, 0.3 / run.equipment.most_lanes)
    return qubit.node + 1 + (-offset if qubit.side else offset)


def _spots(run: PlainRun, note: Note) -> list[tuple[float, float]]:
    time = note.time * run.clock.tick
    if note.kind == "swap":
        return [(note.qubits[0].node + 1, time)]
    return [(_across(run, qubit), time) for qubit in note.qubits[:2]]
