"""From a plate to the response's tree, which stands alone or joins a fit's."""

import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from t2cd_bayes.errors import InputError, described
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.preparation.timeline import Timeline
from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.options import options_of
from t2cd_bayes.results.response_groups import IN_FIT, REMARKS, observed_curves, shown_dataset
from t2cd_bayes.sampling.running.warm_up import compile_units
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.draws import Draws, stream
from t2cd_bayes.support.parallel.progress import progress_display
from t2cd_bayes.support.parallel.workers import core_count
from t2cd_bayes.treatment import cautions, doses, methods, tables
from t2cd_bayes.treatment.alignment import align
from t2cd_bayes.treatment.allowances import Allowances, with_allowances
from t2cd_bayes.treatment.bands import with_verdicts
from t2cd_bayes.treatment.comparison import Comparison, resolve_comparison
from t2cd_bayes.treatment.components import Components
from t2cd_bayes.treatment.differences import Differences
from t2cd_bayes.treatment.sampling import Problem, Sampled, sample_problem
from t2cd_bayes.treatment.wells_table import wells_table

log = logging.getLogger("t2cd_bayes")

# An hour of --at may lie this share past the end, and then means the end.
_PAST_END = 0.05
_DIMS = {
    "cell_mean": ("cell", "component"),
    "component_noise": ("experiment", "component"),
    "cell_noise": ("cell", "speed"),
    "well_noise": ("well", "speed"),
    "handling": ("any_group",),
    "course": ("any_group",),
    "place": ("direction",),
    "difference": ("group", "hours"),
}


def _datasets(
    problem: Problem, run: Sampled, draws: Draws, found: Differences
) -> dict[str, xr.Dataset]:
    chains = problem.spec.chains
    draws = draws | {"difference": np.stack([x.draws for x in found.bands.values()], axis=1)}
    variables = {
        name: (("chain", "draw", *_DIMS[name]), x.reshape(chains, -1, *x.shape[1:]))
        for name, x in draws.items()
    }
    index = {"chain": np.arange(chains), "draw": np.arange(len(draws["difference"]) // chains)}
    coords = problem.coords | {"group": list(found.bands), "hours": found.hours}
    coords |= {dim: found.aligned[dim].values for dim in ("any_group", "direction")}
    stats = {name: (("chain", "draw"), x) for name, x in run.stats.items()}
    return {
        "posterior": xr.Dataset(variables, index | {dim: np.array(x) for dim, x in coords.items()}),
        "sample_stats": xr.Dataset(stats, index, vars(run.diagnostics)),
    }


def _tables(
    found: Differences,
    before: Differences | None,
    comparison: Comparison,
    spec: Specification,
    seed: int,
) -> dict[str, pd.DataFrame]:
    common = tables.Common(spec.hyperparameters["response_common"], seed)
    made = {
        "curves": tables.curves_table(found),
        "curves_before": tables.curves_table(before) if before else pd.DataFrame(),
        "summary": cautions.with_cautions(tables.response_summary(found, before, common), found),
        "experiments": tables.experiments_table(found),
        "at": tables.at_table(found, comparison.at, common),
    }
    made["interactions"], made["interaction_curves"] = tables.interaction_tables(
        found, comparison, common
    )
    series, relative = doses.series_of(found, comparison.at), bool(found.aligned.attrs["relative"])
    made["doses"], made["dose_curves"] = doses.dose_tables(series, spec, relative, seed)
    return {name: with_verdicts(table) for name, table in made.items()}


def _doubts(run: Sampled) -> Iterator[str]:
    if not (found := run.diagnostics).converged:
        yield (
            f"The response's chains did not converge (R-hat {found.r_hat:.3f}, effective size "
            f"{found.ess:.0f}, {found.diverging:.1%} divergent), so its bands are unreliable. "
            "Raise draws in the specification's [sampler]."
        )


def _earlier(aligned: xr.Dataset, spec: Specification, seed: int, cores: int) -> Differences | None:
    """The same comparison on the hours before the treatment, if they allow one."""
    if not aligned.sizes["hours_before"]:
        return None
    components = Components(aligned, "_before")
    try:
        problem = components.problem(spec)
    except InputError:
        # Readings that are all alike before the treatment did not differ then.
        return None
    run = sample_problem(problem, stream(seed, "", "before"), cores, persist=False)
    return Differences(aligned, components.curves(run.draws["cell_mean"]), "_before")


def find_response(
    plate: xr.Dataset,
    comparison: Comparison,
    timelines: Mapping[str, Timeline],
    spec: Specification,
    options: Preparation,
    seed: int,
    jobs: int | None,
    progress: bool,
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The groups that `IN_FIT` names, and remarks."""
    if all(line.treatment is None for line in timelines.values()):
        raise InputError(
            "No treatment was found. If there was one, give its hour with --treated-at, or "
            "--treated-at start if it came before the first reading."
        )
    if not any(
        line.treatment >= plate["time"].min()
        for line in timelines.values()
        if line.treatment is not None
    ):
        raise InputError(
            "The treatment lies before the first reading, so there is no baseline. With "
            "--treated-at start, the first reading is taken for it."
        )
    # Sorted, so that the order of the wells changes no number.
    plate = plate.sortby("well")
    aligned, remarks = align(plate, comparison.wells(plate), timelines, spec.preparing(options))
    aligned.attrs["comparison"] = json.dumps(asdict(comparison))
    first, last = aligned["hours"].values[[0, -1]]
    if outside := [hour for hour in comparison.at if not first <= hour <= (1 + _PAST_END) * last]:
        raise InputError(
            f"--at {outside[0]:g} lies outside the response, which runs from {first:.3g} to "
            f"{last:.4g} h after the treatment."
        )
    aligned = with_allowances(aligned, plate, Components(aligned).cells)
    components, cores = Components(aligned), core_count(jobs)
    problem = components.problem(spec)
    label, unit = "Sampling the response" if progress else None, problem.unit
    with (
        progress_display(label, 3, lambda: not unit.done.exists(), announce=True) as advance,
        threadpool_limits(1),
    ):
        compile_units([unit])
        run = sample_problem(problem, stream(seed, "", "response"), cores)
        count, rng = len(run.draws["cell_mean"]), stream(seed, "", "allowances")
        draws = run.draws | Allowances.saved(aligned).draw(count, rng)
        found = Differences.of(components, draws)
        advance()
        before = _earlier(aligned, spec, seed, cores)
        advance()
        made = _tables(found, before, comparison, spec, seed)
    remarks += cautions.faulty_wells(aligned, run.draws["well_noise"])
    remarks += cautions.mixed_groups(aligned, plate, comparison)
    if comparison.within and made["interactions"].empty:
        remarks.append(
            f"There is no interaction, since no group has both {comparison.within} = "
            f"{comparison.level} and another value of it in one experiment."
        )
    groups = _datasets(problem, run, draws, found)
    groups |= {"observed_data": observed_curves(aligned), "aligned": aligned}
    groups["tables"] = shown_dataset(
        made,
        wells_table(aligned),
        methods=methods.methods(aligned, comparison, spec, run, seed),
        caveat=methods.caveat(aligned),
        converged=run.diagnostics.converged,
    )
    return groups, [*remarks, *_doubts(run)]


def _of_fit(
    tree: xr.DataTree, dose: str | None, at: Any, jobs: int | None, progress: bool
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The response's groups under their names in a fit, and remarks. A failure is a remark."""
    options, timelines = options_of(tree), trees.timelines_of(tree)
    spec, group_by, control = options["model"], options["group_by"], options["control"]
    expected = control and group_by and timelines and spec.treatment != "none"
    if not (dose or at is not None or expected):
        treated = any(line.treatment is not None for line in timelines.values())
        if treated and options["pool"] != "none" and (group_by or options["formula"]):
            return {}, ["To see what the treatment did, give both --group-by and --control."]
        return {}, []
    plate = trees.group(tree, "plate")
    preparation = Preparation(**json.loads(tree.attrs["preparation"]))
    try:
        comparison = resolve_comparison(plate, group_by, control, dose, at, options["within"])
        groups, remarks = find_response(
            plate, comparison, timelines, spec, preparation, options["seed"], jobs, progress
        )
    except InputError as error:
        return {}, [f"The fit has no response to a treatment. {error}"]
    except Exception as error:
        return {}, [f"The fit has no response to a treatment. It failed ({described(error)})."]
    return {IN_FIT[name]: dataset for name, dataset in groups.items()}, remarks


def with_response(
    tree: xr.DataTree, dose: str | None, at: Any, jobs: int | None, progress: bool
) -> xr.DataTree:
    """A fit with the response for its present groups. Whatever fails here, the fit is kept."""
    response, remarks = _of_fit(tree, dose, at, jobs, progress)
    if not (response or remarks or REMARKS in tree.attrs):
        return tree
    for remark in remarks:
        log.info(remark)
    groups = {name: x for name, x in trees.groups_of(tree).items() if name not in IN_FIT.values()}
    return trees.make_tree(groups | response, tree.attrs | {REMARKS: json.dumps(remarks)})
