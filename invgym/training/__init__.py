"""Training with Stable-Baselines3, and simulators in torch. Nothing else loads torch."""

from importlib.util import find_spec

from invgym.runtime.errors import MissingExtraError

if not all(map(find_spec, ("torch", "stable_baselines3", "sb3_contrib"))):
    raise MissingExtraError("Training, or loading a trained agent,", "train")
