"""`prove`: decide the age rule, or a user's own claim, for all ages and all parameters."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from qrepeater._base.checks import positive, whole
from qrepeater._base.progress import report
from qrepeater.physics.circuits import stated_errors
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.verification.budget import Undecided, outside_deadline, within
from qrepeater.physics.verification.claims import rule_of_two
from qrepeater.physics.verification.verify import errors_under, link_functions, require_functions

from .attempts import Attempt, FunctionAttempt, NearAddition, RuleAttempt
from .bound import OLDEST
from .families import Scope
from .operations import operation_named
from .result import Proof

_DEFAULT_MAX_AGE = 1000


@outside_deadline()
def prove(
    noise: str | Noise = "pauli",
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
    max_age: int | None = None,
    max_error: float | None = None,
    time_budget: float = 30,
) -> Proof:
    """Prove or refute swap(ρ(m₁), ρ(m₂)) = ρ(m₁ + m₂), or one claim of your own, for all ages.

    A proof is an exact identity, and a refutation is a counterexample confirmed on density
    matrices. A function that is more than plain arithmetic is undecided unless testing refutes it.
    One of a single argument is a claim about two equal links.

    Args:
        noise: One noise, or a whole family: "dephasing", "depolarizing", "t1_t2", "pauli",
            "relaxation" or "gaussian_dephasing".
        rule: `rule(m1, m2)` gives the age of the swapped link.
        formula: `formula(f1, f2)` gives its fidelity from the two links' fidelities, each with the
            Bell state that `noise.target_state` names for its span.
        swap: A swap on density matrices, as in `verify`. Like such a `distill`, it is only tested.
        swap_weights: `swap_weights(w1, w2)` gives its Bell weights from the two links' weights.
        distill: `distill(f1, f2)` gives a round's (probability, fidelity).
        distill_weights: `distill_weights(w1, w2)` gives a round's (probability, Bell weights).
        protocol: The round of distillation: "dejmps" (the default), "bbpssw" or "cnot".
        order: Weights are dicts of "phi+", "phi-", "psi+" and "psi-", or else arrays in this order
            of those names.
        parameter: With "werner", `formula` and `distill` take and give Werner parameters
            (4F − 1)/3 in place of fidelities.
        gate_error, readout_error: Those of the circuit, as in `swap` and `distill`; by default the
            noise's own. A function with arguments of these names is given them. One that is "any",
            or has neither a value nor a default, is proved for all from 0 to 1.
        max_age: Where one noise misses age addition, the result has a proven bound on the error for
            ages that add up to at most this. 1000 by default, and at most 10,000.
        max_error: Claim only that age addition gives no fidelity further off, up to `max_age`.
        time_budget: Work that takes more seconds than this is undecided.

    Returns:
        A `Proof`, which is true only if the claim is proved.

    Examples:
        >>> prove("pauli").ok, prove("relaxation").ok
        (True, False)
        >>> prove("depolarizing", formula=lambda f1, f2: f1 * f2).right
        f1*f2 + (1 - f1)*(1 - f2)/3
    """
    functions = {
        "formula": formula,
        "swap": swap,
        "swap_weights": swap_weights,
        "distill": distill,
        "distill_weights": distill_weights,
    }
    require_functions(rule=rule, **functions)
    claims = link_functions(functions, protocol, order, parameter)
    names = [claim.argument for claim in claims] + ([] if rule is None else ["rule"])
    if len(names) > 1:
        raise ValueError(f"prove takes one claim at a time, got {' and '.join(names)}")
    seconds = positive("time_budget", time_budget)
    errors = stated_errors(gate_error, readout_error, checked=not claims)
    if claims and isinstance(noise, Noise):
        errors = errors_under(noise, errors)
    scope = Scope(noise, operation_named("swap"), {} if claims else errors)
    if (max_age is not None or max_error is not None) and (names or scope.family):
        raise ValueError(
            "max_age and max_error are for age addition under one given noise, since every other "
            f"proof covers all ages; got {f'{names[0]}=' if names else f'the family {noise!r}'}"
        )
    oldest = _DEFAULT_MAX_AGE if max_age is None else whole("max_age", max_age, most=OLDEST)
    attempt: Attempt
    if claims:
        attempt = FunctionAttempt(scope, claims[0].with_errors(errors))
    elif max_error is None:
        attempt = RuleAttempt(scope, rule_of_two(rule), oldest)
    else:
        attempt = NearAddition(scope, oldest, positive("max_error", max_error))
    report("Proving")
    try:
        within(seconds, attempt.run)
    except Undecided as reason:
        # A verdict that was reached stands, even if there was no time for the right formula.
        return replace(attempt.proof, reason=f"{attempt.proof.reason} {reason}".strip())
    return attempt.proof
