# The compiled kernels: for each (t, b), a row of coefficients and the window that matters.

from libc.math cimport INFINITY, M_PI, exp, fabs, log, log1p, sqrt, tgamma

import numpy as np

cdef enum Family:
    GAMMA
    GAMMA1
    RIG
    LOGNORMAL
    WEIBULL
    BETA
    GAUSSIAN
    EPANECHNIKOV

FAMILIES = {
    "gamma": GAMMA,
    "gamma1": GAMMA1,
    "rig": RIG,
    "lognormal": LOGNORMAL,
    "weibull": WEIBULL,
    "beta": BETA,
    "gaussian": GAUSSIAN,
    "epanechnikov": EPANECHNIKOV,
}

# Stands for log(0). It is finite so that a zero exponent gives 0 * log(0) = 0.
cdef double LOG_ZERO = -1e300
# Above this shape, (shape - 1) * log(s) would lose more than 1e-11 to cancellation.
cdef double CENTRED_SHAPE = 4000
# The centred form is used only while every node is within this share of the mode from it.
cdef double CENTRED_REACH = 0.2
# A window never reaches below this log of the kernel, where the exponential is about to underflow.
cdef double LOWEST_LEVEL = -700
cdef double LOG_ROOT_TWO_PI = 0.5 * log(2 * M_PI)


cdef struct Window:
    hz_row row
    Py_ssize_t first, last  # the nodes [first, last) carry all that matters
    bint known  # False for a family that has no coefficients here


cdef inline double safe_log(double x) noexcept nogil:
    return log(x) if x > 0 else LOG_ZERO


cdef double log_peak(double a) noexcept nogil:
    """log(a^a exp(-a) / a!), by Stirling's series where the terms would cancel."""
    cdef double r
    if a <= 0:
        return 0
    if a < 15:
        return a * log(a) - a - log(tgamma(a + 1))
    r = 1 / (a * a)
    return -LOG_ROOT_TWO_PI - 0.5 * log(a) - (
        1. / 12 - r * (1. / 360 - r * (1. / 1260 - r * (1. / 1680 - r / 1188)))
    ) / a


cdef double log_kernel(const hz_row *row, double f, double g) noexcept nogil:
    """The exponent of the forms in vector.h, for placing windows."""
    cdef double z
    if row.form == HZ_POWER or (row.form == HZ_POWER_CENTRED and row.a < 1e10):
        return row.c + row.a * (f - row.p) - row.q * (g - row.m)
    if row.form == HZ_POWER_CENTRED:
        z = (g - row.m) / row.m
        return row.c + row.a * (log1p(z) - z)
    if row.form == HZ_RECIPROCAL:
        return row.c - 0.5 * f - row.q * (g - row.m) * ((g - row.m) / g)
    z = row.q * (f - row.p)
    if row.form == HZ_BELL:
        return row.c - 0.5 * z * z
    return row.c + z - exp(z) - f


cdef class KernelNodes:
    """A compiled kernel bound to sorted times s, with the features of s computed once.

    `low` and `high` are the ends of the Beta and Epanechnikov kernels' interval. A window leaves
    out the nodes where the kernel is below exp(-cut) of its largest value on any node.
    """

    cdef Family family
    cdef double low, high, cut
    # The features of vector.h. g is s, and f is log s or s. For the Beta kernel they are log x and
    # log(1 − x), where x is the place of s in the interval.
    cdef const double[::1] s, f, g
    cdef Py_ssize_t size, first, last  # the nodes [first, last) lie in the kernel's support

    def __cinit__(self, str family, double low, double high, nodes not None, double cut):
        require(family in FAMILIES, f"there is no compiled kernel named {family!r}")
        self.family = FAMILIES[family]
        self.low = low
        self.high = high
        self.cut = cut
        self.s = self.f = self.g = nodes
        self.size = self.s.shape[0]
        self.first = 0
        self.last = self.size
        if self.family == BETA:
            self.first = np.searchsorted(nodes, low)
            self.last = np.searchsorted(nodes, high, side="right")
            self.f = logarithms((nodes - low) / (high - low))
            self.g = logarithms((high - nodes) / (high - low))
        elif self.family != GAUSSIAN and self.family != EPANECHNIKOV:
            self.f = logarithms(nodes)
            if self.family != GAMMA and self.family != GAMMA1:
                self.first = np.searchsorted(nodes, 0, side="right")
        require(self.window(1, 1).known, f"the kernel {family!r} has no coefficients in window()")

    cdef Window window(self, double t, double b) noexcept nogil:
        """The coefficients of the kernel at (t, b) in its form of vector.h, and its nodes."""
        cdef Window window
        cdef hz_row *row = &window.row
        cdef double span, ratio, farthest
        cdef double mode = t
        window.first = window.last = 0
        window.known = True
        row.form = HZ_POWER
        row.c = row.a = row.p = row.q = row.m = 0
        if not b > 0:
            return window
        if self.family == EPANECHNIKOV:
            if self.size and self.low <= t <= self.high:
                self.parabola(t, b, &window)
            return window
        if self.family == GAMMA or self.family == GAMMA1:
            # κ = κ(m)·(s/m)^a·exp(−(s − m)/b) about the mode m, where a = m/b is the shape less 1.
            if self.family == GAMMA:
                mode = t - b if t >= 2 * b else 0.25 * t * (t / b)
            row.a = mode / b
            row.q = 1 / b
            row.m = mode
            row.c = log_peak(row.a) - log(b)
            row.p = log(mode) if mode > 0 else 0
            if row.a > CENTRED_SHAPE:
                row.form = HZ_POWER_CENTRED
        elif self.family == BETA:
            if not self.low <= t <= self.high:
                return window
            # κ ∝ x^a·(1 − x)^(−q), again written about its mode.
            span = self.high - self.low
            row.a = (t - self.low) / span / b
            row.q = -(self.high - t) / span / b
            row.p = log(row.a * b) if row.a > 0 else 0
            row.m = log(-row.q * b) if row.q < 0 else 0
            row.c = log1p(1 / b) + log_peak(row.a) + log_peak(-row.q) - log_peak(1 / b)
            row.c -= log(span)
        elif self.family == RIG:
            row.form = HZ_RECIPROCAL
            row.q = 0.5 / b
            row.m = max(t - b, 0.0)
            row.c = -LOG_ROOT_TWO_PI - 0.5 * log(b)
            ratio = row.m / b
            mode = row.m * ratio / (0.5 + sqrt(0.25 + ratio * ratio))
        elif self.family == GAUSSIAN:
            row.form = HZ_BELL
            row.p = t
            row.q = 1 / b
            row.c = -LOG_ROOT_TWO_PI - log(b)
        elif (self.family == LOGNORMAL or self.family == WEIBULL) and not t > 0:
            return window  # they collapse at t = 0
        elif self.family == LOGNORMAL:
            row.form = HZ_BELL
            row.p = log(t)
            row.q = 1 / b
            row.c = -LOG_ROOT_TWO_PI - log(b) - row.p - 0.5 * b * b
        elif self.family == WEIBULL:
            row.form = HZ_EXTREME
            row.p = log(t)
            row.q = 1 / b
            row.c = -log(b)
            mode = t * exp(b * log1p(-b)) if b < 1 else 0
        else:
            window.known = False
            return window
        if self.first < self.last:
            self.around(mode, &window)
        if row.form == HZ_POWER_CENTRED and window.first < window.last:
            farthest = max(fabs(self.s[window.first] - mode), fabs(self.s[window.last - 1] - mode))
            if not farthest < CENTRED_REACH * mode:
                row.form = HZ_POWER  # every node is far out in the tail
        return window

    cdef void around(self, double mode, Window *window) noexcept nogil:
        """Bisect on both sides of a unimodal kernel's mode for where it falls below the cut."""
        cdef Py_ssize_t split = self.first + first_at_least(
            &self.s[self.first], self.last - self.first, mode
        )
        cdef double level = -INFINITY
        if split > self.first:
            level = self.log_at(&window.row, split - 1)
        if split < self.last:
            level = max(level, self.log_at(&window.row, split))
        level = max(level - self.cut, LOWEST_LEVEL)
        window.first = self.crossing(&window.row, self.first, split, level, True)
        window.last = self.crossing(&window.row, split, self.last, level, False)

    cdef inline double log_at(self, const hz_row *row, Py_ssize_t i) noexcept nogil:
        return log_kernel(row, self.f[i], self.g[i])

    cdef Py_ssize_t crossing(
        self, const hz_row *row, Py_ssize_t low, Py_ssize_t high, double level, bint rising
    ) noexcept nogil:
        """The first node at which the log kernel has risen to the level, or fallen below it."""
        cdef Py_ssize_t middle
        while low < high:
            middle = low + (high - low) // 2
            if (self.log_at(row, middle) >= level) == rising:
                high = middle
            else:
                low = middle + 1
        return low

    cdef void parabola(self, double t, double b, Window *window) noexcept nogil:
        """Epanechnikov's kernel, or within b of an end Müller and Wang's boundary kernel."""
        cdef hz_row *row = &window.row
        cdef double scale, level
        cdef double left = t - b
        cdef double right = t + b
        cdef double reach = 1
        cdef double side = 1
        if left < self.low:
            left = self.low
            reach = (t - self.low) / b
        elif right > self.high:
            right = self.high
            reach = (self.high - t) / b
            side = -1
        # 12 (1 + u) / (1 + q)^4 (u (1 - 2q) + (3q² - 2q + 1) / 2); at q = 1, 3 (1 - u²) / 4.
        scale = 12 / ((1 + reach) * (1 + reach) * (1 + reach) * (1 + reach) * b)
        level = 0.5 * (3 * reach * reach - 2 * reach + 1)
        row.form = HZ_PARABOLA
        row.p = t
        row.q = side / b
        row.c = scale * level
        row.m = scale * (1 - 2 * reach)
        row.a = row.c + row.m
        window.first = first_at_least(&self.s[0], self.size, left)
        window.last = first_at_least(&self.s[0], self.size, right)
        while window.last < self.size and self.s[window.last] == right:
            window.last += 1


cdef object logarithms(const double[::1] values):
    cdef Py_ssize_t i
    result = np.empty(values.shape[0])
    cdef double[::1] out = result
    with nogil:
        for i in range(values.shape[0]):
            out[i] = safe_log(values[i])
    return result
