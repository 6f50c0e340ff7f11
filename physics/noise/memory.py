"""One memory qubit's channel for one step, held as its Pauli transfer matrix.

That real 4×4 matrix acts on the expectations of I, X, Y and Z. Channels in a row multiply, a Pauli
channel is diagonal, and twirling keeps the diagonal. A map is physical if its Choi matrix is
positive and its top row is (1, 0, 0, 0).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qrepeater.physics.algebra import (
    PAULI_PAIRS,
    PAULIS,
    ROUNDING,
    Array,
    is_diagonal,
    snapped,
    superoperator_of,
)

# The Choi matrix Σ |i⟩⟨j| ⊗ N(|i⟩⟨j|) is the sum over a and b of ptm[a, b] times this.
_CHOI_BASIS = np.array([[np.kron(b.T, a) / 2 for b in PAULIS] for a in PAULIS])
# That of every trace-preserving transfer matrix.
_TOP_ROW = np.array([1, 0, 0, 0])
_MOST_PROJECTIONS = 10_000


@dataclass(frozen=True)
class MemoryChannel:
    """ptm[a, b] = Tr(P_a N(P_b))/2, and log|λ| of its diagonal for X, Y and Z.

    The logarithms keep the digits that λ itself loses when it is very near 1 or 0.

    `gaussian` is 1/t2 of a Gaussian dephasing, which is no repeated channel and so not part of the
    matrix: after a time t it has shrunk X and Y by e^(−(gaussian·t)²) more. Only a Pauli channel,
    with which it commutes, can have one.
    """

    entries: tuple[float, ...]
    logs: tuple[float, ...]
    gaussian: float = 0.0

    @classmethod
    def of(
        cls, ptm: Array, logs: ArrayLike | None = None, gaussian: float = 0.0
    ) -> "MemoryChannel":
        if logs is None:
            logs = log_magnitude(np.diag(ptm)[1:])
        return cls(tuple((ptm.ravel() + 0.0).tolist()), tuple(np.asarray(logs).tolist()), gaussian)

    @property
    def ptm(self) -> Array:
        return np.reshape(self.entries, (4, 4))

    @property
    def eigenvalues(self) -> Array:
        """λX, λY and λZ of the twirled channel."""
        return np.diag(self.ptm)[1:]

    @property
    def is_pauli(self) -> bool:
        return is_diagonal(self.ptm)

    @property
    def superoperator(self) -> Array:
        return superoperator_of(self.ptm)

    @property
    def kraus(self) -> list[Array]:
        """The fewest Kraus operators, the largest first."""
        weights, vectors = np.linalg.eigh(choi_of(self.ptm))
        pairs = zip(weights[::-1], vectors.T[::-1], strict=True)
        return [np.sqrt(weight) * v.reshape(2, 2).T for weight, v in pairs if weight > ROUNDING]

    def gaussian_factors(self, time: float) -> Array:
        """By how much the Gaussian dephasing has shrunk I, X, Y and Z."""
        shrunk = math.exp(-(min(self.gaussian * time, 1e3) ** 2))
        return np.array([1, shrunk, shrunk, 1])

    def shrinkage(self, time: float) -> Array:
        """What is left of I, X, Y and Z, for a Pauli channel with no negative eigenvalue."""
        with np.errstate(over="ignore"):
            repeated = np.exp(np.maximum([0, *self.logs], -1e300) * time)
        return repeated * self.gaussian_factors(time)

    def record(self) -> dict[str, Any]:
        """As strict JSON, in which None stands for log 0."""
        logs = [None if log == -math.inf else log for log in self.logs]
        return {"ptm": list(self.entries), "logs": logs, "gaussian": self.gaussian}

    def twirled(self) -> "MemoryChannel":
        return MemoryChannel.of(np.diag(np.diag(self.ptm)), self.logs, self.gaussian)

    def then(self, later: "MemoryChannel") -> "MemoryChannel":
        product = later.ptm @ self.ptm
        if self.is_pauli and later.is_pauli:
            gaussian = math.hypot(self.gaussian, later.gaussian)
            return MemoryChannel.of(product, np.add(self.logs, later.logs), gaussian)
        if self.gaussian or later.gaussian:
            raise ValueError(
                "Gaussian dephasing can be combined only with Pauli noise; "
                "use the other noise's twirled()"
            )
        return MemoryChannel.of(snapped(product))


def step_of_both(left: MemoryChannel, right: MemoryChannel) -> Array:
    """The 16×16 matrix of the two repeated channels, on a density matrix flattened row by row."""
    return PAULI_PAIRS.T @ np.kron(left.ptm, right.ptm) @ PAULI_PAIRS.conj() / 4


def log_magnitude(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.minimum(np.log(np.abs(values)), 0.0)


def choi_of(ptm: Array) -> Array:
    return np.einsum("ab,abij->ij", ptm, _CHOI_BASIS)


def ptm_of_choi(choi: Array) -> Array:
    return np.einsum("abji,ij->ab", _CHOI_BASIS, choi)


def channel_misses(ptm: Array) -> dict[str, float]:
    """By how much a transfer matrix misses each condition on a channel, under that miss's text."""
    choi = choi_of(ptm)
    skew = np.abs(choi - choi.conj().T).max()
    lowest = np.linalg.eigvalsh((choi + choi.conj().T) / 2)[0]
    leak = abs(ptm[0, 0] - 1) + np.linalg.norm(ptm[0, 1:])
    return {
        f"not completely positive: its Choi matrix differs from its adjoint by {skew:.3g}": skew,
        f"not completely positive: its Choi matrix has the eigenvalue {lowest:.3g}": -lowest,
        f"not trace preserving: it changes a state's trace by up to {leak:.3g}": leak,
    }


def nearest_memory(ptm: Array) -> MemoryChannel:
    """The exact channel nearest in Frobenius norm, since any miss would compound with age.

    Its Choi matrix is the positive part of that of `ptm` with the top row shifted, by the shift
    that makes it trace preserving. This is Dykstra's alternating projection.
    """
    nearest, shifted = ptm.real, ptm.real.copy()
    if max(channel_misses(nearest).values()) > ROUNDING:
        for _ in range(_MOST_PROJECTIONS):
            weights, vectors = np.linalg.eigh(choi_of(shifted))
            nearest = ptm_of_choi((vectors * np.maximum(weights, 0)) @ vectors.conj().T).real
            leak = nearest[0] - _TOP_ROW
            if np.abs(leak).max() < ROUNDING / 5:
                break
            shifted[0] -= leak
        else:
            raise ValueError("the search for the nearest channel did not converge")
    exact = snapped(nearest)
    exact[0] = _TOP_ROW
    return MemoryChannel.of(exact)


def pauli_memory(px: float, py: float, pz: float) -> MemoryChannel:
    losses = np.minimum(2 * np.array([py + pz, px + pz, px + py]), 2)
    logs = np.where(losses < 0.5, np.log1p(-np.minimum(losses, 0.5)), log_magnitude(1 - losses))
    return MemoryChannel.of(np.diag([1, *(1 - losses)]), logs)
