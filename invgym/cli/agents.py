"""What `train`, `evaluate` and `compare` share."""

import gc
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from invgym.cli.output import print_table, say
from invgym.runtime.errors import InputError
from invgym.runtime.files import require_free

if TYPE_CHECKING:
    from invgym.scoring.comparison import BySplit
    from invgym.training.runs import Run
    from invgym.training.train import Training

AlgoOption = Annotated[str, typer.Option(help="ppo, a2c, dqn, sac or recurrent-ppo.")]
StepsOption = Annotated[int | None, typer.Option(min=1, help="Steps of training. Default: the preset's.")]
EpisodesOption = Annotated[int, typer.Option(min=2, max=1_000_000, help="Episodes to score each policy on.")]
OutOption = Annotated[Path | None, typer.Option(help="Folder for the run. Default: a new one under runs/.")]
ObservationOption = Annotated[str | None, typer.Option(help="For a hidden world: history or belief.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", help="Change a preset, in TOML: `--set learning_rate=1e-3 --set sb3.n_epochs=2`."),
]
TrustOption = Annotated[
    bool, typer.Option("--trust", help="Unpickle a bare model.zip, which runs any code that it holds.")
]
INTERRUPTED = 130  # the shell's exit status after Ctrl-C


def changes_from(steps: int | None, observation: str | None, assignments: list[str] | None) -> dict[str, Any]:
    import tomllib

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


def train_and_save(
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
    folder = out or _new_run_folder(f"{Path(scenario).stem}-{training.algorithm}")
    return run_and_save(training, folder), folder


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


def run_and_save(training: "Training", folder: Path) -> "Run":
    from invgym.training.saving import train_into

    def advise(run: "Run") -> None:
        with suppress(OSError):  # after SIGHUP the terminal is gone
            say(f"Interrupted after {run.steps:,} steps. The model so far is in {folder}", stderr=True)
            say(f"To go on, run: invgym train --resume {shlex.quote(str(folder))}", stderr=True)

    run = train_into(training, folder, advise)
    if run.interrupted:
        raise typer.Exit(INTERRUPTED)
    return run


def ranked_scores(
    agents: Mapping[str, tuple[Any, Any]], episodes: int, seed: int, exact: bool = True
) -> "BySplit":
    """The scores of each split are sorted from the best to the worst."""
    from invgym.scoring.comparison import score_all

    return {
        split: dict(sorted(scores.items(), key=lambda entry: round(entry[1].gap_percent, 6)))
        for split, scores in score_all(agents, episodes, seed, exact).items()
    }


def print_scores(scenario: str, by_split: "BySplit") -> None:
    from invgym.scoring.comparison import MEANINGS, all_notes, columns, rows

    for split, scores in by_split.items():
        first, episodes = next(iter(scores.values())), max(score.episodes for score in scores.values())
        subject = f"{scenario}, {split}: the members' mean gap" if split else f"{scenario}: gap"
        print_table(
            f"{subject} to {MEANINGS[first.reference]}, over {episodes:,} episodes",
            columns(scores),
            rows(scores),
        )
        for note in all_notes({name: score.notes for name, score in scores.items()}):
            say(note)
        if split:
            say("")


def _new_run_folder(stem: str) -> Path:
    number = 1
    while True:
        try:
            (folder := Path("runs") / f"{stem}-{number}").mkdir(parents=True)
            return folder
        except FileExistsError:
            number += 1
