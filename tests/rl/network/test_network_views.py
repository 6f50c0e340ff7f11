"""A node acts only on what has reached it, and with no delay that is the step model."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from network_cases import networks

import qrepeater as qr
from qrepeater.rl.network.plain_views import PlainViews


class Watched(PlainViews):
    """Notes each question to the policy, with the number of log entries at the round's start."""

    def __init__(self, net, policy, seed):
        super().__init__(net._equipment, policy, [seed], restart=False)
        self.log, self.questions = [], []

    def _act(self):
        self._before_round = len(self.log)
        super()._act()

    def _choose(self, node, state):
        self.questions.append((node, self.now, self._before_round, state))
        return super()._choose(node, state)

    def after(self, events):
        list(itertools.islice(self.history(), events))
        return self


def events_in(log):
    return [note for note in log if note.kind in ("herald", "swap", "discard")]


def reaches(run, note, node):
    return note.time + min(run.clock.delay(qubit.node, node) for qubit in note.qubits)


def view_from(known, now, nodes, step, cutoff):
    """The state that these events leave, from the storage time of each single qubit."""
    heralds = [note for note in known if note.kind == "herald"]
    starting_at = {note.qubits[0]: note for note in heralds}
    used = {qubit: note for note in known if note.kind != "herald" for qubit in note.qubits}
    links = []
    for herald in heralds:
        if herald.qubits[0] in used:
            continue
        joined = [herald]
        while (use := used.get(joined[-1].qubits[1])) and use.kind == "swap" and use.succeeded:
            joined.append(starting_at[use.qubits[1]])
        left, right = herald.qubits[0].node + 1, joined[-1].qubits[1].node + 1
        stored = sum(
            (used[qubit].time if qubit in used else now) - link.time
            for link in joined
            for qubit in link.qubits
        )
        age = stored // (2 * step)
        if not use and age <= cutoff and (left, right) != (1, nodes):
            links.append((left, right, age))
    return qr.State.of(links)


def some_policy(data, net):
    chain = net.chain(cutoff=data.draw(st.integers(1, 4)))
    dynamic = qr.swap_asap(chain, dynamic=True)
    return data.draw(st.sampled_from([qr.swap_asap(chain), dynamic, qr.random_policy(chain)]))


@settings(max_examples=25)
@given(st.data(), networks(nodes=(3, 6)))
def test_a_view_holds_exactly_the_events_that_have_arrived(data, net):
    policy = some_policy(data, net)
    run = Watched(net, policy, seed=1).after(400)
    assert run.questions
    for node, now, entries, state in run.questions:
        known = [note for note in events_in(run.log[:entries]) if reaches(run, note, node) <= now]
        step = max(run.clock.periods)
        assert state == view_from(known, now, net.nodes, step, policy.chain.cutoff)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.data(), networks(nodes=(4, 6)), st.integers(0, 99))
def test_other_luck_far_away_changes_nothing_until_its_news_arrives(data, net, seed):
    policy, segment = some_policy(data, net), data.draw(st.integers(0, net.segments - 1))
    p_link = [0.45 if k == segment else p for k, p in enumerate(net.p_link)]
    runs = [Watched(each, policy, seed).after(400) for each in (net, net.replace(p_link=p_link))]
    heralds = [
        {n.time for n in run.log if n.kind == "herald" and n.qubits[0].segment == segment}
        for run in runs
    ]
    end = min(run.now for run in runs)
    parting = min(heralds[0] ^ heralds[1], default=end)
    for node in range(1, net.segments):
        news = parting + min(runs[0].clock.delay(segment + k, node) for k in (0, 1))
        first, second = (
            [
                (note.kind, note.time, note.succeeded)
                for note in events_in(run.log)
                if note.kind != "herald"
                and note.qubits[0].node == node
                and note.time < min(news, end)
            ]
            for run in runs
        )
        assert first == second


@pytest.mark.parametrize("name", ["fixed", "dynamic", "optimal", "learned"])
@pytest.mark.parametrize(("p_link", "cutoff"), [([0.6] * 3, 2), ([0.9, 0.4, 0.5, 0.8], 3)])
def test_without_delay_it_is_the_step_model(name, p_link, cutoff):
    noise = qr.t1_t2(t1=50, t2=20)
    net = qr.Network(p_link=p_link, delay=0, p_swap=0.7, noise=noise, herald_noise=False)
    chain = net.chain(cutoff=cutoff)
    if name == "learned":
        policy = qr.train(chain, updates=300_000)
    else:
        policy = (
            qr.solve(chain) if name == "optimal" else qr.swap_asap(chain, dynamic=name != "fixed")
        )
    exact, found = qr.evaluate(chain, policy, noise=noise), net.run(policy, restart=True)
    for sampled, value in (
        (found.time_per_pair, exact.waiting_time),
        (found.fidelity, exact.fidelity),
        (found.key_rate, exact.key_rate),
    ):
        assert sampled.mean == pytest.approx(value, abs=3.5 * sampled.stderr)
