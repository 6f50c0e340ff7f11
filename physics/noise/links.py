"""Links as density matrices, made by ageing and swapping alone. No closed form is used here."""

from typing import Any, Protocol

import numpy as np

from qrepeater.physics.algebra import Array, advance
from qrepeater.physics.swap import PauliError, swap_batch


class LinkModel(Protocol):
    """What ageing and swapping need of a `Noise`."""

    @property
    def step_matrix(self) -> Array: ...
    @property
    def fresh_matrix(self) -> Array: ...
    @property
    def swap_error(self) -> PauliError | None: ...
    @property
    def has_perfect_hardware(self) -> bool: ...
    def __hash__(self) -> int: ...
    def state(self, age: float, *, segments: int = 1) -> Any: ...


class Links:
    """ρ(k, m): k fresh links swapped into one, which then ages for m steps."""

    def __init__(self, noise: LinkModel) -> None:
        self.noise = noise
        self._step = noise.step_matrix
        self._new = {1: noise.fresh_matrix[None]}

    def at(self, ages: Array, segments: int = 1) -> Array:
        """ρ(segments, m) for each whole age m, of shape (N, 4, 4)."""
        return advance(self._step, self._of_age_zero(segments).ravel(), ages).reshape(-1, 4, 4)

    def waited(self, states: Array, steps: int) -> Array:
        power = np.linalg.matrix_power(self._step, steps)
        return (states.reshape(-1, 16) @ power.T).reshape(-1, 4, 4)

    def swap(self, left: Array, right: Array) -> Array:
        return swap_batch(left, right, swap_error=self.noise.swap_error)

    def _of_age_zero(self, segments: int) -> Array:
        if self.noise.has_perfect_hardware:
            return self._new[1]
        if segments not in self._new:
            half = segments // 2
            halves = self._of_age_zero(half), self._of_age_zero(segments - half)
            self._new[segments] = self.swap(*halves)
        return self._new[segments]
