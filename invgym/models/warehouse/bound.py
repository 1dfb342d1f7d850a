"""A lower bound on the optimal cost for any number of items, by Lagrangian relaxation of the capacity ``V``.

Charge a multiplier ``r[t] >= 0`` for each step of stock that is there after the deliveries of period ``t``,
and pay back ``r[t] * V``. A policy that respects the capacity then costs no more than before. Now drop the
capacity, and let stock be returned. Each cycle of each item becomes a newsvendor: one that starts in period
``s`` at level ``y`` pays its cycle's cost and ``sum(r[s + k] * E(y - demand of k periods)+)``. The sum of
their minima, less ``V * sum(r)``, is a bound for any multipliers; the search only makes it tighter.

Items hold nothing before their first delivery, and periods past the horizon have no capacity constraint.
The search is L-BFGS-B on a smoothed bound, and stops on its tolerances or after `_SEARCH_CELLS`.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from invgym.models.warehouse import check
from invgym.models.warehouse.problem import Warehouse, warehouse_of
from invgym.models.warehouse.scenario import Scenario
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.types import Array

_SMOOTHING = (0.3, 0.03, 0.003, 0.0003)  # as shares of the mean saving; each search starts from the last
_CELLS_AT_ONCE = 100_000  # limits the size of a group's temporary arrays
_SEARCH_CELLS = 2e8
"""The search at each smoothing looks at about this many pairs of a cycle and a step of stock, at most."""


class Bound(NamedTuple):
    value: float
    multipliers: Array
    """The Lagrange multiplier of each period's capacity."""


class _Group(NamedTuple):
    """The useful steps of stock of some items that have the same schedule."""

    periods: Array
    """The period, by cycle and by the time since its delivery."""
    savings: Array
    """What each step of stock saves in a cycle."""
    survival: Array
    """The probability that a step is still in stock, by the time since the delivery and by step."""


@recent(8)
@on_disk
def bound_of(scenario: Scenario) -> Bound:
    warehouse = warehouse_of(scenario)
    found = _search(warehouse)
    return found._replace(value=check.bound(warehouse, *found))


@recent(2)
def loss_table(scenario: Scenario) -> Array:
    """The multipliers, and then by item, delivery and level, the newsvendor's cost above its least.

    Any policy's cost exceeds the bound by the mean sum of these, plus each multiplier times the space that is
    left idle in its period.
    """
    warehouse, multipliers = warehouse_of(scenario), bound_of(scenario).multipliers
    padded, parts = np.pad(multipliers, (0, warehouse.intervals.max())), [multipliers]
    for item, held in enumerate(warehouse.held):
        costs = warehouse.costs[item] + padded[warehouse.cycle_periods(item)] @ held
        parts.append(
            (costs - costs[:, : warehouse.useful[item] + 1].min(axis=1, keepdims=True)).clip(0).ravel()
        )
    return np.concatenate(parts)


def _search(warehouse: Warehouse) -> Bound:
    groups, horizon = list(_groups(warehouse)), warehouse.scenario.horizon
    stockless = warehouse.value_of_fixed(np.zeros_like(warehouse.useful))

    def dual(multipliers: Array, smoothing: float = 0.0) -> tuple[float, Array]:
        """Return the bound and its gradient. With smoothing, steps that barely pay are stocked in part."""
        padded = np.concatenate([multipliers, np.zeros(warehouse.intervals.max())])
        value, occupied = stockless - warehouse.capacity * multipliers.sum(), np.zeros(len(padded))
        for group in groups:
            gains = group.savings - padded[group.periods] @ group.survival
            stocked = (gains / smoothing).clip(0, 1) if smoothing else (gains > 0).astype(float)
            value -= np.vdot(stocked, gains) - smoothing / 2 * np.vdot(stocked, stocked)
            occupied[group.periods] += stocked @ group.survival.T
        return float(value), occupied[:horizon] - warehouse.capacity

    best = Bound(dual(np.zeros(horizon))[0], np.zeros(horizon))
    if not groups:
        return best
    scale = float(np.concatenate([group.savings for group in groups]).mean())
    size = scale * max(1, warehouse.capacity)

    def loss(scaled: Array, smoothing: float) -> tuple[float, Array]:
        value, gradient = dual(scaled * scale, smoothing * scale)
        return -value / size, -gradient * scale / size

    cells = sum(len(group.periods) * len(group.savings) for group in groups) + 100 * horizon
    options = {"maxfun": int(np.clip(_SEARCH_CELLS / cells, 10, 300)), "ftol": 1e-10, "gtol": 1e-6}
    scaled, limits = np.zeros(horizon), [(0, None)] * horizon
    for smoothing in _SMOOTHING:
        scaled = scipy.optimize.minimize(
            loss, scaled, (smoothing,), "L-BFGS-B", jac=True, bounds=limits, options=options
        ).x
        multipliers = scaled.clip(0) * scale
        best = max(best, Bound(dual(multipliers)[0], multipliers), key=lambda bound: bound.value)
    return best


def _groups(warehouse: Warehouse) -> Iterator[_Group]:
    schedules = defaultdict(list)
    for item in np.flatnonzero(warehouse.useful * warehouse.deliveries).tolist():
        schedules[warehouse.intervals[item], warehouse.offsets[item]].append(item)
    for items in schedules.values():
        periods = warehouse.cycle_periods(items[0])
        savings = np.concatenate([warehouse.cycles[item].savings[: warehouse.useful[item]] for item in items])
        survival = np.hstack([warehouse.survival(item, warehouse.useful[item]) for item in items])
        width = max(1, _CELLS_AT_ONCE // len(periods))
        for start in range(0, len(savings), width):
            yield _Group(periods, savings[start : start + width], survival[:, start : start + width])
