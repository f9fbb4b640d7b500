"""The fitter for hazards that depend on covariates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from hazardry._engine.effects.fitting import Design
from hazardry._fitting.regression import fit_regression, read_for_regression
from hazardry._fitting.regression_model import Regression
from hazardry._fitting.specification import FIT_OPTIONS, Options, Specification, picked
from hazardry._input.blocks import smooth_terms
from hazardry._input.columns import as_list
from hazardry._input.covariates import Covariates, show
from hazardry._input.episodes import Subjects
from hazardry._input.regression import Source
from hazardry._input.rounding import RecordingOptions
from hazardry._input.sources import READ_OPTIONS, Columns
from hazardry._likelihood.records import Records
from hazardry._methods.effects import EffectsAndScores
from hazardry._methods.models import ModelNumbers, as_frame, own_rows, read_rows
from hazardry._methods.predictions import Predictions
from hazardry._numbers.cohorts.rows import Predictors
from hazardry._numbers.effects import coefficients
from hazardry._numbers.standardized import standardize
from hazardry._recording.reading import Reading
from hazardry._report import effect_plots, effects
from hazardry._report.estimate_plots import MOST_CURVES
from hazardry._report.plots import hazard_label, rate_label
from hazardry._saved import regression as saved_regression
from hazardry._util.arrays import Array, Mask
from hazardry._util.attributes import restore_attributes, with_attributes
from hazardry._util.checks import USUAL_ALPHA, error_rate, is_auto, one_of
from hazardry._util.messages import about, one_warning_each
from hazardry._util.work import Work, thread_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MODEL_OPTIONS = ("time_varying", "alpha", "n_jobs", "progress", "nonlinear", "shrinkage")


class HazardRegressionFitter(Predictions, ModelNumbers, EffectsAndScores):
    """Estimate how covariates multiply the hazard, by factors that may change over time.

    The model is hazard(t | x) = baseline(t) · exp(Σ βⱼ(t)·xⱼ). That is Cox's model, with a smooth
    baseline and with coefficients that are curves. There are no knots, bandwidths or starting
    values to choose. The baseline is fitted as by the default `KernelHazardFitter`.

    Parameters
    ----------
    time_varying
        With "auto", each effect is pulled towards a constant, the more so the less evidence there
        is that it changes. False gives Cox's proportional hazards. A list names the only covariates
        that may vary.
    alpha
        One minus the confidence level, so that 0.05 gives 95% limits.
    n_jobs, progress
        These are as in `KernelHazardFitter`.
    nonlinear
        With "auto", each numeric covariate that has five or more values is fitted as s(x) is in a
        formula. Its effect is then a line, unless the data shows that it bends.
    shrinkage
        With "auto", weak effects are pulled towards none, as far as the data says. That predicts
        better, above all with few events for each term.

    References
    ----------
    Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal Statistical Society B
    34, 187–220.

    Grambsch, P. M. and Therneau, T. M. (1994). Proportional hazards tests and diagnostics based on
    weighted residuals. Biometrika 81, 515–526.

    Examples
    --------
    >>> import numpy as np
    >>> from hazardry import HazardRegressionFitter
    >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
    >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
    >>> model = HazardRegressionFitter().fit(data, "time")
    >>> model.summary["exp(coef)"].round().to_dict()
    {'dose': 2.0}
    """

    def __init__(
        self,
        time_varying: str | bool | Sequence[str] = "auto",
        alpha: float = USUAL_ALPHA,
        n_jobs: int | None = None,
        progress: bool = False,
        *,
        nonlinear: str | bool = False,
        shrinkage: str | bool = False,
    ) -> None:
        self.nonlinear = nonlinear
        self.shrinkage = shrinkage
        self.time_varying = time_varying
        self.alpha = error_rate(alpha)
        self.n_jobs = n_jobs
        self.progress = progress
        self._fitted: tuple[Regression, Covariates, Subjects] | None = None
        self._outcome = None
        thread_count(n_jobs)  # a bad option is refused at once
        _varying_names(time_varying)
        is_auto("nonlinear", nonlinear)
        is_auto("shrinkage", shrinkage)

    def fit(
        self,
        df: Any,
        duration_col: Any,
        event_col: Any = None,
        *,
        formula: str | None = None,
        entry_col: Any = None,
        weights_col: Any = None,
        cluster_col: Any = None,
        strata: Any = None,
        robust: bool = False,
        timeline: Any = None,
        event_of_interest: Any = None,
        time_unit: str | None = None,
        weight_type: str = "auto",
        rounding: str = "auto",
        resolution: float | None = None,
        censored_at: str = "auto",
        spikes: str = "auto",
        background: Any = None,
    ) -> Self:
        """Fit to a frame with a row for each subject, or for each episode of one.

        Parameters
        ----------
        df
            A pandas, Polars or Arrow table, or a dict of columns.
        duration_col
            The name of the column with the time at which each row ended.
        event_col
            The name of the column that is 1 for an event and 0 for censoring. By default every row
            ends in the event.
        formula
            The right side of a formula, such as "s(age) + C(stage) + sex * bmi", where s() lets an
            effect bend. By default every column that no other argument names is a covariate. The
            first level of a category is its reference.
        entry_col
            The name of the column with the times of delayed entry, or the starts of episodes. A row
            is at risk for entry < t ≤ duration.
        weights_col
            The name of the column with counts of identical rows, or with survey weights if
            weight_type="sampling".
        cluster_col
            The name of a column whose ids are shared by rows that are not independent. The
            variances are then robust.
        strata
            The name of a column, or a list of names. Each stratum has its own baseline.
        robust
            Whether to use the robust variance, with each row as its own cluster.
        timeline, event_of_interest, time_unit, weight_type, rounding, resolution, censored_at
            These are as in `KernelHazardFitter.fit`, but for one thing. With weight_type="auto",
            weights that are not whole numbers are sampling weights, as in R's coxph.
        spikes
            This is as in `KernelHazardFitter.fit`, and applies to the baseline.
        background
            The result of `Population.match` for these rows, which needs `time_unit`, or the name of
            a column with each row's population rate at its exit. The model is then that of the
            hazard in excess of it. Include age as a covariate, or net survival may be biased.

        Returns
        -------
        HazardRegressionFitter
            The fitter itself, which now has results.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time", formula="C(dose)")
        >>> model.summary["exp(coef)"].round().to_dict()
        {'C(dose)[T.1]': 2.0}
        """
        recording = RecordingOptions(rounding, resolution, censored_at, spikes)
        specification = self._options.specify(timeline, time_unit=time_unit, **vars(recording))
        if duration_col is None:
            raise ValueError("duration_col must name the column of the times of exit")
        names = Columns(
            duration_col,
            event_col,
            entry_col,
            weights_col,
            cluster=cluster_col,
            background=background,
        )
        options = dict(
            zip(READ_OPTIONS, (event_of_interest, time_unit, weight_type, rounding), strict=True)
        )
        return self._adopt(
            specification, Source.read(df, names, formula, as_list(strata), options), robust
        )

    def fit_interval_censoring(
        self,
        df: Any,
        lower_bound_col: Any,
        upper_bound_col: Any,
        event_col: Any = None,
        *,
        formula: str | None = None,
        entry_col: Any = None,
        weights_col: Any = None,
        cluster_col: Any = None,
        strata: Any = None,
        robust: bool = False,
        timeline: Any = None,
        event_of_interest: Any = None,
        time_unit: str | None = None,
        weight_type: str = "auto",
        rounding: str = "auto",
        resolution: float | None = None,
        spikes: str = "auto",
        background: Any = None,
    ) -> Self:
        """Fit to events that are known only to lie between two times, such as two visits.

        The times of the visits may depend on the covariates, but not on whether the event has
        happened. If every event is exact, the result is that of `fit`.

        Parameters
        ----------
        df
            A data frame or a dict of columns, as in `fit`.
        lower_bound_col, upper_bound_col
            The names of the columns of bounds. The event came after the first and by the second.
            Equal bounds are an exact time, and an upper bound of inf is censoring.
        event_col
            This is not needed, and is checked against the bounds. With `event_of_interest` it
            holds the causes, and a row with a finite upper bound and another code ended in a
            competing event.
        formula, entry_col, weights_col, cluster_col, strata, robust, timeline, event_of_interest
            These are as in `fit`.
        time_unit, weight_type, rounding, resolution, spikes
            These are as in `KernelHazardFitter.fit_interval_censoring`.
        background
            This is as in `fit`. A column has each row's mean population rate between its bounds.

        Returns
        -------
        HazardRegressionFitter
            The fitter itself, which now has results.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> rng, dose = np.random.default_rng(0), np.repeat([0, 1], 2000)
        >>> onset, seen = rng.exponential(1 / 2**dose), rng.uniform(0, 2, 4000)  # one visit each
        >>> data = {"dose": dose, "clear": np.where(onset < seen, 0, seen)}
        >>> data["found"] = np.where(onset < seen, seen, np.inf)
        >>> model = HazardRegressionFitter().fit_interval_censoring(data, "clear", "found")
        >>> model.summary["exp(coef)"].round().to_dict()
        {'dose': 2.0}
        """
        recording = {"rounding": rounding, "resolution": resolution, "spikes": spikes}
        specification = self._options.specify(timeline, None, None, None, time_unit, **recording)
        if lower_bound_col is None or upper_bound_col is None:
            raise ValueError("lower_bound_col and upper_bound_col must name the columns of bounds")
        names = Columns(
            lower_bound_col,
            event_col,
            entry_col,
            weights_col,
            upper_bound_col,
            cluster_col,
            background=background,
        )
        options = dict(
            zip(READ_OPTIONS, (event_of_interest, time_unit, weight_type, rounding), strict=True)
        )
        return self._adopt(
            specification, Source.read(df, names, formula, as_list(strata), options), robust
        )

    def fit_life_table(
        self,
        df: Any,
        start_col: Any,
        end_col: Any,
        events_col: Any,
        exposure_col: Any,
        *,
        formula: str | None = None,
        cluster_col: Any = None,
        strata: Any = None,
        robust: bool = False,
        timeline: Any = None,
        time_unit: str | None = None,
        spikes: str = "auto",
        background: Any = None,
    ) -> Self:
        """Fit to a table of events and person-time, with a row for each interval and group.

        With constant effects, the coefficients are those of a Poisson regression that has a rate
        for each interval. Two rows' intervals must be the same, or must not overlap.

        Parameters
        ----------
        df
            A data frame or a dict of columns, as in `fit`.
        start_col, end_col, events_col, exposure_col
            The names of the columns that are the arguments of `KernelHazardFitter.fit_life_table`.
        robust
            Whether the variances of the effects should allow for rows that scatter more than
            Poisson counts do. If effects may vary, all but the smallest tables do so unasked.
        formula, cluster_col, strata, timeline, time_unit, spikes
            These are as in `fit`.
        background
            The name of the column with each row's expected deaths over its exposure.

        Returns
        -------
        HazardRegressionFitter
            The fitter itself, which now has results.

        Examples
        --------
        >>> from hazardry import HazardRegressionFitter
        >>> table = {"age": [60, 70] * 2, "end": [70, 80] * 2, "male": [0, 0, 1, 1]}
        >>> table |= {"deaths": [100, 250, 150, 375], "years": [10_000] * 4}
        >>> model = HazardRegressionFitter().fit_life_table(table, "age", "end", "deaths", "years")
        >>> model.summary["exp(coef)"].round(1).to_dict()
        {'male': 1.5}
        """
        specification = self._options.specify(timeline, time_unit=time_unit, spikes=spikes)
        if any(name is None for name in (start_col, end_col, events_col, exposure_col)):
            raise ValueError("start_col, end_col, events_col and exposure_col must name columns")
        names = Columns(
            start_col,
            events_col,
            None,
            None,
            end_col,
            cluster_col,
            exposure_col,
            background=background,
        )
        source = Source.read(df, names, formula, as_list(strata), {"time_unit": time_unit})
        return self._adopt(specification, source, robust)

    @property
    def timeline(self) -> Array:
        """The sorted times at which results are given, unless you ask for others."""
        return self._fit.timeline.copy()

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each term, with the main columns of lifelines' Cox model and "p varying".

        "exp(coef)" is the hazard ratio averaged over time, and "p" tests that it is 1.
        "p varying" tests that the effect is constant in time. If any effect may bend, there is
        "p nonlinear" too, which tests that it is a line. Such a term's row is about its mean slope.
        """
        return effects.summary(self._fit)

    @property
    def params_(self) -> pd.Series:
        """The log hazard ratio of each term, averaged over time, as a Series."""
        return self.summary["coef"]

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors of `params_`."""
        return self.summary["se(coef)"].rename("se")

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of `params_`."""
        terms = pd.Index(self._fit.terms, name="covariate")
        return pd.DataFrame(coefficients(self._fit)[1], terms, terms)

    def print_summary(self, decimals: int = 3) -> None:
        """Print the counts of rows and events, and the main columns of `summary`.

        Parameters
        ----------
        decimals
            The number of significant digits to show. A hazard ratio close to 1 gets more.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.print_summary()  # doctest: +ELLIPSIS
        HazardRegressionFitter
        4,000 rows, 4,000 events
        ...
        """
        table = self.summary.rename(columns=lambda name: name.replace("exp(coef) ", ""))
        limits = table.filter(regex="^(lower|upper)")
        table = table[["coef", "se(coef)", "exp(coef)", *limits, *table.filter(regex="^p")]]
        print("HazardRegressionFitter", *effects.description(self._fit), "", sep="\n")
        print(effects.summary_text(table, decimals))
        excess = "" if self._fit.background is None else "excess "
        print(f"\nexp(coef) is the {excess}hazard ratio, averaged over time.")
        print("A small 'p varying' says that it changes; hazard_ratios() shows how.")
        if "p nonlinear" in table:
            print("A small 'p nonlinear' says that the effect bends, so that exp(coef) is only its")
            print("mean slope; effect() shows the bend.")

    def hazard_ratios(
        self, times: Any = None, *, band: bool = False, alpha: float | None = None
    ) -> pd.DataFrame:
        """Give the hazard ratio for one unit of each term, over time.

        For a term that bends it is that of the mean slope. `effect` gives the whole of its effect.

        Parameters
        ----------
        times
            The times to report, in any order. By default they are those of `timeline`.
        band
            Whether each term's limits should hold at all of the times at once.
        alpha
            One minus the confidence level. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            The columns covariate, time, ratio, lower and upper, by covariate and then by time.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.hazard_ratios([0.1, 1])["ratio"].round().tolist()
        [2.0, 2.0]
        """
        return effects.hazard_ratios(self._fit, times, band, alpha)

    def features(self) -> pd.DataFrame:
        """List the jumps, peaks, cycles and spikes of the baseline and of each hazard ratio.

        Returns
        -------
        pandas.DataFrame
            The covariate, and then the columns of `KernelHazardFitter.features`. A term's ratio
            is the factor by which its hazard ratio for one unit changes, so a peak with a ratio
            below 1 is a dip. The rows of "(baseline)" are about the hazard at the mean covariates
            of those at risk, and each stratum has its own.

        Examples
        --------
        >>> import pandas as pd
        >>> from hazardry import HazardRegressionFitter
        >>> from hazardry.simulation import simulate
        >>> steady = simulate(0.2, 3000, horizon=10, seed=0)
        >>> sudden = simulate(lambda t: 0.1 + 0.3 * (t > 3), 3000, horizon=10, seed=1)
        >>> data = pd.concat([steady.assign(treated=0), sudden.assign(treated=1)])
        >>> model = HazardRegressionFitter().fit(data, "duration", "event", formula="treated")
        >>> model.features()[["covariate", "kind", "at", "ratio"]].round()
            covariate  kind   at  ratio
        0  (baseline)  jump  3.0    2.0
        1     treated  jump  3.0    4.0
        """
        fit, covariates, _ = self._parts
        return effects.features(fit, covariates.strata_labels)

    def to_frame(
        self, X: Any, times: Any = None, *, per: float = 1.0, alpha: float | None = None
    ) -> pd.DataFrame:
        """Give the hazard of someone with each row's covariates, with its limits.

        Parameters
        ----------
        X
            A frame or dict with the covariates and any strata, or a Series for one row.
        times
            The times to report, in any order. By default they are those of `timeline`.
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.
        alpha
            One minus the confidence level. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            The columns row, time, hazard, lower and upper, by row of `X` and then by time.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.to_frame({"dose": [0, 1]}, [0.5])["hazard"].round().tolist()
        [1.0, 2.0]
        """
        return effects.hazard_frame(*self._read(X), self._times(times), per, alpha)

    @one_warning_each()
    def standardize(
        self,
        covariate: Any,
        values: Any = None,
        times: Any = None,
        *,
        per: float = 1.0,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Give the curves that the whole sample would have if everyone had each value in turn.

        Each subject keeps their other covariates. These are the adjusted counterparts of the curves
        of separate groups.

        Parameters
        ----------
        covariate
            The name of a column of the data.
        values
            The values to give it. By default they are its levels, or its quartiles if it is a
            number with more than six values.
        times
            The times to report, in any order. By default they are those of `timeline`.
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.
        alpha
            One minus the confidence level. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            The columns value, time, hazard, lower, upper, survival, survival_lower and
            survival_upper. The survival is the mean over the subjects, and the hazard is that of
            this mean curve.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.standardize("dose", times=[0.5])["survival"].round(1).tolist()
        [0.6, 0.4]
        """
        fit, covariates, subjects = self._parts
        usual = covariates.usual_values(str(covariate))
        values = usual if values is None else as_list(values)
        if not values:
            raise ValueError("values is empty; leave it out to get some from the data")
        subjects.review()
        times = fit.shared_timeline(covariates.strata_of()) if times is None else self._times(times)
        alpha = fit.read_alpha(alpha)
        labels = covariates.strata_labels
        curves = []
        for value in values:
            predictors = own_rows(self._parts, str(covariate), value)
            curves.append(standardize(predictors, subjects, times, alpha, self._work, labels))
        return effects.standardized_frame(values, curves, times, per)

    def plot_hazard_ratios(
        self, covariates: Any = None, ax: Any = None, *, band: bool = False, **options: Any
    ) -> Any:
        """Draw `hazard_ratios` on a log axis, with a panel for each term.

        Parameters
        ----------
        covariates
            The terms or covariates to draw. By default all are drawn.
        ax
            One matplotlib Axes for all of the curves, or an array with one for each.
        band
            Whether the limits should hold at all of the times at once, and not just pointwise.
        **options
            The options of `KernelHazardFitter.plot_hazard` for the figure and the line, and
            `ci_show` and `ci_alpha`.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The Axes, or an array of them if there are several panels.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.plot_hazard_ratios("dose").get_yscale()
        'log'
        """
        fit, known, _ = self._parts
        names = fit.terms if covariates is None else as_list(covariates)
        terms = [t for t, x in zip(fit.terms, known.chosen(names, "covariates"), strict=True) if x]
        frame = self.hazard_ratios(effects.log_times(fit, fit.timeline, options), band=band)
        frame = frame[frame["covariate"].isin(terms)]
        return effect_plots.plot_ratios(frame, terms, ax, fit.time_unit, options)

    def plot_hazard(
        self,
        X: Any,
        ax: Axes | None = None,
        *,
        times: Any = None,
        per: float = 1.0,
        background: Any = None,
        **options: Any,
    ) -> Axes:
        """Draw the hazard of someone with each row's covariates, with its limits.

        Parameters
        ----------
        X
            A frame or dict with the covariates and any strata, or a Series for one row. It may have
            up to 30 rows. The legend names them by their index, or else by their values.
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        times
            The times to draw. By default they are those of `timeline`.
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.
        background
            The result of `Population.match` for the rows of `X`, whose hazards are then drawn too.
        **options
            The options of `KernelHazardFitter.plot_hazard` for the figure and the line, and
            `ci_show` and `ci_alpha`.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.plot_hazard({"dose": [0, 1]}).get_ylabel()
        'Hazard'
        """
        fit = self._fit
        predictors, names = self._read(X)
        if len(names) > MOST_CURVES:
            raise ValueError(f"X has {len(names):,} rows, and a plot takes at most {MOST_CURVES}")
        times = (
            effects.log_times(fit, fit.timeline, options) if times is None else self._times(times)
        )
        times = effects.drawn_times(fit, times)
        frame = effects.hazard_frame(predictors, names, times, per, None)
        labels = list(names)
        if pd.api.types.is_integer_dtype(names):
            labels = self._parts[1].describe(as_frame(X)) or labels
        if background is not None:
            frame["population"] = (
                per * fit.background_of(background, len(names), times).rates_at(times).ravel()
            )
        name = hazard_label(fit.background is not None, background is not None)
        words = fit.time_unit, rate_label(name, per, fit.time_unit), None
        return effect_plots.plot_long(frame, labels, ax, words, options)

    def plot_standardized(
        self,
        covariate: Any,
        values: Any = None,
        ax: Axes | None = None,
        *,
        times: Any = None,
        curve: str = "hazard",
        per: float = 1.0,
        **options: Any,
    ) -> Axes:
        """Draw the curves of `standardize`, with their limits.

        Parameters
        ----------
        covariate
            The name of a column of the data.
        values
            The values to give it. By default they are its levels, or its quartiles if it is a
            number with more than six values.
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        times
            The times to draw. By default they are those of `timeline`.
        curve
            "hazard" or "survival".
        per
            A factor for the rates. With 1000 they are events per 1,000 units of person-time.
        **options
            The options of `KernelHazardFitter.plot_hazard` for the figure and the line, and
            `ci_show` and `ci_alpha`.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.plot_standardized("dose", curve="survival").get_ylabel()
        'Standardised survival'
        """
        one_of("curve", curve, ("hazard", "survival"))
        fit, covariates, _ = self._parts
        usual = effects.log_times(fit, fit.shared_timeline(covariates.strata_of()), options)
        times = usual if times is None else self._times(times)
        frame = self.standardize(covariate, values, effects.drawn_times(fit, times), per=per)
        labels = [show(x) for x in frame["value"].iloc[:: len(effects.drawn_times(fit, times))]]
        net = "" if fit.background is None else "net "
        ylabel = rate_label(f"Standardised {net}hazard", per, fit.time_unit)
        if curve == "survival":
            frame = frame.drop(columns=["hazard", "lower", "upper"])
            ylabel = f"Standardised {net}survival"
        words = fit.time_unit, ylabel, covariate
        return effect_plots.plot_long(frame, labels, ax, words, options)

    def __repr__(self) -> str:
        if self._fitted is None:
            return f"HazardRegressionFitter(time_varying={self.time_varying!r})"
        counts = effects.description(self._fit)[0]
        return f"<HazardRegressionFitter; terms: {len(self._fit.terms)}; {counts}>"

    def __getstate__(self) -> dict[str, Any]:
        names = _varying_names(self.time_varying)
        varying = "auto" if names is None else names or False
        options = {name: getattr(self, name) for name in MODEL_OPTIONS[1:]}
        state = saved_regression.save_fitter({"time_varying": varying, **options}, self._fitted)
        own = *state["options"], "_fitted", "_outcome"
        return with_attributes(
            state | {"outcome": self._outcome}, self, HazardRegressionFitter, own
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        options, fitted = saved_regression.open_fitter(state)
        HazardRegressionFitter.__init__(self, **options)
        self._fitted = fitted
        self._outcome = state.get("outcome")
        restore_attributes(self, state)

    def _adopt(self, specification: Specification, source: Source, robust: bool) -> Self:
        return self._adopt_design(
            specification, source, design_for(self, source.covariates, robust)
        )

    def _adopt_design(
        self,
        specification: Specification,
        source: Source,
        design: Design,
        reading: Reading | None = None,
    ) -> Self:
        self._fitted = (
            fit_regression(specification, source.rows, design, reading),
            source.covariates,
            Subjects.of(source.rows, design.columns, design.strata),
        )
        self._outcome = source.outcome
        return self

    @property
    def _options(self) -> Options:
        return replace(Options(), alpha=self.alpha, n_jobs=self.n_jobs, progress=self.progress)

    @property
    def _parts(self) -> tuple[Regression, Covariates, Subjects]:
        if self._fitted is None:
            raise AttributeError("this HazardRegressionFitter has no results yet; call fit first")
        return self._fitted

    @property
    def _fit(self) -> Regression:
        return self._parts[0]

    def _regressions(self) -> tuple[None, list[saved_regression.Fitted]]:
        return None, [self._parts]

    @property
    def _work(self) -> Work:
        return self._options.work

    def _times(self, times: Any) -> Array:
        return self._fit.read_times(times)

    def _read(self, X: Any) -> tuple[Predictors, pd.Index]:
        return read_rows(self._parts, X)


def design_for(model: HazardRegressionFitter, covariates: Covariates, robust: bool) -> Design:
    names = _varying_names(model.time_varying)
    varying = covariates.chosen(covariates.terms if names is None else names)
    columns = covariates.encode()
    blocks = covariates.blocks(columns)
    terms = covariates.terms
    smooth = smooth_terms(
        terms, columns, blocks, covariates.smooth, is_auto("nonlinear", model.nonlinear)
    )
    return Design(
        terms=terms,
        columns=columns,
        varying=varying,
        strata=covariates.strata_of(),
        labels=covariates.strata_labels,
        robust=bool(robust),
        blocks=blocks,
        smooth=smooth,
        shrunk=is_auto("shrinkage", model.shrinkage),
    )


def fitter_of(options: dict[str, Any], fitted: saved_regression.Fitted) -> HazardRegressionFitter:
    """The fitter that has these options and this result."""
    model = HazardRegressionFitter(**options)
    model._fitted = fitted
    return model


def regressions_on(
    source: Source, causes: dict[Any, tuple[Mask, Any]], name: str, options: dict[str, Any]
) -> dict[Any, HazardRegressionFitter]:
    """A model for each cause, given its events among the rows and the names that `score` reads.

    The `options` are those of the fitter and of its `fit`.
    """
    blank = HazardRegressionFitter(**picked(options, MODEL_OPTIONS))
    specification = blank._options.specify(**picked(options, FIT_OPTIONS))
    design = design_for(blank, source.covariates, options.get("robust", False))
    reading = read_for_regression(specification, source.rows, design)
    models = {}
    for code, (events, outcome) in causes.items():
        own = replace(source, rows=source.rows.of_cause(events), outcome=outcome)
        with about(f"{name} {code}"):
            models[code] = copy(blank)._adopt_design(specification, own, design, reading)
    return models


def log_risks(model: HazardRegressionFitter, X: Any) -> Array:
    """Each row's log hazard ratio to a typical event's, averaged over time."""
    return model._read(X)[0].log_risks


def baseline_records(model: HazardRegressionFitter) -> Records:
    """Of a model without strata."""
    return model._fit.baselines[0].model.records


def _varying_names(time_varying: Any) -> list[str] | None:
    """None if every term may vary."""
    if isinstance(time_varying, bool | np.bool_):
        return None if time_varying else []
    if isinstance(time_varying, str) or not isinstance(time_varying, Iterable):
        one_of("time_varying", time_varying, ["auto"], ", False, or a list of covariates")
        return None
    return [str(name) for name in time_varying]
