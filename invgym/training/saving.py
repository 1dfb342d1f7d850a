"""Training into a folder, so that little is lost however the process ends."""

import filecmp
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from invgym.runtime.errors import InputError
from invgym.runtime.files import read_record
from invgym.runtime.progress import working
from invgym.runtime.signals import deferred_stops
from invgym.scoring.comparison import SCORES_FORMAT
from invgym.training.runs import Run, record_file
from invgym.training.train import Training

SECONDS_BETWEEN_SAVES = 10.0


def train_into(
    training: Training, folder: Path, on_interrupt: Callable[[Run], None] = lambda run: None
) -> Run:
    """Train, and save in the folder at intervals and at the end. This replaces any run that is there.

    Ctrl-C, SIGTERM and SIGHUP end the training at its next step. The run is saved, `on_interrupt` is called,
    and then the signal has its usual effect. If the weights diverge, the folder is put back as it was.
    """
    _ = training.curve  # this solves the scenario, during which a signal should act at once
    run_files = [folder / "model.zip", folder / "run.json"]
    earlier = {path: path.read_bytes() for path in (*run_files, *_score_files(folder)) if path.is_file()}
    due, has_saved = time.monotonic() + SECONDS_BETWEEN_SAVES, False

    def save(run: Run) -> None:
        nonlocal has_saved
        run.save(folder)
        has_saved = True
        for path in _score_files(folder):  # they would pass for the new model's
            path.unlink(missing_ok=True)

    def report(steps: int) -> None:
        nonlocal due
        task.set_done(steps)
        if stops:
            raise KeyboardInterrupt
        if time.monotonic() >= due:
            with suppress(PermissionError):  # on Windows, a reader holds the model; a later save will do
                save(training.so_far())
            due = time.monotonic() + SECONDS_BETWEEN_SAVES

    with deferred_stops() as stops:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with working(f"Training {training.algorithm}", training.settings.steps) as task:
                run = training.run(report)
        except InputError:  # the saves on the way to diverging are worth less than what they replaced
            if has_saved:
                for path in run_files:
                    path.unlink()
                for path, content in earlier.items():
                    path.write_bytes(content)
            raise
        try:
            save(run)
        except PermissionError as error:
            spare = _new_subfolder(folder, run.steps)
            run.save(spare)
            raise InputError(f"{folder}: cannot be written: {error}. The run is saved in {spare}") from None
        if run.interrupted:
            on_interrupt(run)
    return run


@contextmanager
def keeping(folder: Path, steps: int) -> Iterator[Path]:
    """Copy the folder's run, scores and plots to a new subfolder. It stays if the block replaces the run."""
    kept = _new_subfolder(folder, steps)
    shutil.copy2(record_file(folder), kept / "run.json")
    for path in filter(Path.is_file, (folder / "model.zip", *_score_files(folder))):
        shutil.copy2(path, kept)
    try:
        yield kept
    finally:
        if filecmp.cmp(folder / "model.zip", kept / "model.zip", shallow=False):
            shutil.rmtree(kept)


def _new_subfolder(folder: Path, steps: int) -> Path:
    subfolder = folder / f"steps-{steps}"
    while subfolder.exists():
        subfolder = folder / f"{subfolder.name}-again"
    subfolder.mkdir()
    return subfolder


def _score_files(folder: Path) -> list[Path]:
    """The plots and the scores that `invgym compare` wrote."""
    try:
        plots = read_record(folder / "scores.json", SCORES_FORMAT).get("plots", [])
    except InputError:
        return []
    return [*(folder / Path(name).with_suffix(".png").name for name in plots), folder / "scores.json"]
