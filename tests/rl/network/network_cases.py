"""Random networks and protocols for the properties, and ways to run them event by event."""

import itertools
import math

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st

import qrepeater as qr
from qrepeater.rl.network.runs import plain_run, prepared
from qrepeater.rl.network.tree import ProtocolTree

DURATIONS = (0, 0, 0.5, 1, 3)
NOISES = [
    None,
    qr.dephasing(t2=40),
    qr.t1_t2(t1=90, t2=60),
    qr.gaussian_dephasing(t2=30),
    qr.memories(left=qr.depolarizing(p_error=0.004), right=qr.dephasing(t2=25)),
]


@st.composite
def networks(draw, *, nodes=(2, 6), lanes=(1, 1), ends=("hold",), durations=(0,)):
    """Small whole times make ties the rule, and some delays are 0."""

    def each(options, count):
        return draw(st.lists(st.sampled_from(options), min_size=count, max_size=count))

    segments = draw(st.integers(*nodes)) - 1
    periods = each([1, 1, 2, 3, 0.5, math.sqrt(2)], segments)
    shares = each([0, 0.5, 1, 1], segments)
    return qr.Network(
        p_link=each([0.3, 0.6, 1], segments),
        period=periods,
        delay=[period * share for period, share in zip(periods, shares, strict=True)],
        lanes=each(range(lanes[0], lanes[1] + 1), segments),
        fresh=each([1, 0.9, {"psi+": 0.85, "phi+": 0.1, "phi-": 0.05}], segments),
        noise=each(NOISES, segments + 1),
        p_swap=each([0.7, 0.9, 1], segments - 1),
        swap_error=each([None, 0.02, qr.pauli(px=0.03)], segments - 1),
        t_loss=each([None, 60], segments - 1),
        distill_error=draw(st.sampled_from([None, qr.pauli(px=0.01, pz=0.02)])),
        gate_error=each([0, 0.03], segments + 1),
        readout_error=each([0, 0.02], segments + 1),
        swap_time=each(durations, segments - 1),
        distill_time=draw(st.sampled_from(durations)),
        ends=draw(st.sampled_from(ends)),
        herald_noise=draw(st.booleans()),
    )


@st.composite
def trees(draw, segments):
    if segments == 1:
        return 1
    cuts = sorted(draw(st.sets(st.integers(1, segments - 1), min_size=1)))
    return [draw(trees(length)) for length in np.diff([0, *cuts, segments]).tolist()]


@st.composite
def protocols(draw, net):
    segments = [draw(trees(net.segments))]
    levels = len(qr.Protocol(segments=segments).cutoffs)
    times = st.sampled_from([0, 2, 3, 4.5, 9, 30] + [None] * (max(net.lanes) == 1))
    rounds = [0] * (levels + 1)
    if net.ends == "hold":
        for level in draw(st.lists(st.integers(0, levels), max_size=min(net.lanes) - 1)):
            rounds[level] += 1
    ages = st.sampled_from([None, 0, 1.5, 2, 3, 5, 12])
    protocol = qr.Protocol(
        segments=segments,
        cutoffs=[draw(times) for _ in range(levels)],
        distill=rounds,
        distillation=draw(st.sampled_from(["dejmps", "bbpssw"])),
        node_cutoffs=draw(by_node(net, times, most=1)),
        age_cutoffs=draw(ages | by_node(net, ages, most=4)),
    )
    try:
        ProtocolTree(net._equipment, protocol)
    except ValueError as error:
        assume("can never deliver" not in str(error))
        raise
    return protocol


def by_node(net, times, most):
    if net.nodes == 2:
        return st.just({})
    repeaters = st.integers(2, net.segments)
    return st.dictionaries(repeaters, times | st.tuples(times, times), max_size=most)


def logged(net, strategy, *, events, seed=1, restart=False):
    """A plain run, with its log, and a row for each delivery."""
    run = plain_run(net._equipment, strategy, [seed], restart)
    run.log = []
    deliveries = filter(None, itertools.islice(run.history(), events))
    return run, np.array([(wait, *state) for wait, state in deliveries], float).reshape(-1, 4)


def assert_twins_agree(net, strategy, *, events, seed=1, restart=False):
    """The compiled run stops and sets its clock back every few events. Returns the pairs' count."""
    _, expected = logged(net, strategy, events=events, seed=seed, restart=restart)
    run = prepared(net._equipment, strategy, restart).seeded([seed])
    rows, filled = np.zeros_like(expected), 0
    while filled < len(rows) and run.events < 5 * events:
        filled += run.advance(rows[filled:], 37)
        run._set_back(int(run._line.run["now"][0]))
    np.testing.assert_allclose(rows[:, 0], expected[:, 0], rtol=1e-15)
    np.testing.assert_allclose(rows[:, 1:], expected[:, 1:], rtol=0, atol=1e-12)
    return len(rows)
