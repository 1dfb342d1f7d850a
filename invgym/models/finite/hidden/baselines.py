"""The baselines of a model with a hidden quantity. Each is a rule on the visible state and the belief."""

from collections.abc import Callable
from functools import partial

import numpy as np

from invgym.core.baselines import Memory, Rule, Rules, RuleWithMemory, Seen, count
from invgym.models.finite import baselines, solver
from invgym.models.finite.hidden.simulator import HiddenSimulator
from invgym.models.finite.hidden.solver import FORBIDDEN, regrets_at
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array


def rules(simulator: HiddenSimulator) -> Rules:
    best = "optimal" if simulator.reference == "exact" else "lookahead"
    names = [best, "myopic", "most-likely", "thompson", *simulator.tables.heuristics]
    on_belief: Rules = {name: partial(_rule, simulator, name) for name in names}
    return on_belief | {"constant": partial(baselines.tabled_rule, simulator, "constant")}


def _rule(simulator: HiddenSimulator, name: str) -> Rule:
    if name == "thompson":
        return _Filtering(simulator, partial(_thompson, simulator), draws=True)
    if name in simulator.tables.heuristics:
        rule = baselines.searched_rule(simulator, name)
    else:
        rule = partial(_least_regret, simulator, name)
    return _Filtering(simulator, rule, draws=False) if simulator.steps_shown else rule


def _least_regret(simulator: HiddenSimulator, name: str, seen: Seen) -> Array:
    beliefs = seen["belief"]
    if name == "myopic":
        regrets = np.einsum("nh,nha->na", beliefs, _if_seen(simulator, seen))
    elif name == "most-likely":
        regrets = _if_seen(simulator, seen)[np.arange(count(seen)), beliefs.argmax(axis=1)]
    else:
        regrets = regrets_at(simulator.tables, simulator.plan, simulator.visible_numbers(seen), beliefs)
    return np.asarray(simulator.tables.actions[regrets.argmin(axis=1)])


def _if_seen(simulator: HiddenSimulator, seen: Seen) -> Array:
    """By observation, hidden value and action, the regret if nothing were hidden."""
    regrets = solver.plan_of(simulator.tables, simulator.scenario.gamma).regrets
    by_visible = regrets.reshape(-1, simulator.filter.values, regrets.shape[1])
    return np.asarray(by_visible[simulator.visible_numbers(seen)].clip(max=FORBIDDEN))


def _thompson(simulator: HiddenSimulator, seen: Seen) -> Array:
    """The probability of each action, when a hidden value is drawn from the belief and taken for true."""
    table = np.zeros((count(seen), len(simulator.tables.actions)))
    best = _if_seen(simulator, seen).argmin(axis=2)
    np.add.at(table, (np.arange(len(table))[:, None], best), seen["belief"])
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
        history = np.stack([seen[name] for name in simulator.past_names], 1)
        sightings = np.full(count(seen), -1)
        if memory is not None:
            decisions, signals = np.hsplit(history[:, :, -1], [len(rules.shape)])
            pairs = memory[1] * rules.count + rules.numbers((decisions - rules.firsts) // rules.steps)
            sightings = simulator.filter.sightings.find(np.column_stack([pairs, visible, signals]))
            known = (sightings >= 0) & ~starting
            beliefs[known] = simulator.filter.updated(memory[0][known], sightings[known])
        if (history[(sightings < 0) & ~starting] != simulator.blank[:, None]).any():
            raise InputError(
                "this baseline keeps the belief in the state that predict returns; pass that back in at "
                "each step, or make the environment with observation='belief'"
            )
        return self._rule({**seen, "belief": beliefs}), (beliefs, visible)
