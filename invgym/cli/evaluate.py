from pathlib import Path
from typing import Annotated, Any

import typer

from invgym.cli.agents import EpisodesOption, load_run, print_scores, ranked_scores, warn_of_pickles
from invgym.cli.output import JsonOption, OverwriteOption, ScenarioArgument, SeedOption, print_json, say
from invgym.cli.reading import reads_sales
from invgym.cli.saving import require_writable, save_plot
from invgym.planning.sales.options import Reading
from invgym.runtime.errors import InputError, suggest

PolicyOption = Annotated[
    list[str] | None,
    typer.Option(
        help="A baseline's name, a run's folder or a model.zip; may be repeated. Default: every baseline. "
        "A model file holds pickles, which can run code."
    ),
]
ReplayOption = Annotated[
    Path | None, typer.Option(help="A sales file to play in place of random episodes: a backtest.")
]


@reads_sales
def command(
    scenario: ScenarioArgument,
    policy: PolicyOption = None,
    episodes: EpisodesOption = 1000,
    seed: SeedOption = 0,
    replay: ReplayOption = None,
    plot: Annotated[
        Path | None, typer.Option(help="A .png, .pdf or .svg of a backtest, or of the gaps in a family.")
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
    *,
    reading: Reading,
) -> None:
    """Score baselines or saved runs against the scenario's reference, or on a sales file."""
    from invgym.scenarios.loading import load_scenario
    from invgym.scoring.comparison import as_record, gaps_figure

    loaded = load_scenario(scenario)
    if replay is not None:
        from invgym.cli.backtest_table import print_backtest
        from invgym.planning.backtesting import run_backtest

        def policies(played: Any, all_by_default: bool) -> dict[str, tuple[Any, Any]]:
            return find_policies(loaded, policy or [], seed, played) if policy or all_by_default else {}

        require_writable(replay, None, plot, overwrite)
        backtest = run_backtest(loaded, replay, reading, policies, seed)
        if plot:
            save_plot(backtest.figure(), plot)
        if as_json:
            print_json(backtest.to_dict())
        else:
            print_backtest(replay.name, backtest)
        return
    if reading != Reading() or (plot and not loaded._splits):
        raise InputError("--plot and the options for reading a sales file need --replay FILE")
    if plot and len(policy or ()) != 1:
        raise InputError("--plot draws the gaps of one policy in a family; give --policy once")
    require_writable(Path(scenario), None, plot, overwrite)
    agents = find_policies(loaded, policy or [], seed)
    scores = ranked_scores(agents, episodes, seed)
    if plot:
        save_plot(gaps_figure(scores, *agents), plot)
    if as_json:
        print_json({"seed": seed, **as_record(scores)})
    else:
        print_scores(scenario, scores)


def find_policies(
    scenario: Any, wanted: list[str], seed: int, played: Any = None
) -> dict[str, tuple[Any, Any]]:
    """Return each agent and its environment, under the name of its baseline, algorithm or path.

    The environments run `played`, if given: the scenario with the horizon of a replay.
    """
    from invgym.environments import making
    from invgym.scoring.baselines import baseline, baseline_names

    played = played or scenario
    env = making.make(played)
    names, policies = baseline_names(env), {}
    for given in wanted or names:
        if given in names:
            policies[given] = baseline(given, env, seed=seed), env
        elif folder := _run_folder(Path(given)):
            run = load_run(folder)
            if run.scenario.model != scenario.model:
                raise InputError(
                    f"{given}: was trained on a {run.scenario.model} scenario, not a {scenario.model} one"
                )
            if run.scenario != scenario:
                say(f"Note: {given} was trained on a different scenario.", stderr=True)
            policies[given if run.algorithm in policies else run.algorithm] = run.model, run.make_env(played)
        elif Path(given).is_file():
            from invgym.training.bare_model import load_bare_model

            warn_of_pickles(Path(given))
            policies[given] = load_bare_model(Path(given), played)
        else:
            raise InputError(
                f"--policy {given}: is no run's folder, no model file and no baseline; "
                f"{suggest(given, names)}"
            )
    return policies


def _run_folder(path: Path) -> Path | None:
    """A run's own model file stands for the run, whose record has the options that it was trained with."""
    if path.name == "model.zip" and path.with_name("run.json").is_file():
        return path.parent
    return path if path.is_dir() else None
