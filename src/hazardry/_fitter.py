"""The lifelines-style fitter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from hazardry._data.bounds import read_bounds
from hazardry._data.life_table import read_life_table
from hazardry._data.rows import read_rows
from hazardry._data.sources import Columns
from hazardry._fit import saved
from hazardry._fit.result import Result
from hazardry._fit.specification import FIT_OPTIONS, Options, check_option_names, picked
from hazardry._report import plots, tables
from hazardry._util.attributes import restore_attributes, with_attributes
from hazardry._util.checks import error_rate
from hazardry._util.types import Array
from hazardry.bandwidth import Selector
from hazardry.kernels import Kernel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class KernelHazardFitter:
    """Estimate a hazard rate by kernel smoothing.

    The default fits the log hazard locally by Poisson likelihood, with a bandwidth that adapts
    over time. With any other bandwidth the estimator is Breuil and Kaakaï's:

        hazard(t) = Σ_s κ_{t,b}(s) · d(s) / Y(s)

    Parameters
    ----------
    kernel
        "gamma", "gamma1", "rig", "lognormal", "weibull", "beta", "gaussian", "epanechnikov", or
        a `hazardry.kernels.Kernel`.
    bandwidth
        A positive number, "auto", "gl-global", "gl-local", "paper-global", "paper-local", "cv",
        "knn", "plugin-global", "plugin-local", or a selector from `hazardry.bandwidth`.
    estimator
        "local-likelihood", "nelson-aalen" or "ratio". None is the first with bandwidth="auto",
        and the second otherwise.
    alpha
        One minus the confidence level.
    label
        The name of the results' column, and of the curve in plots.
    n_jobs
        Threads for large jobs: None for every core up to eight, -1 for all. The result is the same.
    progress
        Show a progress bar on standard error for steps that take over half a second.

    Examples
    --------
    >>> import numpy as np
    >>> durations = np.random.default_rng(0).exponential(2.0, 5000)
    >>> fitter = KernelHazardFitter().fit(durations)
    >>> fitter.predict([0, 1, 4]).round(1).tolist()
    [0.5, 0.5, 0.5]
    """

    def __init__(
        self,
        kernel: str | Kernel = "gamma",
        bandwidth: float | str | Selector = "auto",
        estimator: str | None = None,
        alpha: float = 0.05,
        label: str | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.kernel, self.bandwidth, self.estimator = kernel, bandwidth, estimator
        self.alpha, self.label = error_rate(alpha), label
        self.n_jobs, self.progress = n_jobs, progress
        self._fitted: Result | None = None
        self._options.specify()  # a bad option is refused at once

    def fit(
        self,
        durations: Any,
        event_observed: Any = None,
        timeline: Any = None,
        entry: Any = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        weights: Any = None,
        *,
        event_of_interest: Any = None,
        time_unit: str | None = None,
        weight_type: str = "auto",
        rounding: str = "auto",
        resolution: float | None = None,
        censored_at: str = "auto",
        cluster: Any = None,
    ) -> Self:
        """Fit to one row a subject, and return the fitter.

        Parameters
        ----------
        durations
            Times of exit, by the event or by censoring.
        event_observed
            1 or True where the event was seen. By default it always was.
        timeline
            Times for the results. By default 301, over the range where enough are at risk.
        entry
            Times of delayed entry. A subject is at risk for entry < t ≤ exit.
        label, alpha
            Take the place of the fitter's, for this fit.
        ci_labels
            Names for the lower and the upper limit's column.
        weights, weight_type
            Counts of identical rows ("frequency"), or survey weights ("sampling"). "auto" takes
            them as counts, and warns if they look like survey weights.
        event_of_interest
            The code in `event_observed` whose cause-specific hazard is wanted.
        time_unit
            The unit that time spans are converted to, such as "days". It also labels the axes.
        rounding, resolution
            How times were rounded ("up", "down", "nearest" or "none"), and to what step. "auto"
            finds the step or the schedule of visits. It takes times as rounded up unless events
            at time 0 show otherwise, and warns if another reading fits and changes the curve.
        censored_at
            With rounded times, whether a censored subject left at the "end" of the last period,
            as Kaplan–Meier takes it, or in its "middle", as actuaries do. "auto" is "end", or
            "middle" for the paper's estimators, and warns if the choice matters.
        cluster
            An id for rows that are not independent, such as one person's repeated events, a litter
            or a hospital. The limits, and the default's bandwidth, then allow for that.
        """
        specification = self._options.specify(
            timeline,
            label,
            alpha,
            ci_labels,
            time_unit,
            rounding=rounding,
            resolution=resolution,
            censored_at=censored_at,
        )
        rows = read_rows(
            durations,
            event_observed,
            entry,
            weights,
            event_of_interest=event_of_interest,
            time_unit=time_unit,
            weight_type=weight_type,
            rounding=rounding,
            cluster=cluster,
        )
        return self._adopt(specification.fit_rows(rows))

    def fit_frame(
        self,
        data: Any,
        durations: str,
        event_observed: str | None = None,
        *,
        entry: str | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        upper_bound: str | None = None,
        **options: Any,
    ) -> Self:
        """Fit to the named columns of a data frame, which may be too large for memory.

        A lazy frame is checked and counted by its own engine, and only the counts come back. With
        over 200,000 rows, exact times are merged, which moves none by more than 0.01% of itself.

        Parameters
        ----------
        data
            A pandas, Polars or Arrow table, a dict of columns, or a lazy frame of Polars, DuckDB,
            Dask or PySpark.
        durations, event_observed, entry, weights, cluster
            Names of columns, with the meanings that they have in `fit`.
        upper_bound
            For interval-censored rows, the column of the upper bounds. `durations` names the lower.
        **options
            The other arguments of `fit`.

        Returns
        -------
        KernelHazardFitter
            The fitter itself.

        Examples
        --------
        >>> from hazardry.simulation import simulate
        >>> data = simulate(0.5, 5000, censoring=0.1, seed=0)
        >>> KernelHazardFitter().fit_frame(data, "duration", "event").predict(1).round(1).item()
        0.5
        """
        shown = ("label", "alpha")
        check_option_names(options, shown)
        used = self._options if upper_bound is None else self._options.for_bounds()
        specification = used.specify(**picked(options, (*shown, *FIT_OPTIONS)))
        names = Columns(durations, event_observed, entry, weights, upper_bound, cluster)
        return self._adopt(specification.fit_rows(names.taken_from(data, options).read(options)))

    def fit_interval_censoring(
        self,
        lower_bound: Any,
        upper_bound: Any,
        event_observed: Any = None,
        timeline: Any = None,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        entry: Any = None,
        weights: Any = None,
        *,
        time_unit: str | None = None,
        weight_type: str = "auto",
        rounding: str = "auto",
        resolution: float | None = None,
        censored_at: str = "auto",
    ) -> Self:
        """Fit to events that are known only to lie between two times, and return the fitter.

        The estimator is the local likelihood, with bandwidth="auto" or a number. The times of
        the visits must not depend on whether the event has happened.

        Parameters
        ----------
        lower_bound, upper_bound
            The event came after the first and by the second. Equal bounds are an exact time. An
            upper bound of inf is right censoring, and a lower bound of 0 is left censoring.
        event_observed
            Not needed. If it is given, as for lifelines, it is checked against the bounds.
        rounding, resolution, censored_at
            If every event is exact, the result is that of `fit` with these. Among intervals, exact
            times on a common step are read as rounded up, unless rounding="none".
        timeline, label, alpha, ci_labels, entry, weights, time_unit, weight_type
            As for `fit`.

        Examples
        --------
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> infected, tested = rng.exponential(2.0, 5000), rng.uniform(0, 5, 5000)
        >>> lower = np.where(infected <= tested, 0, tested)
        >>> upper = np.where(infected <= tested, tested, np.inf)
        >>> fitter = KernelHazardFitter().fit_interval_censoring(lower, upper)
        >>> fitter.predict([1, 2]).round(1).tolist()
        [0.5, 0.5]
        """
        recording = {"rounding": rounding, "resolution": resolution, "censored_at": censored_at}
        options = self._options.for_bounds()
        specification = options.specify(timeline, label, alpha, ci_labels, time_unit, **recording)
        columns = lower_bound, upper_bound, event_observed, entry, weights
        rows = read_bounds(*columns, time_unit=time_unit, weight_type=weight_type)
        return self._adopt(specification.fit_rows(rows))

    def fit_life_table(
        self,
        starts: Any,
        ends: Any,
        events: Any,
        exposure: Any,
        timeline: Any = None,
        *,
        label: str | None = None,
        alpha: float | None = None,
        ci_labels: Sequence[str] | None = None,
        time_unit: str | None = None,
    ) -> Self:
        """Fit to intervals of time, each with its events and its person-time of exposure.

        Rows may come in any order, and rows for the same interval are added up. The other
        arguments are those of `fit`.
        """
        specification = self._options.specify(timeline, label, alpha, ci_labels, time_unit)
        table = read_life_table(starts, ends, events, exposure, time_unit)
        return self._adopt(specification.fit_life_table(table))

    @property
    def timeline(self) -> Array:
        """The times of the results."""
        return self._result.model.timeline.copy()

    @cached_property
    def hazard_(self) -> pd.DataFrame:
        """The hazard on the timeline, in a column named by the label."""
        return tables.on_times(self.timeline, {self._label: self._result.model.curve.hazard})

    @cached_property
    def confidence_interval_(self) -> pd.DataFrame:
        """Pointwise limits on the timeline: lower, then upper."""
        return tables.limits_frame(self._result)

    def confidence_band(self, alpha: float | None = None) -> pd.DataFrame:
        """Limits that hold at all times of the timeline at once, in the same form."""
        return tables.limits_frame(self._result, alpha, band=True)

    def hazard_at_times(self, times: Any, label: str | None = None) -> pd.Series:
        """The hazard at any times, in their order, with the smoothing that was fitted."""
        model = self._result.model
        return tables.series(self._result, lambda t: model.curve_at(t).hazard, times, label)

    def cumulative_hazard_at_times(self, times: Any, label: str | None = None) -> pd.Series:
        """`cumulative_hazard_` at any times, in their order."""
        return tables.series(self._result, self._result.model.steps.cumulative_hazard, times, label)

    def survival_function_at_times(self, times: Any, label: str | None = None) -> pd.Series:
        """`survival_function_` at any times, in their order."""
        return tables.series(self._result, self._result.model.steps.survival, times, label)

    def predict(self, times: Any) -> pd.Series:
        """The same as `hazard_at_times`."""
        return self.hazard_at_times(times)

    def to_frame(
        self, times: Any = None, *, per: float = 1.0, band: bool = False, alpha: float | None = None
    ) -> pd.DataFrame:
        """Columns time, hazard, lower, upper and bandwidth, on the timeline or at `times`.

        Rates are multiplied by `per`. With `band`, the limits are simultaneous over the times.
        """
        return tables.curve_frame(self._result, times, per, band, alpha)

    def crude_rates(self, bins: Any = None, *, per: float = 1.0) -> pd.DataFrame:
        """Events over exposure, unsmoothed: columns start, end, events, exposure and rate.

        `bins` is a number of equal intervals over the timeline, or their edges. An edge moves
        if it would split the events of one rounded time.
        """
        return tables.crude_rates(self._result, bins, per)

    def periods(
        self, bins: Any = None, *, per: float = 1.0, alpha: float | None = None
    ) -> pd.DataFrame:
        """The fitted hazard as a life table, with a row for each period in which anyone is at risk.

        Parameters
        ----------
        bins
            A number of equal periods over the timeline, or their edges. An edge moves if it would
            split the events of one recorded period. By default the periods are those of the
            records, or for exact times the intervals of `crude_rates`.
        per
            Multiplies the hazard and its limits.
        alpha
            One minus the confidence level. By default that of the fit.

        Returns
        -------
        DataFrame
            `start` and `end` of the period; its `events` and `exposure`; the events `expected`
            under the fitted curve; the curve's mean there, `hazard`, with limits `lower` and
            `upper`; and the `probability` of an event in the period for someone at risk at its
            start, 1 − exp(−hazard × length).

        Examples
        --------
        >>> import numpy as np
        >>> months = np.random.default_rng(0).geometric(0.1, 50_000)
        >>> KernelHazardFitter().fit(months).periods()["probability"].head(3).round(2).tolist()
        [0.1, 0.1, 0.1]
        """
        return tables.periods(self._result, bins, per, alpha)

    def trends(self, alpha: float | None = None) -> pd.DataFrame:
        """The stretches of time in which the hazard surely rises, or surely falls, somewhere.

        The chance that any row is false is at most `alpha`, whatever the true shape. A rise that is
        followed by a fall proves a peak. No row does not prove a constant hazard.

        Parameters
        ----------
        alpha
            The error rate for all rows together. By default that of the fit.

        Returns
        -------
        DataFrame
            Columns start, end and direction ("rising" or "falling"), in order of time.

        Examples
        --------
        >>> import numpy as np
        >>> wear = np.random.default_rng(0).weibull(2.0, 500)
        >>> set(KernelHazardFitter().fit(wear).trends()["direction"])
        {'rising'}
        """
        return tables.trends(self._result, alpha)

    @cached_property
    def bandwidth_(self) -> pd.Series:
        """The bandwidth at each time of the timeline."""
        return tables.on_times(self.timeline, {"bandwidth": self._result.model.bandwidths})[
            "bandwidth"
        ]

    @cached_property
    def selection_(self) -> pd.DataFrame:
        """The candidates and their criterion, smaller being better. Local rules add the time."""
        return tables.selection(self._result.model)

    @cached_property
    def event_table(self) -> pd.DataFrame:
        """Exits, events, entries and numbers at risk, as in lifelines."""
        return tables.event_table(self._result.model.records)

    @cached_property
    def cumulative_hazard_(self) -> pd.DataFrame:
        """The Nelson–Aalen estimate Σ d/Y, on the timeline if one was given, else at each time."""
        return tables.step_frame(self._result, self._result.model.steps.cumulative_hazard)

    @cached_property
    def survival_function_(self) -> pd.DataFrame:
        """Kaplan–Meier's estimate, or Turnbull's, at the same times as `cumulative_hazard_`."""
        return tables.step_frame(self._result, self._result.model.steps.survival)

    @property
    def summary(self) -> pd.Series:
        """Subjects, events, and how the hazard and its limits were estimated."""
        facts = tables.summary(self._result)
        return pd.Series(facts, name=self._label, dtype=object)

    def print_summary(self) -> None:
        """Print `summary`."""
        print(f"KernelHazardFitter: {self._label}")
        for name, value in self.summary.items():
            print(f"  {name:<10} {tables.as_text(value)}")

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """The same as `plot_hazard`."""
        return self.plot_hazard(ax, **options)

    def plot_hazard(
        self,
        ax: Axes | None = None,
        *,
        ci_show: bool = True,
        ci_alpha: float = 0.2,
        band: bool = False,
        per: float = 1.0,
        logy: bool = False,
        crude: Any = False,
        at_risk_counts: bool = False,
        trends: bool = False,
        **options: Any,
    ) -> Axes:
        """Draw the hazard with its shaded interval, or with its `band`.

        `per=1000` gives rates per 1,000 units of person-time, `logy` a log axis, `crude` the raw
        rates (True, or the `bins` of `crude_rates`), `at_risk_counts` a table of counts, and
        `trends` bars where the hazard surely rises or falls.

        lifelines' show_censors, censor_styles, ci_legend, ci_force_lines, ci_only_lines, loc, iloc
        and rows_to_show work too. So do figsize, title, xlabel, ylabel, xlim, ylim, grid, legend,
        logx, rot, fontsize, and any property of a matplotlib line.
        """
        options |= {"ci_show": ci_show, "ci_alpha": ci_alpha, "band": band, "per": per}
        options |= {
            "logy": logy,
            "crude": crude,
            "at_risk_counts": at_risk_counts,
            "trends": trends,
        }
        return plots.plot_hazards([self._result], ax, options)

    def plot_bandwidth(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the bandwidth over time. Options go to matplotlib, as for `plot_hazard`."""
        return plots.plot_bandwidth(self._result, ax, options)

    def __repr__(self) -> str:
        if self._fitted is None:
            return (
                f"KernelHazardFitter(kernel={self.kernel!r}, bandwidth={self.bandwidth!r}, "
                f"estimator={self.estimator!r})"
            )
        facts = "; ".join(f"{name}: {tables.as_text(x)}" for name, x in self.summary.items())
        return f'<KernelHazardFitter "{self._label}"; {facts}>'

    def __getstate__(self) -> dict[str, Any]:
        own = *vars(self._options), "_fitted"
        state = saved.save_fitter(self._options, self._fitted)
        return with_attributes(state, self, KernelHazardFitter, own)

    def __setstate__(self, state: dict[str, Any]) -> None:
        options, result = saved.open_fitter(state)
        KernelHazardFitter.__init__(self, **vars(options))
        self._fitted = result
        restore_attributes(self, state)

    @property
    def _options(self) -> Options:
        return Options(**{field.name: getattr(self, field.name) for field in fields(Options)})

    @property
    def _result(self) -> Result:
        if self._fitted is None:
            raise AttributeError("this KernelHazardFitter has no results yet; call fit first")
        return self._fitted

    @property
    def _label(self) -> Any:  # lifelines' add_at_risk_counts reads this
        return self._result.shown.label

    def _adopt(self, result: Result) -> Self:
        _ = result.model.curve  # any error comes now, and leaves the previous fit whole
        for name, attribute in vars(KernelHazardFitter).items():
            if isinstance(attribute, cached_property):
                self.__dict__.pop(name, None)
        self._fitted = result
        return self


def result_of(fitter: KernelHazardFitter) -> Result:
    """The fitter's result, for the other modules of the public face."""
    return fitter._result


def fitter_with(options: Options, result: Result) -> KernelHazardFitter:
    """The fitter that has these options and has been fitted with this result."""
    return KernelHazardFitter(**vars(options))._adopt(result)
