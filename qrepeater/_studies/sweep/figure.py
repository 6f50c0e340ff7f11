"""The figure of a sweep."""

import itertools
import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qrepeater._plots.axes import literal, log_if_wide, panels
from qrepeater._studies.drawing import axis_labels
from qrepeater._studies.rows import Record

from .table import Sweep

_MOST_LINES = 24
_DASHES = ("-", "--", ":", "-.")


def plot_sweep(sweep: Sweep) -> Figure:
    """Draw a sweep: time and fidelity against its first parameter, with standard errors.

    There is a line for each policy and each choice of the other parameters, up to 24. A sweep of
    networks, or one that aims for the key rate, also shows that rate.

    Args:
        sweep: What `sweep` gave. Its notes are the title, and its failed points are left out.

    Returns:
        A Matplotlib figure.

    >>> import qrepeater as qr
    >>> found = qr.sweep({"p_link": [0.3, 0.6]}, policies=["fixed"], workers=1)
    >>> qr.plot_sweep(found).axes[0].get_xlabel()
    'p_link'
    """
    across, *others = sorted(sweep.parameters, key=lambda p: len({r[p] for r in sweep.rows}) < 2)
    rows = [row for row in sweep.rows if row["error"] is None]
    present = {name for row in rows for name, value in row.items() if value is not None}
    aims = {row["objective"] for row in rows if "key rate" in (row["objective"] or "")}
    unit = next((row["time_unit"] for row in rows if "time_unit" in row), None)
    counted = "six-state" if aims == {"six-state key rate"} else "bb84"
    labels = axis_labels(present, counted if aims or unit else None, unit or "step")
    if "pair_rate_above_floor" in present:
        labels["pair_rate_above_floor"] = f"Pairs at or above the floor (1/{unit})"
    if any(name.endswith("_needed") for name in sweep.columns):
        labels = {"cost": "Least cost found: the sum of k", "fidelity": "Mean fidelity"}
    is_numeric = all(type(row[across]) in (int, float) for row in rows)
    lines: dict[tuple[str, str], list[Record]] = {}
    for row in sorted(rows, key=lambda row: row[across] if is_numeric else 0):
        rest = "".join(f", {name} {row[name]}" for name in others)
        lines.setdefault((row["policy"], rest), []).append(row)
    policies, rests = (list(dict.fromkeys(key[k] for key in lines)) for k in (0, 1))
    figure, drawn = panels(len(labels), width=5.6)
    for axes, (key, label) in zip(drawn, labels.items(), strict=True):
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
        if axes is not drawn[1]:
            log_if_wide(axes, "y", [row[key] for row in rows if row[key] is not None])
    remarks = list(sweep.notes)
    if sweep.failures:
        remarks.append(f"{len(sweep.failures):,} failed points are left out.")
    if len(lines) > _MOST_LINES:
        remarks.append(f"The first {_MOST_LINES} of {len(lines)} lines.")
    title = " ".join(remarks)
    figure.suptitle(literal(textwrap.fill(title, 130)), fontsize="small")
    if lines:
        handles, size = (
            drawn[0].get_legend_handles_labels(),
            "x-small" if len(lines) > 14 else "small",
        )
        figure.legend(*handles, loc="outside right center", fontsize=size)
    return figure
