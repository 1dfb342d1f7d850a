"""The default cut-offs. They come from formulas, so an environment has its spaces before anything is solved.

Each is a bound on what an optimal policy needs, with a margin on top, so that the highest action is not the
best one. Where the margin would make the states too many to solve quickly, it shrinks.
"""

import math

import numpy as np

from invgym.models.periodic.layout import Cutoffs, Layout, arrival_limit
from invgym.models.periodic.scenario import MAX_UNITS, Scenario
from invgym.runtime.errors import InputError
from invgym.runtime.memory import recent
from invgym.runtime.types import Array
from invgym.scenarios.schema import unchecked_copy
from invgym.scenarios.world import World, fractiles, left_over

_MARGINS = (1.5, 1.3, 1.15, 1.0)
_QUICK_WORK = 6e7
"""The widest margin is taken that keeps a Bellman update within this many multiplications."""
_LONG_SALE, _MOST_SELLING_WORK = 1_000, 2e11
_LEAST_SERVICE = 0.8
_RARE, _NEGLIGIBLE = 1e-6, 1e-9


@recent(32)
def cutoffs_of(scenario: Scenario) -> Cutoffs:
    """The scenario's own cut-offs, and the defaults for those that it leaves out."""
    return _covering([scenario])


def shared(scenarios: list[Scenario]) -> tuple[list[Scenario], Scenario]:
    """The members of a family, with defaults that are enough for all, and the longest of their shapes."""
    cutoffs, members = _covering(scenarios)._asdict(), []
    for each in scenarios:
        keys = Cutoffs._fields if each.backlog else ("max_order", "max_position")
        members.append(
            unchecked_copy(each, **{key: cutoffs[key] for key in keys if getattr(each, key) is None})
        )
    longest = {key: max(getattr(each, key) or 0 for each in members) for key in ("lead_time", "shelf_life")}
    return members, unchecked_copy(members[0], **{key: most for key, most in longest.items() if most})


def tight_limits(scenario: Scenario) -> list[str]:
    """The cut-offs that the scenario sets below what an optimal policy may need."""
    needed = _with_margin(unchecked_copy(scenario, **dict.fromkeys(Cutoffs._fields)), _MARGINS[-1])
    given = {key: getattr(scenario, key) for key in Cutoffs._fields}
    return [key for key, limit in given.items() if limit is not None and limit < getattr(needed, key)]


def _covering(scenarios: list[Scenario]) -> Cutoffs:
    needs = np.max([[_with_margin(each, margin) for margin in _MARGINS] for each in scenarios], axis=0)
    candidates = [Cutoffs(*row) for row in needs.tolist()]
    for key in reversed(Cutoffs._fields):  # the default max_order follows from the others
        if getattr(candidates[0], key) > MAX_UNITS:
            raise InputError(
                f"{key}: these costs and this demand need more than the limit of {MAX_UNITS:,}; count in "
                f"larger units, or set {key} yourself"
            )
    layouts = {cutoffs: {Layout.of(each, cutoffs) for each in scenarios} for cutoffs in candidates}
    works = {cutoffs: [each.work for each in own if each.fits] for cutoffs, own in layouts.items()}
    most = max(map(len, works.values()))
    solvable = [cutoffs for cutoffs in candidates if len(works[cutoffs]) == most]
    chosen = next((each for each in solvable if max(works[each], default=0) <= _QUICK_WORK), solvable[-1])
    for each in scenarios:
        if most and each.max_position and not each.shelf_life:
            _require_sellable(each, Layout.of(each, chosen))
    return chosen


def _require_sellable(scenario: Scenario, layout: Layout) -> None:
    """Value iteration needs an iteration for each period that it takes to sell off the highest position."""
    periods = (scenario.max_position or 0) / max(scenario.world.mean, 1e-9)
    periods = min(periods, 20 / max(1 - scenario.discount_factor, 1e-12))
    if periods > _LONG_SALE and periods * layout.work > _MOST_SELLING_WORK:
        raise InputError(
            f"max_position: is {scenario.max_position:,}, which takes too long to sell for the solver to "
            "follow; lower it, or leave it out for a default that is high enough"
        )


def _with_margin(scenario: Scenario, margin: float) -> Cutoffs:
    if scenario.shelf_life:
        order = scenario.max_order or _perishable_order(scenario, margin)
        # Old stock is worth little, so no position is too high to order at. The orders alone bound it.
        dues = [0] * scenario.shelf_life + list(range(1, scenario.lead_time + 1))
        most = sum(arrival_limit(scenario, order, due) for due in dues)
        return Cutoffs(order, min(scenario.max_position or most, most), 0)
    position = scenario.max_position or _rounded(needed_position(scenario), margin)
    if scenario.lost_sale:
        return Cutoffs(scenario.max_order or min(_lost_sales_order(scenario), position), position, 0)
    backlog = scenario.max_backlog
    if backlog is None:
        deepest = max(_needed_backlog(scenario), scenario.world.means.max())
        # With two suppliers a margin takes many states, and matters only if a forced order is very dear.
        is_cheap = scenario.expedite and _premium(scenario) <= 100 * scenario.overage
        backlog = _rounded(deepest, 1.0 if is_cheap else _MARGINS[0])
    order = scenario.max_order or _backlog_order(scenario, margin, position, backlog)
    return Cutoffs(order, position, backlog)


def highest_level(scenario: Scenario, periods: int) -> int:
    """An upper bound on the optimal order-up-to level, when it must cover the demand of `periods` periods.

    With ``G`` the newsvendor's cost, no optimal level ``y`` has ``G(y) > min(G) + fixed_cost`` (Veinott and
    Wagner). Nor is ``G(y)`` above the optimal cost of a period, to which the fixed cost adds about
    ``sqrt(2 * fixed_cost * mean * overage)``. Without a fixed cost, this is the critical fractile (Morton).
    """
    probabilities, world = scenario.world.demand_over(periods), scenario.world
    overage = max(scenario.overage, _NEGLIGIBLE * scenario.underage, 1e-12)
    underage = max(scenario.underage, overage * _LEAST_SERVICE / (1 - _LEAST_SERVICE))
    slack = min(scenario.fixed_cost, 1.5 * math.sqrt(2 * scenario.fixed_cost * world.means.max() * overage))
    levels = np.arange(probabilities.shape[1])
    costs = (overage + underage) * left_over(probabilities, levels) - underage * levels
    room = costs.min(axis=1, keepdims=True) + slack * (1 + 1e-9) - costs
    # Beyond the largest demand, the cost rises by `overage` for each unit.
    within = np.where(room >= 0, levels, 0).max() + room[:, -1].clip(0).max() / overage
    return int(max(within, fractiles(probabilities, underage / (underage + overage)).max()))


@recent(8)
def needed_position(scenario: Scenario) -> float:
    """The highest position needed. Express orders and a tight `max_order` add to the highest level."""
    express = highest_level(scenario, scenario.expedite.lead_time + 1) if scenario.expedite else 0
    overage, underage = max(scenario.overage, 1e-12), max(scenario.underage, 0)
    ahead = _shortfall(scenario, overage / (overage + underage) / 10, _premium(scenario) / overage)
    if scenario.expedite and scenario.max_order:  # one supplier may be too small to build up that much
        surplus = _excursion(scenario.world, scenario.max_order, -1, _NEGLIGIBLE)
        ahead = min(ahead, _shortfall(scenario, _NEGLIGIBLE, 0) + surplus)
    if scenario.lost_sale and scenario.max_order:  # no unit is held for longer than its margin pays for
        ahead = min(ahead, scenario.supply_limit * underage / overage)
    return highest_level(scenario, scenario.lead_time + 1) + express + ahead


def _perishable_order(scenario: Scenario, margin: float) -> int:
    """The order limit is the smaller of what one order must cover and what can sell within the shelf life.

    Where waste is cheaper than holding, it can pay to let one order cover its whole life.
    """
    covered = scenario.ages if scenario.overage < scenario.holding else 1
    lasting = fractiles(scenario.world.demand_over(scenario.ages), 1 - _NEGLIGIBLE).max()
    return _rounded(min(highest_level(scenario, covered), lasting), margin)


def _lost_sales_order(scenario: Scenario) -> int:
    """A base-stock policy orders each period's sales, so all but the rarest demands must fit in one order."""
    spike = fractiles(scenario.world.probabilities, 1 - _RARE).max()
    return max(_rounded(highest_level(scenario, 1), _MARGINS[0]), _rounded(spike - 1, 1))


def _backlog_order(scenario: Scenario, margin: float, position: int, backlog: int) -> int:
    """One order must make up for all but the rarest demands, which may go far beyond `max_backlog`."""
    spike = fractiles(scenario.world.probabilities, 1 - _NEGLIGIBLE).max()
    if scenario.expedite and scenario.world.size == 1 and scenario.discount_factor == 1:
        # Each order is part of the state here, so it pays to be sparing. Only the start, which does not
        # count, and a fixed cost call for more than the last demand.
        batch = highest_level(scenario, 1) if scenario.fixed_cost else 0
        needed = max(spike + batch, highest_level(scenario, scenario.expedite.lead_time + 1))
        return _rounded(needed, max(margin, 1.15))
    span = min(needed_position(scenario), position) + min(_needed_backlog(scenario), backlog)
    return max(min(position + backlog, MAX_UNITS), _rounded(span + spike - 1, 1))


@recent(8)
def _needed_backlog(scenario: Scenario) -> float:
    """With a backlog beyond ``fixed_cost / underage``, an order pays for itself in one period. A policy that
    avoids a dear express supplier also waits for the demand of the difference in lead times."""
    on_arrival = max(scenario.discount_factor**scenario.lead_time, 1e-200)
    deepest = scenario.fixed_cost / scenario.underage / on_arrival
    if scenario.expedite:
        waited = scenario.world.demand_over(scenario.lead_time - scenario.expedite.lead_time)
        deepest += fractiles(waited, 1 - _NEGLIGIBLE).max()
    patience = _premium(scenario) / scenario.underage
    if impatience := 1 - scenario.discount_factor:  # later periods of waiting count for less
        patience = -math.log(max(1 - patience * impatience, _NEGLIGIBLE)) / impatience
    return deepest + _shortfall(scenario, _NEGLIGIBLE, patience)


def _premium(scenario: Scenario) -> float:
    """The most that a unit from the dearer of two suppliers can cost beyond one from the other."""
    if not scenario.expedite:
        return 0.0
    cheaper, dearer = sorted((scenario.unit_cost, scenario.expedite.unit_cost))
    return dearer + scenario.fixed_cost - cheaper * scenario.discount_factor**scenario.lead_time


def _shortfall(scenario: Scenario, tail: float, patience: float) -> float:
    """How far a user's `max_order` may leave supply behind demand, except with the probability `tail`. The
    dearer of two suppliers is used only if the other would take more than `patience` periods to catch up."""
    if not scenario.max_order:
        return 0.0
    world = scenario.world
    lag = _excursion(world, scenario.supply_limit, 1, tail)
    if not scenario.expedite:
        return lag
    tolerated = patience * max(scenario.max_order, world.means.max())
    return min(_excursion(world, scenario.max_order, 1, tail), lag + tolerated)


@recent(16)
def _excursion(world: World, limit: float, sign: int, tail: float) -> float:
    """How far a supply of `limit` units a period may fall behind the demand, or with a `sign` of -1 get ahead
    of it, except with the probability `tail`.

    By Kingman's bound, the probability of a distance x is at most ``spread * exp(-theta x)``, for any theta
    at which ``moves * E[exp(theta sign (D - limit))]`` has no eigenvalue above 1. `spread` is the ratio
    between the entries of a vector that this matrix does not raise.
    """
    best, excess = math.inf, sign * (np.arange(world.largest_demand + 1) - limit)
    if excess.max() <= 0:
        return 0.0
    for theta in np.geomspace(1e-3, 200, 60) / excess.max():
        growth = (world.probabilities @ np.exp(theta * excess))[:, None] * world.moves
        if (vector := _bounded_sum(growth)) is not None:
            best = min(best, math.log(vector.max() / vector.min() / max(tail, 1e-12)) / theta)
    return min(best, 2.0 * MAX_UNITS)


def _bounded_sum(growth: Array) -> Array | None:
    """``sum(growth**n @ 1)``, or None if that does not converge."""
    try:
        vector = np.linalg.solve(np.eye(len(growth)) - growth, np.ones(len(growth)))
    except np.linalg.LinAlgError:
        return None
    return vector if (vector >= 1 - 1e-9).all() and np.isfinite(vector).all() else None


def _rounded(needed: float, margin: float) -> int:
    """Add the margin and a few units, and round up to a multiple of 5 with at most two significant digits."""
    wanted = margin * needed + (3 if margin > 1.2 else 1)
    unit = max(5, 10 ** (math.floor(math.log10(max(wanted, 1))) - 1))
    return int(unit * max(1, math.ceil(wanted / unit)))
