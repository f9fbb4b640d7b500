"""Several laws, fitted to the records of one smooth hazard."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.model import Result
from hazardry._input.stretches import Stretches
from hazardry._likelihood.merging import merged
from hazardry._likelihood.whole import WholeLikelihood
from hazardry._numbers.answers import Question, has_chances
from hazardry._numbers.parametric.fitting import IMPOSSIBLE, NOT_CONVERGED, Fitting, Parametric
from hazardry._numbers.parametric.foreign import Foreign, foreign_law
from hazardry._numbers.parametric.laws import FAMILIES
from hazardry._numbers.parametric.numbers import numbers
from hazardry._numbers.quantities import HAZARD, INCIDENCE, QUANTILE, Quantity
from hazardry._numbers.targets import Sample
from hazardry._util.arrays import Array
from hazardry._util.checks import one_of
from hazardry._util.counts import MOST
from hazardry._util.messages import about_group, listed, one_warning_each, setting, warn, word

Wanted = dict[str, str | Foreign]
# flexsurv's names for the families, from which an error suggests ours.
FLEXSURV = {"exp": "exponential", "gengamma": "generalized_gamma", "llogis": "loglogistic"}


def read_models(models: Any) -> Wanted:
    """The models that a user asks for, by name: each a family's name or a law from elsewhere."""
    if models is None:
        models = list(FAMILIES)
    if isinstance(models, Mapping):
        named = [(str(name), _read_model(model)[1]) for name, model in models.items()]
    elif isinstance(models, list | tuple | np.ndarray):
        named = [_read_model(model) for model in models]
    else:
        named = [_read_model(models)]
    names = [name for name, _ in named]
    if not names or len(set(names)) < len(names):
        raise ValueError(
            f"models must have one or more different names; got {listed(names) or 'none'}. To "
            f"name them yourself, give {word('a dict')}."
        )
    return dict(named)


def _read_model(model: Any) -> tuple[str, str | Foreign]:
    if not isinstance(model, str):
        return foreign_law(model)
    family = one_of("a model", model, FAMILIES, meant=FLEXSURV)
    return family, family


@dataclass(frozen=True, eq=False)
class Compared:
    """A smooth fit, and the laws' fits to its records. `unit` is a typical time of an event."""

    result: Result
    fits: dict[str, Parametric]
    unit: float

    @classmethod
    def of(cls, result: Result, wanted: Wanted) -> Compared:
        model = result.model
        if model.records.table.total_events == 0:
            raise ValueError("there are no events, so no parametric model can be fitted")
        likelihood = WholeLikelihood.of(model.records, model.problem.reads_intervals)
        if at_zero := likelihood.events_at_zero:
            warn(
                f"{at_zero:,.6g} events are at time 0, where the standard models have none. They "
                f"are taken to have come by {likelihood.times[1]:.3g}, the next time in the data. "
                f"If the times are rounded, fit with {setting('rounding', 'down')}."
            )
        spikes = Stretches.none() if model.state.curve is None else model.state.curve.spikes
        if model.records.stated.spikes == "keep" and (
            spikes.events.sum() > MOST * model.records.intervals.total_events
        ):
            warn(
                "most events are in real spikes, which no standard model has. The test looks only "
                "for smooth departures, so a large p-value does not mean that a model fits."
            )
        fitting = Fitting(merged(likelihood))
        # A law from elsewhere may jump, so it gets every time.
        unmerged = Fitting(likelihood)
        fits = {
            name: fitting.standard(x) if isinstance(x, str) else unmerged.foreign(x)
            for name, x in wanted.items()
        }
        return cls(result, fits, fitting.unit)

    @property
    def end(self) -> float:
        """The end of follow-up, beyond which the models extrapolate."""
        records = self.result.model.records
        return float(min(records.observed[1, -1], records.last_seen))

    @property
    def size(self) -> float:
        """The number of observations, for BIC."""
        records = self.result.model.records
        return records.table.total_events if records.is_life_table else records.intervals.subjects

    def usable(self, name: str) -> bool:
        return self.fits[name].note not in (NOT_CONVERGED, IMPOSSIBLE)

    @np.errstate(over="ignore")
    def hazard(self, name: str, times: Array) -> Array:
        """One model's hazard, without limits or warnings. It is NaN if the model is not usable."""
        if not self.usable(name):
            return np.full(len(times), np.nan)
        fit = self.fits[name]
        _, log_hazard = fit.law.curves(fit.free, times)
        return np.exp(log_hazard)

    def answer(self, question: Question) -> Array:
        """Each model's estimates, lower limits and upper limits, shaped (3, models, at).

        What cannot be told is NaN, with a warning.
        """
        quantity = question.quantity
        at = question.at
        given = question.given or 0.0
        if quantity is INCIDENCE and self.result.model.has_background:
            raise ValueError(
                "with a background the models are those of the excess alone, and give no crude "
                "chances of death. Ask for 'survival', which is net survival."
            )
        answers = np.full((3, len(self.fits), len(at)), np.nan)
        advice = "Each parametric model is that of one cause's hazard alone"
        if quantity.of_first_events and not has_chances(
            Sample([self.result.model]), quantity, advice
        ):
            return answers
        start = self.result.model.records.observed[0, 0]
        if quantity is not HAZARD and question.given is None and start > 0:
            warn(
                f"nobody is at risk before {start:.6g}, so results from time 0 rest on the models' "
                "shapes alone. For those who have come that far, set "
                f"{setting('given', float(start))}. Otherwise set {setting('given', 0)}."
            )
        known = (at >= given) | (quantity is QUANTILE)
        if not known.all():
            warn(f"the result is missing before {setting('given', given)}")
        if failed := [name for name in self.fits if not self.usable(name)]:
            warn(f"the result is missing for {listed(failed)}; see the note in the summary")
        z = pointwise_z(question.alpha)
        for row, (name, fit) in enumerate(self.fits.items()):
            if name not in failed and known.any():
                answers[:, row, known] = self._numbers(fit, quantity, at[known], given, z)
        return answers

    def _numbers(
        self, fit: Parametric, quantity: Quantity, at: Array, given: float, z: float
    ) -> Array:
        """One model's estimates and limits, as rows."""
        estimate, lower, upper = numbers(fit, quantity, at, given, self.unit, z)
        if fit.is_loose:
            # A straight line from the peak may leave the likelihood's ridge, so the limits are the
            # widest of those along the profile.
            model = self.result.model
            likelihood = WholeLikelihood.of(model.records, model.problem.reads_intervals)
            lower = upper = np.full(len(at), np.nan)
            for held, z_left in Fitting(merged(likelihood)).profile(fit, z):
                _, low, high = numbers(held, quantity, at, given, self.unit, z_left)
                lower = np.fmin(lower, low)
                upper = np.fmax(upper, high)
        return np.array([estimate, lower, upper])


@one_warning_each()
def compare(results: Mapping[Any, Result], name: str, models: Any) -> dict[Any, Compared]:
    """Fit the models to each group's records. `name` is what messages call a group."""
    wanted = read_models(models)
    samples = {}
    for key, result in results.items():
        with about_group(name, key):
            samples[key] = Compared.of(result, wanted)
    return samples
