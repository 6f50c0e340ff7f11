"""An upper bound on every policy's key rate, from lower bounds on time + prices @ error rates.

Those bounds fence in the mean (X, Z, time) of all policies by planes. The key rate is a convex
function over a linear one, so within the fence it is highest at a corner.
"""

from itertools import combinations

import numpy as np

from .key_ascent import key_margin

_ROUNDING = 1e-9


class KeyBound:
    """Starts from rows of (X, Z) error rates whose hull holds every age's, and a least time."""

    def __init__(self, errors: np.ndarray, least_time: float) -> None:
        self._unit = least_time
        self._box = errors.min(axis=0), errors.max(axis=0)
        along_x, along_z = errors[-1] - errors[0]
        across = np.array([along_z, -along_x]) / (np.hypot(along_x, along_z) or 1)
        normals = np.vstack([np.eye(2), across, -np.eye(2), -across])
        # A row (a, b, c, d) says that a X + b Z + c time >= d.
        self._walls = np.column_stack([normals, np.zeros(6), (errors @ normals.T).min(axis=0)])
        self._floors = np.array([[0.0, 0, 1, 1]])

    def add(self, prices: np.ndarray, least: float) -> None:
        """No policy has a mean of time + prices @ error rates below `least`."""
        self._floors = np.vstack([self._floors, [*prices / self._unit, 1, least / self._unit]])

    def highest(self) -> tuple[float, np.ndarray]:
        """The bound, and the error rates of the corner that sets it."""
        planes = np.vstack([self._walls, self._floors])
        planes /= np.maximum(np.abs(planes[:, :3]).max(axis=1, keepdims=True), 1)
        triples = planes[list(combinations(range(len(planes)), 3))]
        triples = triples[np.linalg.det(triples[..., :3]) != 0]
        errors = np.linalg.solve(triples[..., :3], triples[..., 3:])[:, :2, 0]
        is_inside = (errors @ self._walls[:, :2].T >= self._walls[:, 3] - _ROUNDING).all(axis=1)
        errors = np.clip(errors[is_inside], *self._box)
        times = (self._floors[:, 3] - errors @ self._floors[:, :2].T).max(axis=1)
        rates = key_margin(errors) / (times * self._unit)
        return float(rates.max()), errors[rates.argmax()]
