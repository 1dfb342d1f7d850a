"""The values of any policy without a memory, on the net inventories that an agent sees.

The solver counts a backlog as no stock, but an agent may act on its size. With ``x`` the net inventories
before a period's deliveries and ``y`` those after them, the recursion runs back from the horizon:

    W[t, y] = the expected charges of period t + gamma E V[t + 1, y - demand]
    V[t, x] = sum over the levels of policy(levels | t, x) W[t, y]
"""

import math
from collections.abc import Iterator

import numpy as np

from invgym.mdp.policy_values import Policy
from invgym.models.warehouse.simulator import Simulator
from invgym.models.warehouse.solver import along_each_axis
from invgym.runtime.errors import InputError
from invgym.runtime.memory import chunks
from invgym.runtime.progress import track
from invgym.runtime.types import Array
from invgym.scenarios import distributions
from invgym.scenarios.criterion import Criterion
from invgym.scenarios.world import left_over

MAX_VALUES, MAX_CHOICES = 50_000_000, 3e9
"""The limits on the periods times the states, and on that times the choices that matter in a state."""
_NEGLIGIBLE = 1e-13
"""A backlog that is less likely than this in a cycle counts as the deepest one that is not."""


class Values:
    def __init__(self, simulator: Simulator, policy: Policy, gamma: float) -> None:
        self._simulator, self._policy = simulator, policy
        self._warehouse = warehouse = simulator.warehouse
        longest = np.maximum(warehouse.intervals, warehouse.offsets).tolist()
        cycles = [
            distributions.over(cycle.period_demand, periods)
            for cycle, periods in zip(warehouse.cycles, longest, strict=True)
        ]
        self._deepest = np.array(
            [(distributions.above(each, len(each)) > _NEGLIGIBLE).sum() for each in cycles]
        )
        self._shape = tuple((self._deepest + warehouse.max_levels + 1).tolist())
        horizon = simulator.scenario.horizon
        by_stage = np.where(warehouse.due, warehouse.max_levels + 1.0, 1).prod(axis=1)
        choices = by_stage.sum() if policy.width > 1 else 0
        if (states := math.prod(self._shape)) * horizon > MAX_VALUES or states * choices > MAX_CHOICES:
            raise InputError(
                f"this warehouse has 10**{math.log10(states):.1f} states in each of {horizon:,} periods, "
                "which is too many to value this agent in; estimate the gap with invgym.evaluate"
            )
        self._before, self._after = np.zeros((2, horizon + 1, *self._shape))
        self._recurse(gamma)
        self.value = float(self._before[0, *self._deepest])

    def cautions(self, criterion: Criterion) -> Iterator[str]:
        yield f"A backlog whose probability in a cycle is below {_NEGLIGIBLE:g} counts as a smaller one."

    def v(self, observations: Array) -> Array:
        periods, nets = self._read(observations)
        return np.asarray(self._before[periods, *(nets + self._deepest).T])

    def q(self, observations: Array, actions: Array) -> Array:
        (periods, nets), parts = self._read(observations), []
        for rows in chunks(np.arange(len(nets)), actions.size):
            own = rows.repeat(len(actions))
            parts.append(self._delivered(periods[own], nets[own], np.tile(actions, (len(rows), 1))))
        return np.concatenate(parts).reshape(len(nets), -1)

    def _recurse(self, gamma: float) -> None:
        warehouse = self._warehouse
        nets = np.indices(self._shape).reshape(len(self._shape), -1).T - self._deepest
        fitting = np.flatnonzero(nets.clip(0).sum(axis=1) <= warehouse.capacity)
        depletions = [
            distributions.depletion(cycle.period_demand, size)
            for cycle, size in zip(warehouse.cycles, self._shape, strict=True)
        ]
        for period in track(range(len(self._before) - 1)[::-1], "Valuing the agent"):
            ahead = along_each_axis(depletions, gamma * self._before[period + 1])
            due = self._simulator.waits(np.array([period]))[0] == 0
            charges = np.ix_(*(self._charges(period, item) for item in range(len(due))))
            self._before[period] = self._after[period] = ahead + sum(charges)
            for states in chunks(fitting, len(due) + self._policy.width) if due.any() else ():
                periods = np.full(len(states), period)
                seen = self._simulator.observations_in({"period": periods, "net": nets[states]}, len(states))
                rows, levels, probabilities = self._policy(seen, due)
                costs = probabilities * self._delivered(periods[:1], nets[states[rows]], levels)
                self._before[period].flat[states] = np.bincount(rows, costs, len(states))

    def _charges(self, period: int, item: int) -> Array:
        """By net inventory after the deliveries. A realized reward charges a cycle in its last period, or at
        the horizon, and an expected one in its first."""
        warehouse, cycle = self._warehouse, self._warehouse.cycles[item]
        nets = np.arange(self._shape[item]) - self._deepest[item]
        wait = self._simulator.waits(np.array([period]))[0, item]
        left = int(wait or warehouse.intervals[item])
        ends = period >= warehouse.offsets[item] and (left == 1 or period + 1 == warehouse.scenario.horizon)
        if not (ends if self._simulator.options["reward"] == "realized" else wait == 0):
            return np.zeros(len(nets))
        held = left_over(distributions.over(cycle.period_demand, left)[None], nets)[0]
        return np.asarray(cycle.holding * held + cycle.backlog * (held - nets + left * cycle.period_mean))

    def _delivered(self, periods: Array, nets: Array, levels: Array) -> Array:
        """``W`` after the deliveries, with the free space going to the items in their order."""
        due, nets = self._simulator.waits(periods) == 0, nets.copy()
        kept = nets.clip(0) * ~(due & self._warehouse.scenario.disposal)
        free = self._warehouse.capacity - kept.sum(axis=1)
        for item in np.flatnonzero(due.any(axis=0)):
            added = (levels[:, item] - kept[:, item]).clip(0, free) * due[:, item]
            nets[:, item], free = np.where(due[:, item], kept[:, item] + added, nets[:, item]), free - added
        return np.asarray(self._after[periods, *(nets + self._deepest).T])

    def _read(self, observations: Array) -> tuple[Array, Array]:
        seen = self._simulator.decode(observations)
        nets = np.rint((seen["stock"] - seen["backlog"]) / self._warehouse.scenario.unit).astype(np.int64)
        if (nets < -self._deepest).any() or (seen["free"] < 0).any():
            raise InputError("an observation overfills the warehouse, or has a backlog that no demand leaves")
        return seen["period"], nets
