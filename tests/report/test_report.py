"""The pages, in Chromium where it matters."""

import csv
import io
import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import t2cd_bayes as t2cd
from t2cd_bayes.plate import readings
from t2cd_bayes.support.files import csv_text
from tests.conftest import ROOT

HOSTILE = ["<script>alert(1)</script>", "=1+1", "$x_$"]


@pytest.fixture(scope="module")
def hostile(example):
    """Wells, groups and a layout column with awkward names, no positions, and a skipped well."""
    wells = {name: readings(example.isel(well=i))[1] for i, name in enumerate(HOSTILE)}
    layout = pd.DataFrame(
        {"well": HOSTILE, "id": HOSTILE[::-1], HOSTILE[0]: "x", "$y_$": [1, 2, 4]}
    )
    plate = t2cd.read(example.time.values[0], wells | {"flat": np.ones(400)}, layout=layout)
    return t2cd.fit(plate, group_by="id", formula="tau ~ `$y_$`", jobs=1)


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

    def open_report(fit, wells=None):
        fit.report(tmp_path / "report.html", wells)
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert trouble == []


@pytest.mark.images
def test_clicking_a_well_and_sorting_the_table(opened, pooled):
    page = opened(pooled)
    assert "has a longer memory" in page.inner_text("#findings")
    for first in ("#curves .miniatures", "#curves .chart", "#findings li"):
        box = page.locator(first).first.bounding_box()
        assert box["y"] + box["height"] < 768
    assert page.locator(".miniatures a").count() == 8
    widths = page.eval_on_selector_all("#sampling img", "all => all.map(x => x.naturalWidth)")
    assert len(widths) == 4
    assert min(widths) > 1000
    assert "group_d[yes]" in page.text_content("#sampling table")
    assert page.locator(".panel:visible").count() == 0
    page.locator('#maps a[title^="A03"]').first.click()
    assert page.inner_text(".panel:visible h3").startswith("A03")
    assert page.locator(".panel:visible figure").count() == 11
    page.locator('.miniatures a[title^="A05"]').click()
    assert page.inner_text(".panel:visible h3").startswith("A05")
    assert f"{pooled.summary().half_rise_time[4]:.1f} (" in page.inner_text(".panel:visible")

    rising = pooled.summary()[:7].sort_values("d").well.tolist()
    for expected in ([*rising, "A08"], [*rising[::-1], "A08"]):
        page.locator("#wells-table").get_by_role("button", name="d", exact=True).click()
        assert page.locator("#wells-table tbody td:first-child").all_inner_texts() == expected
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366


@pytest.mark.images
def test_names_stay_text_in_the_page(opened, hostile):
    page = opened(hostile)
    assert set(page.locator("#wells-table tbody td:first-child").all_inner_texts()) == {
        *HOSTILE,
        "flat",
    }
    assert all(name in page.inner_text("#groups") for name in HOSTILE)
    assert all(f"group_d[{name}]" in page.text_content("#sampling") for name in HOSTILE)
    assert "tau against $y_$" in page.inner_text("#effects")
    assert "could not" not in page.text_content("#sampling")
    assert page.locator("script").count() == 1
    page.locator("#attention a", has_text="flat").click()
    assert "constant" in page.inner_text(".panel:visible")


@pytest.mark.images
def test_names_stay_text_in_the_page_for_wells(opened, hostile):
    page = opened(hostile, [HOSTILE[0], "flat"])
    assert page.locator(".panel:visible h3").all_inner_texts() == [
        f"{HOSTILE[0]} {hostile.summary().status[0]}",
        "flat skipped",
    ]
    assert page.locator("script").count() == 1


def test_names_stay_text_in_csv_files(hostile):
    for table in (hostile.summary(), hostile.groups(), hostile.contrasts()):
        cells = [cell for row in csv.reader(io.StringIO(csv_text(table))) for cell in row]
        assert "'=1+1" in cells
        assert not any(cell.startswith("=") for cell in cells)


def test_names_stay_text_in_plots(hostile):
    figures = hostile.plot("$x_$"), hostile.plot_diagnostics("$x_$"), hostile.plot_groups()
    for figure in (*figures, hostile.plot_effects()):
        figure.savefig(io.BytesIO(), dpi=30)
        named = [text for text in figure.findobj(Text) if "_$" in text.get_text()]
        assert named
        assert not any(text.get_parse_math() for text in named)
    plt.close("all")


@pytest.mark.images
def test_a_report_of_one_well_is_offline_and_the_same_when_rebuilt(example, tmp_path):
    fit = t2cd.fit(example.sel(well="A01"))
    fit.report(tmp_path / "report.html")
    with plt.rc_context({"lines.linewidth": 5, "axes.facecolor": "red"}):
        fit.report(tmp_path / "again.html")
    page = (tmp_path / "report.html").read_text()
    assert page == (tmp_path / "again.html").read_text()
    assert b'<meta name="generator" content="t2cd_bayes">' in page.encode()[:400]
    assert "A01 reaches its plateau at" in page
    assert "could not" not in page
    assert "://" not in page


@pytest.mark.images
def test_the_page_for_wells_leaves_the_plates_report_alone(pooled, t2cd_command, tmp_path):
    pooled.save(tmp_path / "posterior.nc")
    (tmp_path / "report.html").write_text("the plate's")
    status, _, message = t2cd_command("report", tmp_path, "--wells", "Z9")
    assert (status, "There is no well Z9" in message) == (2, True)
    assert not (tmp_path / "report-wells.html").exists()

    assert t2cd_command("report", tmp_path, "--wells", "a2")[0] == 0
    page = (tmp_path / "report-wells.html").read_text()
    assert (tmp_path / "report.html").read_text() == "the plate's"
    assert all(text in page for text in ("Sampling of A02", "theta[0]", "drawn afterwards"))
    assert not any(text in page for text in ("Sampling of A01", "could not", "mixed from"))


@pytest.mark.images
def test_a_fit_without_its_chains_says_so(tmp_path):
    t2cd.load(ROOT / "tests/saved/fit_v1.nc").report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "draws mixed from" in page
    assert "could not draw" not in page
    assert "could not be drawn" not in page


def test_the_api_imports_neither_arviz_nor_pyplot():
    code = "import sys, t2cd_bayes.api.fits, t2cd_bayes.report; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "t2cd_bayes.report" in modules
    assert not [name for name in modules if name.startswith(("arviz", "matplotlib.pyplot"))]
