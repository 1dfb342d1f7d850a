"""Scenarios: their schemas, and the files that ship with the package."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from invgym._errors import InputError, suggest
from invgym._files import read_toml
from invgym.core.registry import ENVIRONMENTS, model_module
from invgym.core.schema import Table

_SHIPPED = {path.stem: path for path in (Path(__file__).parents[1] / "models").rglob("*.toml")}
_MODELS = list(dict.fromkeys(model for model, _ in ENVIRONMENTS.values()))


class Scenario(Protocol):
    """What the scenarios of all models have."""

    @property
    def model(self) -> str: ...

    @property
    def gamma(self) -> float: ...

    @property
    def episode_steps(self) -> int: ...

    def to_dict(self) -> dict[str, Any]: ...

    def __hash__(self) -> int: ...


ScenarioLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Scenario


def scenario_names() -> list[str]:
    """The names of the shipped scenarios."""
    return sorted(_SHIPPED)


def summary(name: str) -> str:
    """The comment with which a shipped scenario begins."""
    return _SHIPPED[name].read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def load_scenario(scenario: ScenarioLike) -> Any:
    """The immutable scenario for a shipped name, the path of a TOML file, or a dict of the same shape."""
    if isinstance(scenario, Table):
        return scenario
    if isinstance(scenario, Mapping):
        return _parse(scenario, "scenario")
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"a scenario is a shipped name, a path or a dict, not {scenario!r:.60}")
    if scenario in scenario_names():
        return _parse(read_toml(_SHIPPED[str(scenario)]), str(scenario))
    path = Path(scenario).expanduser()
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises on a name that is too long
        raise InputError(
            f"{scenario}: no such file or shipped scenario; {suggest(path.stem, scenario_names())}"
        )
    return _parse(read_toml(path), str(scenario))


def _parse(data: Mapping[str, Any], source: str) -> Any:
    model = data.get("model")
    if model not in _MODELS:
        fault = "is missing" if model is None else f"unknown model {model!r}"
        raise InputError(f"{source}: model: {fault}; {suggest(model, _MODELS)}")
    return model_module("scenarios", model).Scenario.parse(data, source)
