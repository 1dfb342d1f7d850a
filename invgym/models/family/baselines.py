"""The baselines: each member's own, where the agent can tell the member, and one rule for all members."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from invgym.core.baselines import Memory, Rule, Rules, RuleWithMemory, Seen, count
from invgym.core.rollout import episode_keys
from invgym.core.simulator import Member, in_words
from invgym.core.solution import solve
from invgym.models.family.alignment import trimmed
from invgym.models.family.members import Members
from invgym.models.family.scenario import Scenario
from invgym.models.family.simulator import Simulator, groups
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError
from invgym.runtime.memory import recent
from invgym.runtime.progress import track, working
from invgym.runtime.types import Array

_EPISODES, _SEED = 1024, 2005
_WINDOW = 300
"""At average cost, the search plays so many steps after the warm-up."""


def rules(simulator: Simulator) -> Rules:
    offered = [simulator.family.model.baselines(each) for each in simulator.simulators]
    names = [
        name for name in offered[0] if simulator.options["context"] and all(name in each for each in offered)
    ]
    single = {"single-rule": lambda: partial(_single_rule, best_parameters(simulator.family))}
    return {**{name: partial(_ByMember, simulator, name) for name in names}, **single}


class _ByMember(RuleWithMemory):
    """Find the member from the context, in any split, and ask its own baseline."""

    def __init__(self, simulator: Simulator, name: str) -> None:
        self._simulator, self._name, self._rules = simulator, name, dict[int, Rule]()

    def __call__(self, seen: Seen) -> Array:
        return self.decide(seen, None, np.ones(count(seen), bool))[0]

    def decide(self, seen: Seen, memory: Any, starting: Array) -> tuple[Array, Any]:
        """The memory has, for each member with any, its own baseline's memory of all rows."""
        alignment, memories = self._simulator.alignment, dict(memory or {})
        decisions = np.zeros((count(seen), len(self._simulator.choices)))
        for number, rows in groups(alignment.context.numbers(seen)):
            rule = self._rule(number)
            own = {name: each[rows] for name, each in trimmed(seen, alignment.shapes[number]).items()}
            if isinstance(rule, RuleWithMemory):
                chosen, memories[number] = _with_memory(rule, own, memories.get(number), starting, rows)
            else:
                chosen = rule(own)
            decisions[rows] = np.reshape(chosen, (len(rows), -1))
        return decisions, memories or None

    def of_member(self, member: Member) -> Rule:
        return self._rule(self._simulator.family.contexts.index(member.context))

    def _rule(self, number: int) -> Rule:
        if number not in self._rules:
            family = self._simulator.family
            offered = family.model.baselines(self._simulator.alignment.simulators[number])
            if self._name not in offered:
                raise InputError(f"the member with {in_words(family.contexts[number])} has no {self._name!r}")
            self._rules[number] = offered[self._name]()
        return self._rules[number]


def _with_memory(
    rule: RuleWithMemory, seen: Seen, whole: Memory, starting: Array, rows: Array
) -> tuple[Array, Memory]:
    decisions, own = rule.decide(seen, whole and tuple(each[rows] for each in whole), starting[rows])
    if own is None:
        return decisions, None
    whole = whole or tuple(np.zeros((len(starting), *each.shape[1:]), each.dtype) for each in own)
    whole = tuple(each.copy() for each in whole)
    for each, part in zip(whole, own, strict=True):
        each[rows] = part
    return decisions, whole


def _single_rule(parameters: Array, seen: Seen) -> Array:
    """Where decisions are quantities, each raises its position to a level, by no more than a cap. Where they
    are levels or prices, they are constant. `parameters` has a row of caps or constants, and one of
    levels."""
    caps, *levels = parameters
    if not levels:
        return np.tile(caps, (count(seen), 1))
    return np.asarray((levels[0] - seen["position"].reshape(count(seen), -1)).clip(0, caps))


@recent(4)
@on_disk
def best_parameters(members: Members) -> Array:
    """Those with the least mean gap over `train` on common episodes, as far as a compass search finds."""
    family = Scenario(base=members.base, grids=members.grids)
    simulator = Simulator(family, _EPISODES, regret=False, context=False)
    solutions = (solve(each.scenario) for each in track(simulator.simulators, "Solving"))
    values = np.array([abs(each.value) or 1 for each in solutions])
    low, high, whole = np.array(simulator.choices, np.float64).T
    unit = np.where(whole, 1, (high - low) / 200)

    def mean_cost(units: Array) -> float:
        is_allowed = (low <= units[0] * unit).all() and (units[0] * unit <= high).all()
        return _mean_cost(simulator, units * unit, values) if is_allowed else np.inf

    start, spreads = _first_guess(simulator, members)
    best, steps = np.rint(start / unit), np.ceil(spreads / unit / 2)
    best[0] = best[0].clip(np.ceil(low / unit), np.floor(high / unit))
    with working("Searching for the best single rule"):
        cost = mean_cost(best)
        while steps.any():
            before = cost
            for place, sign in itertools.product(np.argwhere(steps), (1, -1)):
                trial = best.copy()
                trial[*place] += sign * steps[*place]
                if (own := mean_cost(trial)) < cost:
                    best, cost = trial, own
            steps = steps if cost < before else np.where(steps.max() > 1, np.ceil(steps / 2), 0)
    return np.asarray(best * unit)


def _first_guess(simulator: Simulator, members: Members) -> tuple[Array, Array]:
    """Parameters from the typical sizes, and how far off each may be."""
    usual, _, above = np.array(simulator.typical_sizes().decisions).T
    if not (positions := list(members.model.learning(members.base).positions)):
        return usual[None], above[None]
    position = simulator.entries.table[positions]
    return np.array([usual + above, position["centre"] + usual]), np.array([above, position["spread"]])


def _mean_cost(simulator: Simulator, parameters: Array, values: Array) -> float:
    """The sum over the members of the rule's cost, as a share of the member's optimal value."""
    criterion, totals = simulator.scenario.criterion, np.zeros(simulator.size)
    skipped = getattr(criterion, "warm_up", 0)
    simulator.seed(episode_keys(_SEED, simulator.size))
    simulator.reset()
    for step in range(skipped + _WINDOW if skipped else criterion.steps):
        simulator.decisions[:] = _single_rule(parameters, simulator.decode(simulator.observations))
        simulator.step()
        if step >= skipped:
            totals -= criterion.gamma**step * simulator.report["reward"]
    episodes = np.bincount(simulator.numbers, minlength=len(values))
    return float((totals / (values * episodes)[simulator.numbers]).sum())
