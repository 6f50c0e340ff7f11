"""The figure of a comparison: a panel each for time, quality and key."""

from collections.abc import Collection, Container

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qrepeater._plots.axes import KEY_NAMES, WAITING_TIME, literal, panels
from qrepeater.rl.model.objective import KEY_FIGURES

from .rows import IN_SECONDS, Row


def axis_labels(present: Container[str], key: str | None, unit: str = "step") -> dict[str, str]:
    """The figures to draw, of those that are `present`. The rate of a `key` is the third."""
    if "time_per_pair" in present:
        labels = {"time_per_pair": f"Time per pair ({'s' if unit == 's' else 'steps'})"}
    else:
        labels = {"waiting_time": WAITING_TIME}
    if "fidelity" in present:
        labels["fidelity"] = "Mean fidelity"
    else:
        labels["mean_age"] = "Mean age (steps)"
    if key is not None:
        rate = KEY_FIGURES[key]
        if IN_SECONDS[rate] in present:
            rate, unit = IN_SECONDS[rate], "s"
        labels[rate] = f"{KEY_NAMES[key]} key rate (bits/{unit})"
    return labels


def plot_rows(rows: Collection[Row]) -> Figure:
    """Each policy's waiting time, its fidelity or, without noise, its mean age, and its key."""
    first, records = next(iter(rows)), [row.record() for row in rows]
    present = [name for name, value in first.figures.items() if value is not None]
    labels = axis_labels(present, first.objective.key if first.objective.key_rate else None)
    figure, drawn = panels(len(labels))
    for axes, (key, label) in zip(drawn, labels.items(), strict=True):
        for number, record in enumerate(records):
            place, error = (record[key], number), record.get(f"{key}_stderr")
            axes.errorbar(*place, xerr=error, fmt="o", color=f"C{number}", capsize=3)
            axes.annotate(f"{place[0]:.5g}", place, (0, 7), textcoords="offset points", ha="center")
        axes.set_yticks(range(len(rows)), [literal(row.name) for row in rows])
        axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.7))
        axes.margins(x=0.12)
        axes.xaxis.set_major_locator(MaxNLocator(5))
    return figure
