"""One round of distillation (purification) on the correlations (x, y, z) of two links.

Let G be the chance that neither node's CNOT fails, and f the product of (1 − 2 · readout error)
over the two nodes. DEJMPS succeeds with probability (1 + G f y₁y₂)/2, and leaves link 1 with

    G (x₁x₂ + f z₁z₂,  z₁x₂ + f x₁z₂,  y₁ + f y₂) / (1 + G f y₁y₂).

BBPSSW is the same between two twirls, each of which replaces the three by their mean.
"""

import math

import numpy as np

from qrepeater.rl.kernels.jit import helper

from .arrays import Arrays
from .line import Line, add_noise


@helper
def add_noise_of(line: Line, left: np.record, qubit: np.record) -> None:
    """Add a qubit's decay until now to the link whose left qubit is `left`."""
    add_noise(line, left.exponents, 2 * qubit.segment + qubit.side, qubit.since)


@helper
def _twirled(x: float, y: float, z: float) -> tuple[float, float, float]:
    mean = (x + y + z) / 3
    return mean, mean, mean


@helper
def _correlations(line: Line, own: Arrays, left: np.record) -> tuple[float, float, float]:
    """Of a link as it enters the gates."""
    add_noise_of(line, left, left)
    add_noise_of(line, left, own.qubits[left.far])
    x = left.factors[0] * math.exp(-left.exponents[0])
    y = left.factors[1] * math.exp(-left.exponents[1])
    z = left.factors[2] * math.exp(-left.exponents[2])
    return _twirled(x, y, z) if own.twirls else (x, y, z)


@helper
def run_gates(line: Line, own: Arrays, kept: np.record, other: np.record) -> float:
    """Give the kept link the state that a success leaves, and return the chance of that."""
    x1, y1, z1 = _correlations(line, own, kept)
    x2, y2, z2 = _correlations(line, own, other)
    gates, readout = own.parts[kept.part].gates, own.parts[kept.part].readout
    twice_chance = 1 + gates * readout * y1 * y2
    agreeing = (x1 * x2 + readout * z1 * z2, z1 * x2 + readout * x1 * z2, y1 + readout * y2)
    if own.twirls:
        agreeing = _twirled(agreeing[0], agreeing[1], agreeing[2])
    for axis in range(3):
        kept.factors[axis] = gates * agreeing[axis] / twice_chance * own.distill_error[axis]
        kept.exponents[axis] = 0.0
    kept.rounds += 1
    kept.since = own.qubits[kept.far].since = line.run[0].now
    return twice_chance / 2
