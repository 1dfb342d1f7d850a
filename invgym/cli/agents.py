"""The commands that train an agent: `train` and `compare`."""

import gc
import shlex
import sys
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from invgym.cli.evaluate import EpisodesOption, print_scores, ranked_scores
from invgym.cli.output import JsonOption, OverwriteOption, ScenarioArgument, SeedOption, print_json, say
from invgym.runtime import plots
from invgym.runtime.errors import InputError
from invgym.runtime.files import new_folder, require_free

if TYPE_CHECKING:
    from invgym.training.runs import Run
    from invgym.training.train import Training

StepsOption = Annotated[int | None, typer.Option(min=1, help="Steps of training. Default: the preset's.")]
OutOption = Annotated[Path | None, typer.Option(help="Folder for the run. Default: a new one under runs/.")]
ObservationOption = Annotated[str | None, typer.Option(help="For a hidden world: history or belief.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", help="Change a preset, in TOML: `--set learning_rate=1e-3 --set sb3.n_epochs=2`."),
]
INTERRUPTED = 130  # the shell's exit status after Ctrl-C


def train(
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
    changes = _changes_from(steps, observation, assignments)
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
        run, folder = _train_and_save(scenario, algorithm, seed or 0, changes, out, overwrite)
    else:
        raise InputError("name a scenario (see `invgym list`), or pass --resume with the folder of a run")
    if as_json:
        print_json({"out": str(folder), **run.record()})
    else:
        say(f"Trained {run.algorithm} for {run.steps:,} steps in {run.seconds:.0f} s. Saved in {folder}")


def compare(
    scenario: ScenarioArgument,
    algo: Annotated[str, typer.Option(help="ppo, a2c, dqn, sac or recurrent-ppo.")] = "ppo",
    out: OutOption = None,
    steps: StepsOption = None,
    observation: ObservationOption = None,
    assignments: SetOption = None,
    episodes: EpisodesOption = 1000,
    seed: SeedOption = 0,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Train an agent, score it beside every baseline, and save the model, the scores and plots."""
    run, folder = _train_and_save(
        scenario, algo, seed, _changes_from(steps, observation, assignments), out, overwrite
    )
    from invgym.scoring import comparison
    from invgym.scoring.baselines import baseline, baseline_names

    env = run.make_env()
    baselines = {name: baseline(name, env, seed=seed) for name in baseline_names(env)}
    agents = {**baselines, run.algorithm: run.model}
    scores = ranked_scores({name: (agent, env) for name, agent in agents.items()}, episodes, seed)
    best = next(name for name in next(iter(scores.values())) if name in baselines)
    figures = comparison.figures(env, {best: baselines[best], run.algorithm: run.model}, run.curve, scores)
    comparison.save_scores(folder / "scores.json", scores, seed, [f"{name}.png" for name in figures])
    plots.save(figures, folder)
    if as_json:
        training = {"algorithm": run.algorithm, "steps": run.steps, "seconds": run.seconds}
        print_json({"out": str(folder), **training, "seed": seed, **comparison.as_record(scores)})
    else:
        print_scores(scenario, scores)
        say(f"Trained {run.algorithm} for {run.steps:,} steps in {run.seconds:.0f} s.")
        say(f"The model, the scores and the plots are in {folder}")


def _changes_from(
    steps: int | None, observation: str | None, assignments: list[str] | None
) -> dict[str, Any]:
    try:
        changes = tomllib.loads("\n".join(assignments or []))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"--set needs key=value in TOML, with text in quotes: {error}") from None
    if steps is not None and changes.setdefault("steps", steps) != steps:
        raise InputError("--steps and --set steps differ; give only one")
    if observation is not None:
        env = changes.setdefault("env", {})
        if not isinstance(env, dict) or env.setdefault("observation", observation) != observation:
            raise InputError("--observation and --set env differ; give only one")
    return changes


def _train_and_save(
    scenario: str, algorithm: str, seed: int, changes: dict[str, Any], out: Path | None, overwrite: bool
) -> tuple["Run", Path]:
    from invgym.scenarios.loading import load_scenario

    load_scenario(scenario)  # a mistake in it shows before torch is loaded
    if out is not None:
        require_free(out, overwrite)
    with _loading_torch():
        from invgym.training.train import Training

        say("Setting up. The first run also compiles the simulator.", stderr=True)
        training = Training(scenario, algorithm, seed, changes)
    folder = out or new_folder(Path("runs"), f"{Path(scenario).stem}-{training.algorithm}-")
    return _run_and_save(training, folder), folder


@contextmanager
def _loading_torch() -> Iterator[None]:
    """Importing torch makes many lasting objects. The garbage collector skips them, also at exit."""
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _run_and_save(training: "Training", folder: Path) -> "Run":
    from invgym.training.api import train_into

    def advise(run: "Run") -> None:
        with suppress(OSError):  # after SIGHUP the terminal is gone
            say(f"Interrupted after {run.steps:,} steps. The model so far is in {folder}", stderr=True)
            say(f"To go on, run: invgym train --resume {shlex.quote(str(folder))}", stderr=True)

    run = train_into(training, folder, advise)
    if run.interrupted:
        raise typer.Exit(INTERRUPTED)
    return run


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
    from invgym.training.api import keeping
    from invgym.training.train import ResumedTraining

    training = ResumedTraining(earlier, changes)
    say(f"Going on from step {training.model.num_timesteps:,} of {training.settings.steps:,}.", stderr=True)
    if not keep:
        return _run_and_save(training, folder)
    with keeping(folder, earlier.steps) as kept:
        say(f"The finished run is kept in {kept}", stderr=True)
        return _run_and_save(training, folder)
