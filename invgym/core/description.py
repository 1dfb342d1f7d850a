"""A model's situations and decisions in words and units, for `explain` and for rendering."""

from typing import Any, Generic, NamedTuple, TypeVar

from invgym._types import Array
from invgym.core.batch import Batch

SimulatorT = TypeVar("SimulatorT", bound=Batch[Any])


class Choice(NamedTuple):
    """The name of one decision, and of the two ways to get it wrong."""

    name: str
    too_high: str = "ordering too much"
    too_low: str = "ordering too little"


class Description(Generic[SimulatorT]):
    """The defaults suit a model with one level to choose, whose `decode` gives single numbers."""

    are_items = False
    """Whether each decision belongs to an item of its name."""

    def __init__(self, system: SimulatorT) -> None:
        self.system = system

    @property
    def choices(self) -> list[Choice]:
        return [Choice("level")]

    @property
    def state_names(self) -> list[str]:
        """What the numbers of the quantity `state` stand for."""
        return list(getattr(self.system.scenario, "names", ()))

    def quantities(self, seen: dict[str, Array]) -> dict[str, Array]:
        """From what `decode` gives to a few single numbers, of which the most basic come first."""
        return seen

    def in_units(self, decisions: Array) -> Array:
        """Rows of decisions as the scenario counts them, such as a price in place of its index."""
        return decisions

    def taken(self, batch: SimulatorT) -> Array:
        """The decisions of the last step as they took effect, in the terms of the optimal baseline's."""
        return batch.decisions

    def best(self, batch: SimulatorT) -> Array | None:
        """The last step's best decisions, where the optimal baseline would need a memory to tell them."""
        return None
