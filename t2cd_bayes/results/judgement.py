"""Each well's final verdict, from its own fit, its replicates and its pool."""

import json
import re
from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

from t2cd_bayes.results import tree as trees
from t2cd_bayes.results.flags import EVERYTHING, as_columns, findings_in, gives, status
from t2cd_bayes.results.memory_checks import d_not_found
from t2cd_bayes.results.tables import well_frame

_MOST_SENTENCES = 2


def _kind(note: str) -> str:
    return re.sub(r"[\d.,]+", "", note)


def final_verdicts(tree: xr.DataTree) -> pd.DataFrame:
    """One row a well: ``status``, ``flags``, ``note``, and which of its numbers it ``has_``."""
    own, spec = well_frame(trees.group(tree, "verdicts")), trees.specification_of(tree)
    groups = [name for name in ("replicates", "pooling") if name in tree.children]
    later = [trees.group(tree, name)["findings"].to_series() for name in groups]
    d, own_d = trees.group(tree, "posterior")["d"], trees.own_draws(tree)["d"]
    prepared = {name: json.loads(text or "[]") for name, text in own["preparation"].items()}
    # What was done to most of a plate's wells is no note of one well.
    counts = Counter(kind for notes in prepared.values() for kind in set(map(_kind, notes)))
    rows = {}
    for name, well in own.iterrows():
        if name not in d.indexes["well"]:
            rows[name] = {
                "status": "skipped",
                "flags": "",
                "note": well["advice"],
                "preparation": "",
            }
            continue
        findings = [x for saved in later for x in findings_in(saved[name])]
        findings += findings_in(well["findings"])
        has_own_d = gives(findings, "d") and not d_not_found(spec, own_d.sel(well=name).values)
        if gives(findings, "d") and (vague := d_not_found(spec, d.sel(well=name).values)):
            findings.append(vague)
        notes = [x.note for x in sorted(findings, key=lambda x: not x.flag) if x.note]
        notes += [
            note
            for i, note in enumerate(prepared[name])
            if i < well["n_disturbances"] or counts[_kind(note)] <= max(len(own) / 2, 1)
        ]
        rows[name] = {
            "status": status(findings),
            "flags": as_columns(findings)["flags"],
            "note": " ".join(notes[:_MOST_SENTENCES]),
            "preparation": " ".join(prepared[name]),
            "has_own_d": has_own_d,
            **{f"has_{what}": gives(findings, what) for what in EVERYTHING},
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    has = ["has_own_d", *(f"has_{what}" for what in EVERYTHING)]
    table[has] = np.equal(table[has], True)
    censored = own["censored"] == 1
    return table.assign(censored=censored, has_plateau=table["has_growth"] & ~censored)
