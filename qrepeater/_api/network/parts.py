"""From a chain's description to the numbers that `rl` simulates, and back to its arguments."""

import math
import numbers
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base.places import at_each, is_list, one_if_alike, read_plain
from qrepeater._base.settings import GATE_ERRORS, NETWORK_ARGUMENTS, SETTINGS
from qrepeater.physics.algebra import is_qobj, swapped_target
from qrepeater.physics.gates import swap_factors
from qrepeater.physics.noise.imperfections import (
    FreshLink,
    Rows,
    bell_weights_of,
    has_perfect_link,
)
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import pauli
from qrepeater.physics.noise.parts import as_emitted, gates_of, memories_alone
from qrepeater.physics.noise.table import PauliRates, pauli_rates
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.network.equipment import (
    LEFT,
    MAX_NODES,
    MAX_TOTAL_LANES,
    RIGHT,
    Decay,
    Equipment,
    Node,
    Segment,
    Triple,
)

from .description import Description

_TIME_RANGE = 1e-30, 1e30


def equipment_from(chain: Description) -> tuple[Equipment, str]:
    """The network in plain numbers, and the name of the Bell state that it delivers."""
    _require_runnable(chain)
    rates = cache(pauli_rates)

    memories = [rates(noise) for noise in chain.noise or [pauli()] * chain.nodes]
    if chain.ends == "measure":
        memories[0] = memories[-1] = rates(pauli())
    fresh = [rates(link) for link in _links(chain)]
    segments = tuple(
        Segment(
            p_link=chain.p_link[k],
            period=chain.period[k],
            delay=(chain.delay or chain.period)[k],
            lanes=chain.lanes[k],
            fresh=_triple(fresh[k].fresh),
            decay=(_decay(memories[k], LEFT), _decay(memories[k + 1], RIGHT)),
        )
        for k in range(chain.segments)
    )
    equipment = Equipment(
        segments=segments,
        nodes=_nodes(chain),
        distill_error=error_factors(chain.distill_error),
        distill_time=chain.distill_time or 0.0,
        ends_measure=chain.ends == "measure",
        herald_noise=chain.herald_noise is not False,
    )
    return equipment, swapped_target(link.target for link in fresh)


def _nodes(chain: Description) -> tuple[Node, ...]:
    gates = list(zip(*(_gate_errors(chain, name) for name in GATE_ERRORS), strict=True))
    nodes = [Node(gate_error=gate, readout_error=readout) for gate, readout in gates]
    for k, error in enumerate(_swap_errors(chain)[: chain.nodes - 2]):
        nodes[k + 1] = nodes[k + 1]._replace(
            p_swap=chain.p_swap[k],
            swap_error=_triple(np.multiply(error_factors(error), swap_factors(*gates[k + 1]))),
            loss_rate=1 / chain.t_loss[k],
            swap_time=chain.swap_time[k] if chain.swap_time else 0.0,
        )
    return tuple(nodes)


@lru_cache(maxsize=64)
def error_factors(error: float | Noise | None) -> Triple:
    """By which an error that acts once, such as a swap's, multiplies the three correlations."""
    return _triple(pauli_rates(pauli().with_hardware(swap_error=error)).swap_error)


def refuse_stated_twice(chain: Description) -> None:
    """A network's fresh link and errors come from its own arguments or from its noise."""
    noise = _shared_noise(chain)
    twice = {
        "fresh": (chain.fresh or chain.fresh_fidelity) and not has_perfect_link(noise),
        "swap_error": chain.swap_error and gates_of(noise).swap_error,
        **{name: getattr(chain, name) for name in gates_of(noise).stated()},
    }
    for name in filter(twice.get, twice):
        raise ValueError(
            f"give {name} once, to the network or to its noise, got both, and {noise!r:.300}"
        )


def _require_runnable(chain: Description) -> None:
    """The limits of the simulator, and those that join two settings."""
    check.whole("nodes", chain.nodes, least=2, most=MAX_NODES)
    if (lanes := sum(chain.lanes)) > MAX_TOTAL_LANES:
        raise TooLargeError(
            f"the segments must have at most {MAX_TOTAL_LANES:,} lanes in all, got {lanes:,}"
        )
    for name in ("period", "delay", "swap_time", "distill_time"):
        times = np.atleast_1d(getattr(chain, name))
        if odd := [time for time in times if time and not _TIME_RANGE[0] <= time <= _TIME_RANGE[1]]:
            raise ValueError(
                f"{name} must be from 1e-30 to 1e30; use another unit of time, got {odd[0]}"
            )
    for number, (period, delay) in enumerate(zip(chain.period, chain.delay, strict=False), 1):
        if period < delay * (1 - 1e-12):
            raise ValueError(
                f"period must be at least the delay, since an attempt waits for its herald, "
                f"got period {period:g} and delay {delay:g} on segment {number}"
            )


def _shared_noise(chain: Description) -> Noise:
    """The noise of the first node. If it is that of all nodes, it may bring a link and an error.

    A network that counts the noise during a herald starts from the link as it was emitted.
    """
    noise = chain.noise[0] if chain.noise else pauli()
    return noise if chain.herald_noise is False else as_emitted(noise)


def _links(chain: Description) -> list[Noise]:
    """For each segment, a noise with its fresh link."""
    noise, links = _shared_noise(chain), chain.fresh_links
    made: dict[FreshLink, Noise] = {}
    for number, link in enumerate(links, 1):
        try:
            made[link] = made.get(link) or link.on(noise, chain.tolerance)
        except ValueError as error:
            name = "fresh" if len(set(links)) == 1 else f"fresh of segment {number}"
            raise ValueError(str(error).replace("fresh", name, 1)) from None
    return [made[link] for link in links]


def _swap_errors(chain: Description) -> tuple[float | Noise | None, ...]:
    return chain.swap_error or (gates_of(_shared_noise(chain)).swap_error,) * len(chain.p_swap)


def _gate_errors(chain: Description, name: str) -> tuple[float, ...]:
    """Each node's gate_error or readout_error."""
    of_noise = getattr(gates_of(_shared_noise(chain)), name)
    return getattr(chain, name) or at_each(SETTINGS[name], of_noise, chain.nodes, read_plain)


def _triple(values: np.ndarray) -> Triple:
    x, y, z = map(float, values)
    return x, y, z


def _decay(rates: PauliRates, side: int) -> Decay:
    return Decay(_triple(rates.linear[side]), _triple(rates.gaussian[side]))


def arguments_of(chain: Description) -> dict[str, Any]:
    """Arguments of `Network` that give this description's network, for it to show and change."""
    found: dict[str, Any] = {name: getattr(chain, name) for name in NETWORK_ARGUMENTS}
    found |= {
        "delay": chain.delay or chain.period,
        "fresh": tuple(map(cache(_fresh_argument), _links(chain))),
        "fresh_fidelity": None,
        "noise": tuple(map(memories_alone, chain.noise)),
        "swap_error": _swap_errors(chain),
        "herald_noise": chain.herald_noise is not False,
    }
    found |= {name: each for name in GATE_ERRORS if any(each := _gate_errors(chain, name))}
    for name, value in found.items():
        value = one_if_alike(value or [None]) if is_list(value) else value
        is_absent = value == SETTINGS[name].default and value in (0, math.inf)
        found[name] = None if is_absent else value
    return found


def _fresh_argument(noise: Noise) -> float | dict[str, float] | None:
    """A noise's fresh link as a fidelity or as Bell weights, which are all that a network keeps."""
    if has_perfect_link(noise):
        return None
    weights, target = bell_weights_of(noise), noise.target_state()
    if target == "phi+" and np.ptp([w for name, w in weights.items() if name != target]) < 1e-15:
        return round(weights[target], 15)
    if target != "phi+" and weights[target] <= 0.5 + 1e-9:
        raise ValueError(
            f"on the network, a fresh link in {target} must have a fidelity above 0.5, "
            f"got {weights[target]:.6g}"
        )
    return weights


def plain_value(value: Any) -> Any:
    """An argument for strict JSON: a noise or a matrix as text, and an infinite time as None."""
    if is_list(value):
        return [plain_value(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain_value(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, numbers.Real):
        return None if math.isinf(value) else float(value)
    if isinstance(value, Noise):
        return repr(value)
    if isinstance(value, Rows):
        return repr(list(map(list, value)))
    return repr(np.real_if_close(value.full() if is_qobj(value) else value).tolist())
