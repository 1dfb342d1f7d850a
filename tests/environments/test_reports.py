"""A model declares its report, and shared code passes on whatever that holds."""

import dataclasses
import pickle

import numpy as np
import pytest

import invgym
from invgym.core.simulator import report_dtype
from invgym.models.warehouse.simulator import Simulator
from tests.worlds import make


def test_an_info_has_each_field_whatever_its_type_and_place():
    env = make("steady").unwrapped
    env._simulator.report = np.zeros(1, report_dtype(("by_node", "i8", (2,)), ("half", "f4"), ("flag", "?")))
    env._info_keys = env._simulator.info_keys
    env._learn_report()
    env._simulator.report[0] = (0, 0, 1, 1, [4, 5], 2.5, True, -3, False)
    reward, ended, info = env._read(env._simulator.report)
    env._simulator.report["by_node"] = 0
    assert (reward, ended, info.pop("by_node").tolist()) == (-3, False, [4, 5])
    assert info == {"regret": 1, "half": 2.5, "flag": True}


def test_a_score_gives_the_means_that_a_model_declares_by_item(monkeypatch):
    monkeypatch.setattr(Simulator, "averaged", ("demands",))
    env = make("staggered")
    score = invgym.evaluate(invgym.baseline("greedy", env), env, 400, exact=False)
    means = [cycle.period_mean for cycle in env.unwrapped._simulator.warehouse.cycles]
    assert score.mean_demands == pytest.approx(means, rel=0.02)
    assert score.to_dict()["mean_demands"] == list(score.mean_demands)


def test_a_mean_of_another_model_is_none_and_a_misspelt_one_is_an_error():
    env = make("steady")
    score = invgym.evaluate(invgym.baseline("optimal", env), env, 2)
    assert score.mean_lost is None and "mean_lost" not in score.to_dict()
    assert not hasattr(score, "mean_retrun")


def test_a_score_survives_copying_in_every_form():
    env = make("perishable")
    score = invgym.evaluate(invgym.baseline("optimal", env), env, 2)
    assert score.mean_wasted > 0 and pickle.loads(pickle.dumps(score)) in {score}
    assert invgym.Score(**score.to_dict()).to_dict() == score.to_dict()
    assert dataclasses.replace(score, mean_lost=7.0).means == {**score.means, "lost": 7.0}
