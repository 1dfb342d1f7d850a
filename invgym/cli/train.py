from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from invgym.cli.agents import (
    ObservationOption,
    OutOption,
    SetOption,
    StepsOption,
    changes_from,
    run_and_save,
    train_and_save,
)
from invgym.cli.output import JsonOption, OverwriteOption, print_json, say
from invgym.runtime.errors import InputError
from invgym.runtime.files import require_free

if TYPE_CHECKING:
    from invgym.training.runs import Run


def command(
    scenario: Annotated[
        str | None, typer.Argument(help="A shipped name (see `invgym list`), a TOML file or an id.")
    ] = None,
    algo: Annotated[
        str | None, typer.Option(help="ppo (the default), a2c, dqn, sac or recurrent-ppo.")
    ] = None,
    out: OutOption = None,
    steps: StepsOption = None,
    observation: ObservationOption = None,
    assignments: SetOption = None,
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**31 - 1, help="Seed of all random numbers. Default: 0.")
    ] = None,
    resume: Annotated[
        Path | None,
        typer.Option(
            help="Go on with the run in this folder, and save it there or in --out. --steps counts its "
            "earlier steps too. A finished run is kept in a subfolder, unless you pass --overwrite."
        ),
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Train an agent from realized rewards, and save it. If it is stopped or killed, --resume goes on."""
    changes = changes_from(steps, observation, assignments)
    if resume is not None:
        from invgym.training.runs import Run

        folder = resume if out is None else out
        is_in_place = folder.resolve() == resume.resolve()
        if not is_in_place:
            require_free(folder, overwrite)
        earlier = Run.load(resume)
        _require_same(earlier, scenario, algo, seed)
        run = _resume(earlier, changes, folder, keep=is_in_place and not (overwrite or earlier.interrupted))
    elif scenario is not None:
        algorithm = "ppo" if algo is None else algo
        run, folder = train_and_save(scenario, algorithm, seed or 0, changes, out, overwrite)
    else:
        raise InputError("name a scenario (see `invgym list`), or pass --resume with the folder of a run")
    if as_json:
        print_json({"out": str(folder), **run.record()})
    else:
        say(f"Trained {run.algorithm} for {run.steps:,} steps in {run.seconds:.0f} s. Saved in {folder}")


def _require_same(earlier: "Run", scenario: str | None, algorithm: str | None, seed: int | None) -> None:
    """The first command may be repeated with --resume added, but not changed."""
    from invgym.scenarios.loading import load_scenario
    from invgym.training.presets import algorithm_name

    if scenario is not None and load_scenario(scenario).to_dict() != earlier.scenario.to_dict():
        raise InputError(f"the run was trained on another scenario than {scenario}; leave the scenario out")
    if algorithm is not None and algorithm_name(algorithm) != earlier.algorithm:
        raise InputError(f"--algo is {algorithm}, and the run's is {earlier.algorithm}; leave it out")
    if seed is not None and seed != earlier.seed:
        raise InputError(f"--seed is {seed}, and the run's is {earlier.seed}; leave it out")


def _resume(earlier: "Run", changes: dict[str, Any], folder: Path, keep: bool) -> "Run":
    from invgym.training.saving import keeping
    from invgym.training.train import ResumedTraining

    training = ResumedTraining(earlier, changes)
    say(f"Going on from step {training.model.num_timesteps:,} of {training.settings.steps:,}.", stderr=True)
    if not keep:
        return run_and_save(training, folder)
    with keeping(folder, earlier.steps) as kept:
        say(f"The finished run is kept in {kept}", stderr=True)
        return run_and_save(training, folder)
