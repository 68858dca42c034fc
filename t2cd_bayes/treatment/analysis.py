"""From a plate to the response's tree, which stands alone or joins a fit's."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from t2cd_bayes.draws import stream
from t2cd_bayes.errors import InputError, described
from t2cd_bayes.inference.native import model_folder
from t2cd_bayes.plate import listed, sorted_labels
from t2cd_bayes.preparation import Preparation
from t2cd_bayes.preparation.timeline import Timeline
from t2cd_bayes.result import tree as trees
from t2cd_bayes.running.progress import progress_display
from t2cd_bayes.running.warm_up import Unit, compile_units
from t2cd_bayes.running.workers import core_count
from t2cd_bayes.specs import Specification
from t2cd_bayes.treatment.alignment import align
from t2cd_bayes.treatment.comparison import Comparison, resolve_comparison
from t2cd_bayes.treatment.components import residuals
from t2cd_bayes.treatment.sampling import (
    compiled_response,
    converged,
    response_key,
    sample_response,
)
from t2cd_bayes.treatment.saved import IN_FIT, REMARKS

log = logging.getLogger("t2cd_bayes")

# A well is named if it has less than this weight, where 1 is typical, with this probability. Of
# two wells that disagree, either may be the faulty one.
_FAULTY = 0.15, 0.25
# An hour for a Hill curve may lie this share past the end, and then means the end.
_PAST_END = 0.05


def response_model(spec: Specification) -> Unit:
    return Unit(model_folder(response_key(spec)) / "signature", partial(compiled_response, spec))


def _doubts(aligned: xr.Dataset, posterior: xr.Dataset, stats: xr.Dataset) -> Iterator[str]:
    counts = aligned["belongs_to"].to_series().value_counts(sort=False)
    if not residuals(aligned)[1]:
        yield (
            "No group has replicate wells that differ, so noise cannot be told from a response, "
            "and the bands rest on the priors."
        )
    elif single := counts.index[counts == 1].tolist():
        yield (
            f"Only one well stands for {listed(f'“{name}”' for name in single)}. Its noise is "
            "taken from the other groups, and a fault in it would pass for a response."
        )
    slight = np.mean(posterior["weight"].values < _FAULTY[0], axis=(0, 1))
    if faulty := aligned["well"].values[slight > _FAULTY[1]].tolist():
        yield (
            "These wells stray far from their replicates, and count for less in the response: "
            f"{listed(faulty, 24)}."
        )
    if not converged(stats):
        yield (
            "The response's chains did not converge (R-hat {r_hat:.3f}, effective size {ess:.0f}, "
            "{diverging:.1%} divergent), so its bands are unreliable. Raise draws in the "
            "specification's [sampler].".format(**stats.attrs)
        )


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
    """The groups ``posterior``, ``sample_stats`` and ``aligned``, and remarks."""
    if all(line.treatment is None for line in timelines.values()):
        raise InputError(
            "No treatment was found. If there was one, give its hour with --treated-at."
        )
    # Sorted, so that the order of the wells changes no number.
    plate = plate.sortby("well")
    wells, control = comparison.wells(plate), comparison.control
    aligned, remarks = align(
        plate, wells["group"], control, timelines, spec.preparing(options), spec.recovery
    )
    first, last = aligned["hours"].values[[0, -1]]
    if outside := [hour for hour in comparison.at if not first <= hour <= (1 + _PAST_END) * last]:
        raise InputError(
            f"--at {outside[0]:g} lies outside the response, which runs from {first:.3g} to "
            f"{last:.4g} h after the treatment."
        )
    groups = sorted_labels(set(aligned["belongs_to"].values.tolist()))
    experiments = sorted(set(aligned["in_experiment"].values.tolist()))
    described_groups = wells.groupby("group").first().loc[groups]
    aligned = aligned.assign_coords(any_group=groups, experiment=experiments).assign(
        series=("any_group", described_groups["series"].to_numpy(str)),
        dose=("any_group", described_groups["dose"].to_numpy(float)),
        treated_at=("experiment", [timelines[name].treatment for name in experiments]),
    )
    unit = response_model(spec)
    with (
        progress_display("Response", 1, lambda: not unit.done.exists())
        if progress and not unit.done.exists()
        else nullcontext()
    ):
        compile_units([unit])
    with threadpool_limits(1):
        posterior, stats = sample_response(
            aligned, control, spec, stream(seed, "", "response"), core_count(jobs)
        )
    aligned.attrs["comparison"] = json.dumps(asdict(comparison))
    remarks += _doubts(aligned, posterior, stats)
    return {"posterior": posterior, "sample_stats": stats, "aligned": aligned}, remarks


def with_response(
    tree: xr.DataTree, dose: str | None, at: Any, jobs: int | None, progress: bool
) -> xr.DataTree:
    """A fit with the response for its present groups. Whatever fails here, the fit is kept."""
    groups = {name: x for name, x in trees.groups_of(tree).items() if name not in IN_FIT.values()}
    pooling, timelines, spec = (
        trees.pooling_of(tree),
        trees.timelines_of(tree),
        trees.specification_of(tree),
    )
    plate, remarks = groups["observed_data"], list[str]()
    treated = any(line.treatment is not None for line in timelines.values())
    if dose or (
        pooling["control"] and pooling["group_by"] and timelines and spec.treatment != "none"
    ):
        try:
            comparison = resolve_comparison(
                plate, pooling["group_by"], pooling["control"], dose, at
            )
            options, seed = (
                Preparation(**json.loads(tree.attrs["preparation"])),
                int(tree.attrs["seed"]),
            )
            found, remarks = find_response(
                plate, comparison, timelines, spec, options, seed, jobs, progress
            )
            groups |= {IN_FIT[name]: dataset for name, dataset in found.items()}
        except Exception as error:
            cause = (
                str(error) if isinstance(error, InputError) else f"It failed ({described(error)})."
            )
            remarks = [f"The fit has no response to a treatment. {cause}"]
    elif treated and (pooling["group_by"] or pooling["formulas"]):
        remarks = ["To see what the treatment did, give both --group-by and --control."]
    if not remarks and groups.keys() == tree.children.keys() and REMARKS not in tree.attrs:
        return tree
    for remark in remarks:
        log.info(remark)
    return trees.make_tree(groups, tree.attrs | {REMARKS: json.dumps(remarks)})
