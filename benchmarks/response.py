"""The response to a treatment: false findings, known effects, calibration and speed.

    python -m benchmarks.response [PART ...] [--seed N] [--count N]

The parts ``artefacts``, ``calibration`` and ``additive`` are simulated. The others need the real
experiments in ../shared.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

import t2cd_bayes as t2cd
from benchmarks.common import measured, shared, show
from t2cd_bayes.plate import make_plate
from t2cd_bayes.results import tree as trees
from t2cd_bayes.simulation import true_response
from t2cd_bayes.support.draws import stream
from t2cd_bayes.treatment.allowances import Allowances, with_allowances
from t2cd_bayes.treatment.components import Components
from t2cd_bayes.treatment.differences import Differences

SCREENS = ("experiments/screen_250921", "real/screen_250925_RbA", "experiments/screen_251005")
COMPOUNDS = tuple(f"experiments/compounds_{number}.txt" for number in (1, 3, 5, 7))
SOLVENT_TREATED_AT = 24.575
CONVERGED: list[bool] = []


def respond(plate: xr.Dataset, group_by: str, control: str, **options) -> t2cd.Response:
    options = {"jobs": 1, "progress": False} | options
    found = t2cd.response(plate, group_by=group_by, control=control, **options)
    CONVERGED.append(not any("did not converge" in remark for remark in found.remarks))
    return found


def grouped(plate: xr.Dataset, labels) -> xr.Dataset:
    return plate.assign_coords(g=("well", np.asarray(labels).astype(str)))


def real(layout: str, *names: str) -> xr.Dataset:
    return t2cd.read([shared(x) for x in names], layout=shared(f"experiments/{layout}_layout.csv"))


def with_responses(plate: xr.Dataset, groups: list[str], rng: np.random.Generator) -> xr.Dataset:
    """The solvent plate, with a large simulated response added to each of ``groups``."""
    since, value = plate["time"].values - SOLVENT_TREATED_AT, plate["value"].values.copy()
    baseline = np.nanmedian(np.where((since > -1) & (since <= 0), value, np.nan), axis=1)
    for name in groups:
        own, lasting = plate["g"].values == name, rng.choice([-1, 1]) * rng.uniform(0.3, 0.8)
        curve = true_response(since[own], lasting, rng.normal(0, 0.2), rng.uniform(3, 20))
        value[own] += baseline[own, None] * curve
    return plate.assign(value=plate["value"].copy(data=value))


def against_every_control(found: t2cd.Response, seed: int) -> pd.DataFrame:
    """Over (control, group): the verdicts that each choice of the control would have given.

    The groups' curves do not depend on that choice, so they are sampled only once.
    """
    aligned, verdicts = trees.group(found.idata, "aligned"), {}
    cell_mean = found.idata["posterior"]["cell_mean"].values
    cell_mean = cell_mean.reshape(-1, *cell_mean.shape[2:])
    groups = aligned["any_group"].values
    for control in groups.tolist():
        own = aligned.assign(reference=("any_group", np.full(groups.size, control)))
        own = with_allowances(own, found.plate, Components(own).cells)
        draws = Allowances.saved(own).draw(len(cell_mean), stream(seed, "", "allowances"))
        bands = Differences.of(Components(own), draws | {"cell_mean": cell_mean}).bands
        verdicts[control] = {group: band.verdict for group, band in bands.items()}
    table = pd.DataFrame(verdicts).T.astype(float)
    summary = found.summary().set_index("group")
    assert table.loc[summary["reference"].iloc[0], summary.index].eq(summary["clear"]).all()
    return table


def solvent(seed: int, count: int) -> None:
    """96 wells of solvent in rows of three, with each group in turn as the control."""
    wells = t2cd.read(shared("experiments/solvent_only.csv")).sortby("well")
    found = respond(grouped(wells, np.arange(96) // 3), "g", "0", seed=seed)
    verdicts = against_every_control(found, seed)
    in_edge_row = np.isin(verdicts.index.astype(int) // 4, [0, 7])
    rows = {}
    for name, own in (("inner row", verdicts[~in_edge_row]), ("edge row", verdicts[in_edge_row])):
        rows[f"control in an {name}"] = {
            "verdicts": own.count().sum(),
            "clear": own.stack().mean(),
            "with the worst control": own.mean(axis=1).max(),
        }
    show(rows)


def added_responses(seed: int, count: int) -> None:
    """The solvent plate, with simulated responses added to a third of its groups."""
    rng, rows = np.random.default_rng(seed), {}
    wells = t2cd.read(shared("experiments/solvent_only.csv")).sortby("well")
    for _ in range(count // 4):
        some = wells.isel(well=rng.permutation(96)[:25])
        designs = {
            "random fours": (wells, rng.permutation(96) // 4, rng.integers(24)),
            "rows of three": (wells, np.arange(96) // 3, rng.integers(32)),
            "single wells, two controls": (some, np.arange(25) % 24, 0),
        }
        for design, (chosen, labels, control) in designs.items():
            others = [str(x) for x in rng.permutation(labels.max() + 1) if x != control]
            active = others[: len(others) // 3]
            plate = with_responses(grouped(chosen, labels), active, rng)
            clear = respond(plate, "g", str(control)).summary().set_index("group")["clear"]
            rows.setdefault(f"{design}: solvent", []).extend(clear.drop(active))
            rows.setdefault(f"{design}: responses", []).extend(clear[active])
    show({name: {"groups": len(x), "clear": np.sum(x)} for name, x in rows.items()})


def halves(seed: int, count: int) -> None:
    """Each compound's wells in two halves, each with one from either side of the plate."""
    rng, rows = np.random.default_rng(seed), {}
    for file in COMPOUNDS:
        plate = real("compounds", file)
        labels, half = plate["compound"].values, np.full(plate.sizes["well"], "")
        column = np.array([int(place[1:]) for place in plate["position"].values])
        for name in (x for x in sorted(set(labels) - {""}) if (labels == x).sum() == 4):
            own = np.flatnonzero(labels == name)
            half[own[np.argsort(column[own])]] = ["a", "b", *rng.permutation(["a", "b"])]
        clear = respond(grouped(plate, half), "g", "a", within="compound").summary()["clear"]
        rows[Path(file).stem] = {"compounds": clear.count(), "clear": clear.sum()}
    show(rows)


def plain_differences(found: t2cd.Response, average: str) -> pd.Series:
    """What a user would work out from ``response_wells.csv``, for one experiment."""
    wells = found.wells().set_index("hours").loc[0 : found.curves()["hours"].max()]
    means = wells.dropna(axis=1, how="all").apply(
        lambda x: np.trapezoid(x.dropna(), x.dropna().index) / np.ptp(x.dropna().index)
    )
    names = means.index.str.replace(r" (\([^(]*\)|#\d+)$", "", regex=True)
    groups = means.groupby(names).agg(average)
    return found.summary().set_index("group")["reference"].map(groups).rsub(groups).dropna()


def beside_the_plain(found: t2cd.Response) -> dict[str, float]:
    summary = found.summary().set_index("group")
    plain = [plain_differences(found, average) for average in ("mean", "median")]
    near = [(summary["mean"] - x).abs() <= np.maximum(0.03, x.abs() / 10) for x in plain]
    return {
        "groups": len(summary),
        "clear": summary["clear"].sum(),
        "near": (near[0] | near[1]).sum(),
    }


def effects(seed: int, count: int) -> None:
    alone = {x: respond(real("compounds", x), "compound", "DMSO", seed=seed) for x in COMPOUNDS}
    for name in SCREENS:
        alone[name] = respond(real("screens", f"{name}.csv"), "sample", "vehicle", seed=seed)
    for run in ("real/ECIS_200722_MFT_1_RbA.csv", "real/ECIS_200728_MFT_1_RbA.csv"):
        plate = real("cytokines", run)
        alone[run] = respond(plate, "treatment", "water", within="cells", at=[4, 44], seed=seed)
    show({name: beside_the_plain(found) for name, found in alone.items()})
    plasmin = {x: alone[x].summary().set_index("group").loc["320nM plasmin"] for x in SCREENS}
    show({name: row[["clear", "mean", "mean_lo", "mean_hi"]] for name, row in plasmin.items()})
    for run in list(alone)[-2:]:
        print(alone[run].at().query("group == 'IL1b / 80000'").to_string(), end="\n\n")

    together = respond(real("compounds", *COMPOUNDS), "compound", "DMSO", seed=seed)
    means, own = together.summary().set_index("group")["mean"], together.experiments()
    ends = own.groupby("group")["mean"].agg(["min", "max"]).loc[means.index]
    between = means.between(ends["min"] - 1e-6, ends["max"] + 1e-6)
    print(together, f"with {between.sum()} between their plates' own")
    doses = respond(real("doses", "experiments/doses.csv"), "compound", "PBS", dose="dose")
    print(doses.doses().to_string(), end="\n\n")


def pretended(seed: int, count: int) -> None:
    """Nothing was done to these screens at these hours. In the first, the vehicle's row lagged."""
    rows = {}
    for name, hour, end in zip(SCREENS, (53, 66, 54), (63.8, 70.4, 63.8), strict=True):
        options = {"treated_at": hour, "events": "none", "window": (0, end), "seed": seed}
        plate = real("screens", f"{name}.csv")
        clear = respond(plate, "sample", "vehicle", **options).summary()["clear"]
        rows[f"{name} at {hour} h"] = {"groups": len(clear), "clear": clear.sum()}
    show(rows)


def first_reading(seed: int, count: int) -> None:
    """This screen's first reading after dosing follows the plate's column."""
    plate = real("screen_251001", "experiments/screen_251001.csv")
    found = respond(plate, "drug", "none", within="plasmin=no", seed=seed)
    curves, summary = found.curves(), found.summary().set_index("group")
    first = curves["hours"].min()
    later = curves.query("hours > @first and difference_lo * difference_hi > 0")["group"]
    clear = summary[summary["clear"]]
    print(
        f"{len(clear)} of {len(summary)} groups are clear, {(~clear.index.isin(later)).sum()} by "
        f"the first reading alone. It is the peak of {(summary['peak_time'] == first).sum()}."
    )
    table = clear[["onset", "peak_time", "peak", "mean"]]
    print(table.assign(plain=plain_differences(found, "median")).round(2), end="\n\n")


def troubled_plate(kind: str, rng: np.random.Generator) -> tuple[xr.Dataset, str]:
    """Twelve simulated groups in rows of three, of which ``fast`` and ``slow`` respond."""
    time = np.arange(0, 60, rng.choice([0.2, 1 / 3, 0.5]))
    hour = time[time <= 30][-1]
    since, names = time - hour, rng.permutation(["vehicle", "fast", "slow", *"abcdefghi"])
    after, first = since.clip(0), since[since > 0][0]
    effects = {
        "fast": -0.4 * (since > 0) * np.exp(-after / rng.uniform(0.5, 1.5)),
        "slow": -0.25 * (1 - np.exp(-after / rng.uniform(2, 6))),
    }
    jolts = np.sort(rng.normal(rng.uniform(-0.1, 0.1), 0.05, 12))
    jolt = (since > 0) * np.exp(-(since - first).clip(0) / rng.uniform(0.05, 0.3))
    edge, wells, labels = rng.uniform(0.1, 0.4), {}, []
    for number, name in enumerate(names):
        row, late = "ACF"[number // 4], kind == "late" and name in "abcd"
        middle = rng.uniform(20, 38) if late else 10
        for column in range(3 * (number % 4), 3 * (number % 4) + 3):
            level = 0.25 + 0.75 * expit((time - middle - rng.normal(0, 0.3)) / 3)
            change = effects.get(name, 0) + (jolts[column] * jolt if kind == "jolt" else 0)
            if kind == "edge":
                change = change + 0.015 * after * (1 + edge * (row == "A" or column in (0, 11)))
            noise = rng.normal(0, 0.004, time.size) + rng.normal(0, 0.002, time.size).cumsum()
            value = rng.normal(1000, 50) * level * (1 + change + noise)
            wells[f"{row}{column + 1}"] = time, value
            labels.append(name)
    return grouped(make_plate(wells), labels), str(hour)


def artefacts(seed: int, count: int) -> None:
    """Simulated plates with a jolt that follows the column, late groups, or faster edge wells."""
    rng, rows = np.random.default_rng(seed), {}
    for kind in ("none", "jolt", "late", "edge"):
        verdicts = []
        for _ in range(count // 4):
            plate, hour = troubled_plate(kind, rng)
            found = respond(plate, "g", "vehicle", treated_at=hour, events="none")
            verdicts.append(found.summary().set_index("group")["clear"])
        table = pd.DataFrame(verdicts)
        shams = table.drop(columns=["fast", "slow"])
        rows[kind] = {"shams": shams.size, "clear": shams.sum().sum(), "plates": len(table)}
        rows[kind] |= table[["fast", "slow"]].sum().to_dict()
    show(rows)


def rescues(seed: int, count: int) -> None:
    for name in SCREENS:
        found = respond(real("screens", f"{name}.csv"), "drug", "none", within="plasmin", seed=seed)
        table = found.interactions().set_index("group")[["clear", "mean", "mean_lo", "mean_hi"]]
        for average in ("mean", "median"):
            plain = plain_differences(found, average)
            table[f"plain {average}"] = [
                plain[f"{x} / yes"] - plain[f"{x} / no"] for x in table.index
            ]
        print(name, table.to_string(float_format="{:.3f}".format), sep="\n", end="\n\n")


def additive(seed: int, count: int) -> None:
    """Simulated rescue plates, without the one drug that interacts with the toxin, and with it."""
    false, found = [], []
    for study in range(seed * 1000, seed * 1000 + count):
        plate = t2cd.simulate("rescue", seed=study, faulty=1)[0]
        for some, verdicts in (
            (plate.isel(well=plate["drug"] != "blocker"), false),
            (plate, found),
        ):
            clear = respond(some, "drug", "vehicle", within="toxin=no").interactions()
            clear = clear.set_index("group")["clear"]
            verdicts.append(clear.get("blocker", clear.any()))
    print(
        f"Of {count} plates, {sum(false)} have a false interaction; {sum(found)} find the true.\n"
    )


def study(seed: int, experiments: int) -> dict[str, float]:
    """The bands' truth is these experiments' mean, and ``common``'s is that of all experiments."""
    plates, truths = [], []
    for number in range(experiments):
        plate, truth = t2cd.simulate("drugs", seed=seed, experiment=number + 1, faulty=1)
        labels = zip(plate["drug"].values, plate["dose"].values, strict=True)
        truths.append(truth.assign(group=[f"{a} / {b}" if b else a for a, b in labels]))
        plates.append(
            plate.assign(time=plate["time"] + 3 * number).assign_coords(
                well=[f"{number}:{name}" for name in plate["well"].values],
                experiment=("well", [str(number)] * plate.sizes["well"]),
            )
        )
    treated_at = 84 + 3 * np.arange(experiments)
    found = respond(
        xr.concat(plates, "well"), "drug", "vehicle", dose="dose", treated_at=treated_at
    )
    truth = pd.concat(truths).groupby("group").mean(numeric_only=True)
    held, curves = [], found.curves().groupby("group")
    for row in found.summary().to_dict("records"):
        own, known = curves.get_group(row["group"]), truth.loc[row["group"]]
        shape = known["lasting"], known["passing"], known["pace"]
        true = known["size"] * true_response(own["hours"], *shape)
        common = true_response(np.linspace(0, own["hours"].max(), 500), *shape).mean()
        values = {"mean": known["size"] * common, "end": true[-1], "common": common}
        held.append(
            {"band": ((own["difference_lo"] <= true) & (true <= own["difference_hi"])).all()}
            | {
                k: row[f"{k}_lo"] <= x <= row[f"{k}_hi"]
                for k, x in values.items()
                if pd.notna(row[k])
            }
        )
    shares, hill = pd.DataFrame(held).mean(), found.doses().iloc[0]
    given = pd.notna(hill["ec50"])
    ec50 = float(hill["ec50_lo"] <= truth["ec50"].max() <= hill["ec50_hi"]) if given else np.nan
    return {"all bands": shares["band"] == 1, **shares, "EC50": ec50, "EC50 given": given}


def calibration(seed: int, count: int) -> None:
    seeds = range(seed * 1000, seed * 1000 + count)
    studies = {f"{count} studies of {n}": [study(x, n) for x in seeds] for n in (1, 3)}
    show({name: pd.DataFrame(rows).mean() for name, rows in studies.items()})


def speed(seed: int, count: int) -> None:
    """The 300 groups of two are a screen's wells, each copy with its own noise of 0.5%."""
    rng, layout = np.random.default_rng(seed), shared("experiments/screens_layout.csv")
    plate = real("screens", f"{SCREENS[2]}.csv")
    value = plate["value"].values[np.repeat(rng.integers(plate.sizes["well"], size=300), 2)]
    value = value * rng.lognormal(0, 0.005, value.shape)
    wells = [f"w{number}" for number in range(len(value))]
    with tempfile.TemporaryDirectory() as name:
        many, pairs = Path(name) / "many.csv", Path(name) / "layout.csv"
        pd.DataFrame(value.T, pd.Index(plate["time"].values[0], name="time"), wells).to_csv(many)
        labels = np.repeat(["vehicle", *(f"drug {number}" for number in range(299))], 2)
        pd.DataFrame({"well": wells, "sample": labels}).to_csv(pairs, index=False)
        runs = {
            "a real screen": (shared(f"{SCREENS[2]}.csv"), "--layout", layout),
            "300 groups of two": (many, "--layout", pairs),
        }
        command = [sys.executable, "-m", "t2cd_bayes", "response", "--out", Path(name) / "out"]
        command += ["--group-by", "sample", "--control", "vehicle"]
        show({name: measured([*command, *run]) for name, run in runs.items()})


if __name__ == "__main__":
    every = [solvent, added_responses, halves, effects, pretended, first_reading, rescues]
    every += [artefacts, additive, calibration, speed]
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(parts))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=40, help="Studies of each kind.")
    given = parser.parse_args()
    for chosen in given.parts or parts:
        parts[chosen](given.seed, given.count)
    print(f"{sum(CONVERGED)} of {len(CONVERGED)} responses converged.")
