"""The swap and the distillations in exact arithmetic, from the operators that the library runs.

A state is the 4×4 array of its Pauli expectations Tr(ρ P_a ⊗ P_b). Its entries are fractions,
SymPy expressions or mpmath numbers.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from qrepeater.physics import distill, swap
from qrepeater.physics.algebra import (
    BELL_SIGNS,
    PAULI_PAIRS,
    PAULIS,
    ROUNDING,
    Array,
    from_expectations,
    to_expectations,
)
from qrepeater.physics.verification.budget import Undecided

from .reading import rationalised

SIGNS = {name: signs.astype(int).tolist() for name, signs in BELL_SIGNS.items()}
NO_ERROR = (Fraction(1),) * 4


class Kraus(NamedTuple):
    """The map ρ → weight·KρK†. K is kept as its entries (row, column, real, imaginary)."""

    weight: Fraction
    columns: int
    entries: tuple[tuple[int, int, Fraction, Fraction], ...]

    @classmethod
    def read(cls, operator: Array, among: int = 1) -> "Kraus":
        """Dividing by the largest entry takes out the phase, and the √2 of a Bell state."""
        largest = operator.flat[np.abs(operator).argmax()]
        scaled = np.round(operator / largest, 15) if largest else operator
        entries = tuple(
            (row, column, rationalised(entry.real), rationalised(entry.imag))
            for row, values in enumerate(scaled.tolist())
            for column, entry in enumerate(values)
            if entry
        )
        return cls(rationalised(round(abs(largest) ** 2, 15)) / among, operator.shape[1], entries)


Stage = tuple[Kraus, ...]
_NOTHING = (Kraus.read(np.eye(4)),)


@dataclass(frozen=True)
class Operation:
    """Two links to one: a map on each link, one from four qubits to two, and one on the result."""

    name: str
    before: Stage
    joint: Stage
    after: Stage

    def __call__(self, left: Array, right: Array, error: Iterable[Any] = NO_ERROR) -> Array:
        """The result, whose first entry is its probability. `error` acts on its right qubit."""
        first, second = left.ravel().tolist(), right.ravel().tolist()
        result = [0 * first[0]] * 16
        for (out, one, other), coefficient in self.coefficients.items():
            result[out] += first[one] * second[other] * coefficient
        return np.array(result, object).reshape(4, 4) * np.array(list(error), object)

    @cached_property
    def coefficients(self) -> dict[tuple[int, int, int], Fraction]:
        """Each expectation of the result, as a sum of products of one from each link."""
        before, joint, after = map(_transfer_matrix, (self.before, self.joint, self.after))
        total = after.matmul(joint).matmul(_kronecker(before, before))
        return {
            (out, *divmod(both, 16)): Fraction(int(value.x.numerator), int(value.x.denominator))
            for (out, both), value in total.to_dok().items()
        }

    def on_density_matrices(
        self, left: Array, right: Array, error: Iterable[Any], mp: Any
    ) -> Array:
        """The same by another road, in the precision of `mp`: each operator on the 16×16 matrix."""
        paulis = PAULI_PAIRS.astype(object)
        links = [
            _sandwiched(self.before, (t.ravel() @ paulis).reshape(4, 4) / 4, mp)
            for t in (left, right)
        ]
        rho = _sandwiched(self.after, _sandwiched(self.joint, np.kron(*links), mp), mp)
        expectations = [value.real for value in paulis.conj() @ rho.ravel()]
        return np.array(expectations, object).reshape(4, 4) * np.array(list(error), object)

    def require_faithful(self) -> None:
        """A proof about the operators says nothing unless the library's function follows them."""
        factors = np.random.default_rng(0).normal(size=(2, 4, 8)).view(complex)
        links = [rho / rho.trace() for rho in factors @ factors.conj().swapaxes(1, 2)]
        if self.name == "swap":
            computed = swap.swap(*links).full()
        else:
            computed = distill.kept_links(links[0], links[1], self.name)
        expected = from_expectations(self(*map(to_expectations, links)).astype(float))
        if not np.abs(computed - expected).max() <= ROUNDING:
            raise Undecided(f"The library's {self.name} does not do what its own operators say.")


def operation_named(name: str) -> Operation:
    """The "swap", "dejmps" or "bbpssw", read afresh from the operators."""
    if name == "swap":
        one = np.eye(2)
        outcomes = tuple(
            Kraus.read(correction.full() @ np.kron(np.kron(one, bell.dag().full()), one))
            for bell, correction in swap._measurement().values()
        )
        return _shared(Operation(name, _NOTHING, outcomes, _NOTHING))
    before, successes, after = distill.circuit(name)
    return _shared(
        Operation(
            name,
            tuple(Kraus.read(unitary, among=len(before)) for unitary in before),
            tuple(Kraus.read(success) for success in successes),
            tuple(Kraus.read(unitary, among=len(after)) for unitary in after),
        )
    )


def weight(state: Array, name: str) -> Any:
    """The overlap with a Bell state."""
    return sum(sign * entry for sign, entry in zip(SIGNS[name], state.diagonal(), strict=True)) / 4


def bell_diagonal(weights: dict[str, Any]) -> Array:
    """The mixture of Bell states with these weights."""
    diagonal = sum(np.array(SIGNS[name], object) * share for name, share in weights.items())
    return np.identity(4, dtype=object) * diagonal


@lru_cache(maxsize=8)
def _shared(operation: Operation) -> Operation:
    """The first of the operations with these operators, whose coefficients are already known."""
    return operation


def _transfer_matrix(stage: Stage) -> DomainMatrix:
    """The stage's action on Pauli expectations."""
    size, field = stage[0].columns, sympy.QQ_I
    superoperator = DomainMatrix.zeros((16, size**2), field)
    for kraus in stage:
        entries = {(row, column): _exact(x, y) for row, column, x, y in kraus.entries}
        matrix = DomainMatrix.from_dok(entries, (4, size), field)
        superoperator += _kronecker(matrix, _conjugate(matrix)) * _exact(kraus.weight / size)
    return (
        _conjugate(_pauli_strings(4)).matmul(superoperator).matmul(_pauli_strings(size).transpose())
    )


@cache
def _pauli_strings(size: int) -> DomainMatrix:
    """Each row is a product of Paulis, a matrix of this size flattened row by row."""
    strings = itertools.product(PAULIS, repeat=size.bit_length() - 1)
    rows = np.array([reduce(np.kron, string).ravel() for string in strings])
    units = {unit: _exact(Fraction(unit.real), Fraction(unit.imag)) for unit in (1, -1, 1j, -1j)}
    entries = {(i, j): units[rows[i, j]] for i, j in np.argwhere(rows).tolist()}
    return DomainMatrix.from_dok(entries, rows.shape, sympy.QQ_I)


def _exact(real: Fraction, imaginary: Fraction = Fraction(0)) -> Any:
    return sympy.QQ_I(*(sympy.QQ(part.numerator, part.denominator) for part in (real, imaginary)))


def _conjugate(matrix: DomainMatrix) -> DomainMatrix:
    return matrix.applyfunc(lambda entry: sympy.QQ_I(entry.x, -entry.y))


def _kronecker(first: DomainMatrix, second: DomainMatrix) -> DomainMatrix:
    rows, columns = second.shape
    entries = {
        (i * rows + k, j * columns + m): one * other
        for (i, j), one in first.to_dok().items()
        for (k, m), other in second.to_dok().items()
    }
    shape = (first.shape[0] * rows, first.shape[1] * columns)
    return DomainMatrix.from_dok(entries, shape, first.domain)


def _sandwiched(stage: Stage, rho: Array, mp: Any) -> Array:
    result = np.full((4, 4), mp.mpc(0), object)
    for kraus in stage:
        entries = [(i, j, mp.mpc(mp.convert(x), mp.convert(y))) for i, j, x, y in kraus.entries]
        share = mp.convert(kraus.weight)
        for (i, j, one), (k, m, other) in itertools.product(entries, repeat=2):
            result[i, k] += share * one * rho[j, m] * other.conjugate()
    return result
