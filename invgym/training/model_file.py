"""Reading an SB3 model file without running any code from it, also one that has no record of its run."""

import base64
import io
import json
import pickle
import pickletools
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import QRDQN, TQC, CrossQ, MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.torch_layers import FlattenExtractor
from torch.nn.modules import activation

from invgym.environments import units
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scoring.training_env import TRAINED_ON
from invgym.training import features
from invgym.training.ordered_policy import FallingPolicy, LogisticPolicy, OrderedPolicy
from invgym.training.sb3_internals import build_networks

_ALGORITHMS: dict[type, Any] = {
    RecurrentPPO.policy_aliases["MlpLstmPolicy"]: RecurrentPPO,
    **{
        each.policy_aliases["MlpPolicy"]: each
        for each in (MaskablePPO, PPO, DQN, QRDQN, SAC, TD3, TQC, CrossQ)
    },
    **dict.fromkeys((FallingPolicy, LogisticPolicy, OrderedPolicy), PPO),
}
"""By policy, since a file does not name its algorithm. To act, any algorithm with that policy will do: PPO
stands in for A2C and TRPO, and TD3 for DDPG."""
_LAYERS = {
    str(layer): layer
    for layer in (
        *(getattr(activation, name) for name in activation.__all__),
        FlattenExtractor,
        features.Standardised,
        features.RecentMeans,
        features.Normalised,
        features.NormalisedHistory,
    )
}
"""The only classes that a policy's arguments may name."""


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


def load_bare_model(path: Path, trust: bool = False) -> Any:
    """Rebuild the model, for acting. With `trust`, SB3 loads it instead, which runs any code in the file."""
    try:
        with warnings.catch_warnings(action="ignore"):  # they concern further training
            return _unpickled(path) if trust else _rebuilt(ModelFile(path))
    except Exception as error:
        remedy = (
            "Load it yourself, and call invgym.evaluate"
            if trust
            else "If it is one, and you trust it to run code, pass --trust (in Python, trust=True)"
        )
        raise InputError(f"{path}: cannot be loaded as an SB3 model: {error}. {remedy}") from None


def _unpickled(path: Path) -> Any:
    attributes: Any = load_from_zip_file(path, device="cpu")[0]
    policy = attributes["policy_class"]
    for known, algorithm in _ALGORITHMS.items():
        if issubclass(policy, known):
            return algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1})
    raise ValueError(f"its policy, {policy.__name__}, is of no algorithm that invgym knows")


def _rebuilt(file: ModelFile) -> Any:
    saved = file.attributes
    policy = _policy(saved["policy_class"])
    model = _ALGORITHMS[policy](policy, None, device="cpu", _init_setup_model=False)
    model.policy_kwargs = _policy_arguments(saved["policy_kwargs"])
    spaces = {name: file.space(name) for name in ("observation_space", "action_space")}
    for name, space in spaces.items():
        if units.ATTRIBUTE in saved[name]:
            units.declare(saved[name][units.ATTRIBUTE], space)
    # Acting needs no replay buffer, and no target for the entropy, which TQC would read off an environment.
    file.restore(model, buffer_size=1, target_entropy=0.0, n_envs=saved["n_envs"], **spaces)
    if saved["_last_obs"] is not None:
        shape = (model.n_envs, *model.observation_space.shape)
        model._last_obs = _pickled_array(saved["_last_obs"], shape, model.observation_space.dtype)
    if TRAINED_ON in saved:
        setattr(model, TRAINED_ON, saved[TRAINED_ON])
    return model


def _policy(saved: dict[str, Any]) -> type:
    """The file gives a class's module, and its name only as part of that of its constructor."""
    for policy in _ALGORITHMS:
        is_named = saved.get("__init__", "").startswith(f"<function {policy.__name__}.__init__ ")
        if is_named and saved["__module__"] == policy.__module__:
            return policy
    raise ValueError("its policy is neither invgym's nor an MlpPolicy or MlpLstmPolicy of SB3")


def _policy_arguments(saved: dict[str, Any]) -> dict[str, Any]:
    """Whatever was not plain data is text here. Acting does not depend on the optimiser."""
    arguments = {}
    for name in saved.keys() - {":type:", ":serialized:", "optimizer_class", "optimizer_kwargs"}:
        value = saved[name]
        if isinstance(value, str) and value not in _LAYERS:
            raise ValueError(f"its {name}, {value:.100}, cannot be rebuilt without running the file's code")
        arguments[name] = _LAYERS[value] if isinstance(value, str) else value
    return arguments


def _pickled_array(saved: dict[str, Any], shape: tuple[int, ...], dtype: Any) -> Array:
    """Take an array's bytes from its pickle, which is only disassembled.

    Scoring needs the last observations, to notice a model whose normaliser is missing.
    """
    operands = [operand for _, operand, _ in pickletools.genops(base64.b64decode(saved[":serialized:"]))]
    content = max((each for each in operands if isinstance(each, bytes | bytearray)), key=len)
    return np.frombuffer(content, dtype).reshape(shape, order="F" if "F" in operands else "C")
