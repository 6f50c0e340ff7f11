"""What a proof ranges over: a family of noises with symbols for its parameters, or one noise.

A memory's eigenvalue λ is a symbol, and each power such as λ^m₁ is a further one. So a statement
about all ages and all parameters becomes an identity between polynomials.
"""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from qrepeater._base.checks import one_of
from qrepeater.physics.algebra import Array
from qrepeater.physics.circuits import checked_gates
from qrepeater.physics.gates import GateErrors, errors_text
from qrepeater.physics.noise import models
from qrepeater.physics.noise.link_noise import Noise

from .exact_noise import ExactNoise
from .operations import NO_ERROR, SIGNS, Operation, exact_gates

AGES = sympy.symbols("m1 m2")
_ONE = sympy.Integer(1)
_PHI_PLUS = np.identity(4, dtype=object) * SIGNS["phi+"] * _ONE


def power(base: Any, exponent: Any) -> Any:
    """base^exponent for a polynomial in the ages, as a product with a new symbol for each term.

    An identity in those symbols holds for every value of the base, 0 and negative ones too.
    One with a negative or fractional coefficient gets a single symbol, related to nothing.
    """
    exponent = sympy.expand(exponent)
    if base == 1 or exponent == 0:
        return _ONE
    terms = exponent.as_coefficients_dict()
    if not all(n.is_Integer and n.p > 0 for n in terms.values()):
        terms = {exponent: 1}
    return sympy.Mul(*(sympy.Symbol(f"{base}^({t})") ** n for t, n in terms.items()))


class SymbolicMemory(NamedTuple):
    """After m steps X, Y and Z have shrunk by eigenvalue^m, and X and Y by gaussian^(m²) too."""

    eigenvalues: tuple[Any, ...]
    gaussian: Any = 1
    decays_to_zero: bool = False

    def after(self, age: Any, square: Any = None) -> Array:
        x, y, z = (power(eigenvalue, age) for eigenvalue in self.eigenvalues)
        shrunk = power(self.gaussian, age**2 if square is None else square)
        matrix = np.diag([_ONE, x * shrunk, y * shrunk, z])
        if self.decays_to_zero:
            matrix[3, 0] = 1 - z
        return matrix


class Model(NamedTuple):
    """A noise whose memories are symbols. Its fresh state and its swap's error may be, too."""

    left: SymbolicMemory
    right: SymbolicMemory
    fresh: Array = _PHI_PLUS
    error: tuple[Any, ...] = NO_ERROR

    def aged(self, state: Array, age: Any, square: Any = None) -> Array:
        return self.left.after(age, square) @ state @ self.right.after(age, square).T

    def with_perfect_hardware(self) -> "Model":
        return Model(self.left, self.right)


class Family(NamedTuple):
    """`examples` are the members in which to look for a counterexample."""

    members: str
    model: Model
    examples: tuple[Noise, ...]


def _families() -> dict[str, Family]:
    def alike(*eigenvalues: Any, **more: Any) -> Model:
        memory = SymbolicMemory(eigenvalues, **more)
        return Model(memory, memory)

    a, b = sympy.symbols("a b")
    left, right, fresh, error = (sympy.symbols(f"{name}_(x:z)") for name in "lrcs")
    unequal = models.memories(left=models.pauli(px=0.05, pz=0.1), right=models.pauli(py=0.02))
    return {
        "dephasing": Family("every t2", alike(a, a, 1), (models.dephasing(t2=10),)),
        "depolarizing": Family(
            "every p_error", alike(a, a, a), (models.depolarizing(p_error=0.075),)
        ),
        "t1_t2": Family("every t1 and t2", alike(a, a, b), (models.t1_t2(t1=10, t2=5),)),
        "pauli": Family(
            "any Pauli channel on each memory, any Bell-diagonal fresh link, any Pauli swap error",
            Model(
                SymbolicMemory(left), SymbolicMemory(right), _PHI_PLUS * [1, *fresh], (1, *error)
            ),
            (models.pauli(pz=0.1), unequal.with_hardware(fresh=0.9, swap_error=0.03)),
        ),
        "relaxation": Family(
            "every t1 and t2",
            alike(a, a, b, decays_to_zero=True),
            (models.relaxation(t1=10), models.relaxation(t1=10, t2=5)),
        ),
        "gaussian_dephasing": Family(
            "every t2", alike(1, 1, 1, gaussian=a), (models.gaussian_dephasing(t2=10),)
        ),
    }


FAMILIES = _families()
_LIFETIMES = (1, 1e3, 1e8)
# A member of each family whose links last about this many steps.
_MEMBERS: dict[str, Callable[[float], Noise]] = {
    "dephasing": lambda steps: models.dephasing(t2=steps),
    "depolarizing": lambda steps: models.depolarizing(p_error=0.75 / steps),
    "t1_t2": lambda steps: models.t1_t2(t1=100 * steps, t2=steps),
    "pauli": lambda steps: models.pauli(px=0.7 / steps, pz=0.2 / steps),
    "relaxation": lambda steps: models.relaxation(t1=steps),
    "gaussian_dephasing": lambda steps: models.gaussian_dephasing(t2=steps),
}


@dataclass
class Scope:
    """The `subject` of a proof: a family's name, or one noise, with these errors of gates."""

    subject: Any
    swap: Operation
    errors: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.subject, str):
            one_of("noise", self.subject, FAMILIES)
        elif not isinstance(self.subject, Noise):
            raise TypeError(
                f"noise must be a Noise or one of {', '.join(FAMILIES)}, "
                f"got {reprlib.repr(self.subject)}; give a function by keyword, as formula="
            )
        elif self.errors:
            self.subject = self.subject.with_hardware(**self.errors)

    @cached_property
    def family(self) -> Family | None:
        family = FAMILIES[self.subject] if isinstance(self.subject, str) else None
        if family is None or not self.errors:
            return family
        gates = exact_gates(checked_gates(*map(self.errors.get, GateErrors._fields)), {})
        error = (
            self.swap(_PHI_PLUS, _PHI_PLUS, family.model.error, gates).diagonal() * SIGNS["phi+"]
        )
        return Family(
            f"{family.members}, {errors_text(self.errors)}",
            family.model._replace(error=tuple(error)),
            tuple(noise.with_hardware(**self.errors) for noise in family.examples),
        )

    @property
    def is_any_bell_diagonal(self) -> bool:
        """Whether its links are simply all the Bell-diagonal states."""
        return self.subject == "pauli"

    @property
    def noises(self) -> list[Noise]:
        return list(self.family.examples) if self.family else [self.subject]

    @property
    def extremes(self) -> list[Noise]:
        """Members of a family whose links decay at once, or are still good when very old."""
        members = map(_MEMBERS[self.subject], _LIFETIMES) if self.family else ()
        return [noise.with_hardware(**self.errors) if self.errors else noise for noise in members]

    @cached_property
    def examples(self) -> list[ExactNoise]:
        return [ExactNoise(noise, self.swap) for noise in self.noises]

    @property
    def given(self) -> ExactNoise | None:
        return None if self.family else self.examples[0]

    @cached_property
    def model(self) -> Model | None:
        """A given Pauli noise has one too, with a symbol for each value other than 1."""
        if self.family:
            return self.family.model
        if not self.subject.is_pauli:
            return None
        noise = self.examples[0]
        symbols: dict[tuple[str, Any], Any] = {}

        def symbol(kind: str, value: Any) -> Any:
            return symbols.setdefault((kind, value), sympy.Symbol(f"{kind}{len(symbols)}"))

        left, right = (
            SymbolicMemory(
                tuple(1 if value == 1 else symbol("a", value) for value in memory.diagonal()[1:]),
                symbol("g", rate) if rate else 1,
            )
            for memory, rate in zip(noise.memories, noise.gaussian, strict=True)
        )
        return Model(left, right, noise.fresh * _ONE, noise.error)
