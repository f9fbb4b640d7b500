# Passes over events that are known only to lie between two times. docs/method.md has the formulas.
#
# A time is given as a position: the index of its cell plus the share of that cell before it. Each
# cell has a constant hazard, whose integral over the cell is its increment.

from libc.math cimport exp, expm1, log

import numpy as np

# The least cumulative hazard over a bracket. It keeps the likelihood finite.
cdef double LEAST_RISK = 1e-200


cdef struct Bracket:
    Py_ssize_t first, last  # its first and last cells
    double before, within  # the share of the first cell before it, and of the last cell within it
    double risk  # the cumulative hazard over it


cdef inline Bracket locate(
    double lower, double upper, const double *increments, const double *totals, Py_ssize_t cells
) noexcept nogil:
    """The bracket between two positions, held within the cells and in order whatever is passed."""
    cdef Bracket b
    lower = min(lower, <double>cells) if lower > 0 else 0
    upper = min(upper, <double>cells) if upper > lower else lower
    b.first = min(<Py_ssize_t>lower, cells - 1)
    b.last = min(<Py_ssize_t>upper, cells - 1)
    b.before = lower - b.first
    b.within = upper - b.last
    if b.first == b.last:
        b.risk = increments[b.first] * (b.within - b.before)
    else:
        b.risk = (
            increments[b.first] * (1 - b.before) + increments[b.last] * b.within
            + max(totals[b.last] - totals[b.first + 1], 0.0)
        )
    b.risk = max(b.risk, LEAST_RISK)
    return b


cdef object running_totals(const double[::1] lower, const double[::1] upper,
                           const double[::1] weights, const double[::1] increments):
    """Check the lengths, and give the cumulative hazard at each edge of the cells."""
    require(lower.shape[0] == upper.shape[0] == weights.shape[0], "brackets differ in length")
    require(increments.shape[0] > 0, "there must be a cell")
    return np.append(0.0, np.cumsum(increments))


def bracket_shares(
    const double[::1] lower,
    const double[::1] upper,
    const double[::1] weights,
    const double[::1] increments,
):
    """The log likelihood Σ w·log(1 − exp(−risk)), and two rows over the cells: its derivative by
    each increment, and the number of the events that are expected to have happened in each.
    """
    cdef const double[::1] totals = running_totals(lower, upper, weights, increments)
    cdef Py_ssize_t i, j
    cdef Py_ssize_t cells = increments.shape[0]
    cdef double likelihood = 0
    cdef double chance, slope, at_risk, head, tail, to_last
    cdef double spanning_slope = 0
    cdef double spanning_at_risk = 0
    cdef Bracket b
    result = np.zeros((2, cells))
    cdef double[::1] slopes = result[0]
    cdef double[::1] events = result[1]
    # The changes at each cell in the two totals over the brackets that span whole cells.
    cdef double[::1] slope_steps = np.zeros(cells + 1)
    cdef double[::1] at_risk_steps = np.zeros(cells + 1)
    with nogil:
        for i in range(lower.shape[0]):
            b = locate(lower[i], upper[i], &increments[0], &totals[0], cells)
            chance = -expm1(-b.risk)
            likelihood += weights[i] * log(chance)
            # This many at risk at the lower bound would be expected to give w events.
            at_risk = weights[i] / chance
            slope = at_risk * (1 - chance)
            if b.first == b.last:
                slopes[b.first] += slope * (b.within - b.before)
                events[b.first] += weights[i]
                continue

            # The first and the last cell, which the bracket covers only in part.
            head = increments[b.first] * (1 - b.before)
            tail = increments[b.last] * b.within
            to_last = exp(totals[b.first + 1] - totals[b.last] - head)  # survival to the last cell
            slopes[b.first] += slope * (1 - b.before)
            slopes[b.last] += slope * b.within
            events[b.first] -= at_risk * expm1(-head)
            events[b.last] -= at_risk * expm1(-tail) * to_last
            if b.last > b.first + 1:
                at_risk *= exp(-head)
                slope_steps[b.first + 1] += slope
                slope_steps[b.last] -= slope
                at_risk_steps[b.first + 1] += at_risk
                at_risk_steps[b.last] -= at_risk * exp(totals[b.first + 1] - totals[b.last])

        # The cells in between, for all brackets in one pass.
        for j in range(cells):
            spanning_slope += slope_steps[j]
            spanning_at_risk += at_risk_steps[j]
            slopes[j] += max(spanning_slope, 0.0)
            events[j] -= max(spanning_at_risk, 0.0) * expm1(-increments[j])
            spanning_at_risk *= exp(-increments[j])
    return likelihood, result


def bracket_information(
    const double[::1] lower,
    const double[::1] upper,
    const double[::1] weights,
    const double[::1] increments,
):
    """The information on the increments, under the log likelihood of `bracket_shares`.

    It is Σ w·(1 − P)/P²·o·oᵀ, where P = 1 − exp(−risk) is the chance of an event in a bracket, and
    o has the share of each cell that the bracket overlaps.
    """
    cdef const double[::1] totals = running_totals(lower, upper, weights, increments)
    cdef Py_ssize_t i, j, k
    cdef Py_ssize_t cells = increments.shape[0]
    cdef double curvature, chance
    cdef Py_ssize_t at[4]
    cdef double change[4]
    cdef Bracket b
    # A bracket's overlap with the cells changes at four of them, so its term is a running total,
    # both ways, of sixteen numbers. A short one goes in directly, or it would cancel to nothing.
    spanning, direct = np.zeros((2, cells + 1, cells + 1))
    cdef double[:, ::1] steps = spanning
    cdef double[:, ::1] out = direct
    with nogil:
        for i in range(lower.shape[0]):
            b = locate(lower[i], upper[i], &increments[0], &totals[0], cells)
            chance = -expm1(-b.risk)
            curvature = weights[i] * (1 - chance) / chance
            if b.first == b.last:
                change[0] = b.within - b.before
                out[b.first, b.first] += curvature * change[0] * (change[0] / chance)
                continue
            at[0] = b.first
            at[1] = b.first + 1
            at[2] = b.last
            at[3] = b.last + 1
            if b.last == b.first + 1:
                change[0] = 1 - b.before
                change[1] = b.within
                for j in range(2):
                    for k in range(2):
                        out[at[j], at[k]] += curvature * change[j] * (change[k] / chance)
                continue
            change[0] = 1 - b.before
            change[1] = b.before
            change[2] = b.within - 1
            change[3] = -b.within
            curvature /= chance
            for j in range(4):
                for k in range(4):
                    steps[at[j], at[k]] += curvature * change[j] * change[k]
    return (direct + spanning.cumsum(axis=0).cumsum(axis=1))[:cells, :cells]


def isotonic(const double[::1] values, const double[::1] weights):
    """The increasing sequence nearest to the values, by pooling adjacent violators."""
    cdef Py_ssize_t i, j
    cdef Py_ssize_t top = -1
    cdef Py_ssize_t n = values.shape[0]
    require(weights.shape[0] == n, "values and weights differ in length")
    result = np.empty(n)
    # A stack of pools, each with its mean, its total weight and its first value's index.
    cdef double[::1] out = result
    cdef double[::1] means = np.empty(n)
    cdef double[::1] totals = np.empty(n)
    cdef Py_ssize_t[::1] firsts = np.empty(n + 1, dtype=np.intp)
    with nogil:
        for i in range(n):
            top += 1
            means[top] = values[i]
            totals[top] = weights[i]
            firsts[top] = i
            while top > 0 and means[top - 1] > means[top]:
                top -= 1
                totals[top] += totals[top + 1]
                means[top] += (means[top + 1] - means[top]) * (totals[top + 1] / totals[top])
        firsts[top + 1] = n
        for j in range(top + 1):
            for i in range(firsts[j], firsts[j + 1]):
                out[i] = means[j]
    return result
