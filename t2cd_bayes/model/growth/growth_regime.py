"""The regime before tau: a spline, with autocorrelated noise whose variance is a spline too.

    y_t = x_t'beta + (the jumps at earlier events) + u_t,   u_t = rho u_(t-1) + N(0, exp(v_t'theta))

Its sampled parameters are `SAMPLED`, on the standardised scale. beta and the jumps are
integrated out, and drawn afterwards.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from t2cd_bayes.model.change_point.candidates import Candidates
from t2cd_bayes.model.growth.splines import Spline, place_knots
from t2cd_bayes.model.kernels import kalman, trend_filter
from t2cd_bayes.model.kernels.fractional_sums import short_memory
from t2cd_bayes.model.kernels.trend_filter import LENGTH, START
from t2cd_bayes.model.prepared.scales import DECIMALS, LEAST_NOISE, Scales
from t2cd_bayes.preparation import Series
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws, count

SCALARS = ("trend_step", "rho", "noise_step", "noise_level")
SAMPLED = (*SCALARS, "theta_standardised")


def _accumulate(shocks: np.ndarray) -> np.ndarray:
    """Second-order random walks from their first level, first slope and steps."""
    return np.column_stack([shocks[:, 0], shocks[:, 1:].cumsum(axis=1)]).cumsum(axis=1)


@dataclass(frozen=True, eq=False)
class Growth:
    series: Series
    spec: Specification
    scales: Scales
    candidates: Candidates
    elapsed: np.ndarray
    """Hours since the first reading, for the slots that can belong to the growth."""
    trend: Spline
    noise: Spline

    @classmethod
    def of(
        cls,
        series: Series,
        spec: Specification,
        scales: Scales,
        candidates: Candidates,
        splines: tuple[Spline, Spline] | None = None,
    ) -> "Growth":
        """The ``splines`` of the trend and the noise are by default the specification's."""
        elapsed = np.round(series.time - series.time[0], DECIMALS - 1)
        reach = int((candidates.bands[:, START] + candidates.bands[:, LENGTH]).max())
        trend, noise = splines or (
            place_knots(name, spec.knots[name], elapsed, max(reach, 1))
            for name in ("trend", "noise")
        )
        return cls(series, spec, scales, candidates, elapsed[:reach], trend, noise)

    @property
    def reach(self) -> int:
        return self.elapsed.size

    @cached_property
    def y(self) -> np.ndarray:
        return self.scales.standardise(self.series.value[: self.reach])

    @cached_property
    def design(self) -> np.ndarray:
        return self.trend.matrix(self.elapsed)

    @cached_property
    def noise_design(self) -> np.ndarray:
        return self.noise.matrix(self.elapsed)

    @cached_property
    def walk(self) -> np.ndarray:
        """From increments of equal sd to theta's random walk, with mean zero.

        Cells attach faster than the trend can bend, so the first hours seem far noisier than the
        rest. Were the first steps no longer than the others, that would loosen the whole walk.
        """
        steps = np.tri(self.noise.size, self.noise.size - 1, -1)
        if start := self.spec.hyperparameters.get("noise_start"):
            steps[:, :2] *= start["factor"] ** np.array([1, 0.5])
        return steps - steps.mean(axis=0)

    @cached_property
    def after_events(self) -> np.ndarray:
        """Over (event, slot): whether the event's jump has happened."""
        return self.series.time[: self.reach] > np.array(self.series.events)[:, None]

    @property
    def jump_sd(self) -> float:
        return self.spec.hyperparameters["jump"]["sigma"] * self.scales.range

    @cached_property
    def constants(self) -> np.ndarray:
        start = self.spec.hyperparameters["trend_start"]
        # Rounded readings can repeat exactly, which would otherwise drive the variance to zero.
        floor = max(self.scales.rounding, LEAST_NOISE) ** 2
        return np.array([start["level"], start["slope"], floor])

    @cached_property
    def rows(self) -> np.ndarray:
        kernel = trend_filter
        rows = np.zeros((self.reach, kernel.ROW_WIDTH))
        rows[:, kernel.Y], rows[:, kernel.OBSERVED] = np.nan_to_num(self.y), np.isfinite(self.y)
        first, rows[:, kernel.BASIS : kernel.BASIS + 4] = self.trend.basis(self.elapsed)
        # The filter starts with two coefficients, and the first reading needs four.
        rows[:, kernel.KNOTS_CROSSED] = np.diff(first, prepend=-2)
        rows[self.after_events.argmax(axis=1), kernel.JUMP] = self.jump_sd**2
        noise = self.noise.basis(self.elapsed)
        rows[:, kernel.NOISE_FIRST], rows[:, kernel.NOISE_BASIS :] = noise
        return rows

    def arrays(self, index: np.ndarray | slice = slice(None)) -> dict[str, np.ndarray]:
        """What the filter takes after the parameters, for the candidates at ``index``."""
        return {
            "rows": self.rows,
            "constants": self.constants,
            "bands": self.candidates.bands[index],
            "powers": self.candidates.powers,
        }

    def log_likelihoods(self, sampled: Draws, index: np.ndarray) -> np.ndarray:
        """Over (draw, candidate), with beta and the jumps integrated out."""
        names = ("trend_step", "rho", "theta_standardised")
        draws = (np.array(sampled[name], float, order="C") for name in names)
        return trend_filter.forward_each(*draws, *self.arrays(index).values())

    def in_units(self, sampled: Draws) -> Draws:
        """Those of the `SAMPLED` parameters that are given, in the data's units."""
        unit = self.scales.sd
        reported = {
            "trend_step": ("trend_step", lambda x: unit * x),
            "rho": ("rho", lambda x: x),
            "noise_step": ("noise_step", lambda x: x),
            "noise_level": ("noise_sd", lambda x: unit * self.scales.trend_noise * np.exp(x)),
            "theta_standardised": ("theta", lambda x: x + 2 * np.log(unit)),
        }
        return {new: to(sampled[old]) for old, (new, to) in reported.items() if old in sampled}

    def standardised(self, draws: Draws) -> Draws:
        """The inverse of `in_units`."""
        unit = self.scales.sd
        return {
            "trend_step": draws["trend_step"] / unit,
            "rho": draws["rho"],
            "noise_step": draws["noise_step"],
            "noise_level": np.log(draws["noise_sd"] / (unit * self.scales.trend_noise)),
            "theta_standardised": draws["theta"].astype(float) - 2 * np.log(unit),
        }

    def draw_prior(self, size: int, rng: np.random.Generator) -> Draws:
        """Every parameter of the growth, in the data's units."""
        sampled = {name: self.spec.priors[name].quantile(rng.random(size)) for name in SCALARS}
        walk = rng.standard_normal((size, self.noise.size - 1)) @ self.walk.T
        level = np.log(self.scales.trend_noise) + sampled["noise_level"]
        sampled["theta_standardised"] = 2 * level[:, None] + sampled["noise_step"][:, None] * walk
        return self.in_units(sampled) | self._trend_in_units(*self._prior_trend(sampled, rng))

    def draw_prior_trend(
        self, sampled: Draws, candidate: np.ndarray, rng: np.random.Generator
    ) -> Draws:
        """As `draw_trend`, before any reading is seen."""
        return self._trend_in_units(*self._prior_trend(sampled, rng))

    def draw_trend(self, sampled: Draws, candidate: np.ndarray, rng: np.random.Generator) -> Draws:
        """beta and the jumps given each draw and its candidate, in the data's units.

        A simulation smoother: simulate a trend and readings from the prior, then add the
        trend's conditional mean given the real readings less the simulated ones.
        """
        bands = self.candidates.bands[candidate]
        stops = bands[:, START] + bands[:, LENGTH]
        used = slice(int(stops.max()))
        variance = self._variance(sampled, used)
        for row in np.flatnonzero(bands[:, LENGTH]):
            start, length, offset = bands[row]
            seen = self.series.observed[start : start + length]
            powers = self.candidates.powers[offset : offset + length]
            variance[row, start : start + length] /= np.where(seen, powers, 1)
        shocks, jumps = self._prior_trend(sampled, rng)
        y = self.rows[used, trend_filter.Y] - self._noise(variance, sampled["rho"], rng)
        y -= _accumulate(shocks) @ self.design[used].T + jumps @ self.after_events[:, used]
        step, rho = (np.array(sampled[name], float) for name in ("trend_step", "rho"))
        trend_filter.smooth(step, rho, variance, y, stops, self.rows, self.constants, shocks, jumps)
        return self._trend_in_units(shocks, jumps)

    def curves(self, draws: Draws, jumps: bool = True) -> np.ndarray:
        """Each draw's trend in the data's units, over the slots that can belong to it."""
        smooth = draws["beta"] @ self.design.T
        return (
            smooth + draws["jump"] @ self.after_events if jumps and self.series.events else smooth
        )

    def simulate(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """New readings for each draw, as if growth never ended."""
        theta = draws["theta"].astype(float) - 2 * np.log(self.scales.sd)
        noise = self._noise(self._variance({"theta_standardised": theta}), draws["rho"], rng)
        return self.curves(draws) + self.scales.sd * noise

    def fresh_noise(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """New innovations of the noise, in the data's units."""
        return self.scales.sd * rng.normal(0, np.sqrt(self._variance(self.standardised(draws))))

    def one_step(self, draw: Draws, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The errors in predicting each reading from those before it, and their sds."""
        sampled = self.standardised(draw)
        arrays = self.arrays() | {"bands": np.array([[stop, 0, 0]])}
        step, rho = float(sampled["trend_step"]), float(sampled["rho"])
        tape = trend_filter.forward(step, rho, sampled["theta_standardised"], *arrays.values())[2]
        unit = self.scales.sd
        return unit * tape[:, kalman.RESIDUAL], unit * np.sqrt(tape[:, kalman.VARIANCE])

    def _variance(self, sampled: Draws, slots: slice = slice(None)) -> np.ndarray:
        log_variance = sampled["theta_standardised"] @ self.noise_design[slots].T
        return np.exp(log_variance) + self.constants[2]

    def _noise(self, variance: np.ndarray, rho: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = np.sqrt(variance) * rng.standard_normal(variance.shape)
        short_memory(noise, np.zeros(rho.size), -rho)
        return noise

    def _prior_trend(
        self, sampled: Draws, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        shocks = rng.standard_normal((count(sampled), self.trend.size))
        shocks[:, :2] *= self.constants[:2]
        shocks[:, 2:] *= sampled["trend_step"][:, None]
        return shocks, rng.normal(0, self.jump_sd, (len(shocks), len(self.series.events)))

    def _trend_in_units(self, shocks: np.ndarray, jumps: np.ndarray) -> Draws:
        beta = {"beta": self.scales.restore(_accumulate(shocks))}
        return beta | {"jump": self.scales.sd * jumps} if self.series.events else beta
