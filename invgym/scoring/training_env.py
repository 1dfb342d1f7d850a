"""What an agent was trained in, and how the environment of the score differs from that."""

from typing import Any

from invgym.core.interface import Interface
from invgym.core.model import model_of
from invgym.core.simulator import BaseSimulator
from invgym.environments.scaling import ScaledInterface
from invgym.runtime.errors import InputError
from invgym.scenarios.loading import load_scenario
from invgym.scoring import normalisers, wrapper_kinds
from invgym.scoring.stack import Stack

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


def statistics(
    agent: Any, trained_in: Stack | None, stack: Stack, scaling: str
) -> tuple[list[tuple[Any, Any]], Any]:
    """Each normaliser of the stack, with the one whose statistics it should use. Also the model's own
    `VecNormalize`, if the stack lacks one, and that can be applied to what the stack gives; else None."""
    own = agent.get_vec_normalize_env() if hasattr(agent, "get_vec_normalize_env") else None
    own = own if own is not None and normalisers.is_normaliser(own) else None
    trained = trained_in.normalisers if trained_in else [] if own is None else [own]
    pairs = []
    for layer in stack.normalisers:
        alike = [each for each in trained if type(each) is type(layer) and not normalisers.is_blank(each)]
        source = layer if layer in alike or not alike else alike[0]
        if normalisers.is_blank(source) and getattr(agent, "num_timesteps", None) != 0:
            raise InputError(
                f"the {type(layer).__name__} of this environment has no statistics yet, so it cannot be what "
                "the agent was trained with; pass the training environment, or load the statistics saved "
                "from it"
            )
        pairs.append((layer, source))
    if own is None or any(wrapper_kinds.is_sb3(layer, "VecNormalize") for layer in stack.normalisers):
        _require_raw_observations(agent, stack, scaling)
        return pairs, None
    outside = trained_in.layers[: trained_in.layers.index(own)] if trained_in else []
    if not all(map(wrapper_kinds.is_transparent, outside)):
        raise InputError(
            "the model was trained with a VecNormalize inside other wrappers, and this environment has none; "
            "pass model.get_env(), or an environment in the same wrappers"
        )
    return pairs, own


def _require_raw_observations(agent: Any, stack: Stack, scaling: str) -> None:
    last = normalisers.last_training_observations(agent)
    if stack.changing or last is None or last.shape[1:] != stack.interface.observation_space.shape:
        return
    if not (
        _recorded_interface(agent, scaling) or ScaledInterface(stack.simulator, None, scaling)
    ).could_show(last):
        raise InputError(
            "the model was trained on observations outside this environment's range, as VecNormalize or "
            "another scenario gives; pass the scenario and the wrappers of its training, such as "
            "VecNormalize.load(file, env)"
        )


def notes(agent: Any, trained_in: Stack | None, stack: Stack, scaling: str) -> list[str]:
    if trained_in is None:
        recorded = _recorded_interface(agent, scaling)
        return changes(recorded, stack.simulator) if recorded else []
    lacking = [name for name in _maps(trained_in) if name not in _maps(stack)]
    return changes(trained_in.interface, stack.simulator) + [
        f"The model was trained with {name}, which this environment lacks. It is scored without."
        for name in lacking
    ]


def _recorded_interface(agent: Any, scaling: str) -> ScaledInterface | None:
    if (record := getattr(agent, TRAINED_ON, None)) is None:
        return None
    scenario = load_scenario(record["scenario"])
    return ScaledInterface(
        model_of(scenario).simulator(scenario, 1, **recorded_options(agent)), None, scaling
    )


def _maps(stack: Stack) -> list[str]:
    maps = (
        layer
        for layer in stack.changing
        if wrapper_kinds.is_map(layer) and not wrapper_kinds.is_vec_normalize(layer)
    )
    names = list(dict.fromkeys(type(layer).__name__ for layer in maps))
    return [*names, "action masks"] if stack.has_masks else names


def changes(before: Interface, now: BaseSimulator[Any]) -> list[str]:
    """Observations and continuous actions are shares of scales that the scenario sets. Say which differ."""
    old, new = before.scales, ScaledInterface(now, None, before.scaling).scales
    differing = [
        f"{name} was {old.get(name)!s:.80} and is {new.get(name)!s:.80}"
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    if not differing:
        return []
    return [
        "The agent was made for another scenario, and its observations and actions stand for other "
        f"quantities here: {'; '.join(differing)}. To keep their meaning, keep these as they were."
    ]
