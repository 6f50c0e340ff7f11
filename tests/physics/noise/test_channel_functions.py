"""A channel given as a function of ρ."""

import numpy as np
import pytest
import qutip
from hypothesis import given

import qrepeater as qr
from qrepeater import testing

Z = np.diag([1, -1])


@given(testing.channels())
def test_a_function_gives_the_channel_of_its_kraus_operators(noise):
    kraus = noise.to_qutip("kraus")
    on_arrays = qr.channel(lambda rho: sum(k.full() @ rho @ k.dag().full() for k in kraus))
    on_qobj = qr.channel(lambda rho: sum(k * rho * k.dag() for k in kraus))
    for found in (on_arrays, on_qobj):
        np.testing.assert_allclose(found.to_qutip("ptm"), noise.to_qutip("ptm"), atol=1e-9)


def in_place(rho):
    rho[0, 1] *= 0.8
    rho[1, 0] = rho[0, 1].conjugate()
    return rho / np.trace(rho)


@pytest.mark.parametrize(
    "function",
    [
        in_place,
        lambda rho, p=0.1: (1 - p) * rho + p * np.dot(np.dot(Z, rho), Z),
        lambda rho: 0.9 * rho + 0.1 * qutip.sigmaz() * rho * qutip.sigmaz(),
    ],
)
def test_dephasing_as_people_write_it(function):
    noise = qr.channel(function)
    assert noise.is_pauli and noise.fidelity(3) == pytest.approx(qr.pauli(pz=0.1).fidelity(3))
    assert qr.prove(noise).ok


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rho: rho @ rho / np.trace(rho @ rho), "must be linear"),
        (lambda rho: rho.T, "not completely positive"),
        (lambda rho, p: rho, "on an array it raised TypeError"),
        (np.trace, "must be 2×2"),
    ],
)
def test_what_is_no_channel_is_refused(function, message):
    with pytest.raises(ValueError, match=message):
        qr.channel(function)
