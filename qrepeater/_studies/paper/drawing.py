"""A section's panels as one figure, with each policy in the same style throughout."""

import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qrepeater._plots.axes import log_if_wide, panels

from . import appendices, correlations, nesting, reproduction
from .section import Section

_MARKERS: dict[str, Any] = {"markersize": 4.5}
_OPTIMAL: dict[str, Any] = {"color": "black", "marker": ".", "linewidth": 1, "zorder": 5}
_LEARNED = {"color": "C0", "marker": "o", "linestyle": "", "markersize": 8, "fillstyle": "none"}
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
    columns = 2 if len(section.panels) % 3 else 3
    rows = math.ceil(len(section.panels) / columns)
    figure, grid = panels(columns, rows, width=4.8 if columns < 3 else 4.2)
    figure.set_figheight(3.3 * rows + 0.7)
    handles: dict[str, Any] = {}
    for axes, panel in zip(grid, section.panels, strict=False):
        for who, points in panel.series.items():
            x, y, errors = zip(*points, strict=True)
            style = _STYLES.get(who, _STYLES[reproduction.PAPER_FIDELITY])
            bars = None if errors[0] is None else errors
            handles[who] = axes.errorbar(x, y, bars, capsize=2, **_MARKERS | style)
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
        axes.set_title(panel.title, fontsize="medium")
        if panel.y_label.endswith("(%)"):
            axes.axhline(0, color="0.4", linewidth=0.8)
        elif "waiting time" in panel.y_label:
            times = [point.y for points in panel.series.values() for point in points]
            log_if_wide(axes, "y", list(filter(math.isfinite, times)))
        if all(type(value) is int for value in x):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        log_if_wide(axes, "x", x)
    ncols = min(columns + (len(handles) > 4), 3)
    figure.legend(
        handles.values(), handles, loc="outside lower center", ncols=ncols, fontsize="small"
    )
    return figure
