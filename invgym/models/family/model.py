"""The record of families."""

import re
from collections.abc import Collection
from typing import Any

from invgym.core.description import VARIES, Choice, Description, Panel
from invgym.core.model import Learning, Model
from invgym.models.family.baselines import rules
from invgym.models.family.scenario import Scenario, pinned
from invgym.models.family.simulator import Simulator
from invgym.models.family.solution import Solution
from invgym.runtime.types import Array
from invgym.scenarios.loading import env_id


def _learning(family: Scenario) -> Learning:
    """The base's presets apply, for the longest delay and the shortest dead time of any trained member."""
    members = family.members
    each = [members.model.learning(members.scenarios[number]) for number in members.splits["train"]]
    traits = [env_id(family.base).removeprefix("invgym/").rpartition("-v")[0]] if not members.edition else []
    traits += dict.fromkeys(trait for own in each for trait in own.traits)
    return Learning(
        delay=max(own.delay for own in each),
        dead_time=min(own.dead_time for own in each),
        traits=(*traits, "Family", *(f"{trait}Family" for trait in traits)),
        positions=each[0].positions,
    )


def _common(values: list[Any]) -> Any:
    """What these figures share, with `VARIES` wherever they differ."""
    if all(isinstance(each, dict) for each in values):
        keys = dict.fromkeys(key for each in values for key in each)
        return {key: _common([each.get(key) for each in values]) for key in keys}
    if all(isinstance(each, list) and len(each) == len(values[0]) for each in values):
        return [_common(list(each)) for each in zip(*values, strict=True)]
    return values[0] if all(each == values[0] for each in values) else VARIES


class _Description(Description[Simulator]):
    """A rendering is that of the pattern, and also writes out the context."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        self._own = simulator.family.model.description(simulator.alignment.pattern)
        self.shown_steps, self.state_title = self._own.shown_steps, self._own.state_title
        self.are_items, self.money = self._own.are_items, self._own.money

    @property
    def _members(self) -> list[Description[Any]]:
        return list(map(self.simulator.family.model.description, self.simulator.simulators))

    @property
    def choices(self) -> list[Choice]:
        return self._own.choices

    def in_units(self, decisions: Array) -> Array:
        return self._own.in_units(decisions)

    def rules(self) -> list[str]:
        verb = "see" if self.simulator.options["context"] else "do not see"
        own = dict.fromkeys(sentence for each in self._members for sentence in each.rules())
        return [
            *own,
            f"The figures that vary are drawn at random from their values. You {verb} their values.",
        ]

    def facts(self) -> dict[str, Any]:
        contexts = [self.simulator.family.contexts[number] for number in self.simulator.split]
        values = {
            key: list({repr(each[key]): each[key] for each in contexts}.values()) for key in contexts[0]
        }
        return {**_common([each.facts() for each in self._members]), "values": values}

    def demand_keys(self) -> Collection[str]:
        own = set(self._own.demand_keys())
        return own | {key for key in self.simulator.family.contexts[0] if own & set(re.split(r"\W", key))}

    def told(self) -> dict[str, str]:
        return {key: name for each in self._members for key, name in each.told().items()}

    def needed(self, seen: dict[str, Any]) -> Array:
        return self._own.needed(seen)

    @property
    def state_names(self) -> list[str]:
        return self._own.state_names

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        keys = self.simulator.family.contexts[0]
        own = self._own.summary({name: each for name, each in seen.items() if name not in keys})
        return own | {name: str(each) for name, each in seen.items() if name in keys}

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        keys = self.simulator.family.contexts[0]
        return self._own.panels({name: each for name, each in seen.items() if name not in keys}, reports)


MODEL = Model(
    scenario=Scenario,
    simulator=Simulator,
    solution=Solution,
    baselines=rules,
    figures=lambda *_: {},
    description=_Description,
    learning=_learning,
    pinned=pinned,
)
