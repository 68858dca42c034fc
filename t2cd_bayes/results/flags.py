"""Every flag, with what it means. A flag names a fault, or the reason for a blank."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

# In the order in which they are shown: a title, and what to do.
FLAG_MEANINGS = {
    "skipped": ("Skipped", "They could not be fitted. Each one's panel says why."),
    "no_growth": ("No growth", "They look empty or dead."),
    "copied_well": ("Copies", "They repeat another well's readings, and count once."),
    "unlike_replicates": (
        "Unlike their replicates",
        "Their rise or its timing lies far from the others', so they are left out of the groups.",
    ),
    "not_converged": ("Did not converge", "Narrow the range of tau, or ask for more draws."),
    "no_equilibrium": ("No equilibrium", "They still grow, or collapse after their top."),
    "no_change_point": ("No change point", "They fluctuate from start to end, and have only d."),
    "poor_fit": ("Poor fit", "The residuals show something that the model lacks."),
    "tau_at_event": ("tau at an event", "The handling of the plate would set their tau."),
    "tau_at_bound": ("tau beyond its range", "Widen the range."),
    "d_at_bound": ("d beyond its range", "No d from -0.5 to 1.5 describes their fluctuations."),
    "d_undetermined": ("Too few readings for d", "Record for longer, or more often."),
    "pool_conflict": ("At odds with their group", "Their d is far from the others'."),
}
EVERYTHING = ("tau", "d", "level", "growth")


@dataclass(frozen=True)
class Finding:
    """One with no flag only adds to the note."""

    flag: str
    note: str
    """One sentence."""
    blanks: tuple[str, ...] = ()
    """Of `EVERYTHING`. The level is mu, nu and the terms, and the growth is its landmarks."""
    is_fault: bool = True
    """Whether something is wrong with the well or its fit."""


def findings_in(saved: str) -> list[Finding]:
    """From a well's ``findings`` in the group ``verdicts``."""
    return [Finding(**finding) for finding in json.loads(saved or "[]")]


def as_columns(findings: Sequence[Finding]) -> dict[str, str]:
    return {
        "flags": ";".join(dict.fromkeys(finding.flag for finding in findings if finding.flag)),
        "advice": " ".join(finding.note for finding in findings),
    }


def status(findings: Sequence[Finding]) -> str:
    return "flagged" if any(finding.flag and finding.is_fault for finding in findings) else "ok"


def gives(findings: Sequence[Finding], what: str) -> bool:
    return not any(what in finding.blanks for finding in findings)
