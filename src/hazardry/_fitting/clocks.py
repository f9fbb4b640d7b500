"""Which clock a transition keeps: the time t since the start, the time d in the state, or both.

The log hazard is f(t) + g(d). The forward clock says that g is level, and the reset clock that f
is. Each claim is weighed against the whole model, with the other function left free.
"""

from __future__ import annotations

import numpy as np

from hazardry._input.rows import Rows
from hazardry._util.arrays import Array, over

FORWARD, RESET, BOTH = CLOCKS = ("forward", "reset", "both")
# The prior odds of the three. A hazard that is level fits either of the first two, and the forward
# clock is then the simpler.
ODDS = np.array([1.0, 0.5, 0.25])
# The function that is left free has a value in up to this many cells, and the one that is weighed
# in up to the second number. Both have at least a few events in each.
FREE_CELLS = 128
WEIGHED_CELLS = 16
EVENTS_PER_CELL = 3
# The one that is weighed is a Gaussian process in the share of the events that have passed. It has
# one of these standard deviations, and a correlation of 1/e over one of these shares.
SIZES = (0.25, 0.5, 1.0)
RANGES = (0.2, 1.0)


def chances_of_clocks(rows: Rows, since: Array, risks: Array) -> Array:
    """The posterior chance of each of the CLOCKS.

    The rows are on the forward clock, with these relative `risks`. Their stays began at `since`.
    """
    assert rows.entry is not None
    spans = np.stack([rows.entry, rows.durations])
    weights = np.ones(len(since)) if rows.weights is None else rows.weights
    if rows.sampling:  # the events are worth Kish's number
        weights = weights * (weights @ rows.observed) / (weights**2 @ rows.observed)
    events = weights * rows.observed
    against_forward = _log_bayes_factor(spans, -since, events, weights * risks)
    against_reset = _log_bayes_factor((spans - since).clip(0), since, events, weights * risks)
    logs = np.log(ODDS) - [against_forward, against_reset, 0.0]
    return np.asarray(np.exp(logs - np.logaddexp.reduce(logs)))


def _log_bayes_factor(spans: Array, shifts: Array, events: Array, risks: Array) -> float:
    """For a function of the other clock, which is this one plus each row's shift, against none.

    Given a free cell's events, they fall in the weighed cells in proportion to the exposure there.
    That gives the score U and the information J. Under a prior with the covariance Σ, the log is

        Uᵀ·(J + Σ⁻¹)⁻¹·U / 2 − log |I + Σ·J| / 2
    """
    happened = events > 0
    exits = spans[1, happened]
    others = exits + shifts[happened]
    free = _edges(exits, events[happened], FREE_CELLS)
    weighed = _edges(others, events[happened], WEIGHED_CELLS)
    count = len(weighed) + 1
    seen = np.zeros((len(free) + 1, count))
    np.add.at(seen, (free.searchsorted(exits), weighed.searchsorted(others)), events[happened])

    # Each row's exposure up to each edge of the other clock, by cell of this one.
    bounds = [spans[0], *(np.clip(edge - shifts, *spans) for edge in weighed), spans[1]]
    exposure = np.diff([_exposure_up_to(bound, risks, free) for bound in bounds], axis=0).T.clip(0)

    shares = over(exposure, exposure.sum(axis=1, keepdims=True))
    expected = seen.sum(axis=1, keepdims=True) * shares
    score = (seen * shares.any(axis=1, keepdims=True) - expected).sum(axis=0)
    information = np.diag(expected.sum(axis=0)) - shares.T @ expected

    places = (seen.sum(axis=0).cumsum() - seen.sum(axis=0) / 2) / seen.sum()
    logs = []
    for size in SIZES:
        for reach in RANGES:
            prior = size**2 * np.exp(-np.abs(places[:, None] - places) / reach)
            growth = np.eye(count) + prior @ information
            gain = score @ np.linalg.solve(growth, prior @ score)
            logs.append((gain - np.linalg.slogdet(growth)[1]) / 2)
    return float(np.logaddexp.reduce(logs) - np.log(len(logs)))


def _edges(times: Array, events: Array, most: int) -> Array:
    """Inner edges of cells with about as many events each. They lie between the events' times."""
    values, places = np.unique(times.astype(np.float32), return_inverse=True)
    totals = np.cumsum(np.bincount(places, events))
    count = int(np.clip(totals[-1] / EVENTS_PER_CELL, 2, most))
    lasts = np.unique(totals.searchsorted(totals[-1] * np.arange(1, count) / count))
    lasts = lasts[lasts < len(values) - 1]
    return (values[lasts].astype(float) + values[lasts + 1]) / 2


def _exposure_up_to(times: Array, weights: Array, inner: Array) -> Array:
    """In each cell, that of rows that are at risk from 0 to these times."""
    cells = inner.searchsorted(times)
    starts = np.append(0.0, inner)
    leaving = np.bincount(cells, weights, len(starts))
    inside = np.bincount(cells, weights * (times - starts[cells]), len(starts))
    passing = leaving[::-1].cumsum()[::-1] - leaving
    return np.asarray(inside + passing * np.append(np.diff(starts), 0.0))
