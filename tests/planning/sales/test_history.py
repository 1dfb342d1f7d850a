"""Which periods make the history, what is counted in them, and where the messages lead."""

import re
import shlex
from datetime import date, datetime, timedelta
from pathlib import Path

import pytest

from invgym import InputError

FILES = Path(__file__).parent / "files"
MONDAY = date(2024, 1, 1)


def table(header, rows):
    """A row's first cell is its day, from Monday 1 January 2024."""
    return header + "".join(f"\n{MONDAY + timedelta(day)}," + ",".join(map(str, rest)) for day, *rest in rows)


def counts(sales):
    return sales.counts[:, 0].tolist()


SHOP = table(
    "date,item,qty", [*((day, "tea", 1) for day in (0, 1, 2, 4, 5, 6)), (2, "scarf", 5), (4, "scarf", 7)]
)


@pytest.mark.parametrize("log", [False, True])
def test_the_span_and_the_open_days_come_from_the_whole_file(read, log):
    options = {"where": ("item=scarf",), "columns": ("qty",), "log": log}
    assert counts(read(SHOP, missing="zero", **options)) == [0, 0, 5, 0, 7, 0, 0]
    assert counts(read(SHOP + "\n,tea,1", missing="skip", **options)) == [0, 0, 5, 7, 0, 0]
    assert counts(read(SHOP, missing="skip", since="2024-01-06", **options)) == [0, 0]
    with pytest.raises(InputError, match="row 10: 'soon'"):
        read(SHOP + "\nsoon,tea,1\n2024-01-08,tea,1", missing="skip", **options)


def test_a_condition_on_the_calendar_cuts_the_history(read):
    content = "year,month,n\n" + "".join(
        f"{year},{month},{month}\n" for year in (2022, 2023) for month in (1, 2, 3)
    )
    assert read(content, where=("year=2023",)).span() == "3 months, 2023-01 to 2023-03"


@pytest.mark.parametrize("log", [False, True])
def test_incomplete_ends_are_left_out(read, log):
    content, options = table("date,n", ((day, 10) for day in range(19, 100))), {"columns": ("n",), "log": log}
    sales = read(content, period="month", **options)
    assert counts(sales) == [290, 310]
    assert sum("incomplete" in note for note in sales.notes) == 2
    assert counts(read(content, period="month", incomplete="keep", **options)) == [120, 290, 310, 90]
    assert set(counts(read(content, period="week", **options))) == {70}


def test_closed_days_and_rare_sales_leave_a_period_complete(read):
    weekdays = table("date,n", ((day, 10) for day in range(28) if day % 7 < 5))
    assert counts(read(weekdays, period="week")) == [50] * 4
    rare = table("date,n", ((day, 1) for day in (2, 19, 34, 51, 70, 88)))
    assert counts(read(rare, period="month", log=True)) == [2, 2, 2]


def test_a_last_day_that_ends_at_noon_is_left_out(read):
    times = [datetime(2024, 1, 1 + day, hour, hour * day % 60) for day in range(6) for hour in range(8, 22)]
    log = "time\n" + "\n".join(map(str, times))
    assert counts(read(log)) == [14] * 6
    assert counts(read(log[: log.index("2024-01-06 12")])) == [14] * 5
    hours = [datetime(2024, 1, 1) + timedelta(hours=hour) for hour in range(5, 80)]
    assert counts(read("time,n\n" + "".join(f"{hour},1\n" for hour in hours), period="day")) == [24, 24]


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ([(0, 3), (0, -900), (0, 900), (1, 4)], {}, [3, 4]),
        ([(0, 3), (0, 900), (1, 950), (2, 5), (2, -900)], {}, [3, 950, 5]),
        ([(0, 900), (1, 4), (2, 5), (2, -800)], {}, [100, 4, 5]),
        ([(0, 2), (1, 3), (2, -9), (3, 8)], {}, [0, 0, 0, 8]),
        ([(0, 900), (1, 4), (2, 5), (2, -900)], {"since": "2024-01-02"}, [4, 5]),
        ([(0, 900), (1, 4), (2, 5), (2, -900)], {"until": "2024-01-02"}, [900, 4]),
    ],
)
def test_a_cancellation_is_set_against_its_order(read, rows, options, expected):
    assert (
        counts(read(table("date,n", rows), log=True, columns=("n",), negative="net", **options)) == expected
    )


def options_in(advice):
    words, options = shlex.split(advice), {}
    while words:
        name = words.pop(0)[2:].replace("-", "_")
        value = True if name == "log" else words.pop(0)
        options[{"column": "columns"}.get(name, name)] = (
            (value,) if name in ("column", "where") else float(value) if name == "unit" else value
        )
    return options


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (table("date,qty", ((day // 2, 6) for day in range(6))), [12] * 3),
        (table("date,price", ((day // 2, 6) for day in range(6))), [2] * 3),
        (
            table("date,the item,n", ((day // 2, ["green tea", "jam"][day % 2], day) for day in range(6))),
            [0, 2, 4],
        ),
        (table("date,item,n", ((day // 2, ["tea", "Total"][day % 2], 3) for day in range(5))), [3] * 3),
        (
            table("date,n", ((day, day) for day in (0, 7, 13, 21, 28, 35, 42, 49))),
            [0, 7, 13, 21, 28, 35, 42, 49],
        ),
        (table("date,kg", [(0, 0.4), (1, 0.8)]), [4, 8]),
        (table("date,n", [(0, 3), (1, 903), (2, -900), (3, 3)]), [3, 3, 0, 3]),
        (
            "month,n\n" + "".join(f"{month % 12 + 1},{month % 5}\n" for month in range(20)),
            [0, 1, 2, 3, 4] * 4,
        ),
        ("week,n\n202050,1\n202051,5\n202052,3\n202101,4\n", [1, 5, 3, 4]),
        ("month,n\n2024-01,1\n2024-01,5\n2024-02,3\n2024-03,4\n", [6, 3, 4]),
        ("t,n\n99911,1\n99912,5\n100001,3\n100002,4\n", [1, 5, 3, 4]),
        ("store,item,2024-01,2024-02,2024-03\nA,tea,1,2,3\nA,tea,1,1,1\n", [2, 3, 4]),
    ],
)
def test_the_first_advice_of_a_message_leads_to_the_right_counts(read, content, expected):
    with pytest.raises(InputError) as refusal:
        read(content)
    advice = re.search(
        r'--log(?: --(?:column|period) \w+)*|--[a-z-]+ (?:"[^"]+"|[\w=.]*\w)', str(refusal.value)
    )[0]
    assert counts(read(content, **options_in(advice))) == expected


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ((FILES / "fractions.csv").read_text(), {"fractions": "round"}, "from 10 to 5.*--unit 0.1"),
        ((FILES / "log-quantity.csv").read_text(), {"log": True}, "--column quantity"),
        ((FILES / "cancelled.csv").read_text(), {"repeated": "sum", "negative": "zero"}, "--negative net"),
        (
            table("date,n", ((7 * n, 1) for n in range(9))),
            {"period": "day", "missing": "zero"},
            "--period week",
        ),
        (table("date,n", ((7 * n, 1) for n in range(20))), {"period": "month"}, "no whole number"),
        (
            table("date,n", ((n, 1) for n in range(14))),
            {"period": "week", "repeated": "last"},
            "Only one row",
        ),
        (table("date,n", ((-n, 1) for n in range(9))), {"time_column": "none"}, "go back"),
        (table("date,n", ((n, 1) for n in (-900, 1, 2, 3, 4))), {"log": True}, "single gap"),
    ],
    ids=range(8),
)
def test_an_option_that_distorts_the_counts_gets_a_warning(read, content, options, words):
    (warning,) = read(content, **options).warnings
    assert re.search(words, warning)


def test_slight_rounding_gets_no_warning(read):
    assert read(table("date,kg", [(0, 40.4), (1, 38.8)]), fractions="round").warnings == []


def test_two_values_for_a_column_mean_either(read):
    content = table("date,item,qty", [(0, "tart", 1), (0, "tea", 9), (1, "tartlet", 2), (1, "tea", 9)])
    assert counts(read(content, where=("item=tart", "Item=tartlet"))) == [1, 2]
    assert "did you mean 'tartlet'" in read(content, where=("item=tart", "item=tartlte")).warnings[0]


def test_rows_that_go_for_an_empty_cell_get_a_warning(read):
    lines = [(0, "paid", "mug", 1), (0, "", "jam", 1), (1, "paid", "tea", 1), (1, "", "mug", 1)]
    content = table("date,status,item,qty", lines)
    (warning,) = read(content, where=("status=paid", "item=mug")).warnings
    assert "In row 5, 'status' is empty" in warning
    with pytest.raises(InputError, match="In row 3, 'status' is empty"):
        read(content, where=("status=paid", "item=jam"))


def test_a_period_is_closed_by_the_item_s_own_rows_or_by_all(read):
    lines = [
        (0, "tea", 1, 1),
        (0, "jam", 0, 0),
        (1, "tea", 0, 0),
        (1, "jam", 1, 2),
        (2, "", 0, ""),
        (3, "tea", 1, 3),
    ]
    content = table("date,item,open,qty", lines)
    assert counts(read(content, where=("item=tea",), closed=("open=0",))) == [1, 3]
    assert counts(read(content, where=("item=jam",), closed=("open=0",))) == [2, 0]
    assert "no row has 'no'" in read(content, where=("item=tea",), closed=("open=no",)).warnings[-1]
    assert counts(read(table("date,open,n", [(0, 1.0, 4), (1, 0.0, 0)]), closed=("open=0",))) == [4]
    with pytest.raises(InputError, match="no column of counts"):
        read(table("date,open", [(0, 1), (1, 0)]), closed=("open=0",))


@pytest.mark.parametrize(("shut", "weeks"), [({9}, [7, 7]), ({6, 13, 20}, [6, 6, 6])])
def test_a_closed_day_closes_its_week_unless_most_weeks_have_one(read, shut, weeks):
    content = table("date,n", ((day, "shut" if day in shut else 1) for day in range(21)))
    assert counts(read(content, period="week", columns=("n",), closed=("n=shut",))) == weeks


@pytest.mark.parametrize(
    ("until", "last"),
    [
        ("2024-01", "01-31"),
        ("Feb 2024", "02-29"),
        ("2024-W02", "01-14"),
        ("2024-Q1", "03-31"),
        ("2024", "12-31"),
    ],
)
def test_until_takes_in_all_of_what_it_names(read, until, last):
    assert read(table("date,n", ((day, 1) for day in range(400))), until=until).label(-1) == f"2024-{last}"


def test_an_order_s_first_line_speaks_for_its_others(read):
    lines = ["A1,2024-01-01,paid,mug,1", ",,,jam,2", "A2,2024-01-02,void,mug,4", ",,,jam,8"]
    content = "\n".join(["order,date,status,item,qty", *lines, "A3,2024-01-02,paid,tea,1", ",,,jam,16"])
    assert counts(read(content, where=("item=jam", "status=paid"))) == [2, 16]
    for subtotal in (",,,,3", ",,,Day total,3"):
        with pytest.raises(InputError, match="row 4: 'date' is empty"):
            read(content.replace("A2,", subtotal + "\nA2,"), log=True, columns=("qty",))
