"""Derived formulas against density matrices, and as SymPy expressions."""

import functools
import pickle

import numpy as np
import pytest
import sympy

import qrepeater as qr

NAMES = ("phi+", "phi-", "psi+", "psi-")
KINDS = ("werner", "dephased", "bell_diagonal")


def random_links(kind, count, random):
    """As the formula takes them, and as Bell weights."""
    if kind == "bell_diagonal":
        links = [dict(zip(NAMES, w, strict=True)) for w in random.dirichlet([1] * 4, count)]
        return links, links
    fidelities = random.uniform(0.3, 1, count)
    errors = NAMES[1:] if kind == "werner" else ["phi-"]
    weights = [{"phi+": f} | dict.fromkeys(errors, (1 - f) / len(errors)) for f in fidelities]
    return fidelities, weights


def described(kind, rho):
    found = qr.bell_weights(rho) if kind == "bell_diagonal" else qr.bell_fidelity(rho)
    return pytest.approx(found, abs=1e-13)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [None, 2, 3, 12])
def test_swaps_and_chains_match_density_matrices(kind, count):
    formula = qr.derive("chain" if count else "swap", kind, links=count)
    for seed in range(3):
        inputs, states = random_links(kind, count or 2, np.random.default_rng(seed))
        assert formula(*inputs) == described(kind, functools.reduce(qr.swap, states))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("protocol", ["dejmps", "bbpssw"])
def test_distillations_match_density_matrices(kind, protocol):
    formula = qr.derive(protocol, kind)
    for seed in range(5):
        inputs, states = random_links(kind, 2, np.random.default_rng(seed))
        probability, state = qr.distill(*states, protocol)
        assert formula(*inputs) == (pytest.approx(probability), described(kind, state))


def test_a_formula_is_a_sympy_expression():
    f1, f2 = sympy.symbols("f1 f2")
    formula, expected = qr.derive("swap", "depolarizing"), f1 * f2 + (1 - f1) * (1 - f2) / 3
    assert isinstance(formula, sympy.Expr) and formula.free_symbols == {f1, f2}
    assert formula == expected and expected == formula and hash(formula) == hash(expected)
    assert sympy.simplify(formula - expected) == 0
    assert formula.subs({f1: 1}) == f2 and formula(f1, 1) == f1
    assert sympy.expand(formula.diff(f1)) == (4 * f2 - 1) / 3
    assert pickle.loads(pickle.dumps(formula))(0.85, 0.8) == pytest.approx(0.69)
    np.testing.assert_allclose(formula([0.85, 1], 0.8), [0.69, 0.8])
    kept = qr.derive("bbpssw").kept
    assert sympy.cancel(kept.subs(f2, f1)) == (10 * f1**2 - 2 * f1 + 1) / (8 * f1**2 - 4 * f1 + 5)


def test_formulas_print_as_text_and_latex():
    formula = qr.derive("swap", "dephasing")
    assert str(formula) == "f1*f2 + (1 - f1)*(1 - f2)"
    assert formula.latex == sympy.latex(formula) and formula.latex.startswith("f_{1} f_{2} + ")
    both = qr.derive("dejmps", "pauli")
    assert str(both).startswith("probability = ") and "\npsi- = " in str(both)
    assert r"\Psi^- &= \frac{" in both.latex and "psi_minus" not in both.latex


def test_derived_formulas_are_claims_that_prove_takes():
    assert qr.prove("depolarizing", formula=qr.derive("swap")).ok
    assert qr.prove("t1_t2", distill_weights=qr.derive("dejmps", "pauli")).ok


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qr.derive("purify"), "one of swap, chain, dejmps, bbpssw"),
        (lambda: qr.derive("swap", "relaxation"), "one of werner"),
        (lambda: qr.derive("chain"), "links must be a whole number from 2 to 100"),
        (lambda: qr.derive("swap", links=3), "links is for a 'chain'"),
        (lambda: qr.derive("swap")(0.9), "needs 2 links, got 1"),
        (lambda: qr.derive("swap")(0.9, 90), "f2 must be a number from 0 to 1, got 90"),
        (lambda: qr.derive("swap", "pauli")([1, 0, 0, 0], [1, 0, 0, 0]), "must be a dict"),
        (lambda: qr.derive("swap", "pauli")(*[dict.fromkeys(NAMES, 0.3)] * 2), "add up to 1"),
        (lambda: qr.derive("dejmps", "dephased")(1, 0), "never succeeds"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_sympy_plots_a_formula():
    formula, ranges = qr.derive("swap", "dephased"), [(f, 0, 1) for f in sympy.symbols("f1 f2")]
    f1, f2, swapped = sympy.plotting.plot3d(formula, *ranges, n=3, show=False)[0].get_data()
    assert swapped == pytest.approx(f1 * f2 + (1 - f1) * (1 - f2))
