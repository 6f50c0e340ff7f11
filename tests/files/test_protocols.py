"""Saved protocols, and the unit of time that their cutoffs are in."""

import json
import shlex
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, EXAMPLE
from typer.testing import CliRunner

import qrepeater as qr
from qrepeater._cli import app

SAMPLE = DATA / "policies" / "format-3-protocol.qrp"
LAB = qr.Hardware(nodes=3, length="20 km", loss="0.2 dB/km", t2="5 ms", herald_noise=False)
LAB_FLAGS = "--nodes 3 --length 20km --loss '0.2 dB/km' --t2 5ms --cutoff 9 --no-herald-noise"
QUICK = "--pairs 200 --policy fixed"


def invoke(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def fields(line):
    done = invoke(f"{line} --json")
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def description(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("policy.json"))


trees = st.recursive(st.integers(1, 4), lambda t: st.lists(t, min_size=1, max_size=3), max_leaves=6)
times = st.none() | st.floats(0, 1e9)
by_node = st.dictionaries(st.integers(2, 12), times | st.tuples(times, times))


@given(st.none() | trees.map(lambda t: [t]), times, by_node, times | by_node)
def test_any_protocol_round_trips(tmp_path_factory, segments, cutoffs, node_cutoffs, ages):
    path = tmp_path_factory.getbasetemp() / "protocol.qrp"
    rules = {"segments": segments, "cutoffs": cutoffs, "node_cutoffs": node_cutoffs}
    protocol = qr.Protocol(
        **rules, distill=2, distillation="bbpssw", age_cutoffs=ages, time_unit="ms"
    )
    protocol.save(path)
    assert qr.load_policy(path).to_dict() == protocol.to_dict()


def test_format_version_3_keeps_opening(tmp_path):
    protocol = qr.load_policy(SAMPLE)
    rules = {"cutoffs": [0.004, None], "distill": 1, "node_cutoffs": {2: 0.001}}
    assert (protocol, protocol.time_unit) == (qr.Protocol(segments=[2, 1], **rules), "s")
    network = qr.Hardware(**protocol.hardware).network
    assert (network.lanes, network.step) == ((2, 2, 2), pytest.approx(1e-4))
    protocol.save(tmp_path / "again.qrp")
    assert qr.load_policy(tmp_path / "again.qrp").hardware == protocol.hardware


def test_saved_age_cutoffs_and_sides_keep_opening():
    protocol = qr.load_policy(DATA / "policies" / "format-3-age-cutoffs.qrp")
    assert protocol == qr.Protocol(node_cutoffs={2: (None, 40)}, age_cutoffs={2: 27, 3: (20, 35)})


def test_a_policy_is_still_written_in_format_2(tmp_path):
    qr.swap_asap(EXAMPLE).save(tmp_path / "policy.qrp")
    assert description(tmp_path / "policy.qrp")["format_version"] == 2


def test_a_protocol_never_runs_silently_in_another_unit(tmp_path):
    qr.Protocol(cutoffs=0.002).save(tmp_path / "lab.qrp", hardware=LAB)
    loaded, unnamed = qr.load_policy(tmp_path / "lab.qrp"), qr.Network(nodes=3, p_link=0.5)
    in_steps = unnamed.replace(time_unit="step")
    for use in (in_steps.run, lambda protocol: qr.plot_timeline(in_steps, protocol)):
        with pytest.raises(ValueError, match="unit of time, 'step', got cutoffs in 's'"):
            use(loaded.replace(distillation="bbpssw"))
    with pytest.warns(UserWarning, match="cutoffs are in 's'"):
        unnamed.run(loaded, pairs=10)
    assert in_steps.run(loaded.replace(cutoffs=None), pairs=10).pairs == 10
    found = in_steps.best_protocol(effort=0.01)
    assert found.time_unit == "step"
    with pytest.raises(ValueError, match="unit of time, 's', got cutoffs in 'step'"):
        found.replace(cutoffs=3).save(tmp_path / "other.qrp", hardware=LAB)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda p, to: p.save(to.with_suffix(".csv")), "no CSV form"),
        (lambda p, to: p.save(to, hardware="lab"), "must be a Hardware"),
        (lambda p, to: p.save(to, hardware=LAB), "add up to the network's 2 segments"),
        (lambda p, to: qr.load_policy(SAMPLE, chain=EXAMPLE), "holds a protocol"),
        (lambda p, to: qr.evaluate(EXAMPLE, p), "runs only in `Network.run`"),
    ],
)
def test_what_a_protocol_cannot_do_is_refused(use, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        use(qr.load_policy(SAMPLE), tmp_path / "protocol.qrp")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.pop("time_unit"), "'time_unit' is missing"),
        (lambda r: r.update(time_unit=None), "time_unit must be a str"),
        (lambda r: r.update(hardware=[1]), "hardware must be a dict"),
        (lambda r: r["rules"].pop("cutoffs"), "'cutoffs' is missing"),
        (lambda r: r["rules"].update(cutoffs=[-1, 2]), "cutoffs must be"),
        (lambda r: r["rules"].update(segments=[[]]), "an empty one"),
        (lambda r: r["rules"].update(age_cutoffs={"2": [1, -1]}), "age_cutoffs must be"),
        (lambda r: r["rules"].update(other=1), "each rule must be one of"),
        (lambda r: r["repeaters"][0].update(other=1), "each rule of a repeater"),
        (lambda r: r["repeaters"].append(r["repeaters"][0]), "node 2 twice"),
        (lambda r: r.update(repeaters=[3]), "each repeater must be a dict"),
    ],
)
def test_a_damaged_protocol_is_refused(change, message, tmp_path):
    record = description(SAMPLE)
    change(record)
    with zipfile.ZipFile(tmp_path / "bad.qrp", "w") as archive:
        archive.writestr("policy.json", json.dumps(record))
    with pytest.raises(ValueError, match=f"bad.qrp is damaged: .*{message}"):
        qr.load_policy(tmp_path / "bad.qrp")


def test_a_changed_or_missing_byte_never_gives_another_protocol(tmp_path):
    content, path, whole = SAMPLE.read_bytes(), tmp_path / "bad.qrp", qr.load_policy(SAMPLE)
    for place in range(0, len(content), 3):
        path.write_bytes(content[:place])
        with pytest.raises(ValueError, match="bad.qrp"):
            qr.load_policy(path)
        path.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        try:
            assert qr.load_policy(path).to_dict() == whole.to_dict()
        except ValueError as error:
            assert "bad.qrp" in str(error)


@pytest.mark.slow
def test_the_commands_save_and_run_what_the_search_found(tmp_path, monkeypatch, in_this_process):
    monkeypatch.setattr("qrepeater._cli.commands.network._draw", lambda *_: None)
    first = fields(f"network {LAB_FLAGS} --t2 1ms {QUICK} --effort 0.01 --out {tmp_path}")
    path, best = tmp_path / "best-protocol.qrp", first["strategies"]["best-protocol"]
    assert " ms" in best["flag"]  # It has some kind of cutoff.
    for flag in ("--policy", "--protocol"):
        again = fields(f"network {flag} {path} {QUICK} --effort 0")
        assert again["network"] == first["network"]
        assert again["strategies"][str(path)] == best
        (row,) = fields(f"sweep --network {flag} {path} --vary seed=1 --episodes 200")["rows"]
        assert row["fidelity"] == pytest.approx(best["fidelity"], abs=1e-11)  # rows have 12 digits
    in_steps = invoke(f"network --policy {path} --p-link 0.5 --nodes 3")
    assert in_steps.exit_code and "got cutoffs in 's'" in in_steps.output


@pytest.mark.parametrize(
    "line",
    [
        "evaluate --policy",
        "analyze --policy",
        "sweep --vary cutoff=1 --policy",
        "train --warm-start",
    ],
)
def test_the_step_models_commands_refuse_a_protocol(line):
    done = invoke(f"{line} {SAMPLE}")
    assert done.exit_code and "holds a protocol, which runs only in real time" in done.output
