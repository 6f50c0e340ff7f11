"""`verify`: test the age rule, or a user's own claim about swaps, on density matrices."""

import reprlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qrepeater._base.checks import positive, whole
from qrepeater._base.progress import report
from qrepeater.physics.algebra import BELL_SYMBOLS
from qrepeater.physics.noise.age_rule import age_pairs, each_age_once, pairs_by_sum, span_pairs
from qrepeater.physics.noise.counterexample import Counterexample
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.links import Links
from qrepeater.physics.noise.trials import TOLERANCE, Claim, Pairs, Tally

from .claims import formula_claim, rule_claim, swap_claim
from .multilink import MOST_LINKS, check_chains
from .report import Check, Report

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

# With imperfect hardware, two links are tried up to this summed span.
_SEGMENTS = 4


@contextmanager
def _outside_deadline() -> Iterator[None]:
    """Keep this work from counting against the 200 ms deadline of a user's own `@given` test."""
    timing = sys.modules.get("hypothesis.internal.conjecture.junkdrawer")
    if timing is None or not sys.modules["hypothesis"].currently_in_test_context():
        yield
        return
    start = time.perf_counter() - timing.gc_cumulative_time()
    try:
        yield
    finally:
        timing.exclude_from_timing(time.perf_counter() - timing.gc_cumulative_time() - start)


@_outside_deadline()
def verify(
    noise: "Noise | Sequence[Noise] | SearchStrategy[Noise]",
    *,
    rule: Callable[[int, int], float] | None = None,
    formula: Callable[[float, float], float] | None = None,
    swap: Callable[[Any, Any], Any] | None = None,
    max_age: int = 1000,
    links: int = MOST_LINKS,
    tolerance: float = TOLERANCE,
    examples: int = 200,
    seed: int = 0,
) -> Report:
    """Check a noise, and the rule swap(ρ(m₁), ρ(m₂)) = ρ(m₁ + m₂), on density matrices.

    Claims of your own take the place of that rule:

    - `rule(m1, m2)` gives the age of the swapped link;
    - `formula(f1, f2)` gives its fidelity from the two links' fidelities, each with the Bell
      state that `noise.target_state` names for its span;
    - `swap(rho1, rho2)` gives its state from two Qobj, including the noise's swap error.

    `noise` is one noise, a list, or a Hypothesis strategy such as those in `qrepeater.testing`.
    Two ages add up to at most `max_age`, and an age rule is also run on chains of up to `links`
    links. A grid of ages comes first. For your own claims and for strategies, Hypothesis tries
    `examples` more cases from `seed`, and shrinks what fails. A case passes if fidelity and matrix
    entries agree to `tolerance` plus 2e-15 per step.

    >>> from qrepeater.physics.noise.models import dephasing, relaxation
    >>> verify(dephasing(t2=10)).ok
    True
    >>> verify(relaxation(t1=10)).counterexample.ages
    (1, 1)
    """
    from .model_checks import model_checks  # loads QuTiP

    for name, function in {"rule": rule, "formula": formula, "swap": swap}.items():
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function, got {reprlib.repr(function)}")
    effort = _Effort(
        oldest=whole("max_age", max_age, most=10**9),
        links=whole("links", links, least=2, most=MOST_LINKS),
        tolerance=positive("tolerance", tolerance, zero=True),
        examples=whole("examples", examples, least=1, most=10**6),
        seed=whole("seed", seed),
    )
    noises, strategy = _members(noise)
    tests_ages = rule is not None or (formula is None and swap is None)
    claims = [rule_claim(rule)] if tests_ages else []
    if formula is not None:
        claims.append(formula_claim(formula))
    if swap is not None:
        claims.append(swap_claim(swap))
    own_claims = any(function is not None for function in (rule, formula, swap))

    results: list[tuple[Check, Counterexample | None]] = []
    if strategy is not None:
        results += [_try_family(claim, strategy, effort) for claim in claims]
    for done, member in enumerate(noises):
        report("Verifying on density matrices", done / len(noises))
        basics = model_checks(member, effort.oldest, _SEGMENTS, effort.tolerance)
        swaps = [_try_noise(claim, member, own_claims, effort) for claim in claims]
        # A refuted rule of the user's could send a long chain's age anywhere.
        if tests_ages and effort.links > 2 and (rule is None or swaps[0][0].ok):
            swaps.append(check_chains(member, rule, effort.links, effort.tolerance))
        results += [(check, None) for check in basics] + swaps
    return Report(
        subject=repr(noises[0]) if len(noises) == 1 else _family_name(noises, strategy),
        checks=_merged(check for check, _ in results),
        counterexample=next((found for _, found in results if found), None),
        notes=tuple(dict.fromkeys(note for member in noises for note in _notes(member))),
    )


@dataclass(frozen=True, kw_only=True)
class _Effort:
    oldest: int
    links: int
    tolerance: float
    examples: int
    seed: int

    def search(self, tally: Tally, family: Any) -> tuple[Noise, Pairs] | None:
        from .search import search

        report("Searching for a counterexample")
        return search(
            tally,
            family,
            oldest=self.oldest,
            segments=_SEGMENTS,
            examples=self.examples,
            seed=self.seed,
        )


def _members(noise: Any) -> tuple[list[Noise], Any]:
    """The listed noises, or else the strategy."""
    if isinstance(noise, Noise):
        return [noise], None
    if isinstance(noise, list | tuple) and all(isinstance(item, Noise) for item in noise):
        if not noise:
            raise ValueError("noise must list at least one Noise, got none")
        return list(noise), None
    from hypothesis.strategies import SearchStrategy

    if not isinstance(noise, SearchStrategy):
        raise TypeError(
            f"noise must be a Noise, a list of them or a Hypothesis strategy, got "
            f"{reprlib.repr(noise)}; channel() makes a Noise from Kraus operators or a matrix"
        )
    return [], noise


def _notes(noise: Noise) -> Iterator[str]:
    if (target := noise.target_state()) != "phi+":
        yield (
            f"Fidelity is with {BELL_SYMBOLS[target]} over an odd number of segments, "
            "and with Φ⁺ over an even number."
        )
    for what, distance in noise.repairs.items():
        name = "fresh state" if what == "fresh" else what
        yield f"The {name} was moved by {distance:.3g} (Frobenius norm) to make it physical."


def _family_name(noises: list[Noise], strategy: Any) -> str:
    return f"{len(noises)} noises" if noises else f"the family {strategy!r:.100}"


def _on_grid(tally: Tally, noise: Noise, oldest: int) -> None:
    ages = age_pairs(int(min(oldest, tally.claim.grid_to)))
    tally.add(Links(noise), (Pairs(ages, spans) for spans in span_pairs(noise, _SEGMENTS)))


def _try_noise(
    claim: Claim, noise: Noise, search: bool, effort: _Effort
) -> tuple[Check, Counterexample | None]:
    tally = Tally(claim, effort.tolerance)
    _on_grid(tally, noise, effort.oldest)
    if search and tally.counterexample is None:
        # A user's function may go wrong between the rungs of the grid's ladder.
        tally.add(Links(noise), [Pairs(each_age_once(min(effort.oldest, claim.exhaustive_to)))])
    if search and tally.counterexample is None and (found := effort.search(tally, noise)):
        tally.add(Links(noise), [found[1]])
    return _result(tally)


def _try_family(
    claim: Claim, strategy: Any, effort: _Effort
) -> tuple[Check, Counterexample | None]:
    tally = Tally(claim, effort.tolerance)
    if found := effort.search(tally, strategy):
        noise, pairs = found
        _on_grid(tally.add(Links(noise), [pairs]), noise, effort.oldest)
    return _result(tally)


def _minimise(tally: Tally) -> None:
    """Try every smaller pair of ages, since both the grid and shrinking leave gaps."""
    first = 0
    while (found := tally.counterexample) is not None:
        last = min(first + 20, sum(found.ages), tally.claim.exhaustive_to)
        if first > last:
            return
        left, right = found.segments
        tally.add(Links(found.noise), [Pairs(pairs_by_sum(first, last), (left, right))])
        first = last + 1


def _result(tally: Tally) -> tuple[Check, Counterexample | None]:
    _minimise(tally)
    check = Check(
        name=tally.claim.name.replace("the ", "your "),
        ok=tally.counterexample is None,
        cases=tally.cases,
        worst_error=tally.worst_error,
    )
    return check, tally.counterexample


def _merged(checks: Iterable[Check]) -> tuple[Check, ...]:
    """One check per name, over all the noises."""
    by_name: dict[str, list[Check]] = {}
    for check in checks:
        by_name.setdefault(check.name, []).append(check)
    return tuple(
        Check(
            name=name,
            ok=all(check.ok for check in group),
            cases=sum(check.cases for check in group),
            worst_error=max(check.worst_error for check in group),
        )
        for name, group in by_name.items()
    )
