"""Fitting a plate from Python, and the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from t2cd_bayes.api.arguments import Events, as_plate, checked_seed, specified
from t2cd_bayes.api.fitting import finished, mle_group, pointing_to_response
from t2cd_bayes.api.responses import Response
from t2cd_bayes.errors import InputError
from t2cd_bayes.model.design.pooling import Columns, resolve_pooling
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.preparation.series import Span
from t2cd_bayes.readers.layouts.matching import LayoutSource, with_layout
from t2cd_bayes.results import storage, views
from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.fitted_well import FittedWell, find_well
from t2cd_bayes.results.options import options_of
from t2cd_bayes.results.response_groups import response_of, response_remarks
from t2cd_bayes.results.stored_tables import stored_table
from t2cd_bayes.results.tree import groups_of, make_tree
from t2cd_bayes.sampling.running.first_stage import fit_plate
from t2cd_bayes.sampling.running.second_stage import expected_form, pooled_plate
from t2cd_bayes.specs import DEFAULT, ModelChoice, Specification
from t2cd_bayes.support.files import writable_folder
from t2cd_bayes.treatment.comparison import comparison_of, resolve_comparison

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure

type Formulas = str | Sequence[str] | None


def _figures() -> Any:
    """Imported late, so that the wells do not wait for Matplotlib."""
    return import_module("t2cd_bayes.report.plots.matplotlib_figures")


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A fitted plate, from `fit` or `load`.

    Parameters
    ----------
    idata : xarray.DataTree
        The draws, the readings and the settings. ArviZ takes it as it is.
    """

    idata: xr.DataTree

    def __repr__(self) -> str:
        counts = self.summary()["status"].value_counts().items()
        wells = ", ".join(f"{count} {status}" for status, count in counts)
        pool = trees.pooling_of(self.idata)["pool"]
        return f"<Fit: model {self.specification.name}, pooling {pool}; wells: {wells}>"

    @property
    def plate(self) -> xr.Dataset:
        """The readings as they were read, with the layout."""
        return trees.group(self.idata, "plate")

    @property
    def specification(self) -> Specification:
        """The model's terms, priors and sampler settings, with every default filled in."""
        return trees.specification_of(self.idata)

    @property
    def remarks(self) -> list[str]:
        """What the user should know about the file, the plate, the pooling and the response."""
        return trees.all_remarks(self.idata) + response_remarks(self.idata)

    @cached_property
    def response(self) -> Response | None:
        """What the treatment did, if there was one, and a control."""
        tree = response_of(self.idata)
        return None if tree is None else Response(tree)

    @property
    def unpooled(self) -> xr.Dataset:
        """Every well's own draws of tau, d, mu and nu; NaN for skipped wells."""
        draws = trees.own_draws(self.idata)[["tau", "d", "mu", "nu"]]
        return draws.reindex(well=self.plate["well"].values)

    @property
    def events(self) -> pd.DataFrame:
        """When each ``experiment`` was handled: the ``time`` of the last reading before."""
        found = trees.events_by_experiment(self.idata).items()
        return pd.DataFrame(
            [(e, hour) for e, hours in found for hour in hours], columns=["experiment", "time"]
        )

    @property
    def treatments(self) -> pd.DataFrame:
        """When each ``experiment`` was treated (``time``), and any ``doubt`` about that choice."""
        found = trees.timelines_of(self.idata).items()
        rows = [
            (name, line.treatment, line.doubt) for name, line in found if line.treatment is not None
        ]
        return pd.DataFrame(rows, columns=["experiment", "time", "doubt"])

    def summary(self) -> pd.DataFrame:
        """Each well's medians, 90% intervals and verdict.

        Returns
        -------
        pandas.DataFrame
            One row a well, as ``summary.csv``.
        """
        return stored_table(self.idata, "summary")

    def groups(self) -> pd.DataFrame:
        """Each group's mean d and tau.

        Returns
        -------
        pandas.DataFrame
            One row a group, as ``groups.csv``. It is empty without pooling.
        """
        return stored_table(self.idata, "groups")

    def contrasts(self) -> pd.DataFrame:
        """The differences between groups, in d and in mean tau.

        Returns
        -------
        pandas.DataFrame
            As ``contrasts.csv``. It is empty without pooling.
        """
        return stored_table(self.idata, "contrasts")

    def effects(self) -> pd.DataFrame:
        """The coefficients of the pooling's formulas.

        Returns
        -------
        pandas.DataFrame
            One row a term, as ``effects.csv``. It is empty without a formula.
        """
        return stored_table(self.idata, "effects")

    def landmarks(self) -> pd.DataFrame:
        """The groups compared in the landmarks of their growth, and in nu.

        Returns
        -------
        pandas.DataFrame
            As ``landmarks.csv``. It is empty without groups, for which several plates stand in.
        """
        return stored_table(self.idata, "landmarks")

    def pool(
        self,
        pool: str | None = None,
        *,
        group_by: Columns = None,
        layout: LayoutSource | Sequence[LayoutSource] | None = None,
        jobs: int | None = None,
        formula: Formulas = None,
        control: str | None = None,
        within: str | None = None,
        progress: bool = False,
    ) -> "Fit":
        """The same wells pooled another way, with no refit.

        The response is found again for the new groups and control, with any doses that it had.

        Parameters
        ----------
        pool : {"none", "shared", "partial"}, optional
            Whether a group's wells each stand alone, share one d, or scatter about its mean. By
            default partial with ``group_by`` or ``formula``, and otherwise none.
        group_by : str or list of str, optional
            The layout's columns that define groups of replicates.
        layout : path, DataFrame or list of them, optional
            Columns to add to the plate's layout first.
        jobs : int, optional
            The number of cores to use. By default all.
        formula : str or list of str, optional
            Such as ``"d ~ log(dose) + infected"``, at most one each for d and tau.
        control : str, optional
            The group, or the factors' level, that the others are compared with. With a treatment
            and ``group_by``, the fit then has a `Fit.response`.
        within : str, optional
            A column of backgrounds for the response, as ``"column"`` or ``"column=level"``. Each
            background has its own control.
        progress : bool
            Whether to show progress.

        Returns
        -------
        Fit
            A new fit. This one is unchanged.
        """
        tree = self.idata
        trees.require_model(tree)
        if layout is not None:
            plate = {"plate": with_layout(self.plate, layout)}
            tree = make_tree(groups_of(tree) | plate, tree.attrs)
        pooling = resolve_pooling(
            Fit(tree).plate, self.specification, pool, group_by, formula, control, within
        )
        before = self.response and pooling.control and comparison_of(self.response.idata)
        dose, at = (before.dose, before.at or None) if before else (None, None)
        return Fit(finished(tree, pooling, dose, at, jobs, progress))

    def refit(self, **options: Any) -> "Fit":
        """Fit the saved readings again, with the options that this fit was made with.

        If this release no longer has the fit's model, today's of the same name takes its place.

        Parameters
        ----------
        **options
            Any options of `fit`, in place of the saved ones.

        Returns
        -------
        Fit
            A new fit. This one is unchanged.
        """
        saved = options_of(self.idata)
        if "model" in options:
            # The saved model holds these.
            before = saved["model"]
            saved |= {"tau_range": before.tau_range, "treated_at": before.treated_at}
            if not isinstance(before.events, str):
                saved["events"] = before.events
        if self.response:
            comparison = comparison_of(self.response.idata)
            saved |= {"dose": comparison.dose, "at": comparison.at or None}
        return fit(self.plate, **saved | options)

    def for_well(self, well: str, predictive_draws: int = 100) -> xr.DataTree:
        """One well's posterior, for ArviZ and for the model from `build_model`.

        Parameters
        ----------
        well : str
            The name of a fitted well.
        predictive_draws : int
            How many series to simulate from the posterior.

        Returns
        -------
        xarray.DataTree
            The draws of every variable, the sampler's statistics, the readings and the simulated
            series.
        """
        return views.well_tree(self._well(well), predictive_draws, int(self.idata.attrs["seed"]))

    def build_model(self, well: str | None = None) -> "pm.Model":
        """The PyMC model of one well with every variable, or without a well, that of the plate.

        Parameters
        ----------
        well : str, optional
            A fitted well. Its model has ``beta``, ``theta``, ``tau``, ``d``, ``mu``, ``nu`` and the
            terms in the data's units, and the readings as the observed ``value``. An averaged term
            is ``has_<term>`` times ``<term>_size``. The plate's model needs a pooled fit.

        Returns
        -------
        pymc.Model
            A well's need not be sampled, since `for_well` is its posterior. In a pooled fit those
            draws have the plate's prior for d and tau, so check the well's own priors on
            ``fit.pool("none")``. The plate's model is for ``pm.sample``, and agrees with ``idata``.

        Examples
        --------
        >>> import pymc as pm
        >>> import t2cd_bayes as t2cd
        >>> fit = t2cd.fit(t2cd.read("data/example.csv", wells="A01"), progress=False)
        >>> without_memory = pm.do(fit.build_model("A01"), {"d": 0.0})
        >>> series = pm.sample_posterior_predictive(
        ...     fit.for_well("A01"), without_memory, progressbar=False
        ... )
        """
        trees.require_model(self.idata)
        if well is not None:
            from t2cd_bayes.model.whole_well import whole_well

            return whole_well(self._well(well).under_its_priors)
        from t2cd_bayes.model.plate import plate_model

        return plate_model(*pooled_plate(self.idata))

    def residuals(self, well: str) -> pd.DataFrame:
        """Each reading's one-step prediction and standardised residual.

        Parameters
        ----------
        well : str
            The name of a fitted well.

        Returns
        -------
        pandas.DataFrame
            One row a reading, with the regime that it lies in.
        """
        return views.residual_table(self._well(well))

    def forecast(self, well: str, hours: float, draws: int = 400) -> xr.DataArray:
        """Simulated paths that carry the equilibrium on past the last fitted reading.

        Parameters
        ----------
        well : str
            The name of a fitted well.
        hours : float
            How far ahead.
        draws : int
            The number of paths.

        Returns
        -------
        xarray.DataArray
            Over ``(draw, time)``, in the data's units.

        Raises
        ------
        InputError
            If the well has no equilibrium, as when it still grows.
        """
        return views.forecast(self._well(well), hours, draws, int(self.idata.attrs["seed"]))

    def plot(self, well: str, forecast: float | None = None) -> "Figure":
        """A well's readings, both regimes' fits, and the posteriors of tau and d.

        Parameters
        ----------
        well : str
            The name of a fitted well.
        forecast : float, optional
            Also draw a forecast for this many hours.

        Returns
        -------
        matplotlib.figure.Figure
        """
        paths = None if forecast is None else self.forecast(well, forecast)
        return _figures().well_figure(self.idata, self._well(well), paths)

    def plot_checks(self, well: str) -> "Figure":
        """The residuals' Q-Q plots and autocorrelations, and the equilibrium's spectrum.

        Parameters
        ----------
        well : str
            The name of a fitted well.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _figures().check_figure(self._well(well))

    def plot_diagnostics(self, well: str) -> "Figure":
        """ArviZ's trace, rank and energy plots of the likeliest run, and predictive checks.

        Parameters
        ----------
        well : str
            The name of a fitted well.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _figures().diagnostic_figure(self.idata, self._well(well))

    def plot_plate(self, column: str = "d") -> "Figure":
        """A map of the wells, laid out as the plate is.

        Parameters
        ----------
        column : {"d", "tau", "status"}
            What the colours show.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _figures().map_figure(self.idata, column)

    def plot_groups(self) -> "Figure":
        """The groups' tau and d beside their wells' unpooled ones, and the contrasts.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _figures().group_figure(self.idata)

    def plot_effects(self) -> "Figure":
        """tau and d against the pooling's numeric columns, and the formulas' effects.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _figures().effect_figure(self.idata)

    def plot_mle(self) -> "Figure":
        """The paper's estimates against the unpooled posterior, for a fit made with ``mle=``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _figures().mle_figure(self.idata)

    def report(self, path: str | Path, wells: str | Sequence[str] | None = None) -> None:
        """Write a self-contained HTML report.

        Parameters
        ----------
        path : str or Path
            The file to write.
        wells : str or list of str, optional
            Write a page of ArviZ's diagnostics for these wells, in place of the plate's report.
        """
        from t2cd_bayes.report import write_report

        write_report(self.idata, path, wells)

    def save(self, path: str | Path) -> None:
        """Write the draws, readings and settings to one netCDF file.

        Parameters
        ----------
        path : str or Path
            The file to write, which `load` opens.
        """
        storage.save_tree(self.idata, path)

    def _well(self, name: str) -> FittedWell:
        return find_well(self.idata, name)


def load(path: str | Path, *, check: bool = True) -> Fit:
    """Open a fit that this or any earlier release saved.

    Parameters
    ----------
    path : str or Path
        A file from `Fit.save`, or the output folder of ``t2cd fit``.
    check : bool
        Refuse a file that has changed since it was saved.

    Returns
    -------
    Fit
    """
    return Fit(storage.load_tree(path, check=check))


def fit(
    plate: Any,
    *,
    model: ModelChoice = DEFAULT,
    priors: Mapping[str, Any] | None = None,
    tau_range: Span | None = None,
    window: Span | None = None,
    exclude: Sequence[Span] = (),
    interval: float | None = None,
    events: Events = None,
    treated_at: Events = None,
    group_by: Columns = None,
    pool: str | None = None,
    formula: Formulas = None,
    control: str | None = None,
    within: str | None = None,
    dose: str | None = None,
    at: Events = None,
    mle: str | None = None,
    seed: int | None = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Fit:
    """Sample every well's posterior, then pool d and tau if asked. Times are in hours.

    Parameters
    ----------
    plate : xarray.Dataset
        From `read`, or one well of such a plate. Anything that `read` takes will do too.
    model : str, Path, dict or Specification
        A model of the suite by name, a TOML file, or the result of `specification`.
    priors : dict, optional
        Priors to change in that model, by name.
    tau_range : pair of float, optional
        The first and last hour at which tau is sought. By default the model's, or else one that is
        derived from each well's run.
    window : pair of float, optional
        Use only these hours of the run.
    exclude : list of pairs of float
        Treat these hours as missing.
    interval : float, optional
        Use only readings that are this many hours apart.
    events : str or list of float, optional
        When the plate was handled: ``"auto"``, ``"none"`` or hours. By default the model's choice.
    treated_at : str, float or list of float, optional
        When it was treated: ``"auto"``, ``"none"``, ``"start"``, or one hour for all experiments or
        for each. tau and d describe the hours before that. By default it is sought among the
        events.
    group_by : str or list of str, optional
        The layout's columns that define groups of replicates.
    pool : {"none", "shared", "partial"}, optional
        Whether a group's wells each stand alone, share one d, or scatter about its mean. By default
        partial with ``group_by`` or ``formula``, and otherwise none.
    formula : str or list of str, optional
        Such as ``"d ~ log(dose) + infected"``, at most one each for d and tau.
    control : str, optional
        The group, or the factors' level, that the others are compared with. With a treatment and
        ``group_by``, the fit then has a `Fit.response`.
    within : str, optional
        A column of backgrounds for the response, as ``"column"`` or ``"column=level"``. Each
        background has its own control.
    dose : str, optional
        The layout's column of doses, for the response's Hill curves.
    at : float or list of float, optional
        Hours after the treatment at which the response is tabulated.
    mle : {"step", "sigmoid"}, optional
        Add the paper's estimates to the summary.
    seed : int
        With a well's name and readings, it determines that well's unpooled draws.
    jobs : int, optional
        The number of cores to use. By default all.
    scheduler : str, Client or cluster, optional
        Fit the wells on this Dask cluster.
    checkpoint : str or Path, optional
        A folder in which each finished well is saved, so that the same call resumes.
    progress : bool
        Whether to show progress.

    Returns
    -------
    Fit
        A well that cannot be fitted is marked ``skipped`` in its summary, with the reason.

    Raises
    ------
    InputError
        If an option cannot be used, or no well can be fitted.

    Examples
    --------
    >>> import t2cd_bayes as t2cd
    >>> plate = t2cd.read("data/example.csv", wells=["A01", "A02"])
    >>> fit = t2cd.fit(plate, tau_range=(10, 50), progress=False)
    >>> fit.summary()["status"].tolist()
    ['ok', 'ok']
    """
    plate = as_plate(plate)
    spec = specified(model, priors, tau_range, events, treated_at)
    preparation = Preparation(window, tuple(exclude or ()), interval)
    pooling = resolve_pooling(plate, spec, pool, group_by, formula, control, within)
    if mle not in (None, "step", "sigmoid"):
        raise InputError(f"Unknown MLE method {mle!r}. Valid: step, sigmoid.")
    if dose is not None or at is not None:
        resolve_comparison(plate, pooling.group_by, control, dose, at, within)
    folder = None if checkpoint is None else writable_folder(checkpoint)
    label = "Fitting wells" if progress else None
    seed = checked_seed(seed)
    with pointing_to_response(plate):
        tree = fit_plate(
            plate,
            spec,
            preparation,
            seed,
            folder,
            jobs=jobs,
            scheduler=scheduler,
            label=label,
            plate_form=expected_form(plate, spec, pooling),
        )
    if mle:
        tree["mle"] = mle_group(tree, mle, jobs, progress)
    return Fit(finished(tree, pooling, dose, at, jobs, progress))
