"""What the benchmarks share."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
# True change points are written to four decimals.
SAME_TIME = 1e-3
# A child's peak memory starts from its parent's, so a small launcher stands between.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def shared(name: str) -> Path:
    if not (SHARED / name).exists():
        print(f"Skipped: needs ../shared/{name}, which is not part of the project.")
        sys.exit(0)
    return SHARED / name


def accuracy(summary: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    both = summary.merge(truth.dropna(subset="tau"), on="well", suffixes=("", "_true"))
    return {
        "tau error, h": (both.tau - both.tau_true).abs().mean(),
        "d error": (both.d - both.d_true).abs().mean(),
        "tau covered": both.tau_true.between(
            both.tau_lo - SAME_TIME, both.tau_hi + SAME_TIME
        ).mean(),
        "d covered": both.d_true.between(both.d_lo, both.d_hi).mean(),
        "both given": (both.tau.notna() & both.d.notna()).mean(),
        "converged": converged(both).mean(),
    }


def flagged(summary: pd.DataFrame, flag: str) -> pd.Series:
    return summary["flags"].str.contains(flag)


def converged(summary: pd.DataFrame) -> pd.Series:
    return (summary.r_hat <= 1.01) & (summary.ess >= 400) & ~flagged(summary, "not_converged")


def cpu_a_well(fit) -> float:
    """CPU seconds a fitted well, without start-up and compilation."""
    seconds = json.loads(fit.idata.attrs["cpu_seconds"])
    work = sum(s for name, s in seconds.items() if name not in ("start-up", "compilation"))
    return work / fit.idata["posterior"].sizes["well"]


def measured(arguments, **options) -> dict[str, float]:
    """Wall and CPU time of the whole process tree, and its largest process's peak memory."""
    launch = [sys.executable, "-c", LAUNCHER, *map(str, arguments)]
    started = time.perf_counter()
    cpu, peak = map(float, subprocess.check_output(launch, **options).split())
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return {"wall, s": time.perf_counter() - started, "CPU, s": cpu, "peak, MB": megabytes}


def show(rows: dict) -> None:
    print(
        pd.DataFrame(rows).T.to_string(float_format="{:.3f}".format, na_rep=""),
        end="\n\n",
        flush=True,
    )
