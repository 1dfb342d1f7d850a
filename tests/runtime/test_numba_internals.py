"""Each test of an assumption fails if a release of numba breaks it, even where invgym would fall back."""

import os
import subprocess
import sys
from contextlib import contextmanager

import numba
import numpy as np
import pytest
from numba.core import event

from invgym.runtime import numba_internals
from invgym.runtime.jit import BLOCK, entry_point, helper, new_list, prefetch, select, short_loop

KERNEL = """
import sys
import numpy as np
from invgym.runtime.progress import watch_compiler
from invgym.runtime.jit import entry_point, helper, kernel

@helper
def square(number):
    return number * number

@kernel
def total(numbers):
    return square(numbers[0]) + square(numbers[1])

def report():
    watch_compiler()
    numbers = np.array([3, 4])
    code = entry_point(total, numbers)
    print(code(numbers), bool(total.stats.cache_hits), "numba.np.linalg" in sys.modules)
"""
# Import invgym's runtime and make the kernel while numba's private modules are out of reach.
WITHOUT_PRIVATE_NAMES = """
import builtins
usual = builtins.__import__

def refusing(name, scope=None, *rest, **options):
    if name.startswith("numba.core") and (scope or {}).get("__name__", "").startswith("invgym."):
        raise ImportError(name)
    return usual(name, scope, *rest, **options)

builtins.__import__ = refusing
"""


@pytest.mark.parametrize(
    ("prelude", "loads_compiler"), [("", False), (WITHOUT_PRIVATE_NAMES, True)], ids=["private", "public"]
)
def test_a_second_process_reads_the_kernel_from_disk(tmp_path, prelude, loads_compiler):
    (tmp_path / "example.py").write_text(KERNEL)
    code = f"{prelude}\nimport sys; sys.path.append({str(tmp_path)!r}); import example; example.report()"
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    outputs = [
        subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) for _ in "12"
    ]
    assert outputs == ["25 False True\n", f"25 True {loads_compiler}\n"]


def test_each_version_has_its_own_files_in_the_cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def is_read_from_disk(version):
        compiled = numba_internals.cached(lambda: 1, version)
        assert compiled() == 1
        return bool(compiled.stats.cache_hits)

    assert [is_read_from_disk(version) for version in "aba"] == [False, False, True]


def test_kernels_count_no_references_and_have_no_unused_wrappers():
    def code_of(**options):
        compiled = numba.njit(lambda numbers: numbers[1:][0], **options)
        compiled.compile((numba.float64[::1],))
        return compiled.inspect_llvm(compiled.signatures[0])

    def parts_of(code):
        return {part for part in ("NRT_", "@cfunc.", "@_ZN7cpython") if part in code}

    assert parts_of(code_of()) == {"NRT_", "@cfunc.", "@_ZN7cpython"}
    assert parts_of(code_of(**numba_internals.speed_options(called_from_python=True))) == {"@_ZN7cpython"}
    assert parts_of(code_of(**numba_internals.speed_options(called_from_python=False))) == set()


def test_an_option_that_numba_does_not_know_is_left_out(monkeypatch):
    monkeypatch.setitem(numba_internals._SPEED_OPTIONS, "withdrawn", True)
    assert numba.njit(lambda: 1, **numba_internals.speed_options(called_from_python=True))() == 1


def test_an_entry_point_skips_the_dispatch_or_else_is_the_function(monkeypatch):
    double = numba.njit(lambda number: 2 * number)
    assert repr(entry_point(double, 1.0)(3)) == "6.0"  # a dispatch would have compiled it for integers
    monkeypatch.setattr(double, "compile", lambda signature: None)
    assert entry_point(double, 1.0) is double


def test_only_the_outermost_function_is_compiled_in_a_context(monkeypatch):
    seen, listeners = [], []

    @contextmanager
    def noting(function):
        seen.append(function.__name__)
        yield
        seen.append("ended")

    @helper
    def inner():
        return 1

    @numba.njit
    def outer():
        return inner()

    with monkeypatch.context() as patch:
        patch.setattr(event, "register", lambda *listener: listeners.append(listener))
        numba_internals.around_compiling(noting)
    with event.install_listener(*listeners[0]):
        assert outer() == 1
    assert seen == ["outer", "ended"]


def test_the_intrinsics_compute_what_numpy_does():
    @numba.njit
    def clip_in_reverse(numbers):
        order = new_list()
        for index in range(len(numbers)):
            short_loop()
            prefetch(numbers, index + 10**9)
            order[index] = len(numbers) - 1 - index
        return [select(numbers[order[i]] > 0, numbers[order[i]], 0) for i in range(len(numbers))]

    numbers = np.random.default_rng(0).normal(size=BLOCK + 1)
    assert clip_in_reverse(numbers) == np.maximum(numbers[::-1], 0).tolist()
