"""Panels, scales and labels that the figures share."""

import io
from collections.abc import Sequence
from typing import Literal

from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter

WAITING_TIME = "Mean waiting time (steps)"
KEY_NAMES = {"bb84": "BB84", "six-state": "Six-state"}


class _PortableFigure(Figure):
    """A figure that draws whatever the user's Matplotlib settings, and leaves them alone."""

    def draw(self, renderer: RendererBase) -> None:
        # With text.usetex set, LaTeX would stop at labels such as "Φ⁺" and "p_link".
        for text in self.findobj(Text):
            text.set_usetex(False)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        """Jupyter draws a plain Figure only once pyplot has chosen a backend."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=self.dpi)
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """An empty figure, in inches, that a notebook shows as an image and pyplot does not track."""
    return _PortableFigure(figsize=(width, height), layout="constrained")


def literal(text: object) -> str:
    """A label that Matplotlib shows as it is: not as mathematics, and not left out of a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def chart(width: float, height: float, grid: Literal["x", "both"] = "both") -> tuple[Figure, Axes]:
    """A figure of one panel."""
    figure = new_figure(width, height)
    axes = figure.subplots()
    axes.grid(axis=grid, alpha=0.3)
    axes.set_axisbelow(True)
    return figure, axes


def panels(columns: int = 1, rows: int = 1, *, width: float = 4.8) -> tuple[Figure, list[Axes]]:
    figure = new_figure(max(width * columns, 6.4), 3.9 * rows)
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
