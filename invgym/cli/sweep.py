from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from invgym.cli.agents import INTERRUPTED
from invgym.cli.output import JsonOption, print_json, print_table, say
from invgym.runtime.errors import InputError
from invgym.runtime.signals import deferred_stops

if TYPE_CHECKING:
    from invgym.sweeps.jobs import Job
    from invgym.sweeps.store import Store


def command(
    out: Annotated[Path, typer.Option(help="Folder for the results. A sweep resumes from what it holds.")],
    grid: Annotated[
        Path | None,
        typer.Argument(help="A TOML file of scenarios, algorithms and seeds. Code that it names is run."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Local processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="Address of a Dask scheduler to run on.")] = None,
    save_models: Annotated[bool, typer.Option("--save-models", help="Keep the trained models too.")] = False,
    only_summary: Annotated[
        bool, typer.Option("--summarize", help="Train nothing: sum up the finished runs. Needs no grid.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Train and score a grid of scenarios, algorithms and seeds. The exit status is 1 if a run failed."""
    if grid is None and not only_summary:
        raise InputError("name a grid file, or pass --summarize to sum up the runs in --out")
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, and --scheduler uses a cluster's; give only one")
    from invgym.sweeps.store import Store, plan_of
    from invgym.sweeps.summary import summarize

    store = Store(out)
    if store.is_closed and not only_summary:
        raise InputError(
            f"{out}: holds the sweep of an earlier release, whose runs cannot be mixed with today's; "
            "choose another --out, or pass --summarize to see its results"
        )
    jobs = []
    if grid is not None and not store.is_closed:
        from invgym.sweeps.grid import check_functions, read_grid

        say("Checking the grid. The first run also compiles the simulators.", stderr=True)
        jobs = read_grid(grid)
        store.check(plan_of(jobs))
        store.require_current(jobs)
    pending = [] if only_summary else store.unfinished(jobs)
    if grid is not None and not only_summary:
        with _interruptible():
            check_functions(grid, pending)
        store.begin(plan_of(jobs))
        say(f"{len(pending):,} of {len(jobs):,} jobs are left to do.", stderr=True)
    failed = _run(pending, store, workers, scheduler, save_models) if pending else []
    summary = summarize(store, plan_of(jobs) or store.plan())
    if as_json:
        print_json({"out": str(out), **summary, "failed": failed})
    else:
        _print_summary(summary, failed)
        if store.has_begun:
            parts = [*summary["scenarios"].values(), *summary["learning"].values()]
            has_plots = any(
                "plot" in each for part in parts for each in (part, *part.get("agents", {}).values())
            )
            say(f"The results{', the plots' if has_plots else ''} and the summary are in {out}")
    if failed:
        raise typer.Exit(1)


def _run(
    jobs: list["Job"], store: "Store", workers: int | None, scheduler: str | None, save_models: bool
) -> list[dict[str, Any]]:
    """Save each result as it comes, and return the failures."""
    if scheduler is None:
        from invgym.sweeps.local import run_locally

        outcomes = run_locally(jobs, save_models, workers)
    else:
        from invgym.sweeps.cluster import run_on_cluster

        outcomes = run_on_cluster(jobs, save_models, scheduler, lambda text: say(text, stderr=True))
    failed = []
    with _interruptible(), closing(outcomes):
        for number, (job, outcome) in enumerate(outcomes, start=1):
            if outcome.error is None:
                store.save(job, outcome)
            else:
                failed.append({"job": job.title, "error": outcome.error})
            text = _result_text(outcome.record) if outcome.error is None else f"failed: {outcome.error}"
            say(f"{number}/{len(jobs)} {job.title}: {text}", stderr=True)
    return failed


@contextmanager
def _interruptible() -> Iterator[None]:
    """The first signal to stop unwinds the block, which ends the workers. No later one cuts that short."""
    with deferred_stops(interrupt=True):
        try:
            yield
            return
        except KeyboardInterrupt:
            with suppress(OSError):  # after SIGHUP the terminal is gone
                say(
                    "Interrupted. The finished runs are saved, and the same command does the rest.",
                    stderr=True,
                )
    raise typer.Exit(INTERRUPTED)


def _result_text(record: dict[str, Any]) -> str:
    from invgym.sweeps.suites import gap

    if "final_gap_percent" in record:
        steps, mean = record["curve"][-1]
        return f"gap {gap({'gap_percent': mean}):z.2f}% over {steps:,} steps"
    if "score" not in record:
        return "scored"
    caution = " (not settled)" if None in record["score"]["gap_interval"] else ""
    return f"gap {gap(record['score']):z.2f}%{caution} in {record['seconds']:.0f} s"


def _print_summary(summary: dict[str, Any], failed: list[dict[str, Any]]) -> None:
    from invgym.scoring.comparison import MEANINGS
    from invgym.sweeps import online
    from invgym.sweeps.summary import COLUMNS, SUITE_COLUMNS, rows, suite_rows

    for name, part in summary["scenarios"].items():
        title = f"{name}: gap to {MEANINGS[part['reference']]}, over {part['episodes']:,} episodes"
        print_table(title, COLUMNS, rows(part))
        if part["notes"]:
            say("\n".join(part["notes"]) + "\n")
    for name, part in summary["learning"].items():
        title = f"{name}: the cost of learning, as the mean gap in % to {MEANINGS[part['reference']]}"
        print_table(title, online.COLUMNS, online.rows(part))
        if part["notes"]:
            say("\n".join(part["notes"]) + "\n")
    for name, part in summary["suites"].items():
        title = (
            f"The suite {name}: gap to {MEANINGS[part['reference']]}, over {len(part['scenarios'])} scenarios"
        )
        print_table(title, SUITE_COLUMNS, suite_rows(part))
    say(
        "An agent's gap is the interquartile mean over its runs, with a Student interval over seeds and "
        "the noise of scoring. A gap that is not settled describes only the episodes played."
    )
    if any("published" in part for part in summary["scenarios"].values()):
        say("Published rows come from invgym's benchmark: 1,000 episodes, and another machine's seconds.")
    for failure in failed:
        say(f"Failed: {failure['job']}: {failure['error']}")
    if summary["unfinished"]:
        say(f"Unfinished jobs: {len(summary['unfinished']):,}. Run the sweep again to do them.")
