"""From fidelity to age: where a curve first falls below a target.

A curve that only falls is searched by doubling and bisection. One that may oscillate is scanned
in blocks of ages. A bound on its second difference says how many ages can be skipped, and the
step's eigenvalues give a lower bound on all later fidelities, which ends the scan.
"""

import math
from collections.abc import Callable

import numpy as np

from qrepeater.physics.algebra import Array, from_expectations, orbit, quiet_underflow

from .curve import Curve

# A fidelity that misses its target by no more than this, a few roundings, meets it.
SLACK = 1e-15
_BLOCK = 1 << 12
_MOST_BLOCKS = 1 << 13


def last_true(holds: Callable[[int], bool], *, first: int, limit: int) -> int | float:
    """The last integer from `first` on at which a monotone condition holds; inf past `limit`."""
    good, bad = first, first + 1
    while holds(bad):
        if bad >= limit:
            return math.inf
        good, bad = bad, min(2 * bad, limit)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good


def smooth_limit(curve: Curve) -> float:
    """The fidelity that a smooth curve tends to."""
    return float(1 + curve.prefactors[(curve.rates == 0) & (curve.gaussian == 0)].sum()) / 4


@quiet_underflow
def last_age_above(curve: Curve, target: float) -> int | float:
    """The largest m with f(k) ≥ target for all k ≤ m: −1 if there is none, inf if all are."""

    def meets(age: int) -> bool:
        return bool(curve.fidelity(np.array(float(age))) >= target - SLACK)

    if not meets(0):
        return -1
    if curve.why_not_smooth():
        return _scan(curve, target)
    if smooth_limit(curve) >= target - SLACK:
        return math.inf
    return last_true(meets, first=0, limit=1 << 1023)


def _scan(curve: Curve, target: float) -> int | float:
    """Walk up the ages of a curve that may dip or oscillate, skipping what is provably safe."""
    if curve.gaussian.any():
        raise ValueError(f"the last age at target {target} is unknown: {curve.why_not_smooth()}")
    step, fidelity = curve.step, np.diag(curve.signs).ravel() / 4
    change = step - np.eye(16)
    next_fidelities = orbit(step.T, fidelity, _BLOCK)
    floor = _future_floor(step, fidelity)
    age, state = 0, curve.start
    for _ in range(_MOST_BLOCKS):
        below = np.flatnonzero(np.einsum("ij,j", next_fidelities, state) < target - 10 * SLACK)
        if below.size:
            return age + int(below[0]) - 1
        if max(floor(state), 0) >= target - 1e-13:
            return math.inf
        # A channel never increases a trace norm, so this bounds every later second difference.
        bend = np.abs(np.linalg.eigvalsh(from_expectations(change @ (change @ state)))).sum() / 2
        bend = max(bend, 1e-40)
        slope, margin = fidelity @ change @ state, max(fidelity @ state - target, 0)
        root = math.sqrt(slope**2 + 2 * bend * margin)
        safe = (slope + root) / bend if slope >= 0 else 2 * margin / (root - slope)
        leap = max(_BLOCK, int(min(0.9 * safe, 4 * age)))
        age, state = age + leap, np.linalg.matrix_power(step, leap) @ state
        if age > 1e15:
            break
    raise ValueError(
        f"the fidelity stays at or above target {target} up to age {age:,} but has not settled, "
        "so its last such age is unknown; try a higher target or noise.twirled()"
    )


def _future_floor(step: Array, fidelity: Array) -> Callable[[Array], float]:
    """A function that bounds from below every fidelity that a state will ever have."""
    values, modes = np.linalg.eig(step)
    inverse = np.linalg.pinv(modes)
    # Modes of one eigenvalue move together, so their amplitudes add before they are bounded.
    group = np.argmax(np.abs(values[:, None] - values) < 2e-15, axis=1)
    constant = np.abs(values - 1) < 4e-15
    fading = ~constant & (np.abs(values.imag) < 1e-15) & (values.real >= 0)

    def floor(state: Array) -> float:
        parts = inverse @ state
        if np.abs(modes @ parts - state).max() > 1e-12:
            return 0.0
        amplitudes = np.zeros(16, complex)
        np.add.at(amplitudes, group, (fidelity @ modes) * parts)
        lowest = np.where(fading, np.minimum(amplitudes.real, 0), -np.abs(amplitudes))
        rounding = 1e-15 * np.abs(parts).sum()
        return float(np.where(constant, amplitudes.real, lowest).sum() - rounding)

    return floor
