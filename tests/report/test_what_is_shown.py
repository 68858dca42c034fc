"""A culture's check as its owner sees it, and no number where the readings give none."""

import html
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import t2cd_bayes as t2cd
from t2cd_bayes.cli.fit_tables import fit_tables
from t2cd_bayes.report.findings import census, findings
from t2cd_bayes.report.plots.curve_charts import PlateCurves
from t2cd_bayes.report.plots.predictive_charts import spectrum_charts
from t2cd_bayes.results.fitted_well import find_well
from t2cd_bayes.results.growth_differences import growth_differences
from t2cd_bayes.results.well_table import well_table
from t2cd_bayes.support.time_units import HOURS

TIME = np.arange(127) / 2


def curve(seed, start=0.0, end=20.0, rise=6000.0):
    share = np.clip((TIME - start) / (end - start), 0, 1)
    noise = np.random.default_rng(seed).normal(0, 12, TIME.size)
    return 1500 + rise * np.sin(np.pi / 2 * share) ** 2 + noise


@pytest.fixture(scope="module")
def culture():
    """Against “a”, “b” is 4 h later and rises a fifth less, and “slow” still grows at 63 h."""
    wells = {f"A0{i}": curve(i) for i in (1, 2, 3)}
    wells |= {"A04": wells["A01"], "A05": curve(5, rise=2500)}
    wells |= {f"B0{i}": curve(10 + i, 4, 24, 4800) for i in (1, 2, 3)}
    wells |= {f"C0{i}": curve(20 + i, end=120) for i in (1, 2)}
    layout = pd.DataFrame({"well": list(wells), "batch": [*"aaaaabbb", "slow", "slow"]})
    return t2cd.fit(t2cd.read(TIME, wells, layout=layout), group_by="batch", jobs=1)


@pytest.fixture(scope="module")
def settled():
    """White noise at one dose and a random walk at the other, with no growth."""
    noise = np.random.default_rng(0).normal(0, 10, (6, TIME.size))
    plate = t2cd.read(TIME, 8000 + np.vstack([noise[:3], noise[3:].cumsum(axis=1)]))
    plate = plate.assign_coords(dose=("well", list("000111")))
    options = {"group_by": "dose", "formula": "d ~ dose", "jobs": 1}
    return t2cd.fit(plate, model="equilibrium", **options)


@pytest.fixture(autouse=True)
def _figures_closed():
    yield
    plt.close("all")


def page_of(fit, folder):
    fit.report(folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def text_of(page, name):
    """That of the section or the panel with this id."""
    found = re.search(rf'id="{name}">(.*?)</(section|article)>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", found)).split())


def printed(fit):
    return "\n".join(
        "\n".join([*lines, table.to_string(na_rep="")]) for lines, table in fit_tables(fit)
    )


def titles(figure):
    return [axes.get_title("left") for axes in figure.axes]


def test_the_findings_open_with_the_wells_and_then_the_groups(culture, tmp_path):
    text = text_of(page_of(culture, tmp_path), "findings")
    in_order = [
        "8 of 10 wells are sound. Of those, 2 still grow at the end, with no tau or d.",
        "A04 It is a copy of A01",
        "A05 It rises 42% as far",
        "“b” (3 wells) reaches its plateau 4.0 h later",
        "“slow” has no tau",
        "It settles later than 63.0 h, and than “a”",
    ]
    assert [text.count(part) for part in in_order] == [1] * len(in_order)
    assert sorted(in_order, key=text.index) == in_order
    assert "peaks 16% lower" in text


def test_the_terminal_has_units_and_says_why_a_well_is_flagged(culture):
    text = printed(culture)
    assert text.count("later than 63.0 h") == 3
    assert "A04: It is a copy of A01" in text
    growth = list(fit_tables(culture))[-1][1].set_index("group")
    assert growth.loc["b", "half rise, h"].startswith("4.0 (")
    assert growth.loc["b", "peak, %"].startswith("-16 (")
    assert not re.search(r"\de[+-]\d|NaN", text)


def test_a_mean_curve_leaves_out_the_wells_that_its_group_does(culture):
    marks = PlateCurves.of(culture.idata, well_table(culture.idata)).means().marks
    (mean,) = (mark for mark in marks if mark.label == "a (n = 3)")
    assert mean.y[-20:].mean() == pytest.approx(7500, abs=20)


def test_a_well_that_still_grows_shows_no_tau_and_no_equilibrium(culture, tmp_path):
    assert titles(culture.plot("C01")) == ["Readings and fit: tau is later than 63 h"]
    assert titles(culture.plot_checks("C01")) == ["Q-Q, trend", "Autocorrelation, trend"]
    for name, cells in (("tau", [">63"] * 2), ("d", ["–"] * 2)):
        assert [x.get_text() for x in culture.plot_plate(name).axes[0].texts[-2:]] == cells
    page = page_of(culture, tmp_path)
    assert "later than 63.0" in text_of(page, "groups")
    assert "quilibrium" not in text_of(page, "well-8")
    assert "Spectrum of the equilibrium" in text_of(page, "well-0")
    with pytest.raises(t2cd.InputError, match="C01 has no equilibrium"):
        culture.forecast("C01", 5)


def test_the_model_with_no_growth_has_groups_effects_and_plots_without_tau(settled, tmp_path):
    assert settled.summary().filter(regex="^tau").isna().all(axis=None)
    assert settled.effects().estimate.tolist() == pytest.approx([0, 1], abs=0.2)
    assert titles(settled.plot(settled.summary().well[0])) == ["Readings and fit", "Posterior of d"]
    assert titles(settled.plot_groups()) == ["d by group", "Differences in d"]
    assert titles(settled.plot_effects()) == ["d against dose", "d: dose"]
    page, wells = page_of(settled, tmp_path), well_table(settled.idata)
    shown = [text_of(page, name) for name in ("findings", "groups", "table", "well-0")]
    assert not re.search("tau|growth", " ".join([*shown, printed(settled)]))
    assert census(settled.idata, wells) == "All 6 wells are sound."
    assert sum("90% interval" in line for line in findings(settled.idata, wells)) == 1


def test_the_spectrums_slope_is_twice_d(settled):
    for row in settled.summary()[2:4].itertuples():
        assert "Spectrum of the equilibrium" in titles(settled.plot_checks(row.well))
        (chart,) = spectrum_charts(find_well(settled.idata, row.well))
        marks = {mark.label: mark for mark in chart.marks}
        line, band, seen = marks["d alone"], marks["model, 90%"], marks["readings"]
        slow = line.x > 0.5
        assert np.polyfit(line.x[slow], line.y[slow], 1)[0] == pytest.approx(2 * row.d, abs=0.1)
        assert np.mean((band.y < seen.y) & (seen.y < band.upper)) > 0.7


@pytest.mark.parametrize("sign", [1, -1])
def test_a_percentage_is_that_of_the_ratios_draws(sign):
    rng = np.random.default_rng(0)
    reference, own = sign * rng.lognormal([[3.0], [2.2]], 0.2, (2, 100_000))
    rows = []
    for label, draws in (("a", reference), ("b", own)):
        row = {"group": label, "reference": "a", "quantity": "max_rate"}
        for name, values in (("estimate", draws), ("difference", draws - reference)):
            ends = np.quantile(values, [0.5, 0.05, 0.95]) if values.any() else [np.nan] * 3
            row |= dict(zip((name, f"{name}_lo", f"{name}_hi"), ends, strict=True))
        rows.append(row)
    found = growth_differences(pd.DataFrame(rows), HOURS).filter(like="difference").iloc[0]
    expected = 100 * (np.quantile(own / reference, [0.5, 0.05, 0.95]) - 1)
    np.testing.assert_allclose(found, expected, atol=5)


def test_the_terminal_sets_the_mle_beside_the_posterior(unpooled):
    wells, summary = next(fit_tables(unpooled))[1], unpooled.summary()
    shown = wells[["MLE of tau", "MLE of d"]].to_numpy(float)
    np.testing.assert_allclose(shown[:7], summary[["mle_tau", "mle_d"]][:7], atol=0.005)
    assert np.isnan(shown[7]).all()
