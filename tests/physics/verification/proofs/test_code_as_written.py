"""`prove` on code as simulators have it, and on code that is right only in exact arithmetic."""

import contextlib
import io
import logging
import math
from collections import defaultdict

import numba
import numpy as np
import pytest
import sympy
from closed_forms import distilled_weights

import qrepeater as qr
from qrepeater._cli.arithmetic import function_from
from qrepeater.physics.verification.proofs import attempts
from qrepeater.physics.verification.proofs.user_code.tracing import Unknown

ORDER = ("phi+", "psi+", "phi-", "psi-")
LOG = logging.getLogger(__name__)


def werner(f, g):
    return f * g + (1 - f) * (1 - g) / 3


def logged(f, g):
    LOG.debug(f"swapping {f:.3f} and {g:.3f}")
    logging.getLogger("links").info("now %.3f", f)
    print("gives {:.3f}".format(werner(f, g)), g)  # noqa: UP032
    return werner(f, g)


def checked(f, g):
    assert 0 <= f <= 1, f"got {f}"
    if g < 0.25 or g > 1:
        raise ValueError(g)
    return min(1.0, max(0.0, float(werner(f, g))))


def with_math(f, g):
    return math.sqrt(f) * math.sqrt(f * g * g) + math.exp(0) * abs(f - 1) * math.fabs(1 - g) / 3


def with_float_as_a_type(f, g, scale=3.0):
    return f * g + (1 - f) * (1 - g) / (scale if isinstance(scale, float) else 1)


class Simulator:
    def swap(self, f, g):
        weights = np.array([f, (1 - f) / 3], dtype=float) * np.asarray([g, 1 - g], np.float64)
        return (weights.sum() + 0j).real


def on_arrays(a, b):
    assert np.isclose(a.sum(), 1) and math.isclose(sum(b), 1) and (a >= 0).all()
    result = np.zeros(4)
    for i, j in np.ndindex(4, 4):
        result[i ^ j] += a[i] * b[j]
    return result / result.sum()


@pytest.mark.parametrize(
    "formula", [logged, checked, with_math, with_float_as_a_type, Simulator().swap]
)
def test_harmless_code_is_proved(formula):
    proof = qr.prove("depolarizing", formula=formula)
    assert proof.ok, proof


def test_arrays_of_floats_are_proved():
    proof = qr.prove(swap_weights=on_arrays, order=ORDER)
    assert proof.ok, proof


@pytest.mark.slow
def test_a_jitted_function_is_proved_by_its_source_and_checked_as_compiled():
    jitted = numba.njit(werner)
    assert qr.prove("depolarizing", formula=jitted).ok
    assert qr.prove("depolarizing", formula=lambda f, g: jitted(g, f)).ok
    proof = qr.prove(rule=numba.njit("int16(int16, int16)")(lambda a, b: a + b))
    assert proof.ok is None and "not on numbers" in proof.reason


def stored(f):
    text = f"{f:.6f}"
    print(text)
    return text == "0.987654"


def written(f):
    print(f, file=(file := io.StringIO()))
    return file.getvalue() == "0.987654\n"


def redirected(f):
    with contextlib.redirect_stdout(io.StringIO()) as file:
        print(f"{f}")
    return file.getvalue() == "0.987654\n"


def as_key(f):
    seen = defaultdict(str)
    print(seen[f"{f:.6f}"])
    return "0.987654" in seen


def beside_a_print(f):
    return (f"{f:.6f}", print("swapped"))[0] == "0.987654"


@pytest.mark.parametrize("extra", [stored, written, redirected, as_key, beside_a_print])
def test_text_cannot_flow_back_into_the_result(extra, monkeypatch):
    monkeypatch.setattr(attempts.Attempt, "test", lambda self, why, **_: self.update(reason=why))
    proof = qr.prove("depolarizing", formula=lambda f, g: werner(f, g) + extra(f))
    assert proof.ok is None and "into text" in proof.reason


@pytest.mark.parametrize(
    ("formula", "change"),
    [
        (lambda f, g: math.exp(math.log(werner(f, g))), "for exp and log"),
        (lambda f, g: round(werner(f, g), 15), "outside the function"),
        (lambda f, g: werner(f, g) if f > g else werner(g, f), "each branch"),
        (lambda f, g: werner(f, g) * (f - 0.987654) / (f - 0.987654), "cancel that factor"),
        (lambda f, g: werner(f, g) if isinstance(f, float) else 0, "leave that test out"),
    ],
)
def test_what_is_undecided_names_the_line_and_the_change(formula, change, monkeypatch):
    monkeypatch.setattr(attempts.Attempt, "test", lambda self, why, **_: self.update(reason=why))
    reason = qr.prove("depolarizing", formula=formula).reason
    assert f"line {formula.__code__.co_firstlineno} of test_code_as_written.py" in reason
    assert change in reason


class Memory:
    uses, draws = 0, np.random.default_rng(0)

    def counted(self, f, g, note=None):
        self.uses += 1
        return werner(f, g) if note is None else 0

    def wearing_out(self, f, g):
        return self.counted(f, g) if self.uses < 10**6 else 0.25

    def unreliable(self, f, g):
        return werner(f, g) * (self.draws.random() > 1e-9)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        (Memory().unreliable, "draws a random number"),
        (Memory().wearing_out, "carries 'uses' from call to call"),
        (lambda f, g: f * f if f is g else werner(f, g), "by `is`"),
    ],
)
def test_what_depends_on_more_than_its_arguments_is_not_proved(formula, reason, monkeypatch):
    monkeypatch.setattr(attempts.Attempt, "test", lambda self, why, **_: self.update(reason=why))
    proof = qr.prove("depolarizing", formula=formula)
    assert proof.ok is None and reason in proof.reason


def test_a_mere_count_of_calls_is_harmless():
    assert qr.prove("depolarizing", formula=Memory().counted).ok


# Python's own sum corrects its rounding from version 3.12 on, and would give exactly 1.
@pytest.mark.parametrize("one", [4 * (1 / math.sqrt(2)) ** 4, float(np.cumsum([0.01] * 100)[-1])])
def test_the_rounding_of_a_computed_constant_refutes_nothing(one):
    assert qr.prove("depolarizing", formula=lambda f, g: one * werner(f, g)).ok is None


@pytest.mark.parametrize("new", [lambda: np.zeros(4), lambda: np.array([0.0] * 4)])
def test_an_array_that_is_changed_under_another_name_is_changed_on_symbols_too(new):
    def shifted(a, b):
        same = np.asarray(shift := new(), dtype=float)
        same += 1e-13
        return on_arrays(a, b) + shift

    assert qr.prove("dephasing", swap_weights=shifted, order=ORDER).ok is False


def test_a_root_that_changes_sign_at_age_100_is_refuted():
    text = "m1+m2+sqrt((100/(m1+m2+1)-1)^2)-(100/(m1+m2+1)-1)"
    proof = qr.prove("pauli", rule=function_from("rule", text, "m"))
    assert proof.ok is False and proof.counterexample.ages == (100, 100)


@pytest.mark.parametrize(
    ("text", "is_right"),
    [
        ("m1 + m2*(1 + 1e-20)^2", False),
        ("m1 + m2*sqrt(1 + 1e-20)", False),
        ("m1 + m2*1.00000000000000000001", False),
        ("m1 + m2 + m1*m2*10^-400", False),
        ("m1 + m2^(1 + 1e-20)", False),
        ("(m1 + m2)*sqrt(3)^2/3", True),
        ("(m1 + 1)^2 - m1^2 - m1 - 1 + m2", True),
    ],
)
def test_a_typed_formula_is_not_rounded_before_it_is_proved(text, is_right):
    assert bool(qr.prove("dephasing", rule=function_from("rule", text, "m"))) is is_right


def test_a_typed_number_that_a_float_takes_for_0_is_refused():
    with pytest.raises(ValueError, match="0 or above 1e-323"):
        function_from("rule", "m1 + m2 + 1e-400", "m")


def test_an_open_error_ranges_from_0_to_1():
    def right(f, g, readout_error):
        assert 0 <= readout_error <= 1
        kept = 1 - 2 * readout_error
        return (1 + (2 * kept + kept**2) * (4 * werner(f, g) - 1) / 3) / 4

    def wrong_near_1(f, g, readout_error):
        return right(f, g, readout_error) + max(readout_error - 0.999999, 0) * (1 - readout_error)

    assert qr.prove("depolarizing", formula=right).ok
    assert not qr.prove("depolarizing", formula=wrong_near_1)


def test_a_rule_that_overflows_at_large_ages_is_not_proved():
    proof = qr.prove(rule=lambda a, b: (np.array([a + b]) ** 8)[0] ** 0.125)
    assert proof.ok is None and "not on numbers: rule(0, 300)" in proof.reason


def test_a_formula_that_underflows_for_old_links_is_not_proved():
    def formula(f, g):
        tiny = np.array([f + 1]) * 1e-300 * 1.4e-24
        return werner(f, g) * (tiny / tiny)[0]

    proof = qr.prove(qr.depolarizing(p_error=1e-6), formula=formula)
    assert proof.ok is None and "not on numbers" in proof.reason


def test_a_round_that_cannot_succeed_may_not_be_given_a_chance():
    def forgiving(a, b):
        try:
            return distilled_weights(a, b)
        except ZeroDivisionError:
            return 1.0, a

    assert "probability 1 for" in qr.prove(distill_weights=forgiving).reason


def test_without_the_hook_of_sympy_its_constants_are_never_misjudged(monkeypatch):
    monkeypatch.delattr(Unknown, "_sympy_")
    third = sympy.Rational(1, 3)
    proof = qr.prove("depolarizing", formula=lambda f, g: f * g + third * (1 - f) * (1 - g))
    assert proof.ok is None and "line" in proof.reason
