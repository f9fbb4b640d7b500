# Local fits of an excess hazard: the cells' events are Poisson with the mean (b + hazard) E, where
# b is a known background rate. docs/method.md has the formulas.

from libc.math cimport exp, fabs, log, sqrt

# A fit sees this fraction of a death more that is surely in excess, if the background could account
# for all of its deaths. More keeps it further from 0 where there is no excess, and steadier.
cdef double SURE_DEATHS = 0.3
# Fisher's scoring stops when its next step, which is then taken, gains less than this.
cdef double SMALL_GAIN = 2e-3


cdef Fit fit_excess(
    Local *local, const double *background, int degree, const double *ridge, double *beta
) noexcept nogil:
    """As `fit_polynomial`, but `beta` has the level too, as its third value.

    The leverage is that on the log of the whole hazard, with the background.
    """
    cdef Py_ssize_t i, n = local.n
    cdef int turn
    cdef Fit fit
    cdef double x = local.target, exposure = local.exposure_sums[0], deaths = local.event_sums[0]
    cdef double due = 0, reach = 2, level, share, rate, gain, size, constant, prior, turned
    cdef double step[3]
    cdef double last[3]
    cdef double r[2]
    cdef double m[5]
    cdef double k[5]
    cdef double *rates = local.scratch
    cdef double *scores = local.spare
    for i in range(n):
        due += local.exposure[i] * background[i]
    prior = (PRIOR_EVENTS + SURE_DEATHS * min(due / deaths, 1.0)) / exposure
    if not 0 < fabs(beta[0]) + 4 * fabs(beta[1]) < LARGEST_START:
        beta[0] = beta[1] = 0
        beta[2] = log(max(deaths - due, sqrt(deaths) / 2) / exposure)
    last[0] = last[1] = last[2] = 0
    for turn in range(MOST_STEPS):
        level = exp(beta[2])
        path.tilt(local.ones, local.x, n, beta, rates)
        for i in range(n):
            rate = level * rates[i]
            share = rate / (rate + background[i])
            scores[i] = local.events[i] * share + local.exposure[i] * (prior - rate)
            rates[i] = local.exposure[i] * rate * share  # now the information
        path.moments(scores, local.x, n, k)
        path.moments(rates, local.x, n, m)
        for i in range(5):
            m[i] += prior * local.exposure_sums[i]
        for i in range(2):
            r[i] = k[1 + i] - ridge[i] * beta[i] - k[0] * m[1 + i] / m[0]
        solve(m, m[0], ridge, degree, r, step)
        step[2] = (k[0] - step[0] * m[1] - step[1] * m[2]) / m[0]
        gain = k[0] * k[0] / m[0] + step[0] * r[0] + step[1] * r[1]
        size = fabs(step[2]) + fabs(step[0]) + 4 * fabs(step[1])
        turned = step[0] * last[0] + 16 * step[1] * last[1] + step[2] * last[2]
        if turned < 0:  # it has overshot, so the best lies within the last step
            reach = min(reach, fabs(last[2]) + fabs(last[0]) + 4 * fabs(last[1])) / 2
        elif turn:
            reach = min(1.5 * reach, 2.0)
        for i in range(3):
            last[i] = step[i] / max(1.0, size / reach)
            beta[i] += last[i]
        if not gain > SMALL_GAIN:
            break
    fit.log_hazard = beta[2] + max(min(x * (beta[0] + x * beta[1]), 200.0), -200.0)

    r[0], r[1] = x - m[1] / m[0], x * x - m[2] / m[0]
    solve(m, m[0], ridge, degree, r, step)
    constant = (1 - step[0] * m[1] - step[1] * m[2]) / m[0]
    share = 1 / (1 + local.own_background * exp(-fit.log_hazard))
    fit.leverage = local.own * share * share * (constant + x * (step[0] + x * step[1]))
    for i in range(n):
        scores[i] = (rates[i] + prior * local.exposure[i]) * local.kernel[i]
    path.moments(scores, local.x, n, k)
    fit.variance = spread_of(constant, step, k)
    return fit
