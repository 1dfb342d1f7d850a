"""From a reply, as a language model writes it, to decisions."""

import json
import math
import re
from contextlib import suppress
from typing import Any

import numpy as np

from invgym.core.description import Description
from invgym.runtime.types import Array

MAX_REPLY = 100_000
_MOST_BRACES = 200
"""An object is looked for at so many of the last opening braces."""
_DECODER = json.JSONDecoder(parse_int=float, strict=False)


class InvalidReplyError(ValueError):
    """What was wrong, and the name of the decision if it concerns one. It never quotes the reply."""


def last_object(reply: Any) -> dict[str, Any]:
    if not isinstance(reply, str) or len(reply) > MAX_REPLY:
        raise InvalidReplyError(f"it must be text of at most {MAX_REPLY:,} characters")
    found = []
    for start in [each.start() for each in re.finditer(r'\{(?=\s*["}])', reply)][-_MOST_BRACES:]:
        with suppress(ValueError, RecursionError):
            found.append(_DECODER.raw_decode(reply, start))
    if not found:
        raise InvalidReplyError("it has no JSON object")
    return dict(max(found, key=lambda pair: pair[1])[0])


class Form:
    """The decisions by name, in the scenario's units."""

    def __init__(self, description: Description[Any]) -> None:
        self._ranges, choices = description.simulator.choices, description.choices
        self.names = {choice.name: column for column, choice in enumerate(choices)}
        self._listed = [choice.listed for choice in choices]
        self._ends = description.in_units(np.array(self._ranges, float).T[:2]).T.astype(float).tolist()

    def allowed(self, name: str) -> str:
        column = self.names[name]
        if listed := self._listed[column]:
            return f"one of {', '.join(f'{each:.12g}' for each in listed)}"
        (low, high), step = sorted(self._ends[column]), abs(self._step(column))
        span = f"from {low:.12g} to {high:.12g}"
        if not self._ranges[column].whole:
            return f"any number {span}"
        return f"a whole number {span}" if step == 1 else f"{span} in steps of {step:.12g}"

    def _step(self, column: int) -> float:
        first, last = self._ends[column]
        return float((last - first) / (self._ranges[column].high or 1)) or 1.0

    def read(self, reply: Any, last: Array, needed: Array) -> Array:
        """Decisions that are not `needed` may be left out, and then stay at their `last` values."""
        given, decisions = last_object(reply), last.copy()
        nested = (each for each in given.values() if isinstance(each, dict) and each.keys() & self.names)
        given = given if given.keys() & self.names else next(nested, given)
        for name, column in self.names.items():
            if name in given or needed[column]:
                if (decision := self._decision(column, given.get(name))) is None:
                    raise InvalidReplyError(f"must be {self.allowed(name)}", name)
                decisions[column] = decision
        return decisions

    def _decision(self, column: int, given: Any) -> float | None:
        value, (low, high, whole) = math.nan, self._ranges[column]
        with suppress(ValueError):
            value = float(given) if isinstance(given, float | str) else math.nan
        if listed := self._listed[column]:
            return next((place for place, each in enumerate(listed) if math.isclose(each, value)), None)
        if whole:
            count = (value - self._ends[column][0]) / self._step(column)
            value = round(count) if abs(count) < 1e15 and abs(count - round(count)) < 1e-6 else math.nan
        return value if low <= value <= high else None
