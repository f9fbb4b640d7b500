"""The last check of a curve against the events that were observed."""

from functools import cache

import numpy as np

from hazardry._likelihood.cells import Cells
from hazardry._util.arrays import Array, Indices, over
from hazardry._util.counts import SMALLEST_FACTOR, deviance, threshold
from hazardry._util.messages import setting

# The last check adds up 2, 4, 8 and so on neighbouring cells, up to 64.
WINDOWS = 2 ** np.arange(1, 7)
# A misfit does not count if it is below this share.
NEGLIGIBLE = 0.01
# Nor does a misfit count if it is of fewer events than this, as with a few ties broken by jitter.
FEWEST_MISSED = 12
# It takes this many times the deviance that is beyond chance, as a curve rightly passes over noise.
SURE = 1.5


def _misfit(observed: Array, expected: Array, overdispersion: Array) -> Array:
    """The deviance of each count, or 0 if it is too close to matter."""
    matters = np.abs(observed - expected) > np.maximum(
        NEGLIGIBLE * expected, FEWEST_MISSED * overdispersion
    )
    if not matters.any():
        return np.zeros(len(observed))
    return deviance(observed, expected) / overdispersion * matters


def check(cells: Cells, means: Array, overdispersion: Array, scale: float) -> tuple[str, ...]:
    """A warning for the stretch in which expected and observed events disagree most, if any does.

    `means` are the cells' Poisson means. `scale` turns counts into the user's own weights.
    """
    totals = np.zeros((3, len(means) + 1))
    np.cumsum([cells.events, means, means * overdispersion], axis=1, out=totals[:, 1:])
    first, stop = _windows(len(means))
    observed, expected, variance = totals[:, stop] - totals[:, first]
    misfit = _misfit(observed, expected, np.maximum(over(variance, expected), 1.0))
    if cells.background is not None:  # too few deaths for any excess get a warning of their own
        misfit[observed <= expected] = 0.0
    worst = int(misfit.argmax())
    if not misfit[worst] > SURE * threshold(len(misfit)):
        return ()
    begin = cells.starts[first[worst]]
    end = (cells.starts + cells.widths)[stop[worst] - 1]
    return (
        f"between {begin:.4g} and {end:.4g} the curve expects {scale * expected[worst]:,.0f} "
        f"events but the data has {scale * observed[worst]:,.0f}, so do not rely on it there. "
        f"Compare it with the crude rates. If the times are rounded, set {setting('rounding')} and "
        f"{setting('resolution')}.",
    )


def check_background(cells: Cells) -> tuple[str, ...]:
    """A warning if spikes leave the background too few deaths, since they count as excess."""
    assert cells.background is not None
    observed = cells.events.sum(keepdims=True)
    expected = cells.background[None] @ cells.exposure
    if not (SMALLEST_FACTOR * observed < expected and deviance(observed, expected) > threshold(1)):
        return ()
    return (
        "the deaths gather in spikes, with fewer between them than the population has, so the "
        f"excess is too high. If the times are rounded, set {setting('rounding')} and "
        f"{setting('resolution')}. Otherwise set {setting('spikes', 'smooth')}.",
    )


@cache
def _windows(count: int) -> tuple[Indices, Indices]:
    """The first cell of each window, and the one after its last. Windows overlap by half."""
    firsts = [np.arange(0, count, width // 2) for width in WINDOWS]
    stops = [first + width for first, width in zip(firsts, WINDOWS, strict=True)]
    return np.concatenate(firsts), np.minimum(np.concatenate(stops), count)
