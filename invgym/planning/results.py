"""What `fit`, `advise` and `backtest` return. Each holds what its command prints with ``--json``."""

import os
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from invgym.planning.sales.reader import Sales
from invgym.runtime.errors import InputError
from invgym.runtime.files import require_free, write_text
from invgym.runtime.types import Array, Figure
from invgym.scenarios.base import BaseScenario, ScenarioLike
from invgym.scenarios.loading import load_scenario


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


class _Result:
    """The record gains what all results say of their sales, whose notes and warnings come first."""

    def __init__(
        self, sales: Sales, record: dict[str, Any], draw: Callable[[], Figure] | None = None
    ) -> None:
        self._sales, self._draw = sales, draw
        self.notes: list[str] = [*sales.notes, *record.get("notes", ())]
        self.warnings: list[str] = [*sales.warnings, *record.get("warnings", ())]
        self._record = {
            "period": sales.timeline.name,
            "periods": len(sales.periods) - sales.start,
            "first": sales.label(sales.start),
            "last": sales.label(-1),
            **record,
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def __getitem__(self, key: str) -> Any:
        return self._record[key]

    def to_dict(self) -> dict[str, Any]:
        """Return the whole result as plain data."""
        return deepcopy(self._record)

    def figure(self) -> Figure:
        """Draw the sales: for a fit, beside what the model makes of them, and for a backtest, above the
        orders and the stock of `fitted` and of the cheapest others."""
        if self._draw is None:
            raise InputError("only a backtest, and a periodic or hidden fit, have a plot")
        return self._draw()


class Fit(_Result):
    """The fitted `scenario`, with `notes`, `warnings` and `to_dict()`."""

    def __init__(self, sales: Sales, record: dict[str, Any], draw: Callable[[], Figure] | None) -> None:
        super().__init__(sales, record, draw)
        self.scenario: BaseScenario = load_scenario(record["scenario"])

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the scenario as a TOML file. A file that is there is replaced only with `overwrite`."""
        sales, path = self._sales, Path(path)
        require_free(path, overwrite, "choose another path, or pass overwrite=True")
        origin = f"Fitted by `invgym fit` to {', '.join(sales.names[:20])} in {Path(sales.source).name}"
        origin = "".join(char if char.isprintable() else " " for char in origin)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, f"# {origin}: {sales.span()}.\n# {self._units}\n{tomli_w.dumps(self['scenario'])}")

    @property
    def _units(self) -> str:
        return (
            f"The unit of time is one {self['period']}, and costs are by the unit of stock, which is "
            f"{self._sales.unit:g} in the file."
        )

    def __repr__(self) -> str:
        return f"<Fit of a {self['model']} scenario to {self._sales.span()}>"


class Advice(_Result):
    """The `order`, and the `level` to which it brings the position, with `notes`, `warnings` and `to_dict()`.

    In a hidden world, `order` is None unless a position or a stock was given.
    """

    def __init__(self, sales: Sales, record: dict[str, Any]) -> None:
        super().__init__(sales, record)
        self.order: float | None = record.get("order")
        self.level: float = record["level"]

    def __repr__(self) -> str:
        return f"Advice(order={self.order}, level={self.level}, next_period={self['next_period']!r})"


class Backtest(_Result):
    """The `scores` by policy, from the cheapest to the dearest, with `notes`, `warnings` and `to_dict()`."""

    def __init__(self, sales: Sales, record: dict[str, Any], draw: Callable[[], Figure]) -> None:
        super().__init__(sales, record, draw)
        self.scores: dict[str, dict[str, Any]] = record["scores"]

    def __repr__(self) -> str:
        costs = ", ".join(f"{name} {score['cost_per_period']:.4g}" for name, score in self.scores.items())
        return f"<Backtest, cost per {self['period']}: {costs}>"


def scenario_of(given: ScenarioLike | Fit) -> BaseScenario:
    return given.scenario if isinstance(given, Fit) else load_scenario(given)
