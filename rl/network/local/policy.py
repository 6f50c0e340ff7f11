"""A local policy: when each repeater waits, swaps and discards, from what has reached it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base.saved_forms import hardware_settings
from qrepeater._base.writing import FilePath, write_csv
from qrepeater.rl.kernels.network.event_queue import LONGEST_WAIT
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.policies.saving import Member, Record, is_csv, save_record
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.protocol import UNNAMED_UNIT, Protocol, require_same_unit
from qrepeater.rl.network.tree import ProtocolTree

from .observations import ACTIONS, Observations, Side
from .summary import Summary, full_table, summarised

MAX_LOCAL_NODES = 12
MAX_BINS = 32

Rule = Callable[[int, Side, Side], str | Mapping[str, float]]


@dataclass(frozen=True, eq=False)
class LocalTraining:
    """How a local policy was learned.

    Attributes:
        objective, seed: Of the training.
        curve: (decisions so far, 1 / the cost) of the exploring policy, sampled as it went on.
        reached, to_beat: The same figure of the final policy and of the best protocol found, in
            the runs that compared them.
        visits: How often each observation was met towards the end.
    """

    objective: Objective
    seed: int
    curve: tuple[tuple[int, float], ...]
    reached: float
    to_beat: float
    visits: np.ndarray


@dataclass(frozen=True, init=False, repr=False, eq=False)
class LocalPolicy:
    """A table for each repeater, from what it knows of its two links to what it does.

    `Network.train` learns one, and `Network.run` runs it on one lane. On each side a repeater
    observes None if it is empty, and otherwise (known length, bin of the known age). Whenever that
    changes it takes one of the actions "wait", "swap", "discard left" and "discard right".
    `print(policy)` sums the tables up, and `save` writes them in full.

    Args:
        age_edges: For each known length from 1 to nodes - 2, the rising ages at which bins 1, 2
            and so on begin. Each length has equally many.
        rule: A function of (node, left, right) that returns an action, or a dict of actions and
            their chances. Nodes count from 1. Or an array such as `chances`.
        time_unit: The unit of the ages, as for a `Protocol`.

    Attributes:
        nodes: Of the networks that it runs on: at most 12.
        chances: Of the four actions, with a row for each observation, as in its CSV table.
        hardware: If it was loaded with hardware, the arguments of that `Hardware`.
        training: From `Network.train`: its `objective`, `seed` and learning `curve`.
        result: From `Network.train`: its figures, from a fresh run.

    >>> def rule(node, left, right):
    ...     if left and right:
    ...         return "swap"
    ...     return "discard left" if left == (1, 1) else "wait"
    >>> policy = LocalPolicy(age_edges=[[8]], rule=rule)
    >>> policy.action(2, left=(1, 9.5), right=None)
    {'discard left': 1.0}
    """

    nodes: int
    age_edges: tuple[tuple[float, ...], ...]
    chances: np.ndarray
    time_unit: str | None
    hardware: dict[str, Any] | None = None
    training: LocalTraining | None = None
    result: Any = None
    name: str = "local policy"

    def __init__(
        self,
        *,
        age_edges: Sequence[Sequence[float]],
        rule: Rule | np.ndarray,
        time_unit: str | None = None,
    ) -> None:
        edges = _checked_edges(age_edges)
        vars(self).update(
            nodes=len(edges) + 2,
            age_edges=edges,
            time_unit=None if time_unit is None else check.instance("time_unit", time_unit, str),
        )
        vars(self).update(chances=_checked_chances(self._seen, rule))

    @cached_property
    def _seen(self) -> Observations:
        return Observations.of(self.nodes, len(self.age_edges[0]) + 1)

    def action(
        self, node: int, left: tuple[int, float] | None, right: tuple[int, float] | None
    ) -> dict[str, float]:
        """The actions of a repeater, with their chances.

        Args:
            node: The repeater, from 2 to nodes - 1.
            left, right: The (known length, known age) of its link on that side, or None.
        """
        node = check.whole("node", node, least=2, most=self.nodes - 1)
        seen, fits = self._seen, self._seen.nodes == node - 1
        for side, (link, most) in enumerate([(left, node - 1), (right, self.nodes - node)]):
            length = age_bin = 0
            if link is not None:
                length, age = check.listed("a link", link, length=2, per="length and age")
                length = check.whole("a known length", length, least=1, most=most)
                age = check.positive("a known age", age, zero=True)
                age_bin = sum(edge <= age for edge in self.age_edges[length - 1])
            fits &= (seen.lengths[:, side] == length) & (seen.bins[:, side] == age_bin)
        chances = zip(ACTIONS, self.chances[fits][0].tolist(), strict=True)
        return {action: chance for action, chance in chances if chance}

    def save(self, path: FilePath, *, hardware: Any = None) -> None:
        """Write the policy for `load_policy`, or its full table to read.

        Args:
            path: By custom it ends in .qrp. A name that ends in .csv gets the table, with a row
                for each observation, which `load_policy` does not read.
            hardware: The `Hardware` that it is for. By default, the one that it was loaded with.

        Raises:
            ValueError: The hardware has another unit of time, or other nodes.
        """
        settings, time_unit = self.hardware, self.time_unit or UNNAMED_UNIT
        if hardware is not None:
            settings, time_unit = hardware_settings(hardware), hardware.network.time_unit
            require_policy_unit(self, time_unit)
            _require_nodes(self, hardware.network.nodes)
        if is_csv(path):
            write_csv(path, *full_table(self._seen, self.age_edges, self.chances, time_unit))
            return
        record: Record = {
            "kind": "local",
            "time_unit": time_unit,
            "age_edges": self.age_edges,
            "weights": Member("weights", self.chances),
            "hardware": settings,
        }
        if training := self.training:
            record["training"] = vars(training) | {
                "objective": training.objective.arguments(),
                "visits": Member("visits", training.visits),
            }
        save_record(path, record, version=3)

    def describe(self, time_text: Callable[[float], str]) -> str:
        """The summary that `print` shows, with each age written by `time_text`."""
        return summary_of(self).text(time_text, "known age")

    def __str__(self) -> str:
        unit = "" if self.time_unit in (None, UNNAMED_UNIT) else f" ({self.time_unit})"
        return summary_of(self).text("{:.6g}".format, f"known age{unit}")

    def __repr__(self) -> str:
        return f"<LocalPolicy for {self.nodes} nodes, with {len(self.chances):,} observations>"


def observations_of(policy: LocalPolicy) -> Observations:
    """What each row of its `chances` stands for."""
    return policy._seen


def summary_of(policy: LocalPolicy) -> Summary:
    """The simple rule that is closest to the policy."""
    visits = policy.training.visits if policy.training else None
    return summarised(policy._seen, policy.age_edges, policy.chances, visits)


def is_mixed(policy: LocalPolicy) -> bool:
    """Whether it leaves any action to chance."""
    return bool((policy.chances.max(axis=1) < 1).any())


def with_training(policy: LocalPolicy, training: LocalTraining, result: Any) -> LocalPolicy:
    """Attach how a new policy was learned, and its figures."""
    vars(policy).update(training=training, result=result)
    return policy


def require_local(equipment: Equipment) -> None:
    """Refuse a network on which no local policy runs."""
    search = "`best_protocol` searches protocols, which have no such limit"
    if (lanes := equipment.most_lanes) > 1:
        raise ValueError(f"lanes must be 1 for a local policy, got {lanes}; {search}")
    if (nodes := len(equipment.nodes)) > MAX_LOCAL_NODES:
        raise ValueError(
            f"nodes must be at most {MAX_LOCAL_NODES} for a local policy, got {nodes}; {search}"
        )


def laid_out(policy: LocalPolicy, equipment: Equipment) -> tuple[ProtocolTree, list[list[int]]]:
    """The flat tree that the policy runs on, and its `age_edges` in that tree's ticks."""
    _require_nodes(policy, len(equipment.nodes))
    require_local(equipment)
    tree = ProtocolTree(equipment, Protocol(), [age for ages in policy.age_edges for age in ages])
    ticks = [[tree.clock.ticks(age) or LONGEST_WAIT for age in ages] for ages in policy.age_edges]
    return tree, ticks


def require_policy_unit(policy: LocalPolicy, time_unit: str) -> None:
    """As `require_unit` for a protocol."""
    advice = "learn one with this network's `train`"
    require_same_unit("the policy's ages", policy.time_unit, time_unit, advice)


def _require_nodes(policy: LocalPolicy, nodes: int) -> None:
    if policy.nodes != nodes:
        raise ValueError(
            f"policy must be for this network's {nodes} nodes, got one for {policy.nodes}; "
            "learn one with this network's `train`"
        )


def local_policy_from_record(
    record: Record, array: Callable[[str, Record], np.ndarray]
) -> LocalPolicy:
    """From a file, so nothing is trusted. `array` reads the member that a record names."""
    policy = LocalPolicy(
        age_edges=record["age_edges"],
        rule=array("weights", record).reshape(-1, len(ACTIONS)),
        time_unit=check.instance("time_unit", record["time_unit"], str),
    )
    if record["hardware"] is not None:
        vars(policy).update(hardware=check.instance("hardware", record["hardware"], dict))
    if "training" not in record:
        return policy
    saved = record["training"]
    visits = array("visits", saved)
    if len(visits) != len(policy.chances) or not (visits.min() >= 0 < visits.sum() < np.inf):
        raise ValueError("its training does not count the visits of each observation")
    training = LocalTraining(
        objective=Objective.of(**saved["objective"]),
        seed=check.whole("seed", saved["seed"]),
        curve=tuple(
            (check.whole("decisions", count), check.positive("curve", value, zero=True))
            for count, value in saved["curve"]
        ),
        reached=check.positive("reached", saved["reached"], zero=True),
        to_beat=check.positive("to_beat", saved["to_beat"], zero=True),
        visits=visits,
    )
    check.whole("the points of its curve", len(training.curve), least=1)
    return with_training(policy, training, None)


def _checked_edges(given: object) -> tuple[tuple[float, ...], ...]:
    edges = tuple(
        tuple(check.positive("an age in age_edges", age) for age in check.listed("age_edges", ages))
        for ages in check.listed("age_edges", given)
    )
    check.whole("the known lengths in age_edges", len(edges), least=1, most=MAX_LOCAL_NODES - 2)
    check.whole("the ages for a length in age_edges", len(edges[0]), most=MAX_BINS - 1)
    for ages in edges:
        if len(ages) != len(edges[0]) or (np.diff(ages) <= 0).any():
            raise ValueError(
                f"age_edges must have {len(edges[0])} rising ages for each length, got {list(ages)}"
            )
    return edges


def _checked_chances(seen: Observations, rule: Rule | np.ndarray) -> np.ndarray:
    possible = seen.possible()
    if callable(rule):
        chances = np.zeros(possible.shape)
        for row, (node, left, right) in enumerate(seen.listed()):
            answer = rule(node + 1, left, right)
            for action, chance in (answer if isinstance(answer, Mapping) else {answer: 1}).items():
                column = ACTIONS.index(check.one_of("the rule's action", action, ACTIONS))
                chances[row, column] = check.probability("an action's chance", chance)
    else:
        chances = np.array(check.instance("rule", rule, np.ndarray), float, order="C")
    if chances.shape != possible.shape:
        raise ValueError(f"the table must have the shape {possible.shape}, got {chances.shape}")
    is_right = (np.abs(chances.sum(axis=1) - 1) < 1e-9) & (chances >= 0).all(axis=1)
    is_right &= (possible | (chances == 0)).all(axis=1)
    if not is_right.all():
        node, left, right = seen.listed()[row := int(is_right.argmin())]
        raise ValueError(
            "the chances must sum to 1 over actions for which a repeater holds the qubits, got "
            f"{dict(zip(ACTIONS, chances[row].tolist(), strict=True))} at node {node + 1} with "
            f"left={left} and right={right}"
        )
    chances.setflags(write=False)
    return chances
