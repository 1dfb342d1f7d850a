"""The runs of a sweep as a table."""

import math
from os import PathLike
from pathlib import Path
from typing import Any

from invgym.runtime.frames import as_frame
from invgym.runtime.types import DataFrame
from invgym.scoring.score import Score
from invgym.sweeps.store import Store
from invgym.sweeps.suites import gap


def load_sweep(folder: str | PathLike[str], baselines: bool = False) -> DataFrame:
    """Read the finished runs of a sweep. Nothing is written, and the extra `train` is not needed.

    Args:
        folder: The sweep's ``--out``.
        baselines: Whether to add a row, with no seed, for each baseline of each scenario.

    Returns:
        A pandas table with a row for each run: `scenario`, `agent`, `seed`, `online`, the columns of
        `Score.to_frame`, `steps` and `cpu_seconds`. In a family the figures are those of `train`, and each
        other split adds a column such as ``gap_percent, outside``. Where `online` is true, `gap_percent` is
        the cost of learning, and `final_gap_percent` is the gap of what was learned.

    Raises:
        InputError: If the folder holds no sweep.
    """
    store, rows = Store(Path(folder).expanduser()), []
    for entry, result in store.results(store.plan()):
        names = {"scenario": entry["scenario"], "agent": entry["agent"], "seed": entry["seed"]}
        names["online"] = "online" in entry
        splits = list(result.get("splits", {}).items())[1:]
        if names["online"]:
            rows.append(names | _learning(result))
        elif entry["seed"] is not None:
            rows.append(names | _run(result) | {f"gap_percent, {split}": gap(own) for split, own in splits})
        elif baselines:
            for name, score in result["scores"].items():
                others = {f"gap_percent, {split}": gap(own[name]) for split, own in splits if name in own}
                rows.append(names | {"agent": name} | Score(**score)._as_row() | others)
    frame = as_frame(({}, row) for row in rows)
    return frame.astype({"seed": "Int64"}) if rows else frame.reindex(columns=["scenario", "agent", "seed"])


def _run(result: dict[str, Any]) -> dict[str, Any]:
    row = Score(**result["score"])._as_row()
    if (true := result.get("true_gap_percent")) is not None:
        row |= dict.fromkeys(("gap_percent", "gap_low", "gap_high"), true)
        row |= {"method": "solved", "mean_regret": true * abs(row["reference_value"]) / 100}
    steps = result["steps"] if result["steps_measured"] else math.nan
    return row | {"steps": steps, "cpu_seconds": result["cpu_seconds"]}


def _learning(result: dict[str, Any]) -> dict[str, Any]:
    steps, mean = result["curve"][-1]
    kept = {key: result[key] for key in ("final_gap_percent", "reference", "cpu_seconds")}
    return {"gap_percent": gap({"gap_percent": mean}), "steps": steps, **kept}
