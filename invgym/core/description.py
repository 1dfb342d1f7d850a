"""A model's situations and decisions in words and units, for `explain`, rendering and the text view."""

from collections.abc import Collection, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from invgym.core.simulator import BaseSimulator
from invgym.runtime.types import Array

SimulatorT = TypeVar("SimulatorT", bound=BaseSimulator[Any])

VARIES = object()
"""It stands for a figure that differs between a family's members."""
MARKOV_WORLD = "Demand depends on the state, which moves after each period with the probabilities in `next`."
_UNTOLD = ("model", "fitted_to", "markup", "max_level", "max_order")
_OF_DEMAND = ("demand", "demand_rate", "demand_curve", "interarrival", "duration", "next", "prior")


class Choice(NamedTuple):
    """The name of one decision, and of the two ways to get it wrong."""

    name: str
    too_high: str = "ordering too much"
    too_low: str = "ordering too little"
    listed: tuple[float, ...] = ()
    """Its values, where a decision is an index into a list."""


class Panel(NamedTuple):
    """One plot of a rendered frame. A series has a value for each step, and perhaps one for the present."""

    title: str
    areas: Mapping[str, Array] = {}
    """The areas are stacked, with negative values below the axis."""
    lines: Mapping[str, Array] = {}
    """A panel has at most two lines."""
    rows: Mapping[str, Array] = {}
    """In place of areas and lines: blocks of rows, whose values are drawn as shades, and in red below 0."""


class Description(Generic[SimulatorT]):
    """The defaults suit a model with one level to choose, whose `decode` gives single numbers."""

    are_items = False
    """Whether each decision belongs to an item of its name."""
    item_decision = "level"
    shown_steps = 120
    """How many steps a rendered frame looks back."""
    state_title = "state"
    """What a frame calls the state of the world."""
    money = "cost"
    """What a step brings: a `cost` or a `profit`."""

    def __init__(self, simulator: SimulatorT) -> None:
        self.simulator = simulator

    def rules(self) -> list[str]:
        """The sentences of a briefing. With the `facts`, they give the cost of a step."""
        raise NotImplementedError

    def facts(self) -> dict[str, Any]:
        return {key: each for key, each in self.simulator.scenario.to_dict().items() if key not in _UNTOLD}

    def demand_keys(self) -> Collection[str]:
        """The keys, at any depth of the `facts`, that give the distribution of demand."""
        return _OF_DEMAND

    def told(self) -> dict[str, str]:
        """The keys of a step's info that an agent may know, each with its name in the `rules`."""
        return {"demand": "demand"}

    def needed(self, seen: dict[str, Any]) -> Array:
        """For one decoded observation, whether each decision has any effect."""
        return np.ones(len(self.simulator.choices), bool)

    @property
    def choices(self) -> list[Choice]:
        return [Choice("level")]

    @property
    def state_names(self) -> list[str]:
        """What the numbers of the quantity `state` stand for."""
        return list(getattr(self.simulator.scenario, "names", ()))

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        """From what `decode` gives to a few single numbers, of which the most basic come first."""
        return seen

    def plotted(self, simulator: SimulatorT) -> dict[str, Array]:
        """The present quantities of each copy against which the regret of actions may be drawn."""
        return self.quantities(simulator.decode(simulator.observations))

    def in_units(self, decisions: Array) -> Array:
        """Rows of decisions as the scenario counts them, such as a price in place of its index."""
        first, step = self.simulator.ranges
        return np.asarray(first + step * decisions)

    def taken(self, simulator: SimulatorT) -> Array:
        """The decisions of the last step, to compare with the best. They are tried again as they are, so only
        a model that knows its `regrets` may give something else, such as their effects."""
        return simulator.decisions

    def asked(self, simulator: SimulatorT) -> Array:
        """The same decisions as an explanation shows them."""
        return simulator.decisions

    def regrets(self, simulator: SimulatorT) -> Array | None:
        """The last step's regret by decision, where the model knows it."""
        return None

    def best(self, simulator: SimulatorT) -> Array | None:
        """The last step's best decisions, where the optimal baseline would need a memory to tell them."""
        return None

    def summary(self, seen: dict[str, Any]) -> dict[str, Any]:
        """From one decoded observation to what a rendering writes out, apart from the state of the world."""
        return {name: value for name, value in seen.items() if name != "state"}

    def panels(self, seen: dict[str, Array], reports: Array) -> list[Panel]:
        """What a frame plots above the regret, with the main panel first.

        Row i of `seen` is a decoded observation, and row i of `reports` tells of the step that led to it. So
        the steps to draw are ``reports[1:]``, each in the situation of the row before.
        """
        steps = reports[1:]
        stock = {"stock": steps["stock"], "backlog": -steps["backlog"]}
        lines = (
            {"position": np.append(steps["position"], seen["position"][-1:])} if "position" in seen else {}
        )
        return [Panel("units", stock, lines), Panel("demand", {"demand": steps["demand"]})]
