import math
import shutil
import subprocess
import sys

import pytest
from support import EXAMPLES

from qrepeater import Chain, load_scenario
from qrepeater._lab.scenario import build_scenario

PAPER, CALCIUM = EXAMPLES / "paper.toml", EXAMPLES / "calcium.toml"


def dephased(t2):
    """The fidelity at age 1."""
    return pytest.approx((1 + math.exp(-2 / t2)) / 2, abs=1e-12)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return load_scenario(tmp_path / "s.toml", **overrides)

    return load


def test_the_defaults_are_the_papers_example():
    for scenario in (build_scenario(nodes=None, noise=None), load_scenario(PAPER)):
        assert scenario.chain == Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2)
        assert scenario.noise.fidelity(1) == dephased(10)
        assert (scenario.seed, scenario.fidelity_weight, scenario.min_fidelity) == (1, 0, None)
    assert build_scenario(cutoff=0).noise.fidelity(1) == dephased(5)
    assert build_scenario(cutoff=7).noise.fidelity(1) == dephased(35)
    assert build_scenario(age_rule="max").noise is None


@pytest.mark.slow
def test_without_a_file_or_hardware_neither_pydantic_nor_pint_is_imported():
    code = (
        "import sys; from qrepeater._lab.scenario import build_scenario; build_scenario(cutoff=3);"
        "print({'pydantic', 'pint'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("name", "nodes", "cutoff"),
    [
        ("unequal", 5, 2),
        ("calcium", 4, math.floor(-200 / 2 * math.log(0.8))),
        ("rubidium_long_memory", 6, math.floor(-20_000 / 2 * math.log(0.8))),
    ],
)
def test_examples(name, nodes, cutoff):
    chain = load_scenario(EXAMPLES / f"{name}.toml").chain
    assert (chain.nodes, chain.cutoff) == (nodes, cutoff)


def test_overrides_beat_the_file():
    scenario = load_scenario(PAPER, p_link=[0.9, 0.3], cutoff=0, seed=0, noise="dephasing:t2=3")
    assert scenario.chain == Chain(nodes=3, p_link=[0.9, 0.3], p_swap=0.5, cutoff=0)
    assert (scenario.seed, scenario.noise.fidelity(1)) == (0, dephased(3))
    assert load_scenario(PAPER, age_rule="max").noise is None
    assert load_scenario(CALCIUM, cutoff=3).chain.cutoff == 3
    assert load_scenario(CALCIUM, length="5 km, 6 km").chain.nodes == 3
    city = load_scenario(EXAMPLES / "nv_city.toml", attenuation_length="10 km")
    assert city.chain.p_link[0] == pytest.approx(0.05 / math.e)


def test_a_platform_override_is_not_hidden_by_the_files_figures(load):
    text = '[hardware]\nlength = "20 km"\nt2 = "1 s"\nefficiency = 1\nfidelity_floor = 0.9'
    assert load(text, platform="calcium").chain == load_scenario(CALCIUM).chain


def test_imperfections_apply_with_and_without_hardware():
    for path in (PAPER, CALCIUM):
        noise = load_scenario(path, fresh_fidelity=0.9, cutoff=1).noise
        assert noise.fidelity(0, segments=2) == pytest.approx(0.813333, abs=1e-6)


def test_a_noise_file_is_found_beside_the_scenario(load, tmp_path):
    shutil.copy(EXAMPLES / "measured_channel.csv", tmp_path / "mine.csv")
    text = '[noise]\nfile = "mine.csv"\ntwirl = true\ntolerance = 1e-4'
    expected = (1 + 2 * math.exp(-2 / 20) + math.exp(-2 / 50)) / 4
    assert load(text).noise.fidelity(1) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(ValueError, match="no file mine.csv"):
        load(text, noise="mine.csv")  # an override is relative to the working folder


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows(load, encoding):
    text = '[chain]\r\ncutoff\xa0= 2.0\r\n[hardware]\r\nlength = "20 km"\r\nt2 = "300 µs"\r\n'
    assert load(text, encoding).noise.fidelity(1) == dephased(3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[chain]\ncutof = 2", r"'cutof' in \[chain\]: did you mean 'cutoff'"),
        ("[Chain]\ncutoff = 2", "did you mean 'chain'"),
        ("nodes = 3", r"belongs in \[chain\]"),
        ("[chain]\nseed = 3", "belongs at the top"),
        ("[chain]\nnodes = true", "nodes in .* must be a number"),
        ('[chain]\np_link = ["0.5"]', "a list of numbers"),
        ("[chain]\ncutoff = 2.5", "s.toml: cutoff must be a whole number"),
        ("[chain]\np_link = nan", "p_link"),
        ("[chain]\np_link = 0,6\n", "line 2.*decimal point"),
        ("[hardware]\nlength = 20 km\n", "line 2.*in quotes"),
        ("[hardware]\nlength = 20", "with its unit"),
        ("[noise]\nt2 = 10", "needs a model"),
        ('[noise]\nmodel = "dephasing:t2=5"\nt2 = 10', "t2"),
        ('[noise]\ntwirl = true\n[hardware]\nplatform = "nv"', "not both"),
        ("# nothing", "no settings"),
    ],
)
def test_a_bad_file_names_the_cause(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("path", "overrides", "message"),
    [
        (CALCIUM, {"p_link": 0.5}, "p_link cannot be combined"),
        (CALCIUM, {"noise": "dephasing:t2=1"}, "noise cannot be combined"),
        (CALCIUM, {"age_rule": "max"}, "gives no fidelity"),
        (CALCIUM, {"cutoff": 2, "fidelity_floor": 0.9}, "both"),
        (CALCIUM, {"twirl": False, "t1": "1 s"}, "always twirled"),
        (PAPER, {"platform": "nv", "length": "1 km"}, "p_link and noise cannot"),
        (None, {"t2": "10"}, "needs length.*dephasing:t2=10"),
        (None, {"tolerance": 0.1}, "not read from a file"),
        (None, {"age_rule": "max", "noise": "dephasing:t2=1"}, "gives no fidelity"),
        (None, {"age_rule": "max", "fidelity_weight": 1}, "gives no fidelity"),
        (None, {"nodes": 4, "p_link": [0.5, 0.5]}, "one per segment"),
        (None, {"cutof": 1}, "did you mean 'cutoff'"),
    ],
)
def test_an_override_that_cannot_apply_is_refused(path, overrides, message):
    with pytest.raises(ValueError, match=message):
        build_scenario(path, **overrides)
