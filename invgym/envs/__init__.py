"""Gymnasium adapters around the simulators."""

from invgym._registry import ENVIRONMENTS
from invgym.scenarios import ScenarioLike, load_scenario


def env_id(scenario: ScenarioLike) -> str:
    """The id under which `gym.make` runs this scenario."""
    loaded = load_scenario(scenario)
    if loaded.model == "semi-markov" and loaded.has_interarrivals:
        return "invgym/Renewal-v0"
    if loaded.model == "semi-markov" and not loaded.disposal:
        return "invgym/NoDisposal-v0"
    return next(name for name, (model, _) in ENVIRONMENTS.items() if model == loaded.model)
