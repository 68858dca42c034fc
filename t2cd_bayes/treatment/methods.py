"""How a response was found, in words for a paper. They are saved with it."""

from collections.abc import Iterator
from importlib.metadata import version

import xarray as xr

from t2cd_bayes.results.convergence import MAX_DIVERGING, MAX_R_HAT, MIN_ESS
from t2cd_bayes.results.response_groups import treatment_hours
from t2cd_bayes.specs import Specification
from t2cd_bayes.support.wording import counted, joined
from t2cd_bayes.treatment.comparison import Comparison
from t2cd_bayes.treatment.sampling import Sampled
from t2cd_bayes.version import __version__


def caveat(aligned: xr.Dataset) -> str:
    """What the findings end with."""
    if aligned.sizes["experiment"] == 1:
        return "These are the wells of one experiment. Another may respond differently."
    return (
        "A verdict is about the mean of these experiments. For a claim about the cells, quote the "
        "interval between experiments."
    )


def _sentences(
    aligned: xr.Dataset, comparison: Comparison, spec: Specification, run: Sampled, seed: int
) -> Iterator[str]:
    bins, freedom = aligned["hours"].values, spec.hyperparameters["response_scatter"]["freedom"]
    yield (
        f"The response to the treatment at {treatment_hours(aligned)} was estimated from "
        f"{counted(aligned.sizes['well'])} with t2cd_bayes {__version__}."
    )
    divided = "divided by that baseline and " if aligned.attrs["relative"] else ""
    yield (
        f"Each well's change from its last readings before the treatment was {divided}averaged in "
        f"{bins.size} bins, from {bins[0]:.3g} to {bins[-1]:.3g} h after it; bins without readings "
        "stayed missing. The curves were rotated into the principal components of the differences "
        "between replicates. The score of well w in component k was modelled as y[w, k] = m[c, k] "
        f"+ s[w, k] e, where c is its group (by {joined(comparison.group_by)}) in its experiment, "
        f"e is Student-t with {freedom:g} degrees of freedom, and log s[w, k] sums terms for "
        "the component, the group and the well. The means m had wide priors and were not shrunk."
    )
    yield (
        "Each difference from the control also had terms with median zero for the plate's "
        "handling, the wells' places and the group's course before the treatment. Their standard "
        "deviations were read from the plate, and they widened the intervals."
    )
    if comparison.within:
        yield (
            f"Each group was compared with the control at the same {comparison.within}, and an "
            f"interaction is that difference less the same at {comparison.level}."
        )
    if aligned.sizes["experiment"] > 1:
        yield (
            "A group's response is the mean of its differences in the experiments that had it. "
            "Intervals between experiments are for the mean of a normal population of experiments."
        )
    draws = len(run.draws["cell_mean"]) // spec.chains
    yield (
        f"The model was sampled with NUTS (PyMC {version('pymc')}, nutpie {version('nutpie')}; "
        f"{spec.chains} chains of {draws} draws; seed {seed}). The chains "
        f"{'met' if run.diagnostics.converged else 'did not meet'} the limits for convergence "
        f"(R-hat {MAX_R_HAT}, bulk effective size {MIN_ESS}, {MAX_DIVERGING:.0%} divergent). A "
        f"group was called clear if the 90% credible band of its difference from "
        f"“{comparison.control}”, simultaneous over all hours and groups, left zero. No verdict "
        "rested on a single well of the control."
    )
    if comparison.dose:
        yield (
            f"Four-parameter Hill curves in {comparison.dose} were fitted to the groups' estimates "
            "and their errors. The relative EC50 and the absolute IC50 were given only for a "
            "monotone response, and if their 90% intervals lay within the doses."
        )


def methods(
    aligned: xr.Dataset, comparison: Comparison, spec: Specification, run: Sampled, seed: int
) -> str:
    return " ".join(_sentences(aligned, comparison, spec, run, seed))
