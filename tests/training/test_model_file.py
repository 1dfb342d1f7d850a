"""Opening a model runs none of its code, and gives what SB3's own `load` gives."""

import base64
import io
import json
import os
import pickle
import shutil
import zipfile

import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, TQC, TRPO, CrossQ, MaskablePPO
from stable_baselines3 import PPO, SAC, TD3

import invgym
from invgym.training.presets import ALGORITHMS
from invgym.training.runs import Run
from invgym.training.train import ResumedTraining, Training
from tests.cli.test_policies import written
from tests.models.finite.examples import model as finite_model
from tests.test_stored import STORED
from tests.training.test_learning_curve import CASES, OFF_POLICY
from tests.training.test_resume import SHORT, TINY
from tests.worlds import make

RUNS = {f"{path.parts[-3]}-{path.parts[-2]}": path.parent for path in sorted(STORED.glob("*/*/run.json"))}
TRAININGS = CASES | {
    "rmsprop": (SHORT, "a2c", {**TINY, "sb3": {"n_steps": 16, "use_rms_prop": True}}),
    "entropy": (SHORT, "sac", {**OFF_POLICY, "sb3": {**OFF_POLICY["sb3"], "ent_coef": "auto", "n_steps": 3}}),
}


class MakesAFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


class Halved(torch.nn.ReLU):
    def forward(self, values):
        return super().forward(values) / 2


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        parts = {each: archive.read(each) for each in archive.namelist()}
    parts[name] = change(parts[name])
    with zipfile.ZipFile(path, "w") as archive:
        for each, content in parts.items():
            archive.writestr(each, content)


def plant_code(path, mark):
    """Every pickle but that of the last observations makes the folder `mark`, and `env` names a module."""

    def change(text):
        code = {":serialized:": base64.b64encode(pickle.dumps(MakesAFolder(mark))).decode()}
        data = json.loads(text) | {"extra": code, "env": "no_such_module:Env-v0"}
        for name, entry in data.items():
            if isinstance(entry, dict) and ":serialized:" in entry and name != "_last_obs":
                entry |= code
        return json.dumps(data)

    rewrite(path, "data", change)


def assert_acts_alike(model, expected):
    assert type(model.policy) is type(expected.policy)
    assert (model.observation_space, model.action_space) == (
        expected.observation_space,
        expected.action_space,
    )
    seen = np.random.default_rng(0).uniform(0, 0.9, (50, *model.observation_space.shape))
    actions = [each.predict(seen, deterministic=True)[0] for each in (model, expected)]
    np.testing.assert_array_equal(*actions)


@pytest.mark.parametrize("stored", RUNS.values(), ids=RUNS)
def test_a_stored_run_and_its_bare_model_act_as_before_and_run_no_code(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    plant_code(folder / "model.zip", tmp_path / "ran")
    run = Run.load(folder)
    expected = ALGORITHMS[run.algorithm].load(stored / "model.zip")
    assert_acts_alike(run.model, expected)
    bare = invgym.load_agent(shutil.copy(folder / "model.zip", tmp_path))
    assert_acts_alike(bare, expected)
    np.testing.assert_array_equal(bare._last_obs, expected._last_obs)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "case", [each if each == "entropy" else pytest.param(each, marks=pytest.mark.slow) for each in TRAININGS]
)
def test_a_rebuilt_run_goes_on_exactly_as_an_unpickled_one(case, tmp_path):
    scenario, algorithm, changes = TRAININGS[case]
    Training(scenario, algorithm, changes=changes).run().save(tmp_path)
    run = Run.load(tmp_path)
    unpickled = Run(**vars(run) | {"model": ALGORITHMS[algorithm].load(tmp_path / "model.zip")})
    models = [ResumedTraining(each, {"steps": 2 * run.steps}).run().model for each in (run, unpickled)]
    torch.testing.assert_close(*(each.policy.state_dict() for each in models), rtol=0, atol=0)


@pytest.mark.parametrize("algorithm", [TRPO, MaskablePPO, QRDQN, SAC, TD3, TQC, CrossQ])
def test_an_ordinary_bare_model_needs_no_trust(algorithm, tmp_path):
    env = make(SHORT, action="continuous" if algorithm in (SAC, TD3, TQC, CrossQ) else "discrete")
    model = algorithm("MlpPolicy", env, policy_kwargs={"activation_fn": torch.nn.ELU, "net_arch": [4]})
    model.save(tmp_path / "model.zip")
    assert_acts_alike(invgym.load_agent(tmp_path / "model.zip"), model)


@pytest.mark.parametrize("command", ["evaluate", "explain"])
@pytest.mark.parametrize("own", ["policy", "layer"])
def test_a_bare_model_with_a_class_of_its_own_needs_trust(cli, tmp_path, command, own):
    class ActorCriticPolicy(PPO.policy_aliases["MlpPolicy"]):
        pass

    policy = ActorCriticPolicy if own == "policy" else "MlpPolicy"
    model = PPO(policy, make(SHORT), policy_kwargs={"activation_fn": Halved} if own == "layer" else {})
    model.save(tmp_path / "model.zip")
    arguments = [command, written(tmp_path, SHORT), "--policy", tmp_path / "model.zip", "--episodes", 2]
    refused = cli(*arguments)
    assert refused.status == 2 and "--trust" in refused.err
    assert cli(*arguments, "--trust").status == 0


def test_code_among_the_weights_is_refused(tmp_path):
    folder = shutil.copytree(RUNS["0.1.0-ppo"], tmp_path / "run")
    torch.save(MakesAFolder(tmp_path / "ran"), code := io.BytesIO())
    rewrite(folder / "model.zip", "policy.optimizer.pth", lambda _: code.getvalue())
    with pytest.raises(invgym.InputError, match="more than tensors"):
        invgym.load_agent(folder)
    assert not (tmp_path / "ran").exists()


def test_a_run_is_refused_once_its_class_has_other_actions(tmp_path, monkeypatch):
    scenario = finite_model(lambda x, a: [(1, 1 + a, {"x": 0})])
    invgym.register("mine/Model-v0", scenario)
    Training(scenario, changes=TINY).run().save(tmp_path)
    monkeypatch.setattr(type(scenario), "actions", lambda self: {"a": 7})
    with pytest.raises(invgym.InputError, match="other actions"):
        invgym.load_agent(tmp_path)
