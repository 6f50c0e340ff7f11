"""What the two schemes of heralding offer on one segment."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from qrepeater._base import checks as check
from qrepeater._lab.hardware import Hardware, parts_of
from qrepeater._lab.spans import span_of
from qrepeater.physics.links.weights import fidelity

from .axes import chart

_BLANK = {"facecolor": "white", "edgecolor": "none", "pad": 1}  # behind a label on the curve
_MARKED = (0.001, 0.01, 0.03, 0.1, 0.3)


def plot_link_rate(hardware: Hardware, segment: int = 1) -> Figure:
    """One segment's links per second against their fidelity, by single click and by double click.

    A single click gives a curve, along which `bright` rises, and a double click one point. Both
    have the hardware's fibre, detectors and `link_error`. The rate is one lane's, and the fidelity
    leaves out the memories' noise.

    Args:
        hardware: A `Hardware` with a `link`.
        segment: Which one, counted from 1.

    Returns:
        A Matplotlib figure.

    >>> import qrepeater as qr
    >>> lab = qr.Hardware(nodes=2, length="50 km", t2="1 s", link="double-click", dark_count=1e-5)
    >>> qr.plot_link_rate(lab).axes[0].get_ylabel()
    'Links per second'
    """
    chain = parts_of(check.instance("hardware", hardware, Hardware)).description
    k = check.whole("segment", segment, least=1, most=chain.segments) - 1
    if chain.link is None:
        raise ValueError("hardware must have a link, 'single-click' or 'double-click', got none")

    def point(*bright: float) -> tuple[float, float]:
        span = span_of(replace(chain, bright=bright * chain.segments), k)
        return fidelity(span.correlations), span.p_link / span.period

    figure, axes = chart(7, 4.8)
    curve = np.array([point(bright) for bright in np.geomspace(1e-5, 0.99, 400)])
    axes.plot(*curve.T, color="C0", label="single click, with bright as marked")
    for bright in _MARKED:
        axes.plot(*point(bright), "o", color="C0", markersize=4)
        axes.annotate(
            f"{bright:g}", point(bright), (9, -4), textcoords="offset points", bbox=_BLANK
        )
    axes.plot(*point(), "s", color="C1", label="double click")
    own = point(*chain.bright[k : k + 1])
    axes.plot(*own, "o", color="k", fillstyle="none", markersize=13, label="your link")
    axes.set(xlabel="Fidelity of a fresh link with Ψ⁺", ylabel="Links per second", yscale="log")
    axes.set(xlim=(0.5, 1.02), title=f"Segment {k + 1}, of {sum(chain.length[k]) / 1e3:g} km")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
