"""Keys such as ``demand.mean`` or ``nodes.shop.holding``, which lead to a value inside a scenario's data."""

import re
from collections.abc import Mapping
from typing import Any

from invgym.runtime.errors import InputError, suggest


def place_of(key: str, data: Any) -> tuple[Any, Any]:
    """The table or the list that holds the value, and its name or its index there. An entry of a list goes
    by its index, as in ``nodes[0]`` and ``nodes.0``, or by its `name`."""
    for part in re.sub(r"\[(\d+)\]", r".\1", key).split("."):
        places: dict[str, Any] = {}
        if isinstance(data, dict):
            places = {name: name for name in data}
        elif isinstance(data, list):
            places = {str(index): index for index in range(len(data))}
            places |= {each["name"]: index for index, each in enumerate(data) if _has_name(each)}
        if part not in places:
            advice = f"{suggest(part, places)}. " if places else ""
            raise InputError(f"the base has no {part!r}; {advice}To vary another key, give it in the base")
        holder, place, data = data, places[part], data[places[part]]
    return holder, place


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
        inner = (
            flattened(entry, f"{prefix}{key}.") if isinstance(entry, Mapping) else {f"{prefix}{key}": entry}
        )
        if twice := flat.keys() & inner.keys():
            raise InputError(f"{min(twice)}: is given twice in one split")
        flat |= inner
    return flat


def _has_name(entry: Any) -> bool:
    return isinstance(entry, dict) and isinstance(entry.get("name"), str)
