"""Laying out a policy or a plan as the arrays that the compiled simulator reads."""

from collections.abc import Iterator

import numpy as np

from qrepeater.rl.kernels.simulation import UNIT, PlanArrays
from qrepeater.rl.model import codes
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.packing import empty_nodes, pack
from qrepeater.rl.model.policies.policy import Policy


def policies_in(strategy: Policy | Plan) -> Iterator[Policy]:
    """Each unit's policy, parents first."""
    if isinstance(strategy, Plan):
        yield strategy.upper
        for part in strategy.segments:
            yield from policies_in(part)
    else:
        yield strategy


def lay_out(strategy: Policy | Plan) -> PlanArrays:
    policies = list(policies_in(strategy))
    units = np.zeros(len(policies), UNIT)
    _link_family(units, strategy, 0)
    nodes = [empty_nodes(policy) for policy in policies]
    bounds = codes.offsets_of(np.array([len(own) for own in nodes]))
    units["first"], units["last"] = bounds[:-1], bounds[1:]
    all_nodes = np.concatenate(nodes, dtype=nodes[0].dtype)
    with np.errstate(divide="ignore"):
        scales = np.where(all_nodes["p_link"] > 0, -1 / np.log1p(-all_nodes["p_link"]), 0)
    return PlanArrays(
        units=units,
        nodes=all_nodes,
        failures=np.zeros(len(all_nodes)),
        failure_scales=scales,
        packed=pack(strategy.chain, policies),
        halt=np.zeros(1, np.uint8),
    )


def private_copy(arrays: PlanArrays) -> PlanArrays:
    """The arrays with their own copy of what an episode changes, for one thread."""
    changing = {name: getattr(arrays, name).copy() for name in ("units", "nodes", "failures")}
    return arrays._replace(**changing)


def _link_family(units: np.ndarray, strategy: Policy | Plan, number: int) -> int:
    """Record the parents within this unit's family. Returns the first unit after it."""
    after = number + 1
    for segment, part in enumerate(strategy.segments if isinstance(strategy, Plan) else ()):
        units[after]["parent"], units[after]["segment"] = number, segment
        after = _link_family(units, part, after)
    units[number]["after"] = after
    return after
