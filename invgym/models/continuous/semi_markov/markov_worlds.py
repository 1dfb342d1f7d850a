"""Markov worlds made from a semi-Markov one."""

from typing import Any

from invgym.models.continuous.engine.times import erlang_shape
from invgym.models.continuous.semi_markov.scenario import Scenario
from invgym.runtime.errors import InputError
from invgym.scenarios.base import ScenarioLike
from invgym.scenarios.loading import load_scenario


def visible_stages(scenario: ScenarioLike) -> Scenario:
    """Make each stage of an Erlang stay a state that can be seen (section 2.2.2).

    The demand is the same, so the fall in the optimal cost is what seeing the stages is worth.

    Args:
        scenario: A semi-Markov scenario whose stays are all exponential or Erlang.

    Returns:
        The Markov scenario, in which stage 2 of ``low`` is named ``low/2``.
    """
    loaded = load_scenario(scenario)
    if not isinstance(loaded, Scenario):
        raise InputError(f"visible_stages needs a semi-markov scenario, not a {loaded.model} one")
    if not loaded.is_poisson and loaded.carry_over == "forget":
        raise InputError(
            "carry_over: 'forget' would restart the interarrival time at every stage; use 'keep' or "
            "'quantile'"
        )
    data = loaded.to_dict()
    shapes = [_stage_count(loaded, index) for index in range(len(loaded.states))]
    names = [
        [f"{name}/{stage + 1}" for stage in range(shape)] if shape > 1 else [name]
        for name, shape in zip(loaded.names, shapes, strict=True)
    ]
    states = []
    for index, state in enumerate(data["states"]):
        exits = {names[way.target][0]: way.probability for way in loaded.exits(index)}
        following = [*({name: 1.0} for name in names[index][1:]), exits]
        mean = loaded.mean_stay(index) / shapes[index]
        states += [
            _memoryless(state, name, mean, to) for name, to in zip(names[index], following, strict=True)
        ]
    return Scenario.parse({**data, "states": states}, "the scenario with visible stages")


def with_memoryless_stays(scenario: Scenario) -> Scenario:
    """The Markov approximation, which has the same mean stays and the same transition probabilities."""
    data, names = scenario.to_dict(), scenario.names
    states = []
    for index, state in enumerate(data["states"]):
        exits = {names[way.target]: way.probability for way in scenario.exits(index)}
        states.append(_memoryless(state, names[index], scenario.mean_stay(index), exits))
    return Scenario.model_validate({**data, "states": states})


def _stage_count(scenario: Scenario, index: int) -> int:
    stays = {(erlang_shape(way.duration), way.duration.mean) for way in scenario.exits(index)} or {(1, 0.0)}
    shape, _ = next(iter(stays))
    if len(stays) > 1 or shape is None:
        raise InputError(
            f"states[{index}].duration: the stay in {scenario.names[index]!r} has no stages to show; "
            "it must be exponential or erlang, and the same whatever follows"
        )
    return shape


def _memoryless(state: dict[str, Any], name: str, mean: float, following: dict[str, float]) -> dict[str, Any]:
    stay = {"duration": {"kind": "exponential", "mean": mean}, "next": following} if following else {}
    return {**state, "name": name, **stay}
