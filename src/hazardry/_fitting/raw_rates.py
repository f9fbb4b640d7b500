"""Raw rates: events over exposure in intervals, and their like for interval-censored data."""

from typing import Any

import numpy as np
import scipy

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT
from hazardry._input.timeline import read_times
from hazardry._likelihood.intervals import LARGEST_INCREMENT, IntervalCells
from hazardry._likelihood.records import Records
from hazardry._util.arrays import SLACK, Array, over
from hazardry._util.checks import MOST_TIMES, whole
from hazardry._util.messages import warn

# The search ends when no rate is more than this many standard errors from its best, given the rest.
TOLERANCE = 0.01
# It starts from this many rounds of the EM algorithm, which is quick at first and then slow.
EM_ROUNDS = 5


def read_bins(records: Records, bins: Any, timeline: Array, time_unit: str | None) -> Array:
    """Edges from a number of equal intervals over the timeline, or as they were given."""
    table = records.intervals
    if np.ndim(bins) == 0:
        if whole("bins", bins, 1) > MOST_TIMES:
            raise ValueError(f"bins is {int(bins):,}; the limit is {MOST_TIMES:,}")
        ends = timeline[[0, -1]] if timeline[-1] > timeline[0] else table.well_observed
        edges = np.linspace(ends[0], min(ends[1], max(table.end, ends[0])), int(bins) + 1)
    else:
        edges = read_times("bins", bins, time_unit)
        if len(edges) < 2 or np.any(np.diff(edges) <= 0):
            raise ValueError("bins must be a number of intervals, or at least two increasing edges")
    return np.unique(table.cell_edges(edges))


def review_bins(table: RiskTable, edges: Array) -> None:
    moved = table.cell_edges(edges)
    far = np.abs(moved - edges) > EXACT * np.diff(edges).min()
    far &= (edges > table.start) & (edges < table.end)
    if far.any():
        more = f", and {far.sum() - 1} more" if far.sum() > 1 else ""
        warn(
            "some edges in bins would split a period in which times were recorded, so they were "
            f"moved to one of its ends: {edges[far][0]:.6g} to {moved[far][0]:.6g}{more}"
        )


def tally(table: RiskTable, edges: Array, scale: float) -> dict[str, Array]:
    """Events and exposure, times the scale of the weights, between each pair of edges."""
    events, exposure = np.zeros((2, len(edges) - 1))
    if len(edges) > 1:
        events, _, exposure, _ = table.tally(edges)
    counts = {"events": scale * events, "exposure": scale * exposure}
    return {"start": edges[:-1], "end": edges[1:]} | counts


def most_likely_rates(grid: IntervalCells) -> Array:
    """The constant hazards, one for each cell, that make the data most likely."""
    rates = np.full(len(grid.widths), 1 / (grid.edges[-1] - grid.edges[0]))
    for _ in range(EM_ROUNDS):
        _, events, exposure = grid.share_out(rates)
        rates = over(events, exposure)
    scale = np.sqrt(events + 1) / np.maximum(exposure, SLACK * exposure.sum())  # a standard error
    start = grid.log_likelihood(rates)[0]

    def loss(scaled: Array) -> tuple[float, Array]:
        """The fall in log likelihood from the start, and its gradient, by rates over `scale`."""
        rates = grid.floored(scaled * scale)
        value, slope, _ = grid.log_likelihood(rates)
        score = slope + grid.exact / rates - grid.exposure
        return start - value, -score * scale

    most = LARGEST_INCREMENT / grid.widths
    bounds = np.column_stack([over(grid.exact, exposure) / 100, most]) / scale[:, None]
    bounds[:, 0] = np.minimum(bounds[:, 0], bounds[:, 1])
    options: dict[str, Any] = {"jac": True, "method": "L-BFGS-B", "options": {"gtol": TOLERANCE}}
    result = scipy.optimize.minimize(
        loss, np.minimum(rates, most) / scale, bounds=bounds, **options
    )
    if result.status == 1:
        warn("the crude rates did not converge; give fewer bins")
    return np.asarray(result.x * scale)
