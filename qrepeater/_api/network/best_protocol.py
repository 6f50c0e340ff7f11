"""The steps of `Network.best_protocol` and `Network.swap_asap`."""

import math
import warnings
from collections.abc import Callable
from typing import Any

from qrepeater._base import checks as check
from qrepeater.rl.model.objective import FidelityFloorError, Objective
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.protocol import Protocol, with_result
from qrepeater.rl.network.search import candidates
from qrepeater.rl.network.search.halving import search

from .results import NetworkResult

Run = Callable[..., NetworkResult]
"""A network's `run`."""

_FRESH_PAIRS = 16, 1_000_000  # the fewest for each lane, and the most


class ProtocolWarning(UserWarning):
    """Swap-asap blocks itself on several lanes, or a search found nothing that meets its aim.

    >>> import warnings
    >>> import qrepeater as qr
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     protocol = qr.Network(nodes=4, p_link=0.5, lanes=2).swap_asap()
    >>> caught[0].category.__name__, protocol.cutoffs
    ('ProtocolWarning', (26.0,))
    """


def default_protocol(equipment: Equipment) -> Protocol:
    """Swap-asap, with a warning where it is not the plain one and does badly."""
    protocol = candidates.swap_asap(equipment)
    if (cutoff := protocol.cutoffs[0]) is not None:
        warnings.warn(
            "with several lanes, the half-built links of swap-asap block each other until a cutoff "
            f"frees them, so more lanes can give less. It runs with the long cutoff {cutoff:.6g}, "
            "in the network's unit of time; a searched protocol can be several times better",
            ProtocolWarning,
            stacklevel=3,
        )
    return protocol


def network_objective(
    min_fidelity: float | None,
    fidelity_weight: float | None,
    key_rate: bool | None,
    key: str,
    fidelity_floor: float | None,
) -> Objective:
    """From the arguments of `Network.best_protocol`. With none, it is the key rate."""
    names_a_key = Objective.of(key=key).key_rate
    if key_rate is False and min_fidelity is None and names_a_key:
        raise ValueError(f"key must be left out beside key_rate=False, got {key!r}")
    if key_rate is None:
        key_rate = all(aim is None for aim in (min_fidelity, fidelity_weight, fidelity_floor))
    if min_fidelity is not None and names_a_key:
        # Not refused as in `solve`, because released programs may give both.
        warnings.warn(f"key={key!r} has no effect beside min_fidelity", stacklevel=3)
        key = Objective.key
    weight = 0 if fidelity_weight is None else fidelity_weight
    return Objective.of(weight, min_fidelity, key_rate, key, fidelity_floor)


def fresh_run(
    run: Run, equipment: Equipment, strategy: object, objective: Objective, pairs: float, **how: Any
) -> NetworkResult:
    """About that many pairs, counted against the objective's floor. `how` is passed to `run`."""
    fewest, most = _FRESH_PAIRS
    pairs = int(min(max(pairs, fewest * equipment.most_lanes), most))
    floor = objective.min_fidelity if objective.fidelity_floor is None else objective.fidelity_floor
    return run(strategy, pairs=pairs, fidelity_floor=floor, **how)


def measured_winner(
    run: Run,
    equipment: Equipment,
    objective: Objective,
    time_unit: str,
    *,
    effort: float = 1,
    seed: int = 1,
    restart: bool = False,
    distills: bool = True,
    start: Protocol | None = None,
    flat: bool = False,
    warns: bool = True,
) -> Protocol:
    """The winner of a `search`, with a fresh run as its result. A mean floor holds in that run.

    With `warns`, it says what it tried if the winner has no key, or no pair above its floor.
    """
    found = search(
        equipment,
        objective,
        effort=check.positive("effort", effort),
        seed=check.whole("seed", seed),
        restart=check.instance("restart", restart, bool),
        distills=check.instance("distill", distills, bool),
        start=start,
        flat=flat,
    )
    how = {"restart": restart, "seed": seed}
    for protocol in (found.protocol, *found.runners_up):
        result = fresh_run(run, equipment, protocol, objective, found.pairs, **how)
        if objective.admits(result.fidelity.mean):
            break
    else:
        raise FidelityFloorError(
            f"min_fidelity was not reached by the search, which tried {found.tried}. One of the "
            f"nearest ({protocol}) has a mean fidelity of {result.fidelity}. Raise effort or lower "
            f"the floor, got {objective.min_fidelity}"
        )
    if warns and objective.cost(result) == math.inf:
        wanted = "key" if objective.key_rate else "pairs at or above fidelity_floor"
        warnings.warn(
            f"the search found no protocol that gives {wanted}, which does not prove that there "
            f"is none. It tried {found.tried}",
            ProtocolWarning,
            stacklevel=4,
        )
    return with_result(protocol, result, time_unit)
