"""A backtest: what each policy would have cost on a sales history."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from invgym.core.baselines import RandomBaseline
from invgym.core.model import Backtesting
from invgym.core.scenario import BaseScenario
from invgym.models.continuous.hidden.scenario import Scenario as HiddenScenario
from invgym.planning.advice import scale_warnings
from invgym.planning.replay import BLOCKS, RUNS, Outcome, Replay
from invgym.sales.reader import Sales
from invgym.scoring.adapters import Player
from invgym.scoring.stack import Stack

PolicyFinder = Callable[[BaseScenario], Mapping[str, tuple[Any, Any]]]
"""From a scenario to agents by name, each with its environment."""
PAST = "past-constant"


def backtest(
    scenario: BaseScenario, sales: Sales, find_policies: PolicyFinder, seed: int, is_part: bool
) -> dict[str, Any]:
    """The scores, best first, as plain data. `is_part` says that earlier sales are not scored."""
    replay, outcomes = Replay(scenario, sales, seed), {}
    remarks: list[str] = []
    for name, (agent, env) in find_policies(replay.scenario).items():
        player = Player(agent, stack := Stack(env))
        system, actions = stack.system, player.actions or stack.actions
        outcomes[name] = replay.play(player.agent, system, actions, isinstance(agent, RandomBaseline))
        remarks += [f"{name}: {note}" for note in player.notes]
    past_level = replay.best_past_level(system) if sales.start else None
    if past_level is not None:
        outcomes[PAST] = replay.play_constant(system, past_level)
    outcomes = dict(sorted(outcomes.items(), key=lambda entry: entry[1].costs.sum()))
    scores = {
        name: _score(outcome, None if name == PAST else outcomes.get(PAST))
        for name, outcome in outcomes.items()
    }
    return {
        "scores": scores,
        "period": sales.calendar.name,
        "periods": len(sales.periods) - sales.start,
        "first": sales.label(sales.start),
        "last": sales.label(-1),
        "demand": int(sales.counts[sales.start :].sum()),
        "past_constant_level": past_level,
        "notes": [*sales.notes, *_notes(replay.terms, sales, scores, past_level, is_part), *remarks],
        "warnings": scale_warnings(scenario, sales) if isinstance(scenario, HiddenScenario) else [],
    }


def _score(outcome: Outcome, rival: Outcome | None) -> dict[str, Any]:
    score: dict[str, Any] = {
        "cost": float(outcome.costs.sum()),
        "cost_per_period": float(outcome.costs.mean()),
        "holding_cost": outcome.holding_cost,
        "backlog_cost": outcome.backlog_cost,
        "fill_rate": outcome.fill_rate,
    }
    if rival is not None:
        score["excess_per_period"] = float((outcome.costs - rival.costs).mean())
        score["excess_interval"] = outcome.excess_interval(rival)
    return score


def _notes(
    terms: Backtesting, sales: Sales, scores: dict[str, Any], past_level: int | None, is_part: bool
) -> Iterator[str]:
    period = sales.calendar.name
    yield (
        f"Each {period} is one step. Costs are not discounted. A replay has no true model, so there is no "
        "regret, and the scenario's optimal policy need not come first."
    )
    if terms.step:
        placed = "uniformly random times in it (--seed)" if sales.moments is None else "their recorded times"
        yield f"A {period}'s sales come at {placed}, the same for all policies. Each is reordered at once."
        if terms.is_random:
            yield f"The lead time is random, so each figure is the mean of {RUNS} plays."
    if "random" in scores:
        yield f"The figures of random are means of {RUNS} plays."
    if past_level is not None:
        yield (
            f"The earlier {sales.span(0, sales.start)}, are played first and not scored. {PAST} holds "
            f"{past_level}, the level that cost least in them. The excess over it is per {period}; its "
            f"interval takes {BLOCKS} stretches of the replay as independent."
        )
    else:
        yield "The replay starts with no stock."
    if not is_part:
        yield f"A fit to these same {period}s flatters itself here: fit with --until, and replay with --from."
