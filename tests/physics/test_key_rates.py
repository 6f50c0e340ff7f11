"""Key fractions and the repeaterless bound."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from qrepeater import bell_weights, plob_bound, secret_fraction, six_state_fraction, werner_state


def test_the_error_rates_at_which_key_ends():
    """Kern and Renes, arXiv:0712.1494."""

    def last_error_rate(fraction):
        return brentq(lambda error: fraction(error) - 1e-12, 0.01, 0.2)

    def six_state(error):
        return six_state_fraction(bell_weights(werner_state(1 - 1.5 * error)))

    assert last_error_rate(six_state) == pytest.approx(0.126193, abs=5e-7)
    assert last_error_rate(lambda e: secret_fraction(e, e)) == pytest.approx(0.110028, abs=5e-7)


@given(st.integers(0, 2**32))
def test_six_states_give_at_least_the_key_of_bb84(seed):
    weights = np.random.default_rng(seed).dirichlet([20, 1, 1, 1], 10)
    _, phase, bit, both = weights.T
    fractions = six_state_fraction(weights)
    assert (fractions >= secret_fraction(phase + both, bit + both) - 1e-14).all()
    by_name = dict(zip(("psi-", "phi+", "phi-", "psi+"), weights.T, strict=True))
    np.testing.assert_allclose(six_state_fraction(by_name), fractions, atol=1e-14)


def test_the_plob_bound():
    assert plob_bound(10 ** (-0.2 * 100 / 10)) == pytest.approx(0.0144995697, abs=5e-11)
    assert plob_bound(1e-30) * math.log(2) * 1e30 == pytest.approx(1, rel=1e-14)
    assert plob_bound([0, 0.5, 1]).tolist() == [0, 1, math.inf]


@pytest.mark.parametrize(
    ("function", "value", "message"),
    [
        (six_state_fraction, [0.05, 0.05, 0.05], "four Bell weights"),
        (six_state_fraction, 0.9, "four Bell weights"),
        (six_state_fraction, [0.9, 0.1, 0.1, 0.1], "add up to 1, got 1.2"),
        (six_state_fraction, [1.1, -0.1, 0, 0], "from 0 to 1, got 1.1"),
        (six_state_fraction, {"phi": 1}, "must be one of phi"),
        (plob_bound, 20, "transmission must be a number from 0 to 1, got 20"),
        (plob_bound, math.nan, "got nan"),
    ],
)
def test_bad_input(function, value, message):
    with pytest.raises(ValueError, match=message):
        function(value)


def test_a_missing_bell_weight_is_zero():
    dephased = six_state_fraction({"phi+": 0.95, "phi-": 0.05})
    assert dephased == pytest.approx(secret_fraction(0.05, 0))
