"""Functions as simulators write them: with errors, in other conventions, and on matrices."""

import functools
import json

import numba
import numpy as np
import pytest
from closed_forms import distilled_weights
from hypothesis import strategies as st

import qrepeater as qr
from qrepeater import testing
from qrepeater.physics.noise import faulty_gates
from qrepeater.physics.verification import model_checks

WERNER = qr.depolarizing(p_error=0.05)
QUICK = {"examples": 5, "max_age": 6}
ORDER = ("phi+", "phi-", "psi+", "psi-")
ERRORS = {"gate_error": 0.02, "readout_error": 0.01}


def verify(noise=WERNER, **claim):
    return qr.verify(noise, **QUICK, **claim)


def prove(noise="depolarizing", **claim):
    return qr.prove(noise, **claim)


both = pytest.mark.parametrize("decide", [verify, prove])


def faulty_swap(w1, w2, gate_error, readout_error):
    """Briegel et al., quant-ph/9803056, in Werner parameters."""
    return w1 * w2 * (1 - gate_error) * (4 * (1 - readout_error) ** 2 - 1) / 3


def swapped(f1, f2, gate_error, readout_error):
    return (1 + 3 * faulty_swap((4 * f1 - 1) / 3, (4 * f2 - 1) / 3, gate_error, readout_error)) / 4


def bbpssw(f):
    chance = f**2 + 2 * f * (1 - f) / 3 + 5 * ((1 - f) / 3) ** 2
    return chance, (f**2 + ((1 - f) / 3) ** 2) / chance


def faulty_round(f, gate_error, readout_error):
    whole, misread, rest = (
        (1 - gate_error) ** 2,
        2 * readout_error * (1 - readout_error),
        (1 - f) / 3,
    )
    agree = bbpssw(f)[0]
    chance = whole * ((1 - misread) * agree + misread * (1 - agree)) + (1 - whole) / 2
    good = (1 - misread) * (f**2 + rest**2) + misread * (f + rest) * rest
    return chance, (whole * good + (1 - whole) / 8) / chance


def without_rotations(a, b):
    kept = np.array(
        [
            a[i] * b[i] + a[i + 1] * b[i + 1] if j == 0 else a[i] * b[i + 1] + a[i + 1] * b[i]
            for i in (0, 2)
            for j in (0, 1)
        ]
    )
    return kept.sum(), kept / kept.sum()


@both
@pytest.mark.parametrize(
    "claim",
    [
        {"formula": lambda w1, w2: w1 * w2, "parameter": "werner"},
        {"formula": lambda w: w**2, "parameter": "werner"},
        {"formula": faulty_swap, "parameter": "werner"},
        {"formula": swapped, **ERRORS},
        {"formula": swapped, "readout_error": 0.0123},
        {"formula": lambda f1, f2: swapped(f1, f2, **ERRORS), **ERRORS},
        {"formula": lambda f, *, gate_error=0: swapped(f, f, gate_error, 0), "gate_error": "any"},
        {"formula": functools.partial(swapped, **ERRORS), **ERRORS},
        {"distill": bbpssw, "protocol": "bbpssw"},
        {"distill": faulty_round},
        {"distill_weights": lambda w: distilled_weights(w, w)[::-1]},
        {"distill_weights": without_rotations, "order": ORDER, "protocol": "cnot"},
        {"rule": lambda age: 2 * age},
        ERRORS,
    ],
)
def test_right_claims(decide, claim):
    assert decide(**claim).ok is True


@pytest.mark.parametrize("wrap", [functools.cache, numba.njit, np.vectorize])
def test_the_arguments_of_a_wrapped_function_are_seen(wrap):
    formula = wrap(lambda w, gate_error: w * w * (1 - gate_error))
    assert verify(formula=formula, parameter="werner").ok


@pytest.mark.slow
@both
def test_errors_that_a_noise_carries_count_once(decide):
    noise = WERNER.with_hardware(gate_error=0.02)
    known = {"readout_error": 0}
    assert decide(noise, formula=swapped, **known).ok
    assert decide(noise, distill=faulty_round, **known).ok
    assert "gate_error 0.02" in decide(noise, distill=bbpssw).counterexample.assumed


@pytest.mark.slow
@both
def test_errors_that_a_noise_carries_are_in_its_longer_links(decide):
    """A misread swap leaves a link that is no Werner state, and for it the formula is wrong."""
    noise = WERNER.with_hardware(**ERRORS)
    found = decide(noise, formula=swapped)
    case = found.counterexample
    assert max(case.segments) > 1 and "on Werner links only" in found.convention
    links = [
        noise.state(age, segments=span) for age, span in zip(case.ages, case.segments, strict=True)
    ]
    assert case.actual == pytest.approx(qr.bell_fidelity(qr.swap(*links, **ERRORS)), abs=1e-12)
    assert case.predicted == pytest.approx(swapped(*map(qr.bell_fidelity, links), **ERRORS))


@both
def test_an_error_with_a_default_keeps_it(decide):
    def forgetful(f1, f2, gate_error=0):
        return swapped(f1, f2, 0, 0)

    found = decide(formula=forgetful)
    assert found.ok and 'gate_error kept its default; gate_error="any" covers' in str(found)
    assert decide(formula=forgetful, gate_error="any").ok is False


@pytest.mark.parametrize("gate_error", [0.02, [0.01, 0.02, 0.1, 0]])
def test_the_closed_forms_of_gates_are_checked_on_their_circuits(gate_error, monkeypatch):
    def failed():
        noise = WERNER.with_hardware(gate_error=gate_error, readout_error=0.01, swap_error=0.03)
        checks = qr.verify(noise, max_age=2, links=2).checks
        return [check.name for check in checks if not check.ok]

    assert failed() == []
    monkeypatch.setattr(faulty_gates, "swap_chances", lambda gate, readout: (0, gate, 0, readout))
    monkeypatch.setattr(model_checks, "distill_errors", lambda left, right: (1, 0))
    assert failed() == [f"faulty {what} against the circuit" for what in ("swaps", "distillation")]


@both
def test_a_formula_that_is_right_only_without_errors_is_refuted_at_an_error(decide):
    def forgets_two_misreads(w1, w2, gate_error, readout_error):
        return w1 * w2 * (1 - gate_error) * (1 - 8 * readout_error / 3)

    found = decide(formula=forgets_two_misreads, parameter="werner")
    assert found.ok is False and "Assumed: readout_error 0.01; Werner parameters" in str(found)
    if decide is prove:
        assert found.right(0.9, 0.8, **ERRORS) == pytest.approx(faulty_swap(0.9, 0.8, **ERRORS))


def test_a_formula_that_is_right_only_at_the_errors_tried_is_not_proved():
    def formula(f1, f2, gate_error):
        zeros = [gate_error - tried for tried in (0, 0.02, 0.001, 0.3, 0.75, 0.55, 1)]
        return swapped(f1, f2, gate_error, 0) + functools.reduce(lambda a, b: a * b, zeros)

    assert not prove(formula=formula)


def test_rounded_arithmetic_on_fixed_errors_refutes_nothing():
    errors = {"gate_error": 0.012345678, "readout_error": 0.00456789}
    factor = faulty_swap(1, 1, **errors) + 5e-16
    proof = prove(formula=lambda w1, w2: w1 * w2 * factor, parameter="werner", **errors)
    assert proof.ok is None and "as arguments" in proof.reason


@pytest.mark.slow
def test_each_node_of_a_round_has_its_own_errors():
    errors = {"gate_error": (0.02, 0.1), "readout_error": (0.05, 0)}
    formulas = qr.derive("cnot", "bell_diagonal", **errors)
    assert qr.verify(distill_weights=formulas, protocol="cnot", examples=5, **errors).ok
    assert not qr.verify(distill_weights=formulas, protocol="cnot", examples=5, gate_error=0.02)


@both
@pytest.mark.parametrize(
    ("claim", "passes", "matter"),
    [
        ({"formula": lambda w1, w2: w1 * w2}, 'with parameter="werner".', "names"),
        ({"distill": lambda f: bbpssw(f)[::-1]}, "if the probability comes second", "names"),
        ({"distill": lambda f: (bbpssw(f)[0], f**2 + (1 - f) ** 2 / 9)}, "once the link", "names"),
        ({"formula": lambda f, g=0: swapped(f, f, g, 0)}, "with its second argument", "names"),
        ({"distill": bbpssw, **ERRORS}, "with perfect gates.", "physics"),
        ({"distill": lambda f1, f2: bbpssw((f1 + f2) / 2)}, "on two equal links only.", "physics"),
        ({"formula": lambda f, g: f * g + (1 - f) * (1 - g)}, "on dephased links", "physics"),
        (
            {"distill_weights": functools.partial(distilled_weights, protocol="bbpssw")},
            'with protocol="bbpssw".',
            "physics",
        ),
    ],
)
def test_a_refutation_names_the_convention(decide, claim, passes, matter):
    found = decide(**claim)
    assert found.ok is False and f"It passes the tests {passes}" in str(found)
    assert f"a matter of {matter}" in json.loads(json.dumps(found.to_dict()))["convention"]


@both
def test_a_formula_that_is_simply_wrong_gets_no_excuse(decide):
    found = decide(distill=lambda f: (bbpssw(f)[0], f), protocol="cnot")
    assert found.convention is None
    assert found.counterexample.assumed == (
        'perfect gates; two equal links; fidelities; the "cnot" protocol, with the probability '
        "returned first"
    )
    wrong_rule = decide(rule=lambda age: age).counterexample
    assert wrong_rule.ages == (1, 1) and wrong_rule.assumed == "perfect gates; two equal links"


def test_links_of_the_right_kind_are_not_blamed():
    found = qr.verify(
        WERNER, formula=lambda f, g: swapped(f, g, 0, 0) * (min(f, g) > 0.5), max_age=20
    )
    assert found.ok is False and found.convention is None


@both
def test_dejmps_without_its_rotations_is_another_protocol(decide):
    found = decide(
        distill_weights=without_rotations,
        order=ORDER,
        **({"noise": "pauli"} if decide is prove else {"noise": qr.dephasing(t2=9)}),
    )
    assert found.reordering is None and 'protocol="cnot"' in found.convention
    assert '0.838, 0.756 and 0.631 by the "cnot" protocol' in found.convention
    assert "0.838, 0.944 and 0.988 by DEJMPS" in found.convention
    assert "in the order phi+, phi-, psi+, psi-" in str(found)


def swap_on_arrays(left, right):
    """Only the outcome Φ⁺, which on Bell-diagonal links stands for all four."""
    project = np.kron(np.kron(np.eye(2), np.eye(2).ravel() / np.sqrt(2)), np.eye(2))
    ends = project @ np.kron(left, right) @ project.T
    return ends / np.trace(ends)


def round_on_arrays(first, second):
    """CNOTs as a permutation of the basis, and then the results 00 and 11."""
    moved = [index ^ (index >> 2) for index in range(16)]
    rho = np.kron(first, second)[moved][:, moved].reshape(4, 4, 4, 4)
    kept = rho[:, 0, :, 0] + rho[:, 3, :, 3]
    return np.trace(kept), kept / np.trace(kept)


@pytest.mark.parametrize(
    "claim",
    [
        {"swap": swap_on_arrays},
        {"swap": lambda rho: swap_on_arrays(rho, rho)},
        {"swap": qr.swap, **ERRORS},
        {"distill": round_on_arrays, "protocol": "cnot"},
        {"distill": lambda rho: round_on_arrays(rho, rho), "protocol": "cnot"},
        {"distill": lambda a, b: np.multiply(*round_on_arrays(a, b)), "protocol": "cnot"},
        {"distill": lambda a, b: qr.distill(a, b)[::-1]},
        {"formula": lambda f, g: np.array([[swapped(f, g, 0, 0) + 1e-17j]])},
    ],
)
def test_code_on_matrices_is_tested(claim):
    assert qr.verify(WERNER, examples=2, max_age=2, **claim).ok


@both
def test_wrong_code_on_matrices_is_refuted_and_explained(decide):
    found = decide(qr.dephasing(t2=9), distill=round_on_arrays)
    assert found.ok is False and 'with protocol="cnot"' in found.convention
    assert "normalised" in decide(swap=lambda a, b: swap_on_arrays(a, b) / 4).convention
    assert "on Bell-diagonal links" in decide(qr.relaxation(t1=5), swap=swap_on_arrays).convention


@pytest.mark.slow
def test_right_code_on_matrices_is_not_proved():
    proof = qr.prove(swap=swap_on_arrays)
    assert proof.ok is None and "can only be tested" in proof.reason
    assert not qr.verify(testing.states(), swap=swap_on_arrays, examples=10)


@pytest.mark.parametrize("operation", ["swap", "chain", "dejmps", "bbpssw", "cnot"])
@pytest.mark.parametrize("errors", [ERRORS, {"gate_error": 1, "readout_error": 0.5}])
def test_derived_formulas_with_errors_match_the_circuits(operation, errors):
    options, states = (
        {"links": 2} if operation == "chain" else {},
        [qr.werner_state(f) for f in (0.85, 0.7)],
    )
    if operation in ("swap", "chain"):
        chance, state = 1, qr.swap(*states, **errors)
    else:
        chance, state = qr.distill(*states, operation, **errors)
    fidelity = qr.bell_fidelity(state)
    fixed = qr.derive(operation, **options, **errors)(0.85, 0.7)
    formula = qr.derive(operation, **options, **dict.fromkeys(errors, "any"), parameter="werner")
    for found, kept in [(fixed, fidelity), (formula(0.8, 0.6, **errors), (4 * fidelity - 1) / 3)]:
        assert found == pytest.approx(kept if chance == 1 else (chance, kept))
    assert "gate_error" not in formula.latex


def test_a_derived_formula_is_proved_for_all_errors():
    proof = prove(formula=qr.derive("swap", gate_error="any", readout_error="any"))
    assert proof.ok and "gate_error from 0 to 1 and readout_error from 0 to 1" in proof.reason


def test_a_replay_runs_the_circuit_that_the_age_model_has_in_closed_form():
    chain = qr.Chain(nodes=4, p_link=0.9, p_swap=1, cutoff=2)
    run = functools.partial(qr.replay, chain, qr.swap_asap(chain), episodes=10)
    faulty = run(WERNER, **ERRORS)
    assert faulty.worst_state_error < 1e-13 and faulty.fidelity.mean < run(WERNER).fidelity.mean
    assert run(WERNER.with_hardware(gate_error=[0.5, 0.1, 0, 0.9])).worst_state_error < 1e-13


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: verify(formula=lambda f1, f2, g, r: 0), "only gate_error and readout_error"),
        (lambda: prove(formula=max, gate_error="any"), "'any' only if formula takes it"),
        (lambda: prove(WERNER.with_hardware(gate_error=[0, 0.1, 0]), formula=max), "by node"),
        (lambda: prove(gate_error="any"), "gate_error must be a number"),
        (
            lambda: verify(st.just(WERNER.with_hardware(**ERRORS)), formula=swapped),
            "give verify the errors of gates",
        ),
        (lambda: verify(formula=max, parameter="w"), "one of fidelity, werner"),
        (lambda: prove(parameter="werner"), "parameter needs formula= or distill="),
        (lambda: prove(formula=max, gate_error=(0, 0.1)), "gate_error must be a number"),
        (lambda: verify(distill=faulty_round, gate_error=(0, 0.1)), "must be one number"),
        (lambda: verify(formula=lambda f, g: f + 0.1j), "must return a number"),
        (lambda: qr.derive("swap", "pauli", parameter="werner"), "for Bell weights"),
        (lambda: qr.derive("swap", gate_error="any")(1, 1), r"keywords \['gate_error'\]"),
        (lambda: qr.derive("swap", parameter="werner")(1, -0.5), "w2"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
