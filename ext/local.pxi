# Local Poisson fits to cells of events D and exposure E, weighted by an associated kernel k.
# docs/method.md derives the fit, its variance and its leverage.

from libc.math cimport fabs, log, sqrt

import numpy as np

cdef enum:
    MOST_STEPS = 30

# Newton's method stops at a step this small, in standard deviations of the regressor.
cdef double SMALL_STEP = 1e-2
# The error after a last step s is of order s². So a chained fit to n events may stop at this over
# n^(1/4), which keeps it to a small share of the standard error, up to SMALLEST_START.
cdef double CHAINED_STEP = 0.3
# A start nearer to 0 than this saves no step, and one further than this may be a wild fit's.
cdef double SMALLEST_START = 0.1, LARGEST_START = 8
# Braking stops at steps this long. Shorter ends more cycles, and may not arrive in MOST_STEPS.
cdef double SHORTEST_REACH = 0.25
# Every fit sees this fraction of an event more than there is, which keeps its logarithm finite.
cdef double PRIOR_EVENTS = 0.02


cdef struct Local:
    # Rows over the window's cells, with zero weight up to a whole number n of vectors:
    # k, k D, k E, the standardised regressor, ones, and two of scratch.
    double *kernel
    double *events
    double *exposure
    double *x
    double *ones
    double *scratch
    double *spare
    Py_ssize_t n
    double target  # the regressor at the time being estimated
    double own  # the kernel's weight on the cell nearest to that time
    double own_background  # any background rate in that cell
    double event_sums[5]  # Σ k D x^j
    double exposure_sums[5]  # Σ k E x^j


cdef struct Fit:
    double log_hazard, variance, leverage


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
    local.own *= scale
    return True


cdef void standardise(Local *local, const double *regressor, double target) noexcept nogil:
    """Give the regressor mean 0 and variance 1 under the weights k E."""
    cdef Py_ssize_t i
    cdef double mean, variance, scale
    cdef double *sums = local.exposure_sums
    path.affine(regressor, target, 1, local.n, local.x)
    path.moments(local.exposure, local.x, local.n, sums)
    mean = sums[1] / sums[0]
    # The second term limits extrapolation, when nearly all the weight is on one side.
    variance = sums[2] / sums[0] - (15. / 16) * mean * mean
    scale = 1 / sqrt(variance) if variance > 0 else 0
    path.affine(local.x, mean, scale, local.n, local.x)
    local.target = -mean * scale
    path.moments(local.exposure, local.x, local.n, sums)
    path.moments(local.events, local.x, local.n, local.event_sums)
    for i in range(5):
        local.event_sums[i] += PRIOR_EVENTS * sums[i] / sums[0]


cdef void solve(
    const double *m, double count, const double *ridge, int degree, const double *r, double *z
) noexcept nogil:
    """z = (count · Cov(x, x²) + ridge)⁻¹ r, from the raw moments m, for the terms in use."""
    cdef double mean = m[1] / m[0], square = m[2] / m[0]
    cdef double a = count * max(square - mean * mean, 0.0) + ridge[0], b, c, determinant
    z[0] = z[1] = 0
    if degree == 1:
        z[0] = r[0] / a
    elif degree == 2:
        b = count * (m[3] / m[0] - mean * square)
        c = count * max(m[4] / m[0] - square * square, 0.0) + ridge[1]
        determinant = max(a * c - b * b, ridge[0] * ridge[1])
        z[0], z[1] = (c * r[0] - b * r[1]) / determinant, (a * r[1] - b * r[0]) / determinant


cdef double spread_of(double constant, const double *slopes, const double *k) noexcept nogil:
    """The weighted sum of (constant + slopes[0] x + slopes[1] x²)², from the moments k."""
    return max(
        constant * (constant * k[0] + 2 * (slopes[0] * k[1] + slopes[1] * k[2]))
        + slopes[0] * (slopes[0] * k[2] + 2 * slopes[1] * k[3]) + slopes[1] * slopes[1] * k[4],
        0.0,
    )


cdef Fit fit_polynomial(
    Local *local, int degree, const double *ridge, double *beta, bint braked, bint chained
) noexcept nogil:
    """The log hazard as a polynomial in x, with the intercept profiled out.

    `beta` holds the slope and curvature to start from, and is left holding the fitted ones.
    With `braked`, a long step that turns back halves the longest allowed, which ends a cycle.
    """
    cdef Py_ssize_t i
    cdef int _
    cdef Fit fit
    cdef double count = local.event_sums[0], x = local.target, size, constant, line
    cdef double reach = 2, previous = 0, second = 0
    cdef double tolerance = SMALL_STEP
    cdef double step[2]
    cdef double score[2]
    cdef double m[5]
    cdef double k[5]
    cdef double *weights = local.exposure
    if chained:
        tolerance = max(min(CHAINED_STEP / sqrt(sqrt(count)), SMALLEST_START), SMALL_STEP)
    if SMALLEST_START < fabs(beta[0]) + 4 * fabs(beta[1]) < LARGEST_START:
        weights = local.scratch
        path.tilt(local.exposure, local.x, local.n, beta, weights)
        path.moments(weights, local.x, local.n, m)
    else:
        beta[0] = beta[1] = 0
        for i in range(5):
            m[i] = local.exposure_sums[i]
    for _ in range(MOST_STEPS):
        score[0] = local.event_sums[1] - count * m[1] / m[0] - ridge[0] * beta[0]
        score[1] = local.event_sums[2] - count * m[2] / m[0] - ridge[1] * beta[1]
        solve(m, count, ridge, degree, score, step)
        size = fabs(step[0]) + 4 * fabs(step[1])
        if not size > tolerance:
            break
        if braked and size > reach and step[0] * previous < 0:
            reach = max(reach / 2, SHORTEST_REACH)
        previous = step[0]
        size = 1 / max(1.0, size / reach)  # long steps overshoot an exponential
        beta[0] += size * step[0]
        beta[1] += size * step[1]
        weights = local.scratch
        path.tilt(local.exposure, local.x, local.n, beta, weights)
        path.moments(weights, local.x, local.n, m)

    # The last, small step is taken to first order, or second.
    if chained and size <= tolerance:
        for i in range(2):
            second -= step[i] * (score[i] - ridge[i] * step[i]) / (2 * count)
    score[0], score[1] = x - m[1] / m[0], x * x - m[2] / m[0]
    line = x * (beta[0] + x * beta[1]) + step[0] * score[0] + step[1] * score[1] + second
    fit.log_hazard = log(count / m[0]) + max(min(line, 200.0), -200.0)
    beta[0] += step[0]
    beta[1] += step[1]

    # One more event at x moves the log hazard by k · (constant + step[0] x + step[1] x²).
    solve(m, count, ridge, degree, score, step)
    constant = 1 / count - (step[0] * m[1] + step[1] * m[2]) / m[0]
    fit.leverage = local.own * (constant + x * (step[0] + x * step[1]))
    path.product(weights, local.kernel, local.n, local.scratch)
    path.moments(local.scratch, local.x, local.n, k)
    fit.variance = count / m[0] * spread_of(constant, step, k)
    return fit


def local_fits(
    KernelNodes nodes,
    const double[::1] events,
    const double[::1] exposure,
    const double[::1] emphasis,
    const double[::1] times,
    const double[::1] bandwidths,
    const double[:, ::1] given_kernel or None,
    const double[:, ::1] regressors,
    const double[:, ::1] targets,
    const double[:, ::1] models,
    bint chained=False,
    bint braked=True,
    const double[::1] background or None=None,
):
    """Log hazard, its variance and leverage, shaped (3, models, times). NaN if no cell has weight.

    The nodes are the cells' centres. `given_kernel` (times by cells, or None) takes the place of
    the compiled kernel, and `emphasis` multiplies either.
    `regressors` holds each regressor at the cells, and `targets` at the
    times. A row of `models` is: regressor, degree, and two ridge penalties.

    With `chained`, each fit starts from the one before while the times rise. That is faster, but
    within Newton's tolerance a result then depends on the other times. See `fit_polynomial` for
    `braked`. With a `background` rate for each cell, the fits are those of excess.pxi.
    """
    cdef Py_ssize_t i, j, m, n, first, row, ready, cells = nodes.size, count = times.shape[0]
    cdef Py_ssize_t stride = cells + HZ_PAD
    cdef bint given = given_kernel is not None, excess = background is not None
    cdef int degree
    cdef Window window
    cdef Local local
    cdef Fit fit
    require(events.shape[0] == exposure.shape[0] == regressors.shape[1] == cells, "cells differ")
    require(emphasis.shape[0] == cells, "cells differ")
    require(not excess or background.shape[0] == cells, "cells differ")
    require(bandwidths.shape[0] == targets.shape[1] == count, "times differ in length")
    require(targets.shape[0] == regressors.shape[0] and models.shape[1] == 4, "malformed models")
    for m in range(models.shape[0]):
        require(0 <= models[m, 0] < regressors.shape[0] and 0 <= models[m, 1] <= 2, "no such model")
    if given:
        require(given_kernel.shape[0] == count and given_kernel.shape[1] == cells, "kernel shape")
    result = np.full((3, models.shape[0], count), np.nan)
    cdef double[:, :, ::1] out = result
    cdef double[:, ::1] rows = np.zeros((6, stride)), ones = np.ones((1, stride))
    local.kernel, local.events, local.exposure = &rows[0, 0], &rows[1, 0], &rows[2, 0]
    local.x, local.scratch, local.spare = &rows[3, 0], &rows[4, 0], &rows[5, 0]
    local.ones = &ones[0, 0]
    # The vector loops read up to HZ_PAD cells past a window, so they get padded copies.
    columns = np.zeros((4 + regressors.shape[0], stride))
    columns[0, :cells], columns[1, :cells], columns[2, :cells] = events, exposure, emphasis
    if excess:
        columns[3, :cells] = background
    columns[4:, :cells] = regressors
    columns[:, cells:] = columns[:, cells - 1:cells] if cells else 0
    cdef double[:, ::1] padded = columns
    cdef double[:, ::1] betas = np.zeros((models.shape[0], 3))
    with nogil:
        for j in range(count):
            if given:
                window.first, window.last = 0, cells
            else:
                window = nodes.window(times[j], bandwidths[j])
            first, n = window.first, window.last - window.first
            if n <= 0:
                continue
            if given:
                for i in range(n):
                    local.kernel[i] = given_kernel[j, i]
            else:
                path.kernel(&window.row, &nodes.f[first], &nodes.g[first], n, local.kernel)
            local.n = (n + HZ_PAD - 1) // HZ_PAD * HZ_PAD
            for i in range(n, local.n):
                local.kernel[i] = 0
            path.product(local.kernel, &padded[2, first], local.n, local.kernel)
            i = first_at_least(&nodes.s[first], n - 1, times[j])
            if i > 0 and 2 * times[j] < nodes.s[first + i - 1] + nodes.s[first + i]:
                i -= 1
            local.own, local.own_background = local.kernel[i], padded[3, first + i]
            if not weigh(&local, &padded[0, first], &padded[1, first]):
                continue
            ready = -1
            for m in range(models.shape[0]):
                row = <Py_ssize_t>models[m, 0]
                if row != ready:
                    standardise(&local, &padded[4 + row, first], targets[row, j])
                    ready = row
                if not (chained and j > 0 and times[j] >= times[j - 1]):
                    betas[m, 0] = betas[m, 1] = 0
                degree = <int>models[m, 1]
                if excess:
                    fit = fit_excess(&local, &padded[3, first], degree, &models[m, 2], &betas[m, 0])
                else:
                    fit = fit_polynomial(
                        &local, degree, &models[m, 2], &betas[m, 0], braked, chained
                    )
                out[0, m, j], out[1, m, j] = fit.log_hazard, fit.variance
                out[2, m, j] = fit.leverage
    return result
