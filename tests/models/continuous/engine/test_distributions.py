import math

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import linalg, stats

from invgym.models.continuous.engine.distributions import LogExpm, distribution_of
from invgym.models.continuous.engine.kernel.draws import (
    DISTRIBUTION,
    Numbers,
    draw,
    hazard_by,
    pack_distribution,
    time_of_hazard,
)
from invgym.models.continuous.engine.times import Time
from invgym.runtime.streams import STREAM

SPREAD = math.sqrt(math.log(1.25))
ERLANG_AS_PHASES = {"kind": "phase-type", "initial": [0, 1], "generator": [[-1, 0], [1, -1]]}
DISTRIBUTIONS = [
    ({"kind": "exponential", "mean": 2}, stats.expon(scale=2)),
    ({"kind": "erlang", "shape": 5, "mean": 2}, stats.gamma(5, scale=0.4)),
    ({"kind": "gamma", "shape": 0.5, "mean": 2}, stats.gamma(0.5, scale=4)),
    ({"kind": "weibull", "shape": 3, "mean": 2}, stats.weibull_min(3, scale=2 / math.gamma(4 / 3))),
    ({"kind": "lognormal", "mean": 2, "sd": 1}, stats.lognorm(SPREAD, scale=2 / math.sqrt(1.25))),
    ({"kind": "uniform", "low": 1, "high": 3}, stats.uniform(1, 2)),
    (ERLANG_AS_PHASES, stats.gamma(2)),
]


@pytest.mark.parametrize(("table", "known"), DISTRIBUTIONS)
def test_a_distribution_is_the_one_asked_for(table, known):
    distribution = distribution_of(TypeAdapter(Time).validate_python(table))
    times = known.ppf([0.001, 0.3, 0.9, 1 - 1e-6])
    assert (distribution.mean, distribution.variance) == pytest.approx((2, known.var()))
    assert distribution.log_survival(times) == pytest.approx(known.logsf(times))
    assert distribution.hazard(times) == pytest.approx(known.pdf(times) / known.sf(times))
    assert distribution.time_at(known.logsf(times)) == pytest.approx(times)


@pytest.fixture(scope="module")
def sample():
    import numba

    @numba.njit
    def run(distributions, numbers, streams, times):
        drawn = np.array([draw(distributions[0], numbers, streams[0]) for _ in range(20_000)])
        hazards = np.array([hazard_by(distributions[0], numbers, time) for time in times])
        return drawn, hazards, np.array([time_of_hazard(distributions[0], numbers, each) for each in hazards])

    return run


@pytest.mark.parametrize(("table", "known"), DISTRIBUTIONS)
def test_the_kernel_draws_from_the_true_distribution(table, known, sample):
    numbers, times = Numbers(), known.ppf([0.001, 0.3, 0.9, 1 - 1e-6])
    distributions = np.array(
        [pack_distribution(TypeAdapter(Time).validate_python(table), numbers, 200)], DISTRIBUTION
    )
    drawn, hazards, again = sample(distributions, numbers.array(), np.zeros(1, STREAM), times)
    assert stats.kstest(drawn, known.cdf).pvalue > 1e-3
    assert hazards == pytest.approx(-known.logsf(times), rel=1e-5)
    assert again == pytest.approx(times)


def test_survival_does_not_underflow_in_the_far_tail():
    table, time = {"kind": "erlang", "shape": 2, "mean": 2}, 5000.0
    distribution = distribution_of(TypeAdapter(Time).validate_python(table))
    assert distribution.log_survival(np.array([time])) == pytest.approx(math.log1p(time) - time, abs=1e-9)


def test_log_expm_is_the_matrix_exponential_and_goes_on_where_that_underflows():
    generator, start = np.array([[-3.0, 2, 0], [0.5, -1, 0.2], [0, 0, -2]]), np.array([0.2, 0.5, 0.3])
    times = np.array([0, 0.1, 7.3])
    expected = [start @ linalg.expm(generator * time) for time in times]
    assert np.exp(LogExpm(generator).evolve(np.log(start), times)) == pytest.approx(np.array(expected))
    far = LogExpm(generator).evolve(np.array([-np.inf, -np.inf, 0]), np.array([1e5]))
    assert far[0, 2] == pytest.approx(-2e5, abs=1e-6)
