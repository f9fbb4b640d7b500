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
    """The estimate, its limits and the p-value, as rows.

    The p-value is 2·Φ(−z), at the least z for which the limits of the ratio hold 1.
    """
    at = question.at
    z = pointwise_z(question.alpha)
    estimate, lower, upper = comparison.contrast(kind, at, question.alpha, band=False)

    # The question's own z is among the levels, so that the p-value agrees with its limits.
    levels = np.union1d(np.sinh(np.linspace(MARGIN, np.arcsinh(FARTHEST - 1), LEVELS)), z)
    alphas = 2 * scipy.special.ndtr(-levels)
    ratios = [comparison.contrast("ratio", at, alpha, band=False) for alpha in alphas]
    with np.errstate(divide="ignore"):
        _, log_lower, log_upper = np.log(ratios).clip(-LARGEST_LOG, LARGEST_LOG).swapaxes(0, 1)
    # How far the nearer limit reaches past a ratio of 1, at each level (rows) and time.
    reach = np.maximum.accumulate(np.minimum(-log_lower, log_upper))
    p_value = 2 * scipy.special.ndtr([-np.interp(0.0, x, levels) for x in reach.T])
    p_value[np.isnan(lower)] = np.nan
    return np.where(known_hazards(question, lower), [estimate, lower, upper, p_value], np.nan)
