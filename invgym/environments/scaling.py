"""The two scalings, in which agents meet a simulator's observations, decisions and rewards.

Each shows an entry as ``(value - centre) / spread``, where the value is the quantity, or that squashed into
(-1, 1) as ``quantity / (|quantity| + scale)``.

`standard` has the sizes that untuned algorithms expect. Beyond 3, a score ``z`` is shown as
``3 + log(|z| - 2)`` with its sign. A window of counts is shown as the means of the latest n, n - 1, ... 1 of
them, which are less noisy. `bounds` shows shares of the largest values, linear actions, and rewards in money.
"""

import json
import math
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from invgym.core.actions import Actions, reaches_all
from invgym.core.interface import Interface
from invgym.core.observations import UNBOUNDED, Usual
from invgym.core.simulator import BaseSimulator, Decision
from invgym.environments.units import Units, units_of
from invgym.runtime.errors import require_choice
from invgym.runtime.jit import helper, kernel
from invgym.runtime.types import Array
from invgym.stored import spaces as stored_spaces

LIMIT = 20.0
"""No entry of a standard observation is larger than this, which stands for 24 million spreads."""
LINEAR = 3.0
"""Such an entry is linear within this many spreads of its centre, and grows with the logarithm beyond."""
_COSTS_IN_A_UNIT = 10.0
"""A typical reward is about a tenth, so that at the usual discount of 0.99 a critic's values are about 10."""
_BENDS, _TAIL_POWER = 41, 40
"""The unusual decisions take the last tenth of the actions on each side, or less. The power is lower
where so steep a tail would skip whole decisions."""


def scaling_of(space: Any) -> str:
    """The scaling that an observation space comes from, if it is one of ours."""
    units = units_of(space)
    return units.labels["scaling"] if units else stored_spaces.scaling_of(space)


class ScaledInterface(Interface):
    """`centres`, `spreads` and `squashing` are by entry. The last has the scale by which an entry is
    squashed, or 0. It has a column for each state of the world where a clock's scale depends on that, and
    else one."""

    def __init__(self, simulator: BaseSimulator[Any], action: str | None, scaling: str) -> None:
        require_choice("scaling", scaling, ("bounds", "standard"))
        self.simulator = simulator
        self.scaling = scaling
        self._is_standard = scaling == "standard"
        entries, table = simulator.entries, simulator.entries.table
        clocks = [each for each in entries.quantities if each.kind == "clock"]
        self.squashing = np.zeros((len(entries), max((np.size(each.scale) for each in clocks), default=1)))
        for clock in clocks:
            self.squashing[entries.columns[clock.name]] = clock.scale
        if self._is_standard:
            sizes = simulator.typical_sizes()
            bends = np.array(list(map(_bends, simulator.choices, sizes.decisions)))
            self.actions = Actions(simulator.choices, action, bends)
            self.reward_scale = float(_COSTS_IN_A_UNIT * sizes.cost) or 1.0
            self.centres, self.spreads = table["centre"].copy(), table["spread"].copy()
            self.observation_space = spaces.Box(-LIMIT, LIMIT, (len(entries),), np.float32)
        else:
            self.actions = Actions(simulator.choices, action)
            is_unbounded = table["kind"] == "unbounded"
            self.squashing[is_unbounded] = table["scale"][is_unbounded, None]
            self.centres, self.spreads = table["origin"].copy(), np.where(is_unbounded, 1, table["scale"])
            self.observation_space = spaces.Box(np.float32(table["low"]), np.ones(len(entries), np.float32))
        self._first_state = entries.columns.get("state", slice(0, 0)).start
        self._blank = np.zeros(len(entries), np.float32)
        self._window = simulator.window if self._is_standard else 0
        self._table = np.column_stack([self.centres, 1 / self.spreads, self.squashing])

    @cached_property
    def units(self) -> Units:
        names = [f"{name}{list(index) or ''}" for name, index in self.simulator.entries.names]
        labels = {"the list of entries": names, "scaling": self.scaling, **self.simulator.labels}
        scales = np.column_stack([self.centres, self.spreads, self.squashing])
        choices = np.array(self.simulator.choices, np.float64)
        return Units(
            json.loads(json.dumps(labels)), scales.tolist(), choices.tolist(), self.actions.bends.tolist()
        )

    def observe(self, own: Array) -> Array:
        shown = np.empty(own.shape, np.float32)
        _show(own, self._table, self._first_state, self._window, self._is_standard, shown.reshape(-1))
        return shown

    def observe_one(self, own: Array) -> Array:
        shown = self._blank.copy()
        _show(own, self._table, self._first_state, self._window, self._is_standard, shown)
        return shown

    def restore(self, observations: Any) -> Array:
        values = super().restore(observations).astype(np.float64, "C")
        _restore(values, self._table, self._first_state, self._window, self._is_standard)
        return values

    def could_show(self, own: Array) -> bool:
        """Whether these, from `restore`, may have been this interface's observations, and not normalised."""
        return self.is_in_range(own) and (not self._is_standard or self.are_whole(own))

    def are_whole(self, own: Array) -> bool:
        """Whether they are whole numbers of units, as those restored from other scales seldom are."""
        units = self.simulator.entries.table["unit"]
        counts = own[:, units > 0] / units[units > 0]
        return np.allclose(counts, np.rint(counts), rtol=1e-3, atol=1e-2)


class MovedInterface(ScaledInterface):
    """An agent from another scenario meets this one in its own units. So it sees true quantities, and takes
    the decisions that it learned, as far as this scenario allows them."""

    def __init__(self, simulator: BaseSimulator[Any], action: str | None, units: Units) -> None:
        super().__init__(simulator, action, units.labels["scaling"])
        scales, self.units = np.array(units.scales), units
        self.centres, self.spreads, self.squashing = scales[:, 0], scales[:, 1], scales[:, 2:]
        self._table = np.column_stack([self.centres, 1 / self.spreads, self.squashing])
        self.actions = _MovedActions(units, self.actions)


class _MovedActions(Actions):
    def __init__(self, units: Units, here: Actions) -> None:
        choices = [Decision(low, high, bool(whole)) for low, high, whole in units.choices]
        super().__init__(choices, here.kind, np.array(units.bends))
        self._allowed = here._ranges

    def decode(self, actions: Any, decisions: Array) -> None:
        super().decode(actions, decisions)
        decisions.clip(self._allowed[:, 0], self._allowed[:, 1], out=decisions)


def _bends(decision: Decision, usual: Usual) -> Array:
    """The decisions at evenly spaced actions: a parabola through the usual ones, and steep tails to the ends
    of the range. Where the usual decisions reach past an end, a whole stretch of actions gives that end."""
    points, centre = np.linspace(-1, 1, _BENDS), min(max(usual.centre, decision.low), decision.high)
    slope = (usual.above + usual.below) / 2
    # Below half of the slope, the curvature leaves the parabola rising throughout.
    curvature = np.clip((usual.above - usual.below) / 2, -0.45 * slope, 0.45 * slope)
    near = centre + slope * points + curvature * points**2
    beyond = np.where(points < 0, min(decision.low - near[0], 0), max(decision.high - near[-1], 0))
    for power in range(_TAIL_POWER, 0, -1):
        bends = near + beyond * np.abs(points) ** power
        if reaches_all(decision, bends):
            return np.asarray(bends)
    return np.linspace(decision.low, decision.high, _BENDS)


@kernel
def _show(own: Array, table: Array, first_state: int, window: int, is_standard: bool, shown: Array) -> None:
    """A row of `table` has an entry's centre, the inverse of its spread, and its `squashing`. `shown` is
    flat."""
    rows, width, states = np.uint64(len(own)), np.uint64(own.shape[1]), table.shape[1] - 2
    for column in range(width):
        centre, gain, scale = table[column, 0], table[column, 1], table[column, 2]
        if not scale:
            for row in range(rows):
                shown[row * width + column] = (own[row, column] - centre) * gain
            continue
        for row in range(rows):
            if states > 1:
                scale = 0.0
                for state in range(states):
                    scale += own[row, np.uint64(first_state + state)] * table[column, np.uint64(2 + state)]
            value = 1.0 * own[row, column]
            shown[row * width + column] = (value / (abs(value) + scale) - centre) * gain
    for row in range(rows if window else np.uint64(0)):
        total = 0.0
        for count in range(1, window + 1):
            total += shown[row * width + np.uint64(window - count)]
            shown[row * width + np.uint64(window - count)] = total / count
    if not is_standard:
        for place in range(rows * width):  # rounding may have passed the top
            shown[place] = min(shown[place], 1.0)
        return
    for place in range(rows * width):
        value = shown[place]
        size = min(LINEAR + _log(max(abs(value) - LINEAR, 0.0) + 1), LIMIT)
        shown[place] = math.copysign(min(abs(value), size), value)


@kernel
def _restore(values: Array, table: Array, first_state: int, window: int, is_standard: bool) -> None:
    """The inverse of `_show`, in place."""
    for row in range(len(values)):
        later, state = 0.0, 0
        for column in range(values.shape[1] - 1, -1, -1):
            value, centre = values[row, column], table[column, 0]
            if is_standard and abs(value) > LINEAR:
                value = math.copysign(LINEAR - 1 + math.exp(min(abs(value), LIMIT) - LINEAR), value)
            if column < window:
                later, value = value * (window - column), value * (window - column) - later
            value = value / table[column, 1] + centre
            values[row, column] = value if abs(value) > 1e-6 * abs(centre) else 0.0  # 0 comes back exactly
        for other in range(1, table.shape[1] - 2):
            if values[row, first_state + other] > values[row, first_state + state]:
                state = other
        for column in range(values.shape[1]):
            if table[column, 2]:
                share = values[row, column]
                own = share * table[column, 2 + state] / max(1 - abs(share), 1e-8)
                values[row, column] = 2 * UNBOUNDED if abs(share) > 1 + 1e-5 else own


@helper
def _log(value: float) -> float:
    """The logarithm to 1e-9, in a form that the compiler can vectorise. That takes a third off a large
    step."""
    bits = np.float64(value * math.sqrt(2)).view(np.int64)
    exponent = (bits >> 52) - 1023
    mantissa = np.int64(np.float64(value).view(np.int64) - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series = 1 + s * s * (1 / 3 + s * s * (1 / 5 + s * s * (1 / 7 + s * s / 9)))
    return float(exponent * math.log(2) + 2 * s * series)
