"""The copies of a family that are in one member at present."""

from typing import Any

import numpy as np

from invgym.core.batch import Batch
from invgym.runtime.intrinsics import short_loop
from invgym.runtime.jit import kernel
from invgym.runtime.types import Array


class Pool:
    """They are the first copies of that member's own `batch`, and `rows` has their indices in the family.
    `columns` has the place of each of the member's entries in the family's observations."""

    def __init__(self, batch: Batch[Any], columns: Array, rows: Array) -> None:
        self.batch, self.rows, self._columns = batch, rows, columns
        self._reports: Array | None = None

    def selected(self, places: Array, rows: Array) -> "Pool":
        return Pool(self.batch.select(places), self._columns, rows)

    def add(self, rows: Array) -> None:
        """The newcomers must be reset before a step."""
        self.rows = np.concatenate([self.rows, rows])
        if len(self.rows) > self.batch.size:
            self.batch = self.batch.select(np.arange(2 * len(self.rows)) % self.batch.size)
            self._reports = None

    def remove(self, places: Array) -> None:
        """The last copies fill the gaps."""
        stays = np.ones(len(self.rows), bool)
        stays[places], count = False, len(self.rows) - len(places)
        gaps, last = np.flatnonzero(~stays[:count]), count + np.flatnonzero(stays[count:])
        self.batch.move(last, gaps)
        self.rows[gaps] = self.rows[last]
        self.rows = self.rows[:count]

    def show(self, observations: Array) -> None:
        _widen(self._columns, self.batch.observations, self.rows, observations)

    def step(self, decisions: Array, observations: Array, reports: Array) -> None:
        """`reports` has the family's, `as_words`."""
        batch, rows = self.batch, self.rows
        if self._reports is None:
            self._reports = as_words(batch.report)
        _take(decisions, rows, batch.decisions)
        batch.step(len(rows))
        _widen(self._columns, batch.observations, rows, observations)
        _give(self._reports, rows, reports)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_reports": None}


def as_words(report: Array) -> Array:
    """A view with a row of integers for each record, which a kernel takes much sooner."""
    return report.view(np.int64).reshape(len(report), -1)


@kernel
def _widen(columns: Array, own: Array, rows: Array, observations: Array) -> None:
    for column in range(np.uint64(len(columns))):
        target = np.uint64(columns[column])
        for place in range(np.uint64(len(rows))):
            observations[np.uint64(rows[place]), target] = own[place, column]


@kernel
def _take(decisions: Array, rows: Array, own: Array) -> None:
    for place in range(np.uint64(len(rows))):
        for column in range(np.uint64(own.shape[1])):
            short_loop()
            own[place, column] = decisions[np.uint64(rows[place]), column]


@kernel
def _give(own: Array, rows: Array, reports: Array) -> None:
    for place in range(np.uint64(len(rows))):
        row = np.uint64(rows[place])
        for word in range(np.uint64(own.shape[1])):
            reports[row, word] = own[place, word]
