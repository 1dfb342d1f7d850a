"""The optimal policy in a hidden world (3.2.3, 3.3.3).

No order changes what is learned about the world. So with disposal the optimal policy is myopic:

    optimal level = argmin over y of (b @ F)[y]

where ``b`` is the filter's belief given the counts so far, and ``F`` the cost of a step from `engine.costs`.
"""

import math

import numpy as np
import scipy
from numpy.polynomial import legendre

from invgym.models.continuous.engine.costs import Costs, costs_of
from invgym.models.continuous.engine.distributions import Distribution, log, log_poisson
from invgym.models.continuous.engine.world import SemiMarkovWorld
from invgym.models.continuous.hidden.filters import Filter, PhaseFilter
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.runtime.memory import chunks, recent
from invgym.runtime.types import Array

_GAUSS_POINTS, _GAUSS_WEIGHTS = legendre.leggauss(8)
_MAX_CELLS = 4000


@recent(8)
def filter_of(scenario: Scenario) -> Filter:
    if scenario.is_general_change_point:
        return ChangePointFilter(scenario, costs_of(scenario.made_visible()).process.world)
    return PhaseFilter(scenario, SemiMarkovWorld(scenario))


@recent(8)
def costs_and_filter(scenario: Scenario) -> tuple[Costs, Filter]:
    filter_ = filter_of(scenario)  # its limit is checked before the costs are tabulated
    return costs_of(scenario.made_visible()), filter_


def constant_values(scenario: Scenario) -> Array:
    """The cost of holding each level for ever."""
    return scenario.start @ costs_and_filter(scenario)[0].constant_values


class ChangePointFilter(Filter):
    """A belief needs only one entry for each state, since the first state's age is the time itself.

    The integral over the time of change, as in (3.2), is a composite Gauss rule whose cells each get their
    exact probability. Beliefs are accurate to about 1e-6.
    """

    def __init__(self, scenario: Scenario, world: SemiMarkovWorld) -> None:
        super().__init__(scenario, world, np.arange(len(scenario.states)), np.array(scenario.start))
        self._stay = world.stays[0]
        self._spread = float(np.abs(self.rates - self.rates[0]).max())

    def step_matrices(self, steps: Array, counts: Array) -> tuple[Array, Array]:
        width, step = int(counts.max(initial=0)) + 1, self.scenario.step
        pairs, order = np.unique(steps * width + counts, return_inverse=True)
        steps, counts = np.divmod(pairs, width)
        swing = width + self._spread * step
        cells = 1 + min(swing / 4, 2 * math.sqrt(swing))
        return self._matrices(steps * step, (steps + 1) * step, cells, counts), order

    def without_demand(self, belief: Array, since: float, times: Array) -> Array:
        matrices = self._no_demand(np.full(len(times), since), times)
        return np.asarray(scipy.special.logsumexp(belief[:, None] + matrices, axis=1))

    def prior_at(self, times: Array) -> Array:
        stay, start = self._stay, np.exp(self.start)
        survival = np.exp(stay.log_joint_survival(times))
        probabilities = start + start[0] * (1 - survival / stay.probabilities).clip(0) @ stay.targets
        probabilities[:, 0] = start[0] * survival.sum(axis=1)
        return log(probabilities)

    def on_nodes(self, beliefs: Array, times: Array) -> Array:
        return np.hstack([beliefs[:, :1] * self._stay.weights(times), beliefs[:, 1:]])

    def _interval_matrices(self, starts: Array, times: Array) -> tuple[Array, Array, Array]:
        return self._no_demand(starts, times) + log(self.rates), np.arange(len(times)), np.arange(len(times))

    def _no_demand(self, starts: Array, ends: Array) -> Array:
        cells = 1 + self._spread * (ends - starts).max() / 3
        return self._matrices(starts, ends, cells, np.zeros(len(starts)))

    def _matrices(self, starts: Array, ends: Array, cells: float, counts: Array) -> Array:
        """The log matrix for each span and its count. The world stays in the first state, changes within the
        span, or has changed before it."""
        for end in self._stay.fixed_ends[np.isfinite(self._stay.fixed_ends)]:  # snap as the simulator does
            starts, ends = (
                np.where(abs(each - end) <= 1e-9 * self.scenario.step, end, each) for each in (starts, ends)
            )
        states, spans = self.owner, ends - starts
        matrices = np.full((len(starts), len(states), len(states)), -np.inf)
        matrices[:, states, states] = log_poisson(counts[:, None], spans[:, None] * self.rates)
        matrices[:, 0, 0] += self._stay.log_survival(ends)
        for clock, targets in zip(self._stay.clocks, self._stay.targets, strict=True):
            unbounded = clock.distribution.high == math.inf
            sharp = 2 * spans.max() / math.sqrt(clock.distribution.variance) if unbounded else 0
            count = min(math.ceil(cells + sharp), _MAX_CELLS)
            for part in chunks(np.arange(len(starts)), len(_GAUSS_POINTS) * count):
                times, masses = _times_of_change(clock.distribution, starts[part], ends[part], count)
                before, after = times - starts[part, None], ends[part, None] - times
                for target in np.flatnonzero(targets):
                    demand = np.maximum(self.rates[0] * before + self.rates[target] * after, 0)
                    joint = masses + log_poisson(counts[part, None], demand)
                    changed = scipy.special.logsumexp(joint, axis=1) + log(targets[target])
                    matrices[part, 0, target] = np.logaddexp(matrices[part, 0, target], changed)
        lasted = self._stay.log_survival(starts)
        matrices[:, 0] -= np.where(np.isfinite(lasted), lasted, 0)[:, None]
        return matrices


def _times_of_change(
    distribution: Distribution, starts: Array, ends: Array, cells: int
) -> tuple[Array, Array]:
    """A quadrature rule for the distribution over each span: its points, and their log probabilities."""
    if distribution.low == distribution.high:
        inside = (starts < distribution.high) & (distribution.high <= ends)
        return np.full((len(starts), 1), distribution.high), log(1.0 * inside)[:, None]
    spans, row = np.unique(
        np.clip([starts, ends], distribution.low, distribution.high), axis=1, return_inverse=True
    )
    cuts = np.linspace(0, 1, cells + 1)
    if (spans[0] < spans[1] - spans[0]).any():  # the density may be singular at 0
        cuts = np.union1d(cuts, 3.0 ** -np.arange(1, 12) / cells)
    edges = np.minimum(spans[0, :, None] + (spans[1] - spans[0])[:, None] * cuts, spans[1, :, None])
    times = edges[:, :-1, None] + np.diff(edges)[:, :, None] * (1 + _GAUSS_POINTS) / 2
    with np.errstate(all="ignore"):  # an empty cell has no mass, and gives nan
        log_survival = distribution.log_survival(edges)
        masses = log_survival[:, :-1] + log(-np.expm1(np.minimum(np.diff(log_survival), 0)))
        shape = np.log(_GAUSS_WEIGHTS * distribution.hazard(times)) + distribution.log_survival(times)
        masses = masses[:, :, None] + shape - scipy.special.logsumexp(shape, axis=2, keepdims=True)
    masses = np.where(np.isnan(masses), -np.inf, masses)
    return times.reshape(len(times), -1)[row.ravel()], masses.reshape(len(times), -1)[row.ravel()]
