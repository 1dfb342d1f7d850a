"""Standard scaling: observations, actions and rewards of the sizes that untuned algorithms expect."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from invgym.core.actions import Actions, reaches_all
from invgym.core.batch import Batch, Decision
from invgym.core.interface import Interface
from invgym.core.model import model_of
from invgym.core.typical import Usual
from invgym.runtime.errors import require_choice
from invgym.runtime.jit import helper, kernel
from invgym.runtime.types import Array

SCALINGS = ("bounds", "standard")
LIMIT = 20.0
"""No entry of an observation is larger than this, which stands for 24 million spreads."""
LINEAR = 3.0
"""An entry is linear within this many spreads of its centre, and grows with the logarithm beyond."""
_ALMOST_ONE = 1 - 1e-8
_COSTS_IN_A_UNIT = 10.0
"""A typical reward is about a tenth, so that at the usual discount of 0.99 a critic's values are about 10."""
_BENDS, _TAIL_POWER = 41, 40
"""The unusual decisions take the last tenth of the actions on each side, or less. The power is lower
where so steep a tail would skip whole decisions."""


def interface_for(system: Batch[Any], action: str | None, scaling: str) -> Interface:
    require_choice("scaling", scaling, SCALINGS)
    return (StandardInterface if scaling == "standard" else Interface)(system, action)


def scaling_of(space: Any) -> str:
    """The scaling that an observation space comes from, if it is one of ours."""
    return "standard" if isinstance(space, spaces.Box) and (space.high == LIMIT).all() else "bounds"


class StandardInterface(Interface):
    """An entry shows ``z = (quantity - centre) / spread``, or ``3 + log(|z| - 2)`` with z's sign beyond 3.

    A window of counts is shown as the means of the latest n, n - 1, ... 1 of them, which are less noisy.
    """

    scaling = "standard"

    def __init__(self, system: Batch[Any], action: str | None = None) -> None:
        self.system, self.typical = system, model_of(system.scenario).typical(system)
        bends = np.array(list(map(_bends, system.choices, self.typical.decisions)))
        self.actions = Actions(system.choices, action, bends)
        self.reward_scale = float(_COSTS_IN_A_UNIT * self.typical.cost) or 1.0
        centre, self._spread, scale, squashed, self._whole = np.array(self.typical.entries, np.float64).T
        self._table = np.array([scale / self._spread, -centre / self._spread, squashed])
        self.observation_space = spaces.Box(-LIMIT, LIMIT, centre.shape, np.float32)

    @property
    def scales(self) -> dict[str, Any]:
        entries, decisions = (np.array(each)[:, :2].round(3).tolist() for each in self.typical[:2])
        cancelling = "the scale of each quantity"  # a z-score does not depend on it
        return {
            **{name: each for name, each in self.system.scales.items() if name != cancelling},
            "each entry's centre and spread": entries,
            "each usual decision": decisions,
        }

    def observe(self, own: Array) -> Array:
        observations = np.empty(own.shape, np.float32)
        _standardise(own, self._table, self.system.window, observations)
        return observations

    def restore(self, observations: Any) -> Array:
        (gain, offset, squashed), shown = self._table, super().restore(observations).astype(np.float64)
        size, window = np.abs(shown).clip(max=LIMIT), self.system.window
        linear = np.where(size > LINEAR, np.copysign(LINEAR - 1 + np.exp(size - LINEAR), shown), shown)
        if window:
            linear[:, :window] = -np.diff(linear[:, :window] * np.arange(window, 0, -1), append=0)
        shifted = linear - offset
        shifted[np.abs(shifted) <= 1e-6 * np.abs(offset)] = 0  # a quantity of 0 comes back exactly
        own = shifted / gain
        return np.asarray(own / (1 + squashed * np.abs(own)))

    def could_show(self, observations: Array) -> bool:
        (gain, _, squashed), own = self._table, self.restore(observations)
        quantities = (own / (1 - squashed * np.abs(own)) * gain * self._spread)[:, self._whole > 0]
        return self.is_in_range(own) and np.allclose(quantities, np.rint(quantities), rtol=1e-3, atol=1e-2)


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
def _standardise(own: Array, table: Array, window: int, observations: Array) -> None:
    rows, width = np.uint64(len(own)), np.uint64(own.shape[1])
    for column in range(width):
        gain, offset, squashed = table[0, column], table[1, column], table[2, column]
        for row in range(rows):
            value = 1.0 * own[row, column]
            if squashed:
                value /= 1 - min(abs(value), _ALMOST_ONE)
            observations[row, column] = value * gain + offset
    for row in range(rows if window else np.uint64(0)):
        total = 0.0
        for count in range(1, window + 1):
            total += observations[row, np.uint64(window - count)]
            observations[row, np.uint64(window - count)] = total / count
    for place in range(rows * width):
        value = observations.flat[place]
        size = min(LINEAR + _log(max(abs(value) - LINEAR, 0.0) + 1), LIMIT)
        observations.flat[place] = math.copysign(min(abs(value), size), value)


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
