import json
import shutil
import warnings

import numpy as np
import pytest
import tomli_w
from stable_baselines3 import PPO

import invgym
from invgym.training import callbacks, runs
from invgym.training.runs import Run
from invgym.training.train import ResumedTraining, Training
from tests.models.finite.examples import model as finite_model
from tests.test_stored import STORED
from tests.worlds import seasons

QUICK = seasons(discount_rate=0.5)
SHORT = seasons(horizon=10)
TINY = {"steps": 256, "n_envs": 4, "sb3": {"n_steps": 16, "batch_size": 32}}


def stop_at(limit):
    def report(steps):
        if steps >= limit:
            raise KeyboardInterrupt

    return report


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    Training(SHORT, changes=TINY).run().save(folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def test_an_interrupted_run_goes_on_learning(cli, tmp_path):
    early = Training(QUICK, changes={"steps": 500_000}).run(stop_at(20_000))
    early.save(tmp_path)
    record = cli("train", "--resume", tmp_path, "--json").json()
    solution = invgym.solve(QUICK)
    target = 100 * (solution.baselines["constant"] / solution.value - 1) / 2
    before, after = (
        invgym.evaluate(model, early.make_env(), 200).gap_percent
        for model in (early.model, invgym.load_agent(tmp_path))
    )
    assert after < target < before
    assert not record["interrupted"] and record["resumed_at"] == [early.steps]
    assert 500_000 <= record["steps"] < 500_000 + 256 * 32 and record["seconds"] > early.seconds
    steps = [steps for steps, _ in record["curve"]]
    assert record["curve"][: len(early.curve)] == [list(point) for point in early.curve]
    assert steps == sorted(set(steps)) and steps[-1] == record["steps"]


def test_the_schedules_and_the_scaling_go_on_as_in_an_unbroken_run(tmp_path):
    def watch(training, stop=np.inf):
        seen, policy = {}, training.model.policy

        def report(steps):
            stop_at(stop)(steps)
            rate, count = policy.optimizer.param_groups[0]["lr"], training.model.env.statistics.count
            seen[steps] = (rate, policy.width.item(), count)

        return seen, training.run(report)

    changes = {**TINY, "steps": 512}
    whole, _ = watch(Training(SHORT, changes=changes))
    watch(Training(SHORT, changes=changes), stop=256)[1].save(tmp_path)
    rest, _ = watch(ResumedTraining(Run.load(tmp_path), {}))
    assert min(rest) == 260 and max(rest) == 512
    for steps in range(324, 513, 4):  # from the first update on
        assert rest[steps] == pytest.approx(whole[steps])


@pytest.mark.parametrize("algorithm", ["dqn", "sac"])
def test_the_replay_buffer_is_refilled_by_the_saved_policy_before_any_update(
    algorithm, tmp_path, monkeypatch
):
    changes = {"steps": 128, "n_envs": 4, "sb3": {"learning_starts": 32, "batch_size": 32}}
    Training(SHORT, algorithm, changes=changes).run().save(tmp_path)
    training = ResumedTraining(Run.load(tmp_path), {"steps": 192})
    model, updates, held = training.model, training.model._n_updates, {}
    model.exploration_schedule, model.exploration_rate = lambda progress: 0.0, 0.0
    monkeypatch.setattr(type(model.action_space), "sample", lambda space: pytest.fail("a random action"))
    run = training.run(lambda steps: held.update({model._n_updates - updates: model.replay_buffer.pos * 4}))
    assert held[0] == 128 and run.steps == 192 and model._n_updates == updates + 64 // 4


@pytest.mark.parametrize("name", ["ppo", "recurrent-ppo"])
def test_a_run_of_the_first_release_is_extended(cli, name, tmp_path):
    old = shutil.copytree(STORED / "0.1.0" / name, tmp_path / "old")
    before, earlier = files(old), json.loads((old / "run.json").read_text())
    steps = earlier["steps"] + 4096
    record = cli("train", "--resume", old, "--steps", steps, "--out", tmp_path / "new", "--json").json()
    assert record["steps"] >= steps and record["settings"]["scaling"] == "bounds"
    assert {**earlier["settings"], "steps": steps}.items() <= record["settings"].items()
    assert record["curve"][: len(earlier["curve"])] == earlier["curve"] != record["curve"]
    assert files(old) == before
    assert invgym.load_agent(tmp_path / "new")._n_updates > invgym.load_agent(old)._n_updates


def test_the_first_command_may_be_repeated_and_resuming_repeats_exactly(cli, folder, tmp_path):
    (tmp_path / "shop.toml").write_text(tomli_w.dumps(SHORT))
    same = [tmp_path / "shop.toml", "--algo", "PPO", "--seed", 0, "--set", "n_envs=4", "--out", folder]
    arguments = ["train", "--resume", folder, "--steps", 384, "--json"]
    copy = cli(*arguments, "--out", tmp_path / "copy").json()
    assert cli(*arguments, *same).json()["curve"] == copy["curve"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "has 256 steps already"),
        (["--steps", 100], "give a larger --steps"),
        (["--steps", 999, "steady"], "another scenario"),
        (["--steps", 999, "--algo", "a2c"], "the run's is ppo"),
        (["--steps", 999, "--seed", 1], "the run's is 0"),
        (["--steps", 999, "--set", "learning_rate=1"], "the run has learning_rate = 0.006"),
        (["--steps", 999, "--set", "sb3.gamma=0.9"], "the run has no sb3.gamma"),
        (["--steps", 999, "--observation", "belief"], "env.observation"),
        (["--steps", 999, "--set", "steps=888"], "give only one"),
        (["--steps", 999, "--out", STORED], "--overwrite"),
    ],
)
def test_options_that_conflict_are_refused(cli, folder, arguments, message):
    before, result = files(folder), cli("train", "--resume", folder, *arguments)
    assert (result.status, result.out) == (2, "") and message in result.err and files(folder) == before


@pytest.mark.parametrize("fault", ["training", "saving", "diverging"])
def test_a_failure_leaves_the_earlier_run(cli, folder, fault, monkeypatch):
    def fail(*arguments):
        raise OSError("no space left")

    def diverge(self):
        self.model.policy.value_net.bias.data.fill_(np.nan)

    places = {
        "training": (callbacks.ShiftedRewards, "_on_rollout_end", fail),
        "saving": (runs, "write_record", fail),
        "diverging": (callbacks.Reporting, "_on_training_end", diverge),
    }
    monkeypatch.setattr(*places[fault])
    (folder / "scores.json").write_text('{"format_version": 1}')
    before = files(folder)
    assert cli("train", "--resume", folder, "--steps", 384).status == 2 and files(folder) == before


def test_extending_a_finished_run_keeps_it_unless_asked_not_to(cli, folder):
    (folder / "scores.json").write_text('{"format_version": 1, "plots": ["levels.png"]}')
    (folder / "levels.png").write_text("a picture")
    before = files(folder)
    assert cli("train", "--resume", folder, "--steps", 320).status == 0
    assert cli("train", "--resume", folder, "--steps", 384, "--overwrite").status == 0
    assert files(folder / "steps-256") == before and Run.load(folder).steps == 384
    assert {path.name for path in folder.iterdir()} == {"model.zip", "run.json", "steps-256"}


def test_a_run_does_not_go_on_after_its_model_has_changed(tmp_path):
    costs = [1.0]
    scenario = finite_model(lambda x, a: [(1, costs[0] + a, {"x": a})])
    invgym.register("mine/Model-v0", scenario)
    Training(scenario, changes=TINY).run().save(tmp_path)
    assert ResumedTraining(Run.load(tmp_path), {"steps": 320}).run().steps == 320
    costs[0] = 2.0
    with pytest.raises(invgym.InputError, match="has changed since"):
        ResumedTraining(Run.load(tmp_path), {"steps": 320})


def test_learn_on_a_loaded_agent_warns_and_still_works(folder, tmp_path):
    model = invgym.load_agent(folder)
    model.set_env(invgym.make_sb3("invgym/SemiMarkov-v1", 4, scenario=SHORT))
    with pytest.warns(UserWarning, match=r"gamma = 0 .* invgym train --resume"):
        assert model.learn(total_timesteps=64) is model and type(model) is PPO
    model.save(tmp_path / "again.zip")
    with warnings.catch_warnings(action="error"):
        assert "learn" not in vars(PPO.load(tmp_path / "again.zip"))
