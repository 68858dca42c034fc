"""Time and memory, each case in a process of its own. Run it on an idle Linux or macOS machine."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from scipy.signal import fftconvolve, lfilter
from t2cd_bayes.kernels.equilibrium import filter_weights

import t2cd_bayes as t2cd
from benchmarks.common import ROOT, converged, cpu_a_well, show
from t2cd_bayes.plate import long_table

PLATE, LAYOUT = ROOT / "data/plate.csv", ROOT / "data/layout.csv"
# A child's peak memory starts from its parent's, so a small launcher stands between.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def command(*arguments, env=None):
    """Wall and CPU time of the whole process tree, and its largest process's peak memory."""
    started = time.perf_counter()
    launch = [
        sys.executable,
        "-c",
        LAUNCHER,
        sys.executable,
        "-m",
        "t2cd_bayes",
        *map(str, arguments),
    ]
    cpu, peak = map(float, subprocess.check_output(launch, env=env).split())
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return {"wall, s": time.perf_counter() - started, "CPU, s": cpu, "peak, MB": megabytes}


def fit_command(out, *arguments, env=None):
    row = command("fit", *arguments, "--out", out, env=env)
    fit = t2cd.load(out)
    summary = fit.summary()
    return row | {
        "CPU a well, s": cpu_a_well(fit),
        "effective draws a CPU s": summary.ess.mean() / cpu_a_well(fit),
        "converged": converged(summary).mean(),
        "posterior.nc, MB": (out / "posterior.nc").stat().st_size / 1e6,
    }


def wells_of_length(readings, path, count=6):
    """The same simulated curves and noise levels, read more or less often."""
    rng, time = np.random.default_rng(0), np.linspace(0, 70, readings)
    wells = {}
    for number, tau in enumerate(np.linspace(20, 35, count)):
        growth = 1500 + 7000 * np.tanh(time[time < tau] / 8) ** 2
        after = readings - growth.size
        memory = fftconvolve(rng.normal(0, 10, after), filter_weights(-0.8, after))[:after]
        noise = lfilter([1], [1, -0.6], rng.normal(0, 30, growth.size))
        wells[f"A{number + 1}"] = np.r_[growth + noise, growth[-1] + memory]
    pd.DataFrame({"time": time, **wells}).to_csv(path, index=False)
    return path


def explicit_baseline():
    """The direct translation on one well. It does not mix, so it is given only a short run."""
    well, started = t2cd.read(PLATE).sel(well="A01"), time.process_time()
    model = t2cd.build_model(well, explicit=True, tau_range=(10, 50))
    idata = pm.sample(
        100,
        tune=100,
        chains=4,
        cores=1,
        model=model,
        random_seed=0,
        progressbar=False,
        quiet=True,
        nuts={"maxdepth": 7},
    )
    cpu, names = time.process_time() - started, ["tau_mean", "d"]
    table = az.summary(idata, var_names=names, round_to="none")
    return {
        "CPU with compilation, s": cpu,
        "R-hat": table.r_hat.max(),
        "effective draws a CPU s": table.ess_bulk.min() / cpu,
    }


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        out, one = folder / "out", (PLATE, "--wells", "A01")
        cold = os.environ | {"NUMBA_CACHE_DIR": name, "PYTENSOR_FLAGS": f"base_compiledir={name}"}
        pooled = (PLATE, "--layout", LAYOUT, "--group-by", "infected", "--no-report")
        rows = {
            "t2cd --help": command("--help"),
            "one well, nothing cached": fit_command(out, *one, env=cold),
        }
        command("fit", PLATE, "--wells", "A01", "--pool", "partial", "--out", out)
        rows["one well, second run"] = fit_command(out, *one)
        rows["96 wells, pooled"] = fit_command(out, *pooled)
        stages = json.loads(t2cd.load(out).idata.attrs["cpu_seconds"])
        rows["its report"] = command("report", out)
        size = (out / "report.html").stat().st_size / 1e6
        rows["pooling it again"] = command(
            "pool", out, "--group-by", "infected,medium", "--no-report", "--out", out
        )
        for count in (10, 100):
            plate = t2cd.simulate(clean=count // 2, infected=count // 2, empty=0).plate
            long_table(plate).to_csv(folder / "wells.csv", index=False)
            rows[f"{count} wells, one job"] = fit_command(
                out, folder / "wells.csv", "--no-report", "--jobs", 1
            )
        for readings in (400, 4000):
            path = wells_of_length(readings, folder / "long.csv")
            rows[f"6 wells of {readings} readings"] = fit_command(
                out, path, "--no-report", "--jobs", 1
            )
    show(rows)
    print(f"report.html: {size:.1f} MB. CPU seconds of the 96 wells' workers, by stage: {stages}\n")
    show({"explicit model, one well": explicit_baseline()})


if __name__ == "__main__":
    main()
