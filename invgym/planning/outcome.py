"""What a policy would have done and paid on recorded sales."""

from typing import NamedTuple

import numpy as np

from invgym.runtime.types import Array


class Outcome(NamedTuple):
    """The costs and flows of one policy in a backtest. Nothing is discounted."""

    parts: dict[str, Array]
    """By kind, such as holding or backlog, the cost of each period that is scored."""
    filled: float
    """The demand of those periods that was met from stock."""
    orders: Array
    """The order of every period, also of those that are not scored."""
    stock: Array
    """The net inventory of every period."""
    units: dict[str, float]
    """Totals by name, such as the units lost, wasted or sent back."""

    @property
    def costs(self) -> Array:
        return np.asarray(sum(self.parts.values()))
