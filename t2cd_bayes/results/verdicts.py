"""Which of its numbers a well can give by itself, and why not the others."""

from collections.abc import Sequence

import numpy as np

from t2cd_bayes.model.change_point.candidates import LEAST_AFTER, handover
from t2cd_bayes.model.prepared.prepared_well import PreparedWell
from t2cd_bayes.preparation.shape import LEFT, LEFT_AFTER_A_FALL
from t2cd_bayes.results.convergence import Diagnostics
from t2cd_bayes.results.flags import EVERYTHING, Finding
from t2cd_bayes.results.memory_checks import too_few_for_d
from t2cd_bayes.results.misfits import misfits
from t2cd_bayes.results.residuals import find_residuals
from t2cd_bayes.support.draws import Draws

# How long an event that the model leaves out can draw tau to itself.
_JOLT_HOURS = 2.0
# tau lies beyond its range if the outer fiftieth of the candidates has this probability.
_PILE = 0.2
# With fewer candidates, the user has all but fixed tau.
_FEW_CANDIDATES = 5


def _is_sharp(draws: Draws) -> bool:
    return bool(np.mean(draws.get("sharp", 1.0)) > 0.5)


def _still_growing(well: PreparedWell) -> Finding:
    advice = "." if well.series.interrupted else ": record for longer."
    if well.series.cut_short:
        advice = ", where its readings stop: are they over the reader's range?"
    note = f"It still grows at {well.time[-1]:.4g} h{advice}"
    return Finding("no_equilibrium", note, ("tau", "d", "level"), is_fault=False)


def collapse(well: PreparedWell, draws: Draws) -> Finding | None:
    shape = well.series.shape
    # Readings far below zero are no culture's, and their trend may end anywhere.
    if not shape.rests or shape.direction < 0 or shape.smooth.min() < -LEFT * shape.rise:
        return None
    after = shape.height[shape.top :]
    lost = after[: -shape.duration] - after[shape.duration :]
    if after[-1] > (LEFT_AFTER_A_FALL if (lost > 0.5).any() else LEFT):
        return None
    note = (
        f"It collapses after its top at {well.time[shape.top]:.4g} h: end --window before that, or "
        "give the treatment's hour with --treated-at."
    )
    # A sharp change then marks the collapse, and not the end of growth.
    return Finding("no_equilibrium", note, ("d", "level", *(["tau"] if _is_sharp(draws) else [])))


def _tau_at_event(well: PreparedWell, draws: Draws, events: Sequence[float]) -> Finding | None:
    tau, near = draws["tau"], max(1.0, 3 * well.series.interval)
    recovery = well.spec.recovery if well.series.events else _JOLT_HOURS
    for hour in events if _is_sharp(draws) else ():
        inside = (hour - near / 2 <= tau) & (tau <= hour + recovery + near)
        if hour < well.time[-1] and inside.mean() > 0.5:
            note = f"The only sharp change is the plate's handling at {hour:.4g} h."
            return Finding("tau_at_event", note, ("tau", "d", "level"))
    return None


def tau_at_bound(well: PreparedWell, tau: np.ndarray) -> Finding | None:
    """No wider range would help where an event or the last reading sets the bound."""
    times, series = np.unique(well.tau), well.series
    if times.size < _FEW_CANDIDATES and well.candidates.sharp.all():
        return None
    edge, chosen = times.size // 50, well.spec.tau_range is not None
    can_move = {
        "before": chosen or times[0] >= series.growing_until + well.spec.recovery,
        "after": chosen or series.observed[series.time >= times[-1]].sum() > LEAST_AFTER,
    }
    # A curve that has come to rest has no later candidates, whatever the range.
    if not well.candidates.sharp.all():
        slack = 2 * series.interval
        first, last = well.spec.tau_range or (-np.inf, np.inf)
        can_move = {"before": times[0] < first + slack, "after": times[-1] > last - slack}
    for side, bound, piled in (
        ("before", times[0], tau <= times[edge]),
        ("after", times[-1], tau >= times[-1 - edge]),
    ):
        if can_move[side] and piled.mean() > _PILE and np.mean(tau == bound) > 0.01:
            note = (
                f"Growth may end {side} {bound:.4g} h, outside the candidates: widen --tau-range."
            )
            return Finding("tau_at_bound", note, ("tau", "d", "level"))
    return None


def _two_change_points(well: PreparedWell, draws: Draws) -> Finding | None:
    """Look for a long span with next to no probability and a good share on either side."""
    tau = np.sort(draws["tau"])
    slots = np.searchsorted(well.time, tau)
    sparse, side = slots.size // 25, slots.size // 8
    gaps = slots[side + sparse : -side] - slots[side : -side - sparse]
    if gaps.max() < max(0.08 * well.time.size, 4):
        return None
    early, late = np.split(tau, [side + int(gaps.argmax()) + sparse // 2])
    return Finding(
        "",
        f"tau's interval spans two change points, near {np.median(early):.4g} h (probability "
        f"{early.size / tau.size:.2f}) and near {np.median(late):.4g} h.",
    )


def of_equilibrium(well: PreparedWell, draws: Draws) -> list[Finding]:
    start = np.quantile(handover(draws), 0.5, method="inverted_cdf") if well.grows else -np.inf
    too_few = too_few_for_d(well, start, well.grows and well.series.interrupted)
    found = misfits(well, find_residuals(well, draws), well.grows and _is_sharp(draws), not too_few)
    return [*found, too_few] if too_few else found


def of_growth(
    well: PreparedWell, draws: Draws, growing: float, events: Sequence[float] = ()
) -> list[Finding]:
    """``growing`` is the probability that the well still grows."""
    if growing > 0.5:
        return [_still_growing(well)]
    beyond = collapse(well, draws) or _tau_at_event(well, draws, events)
    if beyond := beyond or tau_at_bound(well, draws["tau"]):
        return [beyond]
    return [*of_equilibrium(well, draws), *filter(None, [_two_change_points(well, draws)])]


def empty(reason: str, electrodes: bool) -> Finding:
    advice = ": check that the well holds cells and that its electrode works" if electrodes else ""
    return Finding("no_growth", f"{reason}{advice}.", EVERYTHING)


def lost_its_cells() -> Finding:
    """What then fluctuates is the instrument."""
    note = "It has fallen back to the level that it grew from: for a d, end --window before that."
    return Finding("no_equilibrium", note, EVERYTHING)


def no_change_point(reason: str) -> Finding:
    note = f"{reason}, so there is no tau, and d is that of all the readings."
    return Finding("no_change_point", note, ("tau", "growth"), is_fault=False)


def not_converged(found: Diagnostics, missed: float = 0.0) -> Finding:
    cause = (
        f"R-hat {found.r_hat:.3f}, effective size {found.ess:.0f}, {found.diverging:.1%} divergent"
    )
    if found.converged:
        cause = f"{missed:.0%} of tau's probability lies where the sampler did not look"
    note = f"Sampling did not converge ({cause}): narrow --tau-range, or raise the model's draws."
    return Finding("not_converged", note, EVERYTHING)
