"""The typical sizes of a warehouse: each item is a newsvendor, and all shrink alike to fit the capacity."""

import numpy as np

from invgym.core.typical import Entry, TypicalSizes, Usual, newsvendor, share
from invgym.models.warehouse.simulator import Simulator


def typical_sizes(system: Simulator) -> TypicalSizes:
    warehouse, items = system.warehouse, system._items
    intervals, cycles, capacity = warehouse.intervals, warehouse.cycles, max(warehouse.capacity, 1)
    means = intervals * warehouse.means
    variances = [
        cycle.period_demand @ (np.arange(len(cycle.period_demand)) - cycle.period_mean) ** 2
        for cycle in cycles
    ]
    deviations = np.sqrt(intervals * variances).clip(0.5)
    safeties, costs = np.array([newsvendor(cycle.holding, cycle.backlog) for cycle in cycles]).T
    wanted = (means + safeties * deviations).clip(0)
    # Just after its delivery, an item shares the room with what the others have not yet sold.
    needed = wanted.sum() - (0 if warehouse.is_direct else 0.5 * (means.sum() - means.mean()))
    levels = wanted * min(1, capacity / max(needed, 1))
    stocks = (levels - means * (intervals + 1) / (2 * intervals)).clip(0.1 * levels)
    spreads, short = np.hypot(0.25 * means, 0.5 * deviations), (means - levels).clip(0)
    time = [
        share(0.5, 0.3),
        share(0.7, 0.2),
        Entry(max(capacity - stocks.sum(), 0), float(np.linalg.norm(spreads)), capacity),
    ]
    backlogs = zip(short / intervals, deviations / 2 + short / 2, items["backlog_scale"], strict=True)
    entries = [
        *map(Entry, stocks, spreads, items["max_level"]),
        *(Entry(*sizes, squashed=True) for sizes in backlogs),
        *map(Entry, (intervals - 1) / 2, (intervals / 3.5).clip(0.5), items["longest_wait"]),
    ]
    cost = ((costs * deviations + items["backlog"] * short) / intervals).sum()
    reach = deviations + (wanted - levels) / 10
    return TypicalSizes([*time, *entries], list(map(Usual, levels, reach, reach)), float(cost))
