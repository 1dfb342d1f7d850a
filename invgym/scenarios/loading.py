"""Finding and reading scenarios."""

import inspect
import os
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, overload

from invgym.runtime.errors import InputError, suggest
from invgym.runtime.files import read_toml
from invgym.scenarios.base import BaseScenario, ScenarioLike, ScenarioSource, ScenarioT
from invgym.scenarios.registry import (
    ENVIRONMENTS,
    PACKAGES,
    defaults_of,
    load_installed_models,
    schema_of,
)


@cache
def _shipped() -> dict[str, Path]:
    folders = (Path(import_module(package).__path__[0], "scenarios") for package in PACKAGES.values())
    return {path.stem: path for folder in folders for path in folder.glob("*.toml")}


def scenario_names() -> list[str]:
    """List the scenarios that ship with invgym.

    Returns:
        Their names in alphabetical order. Each can be given wherever a scenario is asked for.
    """
    return sorted(_shipped().keys() - family_names())


def family_names() -> list[str]:
    return sorted(name for name, path in _shipped().items() if path.parents[1].name == "family")


def is_named(scenario: object) -> bool:
    """Whether this is a shipped name or an id, and so no path."""
    return scenario in _shipped() or scenario in ENVIRONMENTS


def summary(name: str) -> str:
    """The comment with which a shipped scenario begins."""
    return _shipped()[name].read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


@overload
def load_scenario(scenario: ScenarioT) -> ScenarioT: ...
@overload
def load_scenario(scenario: ScenarioSource) -> BaseScenario: ...
def load_scenario(scenario: ScenarioLike) -> BaseScenario:
    """Read and check a scenario.

    Args:
        scenario: A shipped name, the path of a TOML file, or a dict of the same shape. An environment's id
            stands for its default scenario. A family of scenarios is read in the same ways.

    Returns:
        The immutable scenario. Its `to_dict()` gives plain data to edit and load again.

    Raises:
        InputError: If it is wrong. The message names the file and the key.
    """
    if isinstance(scenario, BaseScenario):
        return scenario
    if isinstance(scenario, Mapping):
        return _parse(scenario, "scenario")
    if isinstance(scenario, type) and issubclass(scenario, BaseScenario):
        raise InputError(
            f"{scenario.__name__} is a model; its scenarios are instances, such as {scenario.__name__}()"
        )
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"a scenario is a shipped name, a path or a dict, not {scenario!r:.60}")
    if not is_named(scenario):
        load_installed_models()
    if scenario in ENVIRONMENTS:
        default: ScenarioSource = defaults_of(str(scenario))["scenario"]
        return load_scenario(default)
    if scenario in _shipped():
        return _parse(read_toml(_shipped()[str(scenario)]), str(scenario))
    path = Path(scenario).expanduser()
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
        raise InputError(
            f"{scenario}: no such file or shipped scenario; {suggest(path.stem, sorted(_shipped()))}"
        )
    return _parse(read_toml(path), str(scenario))


def env_id(scenario: ScenarioLike) -> str:
    """Find the environment that runs a scenario.

    Args:
        scenario: A shipped name, a path, a dict or a loaded scenario.

    Returns:
        The id to use in ``gymnasium.make(id, scenario=scenario)``.
    """
    # A shipped scenario is known to be valid, and checking it would make `invgym list` load SciPy.
    is_shipped = isinstance(scenario, str) and scenario in _shipped()
    data = read_toml(_shipped()[str(scenario)]) if is_shipped else load_scenario(scenario).to_dict()
    if not (first := next((name for name, model in ENVIRONMENTS.items() if model == _model_in(data)), None)):
        raise InputError(f"the model {data['model']} has no id yet; give it one with invgym.register")
    variant: str | None = schema_of(_model_in(data))._variant_id(data)
    return variant or first


def _model_in(data: Mapping[str, Any]) -> Any:
    return data.get("model", "family" if "base" in data or "train" in data else None)


def _parse(data: Mapping[str, Any], source: str) -> BaseScenario:
    model = _model_in(data)
    if isinstance(model, str) and model not in PACKAGES:
        load_installed_models()
        model = ENVIRONMENTS.get(model, model)
    if not isinstance(model, str) or model not in PACKAGES:
        fault = "is missing" if model is None else f"unknown model {model!r}"
        own = "" if model is None else ". Import a model of your own first; a command takes --import MODULE"
        raise InputError(f"{source}: model: {fault}; {suggest(model, PACKAGES)}{own}")
    schema: type[BaseScenario] = schema_of(model)
    if inspect.isabstract(schema):
        raise InputError(f"{source}: model: {model} lacks one of the methods start, actions and outcomes")
    return schema.parse(data, source)
