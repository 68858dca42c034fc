"""The regime from tau on: long memory about a level that may drift and bend.

    y_t = mu + drift s + bend(s) + x_t + (the instrument's white noise)
    (1 - ar B)(1 - B)^d x_t = (1 + ma B) e_t,   sd(e_t) = nu exp(noise_slope s)

s is the time since tau over the run's length, and the filter is cut off at tau. x and the white
noise are whitened together, by the one filter that has their spectrum halfway through the
equilibrium. Given the `SHAPE` parameters, the level and nu are conjugate. Draws are in the data's
units, with the drift per hour; a term that a draw lacks is zero.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from t2cd_bayes.model.change_point.candidates import Candidates
from t2cd_bayes.model.equilibrium.bend import Bend, bend_sizes
from t2cd_bayes.model.equilibrium.conjugate import ConjugatePrior, Integral, Sums, integrate
from t2cd_bayes.model.equilibrium.terms import log_presence
from t2cd_bayes.model.kernels.fractional import fractional_weights, noisy_weights
from t2cd_bayes.model.kernels.fractional_sums import short_memory, sigmoid_sums, step_sums
from t2cd_bayes.model.kernels.regressors import KEPT, TIME, integrate_out, subtract_time
from t2cd_bayes.model.kernels.trend_filter import START
from t2cd_bayes.model.prepared.scales import Scales
from t2cd_bayes.preparation import Series
from t2cd_bayes.specs import TERMS, Specification
from t2cd_bayes.support.draws import Draws, count, take

# ``noise_ratio`` is the instrument's sd over that of e, halfway through the equilibrium.
SHAPE = ("d", "ar", "ma", "noise_slope", "noise_ratio")
# Filters are made a few at a time, so that their weights and sums stay in the processor's cache.
_NUMBERS_AT_ONCE, _LEAST_AT_ONCE = 400_000, 16
# The level depends little on the shape. So draws whose shapes round alike share their sums.
_ROUNDING = {"d": 0.04, "ar": 0.02, "ma": 0.02, "noise_slope": 0.5}
_RATIO_ROUNDING = 0.1


def term(draws: Draws, name: str) -> np.ndarray:
    return np.array(draws.get(name, np.zeros(np.shape(draws["d"]))), float, ndmin=1)


def filter_weights(draws: Draws, size: int, inverse: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the weights from deviations to innovations, or the other way.

    With them comes the log of the factor by which the instrument raises the innovations' variance.
    """
    (d, ratio), which = np.unique(
        [term(draws, "d"), term(draws, "noise_ratio")], axis=1, return_inverse=True
    )
    if ratio.any():
        weights, log_factor = noisy_weights(d, ratio, size, inverse)
    else:
        weights, log_factor = fractional_weights(-d if inverse else d, size), np.zeros(d.size)
    weights = np.ascontiguousarray(weights[which])
    above, below = -term(draws, "ar"), term(draws, "ma")
    short_memory(weights, *((below, above) if inverse else (above, below)))
    return weights, log_factor[which]


@dataclass(frozen=True, eq=False)
class Equilibrium:
    series: Series
    spec: Specification
    scales: Scales
    candidates: Candidates

    @cached_property
    def prior(self) -> ConjugatePrior:
        return ConjugatePrior.of(self.spec, self.scales)

    @property
    def size(self) -> int:
        return self.series.time.size

    @property
    def hours(self) -> float:
        """The run's length, which is the unit of s."""
        return float(self.series.time[-1] - self.series.time[0])

    @cached_property
    def counts(self) -> np.ndarray:
        """How many readings each candidate leaves to the equilibrium."""
        return self.candidates.sums_after(self.series.observed)

    @property
    def instrument(self) -> tuple[float, float] | None:
        """The prior mean and sd of the log of the instrument's standardised sd, if it has one."""
        if not self.series.instrument_sd:
            return None
        mean = round(np.log(self.series.instrument_sd / self.scales.sd), 7)
        return mean, self.spec.hyperparameters["instrument"]["sigma"]

    def halfway(self, candidate: np.ndarray) -> np.ndarray:
        """s in the middle of each candidate's equilibrium."""
        return (1 - self.candidates.slot[candidate] / (self.size - 1)) / 2

    @cached_property
    def bend(self) -> Bend:
        return Bend.of(self.series, self.spec)

    @cached_property
    def straight(self) -> "Equilibrium":
        """The same without a bend."""
        return replace(self, spec=replace(self.spec, terms={**self.spec.terms, "bend": "off"}))

    @cached_property
    def states(self) -> Draws:
        """Each ``bend`` with each state of ``has_drift`` that is possible, and their log prior."""
        sizes = bend_sizes(self.spec)
        has_drift, bend = (
            x.ravel() for x in np.meshgrid([False, True], [0, *sizes], indexing="ij")
        )
        log_prior = log_presence(self.spec, "drift", has_drift)
        log_prior += log_presence(self.spec, "bend", bend > 0) - (bend > 0) * np.log(sizes.size)
        every = {"has_drift": has_drift, "bend": bend, "log_prior": log_prior}
        return take(every, np.isfinite(log_prior))

    @cached_property
    def _rows(self) -> np.ndarray:
        """The readings, a constant, the time back from the end, and the bend's hinges."""
        y = self.scales.standardise(self.series.value) - self.scales.late_level
        rows = np.array([np.nan_to_num(y), np.ones(self.size), np.linspace(-1, 0, self.size)])
        if self.spec.terms["bend"] == "off":
            return rows
        return np.vstack([rows, self.bend.hinges(np.arange(self.size)).T])

    @cached_property
    def _total_s(self) -> np.ndarray:
        clock = self._rows[TIME]
        total = self.candidates.sums_after(self.series.observed * clock)
        return total - self.counts * clock[self.candidates.slot]

    def _grams(self, shape: Draws, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lower triangles over (candidate at ``index``, row, row, draw), in units of nu.

        With them comes the log determinant of the readings' covariance in those units.
        """
        bands, slots = self.candidates.bands[index], self.candidates.slot[index]
        first = int(bands[:, START].min())
        observed, slope = self.series.observed[first:], term(shape, "noise_slope")
        # A hinge that has ended before the first start is left out.
        rows = self._rows[:, first:]
        rows = np.array(rows[: max(KEPT, np.flatnonzero(rows.any(axis=1))[-1] + 1)])
        # Multiplying readings and weights by this leaves an equilibrium of constant noise.
        fading = np.exp(-slope[:, None] * np.arange(observed.size) / (self.size - 1))
        weights, log_factor = filter_weights(shape, observed.size)
        filters = weights * fading, fading / fading[:, -1:]
        if self.spec.transition == "sigmoid":
            powers = 1 - self.candidates.powers
            gram, log_det = sigmoid_sums(rows, observed, bands - (first, 0, 0), powers, *filters)
        else:
            starts, row = np.unique(slots - first, return_inverse=True)
            gram, log_det = step_sums(rows, observed, starts, *filters)
            if starts.size < slots.size:
                gram, log_det = gram[row], log_det[row]
        subtract_time(gram, (rows[KEPT:, slots - first] / rows[TIME, slots - first]).T.copy())
        # The kernels measure the noise at the last slot, and nu is that at tau.
        to_the_end = (first + observed.size - 1 - slots[:, None]) / (self.size - 1)
        gram *= np.exp(-2 * slope * to_the_end - log_factor)[:, None, None]
        log_det += 2 * slope * self._total_s[index, None] + log_factor * self.counts[index, None]
        return gram, log_det

    def _from_tau(self, entries: np.ndarray, index: np.ndarray) -> Sums:
        """The kernels count time from the run's end, and the model from tau."""
        y_y, y_one, one_one, y_time, one_time, time_time, log_det = entries
        origin = self._rows[TIME, self.candidates.slot[index]]
        from_tau = one_time - origin * one_one
        y_time, time_time = y_time - origin * y_one, time_time - origin * (one_time + from_tau)
        return Sums(y_y, y_one, one_one, y_time, from_tau, time_time, log_det, self.counts[index])

    def sums(self, shape: Draws, index: np.ndarray) -> Sums:
        """Over (candidate at ``index``, size of the bend, draw of the `SHAPE` parameters)."""
        variances, parts = np.unique(self.states["bend"]) ** 2, []
        batch = _NUMBERS_AT_ONCE // (self.size + index.size * len(self._rows) ** 2)
        batch = max(batch, _LEAST_AT_ONCE)
        for start in range(0, count(shape), batch):
            gram, log_det = self._grams(take(shape, slice(start, start + batch)), index)
            parts.append(integrate_out(gram, variances))
            parts[-1][-1] += log_det[:, None]
        return self._from_tau(np.concatenate(parts, axis=-1), index[:, None, None])

    def integrals(self, sums: Sums) -> tuple[np.ndarray, np.ndarray]:
        """Over (candidate, state, draw): the log likelihood with the state's prior, and log nu."""
        found: list[Integral] = [
            integrate(sums, self.prior, drift=None if has_drift else 0.0)
            for has_drift in np.unique(self.states["has_drift"])
        ]
        log_likelihood = np.concatenate([x.log_likelihood for x in found], axis=1)
        log_nu = np.concatenate([np.log(x.rate / x.shape) / 2 for x in found], axis=1)
        return log_likelihood + self.states["log_prior"][:, None], log_nu

    def _paired_grams(self, shape: Draws, candidate: np.ndarray) -> np.ndarray:
        """Whole matrices over (draw, row, row), each at its own candidate and about its shape."""
        rounded = {
            name: step * np.round(term(shape, name) / step) for name, step in _ROUNDING.items()
        }
        with np.errstate(divide="ignore"):
            steps = np.round(np.log(term(shape, "noise_ratio")) / _RATIO_ROUNDING)
        rounded["noise_ratio"] = np.exp(_RATIO_ROUNDING * steps)
        values, size = np.column_stack(list(rounded.values())), len(self._rows)
        grams = np.zeros((candidate.size, size, size))
        candidate = self.candidates.alike[candidate]
        # One sweep serves every step, but each sigmoid costs a pass of its own.
        apart = candidate * (self.spec.transition == "sigmoid")
        order = np.unique(np.c_[apart, values], axis=0, return_inverse=True)[1]
        batches = apart * order.size + order // (4 * _LEAST_AT_ONCE)
        for here in (np.flatnonzero(batches == each) for each in np.unique(batches)):
            _, first, column = np.unique(order[here], return_index=True, return_inverse=True)
            nodes = values[here[first]]
            index, row = np.unique(candidate[here], return_inverse=True)
            found = self._grams(dict(zip(rounded, nodes.T, strict=True)), index)[0]
            grams[here, : found.shape[1], : found.shape[1]] = found[row, :, :, column]
        # What was rounded off the slope changes nu, but not the noise halfway.
        left = term(shape, "noise_slope") - rounded["noise_slope"]
        grams *= np.exp(-2 * left * self.halfway(candidate))[:, None, None]
        return grams + np.tril(grams, -1).transpose(0, 2, 1)

    def draw_linear(
        self, shape: Draws, candidate: np.ndarray, rng: np.random.Generator, **given: Any
    ) -> Draws:
        """mu, nu, the drift and the bend's steps for each draw, but for any that are ``given``.

        ``shape`` has the state's ``has_drift`` and ``bend`` too. The ``given`` are on the scale of
        `integrate`.
        """
        gram, prior, size = self._paired_grams(shape, candidate), self.prior, candidate.size
        # Each row becomes a coefficient's, whose prior is Normal(0, nu), or which is given.
        sds = np.zeros(gram.shape[:2])
        sds[:, 1] = 0.0 if "mu" in given else prior.mu_precision**-0.5
        sds[:, TIME] = 0.0 if "drift" in given else shape["has_drift"] * prior.drift_precision**-0.5
        sds[:, KEPT:] = term(shape, "bend")[:, None]
        origin = self._rows[TIME, self.candidates.slot[candidate]]
        to_rows = sds[:, :, None] * np.eye(sds.shape[1])
        to_rows[:, TIME, 1] = -origin * sds[:, TIME]
        drift = given.get("drift", 0.0)
        to_rows[:, 0, 0], to_rows[:, 0, TIME] = 1.0, -drift
        to_rows[:, 0, 1] = origin * drift - given.get("mu", 0.0)
        gram = to_rows @ gram @ to_rows.transpose(0, 2, 1)

        # Rounding can leave a tiny negative eigenvalue, which a Cholesky factor would refuse.
        ridge = 1 + 1e-11 * np.diagonal(gram, axis1=1, axis2=2)[:, 1:, None]
        root = np.linalg.cholesky(gram[:, 1:, 1:] + ridge * np.eye(sds.shape[1] - 1))
        explained = np.linalg.solve(root, gram[:, 1:, :1])[..., 0]
        rate = prior.rate + np.maximum(gram[:, 0, 0] - (explained**2).sum(axis=1), 0) / 2
        nu = np.sqrt(rate / rng.gamma(prior.shape + self.counts[candidate] / 2))
        nu = given.get("nu", nu) * np.ones(size)
        noisy = explained + nu[:, None] * rng.standard_normal(explained.shape)
        coefficients = np.linalg.solve(root.transpose(0, 2, 1), noisy[..., None])[..., 0]
        mu, drift = (sds[:, 1:KEPT] * coefficients[:, : KEPT - 1]).T
        drawn = {"mu": mu, "nu": nu, "drift": drift}
        if self.spec.terms["bend"] != "off":
            drawn["bend_steps"] = coefficients[:, KEPT - 1 :] / nu[:, None]
        return self.in_units({name: x for name, x in drawn.items() if name not in given})

    def draw_prior(self, size: int, rng: np.random.Generator, **given: np.ndarray) -> Draws:
        """All but the `SHAPE` parameters. The ``given`` are on the scale of `integrate`."""
        prior, states = self.prior, self.states
        state = take(states, rng.choice(count(states), size, p=np.exp(states["log_prior"])))
        nu = given.get("nu", np.sqrt(prior.rate / rng.gamma(prior.shape, size=size)))
        drawn = {
            "mu": rng.normal(0, nu / np.sqrt(prior.mu_precision)),
            "nu": nu,
            "drift": state["has_drift"] * rng.normal(0, nu / np.sqrt(prior.drift_precision)),
        }
        if self.spec.terms["bend"] != "off":
            drawn["bend"] = state["bend"]
            drawn["bend_steps"] = rng.standard_normal((size, self.bend.knots))
        if self.instrument:
            drawn["instrument_sd"] = rng.lognormal(*self.instrument, size)
        return self.in_units(drawn | given)

    def in_units(self, draws: Draws) -> Draws:
        """From the scale of `integrate`. The other parameters have no units."""
        scales = self.scales
        to = {
            "mu": lambda mu: scales.restore(scales.late_level + mu),
            "nu": lambda nu: scales.sd * nu,
            "instrument_sd": lambda sd: scales.sd * sd,
            "drift": lambda drift: scales.sd * drift / self.hours,
        }
        return {name: to[name](x) if name in to else x for name, x in draws.items()}

    def as_reported(self, draws: Draws) -> Draws:
        """Without the terms that are off, and with the instrument's sd if there may be one."""
        left_out = [name for name in TERMS if self.spec.terms[name] == "off"]
        left_out += ["noise_ratio", "has_drift", "log_prior"]
        draws = draws | {"instrument_sd": term(draws, "instrument_sd")}
        if not self.spec.instrument_sd:
            left_out.append("instrument_sd")
        return {name: values for name, values in draws.items() if name not in left_out}
