from functools import cache

import pytest

import invgym
from invgym.published.literature import catalogue
from invgym.published.thesis import chapter5


@pytest.fixture(autouse=True, scope="module")
def solve_the_tables_once():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chapter5, "tables", cache(chapter5.tables))
        yield


@pytest.mark.slow
def test_the_tables_agree_with_the_thesis_where_they_can(cli):
    tables = cli("reproduce", "--chapter", 5, "--json").json()["tables"]
    assert list(tables) == [f"5-{number}" for number in range(1, 9)]
    rows = [row for number in range(1, 7) for row in tables[f"5-{number}"]["rows"]]
    assert len(rows) == 24
    for row in rows:
        for name, tolerance in (("nonintrusive", 0.03), ("sharing-1", 0.03), ("sharing-3", 0.05)):
            if name in row["published"]:
                assert row["computed"][name] == pytest.approx(row["published"][name], abs=tolerance)


def test_each_figure_is_printed_beside_the_published_one(cli):
    result = cli("reproduce", "--chapter", 5)
    assert "Table 5-8" in result.out
    assert "7.47 (6.29)" in " ".join(result.out.split())


def test_a_folder_in_use_is_refused(cli, tmp_path):
    (tmp_path / "mine.png").write_text("mine")
    result = cli("reproduce", "--out", tmp_path)
    assert (result.status, result.out) == (2, "")
    assert "--overwrite" in result.err


def test_a_test_bed_is_printed_with_its_credit(cli):
    printed = " ".join(cli("reproduce", "--test-bed", "lost-sales-fixed-cost").out.split())
    assert "11.6181 at s=17 S=23 (11.62 at s=17 S=23)" in printed
    assert "Bijvank, Bhulai and Huh, 2015 (second-hand" in printed
    assert "Table 5" not in printed


def test_test_beds_as_json(cli):
    result = cli(
        "reproduce", "--test-bed", "perishable", "--test-bed", "lost-sales-fixed-cost", "--json"
    ).json()
    assert (result["tables"], result["figures"]) == ({}, [])
    assert list(result["test_beds"]) == ["lost-sales-fixed-cost", "perishable"]
    last = result["test_beds"]["perishable"]["instances"][-1]
    assert invgym.solve(last["scenario"]).value == last["costs"]["optimal"]["computed"]
    assert last["costs"]["optimal"]["published"] == 14.9544


def test_without_an_option_each_quick_test_bed_shows_one_instance(cli, tmp_path):
    result = cli("reproduce", "--out", tmp_path, "--json").json()
    assert (len(result["tables"]), len(result["figures"])) == (8, 6)
    quick = {name: 1 for name in catalogue.NAMES if not catalogue.load(name).slow}
    assert {name: len(bed["instances"]) for name, bed in result["test_beds"].items()} == quick
    assert list(cli("reproduce", "--chapter", 5, "--json").json()) == ["tables", "figures"]


@pytest.mark.parametrize(
    ("options", "cause"), [(["lost-sale"], "lost-sales"), (["perishable", "--out", "plots"], "--out")]
)
def test_a_wrong_use_of_test_beds_is_refused(cli, options, cause):
    result = cli("reproduce", "--test-bed", *options)
    assert (result.status, result.out) == (2, "")
    assert cause in result.err


def test_the_help_names_every_test_bed(cli, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 500)
    words = cli("reproduce", "--help").out.replace(",", " ").replace(".", " ").split()
    assert set(catalogue.NAMES) <= set(words)
