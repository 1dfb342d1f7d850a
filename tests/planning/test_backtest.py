"""Advice and backtests, against plain counts and closed forms."""

from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import invgym
from experiments.timings.history import daily_file
from tests.worlds import PLAIN

SAMPLE = Path(__file__).parents[2] / "docs/sample-sales.csv"
WEEK = np.array([0.8, 0.8, 0.9, 1.0, 1.3, 1.6, 0.6])
DAYS = np.datetime64("2024-01-01") + np.arange(280)
SALES = np.random.default_rng(0).poisson(np.linspace(6, 12, 280) * np.tile(WEEK, 40))
FITTED_DAYS, RIVALS = 210, ("past-constant", "by-calendar", "smoothing")
STEADY = {
    "model": "periodic",
    "demand": {"kind": "poisson", "mean": 8},
    "holding": 1,
    "backlog": 9,
    "lead_time": 2,
}
SHOPS = [
    {"lead_time": 0},
    {"lead_time": 2, "fixed_cost": 20, "unit_cost": 0.5},
    {"lead_time": 2, "lost_sale": 6},
    {"lead_time": 1, "shelf_life": 2, "waste": 3},
    {"lead_time": 2, "shelf_life": 6, "waste": 3},
]


def fitted(**options):
    return invgym.fit(SALES[:FITTED_DAYS], dates=DAYS[:FITTED_DAYS], **options)


def plain_costs(
    orders, sales, lead_time, lost_sale=None, shelf_life=None, waste=0, fixed_cost=0, unit_cost=0
):
    """Each unit on the shelf is an entry with its day of arrival."""
    shelf, owed, costs = [], 0, []
    for day, demand in enumerate(sales):
        shelf += [day] * (orders[day - lead_time] if day >= lead_time else 0)
        short = max(owed + demand - len(shelf), 0)
        shelf, owed = shelf[owed + demand :], 0 if lost_sale or shelf_life else short
        fresh = [arrival for arrival in shelf if not shelf_life or day < arrival + shelf_life - 1]
        ordering = unit_cost * orders[day] + fixed_cost * (orders[day] > 0)
        costs.append(ordering + (lost_sale or 9) * short + waste * (len(shelf) - len(fresh)) + len(fresh))
        shelf = fresh
    return np.array(costs)


@pytest.mark.parametrize("options", SHOPS, ids=str)
def test_costs_are_those_of_a_plain_count_and_no_order_foresees(options):
    fit, changed = fitted(**options), SALES.copy()
    changed[240:] = changed[240:] * 3 + 1
    scores, later = (invgym.backtest(fit, sales, dates=DAYS).scores for sales in (SALES, changed))
    assert scores.keys() == {"fitted", *RIVALS}
    for name, score in scores.items():
        costs = plain_costs(score["orders"], SALES.tolist(), **options)
        assert score["cost_per_period"] == pytest.approx(costs[FITTED_DAYS:].mean())
        assert later[name]["orders"][:241] == score["orders"][:241]
        assert later[name]["orders"] != score["orders"]


def test_the_fit_beats_each_rival_on_sales_with_weekdays_and_growth():
    scores = invgym.backtest(fitted(), SALES, dates=DAYS).scores
    assert all(scores["fitted"]["cost"] < scores[name]["cost"] for name in RIVALS)


def test_the_past_constant_level_is_the_best_by_brute_force():
    result, past = invgym.backtest(STEADY, SALES, since=FITTED_DAYS + 1), SALES[:FITTED_DAYS].tolist()
    costs = [plain_costs([level, *past], past, 2).sum() for level in range(60)]
    assert result["past_constant_level"] == np.argmin(costs)


def test_the_advice_is_the_order_that_the_backtest_placed():
    fit = fitted(lead_time=1)
    orders = invgym.backtest(fit, SALES, dates=DAYS).scores["fitted"]["orders"]
    for day in (220, 250, 277):
        stock = sum(orders[:day]) - SALES[:day].sum()
        assert invgym.advise(fit, SALES[:day], dates=DAYS[:day], stock=stock).order == orders[day]


def test_the_advice_for_steady_demand_is_the_newsvendor_s():
    advice = invgym.advise(STEADY, SALES, stock=4, pipeline=[6])
    assert (advice.level, advice.order) == (level := poisson.ppf(0.9, 24), level - 10)


def test_large_counts_are_advised_in_bundles_to_within_one():
    counts = np.random.default_rng(0).normal(5000, 500, 400).round()
    advice = invgym.advise(fit := invgym.fit(counts, lead_time=0), counts, stock=0)
    demand = fit["scenario"]["states"][0]["demand"]
    assert "bundles of 5" in " ".join(advice.notes)
    assert advice.order == pytest.approx(demand["mean"] + 1.2816 * demand["sd"], abs=55)


def test_advice_says_when_it_uses_a_heuristic():
    advice = invgym.advise(fitted(**SHOPS[-1]), SALES, dates=DAYS, stock=[0, 0, 0, 1, 2, 3], pipeline=[9])
    assert advice["policy"] == "by-state"
    assert "heuristic" in " ".join(advice.notes)


def test_an_agent_can_be_backtested():

    agent = invgym.baseline("optimal", gymnasium.make("invgym/LostSales-v1", scenario=STEADY, **PLAIN))
    scores = invgym.backtest(STEADY, SALES, policies={"mine": agent}, since=100).scores
    assert scores["mine"]["orders"] == scores["fitted"]["orders"]


@pytest.mark.parametrize("model", ["periodic", "hidden"])
def test_advice_is_in_the_file_s_units_and_period(cli, tmp_path, model):
    sales, shop = tmp_path / "sales.csv", tmp_path / "shop.toml"
    sales.write_text(daily_file(grams=np.full(280, 1000), other=SALES))
    options = ["--column", "grams", "--unit", 1000, "--period", "week", "--repeated", "sum"]
    assert cli("fit", sales, "--model", model, *options, "--out", shop).status == 0
    advice = cli("advise", shop, sales, "--position", 500, "--json").json()
    assert advice["period"] == "week"
    assert 7000 <= advice["level"] <= 20_000
    assert advice["order"] == advice["level"] - 500


@pytest.mark.parametrize("model", ["periodic", "hidden"])
def test_the_commands_give_what_python_gives(cli, tmp_path, model):
    shop, plot, reading = tmp_path / "shop.toml", tmp_path / "replay.png", {"column": "umbrellas"}
    cli("fit", SAMPLE, "--model", model, "--column", "umbrellas", "--until", "2024-08-31", "--out", shop)
    printed = cli("evaluate", shop, "--replay", SAMPLE, "--from", "2024-09-01", "--plot", plot, "--json")
    fit = invgym.fit(SAMPLE, model, until="2024-08-31", **reading)
    scores = invgym.backtest(fit, SAMPLE, since="2024-09-01").scores
    assert scores.keys() > set(RIVALS)
    assert {name: each["cost"] for name, each in printed.json()["scores"].items()} == {
        name: each["cost"] for name, each in scores.items()
    }
    assert plot.stat().st_size > 10_000


def test_a_hidden_backtest_tells_of_stock_that_went_back():
    counts = np.tile([40] * 5 + [1] * 15, 4)
    result = invgym.backtest(invgym.fit(counts, "hidden", states=2), counts, since=41)
    assert result.scores["optimal"]["returned"] > 0 == result.scores["past-constant"]["returned"]
    assert any("went back" in note for note in result.notes)


def test_a_frame_s_columns_go_to_the_items_of_their_names():
    frame = pd.read_csv(SAMPLE)
    fit = invgym.fit(frame, "warehouse", capacity=20)
    shuffled = invgym.backtest(fit, frame[["socks", "date", "umbrellas"]])
    assert shuffled.scores == invgym.backtest(fit, SAMPLE).scores


def test_a_warehouse_backtest_takes_the_dates_of_a_frame_s_rows():
    frame = pd.read_csv(SAMPLE)
    fit = invgym.fit(frame, "warehouse", capacity=20)
    dated = invgym.backtest(fit, frame[["socks", "umbrellas"]], dates=frame["date"], since="2024-09-01")
    assert dated.scores == invgym.backtest(fit, SAMPLE, since="2024-09-01").scores
    with pytest.raises(invgym.InputError, match="`dates` goes with an array"):
        invgym.backtest(fit, SAMPLE, dates=frame["date"])
