"""What every table of a scenario file has in common: fixed keys, strict numbers, no mutation."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, NoReturn, Self, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from invgym.runtime.errors import InputError, suggest

PROBABILITY_SLACK = 1e-6
"""Probabilities that sum to 1 within this are rescaled; others are refused."""

Value = TypeVar("Value")
TableT = TypeVar("TableT", bound="Table")


def _whole(value: Any) -> Any:
    if isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    return value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
NonNegative = Annotated[Number, Field(ge=0, le=1e15)]
Positive = Annotated[Number, Field(gt=0, le=1e15)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=0), BeforeValidator(_whole)]
PositiveCount = Annotated[int, Field(strict=True, ge=1), BeforeValidator(_whole)]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(strict=True, min_length=1)]


class KeyProblem(ValueError):
    """A fault that a table's validator pins on one of its keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class FrozenDict(dict[str, Value]):
    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a scenario cannot be changed: edit its to_dict() and load that")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class Table(BaseModel):
    """An immutable, hashable table that refuses keys it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise KeyProblem(str(key), f"unknown key; {suggest(key, cls.model_fields)}")
        return data

    @classmethod
    def parse(cls, data: Mapping[str, Any], source: str) -> Self:
        """Validate `data`. An error names `source`, the key and what would be right."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise cls._refusal(error, data, source) from None

    @classmethod
    def _refusal(cls, error: ValidationError, data: Mapping[str, Any], source: str) -> InputError:
        # pydantic also calls a list too short when its only entry is wrong.
        problems = error.errors()
        problems = [problem for problem in problems if problem["type"] != "too_short"] or problems
        return InputError("\n".join(f"{source}: {_explain(each, data)}" for each in problems[:10]))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Unlike pydantic's own, this checks the new keys, and keeps nothing that came from the old ones."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return self.parse({**given, **(update or {})}, "model_copy")

    def to_dict(self) -> dict[str, Any]:
        """Plain data in the shape of the file, free to edit and to load again."""
        return self.model_dump(mode="json", exclude_none=True)


def unchecked_copy(table: TableT, **changes: Any) -> TableT:
    """A variant for a solver's own use, which a user might not be allowed to write."""
    return BaseModel.model_copy(table, update=changes)


def require_sum_of_one(key: str, probabilities: Iterable[float]) -> None:
    total = math.fsum(probabilities)
    if abs(total - 1) > PROBABILITY_SLACK * (1 + 1e-6):
        raise KeyProblem(key, f"the probabilities sum to {total:.9g}; they must sum to 1")


def require_unique_names(key: str, names: Iterable[str]) -> None:
    seen = set()
    for index, name in enumerate(names):
        if name in seen:
            raise KeyProblem(f"{key}[{index}].name", f"{name!r} is used twice; each name must differ")
        seen.add(name)


def _explain(problem: Any, data: Any) -> str:
    path, kind = "", problem["type"]
    for depth, part in enumerate(problem["loc"], start=1):
        # The location also lists the tags of unions, which are no keys of the file.
        if isinstance(part, int) and isinstance(data, list | tuple):
            path, data = f"{path}[{part}]", data[part] if part < len(data) else None
        elif isinstance(data, Mapping) and part in data:
            path, data = f"{path}.{part}", data[part]
        elif kind == "missing" and depth == len(problem["loc"]):
            path = f"{path}.{part}"
    context = problem.get("ctx", {})
    cause = context.get("error")
    if isinstance(cause, KeyProblem):
        path = f"{path}.{cause.key}"
    if cause is not None:
        message = str(cause)
    elif kind == "missing":
        message = "is missing; add it"
    elif kind == "union_tag_invalid":
        kinds = context["expected_tags"].replace("'", "").split(", ")
        path = f"{path}.kind"
        message = f"unknown kind {context['tag']!r}; {suggest(context['tag'], kinds)}"
    elif kind == "literal_error" and path.endswith(".kind"):
        kinds = re.findall("'(.*?)'", context["expected"])
        message = f"unknown kind {data!r:.60}; {suggest(data, kinds)}"
    elif kind == "union_tag_not_found":
        path, message = f"{path}.kind", "is missing; add it, to name the distribution"
    elif kind in ("model_attributes_type", "model_type", "dict_type"):
        message = f"is {data!r:.60}; it should be a table, written {{ key = value, ... }}"
    else:
        wanted = problem["msg"].replace("Input", "it").replace("Tuple", "it").replace("tuple", "list")
        message = f"is {problem['input']!r:.60}; {wanted.replace(' after validation', '')}"
    return f"{path.lstrip('.')}: {message}" if path else message
