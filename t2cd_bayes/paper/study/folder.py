"""A study's folder: a file for each finished task, so that a run resumes and can be added to."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from itertools import product
from pathlib import Path

import pandas as pd

from t2cd_bayes.errors import InputError
from t2cd_bayes.paper.study.methods import COLUMNS, StudyTask, run_task
from t2cd_bayes.paper.study.scenarios import BAYESIAN_METHODS, METHODS, SCENARIOS, Design
from t2cd_bayes.specs import specification
from t2cd_bayes.support.caches import code_digest
from t2cd_bayes.support.files import atomic, writable_folder, write_csv
from t2cd_bayes.support.parallel.workers import run_tasks
from t2cd_bayes.version import __version__

# The code that has a say in a result.
_SOURCES = (
    *(f"{name}/**/*.py" for name in ("preparation", "model", "results", "sampling")),
    *("paper/mle/*.py", "paper/simulation/*.py", "priors.py"),
    *(f"paper/study/{name}.py" for name in ("divisive", "methods", "scenarios")),
)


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


def _stem(folder: Path, design: Design, scenario: str, method: str) -> Path:
    """Named by all that the result depends on, so that changed code or models run again."""
    model = specification(method).to_dict() if method in BAYESIAN_METHODS else None
    settings = json.dumps([code_digest(*_SOURCES), asdict(design), model], sort_keys=True)
    digest = hashlib.sha256(settings.encode()).hexdigest()[:10]
    return folder / "parts" / f"{scenario}_{method}_{digest}"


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
    writable_folder(folder / "parts")
    stems = {pair: _stem(folder, design, *pair) for pair in product(scenarios, methods)}
    paths = {
        StudyTask(design, scenario, replicate, method): Path(f"{stem}_{replicate}.csv")
        for replicate in range(1, replicates + 1)
        for (scenario, method), stem in stems.items()
    }
    tasks = [task for task, path in paths.items() if not path.exists()]
    failures = {}
    for index, result in run_tasks(run_task, tasks, jobs=jobs, scheduler=scheduler, label="Study"):
        if isinstance(result, Exception):
            failures[tasks[index]] = result
        else:
            write_csv(result.round(6), paths[tasks[index]])
    return failures


def collect(folder: Path, design: Design) -> pd.DataFrame:
    """All of the folder's results for this design, from this run and from earlier ones."""
    parts = []
    for scenario, method in product(SCENARIOS, METHODS):
        stem = _stem(folder, design, scenario, method)
        paths = stem.parent.glob(f"{stem.name}_*.csv")
        for path in sorted(paths, key=lambda path: (len(path.name), path.name)):
            try:
                parts.append(pd.read_csv(path, usecols=COLUMNS))
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot read {path}; delete it to fit it again.") from error
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=COLUMNS)
