"""Links in any Bell state, against kets, Kraus operators and swaps of density matrices."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import qrepeater as qr
from qrepeater import testing
from qrepeater.physics.noise import models, parts
from qrepeater.physics.noise.plain import noise_from_plain, noise_to_plain
from qrepeater.physics.noise.table import checked_table, pauli_rates

KETS = {"phi+": [1, 0, 0, 1], "phi-": [1, 0, 0, -1], "psi+": [0, 1, 1, 0], "psi-": [0, 1, -1, 0]}
BELL = {name: np.outer(ket, ket) / 2 for name, ket in KETS.items()}
OTHERS = ["phi-", "psi+", "psi-"]
SINGLE_CLICK = 0.9 * BELL["psi+"] + 0.1 * np.diag([0, 0, 0, 1])
MEMORY = qr.pauli(px=0.002, py=0.005, pz=0.011)


def werner(name, fidelity=0.94):
    return fidelity * BELL[name] + (1 - fidelity) / 3 * (np.eye(4) - BELL[name])


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.slow
def test_a_chain_delivers_the_bell_state_that_its_nodes_know(name):
    noise = qr.depolarizing(p_error=0.02).with_hardware(fresh=werner(name))
    for nodes, fidelity in zip(range(2, 6), [0.9400, 0.8561, 0.7913, 0.7334], strict=True):
        chain = qr.Chain(nodes=nodes, p_link=0.6, p_swap=0.5, cutoff=4)
        found = qr.evaluate(chain, qr.swap_asap(chain), noise=noise)
        assert found.fidelity == approx(fidelity, abs=5e-5)
        perfect = qr.swap_chain(qr.pauli().with_hardware(fresh=BELL[name]), [0] * (nodes - 1))
        assert perfect.full() == approx(BELL[noise.target_state(segments=nodes - 1)])


@pytest.mark.parametrize("name", OTHERS)
def test_pauli_noise_treats_every_bell_state_alike(name):
    def answers(target):
        noise = MEMORY.with_hardware(fresh=werner(target, 0.99), swap_error=0.002)
        chain = qr.Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=3)
        best = qr.evaluate(chain, qr.solve(chain, noise=noise, fidelity_weight=200), noise=noise)
        return [
            *(best.waiting_time, best.fidelity, best.key_rate),
            *(noise.fidelity(2.5, segments=3), noise.fidelity_bound(2.5, segments=3)),
            *(noise.max_age(0.8), noise.max_cutoff(0.7, nodes=4), noise.max_nodes(0.7, cutoff=1)),
            qr.equivalent_age(werner(target, 0.9), noise),
            qr.equivalent_age(werner(target, 0.9), MEMORY, target=target),
            qr.fidelity_from_ages(noise, [0, 1, 5], segments=3).fidelity,
            *pauli_rates(noise).fresh,
        ]

    assert answers(name) == approx(answers("phi+"), abs=1e-10)


def test_relaxation_acts_on_the_true_state():
    noise = qr.relaxation(t1=10).with_hardware(target="psi+")
    ages = np.arange(30)
    assert noise.fidelity(ages) == approx(np.exp(-ages / 10))  # Φ⁺ would tend to 1/2
    assert noise.max_age(0.4) == math.floor(-10 * math.log(0.4))
    found = qr.verify(noise).counterexample
    assert f"with {'Φ⁺' if sum(found.segments) % 2 == 0 else 'Ψ⁺'}" in str(found)


@pytest.mark.parametrize("name", OTHERS)
def test_formulas_get_and_give_fidelities_with_the_target(name):
    noise = qr.depolarizing(p_error=0.02).with_hardware(fresh=werner(name))
    report = qr.verify(noise, formula=lambda f, g: f * g + (1 - f) * (1 - g) / 3, examples=5)
    assert report.ok and qr.verify(noise).ok
    wrong = qr.verify(noise, formula=lambda f, g: f * g).counterexample
    assert (wrong.swapped_fidelity, wrong.predicted_fidelity) == approx((0.8848, 0.94**2))


@pytest.mark.parametrize("nodes", [3, 4])
def test_single_click_links_have_exact_fidelities_under_pauli_noise(nodes):
    noise = qr.t1_t2(t1=30, t2=20).with_hardware(fresh=SINGLE_CLICK)
    segments, target = nodes - 1, noise.target_state(segments=nodes - 1)
    rho = qr.swap_chain(noise, [2, 1, 0][:segments]).full()
    table = checked_table(noise, cutoff=3, segments=segments)
    assert table.fidelity[3] == approx(np.trace(BELL[target] @ rho).real)
    assert table.fidelity[3] == approx(noise.fidelity(3, segments=segments))
    agree = (rho[0, 0] + rho[3, 3]).real
    assert table.error_z[3] == approx(agree if target == "psi+" else 1 - agree)
    chain = qr.Chain(nodes=nodes, p_link=0.6, p_swap=0.5, cutoff=3)
    found = qr.replay(chain, qr.swap_asap(chain), noise, episodes=50)
    assert (found.target_state, found.twirled) == (target, False)
    assert found.model_error.mean == approx(0, abs=1e-12)
    with pytest.raises(qr.AgeRuleError):  # the single qubits' polarisations do not follow the age
        noise.state(3, segments=segments)


def test_ways_to_name_the_target_agree():
    expected = werner("psi-")
    for noise in (
        MEMORY.with_hardware(fresh=0.94, target="psi-"),
        MEMORY.with_hardware(fresh=0.94).with_hardware(target="psi-"),
        MEMORY.with_hardware(target="psi-").with_hardware(fresh=0.94),
        MEMORY.with_hardware(fresh=qr.bell_weights(expected)),
        MEMORY.with_hardware(fresh=qr.werner_state(0.94, target="psi-")),
    ):
        for copy in (noise, eval(repr(noise), vars(models).copy())):
            assert copy.target_state() == "psi-" and copy.fresh_matrix == approx(expected)
    assert qr.bell_fidelity(expected, target="psi-") == approx(0.94)
    with pytest.warns(UserWarning, match="no Bell state by more than 1/2"):
        turned = MEMORY.with_hardware(fresh=np.array([0, 1, 1j, 0]) / np.sqrt(2))
    assert turned.target_state() == "phi+"
    with pytest.raises(ValueError, match="target must be one of phi"):
        qr.bell_fidelity(expected, target="singlet")


@pytest.mark.filterwarnings("ignore:fresh overlaps no")
@given(testing.channels(), st.sampled_from(list(BELL)))
def test_a_heralded_link_is_one_step_older_and_keeps_its_target(memory, name):
    noise = memory.with_hardware(fresh=0.6, target=name)
    heralded = parts.heralded(noise)
    assert heralded.target_state() == eval(repr(heralded), vars(models).copy()).target_state()
    assert heralded.fidelity([0, 3]) == approx(noise.fidelity([1, 4]), abs=1e-12)


@pytest.mark.filterwarnings("ignore:fresh overlaps no")
@given(testing.channels(), testing.pauli_channels(), testing.states(), st.booleans())
def test_plain_numbers_give_back_the_same_noise(memory, error, fresh, heralded):
    noise = qr.memories(left=memory, right=qr.pauli(pz=0.5))
    noise = noise.with_hardware(fresh=fresh, swap_error=error)
    noise = parts.heralded(noise) if heralded else noise
    copy = noise_from_plain(json.loads(json.dumps(noise_to_plain(noise), allow_nan=False)))
    assert copy == noise and repr(copy) == repr(noise)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fresh": [1.0] * 16}, "fresh is not a state"),
        ({"fresh": "eye(4)"}, "array of numbers"),
        ({"target": "ghz"}, "target must be one of"),
        ({"label": "a\x1b[2J"}, "one line of text"),
        ({"extra": 1}, "must have the entries"),
        ({"left": {"ptm": [2.0] * 16, "logs": [0, 0, 0], "gaussian": 0}}, "not trace preserving"),
        ({"left": noise_to_plain(MEMORY)["left"] | {"logs": [0, 0, 0]}}, "logarithms"),
        ({"swap_error": noise_to_plain(qr.relaxation(t1=5))}, "single Pauli channel"),
    ],
)
def test_plain_numbers_are_checked(change, message):
    with pytest.raises(ValueError, match=message):
        noise_from_plain(noise_to_plain(MEMORY) | change)


@pytest.mark.parametrize(
    ("hardware", "message"),
    [
        ({"fresh": np.diag([0.94, 0.02, 0.02, 0.02])}, "written over the Bell states"),
        ({"fresh": [1, 0, 0, 0]}, "written over the Bell states"),
        ({"fresh": {"phi+": 0.95, "phi-": 0.05}, "target": "psi+"}, "mostly phi"),
    ],
)
def test_a_fresh_state_that_is_unlikely_to_be_meant_gets_a_warning(hardware, message):
    with pytest.warns(UserWarning, match=message):
        qr.dephasing(t2=10).with_hardware(**hardware)
