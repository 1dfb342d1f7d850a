"""Both pricing models in words and units."""

from typing import Any

import numpy as np

from invgym._types import Array
from invgym.core.batch import Batch
from invgym.core.description import Choice, Description


class PricedDescription(Description[Batch[Any]]):
    @property
    def choices(self) -> list[Choice]:
        return [Choice("price", "pricing too high", "pricing too low"), Choice("level")]

    def in_units(self, decisions: Array) -> Array:
        listed, (prices, levels) = self.system.scenario.prices, decisions.T
        return np.column_stack([np.take(listed, prices.astype(np.int64)) if listed else prices, levels])
