"""Reading saved policies, plans and protocols. See docs/reference/saved-policies.md."""

import dataclasses
import json
import zipfile
import zlib
from typing import Any

import numpy as np

from qrepeater._api.network.description import with_saved_herald
from qrepeater._base import checks as check
from qrepeater._base.version import __version__
from qrepeater._base.writing import FilePath, file_name
from qrepeater.physics.noise.plain import noise_from_plain
from qrepeater.rl.model import codes, limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.plans import Plan, strategy_on
from qrepeater.rl.model.policies.baselines import SwapAsap
from qrepeater.rl.model.policies.binned_policy import (
    BinnedPolicy,
    assessment_from_record,
    binned_chain,
)
from qrepeater.rl.model.policies.policy import Policy, TablePolicy
from qrepeater.rl.model.policies.saving import (
    ARRAY_TYPES,
    DESCRIPTION,
    FORMAT,
    FORMAT_VERSION,
    ObjectiveRecord,
    Record,
)
from qrepeater.rl.model.policies.training import training_from_record
from qrepeater.rl.model.tree import MAX_LEVELS
from qrepeater.rl.network.local.policy import LocalPolicy, local_policy_from_record
from qrepeater.rl.network.protocol import Protocol, protocol_from_record

from .policy_csv import read_policy_csv
from .text import MEGABYTE, open_binary

_MOST_BYTES = 4000 * MEGABYTE
_MOST_DESCRIPTION_BYTES = 100 * MEGABYTE
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)


def load_policy(path: FilePath, *, chain: Chain | None = None, column: str | None = None) -> Any:
    """Read what `save` wrote, or a policy in a CSV table. Nothing is unpickled.

    Args:
        path: The file.
        chain: The chain to run it on, in place of the file's own. A table that names none needs it.
        column: For a table with several policies: "time" reads time_swaps and time_requests.

    Returns:
        A `Policy`, `Plan`, `Protocol` or `LocalPolicy`. Its `hardware`, and the `noise` of the
        first two, are those that it was saved with, or None.

    Raises:
        ValueError: The file is damaged, foreign, or of a newer format.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Protocol(cutoffs=0.004, time_unit="s").save(f"{folder}/protocol.qrp")
    ...     load_policy(f"{folder}/protocol.qrp")
    Protocol(cutoffs=[0.004], time_unit='s')
    """
    name = file_name(path)
    with open_binary(path, limit=_MOST_BYTES) as file:
        if not (head := file.read(40)).startswith(b"PK"):
            if b"left_length" in head:
                raise ValueError(
                    f"{name} is the table of a local policy, which is only for reading; "
                    "save the policy under a name that ends in .qrp, and load that"
                )
            return read_policy_csv(path, chain, column)
        try:
            with zipfile.ZipFile(file) as archive:
                policy = _Reader(archive, name).read()
        except _DAMAGE as error:
            raise ValueError(f"{name} is cut short or damaged ({error})") from None
    if column is not None:
        raise ValueError(f"column is for CSV tables, and {name} is none; got {column!r}")
    if not isinstance(policy, Protocol | LocalPolicy):
        return moved_policy(policy, chain)
    if chain is not None:
        kind = "protocol" if isinstance(policy, Protocol) else "local policy"
        raise ValueError(
            f"chain is for policies and plans, and {name} holds a {kind}, which runs only on a "
            f"Network; got {chain!r:.200}"
        )
    return policy


def moved_policy(policy: Policy | Plan, chain: Any) -> Policy | Plan:
    """The policy on `chain`, or on its own if that is None."""
    if chain in (None, policy.chain):
        return policy
    moved = strategy_on(chain, policy)
    if isinstance(moved, TablePolicy):
        moved.lower_bound = moved.upper_bound = None  # they hold for the file's own chain only
    return moved


class _Reader:
    """Trusts nothing: compiled code will index with what it reads."""

    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self._archive, self._name = archive, name
        self._arrays: dict[tuple[str, str], np.ndarray] = {}

    def read(self) -> Policy | Plan | Protocol | LocalPolicy:
        record = self._description()
        version = record.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ValueError(
                f"{self._name} has policy format {version}, and qrepeater {__version__} reads up "
                f"to format {FORMAT_VERSION}; upgrade qrepeater"
            )
        try:
            check.whole("format_version", version, least=1)
            if record.get("kind") == "protocol":
                return protocol_from_record(record)
            if record.get("kind") == "local":
                return local_policy_from_record(record, self._array)
            return _with_conditions(self._part(record, MAX_LEVELS + 1), record)
        except (KeyError, ValueError, TypeError, AttributeError, OverflowError) as error:
            problem = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"{self._name} is damaged: {problem}") from None

    def _description(self) -> Record:
        if sum(member.file_size for member in self._archive.infolist()) > _MOST_BYTES:
            raise ValueError(f"{self._name} unpacks to over the limit of {_MOST_BYTES:,} bytes")
        try:
            with self._archive.open(DESCRIPTION) as file:
                record = json.loads(file.read(_MOST_DESCRIPTION_BYTES))
        except (KeyError, ValueError):
            record = None
        if not isinstance(record, dict) or record.get("format") != FORMAT:
            raise ValueError(
                f"{self._name} is an archive, but not a qrepeater policy; "
                "if it is a spreadsheet, save it as CSV"
            )
        return record

    def _part(self, record: Record, levels: int) -> Policy | Plan:
        chain = Chain(**record["chain"])
        flat = ("table", "binned", "swap-asap")
        kind = check.one_of("kind", record["kind"], (*flat, "plan") if levels > 1 else flat)
        if kind == "plan":
            return self._plan(chain, record, levels)
        policy: Policy
        if kind == "table":
            policy = self._table(chain, record)
        elif kind == "binned":
            policy = self._binned(chain, record)
        else:
            policy = SwapAsap(chain, **{k: record[k] for k in ("dynamic", "paper", "link_cutoffs")})
        if "training" in record and isinstance(policy, TablePolicy | BinnedPolicy):
            policy.training = training_from_record(record["training"], self._array)
        policy.name = check.instance("name", record["name"], str)
        policy.objective = check.instance("objective", record["objective"], dict)
        policy.seed = None if record["seed"] is None else check.whole("seed", record["seed"])
        return policy

    def _plan(self, chain: Chain, record: Record, levels: int) -> Plan:
        upper = self._part(record["upper"], 1)
        parts = tuple(self._part(part, levels - 1) for part in record["segments"])
        p_link = tuple(p for part in parts for p in part.chain.p_link)
        top = upper.chain
        if p_link != chain.p_link or top.segments != len(parts) or top.cutoff > chain.cutoff:
            raise ValueError("the plan's segments do not make up its chain")
        assert isinstance(upper, Policy)
        return Plan(chain, upper, parts)

    def _array(self, kind: str, record: Record) -> np.ndarray:
        key = (kind, record[kind])
        if key not in self._arrays:
            self._arrays[key] = np.frombuffer(self._archive.read(key[1]), ARRAY_TYPES[kind]).copy()
        return self._arrays[key]

    def _table(self, chain: Chain, record: Record) -> TablePolicy:
        limits.require_fit("a table", chain, _MOST_BYTES // 4)
        actions, mixture = self._array("actions", record), None
        if "starts" in record:
            mixture = self._array("starts", record), self._array("weights", record)
            _check_mixture(*mixture, len(actions))
        if (len(mixture[0]) - 1 if mixture else len(actions)) != chain.state_count:
            raise ValueError(f"it does not list the {chain.state_count:,} states of its chain")
        _check_actions(chain, actions)
        policy = TablePolicy(chain, "", actions, mixture)
        for bound in ("lower_bound", "upper_bound"):
            if record[bound] is not None:
                setattr(policy, bound, check.positive(bound, record[bound]))
        return policy

    def _binned(self, chain: Chain, record: Record) -> BinnedPolicy:
        edges, actions = check.listed("edges", record["edges"]), self._array("actions", record)
        limits.require_fit("a table", binned_chain(chain, max(len(edges), 1)), _MOST_BYTES // 4)
        _check_actions(chain, actions)
        policy = BinnedPolicy(chain, "", edges, actions)
        if "assessment" in record:
            policy.assessment = assessment_from_record(record["assessment"])
        return policy


def _with_conditions(strategy: Policy | Plan, record: Record) -> Policy | Plan:
    """Format 1 has neither noise nor hardware."""
    noise, hardware = record.get("noise"), record.get("hardware")
    noise = None if noise is None else noise_from_plain(noise)
    hardware = None if hardware is None else check.instance("hardware", hardware, dict)
    if noise is not None and hardware is not None:
        noise = with_saved_herald(noise, hardware, strategy.chain.nodes)
    if isinstance(strategy, Plan):
        return dataclasses.replace(strategy, noise=noise, hardware=hardware)
    objective = ObjectiveRecord(strategy.objective)
    objective.noise = noise
    strategy.objective, strategy.hardware = objective, hardware
    return strategy


def _check_actions(chain: Chain, actions: np.ndarray) -> None:
    actions = np.unique(actions).astype(np.int64)
    swaps, requests = actions & codes.EVEN_BITS & ~1, actions & codes.REQUEST_BITS
    if (actions >> (2 * chain.segments)).any() or (requests & (swaps << 1 | swaps >> 1)).any():
        raise ValueError("it holds actions that its chain does not allow")


def _check_mixture(starts: np.ndarray, weights: np.ndarray, actions: int) -> None:
    is_ordered = len(starts) > 1 and starts[0] == 0 and (starts[1:] > starts[:-1]).all()
    if not (is_ordered and starts[-1] == actions == len(weights) and (weights > 0).all()):
        raise ValueError("its actions and their probabilities do not match")
    if not np.allclose(np.add.reduceat(weights, starts[:-1]), 1, rtol=0, atol=1e-9):
        raise ValueError("a state's probabilities do not sum to 1")
