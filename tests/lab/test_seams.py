"""Where the step model and the network meet: herald noise counts once, and forms are shared."""

import dataclasses
import json
import math
import shlex
import zipfile

import numpy as np
import pytest
from support import DATA, EXAMPLES
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._api.network.network import equipment_of
from qrepeater._cli import app
from qrepeater._cli.options import Setup
from qrepeater._lab.scenario import build_scenario, for_local_policies, objective_of

pytestmark = pytest.mark.filterwarnings("ignore:the model leaves out")

HERALDED = EXAMPLES / "heralded.toml"
LAB = {"nodes": 3, "length": "20 km", "t2": "10 ms", "cutoff": 5}


@pytest.fixture(scope="module")
def lab():
    return qr.load_scenario(HERALDED).hardware


def link_at_herald(network):
    """The correlations of the first segment's link once it is heralded, worked out by hand."""
    segment = equipment_of(network).segments[0]
    waited = segment.delay if network.herald_noise else 0
    rates = np.add(segment.decay[0].linear, segment.decay[1].linear)
    return pytest.approx(segment.fresh * np.exp(-rates * waited), abs=1e-13)


def format_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("policy.json"))["format_version"]


def test_a_network_ages_a_heralded_link_once(lab):
    werner = (4 * 0.97 - 1) / 3
    once = [werner * math.exp(-0.01)] * 2 + [werner]  # two memories for 100 µs of 20 ms
    assert link_at_herald(lab.network) == once
    for noise in (
        lab.noise,
        lab.noise.twirled(),
        lab.noise.with_hardware(swap_error=0.01),
        lab.noise.with_hardware(fresh=0.97),
        lab.noise.with_hardware(target="phi-"),
        lab.noise.then(qr.pauli()),
    ):
        assert noise.fidelity(0) == pytest.approx(lab.noise.fidelity(0), abs=1e-14)
        for counts in (True, False):
            network = qr.Network(nodes=4, p_link=0.1, noise=noise, herald_noise=counts)
            assert link_at_herald(network) == once
            assert link_at_herald(build_scenario(noise=noise, herald_noise=counts).network) == once


def test_the_hardwares_noise_gives_its_networks_fidelity(lab):
    in_steps = qr.Network(p_link=lab.chain.p_link, noise=lab.noise)
    first, second = (net.run(qr.Protocol(), pairs=200) for net in (in_steps, lab.network))
    assert first.fidelity.mean == pytest.approx(second.fidelity.mean, abs=1e-9)


@pytest.mark.parametrize(("with_hardware", "version"), [(True, 2), (False, 3)])
def test_a_saved_noise_knows_of_its_herald(lab, tmp_path, with_hardware, version):
    hardware = lab if with_hardware else None
    qr.swap_asap(lab.chain).save(tmp_path / "p.qrp", noise=lab.noise, hardware=hardware)
    saved = qr.load_policy(tmp_path / "p.qrp")
    assert saved.noise == lab.noise and format_of(tmp_path / "p.qrp") == version
    for restated in (
        {},
        {"fresh_fidelity": 0.97},
        {"fresh": "psi+"},
        {"swap_error": 0},
        {"herald_noise": True},
        {"noise": "dephasing:t2=200"},
        {"noise": "dephasing:t2=200", "fresh_fidelity": 0.97},
    ):
        found = Setup(None, {"p_link": 0.1} | restated).scenario(saved)
        assert found.noise.fresh_matrix == pytest.approx(lab.noise.fresh_matrix, abs=1e-14)
        assert link_at_herald(found.network) == link_at_herald(lab.network).expected
    without = Setup(None, {"p_link": 0.1, "herald_noise": False}).scenario(saved)
    assert without.noise.fidelity(0) == pytest.approx(0.97) and not without.network.herald_noise


@pytest.mark.parametrize("sample", ["format-2-heralded.qrp", "format-3-heralded.qrp"])
def test_the_samples_of_heralded_noise(lab, sample):
    noise = qr.load_policy(DATA / "policies" / sample).noise
    network = qr.Network(nodes=4, p_link=0.1, noise=noise)
    assert link_at_herald(network) == link_at_herald(lab.network).expected


def test_a_noise_that_is_not_the_hardwares_is_not_taken_for_aged(lab, tmp_path):
    lanes, noise = lab.replace(lanes=2), qr.dephasing(t2=200).with_hardware(fresh=0.9)
    qr.swap_asap(lanes.network.chain(cutoff=2)).save(
        tmp_path / "p.qrp", noise=noise, hardware=lanes
    )
    assert qr.load_policy(tmp_path / "p.qrp").noise == noise


def test_restating_a_saved_single_click_link(tmp_path):
    scenario = build_scenario(fresh="single-click", fresh_fidelity=0.9)
    qr.swap_asap(scenario.chain).save(tmp_path / "p.qrp", noise=scenario.noise)
    for flags in ({"fresh": "single-click"}, {"fresh_fidelity": 0.9}):
        found = Setup(None, flags).scenario(qr.load_policy(tmp_path / "p.qrp"))
        assert found.noise == scenario.noise


def test_restating_a_platform_keeps_the_figures_that_replace_its_own():
    lab = qr.Hardware(**LAB, platform="nv")
    assert lab.replace(platform="NV") == lab and lab.replace(platform="siv").t2 is None


def test_a_stated_zero_overrides_the_file():
    bare, file = qr.dephasing(t2=50), EXAMPLES / "unequal.toml"
    found = qr.load_scenario(file, noise=bare.with_hardware(swap_error=0)).noise
    assert found == bare.with_hardware(fresh=0.99)
    perfect = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
    found = qr.load_scenario(file, noise=bare.with_hardware(fresh=perfect)).noise
    assert found == bare.with_hardware(swap_error=0.005)


def test_forms_of_a_fresh_link():
    assert qr.Hardware(**LAB, fresh=0.95).noise == qr.Hardware(**LAB, fresh_fidelity=0.95).noise
    assert qr.Hardware(**LAB, fresh=[0.85, 0.8]).noise.fidelity(0, segments=2) == pytest.approx(
        0.69
    )
    net, ket = qr.Network(nodes=3, p_link=0.5), [0, 2**-0.5, 2**-0.5, 0]
    for form in ("psi+", "Ψ⁺", "psi+=1", ket, np.outer(ket, ket).tolist(), np.array(ket)):
        for network in (net.replace(fresh=form), qr.Hardware(**LAB, fresh=form).network):
            assert equipment_of(network).segments[0].fresh == pytest.approx((1, 1, 1))
    click = net.replace(fresh="single-click", fresh_fidelity=0.9)
    assert equipment_of(click).segments[0].fresh == pytest.approx((0.9, 0.9, 0.8))


def test_a_fresh_state_for_each_segment_is_the_swap_of_their_matrices():
    states = [{"psi+": 0.9, "phi+": 0.1}, qr.werner_state(0.8)]
    lab = qr.Hardware(**LAB | {"t2": "inf"}, fresh=states, p_swap=1)
    assert "fresh states that differ" in lab.why_no_steps
    assert qr.Hardware(**LAB, fresh_fidelity=[0.2, 0.9]).why_no_steps == lab.why_no_steps
    found = lab.network.run(pairs=20)
    expected = qr.bell_weights(qr.swap(*states))[found.target]
    assert found.target == "psi+" and found.fidelity.mean == pytest.approx(expected)


def test_a_noise_as_an_error_of_hardware():
    error = qr.pauli(px=0.03)
    lab = qr.Hardware(**LAB, swap_error=error)
    assert lab.noise.swap_error == error
    assert qr.Hardware(**json.loads(json.dumps(lab.to_dict()))["given"]) == lab
    both = equipment_of(lab.replace(distill_error=error).network)
    assert both.nodes[1].swap_error == both.distill_error == pytest.approx((1, 0.94, 0.94))


def test_a_clock_and_a_step_for_each_segment():
    lab = qr.Hardware(**LAB, clock=["1 kHz", "1 MHz"], step=["one-way", "round-trip"])
    assert lab.network.period == pytest.approx([1e-3, 2e-4]) and "1 kHz clock" in str(lab)
    assert qr.Hardware(**LAB, step="1 ms, 2 ms").step_seconds == pytest.approx(2e-3)


def test_policies_for_memories_that_differ_have_their_mean_rate():
    noises = ["dephasing:t2=10", None, qr.dephasing(t2=10)]
    for more in ({}, {"length": "20 km", "channel_duration": "100 us"}):
        scenario = build_scenario(noise=noises, cutoff=2, **more)
        assert "differ by node" in scenario.why_no_steps
        found = for_local_policies(scenario).noise
        assert found.fidelity(1) == pytest.approx(qr.dephasing(t2=20).fidelity(1))


def test_a_chain_counts_its_nodes():
    assert qr.Chain(p_link=[0.5, 0.5], p_swap=1, cutoff=1).nodes == 3
    with pytest.raises(ValueError, match="give nodes"):
        qr.Chain(p_link=0.5, p_swap=1, cutoff=1)


def test_hardware_is_replaced_as_a_scenario_is_overridden():
    lab = qr.Hardware(length=["10 km", "20 km"], t2="10 ms", fidelity_floor=0.9)
    assert lab.replace() == lab and lab.replace(length="5 km").chain.nodes == 3
    assert lab.replace(length=["5 km"] * 3).chain.nodes == 4
    assert lab.replace(cutoff=2).chain.cutoff == 2 and lab.replace(fidelity_floor=None).why_no_steps
    with pytest.raises(ValueError, match="did you mean 't2'"):
        lab.replace(T2="1 s")


def test_rates_of_estimates():
    rates = qr.Hardware(**LAB).rates(qr.Estimate(50, 1), qr.Estimate(0.25, 0.01))
    assert isinstance(rates, qr.Rates) and rates.time_unit == "s"
    figures = (rates.time_per_pair, rates.pair_rate, rates.key_rate)
    assert [x for e in figures for x in (e.mean, e.stderr)] == pytest.approx(
        [5e-3, 1e-4, 200, 4, 50, 3]
    )
    assert json.loads(json.dumps(rates.to_dict()))["seconds"]["stderr"] == pytest.approx(1e-4)


def test_a_scenario_is_a_value_even_without_steps():
    scenario = build_scenario(lanes=2)
    other = dataclasses.replace(scenario, seed=2)
    assert other.network == scenario.network and other != scenario and "seed=2" in repr(other)
    plain = build_scenario(delay=0)
    noisier = dataclasses.replace(plain, noise=qr.dephasing(t2=3))
    assert noisier.network == plain.network.replace(noise=qr.dephasing(t2=3))
    aims = {"hardware": None, "fidelity_weight": 0, "min_fidelity": None, "seed": 1}
    assert qr.Scenario(chain=plain.chain, noise=plain.noise, **aims) == build_scenario()


@pytest.mark.usefixtures("in_this_process")
@pytest.mark.slow
def test_the_key_is_a_setting(tmp_path):
    (tmp_path / "s.toml").write_text('[objective]\nkey = "six-state"')
    assert qr.load_scenario(tmp_path / "s.toml", key_rate=False).objective == "waiting time"
    scenario = qr.load_scenario(EXAMPLES / "unequal.toml", key="six-state")
    assert (scenario.objective, objective_of(scenario).key) == ("six-state key rate", "six-state")

    def fields(line):
        done = CliRunner().invoke(app, [*shlex.split(line), "--json"], catch_exceptions=False)
        return json.loads(done.stdout)

    quick = "--nodes 2 --key six-state --effort 0 --pairs 50 --policy fixed"
    for more in ("", "--key-rate", "--min-fidelity 0.5"):
        assert fields(f"network {quick} {more}")["key"] == "six-state"
    assert fields("solve --nodes 3 --key six-state")["objective_name"] == "six-state key rate"
    (row,) = fields("sweep --vary nodes=3 --key six-state --policy optimal --workers 1")["rows"]
    assert row["objective"] == "six-state key rate"
