from datetime import date, datetime, timedelta

import openpyxl
import pytest

from invgym import InputError
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import read_sales
from invgym.planning.sales.sources import MAX_BYTES, MAX_ROWS

DAYS = [date(2024, 1, 28) + timedelta(day) for day in range(8)]
COUNTS = [950, 1234, 0, 7, 12_000, 31, 640, 2001]


def text(delimiter=",", day="%Y-%m-%d", number=str, header=("date", "Köfte"), order=1):
    rows = [(f"{when:{day}}", number(count)) for when, count in zip(DAYS, COUNTS, strict=True)]
    return "".join(delimiter.join(row) + "\n" for row in [header, *rows[::order]])


def european(count):
    return f"{count:,.1f}".translate(str.maketrans(",.", ".,"))


SAME = {
    **{
        name: text().encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"delimiter {mark!r}": text(mark) for mark in (";", "\t", "|", ", ")},
    **{
        f"dates {day}": text(";", day)
        for day in (
            *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%y"),
            *(
                "%A, %B %d, %Y",
                "%a %d.%m.%Y",
                "%Y-%m-%d 00:00:00",
                "%m/%d/%Y 11:59 PM",
                "%Y-%m-%dT00:00+01:00",
            ),
        )
    },
    "decimal commas": text(";", number=european),
    "thousands by comma": text(number='"{:,}"'.format),
    "thousands by point": text(";", number=lambda count: european(count)[:-2]),
    "thousands by space": text(number=lambda count: f"{count:,}".replace(",", "\u202f")),
    "thousands by apostrophe": text(number=lambda count: f"{count:,}".replace(",", "'")),
    "exponents": text(number="{:.5E}".format),
    "ragged": text(
        ";",
        "%d.%m.%Y",
        lambda count: f"{count:,}".replace(",", " ") + ";rain" * (count == 7),
        ("date", "Köfte", "note"),
    ),
    "line ends": text().replace("\n", "\r\n"),
    "title": "Sales, by day\nExported:;2024-03-01\nStore;12\n\n" + text(";"),
    "declared delimiter": "sep=;\n" + text(";"),
    "empty rows": text().replace("\n", "\n\n,\n"),
    "units and total": text(header=("date", "Köfte\n,(pieces)")) + "Total,16863\n",
    "names": text(header=(" DATE ", "  KO\u0308FTE ")),
    "newest first": text(order=-1),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_files_as_people_save_them_read_like_the_clean_one(read, content):
    for options in ({}, {"columns": ("köfte",)}):
        sales = read(content, **options)
        assert sales.counts[:, 0].tolist() == COUNTS
        assert sales.span() == "8 days, 2024-01-28 to 2024-02-04"


@pytest.mark.parametrize(
    ("name", "page"), [("Продажи", "cp1251"), ("Sprzedaż ilość", "cp1250"), ("売上数量", "cp932")]
)
def test_a_code_page_is_found_and_named(read, name, page):
    sales = read(text(header=("date", name)).encode(page))
    assert sales.names == [name]
    assert page[2:] in sales.notes[0]


def test_an_option_settles_a_code_page_that_the_bytes_leave_open(read):
    content = text(header=("date", "Piña")).encode("cp1252")
    assert [read(content, encoding=page).names for page in ("cp1252", "cp1250")] == [["Piña"], ["Pińa"]]


def saved(book, rows, path):
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def test_formulas_with_no_values_are_refused_where_they_count(tmp_path):
    rows = [["date", "sold", "twice"], *([day, 5, "=B2*2"] for day in DAYS)]
    file = saved(openpyxl.Workbook(), [*rows, ["Total", "=SUM(B2:B9)"]], tmp_path / "a.xlsx")
    assert read_sales(file, Reading(columns=("sold",))).counts.sum() == 40
    file = saved(openpyxl.Workbook(), [*rows, ["=A9+1", "=2+3"]], file)
    with pytest.raises(InputError, match=r"row 10.*formula with no stored value"):
        read_sales(file, Reading(columns=("sold",)))


def test_day_numbers_count_from_the_workbook_s_own_first_day(tmp_path):
    (book := openpyxl.Workbook()).epoch = datetime(1904, 1, 1)
    file = saved(book, [["date", "sold"], *([43_830 + day, 5] for day in range(3))], tmp_path / "a.xlsx")
    assert read_sales(file, Reading()).label(0) == str(date(1904, 1, 1) + timedelta(43_830))


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "sales.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("2024")
    for row in [
        ["Sales"],
        [],
        ["Day", 1001, "kg"],
        *([*pair, 1.125] for pair in zip(DAYS, COUNTS, strict=True)),
    ]:
        sheet.append(row)
    book.save(path)
    assert read_sales(path, Reading(columns=("1001",))).counts[:, 0].tolist() == COUNTS
    assert read_sales(path, Reading(columns=("kg",), unit=0.125)).counts[0] == 9
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="--sheet"):
        read_sales(path, Reading())
    assert read_sales(path, Reading(sheet="2024", columns=("1001",))).label(0) == "2024-01-28"


def daily(*cells):
    return "date,n\n" + "".join(f"2024-01-{day:02},{cell}\n" for day, cell in enumerate(cells, start=1))


GAP = "date,n\n2024-01-01,1\n2024-01-02,2\n2024-01-04,4\n"
TWICE = daily(1, 2) + "2024-01-02,5\n"
EITHER = "date,n\n01/01/2024,1\n01/02/2024,2\n01/03/2024,3\n"
PRODUCTS = "date,product,n\n2024-01-01,tea,1\n2024-01-01,jam,2\n2024-01-02,Tea,3\n2024-01-02,jam,4\n"
LOG = "sold at,price\n2024-01-01 09:10,2\n2024-01-01 17:45,3\n2024-01-03 00:00,2\n2024-01-03 12:00,4\n"
ZONES = "time\n2024-01-01T23:30Z\n2024-01-02T08:00+09:00\n2024-01-02T01:10Z\n2024-01-02T09:00Z\n"


@pytest.mark.parametrize(
    ("content", "message", "options", "counts"),
    [
        (EITHER, "row 3.*--date-order", {"date_order": "mdy"}, [1, 2, 3]),
        (GAP, "2024-01-03.*row 3.*--missing", {"missing": "zero"}, [1, 2, 0, 4]),
        (GAP, "--missing skip", {"missing": "skip"}, [1, 2, 4]),
        (TWICE, "rows 3 and 4.*--repeated", {"repeated": "sum"}, [1, 7]),
        (TWICE, "first", {"repeated": "first"}, [1, 2]),
        (TWICE, "last", {"repeated": "last"}, [1, 5]),
        (PRODUCTS, "--where", {"where": ("product=tea",)}, [1, 3]),
        (daily("", 2, 3), "row 2.*--empty", {"empty": "zero"}, [0, 2, 3]),
        (daily(1, "n/a", 3), "row 3.*--empty", {"empty": "skip"}, [1, 3]),
        (daily(1, -2, "(3)"), "row 3 and 1 more.*--negative", {"negative": "zero"}, [1, 0, 0]),
        (daily(1, 2.5, 0.2), "row 3.*--fractions", {"fractions": "round"}, [1, 3, 0]),
        (daily(1, 2.5, 0.2), "--fractions up", {"fractions": "up"}, [1, 3, 1]),
        (daily(1, 2.5, 0.2), "--unit", {"unit": 0.1}, [10, 25, 2]),
        (daily("1.000", "2.000"), "row 2.*--decimal", {"decimal": "point"}, [1, 2]),
        (daily("1.250", "2.500"), "row 2.*--decimal", {"decimal": "comma"}, [1250, 2500]),
        ("a,b\n1,5\n3,6\n", "'a', 'b'.*--column", {"columns": ("B",)}, [5, 6]),
        ("month,day,n\n1,31,5\n2,1,6\n", "--time-column none", {"time_column": "none"}, [5, 6]),
        (LOG, "'price'.*--log", {"log": True}, [2, 0, 2]),
        (LOG, "--column", {"columns": ("price",)}, [5, 0, 6]),
        (ZONES, "rows 2 and 3.*--time-zone", {"time_zone": "UTC"}, [2, 2]),
        ("date\n2024-01-01\n2024-01-02\n", "no column of counts.*--log", {"log": True}, [1, 1]),
        (daily(1, "about 2", 3), "row 3", {"until": "2024-01-01"}, [1]),
    ],
)
def test_what_is_open_is_refused_until_an_option_settles_it(read, content, message, options, counts):
    with pytest.raises(InputError, match=f"sales: .*{message}"):
        read(content)
    assert read(content, **options).counts[:, 0].tolist() == counts


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,n\n", "no rows"),
        (daily("closed", 2, 3, 4), "row 2: 'closed'"),
        ("year,n\n1900,about 3\n1901,4\n1902,7\n", "row 2: 'about 3'"),
        (daily(1, "1,234", 3), "row 3 has more cells"),
        (daily(1, '"2', 3), "row 3 cannot be split"),
        (daily(1, 2, 3) + "2024-02-30,4\n", "row 5: '2024-02-30' is not a date"),
        (daily(1, 2, 3) + ",4\n", "row 5: 'date' is empty"),
        (daily(1, 2, 3) + "2924-01-04,4\n", "row 5: '2924-01-04' is not a date"),
        ("time,n\n1900-01-01,1\n2090-01-01,1\n2090-01-02,1\n", "the limit is 50,000"),
        ('date,item,n\n2024-01-01,"mug,1\n2024-01-02,"mug,1\n', "row 2 cannot be split"),
        ("date;kg\n2024-01-01;2.807\n2024-01-02;3.114\n", "row 2.*--decimal"),
        (daily(120, 118.125, 121), "row 3.*--decimal"),
        ("date,Price (EUR)\n2024-01-01,3\n2024-01-02,4\n", "may be no units sold"),
        ("date,stock,sold\n2024-01-01,3,8 pcs\n2024-01-02,4,7 pcs\n", "'stock', 'sold'"),
        ("日付,支店,販売数\n2024-01-01,東,1\n2024-01-01,西,2\n".encode("cp932"), "--repeated.*--encoding"),
        ("date,item,n\n2024-01-08,tea,2\n2024-01-09,tea,4\n,all,6\n", "row 4: 'date' is empty"),
        ("order,date,item,n\nB,2024-01-09,bun,4\nA,,bun,3\nA,2024-01-08,tea,2\n", "row 3: 'date' is empty"),
        ("date,sales,heat\n2024-01-01,,3\n2024-01-02,,4\n", "'sales', 'heat'"),
        ("week,n\na,3\nb,4\nSubtotal,7\nc,1\n", "row 4 is a total"),
        (daily(1, "1e300"), "row 3.*--unit"),
        ("date,n\n3 Mar,1\n4 Mar,2\n5 Mar,2\n", "row 2 and 2 more: '3 Mar' is not a date"),
        ("date,n\n13/01/2024,1\n14/01/2024,1\n01/15/2024,2\n", "row 4.*--date-order"),
        (b"PK\x03\x04 and no more", "save it as .xlsx"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        pytest.param("1\n" * (MAX_ROWS + 2), "limit of 3,000,000 rows", id="rows"),
    ],
)
def test_a_faulty_file_is_refused_with_its_row(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_file_beyond_the_limit_is_refused(tmp_path):
    with (tmp_path / "sales").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_sales(tmp_path / "sales", Reading())


@pytest.mark.parametrize(
    ("times", "span"),
    [
        (["2024-01-31", "2024-02-29", "2024-03-31"], "3 months, 2024-01 to 2024-03"),
        (["Dec 2023", "Jan 2024", "Feb 2024"], "3 months, 2023-12 to 2024-02"),
        (["2023-Q4", "2024-Q1", "2024-Q2"], "3 quarters, 2023-10 to 2024-04"),
        (["2020-W52", "2020-W53", "2021-W01"], "3 weeks, 2020-12-21 to 2021-01-04"),
        (
            [f"2024-01-01 {hour}:00" for hour in (8, 9, 10)],
            "3 hours, 2024-01-01 08:00:00 to 2024-01-01 10:00:00",
        ),
        ([45292, 45293, 45294], "3 days, 2024-01-01 to 2024-01-03"),
        ([1999, 2000, 2001], "3 periods, 1999 to 2001"),
        ([0.1, 0.2, 0.3], "3 periods, 0.1 to 0.3"),
    ],
)
def test_the_period_is_the_distance_between_rows(read, times, span):
    assert read("date,n\n" + "".join(f"{time},5\n" for time in times)).span() == span


def test_a_log_in_any_spelling_keeps_its_times(read):
    times = [datetime(2024, 1, 13, hour) + timedelta(day) for day, hour in ((0, 6), (0, 18), (2, 0), (2, 3))]
    for header, spelling in (("when", "%Y-%m-%dT%H:%M"), ("day,time", "%d.%m.%Y,%H:%M")):
        sales = read(f"{header},Qty\n" + "".join(f"{time:{spelling}},2\n" for time in times[::-1]))
        assert sales.counts[:, 0].tolist() == [4, 0, 4]
        assert sales.moments[::2].tolist() == [0.25, 0.75, 2, 2.125]
    assert read("time\n0.2\n0.7\n1.4\n2.9\n", period="0.5").counts[:, 0].tolist() == [1, 1, 1, 0, 0, 1]
    assert read(LOG, log=True, period="12 hours").counts[:, 0].tolist() == [1, 1, 0, 0, 1, 1]


def test_whatever_is_left_out_is_noted(read):
    notes = " ".join(read("Report\n" + daily(1, "", 3) + "Total,4\n", empty="skip").notes)
    assert all(words in notes for words in ("header is row 2", "Row 6 is a total", "row 4, 'n' has no value"))
    assert "nothing in row 3" in " ".join(read("n\n1\n\n3\n").notes)


def test_a_part_and_several_items(read):
    assert read(text(), since="2024-01-30", until="1 Feb 2024").counts[:, 0].tolist() == COUNTS[2:5]
    sales = read("date,007,=B\n2024-01-01,1,2\n2024-01-02,,4\n2024-01-03,5,6\n", several=True, empty="skip")
    assert (sales.names, sales.counts.tolist()) == (["007", "=B"], [[1, 2], [5, 6]])
