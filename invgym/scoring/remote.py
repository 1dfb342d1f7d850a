"""Local copies of environments that live in other processes. The originals are never stepped."""

import gc
import io
import pickle
import sys
from functools import reduce
from typing import Any

import cloudpickle
import gymnasium

from invgym.runtime.errors import InputError
from invgym.scoring.wrapper_kinds import is_recorder, is_sb3, is_transparent


def local_copy(layer: Any) -> Any | None:
    """For an `AsyncVectorEnv` or a `SubprocVecEnv` of our environments, the same loop in this process, with
    each copy's wrappers in their present state. None for anything else."""
    is_async = isinstance(layer, gymnasium.vector.AsyncVectorEnv)
    if not (is_async or is_sb3(layer, "SubprocVecEnv")):
        return None
    call = layer.call if is_async else layer.env_method
    # An exception would end a worker, so first ask whether the method is there.
    if not all(call("has_wrapper_attr", "_apply")):
        return None
    makers = []
    for (shown, content), expected in zip(call("_apply", _pickled), call("__str__"), strict=True):
        if isinstance(content, str) or shown != expected or not is_transparent(layer):
            reason = f" ({content})" if isinstance(content, str) else ""
            raise InputError(
                f"the copies of this {type(layer).__name__} live in other processes, and their wrappers "
                f"cannot be fetched{reason}; pass a local gym.make(...) in the same wrappers"
            )
        makers.append(lambda content=content: pickle.loads(content))
    if is_async:
        return gymnasium.vector.SyncVectorEnv(makers, autoreset_mode=layer.autoreset_mode)
    return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv(makers)


def _pickled(env: Any) -> tuple[str, bytes | str]:
    """In a worker: the outermost wrapper of `env` as text, and pickled or with the reason why it cannot be.

    An environment has no reference to its wrappers. The caller checks the text against the worker's own.
    """
    try:
        wrappers = (each for each in gc.get_objects() if issubclass(type(each), gymnasium.Wrapper))
        around = [each for each in wrappers if each.unwrapped is env]
        outermost = max([env, *around], key=lambda each: len(str(each)))
        _Pickler(buffer := io.BytesIO()).dump(outermost)
    except Exception as error:
        return "", str(error)
    return str(outermost), buffer.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, gymnasium.Wrapper) and is_recorder(value):  # it may hold an open file
            return gymnasium.Wrapper, (value.env,)
        in_script = isinstance(value, type) and value.__module__ in ("__main__", "__mp_main__")
        if in_script and "<locals>" not in value.__qualname__:  # a copy would overwrite the caller's class
            return _class_of_script, (value.__qualname__,)
        return super().reducer_override(value)


def _class_of_script(name: str) -> Any:
    return reduce(getattr, name.split("."), sys.modules["__main__"])
