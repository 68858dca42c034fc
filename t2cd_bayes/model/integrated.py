"""The PyMC model for users to sample themselves: as `graph`'s, but with d as a variable."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.interpolate import make_interp_spline

from t2cd_bayes.model.equilibrium import Equilibrium, tabulate
from t2cd_bayes.model.graph import Tensor, bounded_variable, prior_data, trend_priors
from t2cd_bayes.model.noise_walk import rough_log_variance, walk_coordinates
from t2cd_bayes.model.op import trend_marginal
from t2cd_bayes.model.problem import Problem
from t2cd_bayes.specs import D_LIMITS, Specification


def d_variable(spec: Specification) -> Tensor:
    return bounded_variable("d", spec.priors["d"], *D_LIMITS)


def trend_variables(problem: Problem) -> Tensor:
    """`trend_priors`, in coordinates that suit a tau anywhere among the candidates."""
    slots = np.arange(problem.reach)
    in_trend = (problem.candidates.slot > slots[:, None]) @ np.exp(problem.candidates.log_prior)
    walk = walk_coordinates(problem, in_trend**2, rough_log_variance(problem))
    data = {name: pt.as_tensor(value) for name, value in prior_data(problem, walk).items()}
    return trend_priors(problem.spec, data)


def _log_b(equilibrium: Equilibrium, d: Tensor) -> Tensor:
    """The table's cubic spline, at a symbolic d."""
    nodes = equilibrium.grid.nodes
    if nodes.size == 1:
        return pt.as_tensor(equilibrium.log_b[:, 0])
    spline = make_interp_spline(nodes, equilibrium.log_b.T)
    taylor = np.stack([spline(nodes[:-1], order) for order in range(4)], axis=1)
    piece = pt.clip(pt.floor((d - nodes[0]) / (nodes[1] - nodes[0])), 0, nodes.size - 2).astype(
        "int64"
    )
    terms, step = pt.as_tensor(taylor)[piece], d - pt.as_tensor(nodes)[piece]
    return terms[0] + step * (terms[1] + step / 2 * (terms[2] + step / 3 * terms[3]))


def add_well(problem: Problem, d: Tensor) -> None:
    """Add a well's trend priors and its likelihood given ``d`` to the model in context."""
    candidates = problem.candidates
    log_weights = candidates.log_prior + _log_b(tabulate(problem), d)
    value, _, share = trend_marginal(
        trend_variables(problem), *problem.kernel_inputs(candidates), log_weights
    )
    pm.Potential("likelihood", value)
    pm.Deterministic("tau_mean", (share * problem.series.time[candidates.slot]).sum())
