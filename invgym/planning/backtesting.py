"""A backtest: what each policy would have cost on a sales history, beside what a planner would do unaided."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import stdtrit

from invgym.environments.single import make
from invgym.models.periodic.scenario import Scenario as PeriodicScenario
from invgym.planning.history import read_for
from invgym.planning.periodic.seasons import candidates, seasons_of
from invgym.planning.plots import backtest_figure
from invgym.planning.replay import PeriodicReplay, Replay, read_demand
from invgym.planning.results import Backtest, Fit, Outcome, scenario_of
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import Sales
from invgym.runtime.types import Array
from invgym.scenarios.base import BaseScenario, ScenarioLike
from invgym.scenarios.fitted import forecast_of
from invgym.scoring.adapters import Player
from invgym.scoring.baselines import baseline, baseline_names
from invgym.scoring.stack import Stack
from invgym.scoring.training_env import TRAINED_ON

_BATCHES = 10  # the number of batch means behind an interval
PolicyFinder = Callable[[BaseScenario, bool], Mapping[str, tuple[Any, Any]]]
"""Given a scenario and whether the default is every baseline, it returns agents and environments by name."""
PAST, BY_CALENDAR, SMOOTHING = "past-constant", "by-calendar", "smoothing"
AnyReplay = PeriodicReplay | Replay
"""Each has the `periods_covered` by a level, a `highest_level`, and the `past_costs` of rows of levels."""
_POINTS, _PASSES = 33, 2  # the shifts that are tried at once; the passes over the seasons
_SMOOTHINGS = np.array([0.01, 0.02, 0.05, *np.arange(1, 11) / 10])


def backtest(
    scenario: ScenarioLike | Fit,
    sales: Any,
    *,
    policies: Mapping[str, Any] | Sequence[str] = (),
    dates: Any = None,
    seed: int = 0,
    **options: Any,
) -> Backtest:
    """Find what ordering from a scenario would have cost, as ``invgym evaluate --replay`` does.

    Args:
        scenario: What `fit` returned, or a periodic, hidden or warehouse scenario.
        sales: As for `fit`.
        policies: Names of baselines, or agents by name, such as a trained model.
        dates: The date of each count in an array.
        seed: For the times of sales inside a period, and for random policies and lead times.
        **options: Ways to read the sales. `since` is the first period to score: a date, or a number from 1.

    Returns:
        A `Backtest`, with `scores`, `notes`, `figure()` and `to_dict()`.
    """

    def find(played: BaseScenario, all_by_default: bool) -> dict[str, tuple[Any, Any]]:
        def env_for(agent: Any = None) -> Any:
            trained_with = getattr(agent, TRAINED_ON, {}).get("options", {})
            return make(played, action=None, scaling="bounds", **trained_with)

        if isinstance(policies, Mapping) and policies:
            return {name: (agent, env_for(agent)) for name, agent in policies.items()}
        if not (policies or all_by_default):
            return {}
        env, names = env_for(), [policies] if isinstance(policies, str) else policies
        return {name: (baseline(name, env, seed=seed), env) for name in names or baseline_names(env)}

    return run_backtest(scenario_of(scenario), sales, Reading.of(**options), find, seed, dates)


def run_backtest(
    scenario: BaseScenario, source: Any, reading: Reading, finder: PolicyFinder, seed: int, dates: Any = None
) -> Backtest:
    replay: AnyReplay
    if isinstance(scenario, PeriodicScenario):
        sales = read_for(scenario, source, reading, keep_earlier=True, dates=dates)
        # By default, just the periods that the fit has not seen are scored.
        if not reading.since and (seen := _fitted_periods(scenario, sales) or 0) < len(sales.periods):
            sales = replace(sales, start=seen)
        replay = PeriodicReplay(scenario, sales)
        outcomes = {"fitted": replay.follow(replay.planner.orders)}
    else:
        sales = read_demand(scenario, source, reading, dates)
        replay, outcomes = Replay(scenario, sales, seed), {}
    for name, (agent, env) in finder(replay.scenario, not outcomes).items():
        player = Player(agent, stack := Stack(env))
        replay.notes += [f"{name}: {note}" for note in player.notes]
        outcomes[name] = replay.play_agent(player.agent, stack.simulator, player.interface or stack.interface)
    levels = _rival_levels(replay, sales) if sales.start else {}
    outcomes |= {name: replay.play_levels(each) for name, each in levels.items()}
    outcomes = dict(sorted(outcomes.items(), key=lambda entry: entry[1].costs.sum()))
    scores = {name: _score(each, outcomes.get(PAST), sales) for name, each in outcomes.items()}
    past_level = sales.in_file_units(levels[PAST][0]) if levels else None
    record = {
        "scores": scores,
        "demand": sales.in_file_units(sales.counts[sales.start :].sum()),
        "past_constant_level": past_level,
        "notes": [*replay.notes, *_notes(scenario, sales, scores, past_level, bool(reading.since))],
    }
    return Backtest(sales, record, partial(backtest_figure, sales, outcomes))


def _fitted_periods(scenario: BaseScenario, sales: Sales) -> int | None:
    """How many of these periods the fit has seen, if the scenario records that."""
    forecast = forecast_of(scenario)
    return int((sales.timeline.begin(sales.periods) <= forecast.last).sum()) if forecast else None


def _score(outcome: Outcome, rival: Outcome | None, sales: Sales) -> dict[str, Any]:
    demand = sales.counts[sales.start :].sum()
    score: dict[str, Any] = {
        "cost": float(outcome.costs.sum()),
        "cost_per_period": float(outcome.costs.mean()),
        **{f"{kind}_cost": float(costs.sum()) for kind, costs in outcome.parts.items()},
        "fill_rate": float(outcome.filled / demand) if demand else None,
        **{name: sales.in_file_units(total) for name, total in outcome.units.items()},
    }
    if rival is not None and rival is not outcome:
        excess = outcome.costs - rival.costs
        score |= {"excess_per_period": float(excess.mean()), "excess_interval": _interval(excess)}
    return {**score, "orders": list(map(sales.in_file_units, outcome.orders))}


def _interval(excess: Array) -> tuple[float, float] | None:
    """Return a 95% t-interval for the mean, by the method of batch means."""
    if len(excess) < 5 * _BATCHES:
        return None
    means = [batch.mean() for batch in np.array_split(excess, _BATCHES)]
    margin = stdtrit(_BATCHES - 1, 0.975) * np.std(means, ddof=1) / np.sqrt(_BATCHES)
    return float(excess.mean() - margin), float(excess.mean() + margin)


def _notes(
    scenario: BaseScenario, sales: Sales, scores: dict[str, Any], past_level: float | None, is_part: bool
) -> Iterator[str]:
    period = sales.timeline.name
    yield "Costs are not discounted."
    returns = [f"{name} {each['returned']:,.6g}" for name, each in scores.items() if each.get("returned")]
    if returns:
        yield (
            f"The scenario lets stock be returned for free. These units went back: {', '.join(returns)}. If "
            "yours cannot, set disposal = false in the scenario, or fit a periodic one."
        )
    if past_level is not None:
        yield (
            f"The earlier {sales.span(0, sales.start)}, are played first and not scored. The rivals are "
            f"tuned on them: {PAST} holds {past_level}, {BY_CALENDAR} has a level for each weekday or month, "
            f"and {SMOOTHING} adds a margin to an exponentially smoothed forecast. The excess over {PAST} is "
            f"per {period}; its interval takes {_BATCHES} stretches of the replay as independent."
        )
    else:
        rivals = " Rivals need earlier periods to be tuned on: give --from." if len(sales.names) == 1 else ""
        yield f"The replay starts with no stock.{rivals}"
    seen = _fitted_periods(scenario, sales)
    if (not is_part) if seen is None else seen > sales.start:
        yield f"A fit to these same {period}s flatters itself here: fit with --until, and replay with --from."


def _rival_levels(replay: AnyReplay, sales: Sales) -> dict[str, Array]:
    """Each rival orders up to a level, which is tuned on the earlier periods. Return these by period."""
    everywhere = np.ones(len(sales.periods), dtype=bool)
    constant = by_calendar = _best_shift(replay, np.zeros(len(everywhere), dtype=np.int64), everywhere)
    timeline = sales.timeline
    kind = "none" if timeline.unit == "number" else (candidates(timeline) or ["month"])[0]
    seasons = seasons_of(kind, timeline, sales.periods)
    for season in np.tile(np.unique(seasons[: sales.start]), 0 if kind == "none" else _PASSES):
        by_calendar = _best_shift(replay, by_calendar, seasons == season)
    smoothed = np.rint(replay.periods_covered * _smoothed(sales)).astype(np.int64)
    return {PAST: constant, BY_CALENDAR: by_calendar, SMOOTHING: _best_shift(replay, smoothed, everywhere)}


def _smoothed(sales: Sales) -> Array:
    """Simple exponential smoothing, at the rate with the least squared error in the past."""
    counts = sales.counts[:, 0]
    forecasts = np.full((len(counts), len(_SMOOTHINGS)), counts[: min(sales.start, 14)].mean())
    for period in range(1, len(counts)):
        forecasts[period] = forecasts[period - 1] + _SMOOTHINGS * (counts[period - 1] - forecasts[period - 1])
    errors = (forecasts - counts[:, None])[: sales.start]
    return np.asarray(forecasts[:, (errors**2).sum(axis=0).argmin()])


def _best_shift(replay: AnyReplay, levels: Array, moved: Array) -> Array:
    """Raise or lower the levels that are marked in `moved`, all by the same best amount.

    The past cost is convex in that amount, or nearly, so a grid can close in on it. Ties go to the least
    move.
    """
    low, high = -replay.highest_level if levels.any() else 0, replay.highest_level
    while True:
        shifts = np.unique(np.linspace(low, high, _POINTS).round().astype(np.int64))
        tried = np.maximum(levels + np.outer(shifts, moved), 0)
        best = int(np.lexsort((np.abs(shifts), replay.past_costs(tried)))[0])
        if len(shifts) == high - low + 1:
            return np.asarray(tried[best])
        low, high = shifts[max(best - 1, 0)], shifts[min(best + 1, len(shifts) - 1)]
