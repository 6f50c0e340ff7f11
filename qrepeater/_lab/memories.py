"""Memories in seconds, and their noise over a step of any duration."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qrepeater.physics.noise.link_noise import Noise, on_both_memories
from qrepeater.physics.noise.memory import MemoryChannel
from qrepeater.physics.noise.models import channel, dephasing, memories, t1_t2
from qrepeater.physics.noise.parts import curve_of
from qrepeater.physics.noise.table import pauli_rates

from .units import duration_text

_ROUNDING = 1e-9


class CoherenceTimes(NamedTuple):
    """One qubit's relaxation time and total coherence time. Either may be infinite."""

    t1: float
    t2: float

    def noise(self, step: float) -> Noise:
        t1, t2 = self.t1 / step, self.t2 / step
        return dephasing(t2=t2) if math.isinf(t1) else t1_t2(t1=t1, t2=min(t2, 2 * t1))

    def each_second(self) -> Noise:
        return self.noise(1.0)

    def __str__(self) -> str:
        t1, t2 = map(duration_text, self)
        return f"t2 {t2}" if math.isinf(self.t1) else f"t1 {t1} (Pauli-twirled), t2 {t2}"

    def working(self, step: float) -> str:
        t1, t2 = (f"{duration_text(time)} = {time / step:.6g} steps" for time in self)
        if math.isinf(self.t1):
            return f"dephasing of both memories of a link, t2 = {t2}"
        return f"Pauli-twirled relaxation (an approximation), t1 = {t1}, t2 = {t2}"


class MeasuredChannel(NamedTuple):
    """What a memory undergoes in so many seconds. It is taken to act evenly over that time."""

    channel: Noise
    seconds: float

    def noise(self, step: float) -> Noise:
        power = step / self.seconds
        if abs(power - 1) <= _ROUNDING:
            return self.channel
        link = curve_of(self.channel, 1)
        left, right = link.left.ptm, link.right.ptm
        try:
            if np.array_equal(left, right):
                return _power(left, power)
            return memories(left=_power(left, power), right=_power(right, power))
        except ValueError:
            raise ValueError(
                f"no channel for a step of {duration_text(step)} follows from the one measured "
                f"over {duration_text(self.seconds)}; give a step that is a whole multiple of "
                "channel_duration, or measure over the step's duration"
            ) from None

    def each_second(self) -> Noise:
        """From its rates of decay, because after a whole second nothing may be left to measure."""
        rates = pauli_rates(self.channel)
        linear, gaussian = rates.linear / self.seconds, rates.gaussian / self.seconds**2
        sides = [_decaying(*side, f"<{self}>") for side in zip(linear, gaussian, strict=True)]
        return sides[0] if sides[0] == sides[1] else memories(left=sides[0], right=sides[1])

    def __str__(self) -> str:
        return f"the channel measured over {duration_text(self.seconds)}"

    def working(self, step: float) -> str:
        return (
            f"the channel measured over {duration_text(self.seconds)} on both memories of a link, "
            f"to the power {step / self.seconds:.6g}"
        )


Memory = CoherenceTimes | MeasuredChannel


def mean_memory(by_node: Sequence[Memory]) -> Memory:
    """With the mean rates of decay of all qubits: one at each end node, and two at a repeater."""
    if len(set(by_node)) == 1:
        return by_node[0]
    if measured := [memory for memory in by_node if isinstance(memory, MeasuredChannel)]:
        return MeasuredChannel(mean_noise([m.channel for m in measured]), measured[0].seconds)
    rates = np.mean(1 / np.array([*by_node, *by_node[1:-1]], float), axis=0)
    return CoherenceTimes(*(1 / float(rate) if rate else math.inf for rate in rates))


def mean_noise(by_node: Sequence[Noise]) -> Noise:
    """The same for Pauli noises."""
    if len(set(by_node)) == 1:
        return by_node[0]
    rates = list(map(pauli_rates, [*by_node, *by_node[1:-1]]))
    linear = np.mean([each.linear for each in rates], axis=(0, 1))
    gaussian = np.mean([each.gaussian for each in rates], axis=(0, 1))
    return _decaying(linear, gaussian, "<the nodes' mean noise>")


def _decaying(linear: np.ndarray, gaussian: np.ndarray, label: str) -> Noise:
    """The Pauli noise that shrinks X, Y and Z by exp(-linear * t - gaussian * t^2)."""
    ptm = np.diag([1, *np.exp(-linear)])
    return on_both_memories(MemoryChannel.of(ptm, -linear, math.sqrt(gaussian[0])), label)


def _power(ptm: np.ndarray, power: float) -> Noise:
    """A ValueError if the principal power is no channel."""
    if round(power) >= 1 and abs(power - round(power)) <= _ROUNDING:
        return channel(np.linalg.matrix_power(ptm, round(power)), form="ptm")
    if np.abs(np.linalg.eigvals(ptm)).min() <= _ROUNDING:
        raise ValueError("what has decayed completely shows no rate")
    from scipy.linalg import fractional_matrix_power

    return channel(fractional_matrix_power(ptm, power), form="ptm")
