"""Adding up the steps of episodes, each over the window that the criterion gives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from invgym.core.simulator import BaseSimulator
from invgym.runtime.types import Array
from invgym.scenarios.criterion import Criterion, UntilEnd

MONEY = ("reward", "expected_reward", "realized_reward", "regret")
"""These fields of a report are summed with the criterion's weights. The others are averaged per step."""
_SERVICE = ("demand", "filled", "stock", "backlog", "cut_off")


class Watcher(Protocol):
    def watch(self, simulator: BaseSimulator[Any], before: Array, weights: Array) -> None:
        """Look at a step that has just been taken from the situations `before`."""

    def tally(self, step: int, regrets: Array) -> None:
        """Note the regrets of the copies that have just taken this step, also outside their windows."""

    def clear(self) -> None:
        """Forget all steps so far."""


@dataclass(frozen=True)
class Totals:
    """By the name of a report's field, its total in each episode's window."""

    by_part: dict[str, Array]
    """The totals by episode and by part of it: the lead-in, and then each part of the window."""
    edges: tuple[BaseSimulator[Any], ...] = ()
    """If they were kept: the copies as they were at the start of their windows, and at the end."""

    def __getitem__(self, name: str) -> Array:
        return np.asarray(self.by_part[name][:, 1:].sum(axis=1))

    def select(self, episodes: Array) -> "Totals":
        by_part = {name: totals[episodes] for name, totals in self.by_part.items()}
        return Totals(by_part, tuple(edge.select(episodes) for edge in self.edges))

    @classmethod
    def joined(cls, groups: Sequence["Totals"]) -> "Totals":
        by_part = {
            name: np.concatenate([each.by_part[name] for each in groups]) for name in groups[0].by_part
        }
        edges = zip(*(each.edges for each in groups), strict=True)
        return cls(by_part, tuple(batches[0].joined(batches) for batches in edges))


class Ledger:
    """Steps a batch whose episodes begin together, and notes its running totals at the criterion's marks."""

    def __init__(
        self,
        simulator: BaseSimulator[Any],
        criterion: Criterion,
        keys: Array,
        watcher: Watcher | None = None,
        keeps_edges: bool = False,
        watched: Array | bool = True,
    ) -> None:
        """The `watcher` gives no weight to a copy that is not `watched`."""
        self._simulator = simulator
        self._criterion = criterion
        self._watcher = watcher
        self._watched = watched
        self._marks, self.steps = criterion.marks(keys), 0
        self._marked_steps = set(self._marks.ravel().tolist())
        self._first_mark = min(self._marked_steps)
        names = [*MONEY, *(name for name in _SERVICE if name in simulator.info_keys), *simulator.averaged]
        self._running = {name: np.zeros(simulator.report[name].shape) for name in names}
        self._is_live = np.ones(simulator.size, dtype=bool) if isinstance(criterion, UntilEnd) else None
        """Where episodes differ in length. The totals then have `live`, the share of the steps played."""
        self._lengths = np.zeros(simulator.size)
        self._at_marks = {
            name: np.zeros((*self._marks.shape, *total.shape[1:])) for name, total in self._running.items()
        }
        self._edges: dict[int, list[tuple[Array, BaseSimulator[Any]]]] = (
            {1: [], -1: []} if keeps_edges else {}
        )
        """By column of the marks: the copies that have reached that mark, as they then were."""

    @property
    def is_full(self) -> bool:
        return self.steps >= self._criterion.steps

    def step(self) -> None:
        simulator, weight = self._simulator, self._criterion.weight(self.steps)
        playing = self._watched & (True if self._is_live is None else self._is_live)
        if not self.steps:
            self._mark()
        if self.steps < self._first_mark:
            simulator.step()
        else:
            before = simulator.situations.copy() if self._watcher else simulator.observations
            simulator.step()
            for name, total in self._running.items():
                total += simulator.report[name] * weight if name in MONEY else simulator.report[name]
            if self._is_live is not None:
                self._lengths += self._is_live
                self._is_live &= ~simulator.terminations(simulator.report)
            if self._watcher:
                counts = (self._marks[:, 1] <= self.steps) & (self.steps < self._marks[:, -1]) & playing
                if counts.any():
                    self._watcher.watch(simulator, before, weight * counts)
        if self._watcher:
            self._watcher.tally(self.steps, simulator.report["regret"][playing])
        self.steps += 1
        if self._is_live is not None and not self._is_live.any():
            self.steps = self._criterion.steps
        self._mark()

    def _mark(self) -> None:
        if self.steps not in self._marked_steps:
            return
        rows, columns = np.nonzero(self._marks == self.steps)
        for name, total in self._running.items():
            self._at_marks[name][rows, columns] = total[rows]
        for column, kept in self._edges.items():
            if len(rows := np.flatnonzero(self._marks[:, column] == self.steps)):
                kept.append((rows, self._simulator.select(rows)))

    def totals(self) -> Totals:
        window, edges = self._criterion.window, []
        for kept in self._edges.values():
            rows, batches = zip(*kept, strict=True)
            edges.append(self._simulator.joined(batches).select(np.concatenate(rows).argsort()))
        by_part = {
            name: np.diff(totals, axis=1) / (1 if name in MONEY else window)
            for name, totals in self._at_marks.items()
        }
        if self._is_live is not None:
            by_part["live"] = np.outer(self._lengths / window, [0, 1])
        return Totals(by_part, tuple(edges))
