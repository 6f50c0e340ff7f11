"""Figures of policies and their results."""

import itertools
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from qrepeater._api.pareto import ParetoFront
from qrepeater._api.results import Result
from qrepeater._base import checks as check
from qrepeater.rl.analysis.correlations import Correlations
from qrepeater.rl.model.policies import Policy, as_policy

if TYPE_CHECKING:
    from qrepeater._studies.sweep.grid import Sweep

WAITING_TIME = "Mean waiting time (steps)"
_MOST_LINES = 24
_DASHES = ("-", "--", ":", "-.")


def literal(text: object) -> str:
    """A label that Matplotlib shows as it is: not as mathematics, and not left out of a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def panels(columns: int = 1, rows: int = 1, *, width: float = 4.8) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(width * columns, 6.4), 3.9 * rows), layout="constrained")
    found = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in found:
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
    return figure, found


def log_if_wide(axes: Axes, side: str, values: Sequence[float]) -> None:
    """A logarithmic axis if the values span more than a factor of 20."""
    if len(values) and min(values) > 0 and max(values) > 20 * min(values):
        axes.set(**{f"{side}scale": "log"})
        if min(values) >= 1 and max(values) < 1e4:
            axis = getattr(axes, f"{side}axis")
            axis.set_major_formatter(LogFormatter())
            axis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))


def plot_learning_curve(policy: Policy, *, optimum: float | None = None) -> Figure:
    """The exact objective of the greedy policy as training went on. Train with `curve=True`."""
    training = getattr(as_policy(policy), "training", None)
    if training is None or not training.curve:
        raise ValueError(f"policy must come from train(..., curve=True), got {policy!r}")
    figure, (axes,) = panels()
    updates, costs = np.array(training.curve).T
    delivers = np.isfinite(costs)
    axes.plot(updates[delivers], costs[delivers], "o-", label="greedy policy, evaluated exactly")
    if not delivers.all():
        top = np.full((~delivers).sum(), 0.97)
        axes.plot(
            updates[~delivers], top, "x", transform=axes.get_xaxis_transform(), label="gets stuck"
        )
    if optimum is not None:
        level = check.positive("optimum", optimum)
        axes.axhline(level, color="black", linestyle="--", label=f"optimum, {level:.6g}")
    weight = policy.objective.get("fidelity_weight")
    goal = f"Waiting time + {weight:g} × (1 − fidelity)" if weight else WAITING_TIME
    axes.set(xlabel="Q-learning updates", ylabel=goal, xscale="log")
    axes.ticklabel_format(axis="y", useOffset=False)
    log_if_wide(axes, "y", costs[delivers])
    axes.legend()
    return figure


def plot_pareto_front(front: ParetoFront, *, others: Mapping[str, Result] | None = None) -> Figure:
    """Mean fidelity against waiting time for the front's corners, and for `others` by name."""
    corners = check.instance("front", front, ParetoFront).corners
    figure, (axes,) = panels()
    times, fidelities = np.array([(c.result.waiting_time, c.result.fidelity) for c in corners]).T
    # The lines are straight in waiting time, also on a logarithmic axis.
    between = np.union1d(times, np.geomspace(times[0], times[-1], 400))
    axes.plot(between, np.interp(between, times, fidelities), color="C0", linewidth=1)
    label = "corner policies" if front.complete else f"{len(corners)} of the corner policies"
    axes.plot(
        times, fidelities, "o", color="C0", markersize=5 if len(times) < 40 else 2, label=label
    )
    if (best := front.best_key_rate().result).key_rate:
        style: dict[str, Any] = {"markersize": 13, "fillstyle": "none", "color": "black"}
        axes.plot(best.waiting_time, best.fidelity or 0, "o", label="best key rate", **style)
    for number, (name, result) in enumerate((others or {}).items()):
        marker, colour = "s^vDP"[number % 5], f"C{number + 1}"
        axes.plot(
            result.waiting_time,
            result.fidelity or math.nan,
            marker,
            color=colour,
            label=literal(name),
        )
    axes.set(xlabel=WAITING_TIME, ylabel="Mean fidelity")
    log_if_wide(axes, "x", times)
    axes.legend(loc="lower right")
    return figure


def plot_scores(scores: Mapping[str, Mapping[str, Any]]) -> Figure:
    """Each policy's waiting time, and its fidelity or, without noise, its mean age."""
    has_fidelity = all(record["fidelity"] is not None for record in scores.values())
    second = ("fidelity", "Mean fidelity") if has_fidelity else ("mean_age", "Mean age (steps)")
    figure, pair = panels(2)
    for axes, (key, label) in zip(pair, [("waiting_time", WAITING_TIME), second], strict=True):
        for row, record in enumerate(scores.values()):
            error = record.get(f"{key}_stderr")
            axes.errorbar(record[key], row, xerr=error, fmt="o", color=f"C{row}", capsize=3)
            place = (record[key], row)
            axes.annotate(f"{place[0]:.5g}", place, (0, 7), textcoords="offset points", ha="center")
        axes.set_yticks(range(len(scores)), [literal(name) for name in scores])
        axes.set(xlabel=label, ylim=(len(scores) - 0.5, -0.7))
        axes.margins(x=0.12)
        axes.xaxis.set_major_locator(MaxNLocator(5))
    return figure


def plot_correlations(by_policy: Mapping[str, Correlations]) -> Figure:
    """One map of coefficients for each policy. Grey stands for undefined."""
    figure, maps = panels(len(by_policy), width=4.4)
    for axes, (name, found) in zip(maps, by_policy.items(), strict=True):
        image = axes.imshow(found.values, vmin=0, vmax=1, cmap="Blues", aspect="auto")
        stride = math.ceil(len(found.others) / 26)
        for axis, names in ((axes.xaxis, found.others), (axes.yaxis, found.actions)):
            axis.set_ticks(range(len(names))[::stride], names[::stride], fontsize="small")
        axes.tick_params(axis="x", rotation=90)
        axes.set(title=literal(name), facecolor="0.6")
        axes.grid(False)
    figure.colorbar(image, ax=maps, label="Absolute correlation (grey: undefined)")
    return figure


def plot_sweep(sweep: "Sweep") -> Figure:
    """Waiting time and fidelity against the first parameter, a line for each other choice."""
    across, *others = sorted(sweep.parameters, key=lambda p: len({r[p] for r in sweep.rows}) < 2)
    rows = [row for row in sweep.rows if row["error"] is None]
    has_fidelity = any(row["fidelity"] is not None for row in rows)
    second = ("fidelity", "Mean fidelity") if has_fidelity else ("mean_age", "Mean age (steps)")
    is_numeric = all(type(row[across]) in (int, float) for row in rows)
    lines: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: row[across] if is_numeric else 0):
        rest = "".join(f", {name} {row[name]}" for name in others)
        lines.setdefault((row["policy"], rest), []).append(row)
    policies, rests = (list(dict.fromkeys(key[k] for key in lines)) for k in (0, 1))
    figure, pair = panels(2, width=5.6)
    for axes, (key, label) in zip(pair, [("waiting_time", WAITING_TIME), second], strict=True):
        for (policy, rest), line in itertools.islice(lines.items(), _MOST_LINES):
            number = policies.index(policy)
            axes.errorbar(
                [row[across] if is_numeric else literal(row[across]) for row in line],
                np.array([row[key] for row in line], float),
                [row.get(f"{key}_stderr") or 0 for row in line],
                color=f"C{rests.index(rest) if len(rests) > 1 else number}",
                linestyle=_DASHES[number % 4],
                marker="os^vDP"[number % 6] if len(line) < 40 else "",
                markersize=4,
                label=literal(policy + rest),
            )
        axes.set(xlabel=across, ylabel=label)
        if not is_numeric:
            axes.tick_params(axis="x", rotation=30)
        elif all(type(row[across]) is int for row in rows):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            log_if_wide(axes, "x", [row[across] for row in rows])
    log_if_wide(pair[0], "y", [row["waiting_time"] for row in rows])
    remarks = [f"{len(sweep.failures):,} failed points are left out"] * bool(sweep.failures)
    remarks += [f"The first {_MOST_LINES} of {len(lines)} lines"] * (len(lines) > _MOST_LINES)
    title = " ".join([*sweep.notes, *(f"{remark}." for remark in remarks)])
    figure.suptitle(literal(textwrap.fill(title, 130)), fontsize="small")
    if lines:
        figure.legend(
            *pair[0].get_legend_handles_labels(),
            loc="outside right center",
            fontsize="x-small" if len(lines) > 14 else "small",
        )
    return figure
