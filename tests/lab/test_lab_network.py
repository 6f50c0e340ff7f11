"""Hardware and scenarios as networks: a setting takes effect, or the step model says why not."""

import math
import pickle

import pytest
from support import EXAMPLES, agrees

import qrepeater as qr
from qrepeater._api.network.network import equipment_of, target_of
from qrepeater._lab.scenario import build_scenario

pytestmark = pytest.mark.filterwarnings("ignore:the model leaves out")

LAB = {"length": ["10 km", "30 km", "20 km"], "t2": "10 ms", "cutoff": 4}
# Each with what the step model says of it, or None if it takes it too.
IN_BOTH = [
    ({"modes": [1, 4, 2]}, None),
    ({"p_swap": [0.7, 0.7]}, None),
    ({"swap_error": 0.01}, None),
    ({"fresh": "psi-"}, None),
    ({"fresh_fidelity": [0.9, 0.95, 0.99]}, None),
    ({"lanes": [1, 2, 1]}, "2 lanes"),
    ({"ends": "Measure"}, "ends that measure"),
    ({"p_swap": [0.9, 0.6]}, "p_swap that differs"),
    ({"swap_error": [0, 0.01]}, "swap_error that differs"),
    ({"distill_error": 0.01}, "distill_error"),
]
WITH_HARDWARE = [
    ({"t1": "1 s"}, None),
    ({"clock": "5 kHz"}, None),
    ({"step": "round-trip"}, None),
    ({"step": "1 ms"}, None),
    ({"efficiency": 0.5}, None),
    ({"loss": "0.3 dB/km"}, None),
    ({"t2": "1 s, 10 ms, 20 ms, 1 s"}, "differ by node"),
    ({"t1": ["inf", "1 s", "1 s", "inf"]}, "differ by node"),
    ({"gaussian_t2": "5 ms"}, "Gaussian"),
    ({"t_loss": ["inf", "5 ms"]}, "t_loss"),
]
IN_STEPS = [
    ({"delay": 0.5}, "a delay"),
    ({"period": [1, 0.5, 1]}, "periods that differ"),
    ({"t_loss": 30}, "t_loss"),
]


def numbers(scenario):
    return equipment_of(scenario.network), target_of(scenario.network)


@pytest.mark.parametrize(
    ("base", "change", "refusal"),
    [(LAB, *case) for case in IN_BOTH + WITH_HARDWARE] + [({}, *c) for c in IN_BOTH + IN_STEPS],
)
def test_no_setting_is_ignored_by_either_model(base, change, refusal):
    plain, changed = build_scenario(**base), build_scenario(**base | change)
    assert numbers(changed) != numbers(plain)
    assert pickle.loads(pickle.dumps(changed)) == changed != plain
    if refusal is None:
        assert (changed.chain, changed.noise) != (plain.chain, plain.noise)
        return
    for holder in filter(None, (changed, changed.hardware)):
        for name in ("chain", "noise"):
            with pytest.raises(ValueError, match=f"{refusal}.*qrepeater network"):
                getattr(holder, name)


def test_each_segment_has_its_own_period_delay_and_chance():
    lab = qr.Hardware(**LAB, clock="8 kHz", efficiency=0.2, modes=[1, 4, 2])
    assert lab.network.delay == pytest.approx([5e-5, 15e-5, 10e-5])
    assert lab.network.period == pytest.approx([12.5e-5, 15e-5, 12.5e-5])
    tries = [1 - (1 - 0.2 * math.exp(-km / 22)) ** m for km, m in ((10, 1), (30, 4), (20, 2))]
    assert lab.network.p_link == pytest.approx(tries) and lab.chain.p_link == lab.network.p_link
    twice = qr.Hardware(**LAB, step="round-trip").network
    assert twice.period == pytest.approx([2 * delay for delay in twice.delay])


@pytest.mark.parametrize(
    ("memories", "left"),
    [
        ({"t2": ["1 ms", "400 us"]}, math.exp(-0.15 - 0.375)),
        ({"t2": "400 us", "herald_noise": False}, 1),
        ({"t2": "400 us", "ends": "measure"}, 1),
        ({"t2": "1 ms", "gaussian_t2": ["300 us", "inf"]}, math.exp(-0.3 - 0.25)),
        ({"channel": qr.dephasing(t2=2), "channel_duration": "100 us"}, math.exp(-1.5)),
    ],
)
def test_one_link_dephases_for_the_150_microseconds_of_its_herald(memories, left):
    lab = qr.Hardware(nodes=2, length="30 km", **memories)
    found = lab.network.run(pairs=3000)
    assert found.fidelity.mean == pytest.approx((1 + left) / 2, abs=1e-12)
    assert agrees(found.time_per_pair, 150e-6 * math.exp(30 / 22))


@pytest.mark.parametrize(
    "settings",
    [
        {
            "length": "0 km",
            "step": "1 ms",
            "efficiency": [0.3, 0.5, 0.4],
            "t1": "1 s",
            "t2": "30 ms",
        },
        {"p_link": [0.3, 0.5, 0.4], "delay": 0, "noise": "t1_t2:t1=100,t2=30"},
    ],
)
def test_without_delay_the_network_is_the_step_model(settings):
    imperfections = {"fresh": "psi+", "fresh_fidelity": [0.95, 0.99, 0.9], "swap_error": 0.02}
    scenario = build_scenario(**settings, **imperfections, modes=2, cutoff=3, herald_noise=False)
    policy = qr.swap_asap(scenario.chain)
    exact = qr.evaluate(scenario.chain, policy, noise=scenario.noise)
    found = scenario.network.run(policy, restart=True)
    assert agrees(found.time_per_pair, exact.waiting_time * scenario.network.step)
    assert agrees(found.fidelity, exact.fidelity) and found.target == "psi+"


def test_hardware_without_a_cutoff_is_a_network_only():
    lab = qr.Hardware(nodes=3, length="20 km", t2="10 ms")
    assert lab.network.nodes == 3 and lab.to_dict()["chain"] is None
    assert "period 100 µs" in str(lab) and eval(repr(lab), {"Hardware": qr.Hardware}) == lab
    with pytest.raises(ValueError, match="fidelity_floor.*got neither"):
        qr.solve(lab.chain)


def test_a_list_for_each_node_or_repeater_implies_the_nodes():
    assert qr.Hardware(length="5 km", t2="1 s, 2 s, 1 s").network.nodes == 3
    assert build_scenario(p_swap=[0.5, 0.6, 0.7]).network.nodes == 5
    assert qr.load_scenario(EXAMPLES / "networks/unequal_nodes.toml", t2="1 s").network.nodes == 4


def test_a_policy_for_the_network_is_saved_with_its_hardware(tmp_path):
    lab = qr.load_scenario(EXAMPLES / "networks/unequal_nodes.toml").hardware
    qr.swap_asap(lab.network.chain(cutoff=3)).save(tmp_path / "p.qrp", hardware=lab)
    assert qr.Hardware(**qr.load_policy(tmp_path / "p.qrp").hardware) == lab
    with pytest.raises(ValueError, match="hardware must give"):
        qr.swap_asap(build_scenario().chain).save(tmp_path / "p.qrp", hardware=lab)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (LAB | {"t2": ["1 s"] * 3}, "t2 must have 4 entries, one per node"),
        (LAB | {"p_swap": [0.5] * 3}, "p_swap must have 2 entries, one per repeater"),
        (LAB | {"p_swap": [0.5, 0]}, "p_swap of node 3 must be above 0"),
        (LAB | {"t1": ["1 s", "1 ms", "1 s", "1 s"]}, "t2 of node 2 must be at most"),
        (LAB | {"lanes": 0}, "lanes must be a whole number"),
        (LAB | {"lanes": 5000}, "lanes must be a whole number from 1 to 1,000"),
        (LAB | {"modes": 1.5}, "modes must be a whole number"),
        (LAB | {"t_loss": 5}, "t_loss must be a time with its unit"),
        (LAB | {"ends": "mesure"}, "did you mean 'measure'"),
        (LAB | {"delay": 0.5}, "delay cannot be combined with hardware"),
        (LAB | {"step": "100 us"}, "at least the delay of segment 2, 150 µs"),
        (LAB | {"length": ["0 km", "1 km"]}, "segment 1, of length 0"),
        (LAB | {"lanes": 2, "fidelity_floor": 0.9}, "got both"),
        ({"delay": 2}, "period must be at least the delay"),
        ({"period": 2}, "the longest period must be 1"),
        ({"t_loss": "5 ms"}, "needs hardware"),
        ({"gaussian_t2": "5 ms"}, "also needs length"),
        ({"noise": "relaxation:t1=10"}, "twirled"),
        ({"age_rule": "max"}, "age_rule must be 'sum'"),
    ],
)
def test_bad_settings_name_the_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        build_scenario(**settings).network.run(pairs=2)


def test_a_setting_in_two_sections_is_refused(tmp_path):
    text = '[hardware]\nlength = "5 km"\nt2 = "1 s"\nlanes = 2\n[network]\nlanes = 3'
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ValueError, match=r"lanes stands in \[network\] and in another"):
        qr.load_scenario(tmp_path / "s.toml")
