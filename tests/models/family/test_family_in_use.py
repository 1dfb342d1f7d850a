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
