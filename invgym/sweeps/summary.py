"""What the finished runs of a sweep show, as JSON, tables and plots."""

import math
from collections import defaultdict
from statistics import median
from typing import Any

from matplotlib.figure import Figure

from invgym._files import write_record
from invgym.core import plots
from invgym.scoring.aggregate import bootstrap_interval, interquartile_mean
from invgym.scoring.comparison import all_notes
from invgym.scoring.curves import draw_curves
from invgym.sweeps.jobs import file_stem
from invgym.sweeps.store import Entry, Store

SUMMARY_FORMAT = 1
COLUMNS = ("policy", "gap %", "95% interval", "seeds", "steps", "CPU seconds")


def summarize(store: Store, plan: list[Entry]) -> dict[str, Any]:
    """Write summary.json and a plot for each scenario, and return the summary."""
    scenarios: dict[str, dict[str, Any]] = {}
    runs = defaultdict(list)
    notes: dict[str, dict[str, dict[str, None]]] = defaultdict(dict)
    for entry, result in (results := store.results(plan)):
        scores = result["scores"] if entry["seed"] is None else {entry["agent"]: result["score"]}
        shared = {key: next(iter(scores.values()))[key] for key in ("reference", "episodes")}
        for name, score in scores.items():
            notes[entry["scenario"]].setdefault(name, {}).update(dict.fromkeys(score["notes"]))
        part = scenarios.setdefault(
            entry["scenario"],
            {"env_id": result["env_id"], **shared, "notes": [], "agents": {}, "baselines": {}},
        )
        if entry["seed"] is None:
            part["baselines"] = {
                name: {key: score[key] for key in ("gap_percent", "gap_interval")}
                for name, score in scores.items()
            }
        else:
            runs[entry["scenario"], entry["agent"]].append(result)
    for (name, agent), group in runs.items():
        scenarios[name]["agents"][agent] = _over_seeds(group)
    figures: dict[str, Figure] = {}
    for name, part in scenarios.items():
        part["notes"] = all_notes(notes[name])
        if part["agents"]:
            stem = file_stem(name.removesuffix(".toml"))
            stem += f".{len(figures)}" if stem in figures else ""
            figures[stem], part["plot"] = _figure(name, part), f"plots/{stem}.png"
    plots.save(figures, store.folder / "plots")
    finished = {entry["digest"] for entry, _ in results}
    summary = {
        "scenarios": scenarios,
        "unfinished": [entry for entry in plan if entry["digest"] not in finished],
    }
    write_record(store.folder / "summary.json", SUMMARY_FORMAT, summary)
    return summary


def rows(part: dict[str, Any]) -> list[tuple[str, ...]]:
    """A scenario's agents and baselines under `COLUMNS`, from the best to the worst."""
    policies = sorted(
        {**part["baselines"], **part["agents"]}.items(), key=lambda pair: round(gap(pair[1]), 6)
    )
    return [
        (
            name,
            f"{gap(policy):z.2f}",
            "{:z.2f} to {:z.2f}".format(*ends) if None not in (ends := policy["gap_interval"]) else "",
            *(
                (str(len(policy["seeds"])), f"{policy['steps']:,}", f"{policy['cpu_seconds']:,.0f}")
                if name in part["agents"]
                else ("", "", "")
            ),
        )
        for name, policy in policies
    ]


def gap(policy: dict[str, Any]) -> float:
    """JSON has None for an infinite gap."""
    return math.inf if policy["gap_percent"] is None else float(policy["gap_percent"])


def _over_seeds(runs: list[dict[str, Any]]) -> dict[str, Any]:
    gaps = [run["score"]["gap_percent"] for run in runs]
    finite = None not in gaps
    curves = [dict(run["curve"]) for run in runs]
    shared_steps = sorted(set(curves[0]).intersection(*curves))
    return {
        "gap_percent": interquartile_mean(gaps) if finite else None,
        "gap_interval": list((finite and bootstrap_interval(gaps)) or (None, None)),
        "seeds": [run["seed"] for run in runs],
        "gaps": gaps,
        "steps": round(median(run["steps"] for run in runs)),
        "seconds": median(run["seconds"] for run in runs),
        "cpu_seconds": median(run["cpu_seconds"] for run in runs),
        "curve": [[steps, interquartile_mean([curve[steps] for curve in curves])] for steps in shared_steps],
    }


def _figure(name: str, part: dict[str, Any]) -> Figure:
    figure, (axes,) = plots.panels(height=3.4)
    draw_curves(
        axes,
        {plots.plain(agent): each["curve"] for agent, each in part["agents"].items()},
        {baseline: gap(each) for baseline, each in part["baselines"].items()},
    )
    axes.set_title(f"{plots.plain(name)}: interquartile mean over seeds", loc="left", fontsize="medium")
    return figure
