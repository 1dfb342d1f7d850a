"""The cache of solutions gives back what was computed, whatever happens to its folder."""

import errno
import os
import pickle
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import invgym
from invgym.core.solution import Estimate
from invgym.runtime import cache
from invgym.runtime.cache import Folder
from invgym.runtime.serialization import pack, unpack
from tests.worlds import erlang, seasons

EXPECTED = np.arange(1000.0).tolist()
CELL = np.dtype([("flag", "?"), ("terms", "f8", (2,)), ("best", "i4")], align=True)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("INVGYM_CACHE", "on")
    monkeypatch.setenv("INVGYM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "LEAST_SECONDS", 0)
    monkeypatch.setattr(cache, "SECONDS_PER_BYTE", 0)
    return tmp_path / "cache"


@pytest.fixture
def table(folder):
    """A cached function of 8 kB, which lists the arguments that it really ran on."""

    @cache.on_disk
    def table(name, scale=1.0):
        table.ran.append(name)
        return scale * np.arange(1000.0)

    table.ran = []
    return table


def round_trip(value):
    return unpack(np.concatenate(pack(value)))


def test_plain_data_comes_back_with_its_types():
    value = {"a": [None, True, 2**70, -0.0, float("inf"), 0.1 + 0.2, "é"], (1, 2): ("array", [], {})}
    value[3] = [Estimate(np.float64(1 / 3), None), np.int32(7), np.bool_(True), ["tuple", [1]]]
    assert repr(round_trip(value)) == repr(value)


CUBE = np.random.default_rng(0).random((3, 4, 5))


@pytest.mark.parametrize(
    "array",
    [
        CUBE,
        CUBE.T,
        CUBE.transpose(1, 2, 0),
        CUBE[::-1, :2, ::2],
        np.broadcast_to(CUBE[0, 0], (7, 5)),
        np.array(2j),
        np.array([(True, (1.5, np.nan), 3)] * 2, CELL),
        np.ones(3, [("cost", "f8"), ("best", "i4")]),
    ],
)
def test_an_array_comes_back_with_its_layout(array):
    def facts(each):
        flags = each.flags.writeable, each.flags.aligned, each.dtype.isalignedstruct
        return repr(each.tolist()), each.dtype, each.shape, each.strides, flags

    _, empty, found = round_trip([np.ones(3, np.int8), np.zeros((0, 2)), array])
    assert facts(found) == facts(array)
    assert empty.shape == (0, 2)


def test_an_entry_can_name_no_code_to_run():
    text = b'["named", "os", "getpid", []]'
    with pytest.raises(TypeError):
        unpack(np.frombuffer(text + len(text).to_bytes(8, "little"), np.uint8))
    for value in (object(), np.array([None])):
        with pytest.raises(TypeError):
            pack(value)


def test_the_key_tells_scenarios_options_code_and_platform_apart(table, monkeypatch):
    variants = [
        seasons(),
        seasons(2 + 1e-15),
        seasons(horizon=50),
        seasons(stays=(erlang(8, 6), erlang(7, 3))),
    ]
    for _ in range(2):
        assert all(table(invgym.load_scenario(each)).tolist() == EXPECTED for each in variants)
    assert len(table.ran) == len(variants)
    assert [table("a")[1], table("a", scale=2.0)[1], table("a", scale=3.0)[1]] == [1, 2, 3]
    for name, other in (("_CODE", "other code"), ("_platform", lambda: ["another NumPy"])):
        table.ran.clear()
        with monkeypatch.context() as patch:
            patch.setattr(cache, name, other)
            table("a")
        assert table.ran == ["a"]


def test_nothing_is_written_once_the_source_has_changed(table, folder, tmp_path, monkeypatch):
    (tmp_path / "models").mkdir()
    (source := tmp_path / "models/solver.py").write_text("TOLERANCE = 1e-6")
    monkeypatch.setattr(cache, "_SOURCE", tmp_path)
    monkeypatch.setattr(cache, "_CODE", cache._source_digest())
    table("before")
    source.write_text("TOLERANCE = 1e-7")
    table("after")
    assert len(list(folder.iterdir())) == 1


def flipped(data, place):
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: b"",
        lambda own, other: own[:20],
        lambda own, other: own[:-1],
        lambda own, other: own + b"\0",
        lambda own, other: flipped(own, 100),
        lambda own, other: flipped(own, len(own) - 35),
        lambda own, other: own.replace(b"[1000]", b"[ 500]"),
        lambda own, other: other,
        lambda own, other: pickle.dumps(np.zeros(1000)),
    ],
)
def test_a_damaged_entry_is_computed_again_and_mended(table, folder, damage):
    table("other", 2.0)
    (other,) = folder.iterdir()
    table("a")
    (own,) = set(folder.iterdir()) - {other}
    own.write_bytes(damage(own.read_bytes(), other.read_bytes()))
    assert table("a").tolist() == table("a").tolist() == EXPECTED
    assert table.ran == ["other", "a", "a"]


def test_a_folder_in_place_of_an_entry_is_left_alone(table, folder):
    table("a")
    (own,) = folder.iterdir()
    own.unlink()
    own.mkdir()
    assert table("a").tolist() == EXPECTED
    assert list(folder.iterdir()) == [own] and own.is_dir()


def test_a_folder_that_cannot_be_made(table, folder):
    folder.write_text("mine")
    assert table("a").tolist() == EXPECTED
    assert folder.read_text() == "mine"


@pytest.mark.parametrize(("method", "code"), [("open", errno.EROFS), ("replace", errno.ENOSPC)])
def test_a_read_only_or_full_disk_still_gives_what_it_has(table, folder, monkeypatch, method, code):
    def refuse(path, *_, **__):
        if folder in path.parents:
            raise OSError(code, os.strerror(code))
        return allowed(path, *_, **__)

    table("a")
    allowed = getattr(Path, method)
    monkeypatch.setattr(Path, method, refuse)
    monkeypatch.setattr(os, "utime", refuse)
    assert all(table(name).tolist() == EXPECTED for name in "abb")
    assert table.ran == ["a", "b", "b"] and len(list(folder.iterdir())) == 1


def test_writers_and_readers_at_the_same_time_see_whole_entries(tmp_path):
    shared, data = Folder(tmp_path, 5e5), np.random.default_rng(0).integers(256, size=200_000, dtype=np.uint8)
    shared.write("0" * 64, [data])

    def write_and_read(_):
        shared.write("0" * 64, [data])
        return np.array_equal(shared.read("0" * 64), data)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(write_and_read, range(100)))
    assert len(list(tmp_path.iterdir())) == 1


def test_the_least_recently_used_go_first_and_other_files_never(table, folder, monkeypatch):
    monkeypatch.setenv("INVGYM_CACHE_MB", "0.02")
    table("a"), table("b")
    stale, running = (folder / f"{digit * 64}.invgym.{digit * 16}.partial" for digit in "01")
    others = [folder / name for name in ("notes.invgym", "a" * 64, "old.partial")]
    for path in (stale, *others):
        path.write_bytes(bytes(50_000))
    for path in folder.iterdir():
        os.utime(path, (time.time() - 7200,) * 2)
    running.touch()
    table("a"), table("c"), table("a"), table("c"), table("b")
    assert table.ran == ["a", "b", "c", "b"]
    assert all(path.exists() for path in (running, *others)) and not stale.exists()
    assert len(list(folder.iterdir())) == len(others) + 3


def test_the_number_of_entries_is_bounded_too(table, folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_ENTRIES", 2)
    for name in "abcd":
        table(name)
    assert len(list(folder.iterdir())) == 2


@pytest.mark.parametrize(
    "setting",
    [
        {"INVGYM_CACHE": "off"},
        {"INVGYM_CACHE": "0"},
        {"INVGYM_CACHE_MB": "0"},
        {"INVGYM_CACHE_MB": "0.005"},
        {"LEAST_SECONDS": 1e3},
        {"SECONDS_PER_BYTE": 1.0},
    ],
)
def test_nothing_is_written_when_off_or_too_large_or_quick(table, folder, monkeypatch, setting):
    for name, value in setting.items():
        monkeypatch.setenv(name, value) if isinstance(value, str) else monkeypatch.setattr(cache, name, value)
    table("a"), table("a")
    assert table.ran == ["a", "a"] and not folder.exists()


@pytest.mark.parametrize(
    ("name", "value"), [("INVGYM_CACHE", "/tmp"), ("INVGYM_CACHE_MB", "2GB"), ("INVGYM_CACHE_MB", "-1")]
)
def test_a_wrong_setting_is_named(table, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(invgym.InputError, match=name):
        table("a")


@pytest.mark.skipif(sys.platform != "linux", reason="these are the places on Linux")
@pytest.mark.parametrize(
    ("xdg", "expected"), [("", "~/.cache/invgym"), ("relative", "~/.cache/invgym"), ("/fast", "/fast/invgym")]
)
def test_the_usual_place(folder, monkeypatch, xdg, expected):
    monkeypatch.delenv("INVGYM_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", xdg)
    assert Folder.chosen().path == Path(expected).expanduser()


def test_a_warning_comes_every_time_even_if_it_was_once_ignored(folder):
    inner = cache.on_disk(lambda: warnings.warn("overflow", RuntimeWarning, stacklevel=1))

    @cache.on_disk
    def outer():
        return inner()

    with warnings.catch_warnings(action="ignore"):
        outer()
    with pytest.warns(RuntimeWarning, match="overflow"):
        outer()


def test_threads_that_compute_together_leave_the_warnings_filters_as_they_were(folder):
    together, before = threading.Barrier(2), list(warnings.filters)

    @cache.on_disk
    def twice(number):
        together.wait(10)
        return 2 * number

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(twice, [1, 2])) == [2, 4]
    assert warnings.filters == before
