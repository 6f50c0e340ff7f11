"""Packing policies into the arrays that all compiled simulators read: `rl.kernels.policies`."""

from collections.abc import Sequence

import numpy as np

from qrepeater.rl.kernels.codes import Index
from qrepeater.rl.kernels.policies import BASELINE, BINNED, MIXTURE, POLICY, TABLE, Packed
from qrepeater.rl.model import codes
from qrepeater.rl.model.chain import Chain

from .baselines import SwapAsap
from .binned_policy import BinnedPolicy
from .policy import Policy


def pack(chain: Chain, policies: Sequence[Policy]) -> Packed:
    """Policies that run on `chain` or on parts of it. A table that several share is stored once."""
    records, tables = np.zeros(len(policies), POLICY), _Tables()
    bounds: list[int] = []
    for record, policy in zip(records, policies, strict=True):
        record["cutoff"] = policy.chain.cutoff
        if isinstance(policy, SwapAsap):
            record["kind"] = BASELINE
            record["dynamic"], record["paper"] = policy.dynamic, policy.paper
        else:
            record["kind"], record["first_shape"], record["last_shape"] = tables.add(policy)
        if isinstance(policy, BinnedPolicy):
            record["first_bound"] = len(bounds)
            bounds += [*policy.edges, policy.chain.cutoff + 1]
            record["last_bound"] = len(bounds)
    return Packed(
        policies=records,
        p_swap=chain.p_swap,
        ages_add=chain.age_rule == "sum",
        rows=Index(_joined(tables.shapes, np.int64), _joined(tables.offsets, np.int64)),
        codes=_joined(tables.codes, np.uint32),
        starts=_joined(tables.starts, np.int64),
        weights=tables.weights(),
        bounds=np.array(bounds, np.int64),
    )


def empty_nodes(policy: Policy) -> np.ndarray:
    """The policy's chain without links. The nodes hold a baseline's cutoff for each segment."""
    link_cutoffs = policy.link_cutoffs if isinstance(policy, SwapAsap) else None
    return codes.empty_nodes(policy.chain, link_cutoffs)


def _joined(parts: list[np.ndarray], dtype: type) -> np.ndarray:
    """A lone table can take hundreds of megabytes, so it is not copied."""
    return parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, dtype), *parts])


class _Tables:
    """The tables of several policies, to be put end to end."""

    def __init__(self) -> None:
        self.shapes, self.offsets, self.starts, self.codes = (list[np.ndarray]() for _ in range(4))
        self._weights: list[tuple[int, np.ndarray]] = []
        self._known: dict[int, tuple[int, int, int]] = {}

    def add(self, policy: Policy) -> tuple[int, int, int]:
        """The policy's kind, and the start and end of its shapes."""
        identity = id(getattr(policy, "_codes", policy))
        if identity not in self._known:
            self._known[identity] = self._append(policy)
        return self._known[identity]

    def _append(self, policy: Policy) -> tuple[int, int, int]:
        if isinstance(policy, BinnedPolicy):
            kind, index, mixture = BINNED, codes.state_index(policy._binned), None
            action_codes = policy._codes
        else:
            table = policy._table()
            kind, index, mixture = TABLE, codes.state_index(table.chain), table._mixture
            action_codes = table._codes
        first_shape, first_code = (sum(map(len, part)) for part in (self.shapes, self.codes))
        first_row = first_code
        if mixture:
            kind, first_row = MIXTURE, sum(map(len, self.starts))
            self.starts.append(mixture[0] + first_code)
            self._weights.append((first_code, mixture[1]))
        self.shapes.append(index.shapes)
        self.offsets.append(index.offsets[:-1] + first_row)
        self.codes.append(action_codes)
        return kind, first_shape, first_shape + len(index.shapes)

    def weights(self) -> np.ndarray:
        """In step with the codes, as far as the last mixture."""
        weights = np.zeros(max((first + len(own) for first, own in self._weights), default=0))
        for first, own in self._weights:
            weights[first : first + len(own)] = own
        return weights
