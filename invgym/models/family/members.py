"""The members of a family, over all its splits."""

import hashlib
import json
import re
from collections.abc import Mapping
from copy import deepcopy
from functools import lru_cache
from itertools import product
from typing import Any
from weakref import WeakValueDictionary

from invgym.core.model import model_of
from invgym.core.simulator import in_words
from invgym.models.family.alignment import Alignment
from invgym.runtime.errors import InputError, suggest
from invgym.scenarios.base import BaseScenario


def place_of(key: str, data: Any) -> tuple[Any, Any]:
    """The table or the list that holds the value, and its name or its index there. An entry of a list goes
    by its index, as in ``nodes[0]`` and ``nodes.0``, or by its `name`, which may hold full stops."""
    rest = key if key.startswith("[") else f".{key}"
    while rest:
        steps = _steps_into(data)
        fitting = [step for step in steps if re.match(re.escape(step) + r"($|[.\[])", rest)]
        if not fitting:
            word = re.split(r"[.\[\]]", rest[1:])[0]
            names = [step[1:] for step in steps if step.startswith(".")]
            advice = f"{suggest(word, names)}. " if names else ""
            raise InputError(f"the base has no {word!r}; {advice}To vary another key, give it in the base")
        step = max(fitting, key=len)
        holder, place = data, steps[step]
        data = holder[place]
        rest = rest.removeprefix(step)
    return holder, place


def _steps_into(data: Any) -> dict[str, Any]:
    """Each way to write the next part of a key, with its place. After a full stop, a name comes before an
    index."""
    if isinstance(data, dict):
        return {f".{name}": name for name in data}
    if not isinstance(data, list):
        return {}
    steps = {form.format(index): index for index in range(len(data)) for form in ("[{}]", ".{}")}
    for index, each in enumerate(data):
        if isinstance(each, dict) and isinstance(each.get("name"), str):
            steps[f".{each['name']}"] = index
    return steps


def value_of(key: str, data: Any) -> Any:
    """It is None where another key has replaced the table that held it."""
    try:
        holder, place = place_of(key, data)
    except InputError:
        return None
    return holder[place]


def flattened(table: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads ``demand.mean`` without quotes as a table inside a table."""
    flat: dict[str, Any] = {}
    for key, entry in table.items():
        name = f"{prefix}{key}"
        inner = flattened(entry, f"{name}.") if isinstance(entry, Mapping) else {name: entry}
        if twice := flat.keys() & inner.keys():
            raise InputError(f"{min(twice)}: is given twice in one split")
        flat |= inner
    return flat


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
        self._alignments: dict[str, Alignment] = {}

    def alignment(self, **options: Any) -> Alignment:
        """`options` are those of the base's environment that change what is observed."""
        if (key := repr(options)) not in self._alignments:
            pattern, *simulators = (
                self.model.simulator(each, 1, regret=False, **options)
                for each in (self._pattern, *self.scenarios)
            )
            self._alignments[key] = Alignment(simulators, pattern, self.contexts, len(self.splits["train"]))
        return self._alignments[key]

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
