"""The time of each built-in proof and derivation, in a fresh process and with its imports."""

from collections.abc import Iterator

from timing import Row, apart, timed

import qrepeater as qr

GOAL_SECONDS = 5
FAMILIES = ("dephasing", "depolarizing", "t1_t2", "pauli", "relaxation", "gaussian_dephasing")


def prove_family(family: str) -> tuple[float]:
    proof, seconds = timed(lambda: qr.prove(family))
    if proof.ok is None:
        raise RuntimeError(f"a built-in proof must be decided: {proof}")
    return (seconds,)


def bound_error(max_age: int) -> tuple[float]:
    return (timed(lambda: qr.prove(qr.relaxation(t1=1e4), max_age=max_age))[1],)


def derive_round(protocol: str) -> tuple[float]:
    return (timed(lambda: qr.derive(protocol, "bell_diagonal"))[1],)


def proofs(repeats: int = 3) -> Iterator[Row]:
    def row(work: str, seconds: float, more: str = "") -> Row:
        return Row(work, f"{GOAL_SECONDS} s", f"{seconds:.1f} s{more}", seconds <= GOAL_SECONDS)

    times = {family: apart(prove_family, family, repeats=repeats)[0] for family in FAMILIES}
    slowest = max(times, key=times.__getitem__)
    yield row("`prove`, the slowest of the six families", times[slowest], f" ({slowest})")
    bound = apart(bound_error, 1000, repeats=repeats)[0]
    yield row("`prove`, one channel with its bound up to age 1000", bound)
    yield row("`derive`, BBPSSW on Bell weights", apart(derive_round, "bbpssw", repeats=repeats)[0])
