"""All that scoring assumes about the running statistics of Gymnasium's and SB3's normalisers.

The libraries document few of these attributes. If a release renames one, its normaliser is refused, and
tests/scoring/test_wrappers.py fails. A user's own wrapper counts as a normaliser if it has `obs_rms`.
"""

from copy import deepcopy
from typing import Any

import numpy as np

from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scoring.wrapper_kinds import lineage

_ASSUMED_ATTRIBUTES = {
    ("gymnasium", "NormalizeObservation"): ("obs_rms", "epsilon", "update_running_mean"),
    ("stable_baselines3", "VecNormalize"): ("norm_obs", "epsilon", "clip_obs", "ret_rms", "training"),
}
_STATISTICS = ("obs_rms", "epsilon", "clip_obs")


def is_normaliser(layer: Any) -> bool:
    """Whether the layer scales observations by running statistics."""
    attributes = vars(layer)
    assumed = [name for kind in lineage(layer) for name in _ASSUMED_ATTRIBUTES.get(kind, ())]
    if attributes.get("norm_obs"):
        assumed.append("obs_rms")
    for name in assumed:
        if name not in attributes and not hasattr(type(layer), name):
            raise InputError(
                f"this {type(layer).__name__} has no attribute {name!r}, so its statistics cannot be frozen "
                "for scoring; upgrade invgym, or normalise inside the agent and pass the plain environment"
            )
    return "obs_rms" in attributes and attributes.get("norm_obs", True)


def is_blank(normaliser: Any) -> bool:
    """Whether the normaliser has seen no observation yet."""
    kept = normaliser.obs_rms
    parts = kept.values() if isinstance(kept, dict) else [kept]
    return all(
        not np.any(getattr(part, "mean", 1)) and np.all(getattr(part, "var", 0) == 1) for part in parts
    )


def freeze(layer: Any) -> None:
    """Stop the layer from updating any running statistics that it has."""
    attributes = vars(layer)
    if hasattr(type(layer), "update_running_mean") or "update_running_mean" in attributes:
        layer.update_running_mean = False
    if "training" in attributes and ("obs_rms" in attributes or "ret_rms" in attributes):
        layer.training = False


def copy_statistics(source: Any, target: Any) -> None:
    vars(target).update({name: deepcopy(vars(source)[name]) for name in vars(source).keys() & _STATISTICS})


def last_training_observations(model: Any) -> Array | None:
    """A saved SB3 model holds no normaliser, but its last observations show whether it had one."""
    last = getattr(model, "_last_obs", None)
    return last if isinstance(last, np.ndarray) else None


def last_raw_observations(model: Any) -> Array | None:
    """Observations of its latest training, from before any `VecNormalize`."""
    first = getattr(model, "_last_original_obs", None)
    return first if isinstance(first, np.ndarray) else last_training_observations(model)
