import json
import zipfile

import numpy as np
import pytest
from support import DATA, EXAMPLE, PAPER_POLICIES, baseline, chain

import qrepeater as qr
from qrepeater.rl.model import rules

NOISE = qr.dephasing(t2=10)
UNEQUAL = chain(4, [0.9, 0.3, 1 / 3], age_rule="max")
MAKERS = {
    "solved": lambda: qr.solve(EXAMPLE, noise=NOISE, fidelity_weight=50),
    "learned": lambda: qr.train(EXAMPLE, updates=30_000, seed=5),
    "sequential": lambda: baseline(UNEQUAL, "dynamic-paper", [0, 2, 1]),
    "random": lambda: qr.random_policy(UNEQUAL),
    "function": lambda: qr.policy_from_function(EXAMPLE, qr.swap_asap(EXAMPLE).action),
    "one link": lambda: qr.solve(chain(2, cutoff=3)),
}


def decisions(policy):
    line = policy.chain
    return [
        policy.actions(s) for s in rules.all_states(line) if rules.delivered_age(line, s) is None
    ]


@pytest.mark.parametrize("name", ["policy.qrp", "policy", "policy.CSV"])
@pytest.mark.parametrize("kind", MAKERS)
def test_round_trips(kind, name, tmp_path):
    policy = MAKERS[kind]()
    policy.save(tmp_path / name)
    loaded = qr.load_policy(tmp_path / name)
    assert loaded.chain == policy.chain
    assert decisions(loaded) == [pytest.approx(decision) for decision in decisions(policy)]
    if not name.endswith("CSV"):
        assert (loaded.name, loaded.objective, loaded.seed) == (
            policy.name,
            policy.objective,
            policy.seed,
        )


def test_plans_and_huge_baselines_round_trip(tmp_path):
    line = chain(12, 0.9, 0.9, 30)
    plan = qr.nest(
        line, segments=[[3, 3], 5], lower=["optimal", "optimal", "dynamic"], cutoffs=[30, 9, 3]
    )
    for strategy in (plan, qr.swap_asap(line, link_cutoffs=range(11))):
        strategy.save(tmp_path / "saved.qrp")
        runs = [
            qr.simulate(line, s, episodes=200)
            for s in (strategy, qr.load_policy(tmp_path / "saved.qrp"))
        ]
        assert runs[0].to_dict() == runs[1].to_dict()


def test_a_large_policy_is_compact(tmp_path):
    policy = qr.solve(chain(8))
    policy.save(tmp_path / "eight.qrp")
    assert (tmp_path / "eight.qrp").stat().st_size < policy.chain.state_count / 2


def test_format_version_1_keeps_opening():
    learned, mixed, plan = (
        qr.load_policy(DATA / "policies" / f"format-1-{n}.qrp")
        for n in ("learned", "random", "plan")
    )
    assert (learned.chain, learned.seed, learned.training.updates) == (EXAMPLE, 1, 8_000_000)
    assert learned.objective == {"fidelity_weight": 50, "noise": "dephasing(t2=10)"}
    result = qr.evaluate(EXAMPLE, learned, noise=NOISE)
    assert result.waiting_time + 50 * (1 - result.fidelity) == pytest.approx(13.450319067, rel=1e-3)
    assert decisions(mixed) == decisions(qr.random_policy(chain(3)))
    assert qr.evaluate(EXAMPLE, plan.segments[1]).waiting_time == pytest.approx(9.4184539801)
    assert (plan.layout, plan.upper.name) == ([3, 3], "dynamic-paper")


def test_format_version_2_keeps_opening():
    policy, plan = (
        qr.load_policy(DATA / "policies" / f"format-2-{n}.qrp") for n in ("hardware", "plan")
    )
    lab = qr.Hardware(**policy.hardware)
    assert (lab.chain.cutoff, lab.step_seconds) == (policy.chain.cutoff, 1e-4)
    werner, shrunk = (4 * 0.97 - 1) / 3, np.exp(-2 / 200)  # by the step that heralds
    for noise in (policy.noise, lab.noise):
        assert noise.target_state() == "psi+"
        assert noise.fidelity(0) == pytest.approx((1 + werner * (1 + 2 * shrunk)) / 4, abs=1e-14)
    assert plan.noise.fidelity(1) == pytest.approx(NOISE.fidelity(1), abs=1e-15)
    assert (plan.layout, plan.hardware) == ([1, 2], None)
    assert qr.load_policy(DATA / "policies" / "format-1-learned.qrp").noise is None


def test_a_policy_is_saved_with_its_noise_or_the_one_given(tmp_path):
    path, line = tmp_path / "policy.qrp", chain(2)
    measured = qr.relaxation(t1=9).with_hardware(fresh={"psi-": 0.9, "phi+": 0.1}, swap_error=0.1)
    for policy in (
        qr.solve(line, noise=measured),
        qr.solve(line, noise=measured, min_fidelity=0.5),
        qr.train(line, noise=measured, updates=1000),
        qr.best_link_cutoffs(line, noise=measured).policy,
    ):
        policy.save(path)
        qr.load_policy(path, chain=line.replace(p_link=0.1)).save(path)
        assert qr.load_policy(path).noise == policy.noise == measured
    qr.swap_asap(line).save(path, noise=NOISE)
    assert qr.load_policy(path).noise == NOISE


def test_hardware_is_saved_only_where_it_holds(tmp_path):
    path = tmp_path / "policy.qrp"
    lab = qr.Hardware(platform="rubidium", nodes=3, length="1 km", cutoff=1)
    policy = qr.swap_asap(lab.chain)
    policy.save(path, hardware=lab)
    assert qr.Hardware(**qr.load_policy(path).hardware).chain == lab.chain
    moved = qr.load_policy(path, chain=lab.chain.replace(p_link=0.1))
    assert (moved.noise, moved.hardware) == (lab.noise, None)
    for save, message in (
        (lambda: moved.save(path, hardware=lab), "hardware must give"),
        (lambda: policy.save(path, hardware=lab, noise=NOISE), "the hardware's own"),
        (lambda: policy.save(tmp_path / "policy.csv", noise=NOISE), "holds no noise"),
    ):
        with pytest.raises(ValueError, match=message):
            save()


@pytest.mark.parametrize(
    "table",
    [
        "links,swaps,requests\n1-2:0 2-3:0,2E+00,",
        "links;swaps;requests\n1-2:0 2-3:0;2,00E+00;",
        "links,mine,differs\n1-2:0 2-3:0,Swap 2,True",
    ],
)
def test_other_ways_to_write_a_swap(table, tmp_path):
    (tmp_path / "policy.csv").write_text(table)
    policy = qr.load_policy(tmp_path / "policy.csv", chain=EXAMPLE)
    assert policy.action(qr.State.of([(1, 2, 0), (2, 3, 0)])) == qr.Action(swaps=[2])


def altered(path, change):
    with zipfile.ZipFile(DATA / "policies" / "format-1-learned.qrp") as source:
        members = {name: source.read(name) for name in source.namelist()}
    record = json.loads(members["policy.json"])
    change(record, members)
    with zipfile.ZipFile(path, "w") as target:
        for name, content in (members | {"policy.json": json.dumps(record)}).items():
            target.writestr(name, content)
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r, m: r.update(format_version=4), "format 4.*upgrade qrepeater"),
        (lambda r, m: r.update(format="other"), "not a qrepeater policy"),
        (lambda r, m: r.update(noise="__import__('os')"), "damaged: noise must be a dict"),
        (lambda r, m: r.update(hardware=[1]), "damaged: hardware must be a dict"),
        (lambda r, m: r.pop("chain"), "damaged: 'chain' is missing"),
        (lambda r, m: r["chain"].update(cutoff=3), "does not list the 185 states"),
        (lambda r, m: r["chain"].update(nodes=16), "limit"),
        (
            lambda r, m: m.update({r["actions"]: np.full(100, 1 << 20, "<u4").tobytes()}),
            "does not allow",
        ),
        (lambda r, m: m.update({r["actions"]: np.full(100, 6, "<u4").tobytes()}), "does not allow"),
    ],
)
def test_foreign_newer_and_damaged_files_are_refused(change, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        qr.load_policy(altered(tmp_path / "policy.qrp", change))


def test_every_truncation_and_a_pickle_are_refused(tmp_path):
    content, path = (DATA / "policies" / "format-1-learned.qrp").read_bytes(), tmp_path / "cut.qrp"
    for damaged in [*(content[:size] for size in range(0, len(content), 41)), b"\x80\x04K\x01."]:
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="cut.qrp"):
            qr.load_policy(path)


def test_bounds_do_not_follow_a_policy_to_another_chain(tmp_path):
    qr.solve(EXAMPLE).save(tmp_path / "best.qrp")
    assert qr.load_policy(tmp_path / "best.qrp").lower_bound == pytest.approx(9.4184539801)
    assert (
        qr.load_policy(tmp_path / "best.qrp", chain=EXAMPLE.replace(p_link=0.1)).lower_bound is None
    )


def test_a_table_is_written_like_the_papers(tmp_path):
    qr.load_policy(PAPER_POLICIES, chain=EXAMPLE, column="time").save(tmp_path / "time.csv")
    ours, theirs = (
        [line.split(",")[:3] for line in p.read_text().splitlines()[1:]]
        for p in (tmp_path / "time.csv", PAPER_POLICIES)
    )
    assert ours == theirs


def test_a_table_as_a_spreadsheet_saves_it(tmp_path):
    policy, path = qr.random_policy(chain(3, 0.25)), tmp_path / "policy.csv"
    policy.save(path)
    text = path.read_text().replace(",", ";").replace(".", ",").replace("links;", " LINKS ;")
    path.write_text("My policy\n\n" + text.replace("\n", "\r\n;;;;\r\n"), encoding="utf-16")
    loaded = qr.load_policy(path)
    assert loaded.chain == policy.chain
    assert decisions(loaded) == [pytest.approx(decision) for decision in decisions(policy)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "no states"),
        (",,02-Jan", "line 2: requests must read like.*date"),
        (",,1-3", "line 2: requests must join neighbouring"),
        (",,1-2\n,,2-3", "line 3: state 'empty' is listed twice"),
        ("1-2:7,,2-3", "line 2: a link must.*age from 0 to 2"),
        ("1-2:0 2-3:0,2,1-2", "line 2: a swapping node must not touch"),
        ("1-2:0 2-3:0,2.3,", "line 2: swaps must read like"),
    ],
)
def test_bad_tables_name_their_line(rows, message, tmp_path):
    (tmp_path / "policy.csv").write_text(f"links,swaps,requests\n{rows}\n")
    with pytest.raises(ValueError, match=message):
        qr.load_policy(tmp_path / "policy.csv", chain=EXAMPLE)


def test_a_table_must_say_which_chain_and_which_policy():
    with pytest.raises(ValueError, match="holds the policies time, fidelity"):
        qr.load_policy(PAPER_POLICIES, chain=EXAMPLE)
    with pytest.raises(ValueError, match="does not name its chain"):
        qr.load_policy(PAPER_POLICIES, column="time")
