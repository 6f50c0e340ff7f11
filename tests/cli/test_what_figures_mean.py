"""Where objectives, bins and saved files meet, a figure must still say what it is."""

import threading

import numpy as np
import pytest
from test_cli import fields

import qrepeater as qr
from qrepeater._lab.scenario import build_scenario
from qrepeater._plots import key_rates
from qrepeater._studies.comparison import Comparison
from qrepeater._studies.drawing import plot_rows
from qrepeater._studies.in_steps import against_the_best
from qrepeater._studies.sweep import grid
from qrepeater.rl.learning.grid import even_grid
from qrepeater.rl.learning.rewards import CostRewards
from qrepeater.rl.learning.runs import DefaultRun
from qrepeater.rl.model.policies.training import Hyperparameters

CHAIN = qr.Chain(nodes=3, p_link=0.1, p_swap=0.5, cutoff=12)
NOISE = qr.dephasing(t2=30)


def test_a_sweep_over_the_objective_keeps_its_key_rates(monkeypatch):
    monkeypatch.setattr(grid, "_local_workers", lambda workers: 0)
    settings = {"nodes": 3, "p_link": 0.1, "cutoff": 12, "noise": NOISE}
    found = qr.sweep({"key_rate": [False, True]}, policies=["optimal"], **settings)
    assert [row["aims_for_key"] for row in found.rows] == [False, True]
    assert len(set(found.columns)) == len(found.columns)
    policies = (qr.solve(CHAIN, noise=NOISE, key_rate=aim) for aim in (False, True))
    rates = [qr.evaluate(CHAIN, policy, noise=NOISE).key_rate for policy in policies]
    assert [row["key_rate"] for row in found.rows] == pytest.approx(rates)
    panel = qr.plot_sweep(found).axes[2]
    assert "bits/step" in panel.get_ylabel()
    assert list(panel.lines[0].get_ydata()) == pytest.approx(rates)


def test_policies_for_key_are_drawn_with_their_key_in_seconds():
    lab = build_scenario(platform="rubidium", nodes=3, length="20 km", cutoff=3, key_rate=True)
    result = qr.evaluate(lab.chain, qr.swap_asap(lab.chain), noise=lab.noise)
    panel = plot_rows([Comparison(lab).add("fixed")]).axes[2]
    assert panel.get_xlabel().endswith("(bits/s)")
    assert panel.lines[0].get_xdata()[0] == pytest.approx(result.key_rate / 100e-6)


@pytest.mark.parametrize(
    ("aim", "words"),
    [
        ({"key_rate": True}, "steps per secret bit"),
        ({"fidelity_weight": 50}, "50 × (1 - fidelity)"),
    ],
)
def test_a_saved_bound_names_its_own_objective_and_noise(tmp_path, aim, words):
    qr.solve(CHAIN, noise=NOISE, age_bins=2, **aim).save(tmp_path / "p.qrp")
    found = fields(f"evaluate --policy {tmp_path}/p.qrp --noise dephasing:t2=5")
    assert found["objective_name"] == "waiting time"
    assert any(f"{words} under dephasing(t2=30)" in note for note in found["notes"])


def test_a_sampled_distance_from_the_optimum_has_its_error():
    scenario = build_scenario(nodes=3, p_link=0.1, cutoff=12)
    least = qr.solve(CHAIN).upper_bound
    lucky = qr.LongRunResult(
        waiting_time=qr.Estimate(0.99 * least, least / 50), mean_age=qr.Estimate(1, 0)
    )
    row = Comparison(scenario).add("lucky", qr.swap_asap(CHAIN), lucky)
    record = against_the_best(row, scenario).record()
    assert record["above_optimum"] == pytest.approx(-0.01)
    assert record["above_optimum_stderr"] == pytest.approx(0.02)


@pytest.mark.parametrize(
    "command", ["run", "network --effort 0 --pairs 100 --policy q-learning --policy optimal"]
)
def test_under_a_floor_the_learner_trains_once_at_the_solvers_multiplier(command, monkeypatch):
    aims = []

    def train(chain, **how):
        aims.append((how["min_fidelity"], how["fidelity_weight"]))
        return qr.train(chain, updates=20_000, **how)

    monkeypatch.setattr("qrepeater._studies.comparison.train", train)
    line = "--nodes 3 --p-link 0.1 --cutoff 6 --noise dephasing:t2=20 --min-fidelity 0.93"
    weight = fields(f"solve {line}")["fidelity_weight"]
    fields(f"{command} {line}")
    assert weight > 0 and aims == [(None, pytest.approx(weight))]


def test_a_policy_for_the_network_is_refused_for_its_cutoff_alone(tmp_path):
    lab = qr.Hardware(length=["10 km", "30 km"], t2="1 s", cutoff=20)
    chain = lab.network.chain(cutoff=10)
    with pytest.raises(ValueError, match="hardware must give") as refusal:
        qr.swap_asap(chain).save(tmp_path / "p.qrp", hardware=lab)
    assert str(refusal.value).endswith(repr(lab.network.chain(cutoff=20)))


def test_more_effort_reaches_the_curves_of_key_rate(tmp_path, monkeypatch):
    from qrepeater._plots import network  # noqa: F401 - keeps the real `key_rate_curves`
    from qrepeater._studies.on_network import NetworkComparison

    def refuse(hardware, effort, **how):
        raise ValueError(f"effort {effort:g}")

    add = NetworkComparison.try_to_add
    monkeypatch.setattr(NetworkComparison, "try_to_add", lambda self, name: add(self, "swap-asap"))
    monkeypatch.setattr(key_rates, "key_rate_curves", refuse)
    lab = "--nodes 2 --length 20km --t2 1s --pairs 100"
    found = fields(f"network {lab} --effort 4 --out {tmp_path}")
    assert f"effort {4 * key_rates.EFFORT:g}." in " ".join(found["notes"])


def test_work_on_all_cores_comes_back_in_order():
    from qrepeater.rl.kernels.threads import on_all_cores

    def square(number, stop):
        threading.Event().wait(0.01 if number == 0 else 0)
        return number**2

    assert list(on_all_cores(square, range(50))) == [n**2 for n in range(50)]
    assert list(on_all_cores(square, [])) == []


def test_a_setting_that_is_sometimes_its_default_is_not_called_fixed(monkeypatch):
    monkeypatch.setattr(grid, "_local_workers", lambda workers: 0)
    how = {"network": True, "policies": ["swap-asap"], "episodes": 100}
    fixed, changing = qr.sweep({"fresh_fidelity": [0.93, 1]}, **how).notes
    assert "fresh" not in fixed and changing.endswith(": fresh.")


def test_policies_aim_for_the_key_that_the_table_shows():
    found = fields("network --key six-state --key-rate --policy optimal --effort 0 --pairs 100")
    assert "for the six-state key rate." in " ".join(found["notes"])


@pytest.mark.parametrize(("cutoff", "bins", "millions"), [(25, 26, 80), (25, 20, 40), (7, 8, 40)])
def test_only_a_large_table_of_many_ages_trains_longer(monkeypatch, cutoff, bins, millions):
    monkeypatch.setattr(DefaultRun, "entries_per_turn", 50_000)
    chain, rewards = CHAIN.replace(cutoff=cutoff), CostRewards(np.zeros(cutoff + 1))
    run = DefaultRun(chain, even_grid(chain, bins), rewards, Hyperparameters(), seed=1)
    assert run.default_updates == millions * 10**6
