import csv
import json
import re
import shlex
import signal
import subprocess
import sys

import pytest
from support import DATA, PAPER_POLICIES, ROOT
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._cli import app
from qrepeater.rl.exact import evaluation


def run(line, status=0):
    done = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def fields(line, status=0):
    return json.loads(run(f"{line} --json", status).stdout, parse_constant=pytest.fail)


@pytest.mark.slow
def test_run_does_the_papers_example(tmp_path):
    found = fields(f"run --out {tmp_path}")
    times = {name: record["waiting_time"] for name, record in found["policies"].items()}
    assert found["verified"] is True and found["best_baseline"] == "fixed"
    assert (times["optimal"], times["dynamic"]) == pytest.approx((9.4184539801, 10.306321612))
    assert found["policies"]["q-learning"]["above_optimum"] < 0.01
    assert found["policies"]["optimal"]["gain"] == pytest.approx(1 - 9.4184539801 / 10.180649751)
    assert json.loads((tmp_path / "result.json").read_text()) == found
    assert (tmp_path / "policies.png").exists()
    assert (
        fields(f"evaluate --policy {tmp_path}/q-learning.qrp")["waiting_time"]
        == times["q-learning"]
    )


@pytest.mark.slow
@pytest.mark.usefixtures("with_less_effort")
def test_run_simulates_and_searches_where_the_solver_does_not_fit():
    line = "run --p-link 0.9,0.2,0.2,0.9 --p-swap 0.9 --cutoff 4"
    found = fields(f"{line} --max-states 100")
    tuned, exact = found["policies"]["tuned"], fields(f"{line.replace('run', 'evaluate')}")
    assert "optimal" not in found["policies"] and "simulated instead" in found["notes"][0]
    fixed = found["policies"]["fixed"]
    assert abs(fixed["waiting_time"] - exact["waiting_time"]) < 4 * fixed["waiting_time_stderr"]
    assert tuned["gain"] > 0.2 and tuned["link_cutoffs"][0] < tuned["link_cutoffs"][1]


@pytest.mark.slow
@pytest.mark.usefixtures("with_less_effort")
def test_a_floor_compares_only_the_policies_that_meet_it(tmp_path):
    found = fields("run --min-fidelity 0.91 --cutoff 2")["policies"]
    assert found["dynamic"]["gain"] is None and not found["dynamic"]["meets_min_fidelity"]
    assert found["optimal"]["gain"] == pytest.approx(1 - 9.65917 / 10.18065, abs=1e-6)
    tuned = fields(f"run --min-fidelity 0.99 --max-states 10 --out {tmp_path}")["policies"]["tuned"]
    assert tuned["meets_min_fidelity"] and tuned["gain"] is None
    saved = fields(f"evaluate --policy {tmp_path}/tuned.qrp --cutoff 2 --min-fidelity 0.99")
    assert saved["meets_min_fidelity"]


@pytest.mark.usefixtures("in_this_process")
def test_a_saved_policy_brings_its_chain_and_a_word_on_another_noise(tmp_path):
    solved = fields(f"solve --nodes 3 --p-swap 0.9 --noise dephasing:t2=100 --out {tmp_path}")
    assert (
        "made under dephasing(t2=100)"
        in fields(f"evaluate --policy {tmp_path}/optimal.qrp --noise dephasing:t2=9")["notes"][0]
    )
    (row,) = fields(f"sweep --vary p_link=0.6 --policy {tmp_path}/optimal.qrp")["rows"]
    assert row["waiting_time"] == pytest.approx(solved["waiting_time"])
    assert (row["p_swap"], row["noise"]) == (0.9, "dephasing(t2=100)")


def test_hardware_gives_seconds_and_its_derivation():
    done = run(f"solve {ROOT}/examples/nv_city.toml")
    assert "classical communication as free" in done.stdout and "key bits/s" in done.stdout
    found = fields(f"solve {ROOT}/examples/nv_city.toml")
    assert found["seconds"] == pytest.approx(75e-6 * found["waiting_time"])
    assert found["key_bits_per_second"] == pytest.approx(
        found["secret_fraction"] / found["seconds"]
    )


@pytest.mark.parametrize("command", ["verify", "run", "solve", "train", "evaluate"])
def test_a_failed_verification_exits_with_1(command):
    done = run(f"{command} --noise relaxation:t1=10", 1)
    assert re.search(r"ages \(1, 1\).*0\.83067307.*0\.83516002", done.output)


def test_verify_and_replay():
    assert fields("verify --noise relaxation:t1=10 --twirl")["ok"] is True
    assert fields("verify --rule max", 1)["counterexample"]["ages"] == [1, 1]
    found = fields("evaluate --replay --noise relaxation:t1=10 --policy optimal --episodes 300")
    assert found["twirled"] and found["model_error"]["mean"] < -5 * found["model_error"]["stderr"]


def test_fidelity(tmp_path):
    noise = qr.dephasing(t2=10)
    (tmp_path / "ages.csv").write_text("age,count\n1,3\n3,1\n")
    mean = 0.75 + 0.25 * noise.fidelity(2)
    assert fields("fidelity --age 1.3")["fidelity"] == pytest.approx(0.8855257929)
    assert fields("fidelity --mean-age 1.3")["is_lower_bound"] is True
    assert fields("fidelity --distribution 0.75,0,0.25")["fidelity"] == pytest.approx(mean)
    found = fields(f"fidelity --ages {tmp_path}/ages.csv --from-one")
    assert (found["mean_age"], found["fidelity"]) == pytest.approx((0.5, mean))
    budget = fields("fidelity --target 0.9 --noise dephasing:t2=100 --nodes 5")
    assert (budget["cutoff"], budget["link_cutoff"]) == (11, 2)
    assert fields("fidelity --target 0.4")["cutoff"] is None
    flawed = fields("fidelity --age 0 --nodes 3 --fresh-fidelity 0.9")
    assert flawed["fidelity"] == pytest.approx(0.813333, abs=1e-6)


def test_train_solve_and_evaluate_share_their_files(tmp_path):
    chain = "--nodes 5 --p-link 0.4 --cutoff 1"
    first = fields(f"train {chain} --updates 300000 --out {tmp_path}")
    assert (tmp_path / "learning-curve.png").exists() and first["updates"] == 300_000
    table = fields(f"evaluate --policy {tmp_path}/q-learning.csv --quantile 0.5 --deadline 0")
    assert (table["waiting_time"], table["delivered_by"]) == (first["waiting_time"], 0)
    warm = fields(f"train --warm-start {tmp_path}/q-learning.qrp --p-link 0.3 --updates 1000")
    assert warm["chain"]["nodes"] == 5 and warm["above_optimum"] < 0.05
    printed = fields(f"evaluate --policy {PAPER_POLICIES}:time")
    assert printed["waiting_time"] == pytest.approx(10.9814434)
    cutoffs = fields("evaluate --p-link 0.9,0.3,0.3,0.9 --link-cutoffs 0,2,2,0")
    assert cutoffs["waiting_time"] == pytest.approx(37.771619314)


def test_the_front(tmp_path):
    found = fields(f"solve --pareto --min-fidelity 0.95 --out {tmp_path}")
    assert found["fastest"]["waiting_time"] == fields("solve --min-fidelity 0.95")["waiting_time"]
    assert len(list(csv.DictReader((tmp_path / "pareto.csv").open()))) == len(found["corners"]) == 6


@pytest.mark.slow
def test_analyze(tmp_path):
    found = fields(f"analyze --lags 2 --out {tmp_path}")
    assert set(found["equal_time_correlations"]) == {"random", "fixed", "optimal"}
    assert found["discard_ages"]["fixed"]["1-2"] == pytest.approx(2) and not found["skipped"]
    assert {"episode-1.png", "correlations.png", "policies.csv"} <= {
        p.name for p in tmp_path.iterdir()
    }
    long = fields(
        "analyze --nodes 20 --cutoff 9 --policy fixed --part table "
        "--part correlations --samples 200 --lags 0"
    )
    assert "at most 1,000,000 states" in long["skipped"]["table"]
    assert long["equal_time_correlations"]["fixed"]["stderr"] is not None


def test_nest(tmp_path):
    found = fields(
        f"nest --segments [2,1],2 --cutoffs 9,4,2 --relative-error 0.05 --out {tmp_path}"
    )
    assert found["plan"]["segments"] == [[2, 1], 2] and found["stopped_by"] == "relative_error"
    assert (found["chain"]["nodes"], found["chain"]["cutoff"]) == (6, 9)
    again = fields(f"evaluate --policy {tmp_path}/plan.qrp --relative-error 0.05")
    assert again["waiting_time"] == found["waiting_time"]


def test_sweep_ranges_and_lists(in_this_process):
    rows = fields(
        "sweep --vary p-swap=0.1:0.3:0.1 --vary 'p_link=0.9,0.3;0.5' --policy fixed --workers 1"
    )["rows"]
    assert [(row["p_swap"], row["p_link"]) for row in rows[-2:]] == [(0.3, "0.9 0.3"), (0.3, 0.5)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run --p-link 1.5", "p_link must be a number from 0 to 1, got 1.5"),
        ("run --p-swap nan", "got nan"),
        ("solve --p-link 0", "never delivers"),
        ("solve --p-link 0,5", "decimal point"),
        ("solve --p-link high", "p_link must be numbers"),
        ("train --nodes 4 --p-link 0.5,0.5", "one per segment"),
        ("run --nodes 1", "nodes must be"),
        ("run --cutoff -1", "cutoff must be"),
        ("run --cutoff 1.5", "cutoff must be a whole number"),
        ("verify --noise t1_t2:t1=10,t2=30", "t2 must be at most"),
        ("verify --noise pink", "dephasing, pauli, depolarizing, t1_t2, relaxation"),
        (
            f"evaluate --nodes 5 --policy {DATA}/policies/format-1-learned.qrp",
            "got one for 4 nodes",
        ),
        ("evaluate --policy missing.qrp", "there is no file"),
        ("evaluate --policy optimum", "did you mean 'optimal'"),
        ("evaluate --simulate --quantile 0.5", "exact"),
        ("solve --nodes 14", "--max-states"),
        ("solve --max-sweeps 2", "not converged"),
        ("solve --max-corners 3", "needs --pareto"),
        ("evaluate --fidelity-weight 1 --min-fidelity 0.9", "cannot be combined"),
        (
            "analyze --min-fidelity 0.95 --part cutoffs --policy fixed --fresh-fidelity 0.9",
            "must be at most",
        ),
        (
            f"train --warm-start {DATA}/policies/format-1-learned.qrp",
            "give --fidelity-weight and --noise",
        ),
        ("evaluate --nodes 2 --p-link 1e-200 --simulate", "at least 1e-100"),
        ("fidelity", "exactly one of"),
        ("fidelity --age -1", "age"),
        ("nest --segments 2,x", "segments must read like"),
        ("nest --segments 2,2 --nodes 4", "add up"),
        ("sweep --vary cutoff=1:9:0", "from:to:step"),
        ("reproduce", "--out"),
        (f"run --out {DATA}/reference.json", "--out must be a folder"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(line, message):
    done = run(line, 2)
    assert message in done.stderr and not done.stdout


def test_help_imports_nothing_heavy():
    code = "import sys, qrepeater._cli; print({'numpy', 'numba', 'qutip'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.slow
@pytest.mark.parametrize("line", ["train --updates 99999999999", "evaluate --nodes 40 --simulate"])
def test_ctrl_c_stops_long_work_cleanly(line):
    command = [sys.executable, "-m", "qrepeater", *line.split()]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A test runner started in the background passes on that it ignores Ctrl-C.
    listen = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(command, preexec_fn=listen, **streams) as process:
        assert any(line.startswith(("Training", "Simulating")) for line in process.stderr)
        process.send_signal(signal.SIGINT)
        printed, complaint = process.communicate(timeout=30)
    assert (process.returncode, printed, complaint.splitlines()[-1]) == (130, "", "Interrupted.")


@pytest.mark.parametrize(
    "command", ["evaluate", "analyze --part discards", "sweep --vary p_swap=1"]
)
def test_a_saved_policy_is_loaded_once(command, monkeypatch, in_this_process):
    loads, load = [], qr.load_policy
    monkeypatch.setattr(qr, "load_policy", lambda *a, **k: loads.append(a) or load(*a, **k))
    run(f"{command} --policy {DATA}/policies/format-1-learned.qrp")
    assert len(loads) == 1


@pytest.mark.parametrize("command", ["solve", "run"])
@pytest.mark.usefixtures("with_less_effort")
def test_the_optimum_is_evaluated_once(command, monkeypatch):
    names, explore = [], evaluation.explore

    def watched(chain, policy, *limit):
        names.append(policy.name)
        return explore(chain, policy, *limit)

    monkeypatch.setattr(evaluation, "explore", watched)
    # Training holds its policy against a rough solution of its own, which is not the table's row.
    monkeypatch.setattr("qrepeater.rl.analysis.training_check._SOLVED_STATES", 1)
    run(f"{command} --nodes 3")
    assert names.count("optimal") == 1


def test_help_groups_the_flags():
    paragraphs = run("run --help").stdout.split("\n\n")
    sections = dict(part.split(":\n", 1) for part in paragraphs if ":\n" in part)
    assert "--p-link" in sections["Chain"] and "--t2" in sections["Hardware"]
    assert "--twirl" in sections["Noise"] and "--json" in sections["Output"]


def test_advice_to_twirl_names_the_flag():
    assert "--twirl" in run("fidelity --mean-age 3 --noise relaxation:t1=10", status=2).stderr
