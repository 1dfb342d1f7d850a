"""Drawing lengths of time inside a kernel, each from its true distribution."""

import math

import numpy as np

from invgym.models.continuous.engine import distributions
from invgym.models.continuous.engine.distributions import phase_form
from invgym.models.continuous.engine.times import Time
from invgym.runtime.jit import helper, select
from invgym.runtime.streams import erlang, exponential, gamma, normal, uniform
from invgym.runtime.types import Array, Record

NEVER, EXPONENTIAL, ERLANG, GAMMA, WEIBULL, LOGNORMAL, UNIFORM, PHASES = range(8)
PLAIN = (NEVER, EXPONENTIAL, ERLANG)
"""These kinds are drawn with no table."""
DISTRIBUTION = np.dtype(
    [
        ("kind", "i8"),
        ("shape", "f8"),
        ("scale", "f8"),
        ("low", "f8"),
        ("phases", "i8"),
        ("phase_table", "i8"),  # the offset in `Numbers` at which this table begins
        ("hazard_table", "i8"),
    ],
    align=True,
)
_HAZARD_POINTS = 8192
_MOST_PHASES = 12
"""An Erlang time with more phases than this is drawn as a gamma time."""


class Numbers:
    """Tables of many sizes in one flat array, which is one argument to a kernel."""

    def __init__(self) -> None:
        self._tables: list[Array] = [np.zeros(0)]

    def add(self, *tables: Array) -> int:
        first = sum(map(len, self._tables))
        self._tables += [np.ravel(table) for table in tables]
        return first

    def array(self) -> Array:
        return np.concatenate(self._tables)


def pack_distribution(time: Time | None, numbers: Numbers, hazard_until: float = 0.0) -> tuple[float, ...]:
    """A record of `DISTRIBUTION`. With `hazard_until`, `hazard_by` and `time_of_hazard` reach that time."""
    distribution = distributions.distribution_of(time)
    phases = phase_table = hazard_table = 0
    low = distribution.low
    if isinstance(distribution, distributions.Gamma):
        is_sum = distribution.shape <= _MOST_PHASES and distribution.shape % 1 == 0
        kind = EXPONENTIAL if distribution.shape == 1 else ERLANG if is_sum else GAMMA
        shape, scale = distribution.shape, distribution.scale
    elif isinstance(distribution, distributions.Weibull):
        kind, shape, scale = WEIBULL, distribution.shape, distribution.scale
    elif isinstance(distribution, distributions.Lognormal):
        kind, shape, scale = LOGNORMAL, distribution.spread, math.exp(distribution.centre)
    elif isinstance(distribution, distributions.Uniform):
        kind, shape, scale = UNIFORM, 0.0, distribution.high - distribution.low
    elif time is None:
        kind, shape, scale = NEVER, 0.0, 0.0
    else:
        initial, generator = phase_form(time)
        rates = -generator.diagonal()
        jumps = np.vstack([generator / rates[:, None] + np.eye(len(rates)), initial / initial.sum()])
        kind, shape, scale, phases = PHASES, 0.0, 0.0, len(rates)
        phase_table = numbers.add(rates, jumps.cumsum(axis=1))
    if hazard_until and kind not in (NEVER, EXPONENTIAL, UNIFORM):
        first, last = distribution.time_at(np.array([-1e-10, -40.0]))
        times = np.geomspace(first, last, _HAZARD_POINTS - 1024, endpoint=False)
        times = np.append(times, np.geomspace(last, max(2 * last, hazard_until), 1024))
        hazard_table = numbers.add(
            np.log(times), np.maximum.accumulate(np.log(-distribution.log_survival(times)))
        )
    return kind, shape, scale, low, phases, phase_table, hazard_table


@helper
def search(values: Array, first: int, count: int, value: float) -> int:
    """The index of the last of `count` sorted values from `first` on that is at most `value`, or `first`."""
    while count > 1:
        half = count >> 1
        first = select(values[np.uint64(first + half)] <= value, first + half, first)
        count -= half
    return first


@helper
def draw(distribution: Record, numbers: Array | None, stream: Record) -> float:
    """Without `numbers`, the distribution must be one of the `PLAIN` ones."""
    if distribution.kind <= ERLANG:
        if distribution.kind == NEVER:
            return math.inf
        return float(distribution.scale * erlang(stream, int(distribution.shape)))
    if numbers is None:
        return math.nan
    if distribution.kind == GAMMA:
        return float(distribution.scale * gamma(stream, distribution.shape))
    if distribution.kind == WEIBULL:
        return float(distribution.scale * exponential(stream) ** (1 / distribution.shape))
    if distribution.kind == LOGNORMAL:
        return float(distribution.scale * math.exp(distribution.shape * normal(stream)))
    if distribution.kind == UNIFORM:
        return float(distribution.low + distribution.scale * uniform(stream))
    time, phase = 0.0, distribution.phases  # the last row of jumps is the initial distribution
    while True:
        row, drawn = distribution.phase_table + (phase + 1) * distribution.phases, uniform(stream)
        phase = 0
        while phase < distribution.phases and numbers[row + phase] < drawn:
            phase += 1
        if phase == distribution.phases:
            return time
        time += exponential(stream) / numbers[distribution.phase_table + phase]


@helper
def hazard_by(distribution: Record, numbers: Array, time: float) -> float:
    """The cumulative hazard, which is minus the log survival. It is interpolated if it has no closed form."""
    if distribution.kind == NEVER or time <= distribution.low:
        return 0.0
    if distribution.kind == EXPONENTIAL:
        return float(time / distribution.scale)
    if distribution.kind == UNIFORM:
        if time >= distribution.low + distribution.scale:
            return math.inf
        return -math.log1p((distribution.low - time) / distribution.scale)
    return _interpolate(numbers, distribution.hazard_table, distribution.hazard_table + _HAZARD_POINTS, time)


@helper
def time_of_hazard(distribution: Record, numbers: Array, hazard: float) -> float:
    """The inverse of `hazard_by`."""
    if distribution.kind == NEVER or hazard <= 0:
        return 0.0
    if distribution.kind == EXPONENTIAL:
        return float(hazard * distribution.scale)
    if distribution.kind == UNIFORM:
        return float(distribution.low - distribution.scale * math.expm1(-hazard))
    return _interpolate(
        numbers, distribution.hazard_table + _HAZARD_POINTS, distribution.hazard_table, hazard
    )


@helper
def _interpolate(numbers: Array, known: int, wanted: int, value: float) -> float:
    place = math.log(min(value, 1e300))
    left = search(numbers, known, _HAZARD_POINTS - 1, place)
    fraction = (place - numbers[left]) / max(numbers[left + 1] - numbers[left], 1e-300)
    left += wanted - known
    return math.exp(numbers[left] + fraction * (numbers[left + 1] - numbers[left]))
