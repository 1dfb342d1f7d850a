"""A model as tables, on the states that can be reached from its start.

A user's model may have been edited in any way since it was last seen, so each `solve` and each new
environment builds its tables afresh. All that is cached is then found by a hash of those tables.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import scipy

from invgym.mdp.chains import depth_and_period
from invgym.mdp.numbering import Numbering
from invgym.models.finite.outcomes import Rules, in_words
from invgym.models.finite.scenario import FiniteModel
from invgym.runtime.errors import InputError, abridged
from invgym.runtime.memory import recent
from invgym.runtime.progress import working
from invgym.runtime.types import Array

MAX_PAIRS, MAX_TRANSITIONS = 10_000_000, 60_000_000
MAX_SPAN = 500_000
"""The widest range of a quantity that an observation of 32 bits tells to the unit."""
MAX_ROUNDS = 50_000
"""The most calls of `outcomes`, which limits how many periods from the start a state may lie."""
_NUMBERS_AT_ONCE = 2_000_000
_OWN_BASELINES = ("optimal", "constant", "random")
_WALK, _LONGEST_ROUND = 48, 16
_AT_ONCE = 250_000


class Candidate(NamedTuple):
    """One function of a heuristic: its action in each state, and its keywords if it is a `partial`."""

    policy: Array
    parameters: dict[str, Any]


class Tables:
    """State 0 is the start. Row ``state * len(actions) + action`` of `transitions` has a pair's outcomes in
    the model's own order, so it may list a next state twice. `costs` has an entry for each of them."""

    def __init__(self, model: FiniteModel) -> None:
        rules = Rules(model)
        self.title, self.names, self.decisions = rules.title, rules.names, rules.decisions
        self.actions, self.shape, self.numbering = rules.actions, rules.shape, Numbering(len(rules.names))
        with working("Finding the states"):
            counts, targets, probabilities, self.costs, expected = _explore(rules, self.numbering)
        self.states = self.numbering.states
        self.low, self.span = self.states.min(axis=0), np.ptp(self.states, axis=0).clip(1)
        if self.span.max() > MAX_SPAN:
            raise _too_large(rules, self.states, f"{MAX_SPAN:,} for the range of one quantity")
        ends = np.append(0, counts.cumsum()).astype(np.int32)
        self.transitions = scipy.sparse.csr_array(
            (probabilities, targets, ends), (len(counts), len(self.states))
        )
        self.expected_costs = expected.reshape(len(self.states), -1)
        self.heuristics = _heuristics(model, rules, self.states)
        self._cache_key = _digest(self.shape, self.states, ends, targets, probabilities, self.costs)
        """This hash covers all that the optimum depends on, and `edition` all the rest too."""
        listed = [each for own in self.heuristics.values() for each in own]
        self.edition = _digest(self._cache_key, self.names, self.decisions, list(self.heuristics), *listed)

    @cached_property
    def rhythm(self) -> tuple[int, int]:
        """`depth_and_period`, under all actions together."""
        table = self.transitions
        by_state = (
            np.ones(table.nnz, np.float32),
            table.indices.copy(),
            table.indptr[:: len(self.actions)].copy(),
        )
        graph = scipy.sparse.csr_array(by_state, (len(self.states),) * 2)
        graph.sum_duplicates()
        return depth_and_period(graph)

    def state_in_words(self, state: int) -> str:
        return in_words(self.names, self.states[state])

    def candidates(self, heuristic: str) -> list[Candidate]:
        if isinstance(found := self.heuristics[heuristic], str):
            raise InputError(found)
        return found


_LIVING: WeakValueDictionary[str, Tables] = WeakValueDictionary()
"""By edition, so that equal models share their memory and their solution."""


def pinned(model: FiniteModel) -> FiniteModel:
    """A copy of the scenario that holds its tables, and so goes on meaning what the class means now."""
    if model._edition:
        return model
    tables = (_of_shipped if type(model).__module__.startswith("invgym.") else Tables)(model)
    copy = model.model_copy()
    vars(copy)["_tables"] = _LIVING.setdefault(tables.edition, tables)
    return copy


def tables_of(model: FiniteModel) -> Tables:
    tables: Tables = vars(pinned(model))["_tables"]
    return tables


@recent(4)
def _of_shipped(model: FiniteModel) -> Tables:
    return Tables(model)


def _explore(rules: Rules, numbering: Numbering) -> list[Array]:
    """Work through the pairs of state and action in order, while their outcomes add states at the end."""
    numbering.add(rules.start[None])
    parts: list[list[Array]] = [[], [], [], [], []]
    actions, done, transitions, at_once, next_probe = len(rules.actions), 0, 0, 64, 1.0
    for rounds in range(MAX_ROUNDS):
        pairs = np.arange(done, min(done + at_once, numbering.count * actions))
        if not len(pairs):
            return [np.concatenate(parts.pop(0)) for _ in range(5)]  # each part is freed in its turn
        found = rules.outcomes(numbering.states[pairs // actions], pairs % actions)
        if rounds.bit_count() < 2:
            rules.require_alike_alone(numbering.states[pairs // actions], pairs % actions, found)
        happens = found[:, 0].T > 0
        probabilities, costs, *after = (rows.T[happens] for rows in found.swapaxes(0, 1))
        counts = happens.sum(axis=1)
        expected = np.add.reduceat(probabilities * costs, counts.cumsum() - counts)
        targets = numbering.add(np.column_stack(after).astype(np.int64))
        for part, new in zip(parts, (counts, targets, probabilities, costs, expected), strict=True):
            part.append(new)
        done, transitions = done + len(pairs), transitions + len(targets)
        at_once = min(1 + _NUMBERS_AT_ONCE // found[..., 0].size, 16 * at_once)
        if numbering.count * actions > MAX_PAIRS:
            raise _too_large(rules, numbering.states, f"{MAX_PAIRS:,} pairs of state and action")
        if transitions > MAX_TRANSITIONS:
            raise _too_large(rules, numbering.states, f"{MAX_TRANSITIONS:,} outcomes in all")
        if (effort := rounds / 256 + transitions / 8e6) >= next_probe:
            next_probe = 4 * effort
            _require_bounded(rules, numbering.states)
    raise _too_large(rules, numbering.states, f"{MAX_ROUNDS:,} periods between the start and a state")


def _require_bounded(rules: Rules, states: Array) -> None:
    shift = endless_shift(rules, states, min(MAX_PAIRS // len(rules.actions), MAX_SPAN))
    if shift is not None:
        steps = zip(rules.names, shift, strict=True)
        moves = " and ".join(f"{name} {'rises' if step > 0 else 'falls'}" for name, step in steps if step)
        rules.refuse(
            f"the states grow without end, or past the limits: {moves} again and again. Bound it in "
            "outcomes(), as with np.clip"
        )


def _too_large(rules: Rules, states: Array, limit: str) -> InputError:
    """Nothing has shown that a quantity is unbounded, so the message gives every range."""
    ranges = zip(rules.names, states.min(axis=0), states.max(axis=0), strict=True)
    listed = abridged(f"{name} from {low:,} to {high:,}" for name, low, high in ranges)
    return InputError(
        f"{rules.title}: the model is too large: it passes the limit of {limit}. It has "
        f"{len(rules.actions):,} actions, and its first {len(states):,} states have {listed}. Narrow these "
        "ranges, or leave out a quantity or some actions"
    )


def _heuristics(model: FiniteModel, rules: Rules, states: Array) -> dict[str, list[Candidate] | str]:
    """A faulty heuristic gives its message, which is raised only when that baseline is asked for."""
    given, found = model.heuristics(), dict[str, list[Candidate] | str]()
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        rules.refuse(f"heuristics() gives {given!r:.60}; it must give a dict of functions, by name")
    for name, own in given.items():
        if name in _OWN_BASELINES:
            rules.refuse(f"the heuristic {name!r} has the name of one of invgym's baselines; rename it")
        functions: Any = own if isinstance(own, Sequence) and own else [own]
        try:
            found[name] = [Candidate(rules.policy(name, each, states), _keywords(each)) for each in functions]
        except InputError as error:
            found[name] = str(error)
        except Exception as error:
            found[name] = f"{rules.title}: the heuristic {name!r} fails with {error!r}"
    return found


def _keywords(function: Any) -> dict[str, Any]:
    given = getattr(function, "keywords", {})
    return {key: np.asarray(value).item() for key, value in given.items() if np.isscalar(value)}


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        for each in part if isinstance(part, Candidate) else [part]:
            digest.update(
                np.ascontiguousarray(each).data if isinstance(each, np.ndarray) else repr(each).encode()
            )
    return digest.hexdigest()


def endless_shift(rules: Rules, states: Array, limit: int) -> Array | None:
    """An early proof that a model's states grow past every limit, so that it need not be explored that far.

    A walk pushes one quantity outwards until its moves repeat, each round shifting the state by some
    ``d``. If the same round leads from ``s + k d`` to ``s + (k + 1) d`` for every ``k`` below ``n``, then
    ``n`` states can be reached.

    Return any shift that is found to lead to over `limit` states. `states` are in order of discovery.
    """
    earlier = states[: len(states) // 2 + 1]
    for sign in (1, -1):
        for column in np.flatnonzero((sign * states).max(axis=0) > (sign * earlier).max(axis=0)):
            path, actions = _walk(rules, states[(sign * states[:, column]).argmax()], int(column), sign)
            for length in range(1, _LONGEST_ROUND + 1):
                shift = path[-1] - path[-1 - length]
                came_twice = shift.any() and (path[-1 - length] - path[-1 - 2 * length] == shift).all()
                if came_twice and _repeats(rules, path[-1 - length :], actions[-length:], limit):
                    return np.asarray(shift)
    return None


def _walk(rules: Rules, state: Array, column: int, sign: int) -> tuple[Array, list[int]]:
    """Of the moves that go furthest, each step takes the one that fills the other quantities most."""
    path, actions, count = [state], [], len(rules.actions)
    for _ in range(_WALK):
        found = rules.outcomes(np.tile(path[-1], (count, 1)), np.arange(count))
        outcome, action = np.nonzero(found[:, 0] > 0)
        after = found[outcome, 2:, action].astype(np.int64)
        best = np.lexsort([sign * after.sum(axis=1), sign * after[:, column]])[-1]
        path.append(after[best])
        actions.append(action[best])
    return np.array(path), actions


def _repeats(rules: Rules, path: Array, actions: list[int], limit: int) -> bool:
    """The rounds are tried in ever larger blocks, as most models meet a bound soon."""
    first, size = 0, 256
    while first <= limit:
        shifts = np.arange(first, first + size)[:, None] * (path[-1] - path[0])
        for before, after, action in zip(path, path[1:], actions, strict=False):
            reached, wanted = np.zeros(size, dtype=bool), (after + shifts).T
            try:
                with np.errstate(all="ignore"):
                    for rows in rules.each_outcome(before + shifts, np.full(size, action)):
                        reached |= (rows[0] > 0) & (rows[2:] == wanted).all(axis=0)
                        if reached.all():
                            break
            except Exception:  # the user's code need not work in states that cannot be reached
                return False
            if not reached.all():
                return False
        first, size = first + size, min(4 * size, _AT_ONCE)
    return True
