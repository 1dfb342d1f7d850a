"""`FiniteModel`, whose subclasses are models and whose instances are their scenarios, and `register`."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self, TypeAlias

from pydantic import ValidationError, model_validator

from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios import registry
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.criterion import Criterion, Discounted, LongRunAverage, UntilEnd
from invgym.scenarios.schema import Flag, KeyProblem, Number, PositiveCount

MAX_STEPS, MAX_HIDDEN = 1_000_000, 8
_STEPS, _WARM_UP = 1000, 100
_UNSEEN_END = 10_000
"""Without tables or a discount, an episode must end within so many steps."""

Quantities: TypeAlias = dict[str, Array]
"""States or actions: by name, an array with an entry for each of many."""
Outcome: TypeAlias = (
    tuple[Any, Any, Mapping[str, Any]] | tuple[Any, Any, Mapping[str, Any], Mapping[str, Any]]
)
Heuristic: TypeAlias = Callable[[Quantities], Any]


@dataclass(frozen=True)
class _ByTables(LongRunAverage):
    """A class does not declare its calendar, so a score reads it off the tables."""

    tables: Any = field(default=None, compare=False, repr=False)

    def for_scoring(self) -> Self:
        if self.tables is None:
            return super().for_scoring()
        depth, period = self.tables.rhythm
        return replace(self, warm_up=max(self.warm_up, depth), period=period, tables=None).for_scoring()


class FiniteModel(BaseScenario):
    """A model of your own. Write `start`, `actions` and `outcomes`, and perhaps `heuristics`.

    Annotated attributes are the keys of its scenarios, so an instance is a scenario. invgym finds the states
    that can be reached, solves them, and steps from tables.

    Attributes:
        model: The class's name, by which a scenario file chooses it.
        discount_factor: 1 asks for the least cost per period, and less for the least discounted total.
        horizon: The length of an episode. By default it is 1,000, or ``-10 / log(discount_factor)``, or with
            `is_terminal` as long as it takes.
        exact: With False, no tables are built, so the model may have any size, and no optimum is known.
    """

    model: str = "finite"
    discount_factor: Number = 1.0
    horizon: PositiveCount | None = None
    exact: Flag = True
    _name: ClassVar[str] = "finite"

    @abstractmethod
    def start(self) -> Mapping[str, int]:
        """The state in which an episode starts: whole numbers, by name."""

    @abstractmethod
    def actions(self) -> Mapping[str, int | range]:
        """The values of each decision, by name: a `range`, or the highest of those from 0."""

    @abstractmethod
    def outcomes(self, state: Quantities, action: Quantities) -> Iterable[Outcome]:
        """Yield ``probability, cost, next_state`` for each thing that can happen in a period, and perhaps a
        dict of measures after them.

        `state` and `action` are dicts of arrays, with an entry for each of many pairs. What you yield may be
        such arrays or single numbers. An outcome with a probability of 0 is ignored.
        """

    def is_terminal(self, state: Quantities) -> Any:
        """True where the episode has ended. The value is then the least total cost from the start."""
        return False

    def allowed(self, state: Quantities, action: Quantities) -> Any:
        """False for a forbidden action. The environment plays the nearest allowed one in its place."""
        return True

    def hidden(self) -> Mapping[str, Sequence[float]]:
        """One quantity that the agent never sees, by name, with the prior probability of each value from 0.
        It is part of `state` in `outcomes`, and of the next state."""
        return {}

    def signals(self) -> Mapping[str, int]:
        """What the agent sees after each step, by name, with the values before the first. They are part of
        the next state in `outcomes`, and are not carried over."""
        return {}

    def heuristics(self) -> Mapping[str, Heuristic | Sequence[Heuristic]]:
        """Functions from a state to an action, by name, which become baselines. Of a list of functions, the
        one with the least cost becomes the baseline."""
        return {}

    def demand_keys(self) -> Sequence[str]:
        """The keys that give the distribution of demand, which ``make_text(reveal=False)`` leaves out."""
        return ()

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise self._refusal(error, keys, type(self).__name__) from None

    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        reserved = {"model", "to_dict", *vars(FiniteModel), *vars(BaseScenario)}
        for key in inspect.get_annotations(cls).keys() & reserved:
            if not key.startswith("_"):
                raise InputError(
                    f"{cls.__name__}: the key {key!r} has a name that invgym uses; rename it. The discount "
                    "is the key discount_factor"
                )
        cls._name = registry.add_class(cls)

    def __hash__(self) -> int:
        return hash(type(self))  # a user's keys may be lists

    @model_validator(mode="before")
    @classmethod
    def _named(cls, data: Any) -> Any:
        return {**data, "model": cls._name} if isinstance(data, Mapping) else data

    @model_validator(mode="after")
    def _has_an_episode(self) -> Self:
        """These are no bounds on the fields, which a subclass would drop by giving its own default."""
        if not (self.discount_factor == 1 or 0 < self.discount_factor <= (most := math.exp(-10 / MAX_STEPS))):
            raise KeyProblem(
                "discount_factor",
                f"is {self.discount_factor}; it must be above 0 and at most {most:.5f}, or 1 for the "
                "long-run average",
            )
        if not (self.horizon is None or 1 <= self.horizon <= MAX_STEPS):
            raise KeyProblem("horizon", f"is {self.horizon}; it must be from 1 to {MAX_STEPS:,}")
        return self

    @property
    def criterion(self) -> Criterion:
        if self._writes("is_terminal"):
            return self._until_end()
        if self.discount_factor < 1:
            return Discounted.of(self.discount_factor, self.horizon)
        tables = vars(self).get("_tables") if self.exact else None
        return _ByTables(self.horizon or _STEPS, warm_up=_WARM_UP, tables=tables)

    def _until_end(self) -> UntilEnd:
        from invgym.core.model import model_of  # only the tables know how long an episode can last

        gamma, horizon = self.discount_factor, self.horizon
        longest = vars(model_of(self).pinned(self))["_tables"].longest_episode
        if gamma < 1:
            longest = min(longest, Discounted.of(gamma, None).steps)
        is_cut = horizon is not None and horizon < longest and not Discounted(horizon, gamma).spans_value
        if not self.exact:  # a trial need not have seen the longest episode
            longest = _UNSEEN_END if gamma == 1 else Discounted.of(gamma, None).steps
        return UntilEnd(horizon or int(min(longest, MAX_STEPS)), gamma, is_cut)

    def _writes(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(FiniteModel, method)

    def to_dict(self) -> dict[str, Any]:
        """A key of None, and `exact` if it is true, are left out only where that is their default."""
        fields = type(self).model_fields
        given = self.model_dump(
            mode="json", exclude={"exact"} if self.exact and fields["exact"].default else None
        )
        return {
            key: value for key, value in given.items() if value is not None or fields[key].default is not None
        }

    @property
    def _edition(self) -> str:
        return str(vars(self)["_tables"].edition) if "_tables" in vars(self) else ""

    @property
    def _notes(self) -> list[str]:
        """What a solution says of the model's own cut-offs."""
        return []


def register(env_id: str, model: type[FiniteModel] | FiniteModel) -> None:
    """Give a model of your own an id, for `gymnasium.make` and all else that takes one.

    Args:
        env_id: An id such as ``"mine/RandomYield-v0"``. Registering it again replaces it.
        model: A subclass of `FiniteModel`, or an instance that is to be the id's default scenario.
    """
    kind = model if isinstance(model, type) else type(model)
    if not issubclass(kind, FiniteModel):
        raise InputError(
            f"register takes a subclass of invgym.FiniteModel, or an instance, not {model!r:.60}"
        )
    if missing := sorted(kind.__abstractmethods__):
        raise InputError(f"{kind.__name__} lacks the method {' and '.join(missing)}")
    scenario: Any = {"model": kind._name}
    with suppress(InputError):  # some keys may have no default
        scenario = model() if isinstance(model, type) else model
    registry.add_own_id(env_id, kind._name, scenario)
