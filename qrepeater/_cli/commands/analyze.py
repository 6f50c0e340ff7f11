"""`qrepeater analyze`."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import qrepeater as qr
from qrepeater._base import checks as check
from qrepeater._cli.options import OPTIMISING, MaxStates, Setup, given, option, takes
from qrepeater._cli.output import Output
from qrepeater._cli.policy_flag import POLICY_HELP, PolicyFlag, first_saved, other_noise

PARTS = ("table", "discards", "correlations", "cutoffs", "episode")
_MOST_SHOWN_ROWS = 100
_MOST_SHOWN_SEGMENTS = 6


@takes(*OPTIMISING)
def analyze(
    setup: Setup,
    output: Output,
    policy: Annotated[
        list[str] | None, option(f"{POLICY_HELP} Repeatable; default optimal and fixed.")
    ] = None,
    part: Annotated[list[str] | None, option(f"Only {', '.join(PARTS)}; repeatable.")] = None,
    all_states: Annotated[bool, option("List unreachable states too.", "--all-states")] = False,
    differences: Annotated[bool, option("List only where they differ.", "--differences")] = False,
    start: Annotated[int, option("Unequal-time correlations start here. Default 5.")] = 5,
    lags: Annotated[int, option("And run for this many actions. Default 10.")] = 10,
    samples: Annotated[int | None, option("Sample the correlations this often.")] = None,
    max_states: MaxStates = None,
) -> None:
    """Show why a policy wins.

    Its actions, discards and correlations, an episode, and the best fixed cutoffs.
    """
    parts = [check.one_of("part", name, PARTS) for name in part or PARTS]
    if part and "episode" in parts and output.folder is None:
        raise ValueError("the episode is a picture, so --part episode needs --out")
    from qrepeater._studies.comparison import binned_notes
    from qrepeater.rl.model.policies.policy import as_policy

    flags = [PolicyFlag(text) for text in policy or ["optimal", "fixed"]]
    scenario = setup.scenario(first_saved(flags))
    policies: dict[str, qr.Policy] = {}
    for flag in flags:
        one = as_policy(flag.on(scenario, max_states))
        if one.name in (*policies, "links", "differs", "chain"):
            one.name += f" ({len(policies) + 1})"
        policies[one.name] = one
    chain, seed = scenario.chain, scenario.seed
    limit, sampling = given(max_states=max_states, seed=seed), {"samples": samples, "seed": seed}
    steps = {
        "table": lambda: _table(chain, policies, output, all_states, differences),
        "discards": lambda: _discards(chain, policies, output, limit),
        "correlations": lambda: _correlations(chain, policies, output, start, lags, sampling),
        "cutoffs": lambda: _cutoffs(scenario, output),
        "episode": lambda: _episodes(scenario, policies, output),
    }
    output.describe(scenario)
    for one in policies.values():
        output.note(*other_noise(one, scenario), *binned_notes(one))
    refusals = qr.TooLargeError, qr.StuckPolicyError, qr.FidelityFloorError, qr.NoKeyError
    output.fields["skipped"] = {}
    for name in filter(parts.__contains__, PARTS):
        try:
            steps[name]()
        except refusals as error:
            if len(parts) == 1:
                raise
            output.fields["skipped"][name] = str(error)
            output.say("", f"No {name}: {error}")


def _table(
    chain: "qr.Chain",
    policies: dict[str, Any],
    output: Output,
    everything: bool,
    only_differences: bool,
) -> None:
    from qrepeater.rl.model.policies.saving import chain_cell

    table = qr.policy_table(chain, *policies.values(), reachable=not everything)
    total, differing = len(table.rows), len(table.differences().rows)
    table = table.differences() if only_differences else table
    rows = [
        dict(zip(["links", *table.names], row.cells(), strict=True)) | {"differs": row.differs}
        for row in table.rows
    ]
    output.fields["table"] = rows
    named = [row | {"chain": chain_cell(chain)} for row in rows[:1]] + rows[1:]
    output.csv("policies.csv", ["links", *table.names, "differs", "chain"], named)
    states = f"{total:,} {'' if everything else 'reachable '}states"
    output.say("", f"Actions in {states}; * marks the {differing:,} where they differ", "")
    output.say(repr(replace(table, rows=table.rows[:_MOST_SHOWN_ROWS])))
    if len(rows) > _MOST_SHOWN_ROWS:
        output.say(f"... and {len(rows) - _MOST_SHOWN_ROWS:,} more, which --out and --json list")


def _discards(
    chain: "qr.Chain", policies: dict[str, Any], output: Output, limit: dict[str, int]
) -> None:
    found: dict[str, dict[str, Any]] = {
        name: {f"{i}-{j}": age for (i, j), age in qr.discard_ages(chain, policy, **limit).items()}
        for name, policy in policies.items()
    }
    links = list(next(iter(found.values())))
    sampled = [n for n in found if any(isinstance(a, qr.Estimate) for a in found[n].values())]
    means = {name: {link: a and float(a) for link, a in found[name].items()} for name in found}
    errors = {name: {link: a and a.stderr for link, a in found[name].items()} for name in sampled}
    output.fields |= given(discard_ages=means, discard_ages_stderr=errors or None)

    def cell(name: str, link: str) -> str:
        age = found[name][link]
        return str(age or "too seldom") if name in sampled else _shown(age, "never")

    output.say("", "Mean age at which a link is discarded")
    output.table(["link", *found], ([link, *(cell(n, link) for n in found)] for link in links))
    columns = means | {f"{name} stderr": by_link for name, by_link in errors.items()}
    cells = ([f"link {link}", *(column[link] for column in columns.values())] for link in links)
    output.csv("discard-ages.csv", ["link", *columns], cells)


def _correlations(
    chain: "qr.Chain",
    policies: dict[str, Any],
    output: Output,
    start: int,
    lags: int,
    sampling: Any,
) -> None:
    from qrepeater.rl.model.policies.random_policy import MAX_NODES

    references = [qr.random_policy(chain)] if chain.nodes <= MAX_NODES else []
    everyone = {p.name: p for p in (*references, qr.swap_asap(chain))} | policies
    equal = {name: qr.equal_time_correlations(chain, p, **sampling) for name, p in everyone.items()}
    later = {
        name: qr.unequal_time_correlations(chain, p, start=start, lags=lags, **sampling)
        for name, p in everyone.items()
    }
    output.fields["equal_time_correlations"] = {name: c.to_dict() for name, c in equal.items()}
    output.fields["unequal_time_correlations"] = {
        n: [c.to_dict() for c in by] for n, by in later.items()
    }

    segments = [f"{i}-{i + 1}" for i in range(1, min(chain.segments, _MOST_SHOWN_SEGMENTS) + 1)]
    others = [*(f"request {s}" for s in segments[1:]), *(f"link {s}" for s in segments)]
    output.say("", "Equal-time correlations, over uniformly drawn non-terminal states")
    output.table(
        ["request 1-2 with", *equal],
        ([other, *(_coefficient(c, other) for c in equal.values())] for other in others),
    )
    output.say(f"Unequal-time correlations from action {start}; a delivery restarts the chain")
    output.table(
        ["request 1-2 with link 1-2", *later],
        (
            [f"{lag} actions later", *(_coefficient(by[lag], "link 1-2") for by in later.values())]
            for lag in range(lags + 1)
        ),
    )
    output.csv(
        "correlations.csv",
        ["policy", "kind", "lag", "action", "other", "correlation", "stderr"],
        (
            [name, kind, *entry]
            for name in everyone
            for kind, group in (("equal-time", [equal[name]]), ("unequal-time", later[name]))
            for found in group
            for entry in found.entries()
        ),
    )
    output.figure("correlations.png", lambda: qr.plot_correlations(equal))


def _coefficient(found: Any, other: str) -> str:
    text = _shown(found.between("request 1-2", other), "undefined")
    error = found.stderr_between("request 1-2", other)
    return text if error is None else f"{text} ± {error:.3f}"


def _cutoffs(scenario: "qr.Scenario", output: Output) -> None:
    from qrepeater._lab.scenario import objective_of

    goal = {"noise": scenario.noise, **objective_of(scenario).arguments()}
    found = [
        qr.best_link_cutoffs(scenario.chain, dynamic=dynamic, seed=scenario.seed, **goal)
        for dynamic in (False, True)
    ]
    output.fields["best_link_cutoffs"] = [best.to_dict() for best in found]
    output.say("", f"Best fixed link cutoffs for swap-asap (search: {found[0].method})")
    lines = {}
    for best in found:
        row = output.row(f"{best.policy.name} {list(best.link_cutoffs)}", best.policy, best.result)
        lines[row.name] = row.figures | {"above_optimum": best.above_optimum}
    output.policies(lines)


def _episodes(scenario: "qr.Scenario", policies: dict[str, Any], output: Output) -> None:
    for number, policy in enumerate(policies.values(), 1):  # a name from a file is no file name
        draw = partial(qr.plot_episode, scenario.chain, policy, seed=scenario.seed)
        output.figure(f"episode-{number}.png", draw)


def _shown(value: float | None, otherwise: str) -> str:
    return otherwise if value is None else f"{value:.3f}"
