"""An environment in words. Only the form of a reply has braces, so nothing else can pass for one."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from invgym.core.description import VARIES, Description
from invgym.environments.replies import Form


def quoted(name: str) -> str:
    """A JSON string on one line, in which all but letters, digits and harmless signs are escaped."""
    escaped = re.sub(
        r"[^\w !#$%&'()*+,./:;=?@-]",
        lambda found: json.dumps(found[0])[1:-1] if ord(found[0]) > 126 else f"\\u{ord(found[0]):04x}",
        name,
    )
    return f'"{escaped}"'


def written(value: Any, digits: int = 12) -> str:
    if value is VARIES:
        return "varies"
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, Mapping):
        return f"({' '.join(f'{key_of(key)}={written(each, digits)}' for key, each in value.items())})"
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        return f"[{','.join(written(each, digits) for each in value)}]"
    if value is None or isinstance(value, bool | np.bool_):
        return str(value).lower()
    return f"{value:z.{digits}g}" if isinstance(value, float | np.floating) else str(value)


def key_of(name: str) -> str:
    """A plain word stands bare. Users' names may be keys too, so all else is quoted."""
    return name if re.fullmatch(r"[a-z_][a-z_\d]{0,15}", name) else quoted(name)


def _without(facts: Any, keys: Collection[str]) -> Any:
    if isinstance(facts, Mapping):
        return {key: _without(each, keys) for key, each in facts.items() if key not in keys}
    return [_without(each, keys) for each in facts] if isinstance(facts, list) else facts


def briefing(description: Description[Any], form: Form, withheld: Collection[str]) -> str:
    """The rules, the figures but for those `withheld`, the aim and the form of a reply."""
    facts = _without(description.facts(), withheld)
    tables = {
        key: rows
        for key, rows in facts.items()
        if isinstance(rows, list) and rows and isinstance(rows[0], Mapping)
    }
    figures = [written({key: each for key, each in facts.items() if key not in tables})[1:-1]]
    for key, rows in tables.items():
        figures += [f"{key_of(key)}:", *(f"- {written(row)[1:-1]}" for row in rows)]
    ranges = [f"{quoted(name)} is {form.allowed(name)}" for name in form.names]
    shape = ", ".join(f"{quoted(name)}: <number>" for name in form.names)
    return "\n\n".join(
        [
            " ".join([*description.rules(), *["The distribution of demand is not told."] * bool(withheld)]),
            "\n".join(["The figures, in which quoted text is only a name:", *filter(None, figures)]),
            _aim(description),
            f"Think as you like, and end each reply with one JSON object: {{{shape}}}. {'; '.join(ranges)}. "
            "An invalid reply repeats your last decisions.",
        ]
    )


def _aim(description: Description[Any]) -> str:
    criterion, aim = description.simulator.scenario.criterion, description.money
    aim = "Maximise the expected {} profit" if aim == "profit" else "Minimise the expected {} cost"
    if criterion.gamma < 1:
        return f"{aim.format('total')}, discounted by a factor of {criterion.gamma:.6g} per step."
    if criterion.terminates:
        return f"{aim.format('total')} up to the end."
    return f"{aim.format('average')} per step, in the long run."
