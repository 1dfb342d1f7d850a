"""Redraw the pictures of the environments' pages. That of SemiMarkov-v1 is levels.png of `make demo`."""

from pathlib import Path

import gymnasium as gym
import numpy as np

import invgym
from invgym.core.model import model_of
from invgym.runtime.plots import panels, save
from invgym.runtime.types import Figure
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


def beliefs_figure() -> Figure:
    """The optimal and the myopic decision at each belief, with a corner for each market."""
    shares = np.array([(a, b, 120 - a - b) for a in range(121) for b in range(121 - a)]) / 120
    corners = np.array([(0, 0), (1, 0), (0.5, 0.87)])
    figure, grid = panels(2, 2, height=3.2)
    rows = [("invgym/CensoredDemand-v0", 0, "order"), ("invgym/PriceDiscovery-v0", 1, "price, by its index")]
    for (env_id, column, label), row in zip(rows, (grid[:2], grid[2:]), strict=True):
        envs = gym.make_vec(env_id, len(shares), observation="belief", action="discrete")
        observations, _ = envs.reset(seed=0, options={"state": {"belief": shares}})
        chosen = {
            name: invgym.baseline(name, envs).predict(observations)[0].reshape(len(shares), -1)[:, column]
            for name in ("optimal", "myopic")
        }
        for (name, values), axes in zip(chosen.items(), row, strict=True):
            mesh = axes.tripcolor(*(shares @ corners).T, values, vmin=0, vmax=np.max(list(chosen.values())))
            axes.set_title(f"{env_id.removeprefix('invgym/')}: {name}", pad=16)
            axes.set_axis_off()
            for market, corner in enumerate(corners):
                axes.text(*corner, f"market {market}", ha="center", va="bottom" if corner[1] else "top")
        figure.colorbar(mesh, ax=row, label=label)
    return figure


if __name__ == "__main__":
    save({"hidden-market": beliefs_figure()}, IMAGES)
    for file, (scenario, figure, names) in PICTURES.items():
        env = gym.make(invgym.env_id(scenario), scenario=scenario)
        system, actions = unwrap(env)
        agents = {name: invgym.baseline(name, env) for name in names}
        drawn = model_of(system.scenario).figures(system, actions, agents)
        save({file: drawn[figure]}, IMAGES)
    env = gym.make("invgym/SemiMarkov-v1", action="discrete", scaling="bounds")
    blind = invgym.baseline("age-blind", env)
    save({"regret": regret_figure(blind, *unwrap(env), "age-blind", invgym.explain(blind, env))}, IMAGES)
