"""The crude chances of death beside a background: from the disease, and from other causes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Regression
from hazardry._input.background import Background, refuse_with_background
from hazardry._likelihood.excess import Followed
from hazardry._numbers.estimates.errors import Error, product
from hazardry._numbers.estimates.hazards import Hazards, OnSpans, has_events
from hazardry._numbers.estimates.panels import Spans
from hazardry._numbers.estimates.rates import NoRates, Rates, SmoothRates
from hazardry._numbers.estimates.smooth import SmoothSource
from hazardry._numbers.estimates.topics import Sample, Topic, panels_for
from hazardry._util.arrays import TINY, Array, Indices, over, running
from hazardry._util.counts import MOST
from hazardry._util.messages import setting, word

CAUSES = ["disease", "other"]
# A covariate is cut into this many levels, to see how much of the age or the sex it explains.
MOST_LEVELS = 12


def refuse_bare_rates(what: str) -> None:
    raise ValueError(
        f"{what} needs each subject's population rate at all times, and not just at exit; give "
        f"{word('the result of Population.match')} as the background"
    )


@dataclass(frozen=True, eq=False)
class CrudeSample(Topic):
    """Those who are still alive, unweighted: their excess hazard, and their population's."""

    model: Model

    @classmethod
    def of(cls, sample: Sample) -> CrudeSample:
        (model,) = sample.curves
        if model.records.mortality is None:
            raise ValueError("the crude chances of death need a background in every group")
        if model.records.mortality.followed is None:
            refuse_bare_rates("the crude chance of death")
        if not sample.smooth:
            refuse_with_background(f"for incidence, {setting('smooth', False)}", "Leave it out.")
        return cls(replace(model, state=replace(model.state, curve=model.state.unweighted)))

    @property
    def models(self) -> list[Model]:
        return [self.model]

    @property
    def shape(self) -> tuple[int, int]:
        return len(CAUSES), 1

    @property
    def has_all_causes(self) -> bool:
        return True

    def sources(self, start: float, end: float, given: float | None) -> Iterator[SmoothSource]:
        excess = (SmoothRates if has_events(self.model) else NoRates)(self.model)
        causes = [Hazards.of_curve(x) for x in (excess, MeanRates(self.model))]
        yield SmoothSource(causes, panels_for(causes, start, end, given))


class MeanRates(Rates):
    """The mean population rate of those at risk. Its error is that of a sample's mean."""

    @property
    def cuts(self) -> Array:
        return self._followed.edges

    def amounts(self, spans: Spans) -> Array:
        return self._overlaps(spans) @ over(self._followed.sums[1], self._followed.sums[0])

    def error(self, pulls: Array, spans: Spans) -> Error:
        return Error(self._followed, product(pulls, self._overlaps(spans)), self._covariance)

    @property
    def _followed(self) -> Followed:
        deaths = self.model.records.mortality
        assert deaths is not None
        assert deaths.followed is not None
        return deaths.followed

    def _overlaps(self, spans: Spans) -> Array:
        """The time that each span has in each block. No crude chance needs the rate at a point."""
        edges = self.cuts
        lengths = np.minimum(spans.ends[:, None], edges[1:]) - np.maximum(
            spans.starts[:, None], edges[:-1]
        )
        return np.pad(lengths.clip(0), [(0, len(spans.points)), (0, 0)])

    @cached_property
    def _covariance(self) -> Array:
        """Two blocks' means go together as far as the same people are at risk in both."""
        edges = self.cuts
        sums = self._followed.sums
        at_risk = sums[0] / np.diff(edges)
        variances = over(sums[6], sums[0]) - over(sums[1], sums[0]) ** 2
        size = over(at_risk * sums[2] ** 2, sums[4] * sums[0])  # less if the weights are unequal
        deviations = np.sqrt(over(variances.clip(0), size))
        places = running(np.abs(np.diff(np.log(at_risk + TINY)))) / 2
        return np.outer(deviations, deviations) * np.exp(-np.abs(places[:, None] - places))


@dataclass(frozen=True, eq=False)
class PopulationHazards(Hazards):
    """Each row's own population hazard, which is known. `rows` are its places in the table."""

    background: Background

    @classmethod
    def of(cls, background: Background) -> PopulationHazards:
        if background.subjects is None:
            refuse_bare_rates("the crude chance of death")
        rows = np.transpose(background.subjects)  # type: ignore[arg-type]
        return cls({}, None, rows, np.zeros(len(rows), dtype=np.intp), background)

    def take(self, rows: Indices | slice) -> PopulationHazards:
        return self.of(self.background.take(rows))

    def on(self, spans: Spans) -> OnSpans:
        none = np.empty((0, 0))
        return _PopulationOnSpans(self, spans, none, none, none)


def population_of(
    fit: Regression, given: object = None, count: int = 0, times: Array | None = None
) -> list[Hazards]:
    """The other causes of this many rows with the `given` background, or of the fit's own."""
    own = fit.background if given is None else fit.background_of(given, count, times)
    assert own is not None
    return [PopulationHazards.of(own)]


def refuse_matched_covariate(fit: Regression, name: str, values: Array | Indices) -> None:
    """A contrast leaves everyone their own population, so it cannot change their age or sex."""
    if fit.background is None or fit.background.subjects is None:
        return
    age, year, strata = fit.background.subjects
    levels, places = np.unique(values, return_inverse=True)
    if len(levels) > MOST_LEVELS:
        places = MOST_LEVELS * places // len(levels)
    for matched in (age, year, *(strata == x for x in np.unique(strata))):
        means = over(np.bincount(places, matched), np.bincount(places).astype(float))
        if np.ptp(1.0 * matched) > 0 and means[places].var() > MOST * matched.var():
            raise ValueError(
                f"the population's rates go with {name!r} too, so the crude chances cannot be "
                "compared by changing it alone. Estimate them for rows that have each value, "
                "with their own places in the population's table."
            )


class _PopulationOnSpans(OnSpans):
    hazards: PopulationHazards
    proportional = False

    def steps(self, rows: slice = slice(None)) -> Array:
        spans = self.spans
        times, places = np.unique(np.append(spans.starts, spans.ends), return_inverse=True)
        totals = self.hazards.background.take(rows).follow(times[None])[0]
        starts, ends = np.split(places, 2)
        return np.pad(totals[:, ends] - totals[:, starts], [(0, 0), (0, len(spans.points))])

    def errors(self, pulls: Array) -> list[Error]:
        return []
