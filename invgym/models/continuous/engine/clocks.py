"""The time that has elapsed of a stay or of an interarrival time, as a finite Markov description.

A clock has nodes. A function ``V`` of the nodes, such as an expected cost, evolves backwards by
``dV/dt = flow @ V + end * (the value after the end)``, and its value at an elapsed time is ``weights @ V``.
For a phase-type time the nodes are the phases, `flow` is the sub-generator, and this is exact. Otherwise they
are ages on a mesh, and `flow` discretises ageing itself. It then has negative entries, so it is no phase-type
fit, but all the same matrix formulas apply to it, and converge as the mesh is refined.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre

from invgym.models.continuous.engine.distributions import (
    Distribution,
    Gamma,
    Never,
    Phases,
    Uniform,
    distribution_of,
    normalised,
    phase_form,
)
from invgym.models.continuous.engine.times import Time
from invgym.runtime.types import Array, Sparse

_ORDER = 4
"""A cell has this many nodes, which determine a cubic. They lie at its Gauss points, between -1 and 1."""
CELL_NODES, _NODE_WEIGHTS = legendre.leggauss(_ORDER)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(CELL_NODES, _ORDER - 1))
_NORMAL_SCORES = np.array([-3, -1.5, 0, 1.5, 3, 4.5, 6])
"""The mesh of an unbounded time has an edge at the quantile of each of these standard normal scores."""


class Clock(ABC):
    distribution: Distribution
    start: Array
    flow: Sparse
    end: Array
    ages: Array
    """The age that each node stands for; 0 for a phase."""
    edges: Array
    """The ages at which `weights` is not smooth."""

    @abstractmethod
    def weights(self, elapsed: Array) -> Array:
        """A row of weights on the nodes for each elapsed time."""

    def integrals(self, starts: Array, spans: Array, discount_rate: float) -> Array:
        """The discounted integral of `weights` over a span from each start. This default holds only for a
        clock whose weights never change."""
        return np.asarray(-np.expm1(-discount_rate * spans)[:, None] / discount_rate * self.weights(starts))

    def __len__(self) -> int:
        return len(self.start)


class PhaseClock(Clock):
    def __init__(self, time: Time | None) -> None:
        self.distribution = distribution_of(time)
        self.start, generator = (np.ones(1), np.zeros((1, 1))) if time is None else phase_form(time)
        self.flow, self.end = scipy.sparse.csr_array(generator), np.maximum(-generator.sum(axis=1), 0)
        self.ages, self.edges = np.zeros(len(self)), np.zeros(1)

    def weights(self, elapsed: Array) -> Array:
        if isinstance(self.distribution, Gamma | Phases) and len(self) > 1:
            return normalised(self.distribution.log_phases(elapsed))
        return np.ones((len(elapsed), 1))


class AgeClock(Clock):
    """Ageing is discretised by the upwind discontinuous Galerkin method, with a cubic on each cell. Ages past
    the last edge count as that edge."""

    def __init__(self, distribution: Distribution, edges: Array) -> None:
        self.distribution = distribution
        if distribution.high < math.inf:
            edges = np.append(edges[edges < distribution.high * (1 - 1e-9)], distribution.high)
        self.edges = edges
        half = np.diff(self.edges)[:, None] / 2
        ages = self.edges[:-1, None] + half * (1 + CELL_NODES)
        self.ages = ages.ravel()
        left, right = cell_weights(np.array([-1.0, 1.0]))
        slopes = legendre.legval(CELL_NODES, legendre.legder(_TO_LEGENDRE)).T
        lift, cells = right / _NODE_WEIGHTS, len(half)
        ageing = scipy.sparse.kron(scipy.sparse.eye_array(cells), slopes - np.outer(lift, right))
        ageing = (
            ageing + scipy.sparse.kron(scipy.sparse.eye_array(cells, k=1), np.outer(lift, left))
        ).tolil()
        hazard = self._hazard(ages, half)
        self.end = hazard.ravel().copy()
        if distribution.high < math.inf:
            self.end[-_ORDER:] += lift / half[-1]
        else:
            ageing[-_ORDER:, -_ORDER:] = 0
        speed = scipy.sparse.diags_array(np.repeat(1 / half, _ORDER))
        self.flow = scipy.sparse.csr_array(speed @ ageing - scipy.sparse.diags_array(hazard.ravel()))
        self.start = self.weights(np.zeros(1))[0]

    def weights(self, elapsed: Array) -> Array:
        elapsed = np.minimum(elapsed, self.edges[-1])
        cell = np.minimum(np.searchsorted(self.edges, elapsed, side="right"), len(self.edges) - 1) - 1
        place = 2 * (elapsed - self.edges[cell]) / np.diff(self.edges)[cell] - 1
        result = np.zeros((len(elapsed), len(self.ages)))
        np.put_along_axis(result, cell[:, None] * _ORDER + np.arange(_ORDER), cell_weights(place), axis=1)
        return result

    def integrals(self, starts: Array, spans: Array, discount_rate: float) -> Array:
        cuts = np.clip(self.edges - starts[:, None], 0, spans[:, None])
        row, cell = np.nonzero(np.diff(cuts) > 0)
        half = np.diff(cuts)[row, cell, None] / 2
        times = cuts[row, cell, None] + half * (1 + CELL_NODES)
        places = 2 * ((starts[row] - self.edges[cell])[:, None] + times) / np.diff(self.edges)[cell, None] - 1
        result = np.zeros((len(starts), len(self.edges) - 1, _ORDER))
        widths = half * _NODE_WEIGHTS * np.exp(-discount_rate * times)
        result[row, cell] = np.einsum("pt,ptn->pn", widths, cell_weights(places))
        return result.reshape(len(starts), -1)

    def _hazard(self, ages: Array, half: Array) -> Array:
        """The hazard at the nodes, scaled to the right total in each cell, as it may be singular at 0."""
        hazard = self.distribution.hazard(ages)
        if self.distribution.high == math.inf:
            total = (half * hazard) @ _NODE_WEIGHTS
            exact = -np.diff(self.distribution.log_survival(self.edges))
            hazard *= np.divide(exact, total, out=np.ones_like(total), where=total > 1e-9)[:, None]
        return np.asarray(np.minimum(hazard, 1e7 / np.minimum(half, self.distribution.mean)))


class PointClock(Clock):
    """A fixed time that is read only at these ages. Its nodes index a table's rows, and have no dynamics."""

    def __init__(self, length: float, ages: Array) -> None:
        self.distribution, self.ages = Uniform(length, length), ages
        self.edges = np.append(0, (ages[1:] + ages[:-1]) / 2)
        self.start, self.end = self.weights(np.zeros(1))[0], np.zeros(len(ages))
        self.flow = scipy.sparse.csr_array((len(ages), len(ages)))

    def weights(self, elapsed: Array) -> Array:
        nearest = np.searchsorted(self.edges, elapsed, side="right") - 1
        return np.asarray(1.0 * (nearest[:, None] == np.arange(len(self.ages))))


class Mesh(NamedTuple):
    """The rule by which ages are cut into cells."""

    refinement: int
    """The number of times that each cell is halved."""
    lead_time: float
    step: float

    def edges(self, distributions: Sequence[Distribution], far: float = 0.0, repeats: bool = False) -> Array:
        """Edges that resolve all these distributions, with a few wide cells that go on to `far`. A time
        that `repeats`, as an interarrival time does, also has edges at its `jumps`."""
        finite = [each for each in distributions if not isinstance(each, Never)]
        edges = [self._edges_for(each) for each in finite]
        if repeats:
            edges += [self.jumps(each.high) for each in finite if each.variance == 0]
        bulk = _distinct(np.concatenate(edges), min(each.mean for each in finite))
        doublings = math.ceil(math.log2(max(far / bulk[-1], 1)))
        tail = bulk[-1] * 2.0 ** np.arange(doublings + 1)
        return np.append(subdivide(bulk, 2**self.refinement), subdivide(tail, 1 + (self.refinement > 0))[1:])

    def jumps(self, interarrival: float) -> Array:
        """The times since a demand at which another falls just on the end of a lead time, a step, or both."""
        return np.asarray(-np.array([self.lead_time, self.step, self.lead_time + self.step]) % interarrival)

    def _edges_for(self, distribution: Distribution) -> Array:
        quantiles = distribution.time_at(scipy.special.log_ndtr(-_NORMAL_SCORES))
        if distribution.high < math.inf:
            edges = [0.0, distribution.low, distribution.mean, distribution.high]
            sharp = [distribution.low, distribution.high]
        else:
            narrow = quantiles[3] - quantiles[1] < self.lead_time + self.step
            edges = [0.0, *np.maximum(quantiles, 1e-6 * distribution.mean)]
            sharp = [quantiles[0]] if narrow else []
        # A sudden end shows in the costs from one lead time and one step before it.
        reach = self.lead_time + self.step
        before = np.array([self.step, self.lead_time / 2, self.lead_time, *(reach * 2.0 ** np.arange(20))])
        edges += [age for end in sharp for age in end - before if age > 0]
        graded = [
            np.geomspace(low, high, 1 + math.ceil(math.log(high / low, 4)))
            for low, high in pairwise(np.unique(edges)[1:])
            if distribution.high == math.inf
        ]
        return np.concatenate([edges, *graded])


def subdivide(edges: Array, parts: int) -> Array:
    return np.append(edges[:-1, None] + np.diff(edges)[:, None] * np.arange(parts) / parts, edges[-1])


def _distinct(edges: Array, scale: float) -> Array:
    edges = np.unique(edges)
    return np.asarray(edges[np.append(True, np.diff(edges) > 1e-9 * np.maximum(edges[1:], scale))])


def cell_weights(places: Array) -> Array:
    """The weights on a cell's nodes that give its cubic at each of these places."""
    return np.asarray(legendre.legvander(places, _ORDER - 1) @ _TO_LEGENDRE)
