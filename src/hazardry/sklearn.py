"""The regression as an estimator for scikit-learn, with the conventions of scikit-survival.

It needs scikit-learn, which hazardry itself does not: install the `sklearn` extra.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from hazardry._input.columns import as_column, read_amounts, require_same_length
from hazardry._input.frames import Frame
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.sources import Columns
from hazardry._numbers.scoring import concordance
from hazardry._regression import HazardRegressionFitter, baseline_records, log_risks
from hazardry._util.arrays import Array, Indices
from hazardry._util.counts import MOST
from hazardry._util.messages import Doubt, held_warnings, warn

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "hazardry.sklearn needs scikit-learn 1.6 or later; install or upgrade it"
    ) from error

__all__ = ["HazardRegressor"]

# Curves are given at the times of the data, or at this many quantiles of them if those are fewer.
MOST_TIMES = 1000


@dataclass(frozen=True, eq=False)
class Curve:
    """A function of time within its `domain`, which joins the values `y` at the times `x`.

    With `steps`, each value holds until the next time.
    """

    x: Array
    y: Array
    first: float
    steps: bool = False

    @property
    def domain(self) -> tuple[float, float]:
        return 0.0, float(self.x[-1])

    def __call__(self, times: Any) -> Any:
        at = read_amounts("times", np.ravel(times))
        if np.any(at > self.x[-1] * (1 + SAME_TIME)):
            raise ValueError(f"the times must be within follow-up, which ends at {self.x[-1]:g}")
        x = self.x
        y = self.y
        if x[0] > 0:
            x = np.append(0.0, x)
            y = np.append(self.first, y)
        if self.steps:
            at = x[x.searchsorted(at * (1 + SAME_TIME), "right") - 1]
        values = np.interp(at, x, y)
        return values.reshape(np.shape(times))[()]


class HazardRegressor(BaseEstimator):  # type: ignore[misc]
    """`HazardRegressionFitter` for pipelines, cross-validation and searches.

    The outcome `y` is a structured array with two fields: whether the event was seen, and the time.
    `sksurv.util.Surv` makes one. A column that is the same in all the rows that are fitted gets no
    effect, since a fold can make any column so. For the same reason, a level that those rows lack
    is predicted as the commonest one, with a warning.

    As in scikit-survival, survival at t is the chance that the recorded time is over t, however
    the times were rounded.

    Parameters
    ----------
    time_varying, nonlinear, shrinkage, n_jobs
        These are as in `HazardRegressionFitter`, but the first three are all "auto" by default.

    Attributes
    ----------
    model_
        The fitted `HazardRegressionFitter`.
    unique_times_
        The times at which curves are given.

    Examples
    --------
    >>> import numpy as np
    >>> from hazardry.sklearn import HazardRegressor
    >>> X = np.repeat([[0], [1]], 2000, axis=0)  # the hazard is 1, and X doubles it
    >>> times = np.random.default_rng(0).exponential(1 / 2 ** X[:, 0])
    >>> y = np.rec.fromarrays([times > 0, times], names=["event", "time"])
    >>> first, second = HazardRegressor().fit(X, y).predict_survival_function([[0], [1]])
    >>> round(float(first(0.5)), 1), round(float(second(0.5)), 1)
    (0.6, 0.4)
    """

    def __init__(
        self,
        time_varying: str | bool | Sequence[str] = "auto",
        nonlinear: str | bool = "auto",
        shrinkage: str | bool = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.time_varying = time_varying
        self.nonlinear = nonlinear
        self.shrinkage = shrinkage
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to a table of covariates, which in a data frame may be categories too.

        Weights are as `weights_col` of `HazardRegressionFitter.fit`, or one number for all rows.
        """
        columns = self._columns(X, reset=True)
        events, times = _outcome(y)
        weights = _weights(sample_weight, len(times))
        require_same_length(X=next(iter(columns.values())), y=times, sample_weight=weights)
        if weights is not None:  # a row without weight is as good as absent
            kept = np.flatnonzero(weights)
            if not len(kept):
                raise ValueError("sample_weight is zero in every row")
            columns = {name: _taken(x, kept) for name, x in columns.items()}
            events = events[kept]
            times = times[kept]
            weights = weights[kept]
        self._used = [name for name, x in columns.items() if len(pd.unique(x)) > 1]
        self._levels = {
            name: pd.Series(columns[name]).value_counts().loc[lambda x: x > 0].index
            for name in self._used
            if _is_categorical(columns[name])
        }
        time = max(columns, key=len) + " time"
        event = max(columns, key=len) + " event"
        weight = max(columns, key=len) + " weight"
        data = {name: columns[name] for name in self._used} | {time: times, event: events}
        if weights is not None:
            data[weight] = weights
        varying = self.time_varying
        if not isinstance(varying, str | bool | np.bool_):
            varying = [x for x in varying if x in self._used or x not in columns]
        model = HazardRegressionFitter(
            varying, n_jobs=self.n_jobs, nonlinear=self.nonlinear, shrinkage=self.shrinkage
        )
        named = weight if weight in data else None
        # Among exact times, one that was rounded is recorded at its instant like the rest.
        for rounding in ("auto", "none"):
            with held_warnings() as held:
                model.fit(
                    data, time, event, weights_col=named, rounding=rounding, censored_at="end"
                )
            recording = baseline_records(model).recording
            if recording is None or not recording.is_partly_exact:
                break
        self.model_ = model
        # Every reading of rounded times gives the same survival at the times as they were recorded.
        for message in dict.fromkeys(x for _, x in held if not isinstance(x, Doubt)):
            warn(message)
        self.unique_times_ = np.unique(times)
        if len(self.unique_times_) > MOST_TIMES:
            shares = np.linspace(0, 1, MOST_TIMES)
            self.unique_times_ = np.unique(np.quantile(times, shares, method="nearest"))
        return self

    def predict(self, X: Any) -> Array:
        """Give each row's risk: its log hazard ratio, averaged over time. More is riskier."""
        columns = self._new(X)
        return log_risks(self.model_, columns)

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False) -> Any:
        """Give a function of time for each row, or a row of its values at `unique_times_`."""
        return self._curves(self._totals(X), 0.0, return_array)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> Any:
        """Give a function of time for each row, or a row of its values at `unique_times_`."""
        return self._curves(np.exp(-self._totals(X)), 1.0, return_array)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Give Harrell's concordance of `predict` with the outcome."""
        events, times = _outcome(y)
        risks = self.predict(X)
        if len(times) != len(risks):
            raise ValueError(f"X has {len(risks):,} rows, but y has {len(times):,}")
        weights = _weights(sample_weight, len(times))
        return concordance(
            risks, Columns(times, events, None, weights).read({"weight_type": "frequency"}), None
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.categorical = True
        return tags

    def _columns(self, X: Any, reset: bool) -> dict[str, Any]:
        """By name, or for an array as x0, x1 and so on. Rows go by position, as in scikit-learn."""
        framed = hasattr(X, "columns")
        array = validate_data(self, X, reset=reset, skip_check_array=framed, accept_sparse=True)
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)])
        if isinstance(X, pd.DataFrame):
            columns = [X.iloc[:, j].reset_index(drop=True) for j in range(X.shape[1])]
        elif framed:
            columns = [Frame(X)[name] for name in Frame(X).names]
        else:
            columns = list((array.toarray() if hasattr(array, "toarray") else array).T)
        return dict(zip(names, columns, strict=True))

    def _new(self, X: Any) -> dict[str, Any]:
        check_is_fitted(self, "model_")
        columns = self._columns(X, reset=False)
        for name, levels in self._levels.items():
            values = pd.Series(columns[name]).astype(object)
            if (unseen := values.notna() & ~values.isin(levels)).any():
                warn(
                    f"{name} has the level {values[unseen].iloc[0]!r}, which was not among the "
                    f"rows fitted, so it is taken for the commonest one, {levels[0]!r}"
                )
                columns[name] = pd.Categorical(values.mask(unseen, levels[0]))
        return columns

    def _totals(self, X: Any) -> Array:
        columns = self._new(X)
        records = baseline_records(self.model_)
        times = self.unique_times_
        if records.recording is not None:  # a recorded time is passed when its period ends
            ends = records.recording.left_at(times)
            times = np.minimum(np.maximum.accumulate(ends), records.observed[1, -1])
        distinct, places = np.unique(times, return_inverse=True)
        return np.asarray(self.model_.predict_cumulative_hazard(columns, distinct)).T[:, places]

    def _curves(self, values: Array, first: float, return_array: bool) -> Any:
        if return_array:
            return values
        times = self.unique_times_
        recording = baseline_records(self.model_).recording
        # Where nearly every period has a time, nothing is recorded between them.
        steps = recording is not None and (
            recording.is_schedule or len(times) > MOST * np.ptp(times) / recording.step
        )
        return np.array([Curve(times, x, first, bool(steps)) for x in values])


def _weights(given: Any, count: int) -> Array | None:
    if given is None:
        return None
    column = as_column("sample_weight", np.full(count, given) if np.isscalar(given) else given)
    return read_amounts("sample_weight", 1.0 * column if column.dtype == bool else column)


def _taken(column: Any, rows: Indices) -> Any:
    if isinstance(column, pd.Series):
        return column.iloc[rows].reset_index(drop=True)
    return column[rows] if isinstance(column, pd.Categorical) else np.asarray(column)[rows]


def _is_categorical(column: Any) -> bool:
    """Numbers are numbers, even in a column of objects."""
    values = pd.Series(column)
    if values.dtype.kind in "biuf" and isinstance(values.dtype, np.dtype):
        return False
    has_text = any(isinstance(x, str) for x in values.drop_duplicates())
    return has_text or isinstance(values.dtype, pd.CategoricalDtype)


def _outcome(y: Any) -> tuple[Any, Array]:
    names: Any = getattr(getattr(y, "dtype", None), "names", None) or ()
    if len(names) != 2 or y[names[0]].dtype.kind != "b":
        raise ValueError(
            "y must be a structured array whose first field is true for an event and whose second "
            "is the time, as sksurv.util.Surv or numpy.rec.fromarrays makes"
        )
    return np.ascontiguousarray(y[names[0]]), read_amounts("the time in y", y[names[1]])
