"""Where a response stands in a tree: alone, in ArviZ's groups, or beside a fit's."""

import json

import xarray as xr

from t2cd_bayes.result.storage import RESPONSE
from t2cd_bayes.result.tree import group, make_tree
from t2cd_bayes.treatment.comparison import Comparison

# Its groups' names when it stands alone, and in a fit.
IN_FIT = {"posterior": "response", "sample_stats": "response_stats", "aligned": "response_aligned"}
REMARKS = "response_remarks"


def response_of(tree: xr.DataTree) -> xr.DataTree | None:
    """A fit's response, as a tree of its own. A response alone is its own."""
    if tree.attrs["format"] == RESPONSE:
        return tree
    if IN_FIT["posterior"] not in tree.children:
        return None
    names = IN_FIT | {"observed_data": "observed_data"}
    groups = {name: group(tree, in_fit) for name, in_fit in names.items()}
    return make_tree(groups, tree.attrs | {"format": RESPONSE, "remarks": "[]"})


def response_remarks(tree: xr.DataTree) -> list[str]:
    return json.loads(tree.attrs.get(REMARKS, "[]"))


def comparison_of(tree: xr.DataTree) -> Comparison:
    return Comparison(**json.loads(tree["aligned"].attrs["comparison"]))
