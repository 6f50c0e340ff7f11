"""The proofs themselves: a claim's error, in symbols, must come out as exactly zero.

The error is brought onto one denominator and multiplied out. For one given noise and a linear age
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
from .tracing import Replay, Tape

NO_IDENTITY = "Its error does not cancel exactly; a rounded constant such as 3**0.5 can cause that."
UNDEFINED = "It is right wherever it is defined, but may divide by 0 or take a root of less than 0."


class LinkPair(NamedTuple):
    """Two states, the error of their swap, and the Bell states that they aim at."""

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
    """Pairs in symbols between −1 and 1, which stand for all pairs of the scope's links."""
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
            left, right = (_any_link(spaces[target]) for target in targets)
            yield LinkPair(left, right, noise.error, targets)


def gap_in_proof(
    tape: Tape, claim: LinkFunction, operation: Operation, pairs: Iterable[LinkPair]
) -> str | None:
    """What keeps the tape from being proved right for these pairs. None is a proof."""
    for pair in pairs:
        truth = pair.truth(claim, operation)
        replay = tape.replay(flattened(pair.inputs(claim)), sympy.Rational)
        if not all(is_zero(replay.outputs[name] - value) for name, value in truth.items()):
            return NO_IDENTITY
        if not is_defined(replay, truth.get("probability", 1)):
            return UNDEFINED
    return None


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


def rule_holds_in_symbols(model: Model, swap: Operation, age: Any, *, equal: bool = False) -> bool:
    """swap(ρ(k₁, m₁), ρ(k₂, m₂)) = ρ(k₁ + k₂, age), for all spans, ages and values of the symbols.

    Each further segment scales the right qubit's expectations by a factor, and u and v stand for
    powers of it. The identity at age 0 proves that form by induction. With `equal`, m₂ is m₁.
    """
    factor = model.fresh.diagonal() * SIGNS["phi+"] * model.error
    u, v = ([1 if value == 1 else sympy.Dummy() for value in factor] for _ in range(2))
    ages = sympy.Tuple(*AGES, age).xreplace({AGES[1]: AGES[0]} if equal else {})
    for first, second, joined in [(0, 0, 0), ages]:
        left, right = model.aged(model.fresh * u, first), model.aged(model.fresh * v, second)
        predicted = model.aged(model.fresh * u * v * factor, joined)
        if not all(map(is_zero, (swap(left, right, model.error) - predicted).flat)):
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


def is_defined(replay: Replay, chance: Any = 1) -> bool:
    """An identity covers no input on which the function divides by 0 or takes a root below 0.

    It may divide by the chance of success, since without success there is no link to describe.
    """
    numerators = (sympy.numer(sympy.together(divisor)) for divisor in set(replay.divisors))
    factors = (factor for numerator in numerators for factor, _ in _factors(numerator))
    return all(_is_never_zero(factor) or _divides(factor, chance) for factor in factors) and all(
        radicand.is_nonnegative or sympy.factor(radicand).is_nonnegative
        for radicand in set(replay.radicands)
    )


def is_zero(expression: Any) -> bool:
    """By bringing it onto one denominator and multiplying out, and by no heuristic."""
    return bool(sympy.expand(sympy.numer(sympy.together(expression))) == 0)


def _factors(expression: Any) -> list[tuple[Any, int]]:
    expanded = sympy.expand(expression)
    if expanded.is_number or not expanded.is_polynomial():
        return [(expanded, 1)]
    return sympy.factor_list(expanded)[1]


def _is_never_zero(factor: Any) -> bool:
    if factor.is_positive or factor.is_negative:
        return True
    if factor.is_number or factor.has(*AGES) or not factor.is_polynomial():
        return False
    constant, rest = factor.as_coeff_Add()
    return bool(abs(constant) > sum(map(abs, sympy.Poly(rest, *rest.free_symbols).coeffs())))


def _divides(factor: Any, chance: Any) -> bool:
    is_polynomial = not factor.is_number and factor.is_polynomial()
    return is_polynomial and sympy.denom(sympy.cancel(chance / factor)).is_number


def _any_link(basis: list[Array]) -> Array:
    first, *others = basis
    return sum((other * sympy.Dummy(real=True) for other in others), first * sympy.Integer(1))
