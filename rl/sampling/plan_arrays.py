"""Laying out a policy or a plan as the arrays that the compiled simulator reads."""

from collections.abc import Iterator

import numpy as np

from qrepeater.rl.kernels.codes import Index
from qrepeater.rl.kernels.simulation import BASELINE, BINNED, MIXTURE, TABLE, UNIT, PlanArrays
from qrepeater.rl.model import codes
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.baselines import SwapAsap
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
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
    policies, tables = list(policies_in(strategy)), _Tables()
    units = np.zeros(len(policies), UNIT)
    _link_family(units, strategy, 0)
    nodes = [codes.empty_nodes(p.chain, getattr(p, "link_cutoffs", None)) for p in policies]
    bounds = codes.offsets_of(np.array([len(own) for own in nodes]))
    units["first"], units["last"] = bounds[:-1], bounds[1:]
    bin_bounds: list[int] = []
    for unit, policy in zip(units, policies, strict=True):
        unit["cutoff"] = policy.chain.cutoff
        if isinstance(policy, SwapAsap):
            unit["kind"], unit["dynamic"], unit["paper"] = BASELINE, policy.dynamic, policy.paper
        else:
            unit["kind"], unit["first_shape"], unit["last_shape"] = tables.add(policy)
        if isinstance(policy, BinnedPolicy):
            unit["first_bound"] = len(bin_bounds)
            bin_bounds += [*policy.edges, policy.chain.cutoff + 1]
            unit["last_bound"] = len(bin_bounds)
    all_nodes = np.concatenate(nodes, dtype=nodes[0].dtype)
    with np.errstate(divide="ignore"):
        scales = np.where(all_nodes["p_link"] > 0, -1 / np.log1p(-all_nodes["p_link"]), 0)
    return PlanArrays(
        units=units,
        nodes=all_nodes,
        failures=np.zeros(len(all_nodes)),
        failure_scales=scales,
        rules=codes.kernel_rules(strategy.chain),
        tables=Index(np.concatenate(tables.shapes), np.concatenate(tables.offsets)),
        codes=np.concatenate(tables.codes),
        starts=np.concatenate(tables.starts),
        weights=tables.weights(),
        bounds=np.array(bin_bounds, np.int64),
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


class _Tables:
    """The tables of several policies, end to end. One that many units share is stored once."""

    def __init__(self) -> None:
        self.shapes, self.offsets, self.starts = ([np.zeros(0, np.int64)] for _ in range(3))
        self.codes = [np.zeros(0, np.uint32)]
        self._weights: list[tuple[int, np.ndarray]] = []
        self._known: dict[int, tuple[int, int, int]] = {}

    def add(self, policy: Policy) -> tuple[int, int, int]:
        """The policy's kind, and the start and end of its shapes."""
        identity = id(getattr(policy, "_codes", policy))
        if identity not in self._known:
            if isinstance(policy, BinnedPolicy):
                kind, listed, action_codes, mixture = BINNED, policy._binned, policy._codes, None
            else:
                table = policy._table()
                kind, listed, action_codes, mixture = (
                    TABLE,
                    table.chain,
                    table._codes,
                    table._mixture,
                )
            index = codes.state_index(listed)
            first_shape, first_code = (sum(map(len, part)) for part in (self.shapes, self.codes))
            origin = first_code
            if mixture:
                kind, origin = MIXTURE, sum(map(len, self.starts))
                self.starts.append(mixture[0] + first_code)
                self._weights.append((first_code, mixture[1]))
            self.shapes.append(index.shapes)
            self.offsets.append(index.offsets[:-1] + origin)
            self.codes.append(action_codes)
            self._known[identity] = (kind, first_shape, first_shape + len(index.shapes))
        return self._known[identity]

    def weights(self) -> np.ndarray:
        """In step with the codes, as far as the last mixture."""
        weights = np.zeros(max((first + len(own) for first, own in self._weights), default=0))
        for first, own in self._weights:
            weights[first : first + len(own)] = own
        return weights
