"""The regime from tau on: long memory, with a drift, changing noise and short memory.

    (1 - ar B)(1 - B)^d (y_t - mu - drift s) = (1 + ma B) e_t,   sd(e_t) = nu exp(noise_slope s)

s is the time since tau over the run's length, and the filter is cut off at tau. Given the `SHAPE`
parameters, mu, the drift and nu are conjugate. Draws are in the data's units, with the drift per
hour; a term that a draw lacks is zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy.special import softmax

from t2cd_bayes.draws import Draws, choose, count, take
from t2cd_bayes.kernels.fractional import fractional_weights
from t2cd_bayes.kernels.fractional_sums import (
    short_memory,
    sigmoid_sums,
    step_sums,
)
from t2cd_bayes.kernels.one_step import predict_each
from t2cd_bayes.kernels.trend_filter import START
from t2cd_bayes.model.change_point.candidates import Candidates
from t2cd_bayes.model.equilibrium.conjugate import ConjugatePrior, Sums, integrate
from t2cd_bayes.model.equilibrium.terms import log_presence
from t2cd_bayes.model.prepared.scales import Scales
from t2cd_bayes.preparation import Series
from t2cd_bayes.specs import TERMS, Specification

SHAPE = ("d", "ar", "ma", "noise_slope")
_MOST_GAP_WORK = 2e7
# Filters are made a few at a time, so that their weights stay in the processor's cache.
_WEIGHTS_AT_ONCE = 60_000


def _term(draws: Draws, name: str) -> np.ndarray:
    return np.array(draws.get(name, np.zeros(np.shape(draws["d"]))), float, ndmin=1)


def filter_weights(draws: Draws, size: int, inverse: bool = False) -> np.ndarray:
    """For each draw, the weights from deviations to innovations, or the other way."""
    d, which = np.unique(_term(draws, "d"), return_inverse=True)
    weights = fractional_weights(-d if inverse else d, size)[which]
    above, below = -_term(draws, "ar"), _term(draws, "ma")
    short_memory(weights, *((below, above) if inverse else (above, below)))
    return weights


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

    @cached_property
    def too_gappy(self) -> bool:
        """A sweep's work grows with the square of the gaps, and the terms need many sweeps."""
        missing = ~self.series.observed[self.candidates.bands[:, START].min() :]
        averaged = any(self.spec.terms[name] == "averaged" for name in SHAPE[1:])
        return averaged and bool((np.cumsum(missing[::-1]) ** 2).sum() > _MOST_GAP_WORK)

    @cached_property
    def affordable(self) -> Specification:
        """The specification, without the costly averaged terms if the well is `too_gappy`."""
        dropped = [
            name for name in SHAPE[1:] if self.too_gappy and self.spec.terms[name] == "averaged"
        ]
        return replace(self.spec, terms={**self.spec.terms, **dict.fromkeys(dropped, "off")})

    @cached_property
    def _rows(self) -> np.ndarray:
        y = self.scales.standardise(self.series.value) - self.scales.late_level
        return np.array([np.nan_to_num(y), np.ones(self.size), np.linspace(-1, 0, self.size)])

    @cached_property
    def _total_s(self) -> np.ndarray:
        clock = self._rows[2]
        total = self.candidates.sums_after(self.series.observed * clock)
        return total - self.counts * clock[self.candidates.slot]

    def sums(self, shape: Draws, index: np.ndarray) -> Sums:
        """Over (candidate at ``index``, draw of the `SHAPE` parameters, lane).

        A draw's ar may be a row of several values, or lanes, which cost little more than one.
        """
        gram, log_det = self._sweep(shape, index)
        slope = _term(shape, "noise_slope")[:, None]
        return self._from_tau(gram, log_det, slope, index[:, None, None])

    def paired_sums(self, shape: Draws, candidate: np.ndarray) -> Sums:
        """For each draw, at its own candidate. Draws with equal parameters share the work."""
        values = np.column_stack([_term(shape, name) for name in SHAPE])
        gram, log_dets = np.empty((6, candidate.size)), np.empty(candidate.size)
        # One sweep serves every step, but each sigmoid costs a pass of its own.
        apart = candidate * (self.spec.transition == "sigmoid")
        for here in (np.flatnonzero(apart == each) for each in np.unique(apart)):
            nodes, column = np.unique(values[here], axis=0, return_inverse=True)
            index, row = np.unique(candidate[here], return_inverse=True)
            batch_draws = dict(zip(SHAPE, nodes.T, strict=True))
            found, log_det = self._sweep(batch_draws, index)
            gram[:, here] = found[:, row, column, 0]
            log_dets[here] = log_det[row, column, 0]
        return self._from_tau(gram, log_dets, _term(shape, "noise_slope"), candidate)

    def _batches(self, shape: Draws, size: int) -> Iterator[tuple[Draws, np.ndarray, np.ndarray]]:
        """A few draws at a time: all but ar, the inverse of the noise's growth by lag, and ar.

        Multiplying readings and weights by that inverse leaves an equilibrium of constant noise.
        """
        batch = max(1, _WEIGHTS_AT_ONCE // size)
        for start in range(0, count(shape), batch):
            batch_draws = take(shape, slice(start, start + batch))
            slopes, which = np.unique(_term(batch_draws, "noise_slope"), return_inverse=True)
            fading = np.exp(-slopes[:, None] * np.arange(size) / (self.size - 1))[which]
            ar = _term(batch_draws, "ar").reshape(which.size, -1) * fading[:, 1:2]
            yield {name: x for name, x in batch_draws.items() if name != "ar"}, fading, ar

    def _sweep(self, shape: Draws, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bands = self.candidates.bands[index]
        first = int(bands[:, START].min())
        rows, observed = np.array(self._rows[:, first:]), self.series.observed[first:]
        bands, parts = bands - (first, 0, 0), []
        for batch_draws, fading, ar in self._batches(shape, observed.size):
            filters, scales = (
                filter_weights(batch_draws, observed.size) * fading,
                fading / fading[:, -1:],
            )
            if self.spec.transition == "step":
                parts.append(step_sums(rows, observed, bands[:, START].copy(), filters, scales, ar))
                continue
            filters, scales = (np.repeat(x, ar.shape[1], axis=0) for x in (filters, scales))
            short_memory(filters, -ar.ravel(), np.zeros(ar.size))
            found = sigmoid_sums(rows, observed, bands, 1 - self.candidates.powers, filters, scales)
            parts.append([x.reshape(*x.shape[:-1], *ar.shape) for x in found])
        gram, log_det = (np.concatenate(x, axis=-2) for x in zip(*parts, strict=True))
        return gram, log_det

    def _from_tau(
        self,
        gram: np.ndarray,
        log_det: np.ndarray,
        slope: np.ndarray,
        index: np.ndarray,
    ) -> Sums:
        """The kernels count time from the run's end, and the model from tau."""
        origin = self._rows[2, self.candidates.slot[index]]
        slope = slope if np.ptp(slope) else slope.flat[0]
        y_y, y_one, one_one, y_time, one_time, time_time = gram * np.exp(2 * slope * origin)
        from_tau = one_time - origin * one_one
        return Sums(
            y_y=y_y,
            y_one=y_one,
            y_time=y_time - origin * y_one,
            one_one=one_one,
            one_time=from_tau,
            time_time=time_time - origin * (one_time + from_tau),
            log_det=log_det + 2 * slope * self._total_s[index],
            readings=self.counts[index],
        )

    @cached_property
    def drift_states(self) -> dict[bool, float]:
        """The log prior probability of the drift's absence and presence, where it is not zero."""
        log_prior = log_presence(self.spec, "drift", np.array([False, True]))
        return {bool(on): float(p) for on, p in enumerate(log_prior) if np.isfinite(p)}

    def log_likelihoods(self, sums: Sums) -> np.ndarray:
        """Along a new first axis, each state of the drift, with its prior probability."""
        return np.array(
            [
                log_prior + integrate(sums, self.prior, drift=None if on else 0.0).log_likelihood
                for on, log_prior in self.drift_states.items()
            ]
        )

    def draw_linear(self, sums: Sums, rng: np.random.Generator, **given: Any) -> Draws:
        """mu, nu and the drift for each draw of `paired_sums`, but for any that are ``given``.

        Those are on the scale of `integrate`.
        """
        flat = sloped = integrate(sums, self.prior, **(dict[str, Any](drift=0.0) | given))
        on, drift = np.zeros(sums.readings.size, bool), flat.drift + 0 * sums.readings
        if "drift" not in given:
            states = np.array(list(self.drift_states))
            on = states[choose(softmax(self.log_likelihoods(sums), axis=0).T, rng)]
            sloped = integrate(sums, self.prior, **given)
        rate = np.where(on, sloped.rate, flat.rate)
        nu = given.get("nu", np.sqrt(rate / rng.gamma(flat.shape)))
        if on.any():
            drift = on * rng.normal(sloped.drift, nu / np.sqrt(sloped.drift_precision))
        precision = sums.one_one + self.prior.mu_precision
        mu = rng.normal((sums.y_one - drift * sums.one_time) / precision, nu / np.sqrt(precision))
        drawn = {"mu": mu, "nu": nu, "drift": drift}
        return self.in_units({name: x for name, x in drawn.items() if name not in given})

    def draw_prior(
        self, shape: Draws, candidate: np.ndarray, rng: np.random.Generator, **given: np.ndarray
    ) -> Draws:
        """mu, nu and the drift.

        Any that are ``given`` are on the scale of `integrate`.
        """
        prior, size = self.prior, candidate.size
        nu = given.get("nu", np.sqrt(prior.rate / rng.gamma(prior.shape, size=size)))
        on = rng.random(size) < np.exp(self.drift_states.get(True, -np.inf))
        mu = rng.normal(0, nu / np.sqrt(prior.mu_precision))
        drift = on * rng.normal(0, nu / np.sqrt(prior.drift_precision))
        return self.in_units({"mu": mu, "nu": nu, "drift": drift} | given)

    def in_units(self, draws: Draws) -> Draws:
        """From the scale of `integrate`. The `SHAPE` parameters have no units."""
        scales = self.scales
        to = {
            "mu": lambda mu: scales.restore(scales.late_level + mu),
            "nu": lambda nu: scales.sd * nu,
            "drift": lambda drift: scales.sd * drift / self.hours,
        }
        return {name: to[name](x) if name in to else x for name, x in draws.items()}

    def without_absent_terms(self, draws: Draws) -> Draws:
        off = [name for name in TERMS if self.spec.terms[name] == "off"]
        return {name: values for name, values in draws.items() if name not in off}

    def level_and_noise(self, draws: Draws, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each draw, the mean and the innovations' sd at ``lags`` slots after its tau."""
        s = lags / (self.size - 1)
        mu, nu, drift, slope = (
            _term(draws, name)[:, None] for name in ("mu", "nu", "drift", "noise_slope")
        )
        return mu + drift * self.hours * s, nu * np.exp(slope * s)

    def simulate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """New readings for each draw, from its tau on, for as many slots as the run has."""
        level, sd = self.level_and_noise(draws, np.arange(self.size))
        shocks, response = rng.normal(0, sd), filter_weights(draws, self.size, inverse=True)
        return level + scipy.signal.fftconvolve(shocks, response, axes=1)[:, : self.size]

    def _filtered(self, draws: Draws, candidates: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """For each draw, from its transition's start: its deviations, w, and `predict_each`."""
        starts = self.candidates.bands[candidates, START]
        slots = np.arange(starts.min(), self.size)
        level, sd = self.level_and_noise(draws, slots - self.candidates.slot[candidates, None])
        each, which = np.unique(candidates, return_inverse=True)
        w = np.array([self.candidates.weight(at, self.size)[slots[0] :] for at in each])[which]
        seen = self.series.observed[slots]
        deviation = np.where(seen, self.series.value[slots] - level, 0.0)
        # A missing reading has no growth term to share with, so its own has full weight.
        variance = sd**2 / np.where(seen & (w > 0), w, 1.0)
        backwards, missing = filter_weights(draws, slots.size)[:, ::-1].copy(), slots[~seen]
        for i, start in enumerate(starts.tolist()):
            at, gaps = (i, slice(start - slots[0], None)), missing[missing >= start] - start
            found = predict_each(deviation[at], gaps, backwards[at], w[at], variance[at])
            yield deviation[at], w[at], *found

    def one_step(
        self, draws: Draws, candidates: np.ndarray, last: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each draw, the errors in predicting the ``last`` slots one by one, and their sds."""
        found = np.array(
            [
                [error[-last:], variance[-last:]]
                for _, _, error, variance, *_ in self._filtered(draws, candidates)
            ]
        )
        return found[:, 0], np.sqrt(found[:, 1])

    def forecast(
        self, draws: Draws, candidates: np.ndarray, steps: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Each draw's continuation of the well's own readings, for ``steps`` more slots."""
        paths = np.empty((candidates.size, steps))
        for i, (deviation, w, _, _, mean, covariance) in enumerate(
            self._filtered(draws, candidates)
        ):
            draw, missing = take(draws, slice(i, i + 1)), ~self.series.observed[-w.size :]
            deviation[missing] = mean + np.linalg.cholesky(covariance) @ rng.standard_normal(
                mean.size
            )
            lags = self.size - self.candidates.slot[candidates[i]] + np.arange(steps)
            level, sd = (x[0] for x in self.level_and_noise(draw, lags))
            carried = scipy.signal.fftconvolve(
                w * deviation, filter_weights(draw, w.size + steps)[0]
            )
            shocks = rng.normal(0, sd) - carried[w.size :][:steps]
            response = filter_weights(draw, steps, inverse=True)[0]
            paths[i] = level + scipy.signal.fftconvolve(shocks, response)[:steps]
        return paths
