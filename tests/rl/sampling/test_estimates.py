"""Error bars: the jackknife against closed forms, and its coverage against exact evaluation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import chain

import qrepeater as qr
from qrepeater._api.evaluate import assess
from qrepeater.rl.model import limits
from qrepeater.rl.model.policies.baselines import over_bins
from qrepeater.rl.sampling.estimates import BatchSums, in_batches

# No link lives to this cutoff, so a network with instantaneous signals has the same figures.
LINE = chain(3, 0.3, 1, 120)
POLICY = qr.swap_asap(LINE)
FIGURES = ("time_per_pair", "pair_rate", "fidelity", "key_rate", "six_state_key_rate")


@given(st.lists(st.floats(-1e3, 1e3), min_size=2, max_size=50))
def test_the_error_of_a_plain_mean_is_the_textbooks(values):
    found, error = qr.Estimate.of(np.array(values)), np.std(values, ddof=1) / math.sqrt(len(values))
    assert (found.mean, found.stderr) == pytest.approx((np.mean(values), error), abs=1e-9)


def test_one_value_gives_no_error_bar():
    with pytest.raises(ValueError, match="sample must have at least 2 values, got 1"):
        qr.Estimate.of(np.ones(1))


def test_the_error_of_a_ratio_of_correlated_means_is_the_delta_methods():
    x, noise = np.random.default_rng(1).exponential(size=(2, 12_345))
    y = x + noise
    sums = BatchSums(in_batches([x, y]))
    found, ratio = sums.estimate(sums.means[:, 1] / sums.means[:, 2]), x.mean() / y.mean()
    assert found.mean == pytest.approx(ratio)
    error = (x - ratio * y).std() / y.mean() / math.sqrt(len(x))
    assert found.stderr == pytest.approx(error, rel=0.07)


def test_sums_of_independent_runs_add_up():
    values = np.random.default_rng(1).normal(size=(2, 3000))
    both = BatchSums(in_batches([values[0]])) + BatchSums(in_batches([values[1]]))
    found = both.estimate(both.means[:, 1])
    assert found.mean == pytest.approx(values.mean())
    assert found.stderr == pytest.approx(1 / math.sqrt(6000), rel=0.07)


def test_an_estimate_converts_and_formats_like_a_number():
    found = qr.Estimate(10.18342, 0.0934)
    assert float(found) == 10.18342 and f"{found}" == str(found) == "10.183 ± 0.093"
    assert f"{found:.2f}|{found:+.1e}" == "10.18 ± 0.09|+1.0e+01 ± 9.3e-02"
    assert f"{found:12.1f}|{found:*<15}" == "  10.2 ± 0.1|10.183 ± 0.093*"
    assert str(qr.Estimate(2, math.inf)) == "2 ± inf"
    with pytest.raises(ValueError, match="format"):
        f"{found:d}"


def episodes(noise, seed):
    return qr.simulate(LINE, POLICY, noise=noise, episodes=300, seed=seed)


def long_run(noise, seed):
    return assess(LINE, over_bins(POLICY), noise=noise, moves=4000, seed=seed)


def network(noise, seed):
    net = qr.Network(nodes=3, p_link=0.3, p_swap=1, delay=0, noise=noise, herald_noise=False)
    return net.run(pairs=320, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [episodes, long_run, network])
def test_two_errors_cover_the_truth_also_at_the_keys_threshold(sampler, monkeypatch):
    monkeypatch.setattr(limits, "QUICK_CUTOFF", -1)
    noise = qr.depolarizing(p_error=0.0375)
    exact = qr.evaluate(LINE, POLICY, noise=noise)
    assert 0 < exact.secret_fraction < 0.02
    runs = [sampler(noise, seed) for seed in range(80)]
    for figure in FIGURES:
        means, errors = np.array([(e.mean, e.stderr) for e in (getattr(r, figure) for r in runs)]).T
        assert np.mean(np.abs(means - getattr(exact, figure)) <= 2 * errors) >= 0.88, figure
        if figure != "key_rate":  # whose scatter is cut off at 0
            assert errors.mean() == pytest.approx(means.std(ddof=1), rel=0.25), figure
    short_of_key = [run.key_rate for run in runs if run.key_rate.mean == 0]
    assert short_of_key and all(rate.stderr > 0 for rate in short_of_key)
    assert sampler(qr.depolarizing(p_error=0.2), 1).key_rate == qr.Estimate(0, 0)
