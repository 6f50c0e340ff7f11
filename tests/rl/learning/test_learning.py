import threading

import numpy as np
import pytest
from support import DATA, EXAMPLE, REFERENCE, chain, chain_of

import qrepeater as qr
from qrepeater.rl.learning import runs, single_link
from qrepeater.rl.sampling import simulation

pytestmark = pytest.mark.filterwarnings("ignore::qrepeater.TrainingWarning")

NOISE = qr.dephasing(t2=10)
SMALL = [r for r in REFERENCE["chains"] if "optimal_waiting_time" in r and len(r["p_link"]) <= 4]


def waiting_time(policy, line=None):
    return qr.evaluate(line or policy.chain, policy).waiting_time


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "row"), list(enumerate(SMALL)))
def test_the_defaults_end_within_one_percent_of_the_optimum(seed, row):
    """benchmarks/ runs each of these chains on five seeds."""
    assert waiting_time(qr.train(chain_of(row), seed=seed)) <= 1.01 * row["optimal_waiting_time"]


@pytest.mark.parametrize("row", REFERENCE["weighted"])
def test_so_do_weighted_objectives(row):
    line, noise, weight = (
        chain_of(row),
        qr.dephasing(t2=row["dephasing_t2"]),
        row["fidelity_weight"],
    )
    result = qr.evaluate(line, qr.train(line, noise=noise, fidelity_weight=weight), noise=noise)
    assert result.waiting_time + weight * (1 - result.fidelity) <= 1.01 * row["least_cost"]


@pytest.mark.parametrize(
    "line",
    [
        chain(4, 0.001),
        chain(5, 1e-4),
        chain(4, [0.3, 1e-4, 0.01], cutoff=4),
        chain(4, 0.5, 0.001),
        chain(4, 0.05, cutoff=5, age_rule="max"),
    ],
    ids=repr,
)
def test_so_do_rare_links_and_swaps_and_the_learner_knows_its_wait(line):
    policy, least = qr.train(line), qr.solve(line).upper_bound
    assert waiting_time(policy) <= 1.01 * least
    assert 1 / policy.training.gain == pytest.approx(least, rel=0.01)
    assert policy.training.warnings == ()


def test_a_weight_that_dwarfs_the_wait_settles():
    line, noise, weight = chain(4, 0.001, cutoff=4), qr.dephasing(t2=10), 1e9
    policy = qr.train(line, noise=noise, fidelity_weight=weight)
    least = qr.solve(line, noise=noise, fidelity_weight=weight).upper_bound
    assert 1 / policy.training.gain == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize("noise", [NOISE, qr.depolarizing(p_error=0.05)], ids=repr)
def test_the_key_rate_is_that_of_the_best_corner_of_the_front(noise):
    """Under these noises the key falls with the fidelity alone, so the front holds its optimum."""
    line = chain(4, 0.2, cutoff=6)
    weights = [0, *np.geomspace(10, 1e4, 16)]
    corners = [qr.solve(line, noise=noise, fidelity_weight=weight) for weight in weights]
    rates = [qr.evaluate(line, policy, noise=noise).key_rate for policy in corners]
    learned = qr.train(line, noise=noise, key_rate=True, curve=True)
    rate = qr.evaluate(line, learned, noise=noise).key_rate
    assert rate >= 0.995 * max(rates) > 1.05 * rates[0]
    assert learned.training.gain == pytest.approx(rate, rel=0.01)
    assert learned.training.curve[-1][1] == pytest.approx(1 / rate)
    assert learned.objective["key_rate"] and not learned.training.warnings


def test_a_seed_decides_the_training_and_the_curve_does_not():
    first, again, other = (
        qr.train(EXAMPLE, updates=50_000, seed=seed, curve=curve).training
        for seed, curve in ((3, False), (3, True), (4, False))
    )
    assert np.array_equal(first.q, again.q) and not np.array_equal(first.q, other.q)
    assert first.updates == again.curve[-1][0] == 50_000


def test_the_curve_ends_at_the_policys_value():
    policy = qr.train(EXAMPLE, updates=200_000, curve=True)
    assert policy.training.curve[-1][1] == pytest.approx(waiting_time(policy))
    (line, optimum) = qr.plot_learning_curve(policy, optimum=9.41845).axes[0].lines
    assert list(line.get_ydata()) == [cost for _, cost in policy.training.curve]


def test_no_generator_is_unpacked_on_the_main_thread(monkeypatch):
    """Ctrl-C at that moment would crash Numba."""
    threads = []

    def watch(module, name):
        kernel = getattr(module, name)

        def watched(*arguments):
            threads.append((name, threading.current_thread()))
            return kernel(*arguments)

        monkeypatch.setattr(module, name, watched)

    watch(runs, "learn")
    watch(runs, "learn_as_published")
    watch(single_link, "learn_single_link")
    watch(simulation, "run_episodes")
    qr.train(EXAMPLE, updates=100)
    qr.train(EXAMPLE, preset="paper", episodes=1)
    qr.train_single_link(p_link=0.5, cutoff=0)
    qr.simulate(EXAMPLE, qr.swap_asap(EXAMPLE), episodes=2)
    assert len({name for name, _ in threads}) == 4
    assert threading.main_thread() not in {thread for _, thread in threads}


@pytest.mark.parametrize(
    ("reward", "updates", "total"),
    [("time", 164_808, 4024.496763834701), ("fidelity", 167_798, 2996.2363282331044)],
)
def test_the_papers_preset_gives_the_released_results(reward, updates, total):
    """The figures are those of commit 92009d0."""
    training = qr.train(EXAMPLE, preset="paper", reward=reward, episodes=2000, seed=3).training
    assert (training.updates, training.q.sum()) == (updates, pytest.approx(total, rel=1e-12))


def test_the_papers_preset_learns_its_discounted_values():
    """On one link, Q(request) = 100 p + (1 - p)(-1 + 0.8 Q)."""
    training = qr.train(
        chain(2, 0.5, 1, 0), preset="paper", episodes=20_000, averaging=0.9
    ).training
    assert training.q == pytest.approx([49.5 / 0.6], rel=0.01)
    assert training.episodes == 20_000


@pytest.mark.slow
def test_the_papers_rewards_trade_time_for_age():
    time, fidelity = (
        qr.evaluate(EXAMPLE, qr.train(EXAMPLE, preset="paper", reward=reward, episodes=100_000))
        for reward in ("time", "fidelity")
    )
    assert 1.05 * 9.41845 < time.waiting_time < 1.35 * 9.41845
    assert fidelity.mean_age < time.mean_age - 0.1


def test_a_warm_start_beats_a_cold_one(tmp_path):
    qr.train(chain(5, 0.4), updates=3_000_000).save(tmp_path / "warm.qrp")
    line = chain(5, 0.35)
    warm = qr.train(line, warm_start=qr.load_policy(tmp_path / "warm.qrp"), updates=5000)
    assert waiting_time(warm) < 1.03 * qr.solve(line).upper_bound
    cold = qr.train(line, updates=5000, curve=True)
    assert cold.training.curve[-1][1] > 1.05 * waiting_time(warm)


def test_a_training_of_format_1_is_a_warm_start():
    earlier, noise = qr.load_policy(DATA / "policies" / "format-1-learned.qrp"), NOISE
    warm = qr.train(EXAMPLE, noise=noise, fidelity_weight=50, warm_start=earlier, updates=1)
    assert warm.training.q == pytest.approx(earlier.training.q, abs=0.03)
    result = qr.evaluate(EXAMPLE, warm, noise=noise)
    assert result.waiting_time + 50 * (1 - result.fidelity) <= 1.01 * 13.450319067


@pytest.mark.parametrize(
    "change",
    [
        {"learning_rate": 0.5},
        {"decay": 1},
        {"discount": 0.9},
        {"exploration": 0.1},
        {"episode_length": 10},
        {"averaging": 0},
        {"episodes": 100},
    ],
    ids=str,
)
def test_every_hyperparameter_has_an_effect(change):
    usual, changed = (qr.train(EXAMPLE, updates=10_000, **c).training.q for c in ({}, change))
    assert not np.array_equal(usual, changed)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learning_rat": 0.1}, "did you mean 'learning_rate'"),
        ({"exploration": 2}, "exploration must be"),
        ({"reward": "fidelity"}, "needs preset='paper'"),
        ({"warm_start": qr.swap_asap(EXAMPLE)}, "warm_start must be"),
        ({"key_rate": True}, "key_rate needs noise"),
        ({"key_rate": True, "noise": NOISE, "fidelity_weight": 1}, "not both"),
        ({"key_rate": True, "noise": NOISE, "preset": "paper"}, "key_rate needs preset='default'"),
        ({"age_bins": 2, "preset": "paper"}, "age_bins needs preset='default'"),
        ({"age_bins": 0}, "age_bins must be"),
        ({"age_bins": "many"}, "age_bins must be .* or 'auto'"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        qr.train(EXAMPLE, **options)


@pytest.mark.parametrize("p", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("cutoff", [0, 1, 5])
def test_a_single_link_is_kept_until_the_cutoff(p, cutoff):
    learned = qr.train_single_link(p_link=p, cutoff=cutoff)
    assert learned.keeps_until == cutoff
    assert learned.activity == pytest.approx((cutoff + 1) * p / (1 + cutoff * p))
