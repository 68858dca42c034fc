"""A study's folder: a file for each finished task, so that a run resumes and can be added to."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from itertools import product
from pathlib import Path

import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.paper.study.methods import COLUMNS, StudyResult, StudyTask, run_task
from t2cd_bayes.paper.study.scenarios import METHODS, SCENARIOS, Design
from t2cd_bayes.support.checkpoints import Checkpoints
from t2cd_bayes.support.files import atomic, writable_folder
from t2cd_bayes.version import __version__


def _claim(folder: Path, design: Design) -> None:
    """Record the design in a new folder, or insist on it in an old one."""
    path = writable_folder(folder) / "settings.json"
    wanted = json.loads(json.dumps({"version": __version__, **asdict(design)}))
    if not path.exists():
        with atomic(path) as scratch:
            scratch.write_text(json.dumps(wanted, indent=1) + "\n", encoding="utf-8")
    try:
        found = dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read {path} as a study's settings: {error}") from error
    if found.get("version") != __version__:
        raise InputError(
            f"{folder} holds a study by version {found.get('version')} of t2cd_bayes, whose "
            f"results cannot be mixed with those of {__version__}. Give another --out."
        )
    for name, value in wanted.items():
        if found.get(name) != value:
            raise InputError(
                f"{folder} holds a study with {name} {found.get(name)}, not {value}. "
                "Give the same settings to resume it, or another --out."
            )


def _chosen(names: Sequence[str], known: Sequence[str], what: str) -> list[str]:
    spelled = {name.lower(): name for name in known}
    for name in names:
        if name.lower() not in spelled:
            raise InputError(f"There is no {what} {name!r}. Choose from {', '.join(known)}.")
    return list(dict.fromkeys(spelled[name.lower()] for name in names))


def run_study(
    folder: Path,
    design: Design,
    scenarios: Sequence[str],
    methods: Sequence[str],
    replicates: int,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> dict[StudyTask, Exception]:
    """Run the tasks that ``folder`` lacks, and return those that failed."""
    scenarios = _chosen(scenarios, list(SCENARIOS), "scenario")
    methods = _chosen(methods, METHODS, "method")
    _claim(folder, design)
    checkpoints = Checkpoints(writable_folder(folder / "parts"), StudyResult)
    tasks = (
        StudyTask(design, scenario, replicate, method)
        for replicate, scenario, method in product(range(1, replicates + 1), scenarios, methods)
    )
    waiting = [task for task in tasks if not checkpoints.finished(task)]
    outcomes = checkpoints.run(run_task, waiting, jobs=jobs, scheduler=scheduler, label="Study")
    return {task: result for task, result in outcomes if isinstance(result, Exception)}


def collect(folder: Path, design: Design) -> pd.DataFrame:
    """All of the folder's results for this design, from this run and from earlier ones."""
    checkpoints, tables = Checkpoints(folder / "parts", StudyResult), {}
    for path, found in checkpoints.everything().items():
        if path == checkpoints.path(
            StudyTask(design, found.scenario, found.replicate, found.method)
        ):
            place = list(SCENARIOS).index(found.scenario), METHODS.index(found.method)
            tables[*place, found.replicate] = pd.DataFrame(found.columns)
    if not tables:
        return pd.DataFrame(columns=COLUMNS)
    return pd.concat([tables[key] for key in sorted(tables)], ignore_index=True)
