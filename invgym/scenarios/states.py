"""The `[[states]]` of a scenario in periods: a Markov world, or a calendar."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from invgym.runtime.errors import require_choice, suggest
from invgym.runtime.types import Array
from invgym.scenarios.criterion import LongRunAverage
from invgym.scenarios.schema import (
    FrozenDict,
    KeyProblem,
    Name,
    Probability,
    Table,
    require_sum_of_one,
    require_unique_names,
)
from invgym.scenarios.world import World

LONGEST_WARM_UP = 10_000


class WorldState(Table):
    """A model adds the state's `demand`."""

    name: Name
    next: Annotated[dict[str, Probability], AfterValidator(FrozenDict)] | None = None

    @model_validator(mode="after")
    def _next_sums_to_one(self) -> Self:
        if self.next is not None:
            require_sum_of_one("next", self.next.values())
        return self


def require_known_states(states: Sequence[Any]) -> None:
    """Each state has a `name`, and in `next` the names of those that may follow it."""
    require_unique_names("states", names := [state.name for state in states])
    for index, state in enumerate(states):
        for name in sorted((state.next or {}).keys() - names):
            raise KeyProblem(f"states[{index}].next", f"unknown state {name!r}; {suggest(name, names)}")


def require_one_closed_set(world: World, names: Sequence[str], other_remedy: str = "") -> None:
    first, *others = world.closed_sets
    if others:
        raise KeyProblem(
            "states",
            f"the world never gets from {names[first[0]]!r} to {names[others[0][0]]!r} or back, so the "
            "long-run cost depends on which closed set of states it falls into; link them by "
            f"next{other_remedy}",
        )


def moves_of(states: Sequence[WorldState] | None) -> Array:
    """The transition matrix. A state with no `next` lasts for ever, and a world with no states has one."""
    if not states:
        return np.ones((1, 1))
    numbers, moves = {state.name: index for index, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for index, state in enumerate(states):
        for name, probability in (state.next or {state.name: 1.0}).items():
            moves[index, numbers[name]] = probability
    return np.asarray(moves / moves.sum(axis=1, keepdims=True))


def state_number(state: str | None, names: Sequence[str]) -> int:
    """The number of a state that a user names. A world with only one needs no name."""
    return 0 if state is None and len(names) == 1 else require_choice("state", state, names)


def long_run_episode(world: World, delay: float, horizon: int | None) -> LongRunAverage:
    """The warm-up lasts for five times the `delay` with which the stock reacts, and until the world has
    forgotten its start. By default, whole calendars of at least four times that length follow."""
    warm_up, period = min(max(100, math.ceil(5 * delay), world.memory), LONGEST_WARM_UP), world.period
    steps = horizon or warm_up + period * math.ceil(max(900, 4 * warm_up) / period)
    return LongRunAverage(steps, warm_up=warm_up, period=period)
