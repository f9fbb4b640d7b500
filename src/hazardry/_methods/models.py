"""The numbers of a regression, or of one for each competing cause."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from hazardry._input.background import for_index
from hazardry._input.columns import as_list, require_same_index
from hazardry._input.frames import Frame
from hazardry._numbers.cohorts.background import CAUSES, refuse_matched_covariate
from hazardry._numbers.cohorts.rows import Predictors
from hazardry._numbers.profiles import Profiles, as_populations
from hazardry._report import estimates
from hazardry._report.estimate_plots import plot_table
from hazardry._report.estimates import Request
from hazardry._saved.regression import Fitted
from hazardry._util.work import Work

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ModelNumbers:
    def estimate(
        self,
        quantity: str,
        at: Any = None,
        *,
        X: Any = None,
        given: Any = None,
        alpha: float | None = None,
        background: Any = None,
    ) -> pd.DataFrame:
        """Give a number to report, for given covariates or averaged over the data, with limits.

        Parameters
        ----------
        quantity, at, given, alpha
            These are as in `KernelHazardFitter.estimate`.
        X
            A frame or dict with the covariates and any strata, or a Series for one row. By default
            the result is that of the mean survival curve of the data's subjects.
        background
            The result of `Population.match` for the rows of `X`. In a model of an excess hazard,
            their "incidence" needs it.

        Returns
        -------
        pandas.DataFrame
            The columns cause and row where they apply, and then at, estimate, lower and upper.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.estimate("survival", 0.5, X={"dose": [0, 1]})["estimate"].round(1).tolist()
        [0.6, 0.4]
        """
        return self._estimate(self._request(quantity, at, given, alpha), X, None, background)

    def contrast(
        self,
        quantity: str,
        at: Any = None,
        *,
        covariate: Any,
        values: Any = None,
        scale: str = "difference",
        given: Any = None,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Compare what the data's subjects would have if all had each value of one covariate.

        Each subject keeps their other covariates, so this is the adjusted contrast of groups. With
        a background they keep their own population rates too, even in a contrast of age or sex.

        Parameters
        ----------
        quantity, at, given, alpha
            These are as in `KernelHazardFitter.estimate`.
        covariate
            The name of a column of the data.
        values
            The values to give it. The first is the reference, and each of the others is compared
            with that. By default they are its levels, or its quartiles if it is a number with more
            than six values.
        scale
            "difference" or "ratio".

        Returns
        -------
        pandas.DataFrame
            The column cause where it applies, and then group, which has the value, and at,
            estimate, lower, upper and p_value.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> model = HazardRegressionFitter().fit(data, "time")
        >>> model.contrast("restricted_mean", 1, covariate="dose")["estimate"].round(1).item()
        -0.2
        """
        return self._contrasts(self._request(quantity, at, given, alpha), covariate, values, scale)

    def plot_estimate(
        self,
        quantity: str,
        at: Any = None,
        ax: Axes | None = None,
        *,
        X: Any = None,
        given: Any = None,
        alpha: float | None = None,
        background: Any = None,
        **options: Any,
    ) -> Axes:
        """Draw `estimate` with its limits.

        Parameters
        ----------
        quantity, at, X, given, alpha, background
            These are as in `estimate`.
        ax
            The matplotlib Axes to draw on. By default it is the current one.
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
        >>> model.plot_estimate("survival", X={"dose": [0, 1]}).get_ylabel()
        'Survival'
        """
        request = self._request(quantity, at, given, alpha, options)
        fit, covariates, _ = self._first
        names = None
        if X is not None and pd.api.types.is_integer_dtype(read_rows(self._first, X)[1]):
            words = covariates.describe(as_frame(X))
            names = pd.Index(words) if words and len(set(words)) == len(words) else None
        table = self._estimate(request, X, names, background)
        title = getattr(self, "name", None) if "cause" in table else None
        return plot_table(table, request, ax, options, fit.time_unit, title)

    def plot_contrast(
        self,
        quantity: str,
        at: Any = None,
        ax: Axes | None = None,
        *,
        covariate: Any,
        values: Any = None,
        scale: str = "difference",
        given: Any = None,
        alpha: float | None = None,
        **options: Any,
    ) -> Axes:
        """Draw `contrast` with its limits.

        Parameters
        ----------
        quantity, at, covariate, values, scale, given, alpha
            These are as in `contrast`.
        ax
            The matplotlib Axes to draw on. By default it is the current one.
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
        >>> model.plot_contrast("survival", covariate="dose", scale="ratio").get_yscale()
        'log'
        """
        request = self._request(quantity, at, given, alpha, options)
        table = self._contrasts(request, covariate, values, scale)
        title = f"{getattr(self, 'name', '')}, {covariate}" if "cause" in table else covariate
        return plot_table(table, request, ax, options, self._first[0].time_unit, title, scale)

    def _regressions(self) -> tuple[list[Any] | None, Sequence[Fitted]]:
        """The causes if there are any, and a model for each."""
        raise NotImplementedError

    @property
    def _work(self) -> Work:
        raise NotImplementedError

    @property
    def _first(self) -> Fitted:
        return self._regressions()[1][0]

    def _request(
        self, quantity: Any, at: Any, given: Any, alpha: float | None, drawn: Any = None
    ) -> Request:
        """For a plot, `drawn` has its options."""
        fit = self._first[0]
        request = Request.of(quantity, at, given, fit.read_alpha(alpha), fit.time_unit, drawn)
        return replace(request, net=fit.background is not None)

    def _estimate(
        self, request: Request, X: Any, names: pd.Index | None = None, background: Any = None
    ) -> pd.DataFrame:
        causes, models = self._regressions()
        fit, covariates, _ = self._first
        causes = CAUSES if request.is_crude else causes
        if X is None:
            if background is not None:
                raise ValueError("background goes with X; the data's subjects have their own")
            timeline = fit.shared_timeline(covariates.strata_of())
            (population,) = self._averaged(request, None, [None])
            return estimates.of_profiles(request, population, causes, timeline)

        predictors, indexes = zip(*(read_rows(model, X) for model in models), strict=True)
        names = indexes[0] if names is None else names
        other_causes = None
        if request.is_crude:
            require_same_index(X=X, background=for_index(background))
            other_causes = fit.background_of(background, len(names), request.at)
        profiles = Profiles(predictors, causes is not None, other_causes)
        return estimates.of_profiles(request, profiles, causes, fit.timeline.copy(), names)

    def _contrasts(self, request: Request, covariate: Any, values: Any, scale: str) -> pd.DataFrame:
        causes, models = self._regressions()
        name = str(covariate)
        fit, covariates, _ = self._first
        causes = CAUSES if request.is_crude else causes
        having = [x[1] for x in models if name in x[1].columns]
        usual = (having or [covariates])[0].usual_values(name)
        values = usual if values is None else as_list(values)
        if len(values) < 2 or len(pd.unique(pd.Series(values, dtype=object))) < len(values):
            raise ValueError(
                f"values must be two or more different ones, with the reference first; got {values}"
            )
        if request.is_crude:
            refuse_matched_covariate(
                fit, name, pd.factorize(covariates.columns[name], sort=True)[0]
            )
        arms = dict(zip(values, self._averaged(request, name, values), strict=True))
        timeline = fit.shared_timeline(covariates.strata_of())
        return estimates.contrasts(request, arms, values[0], scale, causes, timeline)

    def _averaged(self, request: Request, name: str | None, values: list[Any]) -> list[Profiles]:
        """The data's subjects, with each of the values in any column of this name."""
        causes, models = self._regressions()
        if len({len(model[2].weights) for model in models}) > 1:
            raise ValueError(
                "the models were fitted to different rows, so they have no average; give X"
            )

        fit, _, subjects = self._first
        subjects.review()
        background = fit.background if request.is_crude else None
        arms = []
        for value in values:
            predictors = [own_rows(model, name, value) for model in models]
            arms.append(Profiles(predictors, causes is not None, background))
        return as_populations(arms, subjects, self._work)


def own_rows(fitted: Fitted, name: str | None, value: Any) -> Predictors:
    """The rows of the data, with this value in any column of this name."""
    fit, covariates, _ = fitted
    columns = covariates.with_value(name, value) if name in covariates.columns else None
    return Predictors.of(fit, covariates.encode(columns), covariates.strata_of(columns))


def as_frame(X: Any) -> Frame:
    return Frame(X.to_frame().T if isinstance(X, pd.Series) else X, "X")


def read_rows(fitted: Fitted, X: Any) -> tuple[Predictors, pd.Index]:
    """New rows, and their names."""
    fit, covariates, _ = fitted
    frame = as_frame(X)
    columns = covariates.read_new(frame)
    predictors = Predictors.of(fit, covariates.encode(columns), covariates.strata_of(columns))
    return predictors, pd.RangeIndex(len(predictors.rows)) if frame.index is None else frame.index
