"""One given noise in fractions, and the finite-dimensional spaces in which its links lie.

Ageing and swapping are linear in each link, so links of all ages and spans lie in a subspace of
the 16 Pauli expectations. It is grown from the fresh link until neither operation leaves it, as a
Krylov space is. An identity that holds on that subspace holds for every link.
"""

import itertools
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from qrepeater.physics.algebra import Array, swapped_target
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import gates_of

from .operations import NO_ERROR, Operation
from .reading import NoiseReader

# Exact ranks above this are slow to find, and the full 16 is always a safe answer.
_LARGEST_RANK = 7


class ExactNoise:
    """The memories' transfer matrices, the fresh state and the swap's error."""

    def __init__(self, noise: Noise, swap: Operation, *, perturbed: bool = False) -> None:
        reader, memories = NoiseReader(perturbed=perturbed), (noise._left, noise._right)
        self.noise, self._swap = noise, swap
        self.memories = [reader.memory(memory) for memory in memories]
        self.gaussian = [reader.number(m.gaussian, scale=m.gaussian) for m in memories]
        self.fresh = reader.matrix(noise._fresh_expectations)
        self.error, self.error_beside_gates = (
            NO_ERROR if error is None else tuple(reader.memory(error._left).diagonal())
            for error in (noise.swap_error, gates_of(noise).swap_error)
        )
        self._new = [self.fresh]
        # The search for a counterexample meets each link in many pairs.
        self.link = cache(self._link)

    @cached_property
    def perturbed(self) -> "ExactNoise":
        """The same noise, had its numbers been rounded otherwise."""
        return ExactNoise(self.noise, self._swap, perturbed=True)

    @property
    def smallest_digits(self) -> int:
        """How many decimal places down its weakest effect lies."""
        entries = [*np.ravel([*self.memories, self.fresh]), *self.error]
        sizes = [*map(abs, entries), *(abs(1 - abs(e)) for e in entries)]
        sizes += [rate**2 for rate in self.gaussian]
        return max(len(str(size.denominator // size.numerator)) for size in sizes if size)

    def swapped(self, left: Array, right: Array) -> Array:
        return self._swap(left, right, self.error)

    def new_link(self, segments: int) -> Array:
        """The link of age 0 over this many segments."""
        if self.noise.has_perfect_hardware:
            return self.fresh
        while len(self._new) < segments:
            self._new.append(self.swapped(self._new[-1], self.fresh))
        return self._new[segments - 1]

    def step(self, state: Array) -> Array:
        """One step older, without the Gaussian dephasing."""
        return self.memories[0] @ state @ self.memories[1].T

    def _link(self, segments: int, age: Any, mp: Any) -> Array:
        """A link of any age, in the precision of `mp`."""
        precise = np.frompyfunc(mp.convert, 1, 1)
        left, right = (
            self._aged(precise(memory), mp.convert(rate), age, mp)
            for memory, rate in zip(self.memories, self.gaussian, strict=True)
        )
        return left @ precise(self.new_link(segments)) @ right.T

    def link_spaces(self) -> dict[str, list[Array]]:
        """For each target Bell state, a basis of a space that holds links of all ages and spans.

        The first vector has trace 1 and the others 0. Each of those has an entry 1 where all
        others have 0, so a link's coefficients are Pauli expectations, between −1 and 1.
        """
        spaces = {self.noise.target_state(): [self.fresh]}
        while True:
            before = {target: list(basis) for target, basis in spaces.items()}
            for one, other in itertools.product(before, repeat=2):
                pairs = itertools.product(before[one], before[other])
                target = swapped_target([one, other])
                swaps = itertools.starmap(self.swapped, pairs)
                spaces[target] = _basis([*spaces.get(target, []), *swaps])
            if _sizes(spaces) == _sizes(before):
                return {target: self._with_all_ages(basis) for target, basis in spaces.items()}

    def _with_all_ages(self, basis: list[Array]) -> list[Array]:
        # Gaussian dephasing scales the rows or the columns X and Y, by a factor that varies.
        keep = np.array([1, 0, 0, 1], object)
        moves: list[Callable[[Array], Array]] = [self.step]
        if self.gaussian[0] == self.gaussian[1] != 0:
            qubits_hit = np.add.outer(1 - keep, 1 - keep)
            moves.append(lambda state: state * qubits_hit)
        elif any(self.gaussian):
            moves += [lambda state: state * keep, lambda state: state * keep[:, None]]
        while len(basis) < 16:
            grown = _basis([*basis, *(move(state) for state in basis for move in moves)])
            if len(grown) == len(basis):
                break
            basis = grown
        return basis

    def _aged(self, memory: Array, gaussian: Any, age: Any, mp: Any) -> Array:
        if self.noise.is_pauli:
            shrunk = mp.exp(-((gaussian * age) ** 2))
            return np.diag(memory.diagonal() ** age * [1, shrunk, shrunk, 1])
        return np.linalg.matrix_power(memory, age)


def recurrence_order(term: Callable[[int], Array]) -> int:
    """An order of the linear recurrence of term(n) = Mⁿ·term(0), where M is 16×16."""
    terms = []
    for order in range(_LARGEST_RANK + 1):
        terms.append(term(order))
        if _as_matrix(terms).rank() == order:
            return order
    return 16


def _basis(states: list[Array]) -> list[Array]:
    reduced, pivots = _as_matrix(states).rref()
    if len(pivots) > _LARGEST_RANK:
        return list(np.identity(16, dtype=object).reshape(16, 4, 4) * Fraction(1))
    rows = reduced.to_list()[: len(pivots)]
    fractions = [[Fraction(int(q.numerator), int(q.denominator)) for q in row] for row in rows]
    return list(np.array(fractions, object).reshape(-1, 4, 4))


def _as_matrix(states: Iterable[Array]) -> DomainMatrix:
    rows = [[sympy.QQ(q.numerator, q.denominator) for q in state.flat] for state in states]
    return DomainMatrix(rows, (len(rows), len(rows[0])), sympy.QQ)


def _sizes(spaces: dict[str, list[Array]]) -> dict[str, int]:
    return {target: len(basis) for target, basis in spaces.items()}
