"""The description of how times were recorded, and what the user may say of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rounding import EXACT, SHIFTS, UNEVEN
from hazardry._util.arrays import ASIDE, Array, Indices, Mask
from hazardry._util.checks import MOST_TIMES
from hazardry._util.messages import setting

# Up to this share, event times off the grid are strays. Beyond it they are part of the design.
STRAYS = 0.05
# The days in a year and in a month. A step of one over these is a day.
DAYS_IN = np.array([365.25, 365.25 / 12])
# The share by which two times may differ, if each is within SAME_TIME of a third.
NEARLY_SAME = 2 * SAME_TIME


def to_multiples(times: Array, step: float, reach: float) -> Array:
    """The times, with each that is within reach of a positive multiple of the step moved to it.

    Steps of uneven length move a time off its multiple, but none moves it off 0.
    """
    if not reach:
        return times
    nearest = step * np.maximum(np.rint(times / step), 1)
    return np.where(np.abs(times - nearest) <= reach, nearest, times)


def is_schedule(waits: Mask) -> bool:
    """Whether over a quarter of the periods are waits for a visit, and not just a few gaps."""
    return bool(4 * np.count_nonzero(waits) > len(waits))


@dataclass(frozen=True, eq=False)
class Recording:
    """An event recorded at `marks[k]` happened between `starts[k]` and `ends[k]`.

    Events at other times are exact. This covers rounding, uneven schedules of visits, and any mix
    of these with exact times. A life table gives its periods directly.

    Attributes
    ----------
    convention
        "up", "down" or "nearest".
    step
        The usual length of the shortest periods.
    censored_at
        Whether a censored subject left at the "end" or in the "middle" of the last period.
    between_visits
        Which periods are longer than a step because nobody was looked at during them.
    exact_share
        The share of the events whose times are exact.
    zero
        A tiny time that was written in place of 0, or 0.
    step_stated
        Whether the step is the user's word rather than a guess.
    reach
        A time within this of a multiple of the step stands for that multiple.
    last_look
        No event could have been found after this, though some subjects were censored later.
    """

    convention: str
    step: float
    censored_at: str
    marks: Array
    starts: Array
    ends: Array
    between_visits: Mask
    exact_share: float = 0.0
    zero: float = 0.0
    step_stated: bool = False
    reach: float = 0.0
    last_look: float = np.inf

    @property
    def shift(self) -> float:
        """How far a step's period reaches beyond its recorded time."""
        return SHIFTS[self.convention] * self.step

    @property
    def is_schedule(self) -> bool:
        return is_schedule(self.between_visits)

    @property
    def is_partly_exact(self) -> bool:
        """Whether too many events have exact times for them to be strays."""
        return self.exact_share > STRAYS

    def equals(self, other: Recording | None) -> bool:
        return other is not None and all(
            map(np.array_equal, vars(self).values(), vars(other).values())
        )

    def without_waits(self) -> Recording:
        """The recording with every event in the last step before its time."""
        last_steps = np.maximum(self.starts, self.ends - self.step)
        starts = np.where(self.between_visits, last_steps, self.starts)
        return replace(self, starts=starts, between_visits=np.zeros(len(starts), dtype=bool))

    def tidied(self, times: Array) -> Array:
        """The rounded times that these stand for, or else the times themselves."""
        times = np.where(times <= self.zero * (1 + SAME_TIME), 0.0, times)
        return to_multiples(times, self.step, self.reach)

    def nearest(self, times: Array) -> tuple[Indices, Mask]:
        """The place of the first mark that is not before each time, and whether it is that time."""
        rows = self.marks[:-1].searchsorted(times * (1 - NEARLY_SAME))
        return rows, np.abs(self.marks[rows] - times) <= NEARLY_SAME * times

    def periods_of(self, times: Array) -> tuple[Array, Array]:
        """The two ends of the period of an event at each time. Exact ones have no length."""
        times = self.tidied(times)
        rows, marked = self.nearest(times)
        marked |= times == 0  # events at 0 join the first period
        return np.where(marked, self.starts[rows], times), np.where(marked, self.ends[rows], times)

    def spans_of(self, times: Array) -> tuple[Array, Array]:
        """The two ends of the period of each tidied time, which need not be that of an event.

        A time that is no mark stands for one step if it lies on the step, and is otherwise exact.
        """
        rows, marked = self.nearest(times)
        steps = (times - self.marks[rows]) / self.step
        tolerance = ASIDE if self.is_partly_exact else EXACT
        on_step = (np.abs(steps - np.rint(steps)) < tolerance) & (times + self.shift > 0)
        ends = np.where(on_step, times + self.shift, times)
        starts = np.maximum(np.where(on_step, ends - self.step, times), 0.0)
        return np.where(marked, self.starts[rows], starts), np.where(marked, self.ends[rows], ends)

    def periods_of_new(self, times: Array) -> tuple[Array, Array]:
        """The two ends of the periods of events in other data that was recorded in this way."""
        starts, ends = self.periods_of(times)
        times = self.tidied(times)
        rows, marked = self.nearest(times)
        # A time that is no mark is rounded too, unless it is off the step and exact ones are usual.
        rounded = ~marked & (times > 0)
        if self.is_partly_exact:
            span_starts, span_ends = self.spans_of(times)
            rounded &= span_starts < span_ends
        # Its period is one step, or reaches back to the last visit if it lies in a wait.
        new_ends = times + self.shift
        inside = (times > self.starts[rows]) & (times < self.ends[rows])
        in_wait = inside & self.between_visits[rows]
        new_starts = np.where(in_wait, self.starts[rows], np.maximum(new_ends - self.step, 0.0))
        return np.where(rounded, new_starts, starts), np.where(rounded, new_ends, ends)

    def left_at(self, times: Array) -> Array:
        """Until when those who were censored at these times are known to have been at risk."""
        starts, ends = self.spans_of(self.tidied(times))
        if self.censored_at == "middle":
            return np.minimum((starts + ends) / 2, self.last_look)
        if self.shift or self.is_partly_exact:
            return ends
        # Whoever left inside a period was not there when its events were found.
        rows = self.ends[:-1].searchsorted(ends * (1 - NEARLY_SAME))
        inside = (ends > self.starts[rows]) & (ends < self.ends[rows] * (1 - NEARLY_SAME))
        return np.minimum(np.where(inside, self.starts[rows], ends), self.last_look)

    def period_edges(self, start: float, stop: float) -> Array:
        """The ends of all the periods from start to stop, those without events included."""
        # The known edges bound empty stretches and periods in turn. Each is cut into about equal
        # steps, unless it is a wait for a visit.
        known = np.concatenate([[start], np.column_stack([self.starts, self.ends]).ravel(), [stop]])
        widths = np.maximum(np.diff(known), 0.0)
        parts = np.maximum(np.rint(widths / self.step), 1).astype(np.intp)
        parts[1::2][self.between_visits] = 1
        if parts.sum() > MOST_TIMES:
            raise ValueError(
                f"the records have over {MOST_TIMES:,} periods; give {setting('bins')}"
            )
        # Count back from the end of each, in whole steps for the first, which may begin mid-period.
        parts_back = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
        lengths = np.append(self.step, (widths / parts)[1:])
        edges = np.repeat(known[1:], parts) - parts_back * np.repeat(lengths, parts)
        edges = np.unique(np.clip(np.append(edges, start), start, stop))
        return edges[np.diff(edges, prepend=-np.inf) > EXACT * min(self.step, stop - start)]

    def __str__(self) -> str:
        if self.is_schedule and self.convention == "up":
            return "found at visits"
        in_days = np.abs(self.step * DAYS_IN - 1).min() < EXACT
        step = f"{self.step:.4g}"
        if self.convention == "nearest":
            how = f"to the nearest {'day' if in_days else step}"
        else:
            how = f"{self.convention} to {'whole days' if in_days else step}"
        return f"partly rounded {how}" if self.is_partly_exact else f"rounded {how}"

    def in_words(self) -> list[str]:
        """The reading as sentences, with one period as an example."""
        if not len(self.marks):  # a fit saved in format 1
            return []
        k = int(np.argmax(self.between_visits)) if self.is_schedule else 0
        sentences = [
            f"An event recorded at {self.marks[k]:.6g} happened between {self.starts[k]:.6g} and "
            f"{self.ends[k]:.6g}."
        ]
        if self.is_partly_exact:
            sentences.append(f"The times of {self.exact_share:.0%} of the events are exact.")
        if self.reach > UNEVEN**2 * self.step:
            sentences.append(
                f"A time within {self.reach:.2g} of a multiple of the step stands for it."
            )
        if self.zero:
            sentences.append(f"The time {self.zero:g} stands for 0.")
        if self.last_look < np.inf:
            sentences.append(f"No event could have been found after {self.last_look:.6g}.")
        where = "at the end" if self.censored_at == "end" else "in the middle"
        return [*sentences, f"Censored subjects left {where} of their last period."]
