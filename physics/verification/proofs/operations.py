"""The swap and the distillations in exact arithmetic, from the operators that the library runs.

A state is the 4×4 array of its Pauli expectations Tr(ρ P_a ⊗ P_b). Its entries are fractions,
SymPy expressions or mpmath numbers.

A faulty gate or measurement acts as a Pauli channel on the four qubits before the perfect circuit.
So it only scales each product of Paulis that goes in: by 1 − gate_error if the gate touches it, and
by 1 − 2·readout_error if it anticommutes with the Pauli that flips the measured bit.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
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
from qrepeater.physics.circuits import Gates, applied, depolarised, on_qubits
from qrepeater.physics.gates import GateErrors
from qrepeater.physics.verification.budget import Undecided

from .reading import rationalised

SIGNS = {name: signs.astype(int).tolist() for name, signs in BELL_SIGNS.items()}
NO_ERROR = (Fraction(1),) * 4
EXACTLY_PERFECT = (GateErrors(0, 0), GateErrors(0, 0))
_X, _Z = 1, 3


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


class Node(NamedTuple):
    """The two qubits of its gate, and the (qubit, Pauli) that flips each bit that it measures."""

    qubits: tuple[int, int]
    flips: tuple[tuple[int, int], ...]

    def exponents(self, string: tuple[int, ...]) -> tuple[int, int]:
        """How many gate errors and how many readout errors scale this product of four Paulis."""
        is_touched = any(string[qubit] for qubit in self.qubits)
        return int(is_touched), sum(string[qubit] not in (0, flip) for qubit, flip in self.flips)


_SWAPPING = (Node((1, 2), ((1, _Z), (2, _X))),)
_DISTILLING = (Node((0, 2), ((2, _X),)), Node((1, 3), ((3, _X),)))
Exponents = tuple[tuple[int, int], ...]
Terms = dict[tuple[int, int, int], Fraction]
Stage = tuple[Kraus, ...]
_NOTHING = (Kraus.read(np.eye(4)),)


@dataclass(frozen=True)
class Operation:
    """Two links to one: a map on each link, one from four qubits to two, and one on the result."""

    name: str
    before: Stage
    joint: Stage
    after: Stage

    @property
    def nodes(self) -> tuple[Node, ...]:
        return _SWAPPING if self.name == "swap" else _DISTILLING

    def __call__(
        self,
        left: Array,
        right: Array,
        error: Iterable[Any] = NO_ERROR,
        gates: Gates = EXACTLY_PERFECT,
    ) -> Array:
        """The result, whose first entry is its probability. `error` acts on its right qubit."""
        first, second = left.ravel().tolist(), right.ravel().tolist()
        result = [0 * first[0]] * 16
        for exponents, coefficients in self._by_errors.items():
            factor = math.prod(
                (1 - gate) ** gate_count * (1 - 2 * readout) ** readout_count
                for (gate_count, readout_count), (gate, readout) in zip(
                    exponents, gates, strict=False
                )
                if gate != 0 or readout != 0
            )
            for (out, one, other), coefficient in coefficients.items():
                result[out] += first[one] * second[other] * coefficient * factor
        return np.array(result, object).reshape(4, 4) * np.array(list(error), object)

    @cached_property
    def coefficients(self) -> Terms:
        """Each expectation of the result, as a sum of products of one from each link."""
        total: Terms = {}
        for terms in self._by_errors.values():
            total |= {term: total.get(term, 0) + value for term, value in terms.items()}
        return total

    @cached_property
    def _by_errors(self) -> dict[Exponents, Terms]:
        """Those terms, grouped by the errors that scale them."""
        before, joint, after = map(_transfer_matrix, (self.before, self.joint, self.after))
        strings, both_links = list(np.ndindex(4, 4, 4, 4)), _kronecker(before, before)
        groups: dict[Exponents, dict[tuple[int, int], Any]] = {}
        for (out, string), value in after.matmul(joint).to_dok().items():
            exponents = tuple(node.exponents(strings[string]) for node in self.nodes)
            groups.setdefault(exponents, {})[out, string] = value
        return {
            exponents: _terms(DomainMatrix.from_dok(group, joint.shape, joint.domain) * both_links)
            for exponents, group in groups.items()
        }

    def on_density_matrices(
        self,
        left: Array,
        right: Array,
        error: Iterable[Any],
        mp: Any,
        gates: Gates = EXACTLY_PERFECT,
    ) -> Array:
        """The same by another road, in the precision of `mp`: each operator on the 16×16 matrix."""
        paulis = PAULI_PAIRS.astype(object)
        links = [
            _sandwiched(self.before, (t.ravel() @ paulis).reshape(4, 4) / 4, mp)
            for t in (left, right)
        ]
        rho = np.kron(*links)
        for node, errors in zip(self.nodes, gates, strict=False):
            gate, readout = map(mp.convert, errors)
            rho = depolarised(rho, node.qubits, gate)
            for qubit, flip in node.flips if readout else ():
                flipped = applied(on_qubits({qubit: PAULIS[flip]}).real.astype(int), rho)
                rho = rho * (1 - readout) + flipped * readout
        rho = _sandwiched(self.after, _sandwiched(self.joint, rho, mp), mp)
        expectations = [value.real for value in paulis.conj() @ rho.ravel()]
        return np.array(expectations, object).reshape(4, 4) * np.array(list(error), object)

    def require_faithful(self) -> None:
        """A proof about the operators says nothing unless the library's function follows them."""
        factors = np.random.default_rng(0).normal(size=(2, 4, 8)).view(complex)
        links = [rho / rho.trace() for rho in factors @ factors.conj().swapaxes(1, 2)]
        gates = GateErrors(0.07, 0.11), GateErrors(0.13, 0.03)
        if self.name == "swap":
            computed = swap.swap(*links, **gates[0]._asdict()).full()
        else:
            computed = distill.kept_links(links[0], links[1], self.name, gates=gates)
        expected = from_expectations(
            self(to_expectations(links[0]), to_expectations(links[1]), gates=gates).astype(float)
        )
        if not np.abs(computed - expected).max() <= ROUNDING:
            raise Undecided(f"The library's {self.name} does not do what its own operators say.")


def operation_named(name: str) -> Operation:
    """The "swap" or a protocol of distillation, read afresh from the operators."""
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


def exact_gates(gates: Gates, free: Mapping[str, Any]) -> Gates:
    """The errors as fractions, but for those that `free` gives a symbol or a value."""
    fractions: list[Any] = [map(rationalised, node) for node in gates]
    left, right = (GateErrors(*node)._replace(**free) for node in fractions)
    return left, right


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


def _terms(matrix: DomainMatrix) -> Terms:
    return {
        (out, *divmod(both, 16)): Fraction(int(value.x.numerator), int(value.x.denominator))
        for (out, both), value in matrix.to_dok().items()
    }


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
