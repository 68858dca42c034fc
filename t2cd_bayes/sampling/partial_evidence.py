"""The evidence of a well's readings up to some slot, under the model of its whole run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from t2cd_bayes.model.equilibrium.bend import Bend
from t2cd_bayes.model.equilibrium.equilibrium_regime import Equilibrium
from t2cd_bayes.model.growth.growth_regime import Growth
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.preparation import Series
from t2cd_bayes.sampling.well_posterior import sample_well, survey
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import stream

# The Monte Carlo error, in nats, and the share of tau's mass that the search may have missed.
_MOST_ERROR, _MOST_MISSED = 0.3, 0.1


@dataclass(frozen=True, eq=False)
class _Unfinished(Equilibrium):
    """Its series stops early, but the drift, the bend and the noise's slope are still
    measured over the whole run. Marking the rest as missing gives the same, far more slowly."""

    whole: Equilibrium

    @property
    def size(self) -> int:
        return self.whole.size

    @cached_property
    def bend(self) -> Bend:
        return self.whole.bend

    @cached_property
    def _rows(self) -> np.ndarray:
        return self.whole._rows[:, : self.series.time.size]


def until(well: PreparedWell, stop: int, settled: int) -> PreparedWell:
    """The well without its readings from slot ``stop`` on, given a step before slot ``settled``."""
    series, spec, scales, every = well.series, well.spec, well.scales, well.candidates
    kept = every.slot < settled
    columns = ("slot", "tau_slot", "sharp", "width", "log_prior", "bands")
    arrays = {name: getattr(every, name)[kept] for name in columns}
    candidates = replace(every, **arrays)
    seen = replace(series, time=series.time[:stop], value=series.value[:stop])
    return replace(
        well,
        candidates=candidates,
        growth=Growth.of(series, spec, scales, candidates),
        equilibrium=_Unfinished(seen, spec, scales, candidates, well.equilibrium),
    )


@dataclass(frozen=True)
class EvidenceTask:
    name: str
    series: Series
    spec: Specification
    stop: int
    settled: int


def partial_evidence(task: EvidenceTask) -> tuple[float, bool]:
    """The log evidence in the data's units, and whether it can be trusted."""
    well = until(PreparedWell.of(task.series, task.spec), task.stop, task.settled)
    units = task.series.observed[: task.stop].sum() * np.log(well.scales.sd)
    if not well.grows:
        return float(well.table.log_marginal[0] - units), True
    found = survey(well, rng := stream(task.stop, task.name))
    for persist in (False, True):
        posterior = sample_well(found, rng, evidence=True, persist=persist)
        chains = np.asarray(posterior.mixture.log_evidence)
        error = chains.std(ddof=1) / np.sqrt(chains.size)
        if trusted := bool(error < _MOST_ERROR and posterior.missed < _MOST_MISSED):
            break
    return float(chains.mean() - units), trusted
