"""The proofs themselves: a claim's error, in symbols, must come out as exactly zero.

The error is multiplied out as a polynomial over the rationals. For one given noise and a linear age
rule there is a second method: the error obeys a linear recurrence, so it vanishes at all ages if it
does at the first few. A proof that fails here refutes nothing.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy

from qrepeater.physics.algebra import Array
from qrepeater.physics.circuits import Gates
from qrepeater.physics.noise.age_rule.trials import Quantities
from qrepeater.physics.verification.link_functions import LinkFunction

from .exact_noise import ExactNoise, recurrence_order
from .families import AGES, Model, Scope
from .operations import NO_ERROR, SIGNS, Operation, exact_gates, weight
from .polynomials.signs import NONNEGATIVE, Range
from .polynomials.values import Value, Variables
from .user_code.tape import DIVIDES, Condition, NotArithmetic, Tape

NO_IDENTITY = "Its error does not cancel exactly; a rounded constant such as 3**0.5 can cause that."
# By a symbol's name. Any other is a Pauli expectation or a power of an eigenvalue, from −1 to 1.
RANGES = {"m1": Range(0), "m2": Range(0), "gate_error": Range(0, 1), "readout_error": Range(0, 1)}


class LinkPair(NamedTuple):
    """Two states, their swap's error beside its gates, and the Bell states that they aim at."""

    left: Array
    right: Array
    error: tuple[Any, ...] = NO_ERROR
    targets: tuple[str, ...] = ("phi+", "phi+")
    open_errors: tuple[tuple[str, Any], ...] = ()  # a symbol or a value for each, by name

    def gates(self, claim: LinkFunction) -> Gates:
        return exact_gates(claim.gates, dict(self.open_errors))

    def inputs(self, claim: LinkFunction) -> list[Quantities]:
        """The two links as described to the function, and any errors that it takes."""
        links = zip((self.left, self.right), self.targets, strict=True)
        one = self.left[0, 0]  # makes a fraction the same kind of number as the links' own
        told = [
            {n: one * e for n, e in errors.items()}
            for errors in claim.told_errors(self.gates(claim))
        ]
        return [claim.described(state, target, weight) for state, target in links] + told

    def truth(self, claim: LinkFunction, operation: Callable[..., Array]) -> Quantities:
        """What the claim should return."""
        target = claim.target(self.targets)
        operation = partial(operation, gates=self.gates(claim))
        if not claim.distils:
            return claim.described(operation(self.left, self.right, self.error), target, weight)
        to_phi_plus = np.multiply(SIGNS[target], SIGNS["phi+"]).astype(object)[:, None]
        result = operation(self.left * to_phi_plus, self.right * to_phi_plus, NO_ERROR)
        if (chance := result[0, 0]) == 0:
            return {"probability": chance}
        return {"probability": chance} | claim.described(result / chance, "phi+", weight)


def flattened(inputs: Iterable[Quantities]) -> list[Any]:
    """Two fidelities, or eight weights, as a tape takes them."""
    return [value for link in inputs for value in link.values()]


def symbolic_pairs(scope: Scope, claim: LinkFunction) -> Iterator[LinkPair]:
    """Pairs in symbols with the `RANGES`, which stand for all pairs of the scope's links."""
    open_errors = tuple((name, sympy.Symbol(name)) for name in claim.free)
    for pair in _any_two_links(scope, claim):
        if not claim.equal_links or pair.targets[0] == pair.targets[1]:
            right = pair.left if claim.equal_links else pair.right
            yield pair._replace(right=right, open_errors=open_errors)


def _any_two_links(scope: Scope, claim: LinkFunction) -> Iterator[LinkPair]:
    if scope.family:
        model = scope.family.model.with_perfect_hardware()
        yield LinkPair(model.aged(model.fresh, AGES[0]), model.aged(model.fresh, AGES[1]))
        return
    noise = scope.examples[0]
    spaces = noise.link_spaces()
    for targets in itertools.product(spaces, repeat=2):
        if not claim.distils or targets[0] == targets[1]:
            left, right = map(_any_link, (spaces[target] for target in targets), "lr")
            yield LinkPair(left, right, noise.error_beside_gates, targets)


def gap_in_proof(
    tape: Tape, claim: LinkFunction, operation: Operation, pairs: Iterable[LinkPair]
) -> str | None:
    """What keeps the tape from being proved right for these pairs. None is a proof."""
    for pair in pairs:
        truth, inputs = pair.truth(claim, operation), flattened(pair.inputs(claim))
        weights = [weight(link, name) for link in (pair.left, pair.right) for name in SIGNS]
        variables = _variables([*truth.values(), *inputs, *weights], tape)
        if tape.conditions:
            variables.assume_nonnegative(variables.value(v) for w in weights for v in (w, 1 - w))
        outputs = _replayed(tape, variables, inputs, truth.get("probability", 1))
        if not all((outputs[q] - variables.value(value)).is_zero for q, value in truth.items()):
            return NO_IDENTITY
    return None


def ruled_ages(tape: Tape) -> tuple[Any, Any]:
    """A rule's age and its square as polynomials. One that is none gets a symbol of its own."""
    age = _replayed(tape, _variables(AGES, tape), AGES)["age"]
    if not age.has_signs(NONNEGATIVE):
        raise NotArithmetic("it may give an age below 0")
    first, second = AGES
    # Division misses a quotient that takes a root's relation to see, so the usual two come first.
    found = (
        usual if (value - age.variables.value(usual)).is_zero else value.polynomial_in(AGES)
        for value, usual in ((age, first + second), (age * age, first**2 + second**2))
    )
    unknown = sympy.symbols("age square")
    return tuple(new if old is None else old for old, new in zip(found, unknown, strict=True))


def formula_holds(
    formula: Any, claim: LinkFunction, operation: Operation, pairs: Iterable[LinkPair]
) -> bool:
    """Whether a result of `derive` is right for these pairs."""
    claim = replace(claim, function=formula, equal_links=False)
    return all(
        is_zero(claim.call(*pair.inputs(claim))[name] - value)
        for pair in pairs
        for name, value in pair.truth(claim, operation).items()
    )


def rule_holds_in_symbols(
    model: Model, swap: Operation, age: Any, square: Any = None, *, equal: bool = False
) -> bool:
    """swap(ρ(k₁, m₁), ρ(k₂, m₂)) = ρ(k₁ + k₂, age), for all spans, ages and values of the symbols.

    Each further segment scales the right qubit's expectations by a factor, and u and v stand for
    powers of it. The identity at age 0 proves that form by induction. With `equal`, m₂ is m₁.
    """
    factor = model.fresh.diagonal() * SIGNS["phi+"] * model.error
    u, v = ([1 if value == 1 else sympy.Dummy() for value in factor] for _ in range(2))
    ages = sympy.Tuple(*AGES, age, age**2 if square is None else square)
    for first, second, *joined in [(0, 0, 0), ages.xreplace({AGES[1]: AGES[0]} if equal else {})]:
        left, right = model.aged(model.fresh * u, first), model.aged(model.fresh * v, second)
        predicted = model.aged(model.fresh * u * v * factor, *joined)
        if not are_zero((swap(left, right, model.error) - predicted).flat):
            return False
    return True


def failure_on_grid(
    noise: ExactNoise, per_age: tuple[int, int], offset: int
) -> tuple[tuple[int, int], tuple[int, int]] | None:
    """Ages and spans at which the rule per_age·(m₁, m₂) + offset fails, or None if it never does.

    The swap is bilinear, so the rule's error obeys a linear recurrence in each age and each span.
    It is zero everywhere if it is zero on a grid as long as those recurrences' orders.
    """
    orbits: dict[int, list[Array]] = {}

    def link(segments: int, age: int) -> Array:
        orbit = orbits.setdefault(segments, [noise.new_link(segments)])
        while len(orbit) <= age:
            orbit.append(noise.step(orbit[-1]))
        return orbit[age]

    spans = range(1, recurrence_order(lambda more: link(1 + more, 0)) + 1)
    order = recurrence_order(lambda age: np.array([link(span, age) for span in spans]))
    # A factor other than 1 brings in a second recurrence, that of a power of the step.
    ranges = [range(order if factor == 1 else 2 * order) for factor in per_age]
    for m1, m2 in sorted(itertools.product(*ranges), key=sum):
        for k1, k2 in itertools.product(spans, repeat=2):
            predicted = link(k1 + k2, per_age[0] * m1 + per_age[1] * m2 + offset)
            if (noise.swapped(link(k1, m1), link(k2, m2)) != predicted).any():
                return (m1, m2), (k1, k2)
    return None


def is_zero(expression: Any) -> bool:
    return are_zero([expression])


def are_zero(expressions: Iterable[Any]) -> bool:
    listed = list(expressions)
    variables = _variables(listed)
    return all(variables.value(expression).is_zero for expression in listed)


def _variables(expressions: Iterable[Any], tape: Tape | None = None) -> Variables:
    symbols = sympy.Tuple(*expressions).free_symbols
    ranges = {symbol: RANGES.get(symbol.name, Range(-1, 1)) for symbol in symbols}
    return Variables(ranges, with_roots=tape is not None and tape.takes_roots)


def _replayed(
    tape: Tape, variables: Variables, inputs: Iterable[Any], chance: Any = 1
) -> dict[str, Value]:
    """The tape's outputs, or `NotArithmetic` if one of its conditions cannot be shown.

    It may divide by the chance of success, since without success there is no link to describe.
    """
    success = variables.value(chance)

    def holds(value: Value, condition: Condition) -> bool:
        is_excused = condition.reason == DIVIDES and not success.is_zero
        return value.has_signs(condition.signs, success if is_excused else None)

    return tape.replay(list(map(variables.value, inputs)), variables.value, holds)


def _any_link(basis: list[Array], side: str) -> Array:
    first, *others = basis
    parts = (other * sympy.Symbol(f"{side}{i}") for i, other in enumerate(others))
    return sum(parts, first * sympy.Integer(1))
