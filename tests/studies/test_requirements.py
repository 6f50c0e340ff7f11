"""Sensitivities and requirements, against the closed form for one repeater (van Loock et al.)."""

import json
import math
import pickle

import numpy as np
import pytest
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar
from scipy.special import entr
from support import EXAMPLES
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._base import progress
from qrepeater._cli import app
from qrepeater._files.scenario import read_scenario, write_scenario
from qrepeater._studies.requirements.improvement import IMPROVABLE, improved, improved_value

SETTINGS = {"nodes": 3, "length": "100 km", "efficiency": 0.25, "t2": "20 ms", "p_swap": 1}
SETTINGS |= {"step": "round-trip", "ends": "measure"}
LAB = qr.Hardware(**SETTINGS)
FLAGS = [word for name, value in SETTINGS.items() for word in (f"--{name}", str(value))]
FLAGS = [word.replace("_", "-") for word in FLAGS]
LINK = {"nodes": 2, "length": "22 km", "efficiency": 0.25, "t2": "inf"}
LINK_RATE = 1 / math.e / 110e-6  # at an efficiency of 1
QUICK = {"effort": 0.05}


def by_cutoff(k_efficiency, k_t2):
    """Pairs a second and their coherence, for each cutoff in slots of 1 ms."""
    p, slots = 0.25 ** (1 / k_efficiency) * math.exp(-200 / 44), np.arange(3000)
    q = 1 - p
    rate = 1e3 * p * (2 - p - 2 * q ** (slots + 1)) / (3 - 2 * p - 2 * q ** (slots + 1))
    weights = np.where(slots, 2 * q**slots, 1)
    return rate, np.cumsum(weights * np.exp(-(slots + 2) / (20 * k_t2))) / np.cumsum(weights)


def key_rate(k_efficiency=1, k_t2=1):
    rate, coherence = by_cutoff(k_efficiency, k_t2)
    error = (1 - coherence) / 2
    return (rate * (1 - (entr(error) + entr(1 - error)) / math.log(2))).max()


def pair_rate(k_efficiency, k_t2, floor):
    rate, coherence = by_cutoff(k_efficiency, k_t2)
    return rate[(1 + coherence) / 2 >= floor].max(initial=0)


def least_cost(figure, target):
    def cost(k):
        return k + brentq(lambda k_t2: figure(k, k_t2) - target, 0.1, 1e4)

    return minimize_scalar(cost, bounds=(1, 6)).fun


def slope(figure):
    return math.log(figure(1.0001) / figure(1 / 1.0001)) / math.log(1.0001**2)


def is_near(found, exact, most_error):
    return abs(found.mean - exact) <= 3 * found.stderr <= 3 * most_error * abs(exact)


def command(*words, status=0):
    done = CliRunner().invoke(app, ["requirements", *map(str, words)], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stderr if status else done.stdout


def test_the_closed_form_has_its_published_values():
    assert key_rate() == pytest.approx(0.063173, rel=1e-5)
    assert least_cost(key_rate, 0.5) == pytest.approx(4.245, rel=1e-3)


@given(st.sampled_from(IMPROVABLE), st.floats(0.01, 0.4), st.floats(1, 9), st.floats(1, 9))
def test_improvements_multiply(name, value, first, second):
    twice = improved_value(name, improved_value(name, value, first), second)
    assert twice == pytest.approx(improved_value(name, value, first * second))


def test_each_kind_of_setting_improves_as_a_whole():
    lab = qr.Hardware(
        length=["10 km", "20 km"],
        platform="calcium",
        t1="30 ms",
        gaussian_t2="1 s",
        fresh=0.6561,
        swap_error="pauli:pz=0.3439",
        gate_error=[0, 0.3439, 0],
        swap_time="2 ms",
    )
    names = "efficiency clock t2 gaussian_t2 fresh_fidelity swap_error gate_error swap_time"
    better = improved(lab, dict.fromkeys(names.split(), 4))
    assert (better.efficiency, better.clock) == (0.707107, "1.88 MHz")
    assert (better.gaussian_t2, better.swap_time, better.fresh_fidelity) == ("2 s", "500 µs", 0.9)
    assert (better.gate_error, better.swap_error) == ((0, 0.1, 0), "pauli:px=0,py=0,pz=0.1")
    assert better.t2 == "59.994 ms"  # within 2 * t1


@pytest.mark.slow
def test_sensitivities_and_the_error_budget():
    found = qr.sensitivity(LAB, effort=0.1)
    assert list(found) == ["efficiency", "t2"]
    assert is_near(found["efficiency"], slope(key_rate), 0.03)
    assert is_near(found["t2"], slope(lambda k: key_rate(1, k)), 0.05)
    assert is_near(found.perfect["t2"], key_rate(1, math.inf), 0.02)
    assert is_near(found.perfect["efficiency"], key_rate(math.inf), 0.02)
    widths = [bar.get_width() for bar in qr.plot_sensitivity(found).axes[0].patches]
    assert widths == [each.mean for each in found.values()]


@pytest.mark.slow
def test_under_a_condition_the_cutoff_follows_the_setting():
    """With the cutoff held, t2 would not change the rate, nor efficiency the infidelity."""

    def rate(k):
        rates, coherence = by_cutoff(1, k)
        return np.interp(-0.6, -coherence, rates)

    def infidelity(k):
        rates, coherence = by_cutoff(k, 1)
        return 1 - np.interp(0.2, rates, coherence)

    assert is_near(qr.sensitivity(LAB, "t2", min_fidelity=0.8, **QUICK)["t2"], slope(rate), 0.1)
    found = qr.sensitivity(LAB, "efficiency", pair_rate=0.2, **QUICK)
    assert is_near(found["efficiency"], -slope(infidelity), 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("target", [0.5, 0.03])
def test_a_threshold_above_or_below_today(target):
    found = qr.requirements(LAB, ["t2"], key_rate=target, effort=0.1)
    exact = brentq(lambda k: key_rate(1, k) - target, 0.1, 100)
    assert is_near(found.threshold, 0.02 * exact, 0.01)
    assert found.threshold_factor.mean < found.factors["t2"] < 1.05 * exact
    again = found.hardware.network.run(found.protocol, pairs=found.result.pairs, seed=7)
    assert again.key_rate.mean - 2 * again.key_rate.stderr >= target


@pytest.mark.slow
def test_the_least_cost_and_its_boundary():
    found = qr.requirements(LAB, ["efficiency", "t2"], key_rate=0.5, effort=0.1)
    assert 1 <= found.cost / least_cost(key_rate, 0.5) <= 1.02
    assert key_rate(*found.factors.values()) >= 0.5
    line = qr.plot_requirements(found).axes[1].lines[0].get_xydata()
    assert len(line) > 4 and line.min(axis=0) == pytest.approx(1, abs=0.1)
    assert [key_rate(*point) for point in line] == pytest.approx([0.5] * len(line), rel=0.06)


@pytest.mark.slow
def test_a_pair_rate_at_a_fidelity():
    found = qr.requirements(LAB, pair_rate=1, min_fidelity=0.9, effort=0.1)
    assert found.cost / least_cost(lambda *k: pair_rate(*k, 0.9), 1) <= 1.03
    assert pair_rate(*found.factors.values(), 0.9) >= 1


@pytest.mark.slow
def test_from_a_start_with_no_key():
    lab = qr.Hardware(**LINK | {"efficiency": 1, "fresh": 0.6})
    with pytest.raises(qr.NoKeyError, match="no measurable key"):
        qr.sensitivity(lab, **QUICK)
    found = qr.requirements(lab, key_rate=0.3 * LINK_RATE, **QUICK)
    error = brentq(lambda e: 2 * (entr(e) + entr(1 - e)) / math.log(2) - 0.7, 1e-6, 0.11)
    assert is_near(found.threshold, 1 - 1.5 * error, 0.002)


@pytest.mark.slow
def test_bright_is_tuned_at_no_cost():
    """One link's fidelity is 1 - bright where photons are rare, and its chance 2 bright t d."""
    lab = qr.Hardware(
        nodes=2, length="220 km", t2="inf", link="single-click", bright=0.4, detection=0.1
    )
    found = qr.requirements(lab, pair_rate=0.5, min_fidelity=0.9, **QUICK)
    assert found.hardware.bright == pytest.approx(0.1, rel=0.01)
    assert found.threshold.mean == pytest.approx(0.5 * 1.1e-3 / (0.2 * math.exp(-5)), rel=0.02)


@pytest.mark.slow
def test_beating_the_repeaterless_bound():
    found = qr.requirements(LAB, ["t2"], beat_bound="attempts", **QUICK)
    bound = -1e3 * math.log2(1 - math.exp(-200 / 22))
    assert key_rate(1, found.threshold_factor.mean) == pytest.approx(bound, rel=0.02)
    assert "busiest segment's rate of attempts (1,000 a second)" in found.target


@pytest.mark.slow
def test_a_setting_that_the_target_does_not_need_has_no_threshold():
    found = qr.requirements(qr.Hardware(**LINK | {"t2": "1 s"}), "t2", pair_rate=100, effort=0.01)
    assert found.threshold is None and found.cost == pytest.approx(1e-3)


@pytest.mark.slow
def test_a_target_out_of_reach():
    with pytest.raises(ValueError, match=r"best found is 1\.7.*efficiency would help most"):
        qr.requirements(LAB, ["t2"], key_rate=2, **QUICK)
    lab = qr.Hardware(**LINK | {"t2": "1 s", "fresh": 0.9})
    with pytest.raises(ValueError, match=r"fidelity of 0\.89.*fresh_fidelity would help most"):
        qr.requirements(lab, ["efficiency"], pair_rate=1, min_fidelity=0.95, **QUICK)


def test_a_seed_repeats_on_any_cores_and_ctrl_c_is_heard(monkeypatch):
    def cost():
        found = qr.requirements(qr.Hardware(**LINK), pair_rate=2000, effort=0.01)
        return pickle.loads(pickle.dumps(found)).cost

    first = cost()
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 1)
    assert cost() == first

    def interrupt(task, _):
        if "least cost" in task:
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        cost()


@pytest.mark.parametrize(
    ("settings", "target", "complaint"),
    [
        (["t3"], {"key_rate": 1}, "one of efficiency, detection, .*got 't3'"),
        (["p_swap"], {"key_rate": 1}, "p_swap is already perfect"),
        (["visibility"], {"key_rate": 1}, "visibility is not used"),
        (["distill_error"], {"key_rate": 1}, "cannot distil"),
        (["t2", "t2"], {"key_rate": 1}, "each once"),
        ([], {"key_rate": 1}, "at least one"),
        (None, {}, "one target .*got none"),
        (None, {"key_rate": 1, "pair_rate": 1}, "got key_rate and pair_rate"),
        (None, {"key_rate": -1}, "key_rate must be a finite number above 0"),
        (None, {"key_rate": 1, "min_fidelity": 0.9}, "min_fidelity goes with pair_rate"),
        (None, {"beat_bound": "clock"}, "no clock"),
        (None, {"key_rate": 1, "effort": 0}, "effort must be"),
    ],
)
def test_bad_input(settings, target, complaint):
    with pytest.raises(ValueError, match=complaint):
        qr.requirements(LAB, settings, **target)


def test_a_clock_that_limits_nothing_is_not_used():
    with pytest.raises(ValueError, match="clock is not used.*changes nothing"):
        qr.sensitivity(LAB.replace(clock="1 MHz"), ["clock"])


@pytest.mark.slow
def test_the_command_writes_a_scenario_and_its_protocol(tmp_path):
    text = command(
        *FLAGS, "--improve", "t2", "--key-rate", 0.5, "--effort", 0.05, "--out", tmp_path
    )
    assert text.startswith("Target:") and "20 ms" in text and "The threshold is 25" in text
    needed = qr.load_scenario(tmp_path / "needed.toml").hardware
    given = json.loads((tmp_path / "result.json").read_text())["hardware"]["given"]
    assert needed == qr.Hardware(**given) == LAB.replace(t2=needed.t2)
    result = needed.network.run(qr.load_policy(tmp_path / "protocol.qrp"), pairs=100_000)
    assert result.key_rate.mean > 0.5


@pytest.mark.slow
def test_the_scenario_keeps_a_measured_channel(tmp_path):
    channel = ["--noise", EXAMPLES / "measured_channel.csv", "--twirl", "--channel-duration", "1ms"]
    link = ["--nodes", 2, "--length", "22 km", "--efficiency", 0.25, "--pair-rate", 2000]
    command(*channel, *link, "--effort", 0.01, "--out", tmp_path)
    given = json.loads((tmp_path / "result.json").read_text())["hardware"]["given"]
    assert qr.load_scenario(tmp_path / "needed.toml").hardware == qr.Hardware(**given)


def test_text_stays_text_in_a_scenario(tmp_path):
    settings = {"length": ['a "b"\n[chain]\\ µ\xa0\x7f😀', "2 km"], "dark_count": 1e-7, "seed": 3}
    write_scenario(tmp_path / "odd.toml", settings)
    assert read_scenario(tmp_path / "odd.toml") == settings


@pytest.mark.slow
def test_the_command_without_a_target():
    link = ["--nodes", 2, "--length", "22 km", "--t2", "inf", "--efficiency", 0.25]
    found = json.loads(command(*link, "--fresh", 0.8, "--effort", 0.02, "--json"))
    assert found["figure"] == "pair_rate" and "no key today" in found["notes"][0]
    assert is_near(qr.Estimate(**found["slopes"]["efficiency"]), math.log(4), 0.05)
    assert "need hardware" in command("--key-rate", 1, status=2)


@pytest.mark.slow
def test_sweeps_over_targets_and_distances(in_this_process, tmp_path):
    grid = {"target_pair_rate": [1000, 2000], "length": ["22 km", "30 km"]}
    how = {"requirements": {"effort": 0.01}, "nodes": 2, "efficiency": 0.25, "t2": "inf"}
    found = qr.sweep(grid, out=tmp_path, **how)
    exact = [1000 / LINK_RATE, 1000 * 150e-6 * math.exp(30 / 22), 2000 / LINK_RATE]
    assert [row["efficiency_needed"] for row in found.rows[:3]] == pytest.approx(exact, rel=0.05)
    assert "out of reach" in found.rows[3]["error"]
    assert qr.sweep(grid, out=tmp_path, **how).resumed == 3
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    options["scheduler_port"] = 0
    with Client(n_workers=1, threads_per_worker=1, processes=False, **options) as client:
        last = {"target_pair_rate": [2000], "length": grid["length"]}  # one met, one out of reach
        assert qr.sweep(last, client=client, **how).rows == found.rows[2:]
    with pytest.raises(ValueError, match="either varied or fixed"):
        qr.sweep(grid, **how | {"requirements": {"pair_rate": 1}})


def test_a_floor_is_not_silently_left_out_of_a_target():
    with pytest.raises(ValueError, match="needs min_fidelity.*0.9"):
        qr.requirements(LAB.replace(fidelity_floor=0.9), pair_rate=1)
    with pytest.raises(ValueError, match="cannot vary fidelity_floor"):
        qr.sweep({"fidelity_floor": [0.8]}, requirements={"key_rate": 1}, **SETTINGS)


def test_settings_that_follow_the_improved_one_are_among_the_needed():
    click = {"nodes": 2, "length": "22 km", "link": "single-click", "bright": 0.01}
    lab = qr.Hardware(**click, detection=0.1, t2="inf")
    found = qr.requirements(lab, ["detection"], key_rate=100, effort=0.01)
    assert found.to_dict()["needed"]["bright"] == found.hardware.bright != 0.01

    lab = qr.Hardware(**LINK | {"t1": "1 s", "t2": "100 ms"})
    found = qr.requirements(lab, ["t1"], key_rate=700, effort=0.01).to_dict()["needed"]
    assert found["t2"] == pytest.approx(2 * found["t1"], rel=1e-3) and found["t2"] < 0.1


def test_sensitivities_near_the_limit_of_t2_warn():
    lab = qr.Hardware(**LINK | {"t1": "1 ms", "t2": "1.9 ms"})
    with pytest.warns(UserWarning, match="close to its limit"):
        qr.sensitivity(lab, ["t2"], effort=0.005)
