"""States, the swap, and the checked table, against closed forms and QuTiP."""

import math
import pickle

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import REFERENCE

from qrepeater import (
    AgeRuleError,
    bell_fidelity,
    bell_weights,
    channel,
    check_state,
    dephasing,
    equivalent_age,
    is_entangled,
    memories,
    pauli,
    relaxation,
    secret_fraction,
    swap,
    swap_chain,
    swap_outcomes,
    testing,
    werner_state,
)
from qrepeater.physics.noise.table import checked_table
from qrepeater.physics.swap import swap_batch

NOISES = {
    "pauli(px=0.01, py=0.02, pz=0.05)": pauli(px=0.01, py=0.02, pz=0.05),
    "relaxation(t1=10)": relaxation(t1=10),
    "the unitary exp(-0.05i Z)": channel((-0.05j * qutip.sigmaz()).expm()),
}
ABOUT_Y = channel((-0.05j * qutip.sigmay()).expm())
PHI = qutip.bell_state("00")


def close(actual, expected, atol=1e-13):
    assert_allclose(actual, expected, rtol=0, atol=atol)


@pytest.mark.parametrize("case", REFERENCE["swaps"])
def test_reference_swaps(case):
    noise, ages = NOISES[case["noise"]], case["ages"]
    swapped = [swap(*map(noise.state, ages)), swap_chain(noise, ages)]
    assert_allclose([bell_fidelity(rho) for rho in swapped], case["swapped_fidelity"], rtol=1e-9)
    assert_allclose(noise.fidelity(sum(ages)), case["fidelity_at_summed_age"], rtol=1e-9)


@given(testing.pauli_channels(), testing.pauli_channels(), testing.ages(), testing.ages())
def test_ages_add_under_pauli_noise(left, right, first, second):
    noise = memories(left=left, right=right)
    close(swap(noise.state(first), noise.state(second)).full(), noise.state(first + second).full())


@given(testing.states(), testing.states(), st.none() | testing.pauli_channels())
def test_batched_swap_equals_qutip(left, right, error):
    batched = swap_batch(left.full()[None], right.full()[None], swap_error=error)
    close(batched[0], swap(left, right, swap_error=error).full())


def test_batched_swap_over_several_blocks():
    first, second = np.random.default_rng(0).random((2, 1500, 1, 1))
    phi, mixed = PHI.proj().full(), np.eye(4) / 4
    swapped = swap_batch(*(v * phi + (1 - v) * mixed for v in (first, second)))
    close(swapped, first * second * phi + (1 - first * second) * mixed)


@settings(max_examples=20)
@given(testing.states())
def test_a_perfect_link_teleports_any_state_in_every_outcome(rho):
    for outcome in swap_outcomes(rho, PHI).values():
        close(outcome.probability, 0.25)
        close(outcome.state.full(), rho.full())


def test_outcomes_of_partly_entangled_links():
    link = [0.6, 0, 0, 0.8]
    outcomes = swap_outcomes(link, link)
    close(outcomes["psi-"].probability, 0.36 * 0.64)
    close(bell_fidelity(outcomes["psi-"].state), 1)
    close(sum(p * state for p, state in outcomes.values()).full(), swap(link, link).full())
    assert swap_outcomes([1, 0, 0, 0], [1, 0, 0, 0])["psi+"] == (0, None)


def test_fidelities_do_not_multiply():
    dephased = 0.9 * PHI.proj() + 0.1 * qutip.bell_state("01").proj()
    close(bell_fidelity(swap(werner_state(0.9), werner_state(0.9))), 0.813333, atol=5e-7)
    close(bell_fidelity(swap(dephased, dephased)), 0.82)


def test_a_swap_neither_resets_the_age_nor_takes_the_maximum():
    noise = dephasing(t2=10)
    close(equivalent_age(swap(noise.state(2), noise.state(3)), noise), 5)


def test_fidelity_is_the_overlap_and_never_above_one():
    assert bell_fidelity(qutip.basis([2, 2], [0, 0])) == 0.5
    assert 1 - 1e-15 < bell_fidelity(PHI) <= 1
    assert 1 - 1e-15 < bell_fidelity(PHI.proj() * (1 + 1e-9)) <= 1


def test_bell_weights_are_named():
    kets = {
        "phi+": [1, 0, 0, 1],
        "phi-": [1, 0, 0, -1],
        "psi+": [0, 1, 1, 0],
        "psi-": [0, 1, -1, 0],
    }
    for name, ket in kets.items():
        weights = bell_weights(np.array(ket) / math.sqrt(2))
        assert weights == pytest.approx({other: float(other == name) for other in kets})


def test_entanglement_needs_more_than_fidelity():
    assert not is_entangled(werner_state(0.5))
    assert is_entangled(werner_state(0.500001))
    assert is_entangled(qutip.bell_state("11"))


@given(testing.states())
def test_entanglement_agrees_with_qutips_partial_transpose(rho):
    assert is_entangled(rho) == (qutip.partial_transpose(rho, [0, 1]).eigenenergies()[0] < -1e-14)


def test_equivalent_age():
    noise = dephasing(t2=10)
    close(equivalent_age(werner_state(0.9), noise), -5 * math.log(0.8))
    assert equivalent_age(werner_state(0.5), noise) == math.inf
    assert equivalent_age(relaxation(t1=10).state(4), relaxation(t1=10)) == 4
    with pytest.raises(ValueError, match="never falls below"):
        equivalent_age(werner_state(0.4), noise)
    with pytest.raises(ValueError, match="above the 0.9 of age 0"):
        equivalent_age(PHI, noise.with_hardware(fresh=0.9))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(4) / 2, "trace is 2, off 1 by 1"),
        (np.diag([1.2, -0.2, 0, 0]), "eigenvalue -0.2"),
        (np.eye(4) / 4 + np.eye(4, k=1) / 10, "not Hermitian.*0.1"),
        (np.full((4, 4), math.nan), "finite"),
        (np.eye(2) / 2, "4×4"),
        (qutip.to_super(qutip.qeye(2)) / 4, "dims"),
    ],
)
def test_an_invalid_state_is_named(matrix, message):
    for use in (check_state, bell_fidelity, is_entangled, lambda rho: swap(PHI, rho)):
        with pytest.raises(ValueError, match=message):
            use(matrix)


def test_swap_chain_follows_order_and_waits():
    noise = relaxation(t1=10).with_hardware(fresh=0.98, swap_error=0.01)
    step = qutip.super_tensor(noise.to_qutip(), noise.to_qutip())
    a, b, c, d = (noise.state(age) for age in (1, 0, 2, 3))

    def join(left, right):
        return swap(left, right, swap_error=0.01)

    expected = join(step(join(a, b)), join(step(c), step(d)))
    chained = swap_chain(noise, [1, 0, 2, 3], order=[2, 4, 3], waits=[0, 1, 0])
    close(chained.full(), expected.full())
    with pytest.raises(ValueError, match=r"nodes \[2, 3\] once"):
        swap_chain(noise, [0, 0, 0], order=[1, 2])


@given(
    testing.pauli_channels(),
    testing.pauli_channels(),
    st.floats(0, 1),
    st.lists(testing.ages(max_age=3), min_size=1, max_size=12),
)
@pytest.mark.slow
def test_table_matches_swapped_density_matrices(memory, error, fresh, ages):
    noise = memories(left=memory, right=error).with_hardware(fresh=fresh, swap_error=error)
    table = checked_table(noise, cutoff=sum(ages), segments=len(ages))
    weights = bell_weights(swap_chain(noise, ages))
    close(table.fidelity[-1], weights["phi+"])
    close(table.error_x[-1], weights["phi-"] + weights["psi-"])
    close(table.error_z[-1], weights["psi+"] + weights["psi-"])


def test_table_keeps_the_digits_of_a_tiny_infidelity():
    table = checked_table(dephasing(t2=1e15), cutoff=10**6, segments=1000)
    assert_allclose(table.infidelity[[1, 1000]], [1e-15, 1e-12], rtol=1e-11)


@pytest.mark.parametrize("t1", [10, 1e4])
def test_table_refuses_relaxation(t1):
    with pytest.raises(AgeRuleError, match=r"ages \(1, 1\).*twirled\(\)") as caught:
        checked_table(relaxation(t1=t1), cutoff=2, segments=3)
    assert pickle.loads(pickle.dumps(caught.value)).counterexample.ages == (1, 1)


def test_table_checks_only_the_swaps_that_the_chain_has():
    weak = relaxation(t1=1e12)
    close(checked_table(weak, cutoff=2, segments=3).fidelity, 1, atol=1e-11)
    with pytest.raises(AgeRuleError):
        checked_table(weak, cutoff=10**4, segments=3)
    single = checked_table(relaxation(t1=10), cutoff=2, segments=1)
    close(single.fidelity, (1 + np.exp(-np.arange(3) / 5)) / 2)


def test_table_accepts_a_rotation_about_y_until_hardware_breaks_the_rule():
    table = checked_table(ABOUT_Y.with_hardware(fresh=0.9), cutoff=1000, segments=2)
    close(table.fidelity, 0.81 + 0.01 / 3, atol=1e-12)
    biased = ABOUT_Y.with_hardware(swap_error=pauli(pz=0.1))
    with pytest.raises(AgeRuleError):
        checked_table(biased, cutoff=2, segments=2)


def test_twirling_mends_a_fresh_state_that_is_not_bell_diagonal():
    noise = pauli(px=0.1).with_hardware(fresh=[0.6, 0, 0, 0.8])
    with pytest.raises(AgeRuleError):
        checked_table(noise, cutoff=2, segments=2)
    table = checked_table(noise.twirled(), cutoff=2, segments=2)
    close(table.fidelity[2], bell_fidelity(swap_chain(noise, [1, 1])))


def test_secret_fraction_is_in_bits():
    close(secret_fraction(0.11, 0.11), 0.00017, atol=5e-6)
    close(secret_fraction([0, 0.5, 0.2], [0, 0, 0.2]), [1, 0, 0])
    with pytest.raises(ValueError, match="error_z"):
        secret_fraction(0.1, math.nan)
