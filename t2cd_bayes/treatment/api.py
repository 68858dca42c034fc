"""The response to a treatment from Python, and the result."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from t2cd_bayes import __version__
from t2cd_bayes.api import Events, as_plate, checked_seed, specified
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.design.pooling import Columns
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.preparation.series import Span
from t2cd_bayes.preparation.timeline import find_timelines, timeline_remarks
from t2cd_bayes.result import storage
from t2cd_bayes.result import tree as trees
from t2cd_bayes.specs import DEFAULT, ModelChoice
from t2cd_bayes.treatment import saved
from t2cd_bayes.treatment.analysis import find_response
from t2cd_bayes.treatment.comparison import resolve_comparison
from t2cd_bayes.treatment.curves import response_tables
from t2cd_bayes.treatment.doses import DoseCurve, dose_curves, dose_table
from t2cd_bayes.treatment.sampling import model_data

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure

log = logging.getLogger("t2cd_bayes")


@dataclass(frozen=True, repr=False, eq=False)
class Response:
    """Each group against the control. All it knows is in ``idata``, which ArviZ takes as it is.

    A difference is the group less the control, as a share of the baseline if `relative`. Hours
    count from the treatment.
    """

    idata: xr.DataTree

    def __repr__(self) -> str:
        clear, control = self.summary()["clear"], saved.comparison_of(self.idata).control
        return f"<Response: {clear.sum()} of {clear.size} groups differ clearly from {control}>"

    @property
    def relative(self) -> bool:
        """False if baselines were near zero, so that differences are in the data's units."""
        return bool(self.idata["aligned"].attrs["relative"])

    @property
    def remarks(self) -> list[str]:
        """What the user should know about the file, the treatment and the wells."""
        return trees.all_remarks(self.idata) + saved.response_remarks(self.idata)

    @cached_property
    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return response_tables(self.idata)

    @cached_property
    def _dose_curves(self) -> list[DoseCurve]:
        return dose_curves(self.idata)

    def curves(self) -> pd.DataFrame:
        """Each group's curve with a simultaneous 90% band, as in ``response.csv``."""
        return self._tables[0].copy()

    def summary(self) -> pd.DataFrame:
        """One row a group, as in ``response_summary.csv``."""
        return self._tables[1].copy()

    def doses(self) -> pd.DataFrame:
        """The Hill curves, as in ``dose_response.csv``. Empty without ``dose``."""
        return dose_table(self._dose_curves)

    def plot(self, groups: str | Sequence[str] | None = None) -> "Figure":
        """A panel for each group, or for those named, with the largest effect first."""
        return import_module("t2cd_bayes.plots.matplotlib_figures").response_figure(
            self.idata, *self._tables, groups
        )

    def plot_doses(self) -> "Figure":
        """The differences against the dose, with each Hill curve that they determine."""
        return import_module("t2cd_bayes.plots.matplotlib_figures").dose_figure(
            self.idata, self._dose_curves
        )

    def build_model(self) -> "pm.Model":
        """The scales' plain ``pm.Model``, with the curves integrated out."""
        import pymc as pm

        from t2cd_bayes.model.blocks.variables import in_double_precision
        from t2cd_bayes.model.response import add_response

        spec = trees.specification_of(self.idata)
        with in_double_precision(), pm.Model() as model:
            add_response(spec, model_data(self.idata["aligned"].to_dataset(), spec)[0])
        return model

    def report(self, path: str | Path) -> None:
        """Write a self-contained HTML report."""
        from t2cd_bayes.report import write_report

        write_report(self.idata, path)

    def save(self, path: str | Path) -> None:
        """Write draws, data and settings to one netCDF file, which `load_response` opens."""
        storage.save_tree(self.idata, path)


def load_response(path: str | Path) -> Response:
    """Open a saved response, or the response of a saved fit: a file or an output folder."""
    tree = saved.response_of(storage.load_tree(path, responses=True))
    if tree is None:
        raise InputError(f"The fit in {path} has no response to a treatment.")
    return Response(tree)


def response(
    plate: Any,
    *,
    group_by: Columns = None,
    control: str | float | None = None,
    dose: str | None = None,
    at: Events = None,
    treated_at: Events = None,
    events: Events = None,
    window: Span | None = None,
    exclude: Sequence[Span] = (),
    model: ModelChoice = DEFAULT,
    priors: Mapping[str, Any] | None = None,
    seed: int | None = 0,
    jobs: int | None = None,
    progress: bool = True,
) -> Response:
    """What the treatment did to each group, against the control. It needs no tau or d.

    Parameters
    ----------
    group_by, control
        The layout's columns that define the groups, and the one that the others are compared with.
    dose, at
        The layout's column of doses within each group, and the hours after the treatment at which
        to fit Hill curves (by default the end).
    treated_at
        One hour for all experiments, or one for each. By default it is sought among the events.

    The other options are those of `fit`.
    """
    plate, seed = as_plate(plate), checked_seed(seed)
    spec, options = (
        specified(model, priors, None, events, treated_at),
        Preparation(window, tuple(exclude or ())),
    )
    comparison = resolve_comparison(plate, group_by, control, dose, at)
    timelines = find_timelines(plate, spec.events, spec.treated_at or "auto", expected=True)
    groups, remarks = find_response(
        plate, comparison, timelines, spec, options, seed, jobs, progress
    )
    as_json = {
        "specification": spec.to_dict(),
        "preparation": {"window": options.window, "exclude": options.exclude},
        "versions": {"t2cd_bayes": __version__} | {x: version(x) for x in ("pymc", "nutpie")},
        "timelines": {name: asdict(line) for name, line in timelines.items()},
        "remarks": (found := timeline_remarks(timelines)),
        saved.REMARKS: remarks,
    }
    for remark in found + remarks:
        log.info(remark)
    attrs = {"format": storage.RESPONSE, "format_version": trees.FORMAT_VERSION, "seed": seed}
    attrs |= {name: json.dumps(value) for name, value in as_json.items()}
    return Response(trees.make_tree(groups | {"observed_data": plate}, attrs))
