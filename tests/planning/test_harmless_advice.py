"""Ordinary files on which an order could be harmful, or for another item or date, without a word."""

import re
import shlex

import numpy as np
import pytest

import invgym
from experiments.timings.history import daily_file
from invgym.planning.periodic.forecast import outlook
from invgym.planning.periodic.planner import approximate
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import read_sales

DAYS = np.datetime64("2024-01-01") + np.arange(280)  # from a Monday
WEEKDAY = np.arange(280) % 7
SALES = np.random.default_rng(0).poisson(np.array([8, 8, 9, 10, 13, 16, 6])[WEEKDAY])


@pytest.fixture
def save(tmp_path):
    def write(text):
        (tmp_path / "sales.csv").write_text(text)
        return tmp_path / "sales.csv"

    return write


def said(result):
    return " ".join(result.notes + result.warnings)


def test_closed_periods_teach_nothing_and_are_not_scored(save, tmp_path):
    is_open = np.ones(280, dtype=int)
    is_open[100:130] = is_open[240:] = 0
    file = save(daily_file(open=is_open, jars=np.where(is_open, SALES, "")))
    invgym.fit(file, closed="open=0", until=DAYS[199]).save(shop := tmp_path / "shop.toml")
    without = {"sales": SALES[is_open == 1], "dates": DAYS[is_open == 1]}
    plain = invgym.fit(**without, missing="skip", until=DAYS[199])
    assert invgym.load_scenario(shop).states == plain.scenario.states
    backtest = invgym.backtest(shop, file)
    assert (backtest["periods"], backtest["demand"], backtest.warnings) == (40, SALES[200:240].sum(), [])
    advice = invgym.advise(shop, file, stock=0)
    assert (advice["next_period"], advice["forecast"]) == ("2024-10-07", pytest.approx(8, rel=0.15))


def test_a_closed_day_adds_no_error_to_the_forecasts_around_it():
    exact = np.tile([10, 10, 10, 10, 50, 90, 10], 40)
    fit = invgym.fit(np.where(np.arange(280) % 10, exact, 0), dates=DAYS, closed="sales=0", lead_time=2)
    assert max(state["demand"]["sd"] for state in fit["scenario"]["states"]) < 1


@pytest.mark.parametrize("days", [280, 40])
def test_a_run_of_zeros_that_moves_the_order_needs_a_word(days):
    fit, sales = invgym.fit(SALES[:240], dates=DAYS[:240]), np.append(SALES[:240], [0] * 40)
    with pytest.raises(invgym.InputError, match=r"40 days, 2024-08-28 to 2024-10-06.*--zeros"):
        invgym.advise(fit, sales[-days:], dates=DAYS[-days:])
    assert invgym.advise(fit, sales[-days:], dates=DAYS[-days:], zeros="keep").order < 15


def test_what_a_fit_was_told_of_zeros_holds_for_its_own_runs():
    sales = np.where(np.arange(280) // 7 == 33, 0, SALES)
    with pytest.raises(invgym.InputError, match="--zeros"):
        invgym.fit(sales[:238], dates=DAYS[:238])
    fit, is_open = invgym.fit(sales[:238], dates=DAYS[:238], zeros="skip"), np.arange(280) // 7 != 33
    plain = invgym.advise(fit, sales[is_open], dates=DAYS[is_open], missing="skip")
    assert invgym.advise(fit, sales, dates=DAYS).order == plain.order
    with pytest.raises(invgym.InputError, match="2024-10-06"):
        invgym.advise(fit, np.append(sales[:259], [0] * 21), dates=DAYS)


def test_zeros_that_follow_a_fit_are_no_launch():
    fit = invgym.fit(SALES[:140], dates=DAYS[:140])
    with pytest.raises(invgym.InputError, match="--zeros"):
        invgym.advise(fit, [0] * 14 + [8], dates=DAYS[140:155])


def test_an_old_run_of_zeros_that_leaves_the_order_alone_gets_a_warning():
    sales = np.where(np.arange(280) // 4 == 10, 0, SALES)
    assert "--zeros" in invgym.advise(invgym.fit(sales, dates=DAYS), sales, dates=DAYS).warnings[0]


def test_sparse_sales_get_a_calendar_only_if_they_have_one():
    def calendars(means):
        histories = (np.random.default_rng(seed).poisson(means) for seed in range(20))
        return sum(invgym.fit(each, dates=DAYS)["forecast"]["calendar"] != "none" for each in histories)

    assert calendars(np.full(280, 0.05)) <= 1
    assert calendars(np.where(WEEKDAY == 5, 1, 0.1)) >= 19


def test_a_weekday_is_closed_only_while_the_sales_show_it():
    slow = np.bincount([180, 180, 180, 183, 183, 183, 183], minlength=280)
    assert min(invgym.fit(slow, dates=DAYS)["forecast"]["factors"]) > 0
    sales = np.where((WEEKDAY == 6) & (np.arange(280) < 210), 0, SALES)
    fit = invgym.fit(sales[:210], dates=DAYS[:210])
    assert fit["forecast"]["factors"][6] == 0
    with pytest.raises(invgym.InputError, match="2024-10-06; fit again"):
        invgym.advise(fit, sales, dates=DAYS)


def test_the_zeros_of_slow_movers_and_of_sundays_get_no_warning():
    slow = [np.random.default_rng(seed).poisson(mean, 280) for seed in range(3) for mean in (0.05, 0.5, 2)]
    for sales in (*slow, np.where(WEEKDAY < 5, SALES, 0)):
        assert "--zeros" not in said(invgym.fit(sales, dates=DAYS))


def test_a_rare_trading_day_is_not_planned_for():
    usual = np.isin(WEEKDAY, (2, 5))
    fits = [
        invgym.fit(SALES[days], dates=DAYS[days], missing="skip", period="day")
        for days in (usual, usual | np.isin(np.arange(280), (70, 144)))
    ]
    assert fits[0].scenario.states == fits[1].scenario.states
    assert "2024-03-11, 2024-05-24" in said(fits[1])
    assert invgym.advise(fits[1], SALES[usual], dates=DAYS[usual])["next_period"] == "2024-10-09"


@pytest.mark.parametrize("day", [0, 150, 279])
def test_one_huge_sale_barely_moves_the_advice(day):
    usual, odd = SALES, np.where(np.arange(280) == day, 3000, SALES)
    orders = [invgym.advise(invgym.fit(each, dates=DAYS), each, dates=DAYS).order for each in (usual, odd)]
    assert orders[1] == pytest.approx(orders[0], rel=0.3)
    assert "far above all others" in said(invgym.fit(odd, dates=DAYS))


def test_the_first_of_intermittent_sales_is_not_taken_for_the_daily_demand():
    sales = np.where(np.random.default_rng(0).random(280) < 0.05, 20, 0)
    fit = invgym.fit(sales, dates=DAYS)
    levels = outlook(fit.scenario.fitted_to.forecast, read_sales(sales, Reading(), dates=DAYS), 1).levels
    # One sale of 20 is what 20 days bring, so it should add about a day's demand to the level.
    assert np.diff(levels)[sales.argmax()] < 2 * sales.mean()


@pytest.mark.parametrize(("recent", "least", "most"), [([5], 0.02, 1), ([31, 28, 35, 27, 30, 33], 25, 35)])
def test_a_history_that_ends_with_its_first_sales_has_no_calendar(recent, least, most):
    fit = invgym.fit([0] * 100 + recent)
    assert fit["forecast"]["calendar"] == "none"
    assert least < fit["next"] < most


def test_advice_is_for_the_period_after_until(cli, save, tmp_path):
    counts, shop = np.where(WEEKDAY < 6, SALES, 0), tmp_path / "shop.toml"
    log = save("\n".join(["date", *np.repeat(DAYS, counts).astype(str)]))
    (fit := invgym.fit(log, until="2030-01-01")).save(shop)
    assert "the file ends with 2024-10-05" in said(fit)
    monday = invgym.advise(fit, log, until="2024-10-06")
    assert (monday["next_period"], monday.order) == (
        "2024-10-07",
        invgym.advise(fit, counts, dates=DAYS).order,
    )
    assert "for the day of 2024-10-07" in cli("advise", shop, log, "--until", "2024-10-06").out
    with pytest.raises(invgym.InputError, match=r"the file ends with 2024-10-05.*--missing skip"):
        invgym.advise(fit, log, until="2024-10-31")
    assert invgym.advise(fit, log, until="2024-10-31", missing="skip")["state"].startswith("fri")


def test_no_order_comes_from_another_item_s_sales(save):
    fit = invgym.fit(save(daily_file(item=["tea"] * 280, n=SALES)), where="item=tea")
    by_column = invgym.fit(save(daily_file(tea=SALES, jam=SALES)), column="tea")
    for fitted, columns in (
        (fit, {"item": ["jam"] * 280, "n": SALES}),
        (fit, {"article": ["jam"] * 280, "sold": SALES}),
        (by_column, {"jam": SALES}),
        (by_column, {"item": ["jam"] * 280, "qty": SALES}),
        (invgym.fit(save(daily_file(tea=SALES))), {"jam": SALES}),
    ):
        with pytest.raises(invgym.InputError, match="give anew each option"):
            invgym.advise(fitted, save(daily_file(**columns)))
    assert (
        invgym.advise(fit, save(daily_file(sold=SALES))).order == invgym.advise(fit, SALES, dates=DAYS).order
    )


@pytest.mark.parametrize(("mean", "costs"), [(1500, (1, 9, 2000)), (0.8, (10, 90, 20))])
def test_the_options_of_a_hint_give_the_same_order(cli, save, tmp_path, mean, costs):
    sales = np.random.default_rng(0).normal(mean, mean / 10, 60).round(0 if mean > 1 else 1)
    file, shop = save(daily_file(cans=sales)), tmp_path / "shop.toml"
    holding, backlog, fixed = costs
    options = ["--model", "periodic", "--holding", holding, "--backlog", backlog, "--fixed-cost", fixed]
    first = cli("fit", file, *options)
    hint = shlex.split(re.search(r"--unit [^(]*", first.out.rpartition("Warning")[2] + first.err)[0])
    assert cli("fit", file, *options, *hint, "--out", shop).status == 0
    # An empty shelf gets the demand of two periods, and the economic order quantity at most.
    economic = np.sqrt(2 * fixed * mean / holding)
    assert 2 * mean < cli("advise", shop, file, "--json").json()["order"] < 2.2 * mean + economic


def test_hints_name_only_what_the_command_can_do():
    with pytest.raises(invgym.InputError, match=r"raise it$"):
        invgym.fit(SALES, holding=0)
    with pytest.raises(invgym.InputError, match="goes only with lost_sale"):
        invgym.fit(SALES, shelf_life=3, backlog=5)
    with pytest.raises(invgym.InputError, match=r"a scenario that is fitted in units of 0\.1"):
        invgym.advise(invgym.fit(SALES), SALES / 10)
    with pytest.raises(invgym.InputError, match="number; pass --fractions round"):
        invgym.fit(SALES * 1000 + 0.25)
    assert "--unit 100 " in said(invgym.fit(SALES * 2000, unit=10))


def test_the_columns_of_a_backtest_add_up_to_its_cost(cli, save, tmp_path):
    file, shop = save(daily_file(n=SALES)), tmp_path / "shop.toml"
    invgym.fit(file, until=DAYS[199], shelf_life=2, waste=3, unit_cost=0.5, fixed_cost=2).save(shop)
    header, *rows = cli("evaluate", shop, "--replay", file).out.splitlines()[1:6]
    assert re.split(" {2,}", header)[3:8] == ["holding", "lost sales", "waste", "ordering", "fill rate"]
    for row in rows:
        cost, _, *parts = (float(cell.replace(",", "")) for cell in row.split()[1:7])
        assert sum(parts) == pytest.approx(cost)


@pytest.mark.parametrize(
    ("scale", "options"),
    [
        (10, {"lead_time": 5, "backlog": 2, "holding": 0.05, "fixed_cost": 3000}),
        (0.005, {"lead_time": 14, "lost_sale": 500, "holding": 0.1}),
    ],
)
def test_long_order_cycles_and_spare_parts_are_not_left_to_value_iteration(scale, options):
    fit = invgym.fit(np.random.default_rng(0).poisson(scale * SALES), dates=DAYS, **options)
    *_, is_solved = approximate(fit.scenario)
    assert not is_solved
