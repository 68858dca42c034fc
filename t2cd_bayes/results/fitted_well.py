"""One well of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.plate import WellFinder, listed, split_names
from t2cd_bayes.preparation import Series
from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.runs import whole_run
from t2cd_bayes.results.stored_tables import stored_column
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws, thinned


@dataclass(frozen=True)
class FittedWell:
    """All that a fit holds about one fitted well."""

    tree: xr.DataTree
    name: str
    readings: tuple[np.ndarray, np.ndarray]
    """As read, before preparation."""
    label: str
    """The quantity and its unit."""
    events: Sequence[float]

    @property
    def spec(self) -> Specification:
        return trees.specification_of(self.tree)

    @cached_property
    def series(self) -> Series:
        return trees.prepared_series(self.tree, self.name)

    @cached_property
    def draws(self) -> Draws:
        return trees.well_draws(trees.group(self.tree, "posterior"), self.name)

    @property
    def stats(self) -> Draws:
        return trees.well_draws(trees.group(self.tree, "well_stats"), self.name)

    def _row(self, group: str) -> dict[str, np.ndarray]:
        """This well's part of each variable, without the slots that only longer wells have."""
        dataset = trees.group(self.tree, group)
        row, size = dataset.indexes["well"].get_loc(self.name), self.series.time.size
        return {
            str(name): x.values[row][..., :size] if "slot" in x.dims else x.values[row]
            for name, x in dataset.data_vars.variables.items()
        }

    @cached_property
    def curves(self) -> dict[str, np.ndarray]:
        """What `curves.well_curves` gave."""
        curves = self._row("curves")
        if np.isnan(curves["start"]):
            raise InputError(f"The curves of {self.name} could not be computed when it was fitted.")
        return curves

    @property
    def start(self) -> int:
        """The equilibrium's first slot."""
        return int(self.curves["start"])

    @cached_property
    def verdict(self) -> dict[str, np.ndarray]:
        return self._row("verdicts")

    def gives(self, what: str) -> bool:
        """Whether the summary has its ``tau``, its ``d``, its ``level`` or its ``growth``."""
        own = stored_column(self.tree, "verdicts", "well") == self.name
        return bool(stored_column(self.tree, "verdicts", f"has_{what}")[own].item())

    @property
    def still_grows(self) -> bool:
        """Its last readings then stand in for an equilibrium, and show nothing of one."""
        return self.verdict["censored"] == 1 and not self.gives("tau")

    @property
    def tau_probability(self) -> np.ndarray:
        return self._row("prepared")["tau_probability"]

    @property
    def chains(self) -> xr.Dataset:
        """Over (chain, draw): the sampled parameters and statistics of its likeliest run."""
        chains = trees.group(self.tree, "chains")
        weights = np.where(chains["of_well"].values == self.name, chains["weight"].values, -1)
        run = whole_run(self.tree, int(weights.argmax()))
        return run.isel(noise_coefficient=np.isfinite(run["theta"].values[0, 0]))

    @cached_property
    def prepared(self) -> PreparedWell:
        """With its own knots, and the change points that were drawn, whatever their prior."""
        splines = ("trend", "noise") if self.grows else ()
        spacings = {name: float(self.verdict[f"{name}_knot_spacing"]) for name in splines}
        return PreparedWell.of_draws(self.series, self.spec, self.draws, spacings)

    @property
    def grows(self) -> bool:
        """Whether it was fitted with a growth before its equilibrium."""
        return "beta" in self.draws

    @property
    def under_its_priors(self) -> PreparedWell:
        """As it was fitted, with all its candidates."""
        trees.require_model(self.tree)
        spec = self.spec if self.grows else replace(self.spec, transition="none")
        return PreparedWell.of(self.series, spec)

    def thinned(self, count: int) -> Draws:
        if count < 1:
            raise InputError(f"The number of draws must be at least 1, not {count}.")
        return thinned(self.draws, count)


def find_well(tree: xr.DataTree, typed: str) -> FittedWell:
    plate = trees.group(tree, "plate")
    names = plate["well"].values.tolist()
    rows = [names.index(typed)] if typed in names else WellFinder(plate).rows(typed)
    if len(rows) != 1:
        raise InputError(f"{typed!r} does not name one well. The wells are {listed(names)}.")
    (row,) = rows
    if names[row] not in tree["posterior"].indexes["well"]:
        advice = trees.group(tree, "verdicts")["advice"].values[row]
        raise InputError(f"Well {names[row]} was skipped. {advice}")
    return FittedWell(
        tree,
        names[row],
        (plate["time"].values[row], plate["value"].values[row]),
        trees.value_label(plate),
        trees.events_by_experiment(tree).get(split_names(plate)[row][0], ()),
    )
