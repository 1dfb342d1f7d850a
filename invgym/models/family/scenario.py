"""A family: a base scenario, and by split the values that some of its keys take. See
docs/environments/family.md."""

import json
import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from invgym.models.family.members import Members, flattened, members_of, place_of, present_members
from invgym.runtime.errors import InputError
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.criterion import Criterion
from invgym.scenarios.loading import is_named, load_scenario

MAX_MEMBERS = 10_000
"""The limit on the members of all splits together."""


class Scenario(BaseScenario):
    model: Literal["family"] = "family"
    base: BaseScenario
    grids: str
    """By split and by key, the list of values. It is JSON, which can be hashed and keeps the order."""

    @classmethod
    def parse(cls, data: Mapping[str, Any], source: str) -> Self:
        try:
            base = _read_base(data.get("base"), Path(source).parent)
            splits = {name: table for name, table in data.items() if name not in ("model", "base")}
            family = cls(base=base, grids=_read_grids(splits, base.to_dict()))
            family.members.alignment()
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        return family

    def to_dict(self) -> dict[str, Any]:
        return {"model": self.model, "base": self.base.to_dict(), **json.loads(self.grids)}

    @property
    def members(self) -> Members:
        members: Members = vars(self).get("_members") or members_of(self.base, self.grids, "")
        return members

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """`update` has the keys of `to_dict`: the base, or splits."""
        return self.parse({**self.to_dict(), "base": self.base, **(update or {})}, "model_copy")

    @cached_property
    def criterion(self) -> Criterion:
        """That of the member with the longest episodes. Each member plays, and is scored, by its own."""
        return max((each.criterion for each in self.members.scenarios), key=lambda each: each.steps)

    @property
    def _edition(self) -> str:
        return self.members.edition if "_members" in vars(self) else ""

    @property
    def _base(self) -> BaseScenario:
        return self.base

    @property
    def _splits(self) -> list[str]:
        return list(json.loads(self.grids))


def pinned(family: Scenario) -> Scenario:
    """A copy that holds its members, and so goes on meaning what a user's class means now."""
    if family._edition:
        return family
    members = present_members(family.base, family.grids)
    if not members.edition:
        return family
    copy = Scenario(base=family.base, grids=family.grids)
    vars(copy)["_members"] = members
    return copy


def _read_base(given: Any, folder: Path) -> BaseScenario:
    """A path is taken from the folder of the family's file."""
    if given is None or given == "":
        raise InputError("base: is missing; name a scenario on the first line, before any table")
    if isinstance(given, str) and not is_named(given):
        given = folder / Path(given).expanduser()
    try:
        base: BaseScenario = load_scenario(given)
    except RecursionError:
        raise InputError("base: a family cannot be its own base") from None
    except InputError as error:
        raise InputError(f"base: {error}"[-2000:]) from None
    if base._splits:
        raise InputError("base: is a family itself; give one scenario")
    return base


def _read_grids(splits: Mapping[str, Any], base: dict[str, Any]) -> str:
    if "train" not in splits:
        raise InputError("train: is missing; add a table of that name, with a list of values for each key")
    grids: dict[str, dict[str, Any]] = {"train": {}}
    for split, table in splits.items():
        if not isinstance(split, str) or not isinstance(table, Mapping):
            raise InputError(
                f"{split}: is {table!r:.60}; beside `base`, a family has only splits, each of which is a "
                "table with a list of values for each key"
            )
        grids[split] = {key: _read_values(split, key, each, base) for key, each in flattened(table).items()}
    if not any(grids.values()):
        raise InputError("train: no key varies; give a list of values for a key, or use the base by itself")
    counts = {split: math.prod(map(len, grid.values())) for split, grid in grids.items()}
    if (total := sum(counts.values())) > MAX_MEMBERS:
        split = max(counts, key=counts.__getitem__)
        sizes = " times ".join(f"{len(values):,} of {key}" for key, values in grids[split].items())
        raise InputError(
            f"{split}: too many members: {sizes} make {total:,} in all splits, and the limit is "
            f"{MAX_MEMBERS:,}"
        )
    return json.dumps(grids, default=_as_plain)


def _read_values(split: str, key: str, given: Any, base: dict[str, Any]) -> Any:
    values = given if isinstance(given, list | tuple | range) or np.ndim(given) else [given]
    try:
        place_of(key, base)
        if key == "model" or not len(values):
            raise InputError("cannot vary" if len(values) else "has no values")
    except InputError as error:
        raise InputError(f"{split}.{key}: {error}") from None
    return values


def _as_plain(value: Any) -> Any:
    """What no scenario holds, such as a date, goes on as text, and its member is then refused."""
    if isinstance(value, np.ndarray | np.generic | range):
        return np.asarray(value).tolist()
    return dict(value) if isinstance(value, Mapping) else repr(value)
