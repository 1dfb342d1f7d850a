"""Reading an SB3 model file without running any code from it."""

import io
import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from invgym.runtime.types import Array
from invgym.training.sb3_internals import build_networks


class ModelFile:
    """The file is a zip archive of tensors, and of the model's attributes as JSON. An attribute that is not
    plain data is there as a pickle, beside the text of its own attributes. No such pickle is ever loaded."""

    def __init__(self, path: Path) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(path.read_bytes()))
        self.attributes: dict[str, Any] = json.loads(self._archive.read("data"))

    def restore(self, model: Any, **changes: Any) -> None:
        """Complete a model that was made with ``_init_setup_model=False``.

        It takes the saved numbers, which are its counters and hyperparameters, and then these changes. It
        takes no text, which SB3 could read as the name of a module.
        """
        for name in vars(model).keys() & self.attributes.keys():
            if isinstance(self.attributes[name], int | float):
                setattr(model, name, self.attributes[name])
        vars(model).update(changes)
        build_networks(model)
        model.policy.load_state_dict(self._tensors("policy"))
        if model.use_sde:
            model.policy.reset_noise()

    def restore_training(self, model: Any) -> None:
        """Load the optimisers, and SAC's coefficient of the entropy."""
        model.set_parameters({name: self._tensors(name) for name in model.get_parameters()})
        for name, tensor in self._tensors("pytorch_variables").items():
            getattr(model, name).data = tensor.data

    def space(self, name: str) -> spaces.Space[Any]:
        saved = self.attributes[name]
        kind = saved.get(":type:")
        if kind == str(spaces.Discrete):
            return spaces.Discrete(int(saved["n"]), start=int(saved["start"]))
        if kind == str(spaces.MultiDiscrete):
            return spaces.MultiDiscrete(_array(saved, "nvec"), start=_array(saved, "start"))
        if kind == str(spaces.Box):
            return spaces.Box(_array(saved, "low"), _array(saved, "high"), dtype=saved["dtype"])
        raise ValueError(f"its {name} is no Box, Discrete or MultiDiscrete")

    def _tensors(self, name: str) -> Any:
        try:
            return torch.load(io.BytesIO(self._archive.read(f"{name}.pth")), "cpu", weights_only=True)
        except pickle.UnpicklingError:
            raise ValueError(f"its {name}.pth holds more than tensors") from None


def _array(space: dict[str, Any], name: str) -> Array:
    """Read an array as NumPy prints it."""
    if "..." in space[name]:
        raise ValueError("its spaces are too large to be described in full")
    entries = space[name].replace("[", " ").replace("]", " ").split()
    return np.array(entries, space["dtype"]).reshape(space["_shape"])
