"""A model of states from visits, with each transition made into an ordinary curve or regression."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from hazardry._engine import features
from hazardry._engine.effects.fitting import Design
from hazardry._engine.effects.smoother import Effects
from hazardry._engine.hazard.curve import SmoothCurve
from hazardry._engine.hazard.grid import Grid
from hazardry._engine.hazard.smoothing import Smoothing
from hazardry._engine.intervals.panel import fit_panel
from hazardry._fitting.clocks import CLOCKS, FORWARD
from hazardry._fitting.diagnostics import FEW_EVENTS
from hazardry._fitting.effect_curves import EffectCurves
from hazardry._fitting.model import Model, Result
from hazardry._fitting.regression_model import Baseline, Regression
from hazardry._fitting.specification import Specification
from hazardry._fitting.states import (
    StateFit,
    StateModel,
    Transition,
    group_numbers,
    transition_label,
)
from hazardry._input.histories import Histories
from hazardry._input.period_table import PeriodTable
from hazardry._input.rows import Rows
from hazardry._input.timeline import default_timeline
from hazardry._input.visits import Pairs
from hazardry._likelihood.brackets import Brackets
from hazardry._likelihood.intervals import rough_table
from hazardry._likelihood.records import Records
from hazardry._likelihood.scale import cell_count
from hazardry._likelihood.visits import VisitLikelihood
from hazardry._paper.base import FittedState
from hazardry._paper.problem import Problem
from hazardry._paper.settings import Settings
from hazardry._util.arrays import MARGIN, SLACK, Array, Indices
from hazardry._util.messages import about, about_group, warn
from hazardry._util.recursion import Graph

# The number of cells is CELLS_PER_ROOT · moves^(1/5), within these limits. The cost grows as the
# square of that times the transitions.
CELLS_PER_ROOT = 7
CELL_LIMITS = 20, 48
SEEN_AT_VISITS = (
    "States were seen at visits, so the events and the time at risk are those that the model "
    "expects. Each hazard depends on the time since the start alone."
)


def fit_visits(
    specification: Specification,
    intervals: Histories,
    names: list[Any],
    pairs: Pairs,
    groups: Mapping[Any, Indices],
    by: str,
    design: Design | None,
) -> StateModel:
    """The `design` has a row for each interval, in the order of the user's data."""
    origins, targets = zip(*pairs, strict=True)
    graph = Graph(origins, targets, len(names))
    numbers = group_numbers(intervals, groups)
    fits = {}
    for number, key in enumerate(groups):
        labels = [transition_label(names, pair, by, key) for pair in pairs]
        with about_group(by, key):
            fits[key] = _fit_group(
                specification, intervals.take(numbers == number), graph, labels, design
            )
    final = [state for state in graph.states if state not in origins]
    shown = specification.shown
    return StateModel(names, final, fits, by, shown.alpha, shown.time_unit, (SEEN_AT_VISITS,))


def _fit_group(
    specification: Specification,
    intervals: Histories,
    graph: Graph,
    labels: list[str],
    design: Design | None,
) -> StateFit:
    if not np.any((intervals.state != intervals.to) & (intervals.counts > 0)):
        raise ValueError("nobody is seen in two different states, so there is nothing to estimate")
    grid, edges = _grid(intervals, graph)
    x, centres, scales = _scaled(design, intervals)
    kernel = specification.method.kernel
    smoothings, effects, covariance, settled = fit_panel(
        VisitLikelihood(graph, intervals, edges, x), grid, kernel
    )
    if not settled:
        warn(
            "the fit did not converge, so it is approximate. The visits may say too little of "
            "some transitions."
        )

    # A baseline is kept where its error is unrelated to that of the effects: at these covariates.
    nodes = len(grid.axis.times)
    size = nodes + x.shape[1]
    blocks = covariance.reshape(len(labels), size, len(labels), size)
    shears = []
    for j in range(len(labels)):
        own = blocks[j, :, j]
        shear = np.eye(size)
        shear[:nodes, nodes:] = -np.linalg.solve(own[nodes:, nodes:], own[nodes:, :nodes]).T
        shears.append(shear)
    shear = scipy.linalg.block_diag(*shears)
    joint = shear @ covariance @ shear.T
    blocks = joint.reshape(blocks.shape)

    transitions = []
    for j, (label, smoothing) in enumerate(zip(labels, smoothings, strict=True)):
        origin = graph.origins[j]
        events = float(smoothing.grid.cells.events.sum())
        if events < FEW_EVENTS:
            with about(label):
                warn(
                    f"only about {events:.0f} events: the curve says little, so go by its interval"
                )
        sole_event = len(graph.leaving(origin)) == 1
        model = _curve(specification, smoothing, blocks[j, :nodes, j, :nodes], sole_event)
        fit: Result | Regression = Result(model, replace(specification.shown, label=label))
        if design is not None:
            baseline = Baseline(
                model, shears[j][:nodes, nodes:], np.zeros(nodes), smoothing.grid.cells.exposure
            )
            constant = _constant(effects[j], blocks[j, nodes:, j, nodes:], nodes)
            fit = _regression(
                specification, design, intervals, baseline, smoothing, constant, centres, scales
            )
        chances = np.full(len(CLOCKS), np.nan)
        sources = np.sort(intervals.sources)
        transitions.append(
            Transition(origin, graph.targets[j], FORWARD, chances, events, fit, sources)
        )
    return StateFit(intervals, tuple(transitions), joint)


def _grid(intervals: Histories, graph: Graph) -> tuple[Grid, Array]:
    """The cells that all transitions share, placed by all of the moves, and edges with any gaps."""
    moved = intervals.state != intervals.to
    unseen = moved & np.isin(intervals.to, graph.origins)
    start = np.minimum(intervals.start, intervals.stop * (1 - MARGIN))
    rows = Rows(
        intervals.stop,
        moved,
        start,
        intervals.weights,
        False,
        np.where(unseen, start, intervals.stop),
    )
    table = rows.table()
    brackets = Brackets.of(rows, table.weight_scale)
    shared = table if brackets is None else brackets.between_bounds(rough_table(table, brackets))
    grid = Grid.over(
        shared, table.start, table.end, size=cell_count(table, CELLS_PER_ROOT, *CELL_LIMITS)
    )
    inner = grid.cells.edges
    return grid, np.union1d(inner[inner * (1 + SLACK) < table.end], [table.start, table.end])


def _scaled(design: Design | None, intervals: Histories) -> tuple[Array, Array, Array]:
    """Each interval's terms less their means and over their standard deviations, and those."""
    if design is None:
        return np.zeros((len(intervals.start), 0)), np.zeros(0), np.zeros(0)
    if len(design.smooth):
        raise ValueError(
            "effects cannot bend when states are seen at visits; use a spline such as bs()"
        )
    x = np.column_stack(design.columns)[intervals.sources.argsort().argsort()]
    centres = np.average(x, axis=0, weights=intervals.counts)
    scales = np.sqrt(np.average((x - centres) ** 2, axis=0, weights=intervals.counts))
    if np.any(constant := np.ptp(x, axis=0) == 0):
        term = design.terms[int(constant.argmax())]
        raise ValueError(f"{term} is the same in every row, so it has no effect; drop it")
    x = (x - centres) / scales
    if np.linalg.matrix_rank(x.T @ x / len(x), MARGIN**2) < x.shape[1]:
        raise ValueError(
            "some terms are collinear, so their effects cannot be told apart; drop one of them"
        )
    return x, centres, scales


def _curve(
    specification: Specification, smoothing: Smoothing, covariance: Array, sole_event: bool
) -> Model:
    """Its records are a table of the expected counts, with the variance that the visits leave."""
    grid = smoothing.grid
    cells = grid.cells
    table = PeriodTable.of(
        cells.starts, cells.starts + cells.widths, cells.events, cells.exposure, 0.0
    )
    shares = cells.events / cells.events.sum()
    dispersion = max(shares @ covariance[1:-1, 1:-1] @ cells.events, 1.0)
    table = replace(table, squared=dispersion * table.events)
    records = Records(table, table, sole_event=sole_event)

    times = grid.axis.times
    kernel = specification.method.kernel
    curve = SmoothCurve.through(
        cells, grid.scale.knee, times, smoothing.log_hazard, covariance, None, by_period=False
    )
    bandwidths, selection = smoothing.bandwidths(kernel)
    found = features.as_columns(smoothing.features())
    state = FittedState(
        times, bandwidths, selection, curve=curve, notes=(SEEN_AT_VISITS,), features=found
    )
    timeline = default_timeline(table, kernel.support)
    problem = Problem(records, kernel, True, timeline, specification.work, Settings())
    return Model(specification.method, problem, state)


def _constant(values: Array, covariance: Array, nodes: int) -> Effects:
    """Effects that are the same at every node, and are not tested for variation."""
    untested = np.full(len(values), np.nan)
    return Effects(
        values=np.tile(values, (nodes, 1)),
        covariance=np.tile(covariance, (nodes, nodes)),
        means=values,
        mean_covariance=covariance,
        statistics=untested,
        p_values=untested,
        unsettled=np.zeros(len(values), dtype=bool),
        features={"term": np.zeros(0)} | features.as_columns([]),
    )


def _regression(
    specification: Specification,
    design: Design,
    intervals: Histories,
    baseline: Baseline,
    smoothing: Smoothing,
    effects: Effects,
    centres: Array,
    scales: Array,
) -> Regression:
    grid = smoothing.grid
    model = baseline.model
    facts: dict[str, Any] = {
        "rows": len(intervals.start),
        "subjects": float(intervals.counts.sum()),
        "events": round(model.records.table.total_events),
        "clusters": None,
        "strata": None,
        "times": "of states seen at visits",
        "variance": "from the model",
    }
    return Regression(
        terms=design.terms,
        centres=centres,
        scales=scales,
        curves=EffectCurves(grid.axis.times, grid.scale.knee, effects),
        baselines=(baseline,),
        blocks=np.append(grid.cells.starts, grid.cells.stop),
        observed=model.records.observed,
        timeline=model.timeline,
        alpha=specification.shown.alpha,
        time_unit=specification.shown.time_unit,
        facts=facts,
    )
