"""Each experiment's events and treatment, and the hours that its wells share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from t2cd_bayes.errors import InputError
from t2cd_bayes.plate import listed, readings
from t2cd_bayes.preparation.events import (
    BEFORE_EVENT,
    Trait,
    ensure_events,
    event_traits,
    experiment_rows,
    traits_of,
)
from t2cd_bayes.preparation.series import MIN_READINGS, TIME_TOLERANCE, Span
from t2cd_bayes.support.time_units import HOURS, TimeUnit

# Users note when they finished pipetting. An hour this soon after an event means that event.
NOTED_LATE = 2.0
# Wells have not been jolted if they moved by at most this many of their usual steps.
_CALM = 2.0
# A treatment has at least this share of the run after it.
_AFTER = 0.1
# Growth runs through an event only if this many readings follow the recovery.
_LEAST_RECOVERED = 8
# Hours. The wells of one sweep are read one after another.
_SAME_SWEEP = 0.4

type Setting = str | Sequence[float]
""" ``"auto"``, ``"none"`` or hours."""


@dataclass(frozen=True)
class Timeline:
    """One experiment. Each hour is that of the last reading before."""

    events: tuple[float, ...]
    """All that were found or given, even if the specification does not use them."""
    treatment: float | None
    end: float | None
    """Where the fitted hours end, unless they run to the last reading."""
    doubt: str = ""
    """Why the choice of the treatment is unclear, if it is."""
    from_start: bool = False
    """Whether the wells were treated before their first readings."""

    def hour_of(self, time: np.ndarray, marks: Sequence[float]) -> float:
        """The treatment on the clock of a well with readings at ``time``, and events ``marks``."""
        assert self.treatment is not None
        if not self.from_start:
            return on_own_clock(self.treatment, marks if self.treatment in self.events else ())
        # Wells are read one after another. One that lacks the first sweep has no baseline.
        time = time[np.isfinite(time)]
        in_first = time.size > 1 and time[0] - self.treatment < 0.75 * np.median(np.diff(time))
        return float(time[0]) if in_first else self.treatment


def on_own_clock(hour: float, marks: Sequence[float]) -> float:
    """A timeline's hour for a well whose events, from `events_of`, are ``marks``."""
    return min(
        (x for x in marks if abs(x - hour) < _SAME_SWEEP), key=lambda x: abs(x - hour), default=hour
    )


def _meant(hour: float, events: Sequence[float]) -> float:
    """The nearest event if the hour can mean it, or else the hour itself."""
    nearest = min(events, key=lambda event: abs(hour - event), default=hour)
    # An hour well before an event may be a pretreatment's, whose baseline must come before it.
    return nearest if -_SAME_SWEEP < hour - nearest <= NOTED_LATE else hour


def _before_the_move(
    hour: float, event: float, wells: Sequence[tuple[np.ndarray, np.ndarray]]
) -> float:
    """A given ``hour``, unless the wells had been jolted by then, after the ``event`` before it.

    An event can be found a reading early, as where the instrument starts to read more often.
    """
    moves, usual = [], []
    for time, value in wells:
        if (before := value[time <= event + TIME_TOLERANCE]).size > 5:
            since = value[(time > event + TIME_TOLERANCE) & (time <= hour + TIME_TOLERANCE)]
            moves.append(np.abs(since - before[-1]).max(initial=0))
            usual.append(np.abs(np.diff(before[-20:])).mean())
    calm = moves and np.median(moves) <= _CALM * np.median(usual) and max(moves) > 0
    return hour if calm else event


def _choose_treatment(
    traits: dict[float, Trait], run: Span, expected: bool
) -> tuple[float | None, str]:
    """The treatment among the events, and any doubt about it."""
    hours = [hour for hour in traits if run[1] - hour >= _AFTER * (run[1] - run[0])]
    parted = [hour for hour in hours if traits[hour] & Trait.PARTED]
    if len(hours) > 2:
        return (parted or hours[-1:])[0], f"the plate was handled {len(traits)} times"
    if not hours:
        return None, ""
    if traits[hours[-1]] & (Trait.SOME_SETTLED | Trait.PARTED):
        earlier = hours[0] in parted[: len(hours) - 1]
        return hours[-1], "the wells already part ways before it" if earlier else ""
    calm = "the wells were still growing, and do not part ways after it"
    return (hours[-1] if expected or len(hours) > 1 else None), calm


def _end(
    traits: dict[float, Trait], treatment: float | None, clock: np.ndarray, recovery: float
) -> float | None:
    """The treatment, or an earlier event by which most wells have settled."""
    ends = [hour for hour in traits if traits[hour] & Trait.MOST_SETTLED]
    ends += [] if treatment is None else [treatment]
    usable = [hour for hour in (*traits, *ends) if (clock <= hour).sum() >= MIN_READINGS]
    end = min((hour for hour in ends if hour in usable and hour < clock[-1]), default=np.inf)
    for hour in sorted(traits, reverse=True):
        recovered = (hour + recovery < clock) & (clock <= end)
        if hour in usable and hour < min(end, clock[-1]) and recovered.sum() < _LEAST_RECOVERED:
            end = hour
    return None if np.isinf(end) else end


def _given_treatments(setting: Setting, experiments: Sequence[str]) -> dict[str, float]:
    if isinstance(setting, str):
        return {}
    if len(setting) not in (1, len(experiments)):
        named = f" ({listed(experiments)})" if len(experiments) > 1 else ""
        raise InputError(
            f"--treated-at takes one hour for all experiments or one for each, but has "
            f"{len(setting)} for {len(experiments)}{named}."
        )
    return dict(zip(experiments, np.resize(setting, len(experiments)).tolist(), strict=True))


def find_timelines(
    plate: xr.Dataset,
    events: Setting = "auto",
    treated_at: Setting = "auto",
    *,
    recovery: float = 0.0,
    window: Span | None = None,
    tau_from: float = -np.inf,
    expected: bool = False,
) -> dict[str, Timeline]:
    """By experiment. The fitted hours lie in the ``window``, and go on past ``tau_from``.

    With ``expected`` the user says that there was a treatment, so a doubtful event is taken for it.
    """
    plate = ensure_events(plate)
    time, marked, bits = plate["time"].values, plate[BEFORE_EVENT].values == 1, traits_of(plate)
    by_experiment = experiment_rows(plate)
    given, timelines = _given_treatments(treated_at, list(by_experiment)), {}
    for experiment, rows in by_experiment.items():
        wells = [readings(plate.isel(well=row)) for row in rows]
        clock, row = (
            max((series for series, _ in wells), key=len),
            rows[marked[rows].sum(1).argmax()],
        )
        if clock.size < 2:
            timelines[experiment] = Timeline((), None, None)
            continue
        run = float(clock[0]), float(clock[-1])
        series = time[row, marked[row]].tolist(), map(Trait, bits[row, marked[row]].tolist())
        traits = found = dict(zip(*series, strict=True))
        if not isinstance(events, str):
            hours = [hour for hour in events if run[0] <= hour < run[1]]
            traits = {
                hour: found.get(_meant(hour, [*found])) or event_traits(wells, hour, end)
                for hour, end in zip(hours, [*hours[1:], run[1]], strict=False)
            }
        treatment, doubt = given.get(experiment), ""
        if treated_at == "auto":
            treatment, doubt = _choose_treatment(traits, run, expected)
        elif treatment is not None and treatment >= run[1]:
            raise InputError(
                f"--treated-at {treatment:g} lies after the last reading"
                f"{f' of {experiment}' if experiment else ''}, at {run[1]:.4g} h."
            )
        elif treatment is not None and events != "none":
            event = _meant(treatment, list(traits))
            treatment = _before_the_move(treatment, event, wells) if events == "auto" else event
            traits = {treatment if hour == event else hour: x for hour, x in traits.items()}
        from_start = treated_at == "start"
        if from_start:
            treatment = min(float(times[0]) for times, _ in wells if times.size)
        first, last = window or run
        inside = clock[(first - TIME_TOLERANCE <= clock) & (clock <= last + TIME_TOLERANCE)]
        used = {h: kind for h, kind in traits.items() if h > tau_from and events != "none"}
        before = treatment if treatment is not None and treatment > tau_from else None
        end = _end(used, before, inside, recovery) if inside.size else None
        every = set(traits)
        # A treatment that no jolt shows is an event too.
        if treatment is not None and all(_meant(x, [treatment]) != treatment for x in traits):
            every |= {treatment} if treatment >= run[0] and not from_start else set()
        timelines[experiment] = Timeline(tuple(sorted(every)), treatment, end, doubt, from_start)
    return timelines


def treatment_remarks(plate: xr.Dataset, window: Span | None) -> list[str]:
    """For an estimator that knows of no events: each treatment within the hours that it fits."""
    first, last = window or (-np.inf, np.inf)
    return [
        (f"{experiment}: " if experiment else "")
        + f"The plate seems to have been treated at {line.treatment:.4g} h, within the hours that "
        f"were fitted, so tau and d may describe the treatment. Stop before it with --window."
        for experiment, line in find_timelines(plate).items()
        if line.treatment is not None and first < line.treatment < last
    ]


def timeline_remarks(
    timelines: dict[str, Timeline], uses_events: bool = True, unit: TimeUnit = HOURS
) -> list[str]:
    """What was found, for the user to check."""
    remarks = []
    for experiment, line in timelines.items():
        said = []
        if line.events:
            said.append(f"Events: the plate was handled at {unit.text(line.events)}.")
        if line.from_start:
            said.append("Treatment: before the first reading, which is the baseline.")
        elif line.treatment is not None:
            said.append(f"Treatment: at {unit.text(line.treatment)}.")
        elif line.events and uses_events:
            said.append("No event is taken for a treatment.")
        if line.doubt:
            said.append(f"That choice is unclear, because {line.doubt}.")
        if line.events and not uses_events:
            said.append(
                "This model leaves events out, and may take one for tau. Use --events auto, or "
                "stop before them with --window."
            )
        elif said:
            said.append("Set them with --events and --treated-at.")
        if said:
            remarks.append(" ".join([f"{experiment}:", *said] if experiment else said))
    return remarks
