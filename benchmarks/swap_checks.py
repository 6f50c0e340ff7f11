"""Batched swaps against a plain QuTiP loop, and the time that one `verify` takes."""

from collections.abc import Iterator

import numpy as np
import qutip
from timing import Row, timed

from qrepeater.physics.noise.models import relaxation
from qrepeater.physics.swap import swap_batch
from qrepeater.physics.verification.verify import verify

BATCH = 20_000
LOOP = 200
REPEATS = 7


def plain_swaps(left: list[qutip.Qobj], right: list[qutip.Qobj]) -> list[qutip.Qobj]:
    """Tensor, project, partial trace and correct, with the operators built once."""
    one = qutip.qeye(2)
    paulis = [qutip.sigmaz() ** z * qutip.sigmax() ** x for z in (0, 1) for x in (0, 1)]
    bells = [qutip.tensor(pauli, one) * qutip.bell_state("00") for pauli in paulis]
    projectors = [qutip.tensor(one, bell.proj(), one) for bell in bells]
    corrections = [qutip.tensor(one, pauli) for pauli in paulis]
    swapped = []
    for pair in zip(left, right, strict=True):
        joint = qutip.tensor(*pair)
        swapped.append(
            sum(
                correction * (projector * joint * projector).ptrace([0, 3]) * correction.dag()
                for projector, correction in zip(projectors, corrections, strict=True)
            )
        )
    return swapped


def measure() -> dict[str, float]:
    """Median swap rates on random full-rank states, and the median time of `verify`."""
    verify_seconds = timed(lambda: verify(relaxation(t1=10)), REPEATS)[1]

    factors = np.random.default_rng(0).normal(size=(2, BATCH, 4, 8)).view(complex)
    states = factors @ factors.conj().swapaxes(-1, -2)
    left, right = states / np.trace(states, axis1=-2, axis2=-1)[..., None, None]
    objects = [
        [qutip.Qobj(rho, dims=[[2, 2], [2, 2]]) for rho in side[:LOOP]] for side in (left, right)
    ]
    plain = [rho.full() for rho in plain_swaps(*objects)]
    np.testing.assert_allclose(swap_batch(left, right)[:LOOP], plain, rtol=0, atol=1e-13)

    batched = BATCH / timed(lambda: swap_batch(left, right), REPEATS)[1]
    looped = LOOP / timed(lambda: plain_swaps(*objects), REPEATS)[1]
    return {
        "batched_swaps_per_second": batched,
        "qutip_swaps_per_second": looped,
        "ratio": batched / looped,
        "verify_seconds": verify_seconds,
    }


def swaps() -> Iterator[Row]:
    found = measure()
    rates = (
        f"{found['batched_swaps_per_second']:,.0f} against {found['qutip_swaps_per_second']:,.0f}"
    )
    yield Row(
        "Batched swaps",
        "1000× a QuTiP loop",
        f"{found['ratio']:.0f}× ({rates} a second)",
        found["ratio"] >= 1000,
    )
    yield Row(
        "`verify`, one channel",
        "1 s",
        f"{found['verify_seconds']:.2f} s",
        found["verify_seconds"] <= 1,
    )
