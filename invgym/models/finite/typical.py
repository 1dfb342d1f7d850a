"""The typical sizes of a finite model. No rule of thumb is known for it, so they are those of a policy that
looks a few periods ahead and sometimes acts at random. That needs no solution, and fails on no model."""

import numpy as np

from invgym.core.typical import Entry, TypicalSizes, Usual
from invgym.models.finite.simulator import Simulator
from invgym.models.finite.solver import action_values, under
from invgym.models.finite.tables import Tables
from invgym.runtime.memory import recent
from invgym.runtime.types import Array

_LOOK_AHEAD, _PERIODS, _SLIPS = 20, 100, 0.05


def typical_sizes(system: Simulator) -> TypicalSizes:
    return _sizes(system.tables)


@recent(4)
def _sizes(tables: Tables) -> TypicalSizes:
    values = np.zeros(len(tables.states))
    for _ in range(_LOOK_AHEAD):
        q = action_values(tables, values, 1)
        values = q.min(axis=1)
    policy = np.isclose(q, values[:, None], rtol=1e-9, atol=0).argmax(axis=1)  # rounding breaks no tie
    chain, costs = under(tables, policy)
    backwards = ((1 - _SLIPS) * chain + _SLIPS * under(tables, None)[0]).T
    present, shares = np.eye(1, len(values))[0], np.zeros(len(values))
    for period in range(1, _PERIODS + 1):  # later periods weigh more, so that the start fades
        present = backwards @ present
        shares += period * present
    shares /= shares.sum()
    states, decisions = _moments(shares, tables.states - tables.low), _moments(shares, tables.actions[policy])
    return TypicalSizes(
        [
            Entry(mean, max(deviation, 0.5), span)
            for (mean, deviation), span in zip(states, tables.span.tolist(), strict=True)
        ],
        [Usual(mean, max(2 * deviation, 1), max(2 * deviation, 1)) for mean, deviation in decisions],
        float(shares @ np.abs(costs)),
    )


def _moments(shares: Array, rows: Array) -> list[tuple[float, float]]:
    means = shares @ rows
    return list(zip(means.tolist(), np.sqrt(shares @ (rows - means) ** 2).tolist(), strict=True))
