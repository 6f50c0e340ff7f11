import ast
import inspect
import threading

import numpy as np
import pytest
from support import EXAMPLE, REFERENCE, chain, chain_of

import qrepeater as qr
from qrepeater.rl.kernels import learning as kernels
from qrepeater.rl.learning import allowed_actions, q_learning, single_link
from qrepeater.rl.sampling import simulation

SMALL = [r for r in REFERENCE["chains"] if "optimal_waiting_time" in r and len(r["p_link"]) <= 4]


def waiting_time(policy, line=None):
    return qr.evaluate(line or policy.chain, policy).waiting_time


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

    watch(q_learning, "learn")
    watch(single_link, "learn_single_link")
    watch(simulation, "run_episodes")
    qr.train(EXAMPLE, updates=100)
    qr.train_single_link(p_link=0.5, cutoff=0)
    qr.simulate(EXAMPLE, qr.swap_asap(EXAMPLE), episodes=2)
    assert len({name for name, _ in threads}) == 3
    assert threading.main_thread() not in {thread for _, thread in threads}


def test_the_learner_reads_no_probability():
    for module in (q_learning, allowed_actions, kernels):
        nodes = list(ast.walk(ast.parse(inspect.getsource(module))))
        assert not {getattr(node, "attr", None) for node in nodes} & {
            "p_link",
            "p_swap",
            "outcomes",
        }
        assert "solver" not in {node.module for node in nodes if isinstance(node, ast.ImportFrom)}


def test_the_papers_preset_learns_its_discounted_values():
    """On one link, Q(request) = 100 p + (1 - p)(-1 + 0.8 Q)."""
    training = qr.train(
        chain(2, 0.5, 1, 0), preset="paper", episodes=20_000, averaging=0.9
    ).training
    assert training.q == pytest.approx([49.5 / 0.6], rel=0.01)
    assert training.episodes == 20_000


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
    warm = qr.train(line, warm_start=qr.load_policy(tmp_path / "warm.qrp"), updates=20_000)
    assert waiting_time(warm) < 1.03 * qr.solve(line).upper_bound
    cold = qr.train(line, updates=20_000, curve=True)
    assert cold.training.curve[-1][1] > 1.05 * waiting_time(warm)


@pytest.mark.parametrize(
    "change",
    [
        {"learning_rate": 0.5},
        {"decay": 1},
        {"discount": 0.9},
        {"exploration": 0.1},
        {"episode_length": 3},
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
