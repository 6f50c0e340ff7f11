"""One memory qubit's channel for one step, held as its Pauli transfer matrix."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qrepeater.physics.algebra import (
    PAULIS,
    ROUNDING,
    Array,
    is_diagonal,
    snapped,
    superoperator_of,
)

# The Choi matrix Σ |i⟩⟨j| ⊗ N(|i⟩⟨j|) is the sum over a and b of ptm[a, b] times this.
_CHOI_BASIS = np.array([[np.kron(b.T, a) / 2 for b in PAULIS] for a in PAULIS])


@dataclass(frozen=True)
class Memory:
    """ptm[a, b] = Tr(P_a N(P_b))/2, and log|λ| of its diagonal for X, Y and Z.

    The logarithms keep the digits that λ itself loses when it is very near 1 or 0.
    """

    entries: tuple[float, ...]
    logs: tuple[float, ...]

    @classmethod
    def of(cls, ptm: Array, logs: ArrayLike | None = None) -> "Memory":
        if logs is None:
            logs = log_magnitude(np.diag(ptm)[1:])
        return cls(tuple((ptm.ravel() + 0.0).tolist()), tuple(np.asarray(logs).tolist()))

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

    def twirled(self) -> "Memory":
        return Memory.of(np.diag(np.diag(self.ptm)), self.logs)

    def then(self, later: "Memory") -> "Memory":
        product = later.ptm @ self.ptm
        if self.is_pauli and later.is_pauli:
            return Memory.of(product, np.add(self.logs, later.logs))
        return Memory.of(snapped(product))


def log_magnitude(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.minimum(np.log(np.abs(values)), 0.0)


def physical_memory(name: str, ptm: Array, tolerance: float) -> Memory:
    """The memory for a transfer matrix that is a channel to within `tolerance`.

    A near miss is moved onto an exact channel, since any miss would compound with age.
    """
    choi = np.einsum("ab,abij->ij", ptm, _CHOI_BASIS)
    weights, vectors = np.linalg.eigh((choi + choi.conj().T) / 2)
    misses = {
        "not completely positive: its Choi matrix differs from its adjoint by {:.3g}": np.abs(
            choi - choi.conj().T
        ).max(),
        "not completely positive: its Choi matrix has the eigenvalue -{:.3g}": -weights[0],
        "not trace preserving: it changes a state's trace by up to {:.3g}": abs(ptm[0, 0] - 1)
        + np.linalg.norm(ptm[0, 1:]),
    }
    if failed := [text.format(miss) for text, miss in misses.items() if miss > tolerance]:
        raise ValueError(
            f"{name} is {', and '.join(failed)} (tolerance {tolerance:g}; "
            "raise it if this is rounding in measured values)"
        )
    if max(misses.values()) > ROUNDING:
        choi = (vectors * np.maximum(weights, 0)) @ vectors.conj().T
        scales, axes = np.linalg.eigh(np.einsum("iaja->ij", choi.reshape(2, 2, 2, 2)))
        rescale = np.kron((axes / np.sqrt(scales)) @ axes.conj().T, np.eye(2))
        ptm = np.einsum("abji,ij->ab", _CHOI_BASIS, rescale @ choi @ rescale)
    exact = snapped(ptm.real)
    exact[0] = [1, 0, 0, 0]
    return Memory.of(exact)


def pauli_memory(px: float, py: float, pz: float) -> Memory:
    losses = np.minimum(2 * np.array([py + pz, px + pz, px + py]), 2)
    logs = np.where(losses < 0.5, np.log1p(-np.minimum(losses, 0.5)), log_magnitude(1 - losses))
    return Memory.of(np.diag([1, *(1 - losses)]), logs)
