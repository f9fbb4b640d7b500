# A smooth, positive curve that has a given mean over each cell. In each cell the log hazard is a
# parabola in y = asinh sqrt(t / knee). Its ends come from a monotone cubic through the neighbouring
# cells, and its bulge is set so that the area is right.

from libc.math cimport asinh, exp, fabs, log, sinh, sqrt

import numpy as np

cdef enum:
    AREA_NODES = 6
    AREA_ROUNDS = 2

# A step between two cells is a jump if it is this many times as steep as those beside it, and this
# large on the log scale. The curve then breaks there, rather than ring on either side.
cdef double JUMP_STEEPNESS = 4, SMALLEST_JUMP = 0.15
# A cell's value at its middle is held within these distances below and above its mean.
cdef double DEEPEST = 1, HIGHEST = 0.1
cdef double AREA_TOLERANCE = 1e-4, LARGEST_BULGE = 200
cdef double[::1] area_nodes, area_weights
area_nodes, area_weights = np.ascontiguousarray(np.polynomial.legendre.leggauss(AREA_NODES))


cdef inline double tangent(const double *x, const double *slopes) noexcept nogil:
    """At x[1]: the slope of the parabola through three points, held back as by Steffen."""
    cdef double a = slopes[0], b = slopes[1]
    cdef double central = (a * (x[2] - x[1]) + b * (x[1] - x[0])) / (x[2] - x[0])
    cdef int signs = (a > 0) - (a < 0) + (b > 0) - (b < 0)
    return signs * min(fabs(a), fabs(b), fabs(central) / 2)


cdef double edge_value(
    const double *x, const double *values, const double *slopes, double at, int side
) noexcept nogil:
    """Between x[1] and x[2], of four points. At a jump it goes on from x[1 + side]."""
    cdef double span = x[2] - x[1], s = (at - x[1]) / span, slope = slopes[1], bend
    if (
        fabs(slope) > JUMP_STEEPNESS * max(fabs(slopes[0]), fabs(slopes[2]))
        and fabs(values[2] - values[1]) > SMALLEST_JUMP
    ):
        return values[1 + side] + slopes[2 * side] * (at - x[1 + side])
    bend = (tangent(x, slopes) - slope) * (1 - s) - (tangent(x + 1, slopes + 1) - slope) * s
    return values[1] + span * s * (slope + (1 - s) * bend)


cdef double right_bulge(
    const double *weights, const double *shares, double left, double right, double bulge
) noexcept nogil:
    """The bulge at which the mean is 1, by Newton's method on a convex, increasing function."""
    cdef int _, k
    cdef double total, slope, term, shape, step
    for _ in range(2 * MOST_STEPS):
        total = slope = 0
        for k in range(AREA_NODES):
            shape = 4 * shares[k] * (1 - shares[k])
            term = weights[k] * exp(left + (right - left) * shares[k] + bulge * shape)
            total += term
            slope += term * shape
        step = log(total) * total / slope
        bulge = bounded(bulge - step, -LARGEST_BULGE, LARGEST_BULGE)
        if not fabs(step) > AREA_TOLERANCE:
            break
    return bulge


def parabolas(
    const double[::1] lows,
    const double[::1] highs,
    const double[::1] log_means,
    double first,
    double last,
):
    """Each cell's log hazard at its two ends, and its bulge, as rows.

    The cells run from `lows` to `highs` in y. `first` and `last` are the log hazard at the two ends
    of them all, on the same footing as `log_means`.
    """
    cdef Py_ssize_t i, k, n = lows.shape[0]
    cdef int _
    cdef double total, s, left, right
    cdef double shares[AREA_NODES]
    require(highs.shape[0] == log_means.shape[0] == n and n > 0, "cells differ, or there is none")
    result = np.zeros((3, n))
    cdef double[:, ::1] out = result, weights = np.empty((n, AREA_NODES))
    # The points that the cubic goes through: the start, each cell's middle in time, and the stop.
    cdef double[::1] x = np.empty(n + 2), values = np.empty(n + 2), slopes = np.empty(n + 1)
    with nogil:
        for k in range(AREA_NODES):
            shares[k] = (1 + area_nodes[k]) / 2
        x[0] = lows[0]
        x[n + 1] = highs[n - 1]
        for i in range(n):
            x[i + 1] = asinh(sqrt((sinh(lows[i]) ** 2 + sinh(highs[i]) ** 2) / 2))
            values[i + 1] = log_means[i]
            total = 0
            for k in range(AREA_NODES):  # weighted by dt/dy
                s = lows[i] + (highs[i] - lows[i]) * shares[k]
                weights[i, k] = area_weights[k] * sinh(2 * s)
                total += weights[i, k]
            for k in range(AREA_NODES):
                weights[i, k] /= total
        for _ in range(AREA_ROUNDS):
            values[0] = out[0, 0] = first + values[1] - log_means[0]
            values[n + 1] = out[1, n - 1] = last + values[n] - log_means[n - 1]
            for i in range(n + 1):
                slopes[i] = (values[i + 1] - values[i]) / (x[i + 1] - x[i])
            for i in range(n - 1):
                out[1, i] = edge_value(&x[i], &values[i], &slopes[i], highs[i], 0)
                out[0, i + 1] = edge_value(&x[i], &values[i], &slopes[i], lows[i + 1], 1)
            for i in range(n):
                left = out[0, i] - log_means[i]
                right = out[1, i] - log_means[i]
                out[2, i] = right_bulge(&weights[i, 0], shares, left, right, out[2, i])
                s = (x[i + 1] - lows[i]) / (highs[i] - lows[i])
                total = left + (right - left) * s + out[2, i] * 4 * s * (1 - s)
                values[i + 1] = log_means[i] + bounded(total, -DEEPEST, HIGHEST)
    return result
