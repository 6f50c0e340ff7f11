"""Tuning a single click's `bright`, by a pattern search on a logarithmic scale.

A brighter link comes sooner and is worse, and a dimmer one keeps its neighbours waiting, so each
objective has one best value. Every value is judged with the best policy or protocol for it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from qrepeater._base import progress
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.objective import Objective, Outcome

from .network import network_in_seconds
from .parts import FIRST_BRIGHT, Parts
from .steps import has_cutoff, step_model

IN_STEPS, ON_NETWORK = "in the step model", "on the network"

_DIMMEST, _BRIGHTEST = 1e-5, 0.99
_MOST_STATES = 50_000  # With more, a dozen optimal policies take too long.
_EFFORT = 0.05
_RESOLUTION = 1.04
_NO_RESULT = (math.inf, math.inf)


class Aim(NamedTuple):
    """What `bright="best"` is tuned for. The objective's weight is in steps."""

    objective: Objective = Objective()
    real_time: bool = False
    seed: int = 1
    restart: bool = False


def best_bright(
    objective: Objective,
    outcome: Callable[[float], Outcome],
    start: float = FIRST_BRIGHT,
    *,
    factor: float = 2.0,
    resolution: float = _RESOLUTION,
) -> float:
    """The `bright` with the best `outcome`, or with the highest fidelity if none qualifies.

    The search moves from `start` by `factor`, which shrinks until it is below `resolution`. A value
    for which `outcome` raises a ValueError is worse than all others; if all do, so does this.
    """
    refusals: list[ValueError] = []

    @cache
    def rank(doublings: float) -> tuple[float, float]:
        if not _DIMMEST <= (bright := start * 2**doublings) <= _BRIGHTEST:
            return _NO_RESULT
        try:
            found = outcome(bright)
        except ValueError as error:
            refusals.append(error)
            return _NO_RESULT
        return objective.cost(found), -float(found.fidelity or 0)

    stride = math.log2(factor)
    nearest_first = sorted(range(-20, 21), key=abs)
    at = next((k * stride for k in nearest_first if rank(k * stride) != _NO_RESULT), None)
    if at is None:
        raise refusals[0]
    while stride >= math.log2(resolution):
        best = min((at, at - stride, at + stride), key=rank)
        at, stride = best, stride / 2 if best == at else stride
    return start * 2**at


def tuned(parts: Parts, aim: Aim) -> Parts:
    """The parts with the best `bright`, which is one value for all segments.

    It is tuned in the step model where that is quick, and otherwise on the network. Speed alone
    would ask for a useless link, so with no objective and no floor it is tuned for the key rate.
    """
    objective, floor = aim.objective, parts.description.fidelity_floor
    has_steps = has_cutoff(parts) and not aim.real_time and objective.fidelity_floor is None
    if objective.argument is None and floor is None:
        objective = Objective.of(key_rate=True)
    with progress.listening(None):
        if has_steps and (bright := _in_steps(parts, objective)):
            return replace(_at(parts, bright), tuned_for=(objective, IN_STEPS))
        if objective.argument is None:
            objective = Objective.of(fidelity_floor=floor)
        objective = replace(objective, fidelity_weight=objective.fidelity_weight * parts.step)
        search = {"effort": _EFFORT, "seed": aim.seed, "restart": aim.restart}
        return tuned_on_network(parts, objective, **search)


def tuned_on_network(parts: Parts, objective: Objective, **search: Any) -> Parts:
    """The objective's weight is in seconds, and `search` has options of the protocols' search."""
    from qrepeater._api.network.network import protocol_for  # Numba is slow to import

    search["warns"] = False

    def outcome(bright: float) -> Any:
        best = protocol_for(network_in_seconds(_at(parts, bright)), objective, **search)
        if objective.cost(best.result) < math.inf:
            search["start"] = best
        return best.result

    # The key rate is flat at its best, where sampling cannot tell nearer values apart.
    resolution = 1.15 if objective.key_rate else _RESOLUTION
    found = _at(parts, best_bright(objective, outcome, resolution=resolution))
    return replace(found, tuned_for=(objective, ON_NETWORK))


class _OutOfReachError(Exception):
    """The step model cannot describe the chain, or is slow to solve."""


def _in_steps(parts: Parts, objective: Objective) -> float | None:
    from qrepeater._api.evaluate import evaluate
    from qrepeater._api.solve import solve
    from qrepeater.rl.exact.key_ascent import NoKeyError

    def outcome(bright: float) -> Outcome:
        if (changed := _at(parts, bright)).beyond_steps():
            raise _OutOfReachError
        chain, noise, *_ = step_model(changed)
        try:
            policy = solve(chain, noise=noise, max_states=_MOST_STATES, **objective.arguments())
        except TooLargeError:
            raise _OutOfReachError from None
        return evaluate(chain, policy, noise=noise)

    try:
        return best_bright(objective, outcome)
    except (_OutOfReachError, NoKeyError):
        return None


def _at(parts: Parts, bright: float) -> Parts:
    """Rounded as it is printed, so that the printed value gives the same hardware."""
    each = (float(f"{bright:.3g}"),) * parts.description.segments
    return Parts(replace(parts.description, bright=each), parts.given)
