"""The equilibrium's likelihood, integrated over d and the terms for each candidate.

It depends on no parameter of the growth, so it is tabulated once a well: exactly at nodes in d, ar
and ma, and by splines in the cells between them. The noise's slope is nearly independent of those
three (their Fisher information has no cross term), so the nodes are computed at one likely slope,
and the slope is integrated at one likely ar and ma.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from t2cd_bayes.draws import Draws, choose, choose_in_rows
from t2cd_bayes.kernels.logs import log_sum_exp
from t2cd_bayes.model.equilibrium.equilibrium_regime import SHAPE, Equilibrium
from t2cd_bayes.model.equilibrium.terms import (
    Axis,
    d_axis,
    log_presence,
    short_memory_prior,
    term_axis,
)
from t2cd_bayes.specs import Specification

# Cells of ar and ma this far below a candidate's best, in log, are not integrated over d.
_NEGLIGIBLE = 14.0
_VALUES_AT_ONCE = 60_000
_STRETCHES = 8


@dataclass(frozen=True, eq=False)
class Axes:
    d: Axis
    summed_d: Axis
    """The same nodes, with just enough cells for an integral."""
    ar: Axis
    ma: Axis
    noise_slope: Axis
    log_prior: np.ndarray
    """Over the cells of ar and ma together."""

    def draw_prior(self, spec: Specification, size: int, rng: np.random.Generator) -> Draws:
        """The `SHAPE` parameters."""

        def cells(log_prior: np.ndarray) -> np.ndarray:
            return rng.choice(log_prior.size, size, p=np.exp(log_prior))

        slope = self.noise_slope
        ar, ma = np.divmod(cells(self.log_prior), self.ma.centres.size)
        sloped = cells(slope.log_prior + log_presence(spec, "noise_slope", slope.present))
        drawn = {"d": cells(self.d.log_prior), "ar": ar, "ma": ma, "noise_slope": sloped}
        return {name: getattr(self, name).within(cell, rng) for name, cell in drawn.items()}


def make_axes(equilibrium: Equilibrium, index: np.ndarray, rough: bool = False) -> Axes:
    """Cells narrow as the posterior does, and nodes as the splines' error grows."""
    spec, readings = equilibrium.affordable, np.clip(equilibrium.counts[index].max(), 200, 5000)
    cells, more = 2 * int(0.66 * np.sqrt(readings)), (readings / 300) ** (1 / 6)

    def odd(nodes: int) -> int:
        return 2 * round(nodes * more / 2 - 0.5) + 1

    if rough:
        # So few nodes would give splines false peaks, so each cell is computed at its centre.
        d_nodes, slope_nodes = odd(13), 7
        ar, ma = term_axis(spec, "ar", None, 2), term_axis(spec, "ma", None, 4)
    else:
        d_nodes, slope_nodes = odd(19), 9
        ar, ma = term_axis(spec, "ar", odd(13), cells), term_axis(spec, "ma", odd(13), 2 * cells)
        d_nodes = d_nodes if ar.nodes.size * ma.nodes.size > 1 else odd(31)
    return Axes(
        d_axis(spec, d_nodes),
        d_axis(spec, d_nodes, 4 * cells),
        ar,
        ma,
        term_axis(spec, "noise_slope", slope_nodes, 4 * cells),
        short_memory_prior(spec, ar, ma).ravel(),
    )


def at_nodes(equilibrium: Equilibrium, index: np.ndarray, **nodes: np.ndarray) -> np.ndarray:
    """The log likelihood over (candidate, state of the drift, d, ar, ma, noise_slope)."""
    ar, others = np.atleast_1d(nodes["ar"]), ("d", "ma", "noise_slope")
    mesh = np.array(np.meshgrid(*(np.atleast_1d(nodes[name]) for name in others), indexing="ij"))
    flat, parts = mesh.reshape(3, -1), []
    pieces = min(flat.shape[1], 1 + mesh[0].size * ar.size * index.size // _VALUES_AT_ONCE)
    for part in np.array_split(flat, pieces, axis=1):
        shape = dict(zip(others, part, strict=True)) | {"ar": np.tile(ar, (part.shape[1], 1))}
        parts.append(equilibrium.log_likelihoods(equilibrium.sums(shape, index)))
    values = np.concatenate(parts, axis=2).reshape(-1, index.size, *mesh.shape[1:], ar.size)
    return np.ascontiguousarray(values.transpose(1, 0, 2, 5, 3, 4))


@dataclass(frozen=True, eq=False)
class EquilibriumTable:
    """Its rows are the candidates at ``index``."""

    axes: Axes
    index: np.ndarray
    nodes: np.ndarray
    """The log likelihood over (row, state of the drift, d, ar, ma), integrated over the slope."""
    slope: np.ndarray
    """Each row's probabilities over the cells of the noise's slope."""

    def in_cells(self, nodes: np.ndarray) -> np.ndarray:
        """Interpolate the last two axes, ar and ma, and flatten their cells."""
        along_ma = nodes.reshape(-1, nodes.shape[-1]) @ self.axes.ma.weights.T
        cells = self.axes.ar.weights @ along_ma.reshape(*nodes.shape[:-1], -1)
        return cells.reshape(*nodes.shape[:-2], -1)

    @cached_property
    def by_short_memory(self) -> np.ndarray:
        """The log joint over (row, cell of ar and ma), integrated over everything else."""
        d, log_prior = self.axes.summed_d, self.axes.log_prior
        size = self.index.size * self.nodes[0, ..., 0, 0].size * log_prior.size
        weights, d_prior = (x.astype(np.float32) for x in (d.weights, d.log_prior[:, None]))
        parts = []
        for nodes in np.array_split(
            self.nodes, min(self.index.size, 1 + size // _VALUES_AT_ONCE // 4)
        ):
            cells = self.in_cells(nodes)
            peaks = cells.max(axis=2)
            highest = peaks + log_prior
            # The peak in d can stand well above its neighbouring nodes, but not above their chord.
            slack = np.abs(np.diff(nodes[:, :, :, 0, 0], 2, axis=2)).max(axis=(1, 2), initial=0) / 8
            least = highest.max(axis=(1, 2)) - _NEGLIGIBLE - slack
            row, state, cell = np.nonzero(highest >= least[:, None, None])
            joint = np.full(highest.shape, -np.inf)
            # Measured from its peak, a profile needs only single precision, which is far quicker.
            relative = (cells[row, state, :, cell] - peaks[row, state, cell, None]).astype(
                np.float32
            )
            profiles = weights @ relative.T + d_prior
            joint[row, state, cell] = log_sum_exp(profiles, 0) + highest[row, state, cell]
            parts.append(np.logaddexp.reduce(joint, axis=1))
        return np.concatenate(parts)

    @cached_property
    def log_marginal(self) -> np.ndarray:
        return log_sum_exp(self.by_short_memory, 1)

    def by_d(self, weights: np.ndarray) -> np.ndarray:
        """The log likelihood over (row, d), for the values of d that ``weights`` interpolate."""
        rows = (weights @ self.in_cells(nodes) + self.axes.log_prior for nodes in self.nodes)
        return np.array([log_sum_exp(log_sum_exp(cells, 2), 0) for cells in rows])

    def draw_cells(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[Draws, np.ndarray]:
        """The cell of each `SHAPE` parameter for each row, and d's posterior over its cells."""
        axes = self.axes
        cell = choose_in_rows(softmax(self.by_short_memory, axis=1), rows, rng)
        pairs, which = np.unique(rows * axes.log_prior.size + cell, return_inverse=True)
        row, memory = np.divmod(pairs, axes.log_prior.size)
        ar, ma = np.divmod(memory, axes.ma.centres.size)
        profiles = np.empty((pairs.size, *self.nodes.shape[1:3]))
        for each in np.unique(row):
            here = row == each
            weights = axes.ar.weights[ar[here], :, None] * axes.ma.weights[ma[here], None, :]
            profiles[here] = np.tensordot(weights, self.nodes[each], ([1, 2], [2, 3]))
        given = softmax(profiles @ axes.d.weights.T + axes.d.log_prior, axis=(1, 2)).sum(axis=1)
        cells = {"d": choose_in_rows(given, which, rng)} | self._term_cells(rows, cell, rng)
        return cells, np.bincount(which) @ given / rows.size

    def draw_cells_given_d(
        self, rows: np.ndarray, d: np.ndarray, rng: np.random.Generator
    ) -> Draws:
        cell, of_d = np.empty(rows.size, np.int64), self.axes.d.cell(d)
        for row in np.unique(rows):
            here = rows == row
            joint = self.axes.d.weights[of_d[here]] @ self.in_cells(self.nodes[row])
            cell[here] = choose(softmax(joint + self.axes.log_prior, axis=(0, 2)).sum(axis=0), rng)
        return {"d": of_d} | self._term_cells(rows, cell, rng)

    def _term_cells(self, rows: np.ndarray, cell: np.ndarray, rng: np.random.Generator) -> Draws:
        ar, ma = np.divmod(cell, self.axes.ma.centres.size)
        return {"ar": ar, "ma": ma, "noise_slope": choose_in_rows(self.slope, rows, rng)}

    def complete(
        self, equilibrium: Equilibrium, rows: np.ndarray, cells: Draws, rng: np.random.Generator
    ) -> Draws:
        """Every parameter of the equilibrium in the data's units.

        The sums are taken at the cells' centres, which many draws share.
        """
        axes = {name: getattr(self.axes, name) for name in SHAPE}
        centres = {name: axis.centres[cells[name]] for name, axis in axes.items()}
        sums = equilibrium.paired_sums(centres, self.index[rows])
        draws = {name: axis.within(cells[name], rng) for name, axis in axes.items()}
        return equilibrium.without_absent_terms(draws | equilibrium.draw_linear(sums, rng))

    def likely_short_memory(self, row_probability: np.ndarray) -> tuple[float, float]:
        """The ar and ma of the most probable cell."""
        cell = (row_probability @ softmax(self.by_short_memory, axis=1)).argmax()
        ar, ma = divmod(int(cell), self.axes.ma.centres.size)
        return float(self.axes.ar.centres[ar]), float(self.axes.ma.centres[ma])


def tabulate(
    equilibrium: Equilibrium,
    index: np.ndarray,
    axes: Axes,
    weights: np.ndarray | None = None,
    short_memory: tuple[float, float] = (0.0, 0.0),
) -> EquilibriumTable:
    """``weights`` are the candidates' rough probabilities, and ``short_memory`` a likely ar and ma.

    Without weights, the nodes are computed at the slope's prior mean.
    """
    slope, d = axes.noise_slope, axes.summed_d
    log_prior = slope.log_prior + log_presence(equilibrium.affordable, "noise_slope", slope.present)
    given, likely, gain = np.ones((index.size, 1)), 0, np.zeros(index.size)
    if slope.nodes.size > 1:
        ar, ma = np.array(short_memory)
        values = at_nodes(equilibrium, index, d=d.nodes, ar=ar, ma=ma, noise_slope=slope.nodes)
        values = d.weights @ values[:, :, :, 0, 0] + d.log_prior[:, None]
        in_cells = log_sum_exp(slope.weights @ log_sum_exp(values, 2).transpose(0, 2, 1), 2)
        given = softmax(in_cells + log_prior, axis=1)
        posterior = np.exp(log_prior) if weights is None else weights @ given / weights.sum()
        likely = int(np.abs(slope.centres - posterior @ slope.centres).argmin())
        gain = log_sum_exp(in_cells + log_prior, 1) - in_cells[:, likely]
    nodes = at_nodes(
        equilibrium,
        index,
        d=d.nodes,
        ar=axes.ar.nodes,
        ma=axes.ma.nodes,
        noise_slope=slope.centres[likely],
    )
    return EquilibriumTable(axes, index, nodes[..., 0] + gain[:, None, None, None, None], given)


def rough_table(equilibrium: Equilibrium, index: np.ndarray) -> EquilibriumTable:
    """Good enough to tell where tau has mass."""
    return tabulate(equilibrium, index, make_axes(equilibrium, index, rough=True))


def fine_table(
    equilibrium: Equilibrium, rough: EquilibriumTable, mass: np.ndarray, index: np.ndarray
) -> EquilibriumTable:
    """For the candidates at ``index``, given the rough ``mass`` of the rough table's rows."""
    weights = mass[np.searchsorted(rough.index, index)]
    axes = make_axes(equilibrium, index)
    return tabulate(equilibrium, index, axes, weights, rough.likely_short_memory(mass))


def whole_table(equilibrium: Equilibrium) -> EquilibriumTable:
    """For every candidate, when nothing is known of tau.

    Each stretch takes its likely terms from its last candidate, the least likely to hold growth.
    """
    every = np.arange(len(equilibrium.candidates))
    axes, parts = make_axes(equilibrium, every), []
    for index in np.array_split(every, min(every.size, _STRETCHES)):
        likely = rough_table(equilibrium, index[-1:]).likely_short_memory(np.ones(1))
        parts.append(tabulate(equilibrium, index, axes, 1.0 * (index == index[-1]), likely))
    nodes, slope = (
        np.concatenate([getattr(p, name) for p in parts]) for name in ("nodes", "slope")
    )
    return replace(parts[0], index=every, nodes=nodes, slope=slope)
