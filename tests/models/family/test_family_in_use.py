import pickle

import pytest

import invgym
from tests.models.family.test_family import ID, SMALL, family


def test_sb3_gets_each_copys_own_member():
    envs = invgym.make_sb3(ID, family=SMALL, n_envs=12, seed=0, regret=False)
    seen, members = envs.decode(envs.reset()), envs.get_attr("members")[0]
    assert [members[each].lead_time for each in envs.get_attr("member")] == seen["lead_time"].tolist()


def test_with_cut_offs_in_the_base_a_further_split_changes_nothing_for_an_agent():
    given = SMALL | {"base": SMALL["base"] | {"max_order": 9, "max_position": 20}}
    before, after = family(given), family(given | {"far": {"lead_time": [1], "demand.mean": [3]}})
    agent = invgym.baseline("base-stock", before)
    old, new = (invgym.evaluate(agent, env, 2) for env in (before, after))
    assert (old.gap_percent, old.notes) == (new.gap_percent, new.notes)


def test_after_a_pickle_a_baseline_still_tells_members_by_values_that_are_no_numbers():
    demands = [{"kind": "poisson", "mean": mean} for mean in (1, 2)]
    env = pickle.loads(pickle.dumps(family({"base": SMALL["base"], "train": {"demand": demands}})))
    optimal = invgym.baseline("optimal", env)
    for seed in range(6):
        observation, _ = env.reset(seed=seed)
        assert env.step(optimal.predict(observation)[0])[4]["regret"] < 1e-6


def chain(*names):
    suppliers = [{}, *({"supplier": name} for name in names)]
    nodes = [
        {"name": name, "lead_time": 1, "holding": 1, **above}
        for name, above in zip(names, suppliers, strict=False)
    ]
    nodes[-1] |= {"backlog": 9, "demand": {"kind": "poisson", "mean": 4}}
    return {"model": "network", "nodes": nodes}


@pytest.mark.parametrize(
    ("names", "key", "lead_times"),
    [
        (("3", "2", "1"), "nodes[1].lead_time", [1, 4, 1]),
        (("3", "2", "1"), "nodes.1.lead_time", [1, 1, 4]),
        (("St", "St. Louis", "a[0]"), "nodes.St. Louis.lead_time", [1, 4, 1]),
        (("St", "St. Louis", "a[0]"), "nodes.St.lead_time", [4, 1, 1]),
        (("St", "St. Louis", "a[0]"), "nodes.a[0].lead_time", [1, 1, 4]),
    ],
)
def test_a_key_picks_the_node_that_it_names(names, key, lead_times):
    (member,) = invgym.load_scenario({"base": chain(*names), "train": {key: [4]}}).members.scenarios
    assert [node.lead_time for node in member.nodes] == lead_times
