"""Fitting each transition between states as an ordinary curve or regression."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hazardry._engine.effects.cox import fit_constants
from hazardry._engine.effects.fitting import Design, RegressionData
from hazardry._fitting.clocks import BOTH, CLOCKS, FORWARD, RESET, chances_of_clocks
from hazardry._fitting.diagnostics import EVENTS_PER_TERM, FEW_EVENTS, warn_about_unseen_events
from hazardry._fitting.model import Model, Result
from hazardry._fitting.regression import fit_regression
from hazardry._fitting.regression_model import Regression
from hazardry._fitting.specification import Specification
from hazardry._fitting.stays import StateRows, Timing
from hazardry._input.episodes import Subjects
from hazardry._input.histories import Histories
from hazardry._input.rows import Rows
from hazardry._recording.reading import Reading
from hazardry._util.arrays import LARGEST_LOG, Array, Indices
from hazardry._util.checks import one_of
from hazardry._util.messages import (
    about,
    group_label,
    held_warnings,
    literal,
    one_warning_each,
    setting,
    warn,
)

# On both clocks, this column and this term have the time at which a stay began.
ENTERED = "entered"
ENTERED_TERM = f"s({ENTERED})"
# That term needs this many values.
FEWEST_ENTRIES = 3
# The covariates of some rows of the user's data, with any times of entry to the state as one more.
Designs = Callable[[Indices, Array | None], Design | None]


@dataclass(frozen=True, eq=False)
class Transition:
    """One transition's fit, which is None if nobody was at risk of it.

    Attributes
    ----------
    chances
        The posterior chance of each of the CLOCKS, or NaN if they were not weighed.
    sources, entered
        The places of its rows in the user's data, and with both clocks when each stay began.
    """

    origin: int
    target: int
    clock: str
    chances: Array
    events: float
    fit: Result | Regression | None
    sources: Indices
    entered: Array | None = None

    @property
    def models(self) -> list[Model]:
        if isinstance(self.fit, Regression):
            return [baseline.model for baseline in self.fit.baselines]
        return [] if self.fit is None else [self.fit.model]

    @property
    def own_terms(self) -> list[int]:
        """The places of the user's terms among those of its regression, if it is one."""
        terms = self.fit.terms if isinstance(self.fit, Regression) else ()
        return [j for j, term in enumerate(terms) if term != ENTERED_TERM]


@dataclass(frozen=True, eq=False)
class StateFit:
    """One group's transitions, and its rows.

    `joint` is there only for states that were seen at visits. It has the covariance of all the
    transitions' log hazards at their knots, each followed by any effects.
    """

    histories: Histories
    transitions: tuple[Transition, ...]
    joint: Array | None = None


@dataclass(frozen=True, eq=False)
class StateModel:
    """The states' names, which of them are `final`, and a fit for each group or for None."""

    names: list[Any]
    final: list[int]
    groups: dict[Any, StateFit]
    by: str
    alpha: float
    time_unit: str | None
    notes: tuple[str, ...]

    @property
    def first(self) -> StateFit:
        return next(iter(self.groups.values()))


def transition_label(names: Sequence[Any], pair: tuple[int, int], by: str, group: Any) -> str:
    label = f"{names[pair[0]]} → {names[pair[1]]}"
    return label if group is None else f"{by} {group_label(group)}, {label}".strip()


def subjects_of(fit: StateFit, transition: Transition) -> Subjects:
    """Among a transition's rows, each stay counts once. Between visits, each subject does."""
    histories = fit.histories
    begins = ~histories.follows if fit.joint is not None else histories.arrives | ~histories.follows
    order = np.argsort(histories.sources)
    rows = order[histories.sources[order].searchsorted(transition.sources)]
    cluster = histories.subject if histories.cluster is None else histories.cluster
    return Subjects(
        (begins * histories.counts)[rows], histories.sampling, cluster[rows], doubtful=False
    )


@one_warning_each()
def fit_transitions(
    specification: Specification,
    histories: Histories,
    names: list[Any],
    groups: Mapping[Any, Indices],
    by: str,
    clock: Any,
    designs: Designs,
) -> StateModel:
    """`groups` has the places of each one's rows in the user's data."""
    pairs = histories.pairs
    clocks = _read_clocks(clock, [(names[a], names[b]) for a, b in pairs])
    labels = group_numbers(histories, groups)
    reading = specification.read(histories.as_rows(), [labels, histories.state])
    reading.warn()
    timing = Timing.of(histories, reading)
    entered = {target for _, target in pairs}

    fits = {}
    for number, key in enumerate(groups):
        transitions = []
        for origin in dict.fromkeys(origin for origin, _ in pairs):
            own = (labels == number) & (histories.state == origin)
            stays = StateRows.of(histories, timing, own, reading)
            targets = [target for start, target in pairs if start == origin]
            for target in targets:
                label = transition_label(names, (origin, target), by, key)
                fitter = _Fitter(
                    specification=replace(
                        specification,
                        shown=replace(specification.shown, label=label),
                        sole_event=len(targets) == 1 and target != origin,
                        repeats=target == origin,
                        is_transition=True,
                    ),
                    stays=stays,
                    origin=origin,
                    target=target,
                    designs=designs,
                )
                with about(label):
                    wanted = clocks[pairs.index((origin, target))]
                    transitions.append(fitter.fit(wanted, origin in entered))
        fits[key] = StateFit(histories.take(labels == number), tuple(transitions))

    final = np.setdiff1d(np.arange(len(names)), histories.state[histories.stop > histories.start])
    final = np.setdiff1d(final, [origin for origin, _ in pairs]).tolist()
    shown = specification.shown
    notes = _notes(histories, reading, entered)
    return StateModel(names, final, fits, by, shown.alpha, shown.time_unit, notes)


def group_numbers(histories: Histories, groups: Mapping[Any, Indices]) -> Indices:
    """Each row's group, which a subject cannot leave."""
    numbers = np.zeros(1 + max(members.max() for members in groups.values()), dtype=np.intp)
    for number, members in enumerate(groups.values()):
        numbers[members] = number
    numbers = numbers[histories.sources]
    if np.any(histories.follows & (numbers != np.roll(numbers, 1))):
        raise ValueError(
            "some subjects change their group from one row to the next. Make that column a "
            "covariate, or a part of the state."
        )
    return numbers


def _read_clocks(clock: Any, pairs: Sequence[tuple[Any, Any]]) -> list[str]:
    """One for each transition. A dict names some of them by their pairs, and leaves the rest."""
    stated = clock if isinstance(clock, Mapping) else dict.fromkeys(pairs, clock)
    for pair in stated:
        if pair not in pairs:
            raise ValueError(f"clock names {literal(pair)}, but the transitions are {pairs}")
    return [one_of("clock", stated.get(pair, "auto"), ("auto", *CLOCKS)) for pair in pairs]


@dataclass(frozen=True, eq=False)
class _Fitter:
    specification: Specification
    stays: StateRows
    origin: int
    target: int
    designs: Designs

    def fit(self, clock: str, is_entered: bool) -> Transition:
        """Unless some transition enters the state, all stays in it begin at time 0."""
        stays = self.stays
        events = stays.to == self.target
        weights = stays.rows.weights
        count = float(events.sum() if weights is None else weights @ events)
        chances = np.full(len(CLOCKS), np.nan)
        bare = Transition(self.origin, self.target, FORWARD, chances, count, None, stays.sources)
        if not stays.rows.durations.any():
            warn("nobody is ever at risk, so this hazard is taken as 0")
            return bare

        unknown = np.isnan(stays.timing.since).any()
        entries = len(np.unique(stays.since[events & stays.whole_periods(self.target)[1]]))
        if (
            not (is_entered and events.any())
            or not stays.since.any()
            or (clock == "auto" and (unknown or entries < 2))
        ):
            clock = FORWARD
        elif clock == "auto":
            chances = self._weigh_clocks()
            clock = CLOCKS[int(chances.argmax())]
        elif unknown and clock != FORWARD:
            warn(
                "some subjects were already in the state when first seen, and their time in it is "
                f"counted from then. If you know when they entered, give it as {setting('since')}."
            )
        if clock == BOTH and entries < FEWEST_ENTRIES:
            clock = RESET
        return self._fit_on(replace(bare, clock=clock, chances=chances))

    def _weigh_clocks(self) -> Array:
        """Any covariates are allowed for by their constant effects on the forward clock."""
        stays = self.stays
        rows, used = stays.whole_periods(self.target)
        rows = rows.take(used)
        risks = np.ones(used.sum())
        with held_warnings():  # the fit itself will give them
            try:
                if (design := self.designs(stays.sources[used], None)) is not None:
                    data = RegressionData.of(rows, design, Reading(), self.specification.work)
                    effects, finite, _ = fit_constants(data.likelihood, design.terms)
                    logs = (effects * finite) @ data.likelihood.cohort.x
                    risks[data.sources] = np.exp(logs.clip(-LARGEST_LOG, LARGEST_LOG))
            except ValueError:
                pass
        return chances_of_clocks(rows, stays.timing.arrived_by[used], risks)

    def _fit_on(self, transition: Transition) -> Transition:
        """A regression if it has covariates and they can be fitted, and otherwise a curve."""
        stays = self.stays
        rows: Rows
        reading: Reading | None
        if transition.clock == FORWARD:
            rows, reading = stays.forward(self.target)
            warn_about_unseen_events(rows, reading)
        else:
            rows, reading = stays.reset(self.target)
        entered = stays.since if transition.clock == BOTH else None
        try:
            if (design := self.designs(stays.sources, entered)) is not None:
                if rows.observed.sum() < min(FEW_EVENTS, EVENTS_PER_TERM * len(design.terms)):
                    raise ValueError("there are too few events for them")
                fit = fit_regression(self.specification, rows, design, reading)
                return replace(transition, fit=fit, entered=entered)
        except ValueError as error:
            warn(f"this hazard is fitted without covariates, since {error}")
        clock = RESET if transition.clock == BOTH else transition.clock
        return replace(transition, clock=clock, fit=self.specification.fit_rows(rows, reading))


def _notes(histories: Histories, reading: Reading, entered: set[int]) -> tuple[str, ...]:
    """For the summary: how the times were read, and what was done with unusual rows."""
    notes = []
    if recordings := [str(x.recording) for x in reading.schedules if x.recording is not None]:
        notes.append(
            f"Times are {'; '.join(recordings)}. A stay begins in the middle of its first period."
        )
    if at_once := np.count_nonzero(histories.moves & (histories.ranks > 0) & histories.follows):
        notes.append(
            f"{at_once:,} transitions have the same time as the one before, and are taken to have "
            "come just after it."
        )
    if gaps := np.count_nonzero(histories.follows & ~histories.adjoins):
        notes.append(
            f"Follow-up has {gaps:,} gaps. Subjects are not at risk in them, but their time in the "
            "state runs on."
        )
    unknown = np.isnan(histories.since) & ~histories.follows & np.isin(histories.state, [*entered])
    if unknown.any():
        notes.append(
            f"{unknown.sum():,} subjects are first seen in a state that they entered at an unknown "
            "time. Unless a clock is stated, such states keep the forward one."
        )
    return tuple(notes)
