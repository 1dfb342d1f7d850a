"""Playing a model by calling its class, as with ``exact = false``: the outcome that is drawn, the action that
takes the place of a forbidden one, and a short trial that stands in for the tables."""

import hashlib
import math
from functools import partial

import numpy as np
import scipy

from invgym.core.observations import Quantity, Sizes, Usual
from invgym.models.finite.outcomes import MAX_QUANTITY, Rules
from invgym.models.finite.scenario import FiniteModel
from invgym.runtime.jit import kernel
from invgym.runtime.memory import chunks
from invgym.runtime.types import Array
from invgym.scenarios.schema import PROBABILITY_SLACK

MOST_LISTED = 4096
"""Without tables, all actions are tried in a state only if they are no more than this."""
_COPIES, _PERIODS, _MOST_OUTCOMES, _SLIPS = 16, 100, 100_000, 0.05
_MOST_CANDIDATES, _CONSTANTS = 16, 9


def draw(rules: Rules, states: Array, actions: Array, shares: Array) -> tuple[Array, Array]:
    """For each pair, the outcome at which the probabilities add up to its share, as `Rules.each_outcome`
    gives one, and the expected cost. The tables' kernel takes the same outcome for the same share."""
    chosen, sums = np.zeros((rules.width, len(states))), np.zeros((2, len(states)))
    for rows in rules.each_outcome(states, actions):
        _add_outcome(rows, shares, sums, chosen)
    after = chosen[2 : 2 + len(rules.names)]
    is_sound = (np.abs(sums[0] - 1) <= PROBABILITY_SLACK) & np.isfinite(sums[1] + chosen.sum(axis=0))
    is_sound &= ((after == np.rint(after)) & (np.abs(after) <= MAX_QUANTITY)).all(axis=0)
    if not is_sound[pair := is_sound.argmin()]:
        rules.outcomes(states[[pair]], actions[[pair]])  # which says what is wrong
        rules.refuse_pair(states[pair], actions[pair], "the outcomes differ between calls")
    return chosen, sums[1] / sums[0]


@kernel
def _add_outcome(rows: Array, shares: Array, sums: Array, chosen: Array) -> None:
    """`sums` has the probability and the expected cost so far. A negative probability spoils them."""
    for pair in range(len(shares)):
        probability = rows[0, pair]
        if probability > 0:
            if sums[0, pair] < shares[pair]:
                for row in range(len(rows)):
                    chosen[row, pair] = rows[row, pair]
            sums[0, pair] += probability
            sums[1, pair] += probability * rows[1, pair]
        elif not probability >= -1e-12:
            sums[0, pair] = np.nan


def nearest_numbers(is_allowed: Array, shape: tuple[int, ...]) -> Array:
    """By state and action, the number of the allowed action at the least Euclidean distance."""
    parts, apart = [], [sum(shape) + 1.0, *[1.0] * len(shape)]  # no action is as near as another state
    for part in chunks(is_allowed, is_allowed.shape[1] * len(shape)):
        places = scipy.ndimage.distance_transform_edt(~part.reshape(-1, *shape), apart, False, True)
        parts.append(np.ravel_multi_index(tuple(places[1:]), shape).reshape(part.shape).astype(np.int32))
    return np.concatenate(parts)


def nearest(rules: Rules, states: Array, actions: Array) -> Array:
    """Each of these actions, or the nearest one that its state allows."""
    if not rules.has_masks or not len(rows := np.flatnonzero(~rules.allows(states, actions))):
        return actions
    actions = actions.copy()
    for part in chunks(rows, min(rules.count, MOST_LISTED) * len(rules.names)):
        if rules.count > MOST_LISTED:
            actions[part] = _approached(rules, states[part], actions[part])
        elif len(part):
            numbers = nearest_numbers(rules.masks(states[part]), rules.shape)
            actions[part] = rules.actions[numbers[np.arange(len(part)), rules.numbers(actions[part])]]
    return actions


def _approached(rules: Rules, states: Array, asked: Array) -> Array:
    """Go from the idle action towards the one asked for, a unit of each decision in turn, while allowed."""
    reached = idle_actions(rules, states)
    while True:
        before = reached.copy()
        for column in np.flatnonzero((reached != asked).any(axis=0)):
            tried = reached.copy()
            tried[:, column] += np.sign(asked[:, column] - reached[:, column])
            reached = np.where(rules.allows(states, tried)[:, None], tried, reached)
        if (reached == before).all():
            return reached


def idle_actions(rules: Rules, states: Array) -> Array:
    """The action whose decisions are nearest to 0. Among so many, it is the only one known to be allowed."""
    idle = np.tile(rules.idle, (len(states), 1))
    if not (is_allowed := rules.allows(states, idle)).all():
        remedy = f"with exact = false and over {MOST_LISTED:,} actions, this one must always be allowed"
        rules.refuse_pair(states[is_allowed.argmin()], rules.idle, f"allowed() is false; {remedy}")
    return idle


def even_actions(rules: Rules) -> Array:
    """A few actions, in each of which all decisions lie equally far along their ranges."""
    actions = np.outer(np.linspace(0, 1, _CONSTANTS), np.subtract(rules.shape, 1))
    return np.unique(np.rint(actions).astype(int), axis=0)


class Trial:
    """Some heuristics and constant actions, played for a few periods with an occasional random action.

    Attributes:
        sizes: Those under the cheapest of them.
        edition: A hash of the class's source and of all that happened.
        longest_episode: Infinite if some episode was still going on.
        outcomes: How many a step has.
    """

    def __init__(self, model: FiniteModel) -> None:
        self.rules = rules = Rules(model)
        first = rules.start[None], nearest(rules, rules.start[None], rules.idle[None])
        self.outcomes = len(rules.outcomes(*first))
        policies = [partial(_constant, action) for action in even_actions(rules)]
        for name, functions in rules.heuristics().items():
            chosen = functions[:: math.ceil(len(functions) / _MOST_CANDIDATES)]
            policies += [partial(rules.policy, name, each) for each in chosen]
        states, actions, costs, is_live = self._play(policies)
        self.longest_episode = math.inf if rules.is_live(self._last).any() else len(states)
        by_policy = costs.reshape(len(costs), len(policies), -1).sum(axis=(0, 2))
        weights = is_live * (np.arange(costs.shape[1]) // _COPIES == by_policy.argmin())
        weights = weights * (1 if rules.has_end else np.arange(1, len(costs) + 1)[:, None])
        shares = weights.ravel() / weights.sum()
        quantities = [
            Quantity(name, mean, spread, abs(mean) + 3 * spread, low=-1, kind="unbounded")
            for name, (mean, spread) in zip(rules.names, moments(shares, np.concatenate(states)), strict=True)
        ]
        self.sizes = Sizes(quantities, usual(shares, np.concatenate(actions)), shares @ np.abs(costs.ravel()))
        facts = repr([rules.source(), rules.names, rules.decisions, rules.measures]).encode()
        self.edition = hashlib.sha256(facts + states.tobytes() + costs.tobytes()).hexdigest()

    def _play(self, policies: list[partial[Array]]) -> list[Array]:
        rules, generator, played = self.rules, np.random.default_rng(0), []
        states = np.tile(rules.start, (_COPIES * len(policies), 1))
        most = 10 * _PERIODS if rules.has_end else _PERIODS
        for period in range(int(np.clip(_MOST_OUTCOMES / self.outcomes, 20, most))):
            if not (is_live := rules.is_live(states)).any():
                break
            parts = np.split(states, len(policies))
            actions = np.vstack([policy(part) for policy, part in zip(policies, parts, strict=True)])
            slips = np.tile(generator.random(_COPIES) < _SLIPS, len(policies))
            actions[slips] = generator.integers(rules.shape, size=(slips.sum(), len(rules.shape)))
            actions, costs, after = nearest(rules, states, actions), np.zeros(len(states)), states.copy()
            shares = np.tile(1 - generator.random(_COPIES), len(policies))[is_live]
            chosen, costs[is_live] = draw(rules, states[is_live], actions[is_live], shares)
            if period == 2 and self.outcomes < 1000:
                rules.require_alike_alone(states, actions, rules.outcomes(states, actions))
            after[is_live] = chosen[2 : 2 + len(rules.names)].T
            played.append((states, actions, costs, is_live))
            self._last = states = after
        return list(map(np.array, zip(*played, strict=True)))


def _constant(action: Array, states: Array) -> Array:
    return np.tile(action, (len(states), 1))


def moments(shares: Array, rows: Array) -> list[tuple[float, float]]:
    """The mean and the spread of each column, which is at least a half."""
    means = shares @ rows
    return list(zip(means.tolist(), np.sqrt(shares @ (rows - means) ** 2).clip(0.5).tolist(), strict=True))


def usual(shares: Array, actions: Array) -> list[Usual]:
    return [Usual(mean, 2 * spread, 2 * spread) for mean, spread in moments(shares, actions)]
