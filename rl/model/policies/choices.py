"""The coded actions of many states at once, which is how policies reach compiled code."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qrepeater.rl.model import codes
from qrepeater.rl.model.state import Action


class Choices(NamedTuple):
    """For some states, the coded actions of each: state k has those in starts[k]:starts[k + 1]."""

    starts: np.ndarray
    codes: np.ndarray
    weights: np.ndarray

    @classmethod
    def certain(cls, action_codes: np.ndarray) -> "Choices":
        count = len(action_codes)
        return cls(np.arange(count + 1), action_codes, np.ones(count))

    @classmethod
    def of(cls, decisions: Iterable[Mapping[Action, float]]) -> "Choices":
        starts, action_codes, weights = [0], list[int](), list[float]()
        for decision in decisions:
            action_codes.extend(map(codes.action_code, decision))
            weights.extend(decision.values())
            starts.append(len(weights))
        return cls(np.array(starts), np.array(action_codes, np.uint32), np.array(weights))

    def decisions(self) -> Iterator[dict[Action, float]]:
        """For each state, the probability of each action."""
        starts, action_codes, weights = (column.tolist() for column in self)
        for first, last in zip(starts, starts[1:], strict=False):
            actions = map(codes.coded_action, action_codes[first:last])
            yield dict(zip(actions, weights[first:last], strict=True))
