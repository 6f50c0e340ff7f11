"""The figures of sensitivities and of requirements."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qrepeater._base import checks as check
from qrepeater._plots.axes import log_if_wide, panels
from qrepeater.rl.sampling.estimates import Estimate

from .improvement import values_text
from .least_cost import Requirements
from .sensitivities import Sensitivities

_FIGURES = {"key_rate": "Key rate (bits/s)", "pair_rate": "Pairs/s", "infidelity": "Infidelity"}


def plot_sensitivity(found: Sensitivities) -> Figure:
    """Bars of each setting's sensitivity, and of the figure with that one setting perfect.

    Args:
        found: What `sensitivity` gave. Its standard errors are drawn.

    >>> import qrepeater as qr
    >>> lab = qr.Hardware(nodes=2, length="20 km", efficiency=0.5, t2="inf")
    >>> len(qr.plot_sensitivity(qr.sensitivity(lab, effort=0.02)).axes)
    2
    """
    check.instance("found", found, Sensitivities)
    figure, (slopes, perfect) = panels(2)
    _bars(slopes, found.slopes, "C0")
    _bars(perfect, {name: each for name, each in found.perfect.items() if each}, "C1")
    slopes.set(xlabel="% gained for 1% of improvement")
    perfect.set(xlabel=f"{_FIGURES[found.figure]} with that setting perfect")
    perfect.axvline(found.today.mean, color="black", linestyle="--", label="today")
    log_if_wide(perfect, "x", [e.mean for e in (found.today, *found.perfect.values()) if e])
    perfect.legend()
    figure.suptitle(f"Sensitivity of the {found.title}")
    return figure


def _bars(axes: Axes, values: dict[str, Estimate], color: str) -> None:
    means, errors = [e.mean for e in values.values()], [e.stderr for e in values.values()]
    axes.barh(list(values), means, 0.6, xerr=errors, color=color, capsize=3)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.grid(False, axis="y")
    axes.invert_yaxis()


def plot_requirements(found: Requirements) -> Figure:
    """Bars of each setting's improvement and, for two, the boundary of what meets the target.

    Args:
        found: What `requirements` gave. Tracing its `boundary` takes some seconds.

    >>> import qrepeater as qr
    >>> lab = qr.Hardware(nodes=2, length="22 km", efficiency=0.25, t2="inf")
    >>> found = qr.requirements(lab, ["efficiency"], pair_rate=1672, effort=0.02)
    >>> qr.plot_requirements(found).axes[0].get_xlabel()
    'Improvement k'
    """
    factors = check.instance("found", found, Requirements).factors
    figure, (bars, *others) = panels(2 if len(factors) == 2 else 1, width=5.6)
    both = found.today, found.hardware
    labels = [f"{n}\n" + " → ".join(values_text(h, n, 3)[:30] for h in both) for n in factors]
    bars.bar_label(bars.barh(labels, list(factors.values()), 0.6), fmt="%.3g", padding=3)
    bars.axvline(1, color="black", linestyle="--")
    bars.set(xlabel="Improvement k", title=f"Cost {found.cost:.3g}, the least found")
    bars.grid(False, axis="y")
    bars.margins(x=0.12)
    bars.invert_yaxis()
    for axes in others:
        _boundary(axes, found)
    figure.suptitle(f"For {found.target}", wrap=True)
    return figure


def _boundary(axes: Axes, found: Requirements) -> None:
    across, up = zip(*(point.values() for point in found.boundary()), strict=True)
    right, top = 1.15 * max(across), 1.15 * max(up)
    # More of either setting never hurts, so all that lies above or beyond a point meets it too.
    corners = [across[0], *across, right, right], [top, *up, up[-1], top]
    axes.fill(*corners, alpha=0.2, label="meets the target")
    axes.plot(across, up, ".-", label="just meets it")
    axes.plot(*found.factors.values(), "*", markersize=13, label="least cost found")
    axes.plot(1, 1, "ko", label="today")
    first, second = (f"Improvement k of {name}" for name in found.factors)
    axes.set(xlabel=first, ylabel=second)
    for side, most in (("x", right), ("y", top)):
        log_if_wide(axes, side, [1, most])
    axes.set(xlim=(None, right), ylim=(None, top))
    axes.legend(loc="upper right")
