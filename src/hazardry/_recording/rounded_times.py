"""Finding the recorded event times that stand for a period, and their step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT, TYPED, UNEVEN
from hazardry._recording.description import STRAYS
from hazardry._recording.lattice import (
    FEWEST_HEAPS,
    MOST_STEPS,
    is_regular,
    on_lattice,
    rounded_off,
    step_of_heaps,
    step_of_lattice,
    typical_gap,
)
from hazardry._util.arrays import SLACK, Array, Mask
from hazardry._util.attributes import taken
from hazardry._util.counts import MOST, log_survival_drop
from hazardry._util.messages import setting

# With more distinct event times than these, a step is far finer than any bandwidth.
MOST_EVENT_TIMES = 20_000
# A time is a heap beside one that has less than 1/OUTWEIGHED of its events.
OUTWEIGHED = 4.01
# How much the log hazard may differ between neighbouring visits, as a standard deviation. More
# takes ties at irregular times for visits more readily.
VISIT_DRIFT = 0.7
# The log odds for visits, before the counts are seen, when most events are tied.
VISIT_ODDS = 3.0
# Up to this many distinct times with many events each are visits, whatever their rates.
FEW_VISITS = 20
# The number of heaps in which a lattice is looked for among exact times.
LATTICE_HEAPS = 8
# A first time below this share of a step may have been written in place of 0.
NUDGE = 0.1


@dataclass(frozen=True, eq=False)
class RoundedTimes:
    """Sorted event times that stand for periods.

    Attributes
    ----------
    ties, at_risk, increments
        At each: the rows with an event, the number at risk, and −log(1 − events / at risk).
    start
        When observation begins.
    on_lattice
        Whether they lie a whole number of steps apart. If not, they are the dates of visits.
    exact_share, zero
        As in `Recording`.
    finer_step
        The step of the few tied events between visits, if there are some.
    """

    times: Array
    ties: Array
    at_risk: Array
    increments: Array
    start: float
    step: float = 0.0
    on_lattice: bool = True
    exact_share: float = 0.0
    zero: float = 0.0
    finer_step: float = 0.0

    @classmethod
    def of_events(cls, table: RiskTable) -> RoundedTimes:
        """Every event time, with no step yet."""
        rows = np.flatnonzero(table.events > 0)
        events, at_risk, ties = table.events[rows], table.at_risk[rows], table.ties(rows)
        increments = log_survival_drop(events, at_risk, events / ties)
        return cls(table.times[rows], ties, at_risk, increments, table.start)

    @property
    def copies(self) -> float:
        """How many times over every row seems to be in the data: the most common tie, if least."""
        least = self.ties.min()
        common = len(self.ties) > FEW_VISITS and np.mean(self.ties < (1 + EXACT) * least) > MOST
        return float(least) if common else 1.0

    def only(self, kept: Mask) -> RoundedTimes:
        """The same with the other times taken as exact."""
        exact = self.exact_share + float(self.ties[~kept].sum() / self.ties.sum())
        return replace(taken(self, kept), exact_share=exact)

    def with_first_as_zero(self) -> RoundedTimes | None:
        """The same with the first time moved to 0, if it is tiny and too crowded to be a period."""
        times = self.times
        if len(times) < 5 or not self.on_lattice or not 0 < times[0] < (NUDGE + TYPED) * self.step:
            return None
        if abs(times[1] / self.step - 1) > UNEVEN or OUTWEIGHED * self.ties[0] < self.ties[1]:
            return None
        step = (times[-1] - times[1]) / max(np.rint((times[-1] - times[1]) / self.step), 1)
        return replace(self, times=np.append(0.0, times[1:]), step=step, zero=float(times[0]))


def may_be_rounded(table: RiskTable) -> bool:
    """A quick look, which spares large samples of exact times the search."""
    if table.most_events > 1:
        if len(table.times) < MOST_EVENT_TIMES:
            return True
        if table.most_events <= OUTWEIGHED and table.total_events > OUTWEIGHED * MOST_EVENT_TIMES:
            return False
        count = int(np.count_nonzero(table.events))
        return count < MOST_EVENT_TIMES or table.most_events > 10 * table.total_events / count
    if table.total_events > MOST_EVENT_TIMES:
        return False
    gaps = np.diff(table.times[table.events > 0])
    return not np.any(gaps < gaps.sum() / (MOST_STEPS + 1))


def find_rounded_times(table: RiskTable, step: float | None) -> RoundedTimes | None:
    """The rounded times, on the given step or on the one that they show. None if all are exact.

    The events decide: entry and censoring are often dated exactly when events are not.
    """
    events = RoundedTimes.of_events(table)
    if not len(events.times):
        return None
    if step is not None:
        return _on_stated_step(replace(events, step=step), table)
    few = len(events.times) < MOST_EVENT_TIMES
    if few and (visits := _dominant_visits(events)) is not None:
        return visits
    coarse = step_of_heaps(events.times, events.ties) if few else None
    if coarse is not None:
        rounded = _without_strays(events, coarse)
        if rounded.exact_share <= STRAYS and is_regular(rounded.times, coarse):
            return replace(rounded, step=coarse)
    rounded = _without_strays(events)
    if 0 < rounded.exact_share <= STRAYS and _are_visits(rounded):
        return _as_visits(rounded)
    # If every time is on a finer lattice, heaps with many events between them are spikes.
    if few and (fine := step_of_lattice(table)) is not None:
        return replace(events, step=fine)
    return _as_visits(events) if _are_visits(events) else _heaps_among_exact(events)


def _without_strays(events: RoundedTimes, step: float | None = None) -> RoundedTimes:
    """Leave out the few exact times among heaps, but none that lie on the lattice of a step."""
    times, ties = events.times, events.ties
    heavy = ties > OUTWEIGHED * events.copies
    heaps = np.flatnonzero(heavy)
    if not len(heaps):
        return events
    following = np.minimum(np.searchsorted(heaps, np.arange(len(times))), len(heaps) - 1)
    between = np.bincount(following, ties * ~heavy * (times < times[heaps[-1]]))
    stray = ~heavy & (times < times[heaps[-1]]) & (OUTWEIGHED * between < ties[heaps])[following]
    if step is not None:
        stray &= ~on_lattice(times, times[heaps[following]], step, EXACT)
        # A time that is less than a step from a heap cannot be a rounded time too, unless it has
        # events in proportion to the wait for it.
        waits = np.minimum(np.diff(times, prepend=events.start) / step, 1)
        after = np.searchsorted(times[heaps], times, side="right")
        for neighbour in (heaps.take(after + side, mode="clip") for side in (-1, 0)):
            close = np.abs(times - times[neighbour]) < (1 - UNEVEN) * step
            close &= ties < OUTWEIGHED**2 * events.copies
            stray |= close & (np.where(heavy, waits, 1) * ties[neighbour] > OUTWEIGHED * ties)
    return events.only(~stray)


def _dominant_visits(events: RoundedTimes) -> RoundedTimes | None:
    """Visits that hold nearly all events, between which a few were found on other steps."""
    times, ties = events.times, events.ties
    heavy = ties > STRAYS * ties.max()
    heaps = np.flatnonzero(heavy)
    if len(heaps) < FEWEST_HEAPS or heavy[heaps[0] : heaps[-1]].all():
        return None
    following = np.minimum(np.searchsorted(heaps, np.arange(len(times))), len(heaps) - 1)
    due = (ties[heaps] / np.diff(times[heaps], prepend=events.start - SLACK * times[-1]))[following]
    stray = ~heavy & (times < times[heaps[-1]])
    if ties[stray].sum() > STRAYS * ties[: heaps[-1] + 1].sum():
        return None
    stray &= OUTWEIGHED * ties < due * np.diff(times, prepend=events.start)
    rounded = events.only(~stray)
    tied = np.count_nonzero(rounded_off(ties[stray] / events.copies) > 1)
    if tied < FEWEST_HEAPS or not _are_visits(rounded):
        return None
    return replace(_as_visits(rounded), finer_step=float(np.diff(times).min()))


def _heaps_among_exact(events: RoundedTimes) -> RoundedTimes | None:
    """Times that many events share, between which the other events have exact times."""
    times, ties = events.times, events.ties
    tied = rounded_off(ties / ties.min()) > 1
    if (
        np.count_nonzero(tied) < FEWEST_HEAPS
        or ties[tied].sum() <= STRAYS * ties.sum()
        or tied.mean() > 0.75
    ):
        return None
    # The largest show the lattice best, since exact times may tie by chance.
    heaps = np.sort(np.argsort(ties, kind="stable")[-min(LATTICE_HEAPS, int(tied.sum())) :])
    step = float(np.diff(times[heaps]).min())
    for part in (step, step / 2, step / 3):
        shared = on_lattice(times, times[heaps[0]], part)
        # Times that are exact to a fine unit lie on a lattice too, but it has few of their ties.
        if shared[heaps].all() and ties[shared & tied].sum() > (1 - STRAYS) * ties[tied].sum():
            rounded = _on_multiples(events, times[heaps[0]], part)
            if rounded.exact_share > STRAYS:
                return rounded
    # On a schedule, each heap holds a like share of the events since the one before.
    if len(ties) > MOST_EVENT_TIMES:  # so many exact times tie now and then
        tied &= ties > OUTWEIGHED * ties.min()
    if np.count_nonzero(tied) < FEWEST_HEAPS:
        return None
    rounded = events.only(tied)
    totals = np.diff(np.cumsum(ties)[tied], prepend=0.0)
    share = rounded.ties.sum() / totals.sum()
    due = share * totals
    scatter = (rounded.ties - due) ** 2 / (due * (1 - share) + (due / 3) ** 2)
    fits = rounded.exact_share > STRAYS and np.median(scatter) < 2
    visits = fits and _are_visits(rounded, rounded.ties.mean() > 3 * OUTWEIGHED)
    return _as_visits(rounded) if visits else None


def _on_multiples(events: RoundedTimes, origin: float, step: float) -> RoundedTimes:
    """The times on a lattice. Of several that are all but on one point, it is the most crowded."""
    times = events.times
    rows = np.flatnonzero(on_lattice(times, origin, step) & ((times == 0) | (times > EXACT * step)))
    rows = rows[np.argsort(-events.ties[rows], kind="stable")]
    kept = np.zeros(len(times), dtype=bool)
    kept[rows[np.unique(np.rint((times[rows] - origin) / step), return_index=True)[1]]] = True
    return replace(events, step=step).only(kept)


def _as_visits(rounded: RoundedTimes) -> RoundedTimes:
    return replace(rounded, step=float(np.diff(rounded.times).min()), on_lattice=False)


def _are_visits(events: RoundedTimes, trust_few: bool = True) -> bool:
    """Whether tied events at irregular times are visits, rather than copies of exact rows.

    A visit finds events in proportion to the wait for it, so the rates are smooth. For exact times
    the waits are exponential, and the log ratio of neighbouring rates is logistic.
    """
    later = events.times > events.start
    times, ties = events.times[later], events.ties[later]
    if (
        not 2 <= len(times) < MOST_EVENT_TIMES
        or ties[rounded_off(ties) > 1].sum() < MOST * ties.sum()
    ):
        return False
    if len(times) <= FEW_VISITS and trust_few and np.median(ties) > OUTWEIGHED and ties.std() > 0:
        return True
    moves = np.abs(np.diff(np.log(events.increments[later] / np.diff(times, prepend=events.start))))
    scale = np.sqrt((1 / ties[1:] + 1 / ties[:-1] + VISIT_DRIFT**2) / 2)
    as_visits = -moves / scale - np.log(2 * scale)
    as_exact = -moves - 2 * np.log1p(np.exp(-moves))
    odds = VISIT_ODDS if ties.mean() > 2.5 and trust_few else -VISIT_ODDS
    return bool((as_visits - as_exact).sum() + odds > 0)


def _on_stated_step(events: RoundedTimes, table: RiskTable) -> RoundedTimes:
    rounded = _without_strays(events, events.step)
    usual = table.end - table.start
    if len(rounded.times) > 1:
        usual = typical_gap(np.diff(rounded.times), rounded.ties[1:], MOST)
    if (coarse := usual >= 0.6 * events.step) and rounded.exact_share <= STRAYS:
        return rounded
    # Only some of the times were rounded to the step, and the rest more finely or not at all.
    # A step such as 30/365.25 is typed to a few digits, so the largest heap says what it really is.
    steps = events.times / events.step
    near = (np.abs(steps - np.rint(steps)) < TYPED * steps) & (rounded_off(steps) > 0)
    heap = int(np.argmax(events.ties * near))
    step = float(events.times[heap] / np.rint(steps[heap])) if near.any() else events.step
    multiples = _on_multiples(events, 0.0, step)
    if multiples.exact_share < 1 - STRAYS and len(multiples.times) > 2:
        return multiples
    if not coarse:
        raise ValueError(
            f"{setting('resolution', events.step)} is the step that times were rounded to, but the "
            f"events are typically only {usual:.3g} apart. If the times were worked out from "
            "dates, count the whole calendar months or years between the dates instead."
        )
    return rounded
