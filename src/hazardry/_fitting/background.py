"""What a fit refuses beside a background, and what it says of the deaths against it."""

import numpy as np

from hazardry._engine.hazard.estimator import AdaptiveLikelihood
from hazardry._fitting.diagnostics import EVENTS_PER_TERM, FEW_EVENTS
from hazardry._input.background import refuse_with_background
from hazardry._input.rows import Rows
from hazardry._likelihood.excess import Mortality, true_exits
from hazardry._paper.base import Method
from hazardry._util.arrays import Array, running
from hazardry._util.counts import SMALLEST_FACTOR, deviance, threshold
from hazardry._util.messages import setting, warn, word

# Deaths are compared with those expected in every run of these many blocks of time.
BLOCKS = 8
# A background that gives less than this share of the deaths may be in the wrong unit. So may one
# that gives less than the second, if follow-up is under a year.
SLIGHT = 1e-3
SLIGHT_IF_BRIEF = 0.03
# A rate at exit is up to this many times the mean rate before it, as after 30 years of ageing.
ROUGHLY = 3.0


def review_method(method: Method) -> None:
    if not isinstance(method.estimator, AdaptiveLikelihood):
        advice = f"It needs the default, {setting('bandwidth', 'auto')}."
        refuse_with_background("another estimator or bandwidth", advice)


def warn_about_background(rows: Rows) -> None:
    """Warn if the background explains next to none of the deaths, or more than there are."""
    rows = rows.take(np.flatnonzero(rows.ever_at_risk))
    assert rows.background is not None
    counts = np.ones(len(rows.observed)) if rows.weights is None else rows.weights
    edges, observed, expected = _observed_and_expected(rows, counts)
    rates_only = rows.background.table is None
    advice = f"Check {setting('time_unit')}, and the units of the table."
    if rates_only:
        advice = "Check that the rates are per person, and per unit of the fit's times."
    brief = not rates_only and edges[-1] < rows.background.year
    share = SLIGHT_IF_BRIEF if brief else SLIGHT
    if expected.sum() < share * observed.sum():
        length = "follow-up is under a year, and " if brief else ""
        warn(f"{length}the background explains under {share:.1%} of the deaths. {advice}")
    # Sampling weights multiply the variance of a count by Σw²/Σw.
    dispersion = counts @ counts / counts.sum() if rows.sampling else 1.0
    is_rough = (rates_only and rows.exposure is None) or rows.has_intervals
    _warn_if_fewer(edges, observed, expected, dispersion, is_rough, advice)


def warn_about_shared_excess(rows: Rows, deaths: Mortality) -> None:
    """A curve is the cohort's net hazard only if its rows can be followed through a table."""
    shared = (
        "the curve is the excess hazard as if that were the same for everyone. It leans towards "
        "the young, and its survival is not the cohort's net survival. For that,"
    )
    if deaths.bounds is not None:
        warn(f"with intervals that overlap, {shared} fit a regression on age.")
    elif rows.exposure is None and deaths.followed is None:
        warn(
            f"with only the rates at exit, {shared} give {word('the result of Population.match')} "
            "as the background, or fit a regression on age."
        )
    elif rows.exposure is not None:
        ends = rows.durations[rows.ever_at_risk]
        if len(np.unique(ends)) < len(ends):
            warn(f"with several rows for an interval, {shared} fit a regression on age.")


def warn_about_excess(deaths: float, share: float, terms: int) -> None:
    """Warn if the `share` of deaths in excess is too few. A fit finds a few even among none."""
    excess = share * deaths
    by_chance = np.sqrt(threshold(1) * (1 - share) * deaths)
    if excess < max(FEW_EVENTS, EVENTS_PER_TERM * terms, by_chance):
        warn(
            f"only about {excess:.0f} of the {deaths:,.0f} deaths are in excess, which is too few "
            "to rely on the hazard ratios. The excess itself may be overstated."
        )


def _observed_and_expected(rows: Rows, counts: Array) -> tuple[Array, Array, Array]:
    """Edges in time, and the deaths between them: those that were seen, and those expected.

    Each block ends with a death, so that none splits a period in which they were recorded. A death
    in an interval is seen at its upper bound, and counts as at risk up to its lower one.
    """
    background = rows.background
    exits = rows.durations
    deaths = counts * rows.observed
    assert background is not None
    entry = rows.entries
    inner = np.linspace(entry.min(), exits.max(), BLOCKS + 1)[1:-1]
    times = np.append(np.sort(exits[rows.observed]), exits.max())
    edges = np.union1d(times[times.searchsorted(inner)], [entry.min(), exits.max()])
    observed = np.bincount(edges[1:-1].searchsorted(exits), deaths, len(edges) - 1).astype(float)
    exits = rows.bounds[0]
    if background.table is not None and rows.exposure is None:
        sums, _ = background.sums(np.stack([entry, exits]), np.stack([counts] * 2), edges)
        return edges, observed, sums.expected
    rates = background.rates(true_exits(rows, None))
    rates = rates * (counts if rows.exposure is None else rows.exposure / (exits - entry))
    return edges, observed, np.diff([rates @ np.clip(edge, entry, exits) for edge in edges])


def _warn_if_fewer(
    edges: Array, observed: Array, expected: Array, dispersion: float, is_rough: bool, advice: str
) -> None:
    """Warn if some run of blocks has fewer deaths than expected, beyond chance.

    Rates at exit are too high for earlier times, and a death in an interval is seen too late. Such
    counts are rough, and only the runs of blocks that reach the end are compared.
    """
    first, stop = np.triu_indices(len(edges), 1)
    observed_so_far = running(observed)
    expected_so_far = running(expected / ROUGHLY if is_rough else expected)
    observed = observed_so_far[stop] - observed_so_far[first]
    expected = expected_so_far[stop] - expected_so_far[first]
    compared = SMALLEST_FACTOR * observed < expected
    if is_rough:
        compared &= stop == stop.max()
    misfit = np.where(compared, deviance(observed, expected) / dispersion, 0.0)
    worst = int(misfit.argmax())
    if misfit[worst] > threshold(len(misfit)):
        warn(
            f"the cohort dies less than the population: from {edges[first[worst]]:.4g} to "
            f"{edges[stop[worst]]:.4g} it has {observed[worst]:,.0f} deaths, where "
            f"{'over' if is_rough else 'about'} {expected[worst]:,.0f} are expected. A smooth "
            f"excess hazard cannot be negative, so it is too high there. {advice} Deaths may also "
            "be missing, or the cohort be healthier."
        )
