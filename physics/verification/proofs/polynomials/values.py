"""Exact arithmetic on quotients of polynomials over the rationals, with roots and signs.

A value is a polynomial over a product of polynomials. A root is one more variable r ≥ 0 with the
relation r^q = x, made only once x is shown to be nowhere negative. A value is 0 if its numerator is
the zero polynomial after those relations. SymPy's polynomial rings do the sums and products. Its
factorisations are multiplied back before they are used, and nothing is simplified or assumed.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import sympy
from sympy.polys.rings import PolyRing

from .signs import ANY, NONZERO, POSITIVE, Range, Signs, signs_on

_MOST_ROOTS = 8


class NotArithmetic(TypeError):
    """Why a function cannot be read as exact arithmetic that is defined everywhere."""


class Variables:
    """Symbols with their ranges, and the roots that have been taken of values in them."""

    def __init__(self, ranges: Mapping[Any, Range], *, with_roots: bool = False) -> None:
        symbols = sorted(ranges, key=str)
        # Later roots come first in the ring's order, so that r^q leads its relation.
        spare = [sympy.Symbol(f"root {i}") for i in range(_MOST_ROOTS if with_roots else 1)]
        self.ring = PolyRing([*spare, *symbols], sympy.QQ)
        self.relations: list[Any] = []
        self._ranges = [Range(0)] * len(spare) + [ranges[symbol] for symbol in symbols]
        self._spare = list(self.ring.gens[: len(spare)])
        self._roots: dict[tuple[Any, int], Any] = {}
        self._signs: dict[Any, Signs] = {}
        self._factors: dict[Any, tuple[Fraction, Counter[Any]]] = {}

    def value(self, given: Any) -> "Value":
        """From a fraction, or from sums, products and whole powers of the symbols."""
        given = sympy.sympify(given, strict=True)
        if given.is_Rational or given.is_Symbol:
            return Value(self, self.ring(given))
        parts = [self.value(part) for part in given.args]
        if given.is_Pow:
            return parts[0] ** parts[1]
        if not (given.is_Add or given.is_Mul):
            raise TypeError(f"a proof takes only exact arithmetic, got {given}")
        return (sum if given.is_Add else math.prod)(parts[1:], start=parts[0])

    def assume_nonnegative(self, values: Iterable["Value"]) -> None:
        """Polynomials that physics keeps from being negative, though the ranges alone do not."""
        for value in values:
            if not (value.below or value.above.is_ground):
                monic, known = value.above.monic(), frozenset({0, _sign(value.above.LC)})
                self._signs[monic] = self.signs(monic) & known

    def signs(self, monic: Any) -> Signs:
        if monic not in self._signs:
            terms = {exponents: _fraction(value) for exponents, value in monic.items()}
            self._signs[monic] = signs_on(terms, self._ranges)
        return self._signs[monic]

    def factors(self, polynomial: Any) -> tuple[Fraction, Counter[Any]]:
        """A constant, and the power of each monic factor."""
        if polynomial.is_ground:
            return _fraction(polynomial.LC), Counter()
        if polynomial not in self._factors:
            found = Counter({factor.monic(): n for factor, n in polynomial.factor_list()[1]})
            if self.product(found) != polynomial.monic():
                found = Counter([polynomial.monic()])
            self._factors[polynomial] = _fraction(polynomial.LC), found
        return self._factors[polynomial]

    def product(self, factors: Counter[Any]) -> Any:
        return math.prod((factor**n for factor, n in factors.items()), start=self.ring.one)

    def power(self, base: Any, exponent: Fraction, signs: Signs) -> "Value":
        """Of a polynomial that has these signs, none of them negative."""
        whole, part = divmod(exponent.numerator, degree := exponent.denominator)
        if part and (base, degree) not in self._roots:
            if not self._spare:
                raise NotArithmetic(f"it takes more than {_MOST_ROOTS} different roots")
            root = self._roots[base, degree] = self._spare.pop()
            self.relations.append(root**degree - base)
            self._signs[root] = signs
        rest = self._roots[base, degree] ** part if part else self.ring.one
        return Value(self, base).whole_power(whole) * Value(self, rest)


@dataclass(eq=False)
class Value:
    """`above` over the product of `below`. It stands for a number wherever no divisor was 0."""

    variables: Variables
    above: Any
    below: Counter[Any] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        if self.variables.relations:
            self.above = self.above.rem(self.variables.relations)

    def __add__(self, other: "Value") -> "Value":
        below = self.below | other.below
        first, second = (v.above * self.variables.product(below - v.below) for v in (self, other))
        return Value(self.variables, first + second, below)

    def __sub__(self, other: "Value") -> "Value":
        return self + Value(self.variables, -other.above, other.below)

    def __mul__(self, other: "Value") -> "Value":
        return Value(self.variables, self.above * other.above, self.below + other.below)

    def __truediv__(self, other: "Value") -> "Value":
        if other.is_zero:
            raise NotArithmetic("it divides by zero where only rounding hides that")
        constant, factors = self.variables.factors(other.above)
        above = self.above * self.variables.product(other.below - self.below)
        below = (self.below - other.below) + factors
        return Value(self.variables, above * self.variables.value(1 / constant).above, below)

    def __pow__(self, other: "Value") -> "Value":
        """The exponent is a constant. A root is taken factor by factor, and √(x²) is |x|."""
        exponent, variables = _fraction(other.above.LC), self.variables
        if exponent.denominator == 1 or self.is_zero:
            return self.whole_power(exponent.numerator)
        constant, powers = self._factorised()
        result = variables.value(1)
        for factor, n in powers.items():
            signs = variables.signs(factor)
            if signs >= NONZERO:
                if n % 2:
                    raise NotArithmetic("it takes a root of what may be negative")
                factor, n = factor**2, n // 2
            elif -1 in signs:
                factor, constant = -factor, -constant if n % 2 else constant
            result *= variables.power(factor, n * exponent, frozenset(map(abs, signs)))
        if constant < 0:
            raise NotArithmetic("it takes a root of what may be negative")
        for whole, side in zip(constant.as_integer_ratio(), (1, -1), strict=True):
            for base, n in _as_powers(whole, exponent.denominator).items():
                result *= variables.power(variables.ring(base), side * n * exponent, POSITIVE)
        return result

    def whole_power(self, n: int) -> "Value":
        if n <= 0:
            one = self.variables.value(1)
            return (one / self).whole_power(-n) if n else one
        below = Counter({factor: count * n for factor, count in self.below.items()})
        return Value(self.variables, self.above**n, below)

    @property
    def is_zero(self) -> bool:
        return not self.above

    def has_signs(self, allowed: Signs, apart_from: "Value | None" = None) -> bool:
        """Whether it is shown to have no other signs, wherever `apart_from` is not 0."""
        constant, factors = self.variables.factors(self.above)
        found = {_sign(constant)}
        for factor in factors | self.below:
            is_nonzero = factor in self.below or (
                apart_from is not None and not apart_from.above.rem(factor)
            )
            if is_nonzero and allowed == NONZERO:
                continue  # which of the two signs it has does not matter
            signs = self.variables.signs(factor) & (NONZERO if is_nonzero else ANY)
            n = factors[factor] + self.below[factor]
            found = {one * other**n for one in found for other in signs}
        return found <= allowed

    def polynomial_in(self, symbols: Iterable[Any]) -> Any:
        """As a SymPy polynomial in these symbols, or None if it is not one."""
        quotient, remainder = self.above.div(self.variables.product(self.below))
        expression = quotient.as_expr()
        return None if remainder or expression.free_symbols - set(symbols) else expression

    def _factorised(self) -> tuple[Fraction, dict[Any, int]]:
        constant, factors = self.variables.factors(self.above)
        return constant, {f: factors[f] - self.below[f] for f in factors | self.below}


def _as_powers(whole: int, degree: int) -> Counter[int]:
    """Small primes come out, so that √12 is 2√3, and so does a rest that is a perfect power."""
    powers: Counter[int] = Counter()
    for prime in (2, 3, 5, 7):
        while whole % prime == 0:
            whole //= prime
            powers[prime] += 1
    root = int(sympy.integer_nthroot(whole, degree)[0])
    return powers + Counter({root: degree} if root**degree == whole else {whole: 1})


def _fraction(value: Any) -> Fraction:
    return Fraction(int(value.numerator), int(value.denominator))


def _sign(value: Any) -> int:
    return (value > 0) - (value < 0)
