"""Subjects' paths between states, from a row for each stay or part of one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hazardry._input.columns import (
    as_column,
    read_amounts,
    refuse_rows,
    require_same_index,
    require_same_length,
)
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rows import Rows
from hazardry._input.states import People, in_order, labels_in, plain, refuse_many_states
from hazardry._util.arrays import MARGIN, Array, Indices, Mask, distinct
from hazardry._util.attributes import lazy, taken
from hazardry._util.messages import literal, setting, warn

CENSORED = -1
# A last state with one of these names is more likely to be a code for censoring.
CENSORING_WORDS = ("0", "cens", "censor", "censored", "censoring", "none", "lost", "alive")


@dataclass(frozen=True, eq=False)
class Histories:
    """Rows in order of subject and time. States are numbered from 0 up.

    Attributes
    ----------
    sources
        Each row's place in the user's data.
    state, to
        The state from `start` to `stop`, and the next one or CENSORED.
    since
        When the stay began, or NaN if that is not known.
    cluster
        Any that the user gave. Subjects lie within them.
    """

    sources: Indices
    subject: Indices
    start: Array
    stop: Array
    state: Indices
    to: Indices
    since: Array
    weights: Array | None
    sampling: bool
    cluster: Indices | None

    def take(self, rows: Mask | Indices) -> Histories:
        return taken(self, rows)

    @lazy
    def follows(self) -> Mask:
        """Whether the row before is the same subject's."""
        return np.diff(self.subject, prepend=-1) == 0

    @lazy
    def adjoins(self) -> Mask:
        """Whether it also ends just as this one starts."""
        return self.follows & (self.start == np.roll(self.stop, 1))

    @lazy
    def arrives(self) -> Mask:
        """Whether the row before ended in a transition, so that this one begins a stay."""
        return self.follows & np.roll(self.moves, 1)

    @property
    def moves(self) -> Mask:
        return np.asarray(self.to != CENSORED)

    @property
    def counts(self) -> Array:
        return np.ones(len(self.start)) if self.weights is None else self.weights

    @lazy
    def ranks(self) -> Indices:
        """0 for a row with some length, and k for the kth in a run of rows that have none."""
        empty = self.start == self.stop
        places = np.arange(len(empty))
        run_starts = np.where(empty, np.where(self.adjoins, -1, places - 1), places)
        return places - np.maximum.accumulate(run_starts)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The transitions that anyone makes."""
        made = self.moves & (self.counts > 0)
        size = 1 + max(self.state.max(), self.to.max())
        return [
            divmod(int(code), int(size)) for code in np.unique((size * self.state + self.to)[made])
        ]

    def present_at(self, time: float) -> Mask:
        """The rows of those who are under observation just after this time.

        At time 0 they are the subjects' first rows, even if those end at once.
        """
        if time <= 0:
            return ~self.follows & (self.start == 0) & (self.counts > 0)
        time *= 1 + SAME_TIME
        return (self.start <= time) & (time < self.stop) & (self.counts > 0)

    def as_rows(self) -> Rows:
        """With any transition as the event. One that has no length is given a little."""
        entry = np.where(self.moves, np.minimum(self.start, self.stop * (1 - MARGIN)), self.start)
        return Rows(self.stop, self.moves, entry, self.weights, self.sampling, cluster=self.cluster)


def read_histories(
    columns: dict[str, Any], censored: Any, time_unit: str | None, weight_type: str
) -> tuple[Histories, list[Any]]:
    """The checked rows, and the names of the states.

    `columns` has start, stop, state, to and id, and also since, weights and cluster, which may be
    None.
    """
    given = {name: column for name, column in columns.items() if column is not None}
    require_same_index(**given)
    require_same_length(**{name: as_column(name, column) for name, column in given.items()})
    people = People.read(columns["id"], columns["weights"], columns["cluster"], weight_type)
    start = read_amounts("start", columns["start"], time_unit)
    stop = read_amounts("stop", columns["stop"], time_unit)
    start, stop = tied_exactly(np.stack([start, stop]))
    refuse_rows("start", start > stop, "is after stop", start)
    state, to, names = _read_states(columns["state"], columns["to"], censored, start, stop)

    order = np.lexsort((stop, start, people.subjects))
    unknown = np.full(len(start), np.nan)
    if columns["since"] is not None:
        unknown = read_amounts("since", columns["since"], time_unit)
        refuse_rows("since", unknown > start * (1 + SAME_TIME), "is after start", unknown)
    histories = Histories(
        sources=np.arange(len(start)),
        subject=people.subjects,
        start=start,
        stop=stop,
        state=state,
        to=to,
        since=np.minimum(unknown, start),
        weights=people.weights,
        sampling=people.sampling,
        cluster=people.cluster,
    ).take(order)
    _review_paths(histories, people)
    _review_names(histories, names, censored)
    return _with_beginnings(histories), names


def tied_exactly(times: Array) -> Array:
    """The times, with those that differ only by rounding error made the same."""
    values = distinct(times, SAME_TIME)
    return values[values.searchsorted(times, "right") - 1]


def _read_states(
    states: Any, targets: Any, censored: Any, start: Array, stop: Array
) -> tuple[Indices, Indices, list[Any]]:
    """Those that subjects stay in come first, in the order in which they are first seen."""
    codes, origins = labels_in("state", states)
    places, found = pd.factorize(as_column("to", targets))
    ends = [plain(label) for label in found]
    if censored is not None and censored not in ends:
        raise ValueError(f"{setting('censored', censored)} is not among the values of to")
    is_state = [label != censored and str(label).strip() != "" for label in ends]
    labels = list(
        dict.fromkeys([*origins, *(x for x, real in zip(ends, is_state, strict=True) if real)])
    )
    refuse_many_states(len(labels))
    if len({str(label) for label in labels}) < len(labels):
        raise ValueError("state and to name the same state as text and as a number; use one kind")

    def first_seen(label: Any) -> tuple[bool, float, float]:
        if label not in origins:
            return True, 0.0, 0.0
        own = codes == origins.index(label)
        return False, start[own].min(), start[own].mean()

    names = in_order(labels, states, [first_seen(label) for label in labels])
    state = np.array([names.index(label) for label in origins])[codes]
    numbers = [names.index(x) if real else CENSORED for x, real in zip(ends, is_state, strict=True)]
    to = np.array([*numbers, CENSORED])[places]
    if np.all(to == CENSORED):
        raise ValueError("no row ends in a transition, so there is nothing to estimate")
    return state, to, names


def _review_paths(histories: Histories, people: People) -> None:
    follows = histories.follows
    overlaps = follows & (histories.start < np.roll(histories.stop, 1))
    advice = "Give one row for each stay, and not one for each transition that could end it."
    people.refuse(histories.sources, overlaps, "has stays that overlap", advice)
    expected = np.roll(np.where(histories.moves, histories.to, histories.state), 1)
    problem = "is in a state that does not follow from the row before"
    advice = f"If a code in to stands for censoring, give it as {setting('censored')}."
    people.refuse(histories.sources, follows & (histories.state != expected), problem, advice)
    if histories.cluster is not None:
        changes = follows & (histories.cluster != np.roll(histories.cluster, 1))
        people.refuse(histories.sources, changes, "is in more than one cluster")


def _review_names(histories: Histories, names: list[Any], censored: Any) -> None:
    """Censoring may have been written as a state of its own, or as a move to the same state."""
    if censored is not None or not histories.moves.all():
        return
    last = np.setdiff1d(histories.to, histories.state)
    if codes := [names[k] for k in last if str(names[k]).lower().strip("()") in CENSORING_WORDS]:
        warn(
            f"{literal(codes[0])} is taken for a state, and nobody is censored. If it stands for "
            f"censoring, set {setting('censored', codes[0])}."
        )
    elif np.any(histories.to == histories.state):
        warn(
            "a move from a state to itself is taken for a repeated event, and nobody is censored. "
            "If such rows end without a transition, make to missing in them."
        )


def _with_beginnings(histories: Histories) -> Histories:
    """A stay begins with the transition before it, at time 0, or when the user says it did."""
    since = np.where(np.isnan(histories.since) & (histories.start == 0), 0.0, histories.since)
    since = np.where(histories.arrives, np.roll(histories.stop, 1), since)
    return replace(histories, since=since[first_rows(histories)])


def first_rows(histories: Histories) -> Indices:
    """For each row, the first of its stay."""
    begins = histories.arrives | ~histories.follows
    return np.flatnonzero(begins)[np.cumsum(begins) - 1]
