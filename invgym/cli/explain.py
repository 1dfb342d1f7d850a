from typing import Annotated

import typer

from invgym.cli.agents import EpisodesOption, TrustOption
from invgym.cli.evaluate import find_policies
from invgym.cli.output import JsonOption, ScenarioArgument, SeedOption, print_json, say

PolicyOption = Annotated[str, typer.Option(help="A baseline's name, a run's folder or a model.zip.")]


def command(
    scenario: ScenarioArgument,
    policy: PolicyOption,
    episodes: EpisodesOption = 1000,
    seed: SeedOption = 0,
    trust: TrustOption = False,
    as_json: JsonOption = False,
) -> None:
    """Show where a policy's gap comes from: by kind of mistake, and by situation."""
    from invgym.scenarios.loading import load_scenario
    from invgym.scoring.explaining.analysis import explain

    ((name, (agent, env)),) = find_policies(load_scenario(scenario), [policy], seed, trust).items()
    explanation = explain(agent, env, episodes, seed)
    if as_json:
        print_json({"policy": name, "seed": seed, **explanation.to_dict()})
    else:
        say(f"{name} on {scenario}\n{explanation}")
