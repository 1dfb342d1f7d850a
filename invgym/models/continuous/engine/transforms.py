"""The demand over a span of time, from its generating function ``expm((silent + z demanding) time)``, and the
cost rates that follow from it."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from invgym.models.continuous.engine.distributions import expm, phase_form
from invgym.models.continuous.engine.process import DemandProcess
from invgym.models.continuous.engine.scenario import SingleItem
from invgym.models.continuous.engine.times import Time
from invgym.runtime.progress import track
from invgym.runtime.types import Array, Sparse

_ALIASING = 1e-8
"""`coefficients` damps the terms that alias onto the wanted ones by this factor."""
_MOST_DENSE = 150
"""The most joint phases of the process and a lead time for which a dense system is solved."""


def _pade_fractions(degree: int) -> tuple[Array, Array]:
    """Poles and residues of the L-stable Pade approximant to exp, of order ``2 * degree - 1``."""
    order = 2 * degree - 1
    numerator = Polynomial([math.comb(degree - 1, k) / math.perm(order, k) for k in range(degree)])
    denominator = Polynomial(
        [(-1) ** k * math.comb(degree, k) / math.perm(order, k) for k in range(degree + 1)]
    )
    poles = denominator.roots()
    return poles, numerator(poles) / denominator.deriv()(poles)


_POLES, _RESIDUES = _pade_fractions(5)


class Propagator:
    """The exponential of the demand process's generator, with each demand weighted by `z`, and discounted.

    A process of phases is small, and takes the dense matrix exponential. One on a mesh is large, sparse and
    stiff, so it takes implicit time steps, which are refined along with the mesh.
    """

    def __init__(self, process: DemandProcess, z: complex = 1.0, discount_rate: float = 0.0) -> None:
        self._process, self._z, self._discount_rate = process, z, discount_rate

    @cached_property
    def _rates(self) -> Sparse:
        """The generator. For phases it is dense, since building a sparse array takes longer than using it."""
        process = self._process
        silent, demanding = process.dense if process.is_exact else (process.silent, process.demanding)
        identity = np.eye(len(process)) if process.is_exact else scipy.sparse.eye_array(len(process))
        return silent + self._z * demanding - self._discount_rate * identity

    def after(self, time: float, values: Array) -> Array:
        """``expm(rates * time) @ values``."""
        if self._process.is_exact or time == 0:
            return values if time == 0 else np.asarray(self.matrix(time) @ values)
        steps = self._time_steps(time)
        advance = self._stepper(time / steps)
        for _ in range(steps):
            values = advance(values)
        return values

    def matrix(self, time: float) -> Array:
        if self._process.is_exact:
            return np.asarray(expm(self._rates * time))
        steps = 2 ** math.ceil(math.log2(self._time_steps(time)))
        return np.linalg.matrix_power(self._stepper(time / steps)(np.eye(len(self._process))), steps)

    def for_ever(self, values: Array) -> Array:
        """The integral of `after` over all time; it needs a discount."""
        return _solve(-self._rates, values)

    def during(self, time: float, values: Array) -> Array:
        """The integral of `after` from 0 to `time`."""
        return self.for_ever(values - self.after(time, values))

    def at_end_of(self, span: float | Time) -> Array:
        """``E[after(span, 1)]`` for a fixed or phase-type span."""
        ones = np.ones(len(self._process))
        if isinstance(span, float):
            return self.after(span, ones)
        initial, generator = phase_form(span)
        if self._process.is_exact and len(ones) * len(initial) <= _MOST_DENSE:
            joint = np.kron(np.eye(len(initial)), self._rates) + np.kron(generator, np.eye(len(ones)))
        else:
            joint = scipy.sparse.kronsum(*map(scipy.sparse.csr_array, (self._rates, generator)))
        ending = np.outer(-generator.sum(axis=1), ones)
        return np.asarray(initial @ _solve(-joint, ending.ravel()).reshape(ending.shape))

    def _time_steps(self, time: float) -> int:
        swing = (self._process.peak_rate * abs(self._z - 1) + self._discount_rate) * time
        refinement = self._process.refinement
        return math.ceil(max(3 * 2**refinement, swing * (1 + refinement) / 3))

    def _stepper(self, time: float) -> Callable[[Array], Array]:
        shifted = scipy.sparse.csc_array(self._rates * time - scipy.sparse.eye_array(len(self._process)) * 1j)
        factors = []
        columns = np.repeat(np.arange(len(self._process)), np.diff(shifted.indptr))
        entries, on_diagonal = shifted.data.copy(), shifted.indices == columns
        for pole in _POLES:  # building each matrix afresh would take longer than factorising it
            shifted.data = entries + on_diagonal * (1j - pole)
            factors.append(scipy.sparse.linalg.splu(shifted))

        def advance(values: Array) -> Array:
            given = values.astype(complex)
            total = np.asarray(sum(r * lu.solve(given) for r, lu in zip(_RESIDUES, factors, strict=True)))
            return total if isinstance(self._z, complex) else total.real

        return advance


def discounted_totals(process: DemandProcess, rates: Array) -> Array:
    """On entering each state, the discounted integral over all time of these rates by node."""
    propagator = Propagator(process, discount_rate=process.scenario.discount_rate)
    return np.asarray(process.entries @ propagator.for_ever(rates))


def _solve(matrix: Array | Sparse, values: Array) -> Array:
    if isinstance(matrix, np.ndarray):
        return np.linalg.solve(matrix, values)
    return np.asarray(
        scipy.sparse.linalg.splu(scipy.sparse.csc_array(matrix)).solve(values.astype(matrix.dtype))
    )


def coefficients(transform: Callable[[complex], Array], count: int, has_tail: bool = True) -> Array:
    """The first `count` coefficients of a real power series, along a new first axis.

    The series is sampled on a circle just inside the unit one. Each coefficient is then off by at most 1e-8
    times those beyond ``2 * count``, however heavy their tail. That magnifies rounding up to 10,000 times,
    so a series with no tail takes the unit circle itself.
    """
    radius = _ALIASING ** (1 / (2 * count)) if has_tail else 1.0
    circle = radius * np.exp(-1j * np.pi * np.arange(count + 1) / count)
    samples = [transform(complex(z)) for z in track(circle, "Transforming demand")]
    damped = np.fft.irfft(samples, 2 * count, axis=0)[:count]
    return np.asarray((damped.T / radius ** np.arange(count)).T)


def lead_time_demand(process: DemandProcess, count: int) -> tuple[Array, Array]:
    """``E[exp(-alpha L); D = d]`` by node and for d below `count`, and ``E[exp(-alpha L) D]`` by node."""
    scenario = process.scenario
    span, least = scenario.lead_time, min(state.rate for state in scenario.states)
    least_demand = least * span if isinstance(span, float) and scenario.is_poisson else 0.0

    def transform(z: complex) -> Array:
        if least_demand * (1 - z.real) > 45:  # even the quietest state makes the transform less than exp(-45)
            return np.zeros(len(process))
        return Propagator(process, z, scenario.discount_rate).at_end_of(span)

    return probabilities_and_mean(transform, count)


def probabilities_and_mean(transform: Callable[[complex], Array], count: int) -> tuple[Array, Array]:
    """A row of the first `count` probabilities of each generating function, and each one's mean."""
    # The mean is the slope at 1. Two complex steps cancel the error of second order, so they can be long
    # enough for rounding not to matter.
    offsets = np.array([1, 2]) * 1e-3 / count
    near, far = (
        (transform(complex(1, by)).imag - transform(complex(1, -by)).imag) / (2 * by) for by in offsets
    )
    mean = (4 * near - far) / 3
    return coefficients(transform, count).T, mean


def lead_time_discount(lead_time: float | Time, discount_rate: float) -> float:
    """``E[exp(-alpha L)]``."""
    if isinstance(lead_time, float):
        return math.exp(-discount_rate * lead_time)
    initial, generator = phase_form(lead_time)
    shifted = discount_rate * np.eye(len(initial)) - generator
    return float(initial @ np.linalg.solve(shifted, -generator.sum(axis=1)))


def cost_rates(scenario: SingleItem, probabilities: Array, mean: Array, total: float | None = None) -> Array:
    """``f`` by row and level. If ``q`` is the discounted distribution of lead-time demand, with sum `total`,
    ``C(y) = (h + p) * sum((y - d) * q[d] for d < y) + p * (E[exp(-alpha L) D] - y * E[exp(-alpha L)])``."""
    left_over = np.pad(probabilities.cumsum(axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
    saving = scenario.backlog - scenario.interest
    total = total or lead_time_discount(scenario.lead_time, scenario.discount_rate)
    rates = (scenario.holding + scenario.backlog) * left_over - saving * total * np.arange(left_over.shape[1])
    return np.asarray(rates + scenario.backlog * mean[:, None])
