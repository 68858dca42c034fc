"""The response to a treatment: false findings, known effects, calibration and speed.

    python -m benchmarks.response [nulls] [effects] [calibration] [added] [speed] [--seed N]

All but ``calibration`` need the real experiments in ../shared.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import t2cd_bayes as t2cd
from benchmarks.common import measured, shared, show
from t2cd_bayes.simulation import true_response
from t2cd_bayes.treatment.sampling import converged

SCREENS = ("experiments/screen_250921", "real/screen_250925_RbA", "experiments/screen_251005")
CHECKS: list[bool] = []


def respond(plate: xr.Dataset, group_by: str, control: str, **options) -> t2cd.Response:
    found = t2cd.response(plate, group_by=group_by, control=control, jobs=1, **options)
    CHECKS.append(converged(found.idata["sample_stats"].to_dataset()))
    return found


def grouped(plate: xr.Dataset, labels) -> xr.Dataset:
    return plate.assign_coords(g=("well", np.asarray(labels).astype(str)))


def real(layout: str, *names: str) -> xr.Dataset:
    return t2cd.read([shared(x) for x in names], layout=shared(f"experiments/{layout}_layout.csv"))


def nulls(seed: int, count: int) -> None:
    rng, solvent = np.random.default_rng(seed), t2cd.read(shared("experiments/solvent_only.csv"))
    clear: dict[str, list[bool]] = {}

    def note(name: str, found: pd.Series) -> None:
        clear.setdefault(name, []).extend(found)

    for _ in range(max(count // 8, 1)):
        fours = grouped(solvent, rng.permutation(96) // 4)
        note("solvent, random fours", respond(fours, "g", "0").summary()["clear"])
        threes = grouped(solvent.sortby("well"), np.arange(96) // 3)
        note("solvent, three neighbours", respond(threes, "g", rng.integers(32)).summary()["clear"])
    for number in (1, 3, 5, 7):
        plate = real("compounds", f"experiments/compounds_{number}.txt")
        labels = plate["compound"].values
        for name in (x for x in sorted(set(labels) - {""}) if (labels == x).sum() == 4):
            halves = labels.astype(object)
            halves[labels == name] = rng.permutation(["a", "a", "b", "b"])
            designs = {"alone": np.where(labels == name, halves, ""), "on their plate": halves}
            for design, own in designs.items():
                found = respond(grouped(plate, own), "g", "a").summary().set_index("group")
                note(f"halves, {design}", found["clear"][["b"]])
                note(f"halves, {design}, compounds_{number}", found["clear"][["b"]])
    show({name: {"groups": len(x), "clear": np.mean(x)} for name, x in clear.items()})


def band_at(found: t2cd.Response, name: str, hour: float) -> dict[str, float]:
    own = found.curves().query("group == @name")
    return {x: np.interp(hour, own["hours"], own[x]) for x in own.filter(like="difference")}


def effects(seed: int, count: int) -> None:
    for number in (1, 3):
        plate = real("compounds", f"experiments/compounds_{number}.txt")
        print(f"compounds_{number}:", respond(plate, "compound", "DMSO", seed=seed))
    screens = real("screens", *(f"{name}.csv" for name in SCREENS))
    found = respond(screens, "sample", "vehicle", seed=seed)
    print("Three screens:", found, found.summary().set_index("group").clear["320nM plasmin"])
    rows = {"320nM plasmin, 19 h": band_at(found, "320nM plasmin", 19)}
    for run in ("200722", "200728"):
        plate = real("cytokines", f"real/ECIS_{run}_MFT_1_RbA.csv")
        found = respond(plate, "treatment,cells", "water / 80000", seed=seed)
        rows |= {f"IL1b in {run}, {h} h": band_at(found, "IL1b / 80000", h) for h in (4, 44)}
    show(rows)
    plate = real("doses", "experiments/doses.csv")
    print(respond(plate, "compound", "PBS", dose="dose", seed=seed).doses().to_string())


def held(found: t2cd.Response, truths: dict) -> list[dict]:
    """Whether each group's band and intervals hold the truth, a function of the hours."""
    rows, curves = [], found.curves().groupby("group")
    for row in found.summary().to_dict("records"):
        own = curves.get_group(row["group"])
        true = pd.Series(truths[row["group"]](own["hours"].to_numpy()), own.index)
        values = {"peak": true[true.abs().idxmax()], "end": true.iloc[-1]}
        values["mean"] = np.trapezoid(true, own["hours"]) / np.ptp(own["hours"])
        rows.append(
            {"band": true.between(own["difference_lo"], own["difference_hi"]).all()}
            | {k: row[f"{k}_lo"] <= x <= row[f"{k}_hi"] for k, x in values.items()}
            | {"clear": row["clear"], "acts": true.any()}
        )
    return rows


def coverage(rows: list[dict]) -> dict[str, dict]:
    table = pd.DataFrame(rows)
    parts = {"all": table, "with an effect": table[table.acts], "without": table[~table.acts]}
    return {k: {"groups": len(x), **x.drop(columns="acts").mean()} for k, x in parts.items()}


def calibration(seed: int, count: int) -> None:
    """One experiment's truth is its own curve, and that of three is the common one."""
    for experiments in (1, 3):
        rows, ec50 = [], []
        for study in range(seed * 1000, seed * 1000 + count):
            made = [
                t2cd.simulate("drugs", seed=study, experiment=e + 1, faulty=1)
                for e in range(experiments)
            ]
            plates = [
                plate.assign(time=plate["time"] + 3 * e).assign_coords(
                    well=[f"{e}:{name}" for name in plate["well"].values],
                    experiment=("well", [str(e)] * plate.sizes["well"]),
                )
                for e, (plate, _) in enumerate(made)
            ]
            hours, (plate, truth) = 84 + 3 * np.arange(experiments), made[0]
            found = respond(
                xr.concat(plates, "well"), "drug", "vehicle", dose="dose", treated_at=hours
            )
            names = [
                f"{a} / {b}" if b else a
                for a, b in zip(plate.drug.values, plate.dose.values, strict=True)
            ]
            sizes = truth["size"] if experiments == 1 else np.ones(len(truth))
            truths = {
                name: lambda h, x=x, size=size: (
                    size * true_response(h, x.lasting, x.passing, x.pace)
                )
                for name, x, size in zip(names, truth.itertuples(), sizes, strict=True)
            }
            rows += held(found, truths)
            if not (hill := found.doses().iloc[0]).note:
                ec50.append(hill.ec50_lo <= truth["ec50"].max() <= hill.ec50_hi)
        print(
            f"{count} studies of {experiments}: {len(ec50)} give EC50, {np.mean(ec50):.1%} hold it"
        )
        show(coverage(rows))


def added(seed: int, count: int) -> None:
    """Known responses on the real solvent wells, with their real noise and faults."""
    rng, solvent, rows = (
        np.random.default_rng(seed),
        t2cd.read(shared("experiments/solvent_only.csv")),
        [],
    )
    for _ in range(count // 2):
        plate = grouped(solvent.isel(well=rng.permutation(96)[:32]), np.arange(32) // 4)
        since, value = plate["time"].values - 24.575, plate["value"].values.copy()
        baseline, truths = np.nanmedian(np.where((since > -1) & (since <= 0), value, np.nan), 1), {}
        for name in range(1, 8):
            curve = *rng.normal(0, 0.25, 2) * (name > 2), rng.uniform(3, 20)
            truths[str(name)] = lambda hours, curve=curve: true_response(hours, *curve)
            own = slice(4 * name, 4 * name + 4)
            value[own] += baseline[own, None] * true_response(since[own], *curve)
        plate["value"] = plate["value"].copy(data=value)
        rows += held(respond(plate, "g", "0"), truths)
    show(coverage(rows))


def speed(seed: int, count: int) -> None:
    """Eight plates are the three screens in turn, each copy with its own noise of 0.5%."""
    rng, layout = np.random.default_rng(seed), shared("experiments/screens_layout.csv")
    with tempfile.TemporaryDirectory() as name:
        folder, layouts = Path(name), []
        for number in range(8):
            plate = real("screens", f"{SCREENS[(number + 2) % 3]}.csv")
            wells, value = plate["well"].values, plate["value"].values
            noisy = value * rng.lognormal(0, 0.005 * (number > 2), value.shape)
            table = pd.DataFrame(noisy.T, pd.Index(plate["time"].values[0], name="time"), wells)
            table.to_csv(folder / f"p{number}.csv")
            layouts.append(
                pd.DataFrame({"experiment": f"p{number}", "well": wells, "sample": plate["sample"]})
            )
        pd.concat(layouts).to_csv(folder / "layout.csv", index=False)
        one = shared(f"{SCREENS[2]}.csv"), "--layout", layout, "--group-by", "sample"
        eight = *sorted(folder.glob("p?.csv")), "--layout", folder / "layout.csv", *one[3:]
        runs = {
            "response, one plate": ("response", *one, "--control", "vehicle"),
            "response, eight plates": ("response", *eight, "--control", "vehicle"),
            "fit, without the response": ("fit", *one),
        }
        command, out = (sys.executable, "-m", "t2cd_bayes"), ("--out", folder / "out")
        show({name: measured([*command, *run, *out]) for name, run in runs.items()})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (nulls, effects, calibration, added, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(parts))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=40, help="Studies of each kind.")
    given = parser.parse_args()
    for chosen in given.parts or parts:
        parts[chosen](given.seed, given.count)
    print(f"{sum(CHECKS)} of {len(CHECKS)} responses converged.")
