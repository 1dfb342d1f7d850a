"""The baselines of a model with a hidden quantity. Each is a rule on the visible state and the belief."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from invgym.core.baselines import Memory, Rule, Rules, RuleWithMemory, Seen, count
from invgym.core.solution import solve
from invgym.models.finite import baselines, solver
from invgym.models.finite.hidden.simulator import HiddenSimulator
from invgym.models.finite.hidden.solver import FORBIDDEN, regrets_at
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array


def rules(simulator: HiddenSimulator) -> Rules:
    own = {"myopic": _myopic, "most-likely": _most_likely, "thompson": _thompson}
    own = {"optimal" if simulator.reference == "exact" else "lookahead": _best, **own}
    found: Rules = {name: partial(_on_belief, simulator, partial(own[name], simulator), name) for name in own}
    found |= {name: partial(_heuristic, simulator, name) for name in simulator.tables.heuristics}
    return found | {"constant": partial(baselines.rule_named, simulator, "constant")}


def _heuristic(simulator: HiddenSimulator, name: str) -> Rule:
    solution: Any = solve(simulator.scenario)
    return _on_belief(simulator, solution.found(name).rule, name)


def _on_belief(simulator: HiddenSimulator, rule: Callable[[Seen], Array], name: str) -> Rule:
    draws = name == "thompson"
    return _Filtering(simulator, rule, draws) if simulator.steps_shown or draws else rule


def _best(simulator: HiddenSimulator, seen: Seen) -> Array:
    regrets = regrets_at(simulator.tables, simulator.plan, simulator.visible_numbers(seen), seen["belief"])
    return np.asarray(simulator.tables.actions[regrets.argmin(axis=1)])


def _if_seen(simulator: HiddenSimulator, seen: Seen) -> Array:
    """By observation, hidden value and action, the regret if nothing were hidden."""
    regrets = solver.plan_of(simulator.tables, simulator.scenario.gamma).regrets
    by_visible = regrets.reshape(-1, simulator.filter.values, regrets.shape[1])
    return np.asarray(by_visible[simulator.visible_numbers(seen)].clip(max=FORBIDDEN))


def _myopic(simulator: HiddenSimulator, seen: Seen) -> Array:
    regrets = np.einsum("nh,nha->na", seen["belief"], _if_seen(simulator, seen))
    return np.asarray(simulator.tables.actions[regrets.argmin(axis=1)])


def _most_likely(simulator: HiddenSimulator, seen: Seen) -> Array:
    regrets = _if_seen(simulator, seen)[np.arange(count(seen)), seen["belief"].argmax(axis=1)]
    return np.asarray(simulator.tables.actions[regrets.argmin(axis=1)])


def _thompson(simulator: HiddenSimulator, seen: Seen) -> Array:
    """The probability of each action, when a hidden value is drawn from the belief and taken for true."""
    table = np.zeros((count(seen), len(simulator.tables.actions)))
    np.add.at(
        table, (np.arange(len(table))[:, None], _if_seen(simulator, seen).argmin(axis=2)), seen["belief"]
    )
    return table


class _Filtering(RuleWithMemory):
    """Where the observation is a window of the history, the memory is the belief and the visible state."""

    def __init__(self, simulator: HiddenSimulator, rule: Callable[[Seen], Array], draws: bool) -> None:
        self._simulator, self._rule, self.draws = simulator, rule, draws

    def decide(self, seen: Seen, memory: Memory, starting: Array) -> tuple[Array, Memory]:
        simulator, rules = self._simulator, self._simulator.rules
        if not simulator.steps_shown:
            return self._rule(seen), None
        visible, beliefs = simulator.visible_numbers(seen), np.tile(rules.prior, (count(seen), 1))
        history, sightings = (
            np.stack([seen[name] for name in simulator.past_names], 1),
            np.full(count(seen), -1),
        )
        if memory is not None:
            decisions, signals = np.hsplit(history[:, :, -1], [len(rules.shape)])
            actions = np.ravel_multi_index(tuple(((decisions - rules.firsts) // rules.steps).T), rules.shape)
            sightings = simulator.filter.sightings.find(
                np.column_stack([memory[1] * rules.count + actions, visible, signals])
            )
            known = (sightings >= 0) & ~starting
            beliefs[known] = simulator.filter.updated(memory[0][known], sightings[known])
        if (history[(sightings < 0) & ~starting] != simulator.blank[:, None]).any():
            raise InputError(
                "this baseline keeps the belief in the state that predict returns; pass that back in at "
                "each step, or make the environment with observation='belief'"
            )
        return self._rule({**seen, "belief": beliefs}), (beliefs, visible)
