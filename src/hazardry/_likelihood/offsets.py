"""A likelihood of effects in which each row's log hazard has a known part besides."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._likelihood.base import Derivatives, JointDerivatives
from hazardry._likelihood.interval_regression import IntervalRegression
from hazardry._likelihood.partial import PartialLikelihood, SortedRows
from hazardry._util.arrays import Array

OverRows = PartialLikelihood | IntervalRegression


@dataclass(frozen=True, eq=False)
class Offset:
    """The likelihood of β where each row's log relative hazard is x·β + its offset.

    `whole` has the terms of the `cohort`, and then the offsets as a column whose effect is 1.
    """

    cohort: SortedRows
    whole: OverRows

    @classmethod
    def of(cls, likelihood: OverRows, offsets: Array) -> Offset:
        return cls(likelihood.cohort, likelihood).with_offsets(offsets)

    def with_offsets(self, offsets: Array) -> Offset:
        return replace(self, whole=self.whole.with_columns(np.vstack([self.cohort.x, offsets])))

    def on(self, likelihood: OverRows) -> Offset:
        """The same terms and offsets, in a likelihood of the same rows on other cells."""
        return replace(self, whole=likelihood.with_columns(self.whole.cohort.x))

    def constant(self) -> Offset:
        return replace(self, whole=self.whole.constant())

    def derivatives(self, effects: Array) -> Derivatives:
        whole = self.whole.derivatives(_with_ones(effects))
        # Terms are on the second axis and on the last, in either kind of information.
        information = whole.information[:, :-1, ..., :-1]
        kind = JointDerivatives if isinstance(whole, JointDerivatives) else Derivatives
        return kind(whole.value, whole.score[:, :-1], information)

    def score_covariance(self, effects: Array) -> Array | None:
        padded = _with_ones(effects)
        covariance = self.whole.score_covariance(padded)
        if covariance is None:
            return None
        by_node_and_term = covariance.reshape(*padded.shape, *padded.shape)
        return by_node_and_term[:, :-1, :, :-1].reshape(effects.size, -1)


def _with_ones(effects: Array) -> Array:
    """The effects, with a last column of 1 for the offsets."""
    return np.insert(effects, effects.shape[1], 1.0, axis=1)
