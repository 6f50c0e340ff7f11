"""Figures of a noise: fidelity against age, and an age rule's error."""

import math
import re
import textwrap
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qrepeater._base.checks import instance, probability, whole
from qrepeater.physics.algebra import BELL_SYMBOLS, quiet_underflow
from qrepeater.physics.noise.age_rule.trials import TOLERANCE, allowed_error
from qrepeater.physics.noise.counterexample import readable
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.verification.claims import rule_errors

from .axes import chart, new_figure

_MOST_POINTS = 2000


def plot_fidelity(
    noise: Noise, *, max_age: int | None = None, segments: int = 1, target: float | None = None
) -> Figure:
    """Fidelity against age, beside the twirled model's where the noise is not Pauli.

    Args:
        noise: The memories' noise for each step.
        max_age: The last age shown. By default the ages cover most of the decay.
        segments: The length of the link, whose fresh links and swaps each add their error.
        target: A fidelity to mark, with the last age that meets it.

    Returns:
        A Matplotlib figure.

    >>> import qrepeater as qr
    >>> qr.plot_fidelity(qr.dephasing(t2=10), target=0.9).axes[0].lines[1].get_label()
    'target 0.9, met up to age 1'
    """
    instance("noise", noise, Noise)
    last_good = None if target is None else noise.max_age(target, segments=segments)
    if max_age is None:
        max_age = _decay_time(noise, segments)
        if last_good is not None and last_good < math.inf:
            max_age = min(max(max_age, int(1.2 * last_good) + 1), 10**12)
    oldest = whole("max_age", max_age, least=1, most=10**12)
    ages = np.unique(np.linspace(0, oldest, _MOST_POINTS).round())

    figure, axes = chart(6.4, 4.2)
    marker = "o" if len(ages) <= 60 else ""
    fidelities = noise.fidelity(ages, segments=segments)
    axes.plot(ages, fidelities, marker=marker, markersize=3.5, label="this noise")
    if not noise.is_pauli:
        axes.plot(ages, noise.twirled().fidelity(ages, segments=segments), "--", label="twirled")
    if target is not None:
        met = "always met" if last_good == math.inf else f"met up to age {last_good:,}"
        level = probability("target", target)
        axes.axhline(level, color="0.3", linestyle=":", label=f"target {level:g}, {met}")
    if len(axes.lines) > 1:
        axes.legend()
    span = "" if segments == 1 else f" over {segments} segments"
    bell_state = BELL_SYMBOLS[noise.target_state(segments=segments)]
    axes.set(xlabel="Age (time steps)", ylabel=f"Fidelity with {bell_state}{span}")
    axes.set_title(_title(noise), parse_math=False, fontsize="medium")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return figure


@quiet_underflow
def plot_rule_error(
    noise: Noise, *, rule: Callable[[int, int], float] | None = None, max_age: int = 20
) -> Figure:
    """The error of an age rule (by default the sum) for each pair of ages up to `max_age`.

    One panel has the rule's fidelity minus the true one, the other the largest difference between
    entries of the two density matrices.

    Args:
        noise: The memories' noise for each step.
        rule: The age that is claimed for the swap of two links, from their ages.
        max_age: The last age of each link. Above 100, ages are sampled evenly.

    Returns:
        A Matplotlib figure.

    >>> import qrepeater as qr
    >>> qr.plot_rule_error(qr.dephasing(t2=10), rule=max, max_age=3).get_suptitle()
    'Age rule max under dephasing(t2=10)'
    """
    instance("noise", noise, Noise)
    oldest = whole("max_age", max_age, least=1, most=10**9)
    ages = np.arange(0, oldest + 1, math.ceil(oldest / 100))
    fidelity_errors, state_errors = rule_errors(noise, rule, ages)
    panels = [
        ("Fidelity: rule − true", fidelity_errors, "RdBu_r", -1),
        ("State: largest error in an entry", state_errors, "Purples", 0),
    ]
    rounding = allowed_error(TOLERANCE, 2 * oldest)

    figure = new_figure(9.6, 4.2)
    for axes, (title, values, colours, low) in zip(figure.subplots(1, 2), panels, strict=True):
        # Rounding alone must not fill the colour scale and look like a failure.
        limit = max(float(np.abs(values).max()), rounding)
        mesh = axes.pcolormesh(ages, ages, values, cmap=colours, vmin=low * limit, vmax=limit)
        figure.colorbar(mesh, ax=axes)
        if limit == rounding:
            note = f"all below {rounding:.2g}"
            axes.text(0.5, 0.5, note, ha="center", va="center", transform=axes.transAxes)
        axes.set(title=title, xlabel="Left link's age m₁", ylabel="Right link's age m₂")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    name = "m₁ + m₂" if rule is None else getattr(rule, "__name__", "<lambda>")
    subject = "Your age rule" if name == "<lambda>" else f"Age rule {name}"
    figure.suptitle(f"{subject} under {_title(noise)}", parse_math=False)
    return figure


def _decay_time(noise: Noise, segments: int) -> int:
    """An age by which the twirled fidelity has made 99% of its change."""
    ages = np.concatenate([[0], 10 * 2 ** np.arange(36)])
    fidelities = noise.twirled().fidelity(ages, segments=segments)
    change = np.abs(fidelities - fidelities[0])
    return max(int(ages[np.argmax(change >= 0.99 * change.max())]), 10)


def _title(noise: Noise) -> str:
    text = re.sub(r"channel\(\[\[.*?form='ptm'\)", "channel(…)", readable(repr(noise)))
    return textwrap.fill(re.sub(r"\[\[.*?\]\]", "…", text), 64, max_lines=3, placeholder=" …")
