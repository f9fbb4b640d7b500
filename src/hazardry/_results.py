"""What a fitted `KernelHazardFitter` gives: its tables and its plots."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from hazardry._fitting.model import Presentation, Result
from hazardry._methods.samples import SampleNumbers
from hazardry._numbers.step_curves import step_cumulative_hazard, step_median, step_survival
from hazardry._numbers.targets import Sample
from hazardry._report import plots, tables
from hazardry._report.style import OPACITY
from hazardry._util.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FittedHazard(SampleNumbers):
    """The half of `KernelHazardFitter` that reads a result. The other half makes one."""

    _fitted: Result | None

    @property
    def timeline(self) -> Array:
        """The sorted times at which `hazard_` and the other results are given."""
        return self._result.model.timeline.copy()

    @cached_property
    def hazard_(self) -> pd.DataFrame:
        """The hazard, as a DataFrame indexed by `timeline`, in a column named by the label."""
        return tables.on_times(self.timeline, {self._label: self._result.model.curve.hazard})

    @cached_property
    def confidence_interval_(self) -> pd.DataFrame:
        """The lower and upper limits of `hazard_`, which are pointwise."""
        return tables.limits_frame(self._result)

    def confidence_band(self, alpha: float | None = None) -> pd.DataFrame:
        """Give limits that are meant to hold at all times of the timeline at once.

        A jump or a narrow peak that the sample is too small to show may still lie outside them. To
        ask whether there is a peak, use `trends`.

        Parameters
        ----------
        alpha
            One minus the confidence level. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            The lower and the upper limit, indexed by `timeline`.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> lower, upper = fitter.confidence_band().to_numpy().T
        >>> bool((lower < 0.5).all() and (0.5 < upper).all())
        True
        """
        return tables.limits_frame(self._result, alpha, band=True)

    def hazard_at_times(self, times: Any, label: str | None = None) -> pd.Series:
        """Give the hazard at any times, with the smoothing that was fitted.

        Parameters
        ----------
        times
            The times to report, in any order.
        label
            The name of the result. By default it is the fit's label.

        Returns
        -------
        pandas.Series
            The hazard, indexed by the times. With bandwidth="auto" it is NaN where nobody is at
            risk.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> fitter.hazard_at_times([2, 1]).round(1).to_dict()
        {2.0: 0.5, 1.0: 0.5}
        """
        return tables.series(self._result, lambda model, t: model.curve_at(t).hazard, times, label)

    def cumulative_hazard_at_times(self, times: Any, label: str | None = None) -> pd.Series:
        """Give the step function `cumulative_hazard_` at any times.

        Parameters
        ----------
        times
            The times to report, in any order.
        label
            The name of the result. By default it is the fit's label.

        Returns
        -------
        pandas.Series
            The cumulative hazard, indexed by the times.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> fitter.cumulative_hazard_at_times([1, 2]).round(1).tolist()
        [0.5, 1.0]
        """
        return tables.series(self._result, step_cumulative_hazard, times, label)

    def survival_function_at_times(self, times: Any, label: str | None = None) -> pd.Series:
        """Give the step function `survival_function_` at any times.

        Parameters
        ----------
        times
            The times to report, in any order.
        label
            The name of the result. By default it is the fit's label.

        Returns
        -------
        pandas.Series
            The probability of being free of the event, indexed by the times.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> fitter.survival_function_at_times([1, 2]).round(1).tolist()
        [0.6, 0.4]
        """
        return tables.series(self._result, step_survival, times, label)

    def predict(self, times: Any) -> pd.Series:
        """Give the hazard at any times. This is another name for `hazard_at_times`.

        Parameters
        ----------
        times
            The times to report, in any order.

        Returns
        -------
        pandas.Series
            The hazard, indexed by the times. With bandwidth="auto" it is NaN where nobody is at
            risk.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> fitter.predict([1, 2]).round(1).tolist()
        [0.5, 0.5]
        """
        return self.hazard_at_times(times)

    def to_frame(
        self, times: Any = None, *, per: float = 1.0, band: bool = False, alpha: float | None = None
    ) -> pd.DataFrame:
        """Give the hazard and its limits as one table.

        Parameters
        ----------
        times
            The times to report, in any order. By default they are those of `timeline`.
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.
        band
            Whether the limits should hold at all of the times at once, and not just pointwise.
        alpha
            One minus the confidence level. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            A row for each time, with the columns time, hazard, lower, upper and bandwidth.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> fitter.to_frame([1, 2], per=10)[["time", "hazard"]].round()
           time  hazard
        0   1.0     5.0
        1   2.0     5.0
        """
        return tables.curve_frame(self._result, times, per, band, alpha)

    def crude_rates(self, bins: Any = None, *, per: float = 1.0) -> pd.DataFrame:
        """Give the raw rates, events over person-time, to compare with the smooth curve.

        Parameters
        ----------
        bins
            A number of equal intervals over the timeline, or a list of their edges. An edge that
            would split one of the periods in which times were recorded moves to one of its ends. By
            default their number grows with the number of events.
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.

        Returns
        -------
        pandas.DataFrame
            A row for each interval in which anyone is at risk, with the columns start, end, events,
            exposure and rate. With a background, the rate is the raw excess, and may be negative.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> fitter.crude_rates([0, 1, 2])["rate"].round(1).tolist()
        [0.5, 0.5]
        """
        return tables.crude_rates(self._result, bins, per)

    def periods(
        self, bins: Any = None, *, per: float = 1.0, alpha: float | None = None
    ) -> pd.DataFrame:
        """Give the fitted hazard as a life table.

        Parameters
        ----------
        bins
            A number of equal intervals over the timeline, or a list of their edges. An edge that
            would split one of the periods in which times were recorded moves to one of its ends,
            with a warning. By default the periods are those of the records, or for exact times
            those of `crude_rates`.
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.
        alpha
            One minus the confidence level. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            A row for each period in which anyone is at risk. It has the period's start and end, its
            events and exposure, and the events expected under the fitted curve. The column hazard
            is the curve's mean over the time in the period, with the limits lower and upper. In a
            long period it can differ from events over exposure. The column probability is the
            chance of an event in the period for someone at risk at its start, 1 − exp(−hazard ×
            length). It is NaN if there are competing causes or repeated events, since that is then
            no probability, and for chosen periods in much of which nobody was followed. With
            competing causes, use `HazardGroups.cumulative_incidence`.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import KernelHazardFitter
        >>> months = np.random.default_rng(0).geometric(0.1, 50_000)  # 10% leave each month
        >>> KernelHazardFitter().fit(months).periods()["probability"].head(3).round(2).tolist()
        [0.1, 0.1, 0.1]
        """
        return tables.periods(self._result, bins, per, alpha)

    def trends(self, alpha: float | None = None) -> pd.DataFrame:
        """Find the stretches of time that hold a significant rise or fall of the hazard.

        The method keeps the chance of any false row below `alpha`, whatever the true shape. With
        rounded times, that needs the right `rounding` and `censored_at`. A rise that is followed by
        a fall is therefore evidence of a peak. An empty table does not show that the hazard is
        constant.

        Parameters
        ----------
        alpha
            The error rate for all rows together. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            A row for each stretch, in order of time, with the columns start, end and direction,
            which is "rising" or "falling".

        References
        ----------
        Dümbgen, L. and Spokoiny, V. G. (2001). Multiscale testing of qualitative hypotheses. Annals
        of Statistics 29, 124–152.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> wear = simulate(lambda t: 2 * t, 500, seed=0)
        >>> set(KernelHazardFitter().fit(wear["duration"]).trends()["direction"])
        {'rising'}
        """
        return tables.trends(self._result, alpha)

    def features(self) -> pd.DataFrame:
        """List the jumps, peaks, cycles and spikes that the default estimator has found.

        They are what stands out from the smooth part of the hazard, so a broad hump need not be
        among them. An empty table does not show that there are none.

        Returns
        -------
        pandas.DataFrame
            A row for each feature whose probability is at least 0.5, with these columns.

            - kind is "jump", "peak", "cycle" or "spike".
            - at, lower and upper say when it is. A jump has its time with 95% limits, and a cycle
              its period with 95% limits. A peak has its top, and the stretch in which it adds at
              least half as much as there. A spike has the middle and the ends of its period.
            - ratio is the hazard after the jump, or at the top of the others, over the hazard that
              there would be without the feature.
            - probability is the posterior chance that the feature is there.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> data = simulate(lambda t: 0.1 + 0.2 * (t > 3), 3000, horizon=10, seed=0)
        >>> found = KernelHazardFitter().fit(data["duration"], data["event"]).features()
        >>> found[["kind", "at", "ratio"]].round()
           kind   at  ratio
        0  jump  3.0    3.0
        """
        return tables.features(self._result)

    @cached_property
    def bandwidth_(self) -> pd.Series:
        """The bandwidth, as a Series indexed by `timeline`."""
        bandwidths = self._result.model.bandwidths
        return tables.on_times(self.timeline, {"bandwidth": bandwidths})["bandwidth"]

    @cached_property
    def selection_(self) -> pd.DataFrame:
        """The bandwidths that the rule compared, as a DataFrame.

        A smaller criterion is better. A rule that chooses at each time adds a column of times. The
        rule "knn" compares nothing, and gives only its k.
        """
        return tables.selection(self._result.model)

    @cached_property
    def event_table(self) -> pd.DataFrame:
        """The exits, events, entries and numbers at risk at each recorded time, as in lifelines."""
        return tables.event_table(self._result.model.records)

    @cached_property
    def cumulative_hazard_(self) -> pd.DataFrame:
        """Nelson and Aalen's estimate of the cumulative hazard, which is not smoothed.

        It is a DataFrame indexed by the timeline if you gave one, and otherwise by the recorded
        times. For interval-censored data it adds up the steps of Turnbull's estimate.
        """
        return tables.step_frame(self._result, step_cumulative_hazard)

    @cached_property
    def survival_function_(self) -> pd.DataFrame:
        """Kaplan and Meier's estimate of survival, at the times of `cumulative_hazard_`.

        For interval-censored data it is Turnbull's estimate, and with a background Pohar Perme's.
        It takes rounded times as they were recorded. With repeated events it is not a probability;
        `cumulative_hazard_` is then the mean number of events.
        """
        return tables.step_frame(self._result, step_survival)

    @cached_property
    def confidence_interval_survival_function_(self) -> pd.DataFrame:
        """The lower and upper limits of `survival_function_`, as lifelines gives them.

        They are symmetric in log(−log survival), while those of `estimate` with smooth=False are
        symmetric in the log, as in R's survfit. So are these for net survival, which may pass 1.
        They allow for clusters and sampling weights.
        """
        return tables.step_limits_frame(self._result)

    @property
    def median_survival_time_(self) -> float:
        """The first time at which `survival_function_` is at most a half, or else inf.

        For the median of the smooth curve, and for limits, use `estimate`.
        """
        model = self._result.model
        return step_median(model) if model.review_survival() else np.nan

    @property
    def summary(self) -> pd.Series:
        """A Series that counts the subjects and events, and says how they were read and fitted.

        Each episode counts as a subject. The entry "reading" is there only if the times were not
        taken as exact, or the curve has spikes.
        """
        facts = tables.summary(self._result)
        return pd.Series(facts, name=self._label, dtype=object)

    def print_summary(self) -> None:
        """Print `summary`, with a line for each fact.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> fitter.print_summary()  # doctest: +ELLIPSIS
        KernelHazardFitter: hazard_estimate
          subjects   5,000
          events     5,000
          times      as recorded
        ...
        """
        print(f"KernelHazardFitter: {self._label}")
        for name, value in self.summary.items():
            print(f"  {name:<10} {tables.as_text(value)}")

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the hazard. This is another name for `plot_hazard`.

        Parameters
        ----------
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        **options
            Any option of `plot_hazard`.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> fitter.plot(title="Time to relapse").get_title()
        'Time to relapse'
        """
        return self.plot_hazard(ax, **options)

    def plot_hazard(
        self,
        ax: Axes | None = None,
        *,
        ci_show: bool = True,
        ci_alpha: float = OPACITY,
        band: bool = False,
        per: float = 1.0,
        logy: bool = False,
        crude: Any = False,
        at_risk_counts: bool = False,
        trends: bool = False,
        background: bool = False,
        features: bool = False,
        **options: Any,
    ) -> Axes:
        """Draw the hazard, with its limits shaded.

        Parameters
        ----------
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        ci_show
            Whether to show the limits.
        ci_alpha
            The opacity of their shading, from 0 to 1.
        band
            Whether to shade `confidence_band` in place of the limits for each time.
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.
        logy
            Whether to put the hazard on a log axis.
        crude
            True draws the raw rates too. So does a value for the `bins` of `crude_rates`.
        at_risk_counts
            Whether to write the numbers at risk, censored and with the event under the axis.
        trends
            Whether to mark the stretches of `trends` along the foot of the plot.
        background
            Whether to draw the population's hazard too, as a mean over those who are at risk.
        features
            Whether to mark the rows of `features` along the top of the plot.
        **options
            From lifelines: show_censors, censor_styles, ci_legend, ci_force_lines, ci_only_lines,
            rows_to_show, loc and iloc. For the figure: figsize, title, xlabel, ylabel, xlim, ylim,
            grid, legend, logx, rot and fontsize. Any property of a matplotlib line, such as color,
            works too. Any other option is an error.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> data = simulate(0.05, 500, seed=0)
        >>> fitter = KernelHazardFitter().fit(data["duration"], time_unit="years")
        >>> fitter.plot_hazard(per=1000, crude=True).get_ylabel()
        'Hazard per 1,000 person-years'
        """
        options |= {"ci_show": ci_show, "ci_alpha": ci_alpha, "band": band, "per": per}
        options |= {"logy": logy, "crude": crude, "at_risk_counts": at_risk_counts}
        options |= {"trends": trends, "background": background, "features": features}
        return plots.plot_hazards([self._result], ax, options)

    def plot_bandwidth(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the bandwidth over time.

        Parameters
        ----------
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        **options
            The options of `KernelHazardFitter.plot_hazard` for the figure and the line.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> from hazardry import KernelHazardFitter
        >>> from hazardry.simulation import simulate
        >>> fitter = KernelHazardFitter().fit_frame(simulate(0.5, 5000, seed=0), "duration")
        >>> fitter.plot_bandwidth().get_ylabel()
        'Bandwidth of the gamma kernel'
        """
        return plots.plot_bandwidth(self._result, ax, options)

    @property
    def _result(self) -> Result:
        if self._fitted is None:
            raise AttributeError("this KernelHazardFitter has no results yet; call fit first")
        return self._fitted

    def _results(self) -> dict[Any, Result]:
        return {None: self._result}

    def _samples(self) -> tuple[list[Any] | None, dict[Any, Sample]]:
        return None, {None: Sample([self._result.model])}

    @property
    def _shown(self) -> Presentation:
        return self._result.shown

    @property
    def _label(self) -> Any:  # lifelines' add_at_risk_counts reads this
        return self._result.shown.label

    def _adopt(self, result: Result) -> Self:
        _ = result.model.curve  # any error comes now, and leaves the previous fit whole
        for name, attribute in vars(FittedHazard).items():
            if isinstance(attribute, cached_property):
                self.__dict__.pop(name, None)
        self._fitted = result
        return self
