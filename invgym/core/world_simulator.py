"""What the simulators of a Markov world in periods share."""

from typing import Any

import numpy as np

from invgym.core.simulator import BaseSimulator
from invgym.runtime.jit import helper, kernel
from invgym.runtime.streams import STREAM, Sampler, draw, open_stream
from invgym.runtime.types import Array, Record
from invgym.scenarios.base import ScenarioT

_COPY = np.dtype(
    [("demand_stream", STREAM), ("world_stream", STREAM), ("steps", "i8"), ("state", "i8")], align=True
)


class WorldSimulator(BaseSimulator[ScenarioT]):
    """An observation begins with the world's state, as a one-hot code, unless there is only one."""

    _by_copy = (*BaseSimulator._by_copy, "_copies", "_units")

    def __init__(self, scenario: ScenarioT, size: int, states: int, **batch: Any) -> None:
        super().__init__(scenario, size, **batch)
        self.one_hot = states if states > 1 else 0
        """The length of the code."""
        self._copies = np.zeros(size, _COPY)

    def opening_report(self, copies: Array) -> Array:
        report = super().opening_report(copies)
        report["state"] = self._copies["state"][copies]
        return report

    def _place_state(self, copies: Array, states: Array) -> None:
        self._copies["state"][copies] = states
        self.observations[copies, : self.one_hot] = states[:, None] == np.arange(self.one_hot)

    def _redraw(self, copies: Array) -> None:
        _open_streams(self._copies, self.keys, self.episodes, copies)


@kernel
def _open_streams(copies: Array, keys: Array, episodes: Array, rows: Array) -> None:
    for row in rows:
        open_stream(copies[row].world_stream, keys[row], episodes[row], 1)
        open_stream(copies[row].demand_stream, keys[row], episodes[row], 2)


@helper
def move_world(moves: Sampler, steps: int, copy: Record, observation: Array, report: Record) -> None:
    """End a period of an episode that has so many `steps`."""
    if len(moves.guides) > 1:
        observation[np.uint64(copy.state)] = 0
        copy.state = draw(moves, copy.state, copy.world_stream)
        observation[np.uint64(copy.state)] = 1
    copy.steps += 1
    report.state, report.ended = copy.state, copy.steps >= steps
