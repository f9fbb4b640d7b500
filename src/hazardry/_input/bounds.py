"""Reading interval-censored rows."""

from typing import Any

import numpy as np

from hazardry._input.columns import (
    read_amounts,
    read_clusters,
    read_events,
    refuse_rows,
    require_same_index,
    require_same_length,
)
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rows import Rows, is_sampling
from hazardry._util.messages import word


def read_bounds(
    lower_bound: Any,
    upper_bound: Any,
    event_observed: Any = None,
    entry: Any = None,
    weights: Any = None,
    *,
    time_unit: str | None = None,
    weight_type: str = "auto",
    cluster: Any = None,
) -> Rows:
    """Rows whose event came after the lower bound and by the upper one."""
    sampling = is_sampling(weight_type, weights)
    given = {"event_observed": event_observed, "entry": entry}
    given |= {"weights": weights, "cluster": cluster}
    require_same_index(lower_bound=lower_bound, upper_bound=upper_bound, **given)
    lower = read_amounts(word("lower_bound"), lower_bound, time_unit)
    upper = read_amounts(word("upper_bound"), upper_bound, time_unit, endless=True)
    claimed = None if event_observed is None else read_events(event_observed)
    entry = None if entry is None else read_amounts("entry", entry, time_unit)
    weights = None if weights is None else read_amounts("weights", weights)
    cluster = None if cluster is None else read_clusters("cluster", cluster)
    given = {"event_observed": claimed, "entry": entry, "weights": weights, "cluster": cluster}
    require_same_length(lower_bound=lower, upper_bound=upper, **given)
    inverted = lower > upper * (1 + SAME_TIME)
    refuse_rows(word("lower_bound"), inverted, f"is after {word('upper_bound')}", lower)
    exact, found = upper <= lower * (1 + SAME_TIME), np.isfinite(upper)
    # lifelines marks the exact events, and others mark all that were found. Either adds nothing.
    if claimed is not None and np.any(claimed != found):
        advice = (
            "It must be 1 just where the bounds are equal, or just where the upper one is finite. "
            f"For a censored row, make {word('upper_bound')} inf."
        )
        wrong = claimed != exact
        refuse_rows(word("event_observed"), wrong, "contradicts the bounds", claimed, advice)
    if entry is not None:
        lower = np.where((lower == 0) & found & (entry < upper), entry, lower)  # left censoring
        late = entry > lower * (1 + SAME_TIME)
        refuse_rows("entry", late, f"is after {word('lower_bound')}", entry)
    exits = np.where(found & ~exact, upper, lower)
    rows = Rows(exits, found, entry, weights, sampling, lower, cluster)
    rows.review()
    return rows
