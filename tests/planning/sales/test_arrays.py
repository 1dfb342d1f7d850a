from datetime import date

import numpy as np
import pandas as pd
import pytest

from invgym import InputError
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import read_sales

DAYS = np.arange("2024-01-01", "2024-01-15", dtype="M8[D]")
COUNTS = list(range(1, 15))
FRAMES = [
    pd.DataFrame({"tea": COUNTS, "jam": 2}, index=DAYS),
    pd.DataFrame({"tea": COUNTS}, index=pd.period_range("2024-01-01", periods=14)),
    pd.DataFrame({"day": DAYS.tolist(), "tea": pd.array(COUNTS, "Int64")}),
    pd.DataFrame({"day": pd.DatetimeIndex(DAYS, tz="Asia/Tokyo"), "tea": COUNTS}).iloc[::-1],
    pd.DataFrame([COUNTS, [2] * 14], index=["tea", "jam"], columns=DAYS),
    pd.Series(COUNTS, DAYS, name="tea"),
]


def test_counts_without_dates_are_numbered_from_one():
    sales = read_sales(COUNTS, Reading(since="3"))
    assert (sales.counts[:, 0].tolist(), sales.span()) == (COUNTS[2:], "12 periods, 3 to 14")
    both = np.column_stack([COUNTS, COUNTS[::-1]])
    assert read_sales(both, Reading(), several=True).counts.tolist() == both.tolist()


@pytest.mark.parametrize("dates", [DAYS, DAYS.astype("M8[ns]"), DAYS.tolist(), DAYS.astype(str).tolist()])
def test_dates_of_any_type(dates):
    sales = read_sales(COUNTS, Reading(period="week", repeated="sum"), dates=dates)
    assert (sales.counts[:, 0].tolist(), sales.label(1)) == ([28, 77], "2024-01-08")


def test_a_frame_brings_its_names_and_dates():
    for frame in FRAMES:
        sales = read_sales(frame, Reading(columns=("tea",)))
        assert (sales.names, sales.label(0), sales.counts.sum()) == (["tea"], "2024-01-01", 105)


def test_a_frame_s_numbers_may_give_the_time():
    sales = read_sales(pd.DataFrame({"year": 2024, "month": [3, 2, 1], "tea": [4, 9, 5]}), Reading())
    assert (sales.label(0), sales.counts[:, 0].tolist()) == ("2024-01", [5, 9, 4])


def test_a_long_frame_is_read_as_its_file_is():
    frame = pd.DataFrame({"day": DAYS.repeat(2), "item": ["tea", "jam"] * 14, "kg": np.arange(28) + 0.125})
    for each in (frame, frame.groupby(["day", "item"]).kg.sum()):
        sales = read_sales(each, Reading(where=("item=jam",), unit=0.125))
        assert sales.counts[:, 0].tolist() == list(range(9, 225, 16))


def test_an_index_may_give_the_time():
    frame = pd.DataFrame({"year": 2024, "month": [3, 2, 1], "tea": [4, 9, 5], "tags": [[], ["a"], []]})
    for each in (frame.set_index(["year", "month"]), frame.set_index("month").tea):
        assert read_sales(each, Reading()).counts[:, 0].tolist() == [5, 9, 4]


def test_single_precision_makes_no_fractions():
    assert read_sales(np.float32([12.3, 45.6]), Reading(unit=0.1)).counts[:, 0].tolist() == [123, 456]


def test_the_options_apply_to_arrays():
    reading = Reading(empty="zero", negative="skip", unit=0.5)
    assert read_sales([1.5, np.nan, -1, 1.125 * 8], reading).counts[:, 0].tolist() == [3, 0, 18]


@pytest.mark.parametrize(
    ("counts", "dates", "message"),
    [
        ([], None, "shape"),
        ([[1, 2], [3]], None, "differ in length"),
        (pd.DataFrame({"price": [3, 4]}), None, "may be no units sold"),
        ([1, np.nan], None, "row 2.*no value"),
        ([1, np.inf], None, "row 2.*not a number"),
        ([1, 2], [date(2024, 1, 1)], "as many dates"),
    ],
)
def test_a_faulty_array_is_refused(counts, dates, message):
    with pytest.raises(InputError, match=message):
        read_sales(counts, Reading(), dates=dates)


@pytest.mark.parametrize("period", ["day", "2 weeks", "36 hours", "quarter", "5 months"])
def test_a_calendar_names_its_option(period):
    dates = np.arange("2020-01-01", "2022-01-01", dtype="M8[D]")
    sales = read_sales([1] * len(dates), Reading(log=True, period=period), dates=dates)
    assert sales.timeline.option == period
