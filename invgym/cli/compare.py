from invgym.cli.agents import (
    AlgoOption,
    EpisodesOption,
    ObservationOption,
    OutOption,
    SetOption,
    StepsOption,
    changes_from,
    print_scores,
    ranked_scores,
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
    episodes: EpisodesOption = 1000,
    seed: SeedOption = 0,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Train an agent, score it beside every baseline, and save the model, the scores and plots."""
    run, folder = train_and_save(
        scenario, algo, seed, changes_from(steps, observation, assignments), out, overwrite
    )
    from invgym.runtime import plots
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
