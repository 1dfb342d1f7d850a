"""The baselines. Where a table of actions by state can hold each candidate, the best one is chosen by its
exact value. Otherwise it is found by simulation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from invgym.core.baselines import Baseline, ConstantRule, Rule, Rules, Seen, count
from invgym.core.interface import Interface
from invgym.core.rollout import episode_keys, play
from invgym.core.solution import solve
from invgym.models.finite.drawing import even_actions, nearest
from invgym.models.finite.outcomes import keywords
from invgym.models.finite.simulator import FiniteSimulator, Simulator
from invgym.models.finite.solver import plan_of, policy_value
from invgym.models.finite.tables import Candidate, Tables, trial_of
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError
from invgym.runtime.memory import recent
from invgym.runtime.progress import track
from invgym.runtime.types import Array

_SEED, _COPIES, _MOST_EPISODES, _FEWEST_EPISODES, _LONGEST = 1997, 2048, 512, 32, 400
_MOST_CONSTANTS, _MOST_ROUNDS, _OUTCOMES_IN_ALL_ROUNDS = 64, 10, 300


class Found(NamedTuple):
    rule: Callable[[Seen], Array]
    parameters: dict[str, Any]


def rules(simulator: FiniteSimulator) -> Rules:
    if isinstance(simulator, Simulator):
        names = ["optimal", *simulator.tables.heuristics, "constant"]
        return {name: partial(tabled_rule, simulator, name) for name in names}
    names = [*simulator.rules.heuristics(), "constant"]
    return {name: partial(searched_rule, simulator, name) for name in names}


@recent(16)
def chosen(tables: Tables, gamma: float, name: str) -> Candidate:
    """A baseline's policy and parameters. Where it has several candidates, each is valued exactly."""
    if name == "optimal":
        return Candidate(plan_of(tables, gamma).regrets.argmin(axis=1), {})
    candidates = _candidates(tables, name)
    return candidates[_best(tables, gamma, name, tables.edition) if len(candidates) > 1 else 0]


def exact_value(tables: Tables, gamma: float, name: str) -> float:
    policy = None if name == "random" else chosen(tables, gamma, name).policy
    return policy_value(tables, gamma, policy, tables.rules.prior)


def _candidates(tables: Tables, name: str) -> list[Candidate]:
    if name == "constant":
        policies = (np.broadcast_to(number, len(tables.states)) for number in range(len(tables.actions)))
        parameters = map(tables.rules.named, tables.actions)
        return list(map(Candidate, map(tables.in_place_of, policies), parameters))
    if isinstance(candidates := tables.heuristics[name], str):
        raise InputError(candidates)
    return candidates


@on_disk
def _best(tables: Tables, gamma: float, name: str, edition: str) -> int:
    """The first of the best, so that rounding does not choose among equals. `edition` is for the cache."""
    candidates = track(_candidates(tables, name), f"Searching for the best {name}")
    values = np.array([policy_value(tables, gamma, each.policy, tables.rules.prior) for each in candidates])
    return int(np.isclose(values, values.min(), rtol=1e-6, atol=0).argmax())


def tabled_rule(simulator: Simulator, name: str) -> Rule:
    best = chosen(simulator.tables, simulator.scenario.gamma, name)
    if name == "constant" and not simulator.has_masks:
        return ConstantRule(*simulator.tables.actions[best.policy[0]])
    return partial(_look_up, simulator, best.policy)


def _look_up(simulator: Simulator, policy: Array, seen: Seen) -> Any:
    return simulator.tables.actions[policy[simulator.numbers_of(simulator.states_of(seen))]]


def searched_rule(simulator: FiniteSimulator, name: str) -> Callable[[Seen], Array]:
    """The solution keeps what a search has found."""
    solution: Any = solve(simulator.scenario)
    return cast(Found, solution.found(name)).rule


def search(simulator: FiniteSimulator, name: str) -> Found:
    if name == "constant":
        return _best_constant(simulator)
    functions = simulator.rules.heuristics()[name]
    rules = [partial(_heuristic, simulator, name, each) for each in functions]
    best = int(_costs(simulator, rules, name).argmin()) if len(rules) > 1 else 0
    return Found(rules[best], keywords(functions[best]))


def _best_constant(simulator: FiniteSimulator) -> Found:
    """Among many actions, the best of a few is improved one decision at a time, as far as time allows."""
    rules = simulator.rules
    is_listed = rules.count <= _MOST_CONSTANTS
    actions = rules.actions if is_listed else even_actions(rules)
    units = np.diag(np.maximum(np.array(rules.shape) // 8, 1)), np.eye(len(rules.shape), dtype=int)
    moves = np.unique(np.vstack([*units, *np.negative(units)]), axis=0)
    rounds = min(_OUTCOMES_IN_ALL_ROUNDS // trial_of(simulator.scenario).outcomes, _MOST_ROUNDS)
    for _ in range(1 if is_listed else 1 + rounds):
        candidates = [partial(_constant, simulator, each) for each in actions]
        best = actions[_costs(simulator, candidates, "constant").argmin()]
        actions = np.vstack([best, (best + moves).clip(0, np.subtract(rules.shape, 1))])
    return Found(partial(_constant, simulator, best), rules.named(best))


def _constant(simulator: FiniteSimulator, action: Array, seen: Seen) -> Array:
    return nearest(simulator.rules, simulator.states_of(seen), np.tile(action, (count(seen), 1)))


def _heuristic(simulator: FiniteSimulator, name: str, function: Any, seen: Seen) -> Array:
    rules, states = simulator.rules, simulator.states_of(seen)
    beliefs = seen["belief"] if rules.hidden else None
    return nearest(rules, states, rules.policy(name, function, states, beliefs))


def _costs(simulator: FiniteSimulator, rules: Sequence[Callable[[Seen], Array]], name: str) -> Array:
    """The mean cost of each rule on the same episodes. A call of the class costs most, so they share one."""
    episodes, costs = int(np.clip(_COPIES // len(rules), _FEWEST_EPISODES, _MOST_EPISODES)), []
    criterion, interface = simulator.scenario.criterion.for_scoring(), Interface(simulator)
    criterion = criterion if criterion.terminates or criterion.gamma < 1 else criterion.truncated(_LONGEST)
    for first in track(range(0, len(rules), _COPIES // episodes), f"Searching for the best {name}"):
        group = rules[first : first + _COPIES // episodes]
        agent = Baseline(simulator, interface, partial(_side_by_side, group))
        keys = np.tile(episode_keys(_SEED, episodes), len(group))
        totals = play(agent, simulator, interface, keys, criterion)
        losses = totals["regret"] if simulator.measures_loss else -totals["expected_reward"]
        costs.append(losses.reshape(len(group), -1).mean(axis=1))
    return np.concatenate(costs)


def _side_by_side(rules: Sequence[Callable[[Seen], Array]], seen: Seen) -> Array:
    parts = np.split(np.arange(count(seen)), len(rules))
    shares = ({key: seen[key][rows] for key in seen} for rows in parts)
    return np.vstack([rule(own) for rule, own in zip(rules, shares, strict=True)])
