"""A protocol or a policy, made ready to run on a network."""

import copy
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from qrepeater.rl.kernels.network import arrays, critic, known, local, protocol, queues, views
from qrepeater.rl.kernels.network.event_queue import EVENT
from qrepeater.rl.kernels.network.line import NONE
from qrepeater.rl.kernels.policies import TABLE
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.policies.packing import empty_nodes, pack
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.sampling.episodes import is_compiled

from .clock import Clock
from .compiled import CompiledRun, lengthened
from .equipment import Equipment
from .local.plain import PlainLocal
from .local.policy import LocalPolicy, laid_out, observations_of, require_policy_unit
from .plain import Delivery, PlainRun
from .plain_protocol import PlainProtocol
from .plain_views import PlainViews
from .protocol import Protocol, require_unit
from .tree import Limits, ProtocolTree

MAX_QUBITS = 500_000  # held, or gone with their notices on the way, in one history
_LONGEST_LIFE = 2**60  # ticks from a herald to a policy's cutoff
_LEAST_CUTOFF_TO_SKIP = 8  # Below, looking ahead in a table costs more than asking at every age.


Strategy = Protocol | LocalPolicy | Policy
"""Whatever runs on a network."""


def require_time_unit(strategy: object, time_unit: str) -> None:
    """Refuse a strategy whose times are in another unit. Warn if one of the two has no name."""
    if isinstance(strategy, LocalPolicy):
        require_policy_unit(strategy, time_unit)
    require_unit(strategy, time_unit)


def prepared(equipment: Equipment, strategy: Strategy, restart: bool) -> "NetworkRun":
    """Compiled, unless the strategy is a user's function on a chain too large to list."""
    if isinstance(strategy, Protocol):
        return ProtocolRun(ProtocolTree(equipment, strategy), restart)
    if isinstance(strategy, LocalPolicy):
        return LocalRun(equipment, strategy, restart)
    policy = _checked_policy(equipment, strategy)
    return (ViewsRun if is_compiled(policy) else FunctionRun)(equipment, policy, restart)


def plain_run(
    equipment: Equipment, strategy: Strategy, seed: Sequence[int], restart: bool
) -> PlainRun:
    """The history that `prepared(...).seeded(seed)` has, in plain Python."""
    if isinstance(strategy, Protocol):
        return PlainProtocol(ProtocolTree(equipment, strategy), seed, restart)
    if isinstance(strategy, LocalPolicy):
        return PlainLocal(equipment, strategy, seed, restart)
    return PlainViews(equipment, _checked_policy(equipment, strategy), seed, restart)


def _checked_policy(equipment: Equipment, policy: object) -> Policy:
    if not isinstance(policy, Policy):
        hint = "; give a plan's tree to Protocol(segments=...)" if hasattr(policy, "layout") else ""
        raise TypeError(
            f"protocol must be a Protocol or a Policy, or a LocalPolicy, got {policy!r:.200}{hint}"
        )
    if policy.chain.nodes != len(equipment.nodes):
        raise ValueError(
            f"policy must be for this network's {len(equipment.nodes)} nodes, got one for "
            f"{policy.chain.nodes}; make it for network.chain(cutoff=...)"
        )
    if policy.chain.age_rule != "sum":
        raise ValueError(
            "policy must be for a chain with age_rule 'sum', since ages add on a network, "
            f"got {policy.chain.age_rule!r}"
        )
    if reason := equipment.why_no_policies():
        raise ValueError(f"{reason}; run a Protocol instead")
    return policy


class ProtocolRun(CompiledRun):
    """A local protocol, compiled."""

    def __init__(self, tree: ProtocolTree, restart: bool) -> None:
        equipment, clock = tree.equipment, tree.clock
        # Of each queue: its cutoff and its age cutoff.
        limits = [limit for node in tree.limits for limit in node]
        parts = np.zeros(len(tree.parts), arrays.PART)
        for number, (left, right, group, rounds, patience) in enumerate(tree.parts):
            place = left, right, NONE if group is None else group
            errors = equipment.distill_factors(left, right)
            parts[number] = *place, rounds, len(limits), clock.delay(left, right), *errors
            limits += [Limits(patience)] * rounds
        waiting = np.zeros(len(limits), queues.QUEUE)
        for name, times in zip(Limits._fields, zip(*limits, strict=True), strict=True):
            waiting[name] = [NONE if time is None else time for time in times]
        streams = equipment.total_lanes + len(waiting) - len(equipment.nodes)
        super().__init__(equipment, clock, restart, streams)
        self.slow_gates = tree.slow_gates
        heralds = np.array(tree.segment_parts) * arrays.PER_PART + arrays.HERALD
        self._line.segments["tag"] = arrays.ARRIVALS + heralds
        self._line.segments["tag_per_lane"] = ((1 << arrays.LANE_BITS) + 1) * arrays.PER_RANK
        self._own = arrays.Arrays(
            parts=parts,
            queues=waiting,
            qubits=np.zeros(0, queues.QUBIT),
            pool=np.zeros(1, queues.POOL),
            due=np.zeros(len(waiting), np.int64),
            known=np.zeros(0, known.KNOWN),
            alarms=np.zeros(4 * equipment.total_lanes if tree.sends_news else 0, EVENT),
            sends_news=tree.sends_news,
            distill_time=clock.distill_time,
            distill_error=equipment.distill_error,
            twirls=tree.protocol.distillation == "bbpssw",
        )

    def _run(self, rows: np.ndarray, last_event: int) -> int:
        return protocol.run_protocol(self._line, self._own, rows, last_event)

    def _separate(self) -> None:
        changing = ("queues", "pool", "due", "alarms")
        self._own = self._own._replace(**{k: getattr(self._own, k).copy() for k in changing})

    def _grow(self) -> None:
        own, lanes = self._own, self.equipment.total_lanes
        if len(own.qubits) >= MAX_QUBITS:
            raise TooLargeError(
                f"more than {MAX_QUBITS:,} qubits are held or have signals on their way; "
                "use fewer lanes or nodes"
            )
        qubits = min(max(2 * len(own.qubits), 2 * lanes + 16), MAX_QUBITS)
        self._own = own._replace(
            qubits=lengthened(own.qubits, qubits),
            known=lengthened(own.known, qubits if own.sends_news else 0),
        )
        # Each memory, qubit and queue has at most one event to come.
        event_queue = lengthened(self._line.event_queue, 2 * lanes + qubits + len(own.queues) + 1)
        self._line = self._line._replace(event_queue=event_queue)

    def _stored_times(self) -> list[np.ndarray]:
        own = self._own
        of_qubits = [own.qubits[name] for name in ("arrived", "emitted", "since", "heard")]
        return [*of_qubits, own.known["swap_end"], own.alarms["time"]]


class LocalRun(ProtocolRun):
    """A local policy, compiled. Training changes its `chances`, and gives a history a `trace`."""

    def __init__(self, equipment: Equipment, policy: LocalPolicy, restart: bool) -> None:
        tree, edges = laid_out(policy, equipment)
        super().__init__(tree, restart)
        self._stream_count += policy.nodes
        self.chances, self.trace = policy.chances.copy(), critic.new_trace(0, 0, np.zeros(0), 1.0)
        ends = np.array([[*ages, np.inf] for ages in edges])
        agents, nodes = np.zeros(policy.nodes, local.AGENT), np.arange(policy.nodes)
        agents["first_row"] = np.searchsorted(observations_of(policy).nodes, nodes)
        agents["width"] = 1 + nodes[::-1] * ends.shape[1]
        self._table = local.Table(agents, ends, self.chances)

    def _run(self, rows: np.ndarray, last_event: int) -> int:
        return local.run_local(self._line, self._own, self._table, self.trace, rows, last_event)

    def _separate(self) -> None:
        super()._separate()
        self._table = self._table._replace(agents=self._table.agents.copy())


class ViewsRun(CompiledRun):
    """A policy of the step model with delayed local information, compiled."""

    def __init__(self, equipment: Equipment, policy: Policy, restart: bool) -> None:
        clock, chain = Clock(equipment), policy.chain
        step = max(clock.periods)
        if (chain.cutoff + 1) * step > _LONGEST_LIFE:
            raise ValueError(
                f"the policy's cutoff must be below {_LONGEST_LIFE // step:,} steps with these "
                f"periods and delays, or it overflows the clock, got {chain.cutoff:,}"
            )
        super().__init__(equipment, clock, restart, chain.segments + chain.nodes)
        origins = np.arange(chain.segments) * views.PER_ORIGIN
        self._line.segments["tag"] = views.SUCCESS * views.PER_KIND + origins
        self._packed = pack(chain, [policy])
        is_table = self._packed.policies[0]["kind"] == TABLE
        looks_ahead = is_table and _LEAST_CUTOFF_TO_SKIP <= chain.cutoff < np.iinfo(np.uint16).max
        self._steady = np.zeros(len(self._packed.codes) if looks_ahead else 0, np.uint16)
        self._own = views.Views(
            spans=np.zeros((chain.nodes + 1, chain.nodes), views.SPAN),
            sites=np.zeros(chain.nodes, views.SITE),
            state=empty_nodes(policy),
            book=np.array([(step, chain.cutoff, 0, False)], views.BOOK),
        )

    def _run(self, rows: np.ndarray, last_event: int) -> int:
        return views.run_views(self._line, self._own, self._packed, self._steady, rows, last_event)

    def _separate(self) -> None:
        self._own = views.Views(*(array.copy() for array in self._own))

    def _grow(self) -> None:
        length = 2 * len(self._line.event_queue) + 8 * len(self._own.sites)
        self._line = self._line._replace(event_queue=lengthened(self._line.event_queue, length))

    def _stored_times(self) -> list[np.ndarray]:
        spans, sites = self._own.spans, self._own.sites
        return [spans["born"], spans["last_swap"], sites["herald"], sites["heard"], sites["alarm"]]


class FunctionRun:
    """Runs a policy by the plain rules, and answers as a `CompiledRun` does."""

    slowdown = 1000
    slow_gates = None

    def __init__(self, equipment: Equipment, policy: Policy, restart: bool) -> None:
        self.equipment, self.clock, self.restart = equipment, Clock(equipment), restart
        self._policy, self.events = policy, 0
        self._history: Iterator[Delivery | None] = iter(())

    def seeded(self, seed: Sequence[int]) -> Self:
        run = copy.copy(self)
        run._history = PlainViews(self.equipment, self._policy, seed, self.restart).history()
        return run

    def advance(self, rows: np.ndarray, events: int) -> int:
        delivered, last_event = 0, self.events + events
        while delivered < len(rows) and self.events < last_event:
            self.events += 1
            if delivery := next(self._history):
                rows[delivered] = delivery.wait, *delivery.correlations
                delivered += 1
        return delivered


NetworkRun = CompiledRun | FunctionRun
