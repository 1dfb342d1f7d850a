import numpy as np
import pytest

from experiments.timings.history import daily_file, sale_counts
from invgym.planning.hidden_fit.diagnosis import diagnose
from invgym.planning.hidden_fit.fitting import Search, fit_worlds
from invgym.planning.hidden_fit.likelihood import Counts, Likelihood, PoissonWorld
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import read_sales

QUICK = Search(starts=2)


@pytest.mark.parametrize(
    ("rates", "stays", "periods"),
    [
        ([4, 15], [20, 10], 4000),
        ([0, 6, 20], [6, 12, 5], 4000),
        ([1000, 2500], [8, 4], 1000),
        ([7], [1e9], 500),
    ],
)
def test_bic_and_the_fit_recover_a_known_world(rates, stays, periods):
    counts = sale_counts(rates, stays, periods, seed=0)
    size = len(rates)
    fits = fit_worlds(counts, size if max(rates) > 100 else None, QUICK)
    best = min(fits, key=lambda fit: fit.bic)
    assert best.world.size == size
    # Four standard errors, were the states seen.
    visits = periods / sum(stays)
    assert np.all(abs(best.world.rates - rates) < 4 * np.sqrt(np.maximum(rates, 0.1) / visits / stays))
    if size > 1:
        assert 1 / best.world.leaving == pytest.approx(stays, rel=4 / np.sqrt(visits))
        generator = (1 - size * np.eye(size)) / (size - 1) / np.array(stays)[:, None]
        truth = Likelihood(PoissonWorld(np.array(rates) + 1e-9, generator), Counts(counts)).total
        assert truth <= best.log_likelihood < truth + 15


def test_no_stay_is_shorter_than_the_bound_and_lifting_it_fits_better():
    counts = sale_counts([2, 30], [0.3, 0.3], 500, seed=0)
    bound, free = (fit_worlds(counts, 2, Search(min_stay, 2))[-1] for min_stay in (1, 0.1))
    assert min(1 / bound.world.leaving) == pytest.approx(1)
    assert max(1 / free.world.leaving) < 0.6
    assert free.log_likelihood > bound.log_likelihood + 10


def diagnosed(tmp_path, counts, states):
    (tmp_path / "sales.csv").write_text(daily_file(sales=counts))
    sales = read_sales(tmp_path / "sales.csv", Reading())
    return diagnose(sales, fit_worlds(sales.counts[:, 0], states, QUICK)[-1], QUICK)


def test_a_world_of_the_model_gets_no_warning(tmp_path):
    found = diagnosed(tmp_path, sale_counts([4, 15], [20, 10], 2000, seed=0), 2)
    assert found["warnings"] == []
    held = found["held_back"]
    assert held["log_likelihood"] > held["without_memory"] > held["single_rate"]
    for statistic in found["statistics"].values():
        assert statistic["model"] == pytest.approx(statistic["data"], rel=0.2)


def test_the_part_held_back_is_not_fitted(tmp_path):
    found = diagnosed(tmp_path, np.repeat([2, 0], [80, 20]), 1)["held_back"]
    assert (found["periods"], found["log_likelihood"], found["single_rate"]) == pytest.approx((20, -40, -40))


@pytest.mark.parametrize(
    ("means", "states", "words"),
    [
        (np.tile([10, 10, 10, 10, 10, 30, 5], 40), 2, ["weekly pattern", "(sat)", "lower bound"]),
        (np.repeat([5, 20], 140), 2, ["fewer than 3 stays"]),
        (np.where(np.arange(280) == 9, 90, 5), 1, ["2024-01-10 is all but impossible", "vary more"]),
        (np.tile([5, 25], 140), 2, ["says less about the next", "constant level"]),
    ],
)
def test_warnings_name_what_does_not_suit(tmp_path, means, states, words):
    warnings = " ".join(diagnosed(tmp_path, np.random.default_rng(0).poisson(means), states)["warnings"])
    assert [word for word in words if word not in warnings] == []
