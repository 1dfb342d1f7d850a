"""The commands that describe scenarios: `list` and `solve`."""

from collections.abc import Mapping
from typing import Any

from invgym.cli.output import JsonOption, ScenarioArgument, print_json, print_table, say

_PRINTED_APART = (
    "model",
    "objective",
    "reference",
    "value",
    "value_error",
    "baselines",
    "baseline_errors",
    "notes",
    "policy_table",
)
_MOST_SWITCHES = 12  # a longer list of switch times is printed without its middle
_MOST_ROWS, _MOST_COLUMNS = 64, 21  # of a policy
_TITLES = {
    "parameters": "The heuristics' best parameters",
    "continuous_values": "Cost under continuous review, on entering each state",
    "levels_by_age": "Optimal level, by the age of the state",
    "level_ever_falls": "Under continuous review that level can fall, so stock is sometimes returned",
    "max_level": "Highest level allowed",
    "max_order": "Largest order allowed",
    "max_position": "Highest inventory position allowed",
    "max_backlog": "Largest backlog before an order is forced",
    "value_bound": "Proven bound on the error of the optimum",
    "lower_bound": "Proven lower bound on the optimum",
    "upper_bound": "Proven upper bound",
    "states": "States of the dynamic program",
    "visible_value": "Optimal cost if the world could be seen",
    "visible_value_error": "Its standard error",
    "cost_of_not_seeing": "Cost of not seeing it",
    "unconstrained_levels": "Optimal levels with unlimited capacity",
    "constant_levels": "Levels of the best constant action",
    "capacity_saving": "Saving from one more unit of capacity",
    "prices_by_net_inventory": "Optimal price, by the net inventory",
    "levels_by_net_inventory": "Optimal level, by the net inventory",
}


def list_scenarios(as_json: JsonOption = False) -> None:
    """List the shipped scenarios and families, and their environments."""
    from invgym.scenarios.loading import env_id, family_names, scenario_names, summary

    rows = sorted(((name, env_id(name), summary(name)) for name in scenario_names()), key=lambda row: row[1])
    families = [(name, "invgym/Family-v0", summary(name)) for name in family_names()]
    if as_json:
        tables = {"scenarios": rows, "families": families}
        print_json(
            {
                kind: {name: {"env_id": env, "summary": text} for name, env, text in own}
                for kind, own in tables.items()
            }
        )
    else:
        print_table("Shipped scenarios", ["scenario", "environment", "summary"], rows, left=3)
        print_table("Shipped families", ["family", "environment", "summary"], families, left=3)


def solve(scenario: ScenarioArgument, as_json: JsonOption = False) -> None:
    """Print the optimal policy, its value, and the value of each baseline."""
    from invgym.core import solution

    result = solution.solve(scenario).to_dict()
    if as_json:
        print_json(result)
        return
    kinds = {
        "exact": "optimal",
        "approximate": "approximately optimal",
        "bound": "lower bound on the",
        "best-known": "best known",
    }
    kind = kinds[result["reference"]]
    say(f"{scenario}: {kind} {result['objective']} {_estimate(result['value'], result.get('value_error'))}\n")
    _print_baselines(result)
    details = {key: value for key, value in result.items() if key not in _PRINTED_APART}
    for key, value in details.items():
        if isinstance(value, Mapping):
            _print_mapping(_title(key), value)
    if "policy_table" in result:
        _print_policy(**result["policy_table"])
    for key, value in details.items():
        if not isinstance(value, Mapping):
            say(f"{_title(key)}: {_text(value)}")
    for note in result["notes"]:
        say(note)


def _print_baselines(result: dict[str, Any]) -> None:
    sign, value = 1 if result["objective"] == "cost" else -1, result["value"]
    errors = result.get("baseline_errors", {})
    rows = [
        (
            name,
            _estimate(each, errors.get(name)),
            f"{100 * sign * (each - value) / abs(value):z.2f}" if value else "",
        )
        for name, each in sorted(result["baselines"].items(), key=lambda entry: sign * entry[1])
    ]
    title = "Baselines (± one standard error of simulation)" if errors else "Baselines"
    print_table(title, ["policy", result["objective"], "gap %"], rows)


def _print_policy(states: dict[str, list[int]], actions: dict[str, list[int]]) -> None:
    """Of several quantities, the one with the most values that fit runs across."""
    cells = [",".join(map(str, each)) for each in zip(*actions.values(), strict=True)]
    fitting = [name for name, values in states.items() if len(set(values)) <= _MOST_COLUMNS]
    across = max(fitting, key=lambda name: len(set(states[name]))) if fitting and len(states) > 1 else None
    down = {name: values for name, values in states.items() if name != across}
    columns: list[Any] = states[across] if across else [", ".join(actions)] * len(cells)
    rows: dict[tuple[int, ...], dict[Any, str]] = {}
    for row, column, cell in zip(zip(*down.values(), strict=True), columns, cells, strict=True):
        rows.setdefault(row, {})[column] = cell
    if len(rows) > _MOST_ROWS:
        say("The optimal policy is too long to print; --json has it.\n")
        return
    headings = sorted(set(columns))
    title = f"Optimal {', '.join(actions)}" + (f", with {across} across" if across else "")
    lines = ((*row, *(rows[row].get(each, "") for each in headings)) for row in sorted(rows))
    print_table(title, [*down, *map(str, headings)], lines, left=0)


def _print_mapping(title: str, mapping: Mapping[str, Any]) -> None:
    first = next(iter(mapping.values()), None)
    if isinstance(first, Mapping) and all(row.keys() == first.keys() for row in mapping.values()):
        rows = [(name, *map(_text, row.values())) for name, row in mapping.items()]
        print_table(title, ["name", *map(_words, first)], rows)
    else:
        rows = [(name, _text(value)) for name, value in mapping.items()]
        print_table(title, ["name", "value"], rows, left=2 if isinstance(first, list | Mapping) else 1)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        nested = any(isinstance(each, Mapping) for each in value.values())
        parts = (
            f"{_words(key)}{':' if nested else ' ='} {_text(each)}"
            for key, each in value.items()
            if key != "states"
        )
        lines = [f"{name}: {_text(each)}" for name, each in value.get("states", {}).items()]
        return "\n".join([", ".join(parts), *lines])
    if isinstance(value, list):
        switches = [f"{level} from {age:.3g}" for age, level in value]
        long = len(switches) > _MOST_SWITCHES
        return ", ".join([*switches[:6], "...", *switches[-3:]] if long else switches)
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _estimate(value: float, error: float | None) -> str:
    return f"{value:.6g}" + ("" if error is None else f" ± {error:.2g}")


def _title(key: str) -> str:
    return _TITLES.get(key, _words(key).capitalize())


def _words(key: str) -> str:
    return key.replace("_", " ")
