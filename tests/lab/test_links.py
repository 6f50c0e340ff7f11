"""Hardware whose links follow from their optics: arms, time bins, and the best bright."""

import json
import warnings
import zipfile

import numpy as np
import pytest
from support import DATA, EXAMPLES
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._cli import app
from qrepeater._lab.saved_settings import supplied_by
from qrepeater._lab.scenario import build_scenario
from qrepeater._plots.key_rates import key_rate_curves

IONS = {"link": "double-click", "detection": 0.111, "visibility": 0.89, "dark_count": 1.4e-5}
CLICK = {"link": "single-click", "length": "100 km", "loss": "0.2 dB/km", "bright": 0.1}
ROUTE = str(EXAMPLES / "delft_eindhoven.toml")


def lab(**settings):
    return qr.Hardware(**{"nodes": 2, "length": "12 km", "t2": "inf", "cutoff": 0} | settings)


@pytest.mark.parametrize(
    ("settings", "chance", "fidelity", "seconds"),
    [
        (CLICK, 0.0199, 0.9045226131, 500e-6),
        (IONS | {"loss": "28 dB"}, 1.001086e-5, 0.927818, 60e-6),
        (
            IONS | {"length": "82.8 km + 19.1 km", "loss": "21.8 dB + 6.2 dB"},
            1.052946e-5,
            0.894434,
            828e-6,
        ),
        (IONS | {"length": "82.8+19.1km", "loss": "21.8 + 6.2 dB"}, 1.052946e-5, 0.894434, 828e-6),
        ({"time_bins": 44, "clock": "100 kHz", "efficiency": 0.001}, 0.025186, 1, 490e-6),
        ({"time_bins": 4, "modes": 2, "clock": "1 kHz", "loss": "10 dB"}, 1 - 0.9**8, 1, 4e-3),
        ({"light_speed": "150000 km/s", "loss": "10 dB"}, 0.1, 1, 80e-6),
    ],
)
def test_reference_values_in_both_models(settings, chance, fidelity, seconds):
    found = lab(**settings)
    assert found.chain.p_link == found.network.p_link == pytest.approx([chance], rel=2e-5)
    assert found.step_seconds == found.network.period[0] == pytest.approx(seconds)
    assert found.noise.fidelity(0) == pytest.approx(fidelity, abs=1e-6)
    assert found.network.run(pairs=100).fidelity.mean == pytest.approx(fidelity, abs=1e-6)


def test_a_link_error_acts_once_on_the_state():
    state = qr.single_click(detection=0.1, bright=0.1).state.full()
    x, z = np.kron(np.eye(2), [[0, 1], [1, 0]]), np.kron(np.eye(2), np.diag([1, -1]))
    expected = qr.bell_weights(0.93 * state + 0.02 * x @ state @ x + 0.05 * z @ state @ z)
    found = lab(**CLICK, link_error="pauli:px=0.02,pz=0.05").noise.state(0)
    assert qr.bell_weights(found) == pytest.approx(expected)


def test_unequal_links_deliver_the_swap_of_their_states_or_are_refused():
    found = lab(**IONS, nodes=3, loss=["10 dB", "40 dB"])
    optics = {"visibility": 0.89, "dark_count": 1.4e-5}
    links = (qr.double_click(detection=0.111 * arm, **optics).state for arm in (0.1**0.5, 0.01))
    expected = qr.bell_weights(qr.swap(*links))
    assert qr.bell_weights(found.noise.state(0, segments=2)) == pytest.approx(expected)
    assert found.network.run(pairs=100).bell_weights == pytest.approx(expected)
    assert "differ by segment" in lab(**CLICK | {"bright": [0.05, 0.2]}, nodes=3).why_no_steps


def test_the_derivation_has_each_link_and_its_costs():
    text = str(qr.load_scenario(ROUTE).hardware)
    for part in ("1.05295e-05", "fidelity 0.894434", "dark_count costs", "gate_error costs 0.075"):
        assert part in text
    assert "wait for the longer arm" in text
    assert "replaced by the link's optics" in str(lab(**IONS, platform="calcium"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (IONS | {"efficiency": 0.5}, "link or efficiency"),
        (IONS | {"fresh": "psi+"}, "link or fresh"),
        (IONS | {"bright": 0.1}, "bright is for a single click"),
        ({"link": "single-click"}, "needs bright"),
        (CLICK | {"nodes": 3, "bright": ["best", 0.1]}, "on all segments or none"),
        ({"visibility": 0.9}, "visibility needs link"),
        ({"link": "double-click", "platform": "nv"}, "needs detection beside a platform"),
        ({"loss": "3 dB + 4 dB"}, "two arms, so its length must be too"),
        ({"length": "1 km + 2 km + 3 km"}, "two arms joined by"),
        ({"length": "1 km + 2"}, "each arm of length must be a length with its unit"),
        ({"time_bins": 3}, "time_bins needs a clock"),
        ({"time_bins": 3, "clock": "1 kHz", "step": "2 ms"}, "for each of time_bins"),
        ({"length": "10 km + 2 km", "step": "80 us", "cutoff": None}, "time to the herald"),
        ({"light_speed": "2e8 km/s"}, "light_speed must be at most"),
        (IONS | {"loss": "90 dB"}, "not entangled.*dark_count costs"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(ValueError, match=message):
        lab(**settings)


def test_settings_that_mislead_warn_and_keep_their_meaning():
    with pytest.warns(UserWarning, match="link='single-click'"):
        found = lab(fresh="single-click", fresh_fidelity=0.9, efficiency=0.2, loss="20 dB")
    assert found.chain.p_link[0] == pytest.approx(0.002)
    with pytest.warns(UserWarning, match="time_bins"):
        found = lab(modes=44, clock="100 kHz", efficiency=0.001)
    assert found.chain.p_link[0] / found.step_seconds == pytest.approx(420, abs=1)
    with warnings.catch_warnings(action="error"):
        lab(modes=6, clock="100 kHz")
        lab(modes=44, time_bins=2, clock="100 kHz")


def test_the_best_bright_of_one_link_has_the_most_key():
    def key(bright):
        link = qr.single_click(detection=0.1, bright=bright)
        return link.probability * qr.secret_fraction(0.5 - link.coherence, link.populations[0])

    most = max(map(key, np.linspace(0.01, 0.2, 200)))
    found = lab(**CLICK | {"bright": "best"})
    assert qr.evaluate(
        found.chain, qr.swap_asap(found.chain), noise=found.noise
    ).key_rate == pytest.approx(most, rel=1e-3)
    assert "is the best found in the step model for the key rate" in str(found)
    with pytest.warns(UserWarning, match="was tuned for the key rate"):
        found.network.best_protocol(0.8, effort=0.002)
    assert found.replace(link="double-click").bright is None


@pytest.mark.slow
def test_bright_follows_the_objective_in_both_models(monkeypatch):
    monkeypatch.setattr("qrepeater._lab.bright._EFFORT", 0.005)  # One link has no protocol to find.
    settings = CLICK | {"nodes": 2, "t2": "inf", "bright": "best", "min_fidelity": 0.8}
    in_steps = build_scenario(**settings, cutoff=0)
    assert 0.8 <= in_steps.noise.fidelity(0) < 0.81
    assert 0.8 <= build_scenario(**settings).network.run(pairs=100).fidelity.mean < 0.82
    floored = lab(**CLICK, cutoff=None, fidelity_floor=0.8)
    assert 0.19 < floored.tuned(real_time=True).bright < 0.21
    (row,) = qr.sweep({"cutoff": [0]}, policies=["optimal"], workers=1, **settings).rows
    assert row["bright_used"] == in_steps.hardware.tuned(min_fidelity=0.8).bright


def test_fidelity_falls_with_distance_until_there_is_no_key():
    curves = key_rate_curves(lab(**IONS), [20, 300, 600], [0], effort=0.002)
    near, far, unentangled = (point.key_rate for point in curves.points)
    assert near > 0 and far == unentangled == 0


def test_the_figure_has_both_schemes():
    _, *_, double, own = qr.plot_link_rate(qr.load_scenario(ROUTE).hardware).axes[0].lines
    assert own.get_xydata()[0] == pytest.approx([0.894434, 1.052946e-5 / 828e-6], rel=1e-6)
    assert (double.get_xydata() == own.get_xydata()).all()
    with pytest.raises(ValueError, match="must have a link"):
        qr.plot_link_rate(lab())


@pytest.mark.slow
def test_verify_checks_the_links():
    done = CliRunner().invoke(app, ["verify", ROUTE, "--json", "--max-age", "4", "--links", "2"])
    first = json.loads(done.stdout)["checks"][0]
    assert (first["name"], first["ok"], first["cases"]) == ("links against their optics", True, 2)


def test_saved_links_need_format_3(tmp_path):
    def version(hardware):
        qr.swap_asap(hardware.chain).save(tmp_path / "p.qrp", hardware=hardware)
        with zipfile.ZipFile(tmp_path / "p.qrp") as archive:
            return json.loads(archive.read("policy.json"))["format_version"]

    assert [version(one) for one in (lab(), lab(length="1 km + 2 km"), lab(**IONS))] == [2, 3, 3]
    saved = qr.load_policy(DATA / "policies" / "format-3-links.qrp")
    hardware = qr.Hardware(**saved.hardware)
    assert (hardware.link, hardware.readout_error) == ("single-click", 0.005)
    assert hardware.chain.p_link == pytest.approx(saved.chain.p_link)
    ours, theirs = (qr.evaluate(saved.chain, saved, noise=n) for n in (hardware.noise, saved.noise))
    assert ours.key_rate == pytest.approx(theirs.key_rate) and ours.key_rate > 0


@pytest.mark.parametrize("herald_noise", [False, True])
@pytest.mark.parametrize("link", [CLICK, IONS, {"link": "double-click", "link_error": 0.03}])
def test_other_memories_keep_a_saved_link(link, herald_noise, tmp_path):
    hardware = lab(**link, nodes=3, t2="20 ms", step="1 ms", herald_noise=herald_noise)
    qr.swap_asap(hardware.chain).save(tmp_path / "p.qrp", hardware=hardware)
    flags = {"noise": "dephasing:t2=20"}
    saved = supplied_by(qr.load_policy(tmp_path / "p.qrp"), None, flags).settings
    found = build_scenario(**saved, **flags).noise
    assert found.fresh_matrix == pytest.approx(hardware.noise.fresh_matrix)


def test_the_flag_tunes_bright_and_a_saved_policy_keeps_the_number(tmp_path):
    flags = "--nodes 2 --length 50km --t2 inf --cutoff 0 --link single-click --bright best"
    done = CliRunner().invoke(app, ["solve", *flags.split(), "--key-rate", "--out", str(tmp_path)])
    (file,) = tmp_path.glob("*.qrp")
    assert f"bright {qr.load_policy(file).hardware['bright']} is the best found" in done.output
