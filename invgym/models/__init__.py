"""The table of models. Each has one folder, whose `model.py` is imported when the model is first used."""

from typing import Any

from invgym.scenarios.registry import STANDARD


def _two_versions(name: str, scenario: str, later_scenario: str | None = None) -> dict[str, dict[str, Any]]:
    """Both are the same system, and differ only in their default arguments."""
    return {
        f"invgym/{name}-v0": {"scenario": scenario},
        f"invgym/{name}-v1": {"scenario": later_scenario or scenario, **STANDARD},
    }


MODELS = {
    # folder: {environment id: its default arguments}. A scenario's key `model` is the folder's name.
    "continuous.semi_markov": _two_versions("SemiMarkov", "seasons")
    | _two_versions("Renewal", "regular-demand")
    | _two_versions("NoDisposal", "no-returns"),
    "continuous.hidden": _two_versions("HiddenWorld", "life-cycle"),
    "continuous.pricing": _two_versions("Pricing", "priced-seasons"),
    "continuous.dynamic_pricing": _two_versions("DynamicPricing", "dynamic-seasons"),
    "warehouse": _two_versions("Warehouse", "staggered", "mixed-intervals"),
    "periodic": _two_versions("LostSales", "lost-sales")
    | _two_versions("FixedCost", "fixed-cost")
    | _two_versions("Perishable", "perishable")
    | _two_versions("DualSourcing", "dual-sourcing"),
    "network": {
        "invgym/Serial-v0": {"scenario": "changing-world", **STANDARD},
        "invgym/Distribution-v0": {"scenario": "unlike-shops", **STANDARD},
    },
    "family": {"invgym/Family-v0": {"scenario": "lost-sales-family", **STANDARD}},
    # A finite model is one class, whose name is its scenarios' key `model`.
    "finite.joint_replenishment:JointReplenishment": {
        "invgym/JointReplenishment-v0": {"scenario": "full-trucks", **STANDARD}
    },
    "finite.random_lead_times:RandomLeadTimes": {
        "invgym/RandomLeadTimes-v0": {"scenario": "crossing-orders", **STANDARD}
    },
}
