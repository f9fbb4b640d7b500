"""The lifelines-style fitter: its options, its ways of fitting, and its saved state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Self

from hazardry._fitting.model import Result
from hazardry._fitting.specification import FIT_OPTIONS, Options, check_option_names, picked
from hazardry._input.columns import as_column
from hazardry._input.life_table import read_life_table
from hazardry._input.rounding import RecordingOptions
from hazardry._input.sources import Columns, with_background
from hazardry._report import tables
from hazardry._results import FittedHazard
from hazardry._saved import hazard as saved
from hazardry._util.attributes import restore_attributes, with_attributes
from hazardry._util.checks import USUAL_ALPHA, error_rate
from hazardry.bandwidth import Selector
from hazardry.kernels import Kernel


class KernelHazardFitter(FittedHazard):
    """Estimate the hazard, the rate of events among those still at risk, as a smooth curve.

    The default has nothing to tune. It fits the log hazard near each time by Poisson likelihood,
    and lets the data decide how much to smooth there. With any other `bandwidth`, and no
    `estimator`, it is Breuil and Kaakaï's smoothed Nelson–Aalen estimator.

    Parameters
    ----------
    kernel
        The shape of the smoothing window: "gamma", "gamma1", "rig", "lognormal", "weibull", "beta",
        "gaussian", "epanechnikov", or a `hazardry.kernels.Kernel`.
    bandwidth
        How much to smooth: a positive number, or a rule that chooses one. The rules are "auto",
        "gl-global", "gl-local", "paper-global", "paper-local", "cv", "knn", "plugin-global" and
        "plugin-local". To give a rule options, use its class in `hazardry.bandwidth`.
    estimator
        "local-likelihood", "nelson-aalen" or "ratio". None means the first with bandwidth="auto" or
        interval-censored data, and the second otherwise.
    alpha
        One minus the confidence level, so that 0.05 gives 95% limits.
    label
        The name of the column of results, and of the curve in plots.
    n_jobs
        The number of threads for large jobs. None uses every core up to eight, and -1 uses all. The
        result does not depend on it.
    progress
        Whether steps that take over half a second show a progress bar on standard error.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Loader, C. (1999). Local Regression and Likelihood. Springer.

    Examples
    --------
    >>> from hazardry import KernelHazardFitter
    >>> from hazardry.simulation import simulate
    >>> data = simulate(0.5, 5000, censoring=0.1, seed=0)  # a constant hazard of 0.5
    >>> fitter = KernelHazardFitter().fit(data["duration"], data["event"])
    >>> fitter.predict([0, 1, 4]).round(1).tolist()
    [0.5, 0.5, 0.5]
    """

    def __init__(
        self,
        kernel: str | Kernel = "gamma",
        bandwidth: float | str | Selector = "auto",
        estimator: str | None = None,
        alpha: float = USUAL_ALPHA,
        label: str | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.kernel = kernel
        self.bandwidth = bandwidth
        self.estimator = estimator
        self.alpha = error_rate(alpha)
        self.label = label
        self.n_jobs = n_jobs
        self.progress = progress
        self._fitted = None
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
        spikes: str = "auto",
        background: Any = None,
    ) -> Self:
        """Fit to data with a row for each subject, or for each episode of one.

        Parameters
        ----------
        durations
            The time at which each row ended, by the event or by censoring.
        event_observed
            1 or True where the row ended in the event, and 0 or False where it was censored. By
            default every row ends in the event.
        timeline
            The times at which to report results. By default they are 301 times over the range in
            which enough subjects are at risk.
        entry
            The time at which each row came under observation. A row is at risk for entry < t ≤
            duration.
        label, alpha
            These replace the fitter's own, for this fit only.
        ci_labels
            Two names, for the columns of the lower and the upper limit.
        weights
            The number of identical subjects that each row stands for, or its survey weight.
        event_of_interest
            The code in `event_observed` that marks the event, if there are several codes. All
            others end follow-up too, which gives that cause's hazard. If 0 is among the codes, it
            marks censoring and the rest are competing causes, which matters for rounded times.
        time_unit
            The unit of the times, such as "days", which labels the axes. Time spans (timedeltas)
            are converted to it. Plain numbers are never converted.
        weight_type
            "frequency" for counts of identical rows, or "sampling" for survey weights. "auto" takes
            the weights as counts, and warns if they look like survey weights.
        rounding
            What a recorded time stands for. In whole months, 3 means from 2 to 3 with "up", from 3
            to 4 with "down", from 2.5 to 3.5 with "nearest", and exactly 3 with "none".

            "auto" takes times as exact unless the events fall on a common step or schedule. It then
            reads them as rounded up, except that events at time 0 can show "down" or "nearest", and
            times such as 0.5, 1.5 and 2.5 can show "nearest". It warns if another reading also fits
            and would change the curve. The "nelson-aalen" and "ratio" estimators take times as
            recorded unless bandwidth="auto", or you set `rounding`, `resolution` or `censored_at`.
        resolution
            The step to which times were rounded, such as 7 for weeks given in days. By default it
            is found from the events.
        censored_at
            With rounded times, whether a censored subject left at the "end" of the last period, as
            Kaplan–Meier takes it, or in its "middle", as actuaries do. "auto" means "end", or
            "middle" for the "nelson-aalen" and "ratio" estimators, and warns if the choice matters.
        cluster
            An id that is shared by rows that are not independent, such as one person's repeated
            events, a litter or a hospital. The limits, and the default's smoothing, then allow for
            it. Repeated events also need each episode's start as `entry`.
        spikes
            Whether periods or instants that stand out from those around them are real. With "keep"
            they keep their own rates, and with "smooth" they are noise that the curve runs through.
            "auto" keeps them as far as the evidence goes, and warns if they may come from rounding.
        background
            The result of `Population.match` for these rows, which needs `time_unit`. The event is
            then death from any cause, the hazard is the cohort's net hazard, in excess of the
            population's, and survival is net survival.

            It may also be each row's population rate at its exit, per unit of time. That gives the
            excess only as if it were the same at all ages, with a warning.

        Returns
        -------
        KernelHazardFitter
            The fitter itself, which now has results.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> data = simulate(lambda t: t / 2, 5000, censoring=0.1, seed=0)  # a rising hazard
        >>> fitter = KernelHazardFitter().fit(data["duration"], data["event"], time_unit="years")
        >>> fitter.predict([1, 2]).round(1).tolist()
        [0.5, 1.0]
        """
        recording = vars(RecordingOptions(rounding, resolution, censored_at, spikes))
        shown = timeline, label, alpha, ci_labels, time_unit
        specification = self._options.specify(*shown, **recording)
        columns = Columns(
            durations, event_observed, entry, weights, cluster=cluster, background=background
        )
        rows = columns.read_with(event_of_interest, time_unit, weight_type, rounding)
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
        exposure: str | None = None,
        background: Any = None,
        **options: Any,
    ) -> Self:
        """Fit to the named columns of a data frame, which may be too large for memory.

        A lazy frame is checked and counted by its own engine, and only the counts come back. If it
        has over 200,000 rows, exact times that are close together are merged. That moves no time by
        more than 0.01% of itself.

        Parameters
        ----------
        data
            A pandas, Polars or Arrow table, a dict of columns, or a lazy frame of Polars, DuckDB,
            Dask or PySpark.
        durations, event_observed, entry, weights, cluster
            Names of columns, with the meanings that they have in `fit`.
        upper_bound
            For interval-censored rows, the name of the column of upper bounds. `durations` then
            names the lower bounds.
        exposure
            For a life table, the name of the column of person-time. `durations` and `upper_bound`
            then name the two ends of each interval, and `event_observed` its number of events.
        background
            This is as in `fit`, or the name of a column of rates.
        **options
            The other arguments of `fit`, such as `time_unit`.

        Returns
        -------
        KernelHazardFitter
            The fitter itself, which now has results.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> data = simulate(0.5, 5000, censoring=0.1, seed=0)
        >>> KernelHazardFitter().fit_frame(data, "duration", "event").predict(1).round(1).item()
        0.5
        """
        shown = ("label", "alpha")
        check_option_names(options, shown)
        used = (
            self._options.for_bounds()
            if upper_bound is not None and exposure is None
            else self._options
        )
        specification = used.specify(**picked(options, (*shown, *FIT_OPTIONS)))
        names = Columns(
            durations,
            event_observed,
            entry,
            weights,
            upper_bound,
            cluster,
            exposure,
            background=background,
        )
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
        cluster: Any = None,
        spikes: str = "auto",
        background: Any = None,
    ) -> Self:
        """Fit to events that are known only to lie between two times, such as two visits.

        The bandwidth is "auto", or a number for the local likelihood. The times of the
        visits must not depend on whether the event has happened.

        Parameters
        ----------
        lower_bound, upper_bound
            The event came after the first and by the second. Equal bounds are an exact time. An
            upper bound of inf means that the event had not happened by the last visit, and a lower
            bound of 0 that it was found at the first.
        event_observed
            This is not needed. If you give it, as for lifelines, it is checked against the bounds.
        timeline, label, alpha, ci_labels, entry, weights, time_unit, weight_type, cluster, spikes
            These are as in `fit`.
        rounding, resolution, censored_at
            If every event is exact, the result is that of `fit` with these options and the local
            likelihood. Otherwise, exact times on a common step are read as rounded up unless
            rounding="none". "down", "nearest" and `censored_at` are then refused.
        background
            This is as in `fit`. If the intervals overlap, the excess is taken to be the same for
            everyone, with a warning.

        Returns
        -------
        KernelHazardFitter
            The fitter itself, which now has results.

        References
        ----------
        Betensky, R. A., Lindsey, J. C., Ryan, L. M. and Wand, M. P. (1999). Local EM estimation of
        the hazard function for interval-censored data. Biometrics 55, 238–245.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import KernelHazardFitter
        >>> rng = np.random.default_rng(0)
        >>> infected, tested = rng.exponential(2.0, 5000), rng.uniform(0, 5, 5000)
        >>> lower = np.where(infected <= tested, 0, tested)
        >>> upper = np.where(infected <= tested, tested, np.inf)
        >>> fitter = KernelHazardFitter().fit_interval_censoring(lower, upper)
        >>> fitter.predict([1, 2]).round(1).tolist()
        [0.5, 0.5]
        """
        recording = vars(RecordingOptions(rounding, resolution, censored_at, spikes))
        options = self._options.for_bounds()
        specification = options.specify(timeline, label, alpha, ci_labels, time_unit, **recording)
        upper_bound = as_column("upper_bound", None) if upper_bound is None else upper_bound
        columns = Columns(
            lower_bound, event_observed, entry, weights, upper_bound, cluster, background=background
        )
        rows = columns.read_with(None, time_unit, weight_type, rounding)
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
        spikes: str = "auto",
        background: Any = None,
    ) -> Self:
        """Fit to a table of the events and the person-time in each interval of time or age.

        Rows may come in any order. Rows for the same interval are added up, and intervals may not
        otherwise overlap.

        Parameters
        ----------
        starts, ends
            The two ends of each interval. Ages 60–64 start at 60 and end at 65. An open last
            interval must be left out or given an end. A good end is its start plus twice its
            exposure over its events.
        events
            The number of events in each interval.
        exposure
            The person-time at risk in each interval, in the unit of `starts`. Do not give it in
            thousands.
        timeline, label, alpha, ci_labels, time_unit, spikes
            These are as in `fit`.
        background
            Each row's expected deaths over its exposure, for the hazard in excess of that.

        Returns
        -------
        KernelHazardFitter
            The fitter itself, which now has results.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> starts, ends, deaths = [60, 65, 70], [65, 70, 75], [100, 160, 256]
        >>> fitter = KernelHazardFitter().fit_life_table(starts, ends, deaths, [10_000] * 3)
        >>> fitter.periods(per=1000)["hazard"].round().tolist()
        [10.0, 16.0, 25.0]
        """
        specification = self._options.specify(
            timeline, label, alpha, ci_labels, time_unit, spikes=spikes
        )
        rows = read_life_table(starts, ends, events, exposure, time_unit)
        rows = with_background(rows, background, time_unit, starts)
        return self._adopt(specification.fit_rows(rows))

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
        return with_attributes(state, self, FittedHazard, own)

    def __setstate__(self, state: dict[str, Any]) -> None:
        options, result = saved.open_fitter(state)
        KernelHazardFitter.__init__(self, **vars(options))
        self._fitted = result
        restore_attributes(self, state)

    @property
    def _options(self) -> Options:
        return Options(**{field.name: getattr(self, field.name) for field in fields(Options)})


def result_of(fitter: KernelHazardFitter) -> Result:
    """The fitter's result, for the other modules of the public face."""
    return fitter._result


def fitter_with(options: Options, result: Result) -> KernelHazardFitter:
    """The fitter that has these options and has been fitted with this result."""
    return KernelHazardFitter(**vars(options))._adopt(result)
