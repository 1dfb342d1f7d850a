"""The optimal order in one situation that a user describes."""

from typing import Any

import numpy as np

from invgym._errors import InputError
from invgym._types import Array
from invgym.models.periodic.cutoffs import cutoffs_of
from invgym.models.periodic.layout import Cutoffs, Layout
from invgym.models.periodic.problem import is_solvable
from invgym.models.periodic.scenario import MAX_UNITS, Scenario
from invgym.models.periodic.solver import optimal_orders


def read_situation(scenario: Scenario, stock: Any, pipeline: Any) -> tuple[Array, Array]:
    due = max(scenario.lead_time - 1, 0)
    stocks, pipelines = _whole_numbers("stock", stock), _whole_numbers("pipeline", pipeline)
    if len(stocks) != scenario.ages:
        wanted = (
            f"{scenario.ages} quantities, oldest first"
            if scenario.shelf_life
            else "the net inventory, one number"
        )
        raise InputError(f"stock is {stock!r:.60}; give {wanted}")
    if len(pipelines) not in (0, due):
        raise InputError(
            f"pipeline has {len(pipelines)} entries; a lead time of {scenario.lead_time} leaves {due}, since "
            "what is due now is part of the stock"
        )
    if (pipelines < 0).any() or (scenario.lost_sale and (stocks < 0).any()):
        raise InputError(f"{'pipeline' if (pipelines < 0).any() else 'stock'} cannot be negative here")
    return stocks, pipelines if len(pipelines) else np.zeros(due, dtype=np.int64)


def _whole_numbers(name: str, given: Any) -> Array:
    try:
        numbers = np.atleast_1d(np.asarray(given))
    except ValueError:
        numbers = np.array([""])
    if (
        numbers.ndim > 1
        or numbers.dtype.kind not in "iuf"
        or not (np.abs(numbers) <= MAX_UNITS).all()
        or (numbers % 1).any()
    ):
        raise InputError(f"{name} is {given!r:.60}; give whole numbers of at most {MAX_UNITS:,}")
    return numbers.astype(np.int64)


def optimal_order(scenario: Scenario, state: int, stock: Array, pipeline: Array) -> tuple[int, int]:
    """The regular and the express order.

    A default cut-off is no part of the user's problem. Where the situation lies beyond one, or the answer
    runs into one, the scenario is solved again with that cut-off raised.
    """
    current, position = scenario, int(stock.sum() + pipeline.sum())
    while True:
        cutoffs = cutoffs_of(current)
        binding = _beyond(current, cutoffs, stock, pipeline)
        if not binding:
            regular, express = optimal_orders(current, np.array([state]), stock[None], pipeline[None])[
                0
            ].tolist()
            binding = {"max_order"} if max(regular, express) >= cutoffs.max_order else set()
            if scenario.expedite and express and position + regular + express >= cutoffs.max_position:
                binding.add("max_position")
            if not (binding := {key for key in binding if getattr(scenario, key) is None}):
                return regular, express
        elif binding == {"max_position"} and not scenario.expedite and not scenario.shelf_life:
            return 0, 0
        elif fixed := sorted(key for key in binding if getattr(scenario, key) is not None):
            raise InputError(
                f"this stock and pipeline cannot occur with {fixed[0]} = {getattr(scenario, fixed[0])}; "
                "raise that"
            )
        raised = {key: getattr(cutoffs, key) * 3 // 2 + 5 for key in binding}
        current = current.model_copy(update=raised)
        if not is_solvable(current):
            raise InputError(
                f"this stock and pipeline need a higher {' and '.join(sorted(binding))}, which takes the "
                "scenario beyond the solver's limits"
            )


def _beyond(scenario: Scenario, cutoffs: Cutoffs, stock: Array, pipeline: Array) -> set[str]:
    """The cut-offs under which the solver has no such state, or would force an order."""
    layout = Layout.of(scenario, cutoffs)
    later = pipeline[layout.shift :]
    near = stock.sum() + pipeline[: layout.shift].sum()
    too_much = (later > layout.pipeline_limits).any() or (
        scenario.shelf_life and stock.max() > layout.stock_limits[0]
    )
    deepest = layout.offset if scenario.max_backlog is not None else cutoffs.max_backlog
    faults = {
        "max_position": near + later.sum() > cutoffs.max_position
        or later.sum() > layout.total - layout.floor,
        "max_backlog": near < -deepest,
        "max_order": too_much,
    }
    beyond = {key for key, fault in faults.items() if fault}
    if "max_position" in beyond and not scenario.expedite and not scenario.shelf_life:
        return {"max_position"}  # nothing is ordered at such a position, whatever it is made of
    # With a shelf life, the default position follows from the largest order.
    return (
        beyond - {"max_position"}
        if scenario.shelf_life and too_much and not scenario.max_position
        else beyond
    )
