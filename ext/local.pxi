# Local log-linear fits to cells of events D and exposure E, weighted by an associated kernel k.
# docs/method.md derives the fit and its variance.

from libc.math cimport fabs, log, sqrt

import numpy as np

cdef enum:
    # Newton's method takes at most this many steps for one line.
    MOST_STEPS = 30

# Newton's method stops at a step this small, in standard deviations of the regressor.
cdef double SMALL_STEP = 1e-2
# Its steps are held to this length at first, since long ones overshoot an exponential.
cdef double LONGEST_REACH = 2
# Braking stops at steps this long. Shorter ends more cycles, and may not arrive in MOST_STEPS.
cdef double SHORTEST_REACH = 0.25
# Every fit sees this fraction of an event more than there is, which keeps its logarithm finite.
cdef double PRIOR_EVENTS = 0.02


cdef struct Local:
    # Rows over the window's cells, with zero weight up to a whole number n of vectors:
    # k, k D, k E, the standardised time x, and scratch.
    double *kernel
    double *events
    double *exposure
    double *x
    double *scratch
    Py_ssize_t n
    double target  # x at the time being estimated
    double event_sums[5]  # Σ k D x^j
    double exposure_sums[5]  # Σ k E x^j


cdef bint weigh(Local *local, const double *events, const double *exposure) noexcept nogil:
    """Scale the kernel so that Σ k² E = Σ k E, which makes Σ k D an effective number of events."""
    cdef double scale
    cdef double sums[2]
    sums[0] = sums[1] = 0
    path.accumulate(local.kernel, exposure, exposure, local.n, sums)
    if not (sums[0] > 0 and sums[1] > 0):
        return False
    scale = sums[0] / sums[1]
    path.affine(local.kernel, 0, scale, local.n, local.kernel)
    path.product(local.kernel, events, local.n, local.events)
    path.product(local.kernel, exposure, local.n, local.exposure)
    return True


cdef void standardise(Local *local, const double *regressor, double target) noexcept nogil:
    """Give the regressor mean 0 and variance 1 under the weights k E."""
    cdef Py_ssize_t i
    cdef double mean, variance, scale
    cdef double *sums = local.exposure_sums
    path.affine(regressor, target, 1, local.n, local.x)
    path.moments(local.exposure, local.x, local.n, sums)
    mean = sums[1] / sums[0]
    # This is Var + mean²/16 about the target. The second term limits extrapolation, when nearly
    # all the weight is on one side.
    variance = sums[2] / sums[0] - (15. / 16) * mean * mean
    scale = 1 / sqrt(variance) if variance > 0 else 0
    path.affine(local.x, mean, scale, local.n, local.x)
    local.target = -mean * scale
    path.moments(local.exposure, local.x, local.n, sums)
    path.moments(local.events, local.x, local.n, local.event_sums)
    for i in range(5):
        local.event_sums[i] += PRIOR_EVENTS * sums[i] / sums[0]


cdef double slope_information(const double *m, double count, double ridge) noexcept nogil:
    """The information on the slope, count·Var(x) + ridge, from the raw moments m of x."""
    return count * max(m[2] / m[0] - (m[1] / m[0]) ** 2, 0.0) + ridge


cdef (double, double) fit_line(Local *local, double ridge, bint braked) noexcept nogil:
    """The log hazard and its variance, from a line in x with the intercept profiled out.

    With m_j = Σ k·E·exp(β·x)·x^j and count = Σ k·D, the slope β solves

        Σ k·D·x − count·m₁/m₀ − ridge·β = 0

    and the log hazard is log(count/m₀) + β·target. Its variance is the sum over the cells of the
    fitted count times the squared influence of an event there.

    With `braked`, a long step that turns back halves the longest allowed, which ends a cycle.
    """
    cdef Py_ssize_t i
    cdef int _
    cdef double count = local.event_sums[0]
    cdef double reach = LONGEST_REACH
    cdef double previous = 0
    cdef double score, distance, line, slope, constant, squares
    cdef double step = 0
    cdef double[2] beta = [0, 0]
    cdef double m[5]
    cdef double kernel_m[5]  # the same moments with k² for k
    cdef double *weights = local.exposure
    for i in range(5):
        m[i] = local.exposure_sums[i]
    for _ in range(MOST_STEPS):
        score = local.event_sums[1] - count * m[1] / m[0] - ridge * beta[0]
        step = score / slope_information(m, count, ridge)
        if not fabs(step) > SMALL_STEP:
            break
        if braked and fabs(step) > reach and step * previous < 0:
            reach = max(reach / 2, SHORTEST_REACH)
        previous = step
        beta[0] += step / max(1.0, fabs(step) / reach)
        weights = local.scratch
        path.tilt(local.exposure, local.x, local.n, beta, weights)
        path.moments(weights, local.x, local.n, m)

    # The last, small step is taken to first order.
    distance = local.target - m[1] / m[0]
    line = local.target * beta[0] + step * distance

    # One more event at x moves the log hazard by k·(constant + slope·x).
    slope = distance / slope_information(m, count, ridge)
    constant = 1 / count - slope * m[1] / m[0]
    path.product(weights, local.kernel, local.n, local.scratch)
    path.moments(local.scratch, local.x, local.n, kernel_m)
    squares = constant * (constant * kernel_m[0] + 2 * slope * kernel_m[1])
    squares += slope * slope * kernel_m[2]
    line = max(min(line, LARGEST_TILT), -LARGEST_TILT)
    return log(count / m[0]) + line, count / m[0] * max(squares, 0.0)


def local_fits(
    KernelNodes nodes,
    const double[::1] events,
    const double[::1] exposure,
    const double[::1] places,
    const double[::1] bandwidths,
    const double[:, ::1] given_kernel or None,
    const double[::1] times,
    double ridge,
    bint braked=True,
):
    """The log hazard at the times and its variance, as two rows. NaN if no cell has weight.

    The nodes are the cells' centres, and each time's kernel stands at its place. `given_kernel`
    (times by cells, or None) takes the place of the compiled kernel.
    """
    cdef Py_ssize_t i, j, n, first
    cdef Py_ssize_t cells = nodes.size
    cdef Py_ssize_t count = times.shape[0]
    cdef bint given = given_kernel is not None
    cdef Window window
    cdef Local local
    require(events.shape[0] == exposure.shape[0] == cells, "cells differ")
    require(bandwidths.shape[0] == places.shape[0] == count, "times differ in length")
    if given:
        require(given_kernel.shape[0] == count and given_kernel.shape[1] == cells, "kernel shape")
    result = np.full((2, count), np.nan)
    cdef double[:, ::1] out = result
    cdef double[:, ::1] rows = np.zeros((5, cells + HZ_PAD))
    local.kernel = &rows[0, 0]
    local.events = &rows[1, 0]
    local.exposure = &rows[2, 0]
    local.x = &rows[3, 0]
    local.scratch = &rows[4, 0]
    # The vector loops read up to HZ_PAD cells past a window, so they get padded copies.
    columns = np.zeros((3, cells + HZ_PAD))
    columns[:, :cells] = events, exposure, np.asarray(nodes.s)[:cells]
    columns[:, cells:] = columns[:, cells - 1:cells] if cells else 0
    cdef double[:, ::1] padded = columns
    with nogil:
        for j in range(count):
            if given:
                window.first = 0
                window.last = cells
            else:
                window = nodes.window(places[j], bandwidths[j])
            first = window.first
            n = window.last - window.first
            if n <= 0:
                continue
            if given:
                for i in range(n):
                    local.kernel[i] = given_kernel[j, i]
            else:
                path.kernel(&window.row, &nodes.f[first], &nodes.g[first], n, local.kernel)
            local.n = padded_length(n)
            for i in range(n, local.n):
                local.kernel[i] = 0
            if weigh(&local, &padded[0, first], &padded[1, first]):
                standardise(&local, &padded[2, first], times[j])
                out[0, j], out[1, j] = fit_line(&local, ridge, braked)
    return result
