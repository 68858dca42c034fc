"""Agreement of the MLE with the authors' R code, and its CPU time, on the reference panel.

    python -m benchmarks.mle_reference [FOLDER]

The folder holds panel.csv, truth.csv and authors.csv.
"""

import argparse
import time
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from t2cd_bayes import mle

TAU_RANGE = (10, 50)


def measure(method: str, panel: pd.DataFrame) -> pd.DataFrame:
    estimator = getattr(mle, method)
    estimator(panel.index, panel.iloc[:, 0], TAU_RANGE)  # Compilation is not timed.
    rows = {}
    for well, y in panel.items():
        started = time.process_time()
        estimate = estimator(panel.index, y, TAU_RANGE)
        rows[well] = estimate.tau, estimate.d, time.process_time() - started
    return pd.DataFrame.from_dict(rows, orient="index", columns=["tau", "d", "cpu"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).resolve().parents[2] / "shared" / "reference"
    parser.add_argument("folder", nargs="?", type=Path, default=default)
    folder = parser.parse_args().folder
    if not (folder / "authors.csv").is_file():
        print(f"Skipped: the reference panel is not in {folder}.")
        return
    panel = pd.read_csv(folder / "panel.csv", index_col="time")
    truth = pd.read_csv(folder / "truth.csv", index_col="well")
    authors = pd.read_csv(folder / "authors.csv", index_col="well").query("chosen")

    print(
        "| Method | tau within 1 h | d within 0.05 | Error in tau, ours / authors' (h) "
        "| Error in d, ours / authors' | CPU a series, mean / most (s) |"
    )
    print("|---" * 6 + "|")
    for method in ("step", "sigmoid"):
        with threadpool_limits(1):
            ours = measure(method, panel)
        theirs = authors.loc[authors["method"] == method, ["tau", "d"]]
        apart = (ours - theirs).abs()
        our_error, their_error = (ours - truth).abs().mean(), (theirs - truth).abs().mean()
        print(
            f"| {method} | {(apart['tau'] <= 1).mean():.0%} | {(apart['d'] <= 0.05).mean():.0%} "
            f"| {our_error['tau']:.2f} / {their_error['tau']:.2f} "
            f"| {our_error['d']:.3f} / {their_error['d']:.3f} "
            f"| {ours['cpu'].mean():.2f} / {ours['cpu'].max():.2f} |"
        )


if __name__ == "__main__":
    main()
