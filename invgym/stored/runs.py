"""A run's `run.json`. Releases up to 0.3.0 wrote format 1, which left out whatever a run did not use."""

from typing import Any

FORMAT = 2
_REMOVED_IDS = {
    f"invgym/{name}-v0": f"invgym/{name}-v1"
    for name in (
        "SemiMarkov",
        "Renewal",
        "NoDisposal",
        "HiddenWorld",
        "Pricing",
        "DynamicPricing",
        "Warehouse",
        "LostSales",
        "FixedCost",
        "Perishable",
        "DualSourcing",
    )
}
_OMITTED_SETTINGS = {
    "scaling": "bounds",
    "episode_delays": 0.0,
    "twins": 1,
    "reward_scale": 1.0,
    "fall": 0.0,
    "normalise": False,
}


def upgrade(record: dict[str, Any]) -> dict[str, Any]:
    """Raises `KeyError` for a record that is not whole."""
    if record["format_version"] == FORMAT:
        return record
    return {
        "reward_statistics": None,
        "resumed_at": [],
        "edition": "",
        **record,
        "format_version": FORMAT,
        "env_id": current_id(record["env_id"]),
        "settings": _settings(record["settings"], record["algorithm"]),
    }


def current_id(env_id: str) -> str:
    return _REMOVED_IDS.get(env_id, env_id)


def _settings(stored: dict[str, Any], algorithm: str) -> dict[str, Any]:
    """Format 1 may name a `distribution` that had no effect: only discrete actions followed it."""
    settings = _OMITTED_SETTINGS | stored
    distribution = settings.pop("distribution", "categorical")
    if algorithm not in ("dqn", "sac"):
        settings["distribution"] = distribution if settings["action"] == "discrete" else "gaussian"
    return settings
