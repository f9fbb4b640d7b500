"""One covariate's effect over its values, and the score of a model's predictions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from hazardry._input.frames import Frame
from hazardry._input.sources import Columns
from hazardry._methods.models import read_rows
from hazardry._numbers.scoring import score
from hazardry._report import effect_plots
from hazardry._report.effects import effect_frame
from hazardry._saved.regression import Fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class EffectsAndScores:
    # The names of the columns of the outcome, and the options with which they were read.
    _outcome: dict[str, Any] | None

    def effect(
        self, covariate: Any, values: Any = None, time: Any = None, *, alpha: float | None = None
    ) -> pd.DataFrame:
        """Give the hazard ratio of each value of a covariate, against its median.

        This shows how the effect of s(x) bends. A category, or a covariate with two values, is
        against its first level. Any covariates that it interacts with are at their own medians, or
        at their commonest levels.

        Parameters
        ----------
        covariate
            The name of a column of the data.
        values
            The values to report. By default they are its levels, or 101 values from its 1st to its
            99th percentile.
        time
            The time at which the ratios hold. By default they are averaged over time.
        alpha
            One minus the confidence level. By default it is that of the fit.

        Returns
        -------
        pandas.DataFrame
            The columns value, ratio, lower and upper. The limits are pointwise.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> x = np.linspace(-1, 1, 4001)  # the hazard ratio is 1 + 3x²
        >>> data = {"x": x, "time": np.random.default_rng(0).exponential(1 / (1 + 3 * x**2))}
        >>> model = HazardRegressionFitter().fit(data, "time", formula="s(x)")
        >>> model.effect("x", [-0.6, 0, 0.6])["ratio"].round().tolist()
        [2.0, 1.0, 2.0]
        """
        fit, covariates, subjects = self._parts
        values, columns = covariates.around_typical(str(covariate), values, subjects.weights)
        table = effect_frame(fit, fit.scaled(covariates.encode(columns)), time, alpha)
        table.insert(0, "value", values)
        return table

    def plot_effect(
        self,
        covariate: Any,
        values: Any = None,
        time: Any = None,
        ax: Axes | None = None,
        *,
        alpha: float | None = None,
        **options: Any,
    ) -> Axes:
        """Draw `effect` with its limits, on a log axis.

        Parameters
        ----------
        covariate, values, time, alpha
            These are as in `effect`.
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
        >>> x = np.linspace(-1, 1, 4001)  # the hazard ratio is 1 + 3x²
        >>> data = {"x": x, "time": np.random.default_rng(0).exponential(1 / (1 + 3 * x**2))}
        >>> HazardRegressionFitter().fit(data, "time", formula="s(x)").plot_effect("x").get_xlabel()
        'x'
        """
        table = self.effect(covariate, values, time, alpha=alpha)
        levels = isinstance(self._parts[1].columns[str(covariate)], pd.Categorical)
        return effect_plots.plot_effect(table, str(covariate), levels, ax, options)

    def score(self, df: Any, scoring_method: str = "log_likelihood") -> float:
        """Say how well the model predicts some rows. A higher score is better.

        Parameters
        ----------
        df
            A frame or dict with the columns that the model was fitted to, the outcome's included.
        scoring_method
            "log_likelihood" gives the mean log likelihood of a row, under the smooth baseline and
            the effects. What happens outside the model's own follow-up does not count, so compare
            only models that were fitted to the same rows.

            "concordance_index" gives Harrell's: the share of pairs in which the one who has the
            event first has the higher risk, averaged over time. Pairs are within strata.

        Returns
        -------
        float
            The score.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import HazardRegressionFitter
        >>> dose = np.repeat([0, 1], 2000)  # the hazard is 1, and a dose doubles it
        >>> data = {"dose": dose, "time": np.random.default_rng(0).exponential(1 / 2**dose)}
        >>> round(HazardRegressionFitter().fit(data, "time").score(data, "concordance_index"), 1)
        0.6
        """
        fitted = self._parts
        if self._outcome is None:
            raise ValueError(
                "an earlier release saved this fit, without the names of its outcome; fit it again"
            )
        names = Columns(**self._outcome["columns"], for_regression=True)
        rows = names.of(Frame(df, "df")).read(self._outcome["options"])
        predictors, _ = read_rows(fitted, df)
        if len(predictors.rows) != len(rows.durations):
            raise ValueError("the columns of df must have equal lengths")
        return score(predictors, rows, scoring_method)

    @property
    def _parts(self) -> Fitted:
        raise NotImplementedError
