"""Keys such as ``demand.mean`` or ``nodes.shop.holding``, which lead to a value inside a scenario's data."""

import re
from collections.abc import Mapping
from typing import Any

from invgym.runtime.errors import InputError, suggest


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
    return steps | {f".{each['name']}": index for index, each in enumerate(data) if _has_name(each)}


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
