"""One piece of a sweep's work. It goes to a worker as plain data, and its result comes back as such."""

import hashlib
import json
import re
import tempfile
import threading
import time
import traceback
from collections.abc import Container
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from invgym.environments.single import make
from invgym.runtime.errors import InputError, SolverError
from invgym.scenarios import registry
from invgym.scenarios.loading import env_id, load_scenario
from invgym.stored.sweeps import FORMAT
from invgym.sweeps import imports
from invgym.sweeps.functions import Code, as_learner, check_function, dynamic_imports, trained

SCORING_SEED = 0
"""All runs and baselines of a scenario are scored on the same episodes."""

# SB3 seeds global generators, so two runs in the threads of one Dask worker would change each other.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """A training run or, with no `algorithm`, the scoring of a scenario's baselines."""

    scenario_name: str
    scenario: dict[str, Any]
    episodes: int
    agent: str = "baselines"
    algorithm: str | None = None
    seed: int | None = None
    settings: dict[str, Any] | None = None
    code: Code | None = None
    """The code, if the algorithm is a user's function. With no `seed`, the function is only checked."""
    model: bytes | None = field(default=None, compare=False, repr=False)
    edition: str = ""
    """For a user's own model: its packed class, and the hash of its tables."""
    true_values: bool = False
    """Whether to find the agent's true gap too, where that can be done."""
    online: bool = False
    """Whether the run is scored by `evaluate_learner`."""

    @property
    def digest(self) -> str:
        """A hash of all that decides the result, which the names of the scenario and the agent do not.

        The format is part of it, since it is raised when a job comes to mean something else.
        """
        code = self.code.digest if self.code else None
        problem = [self.scenario, self.edition, self.episodes, self.true_values]
        deciding = [
            FORMAT,
            *problem,
            self.algorithm,
            code,
            self.seed,
            self.settings,
            *["online"] * self.online,
        ]
        return hashlib.sha256(json.dumps(deciding, sort_keys=True).encode()).hexdigest()[:12]

    @property
    def title(self) -> str:
        return f"{self.scenario_name}, {self.agent}" + ("" if self.seed is None else f", seed {self.seed}")


@dataclass(frozen=True)
class Outcome:
    record: dict[str, Any] = field(default_factory=dict)
    model_files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None


def file_stem(text: str) -> str:
    """Turn a name into text that is safe in a file's name on any system."""
    return re.sub(r"\W+", "-", text.lower()).encode()[:120].decode(errors="ignore").strip("-") or "scenario"


def perform(job: Job, keep_model: bool) -> Outcome:
    """Do the job. A failure comes back as text, since not every exception can be pickled."""
    with _ONE_AT_A_TIME:
        try:
            if job.model is not None:
                registry.unpack(job.model)
            if job.algorithm is None:
                outcome = _score_baselines(job)
            elif job.code and job.seed is None:
                check_function(job.code, job.settings or {}, job.online)
                outcome = Outcome()
            elif job.online:
                outcome = _learn_online(job)
            else:
                outcome = _train(job, keep_model) if job.code is None else _call_function(job)
            json.dumps(outcome.record, allow_nan=False)
        except Exception as error:
            return Outcome(error=describe(error))
    return outcome


def describe(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)[:600]
    return "".join(traceback.format_exception_only(error)).strip()[:600]


def _score_baselines(job: Job) -> Outcome:
    from invgym.scoring.baselines import baseline, baseline_names
    from invgym.scoring.comparison import as_record, score_all

    env = make(job.scenario)
    agents = {name: (baseline(name, env), env) for name in baseline_names(env)}
    record = as_record(score_all(agents, job.episodes, SCORING_SEED))
    return Outcome({"env_id": env_id(job.scenario), "scenario": job.scenario, **record})


def _score_run(job: Job, agent: Any, env: Any) -> dict[str, Any]:
    """A run's `score`. In a family that is for `train`, and `splits` has the score of every split."""
    from invgym.scoring.evaluation import evaluate
    from invgym.scoring.stack import unwrap
    from invgym.scoring.true_values import true_values

    splits, record = unwrap(env)[0].scenario._splits, dict[str, Any]()
    scores = [
        evaluate(agent, env, job.episodes, SCORING_SEED, split=each).to_dict() for each in splits or [None]
    ]
    if splits:
        record["splits"] = dict(zip(splits, scores, strict=True))
    if job.true_values and scores[0]["reference"] == "exact" and scores[0]["gap_percent"] is not None:
        with suppress(InputError, SolverError):  # the simulated gap then stands
            record["true_gap_percent"] = true_values(agent, env).gap_percent
    return {"score": scores[0], **record}


def _call_function(job: Job) -> Outcome:
    assert job.code is not None and job.settings is not None and job.seed is not None
    before = imports.loaded_files()
    with trained(job.code, load_scenario(job.scenario), job.seed, job.settings) as (agent, env, effort):
        scores = _score_run(job, agent, env)
    steps = {"budget": job.settings["steps"], "steps_measured": True}
    return Outcome({**scores, **steps, **effort, **_described(job, before)})


def _learn_online(job: Job) -> Outcome:
    from invgym.scoring.learning import sb3_learner
    from invgym.sweeps.online import learn
    from invgym.training.presets import ALGORITHMS

    assert job.algorithm is not None and job.settings is not None and job.seed is not None
    before = imports.loaded_files()
    with (
        as_learner(job.code, job.settings)
        if job.code
        else nullcontext(partial(sb3_learner, ALGORITHMS[job.algorithm], **job.settings.get("sb3", {})))
    ) as learner:
        record = learn(learner, load_scenario(job.scenario), job.seed, job.settings)
    return Outcome(record | _described(job, before))


def _described(job: Job, imported_before: Container[str]) -> dict[str, Any]:
    from invgym.training.runs import versions  # it imports torch, which a check can do without

    run = {"algorithm": job.algorithm, "seed": job.seed, "settings": job.settings}
    code = job.code and {
        "code": job.code.digest,
        "dynamic_imports": dynamic_imports(job.code, imported_before),
    }
    return {
        **run,
        **(code or {}),
        "env_id": env_id(job.scenario),
        "scenario": job.scenario,
        "versions": versions(),
    }


def _train(job: Job, keep_model: bool) -> Outcome:
    from invgym.training.train import Training

    assert job.algorithm is not None and job.seed is not None
    training = Training(job.scenario, job.algorithm, job.seed, job.settings)
    if training.settings.to_dict() != job.settings:
        raise InputError("the worker's presets differ from the caller's; install the same invgym on both")
    start = time.process_time()
    run = training.run()
    cpu_seconds = time.process_time() - start
    if run.interrupted:
        return Outcome(error=f"interrupted after {run.steps:,} steps")
    record = {**_score_run(job, run.model, run.make_env()), **run.record()}
    record |= {"cpu_seconds": cpu_seconds, "steps_measured": True}
    if not keep_model:
        return Outcome(record)
    with tempfile.TemporaryDirectory() as folder:
        run.save(Path(folder))
        return Outcome(record, {path.name: path.read_bytes() for path in Path(folder).iterdir()})
