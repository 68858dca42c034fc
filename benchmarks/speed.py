"""Time and memory, each case in a process of its own. Run it on an idle Linux or macOS machine.

By default it times the README's fits with nothing compiled, one well, and a real screen.
--against takes a git revision or a checkout's folder, which is timed in the same run.
--all adds larger plates, other models, and how the time grows with the wells and the readings.
--tests times the README's test command instead, as committed, with its install and its compiling.
"""

import argparse
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import t2cd_bayes as t2cd
from benchmarks.common import ROOT, SHARED, converged, cpu_a_well, measured, show
from t2cd_bayes.paper.simulation.curves import integrate
from t2cd_bayes.plate import long_table

DATA = ROOT / "data"


def on_revision(arguments, code, cache):
    places = {
        "PYTHONPATH": code,
        "NUMBA_CACHE_DIR": cache,
        "PYTENSOR_FLAGS": f"base_compiledir={cache}",
    }
    env = os.environ | {name: str(value) for name, value in places.items()}
    return measured(arguments, env=env, cwd=code)


def command(code, cache, *arguments):
    return on_revision([sys.executable, "-m", "t2cd_bayes", *arguments], code, cache)


def unpacked(revision, folder):
    """The files of a revision or of a checkout, and a place for their compiled code."""
    code = Path(tempfile.mkdtemp(dir=folder))
    cache = code.with_suffix(".cache")
    if (Path(revision) / "t2cd_bayes").is_dir():
        return Path(revision).resolve(), cache
    archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(code, filter="data")
    return code, cache


def beside(row, other):
    return row | {
        "other wall, s": other["wall, s"],
        "other CPU, s": other["CPU, s"],
        "wall ratio": row["wall, s"] / other["wall, s"],
        "CPU ratio": row["CPU, s"] / other["CPU, s"],
    }


def readme_tests(revision, folder):
    code, cache = unpacked(revision, folder)
    lines = (code / "README.md").read_text().splitlines()
    return on_revision(["sh", "-c", next(x for x in lines if x.endswith("pytest"))], code, cache)


def timed_tests(against, repeats, folder):
    """The revisions take turns to go first, so that a drift in the machine's speed evens out."""
    revisions, runs = ["HEAD", against] if against else ["HEAD"], []
    for _ in range(repeats):
        found = {revision: readme_tests(revision, folder) for revision in revisions}
        runs.append(beside(found["HEAD"], found[against]) if against else found["HEAD"])
        print(runs[-1], flush=True)
        revisions.reverse()
    return pd.DataFrame(runs).median().to_dict()


def wells_of_length(readings, path, count=4):
    """The same simulated curves and noise levels, read more or less often."""
    rng, time = np.random.default_rng(0), np.linspace(0, 70, readings)
    wells = {}
    for number, tau in enumerate(np.linspace(20, 35, count)):
        growth = 1500 + 7000 * np.tanh(time[time < tau] / 8) ** 2
        memory = integrate(rng.normal(0, 10, readings - growth.size), 0.8)
        noise = lfilter([1], [1, -0.6], rng.normal(0, 30, growth.size))
        wells[f"A{number + 1}"] = np.r_[growth + noise, growth[-1] + memory]
    pd.DataFrame({"time": time, **wells}).to_csv(path, index=False)


def grouped(file, layout, column):
    return file, "--layout", layout, "--group-by", column


def real(name, layout, column):
    folder = SHARED / "experiments"
    return grouped(folder / name, folder / f"{layout}_layout.csv", column)


EXAMPLE = grouped(DATA / "example.csv", DATA / "example_layout.csv", "infected")
DRUGS = grouped(DATA / "drugs.csv", DATA / "drugs_layout.csv", "drug")
PLATE = grouped(DATA / "plate.csv", DATA / "layout.csv", "infected")
COLD = {
    "the README's first fit, nothing compiled": (*EXAMPLE, "--mle", "step"),
    "the README's drug screen, nothing compiled": (
        *DRUGS,
        "--control",
        "vehicle",
        "--dose",
        "dose",
    ),
}
USUAL = COLD | {
    "one well": (DATA / "plate.csv", "--wells", "A01"),
    "real screen": (SHARED / "real/screen_251111_RbA.csv",),
}
MORE = {
    "real screen, pooled": real("screen_250921.csv", "screens", "sample"),
    "real compounds, pooled": real("compounds_1.txt", "compounds", "compound"),
    "96 wells, paper": (DATA / "plate.csv", "--model", "paper", "--no-report"),
    "96 wells, pooled": (*PLATE, "--no-report"),
}


def fit(checkout, out, *arguments):
    row = command(*checkout, "fit", *arguments, "--out", out)
    result = t2cd.load(out)
    return row | {
        "CPU a well, s": cpu_a_well(result),
        "converged": converged(result.summary()).mean(),
    }


def timed_case(case, arguments, checkouts, folder, repeats):
    """The first of the ``checkouts`` is this one. A case that is not cold first runs untimed."""
    ours, *others = checkouts
    rows = []
    for _ in range(repeats + (case not in COLD)):
        if case in COLD:
            for _, cache in checkouts:
                shutil.rmtree(cache, ignore_errors=True)
        row = fit(ours, folder / "out", *arguments)
        for other in others:
            row = beside(row, command(*other, "fit", *arguments, "--out", folder / "other"))
        rows.append(row)
    return pd.DataFrame(rows[-repeats:]).median().to_dict()


def after_a_fit(ours, out):
    """What is done with a saved fit of 96 wells."""
    command(*ours, "fit", *MORE["96 wells, pooled"], "--out", out)
    print("CPU seconds of 96 wells, by activity:", t2cd.load(out).idata.attrs["cpu_seconds"])
    again = "--group-by", "infected,medium", "--no-report", "--out", out
    rows = {
        "pooling 96 wells again": command(*ours, "pool", out, *again),
        "their report": command(*ours, "report", out),
        "t2cd --help": command(*ours, "--help"),
    }
    for name in ("posterior.nc", "report.html"):
        print(f"{name}: {(out / name).stat().st_size / 1e6:.1f} MB")
    return rows


def scaling(ours, folder):
    rows, out, path = {}, folder / "out", folder / "wells.csv"
    for count in (8, 80):
        plate = t2cd.simulate(clean=count // 2, infected=count // 2, empty=0).plate
        long_table(plate).to_csv(path, index=False)
        rows[f"{count} wells"] = fit(ours, out, path, "--no-report")
    for readings in (400, 4000):
        wells_of_length(readings, path)
        rows[f"4 wells of {readings} readings"] = fit(ours, out, path, "--no-report", "--jobs", 1)
    return rows


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--against", metavar="REVISION|FOLDER")
    parser.add_argument("cases", nargs="*", help="only the fits whose names hold one of these")
    parser.add_argument("--repeats", type=int, default=1, help="give the median of so many runs")
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--tests", action="store_true")
    options = parser.parse_args()
    cases = USUAL | MORE if options.all or options.cases else USUAL
    if options.cases:
        cases = {case: x for case, x in cases.items() if any(t in case for t in options.cases)}

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "shared").symlink_to(SHARED)
        if options.tests:
            show({"the README's tests": timed_tests(options.against, options.repeats, folder)})
            return
        ours = ROOT, folder / "cache"
        checkouts = [ours, unpacked(options.against, folder)] if options.against else [ours]
        rows = {}
        for case, arguments in cases.items():
            if not arguments[0].exists():
                print(f"Skipped {case}: {arguments[0]} is not part of the project.")
                continue
            rows[case] = timed_case(case, arguments, checkouts, folder, options.repeats)
            print(case, rows[case], flush=True)
        if options.all:
            rows |= after_a_fit(ours, folder / "out") | scaling(ours, folder)
    show(rows)


if __name__ == "__main__":
    main()
