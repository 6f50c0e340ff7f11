"""The one description of a chain, into which `Hardware`, `Network` and scenarios are all read.

The step model's chain and noise follow from it here, and the network's equipment in `parts.py`.
"""

import math
import numbers
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base.places import at_each, is_list, one_if_alike, read_plain
from qrepeater._base.settings import GATE_ERRORS, SETTINGS, Kind, Setting
from qrepeater.physics.algebra import is_qobj
from qrepeater.physics.noise.imperfections import (
    FreshLink,
    Rows,
    error_chance,
    is_whole_state,
    read_state,
    shared_link,
)
from qrepeater.physics.noise.link_noise import Noise, as_swap_error
from qrepeater.physics.noise.models import pauli
from qrepeater.physics.noise.parts import is_aged, is_heralded, memories_alone, with_emitted
from qrepeater.physics.noise.plain import noise_from_plain
from qrepeater.physics.noise.spec import parse_noise
from qrepeater.rl.model.chain import Chain

Reader = Callable[[Setting, str, Any], Any]
"""Checks and converts one value of a setting, which the text names in an error."""


class Loss(NamedTuple):
    """A fibre's loss in decibels, for each metre or for a whole segment or arm."""

    decibels: float
    per_metre: bool


@dataclass(frozen=True, kw_only=True)
class Description:
    """A chain's settings, checked, each under its name in `SETTINGS`.

    A setting with places has a value for each. One that is not given and has no default, or that
    does not apply, is empty or None. Quantities are in SI units, and other times in `time_unit`.
    """

    nodes: int
    p_link: tuple[float, ...] = ()
    length: tuple[tuple[float, ...], ...] = ()  # of each whole segment, or of its two arms
    loss: tuple[tuple[Loss, ...], ...] = ()
    attenuation_length: tuple[float, ...] = ()
    efficiency: tuple[float, ...] = ()
    link: str | None = None
    detection: tuple[float, ...] = ()
    visibility: tuple[float, ...] = ()
    dark_count: tuple[float, ...] = ()
    bright: tuple[float, ...] = ()
    number_resolving: bool = False
    link_error: tuple[float | Noise, ...] = ()
    time_bins: tuple[int, ...] = ()
    light_speed: tuple[float, ...] = ()
    modes: tuple[int, ...] = ()
    lanes: tuple[int, ...] = ()
    ends: str = "hold"
    clock: tuple[float, ...] = ()
    step: tuple[str | float, ...] = ()
    fresh: tuple[float | str | Rows | None, ...] = ()
    fresh_fidelity: tuple[float, ...] = ()
    tolerance: float | None = None
    p_swap: tuple[float, ...] = ()
    swap_error: tuple[float | Noise, ...] = ()
    gate_error: tuple[float, ...] = ()
    readout_error: tuple[float, ...] = ()
    swap_time: tuple[float, ...] = ()
    distill_time: float | None = None
    t_loss: tuple[float, ...] = ()
    distill_error: float | Noise = 0.0
    noise: tuple[Noise, ...] = ()
    t1: tuple[float, ...] = ()
    t2: tuple[float, ...] = ()
    gaussian_t2: tuple[float, ...] = ()
    channel: tuple[Noise, ...] = ()
    channel_duration: float | None = None
    herald_noise: bool | None = None
    period: tuple[float, ...] = ()
    delay: tuple[float, ...] = ()
    time_unit: str = "step"
    cutoff: int | str | None = None  # Text is a time, of which the step's duration makes steps.
    fidelity_floor: float | None = None
    age_rule: str = "sum"

    @property
    def segments(self) -> int:
        return self.nodes - 1

    @property
    def fresh_links(self) -> list[FreshLink]:
        """Each segment's `fresh` and `fresh_fidelity`, as one."""
        unset = (None,) * self.segments
        return list(map(FreshLink.of, self.fresh or unset, self.fresh_fidelity or unset))


def describe(
    settings: Mapping[str, Any], nodes: int, names: Collection[str], read: Reader | None = None
) -> Description:
    """Read the settings of these names, each from its value or else from its default.

    A list must be a tuple, as `one_or_tuple` makes it.
    """
    read, found = read or read_value, {}
    for item in fields(Description)[1:]:
        setting, value = SETTINGS[item.name], settings.get(item.name)
        value = setting.default if value is None else value
        if item.name not in names or value is None:
            continue
        if setting.place == "chain":
            found[item.name] = read(setting, item.name, value)
        else:
            found[item.name] = at_each(setting, value, nodes, read)
    return Description(nodes=nodes, **found)


def read_value(setting: Setting, label: str, value: Any) -> Any:
    """One value without a unit, checked. In a list, None is a perfect link, memory or gate."""
    if setting.kind is Kind.STATE:
        return read_state(label, value)
    if setting.kind not in (Kind.NOISE, Kind.ERROR):
        return read_plain(setting, label, value)
    if value is None:
        return pauli() if setting.kind is Kind.NOISE else 0.0
    if setting.kind is Kind.ERROR and not isinstance(value, str | Mapping | Noise):
        return read_plain(setting, label, value)
    try:
        value = parse_noise(value) if isinstance(value, str) else value
        value = noise_from_plain(value) if isinstance(value, Mapping) else value  # as it is saved
        if setting.kind is Kind.ERROR:
            return as_swap_error(value) or 0.0
    except ValueError as error:
        raise ValueError(f"{label}: {str(error).removeprefix('swap_error ')}") from None
    noise = check.instance(label, value, Noise)
    if label != "noise" and not noise.has_perfect_hardware:
        raise ValueError(
            f"{label} must have no fresh state or swap error of its own, got {noise!r:.200}; "
            "give fresh, fresh_fidelity and swap_error beside it"
        )
    return noise


def one_or_tuple(name: str, value: Any) -> Any:
    """A list as a tuple, and one value as it is. A matrix or a ket is one value."""
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        return value.item()
    is_one = isinstance(value, str | Mapping | Rows) or is_qobj(value)
    if is_one or SETTINGS[name].place == "chain" or not isinstance(value, Iterable):
        return value
    items = tuple(value)
    if SETTINGS[name].kind is Kind.STATE:
        if isinstance(value, np.ndarray) and value.ndim in (2, 4):
            return value
        if items and all(map(_is_row, items)):
            return Rows(tuple(one_or_tuple("nodes", entry) for entry in row) for row in items)
        if _is_ket(name, items):
            return np.array(items)
    return tuple(one_or_tuple(name, item) for item in items)


def _is_row(item: object) -> bool:
    sequences = list | tuple | np.ndarray
    return isinstance(item, sequences) and not any(isinstance(z, sequences) for z in item)


def _is_ket(name: str, items: Sequence[Any]) -> bool:
    """Four numbers are four segments' fidelities, unless they have norm 1, as no such links do."""
    if len(items) != 4 or not all(isinstance(item, numbers.Complex) for item in items):
        return False
    values = np.array(items, complex)
    if abs(values.sum() - 1) < 0.01 and values.real.min() >= 0 and not values.imag.any():
        raise ValueError(
            f"{name} must be a fidelity for each segment, got {list(items)}, which looks like Bell "
            "weights; give those by name, as in {'phi+': 0.97, 'psi+': 0.03}"
        )
    return bool(abs(np.vdot(values, values) - 1) <= 0.1 and values.real.min() < 0.5)


def has_whole_state(fresh: Any) -> bool:
    """Whether any segment's fresh link is given by its weights or its matrix."""
    return any(map(is_whole_state, fresh if is_list(fresh) else [fresh]))


def beyond_steps(description: Description) -> list[str]:
    """What of this the step model cannot describe."""
    found = []
    for item in fields(description):
        setting, value = SETTINGS[item.name], getattr(description, item.name)
        each = (value,) if setting.place == "chain" else value
        if setting.only_network and any(v and v != setting.default for v in each):
            found.append(setting.only_network.format(max(each)))
        if item.name in GATE_ERRORS:  # The end nodes do not swap.
            each = each[1:-1]
        if setting.only_alike and len(set(each)) > 1:
            found.append(setting.only_alike)
    if shared_link(description.fresh_links) is None:
        found.append("fresh states that differ by segment")
    return list(dict.fromkeys(found))


def with_modes(p_link: float, modes: float) -> float:
    """The chance that at least one of so many tries succeeds.

    >>> with_modes(0.5, 2)
    0.75
    """
    return p_link if modes == 1 or p_link == 1 else -math.expm1(modes * math.log1p(-p_link))


def mean_p_swap(each: Sequence[float]) -> float:
    """The geometric mean, with which all the swaps together have the same chance."""
    if len(set(each)) == 1:
        return each[0]
    return math.exp(math.fsum(map(math.log, each)) / len(each)) if each else 1.0


def mean_swap_error(each: Sequence[float | Noise]) -> float | Noise | None:
    """One error for all repeaters: their own, or else a depolarizing one of the mean chance."""
    error = one_if_alike(each)
    if not is_list(error):
        return error
    return math.fsum(map(error_chance, each)) / len(each) if each else None


def step_chain(description: Description, p_link: Iterable[float], cutoff: int) -> Chain:
    """The step model's chain. Repeaters that differ get their mean."""
    p_swap = mean_p_swap(description.p_swap)
    return Chain(p_link=p_link, p_swap=p_swap, cutoff=cutoff, age_rule=description.age_rule)


def step_noise(description: Description, memories: Noise) -> Noise:
    """These memories with the description's links and swaps. Those that differ get their mean."""
    links, tolerance = description.fresh_links, description.tolerance
    link = shared_link(links)
    if link is None:
        each = [link.on(memories, tolerance) for link in links]
        fidelity = math.fsum(noise.fidelity(0) for noise in each) / len(each)
        link = FreshLink(each[0].target_state(), fidelity)
    swap_error = mean_swap_error(description.swap_error)
    gates: dict[str, Any] = {name: getattr(description, name) or None for name in GATE_ERRORS}
    return link.on(memories, tolerance).with_hardware(swap_error=swap_error, **gates)


def with_saved_herald(noise: Noise, hardware: Mapping[str, Any], nodes: int) -> Noise:
    """The noise, knowing that its fresh link is aged if the hardware saved with it shows so."""
    if not hardware.get("herald_noise") or is_heralded(noise):
        return noise
    names = ("fresh", "fresh_fidelity", "tolerance")
    link = {name: one_or_tuple(name, hardware.get(name)) for name in names}
    try:
        with warnings.catch_warnings(action="ignore"):  # They were given when it was made.
            emitted = step_noise(describe(link, nodes, names), memories_alone(noise))
        return with_emitted(noise, emitted) if is_aged(noise, emitted) else noise
    except ValueError:  # The step model has no noise for this hardware, so it is another's.
        return noise
