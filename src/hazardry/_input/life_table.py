"""Reading a life table."""

from typing import Any

import numpy as np

from hazardry._input.columns import (
    as_column,
    read_amounts,
    refuse_rows,
    require_magnitude,
    require_same_index,
    require_same_length,
)
from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import SAME_TIME
from hazardry._util.arrays import distinct
from hazardry._util.messages import warn, word


def read_life_table(
    starts: Any, ends: Any, events: Any, exposure: Any, time_unit: str | None = None
) -> PeriodTable:
    """Rows may come in any order, and rows for the same interval are added up."""
    require_same_index(starts=starts, ends=ends, events=events, exposure=exposure)
    if np.any(as_column(word("ends"), ends) == np.inf):
        raise ValueError(
            f"{word('ends')} is infinite: close the last interval or drop it. A good end is its "
            "start plus twice its exposure over its events, which is about 97 for ages 85+."
        )
    starts = read_amounts(word("starts"), starts, time_unit)
    ends = read_amounts(word("ends"), ends, time_unit)
    events, exposure = read_amounts("events", events), read_amounts("exposure", exposure, time_unit)
    require_same_length(starts=starts, ends=ends, events=events, exposure=exposure)
    empty = ends <= starts * (1 + 2 * SAME_TIME)
    refuse_rows(word("ends"), empty, f"is not after {word('starts')}", ends)
    refuse_rows("exposure", (exposure == 0) & (events > 0), "is 0 despite events", exposure)
    require_magnitude(word("ends"), ends.max())
    require_magnitude("exposure", exposure.max())

    bounds = distinct(np.append(starts, ends), SAME_TIME)  # 0.1 * 3 and 0.3 are the same bound
    first, last = (np.searchsorted(bounds, x, side="right") - 1 for x in (starts, ends))
    overlapping = last != first + 1
    refuse_rows(word("starts"), overlapping, "begins an interval that overlaps another", starts)
    events, exposure = (np.bincount(first, x, len(bounds) - 1) for x in (events, exposure))
    used = exposure > 0
    starts, ends, events, exposure = (x[used] for x in (bounds[:-1], bounds[1:], events, exposure))
    gaps = starts[1:] - ends[:-1]
    if len(gaps) > 1 and np.allclose(gaps, 1):
        warn("each interval ends 1 before the next starts; ages 60–64 run from 60 to 65")
    # The table does not say how many people are behind it, only that there are at least these.
    subjects = float(max(events.sum(), (exposure / (ends - starts)).max()))
    return PeriodTable.of(starts, ends, events, exposure, subjects)
