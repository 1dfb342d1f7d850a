from invgym.cli.agents import (
    AlgoOption,
    ObservationOption,
    OutOption,
    SetOption,
    StepsOption,
    changes_from,
    train_and_save,
)
from invgym.cli.output import JsonOption, OverwriteOption, ScenarioArgument, SeedOption, print_json, say


def command(
    scenario: ScenarioArgument,
    algo: AlgoOption = "ppo",
    out: OutOption = None,
    steps: StepsOption = None,
    observation: ObservationOption = None,
    assignments: SetOption = None,
    seed: SeedOption = 0,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Train an agent from realized rewards, and save it. Ctrl-C keeps the model so far."""
    run, folder = train_and_save(
        scenario, algo, seed, changes_from(steps, observation, assignments), out, overwrite
    )
    if as_json:
        print_json({"out": str(folder), **run.record()})
    else:
        say(f"Trained {run.algorithm} for {run.steps:,} steps in {run.seconds:.0f} s. Saved in {folder}")
