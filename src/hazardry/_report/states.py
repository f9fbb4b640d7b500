"""The tables of a model of states, from what the user typed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hazardry._fitting.clocks import CLOCKS, FORWARD
from hazardry._fitting.states import StateModel, transition_label
from hazardry._input.timeline import TIMELINE_POINTS, read_times
from hazardry._numbers import occupancy
from hazardry._numbers.answers import Question
from hazardry._numbers.occupancy import Encoded, Start, StateTarget
from hazardry._numbers.predictions import require_room
from hazardry._numbers.quantities import OF_STATES, OVERALL_HAZARD
from hazardry._report.estimates import Request, contrast_title, long_form
from hazardry._util.checks import one_of
from hazardry._util.messages import about_group, literal, one_warning_each, setting, word
from hazardry._util.work import Work

# By default, results are given up to the time when this many subjects are left.
FEWEST_LEFT = 10


@dataclass(frozen=True)
class StateRequest:
    """A checked question about a model."""

    model: StateModel
    request: Request
    start: Start
    smooth: bool
    work: Work

    @classmethod
    def of(
        cls,
        model: StateModel,
        work: Work,
        quantity: Any,
        at: Any = None,
        given: Any = None,
        state: Any = None,
        since: Any = None,
        smooth: Any = True,
        alpha: float | None = None,
    ) -> StateRequest:
        named = {x.name: x for x in OF_STATES}
        meant = {"restricted_mean": "time_in_state", "incidence": "entries", "pstate": "occupancy"}
        quantity = named[one_of(word("quantity"), quantity, named, meant=meant)]
        alpha = model.alpha if alpha is None else alpha
        request = Request.at_times(quantity, at, given, alpha, model.time_unit)
        if not isinstance(smooth, bool | np.bool_):
            raise ValueError(
                f"smooth must be {literal(True)} or {literal(False)}; got {literal(smooth)}"
            )
        start = _read_start(model, request.given, state, since)

        steps = setting("smooth", False)
        if not smooth and model.first.joint is not None:
            raise ValueError(
                f"states that are seen only at visits have no step estimate; leave out {steps}"
            )
        if not smooth and (quantity is OVERALL_HAZARD or since is not None):
            lacking = "hazard" if since is None else setting("since")
            raise ValueError(f"the step estimate has no {lacking}; leave out {steps}")
        return cls(model, request, start, bool(smooth), work)

    def refuse_steps(self) -> None:
        if not self.smooth:
            raise ValueError(
                f"the step estimate has no covariates; leave out {setting('smooth', False)}"
            )

    def of_group(self, key: Any) -> StateRequest:
        return replace(self, model=replace(self.model, groups={key: self.model.groups[key]}))

    def target(self, key: Any) -> StateTarget:
        return StateTarget(self.model, self.model.groups[key], self.start, self.smooth)

    def question(self, targets: Sequence[StateTarget]) -> Question:
        request = self.request
        at = self._usual_times(targets) if request.at is None else request.at
        return Question(request.quantity, at, request.given, request.alpha, request.at is not None)

    def _usual_times(self, targets: Sequence[StateTarget]) -> np.ndarray:
        """Even ones while enough subjects are left, or for steps the times of the transitions."""
        start = self.start.given or 0.0
        ends = []
        for target in targets:
            follow_up = target.follow_up
            ends.append(follow_up.ends[follow_up.ends[:-1].searchsorted(start)])
            histories = target.fit.histories
            last_seen = np.sort(histories.stop[~np.roll(histories.follows, -1)])
            if self.smooth and (late := last_seen[-min(FEWEST_LEFT, len(last_seen))]) > start:
                ends.append(late)
        end = max(min(ends), start)
        if self.smooth:
            return np.unique(np.linspace(start, end, TIMELINE_POINTS))
        moves = [x.fit.histories.stop[x.fit.histories.moves] for x in targets]
        return np.unique(np.concatenate([*moves, [start, end]]).clip(start, end))

    def states_of(self, target: StateTarget) -> list[Any] | None:
        """The names of those that have a number each, if any do."""
        wanted = target.wanted(self.request.quantity)
        return [self.model.names[k] for k in wanted if k is not None] or None


def _read_start(model: StateModel, given: float | None, state: Any, since: Any) -> Start:
    if state is not None:
        left = [name for k, name in enumerate(model.names) if k not in model.final]
        if np.ndim(state) or state not in left:
            raise ValueError(
                f"state must be one of {', '.join(map(literal, left))}; got {literal(state)}"
            )
        state = model.names.index(state)
    elif given and model.first.joint is not None:
        raise ValueError(
            f"states are unknown between visits, so {setting('given')} needs {setting('state')}"
        )
    if since is not None:
        if state is None or given is None:
            raise ValueError(f"{setting('since')} needs {setting('given')} and {setting('state')}")
        times = read_times("since", since, model.time_unit)
        if len(times) != 1 or times[0] > given:
            raise ValueError(f"since must be one time, and not after {setting('given', given)}")
        since = float(times[0])
    return Start(given, state, since)


@one_warning_each()
def estimates(
    asked: StateRequest, arm: Encoded | None = None, rows: pd.Index | None = None
) -> pd.DataFrame:
    """By state, and within that by group or row.

    The `arm` has the terms of these new `rows`, or without them those of the user's data.
    """
    model = asked.model
    if rows is not None:
        asked.refuse_steps()
    tables = []
    for key in model.groups:
        with about_group(model.by, key):
            target = asked.target(key)
            question = asked.question([target])
            states = asked.states_of(target)
            count = None if rows is None else len(rows)
            require_room(count or 1, len(question.at))
            plain = [None] * len(target.fit.transitions)
            cohorts = target.cohorts([arm or plain], count, asked.work)
            columns = np.full((3, len(states or [None]), count or 1, len(question.at)), np.nan)
            if cohorts is not None:
                columns[:] = occupancy.answer(target, cohorts[0], question)
        keys = {"state": states, "group": None if key is None else [key], "row": rows}
        tables.append(long_form(columns[:, :, None], question.at, keys))
    return _by_state(tables, model)


@one_warning_each()
def contrasts(
    asked: StateRequest, keys: Sequence[Any], scale: Any, arms: Sequence[Encoded] | None = None
) -> pd.DataFrame:
    """Of the other `keys` with the first. They are groups, or else the names of the `arms`."""
    scale = one_of("scale", scale, ("difference", "ratio"))
    model = asked.model
    if len(keys) < 2 or len(set(keys)) < len(keys):
        raise ValueError(
            f"values must be two or more different ones, with the reference first; got {keys}"
        )
    cohorts: list[Any] = []
    if arms is None:
        targets = [asked.target(key) for key in keys]
        for key, target in zip(keys, targets, strict=True):
            with about_group(model.by, key):
                plain = [None] * len(target.fit.transitions)
                cohorts += target.cohorts([plain], None, asked.work) or [None]
    else:
        asked.refuse_steps()
        targets = [asked.target(None)] * len(keys)
        cohorts = targets[0].cohorts(arms, None, asked.work) or [None] * len(keys)

    tables = []
    for key, target, cohort in zip(keys[1:], targets[1:], cohorts[1:], strict=True):
        pair = [target, targets[0]]
        question = asked.question(pair)
        states = asked.states_of(target)
        columns = np.full((4, len(states or [None]), len(question.at)), np.nan)
        if cohort is not None and cohorts[0] is not None:
            columns = occupancy.contrast(pair, [cohort, cohorts[0]], question, scale)
        tables.append(
            long_form(columns[:, :, None], question.at, {"state": states, "group": [key]})
        )
    table = _by_state(tables, model)
    table.columns.name = contrast_title(keys[1:], keys[0], scale)
    return table


def _by_state(tables: list[pd.DataFrame], model: StateModel) -> pd.DataFrame:
    table = pd.concat(tables, ignore_index=True)
    if "state" not in table:
        return table
    order = pd.Index(model.names).get_indexer(table["state"])
    return table.iloc[np.argsort(order, kind="stable")].reset_index(drop=True)


def hazards(model: StateModel, arm: Encoded | None = None) -> dict[str, pd.DataFrame]:
    """Each transition's hazard and limits on its own timeline, by a label that names its clock."""
    curves = {}
    for key, fit in model.groups.items():
        for j, transition in enumerate(fit.transitions):
            label = transition_label(
                model.names, (transition.origin, transition.target), model.by, key
            )
            if transition.clock != FORWARD:
                label += f", by time in {model.names[transition.origin]}"
            if transition.fit is not None:
                columns = occupancy.own_hazard(
                    transition, None if arm is None else arm[j], model.alpha
                )
                curves[label] = pd.DataFrame(
                    columns.T, columns=["time", "hazard", "lower", "upper"]
                )
    return curves


def summary(model: StateModel) -> pd.DataFrame:
    """A row for each transition in each group, with the posterior chance of each clock."""
    rows = []
    for key, fit in model.groups.items():
        for transition in fit.transitions:
            row: dict[str, Any] = {
                "from": model.names[transition.origin],
                "to": model.names[transition.target],
            }
            if key is not None:
                row["group"] = key
            row |= {"events": transition.events, "clock": transition.clock}
            rows.append(row | dict(zip(CLOCKS, transition.chances, strict=True)))
    return pd.DataFrame(rows)


def description(model: StateModel) -> list[str]:
    """The counts, the states that cannot be left, and any notes, in lines of text."""
    subjects = sum(np.count_nonzero(~fit.histories.follows) for fit in model.groups.values())
    lines = [f"{subjects:,} subjects in {len(model.names)} states."]
    if model.final:
        names = ", ".join(str(model.names[k]) for k in model.final)
        lines[0] += f" These cannot be left: {names}."
    return [*lines, *model.notes]
