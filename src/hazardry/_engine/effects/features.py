"""The jumps, peaks, cycles and spikes that effects over time have been found to have."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardry._engine.effects.variation import Variation
from hazardry._engine.features import LEAST_SPIKE, Feature, as_columns, dips, of_curve
from hazardry._engine.fit import Found
from hazardry._likelihood.base import SPAN
from hazardry._likelihood.nodes import Nodes
from hazardry._terms.axis import Axis
from hazardry._terms.effect import axis_of
from hazardry._util.arrays import TINY, Array

# A direction's feature is not reported for a term that has less than this share of that direction,
# or whose own curve keeps less than this share of the feature, as others cancel it.
LEAST_LOADING = 0.2
LEAST_KEPT = 0.5


def effect_features(
    variations: Sequence[Variation], loadings: Array, nodes: Nodes
) -> dict[str, NDArray[Any]]:
    """The columns of `features()` with each row's `term`. Ratios are for the scaled covariates.

    The variations are those of the directions. If the reference level of a factor jumps, for
    instance, the ratio of each other level to it does.
    """
    axis = axis_of(nodes)
    by_direction = [list(_of_variation(x, axis, nodes)) for x in variations]
    shares = np.abs(loadings) / np.abs(loadings).max(axis=0)
    departures = np.array([x.departure for x in variations])
    tables = []
    for loading, share in zip(loadings, shares, strict=True):
        curve = loading @ departures
        features = []
        for j in np.flatnonzero(share >= LEAST_LOADING):
            for feature in by_direction[j]:
                # The feature's size in the term's curve, over what this direction alone gives it.
                contrast = _contrast(feature, nodes.times)
                kept = ((contrast @ curve) / (loading[j] * contrast @ departures[j] + TINY)).real
                if kept > LEAST_KEPT:
                    features.append(_scaled(feature, kept * loading[j]))
        tables.append(as_columns(_distinct(features)))
    terms = np.arange(len(tables)).repeat([len(table["at"]) for table in tables])
    return {"term": terms} | {name: np.concatenate([x[name] for x in tables]) for name in tables[0]}


def _of_variation(variation: Variation, axis: Axis, nodes: Nodes) -> Iterator[Feature]:
    if variation.found:
        yield from of_curve(variation.found, variation.departure, axis)
        yield from dips(variation.found, variation.departure, axis)
        yield from _spikes(next(x for x in variation.found if x.features.kind == "spike"), nodes)


def _contrast(feature: Feature, times: Array) -> NDArray[Any]:
    """Weights for the nodes that measure the feature in a curve. A cycle's are complex."""
    if feature.kind == "cycle":
        wave = np.exp(2j * np.pi * times / feature.at)
        return np.asarray(wave - wave.mean())
    before = max(int(times.searchsorted(feature.lower)) - 1, 0)
    after = min(int(times.searchsorted(feature.upper, "right")), len(times) - 1)
    node = np.eye(len(times))
    if feature.kind == "jump":
        return np.asarray(node[after] - node[before])
    top = np.abs(times - feature.at).argmin()
    return np.asarray(node[top] - (node[before] + node[after]) / 2)


def _distinct(features: list[Feature]) -> list[Feature]:
    """Where features of one kind overlap, keep only the likeliest."""
    kept: list[Feature] = []
    for new in sorted(features, key=lambda x: -x.probability):
        same_kind = (x for x in kept if x.kind == new.kind)
        if not any(x.lower < new.upper and new.lower < x.upper for x in same_kind):
            kept.append(new)
    return kept


def _scaled(feature: Feature, factor: float) -> Feature:
    """The feature in a multiple of the effect. A cycle's ratio is at its top, whatever the sign."""
    factor = abs(factor) if feature.kind == "cycle" else factor
    return feature._replace(ratio=feature.ratio**factor)


def _spikes(found: Found, nodes: Nodes) -> Iterator[Feature]:
    """A row for each run of bursts, with the ratio at its highest."""
    for run in nodes.burst_runs:
        cells = np.flatnonzero(run)
        top = cells[nodes.bursts[cells].argmax()]
        shapes = found.features.shapes[:, top]
        probability = min(float(found.chances @ (shapes > 0)), 1.0)
        log_ratio = (found.chances * found.sizes) @ shapes / (probability + TINY)
        if abs(SPAN * log_ratio) > LEAST_SPIKE:
            start, end = nodes.edges[[cells[0] - 1, cells[-1]]].tolist()
            ratio = float(np.exp(log_ratio))
            yield Feature("spike", nodes.times[top], start, end, ratio, probability)


def unresolved(variation: Variation, nodes: Nodes) -> Array:
    """A covariance for what the lines that join the nodes miss of the features.

    Beside a jump they miss half of it, whose square is shared between the nodes on either side. Of
    a cycle, cells of the width w keep sinc³(w / period), and a wave's mean square is half that of
    its amplitude.
    """
    squares = np.zeros(len(variation.departure))
    for found in variation.found:
        features = found.features
        mean_squares = found.chances * found.sizes**2
        if features.kind == "jump":
            halves = mean_squares @ np.abs(np.diff(features.shapes, axis=1)) / 4
            squares += (np.append(0.0, halves) + np.append(halves, 0.0)) / 2
        elif features.kind == "cycle":
            kept = np.sinc(np.gradient(nodes.times) / features.places[:, None]) ** 3
            squares += mean_squares @ (1 - kept) ** 2 / 2
    return np.diag(squares)
