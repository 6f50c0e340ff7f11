import csv
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from support import EXAMPLE, ROOT
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._cli import app
from qrepeater._lab.scenario import build_scenario
from qrepeater._studies.sweep import cluster, points

GRID = {"p_link": [0.6, 0.3], "cutoff": [1, 2, 3], "seed": [1, 2]}
OPTIONS = {"policies": ["optimal", "dynamic"], "episodes": 2000}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    return qr.sweep(GRID, out=folder, **OPTIONS), folder


@pytest.mark.slow
def test_the_table_is_tidy_and_right(local):
    found, folder = local
    rows = list(csv.DictReader((folder / "sweep.csv").open()))
    assert found.notes[1] == "Changing along with the parameters: noise."
    assert len(rows) == 24 and (folder / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert [float(row["waiting_time"]) for row in rows] == [
        row["waiting_time"] for row in found.rows
    ]
    direct = qr.simulate(EXAMPLE, qr.solve(EXAMPLE), episodes=2000, seed=2).waiting_time
    assert [rows[6][name] for name in ("p_link", "cutoff", "seed", "policy")] == [
        "0.6",
        "2",
        "2",
        "optimal",
    ]
    assert float(rows[6]["waiting_time"]) == pytest.approx(direct.mean, rel=1e-11)


@pytest.mark.slow
def test_it_resumes_after_a_cut_off_line_and_only_for_equal_points(
    local, tmp_path, in_this_process
):
    found, folder = local
    lines = (folder / "sweep.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "sweep.jsonl").write_text("".join(lines[:20]) + lines[20][:30])
    backwards = {name: values[::-1] for name, values in GRID.items()}
    again = qr.sweep(backwards | {"p_swap": [0.5, 0.6]}, out=tmp_path, workers=1, **OPTIONS)
    assert again.resumed == 20
    same = [row for row in again.rows if row["p_swap"] == 0.5]
    assert len(same) == 24 and all(row in same for row in found.rows)


@pytest.mark.slow
def test_a_killed_sweep_resumes(tmp_path, in_this_process):
    command = [
        sys.executable,
        "-m",
        "qrepeater",
        "sweep",
        "--vary",
        "seed=1:8",
        "--policy",
        "fixed",
    ]
    command += ["--episodes", "40000", "--workers", "1", "--out", str(tmp_path)]
    journal = tmp_path / "sweep.jsonl"
    with subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (
            journal.exists() and journal.read_text().count("\n") >= 2
        ):
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    found = qr.sweep({"seed": range(1, 9)}, policies=["fixed"], episodes=40_000, out=tmp_path)
    assert 2 <= found.resumed < 8 and not found.failures


class Fatal(qr.Plan):
    """Kills the process that receives it."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.slow
def test_failing_points_and_a_crash_are_recorded_and_the_rest_go_on():
    plan = qr.nest(EXAMPLE, segments=[2, 1], lower="fixed")
    policies = ["optimal", Fatal(plan.chain, plan.upper, plan.segments)]
    found = qr.sweep({"nodes": [1, 30, 4]}, policies=policies, workers=1)
    errors = [row["error"] for row in found.rows]
    assert "nodes must be" in errors[0] and "fits" in errors[2]
    assert "terminated" in errors[3] and "terminated" in errors[5]
    assert found.rows[4]["waiting_time"] == pytest.approx(9.4184539801) and errors[4] is None


@pytest.mark.slow
def test_hardware_and_a_policy_of_ones_own():
    own = qr.policy_from_function(
        EXAMPLE.replace(cutoff=22), qr.swap_asap(EXAMPLE.replace(cutoff=22)).action
    )
    (row,) = qr.sweep(
        {"length": ["20 km"]}, policies=[own], scenario=ROOT / "examples/calcium.toml"
    ).rows
    lab = qr.load_scenario(ROOT / "examples/calcium.toml")
    assert row["seconds"] == pytest.approx(
        1e-4 * qr.evaluate(lab.chain, qr.swap_asap(lab.chain)).waiting_time
    )


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({"cutof": [1]}, {}, "did you mean 'cutoff'"),
        ({"cutoff": []}, {}, "at least one value"),
        ({"cutoff": [1]}, {"cutoff": 2}, "either varied or fixed"),
        ({"cutoff": [1]}, {"p_swap": 7}, "p_swap must be"),
        ({"cutoff": [1]}, {"policies": ["best"]}, "policy must be one of"),
        ({"cutoff": range(10**12)}, {}, "at most 200,000 points"),
    ],
)
def test_bad_sweeps(grid, options, message):
    with pytest.raises(ValueError, match=message):
        qr.sweep(grid, **options)


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[cluster\]"'):
        next(cluster.on_scheduler({}, "unused"))


@pytest.mark.parametrize(
    ("objective", "words"),
    [({"fidelity_weight": 50}, "+ 50 × (1 - fidelity)"), ({"min_fidelity": 0.91}, "at least 0.91")],
)
def test_every_output_names_what_is_behind_its_numbers(objective, words, tmp_path, in_this_process):
    options = {"noise": "dephasing:t2=10", "episodes": 500, "seed": 7} | objective
    found = qr.sweep({"p_swap": [0.5]}, policies=["optimal"], out=tmp_path, **options)
    (row,) = csv.DictReader((tmp_path / "sweep.csv").open(encoding="utf-8-sig"))
    assert words in row["objective"] and (row["episodes"], row["seed"]) == ("500", "7")
    title = " ".join(qr.plot_sweep(found).get_suptitle().split())
    for text in (words, "episodes 500", "seed 7", "dephasing(t2=10"):
        assert text in title and text in found.notes[0]


def test_varying_one_setting_keeps_the_others(in_this_process):
    path, options = ROOT / "examples/unequal.toml", {"policies": ["fixed"]}
    (row,) = qr.sweep({"p_link": [0.5]}, scenario=path, **options).rows
    assert (row["nodes"], round(row["waiting_time"], 3)) == (5, 37.818)
    flawed = qr.dephasing(t2=50).with_hardware(fresh=0.9, swap_error=0.05)
    rows = qr.sweep({"noise": [flawed, "dephasing:t2=50"]}, scenario=path, **options).rows
    assert rows[0]["fidelity"] == pytest.approx(0.58154, abs=5e-6)
    assert "fresh=0.99" in rows[1]["full_noise"]


def test_the_command_uses_a_saved_policys_noise(tmp_path, in_this_process):
    noise = qr.dephasing(t2=77).with_hardware(fresh=0.95, target="psi+")
    qr.swap_asap(EXAMPLE).save(tmp_path / "own.qrp", noise=noise)
    arguments = ["--vary", "p_swap=0.5", "--policy", str(tmp_path / "own.qrp"), "--json"]
    (row,) = json.loads(CliRunner().invoke(app, ["sweep", *arguments]).stdout)["rows"]
    exact = qr.evaluate(EXAMPLE, qr.swap_asap(EXAMPLE), noise=noise)
    assert row["fidelity"] == pytest.approx(exact.fidelity)
    assert (row["target_state"], row["objective"], row["seed"]) == ("psi+", "waiting time", 1)


def test_whatever_changes_a_result_changes_the_resume_key(monkeypatch):
    def key(policy="optimal", episodes=None, **settings):
        point = points.Point(build_scenario(**settings), policy, episodes, None)
        return point.key(points.fingerprint(policy))

    noise = qr.dephasing(t2=10)
    noises = [qr.dephasing(t2=11), qr.gaussian_dephasing(t2=10), qr.gaussian_dephasing(t2=11)]
    imperfections = [{"target": "psi+"}, {"fresh": 0.9}, {"swap_error": 0.01}, {"swap_error": 0.02}]
    noises += [noise.with_hardware(**imperfection) for imperfection in imperfections]
    policies = ["fixed", qr.swap_asap(EXAMPLE), qr.swap_asap(EXAMPLE, link_cutoffs=[1, 2, 2])]
    policies += [qr.solve(EXAMPLE), qr.solve(EXAMPLE, noise=noise, fidelity_weight=500)]
    settings = {"p_link": 0.5, "p_swap": 1, "cutoff": 3, "nodes": 3, "seed": 2, "episodes": 100}
    settings |= {"fidelity_weight": 1, "min_fidelity": 0.9, "key_rate": True, "age_bins": 2}
    keys = [key(), *(key(noise=n) for n in noises), *map(key, policies)]
    keys += [key(noise=noise, **{name: value}) for name, value in settings.items()]
    assert key(noise="dephasing:t2=10") == keys[0]
    monkeypatch.setattr(points, "IDENTITY", "other code")
    assert len({*keys, key()}) == len(keys) + 1


@pytest.mark.slow
def test_a_sweep_inside_a_pool():
    run = partial(qr.sweep, {"cutoff": [2]}, policies=["fixed"])
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        (row,) = pool.apply(run, kwds={"workers": 1}).rows
        assert row["waiting_time"] == pytest.approx(10.180649751)
        with pytest.raises(ValueError, match="workers must be 1 inside a daemon process"):
            pool.apply(run, kwds={"workers": 2})


def test_an_executor_is_no_client():
    with ThreadPoolExecutor() as pool, pytest.raises(TypeError, match="Client itself"):
        qr.sweep(GRID, client=pool)
