"""The fitter for hazards that depend on covariates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from hazardry._data.columns import require_same_index, require_same_length
from hazardry._data.covariates import Covariates, show
from hazardry._data.episodes import Subjects
from hazardry._data.frames import Frame
from hazardry._data.rows import read_rows
from hazardry._fit import saved_regression
from hazardry._fit.prediction import cumulative_hazards, hazards
from hazardry._fit.regressing import Design, fit_regression
from hazardry._fit.regression import Regression
from hazardry._fit.specification import Options
from hazardry._fit.standardizing import standardize
from hazardry._report import effect_plots, effects
from hazardry._report.plots import rate_label
from hazardry._util.attributes import restore_attributes, with_attributes
from hazardry._util.checks import error_rate, one_of
from hazardry._util.types import Array, Indices
from hazardry._util.work import thread_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More curves than this cannot be told apart.
MOST_CURVES = 30


class HazardRegressionFitter:
    """Estimate how covariates multiply the hazard, by factors that may change over time.

        hazard(t | x) = baseline(t) · exp(Σ βⱼ(t)·xⱼ)

    There are no knots, bandwidths or starting values to choose. The baseline is the default of
    `KernelHazardFitter`.

    Parameters
    ----------
    time_varying
        With "auto", each effect varies as much as the data supports, and is otherwise constant.
        False gives Cox's proportional hazards. A list names the only covariates that may vary.
    alpha
        One minus the confidence level.
    n_jobs, progress
        As for `KernelHazardFitter`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> dose = rng.integers(0, 2, 5000)
    >>> df = pd.DataFrame({"dose": dose, "time": rng.exponential(1 / 2.0**dose)})
    >>> model = HazardRegressionFitter().fit(df, "time")
    >>> model.hazard_ratios([0.1, 1])["ratio"].round().tolist()
    [2.0, 2.0]
    """

    def __init__(
        self,
        time_varying: str | bool | Sequence[str] = "auto",
        alpha: float = 0.05,
        n_jobs: int | None = None,
        progress: bool = False,
    ) -> None:
        self.time_varying, self.alpha = time_varying, error_rate(alpha)
        self.n_jobs, self.progress = n_jobs, progress
        self._fitted: tuple[Regression, Covariates, Subjects] | None = None
        thread_count(n_jobs)  # a bad option is refused at once
        _varying_names(time_varying)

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
    ) -> Self:
        """Fit to a frame with a row for each subject, or for each episode of one.

        Parameters
        ----------
        df
            A pandas, Polars or Arrow table, or a dict of columns.
        duration_col, event_col
            The columns of the times of exit, and of whether the event was seen. By default it
            always was.
        formula
            The right side of a formula, such as "age + C(stage) + sex * bs(bmi, df=3)". By default
            every column that no other argument names is a covariate. The first level of a
            category is its reference.
        entry_col
            The times of delayed entry, or the starts of episodes. A row is at risk for
            entry < t ≤ exit.
        weights_col
            Counts of identical rows, or survey weights with weight_type="sampling".
        cluster_col
            An id for rows that are not independent. The variances are then robust.
        strata
            A column, or a list of them. Each stratum has its own baseline.
        robust
            Use the robust variance, with each row as its own cluster.
        timeline, event_of_interest, time_unit, weight_type, rounding, resolution, censored_at
            As for `KernelHazardFitter.fit`.

        Returns
        -------
        HazardRegressionFitter
            The fitter itself.
        """
        recording: dict[str, Any] = {
            "rounding": rounding,
            "resolution": resolution,
            "censored_at": censored_at,
        }
        specification = self._options.specify(timeline, time_unit=time_unit, **recording)
        frame, names = Frame(df, "df"), _varying_names(self.time_varying)
        if duration_col is None:
            raise ValueError("duration_col must name the column of the times of exit")
        roles = duration_col, event_col, entry_col, weights_col, cluster_col
        *columns, cluster = (frame[name] for name in roles)
        rows = read_rows(
            *columns,
            cluster=cluster,
            event_of_interest=event_of_interest,
            time_unit=time_unit,
            weight_type=weight_type,
            rounding=rounding,
        )
        covariates = Covariates.read(frame, formula, _as_list(strata), roles)
        if used := {str(duration_col), str(event_col)} & {*covariates.variables}:
            raise ValueError(
                f"{min(used)} is the outcome, so it cannot be a covariate. Effects change over "
                "time by themselves: see time_varying."
            )
        given = {str(name): frame[name] for name in frame.names if str(name) in covariates.columns}
        require_same_index(**{**given, str(duration_col): columns[0]})
        require_same_length(**{str(duration_col): rows.durations, **covariates.columns})
        design = Design(
            covariates.terms,
            covariates.encode(),
            covariates.chosen(covariates.terms if names is None else names),
            covariates.strata_of(),
            covariates.strata_labels,
        )
        fit = fit_regression(specification, rows, design, bool(robust))
        self._fitted = fit, covariates, Subjects.of(rows)
        return self

    def fit_interval_censoring(self, *_: Any, **__: Any) -> Self:
        """Refuse, since the partial likelihood needs the order of the events."""
        raise NotImplementedError(
            "HazardRegressionFitter does not take interval-censored rows. If all subjects share "
            "their visits, call fit with the visit at which each event was found. Otherwise "
            "compare groups with fit_groups(upper_bound=...)."
        )

    @property
    def timeline(self) -> Array:
        """The times of the results, unless others are asked for."""
        return self._fit.timeline.copy()

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each term, with the columns of lifelines' Cox model and "p varying".

        "exp(coef)" is the hazard ratio averaged over time, and "p" tests that it is 1.
        "p varying" tests that the effect is constant in time.
        """
        return effects.summary(self._fit)

    @property
    def params_(self) -> pd.Series:
        """The average log hazard ratio of each term."""
        return self.summary["coef"]

    @property
    def standard_errors_(self) -> pd.Series:
        """The standard errors of `params_`."""
        return self.summary["se(coef)"].rename("se")

    @property
    def variance_matrix_(self) -> pd.DataFrame:
        """The covariance of `params_`."""
        terms = pd.Index(self._fit.terms, name="covariate")
        return pd.DataFrame(self._fit.coefficients()[1], terms, terms)

    def print_summary(self, decimals: int = 3) -> None:
        """Print the counts, and the main columns of `summary`."""
        table = self.summary.iloc[:, [0, 2, 1, 5, 6, 8, 9]]
        names = [name.replace("exp(coef) ", "") for name in table]  # type: ignore[attr-defined]
        print("HazardRegressionFitter", *effects.description(self._fit), "", sep="\n")
        print(table.set_axis(names, axis=1).to_string(float_format=f"{{:#.{decimals}g}}".format))
        print("\nexp(coef) is the hazard ratio, averaged over time.")
        print("A small 'p varying' says that it changes; hazard_ratios() shows how.")

    def hazard_ratios(
        self, times: Any = None, *, band: bool = False, alpha: float | None = None
    ) -> pd.DataFrame:
        """The hazard ratio for one unit of each term, over time.

        Parameters
        ----------
        times
            By default the timeline.
        band
            Give limits that hold at all of the times at once, for each term.
        alpha
            One minus the confidence level. By default that of the fitter.

        Returns
        -------
        DataFrame
            Columns covariate, time, ratio, lower and upper, by covariate and then by time.
        """
        return effects.hazard_ratios(self._fit, times, band, alpha)

    def to_frame(
        self, X: Any, times: Any = None, *, per: float = 1.0, alpha: float | None = None
    ) -> pd.DataFrame:
        """The hazard of someone with each row's covariates, with limits.

        Parameters
        ----------
        X
            A frame or dict with the covariates and any strata, or a Series for one row.
        times, alpha
            By default those of the fit.
        per
            Multiplies the rates.

        Returns
        -------
        DataFrame
            Columns row, time, hazard, lower and upper, by row of `X` and then by time.
        """
        return effects.hazard_frame(self._fit, *self._read(X), self._times(times), per, alpha)

    def predict_hazard(self, X: Any, times: Any = None) -> pd.DataFrame:
        """The hazard, with a row for each time and a column for each row of `X`."""
        (rows, strata, names), times = self._read(X), self._times(times)
        return _by_time(hazards(self._fit, rows, strata, times, None)[0], times, names)

    def predict_cumulative_hazard(self, X: Any, times: Any = None) -> pd.DataFrame:
        """The integral of `predict_hazard`, from the first time at which anyone was at risk."""
        (rows, strata, names), times = self._read(X), self._times(times)
        return _by_time(cumulative_hazards(self._fit, rows, strata, times), times, names)

    def predict_survival_function(self, X: Any, times: Any = None) -> pd.DataFrame:
        """exp(−cumulative hazard), in the form of `predict_hazard`."""
        return (-self.predict_cumulative_hazard(X, times)).apply(np.exp, raw=True)

    def standardize(
        self,
        covariate: Any,
        values: Any = None,
        times: Any = None,
        *,
        per: float = 1.0,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """The curves that the whole sample would have if everyone had each value in turn.

        Parameters
        ----------
        covariate
            The name of a column of the data.
        values
            By default its levels, or its quartiles if it has more than six values.
        times, per, alpha
            As for `to_frame`.

        Returns
        -------
        DataFrame
            Columns value, time, hazard, lower, upper, survival, survival_lower and survival_upper.
            The survival is the mean over the subjects, and the hazard is that of this curve.
        """
        fit, covariates, subjects = self._parts
        usual = covariates.usual_values(str(covariate))
        values = usual if values is None else _as_list(values)
        if not values:
            raise ValueError("values is empty; leave it out to get some from the data")
        subjects.review()
        times = fit.shared_timeline(covariates.strata_of()) if times is None else self._times(times)
        curves, alpha = [], fit.read_alpha(alpha)
        for value in values:
            columns = covariates.with_value(str(covariate), value)
            rows, strata = fit.scaled(covariates.encode(columns)), covariates.strata_of(columns)
            curves.append(
                standardize(fit, rows, strata, subjects, times, alpha, self._options.work)
            )
        return effects.standardized_frame(values, curves, times, per)

    def plot_hazard_ratios(
        self, covariates: Any = None, ax: Any = None, *, band: bool = False, **options: Any
    ) -> Any:
        """Draw `hazard_ratios` on a log axis, with a panel for each term.

        Parameters
        ----------
        covariates
            The terms or covariates to draw. By default all.
        ax
            One Axes for all curves, or an array with one for each.
        band
            Shade the simultaneous band.
        options
            `ci_show`, `ci_alpha`, and the matplotlib options of `KernelHazardFitter.plot_hazard`.

        Returns
        -------
        Axes, or an array of them if there are several panels.
        """
        fit, known, _ = self._parts
        names = fit.terms if covariates is None else _as_list(covariates)
        terms = [t for t, x in zip(fit.terms, known.chosen(names, "covariates"), strict=True) if x]
        frame = self.hazard_ratios(band=band)
        frame = frame[frame["covariate"].isin(terms)]
        return effect_plots.plot_ratios(frame, terms, ax, fit.time_unit, options)

    def plot_hazard(
        self, X: Any, ax: Axes | None = None, *, times: Any = None, per: float = 1.0, **options: Any
    ) -> Axes:
        """Draw `to_frame`, with a curve for each row of `X`, named by its index or its values."""
        fit, (rows, strata, names) = self._fit, self._read(X)
        if len(rows) > MOST_CURVES:
            raise ValueError(f"X has {len(rows):,} rows, and a plot takes at most {MOST_CURVES}")
        times = effects.drawn_times(fit, self._times(times))
        frame = effects.hazard_frame(fit, rows, strata, names, times, per, None)
        labels = list(names)
        if pd.api.types.is_integer_dtype(names):
            labels = self._parts[1].describe(_as_frame(X)) or labels
        words = fit.time_unit, rate_label("Hazard", per, fit.time_unit), None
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
        """Draw `standardize`: its "hazard", or with curve="survival" its survival."""
        one_of("curve", curve, ("hazard", "survival"))
        fit, covariates, _ = self._parts
        times = fit.shared_timeline(covariates.strata_of()) if times is None else self._times(times)
        frame = self.standardize(covariate, values, effects.drawn_times(fit, times), per=per)
        labels = [show(x) for x in frame["value"].iloc[:: len(effects.drawn_times(fit, times))]]
        ylabel = rate_label("Standardised hazard", per, fit.time_unit)
        if curve == "survival":
            frame, ylabel = (
                frame.drop(columns=["hazard", "lower", "upper"]),
                "Standardised survival",
            )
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
        options = {name: getattr(self, name) for name in ("alpha", "n_jobs", "progress")}
        state = saved_regression.save_fitter({"time_varying": varying, **options}, self._fitted)
        return with_attributes(state, self, HazardRegressionFitter, (*state["options"], "_fitted"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        options, fitted = saved_regression.open_fitter(state)
        HazardRegressionFitter.__init__(self, **options)
        self._fitted = fitted
        restore_attributes(self, state)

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

    def _times(self, times: Any) -> Array:
        return self._fit.read_times(times)

    def _read(self, X: Any) -> tuple[Array, Indices | None, pd.Index]:
        """The scaled covariates, the strata and the names of new rows."""
        (fit, covariates, _), frame = self._parts, _as_frame(X)
        columns = covariates.read_new(frame)
        rows = fit.scaled(covariates.encode(columns))
        names = pd.RangeIndex(len(rows)) if frame.index is None else frame.index
        return rows, covariates.strata_of(columns), names


def _as_frame(X: Any) -> Frame:
    return Frame(X.to_frame().T if isinstance(X, pd.Series) else X, "X")


def _as_list(names: Any) -> list[Any]:
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def _varying_names(time_varying: Any) -> list[str] | None:
    """None if every term may vary."""
    if isinstance(time_varying, bool | np.bool_):
        return None if time_varying else []
    if isinstance(time_varying, str) or not isinstance(time_varying, Iterable):
        one_of("time_varying", time_varying, ["auto"], ", False, or a list of covariates")
        return None
    return [str(name) for name in time_varying]


def _by_time(values: Array, times: Array, names: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(values.T, pd.Index(times, name="timeline"), names)
