"""Two groups' hazards, which are compared as `ratio` and `difference` do it, with a p-value."""

import numpy as np
import scipy

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._numbers.answers import Question, known_hazards
from hazardry._numbers.contrasts import FARTHEST
from hazardry._numbers.ratios.comparison import Comparison
from hazardry._util.arrays import LARGEST_LOG, MARGIN, Array

# The p-value is where the limits reach no change, among this many levels joined by lines.
LEVELS = 40


def hazard_contrast(comparison: Comparison, question: Question, kind: str) -> Array:
    """The estimate, its limits and the p-value."""
    at = question.at
    z = pointwise_z(question.alpha)
    found = np.array(comparison.contrast(kind, at, question.alpha, False))
    levels = np.union1d(np.sinh(np.linspace(MARGIN, np.arcsinh(FARTHEST - 1), LEVELS)), z)
    limits = [comparison.contrast("ratio", at, 2 * scipy.special.ndtr(-x), False) for x in levels]
    with np.errstate(divide="ignore"):
        _, lower, upper = np.log(limits).clip(-LARGEST_LOG, LARGEST_LOG).swapaxes(0, 1)
    reach = np.maximum.accumulate(np.minimum(-lower, upper))
    p_value = 2 * scipy.special.ndtr([-np.interp(0.0, x, levels) for x in reach.T])
    columns = np.vstack([found, np.where(np.isnan(found[1]), np.nan, p_value)])
    return np.where(known_hazards(question, found[1]), columns, np.nan)
