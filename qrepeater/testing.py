"""Hypothesis strategies and a pytest assertion, for testing your own quantum-network code.

Parameters are drawn in thousandths, so that a shrunk counterexample is short enough to read.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from hypothesis import strategies as st

from ._base.checks import whole
from .physics.algebra import BELL_STATES, PAULIS, Array
from .physics.noise.link_noise import Noise
from .physics.noise.models import channel, pauli, relaxation
from .physics.states import check_state
from .physics.verification.report import Report

if TYPE_CHECKING:
    from qutip import Qobj

__all__ = [
    "ages",
    "assert_verified",
    "bell_diagonal_states",
    "channels",
    "pauli_channels",
    "states",
]


def ages(*, max_age: int = 100) -> st.SearchStrategy[int]:
    """Whole ages from 0 to `max_age`.

    Args:
        max_age: The oldest age drawn.

    Returns:
        A strategy of ints.

    Examples:
        >>> from hypothesis import given, settings
        >>> @settings(max_examples=3, database=None, deadline=None)
        ... @given(ages(max_age=5))
        ... def check(age):
        ...     assert 0 <= age <= 5
        >>> check()
    """
    return st.integers(0, whole("max_age", max_age))


@st.composite
def pauli_channels(draw: st.DrawFn) -> Noise:
    """Pauli channels from very weak to certain errors, shrinking towards weak dephasing.

    Returns:
        A strategy of `Noise`.

    Examples:
        >>> assert_verified(pauli_channels(), examples=3).ok
        True
    """
    x = draw(st.integers(0, 1000))
    y = draw(st.integers(0, 1000 - x))
    z = draw(st.integers(0, 1000 - x - y))
    scale = draw(st.sampled_from([10**3, 10**4, 10**6]))
    return pauli(px=x / scale, py=y / scale, pz=z / scale)


@st.composite
def channels(draw: st.DrawFn) -> Noise:
    """Any one-qubit channel: Pauli, relaxation, rotations, and up to four Kraus operators.

    Returns:
        A strategy of `Noise`.

    Examples:
        >>> from hypothesis import given, settings
        >>> @settings(max_examples=3, database=None, deadline=None)
        ... @given(channels())
        ... def check(noise):
        ...     assert noise.twirled().is_pauli
        >>> check()
    """
    return draw(pauli_channels() | _relaxations() | _rotations() | _kraus_channels())


@st.composite
def states(draw: st.DrawFn) -> "Qobj":
    """Two-qubit density matrices of every rank, shrinking towards Φ⁺.

    Returns:
        A strategy of Qobj.

    Examples:
        >>> from hypothesis import given, settings
        >>> @settings(max_examples=3, database=None, deadline=None)
        ... @given(states())
        ... def check(rho):
        ...     assert abs(rho.tr() - 1) < 1e-12
        >>> check()
    """
    factor = draw(_complex_matrices(4, draw(st.integers(1, 4))))
    factor[::3, 0] += 0.5
    rho = factor @ factor.conj().T
    return check_state(rho / rho.trace() if rho.any() else np.eye(4) / 4)


@st.composite
def bell_diagonal_states(draw: st.DrawFn) -> "Qobj":
    """Mixtures of the four Bell states, shrinking towards Φ⁺. `bell_weights` reads them.

    Returns:
        A strategy of Qobj.

    Examples:
        >>> from hypothesis import given, settings
        >>> @settings(max_examples=3, database=None, deadline=None)
        ... @given(bell_diagonal_states())
        ... def check(rho):
        ...     assert abs(rho[0, 0] - rho[3, 3]) < 1e-12
        >>> check()
    """
    good, *errors = BELL_STATES
    shares = {good: 1000}
    for name in draw(st.permutations(errors)):
        shares[name] = draw(st.integers(0, shares[good]))
        shares[good] -= shares[name]
    return check_state({name: share / 1000 for name, share in shares.items()})


def assert_verified(noise: Any = None, **options: Any) -> Report:
    """Run `verify(noise, **options)`, and raise AssertionError with its report if it fails.

    Args:
        noise: A noise, a list of them or a strategy, as for `verify`.
        **options: The claim, and any other argument of `verify`.

    Returns:
        The `Report`, if it passed.

    Examples:
        >>> assert_verified(pauli(pz=0.1), formula=lambda f, g: f * g + (1 - f) * (1 - g)).ok
        True
    """
    __tracebackhide__ = True
    from .physics.verification.verify import verify

    report = verify(noise, **options)
    if not report.ok:
        raise AssertionError(str(report))
    return report


@st.composite
def _complex_matrices(draw: st.DrawFn, rows: int, columns: int) -> Array:
    size = 2 * rows * columns
    parts = draw(st.lists(st.integers(-1000, 1000), min_size=size, max_size=size))
    return (np.array(parts) / 1000).view(complex).reshape(rows, columns)


@st.composite
def _relaxations(draw: st.DrawFn) -> Noise:
    t1 = draw(st.integers(1, 1000))
    return relaxation(t1=t1, t2=draw(st.none() | st.integers(1, 2 * t1)))


@st.composite
def _rotations(draw: st.DrawFn) -> Noise:
    half_angle = draw(st.integers(0, 3142)) / 1000
    axis = PAULIS[draw(st.sampled_from([3, 1, 2]))]
    return channel(np.cos(half_angle) * np.eye(2) - 1j * np.sin(half_angle) * axis)


@st.composite
def _kraus_channels(draw: st.DrawFn) -> Noise:
    # Stacked Kraus operators are exactly the isometries; this is the one nearest to the draw.
    stacked = draw(_complex_matrices(2 * draw(st.integers(1, 4)), 2))
    stacked[:2] += np.eye(2) / 2
    left, _, right = np.linalg.svd(stacked, full_matrices=False)
    return channel((left @ right).reshape(-1, 2, 2))
