import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import stats

import invgym
from invgym.scenarios.distributions import TAIL, Demand, period_probabilities


def negative_binomial(mean, sd):
    return {"kind": "negative-binomial", "mean": mean, "sd": sd}, stats.nbinom(
        mean**2 / (sd**2 - mean), mean / sd**2
    )


DISTRIBUTIONS = [
    ({"kind": "poisson", "mean": 0.05}, stats.poisson(0.05)),
    ({"kind": "poisson", "mean": 900}, stats.poisson(900)),
    ({"kind": "uniform", "low": 2, "high": 5}, stats.randint(2, 6)),
    ({"kind": "geometric", "mean": 0.01}, stats.geom(1 / 1.01, loc=-1)),
    ({"kind": "geometric", "mean": 5}, stats.geom(1 / 6, loc=-1)),
    negative_binomial(3, 2.4),
    negative_binomial(0.2, 3),
    negative_binomial(400, 20.001),
    ({"kind": "normal", "mean": 1, "sd": 3}, stats.norm(1, 3)),
    ({"kind": "normal", "mean": 50.2, "sd": 0.4}, stats.norm(50.2, 0.4)),
    ({"kind": "gamma", "shape": 0.5, "mean": 4}, stats.gamma(0.5, scale=8)),
]


def rounded(distribution, unit, count):
    """For a discrete distribution, the edges between the grid's points miss its values, so it stays as it
    is."""
    return np.diff(distribution.cdf((np.arange(count) + 0.5) * unit), prepend=0)


@pytest.mark.parametrize(
    ("keys", "distribution"), DISTRIBUTIONS, ids=[str(keys) for keys, _ in DISTRIBUTIONS]
)
@pytest.mark.parametrize("unit", [1, 0.25])
def test_each_distribution_is_scipys(keys, distribution, unit):
    probabilities = period_probabilities(TypeAdapter(Demand).validate_python(keys), unit)
    assert probabilities == pytest.approx(rounded(distribution, unit, len(probabilities)), abs=1e-11)
    assert distribution.sf((len(probabilities) - 0.5) * unit) <= TAIL


@pytest.mark.parametrize(
    ("keys", "distribution"),
    [DISTRIBUTIONS[4], DISTRIBUTIONS[5], DISTRIBUTIONS[8]],
    ids=["geometric", "binomial", "normal"],
)
def test_a_warehouse_of_one_period_is_a_newsvendor(keys, distribution):
    item = {"name": "milk", "holding": 1, "backlog": 9, "interval": 1, "demand": keys}
    solution = invgym.solve({"model": "warehouse", "capacity": 60, "horizon": 1, "items": [item]})
    excess = np.arange(60)[:, None] - np.arange(400)
    assert solution.value == pytest.approx(
        (np.maximum(excess, -9 * excess) @ rounded(distribution, 1, 400)).min()
    )
