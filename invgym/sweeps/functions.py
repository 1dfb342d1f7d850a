"""A user's own algorithm, which a grid names as ``module:function``."""

import ctypes
import hashlib
import importlib.util
import inspect
import multiprocessing
import os
import sys
import time
import traceback
from collections.abc import Callable, Collection, Container, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from invgym.runtime.errors import InputError, suggest
from invgym.runtime.types import Array
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.loading import env_id
from invgym.scoring.evaluation import scored
from invgym.scoring.score import as_json
from invgym.scoring.stack import Stack
from invgym.sweeps import imports
from invgym.sweeps.interfaces import Use, env_for
from invgym.sweeps.step_count import counting_steps, steps_so_far, uses_so_far

_CURVE_EPISODES, _CURVE_SEED = 32, 1
_IMPORTED: dict[str, str] = {}
"""The digests of the users' modules that this worker may hold. A Dask worker outlives a sweep."""


@dataclass(frozen=True)
class Code:
    """A function with the text of its module, which goes with each job to a worker that may lack the file."""

    module: str
    function: str
    source: str
    file: str
    folders: tuple[str, ...]
    """Where the module's own imports are looked for first."""
    imported: tuple[tuple[str, str], ...]
    """The name and the digest of each of the user's modules that it imports."""

    @property
    def digest(self) -> str:
        text = self.source + "".join(f"\0{name} {digest}" for name, digest in self.imported)
        return hashlib.sha256(text.encode()).hexdigest()[:12]


def find_function(name: str, folder: Path) -> Code:
    """Look beside the grid file, in the working folder, and then among the installed packages."""
    module, _, function = name.partition(":")
    if module.endswith(".py") or not all(part.isidentifier() for part in (*module.split("."), function)):
        raise InputError(f"{name!r} is no module:function; write agents.mine:train for agents/mine.py")
    folders = str(folder.resolve()), str(Path.cwd())
    with _users_code(folders, name):
        file = imports.find_file(module) or _find_by_importing(module)
        if file is None or file.suffix != ".py":
            raise InputError(
                f"there is no module {module!r} beside the grid, in the working folder or installed"
            )
        source = importlib.util.decode_source(file.read_bytes())
        imported = tuple(sorted(imports.own_imports(module, file).items()))
    return Code(module, function, source, str(file), folders, imported)


def check_function(code: Code, settings: Mapping[str, Any], online: bool = False) -> None:
    """Run the module, and check that the function takes its arguments and these settings."""
    function, name = code.function, f"{code.module}:{code.function}"
    with _running(code):
        loaded = _load(code)
    if not callable(found := getattr(loaded, function, None)):
        known = [key for key, value in vars(loaded).items() if inspect.isfunction(value)]
        advice = f"; {suggest(function, known)}" if known else ""
        raise InputError(f"{code.file} has no function {function!r}{advice}")
    names = ("env", "seed", "steps") if online else ("env_id", "scenario", "seed", "steps")
    keywords = _keywords(settings, "env") if online else _with_report(found, _keywords(settings), None)
    try:
        inspect.signature(found).bind(*names, **keywords)
    except TypeError as error:
        raise InputError(
            f"{name} must take {', '.join(names[:-1])} and steps, and any other settings by name: {error}"
        ) from None


@contextmanager
def _running(code: Code) -> Iterator[None]:
    with _users_code(code.folders, f"{code.module}:{code.function}"):
        _refresh_imports(code)
        yield


@contextmanager
def as_learner(code: Code, settings: Mapping[str, Any]) -> Iterator[Callable[..., Any]]:
    with _running(code):
        learner, keywords = getattr(_load(code), code.function), _keywords(settings, "env")
        yield lambda env, seed, steps: learner(env, seed, steps, **keywords)


@contextmanager
def trained(
    code: Code, scenario: BaseScenario, seed: int, settings: Mapping[str, Any]
) -> Iterator[tuple[Any, Any, dict[str, Any]]]:
    """Call the function. Yields the agent, the environment to score it in, and a record of the training."""
    curve: dict[int, float | None] = {}
    scoring = np.zeros(3)

    def effort() -> Array:
        return np.asarray([steps_so_far(), time.perf_counter(), time.process_time()] - scoring)

    def report(agent: Any, env: Any = None) -> None:
        before = effort()
        env = _env_of(agent if env is None else (agent, env), scenario, uses_so_far())[1]
        score = scored(agent, env, _CURVE_EPISODES, _CURVE_SEED, None, exact=False, plays_on=False)
        curve[int(before[0])] = as_json(score.gap_percent)
        scoring[:] += effort() - before

    with _running(code):
        counted: dict[str, float] = {}
        with counting_steps(counted) as uses:
            train, start = getattr(_load(code), code.function), effort()
            keywords = _with_report(train, _keywords(settings), report)
            result = train(env_id(scenario), scenario, seed, settings["steps"], **keywords)
            _, seconds, cpu_seconds = (effort() - start).tolist()
        record = {"steps": counted["steps"] - int(scoring[0]), "seconds": seconds, "cpu_seconds": cpu_seconds}
        yield *_env_of(result, scenario, uses), {**record, "curve": list(map(list, curve.items()))}


def _with_report(function: Callable[..., Any], keywords: dict[str, Any], report: Any) -> dict[str, Any]:
    """A `report` with a default of its own, other than None, is some other option."""
    parameter = inspect.signature(function).parameters.get("report")
    return (
        {"report": report, **keywords}
        if parameter and parameter.default in (None, parameter.empty)
        else keywords
    )


def _env_of(result: Any, scenario: BaseScenario, uses: Collection[Use]) -> tuple[Any, Any]:
    if isinstance(result, tuple) and len(result) == 2:
        _require_same_problem(result[1], scenario)
        return result
    return result, env_for(result, scenario, uses)


def dynamic_imports(code: Code, before: Container[str]) -> dict[str, str]:
    """The digests of the newly imported files that the code's text does not show, as with `import_module` or
    a change to `sys.path`. Paths start from the grid's folder, where they can."""
    known = {code.module, *dict(code.imported)}
    digests = {}
    for name, file in imports.loaded_files().items():
        if name not in known and name not in before:
            path = file.relative_to(code.folders[0]) if file.is_relative_to(code.folders[0]) else file
            digests[path.as_posix()] = imports.digest_of(file)
    return digests


def _keywords(settings: Mapping[str, Any], *also_ours: str) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in ("steps", *also_ours)}


def _require_same_problem(env: Any, scenario: BaseScenario) -> None:
    stack = Stack(env)
    if stack.simulator.scenario != scenario:
        raise InputError("the environment that it returned runs another scenario than the one it was given")
    if stack.step_limit < scenario.episode_steps:
        raise InputError(
            f"the environment that it returned ends an episode after {stack.step_limit:,} steps, and the "
            f"baselines play {scenario.episode_steps:,}; return one without a time limit"
        )


def _find_by_importing(module: str) -> Path | None:
    """A package may extend its own path. This runs the parent packages, so it comes last."""
    try:
        spec = importlib.util.find_spec(module)
    except ModuleNotFoundError:
        return None
    return Path(spec.origin) if spec and spec.origin else None


def _refresh_imports(code: Code) -> None:
    """Make sure that the modules which the worker will import are those that the job's digest covers."""
    for name, digest in code.imported:
        file = imports.find_file(name)
        if file and imports.digest_of(file) != digest:
            raise InputError(f"the worker's {file} differs from the one with which the sweep began")
    if any(_IMPORTED.get(name, digest) != digest for name, digest in code.imported):
        packages = {name.partition(".")[0] for name in _IMPORTED}
        for name in list(sys.modules):
            if name.partition(".")[0] in packages:
                del sys.modules[name]
        _IMPORTED.clear()
        _load.cache_clear()
    _IMPORTED.update(code.imported)


@cache
def _load(code: Code) -> ModuleType:
    """Run the text that the job carries, so that a worker never trains with an older one."""
    module = ModuleType(code.module)
    module.__file__, module.__package__ = code.file, code.module.rpartition(".")[0]
    if Path(code.file).name == "__init__.py":
        module.__package__, module.__path__ = code.module, [str(Path(code.file).parent)]
    sys.modules[code.module] = module
    exec(compile(code.source, code.file, "exec"), vars(module))
    return module


@contextmanager
def _users_code(folders: tuple[str, ...], name: str) -> Iterator[None]:
    """Run a user's code. Its output goes to standard error, and an error names the user's file and line."""
    multiprocessing.current_process().daemon = False  # else it could not start processes of its own
    before = sys.path.copy()
    sys.path[:0] = folders
    importlib.invalidate_caches()
    try:
        with redirect_stdout(sys.stderr):
            yield
    except SystemExit as error:
        raise InputError(
            f"{name} exited with status {error.code}; keep a script's own work under "
            "`if __name__ == '__main__':`"
        ) from None
    except InputError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [
            at
            for at in frames
            if at.filename.startswith(folders) and not imports.is_library(Path(at.filename))
        ]
        place = f" at {Path(own[-1].filename).name}, line {own[-1].lineno}" if own else ""
        raise InputError(f"{name} raised {type(error).__name__}{place}: {error}") from None
    finally:
        sys.path[:] = before
        if os.name == "posix":  # a worker ends by a kill, which would lose what C code has buffered
            ctypes.CDLL(None).fflush(None)
