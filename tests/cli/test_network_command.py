"""`qrepeater network`, and the figures in real time that `run` adds."""

import json
import math
import shlex
from types import SimpleNamespace

import pytest
from support import EXAMPLES, agrees
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._cli import app
from qrepeater._cli.output import Output
from qrepeater._cli.protocol_flag import parse_protocol, protocol_text
from qrepeater._cli.real_time import show_real_time
from qrepeater._plots.key_rates import key_rate_curves
from qrepeater._studies.advice import advise
from qrepeater._studies.comparison import Comparison
from qrepeater._studies.on_network import Measuring
from qrepeater.rl.model.objective import Objective

QUICK = "--effort 0.01 --pairs 4000"
LAB = "--nodes 3 --length 50km --loss '0.2 dB/km' --t2 100ms --clock 1MHz --no-herald-noise"


def invoke(arguments):
    return CliRunner().invoke(app, ["network", *shlex.split(arguments)], catch_exceptions=False)


def fields(arguments):
    done = invoke(f"{arguments} --json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def estimate(record, name):
    return qr.Estimate(record[name], record[f"{name}_stderr"])


def test_the_papers_example_is_slower_with_delayed_information_than_idealised():
    found = fields("--policy optimal --policy fixed --restart --effort 0 --pairs 20000")
    # Two separately written prototypes gave these, each ± 0.2.
    for name, steps in (("optimal", 24.8), ("fixed", 18.0)):
        time = estimate(found["strategies"][name], "time_per_pair")
        assert abs(time.mean - steps) < 3 * math.hypot(time.stderr, 0.2)
    assert found["idealised"]["time_per_pair"] == pytest.approx(9.41845, abs=1e-5)
    assert (found["time_unit"], found["repeaterless"]) == ("step", None)


def test_without_delay_a_policys_row_is_the_idealised_one():
    found = fields("--policy dynamic --delay 0 --no-herald-noise --restart --effort 0 --pairs 9000")
    for name in ("time_per_pair", "fidelity", "key_rate"):
        assert agrees(estimate(found["strategies"]["dynamic"], name), found["idealised"][name])


def test_hardware_gives_seconds_the_share_below_the_floor_and_the_bound():
    found = fields(f"{LAB} --fidelity-floor 0.97 --policy optimal {QUICK}")
    assert list(found["strategies"]) == ["swap-asap", "best-protocol", "optimal"]
    plain = found["strategies"]["swap-asap"]
    assert 0.05 < plain["below_floor"] < 0.75 and plain["fidelity_quantiles"]["0.05"] < 0.97
    # Both links of chance 0.1, a swap of chance 0.5, and 250 µs for an attempt or a signal.
    assert agrees(estimate(plain, "time_per_pair"), (2 / 0.1 - 1 / 0.19 + 1) / 0.5 * 250e-6)
    bound = found["repeaterless"]  # 100 km at 0.2 dB/km
    assert bound["key_rate_at_clock"] == pytest.approx(0.0144995697e6)
    assert bound["key_rate_at_attempts"] == pytest.approx(0.0144995697 * 4000)


def test_the_search_and_the_advice_follow_a_weight_that_is_given_in_steps():
    found = fields(f"{LAB} --t2 2ms --cutoff 9 --fidelity-weight 400 --policy fixed {QUICK}")
    rows, weight = found["strategies"], 400 * 250e-6
    for row in rows.values():
        assert row["cost"] == pytest.approx(row["time_per_pair"] + weight * (1 - row["fidelity"]))
    lab = qr.Hardware(
        nodes=3, length="50km", loss="0.2 dB/km", t2="2ms", clock="1MHz", herald_noise=False
    )
    best = lab.network.best_protocol(fidelity_weight=weight, effort=0.01)
    assert rows["best-protocol"]["flag"] == protocol_text(best, True)
    advice, cheapest = found["advice"], min(rows, key=lambda name: rows[name]["cost"])
    assert advice["by"] == "cost" and cheapest in (advice["use"], *advice["level_with"])
    assert rows["best-protocol"]["cost"] < 0.9 * rows["swap-asap"]["cost"]


@pytest.mark.slow
def test_the_text_names_what_is_left_out_and_a_protocol_that_can_be_given_back():
    arguments = f"{EXAMPLES / 'networks/lanes.toml'} {QUICK}"
    text = invoke(arguments).stdout
    for words in ("Use best-protocol", "cannot describe 8 lanes", "No optimal or q-learning"):
        assert words in text
    flag = text.split("best-protocol is --protocol '")[1].split("'")[0]
    rows = fields(f"{arguments} --protocol '{flag}'")["strategies"]
    assert "distill" in flag and rows[flag]["key_rate"] == rows["best-protocol"]["key_rate"]


@pytest.mark.slow
def test_a_saved_policy_brings_its_hardware_and_out_writes_the_figures(tmp_path):
    lab = qr.Hardware(length=["10 km", "20 km"], t2=["1 s", "20 ms", "1 s"], modes=2, t_loss="1 s")
    qr.swap_asap(lab.network.chain(cutoff=5)).save(tmp_path / "p.qrp", hardware=lab)
    found = fields(f"--policy {tmp_path / 'p.qrp'} {QUICK}")
    assert found["network"] == lab.network.to_dict() and len(found["strategies"]) == 3
    fields(f"--nodes 3 --policy fixed {QUICK} --out {tmp_path}")
    assert (tmp_path / "timeline.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--protocol 'segments=2,2'", "3"),
        ("--protocol distill=1", "lanes"),
        ("--protocol 'cutoffs=3 ms'", "needs hardware"),
        (f"{LAB} --protocol cutoffs=3", "with its unit"),
        ("--protocol cutof=3", "did you mean 'cutoffs'"),
        ("--protocol 2,2", "must read like"),
        ("--lanes 2 --policy optimal", "lanes must be 1"),
        ("--policy optimum", "did you mean 'optimal'"),
        ("--pairs 1", "pairs must be"),
        ("--count-below 2", "from 0 to 1"),
        ("--key bb92", "key must be"),
    ],
)
def test_bad_input(arguments, message):
    done = invoke(arguments)
    assert done.exit_code == 2 and message in done.stderr


def test_the_step_models_commands_refuse_what_only_the_network_describes():
    done = CliRunner().invoke(app, ["solve", str(EXAMPLES / "networks/unequal_nodes.toml")])
    assert done.exit_code == 2 and "memories that differ by node" in done.stderr


@pytest.mark.parametrize("has_hardware", [False, True])
def test_a_protocol_survives_as_text(has_hardware):
    nested = {"segments": [[2, 1], 2], "cutoffs": [0.5, None, 0.125], "distill": [0, 1, 0, 2]}
    for protocol in (
        qr.Protocol(),
        qr.Protocol(**nested, distillation="bbpssw", node_cutoffs={2: 3}),
    ):
        assert parse_protocol(protocol_text(protocol, has_hardware), has_hardware) == protocol


@pytest.mark.parametrize(
    ("second", "aim", "use", "words"),
    [
        ((102, 0.9), {"key_rate": True}, "plain", "level with clever within two standard errors"),
        ((110, 0.9), {"key_rate": True}, "clever", "10.0% ± 1.5% more than plain"),
        ((50, 0.9), {"min_fidelity": 0.85}, "clever", "no other here reaches"),
        ((50, 0.9), {"fidelity_weight": 0.05}, "plain", "20.0% ± 1.6% less than clever"),
        ((50, 0.9), {"fidelity_weight": 0.2}, "clever", "20.0% ± 1.3% less than plain"),
        (
            (50, 0.9),
            {"min_fidelity": 0.95},
            None,
            "None of these reaches a mean fidelity of 0.95; clever",
        ),
    ],
)
def test_the_advice_claims_no_more_than_the_errors_allow(second, aim, use, words):
    def result(rate, fidelity):
        return SimpleNamespace(
            key_rate=qr.Estimate(rate, 1),
            time_per_pair=qr.Estimate(1 / rate, 1 / rate**2),
            fidelity=qr.Estimate(fidelity, 0.001),
            below_floor=None,
        )

    advice = advise({"plain": result(100, 0.8), "clever": result(*second)}, Objective.of(**aim))
    assert advice.use == use and words in advice.text


def test_run_adds_real_time_figures_and_says_what_cannot_run():
    scenario, output = qr.load_scenario(EXAMPLES / "heralded.toml"), Output(None, True, None)
    fixed = qr.swap_asap(scenario.chain)
    plan = qr.nest(scenario.chain, segments=[2, 1], lower="fixed")
    steps = Comparison(scenario)
    steps.add("plan", plan, steps.add("fixed", fixed).result)
    show_real_time(steps, Measuring(pairs=20_000, effort=0), output)
    found = output.fields["real_time"]
    ideal = qr.evaluate(scenario.chain, fixed).waiting_time * scenario.hardware.step_seconds
    assert 1.02 * ideal < found["policies"]["fixed"]["time_per_pair"] < 1.5 * ideal
    assert "nested plan" in found["left_out"]["plan"]


def test_the_key_rate_figure():
    lab = qr.Hardware(length=["10 km", "30 km"], loss="0.2 dB/km", t2="inf", clock="1 MHz")
    direct, repeated = key_rate_curves(lab, [100], [0, 1], effort=0.01).points
    assert agrees(qr.Estimate(direct.key_rate, direct.key_rate_stderr), 0.01 / 500e-6)
    expected = 0.5 / (2 / 0.1 - 1 / 0.19 + 1) / 250e-6
    assert agrees(qr.Estimate(repeated.key_rate, repeated.key_rate_stderr), expected)
    assert direct.plob_at_clock == pytest.approx(0.0144995697e6)
    (legend,) = qr.plot_key_rate(lab, [50, 100], [1], effort=0.002).legends
    labels = {text.get_text() for text in legend.get_texts()}
    assert {"1 repeater", "PLOB bound at the clock's 1 MHz"} <= labels
    with pytest.raises(TypeError, match="must be a Hardware"):
        qr.plot_key_rate(lab.network)


@pytest.mark.slow
def test_a_policy_for_key_is_not_held_to_the_cutoff_of_a_floor():
    found = fields(f"{EXAMPLES}/heralded.toml --key-rate --policy optimal --effort 0 --pairs 20000")
    optimal = found["strategies"]["optimal"]
    # With the floor's cutoff of 12 it has 19.5, and with any from 28 up it has 21.1.
    assert optimal["key_rate"] == pytest.approx(21.1, abs=3 * optimal["key_rate_stderr"])
    assert found["idealised"]["key_rate"] > optimal["key_rate"]


def test_the_command_says_that_the_lanes_of_swap_asap_block_each_other():
    done = invoke("--nodes 4 --p-link 0.5 --lanes 2 --effort 0 --pairs 200")
    said = " ".join(done.output.split())
    assert "block each other" in said and "cutoff 26," in said
