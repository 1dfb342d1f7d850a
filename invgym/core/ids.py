"""Gymnasium adapters around the simulators."""

from invgym.core.loading import ScenarioLike, load_scenario
from invgym.core.registry import ENVIRONMENTS


def env_id(scenario: ScenarioLike) -> str:
    """The id under which `gym.make` runs this scenario."""
    loaded = load_scenario(scenario)
    if loaded.model == "semi-markov" and loaded.has_interarrivals:
        return "invgym/Renewal-v0"
    if loaded.model == "semi-markov" and not loaded.disposal:
        return "invgym/NoDisposal-v0"
    return next(name for name, (model, _) in ENVIRONMENTS.items() if model == loaded.model)
