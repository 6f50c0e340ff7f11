"""Sweeps of networks, and of policies over binned ages."""

import json

import pytest
from support import agrees
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._cli import app
from qrepeater._lab.scenario import build_scenario
from qrepeater._studies.on_network import Measuring
from qrepeater._studies.sweep import grid, points

TWO_SEGMENTS = {"nodes": 3, "p_link": 0.1, "p_swap": 1, "delay": 0}


@pytest.fixture
def here(monkeypatch):
    """Starting a process would take longer than the work."""
    monkeypatch.setattr(grid, "_local_workers", lambda workers: 0)


@pytest.mark.slow
def test_lanes_match_a_markov_chain_resume_and_give_the_same_rows_on_dask(here, tmp_path):
    from distributed import Client

    choices = [qr.Protocol(), "best-protocol", "fixed"]
    how = TWO_SEGMENTS | {"policies": choices, "network": {"effort": 0.005}}
    found = qr.sweep({"lanes": [1, 2]}, out=tmp_path, **how)
    # The stationary rates of the Markov chain over the links that wait.
    for row, rate in zip(found.rows[::3], (0.06785714, 0.15165026), strict=True):
        assert agrees(qr.Estimate(row["pair_rate"], row["pair_rate_stderr"]), rate)
    (failed,) = found.failures
    assert (failed["lanes"], failed["policy"]) == (2, "fixed") and "one lane" in failed["error"]
    assert found.rows[1]["protocol"] and found.rows[2]["cutoff"] == 2
    assert qr.sweep({"lanes": [1, 2]}, out=tmp_path, **how).resumed == 5
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, **local) as client:
        assert qr.sweep({"lanes": [1, 2]}, client=client, **how).rows == found.rows


def test_whatever_changes_a_networks_result_changes_the_resume_key():
    def key(policy="optimal", how=(), **settings):
        scenario = build_scenario(**{"length": "20 km", "t2": "1 s", "cutoff": 3} | settings)
        point = points.Point(scenario, policy, None, None, Measuring(**dict(how)))
        return point.key(points.fingerprint(policy))

    settings = {"lanes": 2, "modes": 2, "ends": "measure", "t_loss": "1 s", "gaussian_t2": "1 s"}
    settings |= {"t2": "2 s", "herald_noise": False, "distill_error": 0.1, "fresh": "psi+"}
    settings |= {"cutoff": 4, "seed": 2, "min_fidelity": 0.9, "key_rate": True, "age_bins": 2}
    hows = {"pairs": 9, "restart": True, "effort": 2, "key": "six-state", "fidelity_floor": 0.5}
    keys = [key(), *(key(**{name: value}) for name, value in settings.items())]
    keys += [key(how=[item]) for item in hows.items()]
    keys += map(key, ["best-protocol", qr.Protocol(), qr.Protocol(cutoffs=1e-3)])
    assert len(set(keys)) == len(keys) and key(t2="1000 ms") == keys[0]


def test_the_command_takes_protocols_in_seconds(here):
    arguments = "sweep --nodes 3 --t2 10ms --vary length=10km,20km --network --restart --json"
    done = CliRunner().invoke(app, [*arguments.split(), "--protocol", "cutoffs=1 ms"])
    row = json.loads(done.stdout)["rows"][1]
    network = qr.Hardware(nodes=3, t2="10 ms", length="20 km").network
    direct = network.run(qr.Protocol(cutoffs=1e-3), restart=True)
    assert row["time_per_pair"] == pytest.approx(direct.time_per_pair.mean, rel=1e-11)
    assert row["time_unit"] == "s"


def test_the_advice_comes_first_and_follows_each_points_objective(here):
    """A cutoff costs time and gains fidelity, so it is of use only where the floor needs it."""
    arguments = "sweep --nodes 3 --p-link 0.1 --noise dephasing:t2=50 --network --policy swap-asap"
    more = ["--protocol", "cutoffs=1", "--vary", "min_fidelity=0.6,0.9,0.999"]
    done = CliRunner().invoke(app, [*arguments.split(), *more])
    assert done.stdout.splitlines()[0] == (
        "For the objective of each point, use swap-asap at min_fidelity 0.6; use swap-asap, "
        "cutoff 1 at min_fidelity 0.9; none of these qualifies at min_fidelity 0.999."
    )
    rivals = [qr.Protocol(), qr.Protocol(cutoffs=1000)]
    level = qr.sweep({"p_link": [0.3, 0.6]}, policies=rivals, network=True)
    assert "(level with swap-asap, cutoff 1000) at every point" in level.advice
    assert qr.sweep({"p_link": [0.3]}, policies=rivals[:1], network=True).advice is None


def test_a_row_says_that_its_policy_is_binned(here):
    how = {"nodes": 3, "p_link": 0.1, "cutoff": 12, "policies": ["optimal"]}
    found = qr.sweep({"age_bins": [2, 13]}, **how)
    binned, exact = found.rows
    assert (binned["policy"], binned["age_bins_used"], exact["policy"]) == ("binned", 2, "optimal")
    assert binned["lower_bound"] <= exact["waiting_time"] <= binned["waiting_time"]
    assert any("not optimal" in note for note in found.notes)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"policies": ["swap-asap"]}, "network=True"),
        ({"lanes": 2}, "2 lanes.*network=True"),
        ({"network": {"restrat": True}}, "did you mean 'restart'"),
        ({"network": {"effort": 2}, "policies": ["fixed"]}, "effort needs the policy"),
    ],
)
def test_bad_input(how, message):
    with pytest.raises(ValueError, match=message):
        qr.sweep({"p_link": [0.5]}, **how)
