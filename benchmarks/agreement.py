"""Do the shortcuts agree with the models that they stand for? z is in Monte Carlo errors."""

import arviz as az
import numpy as np
import pymc as pm

import t2cd_bayes as t2cd
from benchmarks.common import show
from t2cd_bayes import blocks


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
        cores=1,
        model=model,
        random_seed=1,
        progressbar=False,
        quiet=True,
        nuts=nuts,
    )


def two_stage_against_joint(draws, **options):
    """On three simulated wells, whose changes are sharp."""
    plate = t2cd.simulate(seed=3, d=0.8, spread=0.05, clean=3, infected=0, empty=0).plate
    spec = t2cd.specification(sampler={"draws": draws})
    wells = {
        name: t2cd.prepare(plate.sel(well=name), spec, **options) for name in plate.well.values
    }
    run = wells["A01"].time[-1]
    with pm.Model() as joint:
        mean, spread = pm.Uniform("group_d", -0.5, 1.5), pm.HalfNormal("spread", 0.1)
        d = pm.Normal("wells_d", mean, spread, shape=len(wells), initval=np.full(3, 0.8))
        tau = pm.Normal("group_tau", run / 2, run)
        tau_spread = pm.LogNormal("tau_spread", np.log(0.04 * run), 1)
        models = {}
        for i, (name, well) in enumerate(wells.items()):
            with pm.Model(name) as models[name]:
                both = blocks.growth(well) + blocks.averaged_equilibrium(well, d=d[i])
                blocks.change_point(
                    "tau", well, both + pm.logp(pm.Normal.dist(tau, tau_spread), well.tau)
                )
    idata = sample(joint, draws, target_accept=0.95)
    ours = t2cd.fit(plate, model=spec, pool="partial", jobs=1, **options).idata.posterior
    names = ("group_d", "spread", "group_tau", "tau_spread")
    rows = {name: difference(ours[name].squeeze(), idata.posterior[name]) for name in names}
    drawn = [t2cd.draw_back(model, idata) for model in models.values()]
    for well, theirs in zip(wells, drawn, strict=True):
        rows |= {
            f"{well} {name}": difference(ours[name].sel(well=well), theirs[name])
            for name in ("tau", "d", "mu", "nu")
        }
    return rows


def integrated_against_whole(draws):
    """On a simulated equilibrium that bends, under an instrument's noise."""
    settings = {"tau": 5, "d": 0.7, "nu": 15.0, "bend": 0.02, "instrument_sd": 10.0}
    plate = t2cd.simulate(seed=3, clean=1, infected=0, empty=0, **settings).plate
    model = {"base": "equilibrium", "preparation": {"instrument_sd": 10.0}}
    fit = t2cd.fit(plate.isel(reading=slice(30, 150)), model=model, progress=False)
    ours = fit.for_well("A01").posterior
    with fit.build_model("A01"):
        theirs = pm.sample(draws, chains=2, cores=1, random_seed=1, progressbar=False).posterior
    names = ("d", "mu", "nu", "drift", "noise_slope", "has_bend")
    return {name: difference(ours[name], theirs[name]) for name in names}


def main():
    print("Two stages against one joint model, on three simulated wells")
    show(two_stage_against_joint(1500))
    print("The integrals against pm.sample on the whole model, with no growth")
    show(integrated_against_whole(1000))


if __name__ == "__main__":
    main()
