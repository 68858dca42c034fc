"""What the charts show, and that Matplotlib draws them."""

import io

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.plate import make_plate
from t2cd_bayes.report import svg
from t2cd_bayes.report.plots import chart as c
from t2cd_bayes.report.plots import effect_charts, group_charts, plate_maps, well_charts
from t2cd_bayes.report.plots.curve_charts import PlateCurves
from t2cd_bayes.report.plots.mle_charts import mle_charts
from t2cd_bayes.report.plots.sampler_runs import well_runs
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.results.well_table import well_table


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def by_label(chart):
    return {mark.label: mark for mark in chart.marks}


def test_every_figure_draws_with_labelled_axes(pooled, dosed):
    figures = [dosed.plot("A01", forecast=10), pooled.plot_checks("A01"), dosed.plot_effects()]
    for figure in [*figures, pooled.plot_groups(), pooled.plot_mle()]:
        figure.savefig(io.BytesIO(), dpi=30)
        assert all(axes.get_xlabel() and (axes.lines or axes.collections) for axes in figure.axes)
    shown = [text.get_text() for text in pooled.plot_plate("d").axes[0].texts]
    assert shown == [*(f"{d:.2f}" for d in pooled.summary().d[:7]), "–"]
    with pytest.raises(t2cd.InputError, match="no effects"):
        pooled.plot_effects()


def test_diagnostics_are_arvizs_on_the_chains_as_they_ran(pooled):
    well = find_well(pooled.idata, "A01")
    panels = {axes.get_title("left"): axes for axes in pooled.plot_diagnostics("A01").axes}
    assert {"Ranks: rho", "Energy", "BFMI", "Predictive: the curve"} < set(panels)
    traces = [line.get_ydata() for line in panels["Trace: rho"].lines]
    np.testing.assert_array_equal(traces, well.chains["rho"])
    table = well_runs(pooled.idata, well)[0].table
    assert table.r_hat["rho"] == pytest.approx(float(az.rhat(well.chains[["rho"]])["rho"]))


def test_the_trend_breaks_for_an_events_recovery(treated):
    well, row = find_well(treated.idata, "A01"), well_table(treated.idata).iloc[0]
    marks = by_label(well_charts.fit_chart(well, row))
    trend, event = marks["trend, 90% band"], well.series.events[0]
    drawn = trend.x[np.isfinite(trend.y)]
    assert drawn[drawn <= event].max() == event
    assert drawn[drawn > event].min() == pytest.approx(event + well.spec.recovery, abs=0.3)
    assert set(marks["event"].x[::3]) == set(treated.events.time)
    assert marks["half rise"].x == row["half_rise_time"]


def test_a_band_with_a_gap_is_two_closed_shapes():
    band = c.band(range(5), [0, 0, np.nan, 0, 0], [1, 1, np.nan, 1, 1], c.BLUE)
    [(_, path)] = svg.paths(c.Chart("", "", "", [band], (0, 4), (0, 1)), 4, 1)
    assert path == "m0 4 4 0 0 -4 -4 0m12 4 4 0 0 -4 -4 0"


def test_empty_wells_have_no_tau_and_are_in_no_mean(treated):
    curves = PlateCurves.of(treated.idata, well_table(treated.idata))
    marked = [any(m.colour == c.VERMILLION for m in chart.marks) for chart in curves.miniatures()]
    assert marked == [True] * 7 + [False]
    mean = by_label(curves.means())["no (n = 3)"]
    readings = treated.plate.isel(well=slice(3)).mean("well")
    assert np.interp(60, mean.x, mean.y) == pytest.approx(
        np.interp(60, readings.time, readings.value), rel=0.01
    )


def test_groups_and_the_mle_are_set_against_unpooled_wells(dosed, unpooled):
    wells, own = well_table(dosed.idata), unpooled.summary()[:7]
    for chart, name in zip(
        group_charts.mean_charts(wells, dosed.groups()), ("tau", "d"), strict=True
    ):
        np.testing.assert_allclose(by_label(chart)["wells, unpooled"].x, own[name])
        assert [label.split()[0] for label in chart.categories] == ["0", "2", "10", "100"]
    np.testing.assert_allclose(by_label(mle_charts(wells)[1])["90% interval"].y[::3], own.d_lo)


def test_a_formula_is_drawn_for_each_level_over_a_log_axis_with_its_zero(dosed):
    tau, d = effect_charts.column_charts(dosed.idata, well_table(dosed.idata))
    ticks = {text: x for x, text in tau.x_ticks}
    line = by_label(tau)["cell line = a"]
    assert line.x.tolist() == [ticks["0"], ticks["10"], ticks["100"]]
    assert line.y[0] == pytest.approx(dosed.effects().estimate[0])
    assert "pooled mean, 90% interval" in by_label(d)
    assert len(effect_charts.term_charts(dosed.idata)) == 2


def test_series_that_share_a_position_are_all_on_a_map():
    names = ["B3, Image 1", "B3, Image 2", "B4, Image 1", "control"]
    maps = plate_maps.find_maps(make_plate(dict.fromkeys(names, ([0, 1], [1, 2]))))
    assert [own.places for own in maps] == [{(1, 2): 0, (1, 3): 2}, {(1, 2): 1}, {(0, 0): 3}]
    assert maps[1].title == "Series 2 of 2 at each position"
    assert [sorted(plate_maps.compact(own).places.values()) for own in maps] == [[0, 2], [1], [3]]
