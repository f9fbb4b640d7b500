# A smooth, positive curve that has a given mean over each cell. In each cell the log hazard is a
# parabola in y = asinh sqrt(t / knee). Its ends come from a monotone cubic through the neighbouring
# cells, and its bulge is set so that the area is right. At the share s of the way across a cell,
#
#     log hazard = left + (right − left)·s + bulge·4·s·(1 − s)

from libc.math cimport asinh, exp, fabs, log, sinh, sqrt

import numpy as np

cdef enum:
    AREA_NODES = 6  # of Gauss and Legendre's rule in each cell
    AREA_ROUNDS = 2  # the cubic goes through the cells' means, and then through their middles
    BULGE_STEPS = 60  # the most that Newton's method takes

# A step between two cells is a jump if it is this many times as steep as those beside it, and this
# large on the log scale. The curve then breaks there, rather than ring on either side.
cdef double JUMP_STEEPNESS = 4
cdef double SMALLEST_JUMP = 0.15
# A cell's value at its middle is held within these distances below and above its mean.
cdef double DEEPEST = 1
cdef double HIGHEST = 0.1
# The search for a bulge ends at a step this small, and stays within this bound either way.
cdef double AREA_TOLERANCE = 1e-4
cdef double LARGEST_BULGE = 200
cdef double[::1] area_nodes, area_weights
area_nodes, area_weights = np.ascontiguousarray(np.polynomial.legendre.leggauss(AREA_NODES))


cdef inline int sign_of(double x) noexcept nogil:
    return (x > 0) - (x < 0)


cdef inline double tangent(const double *x, const double *slopes) noexcept nogil:
    """At x[1]: the slope of the parabola through three points, held back as by Steffen."""
    cdef double a = slopes[0]
    cdef double b = slopes[1]
    cdef double central = (a * (x[2] - x[1]) + b * (x[1] - x[0])) / (x[2] - x[0])
    return (sign_of(a) + sign_of(b)) * min(fabs(a), fabs(b), fabs(central) / 2)


cdef double edge_value(
    const double *x, const double *values, const double *slopes, double at, int side
) noexcept nogil:
    """The value `at` a place between x[1] and x[2], on Hermite's cubic among four points.

    At a jump, a line goes on instead from x[1] if `side` is 0, or from x[2] if it is 1.
    """
    cdef double bend
    cdef double span = x[2] - x[1]
    cdef double s = (at - x[1]) / span
    cdef double slope = slopes[1]
    if (
        fabs(slope) > JUMP_STEEPNESS * max(fabs(slopes[0]), fabs(slopes[2]))
        and fabs(values[2] - values[1]) > SMALLEST_JUMP
    ):
        return values[1 + side] + slopes[2 * side] * (at - x[1 + side])
    bend = (tangent(x, slopes) - slope) * (1 - s) - (tangent(x + 1, slopes + 1) - slope) * s
    return values[1] + span * s * (slope + (1 - s) * bend)


cdef double solve_bulge(
    const double *weights, const double *shares, double left, double right, double bulge
) noexcept nogil:
    """The bulge at which log Σ weights·exp(parabola) = 0, so that the cell's mean is 1.

    That function is convex and increasing, and Newton's method starts at the given `bulge`.
    """
    cdef int _, k
    cdef double total, slope, term, shape, step
    for _ in range(BULGE_STEPS):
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
    cdef Py_ssize_t i, k
    cdef Py_ssize_t n = lows.shape[0]
    cdef int _
    cdef double total, y, s, left, right, middle
    cdef double shares[AREA_NODES]
    require(highs.shape[0] == log_means.shape[0] == n and n > 0, "cells differ, or there is none")
    result = np.zeros((3, n))
    cdef double[::1] lefts = result[0]
    cdef double[::1] rights = result[1]
    cdef double[::1] bulges = result[2]
    cdef double[:, ::1] weights = np.empty((n, AREA_NODES))
    # The points that the cubic goes through: the start, each cell's middle in time, and the stop.
    cdef double[::1] x = np.empty(n + 2)
    cdef double[::1] values = np.empty(n + 2)
    cdef double[::1] slopes = np.empty(n + 1)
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
                y = lows[i] + (highs[i] - lows[i]) * shares[k]
                weights[i, k] = area_weights[k] * sinh(2 * y)
                total += weights[i, k]
            for k in range(AREA_NODES):
                weights[i, k] /= total

        for _ in range(AREA_ROUNDS):
            # The ends of each cell, from the cubic.
            values[0] = lefts[0] = first + values[1] - log_means[0]
            values[n + 1] = rights[n - 1] = last + values[n] - log_means[n - 1]
            for i in range(n + 1):
                slopes[i] = (values[i + 1] - values[i]) / (x[i + 1] - x[i])
            for i in range(n - 1):
                rights[i] = edge_value(&x[i], &values[i], &slopes[i], highs[i], 0)
                lefts[i + 1] = edge_value(&x[i], &values[i], &slopes[i], lows[i + 1], 1)
            # Each cell's bulge, and from that a better value at its middle.
            for i in range(n):
                left = lefts[i] - log_means[i]
                right = rights[i] - log_means[i]
                bulges[i] = solve_bulge(&weights[i, 0], shares, left, right, bulges[i])
                s = (x[i + 1] - lows[i]) / (highs[i] - lows[i])
                middle = left + (right - left) * s + bulges[i] * 4 * s * (1 - s)
                values[i + 1] = log_means[i] + bounded(middle, -DEEPEST, HIGHEST)
    return result
