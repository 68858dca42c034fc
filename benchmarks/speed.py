"""Time and memory, each case in a process of its own. Run it on an idle Linux or macOS machine.

--against takes a git revision, which is unpacked beside this checkout and timed in the same run.
--tests times the README's test command instead, as committed, with its install and its compiling.
"""

import argparse
import io
import json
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
    """The revision's files, and a place for its compiled code."""
    code = Path(tempfile.mkdtemp(dir=folder))
    archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(code, filter="data")
    return code, code.with_suffix(".cache")


def beside(row, revision, other):
    return row | {f"{revision}, s": other["wall, s"], "ratio": row["wall, s"] / other["wall, s"]}


def readme_tests(revision, folder):
    code, cache = unpacked(revision, folder)
    lines = (code / "README.md").read_text().splitlines()
    return on_revision(["sh", "-c", next(x for x in lines if x.endswith("pytest"))], code, cache)


def timed_tests(against, repeats, folder):
    """The revisions take turns to go first, so that a drift in the machine's speed evens out."""
    revisions, runs = ["HEAD", against] if against else ["HEAD"], []
    for _ in range(repeats):
        found = {revision: readme_tests(revision, folder) for revision in revisions}
        runs.append(beside(found["HEAD"], against, found[against]) if against else found["HEAD"])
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
    return path


def pooled(name, layout):
    return DATA / name, "--group-by", "infected", "--layout", DATA / layout


def real(name, layout, column):
    folder = SHARED / "experiments"
    return folder / name, "--layout", folder / f"{layout}_layout.csv", "--group-by", column


DRUGS = DATA / "drugs.csv", "--layout", DATA / "drugs_layout.csv", "--group-by", "drug"
COLD = {
    "8 wells, nothing compiled": pooled("treated.csv", "treated_layout.csv"),
    "the README's fit without its response, nothing compiled": DRUGS,
}
REAL = {
    "real screen": real("screen_250921.csv", "screens", "sample"),
    "real compounds": real("compounds_1.txt", "compounds", "compound"),
}
# The first two compile what the rest need.
WARM = {
    "one well": (DATA / "plate.csv", "--wells", "A01"),
    "one well, paper": (DATA / "plate.csv", "--wells", "A01", "--model", "paper"),
    "96 wells, paper": (DATA / "plate.csv", "--model", "paper", "--no-report"),
    "96 wells, paper, with the report": (DATA / "plate.csv", "--model", "paper"),
    **(REAL if SHARED.exists() else {}),
    "96 wells, pooled": (*pooled("plate.csv", "layout.csv"), "--no-report"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="REVISION")
    parser.add_argument("cases", nargs="*", help="only the fits whose names hold one of these")
    parser.add_argument("--repeats", type=int, default=1, help="give the median of so many runs")
    parser.add_argument("--tests", action="store_true")
    options, rows = parser.parse_args(), {}
    against = options.against
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "shared").symlink_to(SHARED)
        if options.tests:
            show({"the README's tests": timed_tests(against, options.repeats, folder)})
            return
        out, ours = folder / "out", (ROOT, folder / "cache")
        theirs = unpacked(against, folder) if against else ours

        def fit(*arguments):
            row = command(*ours, "fit", *arguments, "--out", out)
            result = t2cd.load(out)
            return row | {
                "CPU a well, s": cpu_a_well(result),
                "converged": converged(result.summary()).mean(),
            }

        def pair(case, arguments):
            if case in COLD:
                for _, cache in (ours, theirs):
                    shutil.rmtree(cache, ignore_errors=True)
            row = fit(*arguments)
            if against:
                other = command(*theirs, "fit", *arguments, "--out", folder / "theirs")
                row = beside(row, against, other)
            print(case, row, flush=True)
            return row

        for case, arguments in (COLD | WARM).items():
            if not options.cases or any(text in case for text in options.cases):
                pairs = pd.DataFrame(pair(case, arguments) for _ in range(options.repeats))
                rows[case] = pairs.median().to_dict()
        if options.cases:
            show(rows)
            return
        activities, size = (
            json.loads(t2cd.load(out).idata.attrs["cpu_seconds"]),
            (out / "posterior.nc").stat().st_size,
        )
        rows["pooling them again"] = command(
            *ours, "pool", out, "--group-by", "infected,medium", "--no-report", "--out", out
        )
        rows["their report"] = command(*ours, "report", out)
        print(
            f"posterior.nc: {size / 1e6:.0f} MB; "
            f"report.html: {(out / 'report.html').stat().st_size / 1e6:.1f} MB"
        )
        rows["t2cd --help"] = command(*ours, "--help")
        for count in (8, 80):
            plate = t2cd.simulate(clean=count // 2, infected=count // 2, empty=0).plate
            long_table(plate).to_csv(folder / "wells.csv", index=False)
            rows[f"{count} wells"] = fit(folder / "wells.csv", "--no-report")
        for readings in (400, 4000):
            path = wells_of_length(readings, folder / "long.csv")
            rows[f"4 wells of {readings} readings"] = fit(path, "--no-report", "--jobs", 1)
    show(rows)
    print(f"CPU seconds of the 96 wells' workers, by activity: {activities}")


if __name__ == "__main__":
    main()
