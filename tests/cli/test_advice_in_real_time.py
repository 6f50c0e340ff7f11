"""What `network`, `run` and `sweep` aim for in real time, and how they show the learned policy."""

import json

import pytest
from support import EXAMPLES
from test_cli import fields, run

import qrepeater as qr

QUICK = "--effort 0.01 --pairs 4000"
LAB = "--nodes 3 --length 50km --loss '0.2 dB/km' --t2 100ms"
GAINS = "--nodes 4 --p-link 0.3 --noise dephasing:t2=51 --min-fidelity 0.89"


@pytest.mark.parametrize(
    "setting", [LAB, "--nodes 3 --p-link 0.1 --noise dephasing:t2=400"], ids=["hardware", "steps"]
)
def test_a_floor_is_the_objective(setting):
    found = fields(f"network {setting} --fidelity-floor 0.98 --policy fixed {QUICK}")
    plain, best = (found["strategies"][name] for name in ("swap-asap", "best-protocol"))
    assert found["advice"]["by"] == "pair_rate_above_floor" and "0.98" in found["objective_name"]
    assert best["pair_rate_above_floor"] > 1.1 * plain["pair_rate_above_floor"]
    good = plain["pair_rate"] * (1 - plain["below_floor"])
    assert plain["pair_rate_above_floor"] == pytest.approx(good)


@pytest.mark.parametrize(
    ("flag", "by"),
    [
        ("--key-rate", "key_rate"),
        ("--key six-state", "six_state_key_rate"),
        ("--min-fidelity 0.9", "pair_rate"),
        ("--fidelity-weight 5", "cost"),
    ],
)
def test_any_other_objective_overrides_the_floor(flag, by):
    line = f"network {LAB} --fidelity-floor 0.98 --policy fixed --effort 0 --pairs 200 {flag}"
    assert fields(line)["advice"]["by"] == by


def test_counting_below_another_floor_leaves_the_objective_alone():
    line = f"network {LAB} --fidelity-floor 0.98 --policy fixed --effort 0 --pairs 2000"
    plain, counted = (
        fields(line + more)["strategies"]["swap-asap"] for more in ("", " --count-below 0.9")
    )
    assert counted["pair_rate_above_floor"] == plain["pair_rate_above_floor"]
    assert counted["below_floor"] < plain["below_floor"] / 2


@pytest.mark.slow
def test_the_advice_comes_first_and_a_row_that_repeats_another_is_only_in_the_json():
    line = f"network --nodes 3 --p-link 0.5 --noise dephasing:t2=1e9 {QUICK}"
    lines, found = run(line).stdout.splitlines(), fields(line)
    assert "Objective: the most key" in lines[1] and lines[2].startswith("Use swap-asap")
    assert found["repeats"] == {"best-protocol": "swap-asap", "q-learning": "optimal"}
    assert found["repeats"].keys() < found["strategies"].keys()
    assert not any(line.startswith((*found["repeats"], "local-policy")) for line in lines)
    assert "No local-policy: what was learned did not clearly beat best-protocol." in lines


@pytest.mark.slow
def test_a_learned_policy_is_shown_saved_and_run_again(tmp_path, in_this_process):
    how = "--effort 0.05 --pairs 20000 --policy local-policy"
    text = run(f"network {GAINS} {how} --out {tmp_path}").stdout
    assert "Use local-policy" in text and "discard left" in text
    for name in ("local-policy.csv", "local-policy.png", "learning-curve.png"):
        assert (tmp_path / name).stat().st_size > 1000
    first = json.loads((tmp_path / "result.json").read_text())["strategies"]["local-policy"]
    path = tmp_path / "local-policy.qrp"
    again = fields(f"network {GAINS} --effort 0 --pairs 20000 --policy {path}")
    assert again["strategies"][str(path)] == first
    sweep = f"sweep --network {GAINS} --vary seed=1 --episodes 20000 --policy {path}"
    (row,) = fields(sweep)["rows"]
    assert row["pair_rate"] == pytest.approx(first["pair_rate"]) and row["policy"] == str(path)
    for command in ("evaluate", "sweep --vary seed=1"):
        refused = run(f"{command} --policy {path}", status=2)
        assert "holds a local policy" in refused.stderr


def test_a_saved_local_policy_brings_its_hardware_and_its_floor(tmp_path):
    lab = qr.Hardware(nodes=3, length="50 km", t2="100 ms", fidelity_floor=0.98)
    eager = qr.LocalPolicy(age_edges=[[1]], rule=lambda _, a, b: "swap" if a and b else "wait")
    eager.save(path := tmp_path / "eager.qrp", hardware=lab)
    found = fields(f"network --policy {path} --effort 0 --pairs 500")
    assert found["network"] == lab.network.to_dict() and "0.98" in found["objective_name"]
    assert not any("other hardware" in note for note in found["notes"])
    other = fields(f"network --policy {path} --effort 0 --pairs 500 --t2 9ms --count-below 0.7")
    assert any("other hardware" in note for note in other["notes"])
    assert (other["fidelity_floor"], other["aimed_floor"]) == (0.7, 0.98)


@pytest.mark.slow
def test_a_sweep_aims_for_the_floor_and_says_when_learning_gained_nothing(in_this_process):
    how = {"policies": ["best-protocol", "local-policy"], "network": {"effort": 0.01}}
    lab = {"nodes": 3, "length": "20 km", "t2": "1000 s", "episodes": 500}
    searched, learned = qr.sweep({"fidelity_floor": [0.9]}, **lab, **how).rows
    assert "at least 0.9" in searched["objective"] == learned["objective"]
    assert learned["pair_rate_above_floor"] == searched["pair_rate_above_floor"] > 0
    assert learned["protocol"] == searched["protocol"] and "best-protocol" in learned["warning"]


@pytest.mark.slow
def test_where_the_search_finds_no_key_it_aims_for_entangled_pairs():
    line = f"network {EXAMPLES}/delft_eindhoven.toml --effort 0.01 --pairs 1000"
    found = fields(line)
    assert "found no key" in found["notes"][0] and "at least 0.5" in found["objective_name"]
    assert found["strategies"][found["advice"]["use"]]["pair_rate_above_floor"] > 0
    assert fields(f"{line} --key-rate")["advice"]["use"] is None


@pytest.mark.slow
@pytest.mark.usefixtures("with_less_effort")
def test_run_has_one_table_and_without_hardware_warns_of_delays():
    text = run("run --nodes 3 --length 5km --t2 100ms --p-swap 1 --cutoff 3 --effort 0.01").stdout
    assert text.splitlines()[1].startswith("Use ") and "mean age" not in text
    assert "optimal, idealised" in text and "idealised row is exact" in text
    assert "delays can change this ranking" in run("run --nodes 3").stdout
    assert "without hardware" in run("run --effort 1", status=2).stderr
