"""From a sample or a distribution of ages to a mean fidelity."""

import dataclasses
import os
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qrepeater._base import checks as check
from qrepeater.physics.noise.link_noise import Noise

_BATCH = 250_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Ages:
    """The different ages in a file, in rising order, and the count or probability of each.

    Attributes:
        values: The ages in steps, as a read-only array. A fresh link has age 0.
        weights: How often each occurs, on any scale.

    Examples:
        >>> Ages(values=np.array([0, 2]), weights=np.array([3, 1])).weights.tolist()
        [3.0, 1.0]
    """

    values: NDArray[np.float64]
    weights: NDArray[np.float64]

    def __post_init__(self) -> None:
        for name in ("values", "weights"):
            view = _non_negative(name, getattr(self, name)).view()
            view.flags.writeable = False
            object.__setattr__(self, name, view)


@dataclass(frozen=True, kw_only=True)
class AgesFidelity:
    """What a distribution of ages means for the fidelity.

    Attributes:
        mean_age: The sum of P(age) * age.
        fidelity: The mean fidelity, the sum of P(age) * f(age).
        fidelity_at_mean_age: f(mean age), as in arXiv:2303.00777, a lower bound on `fidelity`.
            None for noise under which it is no bound.
        reason: Why `fidelity_at_mean_age` is None; otherwise None.

    Examples:
        >>> import qrepeater as qr
        >>> qr.fidelity_from_ages(qr.dephasing(t2=10), {0: 1, 4: 1}).to_dict()["mean_age"]
        2.0
    """

    mean_age: float
    fidelity: float
    fidelity_at_mean_age: float | None
    reason: str | None

    def to_dict(self) -> dict[str, Any]:
        """The four values by name."""
        return dataclasses.asdict(self)


def fidelity_from_ages(
    noise: Noise,
    ages: Ages | Mapping[Any, float] | ArrayLike,
    *,
    weights: ArrayLike | None = None,
    segments: int = 1,
) -> AgesFidelity:
    """The mean fidelity Σ P(m)·f(m) of a distribution of ages, beside f(mean age).

    Args:
        noise: The noise that gives f.
        ages: What `read_ages` returns, a mapping from age to weight, or a list of ages. Ages are in
            steps, and a fresh link has age 0.
        weights: For a list, how often each age occurs. Weights are rescaled to add up to 1.
        segments: The number of segments that the links span.

    Returns:
        An `AgesFidelity`.

    Examples:
        >>> import qrepeater as qr
        >>> result = qr.fidelity_from_ages(qr.dephasing(t2=10), [0, 2], weights=[3, 1])
        >>> result.mean_age, round(result.fidelity, 4), round(result.fidelity_at_mean_age, 4)
        (0.5, 0.9588, 0.9524)
    """
    check.instance("noise", noise, Noise)
    segments = check.whole("segments", segments, least=1)
    values, shares = _distribution(ages, weights)
    mean_age = float(shares @ values)
    fidelity = sum(
        float(shares[i : i + _BATCH] @ noise.fidelity(values[i : i + _BATCH], segments=segments))
        for i in range(0, len(values), _BATCH)
    )
    try:
        bound, reason = float(noise.fidelity_bound(mean_age, segments=segments)), None
    except ValueError as error:
        bound, reason = None, str(error)
    return AgesFidelity(
        mean_age=mean_age, fidelity=min(fidelity, 1.0), fidelity_at_mean_age=bound, reason=reason
    )


def _distribution(ages: Any, weights: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    if isinstance(ages, str | os.PathLike):
        raise TypeError(f"ages must be a list, got {ages!r}; read_ages reads a file of them")
    if isinstance(ages, Ages | Mapping) and weights is not None:
        raise ValueError("these ages carry their own weights; leave out weights")
    if isinstance(ages, Ages):
        ages, weights = ages.values, ages.weights
    elif isinstance(ages, Mapping):
        ages, weights = list(ages), list(ages.values())
    elif getattr(ages, "name", None) in ("count", "proportion"):  # from pandas' value_counts
        raise ValueError(
            f"ages is a series named {ages.name!r}, which holds weights; if its index has the "
            "ages, pass its .to_dict()"
        )
    values = _non_negative("ages", ages)
    if weights is None:
        values, weights = np.unique(values, return_counts=True)
    shares = _non_negative("weights", weights)
    if len(shares) != len(values):
        raise ValueError(f"weights must have {len(values)} entries, one per age, got {len(shares)}")
    if not shares.any():
        raise ValueError("weights must not all be 0")
    shares = shares / shares.max()  # so that the sum cannot overflow
    shares /= shares.sum()
    return values, shares


def _non_negative(name: str, given: Any) -> NDArray[np.float64]:
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise ValueError(f"{name} must have no masked entries; remove them first")
    array = np.asarray(given if hasattr(given, "__array__") else check.listed(name, given))
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be a list of numbers, got {reprlib.repr(given)}")
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a flat list that is not empty, got shape {array.shape}")
    valid = np.isfinite(array) & (array >= 0)
    if not valid.all():
        place = int(np.argmin(valid))
        raise ValueError(f"{name}[{place}] must be finite and at least 0, got {array[place]}")
    return array.astype(np.float64, copy=False)
