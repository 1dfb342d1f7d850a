"""Gymnasium environments for inventory control in which the optimal policy is known.

Importing the package registers the environments, such as ``gymnasium.make("invgym/SemiMarkov-v1")``, and
loads neither numba, matplotlib nor torch. These names are the public interface; the subpackages are not.

Scenarios
    load_scenario, scenario_names, env_id, visible_stages
Optimal policies and baselines
    solve, baseline, baseline_names
Models of your own
    FiniteModel, register
Scoring
    evaluate, Score, explain, Explanation, plot_gaps
True values and logged data
    true_values, collect, LoggedData, load_data
From sales to orders
    fit, advise, backtest
Stable-Baselines3, with the extra `train`
    train, load_agent, make_sb3, GapCallback, LogisticPolicy, ShiftedRewards, TwinBaseline
Gradients, with torch
    differentiable
PettingZoo, with the extra `pettingzoo`
    make_parallel
Errors
    InputError, SolverError
"""

import os as _os
from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from invgym.models import MODELS as _MODELS
from invgym.runtime.errors import InputError, SolverError
from invgym.scenarios.registry import register as _register
from invgym.stored.specs import add_old_addresses as _add_old_addresses

if TYPE_CHECKING:
    from invgym.core.model import solve
    from invgym.environments.parallel import make_parallel as make_parallel
    from invgym.models.continuous.semi_markov.markov_worlds import visible_stages
    from invgym.models.finite.scenario import FiniteModel, register
    from invgym.planning.advice import advise
    from invgym.planning.backtesting import backtest
    from invgym.planning.fitting import fit
    from invgym.scenarios.loading import env_id, load_scenario, scenario_names
    from invgym.scoring.baselines import baseline, baseline_names
    from invgym.scoring.collecting import collect
    from invgym.scoring.evaluation import evaluate
    from invgym.scoring.explaining.analysis import explain
    from invgym.scoring.explaining.explanation import Explanation
    from invgym.scoring.families import plot_gaps
    from invgym.scoring.logged_data import LoggedData, load_data
    from invgym.scoring.score import Score
    from invgym.scoring.true_values import true_values
    from invgym.training.api import train as train
    from invgym.training.callbacks import ShiftedRewards as ShiftedRewards
    from invgym.training.callbacks import TwinBaseline as TwinBaseline
    from invgym.training.differentiable import differentiable as differentiable
    from invgym.training.gap_callback import GapCallback as GapCallback
    from invgym.training.ordered_policy import LogisticPolicy as LogisticPolicy
    from invgym.training.runs import load_agent as load_agent
    from invgym.training.vec_env import make_sb3 as make_sb3

__version__ = "0.3.0"

# The names that need an extra are public too, but `import *` omits them.
__all__ = [
    "Explanation",
    "FiniteModel",
    "InputError",
    "LoggedData",
    "Score",
    "SolverError",
    "advise",
    "backtest",
    "baseline",
    "baseline_names",
    "collect",
    "env_id",
    "evaluate",
    "explain",
    "fit",
    "load_data",
    "load_scenario",
    "plot_gaps",
    "register",
    "scenario_names",
    "solve",
    "true_values",
    "visible_stages",
]

_HOMES = {
    "Explanation": "scoring.explaining.explanation",
    "FiniteModel": "models.finite.scenario",
    "GapCallback": "training.gap_callback",
    "LoggedData": "scoring.logged_data",
    "LogisticPolicy": "training.ordered_policy",
    "Score": "scoring.score",
    "ShiftedRewards": "training.callbacks",
    "TwinBaseline": "training.callbacks",
    "advise": "planning.advice",
    "backtest": "planning.backtesting",
    "baseline": "scoring.baselines",
    "baseline_names": "scoring.baselines",
    "collect": "scoring.collecting",
    "differentiable": "training.differentiable",
    "env_id": "scenarios.loading",
    "evaluate": "scoring.evaluation",
    "explain": "scoring.explaining.analysis",
    "fit": "planning.fitting",
    "load_agent": "training.runs",
    "load_data": "scoring.logged_data",
    "load_scenario": "scenarios.loading",
    "make_parallel": "environments.parallel",
    "make_sb3": "training.vec_env",
    "plot_gaps": "scoring.families",
    "register": "models.finite.scenario",
    "scenario_names": "scenarios.loading",
    "solve": "core.model",
    "train": "training.api",
    "true_values": "scoring.true_values",
    "visible_stages": "models.continuous.semi_markov.markov_worlds",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'invgym' has no attribute {name!r}")
    return getattr(_import_module(f"invgym.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


for _folder, _ids in _MODELS.items():
    _register(f"invgym.models.{_folder}", _ids)

_add_old_addresses()

if "INVGYM_STEP_COUNTS" in _os.environ:  # a user's function in a sweep has started this process
    _import_module("invgym.sweeps.step_count").start_counting()
