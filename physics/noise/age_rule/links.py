"""Links as density matrices, made by ageing and swapping alone. No closed form is used here.

Ageing applies a power of the one-step superoperator of both memories. Gaussian dephasing, which
depends on how long each qubit has been stored, then scales that qubit's coherences.
"""

import numpy as np

from qrepeater.physics.algebra import Array, advance, overlap
from qrepeater.physics.circuits import PERFECT, Gates
from qrepeater.physics.noise.memory import step_of_both
from qrepeater.physics.noise.parts import NoiseParts
from qrepeater.physics.swap import swap_batch

# The entries of a two-qubit density matrix that are off the left and the right qubit's diagonal.
_COHERENCES = np.array([np.kron(1 - np.eye(2), np.ones((2, 2))), np.tile(1 - np.eye(2), (2, 2))])


class Links:
    """ρ(k, m): k fresh links swapped into one, which then ages for m steps."""

    def __init__(self, noise: NoiseParts, gates: Gates = PERFECT) -> None:
        self.noise, self._gates = noise, gates
        self._step = step_of_both(noise._left, noise._right)
        self._gaussian = np.array([noise._left.gaussian, noise._right.gaussian])
        self._new = {1: noise.fresh_matrix[None]}

    def at(self, ages: Array, segments: int = 1) -> Array:
        """ρ(segments, m) for each whole age m, of shape (N, 4, 4)."""
        states = advance(self._step, self._of_age_zero(segments).ravel(), ages).reshape(-1, 4, 4)
        return self._dephased(states, 0, ages[:, None])

    def waited(self, states: Array, steps: int, stored: Array) -> Array:
        """The links `steps` later. Link i's two qubits have been held for stored[i] so far."""
        power = np.linalg.matrix_power(self._step, steps)
        states = (states.reshape(-1, 16) @ power.T).reshape(-1, 4, 4)
        return self._dephased(states, stored, stored + steps)

    def fidelity(self, states: Array, segments: int) -> Array:
        """The overlap with the Bell state that a link over `segments` should be in."""
        return overlap(states, self.noise.target_state(segments=segments))

    def swap(self, left: Array, right: Array) -> Array:
        return swap_batch(left, right, swap_error=self.noise.swap_error, gates=self._gates[0])

    def _dephased(self, states: Array, start: Array | int, end: Array) -> Array:
        """The states after the Gaussian dephasing between two storage times."""
        if not self._gaussian.any():
            return states
        exponents = np.minimum(self._gaussian, 1e3) ** 2 * (end - start) * (end + start)
        return states * np.exp(-np.einsum("ns,sij->nij", exponents, _COHERENCES))

    def _of_age_zero(self, segments: int) -> Array:
        if self.noise.has_perfect_hardware and self._gates == PERFECT:
            return self._new[1]
        if segments not in self._new:
            half = segments // 2
            halves = self._of_age_zero(half), self._of_age_zero(segments - half)
            self._new[segments] = self.swap(*halves)
        return self._new[segments]
