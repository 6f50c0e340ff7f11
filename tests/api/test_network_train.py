"""`Network.train`, and the local policy that it gives."""

import csv
import json
import zipfile
from pathlib import Path

import numba
import numpy as np
import pytest

import qrepeater as qr
from qrepeater._api.network.network import trained_for
from qrepeater._base import progress
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.network.learning.reward import Reward

NET = qr.Network(nodes=4, p_link=0.3, p_swap=0.5, noise=qr.dephasing(t2=51), time_unit="ms")
SAMPLE = Path(__file__).parents[1] / "data" / "policies" / "format-3-local.qrp"
KEY = Objective.of(key_rate=True)


def patient(node, left, right):
    """Node 3 lets node 2 swap first while the links are young, and node 2 has one cutoff."""
    if left and right:
        return "wait" if node == 3 and left == (1, 0) and right[1] < 2 else "swap"
    return "discard right" if node == 2 and right in ((1, 2), (2, 1), (2, 2)) else "wait"


PATIENT = qr.LocalPolicy(age_edges=[[3, 8], [6, 16]], rule=patient, time_unit="ms")


def learned(net, objective, start, effort):
    return trained_for(net, objective, effort=effort, searched=start).policy


@pytest.mark.slow
@pytest.mark.parametrize(
    "aim",
    [{"key_rate": True}, {"key": "six-state"}, {"fidelity_floor": 0.8}, {"fidelity_weight": 2000}],
)
def test_it_learns_to_discard_from_a_rule_that_keeps_links_too_long(aim):
    net, objective = NET.replace(p_link=0.1), Objective.of(**aim)
    start = qr.Protocol(age_cutoffs=30)
    before = net.run(start, pairs=20_000, fidelity_floor=0.8)
    policy = learned(net, objective, start, effort=0.06)
    assert objective.cost(policy.result) < 0.95 * objective.cost(before)


@pytest.mark.slow
def test_a_mean_fidelity_is_met_closely_and_the_protocol_is_beaten():
    policy = NET.train(min_fidelity=0.89, effort=0.05)
    assert 0.89 <= policy.result.fidelity.mean < 0.893
    assert policy.training.reached > policy.training.to_beat
    assert policy.time_unit == "ms"
    (axes,) = qr.plot_learning_curve(policy).axes
    assert "Pairs per ms" in axes.get_ylabel()
    assert "may miss the mean fidelity 0.89" in axes.get_title()


@pytest.mark.slow
def test_a_seed_repeats_on_any_number_of_cores(monkeypatch):
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", cores)
        found.append(learned(NET, KEY, qr.Protocol(age_cutoffs=5), effort=0.01))
    assert found[0].training.curve == found[1].training.curve
    assert np.array_equal(found[0].chances, found[1].chances)
    assert found[0].result.key_rate == found[1].result.key_rate


@pytest.mark.slow
def test_rare_links_cost_no_more_events():
    events = []
    for p_link in (1e-2, 1e-5):
        net = qr.Network(nodes=4, p_link=p_link, noise=qr.dephasing(t2=10 / p_link))
        result = learned(net, KEY, qr.Protocol(age_cutoffs=1.3 / p_link), effort=0.01).result
        events.append(result.events / result.pairs)
    assert events[1] < 1.2 * events[0]


@pytest.mark.slow
@pytest.mark.parametrize(("nodes", "reason"), [(2, "no repeater"), (3, "did not measurably beat")])
def test_with_nothing_to_gain_it_says_so_and_gives_the_protocol(nodes, reason):
    net = qr.Network(nodes=nodes, p_link=0.5, p_swap=1)
    with pytest.warns(qr.TrainingWarning, match=reason):
        found = net.train(key_rate=False, effort=0.02)
    assert found == net.best_protocol(key_rate=False, effort=0.02)
    assert found.result.pairs


def test_it_reports_progress_and_stops_when_interrupted():
    def interrupt(task, fraction):
        if task.startswith("Learning") and fraction > 0.001:
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        learned(NET, KEY, qr.Protocol(cutoffs=5), effort=1)


@pytest.mark.parametrize("key", ["bb84", "six-state"])
def test_the_reward_is_the_tangent_of_the_key_with_readout_errors(key):
    def bits(fidelity):
        link = qr.Network(p_link=[1], fresh=fidelity, readout_error=0.01)
        return getattr(link.run(pairs=64), Objective.of(key=key).key_figure).mean

    reward = Reward(Objective.of(key_rate=True, key=key), readout=0.98**2)
    reward.renew(np.array([1, 1, 0.04, 0.04, 0.04, 0]), tick=1)
    (earned,) = reward.of(np.array([[1, 0.96004, 0.96004, 0.96004]]))
    assert earned - 1 == pytest.approx(bits(0.97003) / bits(0.97) - 1, rel=1e-2)


@pytest.mark.parametrize(
    ("changes", "arguments", "error", "message"),
    [
        ({"lanes": 2}, {}, ValueError, "lanes must be 1 .* got 2; `best_protocol`"),
        ({"nodes": 13}, {}, ValueError, "nodes must be at most 12 .* got 13"),
        ({"nodes": 8, "p_swap": 0.01}, {"effort": 0.1}, qr.TooLargeError, "too slow to learn on"),
        ({}, {"effort": 0}, ValueError, "effort must be"),
        ({}, {"seed": -1}, ValueError, "seed must be"),
        ({}, {"min_fidelity": 0.9, "fidelity_floor": 0.9}, ValueError, "cannot be combined"),
    ],
)
def test_what_training_refuses(changes, arguments, error, message):
    with pytest.raises(error, match=message):
        NET.replace(**changes).train(**arguments)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nodes": 5}, "this network's 5 nodes, got one for 4"),
        ({"lanes": 2}, "lanes must be 1"),
        ({"time_unit": "s"}, "unit of time, 's', got ages in 'ms'"),
    ],
)
def test_a_policy_for_another_network_is_refused(changes, message):
    for run in (qr.Network.run, qr.plot_timeline):
        with pytest.raises(ValueError, match=message):
            run(NET.replace(**changes), PATIENT)


@pytest.mark.parametrize(
    ("edges", "answer", "message"),
    [
        ([[3]], "swap", "holds the qubits, got .* at node 2 with left=None"),
        ([[3]], {"wait": 0.5}, "must sum to 1"),
        ([[3]], "hold", "action must be one of"),
        ([[3, 3]], "wait", "rising ages"),
        ([[3], [3, 4]], "wait", "1 rising ages for each length"),
        ([[-1]], "wait", "an age in age_edges"),
    ],
)
def test_a_table_that_cannot_run_is_refused(edges, answer, message):
    with pytest.raises(ValueError, match=message):
        qr.LocalPolicy(age_edges=edges, rule=lambda *_: answer)


def test_the_summary_of_a_simple_policy_is_exact():
    lines = str(PATIENT).splitlines()
    assert lines[:3] == [
        "Node  Action         Known length: known age (ms)",
        "2     discard right  1: from 8, 2: from 6",
        "3     wait           1+1: below 3+8",
    ]
    assert "exactly the policy" in " ".join(lines)
    assert PATIENT.action(3, (1, 2.9), (1, 7)) == {"wait": 1}
    assert PATIENT.action(3, (1, 3), (1, 7)) == {"swap": 1}
    figure = qr.plot_local_policy(PATIENT)
    assert figure.axes[0].lines[1].get_ydata().tolist() == [8, 6]
    assert [text.get_text() for text in figure.axes[3].texts] == ["3\n8"]
    assert "local policy: 1 pair" in qr.plot_timeline(NET, PATIENT).axes[0].get_title()


def test_a_summary_that_simplifies_says_so():
    def fussy(node, left, right):
        return "discard left" if left == right == (1, 1) else "swap" if left and right else "wait"

    text = " ".join(str(qr.LocalPolicy(age_edges=[[3]], rule=fussy)).split())
    assert "simplifies the policy, and agrees with it in 87.5% of its observations" in text


def test_the_csv_table_holds_every_action(tmp_path):
    PATIENT.save(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert len(rows) == 2 * 4 * 7
    for row in rows:
        links = [
            (length, float(row[f"{side}_age_from"])) if length else None
            for side in ("left", "right")
            for length in [int(row[f"{side}_length"])]
        ]
        (action,) = PATIENT.action(int(row["node"]), *links)
        assert float(row[action.replace(" ", "_")]) == 1
    with pytest.raises(ValueError, match=r"local policy.*\.qrp"):
        qr.load_policy(tmp_path / "table.csv")


def test_a_saved_policy_opens_and_is_saved_again_as_it_was(tmp_path):
    policy = qr.load_policy(SAMPLE)
    assert (policy.time_unit, policy.training.objective.min_fidelity) == ("ms", 0.89)
    assert NET.run(policy).fidelity.mean == pytest.approx(0.89, abs=0.003)
    policy.save(tmp_path / "again.qrp")
    again = qr.load_policy(tmp_path / "again.qrp")
    assert np.array_equal(again.chances, policy.chances)
    assert (str(again), again.training.curve) == (str(policy), policy.training.curve)


def test_it_is_saved_with_its_hardware(tmp_path):
    lab = qr.Hardware(platform="rubidium", nodes=3, length="20 km")
    policy = qr.LocalPolicy(age_edges=[[0.004]], rule=lambda _, a, b: "swap" if a and b else "wait")
    policy.save(tmp_path / "lab.qrp", hardware=lab)
    loaded = qr.load_policy(tmp_path / "lab.qrp")
    assert (loaded.time_unit, qr.Hardware(**loaded.hardware).network) == ("s", lab.network)
    with pytest.raises(ValueError, match="unit of time"):
        PATIENT.save(tmp_path / "lab.qrp", hardware=lab)


@pytest.mark.parametrize(
    "damage",
    [
        lambda record, arrays: record.pop("age_edges"),
        lambda record, arrays: record["age_edges"].pop(),
        lambda record, arrays: record["age_edges"][0].reverse(),
        lambda record, arrays: record["training"].update(curve=[]),
        lambda record, arrays: record["training"].update(objective={"speed": 1}),
        lambda record, arrays: arrays.pop("weights.0"),
        lambda record, arrays: arrays.update({"weights.0": arrays["weights.0"][:-3]}),
        lambda record, arrays: arrays.update({"weights.0": b"\xff" * len(arrays["weights.0"])}),
        lambda record, arrays: arrays.update({"visits.1": arrays["visits.1"][8:]}),
    ],
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    with zipfile.ZipFile(SAMPLE) as archive:
        arrays = {name: archive.read(name) for name in archive.namelist()}
    record = json.loads(arrays.pop("policy.json"))
    damage(record, arrays)
    with zipfile.ZipFile(tmp_path / "bad.qrp", "w") as archive:
        for name, content in {"policy.json": json.dumps(record), **arrays}.items():
            archive.writestr(name, content)
    with pytest.raises(ValueError, match=r"bad\.qrp is damaged"):
        qr.load_policy(tmp_path / "bad.qrp")


def test_the_learning_curve_is_in_the_networks_unit_of_time():
    net = qr.Network(nodes=3, p_link=0.3, period=1e-3, noise=qr.dephasing(t2=0.05))
    policy = trained_for(net, Objective.of(fidelity_weight=1), effort=0.01).policy
    cost = policy.result.time_per_pair.mean + 1 - policy.result.fidelity.mean
    assert policy.training.curve[-1][1] == pytest.approx(1 / cost, rel=0.5)


def test_ctrl_c_ends_a_search():
    def interrupt(task, fraction):
        if task.startswith("Searching"):
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        NET.best_protocol(effort=1e6)
