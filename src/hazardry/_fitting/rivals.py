"""Warning where another reading of the records would give a materially different curve."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hazardry._inference.limits import pointwise_z
from hazardry._inference.model import Model
from hazardry._input.risk_table import RiskTable
from hazardry._input.timeline import TIMELINE_POINTS
from hazardry._likelihood.records import Records
from hazardry._recording.description import Recording
from hazardry._recording.lattice import rounded_off
from hazardry._recording.reading import Rival
from hazardry._util.arrays import TINY
from hazardry._util.messages import warn
from hazardry._util.quadrature import midpoints

# A curve is materially different if it is outside the 99% limits and differs by this share of the
# hazard, or of the overall rate where that is more. Less warns of differences that only millions of
# rows can show.
ALPHA, MATERIAL = 0.01, 0.02
# The cheap comparison, which spares most fits a second one, looks at windows of at least this many
# events, and passes on any difference over SCREEN standard errors.
WINDOW_EVENTS = 16
MOST_WINDOWS = 64
SCREEN = 1.0


def warn_about_rivals(
    model: Model, rivals: Sequence[Rival], records_of: Callable[[Recording], Records]
) -> None:
    """One warning for each option that would settle a difference."""
    named = set()
    for rival in rivals:
        if rival.option not in named and _differs(model, records_of(rival.recording), rival.option):
            named.add(rival.option)
            warn(rival.message)


def _differs(model: Model, records: Records, option: str) -> bool:
    ours = model.records.intervals
    # Another resolution moves events within a period, which the rates of periods cannot show.
    if option != "resolution" and not _rates_differ(ours, records.intervals):
        return False
    problem = replace(model.problem, records=records)
    other = Model(model.method, problem, model.method.estimator.fit(problem))
    low, high = np.sqrt(ours.well_observed)
    times = (low + (high - low) * midpoints(TIMELINE_POINTS)) ** 2
    curve, theirs = model.curve_at(times), other.curve_at(times).hazard
    lower, upper = model.limits(curve, pointwise_z(ALPHA))
    margin = MATERIAL * np.maximum(curve.hazard, ours.total_events / (ours.at_risk @ ours.widths))
    lower = np.minimum(lower, curve.hazard - margin)
    upper = np.maximum(upper, curve.hazard + margin)
    # The far end of a curve, where few events are left, moves with any change.
    left = min(WINDOW_EVENTS / ours.total_events, 1) / 2
    inside = times < ours.event_quantiles(np.array([1 - left]))[0]
    if option == "rounding":  # nor does it matter that a spike after the first period would move
        period = ours.usual_period
        for start, end in zip(*model.spikes, strict=True):
            if start > ours.start or rounded_off((end - start) / period) > 1:
                inside &= (times < start - period) | (times > end + period)
    return bool(np.any(inside & ((theirs < lower) | (theirs > upper))))


def _rates_differ(ours: RiskTable, theirs: RiskTable) -> bool:
    count = int(np.clip(ours.total_events / WINDOW_EVENTS, 1, MOST_WINDOWS))
    edges = np.unique(ours.event_quantiles(np.arange(1, count + 1) / count))
    edges = np.append(0.0, np.minimum(edges, theirs.end))
    first, second = (table.accumulate(table.hazard_steps, edges) for table in (ours, theirs))
    variance = ours.accumulate(ours.hazard_steps**2 / np.maximum(ours.ties(), TINY), edges)
    gap, area, variance = (np.abs(x[:, None] - x) for x in (first - second, first, variance))
    return bool(np.any((gap > SCREEN * np.sqrt(variance)) & (gap > MATERIAL / 2 * area)))
