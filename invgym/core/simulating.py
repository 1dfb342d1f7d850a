"""Solutions that value their model's baselines one by one, some of them by simulation."""

from abc import abstractmethod
from typing import Any

from invgym.core.baselines import Baseline, ConstantRule
from invgym.core.interface import Interface
from invgym.core.ledger import Totals
from invgym.core.model import build_baseline, model_of, names_of_baselines
from invgym.core.rollout import episode_keys, play
from invgym.core.solution import BaseSolution, Estimate
from invgym.runtime.errors import require_choice
from invgym.scenarios.base import ScenarioT
from invgym.scenarios.criterion import Criterion, Discounted
from invgym.scenarios.schema import unchecked_copy

_ESTIMATE_SEED = 2005


class SimulatingSolution(BaseSolution[ScenarioT]):
    @abstractmethod
    def _estimate(self, name: str) -> Estimate:
        """The value of one baseline."""

    @property
    def _baseline_names(self) -> list[str]:
        return names_of_baselines(model_of(self.scenario).simulator(self.scenario, 1, regret=False))

    def _find_baselines(self) -> dict[str, Estimate]:
        return {name: self._estimate(name) for name in self._baseline_names}

    @property
    def _valued(self) -> ScenarioT:
        """The scenario whose episodes estimate the value: a discounted one gets its default horizon."""
        scenario = self.scenario
        endless = isinstance(scenario.criterion, Discounted)
        return unchecked_copy(scenario, horizon=None) if endless else scenario

    @property
    def _shortened(self) -> Criterion | None:
        """The criterion of simulated episodes, where a model can do with less than the whole one."""
        return None

    def _simulate(self, policy: str | int, episodes: int, **options: Any) -> Totals:
        """The totals of `rollout.play` for a baseline or a constant level. All meet the same episodes."""
        system = model_of(self.scenario).simulator(self._valued, 1, **options)
        interface = Interface(system)
        if isinstance(policy, str):
            agent = build_baseline(policy, system, interface)
        else:
            agent = Baseline(system, interface, ConstantRule(policy))
        return play(agent, system, interface, episode_keys(_ESTIMATE_SEED, episodes), self._shortened)


class PerBaselineSolution(SimulatingSolution[ScenarioT]):
    def baseline_value(self, baseline: str) -> float:
        """One entry of `baselines`, without the work for the others."""
        require_choice("baseline for this scenario", baseline, self._baseline_names)
        return float(self._estimate(baseline).value)
