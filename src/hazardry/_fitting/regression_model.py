"""A fitted regression, in arrays: what the fitter and R both stand on."""

from dataclasses import dataclass

import numpy as np

from hazardry._engine.effects.bends import SplineTerms
from hazardry._fitting.effect_curves import EffectCurves
from hazardry._fitting.model import Model
from hazardry._input.background import Background
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.timeline import TIMELINE_POINTS, read_times
from hazardry._util.arrays import Array, Indices, Mask, within
from hazardry._util.checks import error_rate
from hazardry._util.messages import setting, warn, word

# A smooth effect is held level beyond the data. From this share of its range on, that gets a
# warning.
FAR_BEYOND = 0.5


@dataclass(frozen=True, eq=False)
class Baseline:
    """One stratum's hazard where all scaled covariates are 0: the model's, over exp(offsets).

    Attributes
    ----------
    centres
        At each node, the mean covariates of those at risk, weighted by their risk. The hazard is
        best known there, and its error is unrelated to that of the effects.
    offsets
        At each node, how much the changes in the effects have so far raised the log hazard at the
        centres. With that left in, the curve that is smoothed does not inherit their errors.
    exposure
        In each of the regression's blocks, with everyone counted by their relative risk.
    """

    model: Model
    centres: Array
    offsets: Array
    exposure: Array


@dataclass(frozen=True, eq=False)
class Regression:
    """Effects are those of (covariate − centre) / scale.

    Attributes
    ----------
    baselines
        One for each stratum, or none if there are too many.
    blocks
        The edges of the stretches in which cumulative hazards take the effects as constant.
    observed
        The starts and the ends of the stretches in which anyone is at risk, as two rows.
    facts
        Counts and words for the summary.
    influences
        With a robust variance and other causes, a row for each cluster: its id, and how it moves
        the mean effects. They say how this cause's errors go with those of the others.
    offset_centre
        If there are offsets or bends, the curves and the rows have their sum, less this, as a last
        column.
    background
        If the hazard is in excess of one. It has the rows' places in the table, if it has a table.
    """

    terms: tuple[str, ...]
    centres: Array
    scales: Array
    curves: EffectCurves
    baselines: tuple[Baseline, ...]
    blocks: Array
    observed: Array
    timeline: Array
    alpha: float
    time_unit: str | None
    facts: dict[str, int | float | str | None]
    bends: SplineTerms | None = None
    offset_centre: float | None = None
    influences: Array | None = None
    background: Background | None = None

    def read_times(self, times: object) -> Array:
        return self.timeline.copy() if times is None else read_times("times", times, self.time_unit)

    def read_alpha(self, alpha: float | None) -> float:
        return self.alpha if alpha is None else error_rate(alpha)

    def background_of(self, given: object, count: int, times: Array | None) -> Background:
        """The checked background of this many new rows, which are asked about at these times."""
        if self.background is None:
            raise ValueError(f"this fit has no background; fit it with {setting('background')}")
        background = None if given is None else Background.read(given, count, self.time_unit)
        if background is None or background.table is None:
            raise ValueError(
                "this needs the age, the year and any other columns of the population for each of "
                f"the rows: give {word('the result of Population.match')} for them as background"
            )
        end = self.timeline[-1] if times is None else min(times.max(initial=0), self.blocks[-1])
        background.review(np.full(count, min(self.blocks[0], end)), np.full(count, end))
        return background

    def review_survival(self) -> bool:
        return all(baseline.model.review_survival() for baseline in self.baselines[:1])

    def scaled(self, columns: list[Array]) -> Array:
        """A row of scaled covariates for each row of these columns. Any offsets come last."""
        count = len(self.terms)
        bends = self.bends
        rows = np.asarray((np.column_stack(columns[:count]) - self.centres) / self.scales)
        if self.offset_centre is None:
            return rows
        offsets = sum(columns[count:], np.full(len(rows), -self.offset_centre))
        if bends is not None:
            self._review_range(bends, rows)
            rows = bends.held(rows)
            values = bends.at(rows)
            rows = np.hstack([rows, bends.columns(values).T])
            offsets = offsets + values.sum(axis=0)
        return np.column_stack([rows, offsets])

    def _review_range(self, bends: SplineTerms, rows: Array) -> None:
        for j, spline in zip(bends.terms, bends.splines, strict=True):
            low, high = spline.span
            if np.any(np.abs(rows[:, j] - (low + high) / 2) > (high - low) * (1 / 2 + FAR_BEYOND)):
                low, high = np.array(spline.span) * self.scales[j] + self.centres[j]
                warn(
                    f"some values of {self.terms[j]} are far beyond those of the data, which ran "
                    f"from {low:.6g} to {high:.6g}. Its effect is held level there, which may be "
                    "far out."
                )

    def bend_variance(self, rows: Array) -> Array:
        """What the bends' errors add to that of each row's log hazard."""
        if self.bends is None:
            return np.zeros(len(rows))
        slopes = self.bends.slopes(rows)
        return np.asarray(np.maximum((slopes @ self.bends.covariance * slopes).sum(axis=1), 0.0))

    def is_observed(self, times: Array) -> Mask:
        return within(self.observed[0], self.observed[1], times, SAME_TIME)

    def shared_timeline(self, strata: Indices | None) -> Array:
        """The part of the timeline in which all of these strata are well observed."""
        if len(self.baselines) < 2 or strata is None:
            return self.timeline.copy()
        lines = [self.baselines[s].model.timeline for s in np.unique(strata)]
        low = max(line[0] for line in lines)
        high = min(line[-1] for line in lines)
        return np.linspace(low, high, TIMELINE_POINTS) if low < high else self.timeline.copy()
