import numpy as np
import pytest
from scipy import stats

from invgym.sweeps.aggregate import interquartile_mean, stratified_interval


@pytest.mark.parametrize(
    ("values", "mean"), [([7], 7), ([1, 2, 6], 3), ([100, 1, 2, 6, -50], 3), ([9, 9, 1, 2, 3, 4, 0, 0], 2.5)]
)
def test_the_outer_quarters_do_not_count(values, mean):
    assert interquartile_mean(values) == pytest.approx(mean)


TRIALS = 600
DRAWS = {
    "normal": lambda generator, shape: generator.normal(10, 1, shape),
    "negative": lambda generator, shape: generator.normal(-1, 1, shape),
    "log-normal": lambda generator, shape: generator.lognormal(0, 1, shape),
    "very skewed": lambda generator, shape: generator.lognormal(0, 1.5, shape),
}


def assert_covers(tables, truth, errors=0.0):
    """A true level of 95% fails this once in 1,000 times."""
    intervals = [stratified_interval(table, errors) for table in tables]
    misses = sum(not low <= truth <= high for low, high in intervals)
    assert misses <= stats.binom.ppf(0.999, len(tables), 0.05)


@pytest.mark.parametrize("seeds", [2, 3, 5, 10])
@pytest.mark.parametrize("scenarios", [1, 6])
@pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)
def test_the_interval_holds_the_figure_of_endless_seeds(draw, scenarios, seeds):
    generator, scales = np.random.default_rng(0), np.geomspace(1, 5, scenarios)[:, None]
    truth = interquartile_mean(scales * draw(generator, (scenarios, 100_000)))
    assert_covers(scales * draw(generator, (TRIALS, scenarios, seeds)), truth)


@pytest.mark.parametrize("seeds", [2, 3, 5, 10])
def test_it_holds_where_a_seed_is_good_or_bad_in_all_scenarios(seeds):
    assert_covers(np.random.default_rng(0).normal(10, 1, (TRIALS, 1, seeds)).repeat(6, axis=1), 10)


@pytest.mark.parametrize("seeds", [2, 3, 5, 10])
@pytest.mark.parametrize("error", [0.5, 5])
def test_it_holds_with_noise_of_scoring_that_the_seeds_share(seeds, error):
    generator = np.random.default_rng(0)
    tables = generator.normal(50, 1, (TRIALS, 1, seeds)) + generator.normal(0, error, (TRIALS, 1, 1))
    assert_covers(tables, 50, error)


@pytest.mark.parametrize("rate", [0.1, 0.3, 0.5])
def test_with_ten_seeds_it_holds_where_some_runs_fail_outright(rate):
    generator = np.random.default_rng(0)
    gaps = generator.normal(1, 0.1, (100_000, 1, 10)) + 20 * (generator.random((100_000, 1, 10)) < rate)
    assert_covers(gaps[:TRIALS], interquartile_mean(gaps))


def test_three_close_gaps_get_student_s_interval():
    gaps = [1000.1, 1000.2, 1000.6]
    expected = stats.t.interval(0.95, 2, np.mean(gaps), stats.sem(gaps))
    assert stratified_interval([gaps]) == pytest.approx(expected, abs=1e-3)
    assert stratified_interval([[1.0]]) is None


def test_no_interval_reaches_below_the_least_possible_gap():
    assert stratified_interval([[1, 2]])[0] < 0 == stratified_interval([[1, 2]], least=0)[0]
    assert stratified_interval([[0, 0]], least=0) == (0, 0)


def test_the_noise_of_scoring_is_common_to_a_scenarios_runs_and_does_not_average_out():
    assert stratified_interval([[5.0] * 10], [0.1]) == pytest.approx((5 - 0.196, 5 + 0.196))
