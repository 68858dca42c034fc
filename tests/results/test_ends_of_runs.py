"""Landmarks and predictive scores of wells whose run does not end as it went on."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

import t2cd_bayes as t2cd
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.sampling import partial_evidence, prediction


@pytest.mark.parametrize("model", ["paper", "ecis"])
def test_a_well_that_still_grows_peaks_at_its_last_reading(example, model):
    well = example.sel(well="A02")
    row = t2cd.fit(well, model=model, window=(0, 12)).summary().iloc[0]
    time, value = (x.values[well.time.values <= 12] for x in (well.time, well.value))
    assert row.peak_level == pytest.approx(value[-1], rel=0.01)
    assert row.peak_level_lo < value[-1] < row.peak_level_hi
    halfway = time[np.argmax(value > (value[0] + value[-1]) / 2)]
    assert row.half_rise_time == pytest.approx(halfway, abs=0.3)


def test_stopping_early_is_the_same_as_missing_the_rest(small_well):
    well = small_well("arfima", missing=(20, 36))
    early = partial_evidence.until(well, 39, 25).equilibrium
    masked = replace(well.series, value=np.where(np.arange(48) < 39, well.series.value, np.nan))
    shapes = {"d": [0.2, 1.1], "ar": [0.0, 0.5], "ma": [-0.3, 0.2], "noise_slope": [-1.0, 0.7]}
    shapes = {name: np.array(values) for name, values in shapes.items()}
    index = np.arange(len(early.candidates))
    whole = replace(well.equilibrium, series=masked, candidates=early.candidates)
    stopped, missing = (x.integrals(x.sums(shapes, index))[0] for x in (early, whole))
    np.testing.assert_allclose(stopped, missing, rtol=1e-6)


@pytest.fixture(scope="module")
def falling(example):
    """With one candidate, the growth's evidence cancels, and quadrature gives the exact ratio."""
    well = example.sel(well="A03")
    well = well.assign(value=well.value - 150 * (well.time - 60).clip(0))
    hour = float(well.time[125])
    return t2cd.fit(well, model="paper", tau_range=(hour - 0.01, hour + 0.01))


def test_the_score_is_a_ratio_of_evidence_when_the_end_differs(falling, monkeypatch):
    monkeypatch.setattr(prediction, "_LEAST_UNITS", 2)
    found = t2cd.leave_future_out({"paper": falling}, jobs=1).iloc[0]
    well = find_well(falling.idata, "A03").prepared
    stop = np.flatnonzero(well.series.observed)[-int(found.n_readings)]
    before = replace(well.series, time=well.time[:stop], value=well.series.value[:stop])
    short = PreparedWell.of(before, well.spec, well.scales)
    ratio = logsumexp(well.table.log_marginal) - logsumexp(short.table.log_marginal)
    assert found.elpd == pytest.approx(ratio - found.n_readings * np.log(well.scales.sd), abs=0.5)
    assert (found.n_readings, found.n_doubtful) == (82, 0)


def test_doubtful_scores_and_pooled_fits_are_named(pooled, monkeypatch):
    def evidence(task):
        return -float(task.series.observed[: task.stop].sum()), task.name != "A02"

    monkeypatch.setattr(prediction, "partial_evidence", evidence)
    with pytest.warns(UserWarning) as caught:
        found = t2cd.leave_future_out({"mine": pooled}, jobs=1).iloc[0]
    said = " ".join(str(warning.message) for warning in caught)
    assert "ignores the pooling of mine" in said
    assert "cannot be trusted for A02" in said
    assert (found.elpd, found.n_doubtful) == (-found.n_readings, 1)
