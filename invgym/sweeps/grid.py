"""The grid file, and the jobs that it stands for."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from invgym._errors import InputError
from invgym._files import read_toml
from invgym.core.loading import load_scenario, scenario_names
from invgym.core.scenario import BaseScenario
from invgym.core.schema import Count, Name, Table
from invgym.sweeps.jobs import Job
from invgym.training.presets import algorithm_name, settings_for
from invgym.training.train import Training

MAX_RUNS = 10_000


class Block(Table):
    scenarios: Annotated[tuple[Name, ...], Field(min_length=1)]
    algorithms: Annotated[tuple[Name, ...], Field(min_length=1)]
    seeds: Annotated[tuple[Annotated[Count, Field(lt=2**31)], ...], Field(min_length=1)]
    settings: dict[str, Any] = {}  # noqa: RUF012
    label: Name | None = None


class Grid(Table):
    episodes: Annotated[Count, Field(ge=2, le=1_000_000)] = 1000
    grid: Annotated[tuple[Block, ...], Field(min_length=1)]


def read_grid(path: Path) -> list[Job]:
    """The jobs in the file's order, with each scenario's baselines before its first run.

    Each agent is set up once, so that a mistake in its settings shows before anything is trained.
    """
    grid = Grid.parse(read_toml(path), str(path))
    runs = sum(len(block.scenarios) * len(block.algorithms) * len(block.seeds) for block in grid.grid)
    if runs > MAX_RUNS:
        raise InputError(f"{path}: has {runs:,} runs, and the limit is {MAX_RUNS:,}; split it")
    jobs: dict[tuple[str, str, int | None], Job] = {}
    agents: dict[tuple[str, str], dict[str, Any]] = {}
    for index, block in enumerate(grid.grid):
        for name, given in product(block.scenarios, block.algorithms):
            with _located(f"{path}: grid[{index}].scenarios"):
                scenario = _find_scenario(name, path.parent)
            with _located(f"{path}: grid[{index}].algorithms"):
                algorithm = algorithm_name(given)
            agent = f"{algorithm} ({block.label})" if block.label else algorithm
            baselines = Job(name, scenario.to_dict(), grid.episodes)
            jobs.setdefault((name, baselines.agent, None), baselines)
            with _located(f"{path}: grid[{index}]: {agent} on {name}"):
                settings = settings_for(algorithm, scenario, block.settings).to_dict()
                if (name, agent) not in agents:
                    Training(scenario, algorithm, changes=settings)
                if agents.setdefault((name, agent), settings) != settings:
                    raise InputError("an earlier block gives it other settings; give each its own `label`")
                for seed in block.seeds:
                    if (name, agent, seed) in jobs:
                        raise InputError(f"seed {seed} is listed twice; list it once")
                    jobs[name, agent, seed] = replace(
                        baselines, agent=agent, algorithm=algorithm, seed=seed, settings=settings
                    )
    return list(jobs.values())


def _find_scenario(name: str, folder: Path) -> BaseScenario:
    return load_scenario(name if name in scenario_names() else folder / Path(name).expanduser())


@contextmanager
def _located(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:  # SB3 and torch raise it too, for a setting that they refuse
        raise InputError(f"{place}: {error}") from None
