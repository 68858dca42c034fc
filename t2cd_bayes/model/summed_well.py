"""The whole well's variables with only tau summed out, for ``build_model(explicit=True)``.

It has no discrete variable, so NUTS can sample it: the averaged terms are left out.
"""

import warnings
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import vectorize_graph

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.blocks import two_regimes
from t2cd_bayes.model.blocks.change_point_block import change_point
from t2cd_bayes.model.blocks.growth_block import noise_walk
from t2cd_bayes.model.blocks.regimes import Regime, as_regime
from t2cd_bayes.model.blocks.variables import Tensor, in_data_units, scalar
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.model.whole_well import add_equilibrium, add_growth

_CANNOT_CROSS = (
    "NUTS cannot move tau across a range in the explicit model: the spline after the current tau "
    "follows only its prior, so it never fits the readings there. Give a tau_range that holds one "
    "reading, or use fit.build_model(well), whose posterior is fit.for_well(well)."
)


def _name_standardised(well: PreparedWell, named: dict[str, Tensor]) -> None:
    """Programs read these names, from when they were the sampled variables."""
    scales = well.scales
    forms = {
        "beta": lambda beta: (beta - scales.center) / scales.sd,
        "mu": lambda mu: (mu - scales.center) / scales.sd,
        "jump": lambda jump: jump / scales.sd,
        "drift": lambda drift: drift * well.equilibrium.hours / scales.sd,
    }
    for name in forms.keys() & named.keys():
        pm.Deterministic(f"{name}_standardised", forms[name](in_data_units(named[name])))
    pm.Deterministic("nu2_standardised", (in_data_units(named["nu"]) / scales.sd) ** 2)


def add_summed_well(well: PreparedWell, d: Tensor) -> None:
    """Add a well's variables and its likelihood given ``d`` to the model in context."""
    if well.spec.transition != "step":
        raise InputError("The explicit model has only the step transition.")
    if well.tau.size > 1:
        warnings.warn(_CANNOT_CROSS, stacklevel=3)
    terms = {name: "on" if state == "on" else "off" for name, state in well.spec.terms.items()}
    well = PreparedWell.of(well.series, replace(well.spec, terms=terms), well.scales)
    model, unit, seen = pm.modelcontext(None), well.scales.sd, well.series.observed

    theta = noise_walk(well)
    growth = add_growth(well, theta + 2 * np.log(unit))
    equilibrium = add_equilibrium(well, d)
    named = {model.name_of(name): x for name, x in model.named_vars.items()}
    _name_standardised(well, named)

    tau = pt.dscalar()
    readings = well.series.value[seen]
    before, after = two_regimes.log_densities(well, readings, tau, 0.0, growth, equilibrium)
    if "wander" in well.spec.hyperparameters:
        after += two_regimes.wander(well, tau, equilibrium)
    # The blocks take densities of the standardised readings.
    before += seen.sum() * np.log(unit)
    before, after = vectorize_graph([before, after], {tau: pt.as_tensor(well.tau)})

    inputs = {"trend_step": named["trend_step"] / unit, "rho": growth.rho}
    inputs |= {name: named[name] for name in ("beta", "jump") if name in named}
    rising = Regime("growth", lambda values: values | well.growth.in_units(values))
    before = as_regime(before, inputs | {"theta_standardised": theta}, rising)
    inputs = {name: scalar(x, name) for name, x in equilibrium._asdict().items()}
    change_point("tau", well, before + as_regime(after, inputs, Regime("equilibrium", dict)))
