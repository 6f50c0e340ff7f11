"""`verify`: test the age rule, or a user's own claim about swaps, on density matrices."""

import reprlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from qrepeater._base.checks import positive, whole
from qrepeater._base.progress import report
from qrepeater.physics.algebra import BELL_SYMBOLS, quiet_underflow
from qrepeater.physics.noise.age_rule.trials import TOLERANCE, Claim, ClaimTally
from qrepeater.physics.noise.counterexample import Counterexample
from qrepeater.physics.noise.link_noise import Noise

from .budget import outside_deadline
from .claims import rule_claim, swap_claim
from .effort import SEGMENTS, Effort
from .link_functions import LinkFunction, link_functions, require_functions
from .link_trials import mending_reordering
from .multilink import MOST_LINKS, check_chains
from .report import Check, Report

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

Result = tuple[Check, Counterexample | None]


class _Default(int):
    """A default that can be told from the same number given by the user."""


_MAX_AGE = _Default(1000)


@outside_deadline()
@quiet_underflow
def verify(
    noise: "Noise | Sequence[Noise] | SearchStrategy[Any] | None" = None,
    *,
    rule: Callable[[int, int], float] | None = None,
    formula: Callable[[float, float], float] | None = None,
    swap: Callable[[Any, Any], Any] | None = None,
    swap_weights: Callable[[Any, Any], Any] | None = None,
    distill: Callable[[float, float], tuple[float, float]] | None = None,
    distill_weights: Callable[[Any, Any], Any] | None = None,
    protocol: str | None = None,
    order: Sequence[str] | None = None,
    max_age: int = _MAX_AGE,
    links: int = MOST_LINKS,
    tolerance: float = TOLERANCE,
    examples: int = 200,
    seed: int = 0,
) -> Report:
    """Check a noise, and the rule swap(ρ(m₁), ρ(m₂)) = ρ(m₁ + m₂), on density matrices.

    Claims of your own take the place of that rule. A grid of ages comes first, and then random
    cases. Hypothesis draws those of a strategy, and shrinks what fails. A pass is evidence, and
    `prove` gives a proof.

    Args:
        noise: One noise, a list, or a Hypothesis strategy such as those in `qrepeater.testing`.
            Without it, a function of fidelities or weights is tried on Bell-diagonal links.
        rule: `rule(m1, m2)` gives the age of the swapped link.
        formula: `formula(f1, f2)` gives its fidelity from the two links' fidelities, each with the
            Bell state that `noise.target_state` names for its span.
        swap: `swap(rho1, rho2)` gives its state from two Qobj, including the noise's swap error.
        swap_weights: `swap_weights(w1, w2)` gives its Bell weights from the two links' weights.
        distill: `distill(f1, f2)` gives a round's (probability, fidelity).
        distill_weights: `distill_weights(w1, w2)` gives a round's (probability, Bell weights).
        protocol: The round of distillation: "dejmps" (the default) or "bbpssw".
        order: Weights are dicts of "phi+", "phi-", "psi+" and "psi-", or else arrays in this order
            of those names.
        max_age: Two ages add up to at most this. Unless you set it, older ones follow if the noise
            has barely acted.
        links: An age rule is also run on chains of up to this many links.
        tolerance: A case passes if each quantity and matrix entry agrees to this, plus 2e-15 per
            step.
        examples: The number of random cases for a claim of your own, or for a strategy.
        seed: The seed of those cases.

    Returns:
        A `Report`, which is true if every check passed.

    Examples:
        >>> import qrepeater as qr
        >>> qr.verify(qr.dephasing(t2=10)).ok
        True
        >>> qr.verify(qr.relaxation(t1=10)).counterexample.ages
        (1, 1)
    """
    from .model_checks import model_checks  # loads QuTiP

    on_links = {
        "formula": formula,
        "swap_weights": swap_weights,
        "distill": distill,
        "distill_weights": distill_weights,
    }
    require_functions(rule=rule, swap=swap, **on_links)
    links = whole("links", links, least=2, most=MOST_LINKS)
    effort = Effort(
        oldest=whole("max_age", max_age, most=10**9),
        may_go_older=max_age is _MAX_AGE,
        tolerance=positive("tolerance", tolerance, zero=True),
        examples=whole("examples", examples, least=1, most=10**6),
        seed=whole("seed", seed),
    )
    functions = link_functions(on_links, protocol, order)
    if noise is None:
        if rule is not None or swap is not None or not functions:
            raise TypeError("noise must be given, except for a function of fidelities or weights")
        if not effort.may_go_older:
            raise ValueError(f"max_age needs a noise, got only {max_age}")
        tried = [_result(effort.on_bell_diagonal_links(claim)) for claim in functions]
        return _report("Bell-diagonal links", tried, functions, notes=[])

    noises, strategy = _members(noise)
    tests_ages = rule is not None or (swap is None and not functions)
    claims: list[Claim] = [rule_claim(rule)] if tests_ages else []
    claims += functions
    if swap is not None:
        after_formula = tests_ages + (formula is not None)
        claims.insert(after_formula, swap_claim(swap))
    own_claims = rule is not None or not tests_ages

    results: list[Result] = []
    if strategy is not None:
        results += [_result(effort.on_family(claim, strategy)) for claim in claims]
    for done, member in enumerate(noises):
        report("Verifying on density matrices", done / len(noises))
        basics = model_checks(member, effort.oldest, SEGMENTS, effort.tolerance)
        swaps = [_result(effort.on_noise(claim, member, own_claims)) for claim in claims]
        # A refuted rule of the user's could send a long chain's age anywhere.
        if tests_ages and links > 2 and (rule is None or swaps[0][0].ok):
            name, chains = check_chains(member, rule, links, effort.tolerance)
            swaps.append(_result(chains, name))
        results += [(check, None) for check in basics] + swaps
    subject = repr(noises[0]) if len(noises) == 1 else _family_name(noises, strategy)
    notes = [note for member in noises for note in _notes(member)] + effort.notes()
    return _report(subject, results, functions, notes)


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


def _result(tally: ClaimTally, name: str | None = None) -> Result:
    check = Check(
        name=name or tally.claim.name.replace("the ", "your "),
        ok=tally.counterexample is None,
        cases=tally.cases,
        worst_error=tally.worst_error,
    )
    return check, tally.counterexample


def _report(
    subject: str, results: list[Result], functions: list[LinkFunction], notes: list[str]
) -> Report:
    found = next((found for _, found in results if found), None)
    reordering = None
    for claim in functions:
        if found and found.claim == claim.name:
            reordering = mending_reordering(claim, found.noise and found.noise.swap_error)
    return Report(
        subject=subject,
        checks=_merged(check for check, _ in results),
        counterexample=found,
        notes=tuple(dict.fromkeys(notes)),
        reordering=reordering,
    )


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
