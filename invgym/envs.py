"""The addresses that Gymnasium's specs store."""

import sys
from types import ModuleType

from invgym.core.registry import ENVIRONMENTS, model_module, module_name

for _model, _ in ENVIRONMENTS.values():
    _module: ModuleType = model_module("envs", _model)
    sys.modules[module_name("envs", _model)] = _module
