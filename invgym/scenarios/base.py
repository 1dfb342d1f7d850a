"""What the scenarios of all models have."""

import os
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

from invgym.scenarios.criterion import Criterion
from invgym.scenarios.schema import Table


class BaseScenario(Table):
    """One system, with its costs and its demand. It cannot be changed: edit `to_dict()`, and load that."""

    model: str

    @property
    @abstractmethod
    def criterion(self) -> Criterion: ...

    @property
    def gamma(self) -> float:
        """The discount factor of one step."""
        return self.criterion.gamma

    @property
    def episode_steps(self) -> int:
        return self.criterion.steps

    @property
    def _edition(self) -> str:
        """Where the keys do not say all, as a user's code has a part: a hash of the rest. See
        `Model.pinned`."""
        return ""

    @property
    def _base(self) -> "BaseScenario":
        """The scenario itself, or the one that a family varies."""
        return self

    @property
    def _splits(self) -> list[str]:
        """The names of a family's splits, with `train` first."""
        return []

    @staticmethod
    def _variant_id(data: Mapping[str, Any]) -> str | None:
        """Return the id for a scenario with these valid keys, or None for its model's first id."""
        return None


ScenarioT = TypeVar("ScenarioT", bound=BaseScenario)
ScenarioSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""The name of a shipped scenario, the path of a TOML file, or a dict of the same shape."""
ScenarioLike: TypeAlias = ScenarioSource | BaseScenario
