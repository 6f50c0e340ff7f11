"""Gate and readout errors: the circuits against reference values and against the closed forms."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrepeater as qr
from qrepeater import testing
from qrepeater.physics.distill import PROTOCOLS
from qrepeater.physics.gates import GateErrors, distill_errors, swap_chances, swap_factors
from qrepeater.physics.swap import swap_batch

DEUTSCH = ("phi+", "psi-", "psi+", "phi-")
UNEQUAL = [
    dict(zip(DEUTSCH, weights, strict=True))
    for weights in [(0.8, 0.02, 0.06, 0.12), (0.7, 0.05, 0.1, 0.15)]
]
WERNER = [qr.werner_state(0.9)] * 2
chances = st.integers(0, 1000).map(lambda n: n / 1000)
nodes = st.builds(GateErrors, chances, chances)


def test_a_swap_of_werner_links():
    swapped = qr.swap(*WERNER, gate_error=0.01, readout_error=0.01)
    assert qr.bell_fidelity(swapped) == pytest.approx(0.79290236, abs=5e-9)


@pytest.mark.parametrize(
    ("links", "protocol", "errors", "expected"),
    [
        (WERNER, "dejmps", (0.01, 0.01), (0.85350595, 0.91659681)),
        (UNEQUAL, "dejmps", (0.02, 0.01), (0.64757891, 0.82560563)),
        (UNEQUAL, "cnot", (0.02, 0.01), (0.77117624, 0.71411091)),
        (UNEQUAL, "cnot", (0, 0), (0.794, 0.72795970)),
    ],
)
def test_rounds_of_distillation(links, protocol, errors, expected):
    chance, state = qr.distill(*links, protocol, **GateErrors(*errors)._asdict())
    assert (chance, qr.bell_fidelity(state)) == pytest.approx(expected, abs=5e-9)


@given(testing.states(), testing.states(), nodes)
def test_a_faulty_swap_is_a_perfect_one_and_a_pauli_error(rho1, rho2, node):
    stays, px, py, pz = swap_chances(*node)
    error = qr.pauli(px=px, py=py, pz=pz)
    assert stays + px + py + pz == pytest.approx(1)
    assert np.diag(error.to_qutip("ptm"))[1:] == pytest.approx(swap_factors(*node))
    circuit = qr.swap(rho1, rho2, **node._asdict()).full()
    np.testing.assert_allclose(circuit, qr.swap(rho1, rho2, swap_error=error).full(), atol=1e-13)
    batched = swap_batch(rho1.full()[None], rho2.full()[None], gates=node)
    np.testing.assert_allclose(circuit, batched[0], atol=1e-13)


@given(st.integers(0, 2**32), st.sampled_from(PROTOCOLS), nodes, nodes)
def test_a_faulty_round_has_the_closed_form(seed, protocol, left, right):
    def twirled(weights):
        return np.array([weights[0], *[weights[1:].mean()] * 3])

    links = np.random.default_rng(seed).dirichlet([1] * 4, 2)
    prepare = {"dejmps": np.array, "cnot": lambda w: w[[0, 3, 2, 1]], "bbpssw": twirled}[protocol]
    (a, b, c, d), (p, q, r, s) = map(prepare, links)
    agree = np.array([a * p + b * q, c * s + d * r, c * r + d * s, a * q + b * p])
    differ = np.array([a * r + b * s, c * q + d * p, c * p + d * q, a * s + b * r])
    whole, misread = distill_errors(left, right)
    kept = whole * ((1 - misread) * agree + misread * differ) + (1 - whole) / 8
    chance, state = qr.distill(
        *(dict(zip(DEUTSCH, link, strict=True)) for link in links),
        protocol,
        gate_error=(left.gate_error, right.gate_error),
        readout_error=(left.readout_error, right.readout_error),
    )
    found = [chance * qr.bell_weights(state)[name] for name in DEUTSCH]
    assert found == pytest.approx(twirled(kept) if protocol == "bbpssw" else kept, abs=1e-13)


def test_outcomes_are_those_that_are_reported():
    outcomes = qr.swap_outcomes([1, 0, 0, 0], [1, 0, 0, 0], readout_error=0.1)
    assert [one.probability for one in outcomes.values()] == pytest.approx([0.45, 0.45, 0.05, 0.05])
    assert outcomes["psi+"].state[1, 1] == pytest.approx(1)  # wrongly corrected to |01⟩


def test_a_chain_has_the_errors_at_every_swap():
    noise, errors = qr.relaxation(t1=10), {"gate_error": 0.03, "readout_error": 0.02}
    expected = functools.reduce(functools.partial(qr.swap, **errors), map(noise.state, [1, 0, 2]))
    assert (qr.swap_chain(noise, [1, 0, 2], **errors) - expected).norm() < 1e-13


@pytest.mark.parametrize(
    ("operation", "errors", "message"),
    [
        (qr.swap, {"gate_error": 1.5}, "gate_error must be a number from 0 to 1, got 1.5"),
        (qr.swap, {"readout_error": (0.1, 0.2)}, "readout_error must be a number"),
        (qr.distill, {"gate_error": [0.1] * 3}, "2 entries, one per node"),
        (qr.distill, {"readout_error": "1%"}, "readout_error must be a number"),
    ],
)
def test_bad_errors(operation, errors, message):
    with pytest.raises((TypeError, ValueError), match=message):
        operation(*WERNER, **errors)
