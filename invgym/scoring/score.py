"""The score of an agent."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np

from invgym.core.model import model_named
from invgym.core.simulator import Reference
from invgym.runtime.frames import as_frame
from invgym.runtime.types import DataFrame
from invgym.scenarios.registry import PACKAGES

BRACKET = "The true gap lies between"
"""How the note on a `gap_bracket` begins."""
_COLUMNS = (
    *("mean_return", "mean_regret", "reference_value", "reference", "method"),
    *("fill_rate", "mean_stock", "mean_backlog", "cut_off_share", "episodes"),
)


@dataclass(frozen=True)
class _Figures:
    gap_percent: float
    gap_interval: tuple[float, float]
    reference: Reference
    reference_value: float
    mean_return: float
    return_interval: tuple[float, float]
    fill_rate: float
    mean_stock: float
    mean_backlog: float
    episodes: int
    notes: tuple[str, ...]
    mean_regret: float = math.nan
    means: Mapping[str, Any] = field(default_factory=dict, hash=False)
    cut_off_share: float = math.nan
    members: tuple["Score", ...] = field(default=(), repr=False)
    context: Mapping[str, Any] = field(default_factory=dict, hash=False)
    method: Literal["solved", "simulated"] = "simulated"
    gap_bracket: tuple[float, float] | None = None


@dataclass(frozen=True, init=False)
class Score(_Figures):
    """What `evaluate` returns.

    Attributes:
        gap_percent: The mean loss against the reference, as a percentage of the reference's value.
        gap_interval: Its 95% Student interval, with the error of that value if it is an estimate. It is
            ``(-inf, inf)`` where the episodes cannot show the gap, and has no width if that is solved.
        gap_bracket: Against a bound, where the true gap lies: from the gap to the best baseline, or 0 if
            that is beaten, to `gap_percent`. Else None, as in a family's own score, without its context,
            and under a time limit.
        method: Whether the gap and `mean_regret` are `solved` or `simulated`. The rest is always simulated.
        reference: `exact`; `approximate` (the optimum has no stated tolerance); `bound` (the true gap is no
            larger); or `best-known` (the gap may be negative).
        reference_value: The cost or profit of the reference; for a short episode, the part inside it.
        mean_return: The mean return, in the kind of reward that the environment gives. It is discounted, or
            at average cost it is the mean reward of a step in the episodes' windows.
        return_interval: Its 95% Student interval.
        fill_rate: The share of the demand that was met at once from stock.
        mean_stock: The stock on hand, averaged over time and not discounted.
        mean_backlog: The same for the backlog.
        episodes: The number of episodes played. Long ones may be fewer than were asked for, and rare events
            may call for more.
        notes: Each approximation behind the gap, and each reason for caution.
        mean_regret: The mean loss against the reference in money, of which the gap is a percentage.
        means: The mean per step of what else the model reports: a number, or a tuple by node or item. Each is
            also an attribute, such as `mean_lost`, which is None in the score of a model that lacks it.
        cut_off_share: The share of the steps in which a cut-off changed the agent's action.
        members: In a family, the score of each of the split's members. The other figures are then the means
            of theirs, and so are the ends of the intervals, which holds however their errors are correlated.
        context: In a member's score, its values of the keys that vary.
    """

    def __init__(self, *figures: Any, **named: Any) -> None:
        """It also takes what `to_dict` gives, where each of the `means` stands by itself."""
        known = {each.name for each in fields(self)}
        own = [name for name in named if name.startswith("mean_") and name not in known]
        given = {name.removeprefix("mean_"): named.pop(name) for name in own}
        means = {**named.pop("means", {}), **given}
        if "members" in named:
            named["members"] = tuple(
                Score(**each) if isinstance(each, Mapping) else each for each in named["members"]
            )
        super().__init__(*figures, **named)
        object.__setattr__(self, "means", {name: mean for name, mean in means.items() if mean is not None})

    def __getattr__(self, attribute: str) -> Any:
        name = attribute.removeprefix("mean_")
        if name != attribute and (name in self.means or _some_model_averages(name)):
            return self.means.get(name)
        raise AttributeError(f"'Score' object has no attribute {attribute!r}")

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None for a figure that is not finite, such as a gap against 0."""
        figures = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "means"}
        figures = {
            name: value
            for name, value in figures.items()
            if value or name not in ("members", "context", "gap_bracket")
        }
        figures |= {f"mean_{name}": mean for name, mean in self.means.items()}
        return {name: as_json(value) for name, value in figures.items()}

    def to_frame(self) -> DataFrame:
        """A pandas table of one row, or in a family of a row for each member, with the keys that vary.

        The ends of the intervals are `gap_low`, `gap_high`, `return_low` and `return_high`, and those of
        any `gap_bracket` are `bracket_low` and `bracket_high`. A mean by node or item has a column for each,
        such as ``mean_orders[0]``. The notes are left out.
        """
        return as_frame((each.context, each._as_row()) for each in self.members or [self])

    def _as_row(self) -> dict[str, Any]:
        """One row of a table. A stored score has None for an infinite gap, and for an open end."""
        row: dict[str, Any] = {"gap_percent": math.inf if self.gap_percent is None else self.gap_percent}
        for name, (low, high) in (("gap", self.gap_interval), ("return", self.return_interval)):
            row[f"{name}_low"] = -math.inf if low is None else low
            row[f"{name}_high"] = math.inf if high is None else high
        if self.gap_bracket:
            row["bracket_low"], row["bracket_high"] = self.gap_bracket
        row |= {name: getattr(self, name) for name in _COLUMNS}
        for name, mean in self.means.items():
            parts = {f"[{place}]": each for place, each in enumerate(mean)} if np.ndim(mean) else {"": mean}
            row |= {f"mean_{name}{index}": each for index, each in parts.items()}
        return row


def interval_in_words(score: Score) -> str:
    low, high = score.gap_interval
    if score.method == "solved":
        return "solved"
    return "not settled" if low == -math.inf else f"{low:z.2f} to {high:z.2f}"


def _some_model_averages(name: str) -> bool:
    return any(name in getattr(model_named(model).simulator, "averaged", ()) for model in PACKAGES)


def as_json(value: Any) -> Any:
    if isinstance(value, Score):
        return value.to_dict()
    if isinstance(value, tuple):
        return [as_json(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
