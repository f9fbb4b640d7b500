"""The jumps, peaks, cycles and spikes that effects over time have been found to have."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardry._engine.fit import Found
from hazardry._estimators.effects.variation import Variation
from hazardry._estimators.features import LEAST_SPIKE, Feature, as_columns, dips, of_curve
from hazardry._likelihood.base import SPAN
from hazardry._likelihood.nodes import Nodes
from hazardry._terms.axis import Axis
from hazardry._terms.effect import axis_of
from hazardry._util.arrays import TINY, Array

# A direction's feature is not reported for a term that has less than this share of it.
LEAST_LOADING = 0.2


def effect_features(
    variations: Sequence[Variation], loadings: Array, nodes: Nodes
) -> dict[str, NDArray[Any]]:
    """The columns of `features()` with each row's `term`. Ratios are for the scaled covariates.

    The variations are those of the directions. If the reference level of a factor jumps, for
    instance, the ratio of each other level to it does.
    """
    axis = axis_of(nodes)
    found = [list(_of_variation(x, axis, nodes)) for x in variations]
    shares = np.abs(loadings) / np.abs(loadings).max(axis=0)
    tables = []
    for term, own in enumerate(loadings):
        directions = np.flatnonzero(shares[term] >= LEAST_LOADING)
        features = [_times(feature, own[j]) for j in directions for feature in found[j]]
        tables.append(as_columns(features))
    terms = np.arange(len(tables)).repeat([len(table["at"]) for table in tables])
    return {"term": terms} | {name: np.concatenate([x[name] for x in tables]) for name in tables[0]}


def _of_variation(variation: Variation, axis: Axis, nodes: Nodes) -> Iterator[Feature]:
    if variation.found:
        yield from of_curve(variation.found, variation.departure, axis)
        yield from dips(variation.found, variation.departure, axis)
        yield from _spikes(next(x for x in variation.found if x.features.kind == "spike"), nodes)


def _times(feature: Feature, factor: float) -> Feature:
    """In a multiple of the effect. A cycle's ratio is that at its top, whichever way it is up."""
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


def unresolved_jumps(variation: Variation) -> Array:
    """A covariance for the nodes beside a jump. The line that joins them misses half of it."""
    squares = np.zeros(len(variation.departure))
    for found in variation.found:
        if found.features.kind == "jump":
            edges = np.abs(np.diff(found.features.shapes, axis=1))
            halves = (found.chances * (found.sizes / 2) ** 2) @ edges
            squares += (np.append(0.0, halves) + np.append(halves, 0.0)) / 2
    return np.diag(squares)
