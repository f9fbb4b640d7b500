"""Rows of covariates as the target of a question, each by itself or all as one population."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Baseline
from hazardry._input.background import Background
from hazardry._input.episodes import Subjects
from hazardry._numbers.cohorts.background import OwnRates, refuse_bare_rates
from hazardry._numbers.cohorts.rates import Hazards
from hazardry._numbers.cohorts.rows import Predictors
from hazardry._numbers.cohorts.smooth import Averaged, Individuals, Mixture
from hazardry._numbers.course import Cohort
from hazardry._numbers.panels import BEGINNING
from hazardry._numbers.targets import Target
from hazardry._util.arrays import MARGIN, Array, Indices
from hazardry._util.quadrature import midpoints
from hazardry._util.recursion import Graph
from hazardry._util.work import Work

# Averages are over every row. Their variances are taken from this many distinct rows, evenly spaced
# in risk, and ROWS_PER_TERM more for each term. More changes the limits by about 1%.
ROWS_FOR_VARIANCE = 250
ROWS_PER_TERM = 5


@dataclass(frozen=True, eq=False)
class Profiles(Target):
    """The same rows under each cause's regression, and under any `background` as one more cause.

    With a `mixture`, the results are their averages.
    """

    causes: Sequence[Predictors]
    all_causes: bool = False
    background: Background | None = None
    mixture: Mixture | None = None
    work: Work = Work()  # noqa: RUF009 (it is frozen)

    def __post_init__(self) -> None:
        if self.background is not None and self.background.subjects is None:
            refuse_bare_rates()

    @property
    def models(self) -> list[Model]:
        return [model for cause in self.causes for model in cause.models]

    @property
    def shape(self) -> tuple[int, int]:
        causes = len(self.causes) + (self.background is not None)
        return causes, len(self.causes[0].rows) if self.mixture is None else 1

    @property
    def has_all_causes(self) -> bool:
        return self.all_causes or self.models[0].records.sole_event

    def take(self, rows: Indices) -> Profiles:
        causes = [cause.take(rows) for cause in self.causes]
        return replace(
            self, causes=causes, background=self.background and self.background.take(rows)
        )

    def by_stratum(self) -> Iterator[tuple[Indices, Profiles]]:
        """Rows that share their baselines, and so their follow-up, with their places."""
        strata = [cause.strata for cause in self.causes]
        codes = strata[0]
        if any(np.any(own != codes) for own in strata):
            codes = np.unique(strata, axis=1, return_inverse=True)[1].ravel()
        for code in np.unique(codes):
            rows = np.flatnonzero(codes == code)
            yield rows, self.take(rows)

    def hazard(self, times: Array, alpha: float) -> Array | None:
        if self.mixture is not None:
            return None
        return np.stack([hazard_limits(cause, times, alpha) for cause in self.causes], axis=1)

    def cohort(self, origin: float = 0.0, start: float = BEGINNING) -> Cohort:
        if self.mixture is None:
            return self.individuals()
        return self.averaged(origin, self.repeats)

    def individuals(self, origin: float = 0.0, fine: bool = True) -> Individuals:
        """Panels that are not `fine` are enough for anything but areas and quantiles."""
        fits = [cause.fit for cause in self.causes]
        panels = self.panels([fit.blocks for fit in fits], origin, fine)
        hazards: list[Hazards] = [cause.on(panels) for cause in self.causes]
        if self.background is not None:
            hazards.append(OwnRates(self.background, panels))
        graph = Graph.of_causes(len(hazards))
        return Individuals(graph, panels, hazards, len(self.causes[0].rows), fits=fits)

    def averaged(self, origin: float, repeats: bool) -> Averaged:
        """Averages over many rows make do with the regression's own blocks."""
        assert self.mixture is not None
        members = self.individuals(origin, fine=False)
        graph = Graph.of_causes(len(members.transitions), repeats)
        members = replace(members, graph=graph)
        return Averaged(graph, members.panels, members, self.mixture, self.work, fits=members.fits)


def hazard_limits(predictors: Predictors, times: Array, alpha: float) -> Array:
    """Each row's hazard with its limits, shaped (3, rows, times).

    They are the baseline's own limits, widened by the error of the row's log relative risk.
    """
    fit = predictors.fit
    z = pointwise_z(alpha)
    limits = np.empty((3, len(predictors.rows), len(times)))
    for baseline, own in predictors.by_stratum():
        rows = predictors.rows[own]
        variance = fit.curves.variance(times, rows, fit.curves.between(baseline.centres, times))
        variance += fit.bend_variance(rows)[:, None]
        risks = predictors.take(own).relative_risks(times[None])
        risks *= np.exp(-fit.curves.between(baseline.offsets, times))
        limits[:, own] = _widened(baseline, times, z, z * np.sqrt(variance)) * risks
    return limits


def _widened(baseline: Baseline, times: Array, z: float, reach: Array) -> Array:
    """The curve and its limits, with an independent error that reaches this far in its log."""
    curve = baseline.model.curve_at(times)
    hazard = curve.hazard
    lower, upper = baseline.model.limits(curve, z)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        below = np.hypot(np.log(lower / hazard), reach)
        above = np.hypot(np.log(upper / hazard), reach)
        lower = np.where(hazard == 0, 0.0, hazard * np.exp(-below))
        upper = np.where(hazard == 0, upper * np.exp(reach), hazard * np.exp(above))
    return np.stack(np.broadcast_arrays(hazard, lower, upper))


def as_populations(arms: Sequence[Profiles], subjects: Subjects, work: Work) -> list[Profiles]:
    """The arms, which are the same subjects with different covariates, with one `Mixture`."""
    parts = [cause for arm in arms for cause in arm.causes]
    risks = np.mean([part.log_risks for part in parts], axis=0)
    strata = [part.strata for part in parts if part.strata.any()]
    rows = np.flatnonzero(subjects.weights > 0)
    rows = rows[np.lexsort([key[rows] for key in (risks, *strata)])]

    # Neighbours in this order that are the same are taken together.
    columns = [part.rows for part in parts] + [own[:, None] for own in strata]
    if arms[0].background is not None and arms[0].background.subjects is not None:
        columns.append(arms[0].background.subjects.T)
    is_new = np.append(True, np.diff(risks[rows]) != 0)
    tied = np.flatnonzero(~is_new)
    for own in columns:
        is_new[tied] |= np.any(own[rows[tied]] != own[rows[tied - 1]], axis=1)
    weights = np.add.reduceat(subjects.weights[rows], np.flatnonzero(is_new))
    weights /= subjects.weights.sum()

    arms = [arm.take(rows[is_new]) for arm in arms]
    sample, shares = representatives(arms[0].causes[0].rows, weights, ROWS_FOR_VARIANCE)
    mixture = Mixture(weights, subjects.size_for(risks), sample, shares)
    return [replace(arm, mixture=mixture, work=work) for arm in arms]


def representatives(rows: Array, weights: Array, fewest: int) -> tuple[Indices, Array]:
    """Some of the rows, with weights that give them the mean covariates of all."""
    count = fewest + ROWS_PER_TERM * rows.shape[1]
    if len(rows) <= count:
        return np.arange(len(rows)), weights
    evenly = np.cumsum(weights)[:-1].searchsorted(midpoints(count))
    sample, repeats = np.unique(evenly, return_counts=True)

    # The least change of the weights, in χ², that matches the means.
    roots = np.sqrt(repeats / count)
    mean = roots**2 @ rows[sample]
    moves = np.linalg.lstsq((rows[sample] - mean).T * roots, weights @ rows - mean, rcond=MARGIN)[0]
    shares = np.maximum(roots * (roots + moves), 0.0)
    return sample, shares / shares.sum()
