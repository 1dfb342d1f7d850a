"""The folder of a sweep. A result's file name ends in its job's digest, and no result is ever replaced."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from invgym.runtime.errors import InputError
from invgym.runtime.files import read_record, write_record
from invgym.stored.sweeps import FORMAT, upgrade_plan, upgrade_result
from invgym.sweeps.imports import digest_of
from invgym.sweeps.jobs import Job, Outcome, file_stem

_RUN_KEYS = {"score", "curve", "steps", "steps_measured", "seconds", "cpu_seconds"}
_ONLINE_KEYS = {"curve", "final_gap_percent", "reference", "notes", "cpu_seconds"}
_BASELINE_KEYS = {"scores", "env_id"}

Entry = dict[str, Any]
"""A job in the plan: `scenario`, `agent`, `seed` (None for baselines), `digest`, and perhaps `online`."""


def plan_of(jobs: Sequence[Job]) -> list[Entry]:
    return [
        {"scenario": job.scenario_name, "agent": job.agent, "seed": job.seed, "digest": job.digest}
        | ({"online": True} if job.online else {})
        for job in jobs
    ]


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._plan_file = folder, folder / "plan.json"
        self._paths = {path.stem.rpartition("-")[2]: path for path in folder.glob("results/*.json")}

    def check(self, plan: list[Entry]) -> None:
        """Refuse a folder that is no sweep's, or that has a result which cannot be read."""
        if self._plan_file.exists():
            self.plan()
        elif self.folder.is_file() or (any(self.folder.glob("[!.]*")) and not self.results(plan)):
            raise InputError(f"{self.folder}: holds something other than a sweep; choose another --out")
        self.results(plan)

    def require_current(self, jobs: Sequence[Job]) -> None:
        """Refuse a result that depends on an edited module which its job's digest does not cover."""
        for job in jobs:
            if job.code is None or job.digest not in self._paths:
                continue
            result = _read(self._paths[job.digest], upgrade_result, {"dynamic_imports"})
            for name, digest in result["dynamic_imports"].items():
                file = Path(job.code.folders[0], name)
                if file.is_file() and digest_of(file) != digest:
                    raise InputError(
                        f"{file} has changed since {job.title} imported it, so the results in {self.folder} "
                        "are out of date; undo the change, or choose another --out"
                    )

    @property
    def is_closed(self) -> bool:
        """Whether its runs meant something else than today's, so that it can only be summarized."""
        return self._plan_file.exists() and bool(self._read_plan()["is_closed"])

    @property
    def has_begun(self) -> bool:
        return self._plan_file.exists() or bool(self._paths)

    def begin(self, plan: list[Entry]) -> None:
        """Note which results the summary is made of. Those of earlier plans stay, unused."""
        self.folder.mkdir(parents=True, exist_ok=True)
        write_record(self._plan_file, FORMAT, {"is_closed": False, "jobs": plan})

    def plan(self) -> list[Entry]:
        if not self._plan_file.exists():
            raise InputError(f"{self.folder}: has no plan.json, so no sweep ran there; name the grid file")
        entries: list[Entry] = self._read_plan()["jobs"]
        return entries

    def _read_plan(self) -> dict[str, Any]:
        return _read(self._plan_file, upgrade_plan, {"is_closed", "jobs"})

    def unfinished(self, jobs: Sequence[Job]) -> list[Job]:
        """A job that the grid lists under two names is done once."""
        first: dict[str, Job] = {}
        for job in jobs:
            first.setdefault(job.digest, job)
        return [job for digest, job in first.items() if digest not in self._paths]

    def save(self, job: Job, outcome: Outcome) -> None:
        """The result is written last, since it marks the job as finished."""
        stem = f"{file_stem(job.title)}-{job.digest}"
        for name, content in outcome.model_files.items():
            (folder := self.folder / "models" / stem).mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        path = self.folder / "results" / f"{stem}.json"
        path.parent.mkdir(exist_ok=True)
        write_record(path, FORMAT, outcome.record)
        self._paths[job.digest] = path

    def results(self, plan: list[Entry]) -> list[tuple[Entry, dict[str, Any]]]:
        """The finished entries, each with its result."""
        return [
            (entry, _read(path, upgrade_result, _keys_of(entry)))
            for entry in plan
            if (path := self._paths.get(entry["digest"]))
        ]


def _keys_of(entry: Entry) -> set[str]:
    return _BASELINE_KEYS if entry["seed"] is None else _ONLINE_KEYS if "online" in entry else _RUN_KEYS


def _read(path: Path, upgrade: Callable[[dict[str, Any]], dict[str, Any]], keys: set[str]) -> dict[str, Any]:
    remedy = "Move the file away, and the sweep will make it again"
    try:
        record = upgrade(read_record(path, FORMAT))
    except InputError as error:
        raise InputError(f"{error}. {remedy}") from None
    except KeyError as error:
        raise InputError(f"{path}: lacks {error}. {remedy}") from None
    if missing := keys - set(record):
        raise InputError(f"{path}: lacks {', '.join(sorted(missing))}. {remedy}")
    return record
