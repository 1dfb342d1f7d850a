"""The times at which the best level changes, as a belief changes with time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from invgym.runtime.memory import chunks
from invgym.runtime.types import Array


class Schedule(NamedTuple):
    """Each level holds from its time until the next."""

    times: Array
    levels: Array

    def at(self, times: Array) -> Array:
        return np.asarray(self.levels[np.searchsorted(self.times, times, side="right") - 1])

    def pairs(self) -> list[tuple[float, int]]:
        return list(zip(self.times.tolist(), self.levels.tolist(), strict=True))


def best_levels(costs: Array) -> Array:
    """The smallest minimiser of each row of a convex cost. Slopes within rounding of 0 count as ties."""
    slopes = np.diff(costs, axis=-1)
    rising = slopes >= -1e-11 * np.abs(slopes).max(axis=-1, keepdims=True)
    return np.asarray(np.where(rising.any(axis=-1), rising.argmax(axis=-1), slopes.shape[-1]))


def schedule(belief: Callable[[Array], Array], costs: Array, grid: Array) -> Schedule:
    """The smallest minimiser of ``belief(time) @ costs`` from the first time of the grid to its last.

    Each change between two times of the grid is a root of the slope between two levels (2.5.1, 3.2.3), which
    bisection finds to rounding error.
    """
    levels = np.concatenate([best_levels(belief(part) @ costs) for part in chunks(grid, max(costs.shape))])
    jumps = np.diff(levels)
    cell = np.repeat(np.arange(len(jumps)), np.abs(jumps))
    if not len(cell):
        return Schedule(grid[:1], levels[:1])
    direction = np.sign(jumps[cell])
    reached = levels[0] + np.cumsum(direction)
    lower = reached - (direction > 0)
    slopes = (costs[:, lower + 1] - costs[:, lower]).T
    early, late = grid[cell], grid[cell + 1]
    for _ in range(44):
        middle = (early + late) / 2
        changed = ((belief(middle) * slopes).sum(axis=1) < 0) == (direction > 0)
        early, late = np.where(changed, early, middle), np.where(changed, middle, late)
    times = np.maximum.accumulate(np.append(grid[0], late))
    lasts = np.append(np.diff(times) > 0, True)
    return Schedule(times[lasts], np.append(levels[0], reached)[lasts])
