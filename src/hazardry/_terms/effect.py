"""The terms of an effect over time, and how likely each is before the data is seen."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hazardry._likelihood.base import SPAN
from hazardry._likelihood.nodes import Nodes
from hazardry._terms.axis import Axis
from hazardry._terms.base import MOST_FEATURES, Features, Terms
from hazardry._terms.cycles import cycles
from hazardry._terms.departures import (
    STRENGTH,
    Departures,
    gaussian_process,
    in_each_size,
    no_departure,
)
from hazardry._terms.jumps import jumps
from hazardry._terms.peaks import peaks
from hazardry._terms.starts import early_risks
from hazardry._util.arrays import MARGIN, Array
from hazardry._util.quadrature import midpoints

# `make tune` retunes these on random regressions, and docs/tuning.md says how.
ODDS = {
    # The odds of a smooth change against none are the product of those of its kind and its size.
    "linear in t": 0.053,
    "linear in log t": 0.0062,
    "wide in log t": 0.039,
    "wide in t": 0.027,
    "narrow in log t": 0.0066,
    "narrow in t": 0.0035,
    "rough": 0.005,
    "tiny": 0.008,
    "faint": 0.078,
    "small": 0.38,
    "usual": 0.36,
    "large": 0.063,
    "huge": 0.007,
    # The number of each kind of feature that an effect is expected to have.
    "fade": 0.24,
    "jump": 0.037,
    "peak": 0.028,
    "early risk": 0.046,
    "cycle": 0.0089,
    "spike": 0.4,
}
# Limits are made with these odds in place of those. More widens them.
WARY_ODDS = {"jump": 2.0}
# For each kind of smooth change, its scale of time and its width as a share of that scale.
KERNELS = {
    "linear in t": ("time", np.inf),
    "linear in log t": ("log", np.inf),
    "wide in log t": ("log", 0.55),
    "wide in t": ("time", 0.25),
    "narrow in log t": ("log", 0.2),
    "narrow in t": ("time", 0.11),
    "rough": ("events", 0.0),
}
# Each keeps the cube root of the events as its number of components, and at least this many.
FEWEST_COMPONENTS = 10
# The scale of time ends where this share of the events is left, lest a few late ones set it.
LAST_SHARE = 0.02
# It levels off beyond this multiple of that time. More carries a trend further into the tail.
REACH = 2.5
# The log scale is log(t + shift), with this share of the events' median time. Less follows a
# quicker change at the start, and is noisier there.
SHIFT = 0.07
# Many effects fade. Half is gone by these shares of the scale along a hyperbola, or else the effect
# falls in a line that would end at LINEAR_FADE. Each has a share of the prior.
HALF_LIVES = np.array([0.1, 0.3])
LINEAR_FADE = 1.2
FADE_SHARES = np.array([0.2, 0.2, 0.6])
# An effect that is smaller than this is not expected to fade.
FAINT = 0.25


def axis_of(nodes: Nodes, sharpness: Array | float = 1.0) -> Axis:
    """The axis of time for effects. A cell resolves its width over its likelihood's `sharpness`."""
    times = nodes.times
    decile, median, end = np.interp([0.1, 0.5, 1 - LAST_SHARE], nodes.shares, times)
    end = end if end > times[0] else times[-1]
    widths = np.diff(nodes.edges)
    return Axis(
        times=times,
        starts=nodes.edges[:-1],
        widths=widths,
        resolutions=widths / np.maximum(sharpness, 1 / len(widths)),
        positions=np.concatenate([[0.0], midpoints(len(widths)), [1.0]]),
        end=end,
        decile=decile,
        median=median if median > times[0] else end,
        events=nodes.events,
    )


def effect_terms(nodes: Nodes, axis: Axis) -> Departures:
    """A log hazard ratio may have the features of a log hazard, upwards or downwards."""
    # The three scales of time, and the weights with which departures are centred and scaled.
    time = REACH * np.tanh(axis.share(axis.times) / REACH)
    shift = SHIFT * axis.share(axis.median)
    log_time = np.log1p(time / shift) / np.log1p(1 / shift)
    scales = {"time": time, "log": log_time, "events": (nodes.shares + log_time) / 2}
    weights = np.gradient(scales["events"])
    weights /= weights.sum()

    smooths = [no_departure("constant", len(time))]
    rank = max(int(np.cbrt(nodes.events) + MARGIN), FEWEST_COMPONENTS)
    for name, (scale, width) in KERNELS.items():
        basis = gaussian_process(scales[scale], width, rank)
        basis -= (basis @ weights)[:, None]
        smooths += in_each_size(name, basis / np.sqrt((basis**2 @ weights).sum()))
    smooths.sort(key=lambda x: len(x.basis))

    # Jumps are expected where the events are. Many in a long tail would only widen the limits.
    of_hazards = jumps(axis, by_cell=1.0), peaks(axis), early_risks(axis), cycles(axis)
    features = [kind.either_way(1 / SPAN) for kind in of_hazards]
    features = [replace(x, shapes=x.shapes - (x.shapes @ weights)[:, None]) for x in features]
    most_features = MOST_FEATURES + len(nodes.burst_runs)
    terms = Terms(0.0, smooths, [*features, _spikes(nodes)], ODDS, most_features)
    return Departures(terms, [_fades(time, nodes.shares)], FAINT, WARY_ODDS)


def _fades(time: Array, event_shares: Array) -> Features:
    """The departures of an effect of 1 that fades: r(t) / (the mean of r at the events) − 1.

    What is left of the effect is r(t) = 1 / (1 + t / half life), or r(t) = LINEAR_FADE − t.
    """
    left = np.vstack([1 / (1 + time / HALF_LIVES[:, None]), LINEAR_FADE - time])
    means = np.average(left, axis=1, weights=np.gradient(event_shares))
    half_lives = np.append(HALF_LIVES, LINEAR_FADE / 2)
    shapes = left / means[:, None] - 1
    return Features.on_grid("fade", shapes, half_lives, STRENGTH, FADE_SHARES, distinct=1)


def _spikes(nodes: Nodes) -> Features:
    """A burst of events, such as deaths in surgery, may have an effect of its own, or all may.

    One that belongs to one group makes the log hazard ratio at least its own log height.
    """
    runs = nodes.burst_runs
    odds = np.ones(len(runs))
    if len(runs) > 1:  # one more shape has all of the bursts, and half of the prior
        runs = np.vstack([runs, runs.any(axis=0)])
        odds = np.append(odds, len(odds))
    shapes = runs * nodes.bursts
    shapes[:, [0, -1]] = shapes[:, [1, -2]]  # the outer nodes go with their neighbours
    places = nodes.times[shapes.argmax(axis=1)]
    return Features.on_grid("spike", shapes, places, (0.0, 1.0), odds, distinct=1)
