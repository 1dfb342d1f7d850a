"""Value iteration takes as many iterations as it takes periods to sell off the highest position, which for a
slow mover is thousands. But few sales are possible in a period, so its transitions can be listed, and policy
iteration needs only a few steps. It starts from the optimum under a lower `max_position`, which is seldom
improved upon."""

import math

import numpy as np

from invgym.models.periodic.cutoffs import cutoffs_of, needed_position
from invgym.models.periodic.layout import Cutoffs, Layout
from invgym.models.periodic.scenario import Scenario
from invgym.runtime.errors import InputError

MAX_TRANSITIONS = 80_000_000
_HIGHEST_MEAN = 0.5
_FEW_STATES = 4_000
"""Value iteration is quick on so few states."""
_HIGHEST_TOTAL = 1_000
"""A longer range of the stock makes the core of `relative_values` slow to solve."""
_HOPELESS_WORK = 3e11
"""Iterations of this many multiplications in all take five minutes or more."""


def suits_policy_iteration(scenario: Scenario, layout: Layout) -> bool:
    is_large = layout.states > _FEW_STATES and bool(layout.lead_time or scenario.shelf_life)
    transitions = layout.outcomes * np.count_nonzero(scenario.world.moves) / layout.world_states
    is_sparse = layout.total <= _HIGHEST_TOTAL and transitions <= MAX_TRANSITIONS
    return bool(scenario.world.mean <= _HIGHEST_MEAN and is_large and is_sparse)


def lower_cutoffs(scenario: Scenario, cutoffs: Cutoffs) -> Cutoffs | None:
    """The highest `max_position` that may be needed, among those that leave at most 40% of the states."""
    most = 0.4 * Layout.of(scenario, cutoffs).states
    positions = range(min(math.ceil(needed_position(scenario)), cutoffs.max_position), 0, -1)
    lower = (cutoffs._replace(max_position=position) for position in positions)
    return next((each for each in lower if Layout.of(scenario, each).states <= most), None)


def refuse_if_hopeless(scenario: Scenario) -> None:
    """Refuse a slow mover that is left to value iteration, if that would stall."""
    mean, cutoffs = scenario.world.mean, cutoffs_of(scenario)
    layout = Layout.of(scenario, cutoffs)
    if mean > _HIGHEST_MEAN or scenario.shelf_life or suits_policy_iteration(scenario, layout):
        return
    # The error falls by the tolerance in the time of 15 further sales, or of as many factors e of discount.
    count = min((cutoffs.max_position + 15) / max(mean, 1e-9), 15 / max(1 - scenario.discount_factor, 1e-12))
    if layout.states > 1e6 and count * (layout.work + 40 * layout.states) > _HOPELESS_WORK:
        raise InputError(
            f"max_position: is {cutoffs.max_position:,}, and with a mean demand of {mean:.2g} the solver "
            f"would need about {count:,.0f} iterations on {layout.states:,.0f} states; lower it or the "
            "other cut-offs, or take a longer period. An environment with regret=False runs unsolved"
        )
