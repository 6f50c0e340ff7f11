"""A picture of one episode."""

from collections import deque

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qrepeater._base import checks as check
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.policy import Policy, policy_on
from qrepeater.rl.model.state import State
from qrepeater.rl.sampling.episodes import Actor, Move, refuse_if_stuck

from .axes import chart, literal

MAX_NODES = 100
_MOST_NODE_ACTIONS = 2_000_000


def plot_episode(chain: Chain, policy: Policy, *, seed: int = 1, rows: int = 30) -> Figure:
    """The links of one episode, top to bottom, with a row for each action and one for delivery.

    A row shows the links with their ages, and the swaps and requests chosen there. Of a longer
    episode, the last `rows` are shown. For a binned policy, and a baseline at a long cutoff, steps
    that make no link and leave the action as it is have no row.

    Args:
        chain: The chain to run on, with at most 100 nodes.
        policy: A policy for it.
        seed: Of the episode.
        rows: How many to show at most, from 2 to 200.

    Returns:
        A Matplotlib figure.

    >>> import qrepeater as qr
    >>> link = qr.Chain(nodes=2, p_link=1, p_swap=1, cutoff=0)
    >>> qr.plot_episode(link, qr.swap_asap(link)).axes[0].get_title()
    'fixed: delivery after 1 steps, at age 0'
    """
    policy = policy_on(chain, policy)
    check.whole("the nodes in a picture", chain.nodes, most=MAX_NODES)
    refuse_if_stuck(policy)
    shown = deque[tuple[int, State, Move | None]](
        maxlen=check.whole("rows", rows, least=2, most=200)
    )
    time, title = 0, f"{literal(policy.name)}: "
    for count, (idle, move) in enumerate(Actor(chain, policy, seed).busy_moves(), 1):
        time += idle
        shown.append((time, move.state, move))
        time += move.step.took_time
        if count * chain.nodes > _MOST_NODE_ACTIONS:
            title += f"no delivery in {time:,} steps"
            break
    else:
        shown.append((time, move.step.state, None))
        title += f"delivery after {time:,} steps, at age {move.step.state.links[0].age}"

    figure, axes = chart(min(max(6.4, 0.6 * chain.nodes + 2), 18), 1.7 + 0.34 * len(shown), "x")
    colours = ScalarMappable(Normalize(0, max(chain.cutoff, 1)), colormaps["viridis"])
    swaps, requests = [], []
    for row, (_, state, chosen) in enumerate(shown):
        for left, right, age in state.links:
            # A link with others beneath it stands higher.
            is_above = any(left < other.left < right for other in state.links)
            height = row - 0.3 if is_above else row
            ends, colour = [left + 0.07, right - 0.07], colours.cmap(age / max(chain.cutoff, 1))
            axes.plot(ends, [height] * 2, linewidth=4, color=colour, solid_capstyle="butt")
            axes.text(sum(ends) / 2, height - 0.08, str(age), ha="center", va="bottom", fontsize=7)
        if chosen:
            swaps += [(node, row) for node in chosen.action.swaps]
            requests += [(segment + 0.5, row + 0.27) for segment in chosen.action.requests]
    axes.plot(*np.reshape(swaps, (-1, 2)).T, "X", color="C3", markersize=7, label="swap")
    axes.plot(*np.reshape(requests, (-1, 2)).T, "v", color="0.5", markersize=4, label="request")
    axes.set_yticks(range(len(shown)), [f"{when:,}" for when, _, _ in shown])
    axes.set(xlabel="Node", ylabel="Time step (a row for each action)", title=title)
    axes.set(xlim=(0.7, chain.nodes + 0.3), ylim=(len(shown) - 0.4, -0.8))
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    figure.legend(loc="outside lower center", ncols=2)
    figure.colorbar(
        colours, ax=axes, label="Link's age", ticks=MaxNLocator(integer=True), aspect=40
    )
    return figure
