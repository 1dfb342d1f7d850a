"""Agents side by side, on the same episodes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from matplotlib.figure import Figure

from invgym.core.baselines import Baseline
from invgym.core.model import model_of, names_of_baselines
from invgym.core.simulator import KNOWS_OPTIMUM
from invgym.runtime.files import write_record
from invgym.runtime.plots import panels
from invgym.runtime.progress import track
from invgym.scoring.curves import draw_curves
from invgym.scoring.evaluation import evaluate
from invgym.scoring.explaining.analysis import explain
from invgym.scoring.explaining.picture import regret_figure
from invgym.scoring.families import plot_gaps
from invgym.scoring.score import Score, interval_in_words
from invgym.scoring.stack import unwrap

SCORES_FORMAT = 1
_EXPLAINED_EPISODES = 64
_COLUMNS = ("policy", "gap %", "95% interval", "mean return")
_SERVICE = {"fill rate": ("fill_rate", 3), "stock": ("mean_stock", 2), "backlog": ("mean_backlog", 2)}
MEANINGS = {
    "exact": "the optimum",
    "approximate": "an approximation of the optimum (its error is not known)",
    "bound": "a bound on the optimum (the true gap is no larger)",
    "best-known": "the best baseline (a gap may be negative)",
}


BySplit: TypeAlias = dict[str | None, dict[str, Score]]
"""Each policy's score by the splits of a family, with `train` first, or else under None."""


def score_all(agents: Mapping[str, tuple[Any, Any]], episodes: int, seed: int, exact: bool = True) -> BySplit:
    """Score each agent in its environment. A baseline is left out of a split that lacks it."""
    scores: BySplit = {}
    for name, (agent, env) in track(agents.items(), "Scoring"):
        simulator = unwrap(env)[0]
        for split in simulator.scenario._splits or [None]:
            if not (split and isinstance(agent, Baseline)) or name in names_of_baselines(
                simulator.resized(1, split=split)
            ):
                scores.setdefault(split, {})[name] = evaluate(
                    agent, env, episodes, seed, split=split, exact=exact
                )
    return scores


def columns(scores: Mapping[str, Score]) -> tuple[str, ...]:
    return (*_COLUMNS, *_service(scores), *_flows(scores))


def _service(scores: Mapping[str, Score]) -> dict[str, tuple[str, int]]:
    """By heading, a figure and its decimals. A finite model does not say which of its quantities is stock."""
    return {} if all(math.isnan(score.mean_stock) for score in scores.values()) else _SERVICE


def _flows(scores: Mapping[str, Score]) -> list[str]:
    """Each of the model's own means gets a column, if it is one number and any policy has some of it."""
    first = next(iter(scores.values()))
    single = (name for name, mean in first.means.items() if isinstance(mean, float))
    return [name for name in single if any(score.means[name] for score in scores.values())]


def rows(scores: Mapping[str, Score]) -> list[tuple[str, ...]]:
    return [
        (
            name,
            f"{score.gap_percent:z.2f}",
            interval_in_words(score),
            f"{score.mean_return:#.5g}".rstrip("."),
            *(f"{getattr(score, figure):.{decimals}f}" for figure, decimals in _service(scores).values()),
            *(f"{score.means[flow]:.2f}" for flow in _flows(scores)),
        )
        for name, score in scores.items()
    ]


def all_notes(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """Each note of these policies once. One that only some of them have begins with their names."""
    owners: dict[str, list[str]] = {}
    for name, own in notes.items():
        for note in own:
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(notes) else f"{', '.join(names)}: {note}" for note, names in owners.items()
    ]


def as_record(scores: BySplit) -> dict[str, Any]:
    """In a family, `scores` are those of `train`, and `splits` has those of every split."""
    plain = {split: {name: each.to_dict() for name, each in own.items()} for split, own in scores.items()}
    return {"scores": next(iter(plain.values())), **({} if None in plain else {"splits": plain})}


def save_scores(path: Path, scores: BySplit, seed: int, plots: list[str]) -> None:
    write_record(path, SCORES_FORMAT, {"seed": seed, **as_record(scores), "plots": plots})


def gaps_figure(scores: BySplit, name: str) -> Figure:
    return plot_gaps({str(split): own[name] for split, own in scores.items() if name in own})


def figures(
    env: Any, agents: Mapping[str, Any], curve: Sequence[tuple[int, float]], by_split: BySplit
) -> dict[str, Figure]:
    """The learning curve and the regrets of the last of these agents, and the model's own plots of all."""
    scores = next(iter(by_split.values()))
    simulator, interface = unwrap(env)
    learned = list(agents)[-1]
    figure, (axes,) = panels(height=3.4)
    draw_curves(
        axes, {learned: curve}, {name: each.gap_percent for name, each in scores.items() if name != learned}
    )
    drawn = model_of(simulator.scenario).figures(simulator, interface, agents)
    if None not in by_split:
        drawn["gaps"] = gaps_figure(by_split, learned)
    elif simulator.reference in KNOWS_OPTIMUM and math.isfinite(scores[learned].gap_percent):
        explanation = explain(agents[learned], env, _EXPLAINED_EPISODES)
        drawn["regret"] = regret_figure(agents[learned], simulator, interface, learned, explanation)
    return {"learning-curve": figure, **drawn}
