"""Do the shortcuts agree with the models that they stand for? z is in Monte Carlo errors."""

import arviz as az
import numpy as np
import pymc as pm

import t2cd_bayes as t2cd
from benchmarks.common import show


def difference(ours, theirs):
    """Two arrays of draws over (chain, draw), compared in mean and in sd."""
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    row = {
        "mean": ours.mean(),
        "other mean": theirs.mean(),
        "sd": ours.std(),
        "other sd": theirs.std(),
    }
    for name in ("mean", "sd"):
        error = np.hypot(*(float(az.mcse(x, method=name)) for x in (ours, theirs)))
        row[f"z of {name}"] = (row[name] - row[f"other {name}"]) / error
    return row


def sample(model, draws, **nuts):
    return pm.sample(
        draws,
        tune=500,
        chains=4,
        model=model,
        random_seed=1,
        progressbar=False,
        quiet=True,
        nuts=nuts,
    )


def two_stage_against_joint(plate, draws):
    wells = plate.well.values.tolist()
    with pm.Model() as joint:
        mean = pm.Uniform("group_d", -0.5, 1.5)
        spread = pm.HalfNormal("spread", 0.1)
        d = pm.Deterministic("wells_d", mean + spread * pm.Normal("offset", shape=len(wells)))
        models = [
            t2cd.build_model(plate.sel(well=well), d=d[i], name=well)
            for i, well in enumerate(wells)
        ]
    idata = sample(joint, draws, target_accept=0.95)
    ours = t2cd.fit(
        plate, model={"sampler": {"draws": draws}}, pool="partial", jobs=1
    ).idata.posterior
    rows = {
        name: difference(ours[name].squeeze(), idata.posterior[name])
        for name in ("group_d", "spread")
    }
    for well, model in zip(wells, models, strict=True):
        theirs = t2cd.draw_back(model, idata)
        rows |= {
            f"{well} {name}": difference(ours[name].sel(well=well), theirs[name])
            for name in ("tau", "d", "mu", "nu")
        }
    return rows


def integrated_against_explicit(well, tau, draws):
    """``tau`` is the time of one reading."""
    options = {"tau_range": (tau - 0.01, tau + 0.01)}
    theirs = sample(
        t2cd.build_model(well, explicit=True, **options), draws, target_accept=0.95
    ).posterior
    fit = t2cd.fit(well, model={"sampler": {"draws": draws}}, **options)
    ours = fit.idata.posterior.to_dataset().squeeze("well")
    rows = {
        name: difference(ours[name], theirs[name])
        for name in ("d", "mu", "nu", "rho", "noise_step")
    }
    return rows | {
        f"beta[{k}]": difference(ours["beta"][..., k], theirs["beta"][..., k]) for k in (2, 8, 14)
    }


def main():
    plate, truth = t2cd.simulate(seed=3, d=0.8, spread=0.05, clean=3, infected=0, empty=0)
    print("Two stages against one joint model, on three simulated wells")
    show(two_stage_against_joint(plate, 1500))
    print("Integrated against explicit, at a fixed tau")
    show(integrated_against_explicit(plate.isel(well=0), truth.tau[0], 1500))


if __name__ == "__main__":
    main()
