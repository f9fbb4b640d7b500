"""Fewer times that give nearly the same likelihood under any smooth law.

The log likelihood of exact times is Σ w·log λ(t) − Σ c·Λ(t), where c counts who leaves at t less
who enters. Within a narrow bin, two times that keep the first three moments of log t can stand for
all of them. That is Gauss's rule, whose error goes with the fourth power of the bin's width.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hazardry._likelihood.whole import Events, WholeLikelihood
from hazardry._util.arrays import SLACK, TINY, Array, over
from hazardry._util.attributes import taken

# There are about this many bins by rank, which are narrower towards both ends, and none spans more
# than WIDEST in log time. A million times then keep their log likelihood to about 0.001.
BINS = 1000
WIDEST = 0.05
# With fewer times than this, merging would gain little.
FEWEST_TIMES = 10 * BINS


def merged(likelihood: WholeLikelihood) -> WholeLikelihood:
    """The likelihood on fewer times, if it has very many.

    Events in intervals, and those with a background, keep their own times.
    """
    times = likelihood.times
    if len(times) < FEWEST_TIMES or likelihood.counted:
        return likelihood
    edges = _bin_edges(np.log(times[1:]))
    events = likelihood.events
    is_plain = (events.lower == events.upper) & (events.rates == 0)
    plain = taken(events, is_plain)
    kept = taken(events, ~is_plain)

    # Events, exits and entries each get a rule of their own.
    event_times, weights = _gauss_rule(times[plain.upper], plain.weights, edges)
    variances = weights * _bin_ratios(times[plain.upper], plain, edges, event_times)
    leaving = -np.diff(likelihood.at_risk, append=0.0)
    exit_times, exits = _gauss_rule(times[1:], leaving.clip(0), edges)
    entry_times, entries = _gauss_rule(times[1:], (-leaving).clip(0), edges)

    # The risk set on the new times is those who leave later, less those who enter later.
    lower = times[kept.lower]
    upper = times[kept.upper]
    fewer = np.unique(np.concatenate([[0.0], event_times, exit_times, entry_times, lower, upper]))
    places = fewer.searchsorted(np.append(exit_times, entry_times))
    changes = np.bincount(places, np.append(exits, -entries), len(fewer))
    at_risk = np.cumsum(changes[:0:-1], dtype=float)[::-1]
    at_risk[np.abs(at_risk) < SLACK * at_risk.max()] = 0.0

    events = Events(
        lower=fewer.searchsorted(np.append(event_times, lower)),
        upper=fewer.searchsorted(np.append(event_times, upper)),
        weights=np.append(weights, kept.weights),
        variances=np.append(variances, kept.variances),
        rates=np.append(np.zeros_like(weights), kept.rates),
    )
    # The test's shapes must be smooth too, so a span and its last time have shares of their own.
    middles = (fewer[1:] + fewer[:-1]) / 2
    shares = np.interp([middles, fewer[1:]], times[1:], likelihood.shares[0])
    return replace(likelihood, times=fewer, at_risk=at_risk, events=events, shares=shares)


def _bin_edges(logs: Array) -> Array:
    """Edges at the quantiles sin²(k·π / (2·BINS)) of the sorted log times, and every WIDEST."""
    ranks = (len(logs) - 1) * np.sin(np.linspace(0, np.pi / 2, BINS, endpoint=False)) ** 2
    return np.union1d(logs[ranks.astype(np.intp)], np.arange(logs[0], logs[-1], WIDEST))


def _gauss_rule(times: Array, weights: Array, edges: Array) -> tuple[Array, Array]:
    """Two times with weights for each bin.

    With the mean m, the variance v and the third central moment v·s of its log times, they are at
    m + s/2 ± r, where r = √(v + s²/4). They have the shares (1 ∓ s / 2r) / 2 of its weight.
    """
    logs = np.log(times[weights > 0])
    weights = weights[weights > 0]
    bins = edges[1:].searchsorted(logs, "right")
    totals = np.bincount(bins, weights).astype(float)
    means = over(np.bincount(bins, weights * logs), totals)
    deviations = logs - means[bins]
    squares = weights * deviations * deviations
    variances = over(np.bincount(bins, squares), totals)
    skews = over(np.bincount(bins, squares * deviations), variances * totals)

    sides = np.array([[-1.0], [1.0]])
    reach = np.sqrt(variances + skews**2 / 4)
    nodes = means + skews / 2 + sides * reach
    shares = (1 - sides * skews / np.maximum(2 * reach, TINY)) / 2
    used = shares * totals > 0
    return np.exp(nodes[used]), (shares * totals)[used]


def _bin_ratios(times: Array, events: Events, edges: Array, at: Array) -> Array:
    """The ratio of the events' variances to their weights, in the bin of each time in `at`."""
    bins = edges[1:].searchsorted(np.log(times), "right")
    variances = np.bincount(bins, events.variances)
    weights = np.bincount(bins, events.weights)
    used = np.flatnonzero(weights)
    if not len(used):
        return np.ones_like(at)
    return (variances[used] / weights[used])[edges[used[1:]].searchsorted(np.log(at) + SLACK)]
