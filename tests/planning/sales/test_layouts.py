"""Periods as codes or in several columns, wide files, spaces, and long logs."""

import tracemalloc
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pytest

from invgym import InputError
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import read_sales

MONTHS = [date(2021 + month // 12, month % 12 + 1, 1) for month in range(9, 27)]
WEEKS = [date(2020, 11, 2) + timedelta(weeks=week) for week in range(18)]
DAYS = [date(2023, 12, 25) + timedelta(day) for day in range(18)]
COUNTS = [(7 * index) % 11 for index in range(18)]
SPANS = {
    "18 months, 2021-10 to 2023-03": (
        MONTHS,
        *(
            "%Y%m",
            "%b-%y",
            "%y-%b",
            "%B %y",
            "%b%y",
            "%b '%y",
            "%Y.%m",
            "%m.%Y",
            "%m/%y",
            "%m-%y",
            "%Y年%m月",
        ),
    ),
    "18 weeks, 2020-11-02 to 2021-03-01": (
        WEEKS,
        "%G%V",
        "%G-%V",
        "%GW%V",
        "%G w%V",
        "KW %V/%G",
        "Week %V %G",
    ),
    "18 days, 2023-12-25 to 2024-01-11": (DAYS, "%y%m%d", "%Y%m%d", "%Y-%m-%d", "%d.%m.%Y"),
}
SPELLINGS = [(span, times, form) for span, (times, *forms) in SPANS.items() for form in forms]


def long(header, times, form, delimiter=","):
    return "\n".join([header, *(f"{t:{form}}{delimiter}{n}" for t, n in zip(times, COUNTS, strict=True))])


def wide(headings, first="item"):
    rows = [[first, *headings, "Total"], ["tea", *[1] * 18, 18], ["Jam", *COUNTS, sum(COUNTS)]]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(("span", "times", "form"), SPELLINGS, ids=[each[2] for each in SPELLINGS])
def test_periods_in_any_spelling_down_or_across(read, span, times, form):
    across = wide(f"{time:{form}}" for time in times)
    for sales in (read(long("period,n", times, form)), read(across, columns=("jam",))):
        assert (sales.span(), sales.counts[:, 0].tolist()) == (span, COUNTS)


@pytest.mark.parametrize(
    ("header", "times", "form"),
    [
        ("Year,Month,n", MONTHS, "%Y,%m"),
        ("month,year,n", MONTHS, "%b,%y"),
        ("Jahr,KW,n", WEEKS, "%G,%V"),
        ("day,month,year,week,n", DAYS, "%d,%m,%Y,%V"),
        ("y,m,d,n", DAYS, "%Y,%m,%d"),
        ("arrival_year,arrival_month,n", MONTHS, "%Y,%B"),
        ("date,n", DAYS, "%d%m%Y"),
        ("ym,n", MONTHS, "%Y%m"),
    ],
)
def test_the_time_is_found_in_several_columns_or_by_its_codes(read, header, times, form):
    sales = read(long(header, times[::-1], form), missing="zero")
    assert sales.counts[:, 0].tolist() == COUNTS[::-1]
    assert sales.timeline.moments(sales.periods).astype("M8[D]").tolist() == times


def test_codes_of_one_year_go_by_name_and_bound_a_part(read):
    rows = "".join(f"2022{number:02},{number % 5}\n" for number in range(1, 11))
    assert read("week,n\n" + rows).span() == "10 weeks, 2022-01-03 to 2022-03-07"
    assert read("month,n\n" + rows, since="202203", until="2022-04").counts[:, 0].tolist() == [3, 4]
    assert read("Monat;n\nOkt 22;1\nNov 22;2\nDez 22;3\n").span() == "3 months, 2022-10 to 2022-12"
    assert read(long("year,month,n", MONTHS, "%Y,%m"), time_column="month").counts[:, 0].tolist() == COUNTS


@pytest.mark.parametrize("form", ["{:.5E}", "{:.1f}"])
def test_codes_formatted_as_numbers(read, form):
    rows = "".join(f"{form.format(code)};4\n" for code in (202211, 202212, 202301))
    assert read("month;n\n-;pieces\n" + rows).span() == "3 months, 2022-11 to 2023-01"


def test_headings_with_a_word_before_the_period(read):
    sales = read(wide(f"Sales {month:%Y-%m}" for month in MONTHS), columns=("jam",))
    assert (sales.label(0), sales.counts[:, 0].tolist()) == ("2021-10", COUNTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (long("date,n", DAYS, "%b-%d"), "'Dec-25' is not a date"),
        ("week,n\n202252,1\n202253,2\n202301,3\n", "'202253' is not an ISO week"),
        ("year,month,n\n2022,1,4\n2022,2,4\n2022,,5\n", "row 4.*not a date"),
        (wide(DAYS), "a row for each of 'tea', 'Jam'; choose the item with --column"),
    ],
)
def test_what_only_looks_like_periods_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("form", ["{}", "W{}", "d_{}", "Week {}"])
def test_numbered_columns_are_periods(read, form):
    sales = read("Report\n" + wide((form.format(n) for n in range(1, 19)), first=""), several=True)
    assert (sales.names, sales.counts[:, 1].tolist()) == (["tea", "Jam"], COUNTS)


def test_numbered_columns_beside_dates_are_items(read):
    sales = read("date,P1,P2,P3\n2024-01-01,1,2,3\n2024-01-02,4,5,6\n", several=True)
    assert sales.counts.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_a_wide_file_with_stores_or_years(read):
    stores = "store,sku,2024-01,2024-02,2024-03\nA,17,1,2,3\nB,17,10,,30\nA,18,5,5,5\n"
    assert read(stores, columns=("17",), where=("store=a",)).counts[:, 0].tolist() == [1, 2, 3]
    assert read(stores, columns=("17",), repeated="sum", empty="zero").counts[:, 0].tolist() == [11, 2, 33]
    with pytest.raises(InputError, match="column 4: 'sku=17' has no value"):
        read(stores, columns=("17",), where=("store=B",))
    with pytest.raises(InputError, match="no row for the item '2024-01'"):
        read(stores, columns=("2024-01",))
    names = ",".join(f"{date(2000, month, 1):%b}" for month in range(1, 13))
    sales = read(f"Year,{names}\n2022{',4' * 12}\n2023,5,6{',' * 10}\n")
    assert (sales.span(), sales.counts.sum()) == ("14 months, 2022-01 to 2023-02", 59)


def test_a_wide_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["item", *MONTHS], ["jam", *COUNTS]):
        book.active.append(row)
    book.save(tmp_path / "wide.xlsx")
    sales = read_sales(tmp_path / "wide.xlsx", Reading())
    assert (sales.names, sales.timeline.name, sales.counts[:, 0].tolist()) == (["jam"], "month", COUNTS)


@pytest.mark.parametrize(
    ("header", "form", "gap"),
    [
        ("date units", "%Y-%m-%d", " "),
        ("date      units", "%Y%m%d", "    "),
        ("date   units sold", "  %d %b %Y", "   "),
        ("time units", "%Y-%m-%d 00:00", " "),
        ("date item units", '%Y-%m-%d "green tea"', " "),
        ("", "%Y-%m-%d", " "),
    ],
)
def test_spaces_between_cells(read, header, form, gap):
    sales = read(long(header, DAYS, form, gap))
    assert (sales.label(0), sales.counts[:, 0].tolist()) == ("2023-12-25", COUNTS)


def test_spaces_after_a_month(read):
    assert read(long("month units", MONTHS, "%b-%y", " ")).counts[:, 0].tolist() == COUNTS


def test_a_log_of_months_is_counted_by_month(read):
    for header, form in (("year,month,n", "%Y,%m"), ("month,n", "%b-%y")):
        assert read(long(header, MONTHS, form), log=True, columns=("n",)).counts[:, 0].tolist() == COUNTS


def test_spaces_inside_a_single_column(read):
    assert read("units sold\n1 234\n2 100\n1 900\n1 100\n").counts[:, 0].tolist() == [1234, 2100, 1900, 1100]
    log = "sold at\n2024-01-01 09:10\n2024-01-01 17:45\n2024-01-02 11:00\n2024-01-02 11:07\n"
    assert read(log, time_column="sold at").counts[:, 0].tolist() == [2, 2]


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%Y-%m-%dT%H:%M:%SZ"])
@pytest.mark.slow
def test_a_long_log_is_counted_in_a_few_times_its_size(tmp_path, form):
    random, path = np.random.default_rng(0), tmp_path / "till.csv"
    seconds = np.sort(random.integers(0, 40 * 86_400, 20_000))
    items, units = random.integers(1, 5, (2, 20_000))
    remarks = ",some text" * 20
    with path.open("w") as file:
        file.write("time,item,qty" + ",remark" * 20 + "\n")
        for second, item, unit in zip(seconds.tolist(), items, units, strict=True):
            file.write(f"{datetime(2024, 1, 1) + timedelta(seconds=second):{form}},i{item},{unit}{remarks}\n")
    tracemalloc.start()
    sales = read_sales(path, Reading(where=("item=i2",)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sales.counts[:, 0].tolist() == np.bincount(seconds // 86_400, units * (items == 2)).tolist()
    assert sales.moments == pytest.approx(np.repeat(seconds, units * (items == 2)) / 86_400)
    assert peak < 4 * path.stat().st_size


def test_a_name_that_could_mean_two_rows_is_refused(read):
    content = "Store,Product,2024-01,2024-02,2024-03\n3,8,9,9,9\n2,3,1,2,3\n2,7,5,5,5\n"
    with pytest.raises(InputError, match="--column Store=3 or --column Product=3"):
        read(content, columns=("3",))
    for options, name in (
        ({"columns": ("Product=3",)}, "Product=3"),
        ({"columns": ("3",), "where": ("Store=2",)}, "Product=3, Store=2"),
        ({"where": ("Store=2", "Product=3")}, "Store=2, Product=3"),
    ):
        sales = read(content, **options)
        assert (sales.names, sales.counts[:, 0].tolist()) == ([name], [1, 2, 3])


def test_a_heading_names_a_period_and_a_row_may_mark_closed_ones(read):
    content = wide(f"W{week % 52 + 1}" for week in range(45, 63))
    assert read(content, columns=("jam",), since="w52", until="W2").counts[:, 0].tolist() == COUNTS[6:9]
    content += f"open{',0' * 3}{',1' * 15},15\n"
    assert read(content, columns=("jam",), closed=("open=0",)).counts[:, 0].tolist() == COUNTS[3:]
