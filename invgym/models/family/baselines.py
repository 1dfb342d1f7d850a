"""The baselines: each member's own, where the agent can tell the member, and one rule for all members."""

from functools import partial
from typing import Any

import numpy as np

from invgym.core.baselines import Memory, Rule, Rules, RuleWithMemory, Seen, count
from invgym.core.batch import in_words
from invgym.core.model import solve
from invgym.core.rollout import episode_keys
from invgym.core.squashing import unsquash
from invgym.models.family.layout import trimmed
from invgym.models.family.members import Members
from invgym.models.family.scenario import Scenario
from invgym.models.family.simulator import Simulator, groups
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError
from invgym.runtime.memory import recent
from invgym.runtime.progress import track, working
from invgym.runtime.types import Array

_EPISODES, _SEED = 1024, 2005
_MOST_STEPS = 400
"""The search plays at most so many steps of an episode, at average cost."""


def rules(system: Simulator) -> Rules:
    offered = [system.family.model.baselines(each) for each in system.systems]
    names = [
        name for name in offered[0] if system.options["context"] and all(name in each for each in offered)
    ]
    single = {"single-rule": lambda: _SingleRule(single_rule(system.family))}
    return {**{name: partial(_ByMember, system, name) for name in names}, **single}


class _ByMember(RuleWithMemory):
    """Find the member from the context, in any split, and ask its own baseline."""

    def __init__(self, system: Simulator, name: str) -> None:
        self._system, self._name, self._rules = system, name, dict[int, Rule]()

    def decide(self, seen: Seen, memory: Any, starting: Array) -> tuple[Array, Any]:
        """The memory has, for each member with any, its own baseline's memory of all rows."""
        layout, memories = self._system.layout, dict(memory or {})
        decisions = np.zeros((count(seen), len(self._system.choices)))
        for number, rows in groups(layout.context.numbers(seen)):
            rule, own = (
                self._rule(number),
                {name: each[rows] for name, each in trimmed(seen, layout.shapes[number]).items()},
            )
            if isinstance(rule, RuleWithMemory):
                chosen, memories[number] = _with_memory(rule, own, memories.get(number), starting, rows)
            else:
                chosen = rule(own)
            decisions[rows] = np.reshape(chosen, (len(rows), -1))
        return decisions, memories or None

    def _rule(self, number: int) -> Rule:
        if number not in self._rules:
            family = self._system.family
            offered = family.model.baselines(self._system.layout.systems[number])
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


class _SingleRule:
    """Where decisions are quantities, order up to a level, but no more than a cap. Elsewhere, take the
    cap."""

    def __init__(self, parameters: Array) -> None:
        self._caps, self._levels = parameters[0], parameters[1:]

    def __call__(self, seen: Seen) -> Array:
        if not len(self._levels):
            return np.tile(self._caps, (count(seen), 1))
        return np.asarray((self._levels - seen["position"].reshape(count(seen), -1)).clip(0, self._caps))


@recent(4)
@on_disk
def single_rule(members: Members) -> Array:
    """The caps and the levels with the least mean gap over `train`, by a compass search on common
    episodes."""
    base, grids, _ = members._cache_key
    system = Simulator(Scenario(base=base, grids=grids), _EPISODES, regret=False, context=False)
    positions = list(members.model.learning(base).positions)
    values = np.array([abs(solve(each.scenario).value) or 1 for each in track(system.systems, "Solving")])
    entries = np.array(system.typical.entries, np.float64)[positions]
    low, high, whole = np.array(system.choices, np.float64).T
    usual, _, above = np.array(system.typical.decisions).T
    start, steps = (
        ([usual + above, entries[:, 0] + usual], [above, entries[:, 1]]) if positions else ([usual], [above])
    )
    best, steps, unit = np.array(start), np.array(steps) / 2, np.where(whole, 1, (high - low) / 200)

    def snapped(parameters: Array) -> Array:
        parameters = np.rint(parameters / unit) * unit
        return np.vstack([parameters[0].clip(low, high), *parameters[1:]])

    with working("Searching for the best single rule"):
        cost = _mean_cost(system, best := snapped(best), entries, positions, values)
        while (steps >= unit / 2).any():
            before = cost
            for place in np.argwhere(steps >= unit / 2):
                for sign in (1, -1):
                    trial = best.copy()
                    trial[*place] += sign * steps[*place] * (1 + 1e-9)
                    if (
                        own := _mean_cost(system, trial := snapped(trial), entries, positions, values)
                    ) < cost:
                        best, cost = trial, own
                        break
            steps = steps if cost < before else steps / 2
    return best


def _mean_cost(
    system: Simulator, parameters: Array, entries: Array, positions: list[int], values: Array
) -> float:
    """The mean over the members of the rule's cost, as a share of the member's optimal `values`."""
    criterion, rule = system.scenario.criterion, _SingleRule(parameters)
    skipped = getattr(criterion, "warm_up", None)
    steps = range(criterion.steps if skipped is None else skipped + _MOST_STEPS)
    system.seed(episode_keys(_SEED, system.size))
    system.reset()
    totals, scales = np.zeros(system.size), entries[:, 2]
    for step in steps:
        shown = system.observations[:, positions]
        system.decisions[:] = rule(
            {"position": np.rint(np.where(entries[:, 3], unsquash(shown, scales), shown * scales))}
        )
        system.step()
        if step >= (skipped or 0):
            totals -= criterion.weight(step) * system.report["reward"]
    return float(
        (totals / (values * np.bincount(system.numbers, minlength=len(values)))[system.numbers]).sum()
    )
