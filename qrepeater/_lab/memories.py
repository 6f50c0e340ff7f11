"""Memories in seconds, and their noise over a step of any duration."""

import math
from typing import NamedTuple

import numpy as np

from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.models import channel, dephasing, memories, t1_t2

from .units import duration_text

_ROUNDING = 1e-9


class CoherenceTimes(NamedTuple):
    """One qubit's relaxation time and total coherence time. Either may be infinite."""

    t1: float
    t2: float

    def noise(self, step: float) -> Noise:
        t1, t2 = self.t1 / step, self.t2 / step
        return dephasing(t2=t2) if math.isinf(t1) else t1_t2(t1=t1, t2=min(t2, 2 * t1))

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
        left, right = self.channel._left.ptm, self.channel._right.ptm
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

    def working(self, step: float) -> str:
        return (
            f"the channel measured over {duration_text(self.seconds)} on both memories of a link, "
            f"to the power {step / self.seconds:.6g}"
        )


def _power(ptm: np.ndarray, power: float) -> Noise:
    """A ValueError if the principal power is no channel."""
    if round(power) >= 1 and abs(power - round(power)) <= _ROUNDING:
        return channel(np.linalg.matrix_power(ptm, round(power)), form="ptm")
    if np.abs(np.linalg.eigvals(ptm)).min() <= _ROUNDING:
        raise ValueError("what has decayed completely shows no rate")
    from scipy.linalg import fractional_matrix_power

    return channel(fractional_matrix_power(ptm, power), form="ptm")
