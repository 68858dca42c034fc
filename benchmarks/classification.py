"""Held-out accuracy with the original, MLE and posterior features.

    python -m benchmarks.classification simulated
    python -m benchmarks.classification cell-lines [--posterior posterior.nc] [--folder FOLDER]

The folder holds cell_lines.csv and cell_lines_layout.csv.
"""

import argparse
from pathlib import Path

import xarray as xr

import t2cd_bayes as t2cd
from t2cd_bayes.paper.classification.evaluation import accuracy, discriminants, markdown
from t2cd_bayes.paper.classification.features import FEATURE_SETS, Extraction
from t2cd_bayes.paper.classification.training import train_on_plate


def simulated_experiments() -> xr.Dataset:
    plates = []
    for number in range(1, 5):
        plate = t2cd.simulate(seed=1, experiment=number).plate
        wells = [f"{number}:{well}" for well in plate["well"].values]
        plates.append(plate.assign_coords(well=wells, experiment=("well", [str(number)] * 96)))
    return xr.concat(plates, "well")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", choices=["simulated", "cell-lines"])
    parser.add_argument("--features", default=",".join(FEATURE_SETS))
    parser.add_argument("--posterior", type=Path, action="append", default=[])
    parser.add_argument("--jobs", type=int)
    default = Path(__file__).resolve().parents[2] / "shared" / "real"
    parser.add_argument("--folder", type=Path, default=default)
    parser.add_argument("--model", default="ecis")
    options = parser.parse_args()
    model = t2cd.specification(options.model).to_dict()

    if options.data == "simulated":
        plate, label, hold_out = simulated_experiments(), "infected", "experiment"
        how = Extraction(mark=17, tau_range=(10, 50), model=model)
    elif (source := options.folder / "cell_lines.csv").is_file():
        plate = t2cd.read(source, layout=options.folder / "cell_lines_layout.csv")
        label, hold_out, how = "cell", "coating", Extraction(mark=2, tau_range=(2, 17), model=model)
    else:
        print(f"Skipped: cell_lines.csv is not in {options.folder}.")
        return

    trained = train_on_plate(
        plate,
        label,
        hold_out,
        options.features.split(","),
        how,
        discriminants(0.5),
        fits=[t2cd.load(path) for path in options.posterior],
        seed=1,
        jobs=options.jobs,
    )
    print(markdown(accuracy(trained.predictions)))
    print(f"\n{trained.predictions['well'].nunique()} wells; {len(trained.left_out)} left out.")


if __name__ == "__main__":
    main()
