"""Hardware in the forms that papers use, links in any Bell state, and noise during heralding."""

import json
import math
import pickle
import warnings

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES

import qrepeater as qr
from qrepeater._lab.scenario import build_scenario
from qrepeater._lab.units import FREQUENCY, LENGTH, LOSS, to_si

UNITS = pint.UnitRegistry()


def lab(**changes):
    usual = {"nodes": 3, "length": "20 km", "t2": "10 ms", "cutoff": 5, "herald_noise": False}
    return qr.Hardware(**usual | changes)


def test_pint_quantities_count_by_value():
    assert lab(length=12 * UNITS.nautical_mile).chain.p_link[0] == pytest.approx(0.364, abs=5e-4)
    assert lab(length=1000 * UNITS.foot).chain == lab(length="304.8 m").chain
    assert lab(loss=UNITS.Quantity(0.2, "dB/km")) == lab(loss="0.2 dB/km")
    assert lab(loss=UNITS.Quantity([3, 10], "dB")).chain.p_link[1] == pytest.approx(0.1)
    assert lab(clock=5000 / UNITS.s).step_seconds == pytest.approx(2e-4)
    assert lab(efficiency=50 * UNITS.percent) == lab(efficiency=0.5)
    assert lab(cutoff=0.05 * UNITS.minute).chain.cutoff == 30_000


@pytest.mark.parametrize(
    "changes",
    [
        {"clock": 5000 * UNITS.rad / UNITS.s},
        {"clock": 5000 * UNITS.rpm},
        {"t2": 3 * UNITS.km},
        {"loss": UNITS.Quantity(0.2, "Np/km")},
        {"length": "12 nmi"},
        {"loss": "0.2 km-1"},
        {"loss": "15,20 dB"},
    ],
)
def test_a_quantity_that_could_be_misread_is_refused(changes):
    with pytest.raises(ValueError, match=f"^{next(iter(changes))} "):
        lab(**changes)


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        *[
            (f"0.2 dB{per}", LOSS, 2e-4)
            for per in (" km−1", " km-1", " km⁻¹", "·km⁻¹", " km^-1", " km^{-1}", " per km")
        ],
        *[(f"5000{unit}", FREQUENCY, 5000) for unit in (" s-1", "/s", " s⁻¹")],
        ("2 mi", LENGTH, 3218.688),
    ],
)
def test_units_as_printed(text, kind, expected):
    assert to_si("x", text, kind) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("encoding", ["cp932", "gbk", "cp1253", "cp949", "cp950"])
def test_microseconds_in_a_legacy_code_page(encoding, tmp_path):
    text = '[hardware]\nlength = "20 km"\nt2 = "300 μs"\nherald_noise = false\n[chain]\ncutoff = 1'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    noise = qr.load_scenario(tmp_path / "s.toml").noise
    assert noise.fidelity(1) == pytest.approx((1 + math.exp(-2 / 3)) / 2)


def test_a_stray_byte_in_a_remark_leaves_the_units_alone(tmp_path):
    text = '[hardware]\nlength = "20 km"\nt2 = "10000 µs"\n[chain]\ncutoff = 5\nnodes = 3\n# caf'
    (tmp_path / "s.toml").write_bytes(text.encode() + b"\xe9\n")
    assert (
        qr.load_scenario(tmp_path / "s.toml", herald_noise=False).noise == lab(t2="10000 us").noise
    )


def test_each_segment_has_its_own_figures():
    found = lab(nodes=None, loss="15 dB, 0.5 dB km−1", efficiency=[1, 0.5])
    assert found.chain.p_link == pytest.approx((10**-1.5, 0.05))
    assert lab(fresh_fidelity=[0.85, 0.80]).noise.fidelity(0, segments=2) == pytest.approx(0.69)
    with pytest.raises(ValueError, match="efficiency must have 2 entries"):
        lab(efficiency=[0.5] * 3)


@settings(max_examples=15)
@given(st.lists(st.floats(0.3, 1), min_size=2, max_size=4), st.integers(0, 5))
def test_unequal_fresh_links_deliver_what_their_density_matrices_do(fidelities, age):
    memories = qr.t1_t2(t1=30, t2=20)
    state = memories.with_hardware(fresh=fidelities[0]).state(age)
    for fidelity in fidelities[1:]:
        state = qr.swap(state, qr.werner_state(fidelity))
    scenario = build_scenario(noise=memories, fresh_fidelity=fidelities)
    found = scenario.noise.fidelity(age, segments=scenario.chain.segments)
    assert found == pytest.approx(qr.bell_fidelity(state), abs=1e-12)


def test_a_cutoff_as_a_time():
    assert [lab(cutoff=t).chain.cutoff for t in ("3 ms", "0.3 ms", "390 us", "0 s")] == [
        30,
        3,
        3,
        0,
    ]
    with pytest.raises(ValueError, match="a time needs hardware"):
        build_scenario(cutoff="3 ms")


@pytest.mark.parametrize("microseconds", [100, 25, 1000, 70])
def test_a_measured_channel_is_scaled_to_the_step(microseconds):
    def over(duration):
        return qr.relaxation(t1=5000 / duration, t2=2000 / duration)

    found = lab(t2=None, channel=over(microseconds), channel_duration=f"{microseconds} us")
    assert found.noise.step_matrix == pytest.approx(over(100).step_matrix, abs=1e-12)
    assert qr.Hardware(**json.loads(json.dumps(found.to_dict()))["given"]) == found


def test_a_gaussian_channel_is_left_to_the_network():
    given = lab(t2=None, channel=qr.gaussian_dephasing(t2=10), channel_duration="1 ms")
    with pytest.raises(ValueError, match="cannot describe Gaussian dephasing"):
        _ = given.noise
    first, second = (
        hardware.network.run(qr.Protocol(), pairs=200).fidelity.mean
        for hardware in (given, lab(t2=None, gaussian_t2="10 ms"))
    )
    assert first == pytest.approx(second) and first < 1


def test_a_measured_channel_in_a_scenario():
    usual = {"noise": EXAMPLES / "measured_channel.csv", "twirl": True, "length": "20 km"}
    found = build_scenario(**usual, channel_duration="1 ms", platform="nv", fidelity_floor=0.9)
    assert found.noise.fidelity(10) == pytest.approx(qr.t1_t2(t1=50, t2=20).fidelity(1), abs=1e-6)
    with pytest.raises(ValueError, match="unless channel_duration"):
        build_scenario(**usual, cutoff=2)
    with pytest.raises(ValueError, match="whole multiple"):
        lab(t2=None, channel=qr.pauli(px=0.2, pz=0.2), channel_duration="1 ms")


def test_noise_during_heralding():
    link = {"nodes": 2, "length": "30 km", "t2": "400 us", "cutoff": 0}
    assert lab(**link, herald_noise=True).noise.fidelity(0) == pytest.approx(0.7362, abs=5e-5)
    with pytest.warns(UserWarning, match=r"fidelity 0\.736\d+, not 1;"):
        assert qr.Hardware(**link).noise.fidelity(0) == 1
    with warnings.catch_warnings(action="error"):
        assert "Left out" in str(lab(**link))
        lab(herald_noise=None, t2="1 s")
    cutoffs = [
        qr.load_scenario(EXAMPLES / "calcium.toml", herald_noise=counted).chain.cutoff
        for counted in (False, True)
    ]
    assert cutoffs == [22, 19]
    with pytest.raises(ValueError, match="fidelity_floor must be at most 0.835"):
        lab(platform="siv", t2=None, cutoff=None, fidelity_floor=0.9, herald_noise=True)


PSI_PLUS = np.outer([0, 1, 1, 0], [0, 1, 1, 0]) / 2


@pytest.mark.parametrize(
    "link",
    [
        {"fresh": "psi+", "fresh_fidelity": 0.94},
        {"fresh": "Ψ⁺", "fresh_fidelity": 0.94},
        {"fresh": {"psi+": 0.94, "psi-": 0.02, "phi+": 0.02, "phi-": 0.02}},
        {"fresh": "psi+=0.94, psi-=0.02, phi+=0.02, phi-=0.02"},
        {"fresh": 0.92 * PSI_PLUS + 0.02 * np.eye(4)},
    ],
)
def test_links_in_psi_plus(link):
    for nodes, expected in ((2, 0.9400), (3, 0.8561), (4, 0.7913)):
        found = build_scenario(nodes=nodes, cutoff=4, noise="depolarizing:p_error=0.02", **link)
        result = qr.evaluate(found.chain, qr.swap_asap(found.chain), noise=found.noise)
        assert result.fidelity == pytest.approx(expected, abs=5e-5)
    hardware = lab(**link)
    assert hardware.noise.fresh_matrix == pytest.approx(0.92 * PSI_PLUS + 0.02 * np.eye(4))
    assert {qr.Hardware(**json.loads(json.dumps(hardware.to_dict()))["given"])} == {hardware}


def test_single_click_links_and_their_twirl():
    link = {"fresh": "single-click", "fresh_fidelity": 0.9}
    assert lab(**link).noise.fresh_matrix == pytest.approx(0.9 * PSI_PLUS + np.diag([0.1, 0, 0, 0]))
    for more in ({}, {"length": "1 km", "t2": "1 s", "cutoff": 1}):
        twirled = build_scenario(**link, **more, twirl=True).noise
        assert np.diag(twirled.fresh_matrix) == pytest.approx([0.05, 0.45, 0.45, 0.05])


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ({"fresh": "psi"}, "did you mean 'psi"),
        ({"fresh": 0.9, "fresh_fidelity": 0.9}, "cannot be combined"),
        ({"fresh": "single-click"}, "needs one fresh_fidelity"),
        ({"fresh": "psi+=0.9"}, "trace"),
        ({"fresh": "psi+=0.5,Ψ+=0.5"}, "once"),
        ({"fresh": "psi+=high"}, "Bell weights as in"),
        ({"fresh": "psi+=1", "fresh_fidelity": 0.9}, "cannot be combined"),
        ({"fresh": [0.98, 0.01, 0.005, 0.005], "tolerance": 0.05}, "by name"),
    ],
)
def test_bad_links_name_the_cause(link, message):
    with pytest.raises(ValueError, match=message):
        lab(**link)


def test_presets_and_hardware_pickle():
    assert pickle.loads(pickle.dumps((qr.PLATFORMS, lab()))) == (qr.PLATFORMS, lab())


def test_a_context_of_pint_changes_no_dimension():
    with UNITS.context("sp"):  # for spectroscopy, in which a frequency is a wavelength
        assert lab(clock=0.05 * UNITS.MHz) == lab(clock="0.05 MHz")
        with pytest.raises(ValueError, match="^length "):
            lab(length=0.05 * UNITS.kHz)
