import gc
import io
import sys
import threading
from unittest.mock import Mock

import numba
import pytest
from rich.console import Console
from rich.progress import Progress

from invgym.runtime import progress
from invgym.runtime.progress import watch_compiler
from invgym.training.api import train_into


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.is_terminal, self.written = is_terminal, threading.Condition()

    def isatty(self):
        return self.is_terminal

    def write(self, text):
        with self.written:
            self.written.notify_all()
            return super().write(text)

    def shows(self, *texts):
        with self.written:
            return self.written.wait_for(lambda: all(text in self.getvalue() for text in texts), 30)


def screen(monkeypatch, delay, is_terminal=True):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setattr(sys, "stderr", Screen(is_terminal))
    return sys.stderr


def is_erased(stderr):
    """The cursor is shown again, and the last line is cleared."""
    return "\x1b[?25h" in stderr.getvalue() and stderr.getvalue().endswith("\x1b[2K")


def test_long_work_shows_its_lines_and_erases_them(monkeypatch):
    stderr = screen(monkeypatch, 0)
    with progress.working("Solving [shop]"):
        for item in progress.track(range(4), "Stages"):
            assert item != 3 or stderr.shows("Solving [shop]", "Stages", "75%")
    assert is_erased(stderr)


def test_training_reports_to_the_same_display(monkeypatch, tmp_path):
    stderr = screen(monkeypatch, 0)

    def run(report):
        report(300)
        assert stderr.shows("Training ppo", "30%")
        return Mock(interrupted=False)

    train_into(Mock(algorithm="ppo", settings=Mock(steps=1000), run=run), tmp_path)
    assert is_erased(stderr)


def test_short_work_shows_nothing(monkeypatch):
    stderr = screen(monkeypatch, 1000)
    assert list(progress.track("abc", "Letters")) == ["a", "b", "c"]
    assert stderr.getvalue() == ""


def test_nothing_draws_where_stderr_is_no_terminal(monkeypatch):
    screen(monkeypatch, 0, is_terminal=False)
    with progress.working("Solving"):
        assert not progress._shown


def test_a_program_that_shows_its_own_progress_keeps_the_screen(monkeypatch):
    screen(monkeypatch, 0)
    with Progress(console=Console(stderr=True)), progress.working("Solving"):
        assert not progress._shown


def test_an_error_ends_the_display(monkeypatch):
    stderr = screen(monkeypatch, 0)
    with pytest.raises(ZeroDivisionError), progress.working("Solving"):
        for item in progress.track([1, 0], "Dividing"):
            assert stderr.shows("Dividing")
            1 / item
    assert is_erased(stderr)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_is_told_once_that_our_kernels_are_being_compiled(monkeypatch, is_terminal):
    stderr = screen(monkeypatch, 1000, is_terminal)
    progress._announce_compiling.cache_clear()
    watch_compiler()

    def compile_one(module):
        def one():
            return 1

        one.__module__ = module
        assert numba.njit(one)() == 1 and gc.isenabled()
        return stderr.getvalue().count("Compiling")

    assert [compile_one(name) for name in (__name__, "invgym.core", "invgym.core")] == [0, *[is_terminal] * 2]
