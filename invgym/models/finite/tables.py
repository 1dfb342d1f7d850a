"""A model as tables, on the states that can be reached from its start.

A user's model may have been edited in any way since it was last seen, so each `solve` and each new
environment builds its tables afresh. All that is cached is then found by a hash of those tables.
"""

import hashlib
import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, NoReturn
from weakref import WeakValueDictionary

import numpy as np
import scipy

from invgym.core.actions import MAX_ACTIONS
from invgym.mdp.chains import depth_and_period
from invgym.mdp.ending import Ending
from invgym.mdp.numbering import Numbering
from invgym.models.finite.drawing import Trial, nearest_numbers
from invgym.models.finite.outcomes import Rules, in_words, keywords
from invgym.models.finite.scenario import FiniteModel, Heuristic
from invgym.runtime.errors import InputError, SolverError, abridged
from invgym.runtime.memory import ENTRIES_AT_ONCE, recent
from invgym.runtime.progress import working
from invgym.runtime.types import Array, Sparse

MAX_PAIRS, MAX_TRANSITIONS = 10_000_000, 60_000_000
MAX_SPAN = 500_000
"""The widest range of a quantity that an observation of 32 bits tells to the unit."""
MAX_ROUNDS = 50_000
"""The most calls of `outcomes`, which limits how many periods from the start a state may lie."""
_PROBES = 4096
_WALK, _LONGEST_ROUND, _ROUNDS_AT_ONCE = 48, 16, 250_000
_UNTABLED = "With the key exact = false, a model of any size runs without tables, and without an optimum"


class Candidate(NamedTuple):
    """One function of a heuristic: its action in each state, and its keywords if it is a `partial`."""

    policy: Array
    parameters: dict[str, Any]


class Pairs:
    """What the solver needs: `transitions` by pair of state and action, and `expected_costs` by both."""

    rules: Rules
    transitions: Sparse
    expected_costs: Array
    is_live: Array

    @property
    def ending(self) -> Ending:
        return Ending(self.transitions, self.expected_costs, self.is_live)

    def state_in_words(self, state: int) -> str:
        raise NotImplementedError


class Tables(Pairs):
    """State 0 is the start, or with a hidden quantity the first few, one for each of its values.

    Row ``state * len(actions) + action`` of `transitions` has a pair's outcomes in
    the model's own order, so it may list a next state twice. `costs` and each row of `measures` have an entry
    for each of them. A forbidden pair has none, and an infinite expected cost.

    Attributes:
        played: By state and action, the action that is played in its place; None if all are allowed.
    """

    def __init__(self, model: FiniteModel) -> None:
        self.rules = rules = Rules(model)
        if rules.count > MAX_ACTIONS:
            rules.refuse(
                f"actions() gives {rules.count:,} actions; the limit is {MAX_ACTIONS:,}. {_UNTABLED}"
            )
        self.actions = rules.actions
        self.numbering = Numbering(len(rules.names))
        with working("Finding the states"):
            counts, targets, probabilities, self.costs, measures, expected = _explore(rules, self.numbering)
        self.states = self.numbering.states
        self.measures = measures.reshape(len(targets), len(rules.reported)).T
        self.low, self.span = self.states.min(axis=0), np.ptp(self.states, axis=0).clip(1)
        if self.span.max() > MAX_SPAN:
            raise _too_large(rules, self.states, f"{MAX_SPAN:,} for the range of one quantity")
        ends = np.append(0, counts.cumsum()).astype(np.int32)
        self.transitions = scipy.sparse.csr_array(
            (probabilities, targets, ends), (len(counts), len(self.states))
        )
        self.expected_costs, self.is_live = expected.reshape(len(self.states), -1), rules.is_live(self.states)
        is_allowed = rules.require_choices(self.states, np.isfinite(self.expected_costs))
        self.played = nearest_numbers(is_allowed, rules.shape) if rules.has_masks else None
        self.heuristics = {name: self._candidates(name, own) for name, own in rules.heuristics().items()}
        also = [self.is_live] * rules.has_end + [rules.prior, measures] * bool(rules.hidden)
        self._cache_key = _digest(rules.shape, self.states, ends, targets, probabilities, self.costs, *also)
        """This hash covers all that the optimum depends on, and `edition` all the rest too."""
        listed: list[Any] = [each for own in self.heuristics.values() for each in own]
        listed += [rules.reported, rules.first_signals, measures] if rules.reported else []
        listed += [rules.source()] if rules.hidden and self.heuristics else []
        listed += [rules.firsts, rules.steps, rules.has_masks] if rules.has_ranges or rules.has_masks else []
        self.edition = _digest(self._cache_key, rules.names, rules.decisions, list(self.heuristics), *listed)

    def in_place_of(self, policy: Array) -> Array:
        """A policy's action in each state, or the nearest that is allowed."""
        return policy if self.played is None else self.played[np.arange(len(policy)), policy]

    def _candidates(self, name: str, functions: Sequence[Heuristic]) -> list[Candidate] | str:
        """A faulty heuristic gives its message, which is raised only when that baseline is asked for."""
        try:
            if self.rules.hidden:  # these actions are only for the hash
                beliefs = np.random.default_rng(0).dirichlet([0.5] * len(self.rules.prior), _PROBES)
                states = self.states[np.arange(_PROBES) * len(self.states) // _PROBES]
                return [Candidate(self.rules.policy(name, each, states, beliefs), {}) for each in functions]
            actions = (self.rules.policy(name, each, self.states) for each in functions)
            numbers = (self.rules.numbers(each).astype(np.int32) for each in actions)
            return list(map(Candidate, map(self.in_place_of, numbers), map(keywords, functions)))
        except InputError as error:
            return str(error)
        except Exception as error:
            return f"{self.rules.title}: the heuristic {name!r} fails with {error!r}"

    @cached_property
    def endless_state(self) -> int | None:
        """A state in which some policy goes on for ever."""
        endless = self.ending.endless_states()
        return int(endless[-1]) if len(endless) else None

    @cached_property
    def longest_episode(self) -> float:
        with suppress(SolverError):  # a discount makes it harmless, and otherwise the solver says so
            if self.endless_state is None:
                return self.ending.longest_episode()
        return math.inf

    @cached_property
    def rhythm(self) -> tuple[int, int]:
        """`depth_and_period`, under all actions together."""
        return depth_and_period(self.ending.graph())

    def state_in_words(self, state: int) -> str:
        return in_words(self.rules.names, self.states[state])


_LIVING: WeakValueDictionary[str, Tables | Trial] = WeakValueDictionary()
"""By edition, so that equal models share their memory and their solution."""


def pinned(model: FiniteModel) -> FiniteModel:
    """A copy of the scenario that holds its tables, and so goes on meaning what the class means now."""
    if model._edition:
        return model
    tables = (_of_shipped if type(model).__module__.startswith("invgym.") else _built)(model)
    copy = model.model_copy()
    vars(copy)["_tables"] = tables = _LIVING.setdefault(tables.edition, tables)
    is_total = tables.rules.has_end and model.discount_factor == 1
    if is_total and isinstance(tables, Tables) and tables.endless_state is not None:
        tables.rules.refuse_endless(tables.states[tables.endless_state], "can go on for ever from")
    return copy


def tables_of(model: FiniteModel) -> Tables:
    tables: Tables = vars(pinned(model))["_tables"]
    return tables


def trial_of(model: FiniteModel) -> Trial:
    trial: Trial = vars(pinned(model))["_tables"]
    return trial


def _built(model: FiniteModel) -> Tables | Trial:
    return Tables(model) if model.exact else Trial(model)


_of_shipped = recent(4)(_built)


def _explore(rules: Rules, numbering: Numbering) -> list[Array]:
    """Work through the pairs of state and action in order, while their outcomes add states at the end."""
    _numbered(rules, numbering, rules.start[None])
    parts: list[list[Array]] = [[], [], [], [], [], []]
    actions, done, transitions, at_once, next_probe = len(rules.actions), 0, 0, 64, 1.0
    for rounds in range(MAX_ROUNDS):
        pairs = np.arange(done, min(done + at_once, numbering.count * actions))
        if not len(pairs):
            return [np.concatenate(parts.pop(0)) for _ in range(6)]  # each part is freed in its turn
        asked = numbering.states[pairs // actions], rules.actions[pairs % actions]
        found = rules.outcomes(*asked)
        if rounds.bit_count() < 2:
            rules.require_alike_alone(*asked, found)
        happens = found[:, 0].T > 0
        probabilities, costs, *after = (rows.T[happens] for rows in found.swapaxes(0, 1))
        counts = happens.sum(axis=1)
        expected = np.full(len(pairs), np.inf)
        expected[counts > 0] = np.add.reduceat(probabilities * costs, (counts.cumsum() - counts)[counts > 0])
        targets = _numbered(rules, numbering, np.column_stack(after[: len(rules.names)]).astype(np.int64))
        measures = np.array(after[len(rules.names) :]).T.ravel()
        for part, new in zip(parts, (counts, targets, probabilities, costs, measures, expected), strict=True):
            part.append(new)
        done, transitions = done + len(pairs), transitions + len(targets)
        at_once = min(1 + ENTRIES_AT_ONCE // found[..., 0].size, 16 * at_once)
        if numbering.count * actions > MAX_PAIRS:
            raise _too_large(rules, numbering.states, f"{MAX_PAIRS:,} pairs of state and action")
        if transitions > MAX_TRANSITIONS:
            raise _too_large(rules, numbering.states, f"{MAX_TRANSITIONS:,} outcomes in all")
        if (effort := rounds / 256 + transitions / 8e6) >= next_probe:
            next_probe = 4 * effort
            _require_bounded(rules, numbering.states)
    raise _too_large(rules, numbering.states, f"{MAX_ROUNDS:,} periods between the start and a state")


def _numbered(rules: Rules, numbering: Numbering, states: Array) -> Array:
    """A visible state comes with each hidden value, one after the other."""
    if rules.hidden:
        unknown = states[numbering.find(states) < 0] if numbering.count else states
        new = unknown.repeat(len(rules.prior), axis=0)
        new[:, -1] = np.arange(len(new)) % len(rules.prior)
        numbering.add(new)
    return numbering.add(states)


def _require_bounded(rules: Rules, states: Array) -> None:
    """An early proof that a model's states grow past every limit, so that it need not be explored that far.

    A walk pushes one quantity outwards until its moves repeat, each round shifting the state by some
    ``d``. If the same round leads from ``s + k d`` to ``s + (k + 1) d`` for every ``k`` below ``n``, then
    ``n`` states can be reached. `states` are in order of discovery.
    """
    earlier = states[: len(states) // 2 + 1]
    for sign in (1, -1):
        for column in np.flatnonzero((sign * states).max(axis=0) > (sign * earlier).max(axis=0)):
            path, actions = _walk(rules, states[(sign * states[:, column]).argmax()], int(column), sign)
            for length in range(1, _LONGEST_ROUND + 1):
                shift = path[-1] - path[-1 - length]
                came_twice = shift.any() and (path[-1 - length] - path[-1 - 2 * length] == shift).all()
                if came_twice and _repeats(rules, path[-1 - length :], actions[-length:]):
                    _refuse_growth(rules, shift)


def _refuse_growth(rules: Rules, shift: Array) -> NoReturn:
    steps = zip(rules.names, shift, strict=True)
    moves = " and ".join(f"{name} {'rises' if step > 0 else 'falls'}" for name, step in steps if step)
    rules.refuse(
        f"the states grow without end, or past the limits: {moves} again and again. Bound it in "
        f"outcomes(), as with np.clip. {_UNTABLED}"
    )


def _walk(rules: Rules, state: Array, column: int, sign: int) -> tuple[Array, list[int]]:
    """Of the moves that go furthest, each step takes the one that fills the other quantities most."""
    path, actions, count = [state], [], len(rules.actions)
    for _ in range(_WALK):
        found = rules.outcomes(np.tile(path[-1], (count, 1)), rules.actions)
        rules.require_choices(path[-1][None], np.atleast_2d(found[:, 0].any(axis=0)))
        outcome, action = np.nonzero(found[:, 0] > 0)
        after = found[outcome, 2 : 2 + len(state), action].astype(np.int64)
        best = np.lexsort([sign * after.sum(axis=1), sign * after[:, column]])[-1]
        path.append(after[best])
        actions.append(action[best])
    return np.array(path), actions


def _repeats(rules: Rules, path: Array, actions: list[int]) -> bool:
    """The rounds are tried in ever larger blocks, as most models meet a bound soon."""
    first, size = 0, 256
    while first <= min(MAX_PAIRS // rules.count, MAX_SPAN):
        shifts = np.arange(first, first + size)[:, None] * (path[-1] - path[0])
        for before, after, action in zip(path, path[1:], actions, strict=False):
            reached, wanted = np.zeros(size, dtype=bool), (after + shifts).T
            try:
                with np.errstate(all="ignore"):
                    pairs = before + shifts, np.tile(rules.actions[action], (size, 1))
                    if not (rules.is_live(pairs[0]) & rules.allows(*pairs)).all():
                        return False
                    for rows in rules.each_outcome(*pairs):
                        reached |= (rows[0] > 0) & (rows[2 : 2 + len(wanted)] == wanted).all(axis=0)
                        if reached.all():
                            break
            except Exception:  # the user's code need not work in states that cannot be reached
                return False
            if not reached.all():
                return False
        first, size = first + size, min(4 * size, _ROUNDS_AT_ONCE)
    return True


def _too_large(rules: Rules, states: Array, limit: str) -> InputError:
    """Nothing has shown that a quantity is unbounded, so the message gives every range."""
    ranges = zip(rules.names, states.min(axis=0), states.max(axis=0), strict=True)
    listed = abridged(f"{name} from {low:,} to {high:,}" for name, low, high in ranges)
    return InputError(
        f"{rules.title}: the model is too large: it passes the limit of {limit}. It has "
        f"{len(rules.actions):,} actions, and its first {len(states):,} states have {listed}. Narrow these "
        f"ranges, or leave out a quantity or some actions. {_UNTABLED}"
    )


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        for each in part if isinstance(part, Candidate) else [part]:
            is_array = isinstance(each, np.ndarray)
            digest.update(np.ascontiguousarray(each).data if is_array else repr(each).encode())
    return digest.hexdigest()
