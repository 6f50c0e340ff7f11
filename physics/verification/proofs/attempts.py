"""The steps towards a verdict on each kind of claim.

A claim is proved only by an exact identity that the function also meets on numbers, and refuted
only by a confirmed counterexample.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from qrepeater.physics.algebra import ROUNDING
from qrepeater.physics.gates import errors_text
from qrepeater.physics.noise.age_rule.trials import Claim
from qrepeater.physics.noise.counterexample import Counterexample
from qrepeater.physics.noise.models import pauli
from qrepeater.physics.verification.budget import Undecided
from qrepeater.physics.verification.claims import rule_claim, ruled_age
from qrepeater.physics.verification.conventions import explain
from qrepeater.physics.verification.link_functions import LinkFunction
from qrepeater.physics.verification.matrix_functions import MatrixFunction, recognised
from qrepeater.physics.verification.verify import verify

from . import cross_check, identities
from .bound import bound_up_to
from .derive import two_link_formula
from .exact_noise import ExactNoise
from .families import AGES, Scope
from .formulas import Formula
from .operations import NO_ERROR, exact_gates, operation_named
from .result import Proof
from .user_code.stand_ins import source_of
from .user_code.tape import NotArithmetic, Tape
from .user_code.tracing import record
from .witnesses import (
    OLD_AGES,
    Case,
    Compare,
    cases_of,
    compare_function,
    compare_rule,
    digits_for,
    first_counterexample,
    function_cases,
)

Rule = Callable[[int, int], float]
_ROUNDED_ERRORS = (
    "It misses by no more than the rounding of its own arithmetic on the errors. "
    "For a proof, let it take gate_error and readout_error as arguments."
)
_HIGHEST_FACTOR = 10  # of an age, in a rule that the grid takes
_SECOND_LOOK = 10  # times the digits, once an identity has failed


class Attempt(ABC):
    """`proof` always holds what is established so far."""

    def __init__(self, scope: Scope, claim: Claim) -> None:
        self.scope, self.claim, self.operation = scope, claim, operation_named(claim.operation)
        subject = scope.subject if scope.family else repr(scope.subject)
        self.proof = Proof(claim=claim.name, subject=subject)

    # The verdict must not depend on the caller's settings for NumPy's errors, or for its warnings.
    @np.errstate(all="ignore")
    def run(self) -> None:
        if not self.claim.distils and (found := self._miss_on_perfect_links()):
            self.update(ok=False, counterexample=found, reason="The library's own swap is wrong.")
        else:
            self.operation.require_faithful()
            self.decide()

    @abstractmethod
    def decide(self) -> None: ...

    def update(self, **found: Any) -> None:
        self.proof = replace(self.proof, **found)

    def refutes(self, compare: Compare, cases: Iterable[Case], digits: int) -> bool:
        """Look for a counterexample among the cases, and record it if there is one."""
        found = first_counterexample(compare, self.claim, self.operation, cases, digits)
        if found:
            self.update(ok=False, counterexample=found)
        return found is not None

    def refutes_when_old(self, compare: Compare, digits: int) -> bool:
        """The same among old links, first of the weakest noise, in which they differ the most."""
        noises = [ExactNoise(noise, self.scope.swap) for noise in self.scope.extremes[:0:-1]]
        with suppress(ValueError, ArithmeticError, NotArithmetic):  # a case that cannot be judged
            cases = cases_of(noises or self.scope.examples, self.claim, OLD_AGES)
            return self.refutes(compare, cases, digits + 100)
        return False

    def test(self, why_not_proved: str, **claim: Any) -> None:
        """The last resort, which can only refute."""
        self.update(reason=why_not_proved)
        needs_noise = "rule" in claim or not self.scope.is_any_bell_diagonal
        found = verify(self.scope.noises if needs_noise else None, links=2, **claim).counterexample
        if found is None:
            self.update(reason=f"{why_not_proved} Testing found no counterexample.")
        else:
            self.update(ok=False, counterexample=found, reason="")

    def _miss_on_perfect_links(self) -> Counterexample | None:
        perfect = Case(ExactNoise(pauli(), self.operation), (0, 0), (1, 1))
        compare = compare_rule(None, None)
        return first_counterexample(compare, rule_claim(None), self.operation, [perfect], digits=60)


class RuleAttempt(Attempt):
    """A rule for the age of the swapped link; None is addition."""

    def __init__(self, scope: Scope, rule: Rule | None, oldest: int) -> None:
        super().__init__(scope, rule_claim(rule))
        self.rule, self.oldest = rule, oldest

    def decide(self) -> None:
        ruled_age(self.rule, 0, 0)  # lets it fail on numbers, or load what it needs, first
        try:
            self._decide_exactly(_rule_tape(self.rule))
        except NotArithmetic as reason:
            compare, cases = (
                compare_rule(self.rule, None),
                cases_of(self.scope.examples, self.claim),
            )
            if not self.refutes(compare, cases, digits_for(self.scope, None)):
                self.test(f"The rule is not proved, as {reason}.", rule=self.rule)
        if self.proof.ok is False:
            self.update(right=self._right_rule())
        if not self.proof.ok and self.rule is None and self.scope.given:
            self.bound()

    def bound(self) -> tuple[int, int]:
        """Bound the error of addition, and give the ages at which it is largest."""
        fidelity, state, worst = bound_up_to(self.scope.examples[0], self.operation, self.oldest)
        self.update(max_age=self.oldest, error_bound=fidelity, state_error_bound=state)
        return worst

    def _decide_exactly(self, tape: Tape) -> None:
        cases = list(cases_of(self.scope.examples, self.claim))
        compare, digits = compare_rule(self.rule, tape), digits_for(self.scope, tape)
        if self.refutes(compare, cases, digits):
            return
        try:
            method, failures = self._proof_of(*identities.ruled_ages(tape))
        except NotArithmetic:
            if self.refutes_when_old(compare, digits):
                return
            raise
        if method:
            if self.rule is not None:
                cross_check.check_rule(self.scope, self.claim, self.rule, tape)
            members = f"{self.scope.family.members}, " if self.scope.family else ""
            covered = (
                f"{members}all {'equal ' * self.claim.equal_links}ages and any number of segments"
            )
            self.update(ok=True, reason=f"It holds for the whole state, for {covered}: {method}.")
        elif not (
            self.refutes(compare, cases + failures, digits * _SECOND_LOOK)
            or (self.rule is not None and self.refutes_when_old(compare, digits))
        ):
            why = "It fails, but by no more than the noise's own rounding."
            self.test(why if failures else identities.NO_IDENTITY, rule=self.rule)

    def _proof_of(self, age: Any, square: Any) -> tuple[str | None, list[Case]]:
        """How the rule is proved. If it is not, any case in which it is known to fail."""
        model, noise, swap = self.scope.model, self.scope.given, self.operation
        equal = self.claim.equal_links
        if model and identities.rule_holds_in_symbols(model, swap, age, square, equal=equal):
            return "its error cancels exactly in symbols", []
        factors = [age.coeff(AGES[0]), age.coeff(AGES[1]), age.as_coeff_Add()[0]]
        is_linear = age == factors[0] * AGES[0] + factors[1] * AGES[1] + factors[2]
        is_whole = all(factor.is_Integer and 0 <= factor <= _HIGHEST_FACTOR for factor in factors)
        if noise is None or equal or any(noise.gaussian) or not (is_linear and is_whole):
            return None, []
        first, second, offset = map(int, factors)
        if failure := identities.failure_on_grid(noise, (first, second), offset):
            return None, [Case(noise, *failure)]
        return "its error obeys a linear recurrence whose first terms are exactly 0", []

    def _right_rule(self) -> Any:
        """Where neither rule of ages is right, what the swap does to Bell weights."""
        first, second = AGES
        if self.rule is not None and self._proof_of(first + second, (first + second) ** 2)[0]:
            return Formula.of(first + second)
        if self._proof_of(sympy.Symbol("age"), first**2 + second**2)[0]:
            return Formula.of(sympy.sqrt(first**2 + second**2))
        error = self.scope.examples[0].error if self.scope.given or self.scope.errors else NO_ERROR
        return two_link_formula(self.operation, "bell_diagonal", error)


class NearAddition(RuleAttempt):
    """Age addition gives every fidelity to within `max_error`, up to an age."""

    def __init__(self, scope: Scope, oldest: int, max_error: float) -> None:
        super().__init__(scope, None, oldest)
        self.max_error = max_error
        self.update(claim=f"age addition to within {max_error:g} in fidelity")

    def decide(self) -> None:
        worst = Case(self.scope.given, self.bound(), (1, 1))
        if self.proof.error_bound is not None and self.proof.error_bound <= self.max_error:
            self.update(ok=True)
            return
        compare, digits = compare_rule(None, None), digits_for(self.scope, None)
        found = first_counterexample(compare, self.claim, self.operation, [worst], digits)
        if not (found and found.quantity == "fidelity" and found.gap > self.max_error):
            raise Undecided("The largest error is too near to max_error to tell.")
        self.update(ok=False, counterexample=found)


class FunctionAttempt(Attempt):
    """A function of two links' fidelities or Bell weights."""

    claim: LinkFunction

    def decide(self) -> None:
        claim = self.claim = recognised(self.claim)
        self.update(claim=claim.name)
        try:
            if isinstance(claim, MatrixFunction):
                raise NotArithmetic("one on density matrices can only be tested")
            self._decide_exactly()
        except NotArithmetic as reason:
            self.test(f"The function is not proved, as {reason}.", **claim.keywords)
        self.update(reason=" ".join([self.proof.reason, *claim.notes]).strip())
        if (found := self.proof.counterexample) is None:
            return
        if found.gap < ROUNDING and claim.fixed_errors.keys() - claim.error_arguments:
            self.update(ok=None, counterexample=None, reason=_ROUNDED_ERRORS)
            return
        self.update(**explain(claim, found)._asdict())
        self.update(right=self._right_formula())

    def _decide_exactly(self) -> None:
        claim, cases = self.claim, function_cases(self.scope, self.claim)
        tape = _function_tape(claim, cases)
        compare, digits = compare_function(claim, tape), digits_for(self.scope, tape)
        if self.refutes(compare, cases, digits):
            return
        pairs = identities.symbolic_pairs(self.scope, claim)
        if not (gap := identities.gap_in_proof(tape, claim, self.operation, pairs)):
            cross_check.check_function(self.scope, claim)
            reason = f"It holds for {self._covered()}: its error cancels exactly in symbols."
            self.update(ok=True, reason=reason)
        elif not (
            self.refutes(compare, cases, digits * _SECOND_LOOK)
            or self.refutes_when_old(compare, digits)
        ):
            self.test(gap, **claim.keywords)

    def _covered(self) -> str:
        claim, family = self.claim, self.scope.family
        gates = errors_text(claim.fixed_errors | dict.fromkeys(claim.free, "from 0 to 1"))
        is_perfect, equal = gates == errors_text({}), "equal " * claim.equal_links
        if self.scope.is_any_bell_diagonal:
            return f"any two {equal}Bell-diagonal links, with {gates}"
        links = "two equal links of " * claim.equal_links
        if family:
            gates = "gates" if is_perfect else gates
            return f"{links}{family.members} and all ages, with perfect fresh links and {gates}"
        in_circuit = "" if is_perfect else f", with {gates} in this one operation"
        return f"{links}all ages and any number of segments{in_circuit}"

    def _right_formula(self) -> Any:
        """In the claim's own terms if there is one, or else on Bell weights."""
        own = replace(self.claim, error_arguments=self.claim.free)
        on_weights = replace(own, argument="swap_weights", order=None, parameter="fidelity")
        gates = exact_gates(own.gates, {name: sympy.Symbol(name) for name in own.free})
        if isinstance(own, MatrixFunction):
            return None
        noise = self.scope.given
        error = noise.error_beside_gates if noise and not own.distils else NO_ERROR
        kinds = [] if own.on_weights else [("dephased", own), ("werner", own)]
        for kind, claim in [*kinds, ("bell_diagonal", on_weights)]:
            formula = two_link_formula(self.operation, kind, error, gates, claim.parameter)
            pairs = identities.symbolic_pairs(self.scope, claim)
            if identities.formula_holds(formula, claim, self.operation, pairs):
                return formula
        return None


def _rule_tape(rule: Rule | None) -> Tape:
    return _tape(rule or operator.add, lambda function, ages: {"age": function(*ages)}, [2, 3])


def _function_tape(claim: LinkFunction, cases: list[Case]) -> Tape:
    # A first call on numbers lets it fail there, or load what it needs.
    claim.on_numbers(*cases[0].float_inputs(claim))
    # Comparisons are tried at a case far enough down the list that no weight is 0 or 1.
    links = cases[: 5 if claim.equal_links else 30][-1].float_inputs(claim)

    def run(function: Any, values: list[Any]) -> dict[str, Any]:
        unknowns = iter(values)
        inputs = [{name: next(unknowns) for name in link} for link in links]
        return replace(claim, function=function).call(*inputs)

    return _tape(claim.function, run, identities.flattened(links))


def _tape(function: Any, run: Callable[[Any, list[Any]], Any], sample: list[float]) -> Tape:
    source = source_of(function, on_symbols=False)
    try:
        tape = record(partial(run, source_of(function, on_symbols=True)), sample)
    except NotArithmetic as reason:
        # A stand-in can be in the way where the function uses that name on numbers alone.
        try:
            tape = record(partial(run, source), sample)
        except NotArithmetic:
            raise reason from None
    tape.source = source
    return tape
