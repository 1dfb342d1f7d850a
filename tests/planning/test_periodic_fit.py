"""The periodic fit finds what was put into simulated sales, and nothing else."""

import numpy as np
import pytest

import invgym

WEEK = np.array([0.8, 0.8, 0.9, 1.0, 1.3, 1.6, 0.6])
DAYS = np.datetime64("2024-01-01") + np.arange(700)  # from a Monday


def overdispersed(means, seed=0, shape=20):
    random = np.random.default_rng(seed)
    return random.poisson(means * random.gamma(shape, 1 / shape, len(means)))


def test_the_weekdays_and_the_spread_are_those_of_the_sales():
    fit = invgym.fit(overdispersed(40 * np.tile(WEEK, 100)), dates=DAYS)
    assert fit["forecast"]["calendar"] == "weekday"
    assert fit["forecast"]["factors"] == pytest.approx(WEEK, rel=0.08)  # 3 standard errors
    monday = fit["scenario"]["states"][0]
    assert monday["name"].startswith("mon")
    assert monday["demand"]["sd"] == pytest.approx(np.sqrt(32 + 32**2 / 20), rel=0.15)


@pytest.mark.parametrize("mean", [0.15, 2, 30])
def test_steady_sales_seldom_get_a_calendar(mean):
    """Undated counts are tried as days and as months, each at a significance of 1%."""
    fits = [invgym.fit(np.random.default_rng(seed).poisson(mean, 300)) for seed in range(8)]
    assert sum(fit["forecast"]["calendar"] != "none" for fit in fits) <= 1


def test_months_with_a_trend_are_forecast():
    months = np.arange(73)
    means = 100 * 1.015**months * (1 + 0.4 * np.sin(months * np.pi / 6))
    dates = (np.datetime64("2018-01") + months[:-1]).astype("M8[D]")
    fit = invgym.fit(overdispersed(means[:-1], shape=1000), dates=dates)
    assert (fit["period"], fit["forecast"]["calendar"]) == ("month", "month")
    assert fit["next"] == pytest.approx(means[-1], rel=0.1)


def test_the_time_before_a_launch_does_not_widen_the_spread():
    counts = np.append(np.zeros(200, dtype=int), np.random.default_rng(0).poisson(30, 200))
    world = invgym.fit(counts).scenario.world
    variance = world.probabilities[0] @ np.arange(world.largest_demand + 1) ** 2 - world.means[0] ** 2
    assert (world.means[0], variance) == (pytest.approx(30, rel=0.1), pytest.approx(30, rel=0.35))


def test_a_fitted_scenario_is_an_ordinary_one(tmp_path):
    fit = invgym.fit(overdispersed(np.linspace(3, 6, 200)), lost_sale=4, fixed_cost=2)
    (tmp_path / "shop.toml").write_text("# agreed with finance")
    with pytest.raises(invgym.InputError, match="overwrite=True"):
        fit.save(tmp_path / "shop.toml")
    assert (tmp_path / "shop.toml").read_text() == "# agreed with finance"
    fit.save(tmp_path / "shop.toml", overwrite=True)
    assert invgym.load_scenario(tmp_path / "shop.toml") == fit.scenario
    assert fit.scenario.world.size > 1
    assert fit.scenario.episode_steps < 1100
    solution = invgym.solve(fit.scenario)
    assert solution.reference == "exact"
    assert solution.value <= solution.baseline_value("myopic")


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([3, 4, 5], {}, "needs at least 9"),
        ([0] * 20, {}, "nothing to fit"),
        ([3] * 20, {"capacity": 4}, "does not apply"),
        ([3] * 20, {"lead_time": 0.5}, "lead_time"),
        ([3] * 20, {"holdng": 2}, "holdng"),
        ([700_000] * 20, {}, "--unit"),
    ],
)
def test_a_fit_refuses(counts, options, message):
    with pytest.raises(ValueError, match=message):
        invgym.fit(counts, **options)
