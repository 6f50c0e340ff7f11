"""`qrepeater fidelity`."""

import math
from pathlib import Path
from typing import Annotated, Any

import qrepeater as qr
from qrepeater._base import checks as check
from qrepeater._cli.options import Setup, given, noise_of, numbers, option
from qrepeater._cli.output import Output


def fidelity(
    setup: Setup,
    output: Output,
    age: Annotated[float | None, option("The fidelity at this age, in steps.")] = None,
    mean_age: Annotated[float | None, option("A lower bound from a mean age.")] = None,
    distribution: Annotated[
        str | None, option("The mean from the chances of ages 0, 1, ..., as 0.5,0.3,0.2.")
    ] = None,
    ages: Annotated[Path | None, option("The mean from a file of ages.", metavar="FILE")] = None,
    age_column: Annotated[str | None, option("That file's column of ages.", metavar="NAME")] = None,
    weight_column: Annotated[
        str | None, option("Its column of weights, or none to count each row once.", metavar="NAME")
    ] = None,
    from_one: Annotated[bool, option("The given ages count from 1, not 0.", "--from-one")] = False,
    target: Annotated[float | None, option("The cutoff that keeps this fidelity.")] = None,
) -> None:
    """Convert ages to a fidelity, or a fidelity to a cutoff."""
    asked = given(age=age, mean_age=mean_age, distribution=distribution, ages=ages, target=target)
    if len(asked) != 1:
        raise ValueError(
            "give exactly one of --age, --mean-age, --distribution, --ages and --target, "
            f"got {' and '.join(asked) or 'none'}"
        )
    if from_one and asked.keys() & {"distribution", "target"}:
        raise ValueError("--from-one goes with --age, --mean-age or --ages")
    columns = given(age_column=age_column, weight_column=weight_column)
    if columns and ages is None:
        raise ValueError("--age-column and --weight-column go with --ages")
    if str(weight_column).lower() == "none" and "weight_column" in columns:
        columns["weight_column"] = False
    first_age = 1 if from_one else 0
    scenario = setup.scenario()
    noise = noise_of(scenario)
    is_spanless = noise.is_pauli and noise.has_perfect_hardware
    lists_links = isinstance(setup.flags.get("fresh_fidelity"), list)
    has_chain = (
        setup.path or scenario.hardware or lists_links or setup.flags.keys() & {"nodes", "p_link"}
    )
    segments = scenario.chain.segments if has_chain or is_spanless else 1
    output.fields |= {"noise": repr(noise), "nodes": segments + 1}
    if scenario.hardware:
        output.say(scenario.hardware.derivation)
    span = (
        f", from end to end of {segments + 1} nodes" if has_chain else ", on one link (see --nodes)"
    )
    if scenario.notes:
        output.note(*scenario.notes)
    output.say(output.bell_state(noise, segments))
    output.say(f"Under {noise!r:.200}{'' if is_spanless else span}:")

    if target is not None:
        _cutoff(noise, target, segments, output)
    elif age is not None:
        age -= first_age
        value = noise.fidelity(age, segments=segments)
        output.fields |= {"age": age, "fidelity": value}
        output.say(f"Fidelity at age {age:g}: {value:.8f}")
    elif mean_age is not None:
        mean_age -= first_age
        value = noise.fidelity_bound(mean_age, segments=segments)
        output.fields |= {"mean_age": mean_age, "fidelity": value, "is_lower_bound": True}
        output.say(f"f(mean age {mean_age:g}): {value:.8f}, a lower bound on the mean fidelity")
    else:
        sample = (
            qr.read_ages(ages, counted_from=first_age, **columns)
            if ages
            else _chances(distribution or "")
        )
        found = qr.fidelity_from_ages(noise, sample, segments=segments)
        output.fields |= found.to_dict()
        bound = found.fidelity_at_mean_age
        shown = f"none: {found.reason}" if bound is None else f"{bound:.8f}, a lower bound"
        output.say(
            f"Mean age       {found.mean_age:.8g}",
            f"Mean fidelity  {found.fidelity:.8f}",
            f"f(mean age)    {shown}",
        )
    output.figure("fidelity.png", lambda: qr.plot_fidelity(noise, segments=segments, target=target))


def _chances(text: str) -> dict[Any, float]:
    chances = numbers("distribution", text, "0.5,0.3,0.2")
    total = sum(check.probability("a chance in distribution", chance) for chance in chances)
    if abs(total - 1) > 0.01:
        raise ValueError(f"distribution must add up to 1 within 0.01, got {total:g}")
    return dict(enumerate(chances))


def _cutoff(noise: "qr.Noise", target: float, segments: int, output: Output) -> None:
    oldest = noise.max_age(target, segments=segments)
    if oldest == math.inf:
        output.fields |= {"target": target, "cutoff": None, "link_cutoff": None, "fidelity": None}
        output.say(f"Fidelity never falls below {target:g}, so any cutoff will do.")
        return
    each = noise.max_cutoff(target, nodes=segments + 1)
    worst = noise.fidelity(oldest, segments=segments)
    output.fields |= {"target": target, "cutoff": oldest, "link_cutoff": each, "fidelity": worst}
    output.say(
        f"Cutoff for fidelity {target:g}: {oldest:,}, at which age it is {worst:.8f}",
        f"The paper's budget for each link of {segments + 1} nodes: {each:,}, "
        f"the most t with {segments} × t ≤ {oldest:,}",
    )
