"""A well's model for the search and the sampler: compiled once, and given each well's arrays."""

from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from scipy.special import logit

from t2cd_bayes.model.growth.growth_regime import SCALARS
from t2cd_bayes.model.growth.noise_walk import rough_log_variance, share_in_growth, walk_coordinates
from t2cd_bayes.model.kernels import trend_filter
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.priors import Prior
from t2cd_bayes.sampling.native import Density, NativeModel, cached_model
from t2cd_bayes.sampling.signature import Graphs
from t2cd_bayes.sampling.strata import Mode, Target
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws


def unconstrained(prior: Prior, level: float) -> float:
    """A quantile of the prior, under the transform that PyMC gives its family."""
    if prior.family == "uniform":
        return float(logit(level))
    return float((logit if prior.family == "beta" else np.log)(prior.quantile(level)))


_median = cache(partial(unconstrained, level=0.5))


def well_key(spec: Specification) -> str:
    """The graph depends only on the families of the growth's priors."""
    return "-".join(["well", *(spec.priors[name].family for name in SCALARS)])


def compiled_for(spec: Specification) -> NativeModel:
    def graphs() -> Graphs:
        # Only a process that compiles waits for PyMC.
        from t2cd_bayes.sampling.templates import well_graphs

        return well_graphs(tuple(spec.priors[name].family for name in SCALARS))

    return cached_model(well_key(spec), graphs)


@dataclass(frozen=True)
class WellTargets:
    well: PreparedWell
    log_equilibrium: np.ndarray
    """For each candidate, integrated over d and the terms."""

    @property
    def slots(self) -> np.ndarray:
        return self.well.candidates.slot

    @cached_property
    def _log_weights(self) -> np.ndarray:
        return self.well.candidates.log_prior + self.log_equilibrium

    @cached_property
    def _rough_log_variance(self) -> np.ndarray:
        return rough_log_variance(self.well.growth)

    def log_joint(self, values: Draws, index: np.ndarray) -> np.ndarray:
        return self.well.growth.log_likelihoods(values, index) + self._log_weights[index]

    def _theta_slope(self, at: Draws, index: np.ndarray) -> np.ndarray:
        inputs = (
            *(at[name][0] for name in ("trend_step", "rho", "theta_standardised")),
            *self.well.growth.arrays(index).values(),
        )
        log_a, *tape = trend_filter.forward(*inputs)
        share = np.exp(log_a + self._log_weights[index] - (log_a + self._log_weights[index]).max())
        return trend_filter.backward(share / share.sum(), *tape, *inputs)[2]

    def target(self, index: np.ndarray, mass: np.ndarray, near: Mode | None = None) -> Target:
        """The noise's walk gets coordinates that suit the mass, and the mode if one is near."""
        growth, spec, compiled = self.well.growth, self.well.spec, compiled_for(self.well.spec)
        log_variance, slope = self._rough_log_variance, None
        if near is not None:
            at = near.target.density.values(near.normal.point[None])
            log_variance = growth.noise_design @ at["theta_standardised"][0]
            slope = self._theta_slope(at, index)
        walk = walk_coordinates(growth, share_in_growth(growth, mass), log_variance, slope)
        data = growth.arrays(index) | walk.arrays(growth)
        data |= {
            "log_prior": self.well.candidates.log_prior[index],
            "equilibrium": self.log_equilibrium[index],
        }
        for name in SCALARS[:-1]:
            data |= spec.priors[name].arrays(name)
        start = np.zeros(len(compiled.signature.variables) - 1 + walk.pull.size)
        for position, name in enumerate(compiled.signature.variables[:-1]):
            if name == "noise_level_raw":
                start[position] = walk.level
            else:
                start[position] = (
                    near.normal.point[position] if near else _median(spec.priors[name])
                )
        return Target(index, Density(compiled, data, start.size), start)
