"""A network as plain numbers, already checked. Nodes and segments count from 0 in this folder."""

from typing import NamedTuple

MAX_NODES = 1_000
MAX_TOTAL_LANES = 20_000
MAX_POLICY_NODES = 200

LEFT, RIGHT = 0, 1
"""The ends of a link. So the LEFT qubit of segment i is at node i, and the RIGHT one at i + 1."""

Triple = tuple[float, float, float]
"""A link's correlations ⟨XX⟩, −⟨YY⟩ and ⟨ZZ⟩, or one number for each of them."""


class Decay(NamedTuple):
    """Storing a qubit for a time t multiplies each correlation by exp(−linear·t − gaussian·t²)."""

    linear: Triple = (0.0, 0.0, 0.0)
    gaussian: Triple = (0.0, 0.0, 0.0)


class Segment(NamedTuple):
    p_link: float
    period: float
    delay: float
    lanes: int
    fresh: Triple
    decay: tuple[Decay, Decay]  # of its LEFT and RIGHT qubits


class Node(NamedTuple):
    """A node's gates. The two end nodes distil, but never swap."""

    p_swap: float = 1.0
    swap_error: Triple = (1.0, 1.0, 1.0)  # with the swap's gate and readout errors in it
    loss_rate: float = 0.0  # 1 / t_loss
    gate_error: float = 0.0  # of the CNOT in a distillation
    readout_error: float = 0.0  # of the measurement in a distillation
    swap_time: float = 0.0


class Equipment(NamedTuple):
    segments: tuple[Segment, ...]
    nodes: tuple[Node, ...]
    distill_error: Triple
    ends_measure: bool
    herald_noise: bool
    distill_time: float = 0.0

    @property
    def step(self) -> float:
        """The duration of one step of a policy's chain."""
        return max(segment.period for segment in self.segments)

    @property
    def total_lanes(self) -> int:
        return sum(segment.lanes for segment in self.segments)

    @property
    def most_lanes(self) -> int:
        return max(segment.lanes for segment in self.segments)

    @property
    def never_fails(self) -> bool:
        """Whether every attempt and every swap succeeds."""
        links = all(segment.p_link == 1 for segment in self.segments)
        return links and all(node.p_swap == 1 and not node.loss_rate for node in self.nodes)

    @property
    def key_readout(self) -> float:
        """The factor by which the end nodes' readout shrinks the correlations that make key."""
        return (1 - 2 * self.nodes[0].readout_error) * (1 - 2 * self.nodes[-1].readout_error)

    @property
    def durations(self) -> dict[str, float]:
        """The longest of each kind of gate, by its setting's name."""
        swap_time = max(node.swap_time for node in self.nodes)
        return {"swap_time": swap_time, "distill_time": self.distill_time}

    def distill_factors(self, left: int, right: int) -> tuple[float, float]:
        """For two nodes, the chance that neither CNOT fails, and the product of 1 − 2r."""
        first, second = self.nodes[left], self.nodes[right]
        gates = (1 - first.gate_error) * (1 - second.gate_error)
        return gates, (1 - 2 * first.readout_error) * (1 - 2 * second.readout_error)

    def stores(self, node: int) -> bool:
        """Whether the node keeps its qubits in memories, instead of measuring them at once."""
        return not self.ends_measure or 0 < node < len(self.segments)

    def why_no_policies(self) -> str | None:
        """What keeps a policy of the step model from running here, if anything."""
        if self.most_lanes > 1:
            return f"a policy knows only one lane, so lanes must be 1, got {self.most_lanes}"
        if self.ends_measure:
            return "a policy's end nodes keep their qubits, so ends must be 'hold', got 'measure'"
        for name, time in self.durations.items():
            if time:
                return f"a step-model policy's gates are instant, so {name} must be 0, got {time:g}"
        if len(self.nodes) > MAX_POLICY_NODES:
            return f"a policy runs on at most {MAX_POLICY_NODES} nodes, got {len(self.nodes)}"
        return None
