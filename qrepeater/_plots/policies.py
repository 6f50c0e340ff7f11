"""Figures of policies and their results."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qrepeater._api.pareto import ParetoFront
from qrepeater._api.results import Result
from qrepeater._base import checks as check
from qrepeater.rl.analysis.correlations import Correlations
from qrepeater.rl.model.policies.policy import Policy, as_policy

from .axes import WAITING_TIME, key_rate_panel, literal, log_if_wide, panels


def plot_learning_curve(policy: Policy, *, optimum: float | None = None) -> Figure:
    """The objective of the greedy policy as training went on. Train with `curve=True`."""
    training = getattr(as_policy(policy), "training", None)
    if training is None or not training.curve:
        raise ValueError(f"policy must come from train(..., curve=True), got {policy!r}")
    figure, (axes,) = panels()
    updates, costs = np.array(training.curve).T
    delivers = np.isfinite(costs)
    how = "the learner's own estimate" if training.curve_is_estimated else "evaluated exactly"
    axes.plot(updates[delivers], costs[delivers], "o-", label=f"greedy policy, {how}")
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
    if policy.objective.get("key_rate"):
        goal = "Steps per secret bit"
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


def plot_scores(scores: Mapping[str, Mapping[str, Any]], with_key: bool = False) -> Figure:
    """Each policy's waiting time, its fidelity or, without noise, its mean age, and its key."""
    has_fidelity = all(record["fidelity"] is not None for record in scores.values())
    second = ("fidelity", "Mean fidelity") if has_fidelity else ("mean_age", "Mean age (steps)")
    panelled = [("waiting_time", WAITING_TIME), second]
    if with_key:
        panelled.append(key_rate_panel(next(iter(scores.values()))))
    figure, drawn = panels(len(panelled))
    for axes, (key, label) in zip(drawn, panelled, strict=True):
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
