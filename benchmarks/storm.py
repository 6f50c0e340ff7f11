"""The solver's reduced MDP, built in plain Python and solved by Storm."""

import itertools
import math
import time
from collections.abc import Iterator

import stormpy
from stormpy import datastructures, models

import qrepeater as qr
from qrepeater.rl.model import rules

Links = tuple[tuple[int, int, int], ...]


def moves(chain: qr.Chain, links: Links) -> Iterator[tuple[float, list[tuple[Links, float]]]]:
    """Each move's duration and outcomes: drop a link, swap at a node, or request what is free."""
    for link in links:
        yield 0, [(tuple(other for other in links if other != link), 1)]
    for first, second in itertools.combinations(links, 2):
        if first[1] == second[0] and first[2] + second[2] <= chain.cutoff:
            rest = tuple(link for link in links if link not in (first, second))
            joined = tuple(sorted([*rest, (first[0], second[1], first[2] + second[2])]))
            yield 0, [(joined, chain.p_swap), (rest, 1 - chain.p_swap)]
    busy = {segment for left, right, _ in links for segment in (left, right - 1)}
    free = [segment for segment in range(1, chain.nodes) if segment not in busy]
    if free and all(age < chain.cutoff for *_, age in links):
        aged, outcomes = [(left, right, age + 1) for left, right, age in links], []
        for luck in itertools.product((True, False), repeat=len(free)):
            fresh = [(i, i + 1, 0) for i in itertools.compress(free, luck)]
            odds = (
                chain.p_link[i - 1] if made else 1 - chain.p_link[i - 1]
                for i, made in zip(free, luck, strict=True)
            )
            outcomes.append((tuple(sorted(aged + fresh)), math.prod(odds)))
        yield 1, outcomes


def solve(chain: qr.Chain) -> tuple[float, float]:
    """The least waiting time, and the seconds of Storm's solving at its default settings."""
    states = {state.links: number for number, state in enumerate(rules.all_states(chain))}
    builder = datastructures.SparseMatrixBuilder[float](
        force_dimensions=False, has_custom_row_grouping=True
    )
    labels, durations = models.StateLabeling(len(states)), []
    for name in ("init", "delivered"):
        labels.add_label(name)
    labels.add_label_to_state("init", states[()])
    for links, number in states.items():
        is_delivered = bool(links) and links[0][:2] == (1, chain.nodes)
        if is_delivered:
            labels.add_label_to_state("delivered", number)
        builder.new_row_group(len(durations))
        for duration, outcomes in [(0, [(links, 1)])] if is_delivered else moves(chain, links):
            for target, chance in sorted((states[after], chance) for after, chance in outcomes):
                builder.add_next_value(len(durations), target, chance)
            durations.append(float(duration))
    rewards = {
        "time": models.SparseRewardModel[float](optional_state_action_reward_vector=durations)
    }
    parts = models.SparseModelComponents[float](builder.build(), labels, rewards)
    model, (question,) = (
        models.SparseMdp[float](parts),
        stormpy.parse_properties('Rmin=? [F "delivered"]'),
    )
    start = time.perf_counter()
    answer = stormpy.model_checking(model, question, only_initial_states=True).get_value(states[()])
    return answer, time.perf_counter() - start
