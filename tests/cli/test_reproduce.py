from functools import cache

import pytest

from invgym.thesis import chapter5


@pytest.fixture(autouse=True, scope="module")
def solve_the_tables_once():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chapter5, "tables", cache(chapter5.tables))
        yield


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
