"""`verify`: test the age rule, or a user's own claim about swaps, on density matrices."""

import reprlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from qrepeater._base.checks import positive, whole
from qrepeater._base.progress import report
from qrepeater.physics.algebra import BELL_SYMBOLS, quiet_underflow
from qrepeater.physics.circuits import stated_errors
from qrepeater.physics.noise.age_rule.trials import TOLERANCE, ClaimTally
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import gates_of, without_gates

from .budget import outside_deadline
from .claims import rule_claim, rule_of_two
from .conventions import Explanation, explain
from .effort import SEGMENTS, Effort
from .link_functions import LinkFunction, link_functions, require_functions
from .matrix_functions import recognised
from .multilink import MOST_LINKS, check_chains
from .report import Check, Report

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

Result = tuple[Check, ClaimTally | None]


class _Default(int):
    """A default that can be told from the same number given by the user."""


_MAX_AGE = _Default(1000)


@outside_deadline()
@quiet_underflow
def verify(
    noise: "Noise | Sequence[Noise] | SearchStrategy[Any] | None" = None,
    *,
    rule: Callable[..., float] | None = None,
    formula: Callable[..., float] | None = None,
    swap: Callable[..., Any] | None = None,
    swap_weights: Callable[..., Any] | None = None,
    distill: Callable[..., Any] | None = None,
    distill_weights: Callable[..., Any] | None = None,
    protocol: str | None = None,
    order: Sequence[str] | None = None,
    parameter: str = "fidelity",
    gate_error: float | Sequence[float] | None = None,
    readout_error: float | Sequence[float] | None = None,
    max_age: int = _MAX_AGE,
    links: int = MOST_LINKS,
    tolerance: float = TOLERANCE,
    examples: int = 200,
    seed: int = 0,
) -> Report:
    """Check a noise, and the rule swap(ρ(m₁), ρ(m₂)) = ρ(m₁ + m₂), on density matrices.

    Claims of your own take the place of that rule. A grid of ages comes first, and then random
    cases. Hypothesis draws those of a strategy, and shrinks what fails. A pass is evidence, and
    `prove` gives a proof. A function of one argument is a claim about two equal links.

    Args:
        noise: One noise, a list, or a Hypothesis strategy such as those in `qrepeater.testing`.
            Without it, any function but a rule is tried on Bell-diagonal links.
        rule: `rule(m1, m2)` gives the age of the swapped link.
        formula: `formula(f1, f2)` gives its fidelity from the two links' fidelities, each with the
            Bell state that `noise.target_state` names for its span.
        swap: `swap(rho1, rho2)` gives its state from two Qobj or arrays, including the noise's
            swap error.
        swap_weights: `swap_weights(w1, w2)` gives its Bell weights from the two links' weights.
        distill: `distill(f1, f2)` gives a round's (probability, fidelity). It may instead take
            density matrices, and give (probability, state).
        distill_weights: `distill_weights(w1, w2)` gives a round's (probability, Bell weights).
        protocol: The round of distillation: "dejmps" (the default), "bbpssw" or "cnot".
        order: Weights are dicts of "phi+", "phi-", "psi+" and "psi-", or else arrays in this order
            of those names.
        parameter: With "werner", `formula` and `distill` take and give Werner parameters
            (4F − 1)/3 in place of fidelities.
        gate_error, readout_error: Those of the circuit, as in `swap` and `distill`; by default the
            noise's own. A function with arguments of these names is given them, and one that has
            no value is tested from 0 to 1.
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
        "swap": swap,
        "swap_weights": swap_weights,
        "distill": distill,
        "distill_weights": distill_weights,
    }
    require_functions(rule=rule, **on_links)
    links = whole("links", links, least=2, most=MOST_LINKS)
    effort = Effort(
        oldest=whole("max_age", max_age, most=10**9),
        may_go_older=max_age is _MAX_AGE,
        tolerance=positive("tolerance", tolerance, zero=True),
        examples=whole("examples", examples, least=1, most=10**6),
        seed=whole("seed", seed),
    )
    rule, functions = rule_of_two(rule), link_functions(on_links, protocol, order, parameter)
    tests_ages = rule is not None or not functions
    only_distils = not tests_ages and all(claim.distils for claim in functions)
    errors = stated_errors(gate_error, readout_error, by_node=only_distils)
    functions = [recognised(claim.with_errors(errors)) for claim in functions]
    if noise is None:
        if tests_ages:
            raise TypeError("noise must be given, except for a function of two links")
        if not effort.may_go_older:
            raise ValueError(f"max_age needs a noise, got only {max_age}")
        tried = [_result(effort.on_bell_diagonal_links(claim)) for claim in functions]
        return _report("Bell-diagonal links", tried, notes=[])

    def with_errors(member: Any) -> Any:
        return member.with_hardware(**errors) if errors and isinstance(member, Noise) else member

    noises, strategy = _members(noise)
    results: list[Result] = []
    if strategy is not None:
        if tests_ages:
            results.append(_result(effort.on_family(rule_claim(rule), strategy.map(with_errors))))
        results += [_result(effort.on_family(claim, strategy)) for claim in functions]
    for done, member in enumerate(noises):
        report("Verifying on density matrices", done / len(noises))
        faulty = with_errors(member)
        basics = model_checks(faulty, effort.oldest, SEGMENTS, effort.tolerance)
        results += [(check, None) for check in basics]
        if tests_ages:
            results += _on_ages(effort, faulty, rule, links)
        for function in functions:
            # The errors act in the claim's own circuit, so they must not be in the noise as well.
            claim = function.with_errors(gates_of(member).stated() | errors)
            results.append(_result(effort.on_noise(claim, without_gates(member), search=True)))
    subject = repr(noises[0]) if len(noises) == 1 else _family_name(noises, strategy)
    notes = [note for member in noises for note in _notes(member)] + effort.notes()
    return _report(subject, results, notes)


def _on_ages(effort: Effort, noise: Noise, rule: Any, links: int) -> Iterator[Result]:
    """An age rule on two links, and then on chains."""
    pairs = effort.on_noise(rule_claim(rule), noise, search=rule is not None)
    yield _result(pairs)
    # A refuted rule of the user's could send a long chain's age anywhere.
    if links > 2 and not pairs.claim.equal_links and not (rule and pairs.counterexample):
        name, chains = check_chains(noise, rule, links, effort.tolerance)
        yield _result(chains, name)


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
    return check, tally


def _report(subject: str, results: list[Result], notes: list[str]) -> Report:
    failed = next((tally for _, tally in results if tally and tally.counterexample), None)
    found, explanation = failed.counterexample if failed else None, Explanation()
    if failed and found and isinstance(failed.claim, LinkFunction):
        explanation = explain(failed.claim, found)
    return Report(
        subject=subject,
        checks=_merged(check for check, _ in results),
        counterexample=found,
        notes=tuple(dict.fromkeys(notes)),
        **explanation._asdict(),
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
