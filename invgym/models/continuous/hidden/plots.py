"""One episode: the demand, the true state, the filter's belief and the levels."""

from collections.abc import Mapping

import numpy as np

from invgym.core.baselines import Baseline, ConstantRule
from invgym.core.batch import Batch
from invgym.core.interface import Interface
from invgym.core.plots import legend
from invgym.core.rollout import Agent, episode
from invgym.models.continuous.engine.plots import draw_demand, draw_field, shown_steps
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.models.continuous.hidden.solver import costs_and_filter
from invgym.runtime.plots import panels, plain
from invgym.runtime.types import Figure


def figures(system: Batch[Scenario], interface: Interface, agents: Mapping[str, Agent]) -> dict[str, Figure]:
    scenario, length = system.scenario, shown_steps(system.scenario)
    reports = {name: episode(agent, system, interface, length)[0] for name, agent in agents.items()}
    believing = system.resized(1, observation="belief")
    plain_view = Interface(believing)
    idle = Baseline(believing, plain_view, ConstantRule(0))
    report, observations = episode(idle, believing, plain_view, length)
    seen = believing.decode(observations)
    figure, (demand, belief, position) = panels(3, height=1.8, sharex=True)
    draw_demand(demand, scenario, report)
    probabilities = costs_and_filter(scenario)[1].by_state(seen["belief"])
    for state, probability in enumerate(np.transpose(probabilities)):
        belief.plot(seen["time"], probability, color=f"C{state + 2}", label=plain(scenario.names[state]))
    belief.set(ylabel="belief", ylim=(-0.03, 1.03))
    legend(belief)
    draw_field(position, scenario, reports, "position")
    position.set(xlabel="time")
    return {"episode": figure}
