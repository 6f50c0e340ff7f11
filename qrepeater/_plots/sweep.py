"""The figure of a sweep."""

import itertools
import textwrap
from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .axes import WAITING_TIME, key_rate_panel, literal, log_if_wide, panels

_MOST_LINES = 24
_DASHES = ("-", "--", ":", "-.")


class SweepTable(Protocol):
    """What the figure needs of the result of `sweep`."""

    @property
    def parameters(self) -> tuple[str, ...]: ...
    @property
    def rows(self) -> tuple[dict[str, Any], ...]: ...
    @property
    def failures(self) -> tuple[dict[str, Any], ...]: ...
    @property
    def notes(self) -> list[str]: ...


def plot_sweep(sweep: SweepTable) -> Figure:
    """Waiting time and fidelity against the first parameter, a line for each other choice.

    A sweep of networks, or one that aims for the key rate, also shows that rate.
    """
    across, *others = sorted(sweep.parameters, key=lambda p: len({r[p] for r in sweep.rows}) < 2)
    rows = [row for row in sweep.rows if row["error"] is None]
    has_fidelity = any(row["fidelity"] is not None for row in rows)
    second = ("fidelity", "Mean fidelity") if has_fidelity else ("mean_age", "Mean age (steps)")
    panelled = [("waiting_time", WAITING_TIME), second]
    if unit := next((row["time_unit"] for row in rows if "time_unit" in row), None):
        time = "Time per pair (s)" if unit == "s" else "Time per pair (steps)"
        panelled = [("time_per_pair", time), second, ("key_rate", f"BB84 key rate (bits/{unit})")]
    elif aiming := next((row for row in rows if row.get("objective") == "key rate"), None):
        panelled.append(key_rate_panel(aiming))
    is_numeric = all(type(row[across]) in (int, float) for row in rows)
    lines: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in sorted(rows, key=lambda row: row[across] if is_numeric else 0):
        rest = "".join(f", {name} {row[name]}" for name in others)
        lines.setdefault((row["policy"], rest), []).append(row)
    policies, rests = (list(dict.fromkeys(key[k] for key in lines)) for k in (0, 1))
    figure, drawn = panels(len(panelled), width=5.6)
    for axes, (key, label) in zip(drawn, panelled, strict=True):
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
        if key != second[0]:
            log_if_wide(axes, "y", [row[key] for row in rows])
    remarks = list(sweep.notes)
    if sweep.failures:
        remarks.append(f"{len(sweep.failures):,} failed points are left out.")
    if len(lines) > _MOST_LINES:
        remarks.append(f"The first {_MOST_LINES} of {len(lines)} lines.")
    title = " ".join(remarks)
    figure.suptitle(literal(textwrap.fill(title, 130)), fontsize="small")
    if lines:
        figure.legend(
            *drawn[0].get_legend_handles_labels(),
            loc="outside right center",
            fontsize="x-small" if len(lines) > 14 else "small",
        )
    return figure
