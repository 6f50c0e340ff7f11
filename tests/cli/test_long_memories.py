import pytest
from test_cli import fields, run

import qrepeater as qr

LONG = "--nodes 4 --p-link 0.1 --cutoff 12 --noise dephasing:t2=80"
CHAIN = qr.Chain(nodes=4, p_link=0.1, p_swap=0.5, cutoff=12)
NOISE = qr.dephasing(t2=80)


@pytest.mark.slow
@pytest.mark.usefixtures("with_less_effort")
def test_run_bins_where_the_table_does_not_fit_and_says_so(tmp_path):
    found = fields(f"run {LONG} --max-states 2000 --time-budget 0.3 --out {tmp_path}")
    scores, optimum = found["policies"], qr.solve(CHAIN).upper_bound
    assert "optimal" not in scores and any("not optimal" in note for note in found["notes"])
    assert found["lower_bound"] <= optimum <= scores["binned"]["waiting_time"] <= 1.02 * optimum
    for name in ("binned", "q-learning", "fixed", "tuned"):
        distance = scores[name]["waiting_time"] / found["lower_bound"] - 1
        assert scores[name]["above_bound"] == pytest.approx(distance)
    again = fields(f"evaluate --policy {tmp_path}/binned.qrp")
    assert again["waiting_time"] == pytest.approx(scores["binned"]["waiting_time"])
    assert again["age_bins"] == scores["binned"]["age_bins"]


@pytest.mark.slow
@pytest.mark.usefixtures("with_less_effort")
def test_the_bound_under_a_floor_is_on_the_waiting_time():
    found = fields(f"run {LONG} --min-fidelity 0.95 --age-bins 5")
    best = qr.solve(CHAIN, noise=NOISE, min_fidelity=0.95)
    assert 0 < found["lower_bound"] <= qr.evaluate(CHAIN, best).waiting_time
    assert found["policies"]["binned"]["fidelity"] >= 0.95


@pytest.mark.slow
def test_train_nest_and_the_best_cutoffs_meet_a_floor(tmp_path):
    line = "--nodes 3 --p-link 0.1 --cutoff 6 --noise dephasing:t2=20"
    best = fields(f"solve {line} --min-fidelity 0.93")
    assert fields(f"solve {line}")["fidelity"] < 0.93 <= best["fidelity"]
    for command in (f"train --updates 100000 --out {tmp_path}", "evaluate --policy best-cutoffs"):
        found = fields(f"{command} {line} --min-fidelity 0.93")
        assert found["fidelity"] >= 0.93
        assert found["waiting_time"] <= best["waiting_time"] * (1 + 1e-9)
    further = fields(f"train --updates 100000 --warm-start {tmp_path}/q-learning.qrp")
    assert further["min_fidelity"] == 0.93 <= further["fidelity"]
    assert fields(f"nest {line} --min-fidelity 0.93")["fidelity"]["mean"] >= 0.93


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.slow
def test_the_six_state_key_is_an_objective_of_the_commands():
    line = "--nodes 3 --p-link 0.1 --cutoff 8 --noise pauli:px=0.002,py=0.008,pz=0.003"
    line += " --fresh-fidelity 0.99"
    bb84, best = fields(f"solve {line} --key-rate"), fields(f"solve {line} --key six-state")
    assert best["six_state_key_rate"] == pytest.approx(1 / best["upper_bound"])
    assert best["six_state_key_rate"] > 1.001 * bb84["six_state_key_rate"]
    (row,) = fields(f"sweep {line} --key six-state --vary seed=1 --policy optimal --workers 1")[
        "rows"
    ]
    assert row["six_state_key_rate"] == pytest.approx(best["six_state_key_rate"])
    for command in ("train --updates 200000", "evaluate --policy best-cutoffs"):
        found = fields(f"{command} {line} --key six-state")
        assert found["objective_name"] == "six-state key rate"
        assert found["six_state_key_rate"] == pytest.approx(best["six_state_key_rate"], rel=1e-3)


@pytest.mark.slow
def test_the_key_rate_is_an_objective_of_run_solve_and_train(tmp_path):
    noisy = "--noise dephasing:t2=6"
    chain = qr.Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2)
    most = qr.pareto_front(chain, noise=qr.dephasing(t2=6)).best_key_rate().result.key_rate
    assert fields(f"solve {noisy}")["key_rate"] < 0.99 * most
    assert fields(f"solve {noisy} --key-rate")["key_rate"] == pytest.approx(most)
    scores = fields(f"run {noisy} --key-rate")["policies"]
    assert scores["fixed"]["above_optimum"] == pytest.approx(most / scores["fixed"]["key_rate"] - 1)
    assert fields(f"train {noisy} --key-rate --out {tmp_path}")["key_rate"] > 0.99 * most
    further = fields(f"train --warm-start {tmp_path}/q-learning.qrp")
    assert further["objective_name"] == "key rate"


@pytest.mark.slow
def test_analyze_explains_a_binned_policy_at_a_cutoff_of_thousands():
    line = "--nodes 3 --p-link 0.001 --cutoff 3000 --age-bins 4 --policy optimal"
    found = fields(f"analyze {line} --part table --part discards")
    assert "binned" in found["table"][0]
    mean, error = (found[key]["binned"]["1-2"] for key in ("discard_ages", "discard_ages_stderr"))
    assert 0 < mean <= 3000 and 0 <= error < 100


def test_a_short_training_leaves_its_warning_with_the_figures():
    assert any("--updates" in note for note in fields(f"train {LONG} --updates 3000")["notes"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve --age-bins 0", "age_bins must be a whole number of at least 1"),
        ("solve --age-bins 2.5", "age_bins must be a whole number of at least 1"),
        ("solve --nodes 7 --cutoff 5000 --age-bins 500", "age_bins must be at most 15"),
        ("solve --nodes 6 --cutoff 5000", "--age-bins auto"),
        ("solve --pareto --age-bins 2", "--pareto is exact"),
        ("evaluate --age-bins 2", "--age-bins needs a policy to find"),
        ("nest --segments 2,2 --key-rate", "key_rate is an objective for --search"),
    ],
)
def test_bad_bins_and_objectives(line, message):
    assert message in run(line, 2).stderr
