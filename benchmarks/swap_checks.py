"""Batched swaps against a plain QuTiP loop, and the time that one `verify` takes."""

import time
from collections.abc import Callable

import numpy as np
import qutip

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


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure() -> dict[str, float]:
    """Best-of-seven swap rates on random full-rank states, and one `verify` after import."""
    verify_seconds = seconds(lambda: verify(relaxation(t1=10)))

    factors = np.random.default_rng(0).normal(size=(2, BATCH, 4, 8)).view(complex)
    states = factors @ factors.conj().swapaxes(-1, -2)
    left, right = states / np.trace(states, axis1=-2, axis2=-1)[..., None, None]
    objects = [
        [qutip.Qobj(rho, dims=[[2, 2], [2, 2]]) for rho in side[:LOOP]] for side in (left, right)
    ]
    plain = [rho.full() for rho in plain_swaps(*objects)]
    np.testing.assert_allclose(swap_batch(left, right)[:LOOP], plain, rtol=0, atol=1e-13)

    batched = BATCH / min(seconds(lambda: swap_batch(left, right)) for _ in range(REPEATS))
    looped = LOOP / min(seconds(lambda: plain_swaps(*objects)) for _ in range(REPEATS))
    return {
        "batched_swaps_per_second": batched,
        "qutip_swaps_per_second": looped,
        "ratio": batched / looped,
        "verify_seconds": verify_seconds,
    }


if __name__ == "__main__":
    for name, value in measure().items():
        print(f"{name:26}{value:14,.2f}")
