"""The optimal order in one situation that a user describes."""

from typing import Any

import numpy as np

from invgym.models.periodic.cutoffs import cutoffs_of
from invgym.models.periodic.layout import Cutoffs, Layout
from invgym.models.periodic.problem import is_solvable
from invgym.models.periodic.scenario import MAX_UNITS, Scenario
from invgym.models.periodic.solver import optimal_orders
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.schema import unchecked_copy


def read_situation(scenario: Scenario, stock: Any, pipeline: Any) -> tuple[Array, Array]:
    due = max(scenario.lead_time - 1, 0)
    stocks, pipelines = _whole_numbers("stock", stock), _whole_numbers("pipeline", pipeline)
    if len(stocks) != scenario.ages:
        by_age, net = f"{scenario.ages} quantities, oldest first", "the net inventory, one number"
        raise InputError(f"stock is {stock!r:.60}; give {by_age if scenario.shelf_life else net}")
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
    is_flat = numbers.ndim == 1 and numbers.dtype.kind in "iuf"
    if not is_flat or not (np.abs(numbers) <= MAX_UNITS).all() or (numbers % 1).any():
        raise InputError(f"{name} is {given!r:.60}; give whole numbers of at most {MAX_UNITS:,}")
    return numbers.astype(np.int64)


def optimal_order(scenario: Scenario, state: int, stock: Array, pipeline: Array) -> tuple[int, int]:
    """The regular and the express order.

    A default cut-off is no part of the user's problem. Where the situation lies beyond one, or the answer
    runs into one, the scenario is solved again with that cut-off raised.
    """
    defaults = {key for key in Cutoffs._fields if getattr(scenario, key) is None}
    widened = scenario
    while True:
        binding = _exceeded_cutoffs(widened, stock, pipeline)
        if "max_position" in binding and not scenario.expedite and not scenario.shelf_life:
            return 0, 0  # nothing is ordered at such a position, whatever it is made of
        if given := sorted(binding - defaults):
            raise InputError(
                f"this stock and pipeline cannot occur with {given[0]} = {getattr(scenario, given[0])}; "
                "raise that"
            )
        if not binding:
            regular, express = optimal_orders(widened, np.array([state]), stock[None], pipeline[None])[0]
            binding = defaults & _reached(scenario, cutoffs_of(widened), stock, pipeline, regular, express)
            if not binding:
                return int(regular), int(express)
        raised = {key: getattr(cutoffs_of(widened), key) * 3 // 2 + 5 for key in binding}
        widened = unchecked_copy(widened, **raised)
        if not is_solvable(widened):
            raise InputError(
                f"this stock and pipeline need a higher {' and '.join(sorted(binding))}, which takes the "
                "scenario beyond the solver's limits"
            )


def _exceeded_cutoffs(scenario: Scenario, stock: Array, pipeline: Array) -> set[str]:
    """The cut-offs under which the solver has no such state."""
    layout = Layout.of(scenario, cutoffs_of(scenario))
    exceeded = layout.exceeded(stock[None], pipeline[None])
    if scenario.shelf_life and ("max_order" in exceeded or (stock > layout.stock_limits).any()):
        # A default max_position follows from the largest order.
        return exceeded | {"max_order"} if scenario.max_position else {"max_order"}
    return exceeded


def _reached(
    scenario: Scenario, cutoffs: Cutoffs, stock: Array, pipeline: Array, regular: int, express: int
) -> set[str]:
    """The cut-offs that these orders reach, and that may therefore have shaped them."""
    near = stock.sum() + pipeline[: (scenario.expedite or scenario).lead_time].sum()
    if scenario.expedite:  # a backlog that is left to wait needs the usual room to grow
        forced = near + express - cutoffs_of(scenario).max_backlog < -cutoffs.max_backlog
    else:
        forced = near < -cutoffs.max_backlog
    reached = {
        "max_order": max(regular, express) >= cutoffs.max_order,
        "max_position": express and stock.sum() + pipeline.sum() + regular + express >= cutoffs.max_position,
        "max_backlog": forced,
    }
    return {key for key, fault in reached.items() if fault}
