"""Figures of a local policy: its rules, and how it was learned."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from qrepeater._base import checks as check
from qrepeater.rl.network.local.policy import LocalPolicy, summary_of
from qrepeater.rl.network.local.summary import Rules
from qrepeater.rl.network.protocol import UNNAMED_UNIT

from .axes import KEY_NAMES, literal, new_figure, panels

_SIDES = ("left", "<", "C0", -0.08), ("right", ">", "C3", 0.08)
_SWAPS, _WAITS = "#cfe8cf", "#ffd9a0"


def plot_local_policy(policy: LocalPolicy) -> Figure:
    """When each repeater discards, waits and swaps: the summary that `print(policy)` gives.

    A repeater's upper panel has the known age from which it discards a lone link, by the link's
    known length. Its lower panel has what it does with two links, by their known lengths.

    Args:
        policy: Such as one from `Network.train`.

    Returns:
        A Matplotlib figure.

    >>> import qrepeater as qr
    >>> policy = qr.LocalPolicy(age_edges=[[8]], rule=lambda _, a, b: "swap" if a and b else "wait")
    >>> qr.plot_local_policy(policy).axes[0].get_title()
    'Node 2'
    """
    summary = summary_of(check.instance("policy", policy, LocalPolicy))
    count = len(summary.repeaters)
    widths = [1.2 + 0.5 * (policy.nodes - node) for node in summary.repeaters]
    figure = new_figure(max(sum(widths), 8), 5.4 + 0.35 * count)
    upper, lower = figure.subplots(
        2, count, squeeze=False, width_ratios=widths, height_ratios=[3, 1.4 + 0.4 * count]
    )
    ages = [a for rules in summary.repeaters.values() for s in rules.discards for a in s.values()]
    for above, below, (node, rules) in zip(upper, lower, summary.repeaters.items(), strict=True):
        longest = node - 1, policy.nodes - node
        for discards, (_, marker, colour, shift) in zip(rules.discards, _SIDES, strict=True):
            above.plot([k + shift for k in discards], list(discards.values()), marker, color=colour)
        above.set(title=f"Node {node}", xlabel="Known length", xticks=range(1, max(longest) + 1))
        above.set(xlim=(0.5, max(longest) + 0.5), ylim=(0, 1.1 * max(ages, default=0) or 1))
        above.grid(alpha=0.3)
        _draw_two_links(below, rules, longest)
    unit = "" if policy.time_unit in (None, UNNAMED_UNIT) else f" ({literal(policy.time_unit)})"
    upper[0].set_ylabel(f"Known age{unit}")
    lower[0].set_ylabel("Known length on the left")
    marks = [
        Line2D([], [], ls="", marker=m, color=c, label=f"discards a lone {side} link from this age")
        for side, m, c, _ in _SIDES
    ]
    cells = [
        Patch(color=_SWAPS, label="swaps two links at once"),
        Patch(color=_WAITS, label="waits while below these ages (left over right)"),
    ]
    figure.legend(handles=marks + cells, loc="outside lower center", ncols=2)
    figure.suptitle(summary.accuracy, fontsize="medium")
    return figure


def _draw_two_links(axes: Axes, rules: Rules, longest: tuple[int, int]) -> None:
    for (left, right), ages in rules.waits.items():
        axes.add_patch(Rectangle((right - 0.5, left - 0.5), 1, 1, color=_WAITS))
        text = "\n".join(f"{age:.3g}" if age < math.inf else "any" for age in ages)
        axes.text(right, left, text, ha="center", va="center", fontsize="small")
    for axis, most in zip((axes.yaxis, axes.xaxis), longest, strict=True):
        axis.set_ticks(range(1, most + 1))
        axis.set_ticks([length + 0.5 for length in range(1, most)], minor=True)
    axes.set(xlim=(0.5, longest[1] + 0.5), ylim=(0.5, longest[0] + 0.5), facecolor=_SWAPS)
    axes.set_xlabel("On the right")
    axes.tick_params(which="minor", length=0)
    axes.grid(which="minor", color="white")


def draw_local_curve(policy: LocalPolicy) -> Figure:
    """`plot_learning_curve` for a local policy."""
    if policy.training is None:
        raise ValueError(f"policy must come from Network.train, got {policy!r}")
    figure, (axes,) = panels()
    aim, per = policy.training.objective, f"per {literal(policy.time_unit or UNNAMED_UNIT)}"
    decisions, values = zip(*policy.training.curve, strict=True)
    axes.plot(decisions, values, "o-", label="while it explores (sampled)")
    if aim.min_fidelity is not None:
        axes.lines[0].set(alpha=0.5, markerfacecolor="none")
        axes.set_title(
            f"While it explores, the policy may miss the mean fidelity {aim.min_fidelity:g},\n"
            "and so be faster. Compare only the star and the dashed line.",
            fontsize="medium",
        )
    axes.axhline(policy.training.to_beat, color="black", ls="--", label="the best protocol found")
    if (reached := policy.training.reached) > 0:
        axes.plot(decisions[-1], reached, "*", markersize=13, label="the final policy")
    goal = f"Pairs {per}"
    if aim.key_rate:
        goal = f"{KEY_NAMES[aim.key]} key rate (bits {per})"
    elif aim.fidelity_weight:
        goal = f"1 / ({aim})"
    elif aim.fidelity_floor is not None:
        goal = f"Pairs of fidelity at least {aim.fidelity_floor:g}, {per}"
    axes.set(xlabel="Decisions", ylabel=goal)
    axes.legend()
    return figure
