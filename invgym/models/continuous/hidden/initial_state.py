"""A hidden world can start from a belief, or from counts that give one. The true state is drawn from it."""

from collections.abc import Iterator

import numpy as np

from invgym.core.given_state import GivenState
from invgym.models.continuous.engine import initial_state
from invgym.models.continuous.engine.distributions import phase_form
from invgym.models.continuous.engine.kernel.draws import Numbers, pack_distribution
from invgym.models.continuous.engine.kernel.events import redraw
from invgym.models.continuous.engine.kernel.records import EXIT
from invgym.models.continuous.engine.scenario import Exit
from invgym.models.continuous.engine.simulator import ItemSimulator
from invgym.models.continuous.engine.times import Erlang, PhaseType, Time, erlang_shape
from invgym.models.continuous.hidden.filters import Filter
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.runtime.memory import recent
from invgym.runtime.streams import spare_uniforms
from invgym.runtime.types import Array


def read_state(
    simulator: ItemSimulator[Scenario], belief_filter: Filter, given: GivenState
) -> dict[str, Array]:
    """The `counts` are the latest ones. Those of earlier steps, if `time` leaves any, count as unseen."""
    scenario, phases = simulator.scenario, len(belief_filter.owner)
    evidence = ["counts"] if simulator.window else ["counts", "belief"]
    given.allow([*evidence, "time", "position", "net_inventory"])
    counts = given.whole("counts", width=-1, high=belief_filter.largest_count)
    steps = given.whole("time", counts.shape[1] * scenario.step, unit=scenario.step)
    given.require(steps < scenario.episode_steps, "time", "the episode would be over")
    before_the_start = np.arange(counts.shape[1], 0, -1) > steps[:, None]
    given.require(
        ~before_the_start | (counts == 0), "counts", "there are more of them than steps up to `time`"
    )
    if simulator.window:  # the belief rests on just what the agent is shown
        counts = np.pad(counts, ((0, 0), (simulator.window, 0)))[:, -simulator.window :]
    if "belief" in given:
        belief = given.numbers("belief", width=phases, high=1)
        given.require(np.full(len(steps), "counts" not in given), "belief", "give either it or counts")
        given.require(np.abs(belief.sum(axis=1) - 1) < 1e-4, "belief", "its probabilities must sum to 1")
        if scenario.is_general_change_point:
            lasts = initial_state.can_last(scenario.exits(0), steps * scenario.step)
            given.require(lasts | (belief[:, 0] < 1e-6), "belief", "the first state is over by that time")
            belief[:, 0] *= lasts
    else:
        belief = np.exp(belief_filter.after_window(counts, steps))
    belief /= belief.sum(axis=1, keepdims=True)
    return {"counts": counts, "steps": steps, "belief": belief, **initial_state.read_stock(simulator, given)}


def draw_true_state(simulator: ItemSimulator[Scenario], copies: Array, belief: Array) -> None:
    scenario, (drawn,) = (
        simulator.scenario,
        spare_uniforms(simulator.keys[copies], simulator.episodes[copies], 5, 1).T,
    )
    phases = (belief.cumsum(axis=1)[:, :-1] < drawn[:, None]).sum(axis=1)
    for phase, (state, ways) in enumerate(_phases(scenario)):
        if len(here := copies[phases == phase]):
            now = simulator.copies["now"][here]
            ages = now if scenario.is_general_change_point else np.zeros(len(here))
            initial_state.enter(simulator, here, state, ways, ages, np.zeros(len(here)))


def redraw_true_state(simulator: ItemSimulator[Scenario], copies: Array, belief: Array) -> None:
    """This gives what `draw_true_state` gives, in mid-episode and much sooner."""
    table, exits, numbers = _packed_phases(simulator.scenario)
    drawn = spare_uniforms(simulator.keys[copies], simulator.episodes[copies], 5, 1)
    chosen = table[(belief.cumsum(axis=1)[:, :-1] < drawn).sum(axis=1)]
    simulator.copies["state"][copies] = chosen[:, 0]
    simulator.copies["entered"][copies] = (
        0 if simulator.scenario.is_general_change_point else simulator.copies["now"][copies]
    )
    packed = simulator.packed._replace(exits=exits, numbers=numbers)
    redraw(
        packed,
        simulator.copies,
        simulator.transit,
        copies,
        simulator.keys,
        simulator.episodes,
        chosen[:, 1:].copy(),
    )


@recent(8)
def _packed_phases(scenario: Scenario) -> tuple[Array, Array, Array]:
    """By phase, its state, its first exit and the number of its exits. Then the exits and their tables."""
    table, numbers = [], Numbers()
    exits: list[tuple[object, ...]] = []
    for state, ways in _phases(scenario):
        table.append((state, len(exits), len(ways)))
        running = np.cumsum([way.probability for way in ways])
        for way, share in zip(ways, running, strict=True):
            exits.append((way.target, share / running[-1], pack_distribution(way.duration, numbers)))
    return np.array(table), np.array(exits, dtype=EXIT), numbers.array()


def _phases(scenario: Scenario) -> Iterator[tuple[int, list[Exit]]]:
    """For each entry of a belief: its state, and the ways in which the rest of the stay may end."""
    for state in range(len(scenario.states)):
        ways = scenario.exits(state)
        if scenario.is_general_change_point or not ways:
            yield state, ways
            continue
        for duration in dict.fromkeys(way.duration for way in ways):
            for rest in _residual_times(duration):
                yield state, [way._replace(duration=rest) for way in ways if way.duration == duration]


def _residual_times(duration: Time) -> list[Time]:
    """The distribution of the time to the end, from each phase."""
    if shape := erlang_shape(duration):
        return [Erlang(shape=left, mean=duration.mean * left / shape) for left in range(shape, 0, -1)]
    generator = tuple(map(tuple, phase_form(duration)[1].tolist()))
    return [PhaseType(initial=tuple(row), generator=generator) for row in np.eye(len(generator)).tolist()]
