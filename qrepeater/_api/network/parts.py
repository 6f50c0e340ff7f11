"""Checking a network's arguments, and turning its noise into the numbers that `rl` simulates."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater.physics.algebra import is_qobj, swapped_target
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import pauli
from qrepeater.physics.noise.table import PauliRates, pauli_rates
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.network.equipment import (
    LEFT,
    MAX_LANES,
    MAX_NODES,
    MAX_TOTAL_LANES,
    RIGHT,
    Decay,
    Equipment,
    Node,
    Segment,
    Triple,
)

# For each argument that may be a list: what it has an entry for, and how many fewer than nodes.
LISTS = {
    **dict.fromkeys(("p_link", "period", "delay", "lanes", "fresh"), ("segment", 1)),
    "noise": ("node", 0),
    **dict.fromkeys(("p_swap", "swap_error", "t_loss"), ("repeater (inner node)", 2)),
}
_TIME_RANGE = 1e-30, 1e30


def one_or_tuple(value: Any) -> Any:
    """A list as a tuple, and one value as it is. A matrix is one value."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return value.item()
    if isinstance(value, str | Mapping) or is_qobj(value) or not isinstance(value, Iterable):
        return value
    items = tuple(value)
    if items and all(
        isinstance(row, list | tuple | np.ndarray) and np.ndim(row) == 1 for row in items
    ):
        return np.array(items)
    return tuple(map(one_or_tuple, items))


def count_nodes(given: Mapping[str, Any]) -> int:
    if given["nodes"] is not None:
        return check.whole("nodes", given["nodes"], least=2, most=MAX_NODES)
    for name, (_, fewer) in LISTS.items():
        if isinstance(given[name], tuple):
            counted = f"the number of nodes, from the length of {name},"
            return check.whole(counted, len(given[name]) + fewer, least=2, most=MAX_NODES)
    raise ValueError("give nodes, or a p_link for each segment, such as p_link=[0.1, 0.2]")


def read_equipment(given: Mapping[str, Any]) -> tuple[Equipment, str]:
    """The network in plain numbers, and the name of the Bell state that it delivers."""

    def each(name: str, checked: Callable[[str, Any], Any]) -> list[Any]:
        (per, fewer), value = LISTS[name], given[name]
        count = given["nodes"] - fewer
        if not isinstance(value, tuple):
            return [checked(name, value)] * count
        items = check.listed(name, value, length=count, per=per)
        first = 2 if fewer == 2 else 1
        place = "segment" if fewer == 1 else "node"
        return [checked(f"{name} of {place} {k}", item) for k, item in enumerate(items, first)]

    periods = each("period", _duration)
    delays = periods if given["delay"] is None else each("delay", partial(_duration, zero=True))
    for number, (period, delay) in enumerate(zip(periods, delays, strict=True), 1):
        if period < delay * (1 - 1e-12):
            raise ValueError(
                f"period must be at least the delay, since an attempt waits for its herald, "
                f"got period {period:g} and delay {delay:g} on segment {number}"
            )
    lanes = each("lanes", partial(check.whole, least=1, most=MAX_LANES))
    if sum(lanes) > MAX_TOTAL_LANES:
        raise TooLargeError(
            f"the segments must have at most {MAX_TOTAL_LANES:,} lanes in all, got {sum(lanes):,}"
        )
    ends = check.one_of("ends", given["ends"], ("hold", "measure"))
    memories = each("noise", _memory if isinstance(given["noise"], tuple) else _rates)
    if ends == "measure":
        memories[0] = memories[-1] = _rates("noise", None)
    _refuse_bare_weights(given["fresh"])
    shared = _shared_hardware(given)
    fresh = each("fresh", lambda name, value: _with(name, "fresh", value, shared))
    errors = each("swap_error", lambda name, value: _with(name, "swap_error", value, shared))
    segments = tuple(
        Segment(
            p_link,
            periods[k],
            delays[k],
            lanes[k],
            _triple(fresh[k].fresh),
            (_decay(memories[k], LEFT), _decay(memories[k + 1], RIGHT)),
        )
        for k, p_link in enumerate(each("p_link", _chance))
    )
    swaps = (_triple(error.swap_error) for error in errors)
    repeaters = map(Node, each("p_swap", _chance), swaps, each("t_loss", _loss_rate))
    distill_error = _with("distill_error", "swap_error", given["distill_error"], _rates("", None))
    equipment = Equipment(
        segments=segments,
        nodes=(Node(), *repeaters, Node()),
        distill_error=_triple(distill_error.swap_error),
        ends_measure=ends == "measure",
        herald_noise=check.instance("herald_noise", given["herald_noise"], bool),
    )
    return equipment, swapped_target(state.target for state in fresh)


def _duration(name: str, value: object, zero: bool = False) -> float:
    time = check.positive(name, value, zero=zero)
    if time and not _TIME_RANGE[0] <= time <= _TIME_RANGE[1]:
        raise ValueError(f"{name} must be from 1e-30 to 1e30; use another unit of time, got {time}")
    return time


def _chance(name: str, value: object) -> float:
    if check.probability(name, value) == 0:
        raise ValueError(f"{name} must be above 0, or the network never delivers, got 0")
    return check.probability(name, value)


def _loss_rate(name: str, time: object) -> float:
    return 0.0 if time is None else 1 / check.positive(name, time, infinite=True)


def _rates(name: str, noise: object) -> PauliRates:
    return pauli_rates(pauli() if noise is None else check.instance(name, noise, Noise))


def _memory(name: str, noise: object) -> PauliRates:
    """One node's noise, which cannot speak for a segment's fresh state."""
    if isinstance(noise, Noise) and not noise.has_perfect_hardware:
        raise ValueError(
            f"{name} must have no fresh state or swap error of its own, got {noise!r}; "
            "give those to the network, as fresh and swap_error"
        )
    return _rates(name, noise)


def _refuse_bare_weights(fresh: object) -> None:
    """Four Bell weights would pass for the fidelities of four segments."""
    if not isinstance(fresh, tuple) or not all(isinstance(item, int | float) for item in fresh):
        return
    if len(fresh) == 4 and abs(sum(fresh) - 1) < 0.01:
        raise ValueError(
            f"fresh must be a fidelity for each segment, got {list(fresh)}, which looks like Bell "
            "weights; give those by name, as in {'phi+': 0.97, 'psi+': 0.03}"
        )


def _shared_hardware(given: Mapping[str, Any]) -> PauliRates:
    """The fresh state and the swap error that one noise for all nodes brings along."""
    noise = given["noise"] if isinstance(given["noise"], Noise) else None
    own, perfect = _rates("noise", noise), _rates("noise", None)
    differs = {
        "fresh": (own.fresh != perfect.fresh).any() or own.target != perfect.target,
        "swap_error": (own.swap_error != perfect.swap_error).any(),
    }
    for name, is_set in differs.items():
        if is_set and given[name] is not None:
            raise ValueError(
                f"give {name} once, to the network or to its noise, "
                f"got {name}={given[name]!r:.100} and {noise!r}"
            )
    return own


def _with(name: str, role: str, value: Any, otherwise: PauliRates) -> PauliRates:
    """The numbers of a fresh state or of an error."""
    if value is None:
        return otherwise
    try:
        return pauli_rates(pauli().with_hardware(**{role: value}))
    except (TypeError, ValueError) as error:
        raise type(error)(str(error).replace(role, name, 1)) from None


def _triple(values: np.ndarray) -> Triple:
    x, y, z = map(float, values)
    return x, y, z


def _decay(rates: PauliRates, side: int) -> Decay:
    return Decay(_triple(rates.linear[side]), _triple(rates.gaussian[side]))


def plain_value(value: Any) -> Any:
    """An argument for strict JSON: a noise or a matrix as text, and an infinite time as None."""
    if isinstance(value, tuple):
        return [plain_value(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain_value(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Real):
        return None if math.isinf(value) else float(value)
    if isinstance(value, Noise):
        return repr(value)
    return repr(np.real_if_close(value.full() if is_qobj(value) else value).tolist())
