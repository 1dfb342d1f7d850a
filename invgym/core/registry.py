"""The environment ids, and the rule that finds a model's module in each layer."""

from importlib import import_module
from typing import Any

ENVIRONMENTS = {
    # id: (model, default scenario)
    "invgym/SemiMarkov-v0": ("semi-markov", "seasons"),
    "invgym/Renewal-v0": ("semi-markov", "regular-demand"),
    "invgym/NoDisposal-v0": ("semi-markov", "no-returns"),
    "invgym/HiddenWorld-v0": ("hidden", "life-cycle"),
    "invgym/Pricing-v0": ("pricing", "priced-seasons"),
    "invgym/DynamicPricing-v0": ("dynamic-pricing", "dynamic-seasons"),
    "invgym/Warehouse-v0": ("warehouse", "staggered"),
}


_FILES = {"scenarios": "scenario", "simulators": "simulator", "envs": "env", "policies": "baselines"}
_FILES |= {"solutions": "solution", "scoring.plots": "plots"}


def model_module(layer: str, model: str) -> Any:
    family = "" if model == "warehouse" else "continuous."
    return import_module(f"invgym.models.{family}{model.replace('-', '_')}.{_FILES[layer]}")


def module_name(layer: str, model: str) -> str:
    return f"invgym.{layer}.{model.replace('-', '_')}"
