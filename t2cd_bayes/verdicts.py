"""Whether a well's estimates can be trusted, and what to do if not."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.ndimage import median_filter

from t2cd_bayes.model.draws import Draws
from t2cd_bayes.model.equilibrium import d_grid
from t2cd_bayes.model.problem import Problem
from t2cd_bayes.model.residuals import Residuals, autocorrelation, find_residuals
from t2cd_bayes.preparation.artefacts import MAD_TO_SD

# Wells with these flags have no d worth pooling.
UNPOOLABLE = ("no_growth", "no_equilibrium")


@dataclass(frozen=True)
class Flag:
    name: str
    note: str


def _no_growth(problem: Problem) -> str | None:
    value = problem.series.value[problem.series.observed]
    smooth = median_filter(value, max(3, value.size // 40 | 1), mode="nearest")
    movement = np.ptp(smooth[1:-1])
    noise = MAD_TO_SD * np.median(np.abs(np.diff(value, 2))) / np.sqrt(6)
    noise = max(noise, 3 * problem.scales.rounding * problem.scales.spread)
    advice = "check that the well holds cells and that its electrode works."
    if np.mean(value == np.median(value)) > 0.9:
        return f"Nearly every reading is {np.median(value):g}: {advice}"
    if movement < 6 * noise:
        return f"The curve moves little more than its noise: {advice}"
    start, late = np.median(value[:3]), problem.scales.restore(np.array(problem.scales.late_level))
    # An impedance has a true zero, so a small change relative to its level is drift.
    if value.min() > 0 and movement < 0.15 * start and late < 1.04 * start:
        return (
            "The curve never rises, and moves by only "
            f"{movement / start:.0%} of its level: {advice}"
        )
    return None


def _no_equilibrium(p_equilibrium: float) -> str | None:
    if p_equilibrium >= 0.5:
        return None
    return (
        f"The curve is still drifting after tau (probability of equilibrium {p_equilibrium:.2f}), "
        "so tau and d describe no plateau: record for longer, or end --window before a decline."
    )


def _tau_at_bound(problem: Problem, tau: np.ndarray) -> str | None:
    times = np.unique(problem.series.time[problem.candidates.slot])
    if times.size < 5:
        return None
    edge = times.size // 50
    for side, bound, share in (
        ("earliest", times[0], np.mean(tau <= times[edge])),
        ("latest", times[-1], np.mean(tau >= times[-1 - edge])),
    ):
        if share > 0.2:
            return (
                f"tau is at the {side} candidate ({bound:.4g} h) with probability {share:.2f}, "
                "so the change may lie beyond it: widen --tau-range."
            )
    return None


def _d_at_bound(problem: Problem, d: np.ndarray) -> str | None:
    low, high = d_grid(problem.spec.priors["d"]).nodes[[0, -1]]
    for bound in (low, high):
        if low < high and np.mean(np.abs(d - bound) < 0.02 * (high - low)) > 0.3:
            return f"d piles up at its limit of {bound:g}: read it as that or beyond."
    return None


def _two_change_points(problem: Problem, tau: np.ndarray) -> str | None:
    """Look for a long stretch with next to no probability and a good share on either side."""
    slots = np.searchsorted(problem.series.time, np.sort(tau))
    sparse, side = slots.size // 25, slots.size // 8
    gaps = slots[side + sparse : -side] - slots[side : -side - sparse]
    if gaps.max() < max(0.08 * problem.y.size, 4):
        return None
    early, late = np.split(np.sort(tau), [side + int(gaps.argmax()) + sparse // 2])
    share = early.size / tau.size
    return (
        f"Two change points are plausible: near {np.median(early):.4g} h (probability {share:.2f}) "
        f"and near {np.median(late):.4g} h ({1 - share:.2f}). Look at the plot, and narrow "
        "--tau-range if you know which is meant."
    )


def _wild_readings(problem: Problem) -> np.ndarray:
    """The times of readings further from their neighbours than the whole curve moves.

    Bursts of them are no isolated spikes, and the trend's variance would swell to hide them.
    """
    time, value = (x[problem.series.observed] for x in (problem.series.time, problem.series.value))
    smooth = median_filter(value, 9, mode="nearest")
    return time[np.abs(value - smooth) > np.ptp(smooth)]


def _poor_fit(problem: Problem, residuals: Residuals) -> str | None:
    """Each test needs both a clear signal and a size that matters, since runs can be long."""
    faults = [f"the reading at {hour:.4g} h is wild" for hour in _wild_readings(problem)[:1]]
    for regime, scores in residuals.regimes.items():
        count = int(np.isfinite(scores).sum())
        if count >= 20:
            correlation = autocorrelation(scores, 3)
            worst = int(np.abs(correlation).argmax())
            if abs(correlation[worst]) > max(
                0.2 if regime == "equilibrium" else 0.4, 3.8 / count**0.5
            ):
                faults.append(
                    f"the {regime}'s residuals are correlated "
                    f"({correlation[worst]:+.2f} at lag {worst + 1})"
                )
    scores = residuals.regimes["equilibrium"]
    worst = int(np.nanargmax(np.abs(scores)))
    if abs(scores[worst]) > 6:
        hour = problem.series.time[residuals.tau_slot + worst]
        faults.append(f"the reading at {hour:.4g} h is {abs(scores[worst]):.0f} sds off")
    seen = scores[np.isfinite(scores)]
    if seen.size >= 40 and seen.std() > 2 * stats.median_abs_deviation(seen, scale="normal"):
        faults.append("a few large jumps make up most of the equilibrium's noise")
    calm, rough = sorted(np.array_split(seen**2, 2), key=np.mean)
    if rough.mean() > calm.mean() * max(4, stats.f.isf(1e-4, rough.size, calm.size)):
        faults.append("the equilibrium's noise changes in size")
    if not faults:
        return None
    return (
        f"The model fits poorly: {', and '.join(faults)}. The intervals may be too narrow; "
        "look at the plot, and leave disturbances out with --window or --exclude."
    )


def _coarse_values(problem: Problem, nu: np.ndarray) -> str | None:
    if problem.scales.rounding * problem.scales.spread < 0.35 * np.median(nu):
        return None
    return (
        "The readings are rounded about as coarsely as they fluctuate, which lowers d: "
        "export more digits, or use the raw resistance."
    )


def judge(problem: Problem, draws: Draws, p_equilibrium: float) -> list[Flag]:
    if note := _no_growth(problem):
        # Without growth there is no change point, and every other check would only repeat that.
        return [Flag("no_growth", note)]
    notes = {
        "no_equilibrium": _no_equilibrium(p_equilibrium),
        "tau_at_bound": _tau_at_bound(problem, draws["tau"]),
        "d_at_bound": _d_at_bound(problem, draws["d"]),
        "two_change_points": _two_change_points(problem, draws["tau"]),
        "poor_fit": _poor_fit(problem, find_residuals(problem, draws)),
        "coarse_values": _coarse_values(problem, draws["nu"]),
    }
    return [Flag(name, note) for name, note in notes.items() if note]


def not_converged(r_hat: float, ess: float, diverging: float) -> Flag:
    return Flag(
        "not_converged",
        f"Sampling did not converge (R-hat {r_hat:.3f}, effective size {ess:.0f}, "
        f"{diverging:.1%} divergent): narrow --tau-range, or raise draws in the specification.",
    )
