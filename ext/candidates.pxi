# The default estimator's loops over its candidates, whose fits are shaped
# (3, models, widths, times): the log hazard, its variance, and the leverage.

from libc.math cimport NAN, log

import numpy as np


cdef inline double bounded(double x, double low, double high) noexcept nogil:
    """NaN goes to `high`."""
    x = x if x < high else high
    return x if x > low else low


cdef struct Stencil:
    # An interpolated value is the sum of these weights times the values in these columns.
    Py_ssize_t columns[4]
    double weights[4]


cdef void lagrange(
    Stencil *stencil, int size, const Py_ssize_t *columns, const double *knots, double x
) noexcept nogil:
    """The polynomial at x through `size` knots, from one to four."""
    cdef int a, b
    cdef double above, below
    for a in range(4):
        stencil.columns[a], stencil.weights[a] = columns[0], 0
    for a in range(size):
        above = below = 1
        for b in range(size):
            if b != a:
                above *= x - knots[b]
                below *= knots[a] - knots[b]
        stencil.columns[a], stencil.weights[a] = columns[a], above / below


def fill_widths(
    const double[:, :, ::1] values,
    const Py_ssize_t[:, ::1] sources,
    const double[::1] x,
    const double[::1] lowest,
    const double[::1] highest,
):
    """The fits at every width and time, from `values` at some, shaped (3, models, columns).

    `sources` (widths by times) gives each one's column, or a negative number if it has none. Those,
    and any whose first value is NaN, are interpolated in x: the log hazard by cubics and the rest
    by lines, with the ends held flat. The three are then held between `lowest` and `highest`, and
    a width with no value at all gets `highest`.
    """
    cdef Py_ssize_t q, m, r, j, known, passed, first, column
    cdef Py_ssize_t models = values.shape[1], widths = sources.shape[0], count = x.shape[0]
    cdef int size
    cdef bint own
    cdef double value
    cdef const double *row
    cdef Stencil line, cubic
    require(values.shape[0] == lowest.shape[0] == highest.shape[0] == 3, "a fit has three parts")
    require(sources.shape[1] == count and models > 0, "sources and x differ, or there is no model")
    for r in range(widths):
        for j in range(count):
            if sources[r, j] >= values.shape[2]:
                raise ValueError("a source lies beyond the values")
    result = np.empty((3, models, widths, count))
    cdef double[:, :, :, ::1] out = result
    cdef Py_ssize_t[::1] columns = np.empty(count, dtype=np.intp)
    cdef double[::1] knots = np.empty(count)
    with nogil:
        for r in range(widths):
            known = passed = 0
            for j in range(count):
                column = sources[r, j]
                if column >= 0 and values[0, 0, column] == values[0, 0, column]:
                    columns[known], knots[known] = column, x[j]
                    known += 1
            for j in range(count):
                column = sources[r, j]
                own = column >= 0 and values[0, 0, column] == values[0, 0, column]
                passed += own
                if own or passed == 0 or passed == known:
                    column = columns[max(passed - 1, 0)] if known else -1
                    for q in range(3):
                        for m in range(models):
                            value = values[q, m, column] if known else NAN
                            out[q, m, r, j] = bounded(value, lowest[q], highest[q])
                    continue
                size = 4 if known >= 4 else 2
                first = min(max(passed - size // 2, 0), known - size)
                lagrange(&cubic, size, &columns[first], &knots[first], x[j])
                lagrange(&line, 2, &columns[passed - 1], &knots[passed - 1], x[j])
                for m in range(models):
                    row = &values[0, m, 0]
                    value = (
                        cubic.weights[0] * row[cubic.columns[0]]
                        + cubic.weights[1] * row[cubic.columns[1]]
                        + cubic.weights[2] * row[cubic.columns[2]]
                        + cubic.weights[3] * row[cubic.columns[3]]
                    )
                    out[0, m, r, j] = bounded(value, lowest[0], highest[0])
                    for q in range(1, 3):
                        row = &values[q, m, 0]
                        value = (
                            line.weights[0] * row[line.columns[0]]
                            + line.weights[1] * row[line.columns[1]]
                        )
                        out[q, m, r, j] = bounded(value, lowest[q], highest[q])
    return result


def loss_and_optimism(
    const double[:, ::1] log_hazards,
    const double[:, ::1] leverages,
    const double[::1] events,
    const double[::1] exposure,
):
    """Half the Poisson deviance, and the expected count times the leverage, for each fit and cell.

    The fits are rows, with a value for the start, each cell and the stop.
    """
    cdef Py_ssize_t f, i, n = events.shape[0], fits = log_hazards.shape[0]
    cdef Py_ssize_t padded = (n + HZ_PAD - 1) // HZ_PAD * HZ_PAD
    cdef double[2] identity = [1, 0]
    require(exposure.shape[0] == n > 0 and leverages.shape[0] == fits, "cells or fits differ")
    require(log_hazards.shape[1] == leverages.shape[1] == n + 2, "cells or fits differ")
    result = np.empty((2, fits, n))
    cdef double[:, :, ::1] out = result
    # Rows for the exposure, the crude log rate, one fit, and its expected counts.
    cdef double[:, ::1] rows = np.zeros((4, padded))
    with nogil:
        for i in range(n):
            rows[0, i] = exposure[i]
            rows[1, i] = log(events[i] / exposure[i]) if events[i] > 0 else 0
        for f in range(fits):
            for i in range(n):
                rows[2, i] = log_hazards[f, i + 1]
            path.tilt(&rows[0, 0], &rows[2, 0], padded, identity, &rows[3, 0])
            for i in range(n):
                out[0, f, i] = events[i] * (rows[1, i] - rows[2, i]) + (rows[3, i] - events[i])
                out[1, f, i] = rows[3, i] * leverages[f, i + 1]
    return result
