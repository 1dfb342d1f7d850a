import codecs
import pickle
import re

import pytest
import tomli_w

import invgym
from tests.worlds import erlang, exponential, fixed, seasons, state, world

LOGNORMAL = {"kind": "lognormal", "mean": 2, "sd": 1}


def phases(initial, generator):
    return {"kind": "phase-type", "initial": initial, "generator": generator}


@pytest.mark.parametrize("name", invgym.scenario_names())
def test_a_shipped_scenario_survives_dict_toml_and_pickle(name, tmp_path):
    scenario = invgym.load_scenario(name)
    (tmp_path / "copy.toml").write_text(tomli_w.dumps(scenario.to_dict()))
    copies = [invgym.load_scenario(each) for each in (scenario.to_dict(), tmp_path / "copy.toml")]
    assert {*copies, pickle.loads(pickle.dumps(scenario))} == {scenario}


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (seasons(holdng=1), "holdng: unknown key; did you mean 'holding'?"),
        (seasons(model="semimarkov"), "model: unknown model 'semimarkov'; did you mean 'semi-markov'?"),
        (seasons(holding=-1), "holding: is -1; it should be greater than or equal to 0"),
        (seasons(step=float("nan")), "step: is nan; it should be a finite number"),
        (seasons(low=float("inf")), "states[0].demand_rate: is inf"),
        (seasons(step="0.25"), "step: is '0.25'; it should be a valid number"),
        (seasons(backlog=True), "backlog: is True"),
        (seasons(max_level=2.5), "max_level: is 2.5"),
        (seasons(unit_cost=180), "backlog: is 9; it must exceed discount_rate * unit_cost = 9"),
        (seasons(holding=0, unit_cost=0), "holding: holding + discount_rate * unit_cost must be at least"),
        (seasons(lead_time=LOGNORMAL), "lead_time: must be a number, or exponential, erlang or phase-type"),
        (
            seasons(lead_time={"kind": "erlng"}),
            "lead_time.kind: unknown kind 'erlng'; did you mean 'erlang'?",
        ),
        (seasons(lead_time={"kind": "erlang", "mean": 1}), "lead_time.shape: is missing"),
        (world(state("a", 1, exponential(1), {"a": 0.9})), "states[0].next: the probabilities sum to 0.9;"),
        (world(state("low", 1, exponential(1), "lwo")), "states[0].next: unknown state 'lwo'; did you mean"),
        (world(state("a", 1, None, "a")), "states[0].duration: is missing"),
        (world(state("a", 1, exponential(1))), "states[0].next: is missing"),
        (world(state("a", 1, 3, "a")), "states[0].duration: is 3; it should be a table"),
        (world(state("a", 1), state("a", 2)), "states[1].name: 'a' is used twice"),
        (world({"name": "a"}), "states[0].demand_rate: give either demand_rate or interarrival"),
        (world(), "states: is []"),
        (world(state("a", 1, phases([1, 0], [[-1, 1], [1, -1]]), "a")), "duration.generator: never ends"),
        (world(state("a", 1, phases([1, 0], [[-1, 2], [0, -1]]), "a")), "rows that sum to 0 or less"),
        (world(state("a", 1, phases([1], [[-1, 0]]), "a")), "must have 1 rows of 1 rates"),
        (seasons(model="hidden", prior={"low": 0.5}), "prior: the probabilities sum to 0.5"),
        (seasons(model="hidden", prior={"lo": 1}), "prior: unknown state 'lo'"),
        (seasons(model="hidden", stays=(erlang(2, 1), LOGNORMAL)), "the stay in 'high' cannot be filtered"),
        (seasons(model="hidden", stays=(fixed(2), erlang(2, 1))), "the stay in 'low' cannot be filtered"),
        (
            seasons(high=1e5),
            "states[1].demand_rate: gives 100000 demands in a lead time or a step; the limit",
        ),
        (seasons(step=1e-7), "discount_rate: makes an episode of 2e+09 steps"),
        (seasons(horizon=1e9), "horizon: makes an episode of 4e+09 steps"),
        (seasons(stays=(erlang(10**6, 1), erlang(1, 1))), "states[0].duration.shape: is 1000000"),
        (seasons(stays=(fixed(1e-9), fixed(1e-9))), "states[0].duration: needs a mean of at least"),
    ],
)
def test_a_fault_is_named_with_its_file_and_key(scenario, message, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(tomli_w.dumps(scenario))
    with pytest.raises(invgym.InputError, match=rf"mine\.toml: .*{re.escape(message)}"):
        invgym.load_scenario(path)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_files_as_windows_saves_them(encoding, line_end, tmp_path):
    scenario = world(state("été", 2))
    (tmp_path / "a.toml").write_bytes(tomli_w.dumps(scenario).replace("\n", line_end).encode(encoding))
    assert invgym.load_scenario(tmp_path / "a.toml") == invgym.load_scenario(scenario)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'model = "hidden"\n# caf\xe9\n', "line 2 is not UTF-8"),
        (codecs.BOM_UTF8 + b"model = \n", "not valid TOML.*line 1"),
        (b"# costs\nholding =\xc2\xa01\n", r"not valid TOML.*line 2.*holding =\\xa01"),
        (b"", "model: is missing"),
    ],
)
def test_a_broken_file_is_named(content, message, tmp_path):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(invgym.InputError, match=rf"a\.toml: {message}"):
        invgym.load_scenario(tmp_path / "a.toml")


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(invgym.InputError, match="did you mean 'seasons'"):
        invgym.load_scenario("sesons")


def test_a_scenario_cannot_be_changed_through_itself_or_its_source():
    source = seasons()
    scenario = invgym.load_scenario(source)
    source["states"][0]["next"]["high"] = 0.5
    scenario.to_dict()["states"].clear()
    with pytest.raises(ValueError, match="frozen"):
        scenario.holding = 2
    with pytest.raises(TypeError, match="cannot be changed"):
        scenario.states[0].next["low"] = 1
    assert scenario == invgym.load_scenario("seasons")


@pytest.mark.parametrize("lead_time", [0, 1.5])
def test_a_fixed_lead_time_may_be_a_table(lead_time):
    assert invgym.load_scenario(seasons(lead_time=fixed(lead_time))).lead_time == lead_time


@pytest.mark.parametrize(
    ("name", "update"),
    [
        ("lost-sales", {"holding": -1}),
        ("lost-sales", {"backlog": 3}),
        ("seasons", {"holdng": 2}),
        ("full-trucks", {"discount_factor": 2}),
        ("lost-sales-family", {"train": {"holding": [-1]}}),
    ],
)
def test_a_copy_with_other_keys_is_checked(name, update):
    with pytest.raises(invgym.InputError):
        invgym.load_scenario(name).model_copy(update=update)


@pytest.mark.parametrize("name", [*invgym.scenario_names(), "lost-sales-family"])
def test_a_plain_copy_is_equal(name):
    scenario = invgym.load_scenario(name)
    assert scenario.model_copy() == scenario


def test_a_copy_reads_its_new_keys_as_a_file_does():
    scenario, change = invgym.load_scenario("lost-sales"), {"demand": {"kind": "poisson", "mean": 2}}
    assert scenario.model_copy(update=change) == invgym.load_scenario(scenario.to_dict() | change)
