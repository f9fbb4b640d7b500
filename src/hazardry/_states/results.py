"""A fitted model of states, as `fit_states` and `fit_panel` give it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from hazardry._fitter import fitter_with
from hazardry._fitting.regression_model import Regression
from hazardry._fitting.specification import Options
from hazardry._fitting.states import ENTERED, ENTERED_TERM, StateModel, Transition, subjects_of
from hazardry._groups import HazardGroups
from hazardry._input.columns import as_list
from hazardry._input.covariates import Column, Covariates
from hazardry._methods.models import as_frame
from hazardry._numbers.cohorts.transitions import Terms
from hazardry._numbers.occupancy import Encoded
from hazardry._regression import fitter_of
from hazardry._report import states as tables
from hazardry._report.estimate_plots import plot_table
from hazardry._report.plots import plot_curves
from hazardry._report.state_plots import plot_layers
from hazardry._report.states import StateRequest
from hazardry._saved.hazard import FORMAT_VERSION, version_of
from hazardry._saved.regression import open_covariates, save_covariates
from hazardry._saved.states import open_states, save_states
from hazardry._util.attributes import restore_attributes, with_attributes
from hazardry._util.messages import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class HazardStates(Mapping[tuple[Any, Any], Any]):
    """A model of moves between states, as `fit_states` or `fit_panel` gives it.

    It is a read-only mapping from each transition, such as ("well", "ill"), to its own fit. That is
    a `KernelHazardFitter`, or a `HazardGroups` with `by`. With covariates it is a
    `HazardRegressionFitter`, and so it is on both clocks, with the term "s(entered)" for the time
    at which a stay began. On the forward clock its times count from the start, and on the others
    from the entry to the state.

    Examples
    --------
    >>> import numpy as np
    >>> from hazardry import fit_states
    >>> onset, end = np.random.default_rng(0).exponential([[5], [1]], (2, 2000)).cumsum(0)
    >>> stays = {"state": np.repeat(["well", "ill"], 2000), "start": np.r_[0 * end, onset]}
    >>> stays |= {"to": np.repeat(["ill", "dead"], 2000), "stop": np.r_[onset, end]}
    >>> stays["id"] = np.tile(np.arange(2000), 2)
    >>> states = fit_states(stays, "start", "stop", "state", "to", id="id")
    >>> states["ill", "dead"].predict(1).round().item()
    1.0
    """

    _model: StateModel
    _covariates: Covariates | None
    _options: dict[str, Any]

    def __getitem__(self, pair: tuple[Any, Any]) -> Any:
        pairs = list(self)
        if pair not in pairs:
            raise KeyError(f"there is no transition {pair!r}; there are {pairs}")
        model = self._model
        transitions = {key: fit.transitions[pairs.index(pair)] for key, fit in model.groups.items()}
        fitters = {key: self._fitter(key, x) for key, x in transitions.items() if x.fit is not None}
        if not fitters:
            raise KeyError(f"nobody is ever at risk of the transition {pair!r}")
        return fitters[None] if None in fitters else HazardGroups(fitters, model.by)

    def __iter__(self) -> Iterator[tuple[Any, Any]]:
        names = self._model.names
        return ((names[x.origin], names[x.target]) for x in self._model.first.transitions)

    def __len__(self) -> int:
        return len(self._model.first.transitions)

    def __repr__(self) -> str:
        counted = self.summary.round({"events": 0}).astype({"events": int})
        table = counted.to_string(index=False, na_rep="", float_format="{:.2f}".format)
        return "\n".join(["HazardStates", table, *tables.description(self._model)])

    @property
    def states(self) -> list[Any]:
        """The names of the states, in the order in which results have them."""
        return list(self._model.names)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each transition, with its events and its clock.

        The last three columns have the posterior chance of each clock, where those were weighed.
        """
        return tables.summary(self._model)

    def estimate(
        self,
        quantity: str,
        at: Any = None,
        *,
        X: Any = None,
        given: Any = None,
        state: Any = None,
        since: Any = None,
        smooth: bool = True,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Give a number to report, with its limits.

        Parameters
        ----------
        quantity
            "occupancy" is the chance of being in each state, and "time_in_state" the mean time
            spent in each so far. "entries" is the mean number of entries to each. "survival" and
            "hazard" are those of reaching any state that cannot be left.
        at
            The times, which count from time 0. By default they are taken from the data.
        X
            With covariates, a frame or dict of the rows to ask about. By default the result is the
            mean over those who are under observation at the start.
        given
            A later time to start from.
        state
            The state that those who are asked about are in at the start. By default they are in
            the states that the data's subjects are in then.
        since
            When they entered that state. By default they have been in it for as long as the model
            says that such subjects have.
        smooth
            If false, the result is Aalen and Johansen's step estimate. With a `state`, that uses
            only the subjects who were in it at the start, so it holds whichever clock is true.
        alpha
            The error rate of the limits, if not that of the fit.

        Returns
        -------
        pandas.DataFrame
            The columns state, group and row where they apply, and then at, estimate, lower and
            upper.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_states
        >>> onset, end = np.random.default_rng(0).exponential([[5], [1]], (2, 2000)).cumsum(0)
        >>> stays = {"state": np.repeat(["well", "ill"], 2000), "start": np.r_[0 * end, onset]}
        >>> stays |= {"to": np.repeat(["ill", "dead"], 2000), "stop": np.r_[onset, end]}
        >>> stays["id"] = np.tile(np.arange(2000), 2)
        >>> states = fit_states(stays, "start", "stop", "state", "to", id="id")
        >>> states.estimate("occupancy", 5)["estimate"].round(1).tolist()
        [0.4, 0.1, 0.5]
        """
        return self._estimate(self._request(quantity, at, given, state, since, smooth, alpha), X)

    def contrast(
        self,
        quantity: str,
        at: Any = None,
        *,
        covariate: Any = None,
        values: Any = None,
        scale: str = "difference",
        given: Any = None,
        state: Any = None,
        since: Any = None,
        smooth: bool = True,
        alpha: float | None = None,
    ) -> pd.DataFrame:
        """Compare groups, or what the subjects would have if all had each value of a covariate.

        Parameters
        ----------
        quantity, at, given, state, since, smooth, alpha
            These are as in `estimate`.
        covariate
            For a model with a formula, the name of a column in it.
        values
            The groups, or the values of the covariate. The first is the reference. By default they
            are all of the groups or levels, or the quartiles of a number with more than six values.
        scale
            "difference" or "ratio".

        Returns
        -------
        pandas.DataFrame
            The column state where it applies, and then group, at, estimate, lower, upper and
            p_value.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_states
        >>> onset, end = np.random.default_rng(0).exponential([[5], [1]], (2, 2000)).cumsum(0)
        >>> stays = {"state": np.repeat(["well", "ill"], 2000), "start": np.r_[0 * end, onset]}
        >>> stays |= {"to": np.repeat(["ill", "dead"], 2000), "stop": np.r_[onset, end]}
        >>> stays["id"] = np.tile(np.arange(2000), 2)
        >>> stays["arm"] = np.tile(onset > 1, 2)  # all in the first arm fall ill early
        >>> states = fit_states(stays, "start", "stop", "state", "to", id="id", by="arm")
        >>> states.contrast("survival", 1)["estimate"].round(1).item()
        0.4
        """
        asked = self._request(quantity, at, given, state, since, smooth, alpha)
        covariates = self._covariates
        if covariates is None:
            groups = list(self._model.groups)
            if groups == [None] or covariate not in (None, self._model.by):
                raise ValueError("a contrast needs groups, or a covariate that is in the formula")
            keys = groups if values is None else as_list(values)
            if unknown := [key for key in keys if key not in groups]:
                raise ValueError(f"there is no group {literal(unknown[0])}; there are {groups}")
            return tables.contrasts(asked, keys, scale)
        if covariate is None:
            raise ValueError(f"name the covariate to compare, among {list(covariates.columns)}")
        usual = covariates.usual_values(str(covariate))
        keys = usual if values is None else as_list(values)
        arms = [self._encoded(covariates.with_value(str(covariate), key)) for key in keys]
        return tables.contrasts(asked, keys, scale, arms)

    def plot(self, ax: Axes | None = None, *, X: Any = None, **options: Any) -> Axes:
        """Draw the hazard of each transition, with its limits, against the time on its own clock.

        Parameters
        ----------
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        X
            With covariates, one row of them. By default they are those of a typical event. On both
            clocks, the stay begins at a typical time.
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
        >>> from hazardry import fit_states
        >>> onset, end = np.random.default_rng(0).exponential([[5], [1]], (2, 2000)).cumsum(0)
        >>> stays = {"state": np.repeat(["well", "ill"], 2000), "start": np.r_[0 * end, onset]}
        >>> stays |= {"to": np.repeat(["ill", "dead"], 2000), "stop": np.r_[onset, end]}
        >>> stays["id"] = np.tile(np.arange(2000), 2)
        >>> len(fit_states(stays, "start", "stop", "state", "to", id="id").plot().get_lines())
        2
        """
        arm = None if X is None else self._new_rows(X)[0]
        curves = tables.hazards(self._model, arm)
        words = self._model.time_unit, "Hazard", None
        return plot_curves(list(curves.values()), list(curves), ax, words, options)

    def plot_occupancy(
        self,
        at: Any = None,
        ax: Axes | None = None,
        *,
        X: Any = None,
        group: Any = None,
        given: Any = None,
        state: Any = None,
        since: Any = None,
        smooth: bool = True,
        **options: Any,
    ) -> Axes:
        """Draw the chances of the states in layers, which add up to 1.

        Parameters
        ----------
        at, X, given, state, since, smooth
            These are as in `estimate`, but `X` has just one row.
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        group
            The one to draw, if there are groups.
        **options
            The options of `KernelHazardFitter.plot_hazard` for the figure, and `color`, which is a
            list with one for each state.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_states
        >>> onset, end = np.random.default_rng(0).exponential([[5], [1]], (2, 2000)).cumsum(0)
        >>> stays = {"state": np.repeat(["well", "ill"], 2000), "start": np.r_[0 * end, onset]}
        >>> stays |= {"to": np.repeat(["ill", "dead"], 2000), "stop": np.r_[onset, end]}
        >>> stays["id"] = np.tile(np.arange(2000), 2)
        >>> fit_states(stays, "start", "stop", "state", "to", id="id").plot_occupancy().get_ylabel()
        'Share in each state'
        """
        groups = list(self._model.groups)
        if group not in groups:
            raise ValueError(f"group must be one of {groups}; got {group!r}")
        asked = self._request("occupancy", at, given, state, since, smooth, None).of_group(group)
        table = self._estimate(asked, X)
        if "row" in table and table["row"].nunique() > 1:
            raise ValueError("the layers are those of one subject, so X must have one row")
        return plot_layers(table, ax, options, self._model.time_unit, steps=not smooth)

    def plot_estimate(
        self,
        quantity: str,
        at: Any = None,
        ax: Axes | None = None,
        *,
        X: Any = None,
        given: Any = None,
        state: Any = None,
        since: Any = None,
        smooth: bool = True,
        alpha: float | None = None,
        **options: Any,
    ) -> Axes:
        """Draw `estimate` with its limits.

        Parameters
        ----------
        quantity, at, X, given, state, since, smooth, alpha
            These are as in `estimate`.
        ax
            The matplotlib Axes to draw on. By default it is the current one.
        **options
            These are as in `plot`.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.

        Examples
        --------
        >>> import numpy as np
        >>> from hazardry import fit_states
        >>> onset, end = np.random.default_rng(0).exponential([[5], [1]], (2, 2000)).cumsum(0)
        >>> stays = {"state": np.repeat(["well", "ill"], 2000), "start": np.r_[0 * end, onset]}
        >>> stays |= {"to": np.repeat(["ill", "dead"], 2000), "stop": np.r_[onset, end]}
        >>> stays["id"] = np.tile(np.arange(2000), 2)
        >>> states = fit_states(stays, "start", "stop", "state", "to", id="id")
        >>> states.plot_estimate("hazard").get_ylabel()
        'Hazard'
        """
        asked = self._request(quantity, at, given, state, since, smooth, alpha)
        table = self._estimate(asked, X)
        return plot_table(
            table, asked.request, ax, options, self._model.time_unit, steps=not smooth
        )

    def _request(self, *question: Any) -> StateRequest:
        work = Options(n_jobs=self._options.get("n_jobs")).work
        return StateRequest.of(self._model, work, *question)

    def _estimate(self, asked: StateRequest, X: Any) -> pd.DataFrame:
        if X is not None:
            return tables.estimates(asked, *self._new_rows(X))
        if self._covariates is None or not asked.smooth:
            return tables.estimates(asked)
        return tables.estimates(asked, self._encoded(self._covariates.columns))

    def _new_rows(self, X: Any) -> tuple[Encoded, pd.Index]:
        if self._covariates is None:
            raise ValueError(
                "this model has no covariates, so it takes no X; fit it with a formula"
            )
        frame = as_frame(X)
        columns = self._covariates.read_new(frame)
        count = len(next(iter(columns.values())))
        return self._encoded(columns), pd.RangeIndex(count) if frame.index is None else frame.index

    def _encoded(self, columns: dict[str, Column]) -> Encoded:
        """These rows as each transition's own formula makes them."""
        arm: list[Terms | None] = []
        for transition in self._model.first.transitions:
            if not transition.own_terms:
                arm.append(None)
                continue
            own = self._own_covariates(transition)
            given = dict(columns)
            if transition.entered is not None:
                given[ENTERED] = transition.entered[:1].repeat(len(next(iter(columns.values()))))
            terms = own.encode(given)
            arm.append(Terms([terms[j] for j in transition.own_terms], own.strata_of(given)))
        return arm

    def _own_covariates(self, transition: Transition) -> Covariates:
        covariates = covariates_of(self._covariates, transition.sources, transition.entered)
        assert covariates is not None
        return covariates

    def _fitter(self, key: Any, transition: Transition) -> Any:
        fit = transition.fit
        assert fit is not None
        options = self._options
        if isinstance(fit, Regression):
            subjects = subjects_of(self._model.groups[key], transition)
            return fitter_of(options, (fit, self._own_covariates(transition), subjects))
        return fitter_with(Options(alpha=fit.shown.alpha, label=fit.shown.label), fit)

    def __getstate__(self) -> dict[str, Any]:
        state = {
            "format_version": FORMAT_VERSION,
            "model": save_states(self._model),
            "covariates": None if self._covariates is None else save_covariates(self._covariates),
            "options": self._options,
        }
        return with_attributes(state, self, HazardStates, ("_model", "_covariates", "_options"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._model = open_states(state["model"], version_of(state))
        self._covariates = (
            None if state["covariates"] is None else open_covariates(state["covariates"])
        )
        self._options = state["options"]
        restore_attributes(self, state)


def states_of(
    model: StateModel, covariates: Covariates | None, options: dict[str, Any]
) -> HazardStates:
    """`options` are those of the transitions' regressions."""
    states = HazardStates()
    vars(states).update(_model=model, _covariates=covariates, _options=options)
    return states


def covariates_of(whole: Covariates | None, rows: Any, entered: Any) -> Covariates | None:
    """Those of some rows of the data, with any times of entry as a smooth term."""
    if entered is None:
        return None if whole is None else whole.of_rows(rows)
    alone = Covariates({ENTERED: entered}, (ENTERED,), (), ENTERED_TERM)
    return alone if whole is None else whole.of_rows(rows, alone)
