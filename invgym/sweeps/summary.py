"""What the finished runs of a sweep show: as JSON, as plots, and as tables from the best policy down."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from statistics import mean, median
from typing import Any

from matplotlib.figure import Figure

from invgym.runtime import plots
from invgym.runtime.files import write_record
from invgym.scoring.comparison import all_notes
from invgym.scoring.curves import draw_curves
from invgym.scoring.families import plot_gaps
from invgym.scoring.score import Score
from invgym.sweeps import online
from invgym.sweeps.aggregate import NORMAL_QUANTILE, interquartile_mean
from invgym.sweeps.jobs import file_stem
from invgym.sweeps.store import Entry, Store
from invgym.sweeps.suites import (
    ONLINE_SUITE,
    SUITES,
    Scenarios,
    gap,
    interval_over,
    is_settled,
    over_suite,
    published,
)

SUMMARY_FORMAT = 1
_PUBLISHED_KEYS = (
    "gap_percent",
    "gap_interval",
    "settled",
    "seeds",
    "gaps",
    "steps",
    "steps_measured",
    "cpu_seconds",
)
NOT_SETTLED = "not settled"
COLUMNS = ("policy", "gap %", "95% interval", "seeds", "steps", "CPU seconds")
SUITE_COLUMNS = ("policy", "gap %", "95% interval", "seeds", "worst scenario", "its gap %")


def summarize(store: Store, plan: list[Entry]) -> dict[str, Any]:
    """Write summary.json and a plot for each scenario, if a sweep has begun there. Returns the summary."""
    scenarios: dict[str, dict[str, Any]] = {}
    runs = defaultdict(list)
    notes: dict[str, dict[str, dict[str, None]]] = defaultdict(dict)
    results = store.results(plan)
    for entry, result in _by_split([each for each in results if "online" not in each[0]]):
        scores = result["scores"] if entry["seed"] is None else {entry["agent"]: result["score"]}
        shared = {key: next(iter(scores.values()))[key] for key in ("reference", "episodes")}
        for name, score in scores.items():
            notes[entry["scenario"]].setdefault(name, {}).update(dict.fromkeys(score["notes"]))
        part = scenarios.setdefault(
            entry["scenario"],
            {"env_id": result["env_id"], **shared, "notes": [], "agents": {}, "baselines": {}},
        )
        if entry["seed"] is None:
            part["baselines"] = {name: _baseline(score) for name, score in scores.items()}
        else:
            runs[entry["scenario"], entry["agent"]].append(result)
    for (name, agent), group in runs.items():
        scenarios[name]["agents"][agent] = _over_seeds(group, scenarios[name]["reference"])
    figures: dict[str, Figure] = {}
    for name, part in scenarios.items():
        part["notes"] = all_notes(notes[name])
        if any(agent["curve"] for agent in part["agents"].values()):
            part["plot"] = _add_figure(figures, name.removesuffix(".toml"), curves_figure(name, part))
    for (name, agent), group in runs.items():
        if "splits" in group[0]:
            title = f"{name.removesuffix('.toml')} {agent} gaps"
            scenarios[name]["agents"][agent]["plot"] = _add_figure(figures, title, _gaps_figure(group))
    for name, part in (learning := _learning(results)).items():
        title = f"{name.removesuffix('.toml')} regret"
        part["plot"] = _add_figure(figures, title, online.regret_figure(name, part))
    _add_published(scenarios)
    finished = {entry["digest"] for entry, _ in results}
    summary = {
        "scenarios": scenarios,
        "suites": _over_suites(scenarios, learning),
        "learning": learning,
        "unfinished": [entry for entry in plan if entry["digest"] not in finished],
    }
    if figures:
        plots.save(figures, store.folder / "plots")
    if store.has_begun:
        write_record(store.folder / "summary.json", SUMMARY_FORMAT, summary)
    return summary


def _learning(results: list[tuple[Entry, dict[str, Any]]]) -> dict[str, dict[str, Any]]:
    runs: dict[str, dict[str, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    for entry, result in results:
        if "online" in entry:
            runs[entry["scenario"]][entry["agent"]].append(result)
    theirs = published(ONLINE_SUITE)
    return {
        name: {
            "reference": next(iter(groups.values()))[0]["reference"],
            "notes": all_notes(
                {agent: {note: None for run in own for note in run["notes"]} for agent, own in groups.items()}
            ),
            "learners": {agent: online.over_seeds(own) for agent, own in groups.items()},
            "published": theirs.get(name, {}).get("agents", {}),
        }
        for name, groups in runs.items()
    }


def _by_split(results: list[tuple[Entry, dict[str, Any]]]) -> Iterator[tuple[Entry, dict[str, Any]]]:
    """A family's own name stands for `train`. Each other split counts as a scenario, ``family, split``."""
    for entry, result in results:
        yield entry, result
        common = {key: value for key, value in result.items() if key not in ("splits", "true_gap_percent")}
        for split, scores in list(result.get("splits", {}).items())[1:]:
            own = {"scores": scores} if entry["seed"] is None else {"score": scores, "curve": []}
            yield {**entry, "scenario": f"{entry['scenario']}, {split}"}, common | own


def _add_figure(figures: dict[str, Figure], title: str, figure: Figure) -> str:
    stem = file_stem(title)
    stem += f".{len(figures)}" if stem in figures else ""
    figures[stem] = figure
    return f"plots/{stem}.png"


def _gaps_figure(runs: list[dict[str, Any]]) -> Figure:
    """Each member has the interquartile mean of its gaps in these runs."""
    scores = {}
    for split, first in runs[0]["splits"].items():
        by_member = zip(*(run["splits"][split]["members"] for run in runs), strict=True)
        members = [{**each[0], "gap_percent": interquartile_mean(list(map(gap, each)))} for each in by_member]
        scores[split] = Score(**{**first, "members": members})
    figure = plot_gaps(scores)
    unsettled = [split for split in scores if not all(_has_interval(run["splits"][split]) for run in runs)]
    if unsettled:
        figure.supxlabel(f"{NOT_SETTLED}: {plots.plain(', '.join(unsettled))}", fontsize="medium")
    return figure


def _add_published(scenarios: dict[str, dict[str, Any]]) -> None:
    for suite in SUITES.keys() - {ONLINE_SUITE}:
        theirs = published(suite)
        for name in scenarios.keys() & theirs.keys():
            scenarios[name]["published"] = {
                agent: {key: row[key] for key in _PUBLISHED_KEYS}
                for agent, row in theirs[name]["agents"].items()
            }


def with_learners(scenarios: Scenarios, learning: Scenarios) -> dict[str, dict[str, Any]]:
    """The scenarios that have learners, with those in place of their agents."""
    return {
        name: {**scenarios[name], "agents": part["learners"]}
        for name, part in learning.items()
        if name in scenarios
    }


def _over_suites(scenarios: Scenarios, learning: Scenarios) -> dict[str, Any]:
    suites = {}
    for suite in SUITES:
        ours = over_suite(suite, with_learners(scenarios, learning) if suite == ONLINE_SUITE else scenarios)
        if ours is not None:
            suites[suite] = {
                **ours,
                "published": (over_suite(suite, published(suite)) or {}).get("agents", {}),
            }
    return suites


def _has_interval(score: Mapping[str, Any]) -> bool:
    return None not in score["gap_interval"]


def _is_solved(score: Mapping[str, Any]) -> bool:
    return score.get("method") == "solved"  # releases up to 0.3.0 always simulated


def _standard_error(score: Mapping[str, Any]) -> float:
    low, high = score["gap_interval"]
    return float(high - low) / 2 / NORMAL_QUANTILE


def _baseline(score: Mapping[str, Any]) -> dict[str, Any]:
    figures = {key: score[key] for key in ("gap_percent", "gap_interval")}
    return {**figures, "settled": _has_interval(score), "exact": _is_solved(score)}


def _over_seeds(runs: list[dict[str, Any]], reference: str) -> dict[str, Any]:
    """One run with no interval leaves the agent with none, since its true gap could be anything."""
    scores = [run["score"] for run in runs]
    scoring: dict[str, Any]
    if all("true_gap_percent" in run for run in runs):
        gaps = [run["true_gap_percent"] for run in runs]
        scoring = {"settled": True, "scoring_error": 0.0, "true_values": True}
    else:
        gaps = [score["gap_percent"] for score in scores]
        settled = all(map(_has_interval, scores))
        error = mean(map(_standard_error, scores)) if settled else None
        scoring = {"settled": settled, "scoring_error": error, "true_values": all(map(_is_solved, scores))}
    finite = None not in gaps
    curves = [dict(run["curve"]) for run in runs]
    shared_steps = sorted(set(curves[0]).intersection(*curves))
    measured = all(run["steps_measured"] for run in runs)
    return {
        "gap_percent": interquartile_mean(gaps) if finite else None,
        "gap_interval": interval_over([{"gaps": gaps, **scoring}], reference),
        **scoring,
        "seeds": [run["seed"] for run in runs],
        "gaps": gaps,
        "steps": round(median(run["steps"] for run in runs)) if measured else runs[0]["budget"],
        "steps_measured": measured,
        "seconds": median(run["seconds"] for run in runs),
        "cpu_seconds": median(run["cpu_seconds"] for run in runs),
        "curve": [[steps, interquartile_mean([curve[steps] for curve in curves])] for steps in shared_steps],
    }


def _marked(name: str, policy: Mapping[str, Any]) -> str:
    """A policy's name in a legend."""
    return name if is_settled(policy) else f"{name} ({NOT_SETTLED})"


def curves_figure(name: str, part: dict[str, Any]) -> Figure:
    figure, (axes,) = plots.panels(height=3.4)
    agents = {plots.plain(_marked(agent, each)): each for agent, each in part["agents"].items()}
    draw_curves(
        axes,
        {agent: each["curve"] for agent, each in agents.items() if each["curve"]},
        {_marked(baseline, each): gap(each) for baseline, each in part["baselines"].items()},
    )
    axes.set_title(f"{plots.plain(name)}: interquartile mean over seeds", loc="left", fontsize="medium")
    return figure


def rows(part: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """A scenario's baselines, agents and published agents, under `COLUMNS`."""
    return [
        (name, *_gap_cells(policy), *(_effort_cells(policy) if is_agent else ("", "", "")))
        for name, policy, is_agent in _ranked(part)
    ]


def suite_rows(part: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """A suite's baselines, agents and published agents, under `SUITE_COLUMNS`."""
    return [
        (
            name,
            *_gap_cells(policy),
            str(policy["seed_count"]) if is_agent else "",
            policy["worst_scenario"],
            f"{policy['worst_gap_percent']:z.2f}",
        )
        for name, policy, is_agent in _ranked(part)
    ]


def _ranked(part: Mapping[str, Any]) -> list[tuple[str, Mapping[str, Any], bool]]:
    policies = [
        *((name, policy, False) for name, policy in part["baselines"].items()),
        *((name, policy, True) for name, policy in part["agents"].items()),
        *((f"published: {name}", policy, True) for name, policy in part.get("published", {}).items()),
    ]
    return sorted(policies, key=lambda entry: round(gap(entry[1]), 6))


def _gap_cells(policy: Mapping[str, Any]) -> tuple[str, str]:
    figure, ends = f"{gap(policy):z.2f}", policy["gap_interval"]
    if not is_settled(policy):
        return figure, NOT_SETTLED
    if policy.get("exact"):
        return figure, "solved"
    return figure, "" if None in ends else "{:z.2f} to {:z.2f}".format(*ends)


def _effort_cells(agent: Mapping[str, Any]) -> tuple[str, str, str]:
    steps = f"{agent['steps']:,}" if agent["steps_measured"] else f"budget {agent['steps']:,}"
    return str(len(agent["seeds"])), steps, f"{agent['cpu_seconds']:,.0f}"
