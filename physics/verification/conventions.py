"""Other conventions and other circuits under which a refuted function may be right.

Each is a change to the claim, or to the links that it is tried on. The fewest changes that make the
function pass are reported, with whether they are a matter of names or of physics.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qrepeater.physics.algebra import from_expectations, overlap
from qrepeater.physics.circuits import PERFECT
from qrepeater.physics.density import werner_expectations
from qrepeater.physics.distill import PROTOCOLS, kept_links, protocol_name
from qrepeater.physics.noise.age_rule.links import Links
from qrepeater.physics.noise.age_rule.trials import ClaimTally, LinkPairs, Pairs
from qrepeater.physics.noise.counterexample import Counterexample
from qrepeater.physics.noise.parts import gates_of

from .link_functions import NAMES, LinkFunction
from .link_trials import bell_diagonal_pairs, one_parameter_pairs
from .report import Reordering
from .weak_noise import acting_age

_MOST_CHANGES = 3
_ORDERS = [dict(zip(NAMES, order, strict=True)) for order in itertools.permutations(NAMES)]


class Explanation(NamedTuple):
    """The attributes of these names in a `Report` or a `Proof`."""

    reordering: Reordering | None = None
    convention: str | None = None


class _Change(NamedTuple):
    text: str  # completes "It passes the tests"
    fields: dict[str, Any]  # of the claim
    is_physics: bool = False
    links: Callable[[LinkPairs], LinkPairs] = lambda pairs: pairs


@np.errstate(all="ignore")  # the function need not take what it was never claimed for
def explain(claim: LinkFunction, found: Counterexample) -> Explanation:
    """How the claim can be mended, as far as tests tell."""
    pairs = _links_like(claim, found)
    if _first_passing(claim, pairs, [()]) is not None:
        if claim.on_fidelities or found.noise is None or found.noise._stays_bell_diagonal:
            return Explanation()
        return Explanation(None, _sentences(claim, [_Change("on Bell-diagonal links", {}, True)]))
    choices = itertools.product(*([None, *kind] for kind in _kinds_of_change(claim, found)))
    candidates = sorted((tuple(filter(None, choice)) for choice in choices), key=len)
    best = _first_passing(claim, pairs, (c for c in candidates if 0 < len(c) <= _MOST_CHANGES))
    text = _sentences(claim, best) if best else None
    reordering = best[0].fields.get("reordering") if best else None
    if not claim.on_weights or (best and (reordering is None or len(best) == 1)):
        return Explanation(reordering, text)
    two_orders = ((change,) for change in _reorderings(alike=False))
    if not (renamed := _first_passing(claim, pairs, two_orders)):
        return Explanation(None, text)
    warning = (
        f"It passes the tests {renamed[0].text}. Its arguments and its result then differ in their "
        "names, which is a matter of physics once a result goes in again."
    )
    return Explanation(renamed[0].fields["reordering"], f"{warning} {text or ''}".strip())


def _links_like(claim: LinkFunction, found: Counterexample) -> LinkPairs:
    """Bell-diagonal links, or those of the noise where the function is told only fidelities."""
    noise = found.noise
    if noise is None or not claim.on_fidelities:
        return bell_diagonal_pairs(examples=10, seed=0, error=noise and gates_of(noise).swap_error)
    acted = acting_age(noise)
    ages = list(itertools.product({0, 1, 3, acted // 5, acted, *found.ages}, repeat=2))
    left, right = found.segments
    return LinkPairs.aged(Links(noise), Pairs(np.array(ages), (left, right)))


def _kinds_of_change(claim: LinkFunction, found: Counterexample) -> Iterator[Iterable[_Change]]:
    """Changes of one kind exclude each other. Those of a later kind are tried first."""

    def on_links(text: str, links: Callable[[LinkPairs], LinkPairs], **fields: Any) -> _Change:
        return _Change(text, fields, is_physics=True, links=links)

    if claim.on_weights:
        yield _reorderings(alike=True)
    has_swap_error = found.noise and gates_of(found.noise).swap_error and not claim.distils
    if claim.gates != PERFECT or claim.free or has_swap_error:
        without = {"gates": PERFECT, "free": ()}
        yield [on_links("with perfect gates", lambda p: p._replace(error=None), **without)]
    if not claim.equal_links:
        yield [
            _Change("with its second argument left at its default", {"equal_links": True}),
            on_links("on two equal links only", LinkPairs.equalised),
        ]
    if claim.on_fidelities:
        # With the fidelities at which it failed, or the kind of link could be blamed wrongly.
        yield [
            on_links(f"on {kind} links only", partial(one_parameter_pairs, errors, found.inputs))
            for kind, errors in [("Werner", NAMES[1:]), ("dephased", ["phi-"])]
        ]
        other = "werner" if claim.parameter == "fidelity" else "fidelity"
        yield [_Change(f'with parameter="{other}"', {"parameter": other})]
    if claim.on_fidelities and claim.distils:
        yield [_Change("if the probability comes second in its result", {"is_reversed": True})]
    if claim.distils or not claim.on_fidelities:
        yield [_Change("once the link that it returns is normalised", {"is_unnormalised": True})]
    if claim.distils:
        others = [protocol for protocol in PROTOCOLS if protocol != claim.operation]
        yield [_Change(f'with protocol="{other}"', {"operation": other}, True) for other in others]


def _reorderings(alike: bool) -> list[_Change]:
    """With one order for arguments and result, or with two; those that move fewest names first."""

    def moved(reordering: Reordering) -> int:
        return sum(name != true for names in reordering for name, true in names.items())

    every = itertools.starmap(Reordering, itertools.product(_ORDERS, repeat=2))
    chosen = (one for one in every if (one.inputs == one.outputs) == alike and moved(one))
    return [
        _Change(f"with the Bell states reordered: {one}", {"reordering": one})
        for one in sorted(chosen, key=moved)
    ]


def _first_passing(
    claim: LinkFunction, pairs: LinkPairs, candidates: Iterable[tuple[_Change, ...]]
) -> tuple[_Change, ...] | None:
    truths = {}
    for changes in candidates:
        candidate = replace(claim, **{k: v for c in changes for k, v in c.fields.items()})
        physics = (candidate.equal_links, *(c.text for c in changes if c.is_physics))
        if physics not in truths:
            tried = pairs
            for change in changes:
                tried = change.links(tried)
            tried = tried.equalised() if candidate.equal_links else tried
            truths[physics] = tried, *candidate.truth(tried)
        tried, inputs, actual = truths[physics]
        # The pairs go from plain to general, and a late one rules out nearly every candidate.
        row = len(inputs) * 9 // 10
        try:
            claimed = candidate.on_numbers(*inputs[row])
            is_near = all(np.abs(claimed[q] - actual[q][row]).max() < 1e-3 for q in actual)
            if is_near and not ClaimTally(candidate).add_pairs(tried).counterexample:
                return changes
        except Exception:
            continue
    return None


def _sentences(claim: LinkFunction, changes: Iterable[_Change]) -> str:
    changes = list(changes)[::-1]
    text = f"It passes the tests {', and '.join(change.text for change in changes)}."
    if not any(change.is_physics for change in changes):
        return f"{text} That is a matter of names, not of physics."
    text += " That is a matter of physics, not just of names"
    if (other := changes[0].fields.get("operation")) is None:
        return f"{text}."
    if {other, claim.operation} == {"cnot", "dejmps"}:
        text += '. The "cnot" protocol lacks the rotations of DEJMPS, so phase errors pile up'
    return (
        f"{text}: three rounds from Werner links of 0.8 give {_three_rounds(other)}, "
        f"against {_three_rounds(claim.operation)}."
    )


def _three_rounds(protocol: str) -> str:
    rho, fidelities = from_expectations(werner_expectations("fidelity", 0.8)), []
    for _ in range(3):
        rho = kept_links(rho, rho, protocol)
        rho /= rho.trace()
        fidelities.append(f"{overlap(rho):.3f}")
    return "{}, {} and {} by {}".format(*fidelities, protocol_name(protocol))
