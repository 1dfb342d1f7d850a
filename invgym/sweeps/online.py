"""The runs of a block with ``online = true``: their results, and what a summary shows of them."""

import math
import time
from collections.abc import Mapping
from statistics import median
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from invgym.runtime import plots
from invgym.scenarios.loading import env_id
from invgym.scoring.learning import Learner, evaluate_learner
from invgym.scoring.learning_score import interval_of_mean
from invgym.scoring.score import as_json
from invgym.sweeps.suites import gap

STEPS = 10_000
_MARKS = (1_000, 10_000)
_POINTS_IN_A_DECADE = 4
COLUMNS = ("learner", *(f"first {each:,}" for each in _MARKS), "all steps", "95% interval", "final agent")
COLUMNS += ("seeds", "steps")


def learn(learner: Learner, scenario: Any, seed: int, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A run's record. Its `curve` has the gap over the steps so far."""
    steps, start = settings["steps"], time.process_time()
    arguments = {**settings.get("env", {}), "scenario": scenario}
    result = evaluate_learner(learner, env_id(scenario), steps, [seed], **arguments)
    marks = np.rint(10 ** np.arange(0, math.log10(steps), 1 / _POINTS_IN_A_DECADE)).astype(int).tolist()
    return {
        "curve": [[each, as_json(float(result.gaps(each)[0]))] for each in sorted({*marks, steps})],
        "final_gap_percent": as_json(result.final_gap_percent),
        "reference": result.reference,
        "notes": list(result.notes),
        "cpu_seconds": time.process_time() - start,
    }


def over_seeds(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Every figure is a plain mean, as in `evaluate_learner`: a shop pays for its bad runs too."""
    table = np.array([run["curve"] for run in runs], float)
    finals = np.array([run["final_gap_percent"] for run in runs], float)
    means = map(as_json, table[:, :, 1].mean(axis=0).tolist())
    curve = [[step, mean] for (step, _), mean in zip(runs[0]["curve"], means, strict=True)]
    return {
        "gap_percent": curve[-1][1],
        "gap_interval": as_json(interval_of_mean(table[:, -1, 1])),
        "first": {str(step): mean for step, mean in curve if step in _MARKS},
        "final_gap_percent": as_json(float(finals.mean())),
        "seeds": [run["seed"] for run in runs],
        "gaps": [run["curve"][-1][1] for run in runs],
        "steps": curve[-1][0],
        "cpu_seconds": median(run["cpu_seconds"] for run in runs),
        "curve": curve,
    }


def _ranked(part: Mapping[str, Any]) -> list[tuple[str, Any]]:
    theirs = {f"published: {name}": row for name, row in part["published"].items()}
    return sorted({**part["learners"], **theirs}.items(), key=lambda pair: gap(pair[1]))


def rows(part: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """A scenario's learners and published ones, under `COLUMNS`."""

    def cell(*figures: float | None) -> str:
        return "" if None in figures else " to ".join(f"{each:z.2f}" for each in figures)

    return [
        (
            name,
            *(cell(row["first"].get(str(each))) for each in _MARKS),
            cell(gap(row)),
            cell(*row["gap_interval"]),
            cell(row["final_gap_percent"]),
            str(len(row["seeds"])),
            f"{row['steps']:,}",
        )
        for name, row in _ranked(part)
    ]


def regret_figure(name: str, part: Mapping[str, Any]) -> Figure:
    figure, (axes,) = plots.panels(height=3.4)
    for learner, row in reversed(_ranked(part)):
        steps, gaps = np.array(row["curve"], float).T
        style = "-" if learner in part["learners"] else "--"
        axes.plot(steps, np.where(gaps > 0, steps * gaps / 100, np.nan), style, label=plots.plain(learner))
    axes.set(xlabel="steps", ylabel="regret so far, in optimal costs of a step", xscale="log", yscale="log")
    axes.set_title(f"{plots.plain(name)}: mean over seeds", loc="left", fontsize="medium")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return figure
