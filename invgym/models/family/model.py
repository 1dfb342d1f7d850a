"""The record of families."""

from typing import Any

from invgym.core.description import Description, Panel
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


class _Description(Description[Simulator]):
    """A rendering is that of the pattern, and also writes out the context."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        self._own = simulator.family.model.description(simulator.alignment.pattern)
        self.shown_steps, self.state_title = self._own.shown_steps, self._own.state_title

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
