"""Calling a user's methods, and checking what they give. A message names the state and the action."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np

from invgym.core.actions import MAX_ACTIONS, all_actions
from invgym.models.finite.scenario import FiniteModel, Heuristic
from invgym.runtime.errors import InputError, suggest
from invgym.runtime.types import Array
from invgym.scenarios.schema import PROBABILITY_SLACK

MAX_OUTCOMES = 50_000
MAX_QUANTITY = 10**9
_ROUNDING = 1e-12
"""A probability this far below 0, as ``1 - sum(others)`` may be, counts as 0."""


class _Named(dict[str, Any]):
    def __missing__(self, name: str) -> NoReturn:
        raise InputError(f"the model reads the unknown name {name!r}; {suggest(name, list(self))}")


def in_words(names: tuple[str, ...], values: Array) -> str:
    return ", ".join(f"{name} = {value:.12g}" for name, value in zip(names, values.tolist(), strict=True))


class Rules:
    """A model on rows of whole numbers. An action is known by the number of its row in `actions`."""

    def __init__(self, model: FiniteModel) -> None:
        self._model, self.title = model, type(model).__name__
        self.names, self.start = self._declared("start", -MAX_QUANTITY)
        self.decisions, highs = self._declared("actions", 0)
        self.shape = tuple((highs + 1).tolist())
        if (count := math.prod(self.shape)) > MAX_ACTIONS:
            self.refuse(f"actions() gives {count:,} actions; the limit is {MAX_ACTIONS:,}")
        self.actions = all_actions(self.shape)

    def refuse(self, message: str) -> NoReturn:
        raise InputError(f"{self.title}: {message}")

    def each_outcome(self, states: Array, actions: Array) -> Iterator[Array]:
        """Yield rows of the probability, the cost and each next quantity, with a column for each pair."""
        given = self._model.outcomes(
            _columns(self.names, states), _columns(self.decisions, self.actions[actions])
        )
        if given is None:
            self.refuse("outcomes() gives nothing; it must yield probability, cost, next_state")
        names, refuse = set(self.names), partial(self._refuse_pair, states[0], actions[0])
        for number, outcome in enumerate(given):
            if number == MAX_OUTCOMES:
                refuse(f"there are over {MAX_OUTCOMES:,} outcomes")
            is_triple = isinstance(outcome, tuple | list) and len(outcome) == 3
            if not (is_triple and isinstance(outcome[2], Mapping)):
                refuse(f"an outcome is {outcome!r:.80}; yield probability, cost, {{name: quantity}}")
            probability, cost, after = outcome
            if after.keys() != names:
                refuse(_mismatch("the next state", after, self.names))
            rows = np.empty((2 + len(names), len(states)))
            for place, value in enumerate((probability, cost, *map(after.get, self.names))):
                try:
                    rows[place] = value
                except (ValueError, TypeError):
                    fault = f"{('probability', 'cost', *self.names)[place]} is {value!r:.60}"
                    refuse(f"{fault}; it must be a number, or an array like those of the state")
            yield rows

    def outcomes(self, states: Array, actions: Array) -> Array:
        """All of `each_outcome`, checked, and with probabilities that add up to 1."""
        try:
            listed = list(self.each_outcome(states, actions))
        except (ValueError, TypeError) as error:
            if not isinstance(error, InputError):
                error.add_note(
                    "outcomes() gets arrays: use np.where, np.minimum and np.maximum for if, min and max."
                )
            raise
        found = np.array(listed).reshape(-1, 2 + len(self.names), len(states))
        probabilities = found[:, 0]

        def require(holds: Array, values: Array, message: str) -> None:
            if not holds.all():
                pair = np.atleast_2d(holds).all(axis=0).argmin()
                value = np.atleast_2d(values)[np.atleast_2d(holds)[:, pair].argmin(), pair]
                self._refuse_pair(states[pair], actions[pair], message.replace("@@", f"{value:.12g}"))

        require(probabilities >= -_ROUNDING, probabilities, "a probability is @@; it must be from 0 to 1")
        totals, ignored = probabilities.sum(axis=0), probabilities <= 0
        add_up = np.abs(totals - 1) <= PROBABILITY_SLACK
        require(add_up, totals, "the probabilities add up to @@; they must add up to 1")
        require(np.isfinite(found[:, 1]) | ignored, found[:, 1], "a cost is @@; it must be finite")
        for name, values in zip(self.names, found[:, 2:].swapaxes(0, 1), strict=True):
            is_whole, is_small = values == np.rint(values), np.abs(values) <= MAX_QUANTITY
            require(is_whole | ignored, values, f"the next {name} is @@; it must be a whole number")
            require(is_small | ignored, values, f"{name} grows to @@; the limit is {MAX_QUANTITY:,}")
        probabilities /= totals
        return found

    def require_alike_alone(self, states: Array, actions: Array, found: Array) -> None:
        """Try a few of these pairs again, each by itself, and compare the mean cost and next state."""
        for pair in {0, len(states) // 2, len(states) - 1}:
            both = found[:, :, pair], self.outcomes(states[[pair]], actions[[pair]])[:, :, 0]
            together, alone = (rows[rows[:, 0] > 0, 0] @ rows[rows[:, 0] > 0, 1:] for rows in both)
            if not np.allclose(together, alone, rtol=1e-5, atol=1e-5):
                self._refuse_pair(
                    states[pair],
                    actions[pair],
                    "the outcomes differ between calls. They must not be drawn at random, nor depend on "
                    "the other pairs, as with np.max in place of np.maximum",
                )

    def policy(self, name: str, heuristic: Heuristic, states: Array) -> Array:
        """A heuristic's action in each state."""
        if not callable(heuristic):
            self.refuse(f"the heuristic {name!r} is {heuristic!r:.60}; it must be a function of the state")
        try:
            decisions = self._decisions(name, heuristic(_columns(self.names, states)), len(states))
        except (ValueError, TypeError):  # it may be written for one state at a time
            singles = (heuristic(_Named(zip(self.names, row, strict=True))) for row in states.tolist())
            decisions = np.concatenate([self._decisions(name, each, 1) for each in singles])
        fine = ((decisions == np.rint(decisions)) & (decisions >= 0) & (decisions < self.shape)).all(axis=1)
        if not fine[state := fine.argmin()]:
            self.refuse(
                f"in the state {in_words(self.names, states[state])}, the heuristic {name!r} takes the "
                f"action {in_words(self.decisions, decisions[state])}; it must take whole numbers from 0, "
                f"and at most {in_words(self.decisions, self.actions[-1])}"
            )
        return np.asarray(np.ravel_multi_index(tuple(decisions.astype(np.int64).T), self.shape), np.int32)

    def _decisions(self, name: str, action: Any, count: int) -> Array:
        if not isinstance(action, Mapping):
            action = {self.decisions[0]: action}
        if action.keys() != set(self.decisions):
            self.refuse(_mismatch(f"the action of the heuristic {name!r}", action, self.decisions))
        columns = [np.broadcast_to(action[each], count) for each in self.decisions]
        return np.column_stack(columns).astype(float)

    def _declared(self, method: str, least: int) -> tuple[tuple[str, ...], Array]:
        given = getattr(self._model, method)()
        if not (isinstance(given, Mapping) and given and all(isinstance(name, str) for name in given)):
            self.refuse(f"{method}() gives {given!r:.60}; it must give a dict of whole numbers, by name")
        for name, value in given.items():
            is_number = isinstance(value, int | float | np.integer | np.floating | np.bool_)
            if not (is_number and least <= value <= MAX_QUANTITY and value == int(value)):
                self.refuse(
                    f"{method}() gives {name} = {value!r:.60}; it must be a whole number from {least:,} to "
                    f"{MAX_QUANTITY:,}"
                )
        return tuple(given), np.array([int(value) for value in given.values()])

    def _refuse_pair(self, state: Array, action: int, message: str) -> NoReturn:
        self.refuse(
            f"in the state {in_words(self.names, state)}, under the action "
            f"{in_words(self.decisions, self.actions[action])}, {message}"
        )


def _columns(names: tuple[str, ...], rows: Array) -> _Named:
    """They are copies, so that the user may change them."""
    return _Named(zip(names, rows.T.copy(), strict=True))


def _mismatch(what: str, given: Mapping[str, Any], names: tuple[str, ...]) -> str:
    faults = [f"lacks {name!r}" for name in names if name not in given]
    faults += [f"has the unknown name {name!r}" for name in given if name not in names]
    return f"{what} {' and '.join(faults)}; it needs {', '.join(names)}"
