"""The equilibrium's likelihood, integrated over d and the terms for each candidate.

It depends on no parameter of the growth, so it is tabulated once a well: exactly at nodes, and by
splines in the cells between them. The nodes cover d and what else shapes the spectrum: ar and ma,
or the share of the instrument's noise. The noise's slope is nearly independent of those (their
Fisher information has no cross term), so the nodes are computed at one likely slope, and the slope
is integrated at one likely spectrum.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.special import softmax

from t2cd_bayes.model.equilibrium.equilibrium_regime import Equilibrium
from t2cd_bayes.model.equilibrium.terms import (
    Axis,
    d_axis,
    log_presence,
    point,
    ratio_axis,
    term_axis,
)
from t2cd_bayes.model.kernels.logs import log_sum_exp
from t2cd_bayes.support.draws import Draws, choose, choose_in_rows, count, take

_VALUES_AT_ONCE = 200_000
_SEGMENTS = 8
# The cells' sd lies within this factor of an estimate from the late readings' second differences.
_LEAST_NU, _MOST_NU = 1 / 8, 10.0
# In cells of the ratio: the narrowest normal whose sum over them is still smooth in its mean.
_SMOOTHING = 0.7
# A state this far below a candidate's best, in log, cannot gain enough between its nodes.
_NEGLIGIBLE = 40.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The parameters besides d that shape the spectrum, with all their nodes and cells crossed."""

    axes: dict[str, Axis]

    def _crossed(self, part: str) -> Draws:
        mesh = np.meshgrid(*(getattr(axis, part) for axis in self.axes.values()), indexing="ij")
        return dict(zip(self.axes, (x.ravel() for x in mesh), strict=True))

    @cached_property
    def nodes(self) -> Draws:
        return self._crossed("nodes")

    @cached_property
    def centres(self) -> Draws:
        return self._crossed("centres")

    @cached_property
    def log_prior(self) -> np.ndarray:
        return np.sum(list(self._crossed("log_prior").values()), axis=0)

    @cached_property
    def weights(self) -> np.ndarray:
        return reduce(np.kron, (axis.weights for axis in self.axes.values()))

    def within(self, cell: np.ndarray, rng: np.random.Generator) -> Draws:
        cells = np.unravel_index(cell, [axis.centres.size for axis in self.axes.values()])
        each = zip(self.axes.items(), cells, strict=True)
        return {name: axis.within(own, rng) for (name, axis), own in each}


@dataclass(frozen=True, eq=False)
class Axes:
    d: Axis
    summed_d: Axis
    """The same nodes, with just enough cells for an integral."""
    spectrum: Spectrum
    noise_slope: Axis
    slope_log_prior: np.ndarray

    def draw_prior(self, size: int, rng: np.random.Generator) -> Draws:
        """d, ar, ma and the noise's slope."""

        def cells(log_prior: np.ndarray) -> np.ndarray:
            return rng.choice(log_prior.size, size, p=softmax(log_prior))

        return self.spectrum.within(cells(self.spectrum.log_prior), rng) | {
            "d": self.d.within(cells(self.d.log_prior), rng),
            "noise_slope": self.noise_slope.within(cells(self.slope_log_prior), rng),
        }


def make_axes(equilibrium: Equilibrium, index: np.ndarray, rough: bool = False) -> Axes:
    """Cells narrow as the posterior does, and nodes as the splines' error grows."""
    spec, readings = equilibrium.spec, np.clip(equilibrium.counts[index].max(), 100, 5000)
    cells, more = 2 * int(0.66 * np.sqrt(readings)), (readings / 300) ** (1 / 6)

    def odd(nodes: int) -> int:
        return max(2 * round(nodes * more / 2 - 0.5) + 1, 7)

    ratio = point(0.0, False)
    if instrument := equilibrium.series.instrument_sd / equilibrium.scales.sd:
        typical = round(instrument / max(equilibrium.scales.late_noise, instrument), 6)
        ends = typical / _MOST_NU, typical / _LEAST_NU
        ratio = ratio_axis(*ends, *((4, 24) if rough else (6, 80)))
    if rough:
        # So few nodes would give splines false peaks, so each cell is computed at its centre.
        d_nodes, slope_nodes = odd(11), 6
        ar, ma = term_axis(spec, "ar", None, 4), term_axis(spec, "ma", None, 6)
    else:
        d_nodes, slope_nodes = odd(19), 7
        ar, ma = term_axis(spec, "ar", odd(11), cells), term_axis(spec, "ma", odd(11), 2 * cells)
    if ar.nodes.size * ma.nodes.size > 1:
        # d is interpolated after ar and ma are summed, which can leave it two peaks.
        d_nodes = 2 * d_nodes - 1
    slope = term_axis(spec, "noise_slope", slope_nodes, 4 * cells)
    return Axes(
        d_axis(spec, d_nodes),
        d_axis(spec, d_nodes, 4 * cells),
        Spectrum({"ar": ar, "ma": ma, "noise_ratio": ratio}),
        slope,
        slope.log_prior + log_presence(spec, "noise_slope", slope.present),
    )


def _at_nodes(equilibrium: Equilibrium, index: np.ndarray, d: Axis, others: Draws) -> np.ndarray:
    """`Equilibrium.integrals` over (which, candidate, state, node of d, draw of ``others``)."""
    size = count(others)
    shape = take(others, np.tile(np.arange(size), d.nodes.size)) | {"d": d.nodes.repeat(size)}
    pieces = 1 + count(shape) * index.size * count(equilibrium.states) // _VALUES_AT_ONCE
    parts = [
        equilibrium.integrals(equilibrium.sums(take(shape, rows), index))
        for rows in np.array_split(np.arange(count(shape)), min(pieces, count(shape)))
    ]
    return np.concatenate(parts, axis=-1).reshape(2, index.size, -1, d.nodes.size, size)


@dataclass(frozen=True, eq=False)
class EquilibriumTable:
    """For the candidates at ``index``. Those with the same equilibrium share one of its entries."""

    equilibrium: Equilibrium
    axes: Axes
    index: np.ndarray
    entry: np.ndarray
    """For each row, which is a candidate at ``index``."""
    nodes: np.ndarray
    """The log likelihood over (entry, state, d, spectrum), integrated over the slope."""
    log_sd: np.ndarray
    """Likewise, the likeliest log sd of the cells' innovations halfway through the equilibrium."""
    slope: np.ndarray
    """Each entry's probabilities over the cells of the noise's slope."""

    @cached_property
    def _readings(self) -> np.ndarray:
        return self.equilibrium.counts[self.index[np.unique(self.entry, return_index=True)[1]]]

    def _in_cells(self, nodes: np.ndarray, log_sd: np.ndarray, entry: np.ndarray) -> np.ndarray:
        """The log joint over the spectrum's cells, from values at its nodes along the last axis."""
        spectrum = self.axes.spectrum
        joint = nodes @ spectrum.weights.T + spectrum.log_prior
        if self.equilibrium.instrument:
            # At each ratio, the readings are nearly normal about one log sd of the instrument.
            mean, sd = self.equilibrium.instrument
            log_ratio = np.log(spectrum.centres["noise_ratio"])
            variance = np.maximum(
                sd**2 + 0.5 / self._readings[entry, None], (_SMOOTHING * np.ptp(log_ratio[:2])) ** 2
            )
            away = log_sd @ spectrum.weights.T + (log_ratio - mean)
            joint -= away**2 / (2 * variance) + np.log(2 * np.pi * variance) / 2
        return joint

    @cached_property
    def _by_d_node(self) -> np.ndarray:
        """Over (entry, state, node of d), with the spectrum integrated out."""
        if self.axes.spectrum.log_prior.size == 1:
            return self.nodes[..., 0]
        found = self.nodes.max(axis=3)
        peaks = found.max(axis=2)
        entries, states = np.nonzero(peaks > peaks.max(axis=1, keepdims=True) - _NEGLIGIBLE)
        found -= 1e3 * _NEGLIGIBLE
        size = entries.size * found.shape[2] * self.axes.spectrum.log_prior.size
        for part in np.array_split(np.arange(entries.size), 1 + size // _VALUES_AT_ONCE):
            at = entries[part], states[part]
            joint = self._in_cells(self.nodes[at], self.log_sd[at], at[0][:, None])
            found[at] = log_sum_exp(joint, 2)
        return found

    def by_d(self, weights: np.ndarray) -> np.ndarray:
        """The log likelihood over (row, d), for the values of d that ``weights`` interpolate."""
        return log_sum_exp(self._by_d_node @ weights.T, 1)[self.entry]

    @cached_property
    def log_marginal(self) -> np.ndarray:
        d = self.axes.summed_d
        return log_sum_exp(self.by_d(d.weights) + d.log_prior, 1)

    @cached_property
    def d_probabilities(self) -> np.ndarray:
        """Over (row, cell of d)."""
        return softmax(self.by_d(self.axes.d.weights) + self.axes.d.log_prior, axis=1)

    def draw(
        self, rows: np.ndarray, rng: np.random.Generator, d: np.ndarray | None = None
    ) -> Draws:
        """Every parameter of the equilibrium for each of ``rows``, perhaps given its ``d``."""
        axes, entry = self.axes, self.entry[rows]
        if d is None:
            d = axes.d.within(choose_in_rows(self.d_probabilities, rows, rng), rng)
        weights = axes.d.weights[axes.d.cell(d)]
        state = choose(softmax(np.einsum("nsd,nd->ns", self._by_d_node[entry], weights), 1), rng)
        nodes, log_sd = (
            np.einsum("ndo,nd->no", x[entry, state], weights) for x in (self.nodes, self.log_sd)
        )
        cell = choose(softmax(self._in_cells(nodes, log_sd, entry), axis=1), rng)
        slope = axes.noise_slope.within(choose_in_rows(self.slope, entry, rng), rng)
        shape = {"d": d, "noise_slope": slope} | axes.spectrum.within(cell, rng)
        shape |= take(self.equilibrium.states, state)
        candidate, known = self.index[rows], {}
        if self.equilibrium.instrument:
            mean, sd = self.equilibrium.instrument
            seen = (log_sd * axes.spectrum.weights[cell]).sum(axis=1) + np.log(shape["noise_ratio"])
            precision = 2 * self._readings[entry] + sd**-2
            centre = seen + (mean - seen) / (sd**2 * precision)
            known["instrument_sd"] = rng.lognormal(centre, precision**-0.5)
            halfway = known["instrument_sd"] / shape["noise_ratio"]
            known["nu"] = halfway * np.exp(-slope * self.equilibrium.halfway(candidate))
        linear = self.equilibrium.draw_linear(shape, candidate, rng, **known)
        return self.equilibrium.as_reported(shape | self.equilibrium.in_units(known) | linear)

    def likely_spectrum(self, row_probability: np.ndarray) -> Draws:
        """The likeliest cell, at the likeliest row, state and node of d."""
        entry = np.bincount(self.entry, row_probability).argmax()
        at = entry, *np.unravel_index(self._by_d_node[entry].argmax(), self.nodes.shape[1:3])
        joint = self._in_cells(self.nodes[at], self.log_sd[at], np.asarray(entry))
        return take(self.axes.spectrum.centres, joint.argmax(keepdims=True))


def tabulate(
    equilibrium: Equilibrium,
    index: np.ndarray,
    axes: Axes,
    weights: np.ndarray | None = None,
    likely: Draws | None = None,
) -> EquilibriumTable:
    """``weights`` are the candidates' rough probabilities, and ``likely`` is a likely spectrum.

    Without weights, the nodes are computed at the slope's prior mean.
    """
    own, entry = np.unique(equilibrium.candidates.alike[index], return_inverse=True)
    slope, d = axes.noise_slope, axes.summed_d
    given, chosen, gain = np.ones((own.size, 1)), 0, np.zeros(own.size)
    if slope.nodes.size > 1:
        others = take(likely or {}, np.zeros(slope.nodes.size, int)) | {"noise_slope": slope.nodes}
        values = _at_nodes(equilibrium, own, d, others)[0]
        values = log_sum_exp(d.weights @ values + d.log_prior[:, None], 2)
        in_cells = log_sum_exp(values @ slope.weights.T, 1)
        given = softmax(in_cells + axes.slope_log_prior, axis=1)
        posterior = np.exp(axes.slope_log_prior)
        if weights is not None:
            posterior = weights @ given[entry] / weights.sum()
        chosen = int(np.abs(slope.centres - posterior @ slope.centres).argmin())
        gain = log_sum_exp(in_cells + axes.slope_log_prior, 1) - in_cells[:, chosen]
    at_slope = {"noise_slope": np.full(count(axes.spectrum.nodes), slope.centres[chosen])}
    nodes, log_nu = _at_nodes(equilibrium, own, d, axes.spectrum.nodes | at_slope)
    nodes += gain[:, None, None, None]
    log_nu += slope.centres[chosen] * equilibrium.halfway(own)[:, None, None, None]
    return EquilibriumTable(equilibrium, axes, index, entry, nodes, log_nu, given)


def rough_table(equilibrium: Equilibrium, index: np.ndarray) -> EquilibriumTable:
    """Good enough to tell where tau has mass."""
    return tabulate(equilibrium, index, make_axes(equilibrium, index, rough=True))


def fine_table(
    equilibrium: Equilibrium,
    index: np.ndarray,
    weights: np.ndarray,
    rough: EquilibriumTable | None = None,
    axes: Axes | None = None,
) -> EquilibriumTable:
    """For the candidates at ``index``, whose rough probabilities are ``weights``."""
    axes, likely = axes or make_axes(equilibrium, index), None
    if count(axes.spectrum.nodes) > 1:
        likeliest = index[weights.argmax(keepdims=True)]
        rough = rough or rough_table(equilibrium, likeliest)
        likely = rough.likely_spectrum(1.0 * (rough.index == likeliest))
    return tabulate(equilibrium, index, axes, weights, likely or axes.spectrum.nodes)


def whole_table(equilibrium: Equilibrium) -> EquilibriumTable:
    """For every candidate, when nothing is known of tau.

    Each segment takes its likely terms from its last candidate, the least likely to hold growth.
    """
    every = np.arange(len(equilibrium.candidates))
    own, entry = np.unique(equilibrium.candidates.alike, return_inverse=True)
    axes = make_axes(equilibrium, every)
    parts = [
        fine_table(equilibrium, index, 1.0 * (index == index[-1]), axes=axes)
        for index in np.array_split(own, min(own.size, _SEGMENTS))
    ]
    arrays = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("nodes", "log_sd", "slope")
    )
    return EquilibriumTable(equilibrium, axes, every, entry, *arrays)
