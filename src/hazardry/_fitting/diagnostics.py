"""What a fit says of its data: warnings, and whether its limits need design effects."""

from dataclasses import replace

import numpy as np
import scipy

from hazardry._input.risk_table import RiskTable
from hazardry._input.rows import Rows
from hazardry._likelihood.design_effects import MATERIAL
from hazardry._likelihood.records import Records
from hazardry._likelihood.spreading import as_intervals
from hazardry._paper.base import Estimator, FittedState
from hazardry._paper.problem import Problem
from hazardry._recording.description import STRAYS
from hazardry._recording.reading import Reading
from hazardry._recording.rounded_times import OUTWEIGHED
from hazardry._util.arrays import SLACK, over
from hazardry._util.counts import NEARLY_ALL, deviance, threshold
from hazardry._util.messages import setting, warn, word

# A fit warns if it has fewer events, clusters, or events for each term than these.
FEW_EVENTS = 10
FEW_CLUSTERS = 20
EVENTS_PER_TERM = 4
# A dip in the number at risk lasts for fewer than this many entries and exits.
DIP_ROWS = 25
# One cause is dated more exactly than another if its intervals are this many times shorter.
FINER = 2.5
# Events that span less than this share of the range are all but one spike.
NEARLY_EQUAL = 1e-4
# Design effects are judged in windows with this share of the events.
WINDOW = 0.2


def warn_about_data(records: Records, rows: Rows | None = None) -> None:
    table = records.table
    events = table.total_events
    if events == 0:
        warn("there are no events: the hazard is estimated as 0, with an upper limit above it")
        return
    if _has_gaps(table) or _is_carried_on(rows):
        warn(
            "rows leave and come back between the events, as those of R's finegray() do, so time "
            "at risk is missing. Hazard ratios are unharmed, but hazards and predicted risks are "
            "too high. Fit the subjects' own rows instead, with competing events as causes."
        )
    first, last = table.event_span
    explained = records.brackets is not None or (records.by_period and not records.guessed)
    explained |= records.last_look < np.inf  # the reading has said what those times may be
    if events < FEW_EVENTS * (1 - SLACK):
        counted = "1 event" if events == 1 else f"{events:.3g} events"
        warn(f"only {counted}: the curve says little, so go by its interval")
    elif last - first <= NEARLY_EQUAL * last and not explained:
        warn("all events happen at nearly the same time, so the curve is a single spike")


def warn_about_clusters(clusters: int | None, rows: int, terms: int = 0) -> None:
    if clusters is not None and clusters < min(FEW_CLUSTERS + terms, rows):
        warn(
            f"there are only {clusters} clusters, which say little of how clusters differ, so the "
            "limits may be too tight"
        )


def warn_about_episodes(rows: Rows) -> None:
    """Repeated events that lack their starts show as clusters that each end in one censored row.

    The times between events would not: the censored one is seldom the longest.
    """
    if rows.cluster is None or rows.has_intervals or (rows.entry is not None and rows.entry.any()):
        return
    ids = np.unique(rows.cluster, return_inverse=True)[1]
    sizes = np.bincount(ids)
    censored = np.bincount(ids, ~rows.observed)
    last_exit = np.zeros(len(sizes))
    last_censoring = np.zeros(len(sizes))
    np.maximum.at(last_exit, ids, rows.durations)
    np.maximum.at(last_censoring, ids, np.where(rows.observed, 0.0, rows.durations))
    like_one_subject = ((censored == 1) & (last_censoring == last_exit))[sizes > 1]
    if (
        len(like_one_subject) >= FEW_EVENTS
        and np.ptp(sizes) > 0
        and like_one_subject.mean() > NEARLY_ALL
    ):
        warn(
            "each cluster has some events and then one censored row, as one subject's repeated "
            "events would. If that is what they are, the curve is wrong: give each row the time at "
            f"which the one before it ended, as {word('its entry')}."
        )


def warn_about_unseen_events(rows: Rows, reading: Reading) -> None:
    """A cause that is dated exactly may have come after one that no visit had found yet."""
    if rows.other_cause is None or not rows.observed.any() or not rows.other_cause.any():
        return
    if not rows.has_intervals and not any(reading.rounded(rows)):
        return
    periods = rows if rows.has_intervals else as_intervals(rows, reading)
    assert periods.lower is not None
    widths = periods.durations - periods.lower
    of_interest = np.flatnonzero(rows.observed)
    others = np.flatnonzero(rows.other_cause)
    # Each event is compared with one of another cause at about its time.
    others = others[np.argsort(rows.durations[others])]
    matched = others[rows.durations[others[:-1]].searchsorted(rows.durations[of_interest])]
    shorter, longer = sorted([np.median(widths[of_interest]), np.median(widths[matched])])
    if FINER * shorter < longer:
        warn(
            "one cause is dated exactly, or nearly so, while another is found only at visits. "
            "Whoever had the first is taken to have been free of the second until then, though "
            "nobody looked. So the hazard of the one that is found at visits is too low, and the "
            "other's is too high. Fit them as one event, as in progression-free survival, or "
            f"use {word('fit_panel')}."
        )


def _is_carried_on(rows: Rows | None) -> bool:
    """Whether these look like Fine and Gray's rows.

    Those keep subjects with another cause at risk, in late rows that weigh ever less.
    """
    if rows is None or rows.weights is None or rows.entry is None or rows.has_intervals:
        return False
    light = rows.weights < rows.weights.max() * (1 - SLACK)
    late = rows.entry[light] > rows.entry.min()
    return bool(len(late) >= FEW_EVENTS and late.all() and not rows.observed[light].any())


def _has_gaps(table: RiskTable) -> bool:
    """Whether the rows leave out time in which nobody has an event, as a partial likelihood may.

    The number at risk then keeps dipping between the events. Elsewhere a dip has its share of them.
    """
    if table.entered is None or len(table.times) <= DIP_ROWS:
        return False
    exposure = table.at_risk * table.widths
    rows = np.arange(len(table.times))
    # The number at risk with its brief dips filled in.
    full = scipy.ndimage.grey_closing(table.at_risk, (DIP_ROWS,), mode="nearest")
    dips = table.at_risk < (1 - STRAYS) * full
    if (full - table.at_risk)[dips] @ table.widths[dips] <= STRAYS * exposure.sum():
        return False
    # Compare the events in the dips with what the crude rate around them would give.
    events, totals = np.add.reduceat([table.events, exposure], rows[::DIP_ROWS], axis=1)
    observed = table.events @ dips
    expected = (over(events, totals)[rows // DIP_ROWS] * exposure) @ dips
    return bool(OUTWEIGHED * observed < expected and deviance(observed, expected) > threshold(1))


def warn_about_terms(events: float, terms: int) -> None:
    if events < EVENTS_PER_TERM * terms and terms > 1:
        warn(
            f"there are only {events:.0f} events for {terms} terms, so the hazard ratios may be "
            f"exaggerated; use fewer covariates, or set {setting('shrinkage', 'auto')}"
        )


def with_design_effects(state: FittedState, problem: Problem, estimator: Estimator) -> FittedState:
    """The state with the design effects of any clusters or sampling weights, if it needs them."""
    design = problem.design_effects
    rows = problem.records.clustered_rows
    if design is None or rows is None:
        return state
    if rows.cluster is None and not estimator.follows_records:
        # The paper's formula stands unless it is too small, as when weights depend on the outcome.
        sizes = np.full(len(design.edges), WINDOW * design.events.sum())
        effects = design.design_effect(design.edges, sizes)
        if np.median(effects) < MATERIAL:
            return state
    chosen_by_rule = estimator.rule.needs_events and state.curve is None
    if chosen_by_rule and design.bend_overdispersion() > MATERIAL:
        warn(
            "the limits allow for the clusters, but this bandwidth rule does not, so the curve may "
            f"follow their noise. The default, {setting('bandwidth', 'auto')}, allows for them in "
            "both."
        )
    return replace(state, design_effects=design)
