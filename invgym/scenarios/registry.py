"""The registered models and their environment ids. `invgym/models/__init__.py` has the table of our own."""

import sys
from collections.abc import Mapping
from functools import cache
from pkgutil import resolve_name
from typing import Any

import gymnasium

from invgym.runtime.errors import InputError

PACKAGES: dict[str, str] = {}
"""The package of each model, by the model's name."""
CLASSES: dict[str, Any] = {}
"""The models that are one class each, by name: the class, or for one of ours its address."""
ENVIRONMENTS: dict[str, str] = {}
"""The model of each environment id."""
_FINITE = "invgym.models.finite"


def register(place: str, ids: Mapping[str, str]) -> None:
    """Make a model and its ids known, each with its default scenario, without importing it. `place` is the
    model's package, or ``module:Class`` for a finite model."""
    name = place.partition(":")[2] or place.rpartition(".")[2].replace("_", "-")
    PACKAGES[name] = _FINITE if ":" in place else place
    if ":" in place:
        CLASSES[name] = place
    for env_id, scenario in ids.items():
        _add_id(env_id, name, scenario)


def _add_id(env_id: str, model: str, scenario: Any) -> None:
    """The defaults are written out, so that a stored spec keeps its meaning."""
    gymnasium.register(
        env_id,
        "invgym.environments.single:Env",
        vector_entry_point="invgym.environments.vector:VectorEnv",
        # Both wrappers would slow each step. The tests run the checker, and a step asks for a reset itself.
        disable_env_checker=True,
        order_enforce=False,
        kwargs={"model": model, "scenario": scenario, "action": "continuous", "scaling": "standard"},
    )
    ENVIRONMENTS[env_id] = model


def add_class(kind: type) -> str:
    """Make a finite model known, and return its name. A class that its module defines again takes the place
    of the old one, as in a notebook. A name that another module has taken gets the module's own in front."""
    name, module = kind.__name__, _module_of(kind)
    if CLASSES.get(name) == f"{module}:{name}":
        return name
    if name in PACKAGES and (not isinstance(CLASSES.get(name), type) or _module_of(CLASSES[name]) != module):
        name = f"{module}.{name}"
    if name in CLASSES and "<locals>" not in kind.__qualname__:
        for env_id in (each for each, model in ENVIRONMENTS.items() if model == name):
            if not isinstance(old := defaults_of(env_id)["scenario"], Mapping):
                defaults_of(env_id)["scenario"] = old.model_dump(exclude_unset=True)
    PACKAGES[name], CLASSES[name] = _FINITE, kind
    return name


def _module_of(kind: type) -> str:
    return kind.__module__.replace("__mp_main__", "__main__")  # a script has that name in a spawned process


def add_own_id(env_id: str, model: str, scenario: Any) -> None:
    if not isinstance(env_id, str) or env_id.startswith("invgym/") or "/" not in env_id:
        raise InputError(
            f"the id is {env_id!r}; it needs a namespace of your own, as in 'mine/RandomYield-v0'"
        )
    if ENVIRONMENTS.pop(env_id, None):
        gymnasium.registry.pop(env_id, None)
    try:
        _add_id(env_id, model, scenario)
    except gymnasium.error.Error as error:
        raise InputError(f"the id {env_id!r} cannot be registered: {error}") from None


def packed(model: str) -> bytes | None:
    """A user's class with its code and its ids, for `unpack` in another process. It is None for one of our
    own."""
    import cloudpickle

    if not isinstance(kind := CLASSES.get(model), type):
        return None
    ids = [env_id for env_id, name in ENVIRONMENTS.items() if name == model]
    names = {base.__module__ for base in kind.__mro__ if base in CLASSES.values()}
    modules = [
        sys.modules[name]
        for name in names - cloudpickle.list_registry_pickle_by_value()
        if name in sys.modules
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps((model, kind, ids)))
    except Exception as error:
        raise InputError(f"the model {model} cannot be sent to other processes: {error}") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def unpack(data: bytes) -> None:
    import cloudpickle

    model, kind, ids = cloudpickle.loads(data)
    PACKAGES[model], CLASSES[model] = _FINITE, kind
    for env_id in ids:
        add_own_id(env_id, model, {"model": model})


@cache
def load_installed_models() -> None:
    """Import the modules that installed packages name as entry points of the group ``invgym.models``."""
    from importlib.metadata import entry_points

    for entry in entry_points(group="invgym.models"):
        try:
            entry.load()
        except Exception as error:
            raise InputError(
                f"the installed model {entry.name} ({entry.value}) cannot be imported: {error!r}"
            ) from error


def known_id(env_id: str) -> str:
    """The id without the module that Gymnasium allows in front of it. Raises if it is none of invgym's."""
    if (env_id := env_id.removeprefix("invgym:")) not in ENVIRONMENTS:
        raise InputError(f"unknown id {env_id!r}; choose from: {', '.join(ENVIRONMENTS)}")
    return env_id


def defaults_of(env_id: str) -> dict[str, Any]:
    return gymnasium.spec(env_id).kwargs


def schema_of(model: str) -> Any:
    """The model's `Scenario` class. Its record has the same one, but would import the solvers and numba."""
    kind = CLASSES.get(model, f"{PACKAGES[model]}.scenario:Scenario")
    return resolve_name(kind) if isinstance(kind, str) else kind
