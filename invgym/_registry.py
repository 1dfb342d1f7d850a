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


def model_module(layer: str, model: str) -> Any:
    """Each model has a module of its own name in each layer, such as ``invgym.policies.semi_markov``."""
    return import_module(module_name(layer, model))


def module_name(layer: str, model: str) -> str:
    return f"invgym.{layer}.{model.replace('-', '_')}"
