"""The warnings of a reading: one for each thing that only the user can settle.

Each gives the likeliest remedy first, and ends once any option that it names is set. A function
that finds nothing to warn of gives an empty text.
"""

from __future__ import annotations

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import UNEVEN
from hazardry._input.units import Units
from hazardry._recording.description import STRAYS, Recording
from hazardry._recording.gaps import CLOSING, FEW, median_nearby
from hazardry._recording.guessing import Guess, Reader
from hazardry._recording.heaps import (
    HEAPED_SHARE,
    count_lulls,
    heaps_among_exact,
    heaps_among_rounded,
    steps_of_schedules,
)
from hazardry._recording.lattice import FEWEST_HEAPS, on_lattice, step_of_lattice
from hazardry._recording.multiples import find_multiples
from hazardry._recording.rounded_times import OUTWEIGHED, RoundedTimes, share_censored_at
from hazardry._util.arrays import Array, running
from hazardry._util.counts import MOST
from hazardry._util.messages import listed, setting, word
from hazardry._util.quadrature import midpoints

_HOW = {"up": "rounded up", "down": "rounded down", "nearest": "rounded to the nearest"}
_LEFT = {
    "end": "completed their last period, as Kaplan–Meier takes it",
    "middle": "left during their last period, as actuaries take it",
}
# Another reading matters if it moves the hazard over some stretch by this many standard errors, and
# by this share. Less warns of differences that only millions of rows can show.
CLEAR = 4.0
MATERIAL = 0.02
# The stretches run between this many windows, in each of which this many times are averaged.
WINDOWS = 8
POINTS = 32


def doubts_about(guess: Guess, table: RiskTable, reader: Reader) -> tuple[str, ...]:
    """The warnings about a guess, for a table that has the events of all causes."""
    if not table.total_events:
        return ()
    recording = guess.recording
    about_step = _about_step(guess, table, reader)
    doubts = [guess.doubt, about_step]
    # Until a doubt about the step is settled, those about the rest of the reading can wait.
    if recording is not None and not about_step:
        doubts.append(_about_rounding(guess, recording, table))
        doubts.append(_about_censoring(guess, recording, table, reader))
        doubts.append(_about_gap(guess, recording, table, reader))
    return tuple(filter(None, doubts))


def _about_step(guess: Guess, table: RiskTable, reader: Reader) -> str:
    """The first warning that applies, of those about which times are rounded and to what."""
    recording = guess.recording
    options = reader.options
    if recording is not None and recording.is_partly_exact and not options.say_rounded:
        return (
            f"{1 - recording.exact_share:.0%} of the events fall on a few shared times, and the "
            f"rest do not. The shared times were read as {_HOW[recording.convention]}; confirm "
            f"that with {setting('rounding', recording.convention)}, or set "
            f"{setting('rounding', 'none')} if the events really happened at those instants."
        )
    if options.spikes != "auto" or options.rounding == "none":
        return ""
    if guess.may_be_peaks and (doubt := _visits_or_peaks(guess, table, reader)):
        return doubt
    if options.resolution is not None or not reader.finds_peaks:
        return ""
    if recording is not None and (steps := steps_of_schedules(recording.marks)):
        every = " and every ".join(map(Units(recording.step, reader.time_unit).words, steps))
        return (
            f"the events fall every {every}, as on several schedules of visits. {_if_visits()} If "
            f"they can happen only then, set {setting('spikes', 'keep')}."
        )
    if table.most_events > OUTWEIGHED or table.squared is not None:
        doubt = _about_heaps(recording, table, reader) if recording else _about_instants(table)
        if doubt:
            return doubt
    if (lulls := count_lulls(table, recording, reader.clustered)) >= FEWEST_HEAPS:
        return (
            f"the events come in {lulls + 1} or more bursts, with next to none between. "
            f"{_if_visits()} If the bursts are real, set {setting('spikes', 'keep')}."
        )
    return ""


def _visits_or_peaks(guess: Guess, table: RiskTable, reader: Reader) -> str:
    """The warning that a few crowded times may be real peaks, if all times have a finer unit.

    Exact times of censoring go with visits. Times in a finer unit, such as months, may not.
    """
    assert guess.rounded is not None
    times = guess.rounded.times[guess.rounded.times > 0]
    spacing = float(np.diff(times).min(initial=times[-1]))
    unit = reader.options.resolution or step_of_lattice(table) or np.inf
    if guess.rounded.ties.max() < FEW or 2 * unit >= spacing:
        return ""
    units = Units(unit, reader.time_unit)
    has_step = guess.rounded.step > 2 * unit and not reader.one_of_several
    step = units.usual(guess.rounded.step) if has_step else None
    return (
        "nearly all events fall on a few times, which were read as visits. If they are real "
        f"peaks, as with renewals, set {setting('spikes', 'keep')}. If they are visits, set "
        f"{setting('spikes', 'smooth') if step is None else units.resolution(step)}."
    )


def _about_instants(table: RiskTable) -> str:
    """The warning that exact times have several heaps, whose events are too many to be strays."""
    events = RoundedTimes.of_events(table)
    heaps = heaps_among_exact(events, table)
    if heaps.sum() < FEWEST_HEAPS or events.ties @ heaps < STRAYS * events.ties.sum():
        return ""
    return (
        "many events share a few instants, which were taken as exact. If they are, confirm "
        f"that with {setting('rounding', 'none')}. If some times were rounded, give the step "
        f"as {setting('resolution')}. {_if_visits()}"
    )


def _about_heaps(recording: Recording, table: RiskTable, reader: Reader) -> str:
    """The warning that events pile up at some of the rounded times.

    Heaps are taken to be real, unless they are regular, heavy, at visits or among censorings.
    """
    events = RoundedTimes.of_events(table).gathered(recording.step, recording.reach)
    _, marked = recording.nearest(recording.tidied(events.times))
    events = events.only(marked)
    heaps = heaps_among_rounded(events, recording)
    if not heaps.any() or recording.is_partly_exact:
        return ""
    times = events.times[heaps]
    units = Units(recording.step, reader.time_unit)
    step = _step_of_heaps(events, times, recording, units)
    regular = (
        len(times) >= FEWEST_HEAPS
        and on_lattice(times, times[0], np.diff(times).min(), UNEVEN).all()
    )
    heavy = events.ties @ heaps > HEAPED_SHARE * events.ties.sum()
    # Coarse recording heaps the censored times too, as a real peak of events does not.
    censored = share_censored_at(table, times, recording.step, recording.reach)
    censored_too = censored > OUTWEIGHED * len(times) / len(table.times)
    suspect = len(times) > 1 and (heavy or censored_too or recording.is_schedule)
    if not (step or regular or suspect):
        return ""

    where = "at " + listed([units.words(time) for time in times], FEWEST_HEAPS)
    coarse = f"If they come from how times were recorded, set {setting('spikes', 'smooth')}."
    if step is not None:
        where = f"every {units.words(step)}"
    if step is not None and not reader.one_of_several:
        coarse = f"If some times were only recorded that coarsely, set {units.resolution(step)}."
    real = f"If the peaks are real, as with renewals, set {setting('spikes', 'keep')}."
    remedies = f"{coarse} {real}" if censored_too else f"{real} {coarse}"
    if recording.is_schedule:
        return f"events pile up {where}. {_if_visits()} {remedies}"
    return f"events pile up {where}. {remedies} {_if_visits()}"


def _step_of_heaps(
    events: RoundedTimes, heaps: Array, recording: Recording, units: Units
) -> float | None:
    """A usual step at whose multiples the events gather, though few of its `heaps` may be clear."""
    few = len(heaps) < FEWEST_HEAPS
    if few and recording.between_visits.any():  # the times after waits would seem to be heaps
        return None
    multiples = find_multiples(events.times, events.ties / events.copies, recording.step)
    least_heaps = 2 * FEWEST_HEAPS if few else FEWEST_HEAPS
    if multiples is None or multiples.heaps < least_heaps:
        return None
    if multiples.holds(heaps).mean() < MOST / 2:
        return None
    # Dips on both sides of each heap can make a part of their step fit best.
    parts = np.diff(heaps).min() / multiples.step if len(heaps) >= 2 * FEWEST_HEAPS else 1.0
    return units.usual(multiples.step * max(round(parts), 1))


def _if_visits() -> str:
    return (
        "If events were dated to visits that were not the same for all, the curve is wrong: fit "
        "each schedule as a group, or give the last visit without the event too, with "
        f"{word('fit_interval_censoring')}."
    )


def _about_rounding(guess: Guess, ours: Recording, table: RiskTable) -> str:
    """The warning that another convention fits too, and gives a different curve."""
    for rival in guess.rivals:
        if _differ(table, ours, rival):
            return (
                f"times were read as {_HOW[ours.convention]}, but they may be "
                f"{_HOW[rival.convention]}, which gives a different curve. Set "
                f"{setting('rounding', ours.convention)} or "
                f"{setting('rounding', rival.convention)}."
            )
    return ""


def _about_censoring(guess: Guess, ours: Recording, table: RiskTable, reader: Reader) -> str:
    """The warning that it matters when in their last period the censored left."""
    if reader.options.censored_at != "auto":
        return ""
    if guess.unreached:
        last = Units(ours.step, reader.time_unit).words(ours.marks[-1])
        return (
            f"no event is recorded after {last}, though many were due before follow-up ends, so "
            "the hazard there is 0. If censored subjects did complete that time, confirm it with "
            f"{setting('censored_at', 'end')}. If nobody has reached the next renewal or visit, "
            f"set {setting('censored_at', 'middle')}, and the curve will end at {last}."
        )
    other = "middle" if ours.censored_at == "end" else "end"
    if not _differ(table, ours, ours, _if_left_halfway(table, ours)):
        return ""
    return (
        f"the curve assumes that censored subjects {_LEFT[ours.censored_at]}. If they "
        f"{_LEFT[other]}, it would be outside its limits. Set "
        f"{setting('censored_at', ours.censored_at)} or {setting('censored_at', other)}."
    )


def _about_gap(guess: Guess, ours: Recording, table: RiskTable, reader: Reader) -> str:
    """The warning that a gap may be a wait for a visit, or a time in which nothing could happen."""
    k = guess.close_call
    if k is None:
        return ""
    units = Units(ours.step, reader.time_unit)
    option = units.resolution(units.usual(ours.step) or ours.step)
    start = units.words(ours.marks[k - 1] if k else table.start)
    end = units.words(ours.marks[k])
    gap = f"no event is recorded between {start} and {end}."
    if ours.between_visits[k]:
        return (
            f"{gap} Those at {end} were read as found at a visit, having happened at any time in "
            f"between. If they belong to the last step alone, set {option}."
        )
    return (
        f"{gap} That was read as a time in which none could happen; confirm it with {option}. If "
        "nobody was looked at in that time, give its two ends, with "
        f"{word('fit_interval_censoring')}."
    )


def _if_left_halfway(table: RiskTable, recording: Recording) -> Array:
    """The factor on the hazard at each event time, Y / (Y − c / 2), if c dropped out on the way.

    Y is the number at risk. Those who go on in a new row are no dropouts, and nor are those who
    left at an exact time or as the study closed.
    """
    rows = np.flatnonzero(table.events)
    times = table.times[rows]
    carried_on = 0.0 if table.entered is None else table.entered[rows]
    dropouts = (table.removed[rows] - table.events[rows] - carried_on).clip(0)
    starts, ends = recording.periods_of(times)
    shares = np.where((starts < ends) & (times < table.end), dropouts / table.at_risk[rows], 0.0)
    return 1 / (1 - np.minimum(shares, CLOSING * median_nearby(shares)) / 2)


def _differ(
    table: RiskTable, ours: Recording, theirs: Recording, factors: Array | float = 1.0
) -> bool:
    """Whether two readings' cumulative hazards rise by clearly different amounts over any stretch.

    Each is averaged within windows, so it does not count that a spike would move by one step.
    The `factors` multiply the increments of `theirs`. An increment h from d events has the variance
    h² / d.
    """
    events = RoundedTimes.of_events(table)
    low, high = np.sqrt(table.well_observed)  # the windows are even in the root of time
    times = (low + (high - low) * midpoints(WINDOWS * POINTS)) ** 2

    def rises(recording: Recording, increments: Array) -> Array:
        """The rise in the sum of the increments, between any two of the start and the windows."""
        starts, ends = recording.periods_of(events.times)
        edges = np.maximum.accumulate(np.append(starts[0], ends))
        totals = np.interp(times, edges, running(increments))
        means = np.append(0.0, totals.reshape(WINDOWS, POINTS).mean(axis=1))
        return means[:, None] - means

    our_rises = rises(ours, events.increments)
    difference = np.abs(rises(theirs, factors * events.increments) - our_rises)
    # A stretch without events is as uncertain as one event would make it.
    variance = np.abs(rises(ours, events.increments**2 / events.ties)) + table.largest_risk_set**-2
    least = np.maximum(CLEAR * np.sqrt(variance), MATERIAL * np.abs(our_rises))
    return bool(np.any(difference > least))
