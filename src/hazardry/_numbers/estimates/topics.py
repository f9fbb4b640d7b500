"""Whom a question is about: one sample, given rows of a regression, or all of its subjects."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.model import Model
from hazardry._fitting.steps import review_thin_start
from hazardry._fitting.turnbull import Turnbull
from hazardry._input.episodes import Subjects
from hazardry._numbers.estimates.followup import FollowUp
from hazardry._numbers.estimates.hazards import Hazards, has_events
from hazardry._numbers.estimates.net import NetSteps
from hazardry._numbers.estimates.panels import Panels
from hazardry._numbers.estimates.rates import CrudeRates, NoRates, SmoothRates
from hazardry._numbers.estimates.smooth import HELD_AT_ONCE, Mixture, SmoothSource
from hazardry._numbers.estimates.steps import StepSource, TurnbullSource
from hazardry._numbers.incidence import Competing
from hazardry._numbers.prediction import hazards
from hazardry._util.arrays import MARGIN, SLACK, Array, Indices, over
from hazardry._util.messages import setting, word
from hazardry._util.quadrature import midpoints
from hazardry._util.work import Work

Basis = SmoothSource | StepSource | NetSteps  # those with errors of their own
Source = Basis | TurnbullSource
# Averages are over every row. Their variances are taken from this many distinct rows, evenly spaced
# in risk, and ROWS_PER_TERM more for each term. More changes the limits by about 1%.
ROWS_FOR_VARIANCE = 250
ROWS_PER_TERM = 5
# Rows with estimates of their own are taken in pieces that leave room for this many times at once.
TIMES_AT_ONCE = 16


class Topic(ABC):
    @property
    @abstractmethod
    def models(self) -> list[Model]: ...

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of causes and of estimates."""

    @property
    @abstractmethod
    def has_all_causes(self) -> bool: ...

    @abstractmethod
    def sources(self, start: float, end: float, given: float | None) -> Iterator[Source]:
        """For the estimates in turn, within one stretch of follow-up."""

    def hazard(self, times: Array, alpha: float) -> Array | None:
        """The hazard and its limits, shaped (3, causes, estimates, times), if the fit has them."""
        return None

    def review_limits(self) -> None:
        """Refuse if the curves lack a covariance between times."""
        for model in self.models:
            if model.with_covariance is None and has_events(model):
                other = f"the default {setting('bandwidth', 'auto')} and estimator"
                advice = "fit it again" if model.is_earlier else f"fit it again with {other}"
                steps = f", or set {setting('smooth', False)}" * (
                    isinstance(self, Sample) and not model.records.overlapping
                )
                raise ValueError(
                    "this needs the covariance of the curve between times, which this fit lacks"
                    f"{', since an earlier release saved it' * model.is_earlier}; {advice}{steps}"
                )

    @property
    def repeats(self) -> bool:
        return any(model.records.repeats for model in self.models)

    @cached_property
    def follow_up(self) -> FollowUp:
        return FollowUp.of([model.records for model in self.models])


def panels_for(
    causes: Sequence[Hazards], start: float, end: float, given: float | None, fine: bool = True
) -> Panels:
    """Averages over many rows make do with the regression's own blocks."""
    rates = [x for cause in causes for x in cause.rates.values()]
    cuts = [cause.fit.blocks for cause in causes if cause.fit is not None]
    cuts += [x.spike_cuts for x in rates]
    if fine:  # many causes need no more panels than a few do
        every = np.unique(np.concatenate([x.cuts for x in rates]))
        cuts.append(every[:: max(len(causes) // 2, 1)])
    return Panels.of(cuts, np.hstack([x.instants for x in rates]), start, end, given)


@dataclass(frozen=True, eq=False)
class Sample(Topic):
    """A curve for each cause. With `competing` rows, `numbers` are those of the causes in them.

    `horizon` is the end of follow-up in all the groups that it is one of.
    """

    curves: Sequence[Model]
    competing: Competing | None = None
    numbers: Sequence[int] = (1,)
    smooth: bool = True
    horizon: float = 0.0

    @cached_property
    def follow_up(self) -> FollowUp:
        """Steps go on to the last recorded time. At 0 they stay while other groups go on."""
        own = super().follow_up
        if self.smooth:
            return own
        records = self.curves[0].records
        table = records.table.of_all_causes
        end = max(own.ends[-1], table.end)
        ended = table.events[-1] >= table.at_risk[-1] * (1 - SLACK)
        if ended and not (records.is_life_table or records.brackets or self.repeats):
            end = max(end, self.horizon)
        return replace(own, ends=np.append(own.ends[:-1], end))

    @property
    def models(self) -> list[Model]:
        return list(self.curves)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.curves), 1

    @property
    def has_all_causes(self) -> bool:
        if self.competing is None:
            return self.curves[0].records.sole_event
        lacking = bool(np.setdiff1d(self.competing.causes, [0, *self.numbers]).size)
        return not (lacking and self.smooth)

    @property
    def step_times(self) -> Array:
        """The times at which the step estimate changes."""
        records = self.curves[0].records
        if records.is_life_table or records.mortality is not None:
            return np.append(records.table.start, records.table.times)
        if records.overlapping and isinstance(steps := self.curves[0].steps, Turnbull):
            return np.asarray((steps.lefts + steps.rights)[steps.jumps > 0] / 2)
        return self.step_source(0.0, records.table.end, None).survival()[0]

    def review_hazard(self) -> None:
        if not self.smooth:
            raise ValueError(
                f"the step estimators have no hazard; for raw rates use {word('crude_rates')}"
            )

    def hazard(self, times: Array, alpha: float) -> Array:
        self.review_hazard()
        curves = [(model, model.curve_at(times)) for model in self.curves]
        limits = [(x.hazard, *model.limits(x, pointwise_z(alpha))) for model, x in curves]
        return np.swapaxes(limits, 0, 1)[:, :, None]

    def review_limits(self) -> None:
        overlapping = any(model.records.overlapping for model in self.curves)
        if self.smooth or (overlapping and self.competing is None):
            super().review_limits()
        elif overlapping or (
            self.competing is not None
            and self.competing.bracketed
            and self.curves[0].records.brackets is None
        ):
            raise ValueError(
                "causes in intervals that overlap have no step estimate; leave out "
                f"{setting('smooth', False)}"
            )

    def sources(self, start: float, end: float, given: float | None) -> Iterator[Source]:
        model = self.curves[0]
        source: Source
        if model.has_background and not self.smooth:
            source = NetSteps.of(model, start, end, given)
            table = source.table
        elif self.smooth or model.records.is_life_table or model.records.overlapping:
            kind = SmoothRates if self.smooth or model.records.overlapping else CrudeRates
            causes = [
                Hazards.of_curve((kind if has_events(x) else NoRates)(x)) for x in self.curves
            ]
            smooth = SmoothSource(causes, panels_for(causes, start, end, given))
            if self.smooth or model.records.is_life_table:
                yield smooth if self.smooth else replace(smooth, scale=None)
                return
            steps = model.steps
            assert isinstance(steps, Turnbull)
            places = (steps.lefts + steps.rights) / 2
            chances = -np.expm1(-steps.jumps)
            source = TurnbullSource(places, chances[None], start, end, given, smooth)
            table = model.records.overlapping.known  # type: ignore[union-attr]
        else:
            source = self.step_source(start, end, given)
            table = source.table
        if not self.repeats:
            review_thin_start(table, lambda t: source.course(t).survival[0, 0], "given")
        yield source

    def step_source(self, start: float, end: float, given: float | None) -> StepSource:
        records = self.curves[0].records
        rows = self.competing
        if rows is None:
            table = records.table
            events = records.table.events[None]
            rows = Competing.of_clusters(records.clustered_rows)
        else:
            rows = rows.renumbered(self.numbers)
            table, events = rows.tabulated(len(self.numbers) + 1)
        places = table.times
        if records.brackets is not None and records.recording is not None:  # as survfit does
            places = np.maximum.accumulate(
                np.where(
                    table.events > 0, np.mean(records.recording.periods_of(places), axis=0), places
                )
            )
        chances = over(events, table.at_risk)
        return StepSource(
            places, chances, start, end, given, table, rows, dict(enumerate(self.curves))
        )


@dataclass(frozen=True, eq=False)
class People(Topic):
    """Rows under each cause's regression. With a `population`, the results are their averages."""

    causes: Sequence[Hazards]
    all_causes: bool = False
    population: Mixture | None = None
    work: Work = Work()  # noqa: RUF009 (it is frozen)

    @property
    def models(self) -> list[Model]:
        return [rates.model for cause in self.causes for rates in cause.rates.values()]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.causes), len(self.causes[0].rows) if self.population is None else 1

    @property
    def has_all_causes(self) -> bool:
        return self.all_causes or self.models[0].records.sole_event

    def hazard(self, times: Array, alpha: float) -> Array | None:
        if self.population is not None:
            return None
        return np.stack(
            [hazards(x.fit, x.rows, x.strata, times, alpha) for x in self.causes if x.fit], 1
        )

    def sources(self, start: float, end: float, given: float | None) -> Iterator[SmoothSource]:
        if self.population is not None:
            panels = panels_for(self.causes, start, end, given, fine=False)
            yield SmoothSource(self.causes, panels, self.population, not self.repeats, self.work)
            return
        panels = panels_for(self.causes, start, end, given)
        size = max(HELD_AT_ONCE // (TIMES_AT_ONCE * len(panels.edges)), 1)
        for first in range(0, self.shape[1], size):
            yield SmoothSource([x.take(slice(first, first + size)) for x in self.causes], panels)

    def by_stratum(self) -> Iterator[tuple[Indices, People]]:
        """Rows that share their baselines, and so their follow-up, with their places."""
        codes = np.unique([x.strata for x in self.causes], axis=1, return_inverse=True)[1].ravel()
        for code in range(codes.max() + 1):
            rows = np.flatnonzero(codes == code)
            yield rows, replace(self, causes=[x.take(rows) for x in self.causes])


def averaged(arms: Sequence[People], subjects: Subjects, work: Work) -> list[People]:
    """The arms, which are the same subjects with different covariates, as one population."""
    parts = [cause for arm in arms for cause in arm.causes]
    risks = [x.rows @ x.fit.curves.averages()[0] for x in parts if x.fit is not None]
    score = np.mean(risks, axis=0)
    rows = np.flatnonzero(subjects.weights > 0)
    strata = [x.strata[rows] for x in parts if len(x.rates) > 1]
    rows = rows[np.lexsort([score[rows], *strata]) if strata else np.argsort(score[rows])]
    # Neighbours in this order that are the same are taken together.
    new = np.append(
        True,
        np.any([np.diff(x) != 0 for x in (score[rows], *(x.strata[rows] for x in parts))], axis=0),
    )
    tied = np.flatnonzero(~new)
    new[tied] = np.any(
        [np.any(x.rows[rows[tied]] != x.rows[rows[tied - 1]], axis=1) for x in parts], axis=0
    )
    weights = np.add.reduceat(subjects.weights[rows], np.flatnonzero(new)) / subjects.weights.sum()
    arms = [replace(arm, causes=[x.take(rows[new]) for x in arm.causes]) for arm in arms]
    sample, shares = _representatives(arms[0].causes[0].rows, weights)
    population = Mixture(weights, subjects.size_for(score), sample, shares)
    return [replace(arm, population=population, work=work) for arm in arms]


def _representatives(rows: Array, weights: Array) -> tuple[Indices, Array]:
    """Some of the rows, with weights that give them the mean covariates of all."""
    count = ROWS_FOR_VARIANCE + ROWS_PER_TERM * rows.shape[1]
    if len(rows) <= count:
        return np.arange(len(rows)), weights
    sample, times = np.unique(
        np.cumsum(weights)[:-1].searchsorted(midpoints(count)), return_counts=True
    )
    roots = np.sqrt(times / count)
    gaps = rows[sample] - (mean := roots**2 @ rows[sample])
    moves = np.linalg.lstsq(gaps.T * roots, weights @ rows - mean, rcond=MARGIN)[0]
    shares = np.maximum(roots * (roots + moves), 0.0)
    return sample, shares / shares.sum()
