"""Gymnasium's specs up to release 0.3.0, whose entry points are ``invgym.envs.<model>:Env`` and
``:VectorEnv``. Those modules are gone, so stand-ins for them make today's environments."""

import sys
from functools import partial
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_MODELS = (
    "semi_markov",
    "hidden",
    "pricing",
    "dynamic_pricing",
    "warehouse",
    "periodic",
    "network",
    "family",
    "finite",
)


def upgrade(arguments: dict[str, Any]) -> dict[str, Any]:
    """The specs of the first ids name no scaling and no kind of action. None is discrete where it can be."""
    return {"action": None, "scaling": "bounds", **arguments}


def _make(entry_point: str, **arguments: Any) -> Any:
    return resolve_name(entry_point)(**upgrade(arguments))


def add_old_addresses() -> None:
    sys.modules["invgym.envs"] = ModuleType("invgym.envs")
    for model in _MODELS:
        module = ModuleType(f"invgym.envs.{model}")
        vars(module)["Env"] = partial(_make, "invgym.environments.single:Env")
        vars(module)["VectorEnv"] = partial(_make, "invgym.environments.vector:VectorEnv")
        sys.modules[module.__name__] = module
