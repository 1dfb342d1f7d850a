"""A world whose stays are all fixed, and like the step are multiples of one tick.

Steps then begin at whole ticks of age only. A mesh would blur those ages a little more with each stay, so
the dynamic program runs on the ticks themselves.
"""

import math
from fractions import Fraction

import numpy as np

from invgym._types import Array
from invgym.models.continuous.engine.costs import Costs
from invgym.models.continuous.engine.demand.process import DemandProcess
from invgym.models.continuous.engine.times import Fixed
from invgym.models.continuous.engine.values import quadrature
from invgym.models.continuous.semi_markov.scenario import Scenario

MAX_TICKS = 600


def common_tick(scenario: Scenario) -> float | None:
    """The longest such tick; None if there is none, or if the stays would have too many."""
    stays = [
        stay
        for index in range(len(scenario.states))
        for stay in {way.duration for way in scenario.exits(index)}
    ]
    if not stays or not all(isinstance(stay, Fixed) for stay in stays):
        return None
    steps = np.array([stay.mean / scenario.step for stay in stays])
    per_step = math.lcm(*(Fraction(each).limit_denominator(MAX_TICKS).denominator for each in steps))
    if (
        per_step * max(steps.sum(), 1) > MAX_TICKS
        or np.abs(steps * per_step - np.rint(steps * per_step)).max() > 1e-9
    ):
        return None
    return scenario.step / per_step


class Lattice:
    """One step of the world, tick by tick, with each demand weighted by `z`."""

    def __init__(self, costs: Costs, tick: float) -> None:
        scenario = costs.process.scenario
        process = DemandProcess(scenario, tick=tick)
        self._tick, self._ticks = tick, round(scenario.step / tick)
        self._discount_rate = scenario.discount_rate
        self._moves = np.eye(len(process)) + tick * process.world.generator.toarray()
        self._demand_rates = np.array([state.rate for state in scenario.states])[process.world.owner]
        kink = np.array([-scenario.mean_lead_time % tick])  # where a change comes within one lead time
        self._times, self._widths = quadrature(np.linspace(0, tick, 7), kink)
        by_state = [
            costs.process.interpolate(
                costs.rates, state, (stay.ages[:, None] + self._times).ravel(), np.zeros(1)
            )
            for state, stay in enumerate(process.world.stays)
        ]
        self._cost_rates = np.concatenate(by_state).reshape(len(process), len(self._times), -1)
        self.costs = Costs(process, self._cost_rates[:, 0], self.step_costs(1.0), costs.error)

    def moves(self, z: complex) -> Array:
        return np.linalg.matrix_power(self._one_tick(z), self._ticks)

    def step_costs(self, z: complex) -> Array:
        growth = self._demand_rates[:, None] * (z - 1) - self._discount_rate
        weights = np.exp(growth * self._times) * self._widths
        total = first = np.einsum("nt,ntl->nl", weights, self._cost_rates)
        onward = math.exp(-self._discount_rate * self._tick) * self._one_tick(z)
        for _ in range(self._ticks - 1):
            total = first + onward @ total
        return np.asarray(total)

    def _one_tick(self, z: complex) -> Array:
        return np.asarray(np.exp(self._demand_rates * (z - 1) * self._tick)[:, None] * self._moves)
