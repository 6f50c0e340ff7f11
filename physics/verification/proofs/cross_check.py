"""The last step of a proof: the user's own function, on numbers, against density matrices.

The identity is about exact arithmetic on the function's source. What the user runs may be compiled,
and has floats that round and integers that overflow. So it is called as a user would call it, from
fresh links to ones that have wholly decayed, and must be right there too. No symbol is used here.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import mpmath
import numpy as np

from qrepeater.physics.noise.age_rule.check import span_pairs
from qrepeater.physics.noise.age_rule.links import Links
from qrepeater.physics.noise.age_rule.trials import Claim, ClaimTally, LinkPairs, Pairs
from qrepeater.physics.verification.budget import Undecided
from qrepeater.physics.verification.claims import called
from qrepeater.physics.verification.link_functions import LEAST_CHANCE, LinkFunction
from qrepeater.physics.verification.link_trials import bell_diagonal_pairs
from qrepeater.physics.verification.weak_noise import acting_age

from .families import Scope
from .user_code.tape import Tape
from .witnesses import FLOAT_ERROR

_AGES = [0, 1, 2, 5, *(step * 10**n for n in range(1, 5) for step in (1, 3)), 10**6, 10**9]
_OLDEST_STATE = 10**12
# After this many times the age at which a noise acts, links change only by rounding.
_DECAYED = 1000


def check_rule(scope: Scope, claim: Claim, rule: Callable[..., float], tape: Tape) -> None:
    """Old links all look alike, so the age itself is compared too, with the one that was proved."""
    mp, ages = mpmath.MPContext(), []
    mp.dps = 100
    with _on_numbers():
        for pair in itertools.product(_AGES, repeat=2):
            exact = tape.replay(list(map(mp.mpf, pair)), mp.convert)["age"].real
            # Squares of older ages are too large for a float to hold exactly.
            for given in [pair, tuple(map(float, pair))] if max(pair) <= 10**6 else [pair]:
                age = float(called("rule", rule, *given))
                if not abs(age - exact) <= FLOAT_ERROR * max(1, exact):
                    raise ValueError(f"rule{given} is {age!r}, and not {float(exact)!r}")
            ages += [pair] if exact < _OLDEST_STATE else []
        for noise in scope.noises + scope.extremes:
            batches = (Pairs(np.array(ages), spans) for spans in span_pairs(noise, 3))
            _require_right(ClaimTally(claim).add(Links(noise), batches))


def check_function(scope: Scope, claim: LinkFunction) -> None:
    with _on_numbers():
        for pairs in _link_pairs(scope, claim):
            _require_right(ClaimTally(claim).add_pairs(pairs))
            for instance in claim.instances() if claim.distils else ():
                _check_failed_rounds(instance, pairs.equalised() if claim.equal_links else pairs)


def _check_failed_rounds(claim: LinkFunction, pairs: LinkPairs) -> None:
    """Where a round cannot succeed the function may raise, but it may not promise success."""
    inputs, actual = claim.truth(pairs)
    for row in np.flatnonzero(actual["probability"] <= LEAST_CHANCE):
        chance = 0.0
        with suppress(Exception):
            chance = claim.on_numbers(*inputs[row])["probability"]
        if abs(chance) > 2 * LEAST_CHANCE:
            raise ValueError(f"it gives probability {chance:g} for {inputs[row]}, and not 0")


def _link_pairs(scope: Scope, claim: Claim) -> Iterator[LinkPairs]:
    if scope.is_any_bell_diagonal:
        yield bell_diagonal_pairs(examples=50, seed=0)
        return
    for noise in scope.noises + scope.extremes:
        ages = [age for age in _AGES if age <= _DECAYED * acting_age(noise)]
        for spans in filter(claim.takes, span_pairs(noise, 4)):
            grid = np.array(list(itertools.product(ages, repeat=2)))
            yield LinkPairs.aged(Links(noise), Pairs(grid, spans))


def _require_right(tally: ClaimTally) -> None:
    if tally.counterexample:
        raise ValueError(str(tally.counterexample))


@contextmanager
def _on_numbers() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        what = " ".join([str(error) or repr(error), *getattr(error, "__notes__", [])]).rstrip(".")
        raise Undecided(f"It is right in exact arithmetic, but not on numbers: {what}.") from None
