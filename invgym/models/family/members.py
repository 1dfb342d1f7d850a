"""The members of a family, over all its splits."""

import hashlib
import json
from copy import deepcopy
from functools import lru_cache
from itertools import product
from typing import Any
from weakref import WeakValueDictionary

from invgym.core.batch import in_words
from invgym.core.model import model_of
from invgym.models.family.keys import place_of, value_of
from invgym.models.family.layout import Layout
from invgym.runtime.errors import InputError
from invgym.scenarios.base import BaseScenario


class Members:
    """Each member has a number, and those of `train` come first.

    Attributes:
        splits: The numbers of each split's members.
        scenarios: By number, with the cut-offs that all share.
        contexts: By number, the member's value of each key that any split lists.
        edition: A hash of all members' editions, or empty if they have none.
    """

    def __init__(self, base: BaseScenario, grids: str) -> None:
        self.base, self.grids, self.model = base, grids, model_of(base)
        by_split: dict[str, dict[str, list[Any]]] = json.loads(grids)
        keys, plain = sorted({key for grid in by_split.values() for key in grid}), base.to_dict()
        self.splits: dict[str, range] = {}
        self.contexts: list[dict[str, Any]] = []
        scenarios: list[BaseScenario] = []
        homes: dict[str, str] = {}
        for split, grid in by_split.items():
            first = len(scenarios)
            for values in product(*grid.values()):
                changes = dict(zip(grid, values, strict=True))
                name = f"{split}: the member with {in_words(changes) or 'no change'}"
                scenarios.append(type(base).parse(_changed(plain, changes, name), name))
                data = scenarios[-1].to_dict()
                self.contexts.append({key: value_of(key, data) for key in keys})
                if (home := homes.get(text := json.dumps(data))) in (split, "train"):
                    raise InputError(f"{name} is {'listed twice' if home == split else 'also in train'}")
                homes[text] = split
            self.splits[split] = range(first, len(scenarios))
        members, self._pattern = self.model.shared(scenarios)
        self.scenarios: list[BaseScenario] = list(map(self.model.pinned, members))
        editions = "".join(each._edition for each in self.scenarios)
        self.edition = editions and hashlib.sha256(editions.encode()).hexdigest()
        self._cache_key = base, grids, self.edition
        self._layouts: dict[str, Layout] = {}

    def layout(self, **options: Any) -> Layout:
        """`options` are those of the base's environment that change what is observed."""
        if (key := repr(options)) not in self._layouts:
            pattern, *systems = (
                self.model.simulator(each, 1, regret=False, **options)
                for each in (self._pattern, *self.scenarios)
            )
            self._layouts[key] = Layout(systems, pattern, self.contexts, len(self.splits["train"]))
        return self._layouts[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return members_of, self._cache_key


_LIVING: WeakValueDictionary[Any, Members] = WeakValueDictionary()


@lru_cache(maxsize=4)
def members_of(base: BaseScenario, grids: str, edition: str) -> Members:
    """Without an `edition`, they may be from before an edit to a user's class."""
    return _LIVING.get((base, grids, edition)) or Members(base, grids)


def present_members(base: BaseScenario, grids: str) -> Members:
    """A user's class may have been edited so that only some members change, so all are built afresh."""
    is_ours = type(base).__module__.startswith("invgym.")
    members = members_of(base, grids, "") if is_ours else Members(base, grids)
    return _LIVING.setdefault(members._cache_key, members)


def _changed(base: dict[str, Any], changes: dict[str, Any], name: str) -> dict[str, Any]:
    data = deepcopy(base)
    for key, value in changes.items():
        try:
            holder, place = place_of(key, data)
        except InputError:
            raise InputError(f"{name}: {key}: an earlier key has replaced the table that holds it") from None
        holder[place] = deepcopy(value)
    return data
