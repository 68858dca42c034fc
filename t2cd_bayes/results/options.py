"""The options that a saved fit was made with."""

import json
from typing import Any

import xarray as xr

from t2cd_bayes.results.comparisons import without_background
from t2cd_bayes.results.tree import group, pooling_of
from t2cd_bayes.specs import specification


def options_of(tree: xr.DataTree) -> dict[str, Any]:
    """As `t2cd_bayes.fit` takes them, but for those of the response."""
    pooling = pooling_of(tree)
    grouped_by = json.loads(tree["replicates"].attrs["columns"])
    control, within = pooling["control"], pooling["within"]
    if within:
        # The pool's groups include the background, and its control is that of the reference.
        control, level = without_background(tree, control)
        within = f"{within}={level}"
    return json.loads(tree.attrs["preparation"]) | {
        "model": specification(
            json.loads(tree.attrs.get("successor", tree.attrs["specification"]))
        ),
        "pool": pooling["pool"],
        "group_by": pooling["group_by"] or [x for x in grouped_by if x != "experiment"],
        "formula": pooling["formulas"],
        "control": control,
        "within": within,
        "mle": str(group(tree, "mle")["method"].values[0]) if "mle" in tree.children else None,
        "seed": int(tree.attrs["seed"]),
    }
