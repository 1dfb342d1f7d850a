"""Calling a user's methods, and checking what they give. A message names the state and the action."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np

from invgym.core.actions import all_actions
from invgym.core.simulator import PRIVATE_FIELDS
from invgym.models.finite.scenario import MAX_HIDDEN, FiniteModel, Heuristic
from invgym.runtime.errors import InputError, suggest
from invgym.runtime.types import Array
from invgym.scenarios.schema import PROBABILITY_SLACK

MAX_OUTCOMES = 50_000
MAX_QUANTITY = 10**9
_RESERVED = PRIVATE_FIELDS | {"cost", "regret", "regrets", "return", "cut_off", "live", "state", "episode"}
_OWN_BASELINES = ("optimal", "constant", "random")
_ON_BELIEFS = ("lookahead", "myopic", "most-likely", "thompson")
_ROUNDING = 1e-12
"""A probability this far below 0, as ``1 - sum(others)`` may be, counts as 0."""


class _Named(dict[str, Any]):
    def __missing__(self, name: str) -> NoReturn:
        raise InputError(f"the model reads the unknown name {name!r}; {suggest(name, list(self))}")


def in_words(names: tuple[str, ...], values: Array) -> str:
    return ", ".join(f"{name} = {value:.12g}" for name, value in zip(names, values.tolist(), strict=True))


class Rules:
    """A model on rows of whole numbers. A row of an action counts each decision's values from 0.

    Attributes:
        firsts, steps: By decision, the first value and the step between values.
        idle: The action whose values are nearest to 0.
        names: The visible quantities, and then any hidden one.
        prior: That of the hidden quantity; with none, it is a single 1.
        measures: Their names, which the first call of `outcomes` shows.
    """

    def __init__(self, model: FiniteModel) -> None:
        self._model, self.title = model, type(model).__name__
        self.has_end, self.has_masks = model._writes("is_terminal"), model._writes("allowed")
        self.hidden, self.prior = self._hidden(model)
        self.visible, start = self._declared("start", model.start(), -MAX_QUANTITY, bool(self.hidden))
        self.names = (*self.visible, self.hidden) if self.hidden else self.visible
        self.start = np.pad(start, (0, bool(self.hidden)))
        self.signals, self.first_signals = self._declared("signals", model.signals(), -MAX_QUANTITY, True)
        given = model.actions()
        ranges = {}
        if isinstance(given, Mapping):
            ranges = {key: each for key, each in given.items() if isinstance(each, range)}
            given = {**given, **{key: len(each) - 1 for key, each in ranges.items()}}
        for key, each in ranges.items():
            if not each or each.step < 0:
                self.refuse(f"actions() gives {key} = {each}; a range must rise, and not be empty")
        self.decisions, highs = self._declared("actions", given, 0)
        self.firsts = np.array([ranges.get(key, range(1)).start for key in self.decisions])
        self.steps = np.array([ranges.get(key, range(1)).step for key in self.decisions])
        self.has_ranges = bool(self.firsts.any() or (self.steps != 1).any())
        self.shape = tuple((highs + 1).tolist())
        self.count = math.prod(self.shape)
        self.idle = np.rint(-self.firsts / self.steps).clip(0, highs).astype(int)
        self.measures: tuple[str, ...] = ()
        self._knows_measures = False
        named = [*self.names, *self.signals, *["belief"] * bool(self.hidden)]
        taken = {*_RESERVED, *self.decisions}.intersection(self.signals)
        for name in taken.union(each for each in named if named.count(each) > 1):
            self.refuse(f"the name {name!r} is taken; give the quantities and the signals names of their own")
        if not self.is_live(self.start[None])[0]:
            self.refuse(f"is_terminal() is true at the start, {in_words(self.names, self.start)}")

    @cached_property
    def actions(self) -> Array:
        return all_actions(self.shape)

    @property
    def width(self) -> int:
        return 2 + len(self.names) + len(self.reported)

    @property
    def reported(self) -> tuple[str, ...]:
        return self.signals + self.measures

    def _hidden(self, model: FiniteModel) -> tuple[str, Array]:
        if not (given := model.hidden()):
            if model.signals():
                self.refuse(
                    "signals() tell of a hidden quantity, and hidden() gives none; yield them as measures"
                )
            return "", np.ones(1)
        if not model.exact:
            self.refuse("a hidden quantity needs tables for its filter; leave out exact = false")
        if not isinstance(given, Mapping) or len(given) > 1 or not isinstance(name := next(iter(given)), str):
            self.refuse(f"hidden() gives {given!r:.60}; it must give one name, with a list of probabilities")
        prior = np.asarray(given[name])
        if prior.ndim != 1 or prior.dtype.kind not in "fiu" or not 2 <= len(prior) <= MAX_HIDDEN:
            self.refuse(
                f"the prior of {name} is {given[name]!r:.60}; list from 2 to {MAX_HIDDEN} probabilities"
            )
        if not (prior.min() >= 0 and abs(prior.sum() - 1) <= PROBABILITY_SLACK):
            self.refuse(f"the prior of {name} is {given[name]!r:.60}; it must add up to 1, with none below 0")
        return name, prior / prior.sum()

    def values(self, actions: Any) -> Array:
        return np.asarray(self.firsts + self.steps * actions)

    def numbers(self, actions: Array) -> Array:
        """The place of each of these rows among `actions`."""
        return np.asarray(np.ravel_multi_index(tuple(actions.T), self.shape))

    def named(self, action: Array) -> dict[str, int]:
        return dict(zip(self.decisions, self.values(action).tolist(), strict=True))

    def refuse(self, message: str) -> NoReturn:
        raise InputError(f"{self.title}: {message}")

    def refuse_state(self, state: Array, message: str) -> NoReturn:
        self.refuse(f"in the state {in_words(self.names, state)}, {message}")

    def refuse_pair(self, state: Array, action: Array, message: str) -> NoReturn:
        self.refuse_state(state, f"under the action {self._action_in_words(action)}, {message}")

    def _action_in_words(self, action: Any) -> str:
        return in_words(self.decisions, self.values(action))

    def refuse_endless(self, state: Array, how: str) -> NoReturn:
        self.refuse(
            f"the model {how} the state {in_words(self.names, state)}, so it may have no total cost. Make "
            "every policy reach is_terminal(), or give a discount_factor below 1"
        )

    def is_live(self, states: Array) -> Array:
        if not self.has_end:
            return np.ones(len(states), dtype=bool)
        return ~self._truths("is_terminal", states)

    def allows(self, states: Array, actions: Array) -> Array:
        """Once an episode has ended, every action is allowed, and does nothing."""
        is_allowed = np.ones(len(states), dtype=bool)
        if self.has_masks and (live := self.is_live(states)).any():
            is_allowed[live] = self._truths("allowed", states[live], actions[live])
        return is_allowed

    def masks(self, states: Array) -> Array:
        """By state and action."""
        pairs = states.repeat(self.count, axis=0), np.tile(self.actions, (len(states), 1))
        return self.require_choices(states, self.allows(*pairs).reshape(len(states), self.count))

    def require_choices(self, states: Array, masks: Array) -> Array:
        for state in states[~masks.any(axis=1)][:1]:
            self.refuse_state(state, "allowed() is false for every action")
        return masks

    def _seen(self, states: Array) -> _Named:
        return _columns(self.visible, states[:, : len(self.visible)])

    def _truths(self, method: str, states: Array, *actions: Array) -> Array:
        decisions = [_columns(self.decisions, self.values(each)) for each in actions]
        with _on_arrays(method):
            given = np.asarray(getattr(self._model, method)(self._seen(states), *decisions))
        is_boolean = given.dtype == bool or np.isin(given, (0, 1)).all()
        if given.shape not in ((), (len(states),)) or not is_boolean:
            message = f"{method}() gives {given.tolist()!r:.60}; it must give true or false for each state"
            if actions:
                self.refuse_pair(states[0], actions[0][0], message)
            self.refuse_state(states[0], message)
        return np.broadcast_to(given, len(states)).astype(bool)

    def each_outcome(self, states: Array, actions: Array) -> Iterator[Array]:
        """Yield rows of the probability, the cost, each next quantity, signal and measure, with a column for
        each pair. The pairs must be live and allowed."""
        names, refuse = self.names + self.signals, partial(self.refuse_pair, states[0], actions[0])
        with _on_arrays("outcomes"):
            given = self._model.outcomes(
                _columns(self.names, states), _columns(self.decisions, self.values(actions))
            )
            if given is None:
                self.refuse("outcomes() gives nothing; it must yield probability, cost, next_state")
            for number, outcome in enumerate(given):
                if number == MAX_OUTCOMES:
                    refuse(f"there are over {MAX_OUTCOMES:,} outcomes")
                is_listed = isinstance(outcome, tuple | list) and len(outcome) in (3, 4)
                if not (is_listed and all(isinstance(each, dict | Mapping) for each in outcome[2:])):
                    refuse(f"an outcome is {outcome!r:.80}; yield probability, cost, {{name: quantity}}")
                probability, cost, after = outcome[:3]
                measures = outcome[3] if len(outcome) == 4 else {}
                if after.keys() != set(names):
                    refuse(_mismatch("the next state", after, names))
                if not self._knows_measures or tuple(measures) != self.measures:
                    self._check_measures(measures, refuse)
                rows = np.empty((self.width, len(states)))
                values: Any = probability, cost, *map(after.get, names), *map(measures.get, self.measures)
                for place, value in enumerate(values):
                    try:
                        rows[place] = value
                    except (ValueError, TypeError):
                        fault = f"{('probability', 'cost', *names, *self.measures)[place]} is {value!r:.60}"
                        refuse(f"{fault}; it must be a number, or an array like those of the state")
                yield rows

    def _check_measures(self, given: Mapping[str, Any], refuse: Callable[[str], NoReturn]) -> None:
        if not self._knows_measures:
            for name in given:
                is_public = isinstance(name, str) and name and not name.startswith("_")
                if not is_public or name in (*_RESERVED, *self.signals):
                    refuse(f"a measure has the name {name!r}, which info cannot take; rename it")
            self.measures, self._knows_measures = tuple(given), True
        if given.keys() != set(self.measures):
            refuse(_mismatch("the dict of measures", given, self.measures))

    def outcomes(self, states: Array, actions: Array) -> Array:
        """All of `each_outcome`, checked, and with probabilities that add up to 1. A forbidden pair has only
        probabilities of 0, and a state that has ended stays as it is, for free."""
        is_live = self.is_live(states)
        if (asked := is_live & self.allows(states, actions)).all():
            return self._checked_outcomes(states, actions)
        own = np.zeros((1, self.width, 0))
        if asked.any():
            own = self._checked_outcomes(states[asked], actions[asked])
        found = np.zeros((*own.shape[:2], len(states)))
        found[:, :, asked] = own
        found[0, 0, ~is_live], found[0, 2 : 2 + len(self.names), ~is_live] = 1, states[~is_live]
        return found

    def _checked_outcomes(self, states: Array, actions: Array) -> Array:
        found = np.array(list(self.each_outcome(states, actions))).reshape(-1, self.width, len(states))
        probabilities = found[:, 0]
        columns = found[:, 2:].swapaxes(0, 1)

        def require(holds: Array, values: Array, message: str) -> None:
            if not holds.all():
                pair = np.atleast_2d(holds).all(axis=0).argmin()
                value = np.atleast_2d(values)[np.atleast_2d(holds)[:, pair].argmin(), pair]
                self.refuse_pair(states[pair], actions[pair], message.replace("@@", f"{value:.12g}"))

        require(probabilities >= -_ROUNDING, probabilities, "a probability is @@; it must be from 0 to 1")
        totals, ignored = probabilities.sum(axis=0), probabilities <= 0
        add_up = np.abs(totals - 1) <= PROBABILITY_SLACK
        require(add_up, totals, "the probabilities add up to @@; they must add up to 1")
        require(np.isfinite(found[:, 1]) | ignored, found[:, 1], "a cost is @@; it must be finite")
        for name, values in zip(self.measures, columns[len(self.names + self.signals) :], strict=True):
            require(np.isfinite(values) | ignored, values, f"the measure {name} is @@; it must be finite")
        for name, values in zip(self.names + self.signals, columns, strict=False):
            is_whole, is_small = values == np.rint(values), np.abs(values) <= MAX_QUANTITY
            require(is_whole | ignored, values, f"the next {name} is @@; it must be a whole number")
            require(is_small | ignored, values, f"{name} grows to @@; the limit is {MAX_QUANTITY:,}")
        if self.hidden:
            values, most = columns[len(self.visible)], len(self.prior) - 1
            is_listed = (values >= 0) & (values <= most)
            require(is_listed | ignored, values, f"the next {self.hidden} is @@; its prior has 0 to {most}")
        probabilities /= totals
        return found

    def require_alike_alone(self, states: Array, actions: Array, found: Array) -> None:
        """Try a few of these pairs again, each by itself, and compare the mean cost and next state."""
        for pair in {0, len(states) // 2, len(states) - 1}:
            both = found[:, :, pair], self.outcomes(states[[pair]], actions[[pair]])[:, :, 0]
            together, alone = (rows[rows[:, 0] > 0, 0] @ rows[rows[:, 0] > 0, 1:] for rows in both)
            if not np.allclose(together, alone, rtol=1e-5, atol=1e-5):
                self.refuse_pair(
                    states[pair],
                    actions[pair],
                    "the outcomes differ between calls. They must not be drawn at random, nor depend on "
                    "the other pairs, as with np.max in place of np.maximum",
                )

    def heuristics(self) -> dict[str, Sequence[Heuristic]]:
        """The candidates of each."""
        given = self._model.heuristics()
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            self.refuse(f"heuristics() gives {given!r:.60}; it must give a dict of functions, by name")
        for name in given.keys() & (_OWN_BASELINES + _ON_BELIEFS * bool(self.hidden)):
            self.refuse(f"the heuristic {name!r} has the name of one of invgym's baselines; rename it")
        listed: dict[str, Any] = dict(given)
        return {name: own if isinstance(own, Sequence) and own else [own] for name, own in listed.items()}

    def policy(self, name: str, heuristic: Heuristic, states: Array, beliefs: Array | None = None) -> Array:
        """A heuristic's action in each state, which may be a forbidden one."""
        if not callable(heuristic):
            self.refuse(f"the heuristic {name!r} is {heuristic!r:.60}; it must be a function of the state")
        actions, live = np.tile(self.idle, (len(states), 1)), self.is_live(states)
        if not len(states := states[live]):
            return actions
        seen = self._seen(states)
        seen |= {} if beliefs is None else {"belief": beliefs[live]}
        try:
            values = self._decisions(name, heuristic(deepcopy(seen)), len(states))
        except (ValueError, TypeError):  # it may be written for one state at a time
            columns = (each.tolist() if each.ndim == 1 else each for each in seen.values())
            singles = (heuristic(_Named(zip(seen, row, strict=True))) for row in zip(*columns, strict=True))
            values = np.concatenate([self._decisions(name, each, 1) for each in singles])
        counts = (values - self.firsts) / self.steps
        fine = ((counts == np.rint(counts)) & (counts >= 0) & (counts < self.shape)).all(axis=1)
        if not fine[state := fine.argmin()]:
            self.refuse_state(
                states[state],
                f"the heuristic {name!r} takes the action {in_words(self.decisions, values[state])}; it must "
                f"take values of actions(): whole numbers from {self._action_in_words(0)} to at most "
                f"{self._action_in_words(np.subtract(self.shape, 1))}",
            )
        actions[live] = counts
        return actions

    def source(self) -> str:
        """For a hash, where no table covers all that the class may do."""
        with suppress(OSError, TypeError):  # a class that was typed at a prompt has none
            return f"{self._model.to_dict()}{inspect.getsource(type(self._model))}"
        return str(self._model.to_dict())

    def _decisions(self, name: str, action: Any, count: int) -> Array:
        if not isinstance(action, Mapping):
            action = {self.decisions[0]: action}
        if action.keys() != set(self.decisions):
            self.refuse(_mismatch(f"the action of the heuristic {name!r}", action, self.decisions))
        columns = [np.broadcast_to(action[each], count) for each in self.decisions]
        return np.column_stack(columns).astype(float)

    def _declared(
        self, method: str, given: Any, least: int, may_be_empty: bool = False
    ) -> tuple[tuple[str, ...], Array]:
        is_by_name = isinstance(given, Mapping) and all(isinstance(name, str) for name in given)
        if not is_by_name or not (given or may_be_empty):
            self.refuse(f"{method}() gives {given!r:.60}; it must give a dict of whole numbers, by name")
        for name, value in given.items():
            is_number = isinstance(value, int | float | np.integer | np.floating | np.bool_)
            if not (is_number and least <= value <= MAX_QUANTITY and value == int(value)):
                self.refuse(
                    f"{method}() gives {name} = {value!r:.60}; it must be a whole number from {least:,} to "
                    f"{MAX_QUANTITY:,}"
                )
        return tuple(given), np.array([int(value) for value in given.values()], np.int64)


@contextmanager
def _on_arrays(method: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        if not isinstance(error, InputError):
            error.add_note(
                f"{method}() gets arrays: use np.where, np.minimum and np.maximum for if, min and max."
            )
        raise


def keywords(function: Any) -> dict[str, Any]:
    """The parameters of a heuristic that is a `partial`."""
    given = getattr(function, "keywords", {})
    return {key: np.asarray(value).item() for key, value in given.items() if np.isscalar(value)}


def _columns(names: tuple[str, ...], rows: Array) -> _Named:
    """They are copies, so that the user may change them."""
    return _Named(zip(names, rows.T.copy(), strict=True))


def _mismatch(what: str, given: Mapping[str, Any], names: tuple[str, ...]) -> str:
    faults = [f"lacks {name!r}" for name in names if name not in given]
    faults += [f"has the unknown name {name!r}" for name in given if name not in names]
    return f"{what} {' and '.join(faults)}; it needs {', '.join(names) or 'none'}"
