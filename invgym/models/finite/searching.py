"""Baselines that no table can hold. The best of several candidates is found by simulation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from invgym.core.baselines import Baseline, Seen, count
from invgym.core.interface import Interface
from invgym.core.rollout import episode_keys, play
from invgym.models.finite.drawing import even_actions
from invgym.models.finite.forbidden import nearest
from invgym.models.finite.outcomes import keywords
from invgym.models.finite.simulator import FiniteSimulator
from invgym.runtime.progress import track
from invgym.runtime.types import Array

_SEED, _COPIES, _MOST_EPISODES, _FEWEST_EPISODES, _LONGEST = 1997, 2048, 512, 32, 400
_MOST_CONSTANTS, _MOST_ROUNDS, _OUTCOMES_IN_ALL_ROUNDS = 64, 10, 300


class Found(NamedTuple):
    rule: Callable[[Seen], Array]
    parameters: dict[str, Any]


def best_heuristic(simulator: FiniteSimulator, name: str) -> Found:
    functions = simulator.rules.heuristics()[name]
    rules = [partial(_heuristic, simulator, name, each) for each in functions]
    best = int(_costs(simulator, rules, name).argmin()) if len(rules) > 1 else 0
    return Found(rules[best], keywords(functions[best]))


def best_constant(simulator: FiniteSimulator, outcomes: int) -> Found:
    """Among many actions, the best of a few is improved one decision at a time, as far as time allows."""
    rules = simulator.rules
    is_listed = rules.count <= _MOST_CONSTANTS
    actions = rules.actions if is_listed else even_actions(rules)
    units = np.diag(np.maximum(np.array(rules.shape) // 8, 1)), np.eye(len(rules.shape), dtype=int)
    moves = np.unique(np.vstack([*units, *np.negative(units)]), axis=0)
    for _ in range(1 + (not is_listed) * min(_OUTCOMES_IN_ALL_ROUNDS // outcomes, _MOST_ROUNDS)):
        best = actions[
            _costs(simulator, [partial(constant, simulator, each) for each in actions], "constant").argmin()
        ]
        actions = np.vstack([best, (best + moves).clip(0, np.subtract(rules.shape, 1))])
    return Found(partial(constant, simulator, best), rules.named(best))


def constant(simulator: FiniteSimulator, action: Array, seen: Seen) -> Array:
    return nearest(simulator.rules, simulator.states_of(seen), np.tile(action, (count(seen), 1)))


def _heuristic(simulator: FiniteSimulator, name: str, function: Any, seen: Seen) -> Array:
    rules, states = simulator.rules, simulator.states_of(seen)
    return nearest(
        rules, states, rules.policy(name, function, states, seen["belief"] if rules.hidden else None)
    )


def _costs(simulator: FiniteSimulator, rules: Sequence[Callable[[Seen], Array]], name: str) -> Array:
    """The mean cost of each rule on the same episodes. A call of the class costs most, so they share one."""
    episodes, costs = int(np.clip(_COPIES // len(rules), _FEWEST_EPISODES, _MOST_EPISODES)), []
    criterion, interface = simulator.scenario.criterion.for_scoring(), Interface(simulator)
    criterion = criterion if criterion.terminates or criterion.gamma < 1 else criterion.truncated(_LONGEST)
    for first in track(range(0, len(rules), _COPIES // episodes), f"Searching for the best {name}"):
        group = rules[first : first + _COPIES // episodes]
        agent = Baseline(simulator, interface, partial(_side_by_side, group))
        totals = play(
            agent, simulator, interface, np.tile(episode_keys(_SEED, episodes), len(group)), criterion
        )
        losses = totals["regret"] if simulator.measures_loss else -totals["expected_reward"]
        costs.append(losses.reshape(len(group), -1).mean(axis=1))
    return np.concatenate(costs)


def _side_by_side(rules: Sequence[Callable[[Seen], Array]], seen: Seen) -> Array:
    parts = np.split(np.arange(count(seen)), len(rules))
    return np.vstack(
        [rule({key: seen[key][rows] for key in seen}) for rule, rows in zip(rules, parts, strict=True)]
    )
