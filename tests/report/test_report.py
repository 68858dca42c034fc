import csv
import io
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import t2cd_bayes as t2cd
from t2cd_bayes.files import csv_text
from t2cd_bayes.plate import readings

HOSTILE = ["<script>alert(1)</script>", "=1+1", "$x_$"]


@pytest.fixture(scope="module")
def hostile(example):
    """Wells, groups and a layout column with awkward names, no positions, and a skipped well."""
    wells = {name: readings(example.isel(well=i))[1] for i, name in enumerate(HOSTILE)}
    layout = pd.DataFrame({"well": HOSTILE, "id": HOSTILE[::-1], HOSTILE[0]: "x"})
    plate = t2cd.read(example.time.values[0], wells | {"flat": np.ones(400)}, layout=layout)
    return t2cd.fit(plate, group_by="id", jobs=1)


@pytest.fixture(scope="module")
def browser():
    path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    api = pytest.importorskip("playwright.sync_api")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a fit's report. Afterwards there must have been no error, dialog or request."""
    page, trouble = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on(
        "request", lambda request: request.is_navigation_request() or trouble.append(request.url)
    )

    def open_report(fit):
        fit.report(tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert trouble == []


def test_clicking_a_well_and_sorting_the_table(opened, pooled):
    page = opened(pooled)
    assert "“yes” has a longer memory than “no”" in page.inner_text("#findings")
    assert page.locator(".panel:visible").count() == 0
    page.locator('#maps a[title^="A03"]').first.click()
    assert page.inner_text(".panel:visible h3").startswith("A03")
    assert page.locator(".panel:visible figure").count() == 15

    rising = pooled.summary().sort_values("d").well.tolist()
    for expected in (rising, rising[::-1]):
        page.locator("#wells-table").get_by_role("button", name="d", exact=True).click()
        assert page.locator("#wells-table tbody td:first-child").all_inner_texts() == expected
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366


def test_names_stay_text_in_the_page(opened, hostile):
    page = opened(hostile)
    assert set(page.locator("#wells-table tbody td:first-child").all_inner_texts()) == {
        *HOSTILE,
        "flat",
    }
    assert all(name in page.inner_text("#groups") for name in HOSTILE)
    assert page.locator("script").count() == 1
    page.locator("#attention a", has_text="flat").click()
    assert "constant" in page.inner_text(".panel:visible")


def test_names_stay_text_in_csv_files(hostile):
    for table in (hostile.summary(), hostile.groups(), hostile.contrasts()):
        cells = [cell for row in csv.reader(io.StringIO(csv_text(table))) for cell in row]
        assert "'=1+1" in cells
        assert not any(cell.startswith("=") for cell in cells)


def test_names_stay_text_in_plots(hostile):
    for figure in (hostile.plot("$x_$"), hostile.plot_groups()):
        figure.savefig(io.BytesIO())
        named = [text for text in figure.findobj(Text) if "$x_$" in text.get_text()]
        assert named
        assert not any(text.get_parse_math() for text in named)
    plt.close("all")


def test_every_figure_draws_with_labelled_axes(pooled):
    figures = [
        pooled.plot("A01", forecast=10),
        pooled.plot_checks("A01"),
        pooled.plot_diagnostics("A01"),
    ]
    for figure in [*figures, pooled.plot_groups(), pooled.plot_mle()]:
        figure.savefig(io.BytesIO(), dpi=40)
        assert all(axes.get_xlabel() and (axes.lines or axes.collections) for axes in figure.axes)
    shown = [text.get_text() for text in pooled.plot_plate("d").axes[0].texts]
    assert shown == [*(f"{d:.2f}" for d in pooled.summary().d[:7]), "–"]
    plt.close("all")


def test_a_report_of_one_well(example, tmp_path):
    t2cd.fit(example.sel(well="A01")).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "A01 settles at" in page
    assert "could not be drawn" not in page
    assert "http" not in page.replace("http-equiv", "")
