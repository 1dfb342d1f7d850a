"""The grid file, and the jobs that it stands for."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from invgym.core.model import model_of
from invgym.environments.learner import LearnerEnv
from invgym.runtime.errors import InputError
from invgym.runtime.files import read_toml
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.loading import is_named, load_scenario
from invgym.scenarios.registry import load_installed_models, packed
from invgym.scenarios.schema import Count, Flag, Name, PositiveCount, Table
from invgym.sweeps import local, online
from invgym.sweeps.functions import find_function
from invgym.sweeps.jobs import Job
from invgym.sweeps.suites import SUITES
from invgym.training.presets import algorithm_name, settings_for
from invgym.training.train import Training

MAX_RUNS = 10_000


class Block(Table):
    scenarios: Annotated[tuple[Name, ...], Field(min_length=1)]
    algorithms: Annotated[tuple[Name, ...], Field(min_length=1)]
    seeds: Annotated[tuple[Annotated[Count, Field(lt=2**31)], ...], Field(min_length=1)]
    settings: dict[str, Any] = {}  # noqa: RUF012
    label: Name | None = None
    online: Flag = False


class Grid(Table):
    episodes: Annotated[Count, Field(ge=2, le=1_000_000)] = 1000
    true_values: Flag = False
    grid: Annotated[tuple[Block, ...], Field(min_length=1)]


class _Budget(Table):
    steps: PositiveCount


class _OnlineSettings(_Budget):
    env: dict[str, Any] = {}  # noqa: RUF012
    sb3: dict[str, Any] = {}  # noqa: RUF012


def read_grid(path: Path) -> list[Job]:
    """The jobs in the file's order, with each scenario's baselines before its first run.

    Each of SB3's agents is set up once, so that a mistake in its settings shows before anything is trained.
    """
    grid = Grid.parse(read_toml(path), str(path))
    blocks = [(block, _scenario_names(block, path.parent)) for block in grid.grid]
    runs = sum(len(names) * len(block.algorithms) * len(block.seeds) for block, names in blocks)
    if runs > MAX_RUNS:
        raise InputError(f"{path}: has {runs:,} runs, and the limit is {MAX_RUNS:,}; split it")
    jobs: dict[tuple[str, str, int | None], Job] = {}
    agents: dict[tuple[str, str], Job] = {}
    for index, (block, names) in enumerate(blocks):
        for name, given in product(names, block.algorithms):
            with _located(f"{path}: grid[{index}].scenarios"):
                scenario = _find_scenario(name, path.parent)
            with _located(f"{path}: grid[{index}].algorithms"):
                code = find_function(given, path.parent) if ":" in given else None
                algorithm = given if code else algorithm_name(given)
            agent = _agent_name(algorithm, block.label, is_function=code is not None)
            agent += " (online)" * (block.online and block.label is None)
            baselines = Job(name, scenario.to_dict(), grid.episodes)
            if (model := packed(scenario._base.model)) is not None:
                scenario = model_of(scenario).pinned(scenario)
                baselines = replace(baselines, model=model, edition=scenario._edition)
            jobs.setdefault((name, baselines.agent, None), baselines)
            with _located(f"{path}: grid[{index}]: {agent} on {name}"):
                job = replace(
                    baselines, agent=agent, algorithm=algorithm, code=code, true_values=grid.true_values
                )
                if block.online:
                    job = _online(job, scenario, block.settings)
                elif code:
                    job = _with_budget(
                        job, {"steps": settings_for("ppo", scenario, {}).steps, **block.settings}
                    )
                else:
                    job = replace(job, settings=settings_for(algorithm, scenario, block.settings).to_dict())
                    if (name, agent) not in agents:
                        Training(scenario, algorithm, 0, job.settings)
                if agents.setdefault((name, agent), job) != job:
                    raise InputError("an earlier block gives it other settings; give each its own `label`")
                for seed in block.seeds:
                    if (name, agent, seed) in jobs:
                        raise InputError(f"seed {seed} is listed twice; list it once")
                    jobs[name, agent, seed] = replace(job, seed=seed)
    return list(jobs.values())


def check_functions(path: Path, jobs: Sequence[Job]) -> None:
    """Check users' functions in a worker, since even loading a module may print, or start processes."""
    checks = {
        (job.code, job.online, *(job.settings or ())): replace(job, seed=None) for job in jobs if job.code
    }
    with closing(local.run_locally(list(checks.values()), False, 1)) as outcomes:
        for job, outcome in outcomes:
            if outcome.error is not None:
                raise InputError(f"{path}: {job.agent} on {job.scenario_name}: {outcome.error}")


def _scenario_names(block: Block, folder: Path) -> list[str]:
    """A suite stands for its scenarios, unless a file beside the grid has its very name."""
    return [
        name
        for given in block.scenarios
        for name in (SUITES[given] if given in SUITES and not (folder / given).is_file() else [given])
    ]


def _agent_name(algorithm: str, label: str | None, is_function: bool) -> str:
    if label is None:
        return algorithm
    return label if is_function else f"{algorithm} ({label})"


def _online(job: Job, scenario: BaseScenario, given: Mapping[str, Any]) -> Job:
    """SB3's algorithms run as they ship, with no preset."""
    settings = {"steps": online.STEPS, **given}
    ours = {key: each for key, each in settings.items() if job.code is None or key in ("steps", "env")}
    arguments = _OnlineSettings.parse(ours, "settings").env
    settings["env"] = {**({"action": "discrete"} if job.algorithm == "dqn" else {}), **arguments}
    LearnerEnv(scenario, 0, 1, **settings["env"])
    return _with_budget(replace(job, online=True, true_values=False), settings)


def _with_budget(job: Job, settings: Mapping[str, Any]) -> Job:
    budget = _Budget.parse({"steps": settings["steps"]}, "settings").to_dict()
    try:
        json.dumps(settings, allow_nan=False)
    except (TypeError, ValueError):
        raise InputError("its settings may hold no dates, and only finite numbers") from None
    return replace(job, settings={**settings, **budget})


def _find_scenario(name: str, folder: Path) -> BaseScenario:
    load_installed_models()
    return load_scenario(name if is_named(name) else folder / Path(name).expanduser())


@contextmanager
def _located(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:  # SB3 and torch raise it too, for a setting that they refuse
        raise InputError(f"{place}: {error}") from None
