"""`invgym evaluate --replay`: a backtest on a sales file."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from invgym.cli.output import print_json, print_table
from invgym.cli.reading import print_remarks
from invgym.core.envs.base import unwrap
from invgym.core.rules import RandomBaseline
from invgym.planning.advice import scale_warnings
from invgym.planning.replay import BLOCKS, RUNS, Outcome, Replay, read_demand
from invgym.sales.options import Reading
from invgym.sales.reader import Sales
from invgym.scoring.adapters import actions_of, as_agent

PolicyFinder = Callable[[Any], Mapping[str, tuple[Any, Any]]]
"""From a scenario to agents by name, each with its environment."""
_PAST = "past-constant"


def backtest(
    scenario: Any, path: Path, reading: Reading, find_policies: PolicyFinder, seed: int, as_json: bool
) -> None:
    sales = read_demand(scenario, path, reading)
    replay, outcomes = Replay(scenario, sales, seed), {}
    for name, (agent, env) in find_policies(replay.scenario).items():
        system, actions = unwrap(env)
        actions = actions_of(agent, system, actions)
        outcomes[name] = replay.play(as_agent(agent, env), system, actions, isinstance(agent, RandomBaseline))
    past_level = replay.best_past_level(system) if sales.start else None
    if past_level is not None:
        outcomes[_PAST] = replay.play_constant(system, past_level)
    outcomes = dict(sorted(outcomes.items(), key=lambda entry: entry[1].costs.sum()))
    scores = {
        name: _score(outcome, None if name == _PAST else outcomes.get(_PAST))
        for name, outcome in outcomes.items()
    }
    notes = [*sales.notes, *_notes(scenario, sales, scores, past_level, bool(reading.since))]
    warnings = scale_warnings(scenario, sales) if scenario.model == "hidden" else []
    if as_json:
        record = {"period": sales.calendar.name, "periods": len(sales.periods) - sales.start}
        record |= {"first": sales.label(sales.start), "last": sales.label(-1)}
        record |= {"demand": int(sales.counts[sales.start :].sum()), "past_constant_level": past_level}
        print_json({"scores": scores, **record, "notes": notes, "warnings": warnings})
        return
    columns = ["policy", "cost", f"per {sales.calendar.name}", "holding", "backlog", "fill rate"]
    columns += [f"above {_PAST}", "95% interval"] * (_PAST in scores)
    rows = ([name, *_cells(score)] for name, score in scores.items())
    print_table(f"Replay of {path.name}: {sales.span(sales.start)}", columns, rows)
    print_remarks(notes, warnings)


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


def _cells(score: dict[str, Any]) -> Iterator[str]:
    for key in ("cost", "cost_per_period", "holding_cost", "backlog_cost"):
        yield f"{score[key]:,.2f}"
    yield "no demand" if score["fill_rate"] is None else f"{score['fill_rate']:.1%}"
    if "excess_per_period" in score:
        yield f"{score['excess_per_period']:+.2f}"
        yield (
            "{:+.2f} to {:+.2f}".format(*score["excess_interval"])
            if score["excess_interval"]
            else "too short"
        )


def _notes(
    scenario: Any, sales: Sales, scores: dict[str, Any], past_level: int | None, is_part: bool
) -> Iterator[str]:
    period = sales.calendar.name
    yield (
        f"Each {period} is one step. Costs are not discounted. A replay has no true model, so there is no "
        "regret, and the scenario's optimal policy need not come first."
    )
    if scenario.model == "hidden":
        placed = "uniformly random times in it (--seed)" if sales.moments is None else "their recorded times"
        yield f"A {period}'s sales come at {placed}, the same for all policies. Each is reordered at once."
        if not isinstance(scenario.lead_time, float):
            yield f"The lead time is random, so each figure is the mean of {RUNS} plays."
    if "random" in scores:
        yield f"The figures of random are means of {RUNS} plays."
    if past_level is not None:
        yield (
            f"The earlier {sales.span(0, sales.start)}, are played first and not scored. {_PAST} holds "
            f"{past_level}, the level that cost least in them. The excess over it is per {period}; its "
            f"interval takes {BLOCKS} stretches of the replay as independent."
        )
    else:
        yield "The replay starts with no stock."
    if not is_part:
        yield f"A fit to these same {period}s flatters itself here: fit with --until, and replay with --from."
