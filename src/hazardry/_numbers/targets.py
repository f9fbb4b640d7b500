"""Whom a question is about: one sample, given rows of a regression, or all of its subjects."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hazardry._fitting.competing import Competing
from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.model import Model
from hazardry._input.background import refuse_with_background
from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.excess import Followed
from hazardry._numbers.cohorts.background import CAUSES, MeanRates, followed_of
from hazardry._numbers.cohorts.rates import RawRates, panels_for, rates_of
from hazardry._numbers.cohorts.smooth import Individuals
from hazardry._numbers.cohorts.steps import CountedSteps, NetSteps, TurnbullSteps
from hazardry._numbers.course import Cohort
from hazardry._numbers.estimates import values_of
from hazardry._numbers.follow_up import FollowUp
from hazardry._numbers.panels import BEGINNING, NO_TIMES, Panels
from hazardry._numbers.quantities import SURVIVAL
from hazardry._util.arrays import SLACK, Array
from hazardry._util.counts import MOST
from hazardry._util.messages import setting, warn, word
from hazardry._util.recursion import Graph

# Raw rates, and a curve without events, have no cells. They get about this many panels.
EVEN_PANELS = 256


class Target(ABC):
    @property
    @abstractmethod
    def models(self) -> list[Model]:
        """All of the curves behind it."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of causes and of estimates."""

    @property
    @abstractmethod
    def has_all_causes(self) -> bool: ...

    @abstractmethod
    def cohort(self, origin: float = 0.0, start: float = BEGINNING) -> Cohort:
        """To be followed from `start`, in the stretch of follow-up that begins at `origin`."""

    def hazard(self, times: Array, alpha: float) -> Array | None:
        """The hazard and its limits, shaped (3, causes, estimates, times), if the fit has them."""
        return None

    def review(self, cohort: Cohort, start: float) -> None:
        """Warn if the answer should not be relied on."""
        return

    def review_limits(self, otherwise: str = "") -> None:
        """Refuse if the curves lack a covariance between times."""
        for model in self.models:
            if model.with_covariance is not None or not model.has_events:
                continue
            lack = "this needs the covariance of the curve between times, which this fit lacks"
            if model.is_earlier:
                raise ValueError(
                    f"{lack}, since an earlier release saved it; fit it again{otherwise}"
                )
            default = f"the default {setting('bandwidth', 'auto')} and estimator"
            raise ValueError(f"{lack}; fit it again with {default}{otherwise}")

    @property
    def repeats(self) -> bool:
        return any(model.records.repeats for model in self.models)

    @cached_property
    def follow_up(self) -> FollowUp:
        return FollowUp.of([model.records for model in self.models])

    def panels(self, cuts: Sequence[Array] = (), origin: float = 0.0, fine: bool = True) -> Panels:
        """From the `origin` or the first entry, to the end of the shortest follow-up."""
        observed = [model.records.observed for model in self.models]
        start = max(origin, min(own[0, 0] for own in observed))
        end = max(start, min(own[1, -1] for own in observed))
        # Many causes need no more panels than a few do.
        step = max(self.shape[0] // 2, 1) if fine else None
        return panels_for(self.models, cuts, start, end, step)


@dataclass(frozen=True, eq=False)
class Sample(Target):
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
        """The start, and the times at which the step estimate changes."""
        records = self.curves[0].records
        if records.is_life_table or records.mortality is not None:
            return np.append(records.table.start, records.table.times)
        cohort = self.cohort()
        chances, _ = cohort.increments(NO_TIMES)
        return np.unique(cohort.panels.times[np.append(True, chances.any(axis=(0, 1)))])

    def review_hazard(self) -> None:
        if not self.smooth:
            raise ValueError(
                f"the step estimators have no hazard; for raw rates use {word('crude_rates')}"
            )

    def hazard(self, times: Array, alpha: float) -> Array:
        self.review_hazard()
        limits = []
        for model in self.curves:
            curve = model.curve_at(times)
            limits.append([curve.hazard, *model.limits(curve, pointwise_z(alpha))])
        return np.swapaxes(limits, 0, 1)[:, :, None]

    def review_limits(self, otherwise: str = "") -> None:
        overlapping = any(model.records.overlapping for model in self.curves)
        if self.smooth or (overlapping and self.competing is None):
            super().review_limits("" if overlapping else f", or set {setting('smooth', False)}")
        elif overlapping or (
            self.competing is not None
            and self.competing.bracketed
            and self.curves[0].records.brackets is None
        ):
            raise ValueError(
                "causes in intervals that overlap have no step estimate; leave out "
                f"{setting('smooth', False)}"
            )

    def cohort(self, origin: float = 0.0, start: float = BEGINNING) -> Cohort:
        model = self.curves[0]
        records = model.records
        if self.smooth:
            return self._smooth_cohort()
        if model.has_background:
            return NetSteps.of(model, start)
        if records.is_life_table:
            table = records.table
            steps = 1 + EVEN_PANELS // len(table.times)
            cuts = np.linspace(table.lefts, table.times, 1 + steps).ravel()
            panels = self.panels([cuts], fine=False)
            return Individuals(
                Graph.of_causes(1), panels, [RawRates(model, panels)], is_smooth=False
            )
        if records.overlapping is not None:
            return TurnbullSteps.of(model, self._smooth_cohort)
        return CountedSteps.of(
            self.curves, self.competing and self.competing.renumbered(self.numbers)
        )

    def review(self, cohort: Cohort, start: float, option: str | None = "given") -> None:
        """With delayed entry, the few who come first can decide a step estimate for good.

        `option` is the name of one that can start it later.
        """
        table = self._known_rows(cohort)
        if self.smooth or self.repeats or table.entered is None:
            return
        first, last = table.well_observed
        times = np.array([[first, (first + last) / 2]])
        early, late = values_of(cohort, SURVIVAL, np.array([start]), times)[0]
        if first > table.start and (early < MOST or late == 0):
            advice = f"leave out the rows that end by {first:.6g}, and move earlier entries to then"
            if option is not None:
                advice = f"set {setting(option, first)}"
            warn(
                f"the step estimate of survival falls to {early if early < MOST else late:.2g} "
                "where only a few have entered, so do not rely on it or on what follows from it. "
                f"Start it later: {advice}."
            )

    def _known_rows(self, cohort: Cohort) -> RiskTable:
        records = self.curves[0].records
        if isinstance(cohort, CountedSteps):
            return cohort.table
        return records.table if records.overlapping is None else records.overlapping.known

    def _smooth_cohort(self) -> Individuals:
        cuts = []
        if not all(model.has_events for model in self.curves):
            cuts.append(self.curves[0].records.table.end * np.linspace(0, 1, EVEN_PANELS) ** 2)
        panels = self.panels(cuts)
        hazards = [rates_of(model, panels) for model in self.curves]
        return Individuals(Graph.of_causes(len(hazards)), panels, hazards)


@dataclass(frozen=True, eq=False)
class CrudeSample(Target):
    """Those who are still alive, unweighted: their excess hazard, and their population's."""

    model: Model
    followed: Followed

    @classmethod
    def of(cls, sample: Sample) -> CrudeSample:
        (model,) = sample.curves
        if model.records.mortality is None:
            raise ValueError("the crude chances of death need a background in every group")
        followed = followed_of(model, "the crude chance of death")
        if not sample.smooth:
            refuse_with_background(f"for incidence, {setting('smooth', False)}", "Leave it out.")
        return cls(
            replace(model, state=replace(model.state, curve=model.state.unweighted)), followed
        )

    @property
    def models(self) -> list[Model]:
        return [self.model]

    @property
    def shape(self) -> tuple[int, int]:
        return len(CAUSES), 1

    @property
    def has_all_causes(self) -> bool:
        return True

    def cohort(self, origin: float = 0.0, start: float = BEGINNING) -> Cohort:
        panels = self.panels([self.followed.edges])
        hazards = [rates_of(self.model, panels), MeanRates(self.model, panels)]
        return Individuals(Graph.of_causes(len(hazards)), panels, hazards)
