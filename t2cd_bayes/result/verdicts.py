"""Whether a well's estimates can be trusted, and what to do if not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from t2cd_bayes.draws import Draws
from t2cd_bayes.inference.convergence import Diagnostics
from t2cd_bayes.model.change_point.later import LEAST_AFTER
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.result.collapse import collapse_probability
from t2cd_bayes.result.memory import d_at_bound, d_undetermined
from t2cd_bayes.result.misfits import find_misfits
from t2cd_bayes.result.residuals import find_residuals

# Wells with these flags have no tau or d worth pooling. One that still grows enters as censored.
UNPOOLABLE = ("no_growth", "no_change_point", "no_equilibrium", "not_converged")
# How long an event that the model leaves out can draw tau to itself.
_JOLT_HOURS = 2.0


@dataclass(frozen=True)
class Finding:
    """A flag is for what the user must act on. A finding with no flag only adds to the note."""

    flag: str
    note: str


def _no_equilibrium(well: PreparedWell, growing: float, collapsing: float) -> str | None:
    if max(growing, collapsing) <= 0.5:
        return None
    if growing > collapsing:
        advice = "" if well.series.interrupted else ": record for longer"
        if well.series.cut_short:
            advice = ". Its readings stop before the run does: are they over the reader's range"
        return (
            f"The well is still growing at {well.time[-1]:.4g} h (probability {growing:.2f}), so "
            f"its tau is later than the one given, and d describes no plateau{advice}"
            + ("?" if well.series.cut_short else ".")
        )
    return (
        "The well collapses after tau, so d describes no plateau: end --window before the "
        "collapse, or give the treatment's hour with --treated-at."
    )


def _tau_at_event(well: PreparedWell, tau: np.ndarray, events: Sequence[float]) -> str | None:
    near = max(1.0, 3 * well.series.interval)
    recovery = well.spec.recovery if well.series.events else _JOLT_HOURS
    for hour in events:
        inside = (hour - near / 2 <= tau) & (tau <= hour + recovery + near)
        if hour < well.time[-1] and inside.mean() > 0.5:
            return (
                f"tau lies at the event at {hour:.4g} h or in the recovery from it, so the "
                "handling may have set it: quote its interval, and not one hour."
            )
    return None


def tau_at_bound(well: PreparedWell, tau: np.ndarray) -> str | None:
    times = np.unique(well.tau)
    if times.size < 5:
        return None
    edge = times.size // 50
    for side, bound, share, by_event in (
        (
            "earliest",
            times[0],
            np.mean(tau <= times[edge]),
            times[0] < well.series.growing_until + well.spec.recovery,
        ),
        (
            "latest",
            times[-1],
            np.mean(tau >= times[-1 - edge]),
            well.series.observed[well.candidates.slot[-1] :].sum() <= LEAST_AFTER,
        ),
    ):
        # No wider range would help where an event or the last reading sets the bound, nor where
        # the probability has fallen to nothing before it.
        reaches = np.mean(tau == bound) > 0.01
        if share > 0.2 and reaches and not (by_event and well.spec.tau_range is None):
            return (
                f"tau is at the {side} candidate ({bound:.4g} h) with probability {share:.2f}, "
                "so the change may lie beyond it: widen --tau-range."
            )
    return None


def _two_change_points(well: PreparedWell, tau: np.ndarray) -> str | None:
    """Look for a long stretch with next to no probability and a good share on either side."""
    slots = np.searchsorted(well.time, np.sort(tau))
    sparse, side = slots.size // 25, slots.size // 8
    gaps = slots[side + sparse : -side] - slots[side : -side - sparse]
    if gaps.max() < max(0.08 * well.time.size, 4):
        return None
    early, late = np.split(np.sort(tau), [side + int(gaps.argmax()) + sparse // 2])
    share = early.size / tau.size
    return (
        f"Two change points are plausible: near {np.median(early):.4g} h (probability {share:.2f}) "
        f"and near {np.median(late):.4g} h ({1 - share:.2f}). Look at the plot, and narrow "
        "--tau-range if you know which is meant."
    )


def _coarse_values(well: PreparedWell, nu: np.ndarray) -> str | None:
    if well.scales.rounding * well.scales.sd < 0.35 * np.median(nu):
        return None
    return (
        "The readings are rounded about as coarsely as they fluctuate, which lowers d: "
        "export more digits, or use the raw resistance."
    )


def _misfit_findings(well: PreparedWell, draws: Draws) -> list[Finding]:
    grave, slight = find_misfits(well, find_residuals(well, draws))
    findings = [
        Finding(
            "poor_fit",
            f"The model fits poorly: {', and '.join(grave)}. The intervals may be too narrow; "
            "look at the plot, and leave disturbances out with --window or --exclude.",
        ),
        Finding("", f"In the residuals, {', and '.join(slight)}."),
    ]
    return [finding for finding, faults in zip(findings, (grave, slight), strict=True) if faults]


def judge(
    well: PreparedWell, draws: Draws, growing: float, events: Sequence[float] = ()
) -> list[Finding]:
    """``growing`` is the probability that the well still grows."""
    tau = draws["tau"]
    notes = {
        "no_equilibrium": _no_equilibrium(well, growing, collapse_probability(well, tau)),
        "tau_at_event": _tau_at_event(well, tau, events),
        "tau_at_bound": None if growing > 0.5 else tau_at_bound(well, tau),
        "d_at_bound": d_at_bound(well, draws),
        "d_undetermined": d_undetermined(well, draws),
        "two_change_points": _two_change_points(well, tau),
        "coarse_values": _coarse_values(well, draws["nu"]),
    }
    flags = [Finding(name, note) for name, note in notes.items() if note]
    if well.equilibrium.too_gappy:
        note = (
            "So many readings are missing that short memory and changing noise were not averaged "
            "over, and d may be too certain: a wider --interval leaves fewer gaps."
        )
        flags.append(Finding("many_gaps", note))
    return flags + _misfit_findings(well, draws)


def empty(reason: str, electrodes: bool) -> Finding:
    advice = "there is no growth for tau to end"
    if electrodes:
        advice = "check that the well holds cells and that its electrode works"
    return Finding("no_growth", f"{reason}: {advice}.")


def no_change_point(probability: float) -> Finding:
    return Finding(
        "no_change_point",
        f"The readings may be one fluctuation from start to end: a change point has probability "
        f"{probability:.2f}. Do not use tau, nor d, which describes only the readings after it.",
    )


def not_converged(found: Diagnostics, missed: float = 0.0) -> Finding:
    if found.converged:
        cause = f"{missed:.0%} of tau's probability lies where the sampler did not look"
    else:
        cause = (
            f"R-hat {found.r_hat:.3f}, effective size {found.ess:.0f}, "
            f"{found.diverging:.1%} divergent"
        )
    return Finding(
        "not_converged",
        f"Sampling did not converge ({cause}): narrow --tau-range, or raise draws in the "
        "specification.",
    )


def as_columns(findings: Sequence[Finding]) -> dict[str, str]:
    return {
        "flags": ";".join(finding.flag for finding in findings if finding.flag),
        "advice": " ".join(finding.note for finding in findings),
    }
