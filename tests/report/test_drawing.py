"""Drawing a figure leaves the user's session as it was."""

import io
import os
import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import pytest

from t2cd_bayes.report.plots import fonts
from t2cd_bayes.report.plots.drawing import new_figure

FIRST_FIGURE = """
from IPython.core.interactiveshell import InteractiveShell
InteractiveShell.instance().enable_gui = lambda gui: None
import matplotlib
from t2cd_bayes.report.plots.drawing import new_figure
with new_figure(2, 2):
    pass
print(matplotlib.is_interactive())
"""


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_notebooks_first_figure_leaves_interactive_plotting_on():
    pytest.importorskip("matplotlib_inline", reason="needs the dev extra")
    as_in_jupyter = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    command = [sys.executable, "-c", FIRST_FIGURE]
    assert subprocess.check_output(command, env=as_in_jupyter, text=True).strip() == "True"


def test_drawing_adds_no_warnings_filter():
    plt.figure()
    before = list(warnings.filters)
    with new_figure(2, 2, "µM"):
        pass
    assert warnings.filters == before


@pytest.mark.filterwarnings("error")
def test_a_letter_that_the_usual_font_lacks_comes_from_another(monkeypatch, caplog):
    # Matplotlib ships STIX, which has this letter.
    monkeypatch.setattr(fonts, "_FALLBACKS", ("Not installed", "STIXGeneral"))
    with new_figure(2, 2) as figure:
        figure.add_subplot().set_yticks([0, 1], ["a", "\N{SCRIPT SMALL G}"])
    figure.savefig(io.BytesIO())
    assert not caplog.records
    monkeypatch.setattr(fonts, "_FALLBACKS", ())
    with new_figure(2, 2) as figure:
        figure.text(0, 0, "\N{SCRIPT SMALL G}")
    with pytest.warns(UserWarning, match="missing from font"):
        figure.savefig(io.BytesIO())
