"""The analytic baselines, as agents that see only the observation.

Each model's module has ``rules(batch)``, which maps each baseline's name to a function that builds its rule.
"""

from typing import Any

from invgym._errors import require_choice
from invgym.core.actions import Actions
from invgym.core.batch import Batch
from invgym.core.envs.base import unwrap
from invgym.core.registry import model_module
from invgym.core.rules import Baseline, RandomBaseline


def baseline_names(env: Any) -> list[str]:
    """The baselines of this environment's scenario. `optimal` is among them only where it is known."""
    return names_for(unwrap(env)[0])


def baseline(name: str, env: Any, *, seed: int = 0) -> Baseline:
    """The named baseline, as an agent with SB3's `predict`. Only `random` uses the seed."""
    return build(name, *unwrap(env), seed=seed)


def names_for(batch: Batch) -> list[str]:
    return [*model_module("policies", batch.scenario.model).rules(batch), "random"]


def build(name: str, batch: Batch, actions: Actions, seed: int = 0) -> Baseline:
    require_choice("baseline for this scenario", name, names_for(batch))
    if name == "random":
        return RandomBaseline(batch, actions, seed)
    return Baseline(batch, actions, model_module("policies", batch.scenario.model).rules(batch)[name]())
