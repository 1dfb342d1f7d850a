from pathlib import Path

import pytest

FILES = Path(__file__).parents[1] / "planning" / "sales" / "files"
SCARF = ("--log", "--column", "quantity", "--where", "product=scarf")


@pytest.mark.parametrize(
    ("name", "options", "mean"),
    [
        ("where-log.csv", (*SCARF, "--zeros", "keep"), 1.5),
        ("log-quantity.csv", ("--log", "--column", "quantity"), 12),
        ("wide.csv", ("--column", "sku-b"), 3.5),
        ("yyyymm.csv", ("--missing", "zero"), 10),
        ("mon-yy.csv", (), 10),
        ("cancelled.csv", ("--log", "--column", "quantity", "--negative", "net"), 3),
        ("spaces.txt", (), 4.5),
    ],
)
def test_fit_finds_the_mean(cli, name, options, mean):
    (state,) = cli("fit", FILES / name, "--model", "hidden", "--states", 1, *options, "--json").json()[
        "states"
    ]
    assert state["demand_rate"] == pytest.approx(mean)


def test_advice_counts_the_days_after_an_item_s_last_sale(cli):
    files = FILES / "where-log.toml", FILES / "where-log.csv"
    advice = cli("advise", *files, *SCARF, "--until", "2024-02-09", "--json").json()
    assert advice["last"] == "2024-02-09"
    assert advice["belief"]["low"] > 0.9


def test_advice_ignores_a_week_of_two_days(cli):
    files = FILES / "partial-week.toml", FILES / "partial-week.csv"
    advice = cli("advise", *files, "--period", "week", "--repeated", "sum", "--json").json()
    assert advice["level"] == 80
    assert "2024-03-11 is incomplete" in " ".join(advice["notes"])


def test_a_fit_that_misses_the_mean_says_so(cli):
    warnings = cli("fit", FILES / "bulk.csv", "--model", "hidden", "--json").json()["warnings"]
    assert any("mean is 38." in each and "data's 14.47" in each for each in warnings)
    assert next(each for each in warnings if "held back" in each).startswith("Try --model periodic")
