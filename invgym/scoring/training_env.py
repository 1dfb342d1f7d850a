"""What an agent was trained in, and how the environment of the score differs from that."""

from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from invgym.core.model import model_of
from invgym.environments.scaling import MovedInterface, ScaledInterface
from invgym.environments.units import Units, declared_by, units_of
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.loading import load_scenario
from invgym.scoring import wrapper_kinds
from invgym.scoring.stack import Stack

_TRIAL_STEPS = 200
TRAINED_ON = "invgym_trained_on"
"""The attribute in which a loaded run's model keeps its scenario and its options, as plain data."""


def recorded_options(agent: Any) -> dict[str, Any]:
    """The options in that record, less those that concern only the vector environment of its training."""
    options = getattr(agent, TRAINED_ON, {}).get("options", {})
    return {name: value for name, value in options.items() if name not in ("threads", "render_mode")}


def training_stack(agent: Any, stack: Stack) -> Stack | None:
    """The environment to which an SB3 model is still attached, if it is one of ours and can be reached."""
    env = agent.get_env() if hasattr(agent, "get_env") else None
    if env is None or env is stack.env:
        return None if env is None else stack
    try:
        return Stack(env)
    except (InputError, OSError, EOFError):  # its workers may have been closed
        return None


def statistics(agent: Any, trained_in: Stack | None, stack: Stack) -> tuple[list[tuple[Any, Any]], Any]:
    """Each normaliser of the stack, with the one whose statistics it should use. Also the model's own
    `VecNormalize`, if the stack lacks one, and that can be applied to what the stack gives; else None."""
    own = agent.get_vec_normalize_env() if hasattr(agent, "get_vec_normalize_env") else None
    own = own if own is not None and wrapper_kinds.is_normaliser(own) else None
    trained = trained_in.normalisers if trained_in else [] if own is None else [own]
    pairs = []
    for layer in stack.normalisers:
        alike = [each for each in trained if type(each) is type(layer) and not wrapper_kinds.is_blank(each)]
        source = layer if layer in alike or not alike else alike[0]
        if wrapper_kinds.is_blank(source) and getattr(agent, "num_timesteps", None) != 0:
            raise InputError(
                f"the {type(layer).__name__} of this environment has no statistics yet, so it cannot be what "
                "the agent was trained with; pass the training environment, or load the statistics saved "
                "from it"
            )
        pairs.append((layer, source))
    if own is None or any(wrapper_kinds.is_sb3(layer, "VecNormalize") for layer in stack.normalisers):
        return pairs, None
    outside = trained_in.layers[: trained_in.layers.index(own)] if trained_in else []
    if not all(map(wrapper_kinds.is_transparent, outside)):
        raise InputError(
            "the model was trained with a VecNormalize inside other wrappers, and this environment has none; "
            "pass model.get_env(), or an environment in the same wrappers"
        )
    return pairs, own


def own_interface(
    agent: Any, trained_in: Stack | None, here: ScaledInterface, is_raw: bool
) -> ScaledInterface:
    """`here`, or the same in the agent's own units. `is_raw` says that no wrapper changes what it sees."""
    last, units = _last_observations(agent, "_last_obs"), declared_by(agent)
    attached = trained_in.cores[0]._interface.units if trained_in else None
    is_known = attached is not None and (last is not None or units is None)
    if is_known:
        units = attached
    elif units is None and (record := getattr(agent, TRAINED_ON, None)):
        scenario = load_scenario(record["scenario"])
        simulator = model_of(scenario).simulator(scenario, 1, **recorded_options(agent))
        units = ScaledInterface(simulator, None, here.scaling).units
    if units is not None and not units.match(here.units):
        moved = MovedInterface(here.simulator, here.actions.kind, units)
        return moved if is_known else _last_trained_in(agent, attached, moved, here)
    is_comparable = is_raw and last is not None and last.shape[1:] == here.observation_space.shape
    if is_comparable and not here.could_show(here.restore(last)):
        raise InputError(
            "the model was trained on observations outside this environment's range, as VecNormalize or "
            "another scenario gives; pass the scenario and the wrappers of its training, such as "
            "VecNormalize.load(file, env)"
        )
    return here


def _last_observations(model: Any, *attributes: str) -> Array | None:
    """A saved SB3 model holds no normaliser, but the last observations of its training show what it met."""
    kept = (getattr(model, name, None) for name in attributes)
    return next((each for each in kept if isinstance(each, np.ndarray)), None)


def _last_trained_in(
    agent: Any, attached: Units | None, moved: MovedInterface, here: ScaledInterface
) -> ScaledInterface:
    """SB3 keeps the spaces of a model's first environment, also when it is trained further in another."""
    may_have_learned = getattr(agent, "num_timesteps", wrapper_kinds.is_sb3(agent, "BasePolicy"))
    if not may_have_learned or attached == moved.units:
        return moved
    last = _last_observations(agent, "_last_original_obs", "_last_obs")  # from before any `VecNormalize`
    width = len(here.centres)
    fitting = [moved, here] if attached is None and hasattr(agent, TRAINED_ON) else []
    if last is not None and last.size % width == 0:
        fitting = [each for each in (moved, here) if each.are_whole(each.restore(last.reshape(-1, width)))]
    if len(fitting) == 1 or (fitting and hasattr(agent, TRAINED_ON)):
        return fitting[0]
    raise InputError(
        "the model's spaces are those of another scenario, and it may have been trained further since. If it "
        "was last trained on this one, set its observation_space and action_space to this environment's. "
        "Otherwise pass the model itself, after model.set_env(an environment of its own scenario)"
    )


def require_wrappers(trained_in: Stack, stack: Stack) -> None:
    """Refuse a stack that lacks what changed the model's observations or actions in training."""
    present = {type(layer).__name__ for layer in stack.changing}
    lacking = [
        layer
        for layer in trained_in.changing
        if type(layer).__name__ not in present and not wrapper_kinds.is_vec_normalize(layer)
    ]
    names = [type(each).__name__ for each in lacking if not _is_idle(each)]
    if names := names + ["action masks"] * (trained_in.has_masks and not stack.has_masks):
        raise InputError(
            f"the model was trained with {names[0]}, which this environment lacks; pass model.get_env(), or "
            "an environment in the same wrappers. To score it without them, pass model.policy as the agent"
        )


def require_replaced_spaces(model: Any, offered: tuple[Any, Any]) -> None:
    """A saved model names no wrappers. But a space of its that lacks our units is that of a wrapper."""
    for kind, space in zip(("observation", "action"), offered, strict=True):
        if declared_by(model) and units_of(space) and not units_of(getattr(model, f"{kind}_space")):
            raise InputError(
                f"the model was trained inside a wrapper that replaced the {kind} space, and this "
                "environment has none; pass an environment in the same wrappers"
            )


def _is_idle(layer: Any) -> bool:
    """Whether a wrapper with a `step` of its own, as for shaping rewards, hands on all else unchanged."""
    if wrapper_kinds.is_map(layer) or not isinstance(layer, gymnasium.Wrapper):
        return False
    inner, passed = Stack(layer), []
    with inner.borrowed():
        vars(inner.cores[0])["_simulator"] = inner.simulator.resized(1)
        step, space = layer.env.step, deepcopy(layer.action_space)

        def noted(action: Any) -> Any:
            result = step(action)
            passed.append(deepcopy((action, result[0])))
            return result

        vars(layer.env)["step"] = noted
        space.seed(0)
        layer.reset(seed=0)
        for _ in range(_TRIAL_STEPS):
            passed.clear()
            observation, _, *ends, _ = layer.step(deepcopy(action := space.sample()))
            if not data_equivalence(passed, [(action, observation)], exact=True):
                return False
            if any(ends):
                layer.reset()
    return True
