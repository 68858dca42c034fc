"""A Student-t equilibrium, written from the public blocks, on a simulated heavy-tailed well."""

import arviz as az
import numpy as np
import pymc as pm

import t2cd_bayes as t2cd
from t2cd_bayes import blocks
from t2cd_bayes.paper.simulation.curves import integrate


def fit_student_t(well):
    with pm.Model():
        d = pm.Uniform("d", -0.5, 1.5)
        mu = pm.Normal("mu", well.y[-1], 1)
        nu = pm.LogNormal("nu", -4, 1.5)
        df = pm.Gamma("df", 2, 0.2)
        errors = blocks.innovations(well, d=d, mu=mu)
        plateau = blocks.sum_after(well, pm.logp(pm.StudentT.dist(df, sigma=nu), errors))
        blocks.change_point("tau", well, blocks.growth(well) + plateau)
        return blocks.sample(seed=1)


def heavy_tailed_well(readings=200):
    """Its innovations are t with three degrees of freedom."""
    rng, time = np.random.default_rng(0), np.linspace(0, 70, readings)
    start = int(np.searchsorted(time, 25))
    growth = 2000 + 6000 * np.sin(time[:start] / 14) ** 2
    after = growth[-1] + integrate(12 * rng.standard_t(3, readings - start), 0.7)
    value = np.r_[growth + rng.normal(0, 70, start), after]
    model = {"priors": {"top": False}, "preparation": {"spike_threshold": False}}
    # The candidates are the ten hours around the usual model's tau for the whole run.
    plate = t2cd.read(time, value)
    usual = float(t2cd.fit(plate, model=model, jobs=1, progress=False).unpooled["tau"].median())
    well = t2cd.prepare(plate, model, tau_range=(usual - 5, usual + 5))
    return well, {"tau": time[start], "d": 0.7, "df": 3}


def main():
    well, truth = heavy_tailed_well()
    idata = fit_student_t(well)
    print(az.summary(idata, var_names=list(truth), ci_prob=0.9), truth, idata.attrs, sep="\n")


if __name__ == "__main__":
    main()
