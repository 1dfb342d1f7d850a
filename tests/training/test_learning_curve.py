"""The quick ways of a run, against SB3's own."""

import copy

import numpy as np
import pytest

import invgym
from invgym.training.learning_curve import LearningCurve, episodes_on_curve
from invgym.training.train import Training
from tests.training.test_resume import SHORT, TINY, stop_at
from tests.worlds import seasons

HIDDEN = seasons(model="hidden", horizon=5)
OFF_POLICY = {"steps": 96, "n_envs": 8, "sb3": {"learning_starts": 32, "batch_size": 32, "buffer_size": 200}}
ON_POLICY = {**TINY, "steps": 192, "learning_rate": 0.02}
CATEGORICAL = {"action": "discrete", "distribution": "categorical"}
CASES = {
    "logistic": ("lost-sales", "ppo", ON_POLICY),
    "gaussian": (SHORT, "ppo", {**ON_POLICY, "distribution": "gaussian"}),
    "categorical": (SHORT, "a2c", {**ON_POLICY, **CATEGORICAL, "sb3": {"n_steps": 16}}),
    "two items": ("staggered", "ppo", {**ON_POLICY, "action": "discrete"}),
    "dqn": (HIDDEN, "dqn", OFF_POLICY),
    "sac": (SHORT, "sac", OFF_POLICY),
    "sde": (SHORT, "sac", {**OFF_POLICY, "sb3": {**OFF_POLICY["sb3"], "use_sde": True}}),
    "lstm": (HIDDEN, "recurrent-ppo", {**ON_POLICY, "policy": {"n_lstm_layers": 2}}),
}


@pytest.mark.parametrize(("scenario", "algorithm", "changes"), CASES.values(), ids=CASES)
@pytest.mark.slow
def test_each_point_is_the_score_of_the_policy_of_that_moment(scenario, algorithm, changes, monkeypatch):
    weights, keep = {}, LearningCurve._keep

    def keep_a_copy(self):
        weights[self.model.num_timesteps] = copy.deepcopy(self.model.policy.state_dict())
        keep(self)

    monkeypatch.setattr(LearningCurve, "_keep", keep_a_copy)
    run = Training(scenario, algorithm, changes=changes).run()
    assert [steps for steps, _ in run.curve] == list(weights) and len(dict(map(reversed, run.curve))) > 2
    for steps, gap in run.curve:
        run.model.policy.load_state_dict(weights[steps])
        assert gap == pytest.approx(
            invgym.evaluate(run.model, run.make_env(), 4, seed=1, exact=False).gap_percent
        )


def test_a_log_and_ctrl_c_change_no_point():
    whole = Training(SHORT, changes=TINY).run().curve
    logged = Training(SHORT, changes={**TINY, "sb3": {**TINY["sb3"], "verbose": 1}}).run().curve
    assert np.array(logged) == pytest.approx(np.array(whole))
    assert np.array(Training(SHORT, changes=TINY).run(stop_at(150)).curve) == pytest.approx(
        np.array(whole[:3])
    )


def test_a_shorter_run_is_scored_on_fewer_episodes():
    assert [episodes_on_curve("ppo", steps, 800) for steps in (1, 1_000_000, 3_000_000)] == [4, 24, 64]
    assert episodes_on_curve("sac", 800_000, 800) == 64


@pytest.mark.parametrize("action", ["discrete", "continuous"])
def test_a_run_that_diverges_says_so(action):
    training = Training(SHORT, changes={**TINY, "action": action})
    with pytest.raises(invgym.InputError, match="diverged"):
        training.run(lambda steps: training.model.policy.action_net.bias.data.fill_(np.nan))
