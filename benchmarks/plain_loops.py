"""The simulator's and the learner's loops in plain Python, as peers of the compiled ones.

Each comes twice: on the library's own plain rules, and on bare lists, tuned by hand for speed.
"""

import random
from collections.abc import Callable
from typing import Any

import qrepeater as qr
from qrepeater.rl.learning.allowed_actions import reduced_menu
from qrepeater.rl.model import codes, rules

Links = list[tuple[int, int] | None]
"""By left node, from 0: the right node and the age."""

Step = Callable[[Any, Any], tuple[Any, bool]]


def simulate_on_rules(chain: qr.Chain, episodes: int) -> int:
    """The time steps that these episodes of `fixed` take."""
    policy, draw, steps = qr.swap_asap(chain), random.Random(1).random, 0
    for _ in range(episodes):
        state = qr.State()
        while rules.delivered_age(chain, state) is None:
            (action,) = policy._decide(state)
            state, took_time, _ = rules.step(chain, state, action, lambda p: draw() < p)
            steps += took_time
    return steps


def simulate_on_lists(chain: qr.Chain, episodes: int) -> int:
    draw, steps, segments = random.Random(1).random, 0, range(chain.segments)
    for _ in range(episodes):
        links: Links = [None] * chain.nodes
        while not (links[0] and links[0][0] == chain.segments):
            swaps = [link[0] for link in links if link and links[link[0]]]
            if swaps:
                _swap(chain, links, swaps, draw)
                continue
            busy = {
                k
                for i, link in enumerate(links)
                if link and link[1] < chain.cutoff
                for k in (i, link[0] - 1)
            }
            _request(chain, links, [i for i in segments if i not in busy], draw)
            steps += 1
    return steps


def _swap(chain: qr.Chain, links: Links, swaps: list[int], draw: Callable[[], float]) -> None:
    for i, link in enumerate(links):
        if link and link[0] in swaps:
            (right, age), odds = link, 1.0
            while right in swaps:
                following, links[right] = links[right] or (0, 0), None
                right, age, odds = following[0], age + following[1], odds * chain.p_swap
            links[i] = (right, age) if age <= chain.cutoff and draw() < odds else None


def _request(chain: qr.Chain, links: Links, requests: list[int], draw: Callable[[], float]) -> None:
    for i, link in enumerate(links):
        if link:
            is_lost = link[1] == chain.cutoff or i in requests or link[0] - 1 in requests
            links[i] = None if is_lost else (link[0], link[1] + 1)
    for i in requests:
        if draw() < chain.p_link[i]:
            links[i] = (i + 1, 0)


def learner(chain: qr.Chain, *, on_lists: bool) -> Callable[[int], float]:
    """A function that makes some updates with the default settings, and returns the gain."""
    menu, draw = reduced_menu(chain), random.Random(1).random

    def step_on_rules(state: qr.State, action: qr.Action) -> tuple[Any, bool]:
        return rules.step(chain, state, action, lambda p: draw() < p)[:2]

    def step_on_lists(state: Any, action: tuple[list[int], list[int]]) -> tuple[Any, bool]:
        links, (swaps, requests) = list(state), action
        (_swap if swaps else _request)(chain, links, swaps or requests, draw)
        return tuple(links), not swaps

    offers: dict[Any, list[tuple[Any, int]]] = {}
    for number in menu.restarts:
        state: Any = codes.keyed_state(chain, int(menu.keys[number]))
        span = slice(*menu.starts[number : number + 2])
        actions: list[Any] = [codes.coded_action(code) for code in menu.codes[span].tolist()]
        if on_lists:
            ends = {left - 1: (right - 1, age) for left, right, age in state.links}
            state = tuple(ends.get(i) for i in range(chain.nodes))
            actions = [([n - 1 for n in a.swaps], [i - 1 for i in a.requests]) for a in actions]
        offers[state] = list(zip(actions, menu.entries[span].tolist(), strict=True))
    step: Step = step_on_lists if on_lists else step_on_rules
    return lambda updates: _learn(offers, step, int(menu.entries.max()) + 1, updates, draw)


def _learn(
    offers: dict[Any, list[tuple[Any, int]]],
    step: Step,
    size: int,
    updates: int,
    draw: Callable[[], float],
) -> float:
    q, visits, gain, restarts, left = [0.0] * size, [0] * size, 0.0, list(offers), 0
    for _ in range(updates):
        if not left:
            state, left = restarts[int(draw() * len(restarts))], 10
            options = offers[state]
            action, entry = max(options, key=lambda option: q[option[1]])
        if (luck := draw()) < 0.5:
            action, entry = options[int(2 * luck * len(options))]
        updated, (state, timed) = entry, step(state, action)
        if options := offers.get(state, []):
            action, entry = max(options, key=lambda option: q[option[1]])
        target, left = (q[entry], left - 1) if options else (1.0, 0)
        rate = 1 / (1 + 0.05 * visits[updated])
        visits[updated] += 1
        if updated:
            q[updated] += rate * (target - timed * gain - q[updated])
        else:
            gain += rate * (target - gain)
    return gain
