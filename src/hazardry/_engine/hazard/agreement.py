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


def _misfit(seen: Array, due: Array, overdispersion: Array) -> Array:
    """The deviance of each count, or 0 if it is too close to matter."""
    matters = np.abs(seen - due) > np.maximum(NEGLIGIBLE * due, FEWEST_MISSED * overdispersion)
    return deviance(seen, due) / overdispersion * matters if matters.any() else np.zeros(len(seen))


def check(cells: Cells, expected: Array, overdispersion: Array, scale: float) -> tuple[str, ...]:
    """A warning for the stretch in which expected and observed events disagree most, if any does.

    `scale` turns counts into the user's own weights.
    """
    totals = np.zeros((3, len(expected) + 1))
    np.cumsum([cells.events, expected, expected * overdispersion], axis=1, out=totals[:, 1:])
    first, stop = _windows(len(expected))
    seen, due, variance = totals[:, stop] - totals[:, first]
    misfit = _misfit(seen, due, np.maximum(over(variance, due), 1.0))
    if cells.background is not None:  # too few deaths for any excess get a warning of their own
        misfit *= seen > due
    worst = int(misfit.argmax())
    if not misfit[worst] > SURE * threshold(len(misfit)):
        return ()
    begin = cells.starts[first[worst]]
    end = (cells.starts + cells.widths)[stop[worst] - 1]
    return (
        f"between {begin:.4g} and {end:.4g} the curve expects {scale * due[worst]:,.0f} events but "
        f"the data has {scale * seen[worst]:,.0f}, so do not rely on it there. Compare it with "
        f"the crude rates. If the times are rounded, set {setting('rounding')} and "
        f"{setting('resolution')}.",
    )


def check_background(cells: Cells) -> tuple[str, ...]:
    """Spikes must leave the background its own deaths, or they would all count as excess."""
    assert cells.background is not None
    seen = cells.events.sum(keepdims=True)
    due = cells.background[None] @ cells.exposure
    if not (SMALLEST_FACTOR * seen < due and deviance(seen, due) > threshold(1)):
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
