"""Figures of policies and their results."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qrepeater._api.pareto import ParetoFront
from qrepeater._api.results import Result
from qrepeater._base import checks as check
from qrepeater.rl.analysis.correlations import Correlations
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.policies.policy import Policy, as_policy
from qrepeater.rl.network.local.policy import LocalPolicy

from .axes import WAITING_TIME, literal, log_if_wide, panels
from .local_policy import draw_local_curve


def plot_learning_curve(policy: Policy | LocalPolicy, *, optimum: float | None = None) -> Figure:
    """The objective of the greedy policy as training went on.

    Args:
        policy: From `train(..., curve=True)`. A cross marks where it would get stuck. Or from
            `Network.train`, whose curve is of the exploring policy, beside the best protocol.
        optimum: A cost to draw as a line, such as the `upper_bound` of `solve`. It is for the
            step model only.

    Returns:
        A Matplotlib figure.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=1, cutoff=1)
    >>> policy = qr.train(chain, updates=50_000, curve=True)
    >>> qr.plot_learning_curve(policy, optimum=3).axes[0].get_ylabel()
    'Mean waiting time (steps)'
    """
    if isinstance(policy, LocalPolicy):
        if optimum is not None:
            raise ValueError(f"optimum must be left out for a local policy, got {optimum!r}")
        return draw_local_curve(policy)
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
    aim = Objective.bounded_in(policy.objective)
    goal = aim.cost_name.capitalize() if aim.argument else WAITING_TIME
    axes.set(xlabel="Q-learning updates", ylabel=goal, xscale="log")
    axes.ticklabel_format(axis="y", useOffset=False)
    log_if_wide(axes, "y", costs[delivers])
    axes.legend()
    return figure


def plot_pareto_front(front: ParetoFront, *, others: Mapping[str, Result] | None = None) -> Figure:
    """Mean fidelity against waiting time for the front's corners, and the line between them.

    Args:
        front: From `pareto_front`. A ring marks its corner with the best key rate.
        others: More results to show, by their labels.

    Returns:
        A Matplotlib figure.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=1, cutoff=1)
    >>> front = qr.pareto_front(chain, noise=qr.dephasing(t2=10))
    >>> qr.plot_pareto_front(front).axes[0].get_ylabel()
    'Mean fidelity'
    """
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
        place, marker = (result.waiting_time, result.fidelity or math.nan), "s^vDP"[number % 5]
        axes.plot(*place, marker, color=f"C{number + 1}", label=literal(name))
    axes.set(xlabel=WAITING_TIME, ylabel="Mean fidelity")
    log_if_wide(axes, "x", times)
    axes.legend(loc="lower right")
    return figure


def plot_correlations(by_policy: Mapping[str, Correlations]) -> Figure:
    """One map of absolute correlation coefficients for each policy. Grey stands for undefined.

    Args:
        by_policy: Each map's title and its `Correlations`, at equal times or at one lag.

    Returns:
        A Matplotlib figure.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=1, cutoff=1)
    >>> found = qr.equal_time_correlations(chain, qr.swap_asap(chain))
    >>> qr.plot_correlations({"swap-asap": found}).axes[0].get_title()
    'swap-asap'
    """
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
