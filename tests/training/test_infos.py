"""An info that fetches its values late must pass for the plain dict."""

import copy
import json
import pickle
import pprint
from collections import ChainMap, OrderedDict

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

import invgym
from invgym.training.infos import LAZY_FROM, step_infos
from tests.worlds import IDS

REPORT = np.array(
    [(row / 4, row, 7) for row in range(LAZY_FROM)], [("regret", "f8"), ("demand", "i8"), ("x", "i8")]
)


def plain(row):
    return {"TimeLimit.truncated": False, "regret": row / 4, "demand": row}


def matched(info):
    match info:
        case {"regret": regret, **rest}:
            return regret, rest


def updated(info):
    (other := {"mine": 1}).update(info)
    return other


USES = {
    "item": lambda info: (info["regret"], type(info["demand"]), info.get("demand"), info.get("x", 5)),
    "keys": lambda info: (list(info), list(reversed(info)), len(info), "regret" in info, "x" in info),
    "values": lambda info: list(info.values()),
    "items": lambda info: list(info.items()),
    "dict": dict,
    "ordered": OrderedDict,
    "chain": lambda info: dict(ChainMap({}, info)),
    "unpack": lambda info: {"mine": 1, **info},
    "keywords": lambda info: (lambda **named: named)(**info),
    "update from": updated,
    "or": lambda info: info | {"demand": -1},
    "or from the right": lambda info: {"demand": -1, "mine": 1} | info,
    "copy": lambda info: (type(info.copy()), info.copy()),
    "shallow": lambda info: (type(copy.copy(info)), copy.copy(info)),
    "deep": copy.deepcopy,
    "pickle": lambda info: (b"invgym" in pickle.dumps([info]), pickle.loads(pickle.dumps([info]))),
    "json": lambda info: json.dumps([info]),
    "indented json": lambda info: json.dumps(info, indent=1, sort_keys=True),
    "print": lambda info: f"{info} {[info]}",
    "pprint": lambda info: pprint.pformat(info, sort_dicts=False),
    "format": lambda info: ("{regret}".format_map(info), "%(demand)d" % info),  # noqa: UP031
    "equal": lambda info: info == plain(3),
    "equal from the right": lambda info: [plain(3)] == [info],
    "unequal": lambda info: (info != plain(3), info != plain(4)),
    "equal to its like": lambda info: info == step_infos(REPORT, ("regret", "demand"))[3],
    "match": matched,
    "rebuild": lambda info: type(info)(info.items()),
    "set": lambda info: (info.__setitem__("regret", -1), info["regret"]),
    "update": lambda info: info.update(demand=-1, mine=1),
    "or in place": lambda info: info.__ior__({"demand": -1}),
    "delete": lambda info: (info.__delitem__("regret"), info.get("regret")),
    "pop": lambda info: info.pop("regret"),
    "popitem": lambda info: info.popitem(),
    "setdefault": lambda info: (info.setdefault("regret", -1), info.setdefault("mine", 1)),
    "clear": lambda info: info.clear(),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_a_use_gives_and_leaves_what_it_does_with_a_plain_dict(use):
    infos, expected = step_infos(REPORT, ("regret", "demand")), plain(3)
    assert type(infos) is list and isinstance(infos[3], dict) and type(infos[3]) is not dict
    assert repr(use(infos[3])) == repr(use(expected))
    assert list(infos[3].items()) == list(expected.items()) and infos[4] == plain(4)


def test_code_that_goes_around_the_methods_gets_no_wrong_value():
    info = step_infos(REPORT, ("regret", "demand"))[3]
    with pytest.raises(TypeError, match=r"dict\(info\)"):
        assert OrderedDict(plain(3)) == info
    assert type(step_infos(REPORT[:-1], ("regret",))[3]) is dict


@pytest.mark.parametrize("env_id", IDS)
def test_infos_that_are_kept_past_steps_and_resets_hold_their_own_step(env_id):
    limited = {"max_episode_steps": 3, "autoreset_mode": "SameStep"}
    sb3, native = invgym.make_sb3(env_id, LAZY_FROM, 0, **limited), gym.make_vec(env_id, LAZY_FROM, **limited)
    sb3.reset(), native.reset(seed=0), native.action_space.seed(0)
    actions = [native.action_space.sample() for _ in range(5)]
    kept = [(sb3.step(each)[3], copy.deepcopy(native.step(each)[4])) for each in actions]
    sb3.reset()
    for infos, columns in kept:
        keys = [key for key in columns if not key.startswith(("_", "final_"))]
        assert [key for key in infos[0] if key in columns] == keys
        assert all(np.array_equal([info[key] for info in infos], columns[key]) for key in keys)


def test_sb3_s_wrappers_give_what_they_give_with_plain_dicts(monkeypatch):
    def played():
        env = invgym.make_sb3("invgym/SemiMarkov-v0", LAZY_FROM, 0, stagger=True, max_episode_steps=4)
        env = VecFrameStack(VecNormalize(VecMonitor(env, info_keywords=("regret",))), 2)
        env.reset()
        infos = [info for _ in range(6) for info in env.step(np.full(LAZY_FROM, 5))[3]]
        assert sum(info["episode"].pop("t") >= 0 for info in infos if "episode" in info) >= LAZY_FROM
        return repr(infos)

    lazy = played()
    monkeypatch.setattr("invgym.training.infos.LAZY_FROM", np.inf)
    assert lazy == played()
