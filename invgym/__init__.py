"""Gymnasium environments for inventory control in which the optimal policy is known.

The names in ``__all__`` are the public interface; the subpackages are not. Importing the package registers
the environments, and loads neither numba, matplotlib nor torch.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

import gymnasium as _gymnasium

from invgym._errors import InputError, SolverError
from invgym.core import registry as _registry

if TYPE_CHECKING:
    from invgym.core.baselines import baseline, baseline_names
    from invgym.core.ids import env_id
    from invgym.core.loading import load_scenario, scenario_names
    from invgym.core.solving import solve
    from invgym.models.continuous.semi_markov.stages import visible_stages
    from invgym.scoring.evaluation import Score, evaluate
    from invgym.training.callbacks import GapCallback as GapCallback
    from invgym.training.runs import load_agent as load_agent
    from invgym.training.vec_env import make_sb3 as make_sb3

__version__ = "0.1.0"

# GapCallback, load_agent and make_sb3 are public too. They need the extra `train`, so `import *` omits them.
__all__ = [
    "InputError",
    "Score",
    "SolverError",
    "baseline",
    "baseline_names",
    "env_id",
    "evaluate",
    "load_scenario",
    "scenario_names",
    "solve",
    "visible_stages",
]

_HOMES = {
    "GapCallback": "training.callbacks",
    "Score": "scoring.evaluation",
    "baseline": "core.baselines",
    "baseline_names": "core.baselines",
    "env_id": "core.ids",
    "evaluate": "scoring.evaluation",
    "load_agent": "training.runs",
    "load_scenario": "core.loading",
    "make_sb3": "training.vec_env",
    "scenario_names": "core.loading",
    "solve": "core.solving",
    "visible_stages": "models.continuous.semi_markov.stages",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'invgym' has no attribute {name!r}")
    return getattr(_import_module(f"invgym.{_HOMES[name]}"), name)


def _register() -> None:
    for name, (model, scenario) in _registry.ENVIRONMENTS.items():
        module = _registry.module_name("envs", model)
        _gymnasium.register(
            name, f"{module}:Env", vector_entry_point=f"{module}:VectorEnv", kwargs={"scenario": scenario}
        )


_register()
