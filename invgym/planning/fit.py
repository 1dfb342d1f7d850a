"""Fitting a scenario to sales. Each function returns it under `scenario`, with how well it fits."""

from pathlib import Path
from typing import Any

from invgym.planning.hidden_fit.diagnosis import cycle_warnings, diagnose
from invgym.planning.hidden_fit.fitting import Search, fit_worlds
from invgym.planning.scenarios import hidden_scenario, warehouse_scenario
from invgym.sales.reader import Sales


def fit_hidden(
    sales: Sales, states: int | None, search: Search, settings: dict[str, float], plot: Path | None
) -> dict[str, Any]:

    fits = fit_worlds(sales.counts[:, 0], states, search)
    best = fits[-1] if states else min(fits, key=lambda fit: fit.bic)
    scenario, diagnosis = hidden_scenario(best.world, settings), diagnose(sales, best, search)
    if states is None and best is fits[-1]:
        diagnosis.warnings.append(
            f"BIC still falls at {best.world.size} states, the most that can be tried here."
        )
    if plot:
        from invgym.planning.hidden_fit.plot import figure

        plot.parent.mkdir(parents=True, exist_ok=True)
        figure(sales, best.world, diagnosis.states).savefig(plot)
    return {
        "column": sales.names[0],
        "log_likelihood": best.log_likelihood,
        "bic": best.bic,
        "states": [
            {
                "name": state["name"],
                "demand_rate": state["demand_rate"],
                "mean_stay": state.get("duration", {}).get("mean"),
                "share": scenario["prior"][state["name"]],
                "next": state.get("next", {}),
            }
            for state in scenario["states"]
        ],
        "candidates": [
            {"states": f.world.size, "log_likelihood": f.log_likelihood, "bic": f.bic} for f in fits
        ],
        "held_back": diagnosis.held_back and diagnosis.held_back._asdict(),
        "statistics": {name: each._asdict() for name, each in diagnosis.statistics.items()},
        "warnings": diagnosis.warnings,
        "scenario": scenario,
    }


def fit_warehouse(sales: Sales, settings: dict[str, float]) -> dict[str, Any]:

    sales.notes.append("The model takes demand as independent between items and between periods.")
    return {
        "scenario": warehouse_scenario(sales, settings),
        "items": [
            {
                "name": name,
                "mean": float(counts.mean()),
                "sd": float(counts.std()),
                "largest": int(counts.max()),
            }
            for name, counts in zip(sales.names, sales.counts.T, strict=True)
        ],
        "warnings": list(cycle_warnings(sales)),
    }
