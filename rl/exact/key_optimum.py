"""The policy with the highest key rate, and the proof that none has more.

Successive linearisation (key_ascent.py) climbs to a local maximum. Cutting planes (key_bound.py)
then close in from above, until no policy can beat the best one found.
"""

import numpy as np

from qrepeater._base import progress
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.policy import TablePolicy

from .key_ascent import Trial, ascend, best_errors, slopes
from .key_bound import KeyBound
from .solver import optimise

KEY_TOLERANCE = 1e-6
_MOST_CUTS = 60


def most_key(chain: Chain, errors: np.ndarray, max_states: int) -> TablePolicy:
    """`errors` holds each age's QBERs. The bounds are in steps per secret bit."""
    # A single segment delivers its link the moment that it is made.
    errors = errors if chain.nodes > 2 else np.broadcast_to(errors[0], errors.shape)
    best_age = best_errors(errors)
    proved: list[tuple[np.ndarray, float]] = []

    def solved(multipliers: np.ndarray) -> Trial[TablePolicy]:
        progress.report(f"Key rate: round {len(proved) + 1}")
        policy, found = optimise(chain, errors @ multipliers, max_states=max_states)
        assert policy.lower_bound is not None
        proved.append((multipliers, policy.lower_bound))
        return Trial(policy, found.waiting_time, found.age_distribution @ errors)

    best = ascend(solved, best_age, tolerance=KEY_TOLERANCE)
    bound = KeyBound(errors, least_time=proved[0][1])
    for plane in proved[1:]:
        bound.add(*plane)
    # The tangent at the highest corner either finds a better policy or cuts that corner off.
    for _ in range(_MOST_CUTS):
        highest, corner = bound.highest()
        if highest <= best.key_rate * (1 + KEY_TOLERANCE):
            policy = best.found
            policy.upper_bound = 1 / best.key_rate
            policy.lower_bound = min(1 / highest, policy.upper_bound)
            return policy
        best = max(best, solved(slopes(corner) / best.key_rate), key=lambda each: each.key_rate)
        bound.add(*proved[-1])
    raise limits.ConvergenceError(
        f"the solver has not converged after {len(proved)} rounds: the highest key rate lies "
        f"between {best.key_rate:.9g} and {highest:.9g} bits per step"
    )
