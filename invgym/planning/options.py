"""The limits and defaults of fitting and backtesting. They stand apart so that `--help` is quick."""

MAX_STATES = 6
SHORTEST_STAY = 0.02
STARTS = 10
MAX_REPLAYED = 20_000_000  # the most units of demand in a replay in continuous time

_COSTS = {"holding": 1.0, "backlog": 9.0}
DEFAULTS: dict[str, dict[str, float | str | None]] = {
    "periodic": {
        **_COSTS,
        **dict.fromkeys(("lost_sale", "shelf_life", "waste", "issue", "max_order")),
        "unit_cost": 0.0,
        "fixed_cost": 0.0,
        "lead_time": 1,
        "discount_factor": 1.0,
    },
    "hidden": {**_COSTS, "unit_cost": 0.0, "lead_time": 1.0, "discount_rate": 0.01},
    "warehouse": {"capacity": None, **_COSTS, "interval": 1, "horizon": 60},
}
"""The settings that each model's fit takes."""
COSTS_BY_UNIT = {"holding", "backlog", "lost_sale", "unit_cost", "waste"}
SETTINGS = {name for defaults in DEFAULTS.values() for name in defaults}


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
