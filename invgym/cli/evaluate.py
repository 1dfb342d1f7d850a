"""The commands that score policies: `evaluate` and `explain`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from invgym.cli.output import (
    JsonOption,
    OverwriteOption,
    ScenarioArgument,
    SeedOption,
    print_json,
    print_table,
    require_writable,
    save_plot,
    say,
)
from invgym.cli.reading import reads_sales
from invgym.planning.sales.options import Reading
from invgym.runtime.errors import InputError, suggest

if TYPE_CHECKING:
    from invgym.scoring.comparison import BySplit

EpisodesOption = Annotated[int, typer.Option(min=2, max=1_000_000, help="Episodes to score each policy on.")]
TrustOption = Annotated[
    bool, typer.Option("--trust", help="Unpickle a bare model.zip, which runs any code that it holds.")
]
PolicyOption = Annotated[
    list[str] | None,
    typer.Option(
        help="A baseline's name, a run's folder or a model.zip; may be repeated. Default: every baseline."
    ),
]
ReplayOption = Annotated[
    Path | None, typer.Option(help="A sales file to play in place of random episodes: a backtest.")
]


@reads_sales
def evaluate(
    scenario: ScenarioArgument,
    policy: PolicyOption = None,
    episodes: EpisodesOption = 1000,
    seed: SeedOption = 0,
    exact: Annotated[
        bool, typer.Option(help="Solve for each gap where that is quick, or always simulate.")
    ] = True,
    replay: ReplayOption = None,
    plot: Annotated[
        Path | None, typer.Option(help="A .png, .pdf or .svg of a backtest, or of the gaps in a family.")
    ] = None,
    trust: TrustOption = False,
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
        from invgym.cli.sales_tables import print_backtest
        from invgym.planning.backtesting import run_backtest

        def policies(played: Any, all_by_default: bool) -> dict[str, tuple[Any, Any]]:
            return (
                _find_policies(loaded, policy or [], seed, trust, played) if policy or all_by_default else {}
            )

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
    agents = _find_policies(loaded, policy or [], seed, trust)
    scores = ranked_scores(agents, episodes, seed, exact)
    if plot:
        save_plot(gaps_figure(scores, *agents), plot)
    if as_json:
        print_json({"seed": seed, **as_record(scores)})
    else:
        print_scores(scenario, scores)


def explain(
    scenario: ScenarioArgument,
    policy: Annotated[str, typer.Option(help="A baseline's name, a run's folder or a model.zip.")],
    episodes: EpisodesOption = 1000,
    seed: SeedOption = 0,
    trust: TrustOption = False,
    as_json: JsonOption = False,
) -> None:
    """Show where a policy's gap comes from: by kind of mistake, and by situation."""
    from invgym.scenarios.loading import load_scenario
    from invgym.scoring.explaining import analysis

    ((name, (agent, env)),) = _find_policies(load_scenario(scenario), [policy], seed, trust).items()
    explanation = analysis.explain(agent, env, episodes, seed)
    if as_json:
        print_json({"policy": name, "seed": seed, **explanation.to_dict()})
    else:
        say(f"{name} on {scenario}\n{explanation}")


def _find_policies(
    scenario: Any, wanted: list[str], seed: int, trust: bool, played: Any = None
) -> dict[str, tuple[Any, Any]]:
    """Return each agent and its environment, under the name of its baseline, algorithm or path.

    The environments run `played`, if given: the scenario with the horizon of a replay.
    """
    from invgym.environments.scaling import scaling_of
    from invgym.environments.single import make
    from invgym.scoring.baselines import baseline, baseline_names
    from invgym.scoring.training_env import recorded_options

    played = played or scenario
    env = make(played)
    names, policies = baseline_names(env), {}
    for given in wanted or names:
        if given in names:
            policies[given] = baseline(given, env, seed=seed), env
            continue
        if not Path(given).exists():
            raise InputError(
                f"--policy {given}: is no run's folder, no model file and no baseline; "
                f"{suggest(given, names)}"
            )
        from invgym.training.runs import Run, load_agent, run_folder

        if folder := run_folder(Path(given)):
            run = Run.load(folder)
            if run.scenario.model != scenario.model:
                raise InputError(
                    f"{given}: was trained on a {run.scenario.model} scenario, not a {scenario.model} one"
                )
            if run.scenario != scenario:
                say(f"Note: {given} was trained on a different scenario.", stderr=True)
            policies[given if run.algorithm in policies else run.algorithm] = run.model, run.make_env(played)
        else:
            model = load_agent(given, trust=trust)
            scaling = scaling_of(model.observation_space)
            policies[given] = model, make(played, scaling=scaling, **recorded_options(model))
    return policies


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
