"""Simulated plates with a lag, two events, a decline and fading noise: do the intervals cover?"""

import argparse

import pandas as pd

import t2cd_bayes as t2cd
from benchmarks.common import SAME_TIME, show
from t2cd_bayes.results.landmarks import LANDMARKS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plates", type=int, default=8)
    tables, events = [], set()
    for seed in range(parser.parse_args().plates):
        plate, truth = t2cd.simulate("treated", seed=seed, clean=12, infected=12, empty=0)
        fit = t2cd.fit(plate, seed=seed)
        events.add(tuple(fit.events.time))
        tables.append(fit.summary().merge(truth, on="well", suffixes=("", "_true")))
    table, rows = pd.concat(tables), {}
    for name in ("tau", "d", "drift", *LANDMARKS):
        truth, low, high = (table[f"{name}_{end}"] for end in ("true", "lo", "hi"))
        rows[name] = {
            "covered": truth.between(low - SAME_TIME, high + SAME_TIME).mean(),
            "bias": (table[name] - truth).mean(),
            "error": (table[name] - truth).abs().mean(),
            "width": (high - low).median(),
        }
    print(f"{len(table)} simulated wells; events found: {events}")
    print(table["flags"].value_counts().to_dict(), table.fitted_to.value_counts().to_dict())
    show(rows)


if __name__ == "__main__":
    main()
