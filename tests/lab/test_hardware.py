import dataclasses
import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qrepeater import Hardware
from qrepeater._lab.units import DURATION, FREQUENCY, LENGTH, LOSS, to_si


def lab(**changes):
    return Hardware(**{"nodes": 3, "length": "20 km", "t2": "10 ms", "cutoff": 5, **changes})


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        *[(f"300 {unit}", DURATION, 3e-4) for unit in ("\u00b5s", "\u03bcs", "us", "microseconds")],
        ("1,5 ms", DURATION, 1.5e-3),
        ("0,125\xa0ms", DURATION, 1.25e-4),
        ("2 min", DURATION, 120),
        ("1e1km", LENGTH, 1e4),
        ("0.47 MHz", FREQUENCY, 4.7e5),
        ("0.2 dB / km", LOSS, 2e-4),
    ],
)
def test_quantities(text, kind, expected):
    assert to_si("x", text, kind) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    "value",
    [10, 0.5, "10", "ms", "", "2 3 ms", "2*3 ms", "9**9**9 s", "1/2 s", "10 m s", "10² ms"]
    + ["10,000 ms", "10 km", "10 Ms", "10 steps", "-1 s", "0 s", "nan s", "1e999 s", "1 s/nan"],
)
def test_anything_but_one_number_and_its_unit_is_refused(value):
    with pytest.raises(ValueError, match="^t2 "):
        to_si("t2", value, DURATION)


def test_pint_quantities_from_the_users_registry():
    import pint

    units = pint.UnitRegistry()
    assert lab(length=20 * units.km, t2=10 * units.ms) == lab()
    assert lab(length=[20, 20] * units.km, t2=10_000 * units.us).chain == lab().chain


def test_p_link_from_loss_or_attenuation_length():
    lossy = lab(length=["50 km", "100 km"], loss="0.2 dB/km", efficiency=0.5)
    assert lossy.chain.p_link == pytest.approx((0.05, 0.005), rel=1e-13)
    assert lab(attenuation_length="10 km").chain.p_link[0] == pytest.approx(math.exp(-2))
    assert lab(length="50 km, 100 km", loss="0.2 dB/km", efficiency=0.5) == lossy


@pytest.mark.parametrize(
    ("changes", "seconds"),
    [
        ({"length": ["10 km", "40 km"]}, 2e-4),
        ({"step": "round trip"}, 2e-4),
        ({"clock": "1 kHz"}, 1e-3),
        ({"clock": "1 MHz"}, 1e-4),
        ({"step": "3 ms"}, 3e-3),
    ],
)
def test_step_duration(changes, seconds):
    assert lab(**changes).step_seconds == pytest.approx(seconds, rel=1e-13)


@pytest.mark.parametrize(
    ("platform", "efficiency", "megahertz", "milliseconds"),
    [
        ("nv", 0.05, 50, 10),
        ("nv-projected", 0.5, 250, 10_000),
        ("SiV", 0.05, 30, 1),
        ("siv-projected", 0.5, 500, 100),
        ("calcium", 0.25, 0.47, 20),
        ("calcium-projected", 0.5, 10, 300),
        ("rubidium", 0.5, 5, 100),
        ("rubidium-projected", 0.7, 10, 1000),
    ],
)
def test_presets_have_the_published_figures(platform, efficiency, megahertz, milliseconds):
    far = lab(platform=platform, t2=None, length="22 km")
    assert far.chain.p_link[0] == pytest.approx(efficiency / math.e)
    assert far.noise.fidelity(1) == pytest.approx((1 + math.exp(-0.22 / milliseconds)) / 2, 1e-12)
    assert "10.1002/qute.201900141" in str(far)
    assert lab(platform=platform, length="0 m").step_seconds == pytest.approx(1e-6 / megahertz)


def test_t1_and_t2_give_twirled_noise_and_the_derivation_says_so():
    hardware = lab(t1="1 ms", t2="500 us")
    assert hardware.noise.fidelity(1) == pytest.approx(0.7898427, abs=1e-7)
    assert "twirled" in str(hardware)
    assert "classical communication as free" in str(hardware)
    assert lab(t1="0.35 ms", t2="700 us").noise.fidelity(1) == pytest.approx(
        lab(t1="0.35 ms", t2=None).noise.fidelity(1)
    )


@given(nodes=st.integers(2, 6), t2=st.floats(0.1, 1e4), floor=st.floats(0.55, 0.9))
def test_the_cutoff_is_the_largest_that_keeps_the_floor(nodes, t2, floor):
    def delivered(age):
        werner = ((4 * 0.99 - 1) / 3) ** (nodes - 1)
        return (1 + werner * (1 + 2 * math.exp(-2 * age * 0.1 / t2))) / 4

    hardware = lab(
        nodes=nodes, t2=f"{t2} ms", cutoff=None, fidelity_floor=floor, fresh_fidelity=0.99
    )
    assert delivered(hardware.chain.cutoff) >= floor - 1e-12
    assert delivered(hardware.chain.cutoff + 1) < floor + 1e-12


def test_a_floor_that_is_never_reached_takes_the_largest_cutoff():
    hardware = lab(t2=math.inf, cutoff=None, fidelity_floor=0.9)
    assert hardware.chain.cutoff == 10_000_000
    assert "largest supported" in json.dumps(hardware.to_dict(), allow_nan=False)


def test_rates():
    assert lab().rates(50, 0.25).to_dict() == pytest.approx(
        {"seconds": 0.005, "pairs_per_second": 200, "key_bits_per_second": 50}
    )
    assert lab().rates(50).key_bits_per_second is None


def test_it_is_a_frozen_value_that_its_repr_rebuilds():
    hardware = lab(length=["1 km", "2 km"], platform="nv")
    assert {eval(repr(hardware)), Hardware(**hardware.to_dict()["given"])} == {hardware}
    assert dataclasses.replace(hardware, cutoff=7).chain.cutoff == 7
    with pytest.raises(dataclasses.FrozenInstanceError):
        hardware.t2 = "1 s"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"length": 20}, "length must be a length with its unit"),
        ({"length": ["20 km", 30]}, "length of segment 2"),
        ({"length": ["20 km"]}, "one per segment"),
        ({"length": "20,30 km"}, "a list or have a decimal comma"),
        ({"length": "1e6 km"}, "never delivers"),
        ({"length": "0 km"}, "takes no time"),
        ({"nodes": None}, "give nodes"),
        ({"loss": 0.2}, "dB/km"),
        ({"loss": "0.2 dB/km", "attenuation_length": "22 km"}, "not both"),
        ({"t1": "1 ms"}, r"at most 2 \* t1 = 2 ms, got 10 ms"),
        ({"t2": None}, "needs the memories' t2"),
        ({"platform": "rubidum"}, "did you mean 'rubidium'"),
        ({"step": "roundtrip"}, "did you mean 'round-trip'"),
        ({"step": "1 us", "clock": "1 kHz"}, "at least one period"),
        ({"fidelity_floor": 0.9}, "got both"),
        ({"cutoff": None, "fidelity_floor": 0.9, "fresh_fidelity": 0.9}, "at most 0.813333"),
    ],
)
def test_bad_hardware_names_the_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        lab(**changes)
