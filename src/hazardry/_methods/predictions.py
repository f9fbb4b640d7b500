"""A regression's predictions under lifelines' names, which have no limits."""

from typing import Any

import numpy as np
import pandas as pd

from hazardry._fitting.regression_model import Regression
from hazardry._input.timeline import read_times
from hazardry._numbers.cohorts.rows import Predictors
from hazardry._numbers.predictions import predict, predict_medians
from hazardry._numbers.quantities import CUMULATIVE_HAZARD, HAZARD, SURVIVAL, Quantity
from hazardry._util.arrays import Array


class Predictions:
    def predict_hazard(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Give the hazard of someone with each row's covariates.

        Parameters
        ----------
        X
            A frame or dict with the covariates and any strata, or a Series for one row.
        times
            The times to report, in any order. By default they are those of `timeline`.
        conditional_after
            For each row, or for all, a time at which it is still free of the event. As in
            lifelines, the times then count from that one.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each row of `X`, as in lifelines.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.predict_hazard({"dose": [0, 1]}, [0.5]).round().to_numpy()
        array([[1., 2.]])
        """
        return self._predict(X, times, conditional_after, HAZARD)

    def predict_cumulative_hazard(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Give the integral of `predict_hazard`, from the first time at which anyone was at risk.

        Parameters
        ----------
        X
            A frame or dict with the covariates and any strata, or a Series for one row.
        times
            The times to report, in any order. By default they are those of `timeline`.
        conditional_after
            For each row, or for all, a time at which it is still free of the event. As in
            lifelines, the times then count from that one.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each row of `X`, as in lifelines.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.predict_cumulative_hazard({"dose": [0, 1]}, [0.5]).round(1).to_numpy()
        array([[0.5, 1. ]])
        """
        return self._predict(X, times, conditional_after, CUMULATIVE_HAZARD)

    def predict_survival_function(
        self, X: Any, times: Any = None, conditional_after: Any = None
    ) -> pd.DataFrame:
        """Give the chance that someone with each row's covariates is still free of the event.

        It is exp(−cumulative hazard), so with delayed entry it starts from the first time at which
        anyone was at risk.

        Parameters
        ----------
        X
            A frame or dict with the covariates and any strata, or a Series for one row.
        times
            The times to report, in any order. By default they are those of `timeline`.
        conditional_after
            For each row, or for all, a time at which it is still free of the event. As in
            lifelines, the times then count from that one.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each row of `X`, as in lifelines.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.predict_survival_function({"dose": [0, 1]}, [0.5]).round(1).to_numpy()
        array([[0.6, 0.4]])
        """
        self._fit.review_survival()
        return self._predict(X, times, conditional_after, SURVIVAL)

    def predict_median(self, X: Any, conditional_after: Any = None) -> pd.Series:
        """Give the time at which `predict_survival_function` falls to a half, for each row.

        With delayed entry it starts from the first time at which anyone was at risk. For limits,
        and for other quantiles, use `estimate`.

        Parameters
        ----------
        X
            A frame or dict with the covariates and any strata, or a Series for one row.
        conditional_after
            For each row, or for all, a time at which it is still free of the event. As in
            lifelines, the result is then the time that remains.

        Returns
        -------
        pandas.Series
            The median of each row of `X`, or inf if follow-up never shows it.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.predict_median({"dose": [0, 1]}).round(1).tolist()
        [0.7, 0.4]
        """
        predictors, names = self._read(X)
        medians = predict_medians(predictors, self._starts(conditional_after, X, names))
        return pd.Series(medians if self._fit.review_survival() else np.nan, names, name=0.5)

    @property
    def _fit(self) -> Regression:
        raise NotImplementedError

    def _read(self, X: Any) -> tuple[Predictors, pd.Index]:
        raise NotImplementedError

    def _starts(self, times: Any, X: Any, names: pd.Index) -> Array | None:
        if times is None:
            return None
        starts = read_times("conditional_after", times, self._fit.time_unit)
        if len(starts) not in (1, len(names)):
            raise ValueError(
                f"conditional_after has {len(starts):,} times, but X has {len(names):,} rows"
            )
        if (
            isinstance(times, pd.Series)
            and isinstance(X, pd.DataFrame)
            and not times.index.equals(names)
        ):
            raise ValueError("conditional_after and X have different indexes; align them first")
        return starts + np.zeros(len(names))

    def _predict(
        self, X: Any, times: Any, conditional_after: Any, quantity: Quantity
    ) -> pd.DataFrame:
        predictors, names = self._read(X)
        at = self._fit.read_times(times)
        starts = self._starts(conditional_after, X, names)
        if starts is not None and times is None:
            at = at - at[0]
        values = predict(predictors, quantity, at, starts)
        return pd.DataFrame(values.T, pd.Index(at, name="timeline"), names)
