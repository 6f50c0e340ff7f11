"""Right claims rewritten in many ways, and wrong ones that differ only in a remote region."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st

import qrepeater as qr
from qrepeater.physics.verification.proofs import attempts, cross_check
from qrepeater.physics.verification.proofs.operations import Operation
from qrepeater.physics.verification.proofs.polynomials.signs import Range, signs_on

RIGHT = [
    ("pauli", "rule", "x + y"),
    ("gaussian_dephasing", "rule", "sqrt(x*x + y*y)"),
    ("dephasing", "formula", "x*y + (1 - x)*(1 - y)"),
    ("depolarizing", "formula", "x*y + (1 - x)*(1 - y)/3"),
]
# Each keeps the value e, which is not negative, given that p is positive.
REWRITINGS = [
    "{e} * {p} / {p}",
    "({e} + {p}) - {p}",
    "sqrt({e}**2)",
    "abs(-{e})",
    "{e} + sqrt({p})**2 - {p}",
    "{e} + sqrt((-{p})**2) - {p}",
    "{e} * ({p}**3)**(1/3) / {p}",
    "{e} * sqrt({p} * 4) / sqrt({p}) / 2",
    "{e} * {p}**-2 * {p} * {p}",
    "{e} * (1 / (1 + {p}) + 1 / (1 + 1 / {p}))",
    "max({e}, -{p})",
    "{e} if {p} > 0 else 0",
]
POSITIVES = ["(x + 1)", "(x*y + 2)", "(x*x - x + 1)", "(1 / (x + y + 1))", "(sqrt(y) + 1)"]
# Each is 0 where s is positive, and is something else or undefined where s is negative.
FAULTS = [
    "sqrt({s}**2) - {s}",
    "abs({s}) - {s}",
    "({s}**4)**0.25 - {s}",
    "({s}**2)**1.5 - {s}**3",
    "sqrt({s}**2 * {p}**2) - {s} * {p}",
    "sqrt(({s} / {p})**2) * {p} - {s}",
    "{s} / sqrt({s}**2) - 1",
    "sqrt({s})**2 - {s}",
    "sqrt({s} * {p}) - sqrt({s}) * sqrt({p})",
    "(abs({s}) + {s}) / (abs({s}) + {s}) - 1",
    "min({s}, 0)",
    "0 if {s} >= 0 else 1",
]
# Positive except at ages from n on, at the one age n, or in a sliver of fidelities near c.
REMOTE = {
    "rule": ["({n} / (x + y + 1) - 1)", "({n} - x*y)", "((x - {n})**2 - Fraction(1, 2))"],
    "formula": [
        "((x - {c})**2 - Fraction(1, {n})**2)",
        "((x - {c})**2 + (y - {c})**2 - Fraction(1, {n})**2)",
        "(1 - Fraction(1, {n}) / ({n} * (y - {c})**2 + Fraction(1, 2 * {n})))",
    ],
}


@st.composite
def claims(draw, is_right):
    noise, argument, text = draw(st.sampled_from(RIGHT))
    for rewriting in draw(st.lists(st.sampled_from(REWRITINGS), min_size=is_right, max_size=2)):
        text = rewriting.format(e=f"({text})", p=draw(st.sampled_from(POSITIVES)))
    if not is_right:
        n, c = 10 ** draw(st.integers(2, 30)) + 7, f"Fraction({draw(st.integers(501, 999))}, 1000)"
        s = draw(st.sampled_from(REMOTE[argument])).format(n=n, c=c)
        fault = draw(st.sampled_from(FAULTS)).format(s=s, p=draw(st.sampled_from(POSITIVES)))
        text = f"({text}) + ({fault})"
    return noise, argument, text


def verdicts(is_right, count):
    found = {}

    @seed(17)
    @settings(max_examples=count, deadline=None, database=None, phases=[Phase.generate])
    @given(claims(is_right))
    def prove(claim):
        noise, argument, text = claim
        function = eval(f"lambda x, y: {text}", {"sqrt": math.sqrt, "Fraction": Fraction})
        try:
            found[claim] = qr.prove(noise, **{argument: function}).verdict
        except (ValueError, TypeError, ArithmeticError) as error:
            assert not is_right and ("in your" in str(error) or "must return" in str(error))
            found[claim] = "raised"

    prove()
    return found


def leave_only_the_symbolic_step(patch):
    patch.setattr(attempts.Attempt, "refutes", lambda *_: False)
    patch.setattr(attempts.Attempt, "refutes_when_old", lambda *_: False)
    patch.setattr(attempts.Attempt, "_miss_on_perfect_links", lambda *_: None)
    patch.setattr(Operation, "require_faithful", lambda *_: None)
    patch.setattr(attempts.Attempt, "test", lambda *_, **__: None)
    patch.setattr(cross_check, "check_rule", lambda *_: None)
    patch.setattr(cross_check, "check_function", lambda *_: None)


@pytest.mark.slow
def test_most_right_claims_are_proved_and_none_is_refuted():
    found = list(verdicts(True, 12).values())
    assert "refuted" not in found and found.count("proved") >= 2 / 3 * len(found) > 6


@pytest.mark.slow
def test_the_symbolic_step_alone_proves_no_wrong_claim(monkeypatch):
    leave_only_the_symbolic_step(monkeypatch)
    found = verdicts(False, 38)
    assert not [claim for claim, verdict in found.items() if verdict == "proved"]
    assert list(found.values()).count("undecided") > 25


@given(
    st.dictionaries(
        st.tuples(st.integers(0, 3), st.integers(1, 2)), st.integers(1, 5) | st.just(-1), min_size=1
    ),
    st.integers(-2, 12),
    st.lists(st.sampled_from([Range(0), Range(0, 1), Range(-1, 1)]), min_size=2, max_size=2),
)
@settings(max_examples=40)
def test_a_certificate_rules_out_no_sign_that_occurs(terms, constant, ranges):
    terms = terms | {(0, 0): constant}
    grids = [np.linspace(low, 8 if high is None else high, 17) for low, high in ranges]
    values = sum(c * np.outer(grids[0] ** i, grids[1] ** j) for (i, j), c in terms.items())
    assert set(np.sign(values).flat) <= signs_on(terms, ranges)
