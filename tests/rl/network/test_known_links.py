"""Age cutoffs, and that a repeater acts only on the signals that have reached it."""

import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network_cases import DURATIONS, assert_twins_agree, logged, networks, protocols

import qrepeater as qr
from qrepeater._cli.protocol_flag import parse_protocol, protocol_text

ENDS = ("hold", "hold", "measure")


def news_for(run, qubit):
    """The swaps that come to be joined to a qubit, outward, each with when its news arrives."""
    partners = {a: b for n in run.log if n.kind == "herald" for a, b in (n.qubits, n.qubits[::-1])}
    swaps = {q: n for n in run.log if n.kind == "swap" and n.succeeded for q in n.qubits}
    edge, news = partners[qubit], [(0, None, partners[qubit])]
    while swap := swaps.get(edge):
        heard = swap.time + swap.duration + run.clock.delay(edge.node, qubit.node)
        edge = partners[swap.qubits[swap.qubits[0] is edge]]
        news.append((max(heard, news[-1][0]), swap, edge))
    return news


def is_too_old(run, qubit, news, limit, now, heard_by):
    known = [item for item in news if item[0] <= max(heard_by, 0)]
    edge = known[-1][2]
    stored = sum(swap.time - used.since for _, swap, _ in known[1:] for used in swap.qubits)
    stored += sum(now - end.since for end in (qubit, edge) if run.equipment.stores(end.node))
    return stored >= 2 * limit * len(known)


@settings(max_examples=30)
@given(
    networks(nodes=(4, 7), lanes=(1, 2), ends=ENDS, durations=DURATIONS),
    st.sampled_from([1.5, 2, 4]),
)
def test_a_qubit_goes_exactly_when_the_news_that_has_arrived_makes_it_too_old(net, age_cutoff):
    run, _ = logged(net, qr.Protocol(age_cutoffs=age_cutoff), events=500)
    limit = run.clock.ticks(age_cutoff)
    heralds = {
        qubit: note.time for note in run.log if note.kind == "herald" for qubit in note.qubits
    }
    uses = [note for note in run.log if note.kind in ("swap", "discard")]
    assert uses
    for note in uses:
        for qubit in note.qubits:
            news, now = news_for(run, qubit), note.time
            # Between news an age only grows, so these are all the instants that need a look.
            for time in {now - 1, *(heard - k for heard, *_ in news for k in (0, 1))}:
                if heralds[qubit] <= time < now:
                    assert not is_too_old(run, qubit, news, limit, time, time)
            if note.kind == "discard":
                is_undelayed = net.delay[qubit.segment] == 0
                instants = (now, now - is_undelayed)
                assert any(is_too_old(run, qubit, news, limit, now, by) for by in instants)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.data(), networks(nodes=(4, 6), lanes=(1, 2), ends=ENDS, durations=DURATIONS))
def test_other_luck_far_away_changes_nothing_until_its_news_arrives(data, net):
    protocol = data.draw(protocols(net)).replace(age_cutoffs=data.draw(st.sampled_from([2, 5])))
    segment = data.draw(st.integers(0, net.segments - 1))
    p_link = [p - 0.04 * (k == segment) for k, p in enumerate(net.p_link)]
    runs = [logged(each, protocol, events=500)[0] for each in (net, net.replace(p_link=p_link))]
    heralds = [
        {
            (note.time, note.qubits[0].lane)
            for note in run.log
            if note.kind == "herald" and note.qubits[0].segment == segment
        }
        for run in runs
    ]
    end = min(run.now for run in runs)
    parting, _ = min(heralds[0] ^ heralds[1], default=(end, 0))
    for node in range(net.nodes):
        news = parting + min(runs[0].clock.delay(segment + k, node) for k in (0, 1))
        first, second = (
            sorted(
                (note.time, note.kind, qubit.segment, qubit.lane)
                for note in run.log
                for qubit in note.qubits
                if qubit.node == node and note.time < min(news, end)
            )
            for run in runs
        )
        assert first == second


@pytest.mark.slow
@pytest.mark.parametrize(("ends", "segments"), [("hold", None), ("measure", [3, 1, 4])])
def test_the_twins_agree_on_news_that_overtakes_and_crosses_notices(ends, segments):
    net = qr.Network(
        p_link=0.5,
        delay=[1, 0, 0, 1, 0, 0.5, 1, 0],
        swap_time=[0, 3, 0, 0.5, 0, 2, 0],
        p_swap=0.95,
        lanes=2,
        noise=qr.dephasing(t2=99),
        ends=ends,
    )
    protocol = qr.Protocol(segments=segments, age_cutoffs=3)
    assert assert_twins_agree(net, protocol, events=10_000) > 10


@pytest.mark.parametrize(("ends", "cutoff"), [("hold", 2.5), ("measure", 6)])
def test_with_one_repeater_an_age_cutoff_is_a_cutoff(ends, cutoff):
    """A link is one period old when it is offered, and a measured qubit does not age."""
    net = qr.Network(p_link=[0.2, 0.1], noise=qr.dephasing(t2=30), ends=ends)
    by_age, by_wait = (
        net.run(qr.Protocol(**r)) for r in ({"age_cutoffs": 3.5}, {"cutoffs": cutoff})
    )
    assert by_age.time_per_pair.mean == pytest.approx(by_wait.time_per_pair.mean, rel=1e-12)
    assert by_age.fidelity.mean == pytest.approx(by_wait.fidelity.mean, rel=1e-12)


@pytest.mark.parametrize("name", ["node_cutoffs", "age_cutoffs"])
@pytest.mark.parametrize(("sides", "segment"), [((2, None), 0), ((None, 2), 1)])
def test_a_side_is_that_of_the_repeater(name, sides, segment):
    run, _ = logged(qr.Network(nodes=3, p_link=0.2), qr.Protocol(**{name: {2: sides}}), events=200)
    assert {note.qubits[0].segment for note in run.log if note.kind == "discard"} == {segment}


def test_an_age_cutoff_gives_the_key_of_a_separate_simulator():
    """That found 1.941 bits in 1,000 periods, to 0.5%, with cutoffs by node and side."""
    net = qr.Network(nodes=5, p_link=0.05, p_swap=0.5, noise=qr.dephasing(t2=300))
    found = net.run(qr.Protocol(age_cutoffs=27), pairs=100_000)
    assert 1000 * found.key_rate.mean == pytest.approx(1.941, rel=0.02)


def test_cutoffs_on_the_inner_sides_prevent_deadlock():
    net = qr.Network(nodes=4, p_link=0.5, lanes=2)
    inner = qr.Protocol(age_cutoffs={2: (None, 9)}, node_cutoffs={3: (9, None)})
    assert net.run(inner).pairs == net.run(qr.Protocol(age_cutoffs=9)).pairs == 10_000
    with pytest.raises(ValueError, match="node 2 has no cutoff"):
        net.run(inner.replace(age_cutoffs={2: (9, None)}))


@pytest.mark.parametrize("ages", [0, 0.5, {2: 3}, {2: (0, None), 4: (2, 0.25)}])
def test_age_cutoffs_survive_every_form(ages):
    protocol = qr.Protocol(age_cutoffs=ages, node_cutoffs={3: (1, None)})
    assert protocol != protocol.replace(age_cutoffs=None)
    assert protocol.to_dict()["age_cutoffs"] == ages
    assert eval(repr(protocol), {"Protocol": qr.Protocol}) == protocol
    assert pickle.loads(pickle.dumps(protocol)) == protocol
    for has_hardware in (False, True):
        assert parse_protocol(protocol_text(protocol, has_hardware), has_hardware) == protocol


@pytest.mark.parametrize(
    ("ages", "message"),
    [
        (-1, "age_cutoffs must be .* got -1"),
        ({2: (1, -2)}, "age_cutoffs must be .* got -2"),
        ({2: (1, 2, 3)}, "side of a repeater"),
        ((1, 2), "age_cutoffs must be a dict"),
        ({1: 5}, "a node in age_cutoffs"),
        ({3: 5}, "a node in age_cutoffs must be a repeater"),
    ],
)
def test_bad_age_cutoffs_are_refused(ages, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qr.Network(nodes=3, p_link=0.5).run(qr.Protocol(age_cutoffs=ages))


def test_age_cutoffs_keep_their_unit():
    with pytest.raises(ValueError, match="got cutoffs in 's'"):
        qr.Network(nodes=3, p_link=0.5, time_unit="step").run(
            qr.Protocol(age_cutoffs=3, time_unit="s")
        )
