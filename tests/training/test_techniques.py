"""What the presets add to SB3, each against a plain calculation."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.stats import chisquare, logistic

import invgym
from invgym.training.callbacks import TwinBaseline
from invgym.training.learning_curve import LearningCurve, episodes_on_curve
from invgym.training.ordered_policy import RoundedLogistic
from invgym.training.runs import Run
from invgym.training.train import ResumedTraining, Training
from tests.training.test_resume import SHORT, TINY
from tests.worlds import PLAIN, seasons, state, world

SHOP = {
    "model": "periodic",
    "holding": 1,
    "lost_sale": 9,
    "fixed_cost": 5,
    "lead_time": 1,
    "horizon": 20,
    "demand": {"kind": "poisson", "mean": 2},
}


def distribution(sizes, gated, outputs, rows):
    made = RoundedLogistic(sizes, gated, torch.tensor(0.15))
    return made.proba_distribution(torch.tensor([outputs]).repeat(rows, 1))


def test_the_probabilities_are_those_of_a_rounded_logistic():
    probabilities = distribution([13], False, [0.6], 13).log_prob(torch.arange(13)).exp()
    low, span = 2**0.5, 14**0.5 - 2**0.5
    below = logistic(low + 0.4 * span, 0.55 * 0.15 * span).cdf(np.sqrt(np.arange(12) + 2.5))
    assert probabilities.numpy() == pytest.approx(np.diff([0, *below, 1]), rel=1e-3)


@pytest.mark.parametrize("gated", [False, True])
def test_draws_follow_the_probabilities(gated):
    outputs, actions = [0.3, 1.5] + [0.4] * gated, torch.tensor(list(product(range(4), range(3))))
    probabilities = distribution([4, 3], gated, outputs, 12).log_prob(actions).exp().double().numpy()
    torch.manual_seed(0)
    draws = distribution([4, 3], gated, outputs, 200_000).sample()
    counts = np.bincount(3 * draws[:, 0] + draws[:, 1], minlength=12)
    assert probabilities.sum() == pytest.approx(1, abs=1e-5)
    assert chisquare(counts, 200_000 * probabilities / probabilities.sum()).pvalue > 1e-3


def test_a_shut_gate_orders_nothing_and_a_centre_far_outside_is_marked_down():
    assert [distribution([9], True, [3.0, gate], 1).mode().item() for gate in (-0.1, 0.1)] == [0, 8]
    assert [distribution([9], False, [out], 1).entropy().item() < 0 for out in (-9.0, 0.0, 9.0)] == [1, 0, 1]


def test_twins_meet_the_same_demand_in_every_episode_whatever_they_do():
    training = Training(SHORT, changes={**TINY, "n_envs": 7, "twins": 3, "sb3": {"batch_size": 32}})
    env, demands = training._env.venv, []
    env.seed(0)
    env.reset()
    for _ in range(40):
        done = env.step(np.linspace(-1, 1, 7, dtype=np.float32)[:, None])[2]
        demands.append([env._core._simulator.report["demand"].copy(), done])
    by_copy = [column.tobytes() for column in np.moveaxis(np.array(demands), 2, 0)]
    assert [by_copy.index(each) for each in by_copy] == [0, 0, 0, 3, 3, 3, 6]


def test_a_twin_s_advantage_is_measured_from_the_others_and_a_lone_copy_s_is_kept():
    buffer, callback = SimpleNamespace(advantages=np.array([[1.0, 2, 6, 5]])), TwinBaseline(3)
    callback.edit(buffer)
    assert buffer.advantages.tolist() == [[-3, -1.5, 4.5, 5]]


def test_the_replay_buffer_holds_the_reward_that_each_action_caused(monkeypatch):
    """With no demand, a level costs just its own holding, four steps later."""
    monkeypatch.setattr(LearningCurve, "_keep", lambda self: None)  # these episodes are long to score
    changes = {"steps": 128, "n_envs": 4, "episode_length": 0, "sb3": {"buffer_size": 400}, **PLAIN}
    training = Training(world(state("a", 0), horizon=5000), "dqn", changes=changes)
    training.model.env = training.model.env.venv  # rewards as they are, not scaled
    buffer = training.run().model.replay_buffer
    levels = buffer.actions[: 32 - 4, :, 0]
    cost = 1.2 * (1 - np.exp(-0.05 * 0.25)) / 0.05 * levels
    assert levels.any() and buffer.rewards[: 32 - 4] == pytest.approx(-cost, abs=1e-5)


@pytest.mark.parametrize("scenario", [SHOP, seasons(model="hidden", horizon=20)], ids=["orders", "history"])
def test_a_saved_run_keeps_its_statistics_and_its_curve_is_its_score(scenario, tmp_path):
    run = Training(scenario, changes={"steps": 32_768}).run()
    assert (run.model.policy.features_extractor.mean != 0).all()
    run.save(tmp_path)
    episodes = episodes_on_curve("ppo", 32_768, run.scenario.episode_steps)
    score = invgym.evaluate(invgym.load_agent(tmp_path), run.make_env(), episodes, seed=1, exact=False)
    assert score == invgym.evaluate(run.model, run.make_env(), episodes, seed=1, exact=False)
    assert run.curve[-1][1] == pytest.approx(score.gap_percent, rel=1e-3)
    assert ResumedTraining(Run.load(tmp_path), {"steps": 49_000}).run().steps == 49_152


@pytest.mark.parametrize("window", [1, 3, 20])
def test_the_history_s_features_take_any_window(window):
    changes = {**TINY, "steps": 64, "env": {"window": window}, "scaling": "bounds"}
    assert Training(seasons(model="hidden", horizon=5), changes=changes).run().curve


@pytest.mark.parametrize(
    ("algorithm", "changes"),
    [
        ("dqn", {"twins": 2}),
        ("dqn", {"distribution": "logistic"}),
        ("recurrent-ppo", {"distribution": "logistic"}),
    ],
)
def test_a_technique_is_refused_where_it_would_be_wrong(algorithm, changes):
    with pytest.raises(invgym.InputError, match=f"not for {algorithm}"):
        Training(SHOP, algorithm, changes=changes)


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"distribution": "categorical"}, "set action = 'discrete'"),
        ({"distribution": "gaussian", "action": "discrete"}, "is for continuous actions"),
    ],
)
def test_a_distribution_that_does_not_suit_the_actions_is_refused(changes, remedy):
    with pytest.raises(invgym.InputError, match=remedy):
        Training(SHOP, changes=changes)
