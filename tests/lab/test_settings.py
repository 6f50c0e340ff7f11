"""Each setting of the table means the same wherever it is given, and restating it changes nothing.

The values are drawn by the setting's kind, unit and place, so a new setting is covered at once.
"""

import dataclasses
import inspect
import json
import re

import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES

import qrepeater as qr
from qrepeater._api.network.description import Description
from qrepeater._base.settings import (
    HARDWARE_ARGUMENTS,
    NETWORK_ARGUMENTS,
    OVERRIDES,
    SETTINGS,
    Kind,
)
from qrepeater._cli.options import takes, with_shared_options
from qrepeater._lab.scenario import build_scenario

pytestmark = pytest.mark.filterwarnings("ignore:the model leaves out")

CHANNEL = str(EXAMPLES / "measured_channel.csv")
PLACES = {"segment": 3, "node": 4, "repeater": 2}
IN_STEPS = {"nodes": 4, "p_link": 0.5, "cutoff": 3, "noise": "dephasing:t2=40"}
HARDWARE = {"nodes": 4, "length": "10 km", "t2": "4 ms", "cutoff": 3}
# What a setting needs beside it, or must be without.
BESIDE = {
    "form": {"noise": CHANNEL, "twirl": True},
    "tolerance": {"fresh": "psi+=0.9,psi-=0.1"},
    "channel_duration": {"noise": "dephasing:t2=40", "t2": None},
    "fidelity_floor": {"cutoff": None},
    "age_rule": {"noise": None},
    "time_bins": {"clock": "100 kHz"},
    "bright": {"link": "single-click"},
    **dict.fromkeys(
        ("detection", "visibility", "dark_count", "number_resolving", "link_error"),
        {"link": "double-click"},
    ),
}
SMALL = ("gate_error", "readout_error", "dark_count", "bright")
TEXTS = {"form": ["ptm"], "platform": list(qr.PLATFORMS)}
UNITS = {"m": "km", "s": "ms", "Hz": "kHz", "dB/m": "dB", "m/s": "km/s"}


def values_of(setting, has_hardware):
    def numbers(low, high):
        return st.floats(low, high).map(lambda x: round(x, 3))

    quantities = numbers(2, 9).map(lambda x: f"{x} {UNITS.get(setting.unit)}")
    by_kind = {
        Kind.COUNT: st.integers(setting.least, setting.least + 3),
        Kind.CHANCE: numbers(0.001, 0.05) if setting.name in SMALL else numbers(0.6, 0.95),
        Kind.NUMBER: numbers(0.001, 0.05),
        Kind.QUANTITY: quantities,
        Kind.TIME: quantities if has_hardware else st.sampled_from([1, 0.5]),
        Kind.SWITCH: st.booleans(),
        Kind.CHOICE: st.nothing(),
        Kind.TEXT: st.sampled_from(TEXTS.get(setting.name, ["ms"])),
        Kind.STATE: numbers(0.8, 1) | st.sampled_from(["psi+", "phi-", "psi-=0.9,phi+=0.1"]),
        Kind.ERROR: numbers(0, 0.05) | st.just("pauli:px=0.01,pz=0.02"),
        Kind.NOISE: st.integers(20, 60).map("t1_t2:t1=50,t2={}".format),
    }
    words = () if setting.name == "bright" else setting.words  # Tuning is slow, and tested apart.
    one = st.one_of(by_kind[setting.kind], *map(st.just, words))
    count = PLACES.get(setting.place)
    return one | st.lists(one, min_size=count, max_size=count) if count else one


def as_toml(values):
    sections = {"": []}
    for name, value in values.items():
        homes = SETTINGS[name].sections
        home = "hardware" if "length" in values and "hardware" in homes else None
        home = home or next(section for section in homes if section != "hardware")
        key = name if name != "noise" else "file" if value == CHANNEL else "model"
        sections.setdefault(home, []).append(f"{key} = {json.dumps(value)}")
    return "\n".join(
        "\n".join([f"[{name}]" if name else "", *lines]) for name, lines in sections.items()
    )


def as_flags(values):
    for name, value in values.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
            continue
        items = list(map(str, value if isinstance(value, list) else [value]))
        has_commas = SETTINGS[name].kind in (Kind.STATE, Kind.ERROR, Kind.NOISE)
        yield from (f"--{flag}", ("|" if has_commas else ",").join(items))


@pytest.fixture(scope="module")
def setup_of():
    """What a command with every shared flag makes of its arguments."""
    seen, app = [], typer.Typer()

    @takes(*{setting.flags for setting in SETTINGS.values() if setting.flags})
    def command(setup, output):
        seen.append(setup)

    app.command()(with_shared_options(command))
    parser = typer.main.get_command(app)

    def setup_of(values):
        parser.main(list(as_flags(values)), standalone_mode=False)
        return seen.pop()

    return setup_of


def meaning(source):
    """What both models make of a scenario or of hardware, or else why they do not."""
    found = []
    for name in ("chain", "noise", "network"):
        try:
            found.append(getattr(source, name))
        except ValueError as error:
            found.append(str(error))
    return found


CASES = [
    *((name, False) for name in OVERRIDES if not SETTINGS[name].needs_hardware),
    *((name, True) for name in OVERRIDES if name in HARDWARE_ARGUMENTS),
]


@pytest.mark.parametrize(("name", "has_hardware"), CASES)
def test_a_setting_means_the_same_everywhere(name, has_hardware, setup_of, tmp_path):
    file, policy_file, accepted = tmp_path / "s.toml", tmp_path / "p.qrp", []

    @settings(max_examples=5, database=None, derandomize=True)
    @given(values_of(SETTINGS[name], has_hardware))
    def check(value):
        one = {name: value}
        values = (HARDWARE if has_hardware else IN_STEPS) | BESIDE.get(name, {}) | one
        values = {key: value for key, value in values.items() if value is not None}
        file.write_text(as_toml(values))
        others = [lambda: qr.load_scenario(file), setup_of(values).scenario]
        try:
            scenario = build_scenario(**values)
        except ValueError as error:
            for other in others:
                with pytest.raises(ValueError, match=re.escape(str(error))):
                    other()
            return
        accepted.append(value)
        meant = meaning(scenario)
        for other in [*(make() for make in others), qr.load_scenario(file, **one)]:
            assert other == scenario and meaning(other) == meant
            assert other.notes == scenario.notes

        lab = scenario.hardware
        if lab and "noise" not in values:
            assert qr.Hardware(**values) == lab == lab.replace(**one)
        if not lab and name in NETWORK_ARGUMENTS:
            network = qr.Network(**{key: values[key] for key in values.keys() - {"cutoff"}})
            assert network == scenario.network == network.replace(**one)
            assert scenario.network.replace() == network
        if lab or not scenario.why_no_steps:
            check_saved(scenario, meant, one)

    def check_saved(scenario, meant, one):
        lab = scenario.hardware
        chain = scenario.network.chain(cutoff=3) if scenario.why_no_steps else scenario.chain
        qr.swap_asap(chain).save(policy_file, hardware=lab, noise=None if lab else scenario.noise)
        saved = qr.load_policy(policy_file)
        # Only hardware is saved as it was given. In steps these are part of the chain and noise.
        is_saved = lab or name not in ("herald_noise", "modes", "form", "tolerance")
        # A noise has one link for all segments, which delivers the same pairs as those that differ.
        models = 2 if scenario.notes else 3
        for flags in ({}, one) if is_saved else ():
            assert meaning(setup_of(flags).scenario(saved))[:models] == meant[:models]

    check()
    assert accepted


def test_the_table_and_the_public_signatures_agree():
    for public, names in ((qr.Hardware, HARDWARE_ARGUMENTS), (qr.Network, NETWORK_ARGUMENTS)):
        parameters = inspect.signature(public).parameters
        assert set(parameters) == set(names)
        for name, parameter in parameters.items():
            assert re.search(rf"\b{name}\b", public.__doc__), name
            if parameter.default not in (None, parameter.empty) and name != "herald_noise":
                assert parameter.default == SETTINGS[name].default, name
            is_listed = "Sequence" in str(parameter.annotation) or name == "fresh"
            assert is_listed == (SETTINGS[name].place != "chain"), name
    described = {item.name for item in dataclasses.fields(Description)}
    assert described == {*HARDWARE_ARGUMENTS, *NETWORK_ARGUMENTS, "age_rule"} - {"platform"}
    assert {name for setting in SETTINGS.values() for name in setting.displaces} <= set(SETTINGS)
