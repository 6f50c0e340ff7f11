"""`verify`: test the age rule, or a user's own claim about swaps, on density matrices."""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from qrepeater._base.checks import listed, one_of, positive, whole
from qrepeater._base.progress import report
from qrepeater.physics.algebra import BELL_SYMBOLS, quiet_underflow
from qrepeater.physics.circuits import fixed_among, stated_errors
from qrepeater.physics.distill import PROTOCOLS
from qrepeater.physics.noise.age_rule.trials import TOLERANCE, ClaimTally
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import gates_of

from .budget import outside_deadline
from .claims import rule_claim, rule_of_two, takes_one_link
from .conventions import Explanation, explain
from .effort import SEGMENTS, Effort
from .link_functions import NAMES, PARAMETERS, LinkFunction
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
    gate_error: float | Sequence[float] | str | None = None,
    readout_error: float | Sequence[float] | str | None = None,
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
            noise's own. A function with arguments of these names is given them. One that is "any",
            or has neither a value nor a default, is tested from 0 to 1.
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
    errors = stated_errors(gate_error, readout_error, checked=tests_ages)
    functions = [recognised(claim.with_errors(errors)) for claim in functions]
    if noise is None:
        if tests_ages:
            raise TypeError("noise must be given, except for a function of two links")
        if not effort.may_go_older:
            raise ValueError(f"max_age needs a noise, got only {max_age}")
        tried = [_result(effort.on_bell_diagonal_links(claim)) for claim in functions]
        return _report("Bell-diagonal links", tried, notes=[])

    def with_errors(member: Any) -> Any:
        fixed = fixed_among(errors)
        return member.with_hardware(**fixed) if fixed and isinstance(member, Noise) else member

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
            claim = function.with_errors(errors_under(member, errors))
            results.append(_result(effort.on_noise(claim, member, search=True)))
    subject = repr(noises[0]) if len(noises) == 1 else _family_name(noises, strategy)
    notes = [note for member in noises for note in _notes(member)] + effort.notes()
    return _report(subject, results, notes)


def link_functions(
    functions: Mapping[str, Any], protocol: Any, order: Any, parameter: Any
) -> list[LinkFunction]:
    """The claims among these arguments of `verify`, so far with perfect gates."""
    given = {name: function for name, function in functions.items() if function is not None}
    if protocol is not None and not any(name.startswith("distill") for name in given):
        raise ValueError(f"protocol needs distill= or distill_weights=, got only {protocol!r}")
    protocol = one_of("protocol", "dejmps" if protocol is None else protocol, PROTOCOLS)
    if order is not None:
        if not any(name.endswith("_weights") for name in given):
            raise ValueError(f"order needs swap_weights= or distill_weights=, got only {order!r}")
        order = tuple(one_of("each name in order", name, NAMES) for name in listed("order", order))
        if sorted(order) != sorted(NAMES):
            raise ValueError(f"order must list each of {', '.join(NAMES)} once, got {order}")
    one_of("parameter", parameter, PARAMETERS)
    if parameter != "fidelity" and not given.keys() & {"formula", "distill"}:
        raise ValueError(f"parameter needs formula= or distill=, got only {parameter!r}")
    return [_link_function(*item, protocol, order, parameter) for item in given.items()]


def errors_under(noise: Noise, stated: dict[str, Any]) -> dict[str, Any]:
    """The errors in a function's circuit: those stated, or else the noise's own."""
    errors = gates_of(noise).stated() | stated
    for name, value in errors.items():
        if name not in stated and isinstance(value, tuple) and len(value) > 2:
            raise ValueError(f"{name}= must be given, as the noise's differs by node: {value}")
    return errors


def require_functions(**functions: Any) -> None:
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be a function, got {reprlib.repr(function)}")


def _link_function(
    argument: str, function: Any, protocol: str, order: Any, parameter: str
) -> LinkFunction:
    names = {
        "formula": f"the {'Werner' if parameter == 'werner' else 'fidelity'} formula",
        "swap": "the swap function",
        "swap_weights": "the swap on Bell weights",
        "distill": f"the {protocol.upper()} formula",
        "distill_weights": f"the {protocol.upper()} round on Bell weights",
    }
    return LinkFunction(
        name=names[argument],
        operation=protocol if argument.startswith("distill") else "swap",
        exhaustive_to=1000 if argument == "formula" else 100,
        argument=argument,
        function=function,
        order=order if argument.endswith("_weights") else None,
        parameter=parameter if argument in ("formula", "distill") else "fidelity",
        equal_links=takes_one_link(argument, function),
    )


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
        hint = "channel() makes a Noise from Kraus operators or a matrix"
        if isinstance(noise, str):
            hint = "only prove takes a family by name"
        elif inspect.isroutine(noise):
            hint = "a function to check goes by keyword, such as formula="
        raise TypeError(
            f"noise must be a Noise, a list of them or a Hypothesis strategy, got "
            f"{reprlib.repr(noise)}; {hint}"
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
    claims = [tally.claim for _, tally in results if tally]
    notes += [note for claim in claims if isinstance(claim, LinkFunction) for note in claim.notes]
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
