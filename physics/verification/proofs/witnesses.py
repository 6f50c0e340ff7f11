"""The search for a simple counterexample, in as many digits as it takes.

Young or simple links are tried in turn, in mpmath. A gap counts only if it survives a perturbation
of the noise by the size of its rounding, exceeds what the rounding of the function's constants can
cause, and shows again on density matrices with twice the digits.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import mpmath
import numpy as np

from qrepeater.physics.algebra import Array, swapped_target
from qrepeater.physics.noise.age_rule.check import pairs_by_sum
from qrepeater.physics.noise.age_rule.trials import (
    Claim,
    ClaimTally,
    Comparison,
    Origin,
    Quantities,
    is_of_state,
)
from qrepeater.physics.noise.counterexample import Counterexample
from qrepeater.physics.verification.claims import ruled_age
from qrepeater.physics.verification.link_functions import LEAST_CHANCE, NAMES, LinkFunction
from qrepeater.physics.verification.link_trials import SIMPLE_PAIRS, SIMPLE_WEIGHTS

from .exact_noise import ExactNoise
from .families import Scope
from .identities import LinkPair, flattened
from .operations import Operation, bell_diagonal, weight
from .reading import rationalised
from .user_code.tape import DIVIDES, Condition, NotArithmetic, Tape
from .user_code.watching import Path, watched

_AGES = [*map(tuple, pairs_by_sum(0, 4).tolist()), (2, 5), (7, 3), (6, 11), (30, 17)]
OLD_AGES = [
    (100, 100),
    *(p for n in (3, 4, 6, 9) for p in [(10**n, 7), (7, 10**n), (10**n, 10**n)]),
]
_EXPECTATIONS = [f"⟨{a}{b}⟩" for a in "IXYZ" for b in "IXYZ"]
# How far a function on floats may be from its own arithmetic done exactly.
FLOAT_ERROR = 1e-11


class Case(NamedTuple):
    """Two links of a noise, or two links with these Bell weights in twentieths."""

    noise: ExactNoise | None
    ages: tuple[int, ...] = ()
    segments: tuple[int, ...] = ()
    weights: tuple[tuple[int, ...], ...] = ()
    open_errors: tuple[tuple[str, Any], ...] = ()

    def pair(self, mp: Any) -> LinkPair:
        if self.noise is None:
            shares = ([mp.mpf(part) / 20 for part in link] for link in self.weights)
            left, right = (bell_diagonal(dict(zip(NAMES, link, strict=True))) for link in shares)
            return LinkPair(left, right, open_errors=self.open_errors)
        left, right = map(partial(self.noise.link, mp=mp), self.segments, self.ages)
        targets = tuple(self.noise.noise.target_state(segments=span) for span in self.segments)
        return LinkPair(left, right, self.noise.error_beside_gates, targets, self.open_errors)

    def float_inputs(self, claim: LinkFunction) -> tuple[Quantities, ...]:
        mp = mpmath.MPContext()
        mp.dps = 30
        return _as_floats(self.pair(mp).inputs(claim), mp)

    def comparison(
        self, actual: Quantities, claimed: Quantities, inputs: tuple[Quantities, ...] = ()
    ) -> Comparison:
        """This one case as a batch, whose numbers keep all their digits."""
        actual, claimed = (
            {name: np.array([values[name]], object) for name in actual}
            for values in (actual, claimed)
        )
        origin = Origin(np.array([self.ages], int), self.segments, self.noise and self.noise.noise)
        return Comparison(actual, claimed, origin, inputs=[inputs])


Compare = Callable[[Case, Callable[..., Array], Any], Comparison]


def cases_of(
    noises: Iterable[ExactNoise], claim: Claim, tried: Iterable[Any] = _AGES
) -> Iterator[Case]:
    for noise in noises:
        spans = [(1, 1)] if noise.noise.has_perfect_hardware else [(1, 1), (1, 2), (2, 1), (2, 2)]
        for ages, segments in itertools.product(tried, spans):
            if claim.takes(segments) and (ages[0] == ages[1] or not claim.equal_links):
                yield Case(noise, ages, segments)


def function_cases(scope: Scope, claim: LinkFunction) -> list[Case]:
    """Errors that are left open are 0 at first, and take their other values on a few cases."""
    if scope.is_any_bell_diagonal:
        pairs = [(i, j) for i, j in SIMPLE_PAIRS if i == j or not claim.equal_links]
        cases = [Case(None, weights=(SIMPLE_WEIGHTS[i], SIMPLE_WEIGHTS[j])) for i, j in pairs]
    else:
        cases = list(cases_of(scope.examples, claim))
    return cases + [
        case._replace(open_errors=tuple((name, rationalised(e)) for name, e in errors.items()))
        for errors in claim.open_errors()[1:]
        for case in cases[:: len(cases) // 4 + 1]
    ]


def digits_for(scope: Scope, tape: Tape | None) -> int:
    """Enough to see the product of a few of the smallest numbers at hand."""
    terms = [max(abs(c.numerator), c.denominator) for c in tape.constants] if tape else []
    weakest = max(noise.smallest_digits for noise in scope.examples)
    return 60 + 8 * weakest + min(max(terms, default=1).bit_length(), 2000)


def first_counterexample(
    compare: Compare, claim: Claim, operation: Operation, cases: Iterable[Case], digits: int
) -> Counterexample | None:
    """The first case that fails. One where only the states differ comes after any other."""
    mp, finer = mpmath.MPContext(), mpmath.MPContext()
    mp.dps, finer.dps = digits, 2 * digits
    tally = ClaimTally(claim, tolerance=0)
    for case in cases:
        gaps = _real_gaps(compare, case, operation, mp)
        quantity = next(iter(gaps), None)
        if quantity is None or (tally.counterexample and is_of_state(quantity)):
            continue
        again = compare(case, partial(operation.on_density_matrices, mp=finer), finer)
        gap = finer.convert(gaps[quantity])
        if abs(_differences(again).get(quantity, 0) - gap) <= abs(gap) / 1000:
            tally.record(again._replace(actual={quantity: again.actual[quantity]}))
            if not is_of_state(quantity):
                break
    return tally.counterexample


def compare_function(claim: LinkFunction, tape: Tape) -> Compare:
    def compare(case: Case, operation: Callable[..., Array], mp: Any) -> Comparison:
        pair = case.pair(mp)
        truth, inputs = pair.truth(claim, operation), pair.inputs(claim)
        if truth.get("probability", 1) <= LEAST_CHANCE:
            return case.comparison({}, {})
        floats = _as_floats(inputs, mp)
        claimed = _replayed(
            tape,
            flattened(inputs),
            lambda function: replace(claim, function=function).on_numbers(*floats),
            claim.function,
            mp,
        )
        leeway = tape.leeway(flattened(inputs), mp.convert) if tape.roundings else {}
        told_apart = [n for n in truth if abs(truth[n] - claimed[n]) >= leeway.get(n, 0)]
        return case.comparison({name: truth[name] for name in told_apart}, claimed, floats)

    return compare


def compare_rule(rule: Callable[[int, int], float] | None, tape: Tape | None) -> Compare:
    """Without a tape, only the whole ages that the rule returns are exact enough to judge."""

    def compare(case: Case, operation: Callable[..., Array], mp: Any) -> Comparison:
        assert case.noise is not None
        ages, span, pair = list(map(mp.mpf, case.ages)), sum(case.segments), case.pair(mp)
        if tape is not None:
            age = _replayed(tape, ages, lambda f: {"age": ruled_age(f, *case.ages)}, rule, mp)[
                "age"
            ]
            if _is_known_rule_but_for_rounding(tape, ages, age, mp):
                return case.comparison({}, {})
        elif (age := mp.mpf(float(ruled_age(rule, *case.ages)))) % 1:
            return case.comparison({}, {})
        if mp.almosteq(age, mp.nint(age), mp.mpf(10) ** (10 - mp.dps)):
            age = int(mp.nint(age))
        elif reason := case.noise.noise._curve(span).why_not_smooth():
            raise ValueError(f"rule returned the fractional age {float(age):g}, but {reason}")
        states = operation(pair.left, pair.right, case.noise.error), case.noise.link(span, age, mp)
        actual, claimed = (
            {"fidelity": weight(state, swapped_target(pair.targets))}
            | dict(zip(_EXPECTATIONS, state.flat, strict=True))
            for state in states
        )
        return case.comparison(actual, claimed)

    return compare


def _is_known_rule_but_for_rounding(tape: Tape, ages: list[Any], age: Any, mp: Any) -> bool:
    leeway = tape.leeway(ages, mp.convert)["age"]
    return any(0 < abs(age - known) <= leeway for known in (sum(ages), mp.hypot(*ages)))


def _real_gaps(compare: Compare, case: Case, operation: Operation, mp: Any) -> Quantities:
    """The gaps that come from no rounding, neither in `mp` nor in the noise as it was given."""
    least = mp.mpf(10) ** -(mp.dps // 2)
    gaps = {
        n: gap for n, gap in _differences(compare(case, operation, mp)).items() if abs(gap) > least
    }
    if not gaps or case.noise is None:
        return gaps
    moved = _differences(compare(case._replace(noise=case.noise.perturbed), operation, mp))
    return {name: gap for name, gap in gaps.items() if abs(moved.get(name, 0) - gap) < abs(gap) / 2}


def _differences(found: Comparison) -> Quantities:
    return {name: values[0] - found.claimed[name][0] for name, values in found.actual.items()}


def _replayed(
    tape: Tape, inputs: list[Any], on_numbers: Callable[[Any], Quantities], function: Any, mp: Any
) -> dict[str, Any]:
    """The tape's outputs, once the function itself has done the same on numbers."""

    def holds(value: Any, condition: Condition) -> bool:
        sign = int(mp.sign(mp.chop(value.real, 1000 * mp.eps)))
        return condition.reason == DIVIDES or sign in condition.signs

    expected = on_numbers(function)
    try:
        outputs = tape.replay(inputs, mp.convert, holds)
    except ZeroDivisionError:
        raise NotArithmetic("it divides by zero where only rounding hides that") from None
    path: Path = []
    watched(lambda: on_numbers(tape.source), path)
    if path != tape.path:
        raise NotArithmetic("it takes another path on numbers than on symbols")
    for name, value in expected.items():
        is_near = abs(outputs[name] - float(value)) <= FLOAT_ERROR * max(1, abs(value))
        if not is_near or outputs[name].imag:
            raise NotArithmetic("it gives other values on floats than in exact arithmetic")
    return outputs


def _as_floats(links: Iterable[Quantities], mp: Any) -> tuple[Quantities, ...]:
    return tuple(
        {name: min(float(v), 1.0) if v > 1000 * mp.eps else 0.0 for name, v in link.items()}
        for link in links
    )
