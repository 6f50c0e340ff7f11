"""A link's correlations as a function of its age: closed forms, or powers of transfer matrices.

Under Pauli noise each correlation ⟨PP⟩, for P = X, Y and Z, decays on its own. Over k segments and
at age m it is cP^k · sP^(k−1) · (λP(left)·λP(right))^m, where cP is the fresh link's, sP the swap
error's eigenvalue and λP a memory's. The fidelity is a quarter of 1 plus their sum, each signed
for the target. Other noise takes the m-th power of one step on all 16 Pauli expectations.

Nothing here asks whether the age rule holds; `Noise` does that first.
"""

import math
import reprlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qrepeater.physics.algebra import (
    BELL_SIGNS,
    PHI_PLUS_SIGNS,
    Array,
    advance,
    is_diagonal,
    quiet_underflow,
    read_out,
)

from .memory import MemoryChannel, log_magnitude

# Powers of a transfer matrix that never settles lose about 1e-16 per step.
LONGEST_UNDAMPED_AGE = 10**12
FIDELITY_WEIGHTS = np.full(3, 0.25)


def as_ages(name: str, value: Any) -> Array:
    """A float array of finite ages of at least 0."""
    ages = np.asarray(value)
    huge_integers = ages.dtype == object and all(type(a) in (int, float) for a in ages.flat)
    if ages.dtype.kind not in "iuf" and not huge_integers:
        raise TypeError(f"{name} must be a number or an array of them, got {reprlib.repr(value)}")
    try:
        ages = ages.astype(float, copy=False)
    except OverflowError:
        raise ValueError(f"{name} must be finite, got a number above 1e308") from None
    if ages.size and not (ages.min() >= 0 and ages.max() < math.inf):
        bad = ages[~((ages >= 0) & np.isfinite(ages))].flat[0]
        raise ValueError(f"{name} must be a finite number of at least 0, got {bad:g}")
    return ages


@dataclass(frozen=True, eq=False)
class Curve:
    """A link over `segments`, made at once from fresh links and then left to age.

    States are the true ones. Correlations, errors and fidelity refer to the Bell state `target`.
    """

    left: MemoryChannel
    right: MemoryChannel
    fresh: Array
    swap_error: MemoryChannel
    segments: int
    target: str

    @property
    def signs(self) -> Array:
        """The expectations of II, XX, YY and ZZ in the target."""
        return BELL_SIGNS[self.target]

    @cached_property
    def gaussian(self) -> Array:
        """For each correlation, the g of its Gaussian decay e^(−(g·age)²)."""
        return math.hypot(self.left.gaussian, self.right.gaussian) * np.array([1, 1, 0])

    @cached_property
    def is_pauli(self) -> bool:
        return self.left.is_pauli and self.right.is_pauli

    @property
    def step(self) -> Array:
        """One step on the flattened Pauli expectations."""
        return np.kron(self.left.ptm, self.right.ptm)

    @property
    @quiet_underflow
    def start(self) -> Array:
        """The flattened Pauli expectations at age 0. A swap scales the right qubit's by cP·sP."""
        if self.segments == 1:
            return self.fresh.ravel()
        correlations = (np.diag(self.fresh) * PHI_PLUS_SIGNS)[1:]
        logs = log_magnitude(correlations) + self.swap_error.logs
        signs = np.sign(correlations * self.swap_error.eigenvalues) ** ((self.segments - 1) % 2)
        return (self.fresh * [1, *(signs * np.exp(logs * (self.segments - 1)))]).ravel()

    @cached_property
    def prefactors(self) -> Array:
        """cP^k · sP^(k−1): ⟨XX⟩, ⟨YY⟩ and ⟨ZZ⟩ at age 0, signed so that the target has 1."""
        return (self.start[::5] * self.signs)[1:]

    @cached_property
    def rates(self) -> Array:
        """log|λP(left)·λP(right)|, kept finite so that age 0 times it is 0."""
        return np.maximum(np.add(self.left.logs, self.right.logs), -1e300)

    @cached_property
    def alternates(self) -> Array:
        """Which correlations change sign with every step."""
        return self.left.eigenvalues * self.right.eigenvalues < 0

    def why_not_smooth(self) -> str | None:
        """Why fidelity is not a falling function of a real age; None where it is."""
        if not self.is_pauli:
            return (
                "this noise is not Pauli, so its fidelity is defined at whole ages only and need "
                "not be convex; noise.twirled() is its Pauli approximation"
            )
        for axis, alternates, prefactor in zip(
            "XYZ", self.alternates, self.prefactors, strict=True
        ):
            if alternates:
                return f"λ{axis}(left)·λ{axis}(right) is negative, so fidelity oscillates with age"
            if prefactor < 0:
                return (
                    f"the link's {axis}{axis} correlation starts negative ({prefactor:.3g}), "
                    "so fidelity need not be convex in age"
                )
        return None

    def why_not_convex(self) -> str | None:
        if self.gaussian.any():
            return "under Gaussian dephasing, fidelity is not convex in age"
        return self.why_not_smooth()

    def require_defined(self, ages: Array) -> None:
        if reason := self.why_not_smooth():
            fractional = ages[ages != np.floor(ages)]
            if fractional.size:
                raise ValueError(f"age must be a whole number, got {fractional[0]}: {reason}")

    @quiet_underflow
    def loss(self, ages: Array, weights: Array) -> Array:
        """Σ weights[P]·(1 − correlation P) at each age; without cancellation for Pauli noise."""
        if not self.is_pauli:
            observable = np.diag(self.signs * [weights.sum(), *-weights]).ravel()
            values = read_out(self.step, self.start, observable, self._counts(ages.ravel()))
            return np.clip(values.reshape(ages.shape), 0, 1)
        total = np.zeros(ages.shape)
        terms = zip(weights, self.prefactors, self._start_logs(), self.rates, strict=True)
        for (weight, prefactor, log, rate), alternates, gaussian in zip(
            terms, self.alternates, self.gaussian, strict=True
        ):
            if weight == 0:
                continue
            with np.errstate(over="ignore"):
                exponent = log + rate * ages if rate else log
                lost = -np.expm1(exponent - (gaussian * ages) ** 2 if gaussian else exponent)
            if alternates or prefactor < 0:
                negative = (alternates & (ages % 2 == 1)) ^ (prefactor < 0)
                lost = np.where(negative, 2 - lost, lost)
            total += weight * lost
        return np.clip(total, 0, 1)

    def fidelity(self, ages: Array) -> Array:
        return 1 - self.loss(ages, FIDELITY_WEIGHTS)

    @quiet_underflow
    def expectations(self, age: float) -> Array:
        """T[a, b] = ⟨P_a ⊗ P_b⟩ at one age."""
        ages = np.array([age], float)
        if self.is_pauli and is_diagonal(self.fresh):
            correlations = [1 - 2 * self.loss(ages, half)[0] for half in np.eye(3) / 2]
            return np.diag(self.signs * [1, *correlations])
        sides = self.left, self.right
        if self.is_pauli and all(side.eigenvalues.min() >= 0 for side in sides):
            left, right = (side.shrinkage(age) for side in sides)
            return np.outer(left, right) * self.start.reshape(4, 4)
        if age != math.floor(age):
            raise ValueError(
                f"age must be a whole number for the state of a link that is not Bell-diagonal, "
                f"got {age}"
            )
        repeated = advance(self.step, self.start, self._counts(ages))[0].reshape(4, 4)
        return np.outer(*(side.gaussian_factors(age) for side in sides)) * repeated

    def _start_logs(self) -> Array:
        logs = log_magnitude(np.diag(self.fresh)[1:]) * self.segments
        if self.segments > 1:
            logs += np.multiply(self.swap_error.logs, self.segments - 1)
        return logs

    def _counts(self, ages: Array) -> Array:
        """Ages as integers, capped where nothing changes any more."""
        oldest = ages.max(initial=0)
        if oldest <= 1 << 16:
            return ages.astype(np.int64)
        blocks = [memory.ptm[1:, 1:] for memory in (self.left, self.right)]
        sizes = np.abs(np.linalg.eigvals(blocks))
        # An axis that a channel leaves exactly alone has settled from the start.
        untouched = sum(
            int((np.all(block == np.eye(3), axis=0) & np.all(block == np.eye(3), axis=1)).sum())
            for block in blocks
        )
        slowest = np.sort(sizes.ravel())[: 6 - untouched].max(initial=0)
        if slowest < 1 - 1 / LONGEST_UNDAMPED_AGE:
            return np.minimum(ages, math.ceil(100 / (1 - slowest)) + 16).astype(np.int64)
        if oldest > LONGEST_UNDAMPED_AGE:
            raise ValueError(
                f"age must be at most {LONGEST_UNDAMPED_AGE:.0e} for this noise, which is not "
                "Pauli and has not settled by then, so rounding would swamp the answer; "
                f"got {oldest:g}"
            )
        return ages.astype(np.int64)
