"""An upper bound on every policy's key rate, by outer approximation with cutting planes.

Each solve proves a lower bound on the mean of time + multipliers @ QBERs. Such bounds fence in the
mean (QBERs, time) of all policies by planes. The key rate is a convex function over a linear one,
so within the fence it is highest at a corner, and the corners can be listed.
"""

from itertools import combinations

import numpy as np

from .key_ascent import error_chances, key_margin

_ROUNDING = 1e-9


class KeyBound:
    """Starts from rows of QBERs whose convex hull holds every age's, and a least time.

    A plane is a row (a, c, d), which says that a @ QBERs + c * time >= d. The *walls* have c = 0,
    and the *floors* c = 1, with time in units of the least time.
    """

    def __init__(self, errors: np.ndarray, least_time: float) -> None:
        self._unit, self._bases = least_time, errors.shape[1]
        self._box = errors.min(axis=0), errors.max(axis=0)
        self._walls = _walls(errors)
        self._floors = np.zeros((0, self._bases + 2))
        self._corners, self._times = np.zeros((0, self._bases)), np.zeros(0)
        self.add(np.zeros(self._bases), least_time)

    def add(self, multipliers: np.ndarray, least: float) -> None:
        """No policy has a mean of time + multipliers @ QBERs below `least`."""
        floor = np.array([*multipliers / self._unit, 1, least / self._unit])
        corners = self._corners_on(floor)
        self._floors = np.vstack([self._floors, floor])
        raised = np.maximum(self._times, floor[-1] - self._corners @ floor[:-2])
        times = (self._floors[:, -1] - corners @ self._floors[:, :-2].T).max(axis=1)
        self._corners, self._times = np.vstack([self._corners, corners]), np.append(raised, times)

    def highest(self) -> tuple[float, np.ndarray]:
        """The bound, and the QBERs of the corner that sets it."""
        rates = key_margin(self._corners) / (self._times * self._unit)
        return float(rates.max()), self._corners[rates.argmax()]

    def _corners_on(self, floor: np.ndarray) -> np.ndarray:
        """The QBERs, within the walls, at which a new floor meets enough of the earlier planes."""
        planes = np.vstack([self._walls, self._floors, floor])
        planes /= np.maximum(np.abs(planes[:, :-1]).max(axis=1, keepdims=True), 1)
        meeting = planes[[(*k, -1) for k in combinations(range(len(planes) - 1), self._bases)]]
        meeting = meeting[np.linalg.det(meeting[..., :-1]) != 0]
        errors = np.linalg.solve(meeting[..., :-1], meeting[..., -1:])[:, :-1, 0]
        is_inside = (errors @ self._walls[:, :-2].T >= self._walls[:, -1] - _ROUNDING).all(axis=1)
        return np.clip(errors[is_inside], *self._box)


def _walls(errors: np.ndarray) -> np.ndarray:
    """A box, the limits of any state, and planes that hug the path from youngest to oldest."""
    bases = errors.shape[1]
    across = np.linalg.svd([errors[-1] - errors[0]])[2][1:]
    bends = (errors - errors[0]) @ across.T
    across = np.linalg.eigh(bends.T @ bends)[1].T @ across  # One of them closes on a flat path.
    normals = np.vstack([np.eye(bases), across, -np.eye(bases), -across])
    limits = (errors @ normals.T).min(axis=0)
    # Beyond the limits of a state the secret fraction is not convex.
    offsets, rows = error_chances(bases)
    normals, limits = np.vstack([normals, rows.T]), np.append(limits, -offsets)
    return np.column_stack([normals, np.zeros(len(limits)), limits])
