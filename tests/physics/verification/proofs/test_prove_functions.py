"""`prove` on users' functions: what it proves, and above all what it must not."""

import contextlib
import functools
import math
import numbers
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy
from closed_forms import distilled_weights
from hypothesis import example, given, settings
from hypothesis import strategies as st

import qrepeater as qr
from qrepeater.physics.verification.budget import Undecided, within
from qrepeater.physics.verification.proofs import attempts
from qrepeater.physics.verification.proofs.reading import rationalised

ORDER = ("phi+", "psi+", "phi-", "psi-")


def dephased(f, g):
    return f * g + (1 - f) * (1 - g)


def werner(f, g, third=1 / 3):
    return f * g + third * (1 - f) * (1 - g)


def convolved(a, b):
    return [sum(a[i] * b[i ^ k] for i in range(4)) for k in range(4)]


def bbpssw(f, g):
    chance = f * g + f * (1 - g) / 3 + g * (1 - f) / 3 + 5 * (1 - f) * (1 - g) / 9
    return chance, (f * g + (1 - f) * (1 - g) / 9) / chance


@pytest.mark.parametrize(
    ("noise", "claim"),
    [
        ("dephasing", {"formula": dephased}),
        ("gaussian_dephasing", {"formula": dephased}),
        ("dephasing", {"formula": lambda f, g: dephased(f, g) * f / f}),
        ("depolarizing", {"formula": werner}),
        ("depolarizing", {"formula": lambda f, g: werner(f, g, Fraction(1, 3))}),
        ("depolarizing", {"formula": lambda f, g: 0.25 + np.prod([4 * f - 1, 4 * g - 1]) / 12}),
        ("depolarizing", {"distill": bbpssw, "protocol": "bbpssw"}),
        ("pauli", {"distill": bbpssw, "protocol": "bbpssw"}),
        ("pauli", {"swap_weights": convolved, "order": ORDER}),
        ("relaxation", {"swap_weights": convolved, "order": ORDER}),
        ("pauli", {"distill_weights": distilled_weights}),
        (qr.dephasing(t2=1e8), {"formula": dephased}),
        (qr.gaussian_dephasing(t2=50), {"formula": dephased}),
        (qr.dephasing(t2=9).with_hardware(target="psi-"), {"formula": dephased}),
        (qr.pauli().with_hardware(fresh=0.9, target="psi+"), {"distill": bbpssw}),
        (
            qr.depolarizing(p_error=0.01).with_hardware(fresh=0.99, swap_error=0.005),
            {"formula": lambda f, g: 0.25 + (werner(f, g) - 0.25) * (1 - 4 * 0.005 / 3)},
        ),
    ],
)
def test_right_functions_are_proved(noise, claim):
    assert qr.prove(noise, **claim).ok is True


def test_the_product_of_fidelities_is_refuted_under_weak_noise():
    proof = qr.prove(qr.dephasing(t2=1e8), formula=lambda f, g: f * g)
    assert proof.counterexample.ages == (1, 1)
    assert proof.counterexample.gap * 1e16 == pytest.approx(1)
    assert "0.999999980000000400" in str(proof) and "0.999999980000000300" in str(proof)
    assert proof.right(0.9, 0.9) == pytest.approx(0.82)


@pytest.mark.parametrize("third", [0.33, 0.333333333333333, 1 / 3 + 1e-15, 1 / 3 - 3e-16])
def test_a_constant_further_off_than_rounding_is_refuted(third):
    assert qr.prove("depolarizing", formula=functools.partial(werner, third=third)).ok is False


@given(st.fractions(-100, 100, max_denominator=10_000), st.floats(allow_nan=False, width=32))
def test_floats_are_rationalised_within_their_rounding(fraction, value):
    assert rationalised(float(fraction)) == fraction
    if math.isfinite(value):
        assert abs(rationalised(value) - Fraction(value)) <= 2 * math.ulp(value)


def test_a_right_formula_is_not_refuted_by_the_rounding_of_the_noise(monkeypatch):
    def relaxed(f, g):
        a, b = (2 * f - 1) ** 0.5, (2 * g - 1) ** 0.5
        return (1 + 2 * a * b + (a**2 + (1 - a) ** 2) * (b**2 + (1 - b) ** 2)) / 4

    monkeypatch.setattr(attempts.Attempt, "test", lambda self, why, **_: None)
    assert qr.prove(qr.relaxation(t1=73.1), formula=relaxed).ok is not False
    assert qr.prove(qr.relaxation(t1=73.1, t2=146.1999), formula=relaxed).ok is False


def test_the_right_formula_fits_the_noise():
    noise = qr.depolarizing(p_error=0.01).with_hardware(swap_error=0.03)
    links = qr.werner_state(0.9), qr.werner_state(0.8)
    right = qr.prove(noise, formula=werner).right
    assert right(0.9, 0.8) == pytest.approx(qr.bell_fidelity(qr.swap(*links, swap_error=0.03)))
    assert qr.prove("t1_t2", formula=werner).right == qr.derive("swap", "bell_diagonal")
    assert qr.prove("dephasing", distill=bbpssw).right == qr.derive("dejmps", "dephased")


def test_the_rounding_of_an_irrational_constant_refutes_nothing(monkeypatch):
    def formula(root):
        return lambda f, g: f * g + ((1 - f) / root) * ((1 - g) / root)

    monkeypatch.setattr(attempts.Attempt, "test", lambda self, why, **_: None)
    assert qr.prove("depolarizing", formula=formula(math.sqrt(3))).ok is None
    assert qr.prove("depolarizing", formula=formula(1.73205080756887)).ok is False
    assert qr.prove("dephasing", rule=lambda a, b: (a + b) * 2**0.5 * 2**0.5 / 2).ok is None

    def scaled(a, b):
        return (3 * a * a + 3 * b * b) ** 0.5 / 3**0.5

    assert qr.prove("gaussian_dephasing", rule=scaled).ok is None


@pytest.mark.parametrize("quality", [0.99, 0.9999])
def test_a_difference_from_one_is_rationalised(quality):
    noise = qr.depolarizing(p_error=0.01).with_hardware(swap_error=round(0.75 * (1 - quality), 9))
    assert qr.prove(noise, formula=lambda f, g: quality * werner(f, g) + (1 - quality) / 4).ok


def test_constants_may_be_those_of_sympy():
    third = sympy.Rational(1, 3)
    assert qr.prove("depolarizing", formula=lambda f, g: f * g + third * (1 - f) * (1 - g)).ok


def test_a_reordering_is_named():
    proof = qr.prove(swap_weights=convolved, order=("psi-", "psi+", "phi-", "phi+"))
    assert proof.ok is False and proof.counterexample.gap == 1
    assert "its phi+ means psi-, psi- means phi+" in str(proof)


def caught(f):
    with contextlib.suppress(TypeError):
        return 1e-3 * (f == 0.987654)
    return 0


is_float = functools.singledispatch(lambda value: False)
is_float.register(float, lambda value: True)


@pytest.mark.parametrize(
    "extra",
    [
        lambda f: 1 if f == 0.987654 else 0,
        lambda f: 1 if f in (0.987654,) else 0,
        lambda f: {0.987654: 1}.get(f, 0),
        lambda f: 0 if f - 0.987654 else 1,
        lambda f: max(f, 0.5000001) - f,
        lambda f: np.clip(f, 0.5000001, 1) - f,
        lambda f: abs(abs(f - 0.987654) - 1e-9) - abs(f - 0.987654) + 1e-9,
        lambda f: 1 if f == Decimal("0.875") else 0,
        lambda f: np.isscalar(f) * 1e-13,
        lambda f: round(f, 14) - f,
        lambda f: np.float32(f) * 0,
        lambda f: math.exp(math.log(f)) - f,
        lambda f: 1 if str(f) == "0.987654" else 0,
        lambda f: isinstance(f, float) * 1e-13,
        lambda f: isinstance(f, numbers.Real) * 1e-13,
        lambda f: (type(f) is float) * 1e-13,
        lambda f: hasattr(f, "is_integer") * 1e-13,
        lambda f: 1 if np.isscalar(f) and f == 0.987654 else 0,
        lambda f: 1 if is_float(f) and f == 0.987654 else 0,
        caught,
        lambda f: (f - 0.987654) / (f - 0.987654) - 1,
        lambda f: ((f - 0.5000001) ** 0.5) ** 2 - f + 0.5000001,
        lambda f: (f + 1e8) - 1e8 - f,
    ],
)
def test_what_symbols_would_slip_through_is_not_proved(extra, monkeypatch):
    """Each is 0 on the symbols' path. Testing is switched off, so that it cannot help."""
    monkeypatch.setattr(attempts.Attempt, "test", lambda self, why, **_: self.update(reason=why))
    proof = qr.prove("dephasing", formula=lambda f, g: dephased(f, g) + extra(f))
    assert proof.ok is None and proof.reason


def test_a_function_that_branches_is_undecided_unless_testing_refutes_it():
    proof = qr.prove("dephasing", formula=lambda f, g: dephased(*sorted([f, g])))
    assert proof.ok is None and not proof and "may branch" in proof.reason
    weak = qr.prove(qr.dephasing(t2=1e8), formula=lambda f, g: max(0.9, dephased(f, g)))
    assert weak.ok is False and weak.right == qr.derive("swap", "dephased")


def test_a_formula_that_is_wrong_only_between_the_cases_tried_is_not_proved():
    ages = [*range(12), 17, 30]

    def formula(f, g):
        zeros = [f - (1 + Fraction(4, 5) ** (2 * age)) / 2 for age in ages]
        return dephased(f, g) + 1e-3 * math.prod(zeros)

    assert qr.prove(qr.pauli(pz=0.1), formula=formula).ok is not True


ZEROS = [lambda f, g: f - f, lambda f, g: (f + g) ** 2 - f * f - 2 * f * g - g * g]
ERRORS = [
    lambda f, g: f - g,
    lambda f, g: (1 - f) ** 9 * (1 - g),
    lambda f, g: (f - 1) * (g - 1) * (f - g),
]


@settings(max_examples=6)
@given(
    st.sampled_from(["dephasing", "depolarizing", "t1_t2"]),
    st.sampled_from([0.003, 0.3, 0.75]),
    st.sampled_from([dephased, werner]),
    st.sampled_from([0, 1e-30, 1e-9, 0.5]),
    st.sampled_from(ZEROS + ERRORS),
    st.booleans(),
)
@example("dephasing", 0.3, dephased, 0.5, ZEROS[1], False)
@example("t1_t2", 0.3, werner, 1e-9, ZEROS[0], True)
@example("depolarizing", 0.003, werner, 1e-30, ERRORS[1], False)
@example("dephasing", 0.3, dephased, 0.5, ERRORS[0], True)
@pytest.mark.slow
def test_no_claim_is_proved_that_verify_refutes(family, strength, base, size, extra, is_given):
    """The right verdict is known, and the examples above make sure that both verdicts occur."""
    noise = {
        "dephasing": qr.dephasing(t2=1 / strength),
        "depolarizing": qr.depolarizing(p_error=strength),
        "t1_t2": qr.t1_t2(t1=1 / strength, t2=1 / strength),
    }[family]

    def formula(f, g):
        return base(f, g) + size * extra(f, g)

    # With t1 = t2 the links are Werner states, but not so in the rest of that family.
    has_werner_links = family == "depolarizing" or (family == "t1_t2" and is_given)
    fits_the_links = family == "dephasing" if base is dephased else has_werner_links
    is_right = fits_the_links and (size == 0 or extra in ZEROS)
    proof = qr.prove(noise if is_given else family, formula=formula)
    assert proof.ok is is_right
    assert not proof.ok or qr.verify(noise, formula=formula, examples=5, max_age=50).ok


def test_a_function_that_raises_is_reported_with_its_arguments():
    with pytest.raises(ZeroDivisionError, match=r"formula\(1.0, 1.0\)"):
        qr.prove("dephasing", formula=lambda f, g: f / (1 - g))


def slow_to_cancel(f, g):
    return dephased(f, g) + (f * (1 + g) / 2) ** 400 - ((f + f * g) / 2) ** 400


def test_a_call_that_blocks_holds_up_neither_its_own_budget_nor_the_next_proof():
    release = threading.Lock()
    with release:
        with pytest.raises(Undecided):
            within(0.2, release.acquire)
        assert qr.prove("dephasing", formula=dephased, time_budget=20).ok


def endless(f, g):
    while True:
        with contextlib.suppress(Exception):
            time.sleep(0.001)


@pytest.mark.parametrize("formula", [endless, slow_to_cancel])
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_work_past_the_budget_is_undecided_and_stops(formula):
    with ThreadPoolExecutor(1) as pool:
        proof = pool.submit(qr.prove, "dephasing", formula=formula, time_budget=0.4).result(60)
    assert proof.ok is None and "budget of 0.4 s" in proof.reason
    for thread in threading.enumerate():
        if thread.name == "qrepeater-proof":
            thread.join(10)
            assert not thread.is_alive()
