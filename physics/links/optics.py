"""A heralded link from its optics, in QuTiP's Fock spaces. It uses none of the closed forms.

In one window, each node sends no photon or one. Loss is a beam splitter into a mode that nobody
sees. The right photon is then split between the left photon's mode and an orthogonal one, as the
visibility says, and both kinds meet the station's beam splitter. A detector counts the photons of
both kinds, and perhaps one dark count. That gives each click's measurement operator on the light
that was sent, which is applied to what the nodes prepared. Two windows are independent.
"""

import math
from itertools import product

import numpy as np
import qutip
from qutip import Qobj

from .heralded import Optics, link_of

TOLERANCE = 1e-10

_LEVELS = 3  # A window holds at most two photons.
_MODES = range(6)
_LEFT, _RIGHT, _LEFT_OTHER, _RIGHT_OTHER, _LEFT_LOST, _RIGHT_LOST = _MODES


def heralded_state(optics: Optics) -> Qobj:
    """The two memories after a herald and its correction. The trace is the attempt's chance."""
    with qutip.CoreOptions(auto_tidyup=False):  # It would drop chances below 1e-14.
        return _heralded_state(optics)


def _heralded_state(optics: Optics) -> Qobj:
    if optics.bright is None:  # |memory, early, late⟩
        nodes = [(_ket(0, 1, 0) + _ket(1, 0, 1)).unit()] * 2
    else:  # |memory, photons⟩
        nodes = [math.sqrt(p) * _ket(0, 1) + math.sqrt(1 - p) * _ket(1, 0) for p in optics.bright]
    parts = len(nodes[0].dims[0])
    left_beside_right = [part + side for part in range(parts) for side in (0, parts)]
    prepared = qutip.tensor(nodes).permute(left_beside_right).proj()

    clicks, memories = _clicks(optics), qutip.qeye([2, 2])
    flip = qutip.tensor(qutip.sigmaz(), qutip.qeye(2))
    state = 0 * memories
    for detectors in product((0, 1), repeat=parts - 1):
        seen = qutip.tensor(memories, *(clicks[detector] for detector in detectors))
        left = (seen @ prepared).ptrace([0, 1])
        state += flip @ left @ flip if sum(detectors) % 2 else left
    return state


def closed_form_error(optics: Optics) -> float:
    """The closed form's largest error: in an entry of the state, or relative in the chance."""
    link, state = link_of(optics), heralded_state(optics)
    return float(np.abs(state.full() / link.probability - link.state.full()).max())


def _ket(*levels: int) -> Qobj:
    return qutip.basis([2] * len(levels), list(levels))


def _clicks(optics: Optics) -> list[Qobj]:
    """For each detector, the operator of "only this one clicks" on the two nodes' light."""
    splitters = [
        _splitter(_LEFT, _LEFT_LOST, optics.detection[0]),
        _splitter(_RIGHT, _RIGHT_LOST, optics.detection[1]),
        _splitter(_RIGHT, _RIGHT_OTHER, optics.visibility),
        _splitter(_LEFT, _RIGHT, 0.5),
        _splitter(_LEFT_OTHER, _RIGHT_OTHER, 0.5),
    ]
    dims = [_LEVELS] * len(_MODES)
    arrived = []
    for sent in product((0, 1), repeat=2):
        light = qutip.basis(dims, [*sent, 0, 0, 0, 0])
        for splitter in splitters:
            light = splitter @ light
        arrived.append(light.full().ravel())
    amplitudes = np.array(arrived)

    photons, dark = np.indices(dims).reshape(len(dims), -1), optics.dark_count
    silent, clicking = [], []
    for count in (photons[_LEFT] + photons[_LEFT_OTHER], photons[_RIGHT] + photons[_RIGHT_OTHER]):
        silent.append((count == 0) * (1 - dark))
        with_light = (count == 1) * (1 - dark) if optics.number_resolving else count > 0
        clicking.append(with_light + (count == 0) * dark)
    chances = clicking[0] * silent[1], silent[0] * clicking[1]
    return [Qobj(amplitudes.conj() * c @ amplitudes.T, dims=[[2, 2], [2, 2]]) for c in chances]


def _splitter(first: int, second: int, transmission: float) -> Qobj:
    """The beam splitter a† → t a† − r b†, b† → t b† + r a† on two modes, with t² transmitted.

    It is built from the states that it makes, as exp(θ(a†b − ab†)) loses the digits of a small t.
    """
    t, r = math.sqrt(transmission), math.sqrt(1 - transmission)
    create, keep = qutip.create(_LEVELS), qutip.qeye(_LEVELS)
    a, b = qutip.tensor(create, keep), qutip.tensor(keep, create)
    vacuum = qutip.basis([_LEVELS] * 2, [0, 0])
    mixer = 0 * a
    for m, n in product(range(_LEVELS), repeat=2):
        if m + n < _LEVELS:
            before = a**m @ b**n @ vacuum
            after = (t * a - r * b) ** m @ (t * b + r * a) ** n @ vacuum
            mixer += after @ before.dag() / before.norm() ** 2
    return qutip.expand_operator(mixer.to("csr"), [_LEVELS] * len(_MODES), [first, second])
