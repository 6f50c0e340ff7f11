"""Saved policies bring their noise and hardware, and every output says what it is for."""

import json
import os
import shlex
import subprocess
import sys

import pytest
from support import DATA, EXAMPLES
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._cli import app

CALCIUM, HERALDED = EXAMPLES / "calcium.toml", EXAMPLES / "heralded.toml"


def run(line, status=0):
    done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stderr if status else done.stdout


def fields(line):
    return json.loads(run(f"{line} --json"))


@pytest.fixture(scope="module")
def calcium(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calcium")
    return fields(f"solve {CALCIUM} --out {folder}"), folder / "optimal.qrp"


@pytest.mark.usefixtures("in_this_process")
def test_a_policy_brings_its_hardware(calcium):
    solved, file = calcium
    found = fields(f"evaluate --policy {file}")
    assert found["fidelity"] == pytest.approx(0.94770, abs=5e-6)
    assert found["seconds"] == pytest.approx(solved["seconds"])
    assert "saved with the policy" in found["notes"][0]
    assert "not 0.901259" in solved["notes"][-1]
    assert fields(f"analyze --policy {file} --part discards")["noise"] == solved["noise"]
    (row,) = fields(f"sweep --policy {file} --vary p_swap=0.5 --workers 1")["rows"]
    assert (row["fidelity"], row["seconds"]) == pytest.approx((found["fidelity"], found["seconds"]))
    loaded = qr.load_policy(file)
    assert qr.Hardware(**loaded.hardware | {"herald_noise": False}).noise == loaded.noise


def test_flags_override_saved_hardware_one_setting_at_a_time(calcium):
    solved, file = calcium
    worse = fields(f"evaluate --policy {file} --t2 10ms")
    assert (worse["chain"], worse["noise"]) == (solved["chain"], "dephasing(t2=100)")
    in_steps = fields(f"evaluate --policy {file} --p-link 0.5")
    assert (in_steps["chain"]["p_link"], in_steps["noise"]) == (0.5, solved["noise"])
    assert "seconds" not in in_steps and "hardware is not used" in in_steps["notes"][1]
    other = fields(f"evaluate --policy {file} --platform rubidium")
    assert other["noise"] == "dephasing(t2=1000)"


def test_an_override_keeps_the_rest_of_the_saved_noise(tmp_path):
    run(f"solve --fresh psi+ --fresh-fidelity 0.9 --swap-error 0.02 --out {tmp_path}")
    (tmp_path / "s.toml").write_text("[noise]\nswap_error = 0.1")
    for flags, t2, fresh, target, error in (
        ("", 10, 0.9, "psi+", 0.02),
        ("--noise dephasing:t2=50", 50, 0.9, "psi+", 0.02),
        ("--noise dephasing:t2=50 --fresh-fidelity 0.8", 50, 0.8, "psi+", 0.02),
        ("--fresh phi-", 10, 0.9, "phi-", 0.02),
        (f"{tmp_path}/s.toml", 10, 0.9, "psi+", 0.1),
    ):
        noise = qr.dephasing(t2=t2).with_hardware(fresh=fresh, target=target, swap_error=error)
        found = fields(f"evaluate --policy {tmp_path}/optimal.qrp {flags}")
        assert (found["noise"], found["bell_state"]) == (repr(noise), target)
    assert fields(f"evaluate --policy {tmp_path}/optimal.qrp --age-rule max")["noise"] is None


@pytest.mark.slow
def test_a_file_without_noise_says_so(calcium):
    for file in (calcium[1].with_suffix(".csv"), DATA / "policies" / "format-1-learned.qrp"):
        assert "holds no noise" in fields(f"evaluate --policy {file}")["notes"][0]


def test_a_warm_start_and_a_plan_keep_their_noise(tmp_path):
    noise = "--noise dephasing:t2=33"
    run(f"train --nodes 3 {noise} --fidelity-weight 20 --updates 20000 --out {tmp_path}")
    warm = fields(f"train --warm-start {tmp_path}/q-learning.qrp --updates 1000")
    assert (warm["noise"], warm["fidelity_weight"]) == ("dephasing(t2=33)", 20)
    first = fields(f"nest --segments 1,2 {noise} --episodes 300 --out {tmp_path}")
    again = fields(f"evaluate --policy {tmp_path}/plan.qrp --episodes 300")
    assert again["fidelity"] == first["fidelity"]


@pytest.mark.parametrize(
    "command",
    ["solve", "evaluate", "evaluate --replay --episodes 5", "analyze --part discards"]
    + ["train --updates 20000", "run"],
)
@pytest.mark.usefixtures("with_less_effort")
def test_outputs_name_the_objective_the_noise_and_the_seed(command):
    line = f"{command} --nodes 2 --noise dephasing:t2=33 --fresh psi- --fidelity-weight 3 --seed 7"
    found, text = fields(line), run(line)
    assert (found["fidelity_weight"], found["seed"], found["bell_state"]) == (3, 7, "psi-")
    assert found["noise"] in text and "t2=33" in found["noise"]
    assert f"Objective: {found['objective_name']}. Seed 7. Fidelities are against Ψ⁻" in text


def test_outputs_name_the_bell_state_and_the_repair():
    assert "against Φ⁺, to which links in Ψ⁺ swap" in run(f"fidelity {HERALDED} --nodes 3 --age 0")
    line = "fidelity --age 0 --fresh psi+=0.97,psi-=0.01,phi+=0.01,phi-=0.03 --tolerance 0.05"
    found = fields(line)  # each weight gives up 0.005
    assert (found["fidelity"], found["repairs"]["fresh"]) == pytest.approx((0.965, 0.01))
    assert "moved by 0.01" in run(line)


def test_hardware_flags_take_lists_and_times():
    found = fields(
        "evaluate --length 20km --loss '3 dB, 10 dB' --efficiency 1,0.5 --t2 1s --cutoff 0.2ms "
        "--fresh-fidelity 0.85,0.8 --herald-noise"
    )
    assert found["chain"]["p_link"] == pytest.approx([10**-0.3, 0.05])
    assert found["chain"]["cutoff"] == 2 and 0.689 < found["fidelity"] < 0.69


def test_the_table_of_analyze_is_a_policy(tmp_path):
    chain = "--nodes 5 --p-link 0.4 --cutoff 1"
    run(f"analyze {chain} --policy optimal --policy dynamic-paper --part table --out {tmp_path}")
    for name in ("optimal", "dynamic-paper"):
        found = fields(f"evaluate --policy {tmp_path}/policies.csv:{name}")["waiting_time"]
        assert found == pytest.approx(fields(f"evaluate {chain} --policy {name}")["waiting_time"])


def test_columns_of_ages_can_be_named(tmp_path):
    (tmp_path / "a.csv").write_text("steps,proportion\n0,0.7\n1,0.2\n2,0.1\n")
    line = f"fidelity --ages {tmp_path}/a.csv --age-column steps"
    assert "--weight-column" in run(line, 2)
    for column, expected in (("proportion", 0.96539), ("none", 0.91484)):
        found = fields(f"{line} --weight-column {column}")["fidelity"]
        assert found == pytest.approx(expected, abs=5e-6)


def test_a_setting_that_would_be_ignored_is_refused():
    assert "must agree" in run("verify --rule max --age-rule sum", 2)
    assert "go with --ages" in run("fidelity --age 1 --weight-column n", 2)


@pytest.mark.slow
def test_a_windows_console_gets_signs_spelt_out():
    command = [sys.executable, "-m", "qrepeater", "fidelity", "--target", "0.9"]
    text = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert b"3 \xd7 t <= 1" in text and b"Phi+" in text and b"?" not in text
