"""A section's panels as one figure, with each policy in the same style throughout."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qrepeater._plots.axes import log_if_wide, panels

from . import appendices, correlations, nesting, reproduction
from .section import Section

_OPTIMAL: dict[str, Any] = {"color": "black", "marker": ".", "linewidth": 1, "zorder": 5}
_LEARNED: dict[str, Any] = {
    "color": "C0",
    "marker": "o",
    "linestyle": "",
    "markersize": 8,
    "fillstyle": "none",
}
_STYLES: dict[str, dict[str, Any]] = {
    reproduction.PAPER_BASELINE: {"color": "C3", "marker": "s", "linestyle": "--"},
    reproduction.BEST_BASELINE: {"color": "C1", "marker": "v", "linestyle": ":"},
    reproduction.PAPER_TIME: {"color": "C2", "marker": "^"},
    reproduction.PAPER_FIDELITY: {"color": "C4", "marker": "D"},
    reproduction.OURS: _LEARNED,
    reproduction.OPTIMUM: _OPTIMAL,
    reproduction.BEST_FIDELITY: _OPTIMAL,
    correlations.RANDOM: {"color": "0.55", "marker": "x", "linestyle": ":"},
    nesting.PLAIN_FIXED: {"color": "C1", "marker": "v", "linestyle": ":"},
    nesting.BOTH_LOCAL: {"color": "C5", "marker": "P"},
    nesting.LOWER_LEARNED: {"color": "C9", "marker": "^"},
    nesting.BOTH_LEARNED: {"color": "C0", "marker": "o"},
    appendices.LEARNED_LINK: _LEARNED,
    appendices.FORMULA: _OPTIMAL,
}


def draw(section: Section) -> Figure:
    rows = math.ceil(len(section.panels) / section.columns)
    figure, grid = panels(section.columns, rows, width=4.8 if section.columns < 3 else 4.2)
    figure.set_figheight(3.3 * rows + 0.7)
    handles: dict[str, Any] = {}
    for axes, panel in zip(grid, section.panels, strict=False):
        for who, points in panel.series.items():
            x, y, errors = zip(*points, strict=True)
            style: dict[str, Any] = {"markersize": 4.5} | _STYLES.get(
                who, _STYLES[reproduction.PAPER_FIDELITY]
            )
            bars = None if errors[0] is None else errors
            handles[who] = axes.errorbar(x, y, bars, capsize=2, **style)
        everything = np.array([point[:2] for points in panel.series.values() for point in points])
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set_title(panel.title, fontsize="medium")
        if panel.y_label.endswith("(%)"):
            axes.axhline(0, color="0.4", linewidth=0.8)
        elif "waiting time" in panel.y_label:
            log_if_wide(axes, "y", everything[np.isfinite(everything[:, 1]), 1].tolist())
        if all(type(value) is int for value in x):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        log_if_wide(axes, "x", x)
    figure.legend(
        handles.values(),
        handles,
        loc="outside lower center",
        ncols=min(section.columns + (len(handles) > 4), 3),
        fontsize="small",
    )
    return figure
