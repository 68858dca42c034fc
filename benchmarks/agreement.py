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
    """On three simulated wells. Returns the comparisons, and the joint model's wells.

    The joint model has no short memory, since `build_model` gives each well its own.
    """
    plate = t2cd.simulate(seed=3, d=0.8, spread=0.05, clean=3, infected=0, empty=0).plate
    spec = t2cd.specification(terms={"ar": "off", "ma": "off"}, sampler={"draws": draws})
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
    return rows, drawn


def integrated_against_explicit(well, tau, draws):
    """``tau`` is the time of one reading."""
    model = {"base": "ecis-plain", "sampler": {"draws": draws}}
    options = {"tau_range": (tau - 0.01, tau + 0.01), "model": model}
    theirs = sample(
        t2cd.build_model(well, explicit=True, **options), draws, target_accept=0.95
    ).posterior
    fit = t2cd.fit(well, **options)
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
    show(two_stage_against_joint(1500)[0])
    print("Integrated against explicit, at a fixed tau")
    show(integrated_against_explicit(plate.isel(well=0), truth.tau[0], 1500))


if __name__ == "__main__":
    main()
