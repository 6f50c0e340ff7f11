"""Runs replayed with a density matrix for each link, through the circuits of `physics`."""

import numpy as np
import pytest
from network_cases import logged

import qrepeater as qr
from qrepeater.rl.network.runs import prepared

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
T1, T2 = [400, 90, 150, 200, 300], [250, 70, 110, 60, 500]
GAUSSIAN = 3  # the node whose dephasing is Gaussian
FRESH = [qr.werner_state(f).full() for f in (0.97, 0.9, 0.95, 0.92)]
FRESH[1] = 0.9 * FRESH[1] + 0.1 * np.kron(X, np.eye(2)) @ FRESH[1] @ np.kron(X, np.eye(2))
SWAP_ERROR, DISTILL_ERROR = (0.01, 0.002, 0.02), (0.004, 0.01, 0.001)
GATES = {"gate_error": [0.01, 0.03, 0, 0.02, 0.05], "readout_error": [0.04, 0, 0.01, 0.02, 0.03]}
SLOW_GATES = {**GATES, "swap_time": [0.5, 2, 0], "distill_time": 1.25}


def errors_on(rho, side, chances):
    flips = [np.kron(p, np.eye(2)) if side == 0 else np.kron(np.eye(2), p) for p in (X, Y, Z)]
    flipped = sum(p * flip @ rho @ flip for p, flip in zip(chances, flips, strict=True))
    return (1 - sum(chances)) * rho + flipped


def memory_errors(node, time):
    if node == GAUSSIAN:
        return 0, 0, (1 - np.exp(-((time / T2[node]) ** 2))) / 2
    flip = (1 - np.exp(-time / T1[node])) / 4
    return flip, flip, (1 - np.exp(-time / T2[node])) / 2 - flip


def replayed(net, run, scheme, gates):
    """The density matrix of each delivered pair. Only who did what when is taken from the log."""
    links, since = {}, {}  # each qubit's [matrix, left qubit, right qubit], and its noise's start

    def stored(qubit, now):
        link = links[qubit]
        is_measured = net.ends == "measure" and qubit.node in (0, net.segments)
        time, since[qubit] = 0 if is_measured else now - since[qubit], now
        link[0] = errors_on(link[0], link[1:].index(qubit), memory_errors(qubit.node, time))
        return link

    for note in run.log:
        now = note.time * run.clock.tick
        if note.kind == "herald":
            segment = note.qubits[0].segment
            links |= dict.fromkeys(note.qubits, [FRESH[segment], *note.qubits])
            since |= dict.fromkeys(note.qubits, now - net.herald_noise * net.period[segment])
        elif note.kind in ("swap", "distill", "delivery") and note.succeeded:
            first, *_, second = (stored(qubit, now) for qubit in note.qubits)
            if note.kind == "delivery":
                assert first is second
                assert (first[1].node, first[2].node) == (0, net.segments)
                yield first[0]
            elif note.kind == "swap":
                errors = {name: by_node[first[2].node] for name, by_node in gates.items()}
                rho = errors_on(qr.swap(first[0], second[0], **errors).full(), 1, SWAP_ERROR)
                links[first[1]] = links[second[2]] = [rho, first[1], second[2]]
            else:
                errors = {name: [own[q.node] for q in first[1:]] for name, own in gates.items()}
                rho = qr.distill(first[0], second[0], protocol=scheme, **errors).state.full()
                first[0] = errors_on(rho, 1, DISTILL_ERROR)


@pytest.mark.parametrize(
    ("changes", "arguments"),
    [
        ({"lanes": 3}, {"segments": [2, 2], "cutoffs": [40, 15], "distill": [0, 1, 1]}),
        ({"lanes": 2}, {"cutoffs": 20, "distill": [1, 0], "distillation": "bbpssw"}),
        ({"lanes": 2, "ends": "measure"}, {"segments": [3, 1], "cutoffs": [9, 4]}),
        ({"herald_noise": False}, None),
        ({"lanes": 3, **SLOW_GATES}, {"segments": [2, 2], "distill": [0, 1, 1], "age_cutoffs": 30}),
        ({"lanes": 2, **SLOW_GATES}, {"cutoffs": 40, "distill": [1, 0], "distillation": "bbpssw"}),
        (GATES, None),
    ],
)
def test_density_matrices_give_the_same_states(changes, arguments):
    noise = [qr.t1_t2(t1=t1, t2=t2) for t1, t2 in zip(T1, T2, strict=True)]
    noise[GAUSSIAN] = qr.gaussian_dephasing(t2=T2[GAUSSIAN])
    net = qr.Network(
        p_link=[0.6, 0.8, 0.5, 0.7],
        period=[1, 1.5, 0.75, 1],
        delay=[1, 0.6, 0, 0.3],
        p_swap=0.9,
        noise=noise,
        fresh=FRESH,
        swap_error=qr.pauli(**dict(zip(("px", "py", "pz"), SWAP_ERROR, strict=True))),
        distill_error=qr.pauli(**dict(zip(("px", "py", "pz"), DISTILL_ERROR, strict=True))),
        **changes,
    )
    strategy = qr.Protocol(**arguments) if arguments else qr.swap_asap(net.chain(cutoff=6))
    run, plain = logged(net, strategy, events=1500 if "swap_time" in changes else 600)
    gates = {name: changes[name] for name in GATES if name in changes}
    states = list(replayed(net, run, getattr(strategy, "distillation", None), gates))
    compiled = np.zeros_like(plain)
    prepared(net._equipment, strategy, False).seeded([1]).advance(compiled, 10_000)
    assert len(states) >= 3
    for rho, *rows in zip(states, plain, compiled, strict=True):
        for _, x, y, z in rows:
            tracked = (np.eye(4) + x * np.kron(X, X) - y * np.kron(Y, Y) + z * np.kron(Z, Z)) / 4
            np.testing.assert_allclose(tracked, rho, rtol=0, atol=1e-10)
