"""The response to a treatment from Python, and the result."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from t2cd_bayes.api.arguments import Events, as_plate, checked_seed, specified
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.design.pooling import Columns
from t2cd_bayes.plate import listed
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.preparation.series import Span
from t2cd_bayes.preparation.timeline import find_timelines, timeline_remarks
from t2cd_bayes.results import storage
from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.response_groups import REMARKS, response_of, response_remarks, stored_wells
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.specs import DEFAULT, ModelChoice, specification
from t2cd_bayes.treatment.analysis import find_response
from t2cd_bayes.treatment.comparison import comparison_of, resolve_comparison
from t2cd_bayes.treatment.components import Components
from t2cd_bayes.treatment.differences import Differences
from t2cd_bayes.treatment.doses import DoseSeries, series_at
from t2cd_bayes.version import __version__

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure

log = logging.getLogger("t2cd_bayes")


@dataclass(frozen=True, repr=False, eq=False)
class Response:
    """What a treatment did to each group, from `response` or `Fit.response`.

    A difference is the group less its control, as a share of the baseline if `relative`. Hours
    count from the treatment.

    Parameters
    ----------
    idata : xarray.DataTree
        The draws, the data, the tables and the settings. ArviZ takes it as it is.
    """

    idata: xr.DataTree

    def __repr__(self) -> str:
        clear, control = self.summary()["clear"], comparison_of(self.idata).control
        if clear.isna().all():
            return f"<Response: {clear.size} groups against {control}, with no verdict>"
        return f"<Response: {clear.sum()} of {clear.size} groups differ clearly from {control}>"

    @property
    def plate(self) -> xr.Dataset:
        """The readings and the layout, as `read` gave them."""
        return trees.group(self.idata, "plate")

    @property
    def relative(self) -> bool:
        """False if baselines were near zero, so that differences are in the data's units."""
        return bool(self.idata["aligned"].attrs["relative"])

    @property
    def remarks(self) -> list[str]:
        """What you should know about the file, the treatment and the wells."""
        return trees.all_remarks(self.idata) + response_remarks(self.idata)

    def curves(self, before: bool = False) -> pd.DataFrame:
        """Each group's difference, with a 90% band that is simultaneous over hours and groups.

        Parameters
        ----------
        before : bool
            Give the same comparison for the hours before the treatment instead.

        Returns
        -------
        pandas.DataFrame
            As ``response.csv``. An hour at which a group has no readings has no numbers.
        """
        return stored_table(self.idata, "curves_before" if before else "curves")

    def summary(self) -> pd.DataFrame:
        """Each group's verdict, onset, peak, mean and end, with its flags.

        Returns
        -------
        pandas.DataFrame
            As ``response_summary.csv``. ``clear`` is blank where the plate allows no verdict.
        """
        return stored_table(self.idata, "summary")

    def experiments(self) -> pd.DataFrame:
        """Each experiment's own result and verdict.

        Returns
        -------
        pandas.DataFrame
            As ``response_experiments.csv``.
        """
        return stored_table(self.idata, "experiments")

    def at(self) -> pd.DataFrame:
        """Each group's difference and percent of control at the hours given as ``at``.

        Returns
        -------
        pandas.DataFrame
            As ``response_at.csv``. It is empty without ``at``.
        """
        return stored_table(self.idata, "at")

    def interactions(self) -> pd.DataFrame:
        """Each group's difference in one background, less that in the reference background.

        Returns
        -------
        pandas.DataFrame
            As ``response_interaction.csv``. It is empty without ``within``.
        """
        return stored_table(self.idata, "interactions")

    def wells(self) -> pd.DataFrame:
        """Each well's readings over its baseline, with the wells of a group side by side.

        Returns
        -------
        pandas.DataFrame
            As ``response_wells.csv``: ``hours``, and equally many columns for each group, headed
            such as ``toxin (A01)``.
        """
        return stored_wells(self.idata)

    def doses(self) -> pd.DataFrame:
        """Each series' EC50, greatest effect, slope and IC50, or why it has none.

        Returns
        -------
        pandas.DataFrame
            As ``dose_response.csv``. It is empty without ``dose``.
        """
        return stored_table(self.idata, "doses")

    def figure(
        self,
        groups: str | Sequence[str] | None = None,
        path: str | Path | None = None,
        *,
        width: float = 3.5,
        hours: Span | None = None,
    ) -> "Figure":
        """The figure for a paper: the groups' wells over their baselines, as mean and SEM.

        Parameters
        ----------
        groups : str or list of str, optional
            The groups to overlay, each with its control. By default those with the largest effects.
        path : str or Path, optional
            Also write it to this ``.svg``, ``.pdf`` or ``.png`` file, with editable text.
        width : float
            In inches. The default is a journal's single column.
        hours : pair of float, optional
            The first and the last hour to show, counted from the treatment.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from t2cd_bayes.report.plots import response_figures

        return response_figures.overlay_figure(self.idata, groups, path, width, hours)

    def plot(self, groups: str | Sequence[str] | None = None, wells: bool = False) -> "Figure":
        """A panel for each group less its control, with the largest effect first.

        Parameters
        ----------
        groups : str or list of str, optional
            Only these groups.
        wells : bool
            Also draw each single well, less the mean of its control.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from t2cd_bayes.report.plots import response_figures

        return response_figures.panels_figure(self.idata, groups, wells)

    def plot_doses(self) -> "Figure":
        """The differences against the dose, with each Hill curve that they determine.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from t2cd_bayes.report.plots import response_figures

        return response_figures.dose_figure(self.idata)

    def build_model(self, series: str | None = None, hours: float | None = None) -> "pm.Model":
        """The response's PyMC model, of which ``idata`` is the posterior; or a Hill curve's.

        Parameters
        ----------
        series : str, optional
            A ``group`` of `doses`, for the model of its Hill curve.
        hours : float, optional
            That curve's hour after the treatment. By default the end.

        Returns
        -------
        pymc.Model
            For ``pm.sample`` and the predictive calls. The response's has ``difference``, and
            observes ``curves``: each well's change in each bin, and zero where it has no readings.
        """
        if "successor" in self.idata.attrs:
            raise InputError(
                "This needs the model of the earlier release that found this response, and this "
                "release no longer has it. Find it again from the saved readings: with "
                "response.refit() in Python, or with t2cd refit DIR --out NEW."
            )
        from t2cd_bayes.treatment.whole_model import hill_model, response_model

        spec, aligned = trees.specification_of(self.idata), trees.group(self.idata, "aligned")
        if series is None:
            return response_model(aligned, spec)
        return hill_model(self._series(aligned, series, hours), spec)

    def _series(self, aligned: xr.Dataset, name: str, hours: float | None) -> DoseSeries:
        if name not in (known := self.doses()["group"].unique().tolist()):
            raise InputError(f"There is no series {name!r}. The series are: {listed(known)}.")
        posterior = trees.group(self.idata, "posterior")
        draws = {str(key): x.values.reshape(-1, *x.shape[2:]) for key, x in posterior.items()}
        series = series_at(Differences.of(Components(aligned), draws), name, hours)
        if not series.doses.size:
            raise InputError(f"The series {name!r} has no readings at {series.hours:g} h.")
        return series

    def refit(self, **options: Any) -> "Response":
        """Find the response again from the saved readings, with the options that it was found with.

        If this release no longer has its model, today's takes that place.

        Parameters
        ----------
        **options
            Any options of `response`, in place of the saved ones.

        Returns
        -------
        Response
            A new response. This one is unchanged.
        """
        attrs, comparison = self.idata.attrs, comparison_of(self.idata)
        preparation = json.loads(attrs["preparation"])
        spec = specification(json.loads(attrs.get("successor", attrs["specification"])))
        saved: dict[str, Any] = {
            "group_by": comparison.group_by,
            "control": comparison.control,
            "within": comparison.within and f"{comparison.within}={comparison.level}",
            "dose": comparison.dose,
            "at": comparison.at or None,
            "treated_at": spec.treated_at,
            "events": spec.events,
            "window": preparation["window"],
            "exclude": preparation["exclude"],
            "model": spec,
            "seed": int(attrs["seed"]),
        }
        return response(self.plate, **saved | options)

    def report(self, path: str | Path) -> None:
        """Write a self-contained HTML report.

        Parameters
        ----------
        path : str or Path
            The file to write.
        """
        from t2cd_bayes.report import write_report

        write_report(self.idata, path)

    def save(self, path: str | Path) -> None:
        """Write the draws, data, tables and settings to one netCDF file.

        Parameters
        ----------
        path : str or Path
            The file to write, which `load_response` opens.
        """
        storage.save_tree(self.idata, path)


def load_response(path: str | Path, *, check: bool = True) -> Response:
    """Open a saved response, or the response of a saved fit.

    Parameters
    ----------
    path : str or Path
        A file, or the output folder of ``t2cd response`` or ``t2cd fit``.
    check : bool
        Refuse a file that has changed since it was saved.

    Returns
    -------
    Response
    """
    tree = response_of(storage.load_tree(path, responses=True, check=check))
    if tree is None:
        raise InputError(f"The fit in {path} has no response to a treatment.")
    return Response(tree)


def response(
    plate: Any,
    *,
    group_by: Columns = None,
    control: str | float | None = None,
    within: str | None = None,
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
    """What the treatment did to each group, against its control. It needs no tau or d.

    Parameters
    ----------
    plate : xarray.Dataset
        From `read`, with a layout.
    group_by : str or list of str
        The layout's columns that define the groups.
    control : str or float
        The group that the others are compared with. With several columns, ``"a / b"`` or ``"a,b"``.
    within : str, optional
        A column of backgrounds, such as cell lines, each of which has its own control. With
        ``"column=level"``, interactions are taken against that level, and otherwise the first.
    dose : str, optional
        The layout's column of doses. Each series of them gets a Hill curve.
    at : float or list of float, optional
        Hours after the treatment for `Response.at`, and for the Hill curves in place of the end.
    treated_at : float, list of float or str, optional
        One hour for all experiments or one for each, or ``"start"`` for wells that were treated
        before their first reading. By default it is sought among the events.
    events : str or list of float, optional
        When the plate was handled: ``"auto"``, ``"none"`` or hours.
    window : pair of float, optional
        Use only these hours of the run.
    exclude : list of pairs of float
        Treat these hours as missing.
    model : str, Path, dict or Specification
        The specification that holds the priors and the sampler's settings.
    priors : dict, optional
        Priors to change in it.
    seed : int
        The same seed gives the same numbers.
    jobs : int, optional
        The number of cores to use. By default all.
    progress : bool
        Whether to show progress.

    Returns
    -------
    Response

    Examples
    --------
    >>> import t2cd_bayes as t2cd
    >>> plate = t2cd.read("data/drugs.csv", layout="data/drugs_layout.csv")
    >>> found = t2cd.response(plate, group_by="drug", control="vehicle", progress=False)
    >>> found.summary()["group"].tolist()
    ['agonist', 'inert', 'toxin']
    """
    plate, seed = as_plate(plate), checked_seed(seed)
    spec = specified(model, priors, None, events, treated_at)
    options = Preparation(window, tuple(exclude or ()))
    comparison = resolve_comparison(plate, group_by, control, dose, at, within)
    timelines = find_timelines(plate, spec.events, spec.treated_at or "auto", expected=True)
    for remark in (found := timeline_remarks(timelines)):
        log.info(remark)
    groups, remarks = find_response(
        plate, comparison, timelines, spec, options, seed, jobs, progress
    )
    for remark in remarks:
        log.info(remark)
    as_json = {
        "specification": spec.to_dict(),
        "settings": spec.to_dict(),
        "preparation": {"window": options.window, "exclude": options.exclude},
        "versions": {"t2cd_bayes": __version__} | {x: version(x) for x in ("pymc", "nutpie")},
        "timelines": {name: asdict(line) for name, line in timelines.items()},
        "remarks": found,
        REMARKS: remarks,
    }
    attrs = {"format": trees.RESPONSE, "format_version": trees.FORMAT_VERSION, "seed": seed}
    attrs |= {name: json.dumps(value) for name, value in as_json.items()}
    return Response(trees.make_tree(groups | {"plate": plate}, attrs))
