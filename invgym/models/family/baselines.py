"""The baselines: each member's own, where the agent can tell the member, and one rule for all members."""

from functools import partial
from typing import Any

import numpy as np

from invgym.core.baselines import Memory, Rule, Rules, RuleWithMemory, Seen, count
from invgym.core.batch import in_words
from invgym.models.family.layout import trimmed
from invgym.models.family.simulator import Simulator, groups
from invgym.models.family.single_rule import SingleRule, best_parameters
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array


def rules(system: Simulator) -> Rules:
    offered = [system.family.model.baselines(each) for each in system.systems]
    names = [
        name for name in offered[0] if system.options["context"] and all(name in each for each in offered)
    ]
    single = {"single-rule": lambda: SingleRule(best_parameters(system.family))}
    return {**{name: partial(_ByMember, system, name) for name in names}, **single}


class _ByMember(RuleWithMemory):
    """Find the member from the context, in any split, and ask its own baseline."""

    def __init__(self, system: Simulator, name: str) -> None:
        self._system, self._name, self._rules = system, name, dict[int, Rule]()

    def __call__(self, seen: Seen) -> Array:
        return self.decide(seen, None, np.ones(count(seen), bool))[0]

    def decide(self, seen: Seen, memory: Any, starting: Array) -> tuple[Array, Any]:
        """The memory has, for each member with any, its own baseline's memory of all rows."""
        layout, memories = self._system.layout, dict(memory or {})
        decisions = np.zeros((count(seen), len(self._system.choices)))
        for number, rows in groups(layout.context.numbers(seen)):
            rule = self._rule(number)
            own = {name: each[rows] for name, each in trimmed(seen, layout.shapes[number]).items()}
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
