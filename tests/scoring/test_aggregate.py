from itertools import product

import numpy as np
import pytest

from invgym.scoring.aggregate import interquartile_mean, stratified_interval


@pytest.mark.parametrize(
    ("values", "mean"), [([7], 7), ([1, 2, 6], 3), ([100, 1, 2, 6, -50], 3), ([9, 9, 1, 2, 3, 4, 0, 0], 2.5)]
)
def test_the_outer_quarters_do_not_count(values, mean):
    assert interquartile_mean(values) == pytest.approx(mean)


def test_the_interval_is_that_of_all_possible_resamples():
    values = [0.3, 0.9, 1.0, 1.7, 4.0]
    means = [np.mean(sorted(sample)[1:4]) for sample in product(values, repeat=5)]
    low, high = stratified_interval([values])
    # 10,000 resamples place a 2.5% point within 0.6 points, at four standard errors.
    assert np.percentile(means, 1.9) - 1e-12 <= low <= np.percentile(means, 3.1) + 1e-12
    assert np.percentile(means, 96.9) - 1e-12 <= high <= np.percentile(means, 98.1) + 1e-12
    assert stratified_interval([values[::-1]]) == (low, high)
    assert stratified_interval([[1.0]]) is None


def test_the_noise_of_scoring_is_common_to_a_scenarios_runs_and_does_not_average_out():
    assert stratified_interval([[5.0] * 10], [0.1]) == pytest.approx((5 - 0.196, 5 + 0.196), abs=0.01)
