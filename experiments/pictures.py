"""Redraw the pictures of the environments' pages. That of SemiMarkov-v1 is levels.png of `make demo`."""

from pathlib import Path

import gymnasium as gym

import invgym
from invgym.core.model import model_of
from invgym.runtime.plots import save
from invgym.scoring.explaining.picture import regret_figure
from invgym.scoring.stack import unwrap

IMAGES = Path(__file__).parents[1] / "docs" / "images"
PICTURES = {
    # file: scenario, figure, baselines
    "renewal": ("regular-demand", "levels", ["optimal", "poisson"]),
    "no-disposal": ("no-returns", "levels", ["optimal", "myopic"]),
    "hidden-world": ("life-cycle", "episode", ["optimal", "most-likely"]),
    "pricing-profit": ("priced-seasons", "profit", ["optimal"]),
    "dynamic-pricing-prices": ("dynamic-seasons", "prices", ["optimal", "thesis"]),
    "lost-sales": ("lost-sales", "orders", ["optimal", "base-stock"]),
    "warehouse-stock": ("staggered", "stock", ["optimal", "greedy"]),
    "warehouse-levels": ("staggered", "levels", ["optimal", "greedy"]),
}

if __name__ == "__main__":
    for file, (scenario, figure, names) in PICTURES.items():
        env = gym.make(invgym.env_id(scenario), scenario=scenario)
        system, actions = unwrap(env)
        agents = {name: invgym.baseline(name, env) for name in names}
        drawn = model_of(system.scenario).figures(system, actions, agents)
        save({file: drawn[figure]}, IMAGES)
    env = gym.make("invgym/SemiMarkov-v1", action="discrete", scaling="bounds")
    blind = invgym.baseline("age-blind", env)
    save({"regret": regret_figure(blind, *unwrap(env), "age-blind", invgym.explain(blind, env))}, IMAGES)
