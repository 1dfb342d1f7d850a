import pytest

import invgym
from invgym.runtime.files import read_record

RECORD = '{"format_version": 1,\r\n"name": "été"}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_record_as_windows_saves_it(encoding, tmp_path):
    (tmp_path / "run.json").write_bytes(RECORD.encode(encoding))
    assert read_record(tmp_path / "run.json", 1)["name"] == "été"


def test_a_record_in_a_code_page_is_refused_by_its_line(tmp_path):
    (tmp_path / "run.json").write_bytes(RECORD.encode("cp1252"))
    with pytest.raises(invgym.InputError, match=r"run\.json: line 2 is not UTF-8"):
        read_record(tmp_path / "run.json", 1)
