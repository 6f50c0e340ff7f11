import json

import pytest
from support import agrees
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._cli import app


def nest(arguments):
    done = CliRunner().invoke(app, ["nest", *arguments.split()], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout) if "--json" in arguments else done.stdout


def test_nest_is_exact_where_it_can_be():
    found = nest("--segments 2,2 --lower fixed --p-link 0.5 --p-swap 0.5 --cutoff 1000 --json")
    assert found["method"] == "exact"
    assert found["waiting_time"] == {"mean": pytest.approx(15.0939068), "stderr": 0}


@pytest.mark.parametrize("more", ["", "--age-rule max", "--platform calcium --length 2km"])
def test_exact_json_reads_like_the_simulated(more):
    plan = f"--segments 2,1 --lower fixed --cutoff 40 {more} --json"
    exact, sampled = nest(plan), nest(f"{plan} --episodes 2000")
    assert (exact["method"], sampled["method"]) == ("exact", "simulated")
    assert set(exact) == set(sampled)
    for key, value in sampled.items():
        assert type(exact[key]) is type(value), key
    for key in {"waiting_time", "seconds"} & set(sampled):
        assert agrees(qr.Estimate(**sampled[key]), exact[key]["mean"])


def test_nest_says_why_it_simulates():
    text = nest("--segments 1,1,1 --lower fixed")
    assert "one joins 3" in text and "stopped by the relative error" in text


def test_evaluate_holds_a_plan_to_max_states(tmp_path):
    nest(f"--segments 2,2 --lower fixed --p-link 0.5 --cutoff 1000 --out {tmp_path}")

    def method(*flags):
        line = ["evaluate", "--policy", str(tmp_path / "plan.qrp"), "--json", *flags]
        return json.loads(CliRunner().invoke(app, line, catch_exceptions=False).stdout)["method"]

    assert (method(), method("--max-states", "10")) == ("exact", "simulated")
