"""The tables of `cumulative_incidence`, which start from the first entry and run through gaps."""

from dataclasses import replace

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.steps import KaplanMeier, review_thin_start
from hazardry._input.risk_table import SAME_TIME
from hazardry._numbers.estimates.answers import estimates
from hazardry._numbers.estimates.quantities import INCIDENCE
from hazardry._numbers.estimates.topics import Sample, Source
from hazardry._util.arrays import Array


def cumulative_incidence(
    sample: Sample, times: Array | None, alpha: float
) -> list[dict[str, Array]]:
    """Each cause's, by Aalen and Johansen, or from the smooth curves if intervals overlap."""
    assert sample.competing is not None
    source: Source
    if any(model.records.overlapping for model in sample.curves):
        sample.review_limits()
        table = sample.curves[0].records.table
        source = next(sample.sources(table.start, table.end, None))
        ended = False
        times = sample.curves[0].timeline.copy() if times is None else times
    else:
        sample.competing.review()
        steps = sample.step_source(0.0, np.inf, None)
        table = steps.table
        source = replace(steps, places=steps.table.times, scale="log")
        review_thin_start(table, KaplanMeier(table).survival)
        times = np.union1d(table.start, table.times[table.events > 0]) if times is None else times
        ended = table.survival[-1] == 0
    known = ended | (times <= table.end * (1 + SAME_TIME))
    z = pointwise_z(alpha)
    columns = np.full((len(sample.curves), 3, len(times)), np.nan)
    if known.any():
        inside = times[known].clip(table.start * (not source.sudden), table.end)
        for own, ((x,), _) in zip(
            columns, estimates([source], INCIDENCE, inside, None, len(columns)), strict=True
        ):
            own[:, known] = x.limits(z)[:, 0]
    return [
        dict(zip(("time", "incidence", "lower", "upper"), (times, *x), strict=True))
        for x in columns
    ]
