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
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rows import Rows
from hazardry._util.arrays import distinct
from hazardry._util.messages import warn, word


def read_life_table(
    starts: Any, ends: Any, events: Any, exposure: Any, time_unit: str | None = None
) -> Rows:
    """Check a life table's columns, and give a row for each interval, weighted by its events."""
    require_same_index(starts=starts, ends=ends, events=events, exposure=exposure)
    if np.any(as_column(word("ends"), ends) == np.inf):
        raise ValueError(
            f"{word('ends')} is infinite: close the last interval or drop it. A good end is its "
            "start plus twice its exposure over its events, which is about 97 for ages 85+."
        )
    starts = read_amounts(word("starts"), starts, time_unit)
    ends = read_amounts(word("ends"), ends, time_unit)
    events = read_amounts("events", events)
    exposure = read_amounts("exposure", exposure, time_unit)
    require_same_length(starts=starts, ends=ends, events=events, exposure=exposure)
    empty = ends <= starts * (1 + 2 * SAME_TIME)
    refuse_rows(word("ends"), empty, f"is not after {word('starts')}", ends)
    refuse_rows("exposure", (exposure == 0) & (events > 0), "is 0 despite events", exposure)
    require_magnitude(word("ends"), ends.max())
    require_magnitude("exposure", exposure.max())

    firsts = distinct(starts[exposure > 0], SAME_TIME)
    lasts = distinct(ends[exposure > 0], SAME_TIME)
    if len(firsts) == len(lasts) > 2 and np.allclose(firsts[1:] - lasts[:-1], 1):
        warn("each interval ends 1 before the next starts; ages 60–64 run from 60 to 65")
    return Rows(
        durations=ends,
        observed=events > 0,
        entry=starts,
        weights=events,
        sampling=False,
        exposure=exposure,
    )
