import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import invgym


def run(code, folder=None, **variables):
    environment = {**os.environ, **variables}
    return subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )


@pytest.mark.slow
def test_a_cached_kernel_is_compiled_again_when_any_file_that_it_rests_on_changes(tmp_path):
    package = tmp_path / "invgym"
    shutil.copytree(
        Path(invgym.__file__).with_name("runtime"),
        package / "runtime",
        ignore=shutil.ignore_patterns("*cache__"),
    )
    sources = {
        "__init__": "",
        "constants": "OFFSET = 140",
        "between": "from invgym.constants import (\n    OFFSET,\n)",
        "unrelated": "",
        "step": "from invgym import between\nfrom invgym.runtime.jit import kernel\n"
        "@kernel\ndef step():\n    return between.OFFSET",
    }

    def result_and_whether_cached(**changes):
        for name, source in changes.items():
            (package / f"{name}.py").write_text(source)
        code = "from invgym.step import step; print(step(), bool(step.stats.cache_hits))"
        return run(
            code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"), PYTHONDONTWRITEBYTECODE="1"
        ).stdout

    assert result_and_whether_cached(**sources) == "140 False\n"
    assert result_and_whether_cached(unrelated="OTHER = 1") == "140 True\n"
    assert result_and_whether_cached(constants="OFFSET = 349") == "349 False\n"
    edited = (package / "runtime" / "jit.py").read_text() + "\n# edited"
    assert result_and_whether_cached(**{"runtime/jit": edited}) == "349 False\n"


def test_running_without_the_compiler_is_refused_in_words():
    ended = run("import gymnasium; gymnasium.make('invgym:invgym/Warehouse-v1')", NUMBA_DISABLE_JIT="1")
    assert "InputError: NUMBA_DISABLE_JIT is set" in ended.stderr
