"""An override takes effect or is refused, and leaves every other setting alone."""

import functools
import json

import pytest
from support import EXAMPLES

import qrepeater as qr
from qrepeater._base.settings import OVERRIDES
from qrepeater._files import scenario as scenario_files
from qrepeater._files.scenario import _KEYS
from qrepeater._lab import scenario as scenarios
from qrepeater._lab import scenario_parts, steps
from qrepeater._lab.memories import MeasuredChannel
from qrepeater._lab.scenario import build_scenario

pytestmark = pytest.mark.filterwarnings("ignore:the model leaves out")

UNEQUAL = EXAMPLES / "unequal.toml"
CHANNEL = str(EXAMPLES / "measured_channel.csv")
# A value for every setting, which differs from its default and from the bases below.
VALUES = {
    "link": "double-click",
    "detection": 0.8,
    "visibility": 0.95,
    "dark_count": 1e-5,
    "bright": 0.05,
    "number_resolving": True,
    "link_error": 0.01,
    "time_bins": 3,
    "light_speed": "204000 km/s",
    "gate_error": 0.01,
    "readout_error": 0.02,
    "swap_time": "1 ms",
    "distill_time": "2 ms",
    "nodes": 3,
    "p_link": 0.45,
    "p_swap": 0.7,
    "cutoff": 3,
    "age_rule": "max",
    "noise": CHANNEL,
    "twirl": True,
    "form": "ptm",
    "tolerance": 0.01,
    "fresh": "psi-",
    "fresh_fidelity": 0.98,
    "swap_error": 0.01,
    "fidelity_weight": 7,
    "min_fidelity": 0.6,
    "key_rate": True,
    "key": "six-state",
    "seed": 9,
    "age_bins": 2,
    "platform": "calcium",
    "length": "7 km",
    "loss": "0.3 dB/km",
    "attenuation_length": "15 km",
    "efficiency": 0.4,
    "t1": "3 s",
    "t2": "30 ms",
    "channel_duration": "50 us",
    "clock": "1 kHz",
    "step": "round-trip",
    "fidelity_floor": 0.8,
    "herald_noise": True,
    "modes": 3,
    "lanes": 2,
    "ends": "measure",
    "t_loss": "40 ms",
    "distill_error": 0.02,
    "gaussian_t2": "8 ms",
    "delay": 0.5,
    "period": [1, 0.5],
}
BASES = {
    "steps": {"p_link": [0.9, 0.3], "noise": "dephasing:t2=7"},
    "measured": {"p_link": [0.9, 0.3], "noise": CHANNEL},
    "hardware": {"length": ["10 km", "20 km"], "t2": "9 ms", "cutoff": 4},
    "measured hardware": {
        "length": ["10 km", "20 km"],
        "cutoff": 4,
        "noise": CHANNEL,
        "channel_duration": "100 us",
    },
}
# Beside some bases these say what holds already.
MAY_CHANGE_NOTHING = {"nodes", "noise", "twirl", "form", "tolerance"}


def toml(settings):
    sections = {name: [] for name in _KEYS}
    homes = [name for name in _KEYS if name != "noise"]
    if "length" not in settings:
        homes = ["noise", "network", *homes]
    for key, value in settings.items():
        if key == "noise":
            key = "file" if value == CHANNEL else "model"
        elif key in ("t1", "t2") or (key == "tolerance" and "noise" in settings):
            sections["noise" if key == "tolerance" else "hardware"].append((key, value))
            continue
        sections[next((h for h in homes if key in _KEYS[h]), "noise")].append((key, value))
    return "\n".join(
        (f"[{name}]\n" if name else "") + "\n".join(f"{k} = {json.dumps(v)}" for k, v in entries)
        for name, entries in sections.items()
        if entries
    )


def outcome(path=None, **settings):
    try:
        return build_scenario(path, **settings)
    except ValueError:
        return None


def once_for_each(function):
    """A builder that remembers what it made of each set of settings, or why it refused them."""
    made = {}

    def remembered(settings, *arguments, **keywords):
        if (key := frozenset(settings.items())) not in made:
            try:
                made[key] = function(settings, *arguments, **keywords)
            except ValueError as error:
                made[key] = str(error)
        if isinstance(made[key], str):
            raise ValueError(made[key])
        return made[key]

    return remembered


def test_every_setting_has_a_value():
    assert set(VALUES) == set(OVERRIDES)


@pytest.mark.slow
@pytest.mark.parametrize("base", BASES)
def test_all_pairs_of_settings(base, tmp_path, monkeypatch):
    # Many pairs merge to the same settings, and share their files and their memories.
    for owner, name, remembering in (
        (scenarios, "_scenario", once_for_each),
        (scenario_parts, "hardware_for", once_for_each),
        (scenario_parts, "resolve_noise", functools.cache),
        (scenario_files, "read_scenario", functools.cache),
        (steps, "_fidelity", functools.cache),
        (steps, "heralded", functools.cache),
        (MeasuredChannel, "noise", functools.cache),
        (MeasuredChannel, "each_second", functools.cache),
    ):
        monkeypatch.setattr(owner, name, remembering(getattr(owner, name)))

    @functools.cache
    def stated(*names):
        """With everything said in one place, where nothing can be displaced."""
        return outcome(**{"nodes": 3} | BASES[base] | {name: VALUES[name] for name in names})

    accepted = 0
    for first in filter(stated, OVERRIDES):
        path, in_file = tmp_path / f"{first}.toml", BASES[base] | {first: VALUES[first]}
        if first in ("p_link", "length"):
            in_file["nodes"] = 3  # no list implies them now
        if first == "twirl" and base == "hardware":
            continue  # a flag, but no key of [hardware]
        path.write_text(toml(in_file))
        assert outcome(path) == stated(first), first
        for second in OVERRIDES:
            found, both = (
                outcome(path, **{second: VALUES[second]}),
                stated(*sorted({first, second})),
            )
            if found is None:
                assert both is None, (first, second)
                continue
            accepted += 1
            said = " ".join(found.notes).replace(",", " ").rstrip(".").split()
            kept = {name: value for name, value in in_file.items() if name not in said}
            assert found == outcome(**{"nodes": 3} | kept | {second: VALUES[second]}), (
                first,
                second,
            )
            is_implied = second == first or (first, second) == ("key", "key_rate")
            if not is_implied and second not in MAY_CHANGE_NOTHING:
                assert found != stated(first), (first, second)
    assert accepted > 100


@pytest.mark.usefixtures("in_this_process")
def test_an_overriding_noise_keeps_its_own_parts():
    noise = qr.dephasing(t2=50).with_hardware(fresh=0.9, swap_error=0.05)
    scenario = qr.load_scenario(UNEQUAL, noise=noise)
    result = qr.evaluate(scenario.chain, qr.swap_asap(scenario.chain), noise=scenario.noise)
    assert scenario.noise == noise and result.fidelity == pytest.approx(0.58154, abs=5e-6)
    (row,) = qr.sweep({"noise": [noise]}, scenario=UNEQUAL, policies=["fixed"], workers=1).rows
    assert row["fidelity"] == pytest.approx(0.58154, abs=5e-6)


def test_what_an_overriding_noise_leaves_open_stays_the_files():
    bare = qr.dephasing(t2=50)
    for own, fresh in ((bare, 0.99), (bare.with_hardware(fresh=1), 1)):
        found = qr.load_scenario(UNEQUAL, noise=own).noise
        assert found == bare.with_hardware(fresh=fresh, swap_error=0.005)


def test_one_value_in_place_of_a_list_keeps_the_nodes():
    chain = qr.load_scenario(UNEQUAL, p_link=0.5).chain
    assert chain.nodes == 5
    assert qr.evaluate(chain, qr.swap_asap(chain)).waiting_time == pytest.approx(37.818, abs=5e-4)
    assert qr.load_scenario(EXAMPLES / "nv_city.toml", length="12 km").chain.nodes == 3


def test_key_rate_and_age_bins():
    scenario = qr.load_scenario(UNEQUAL, key_rate=True, age_bins="Auto")
    assert (scenario.objective, scenario.fidelity_weight, scenario.age_bins) == (
        "key rate",
        0,
        "auto",
    )
    assert qr.load_scenario(UNEQUAL, key_rate=False).fidelity_weight == 100
    for wrong, message in (
        ({"age_bins": 0}, "at least 1"),
        ({"age_bins": "many"}, "auto"),
        ({"key_rate": True, "min_fidelity": 0.9}, "objective of its own"),
        ({"key_rate": True, "age_rule": "max"}, "no fidelity"),
    ):
        with pytest.raises(ValueError, match=message):
            build_scenario(**wrong)
