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
    evaluate, Score, evaluate_learner, LearningScore, explain, Explanation, plot_gaps, load_sweep
True values and logged data
    true_values, collect, LoggedData, load_data
From sales to orders
    fit, advise, backtest
Stable-Baselines3, with the extra `train`
    train, load_agent, make_sb3, GapCallback, LogisticPolicy, ShiftedRewards, TwinBaseline
Gradients, with torch
    differentiable
Text, for language models
    make_text
PettingZoo, with the extra `pettingzoo`
    make_parallel
Errors
    InputError, SolverError
"""

import os as _os
from importlib import import_module as _import_module

import lazy_loader as _lazy_loader

from invgym.models import MODELS as _MODELS
from invgym.scenarios.registry import register as _register
from invgym.stored.specs import add_old_addresses as _add_old_addresses

__version__ = "0.4.0"

_NEED_AN_EXTRA = {
    "GapCallback",
    "LogisticPolicy",
    "ShiftedRewards",
    "TwinBaseline",
    "differentiable",
    "load_agent",
    "make_parallel",
    "make_sb3",
    "train",
}
"""These are public too, but `import *` and `help` must work without them."""

__getattr__, _, _PUBLIC = _lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _PUBLIC if name not in _NEED_AN_EXTRA]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


for _folder, _ids in _MODELS.items():
    _register(f"invgym.models.{_folder}", _ids)

_add_old_addresses()

if "INVGYM_STEP_COUNTS" in _os.environ:  # a user's function in a sweep has started this process
    _import_module("invgym.sweeps.step_count").start_counting()
