"""One quantity's effects as arrays for the plate's model, and the way back from its draws.

Effects whose sd is itself unknown form a funnel when that sd is small, and another, once divided
by it, when the wells pin them down. So each is standardised by its approximate posterior given the
sd, as the noise's walk is. The approximation changes the coordinates only, never the prior.

Those effects also move the wells only in ways that the means, the slopes and the experiments'
shifts cannot. The latter then describe these experiments, and the common ones follow afterwards.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from t2cd_bayes.model.design.pooling import Predictor


@dataclass(frozen=True)
class Coefficients:
    """Draws of one quantity's predictor, in its own units. The terms are centred."""

    predictor: Predictor
    means: np.ndarray
    slopes: np.ndarray
    batch: np.ndarray
    departures: np.ndarray
    """Over the predictor's `cells`: each experiment's effect, less the common one."""
    spread: np.ndarray
    sds: Mapping[str, np.ndarray]
    """The sd ``between_groups``, and those of the ``interaction``, where the model has them."""

    @property
    def _centred(self) -> np.ndarray:
        return (self.predictor.terms - self.predictor.terms.mean()).to_numpy()

    def expected(self) -> np.ndarray:
        """Over (draw, well): with the common effects, and an average experiment's shift."""
        return self.means @ self.predictor.means.to_numpy().T + self.slopes @ self._centred.T

    def centres(self) -> np.ndarray:
        """Over (draw, well): in each well's own experiment."""
        shifts = self.batch @ self.predictor.batches.to_numpy().T
        return self.expected() + shifts + self.departures @ self.predictor.cells.T

    def effects(self) -> np.ndarray:
        """A formula's intercept and slopes, for its columns as they stand."""
        origin = self.slopes @ self.predictor.terms.mean().to_numpy()
        return np.column_stack([self.means[:, 0] - origin, self.slopes])

    def effects_by_experiment(self) -> np.ndarray:
        """`effects` over (draw, term, experiment)."""
        shape = (*self.slopes.shape, self.batch.shape[1])
        slopes = self.slopes[..., None] + self.departures.reshape(shape)
        origin = np.einsum("dte,t->de", slopes, self.predictor.terms.mean().to_numpy())
        return np.concatenate([(self.means + self.batch - origin)[:, None], slopes], axis=1)

    def shifted(self, by_experiment: np.ndarray, experiments: np.ndarray) -> "Coefficients":
        """With each experiment's wells moved by its draws."""
        if self.batch.size:
            mean = by_experiment.mean(axis=1, keepdims=True)
            return replace(self, means=self.means + mean, batch=self.batch + by_experiment - mean)
        design = np.hstack([self.predictor.means, self._centred])
        moves = by_experiment @ np.linalg.lstsq(design, experiments)[0].T
        means, slopes = np.split(moves, [self.means.shape[1]], axis=1)
        return replace(self, means=self.means + means, slopes=self.slopes + slopes)

    def in_units(self, origin: float, unit: float) -> "Coefficients":
        parts = (unit * x for x in (self.slopes, self.batch, self.departures, self.spread))
        sds = {name: unit * x for name, x in self.sds.items()}
        return Coefficients(self.predictor, origin + unit * self.means, *parts, sds)  # type: ignore


@dataclass(frozen=True)
class Level:
    """Normal effects about zero, whose log sds are ``log_sd + scales @ standard normals``."""

    design: np.ndarray
    """Over (well, effect)."""
    log_sd: np.ndarray
    scales: np.ndarray
    information: np.ndarray
    pull: np.ndarray
    """The approximate log likelihood of effect c is ``pull c - information c^2 / 2``."""

    @classmethod
    def standard(cls, design: np.ndarray) -> "Level":
        zeros = np.zeros(design.shape[1])
        return cls(design, zeros, np.zeros((zeros.size, 0)), zeros, zeros)

    def beside(self, other: "Level", same_wells: bool = False) -> "Level":
        designs = [self.design, other.design]
        return Level(
            np.hstack(designs) if same_wells else block_diag(*designs),
            np.r_[self.log_sd, other.log_sd],
            block_diag(self.scales, other.scales),
            np.r_[self.information, other.information],
            np.r_[self.pull, other.pull],
        )


@dataclass(frozen=True)
class Effects:
    """The wells' means are the sum of each design times its effects."""

    predictor: Predictor
    means: np.ndarray
    """Indicators of the groups, or ones where a formula or shrinkage stands in their place."""
    common: Level
    """The slopes, the experiments' shifts, and any shrunk groups."""
    varying: Level
    """The experiments' departures from the common effects."""
    overlap: np.ndarray
    """How much of each common effect's pull a varying one takes away."""
    readout: np.ndarray
    """From all three kinds of draws to the means, slopes, shifts, groups and departures."""
    medians: tuple[float, float]
    """Of the sd between groups, and of the interaction's."""

    def coefficients(
        self, draws: np.ndarray, scales: tuple[np.ndarray, np.ndarray], spread: np.ndarray
    ) -> Coefficients:
        """``scales`` are the standard normals behind the common and the varying sds."""
        predictor, shrunk = self.predictor, bool(self.common.scales.size)
        sizes = [x.shape[1] for x in (self.means, predictor.terms, predictor.batches)]
        sizes.append(predictor.means.shape[1] * shrunk)
        means, slopes, batch, groups, departures = np.hsplit(
            draws @ self.readout.T, np.cumsum(sizes)
        )
        sds = {}
        if shrunk:
            sds["between_groups"] = self.medians[0] * np.exp(
                self.common.scales[-1, 0] * scales[0][:, 0]
            )
        if departures.size:
            sds["interaction"] = self.medians[1] * np.exp(
                self.varying.scales[0, 0] * scales[1][:, 0]
            )
        means = means + groups if shrunk else means
        return Coefficients(predictor, means, slopes, batch, departures, spread, sds)


def _weights(
    estimates: np.ndarray, variance: np.ndarray, design: np.ndarray, least: float
) -> np.ndarray:
    """The root of each well's precision, with a rough spread between wells."""
    spreads = least * 2.0 ** np.arange(8)
    scores = []
    for root in 1 / np.sqrt(variance + spreads[:, None] ** 2):
        fitted, _, rank, _ = np.linalg.lstsq(root[:, None] * design, root * estimates)
        left = root * (estimates - design @ fitted)
        scores.append(np.log(root).sum() * (1 - rank / estimates.size) - 0.5 * left @ left)
    # Without replicates to judge by, a middling spread.
    best = np.argmax(np.array(scores) - 0.1 * (np.arange(8) - 2) ** 2)
    return 1 / np.sqrt(variance + spreads[best] ** 2)


def make_effects(
    predictor: Predictor,
    quantity: str,
    priors: Mapping[str, Mapping[str, float]],
    batch: np.ndarray,
    estimates: np.ndarray,
    variance: np.ndarray,
    censored: np.ndarray,
) -> Effects:
    """``batch`` is each shift's prior sd. ``estimates`` and ``variance`` are each well's."""
    shrinkage, interaction = priors["shrinkage"], priors["interaction"]
    groups, terms, batches = (
        x.to_numpy(float) for x in (predictor.means, predictor.terms, predictor.batches)
    )
    shrunk = groups.shape[1] >= max(shrinkage["groups"], 2)
    means, groups = (np.ones((estimates.size, 1)), groups) if shrunk else (groups, groups[:, :0])
    count, sds = batches.shape[1], np.where(terms.std(axis=0) > 0, terms.std(axis=0), np.inf)
    centring = np.eye(count) - 1 / max(count, 1)
    # From standard normals to the slopes, and to shifts that sum to zero.
    scaling = block_diag(np.diag(priors["effect"][quantity] / sds), centring * batch[:count])
    plain = np.hstack([terms - terms.mean(axis=0), batches])
    to_fixed = block_diag(np.eye(means.shape[1] + sds.size), centring)
    fixed = np.hstack([means, plain]) @ to_fixed

    # Groups share one sd between experiments. Each term has its own, for each sd of its column;
    # the root makes it the same thing for a term that tells two equal groups apart.
    sets = [np.eye(predictor.cells.shape[1])] if predictor.cells.size else []
    if sets and sds.size:
        sets = np.hsplit(sets[0] / np.sqrt(2) / np.repeat(sds, count), sds.size)
    free = np.hstack([groups, predictor.cells])
    root = _weights(estimates, variance, np.hstack([fixed, free]), shrinkage[quantity] / 4)
    absorbed = np.linalg.lstsq(root[:, None] * fixed, root[:, None] * np.c_[free, estimates], 1e-9)[
        0
    ]
    left = np.c_[free, estimates] - fixed @ absorbed
    by_group, by_cell, target = np.hsplit(root[:, None] * left, [groups.shape[1], -1])

    # What the groups could explain tells the departures nothing.
    information = by_group.T @ by_group
    pull, diagonal = by_group.T @ target[:, 0], np.maximum(np.diag(information), 1e-9)
    typical = (np.sum(pull**2 / diagonal) / max(diagonal.sum(), 1e-9)) + shrinkage[quantity] ** 2
    explained = np.linalg.solve(information + np.eye(pull.size) / typical, by_group.T @ by_cell)
    unexplained = by_cell - by_group @ explained
    sets = [x @ np.linalg.eigh(x.T @ by_cell.T @ unexplained @ x)[1] for x in sets]
    to_cells = np.hstack([np.zeros((by_cell.shape[1], 0)), *sets])
    which = np.repeat(np.arange(len(sets)), [x.shape[1] for x in sets])
    varying = Level(
        left[:, groups.shape[1] : -1] @ to_cells,
        np.full(which.size, np.log(interaction[quantity])),
        interaction["sigma"] * np.eye(len(sets))[which],
        np.maximum(((by_cell @ to_cells) * (unexplained @ to_cells)).sum(axis=0), 0),
        (unexplained @ to_cells).T @ target[:, 0],
    )
    common = Level.standard(plain @ scaling)
    if shrunk:
        # A censored well is as likely at any later hour, so a heavy tail would let its group roam.
        tails = shrinkage["tails"] * (censored @ groups == 0)
        scales = np.c_[np.full(pull.size, shrinkage["sigma"]), np.diag(tails)[:, tails > 0]]
        log_sd = np.full(pull.size, np.log(shrinkage[quantity]))
        common = common.beside(Level(left[:, : pull.size], log_sd, scales, diagonal, pull), True)
    overlap = np.pad(by_group.T @ by_cell @ to_cells, ((len(scaling), 0), (0, 0)))

    to_free = block_diag(np.eye(pull.size), to_cells)
    readout = block_diag(np.eye(means.shape[1]), scaling, to_free)
    readout[: len(to_fixed), len(to_fixed) :] = -to_fixed @ absorbed[:, :-1] @ to_free
    medians = shrinkage[quantity], interaction[quantity]
    return Effects(predictor, means, common, varying, overlap, readout, medians)
