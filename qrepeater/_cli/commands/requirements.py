"""`qrepeater requirements`."""

import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import qrepeater as qr
from qrepeater._cli.options import Key, Setup, given, option, takes
from qrepeater._cli.output import Output
from qrepeater._cli.protocol_flag import protocol_text

from .sweep import Scheduler, Workers, grid_of, without_logs

if TYPE_CHECKING:
    from qrepeater._studies.requirements.in_sweeps import Question

_BOUND_HELP = (
    "Or the key rate of the repeaterless bound: attempts for it at the busiest segment's rate of "
    "attempts, or clock at the full clock."
)
_VARY_HELP = "Sweep a setting, target_key_rate or target_pair_rate, as in `sweep`. Repeatable."


def _target(help: str) -> Any:
    return option(help, heading="Target")


@takes("floor", "seed", "network")
def requirements(
    setup: Setup,
    output: Output,
    improve: Annotated[
        list[str] | None,
        option("Settings that may change, as efficiency,t2. Default: all that are imperfect."),
    ] = None,
    key_rate: Annotated[float | None, _target("Secret bits a second.")] = None,
    pair_rate: Annotated[float | None, _target("Or pairs a second, at --min-fidelity.")] = None,
    beat_bound: Annotated[str | None, _target(_BOUND_HELP)] = None,
    at_pair_rate: Annotated[
        float | None, option("With no target: the infidelity's sensitivities at this pair rate.")
    ] = None,
    key: Key = None,
    effort: Annotated[float | None, option("Scales the simulated events. Default 1.")] = None,
    vary: Annotated[list[str] | None, option(_VARY_HELP, metavar="NAME=VALUES")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Say what hardware a target needs, or with no target how much each setting matters.

    Sensitivities are of the key rate. If none is found today, they are of the pair rate at a
    fidelity halfway from 0.5 to that of perfect memories.
    """
    warnings.simplefilter("ignore", qr.HeraldNoiseWarning)  # It is about the step model.
    names = improve and [n.strip().replace("-", "_") for text in improve for n in text.split(",")]
    target = given(key_rate=key_rate, pair_rate=pair_rate, beat_bound=beat_bound)
    floor = setup.flags.get("min_fidelity")
    arguments = target | given(settings=names or None, key=key, effort=effort, min_fidelity=floor)
    if at_pair_rate is not None and (target or vary):
        raise ValueError("--at-pair-rate is for sensitivities, so give no target and no --vary")
    engine = given(workers=workers, scheduler=scheduler)
    if vary:
        _sweep(grid_of(vary), arguments, setup, engine, output)
        return
    if engine:
        raise ValueError(f"--{next(iter(engine))} needs --vary")

    from qrepeater._lab.hardware import network_derivation
    from qrepeater._studies.requirements.in_sweeps import Question, hardware_in

    scenario, question = setup.scenario(), Question.of(arguments)
    derivation = network_derivation(hardware_in(scenario))
    if target:
        _requirements(question.at({}, scenario), scenario, setup, output)
    else:
        _sensitivities(replace(question, pair_rate=at_pair_rate), scenario, output)
    output.say("", f"Today's hardware, studied with seed {scenario.seed}:", derivation)
    output.fields["seed"] = scenario.seed
    output.note(*scenario.notes)


def _requirements(
    question: "Question", scenario: "qr.Scenario", setup: Setup, output: Output
) -> None:
    found = question.answer(scenario)
    _show(found, output)
    aims = given(min_fidelity=question.min_fidelity, seed=scenario.seed)
    aims |= {"key_rate": True, "key": question.key} if question.pair_rate is None else {}
    output.file("needed.toml", lambda path: _write(path, found.hardware, aims, setup))
    output.file("protocol.qrp", partial(found.protocol.save, hardware=found.hardware))
    output.figure("requirements.png", lambda: qr.plot_requirements(found))


def _sensitivities(question: "Question", scenario: "qr.Scenario", output: Output) -> None:
    from qrepeater._studies.requirements.improvement import values_text
    from qrepeater._studies.requirements.in_sweeps import hardware_in
    from qrepeater._studies.requirements.sensitivities import modest_floor

    lab, how = hardware_in(scenario), given(effort=question.effort, seed=scenario.seed)
    study = partial(qr.sensitivity, lab, question.settings, **how)
    figure = given(
        pair_rate=question.pair_rate, min_fidelity=question.min_fidelity, key=question.key
    )
    try:
        found = study(**figure or {"min_fidelity": scenario.min_fidelity, "key": scenario.key})
    except qr.NoKeyError:
        if (floor := modest_floor(lab)) <= 0.5:
            raise
        found = study(min_fidelity=floor)
        output.note(
            "The search found no key today, so these are for the pair rate at a fidelity halfway "
            "from 0.5 to that of perfect memories. --min-fidelity sets another."
        )
    output.fields |= found.to_dict() | {"hardware": lab.to_dict()}
    output.say("", f"Today's {found.title}: {found.today}, with the best protocol found.")
    output.table(
        ["setting", "today", "% gained for 1%", "if perfect"],
        ([n, values_text(lab, n), str(found[n]), str(found.perfect[n] or "-")] for n in found),
    )
    output.say("Figures are sampled, with standard errors, and rates are for each second.")
    output.figure("sensitivity.png", lambda: qr.plot_sensitivity(found))


def _show(found: "qr.Requirements", output: Output) -> None:
    from qrepeater._studies.requirements.improvement import value_text, values_text
    from qrepeater._studies.requirements.least_cost import changed

    output.fields |= found.to_dict()
    output.say("", f"Target: {found.target}.")
    both = found.today, found.hardware
    factors = {name: f"{k:.4g}" for name, k in found.factors.items()}
    rows = ([n, *(values_text(h, n) for h in both), factors.get(n, "free")] for n in changed(found))
    output.table(["setting", "today", "needed", "factor"], rows)
    name, *others = found.factors
    if others:
        output.say(f"The cost is {found.cost:.4g}: the least that was found, not a proven least.")
    elif found.threshold is None:
        output.note(f"No threshold: the target is still met at the worst {name} that was tried.")
    else:
        each = found.threshold if isinstance(found.threshold, tuple) else (found.threshold,)
        values = (f"{value_text(name, e.mean, 5)} ± {value_text(name, e.stderr, 2)}" for e in each)
        output.say(f"The threshold is {', '.join(values)}, a factor of {found.threshold_factor}.")
    output.say(
        f"With --protocol '{protocol_text(found.protocol, True)}', a fresh run meets the target "
        "with two standard errors to spare:",
        str(found.result),
        f"{found.pairs:,} pairs were simulated, apart from the searches for protocols.",
    )


def _write(path: Any, hardware: "qr.Hardware", aims: dict[str, Any], setup: Setup) -> None:
    """A measured channel stays in its own file, which the scenario names by its full path."""
    from qrepeater._files.scenario import write_scenario
    from qrepeater._lab.scenario_parts import with_full_paths

    settings = hardware.to_dict()["given"]
    if settings.pop("channel", None) is not None:
        stated = setup.stated()
        settings |= {
            name: stated[name] for name in ("twirl", "form", "tolerance") if name in stated
        }
        folder = None if "noise" in setup.flags or not setup.path else setup.path.parent
        settings["noise"] = with_full_paths(stated["noise"], folder)
    write_scenario(path, settings | aims)


def _sweep(
    grid: dict[str, list[Any]],
    arguments: dict[str, Any],
    setup: Setup,
    engine: dict[str, Any],
    output: Output,
) -> None:
    how: dict[str, Any] = engine | setup.flags | {"scenario": setup.path, "out": output.folder}
    with without_logs():
        found = qr.sweep(grid, requirements=arguments, **how)
    output.fields |= {"rows": found.rows, "failed": len(found.failures), "resumed": found.resumed}
    numbers = [name for name in found.columns if name.endswith("_factor") or name == "cost"]
    cells = (
        [*(str(row[name]) for name in found.parameters), *(_number(row[name]) for name in numbers)]
        for row in found.rows
    )
    output.table([*found.parameters, *numbers], cells, left=len(found.parameters))
    output.say("Each cost is the least that was found. --out and --json have the needed values.")
    for row in found.failures:
        place = ", ".join(f"{name} {row[name]}" for name in found.parameters)
        output.say(f"Failed at {place}: {row['error']}")
    for name in ("sweep.csv", "sweep.png"):
        output.file(name, lambda path: None)  # `qr.sweep` wrote them
    if len(found.failures) == len(found.rows):
        output.finish()
        raise ValueError(f"every point failed; the first: {found.failures[0]['error']}")


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"
