"""Telling the files that a command wrote from the user's own."""

import hashlib
import json
import re
from contextlib import suppress
from io import BytesIO, StringIO
from pathlib import Path

import numpy as np
import pandas as pd

RECORD = ".t2cd-files.json"

# The first lines of tables that have no record, since an earlier release wrote them.
_HEADERS = {
    "groups.csv": "group,n_wells,d,d_lo,d_hi,spread,.*,n_left_out(,tau_spread.*)?",
    "contrasts.csv": "group,reference,quantity,difference,difference_lo,difference_hi,p_pos.*",
    "effects.csv": "quantity,term,estimate,estimate_lo,estimate_hi,p_positive.*",
    "response.csv": "group,reference,hours,difference,difference_lo,difference_hi",
    "response_summary.csv": "group,reference,n_wells,n_experiments,clear,onset,peak_time,.*",
    "dose_response.csv": "group,hours,(unit,)?ec50,ec50_lo,ec50_hi,max_effect,.*,note",
    "response_experiments.csv": "experiment,group,reference,n_wells,n_experiments,clear,.*",
    "response_at.csv": "group,reference,hours,clear,difference,.*,percent_of_control_hi",
    "response_interaction.csv": "group,within,against,clear,onset,.*",
    "mle.csv": "well,method,tau,d,mu,nu,loglik,drift,(tau_lo,tau_hi,d_lo,d_hi,)?note",
    "profile.csv": "well,branch,tau,d,loglik",
    "predictions.csv": "features,discriminant,held_out,used,well,label,predicted,probability",
    "accuracy.csv": "features,discriminant,mean,sd,folds",
    "labels.csv": "well,predicted,.*p_.*,note",
    "results.csv": "scenario,replicate,well,true_tau,true_d,method,pool,.*",
    "summary.csv": "scenario,method,pool,series,failed,.*,d_coverage",
    "truth.csv": "well,tau,d,mu,nu(,.*)?",
    "layout.csv": "well,(infected,medium(,dose)?|drug,dose|drug,toxin|replicate)",
    "plate.csv": "time,.*",
}


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_record(folder: Path) -> dict[str, list[str]]:
    """The digests of what was last written under each name. A damaged record counts as none."""
    try:
        found = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        return {name: list(digests) for name, digests in found.items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def _start(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(4000).decode(errors="replace")


def _has_our_header(path: Path) -> bool:
    return bool(re.fullmatch(_HEADERS[path.name], _start(path).splitlines()[0]))


def _saved_format(path: Path) -> str:
    import h5netcdf

    from t2cd_bayes.result.integrity import check_heaps

    check_heaps(content := path.read_bytes())
    with h5netcdf.File(BytesIO(content)) as file:
        return str(file.attrs.get("format"))


def holds_fit(folder: Path) -> bool:
    with suppress(OSError, ValueError):
        return _saved_format(folder / "posterior.nc") == "t2cd_bayes fit"
    return False


def _is_fit_summary(path: Path) -> bool:
    """It says what the saved fit beside it says, or else only why no well was fitted."""
    from t2cd_bayes.files import csv_text
    from t2cd_bayes.result.storage import load_tree
    from t2cd_bayes.result.tables import SUMMARY_COLUMNS, summary_table

    found, names = pd.read_csv(path), list(SUMMARY_COLUMNS)
    if list(found) == names:
        return bool((found["status"] == "skipped").all())
    wanted = pd.read_csv(StringIO(csv_text(summary_table(load_tree(path.parent)))))
    # Which side of an interval the MLE lies on is not stored, and releases judge it differently.
    return len(found) == len(wanted) and all(
        np.allclose(column, wanted[name], rtol=1e-9, atol=0, equal_nan=True)
        if column.dtype == float
        else column.equals(wanted[name])
        for name, column in found.items()
        if not re.fullmatch("mle_.*_inside", str(name))
    )


def _is_simulated(path: Path) -> bool:
    """A user's plate or layout can look like ours, but has no truth of the same wells beside it."""
    truth, table = path.with_name("truth.csv"), pd.read_csv(path, dtype=str)
    wells = table.columns[1:] if path.name == "plate.csv" else table["well"]
    return _has_our_header(truth) and list(wells) == list(pd.read_csv(truth, dtype=str)["well"])


def _looks_ours(path: Path) -> bool:
    match path.name, path.suffix:
        case "posterior.nc", _:
            return _saved_format(path) in ("t2cd_bayes fit", "t2cd_bayes response")
        case "summary.csv", _:
            return _has_our_header(path) or _is_fit_summary(path)
        case "plate.csv" | "layout.csv", _:
            return _has_our_header(path) and _is_simulated(path)
        case _, ".html":
            return '<meta name="generator" content="t2cd_bayes">' in _start(path)
        case _, ".json":
            return '"format": "t2cd-classifier"' in _start(path)
        case _, ".png":
            return "Matplotlib" in _start(path) and _has_our_header(path.with_name("results.csv"))
    return _has_our_header(path)


def objection(folder: Path, name: str) -> str | None:
    """Why an existing file is the user's, or None if it is as a command left it."""
    path = folder / name
    if path.is_dir():
        return "it is a folder"
    if digests := read_record(folder).get(name):
        return None if digest(path) in digests else "it has changed since t2cd wrote it"
    try:
        if _looks_ours(path):
            return None
    except (OSError, ValueError, LookupError, TypeError):
        pass
    return "t2cd did not write it, or it has changed since"
