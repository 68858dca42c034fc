"""Forecasts of the six hCMEC wells, with the last fifth of each plateau hidden.

The plateau runs from the default model's tau, on all the readings, to the end.
"""

import numpy as np
import pandas as pd

import t2cd_bayes as t2cd
from benchmarks.common import shared, show
from t2cd_bayes.plate import readings

MODELS = {"ecis": "ecis", "no bend": {"terms": {"bend": "off"}}, "paper": "paper"}


def scores(paths, time, value):
    nearest = paths.sel(time=time, method="nearest").values
    ordered, count = np.sort(nearest, axis=0), len(nearest)
    spread = (2 * np.arange(count) - count + 1) @ ordered / count**2
    low, high = np.quantile(nearest, [0.05, 0.95], axis=0)
    return {
        "CRPS, ohm": (np.abs(nearest - value).mean(axis=0) - spread).mean(),
        "90% bands cover": np.mean((low <= value) & (value <= high)),
    }


def main():
    plate, rows = t2cd.read(shared("real/hcmec_growth.csv")), {}
    whole = t2cd.fit(plate).summary().set_index("well")
    cut = (whole.fitted_to - (whole.fitted_to - whole.tau) / 5).to_xarray()
    shortened = plate.assign(value=plate.value.where(plate.time <= cut))
    for label, model in MODELS.items():
        fit, wells = t2cd.fit(shortened, model=model), []
        for well in whole.index:
            time, value = readings(plate.sel(well=well))
            hidden = time > float(cut.sel(well=well))
            try:
                paths = fit.forecast(well, np.ptp(time[hidden]) + 1)
            except t2cd.InputError:
                # A well that the model does not fit gets no forecast.
                continue
            wells.append(scores(paths, time[hidden], value[hidden]))
        rows[label] = {"wells with a forecast": len(wells), **pd.DataFrame(wells).mean()}
    show(rows)


if __name__ == "__main__":
    main()
