"""`qrepeater prove`."""

from dataclasses import replace
from typing import Annotated, Any

import qrepeater as qr
from qrepeater._base import checks as check
from qrepeater._base.settings import GATE_ERRORS
from qrepeater._cli.options import NAMED_RULES, Setup, given, noise_of, option
from qrepeater._cli.output import Output
from qrepeater._cli.session import FAILED_VERIFICATION

UNDECIDED = 3
_EXIT_STATUS = {True: 0, False: FAILED_VERIFICATION, None: UNDECIDED}
_LETTERS = {"fidelity": "f", "werner": "w"}


def prove(
    setup: Setup,
    output: Output,
    rule: Annotated[
        str | None, option("The swapped age: sum (default), max, or arithmetic in m1 and m2.")
    ] = None,
    formula: Annotated[str | None, option("The swapped fidelity, in f1 and f2.")] = None,
    distill: Annotated[
        str | None, option("A distillation's 'probability, fidelity', in f1 and f2.")
    ] = None,
    protocol: Annotated[
        str | None, option("For --distill: dejmps (default), bbpssw or cnot.")
    ] = None,
    parameter: Annotated[
        str | None, option("fidelity (default), or werner for formulas in w1 and w2.")
    ] = None,
    max_age: Annotated[
        int | None, option("Bound one noise's error for ages adding up to this. Default 1000.")
    ] = None,
    max_error: Annotated[
        float | None, option("Prove only that no fidelity is further off, up to --max-age.")
    ] = None,
    time_budget: Annotated[
        float | None, option("End as undecided after this many seconds. Default 30.")
    ] = None,
) -> int:
    """Prove or refute the age-addition rule, or your formula, for all ages.

    In place of a scenario, name a whole family of noises: pauli (default), dephasing, depolarizing,
    t1_t2, relaxation or gaussian_dephasing. Exit status: 0 proved, 1 refuted, 3 undecided.

    A formula in f alone is for two equal links. One that uses gate_error or readout_error is proved
    for all their values, unless a flag or the scenario gives them.
    """
    from qrepeater._cli.arithmetic import function_from

    setup, rule = setup.with_rule(rule)
    parameter = check.one_of("parameter", parameter or "fidelity", _LETTERS)
    claims: dict[str, Any] = {}
    if rule is not None:
        is_named = rule in NAMED_RULES
        claims["rule"] = NAMED_RULES[rule] if is_named else function_from("rule", rule, "m")
    if formula is not None:
        claims["formula"] = function_from("formula", formula, _LETTERS[parameter])
    if distill is not None:
        claims["distill"] = function_from("distill", distill, _LETTERS[parameter], results=2)
    if len(claims) > 1:
        raise ValueError(f"prove takes one claim at a time, got --{' and --'.join(claims)}")

    limits = given(max_age=max_age, max_error=max_error, time_budget=time_budget)
    # A family takes errors too. A list is for a round's two nodes, or else for a scenario's nodes.
    errors = {
        name: value
        for name, value in setup.flags.items()
        if name in GATE_ERRORS and (distill is not None or not isinstance(value, list))
    }
    setup = replace(setup, flags={n: v for n, v in setup.flags.items() if n not in errors})
    proof = qr.prove(
        _subject(setup), protocol=protocol, parameter=parameter, **claims, **errors, **limits
    )
    output.fields |= proof.to_dict()
    output.say(repr(proof))
    return _EXIT_STATUS[proof.ok]


def _subject(setup: Setup) -> "str | qr.Noise":
    """A family's name, or the one noise of a scenario and flags."""
    from qrepeater.physics.noise.spec import NOISE_NAMES

    flags, path = dict(setup.flags), setup.path
    if path is None and not flags:
        return "pauli"
    if path is None and flags.get("noise") in NOISE_NAMES:
        family = flags.pop("noise")
    elif path is not None and ":" in path.name and not path.exists():
        raise ValueError(f"one noise goes in a flag: write --noise {path}")
    elif path is not None and not (path.suffix or path.is_file()):
        family = check.one_of("the family", str(path), NOISE_NAMES)
    else:
        return noise_of(setup.scenario())
    if flags:
        others = ", ".join(f"--{name.replace('_', '-')}" for name in flags)
        raise ValueError(
            f"{others} needs one noise, such as --noise dephasing:t2=10, got the family {family}"
        )
    return family
