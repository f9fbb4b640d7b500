# The partial likelihood of Cox's model, in cells of time that each have their own coefficients.
# docs/method.md gives the formulas, and residuals.pxi turns the details into score residuals.

from libc.math cimport exp, expm1, fabs, log, log1p
from libc.stdint cimport uint8_t
from libc.string cimport memset

import numpy as np

cdef enum:
    # From this many tied events, the exact likelihood of grouped times replaces Efron's
    # approximation. Fewer would bias it, since it has a parameter for each time.
    GROUPED_TIES = 30
    # Beside a background, Efron's approximation is used for any ties, in at most this many steps.
    EFRON_STEPS = 1000
    # Each cell's mean covariates are given for up to this many strata.
    STRATA_DESCRIBED = 100

MOST_STRATA = STRATA_DESCRIBED
# The risk set is summed afresh once departures have cancelled all but this share of it.
cdef double CANCELLED = 1e-6


cdef struct Sweep:
    # Sums are laid out as by risk_sums in vector_loops.h: w, r, r x, and a triangle of r x x.
    double *risk  # over those at risk, without the events of the present time
    double *dead  # over those events
    double *row  # the covariates of the row last read
    double *first  # scratch, as long as a row
    double *second
    double *third
    const double *beta
    double *score
    double *information  # a triangle
    double *centre  # the events, and their sum of the risk set's mean covariates
    double likelihood
    double *details  # or NULL
    double *relative  # or NULL; each of its rows has a place for every event


cdef inline void add_row(double *sums, const double *x, Py_ssize_t p, double w, double r) \
        noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double scaled
    cdef double *second = sums + 2 + p
    sums[0] += w
    sums[1] += r
    for j in range(p):
        scaled = r * x[j]
        sums[2 + j] += scaled
        for k in range(j + 1):
            second[k] += scaled * x[k]
        second += j + 1


cdef inline double lost_share(double u) noexcept nogil:
    """u / (exp(u) − 1): the score of an event in a period whose cumulative hazard is u."""
    return u / expm1(min(u, 700.0)) if u > 1e-12 else 1


cdef class RiskRows:
    """Rows sorted by stratum and then by exit, each at risk for entry < t ≤ exit.

    `x` has a row for each term. `by_entry` sorts the rows of each stratum by entry, and `strata`
    holds the bounds between strata. With `counted`, a weight is a number of identical rows.
    """

    cdef const double[:, ::1] x
    cdef const double[::1] exits, weights, entries
    cdef const uint8_t[::1] observed
    cdef const Py_ssize_t[::1] by_entry, strata
    cdef Py_ssize_t[::1] places  # of each row among the events, once they are needed
    cdef Py_ssize_t n, p, size, events
    cdef bint delayed, counted

    def __cinit__(
        self,
        const double[:, ::1] x,
        const double[::1] exits,
        const uint8_t[::1] observed,
        const double[::1] weights,
        const double[::1] entries or None,
        const Py_ssize_t[::1] by_entry or None,
        const Py_ssize_t[::1] strata,
        bint counted,
    ):
        cdef Py_ssize_t i, n = x.shape[1], last = strata.shape[0] - 1
        require(n > 0 and x.shape[0] > 0, "there must be rows and terms")
        require(exits.shape[0] == observed.shape[0] == weights.shape[0] == n, "columns differ")
        require(last > 0 and strata[0] == 0 and strata[last] == n, "strata must cover the rows")
        for i in range(last):
            require(strata[i] <= strata[i + 1], "the bounds of strata must increase")
        self.delayed = entries is not None
        if self.delayed:
            require(by_entry is not None, "entries lack their order")
            require(entries.shape[0] == by_entry.shape[0] == n, "columns differ")
            for i in range(n):
                require(0 <= by_entry[i] < n, "no such row")
            self.entries = entries
            self.by_entry = by_entry
        self.x = x
        self.exits = exits
        self.observed = observed
        self.weights = weights
        self.strata = strata
        self.counted = counted
        self.n = n
        self.p = x.shape[0]
        self.size = 2 + self.p + self.p * (self.p + 1) // 2
        self.events = -1

    def cells(
        self,
        const double[::1] edges,
        const double[:, ::1] betas,
        double[::1] mean_risk or None,
        double[:, ::1] details or None,
        double[:, ::1] relative or None=None,
    ):
        """For each cell (edges[k], edges[k + 1]]: log likelihood, score, information and centres.

        The information is a lower triangle, row by row. The centres are, for each stratum, its
        events and their sum of the risk set's mean covariates.

        For the rows that leave in these cells, `mean_risk` gets the mean relative risk of those
        then at risk. A row of `details` gets the step in the cumulative hazard and that step times
        the mean covariates, if it is the first at its time, and then its own score residual at
        that time, if it is an event.

        A column of `relative` gets an event's log risk and covariates, less those of its risk set.
        The log likelihood is then left unfinished.
        """
        cdef Py_ssize_t k, s, p = self.p, count = betas.shape[0], strata = self.strata.shape[0] - 1
        cdef bint described = strata <= STRATA_DESCRIBED
        cdef double *means = NULL
        cdef Sweep sweep
        require(edges.shape[0] == count + 1 and betas.shape[1] == p, "malformed cells")
        sweep.details = sweep.relative = NULL
        if mean_risk is not None:
            require(mean_risk.shape[0] == self.n, "columns differ")
            means = &mean_risk[0]
        if details is not None:
            require(details.shape[0] == self.n and details.shape[1] == 1 + 2 * p, "columns differ")
            sweep.details = &details[0, 0]
        if relative is not None:
            if self.events < 0:
                marks = np.asarray(self.observed) > 0
                self.places = np.cumsum(marks, dtype=np.intp) - 1
                self.events = np.count_nonzero(marks)
            require(relative.shape[0] == 1 + p, "terms differ")
            require(relative.shape[1] == self.events > 0, "events differ")
            sweep.relative = &relative[0, 0]
        results = (
            np.zeros(count),
            np.zeros((count, p)),
            np.zeros((count, self.size - 2 - p)),
            np.zeros((count, strata if described else 1, 1 + p)),
        )
        cdef double[::1] likelihood = results[0]
        cdef double[:, ::1] score = results[1], information = results[2]
        cdef double[:, :, ::1] centres = results[3]
        cdef double[:, ::1] scratch = np.zeros((6, self.size))
        sweep.risk = &scratch[0, 0]
        sweep.dead = &scratch[1, 0]
        sweep.row = &scratch[2, 0]
        sweep.first = &scratch[3, 0]
        sweep.second = &scratch[4, 0]
        sweep.third = &scratch[5, 0]
        with nogil:
            for k in range(count):
                sweep.beta = &betas[k, 0]
                sweep.score = &score[k, 0]
                sweep.information = &information[k, 0]
                sweep.likelihood = 0
                for s in range(strata):
                    sweep.centre = &centres[k, s if described else 0, 0]
                    self.stratum(
                        &sweep, self.strata[s], self.strata[s + 1], edges[k], edges[k + 1], means
                    )
                likelihood[k] = sweep.likelihood
        return results

    cdef double read(self, Sweep *sweep, Py_ssize_t i) noexcept nogil:
        """Copy row i, and return its log relative risk."""
        cdef Py_ssize_t j
        cdef double total = 0
        for j in range(self.p):
            sweep.row[j] = self.x[j, i]
            total += sweep.beta[j] * sweep.row[j]
        return min(max(total, -HZ_LOG_RISK), HZ_LOG_RISK)

    cdef Py_ssize_t sum_afresh(self, Sweep *sweep, Py_ssize_t first, Py_ssize_t stop, double time) \
            noexcept nogil:
        """Sum those of these rows that entered before the time, and return their number."""
        cdef Py_ssize_t i, size, inside, present = 0
        cdef double weights[HZ_BLOCK]
        cdef const double *w
        memset(sweep.risk, 0, self.size * sizeof(double))
        while first < stop:
            size = inside = min(stop - first, <Py_ssize_t>HZ_BLOCK)
            w = &self.weights[first]
            if self.delayed:
                inside = 0
                for i in range(size):
                    weights[i] = w[i] * (self.entries[first + i] < time)
                    inside += self.entries[first + i] < time
                w = weights
            if inside:
                path.risk_sums(&self.x[0, first], self.n, self.p, sweep.beta, w, size, sweep.risk)
            present += inside
            first += size
        return present

    cdef Py_ssize_t exits_up_to(self, Py_ssize_t low, Py_ssize_t high, double time) noexcept nogil:
        cdef Py_ssize_t middle
        while low < high:
            middle = low + (high - low) // 2
            if self.exits[middle] <= time:
                low = middle + 1
            else:
                high = middle
        return low

    cdef Py_ssize_t entries_before(self, Py_ssize_t low, Py_ssize_t high, double time) \
            noexcept nogil:
        cdef Py_ssize_t middle
        while low < high:
            middle = low + (high - low) // 2
            if self.entries[self.by_entry[middle]] < time:
                low = middle + 1
            else:
                high = middle
        return low

    cdef void stratum(
        self, Sweep *sweep, Py_ssize_t begin, Py_ssize_t end, double low, double high, double *means
    ) noexcept nogil:
        """Go backwards through one stratum's exits in (low, high]."""
        cdef Py_ssize_t i, j, top, entered = begin, present, events, survivors
        cdef Py_ssize_t bottom = self.exits_up_to(begin, end, low)
        cdef Py_ssize_t first = self.exits_up_to(bottom, end, high)
        cdef double time, w, eta, peak, mean, ties, own
        if first == bottom:
            return
        present = self.sum_afresh(sweep, first, end, self.exits[first - 1])
        peak = sweep.risk[1]
        if self.delayed:
            entered = self.entries_before(begin, end, self.exits[first - 1])
        while first > bottom:
            top = first
            time = self.exits[first - 1]
            while entered > begin and self.entries[self.by_entry[entered - 1]] >= time:
                entered = entered - 1
                present = present - 1
                i = self.by_entry[entered]
                w = self.weights[i]
                add_row(sweep.risk, sweep.row, self.p, -w, -w * exp(self.read(sweep, i)))
            if sweep.risk[1] < CANCELLED * peak:
                self.sum_afresh(sweep, top, end if present else top, time)
                peak = sweep.risk[1]
            events = 0
            own = 0
            while first == top or (first > bottom and self.exits[first - 1] == time):
                first -= 1
                w = self.weights[first]
                eta = self.read(sweep, first)
                if self.observed[first]:
                    add_row(sweep.dead, sweep.row, self.p, w, w * exp(eta))
                    events = events + 1
                    own = own + w * eta
                    for j in range(self.p):
                        sweep.first[j] += w * sweep.row[j]
                else:
                    add_row(sweep.risk, sweep.row, self.p, w, w * exp(eta))
            present += top - first
            survivors = present - events
            ties = max(sweep.dead[0], events) if self.counted else events
            if not events:
                mean = sweep.risk[1] / sweep.risk[0]
            elif ties < GROUPED_TIES or sweep.relative != NULL:
                ties = min(ties, <double>EFRON_STEPS)
                mean = self.efron(sweep, first, top, <Py_ssize_t>(ties + 0.5), own)
            elif survivors > 0:
                mean = self.grouped(sweep, first, top)
            else:  # everyone had the event, which says nothing of who is more at risk
                mean = sweep.dead[1] / sweep.dead[0]
            if events:
                for j in range(self.size):
                    sweep.risk[j] += sweep.dead[j]
                    sweep.dead[j] = 0
                memset(sweep.first, 0, self.p * sizeof(double))
            peak = max(peak, sweep.risk[1])
            if means != NULL:
                for i in range(first, top):
                    means[i] = mean

    cdef double efron(
        self, Sweep *sweep, Py_ssize_t first, Py_ssize_t top, Py_ssize_t ties, double own
    ) noexcept nogil:
        """Add the events of one time, and return the mean relative risk then.

        Each tied event faces the survivors, and a share `left` of the tied. `own` is the events'
        sum of log risks, and sweep.first their sum of covariates.
        """
        cdef Py_ssize_t i, j, k, p = self.p, place = 0
        cdef double each = sweep.dead[0] / ties, left, inverse, share, risk, with_rest, with_dead
        cdef double step = 0, dead_step = 0, plain = 0, a = 0, b = 0, c = 0, d = 0
        cdef double total = sweep.risk[1] + sweep.dead[1], scale = 1 / total, level = 0, present
        cdef double *rest = sweep.second
        cdef double *dead = sweep.third
        cdef double *out
        for i in range(ties):
            left = 1 - i / <double>ties
            inverse = total / (sweep.risk[1] + left * sweep.dead[1])  # in units of the total
            present = sweep.risk[0] + left * sweep.dead[0]
            if sweep.relative == NULL:
                sweep.likelihood += each * log(inverse * scale)
            else:
                level += log(inverse * scale * present) / ties
            plain += each / present
            step += each * inverse
            dead_step += each * inverse * left
            share = each * inverse * inverse
            a = a + share
            b = b + share * left
            c = c + share * left * left
        sweep.likelihood += own
        sweep.centre[0] += sweep.dead[0]
        for j in range(p):
            rest[j] = sweep.risk[2 + j] * scale
            dead[j] = sweep.dead[2 + j] * scale
            d = step * rest[j] + dead_step * dead[j]
            sweep.score[j] += sweep.first[j] - d
            sweep.centre[1 + j] += d
            with_rest = a * rest[j] + b * dead[j]
            with_dead = b * rest[j] + c * dead[j]
            for k in range(j + 1):
                sweep.information[place + k] += (
                    step * scale * sweep.risk[2 + p + place + k]
                    + dead_step * scale * sweep.dead[2 + p + place + k]
                    - with_rest * rest[k] - with_dead * dead[k]
                )
            place += j + 1
        if sweep.relative != NULL:
            for i in range(first, top):
                if self.observed[i]:
                    out = sweep.relative + self.places[i]
                    out[0] = self.read(sweep, i) + level
                    for j in range(p):
                        d = (step * rest[j] + dead_step * dead[j]) / sweep.dead[0]
                        out[(1 + j) * self.events] = sweep.row[j] - d
        if sweep.details != NULL:
            out = sweep.details + first * (1 + 2 * p)
            out[0] = step * scale
            for j in range(p):
                out[1 + j] = (a * rest[j] + b * dead[j]) * scale
            for i in range(first, top):
                if self.observed[i]:
                    risk = exp(self.read(sweep, i)) * scale
                    out = sweep.details + i * (1 + 2 * p) + 1 + p
                    for j in range(p):
                        out[j] = (
                            sweep.row[j] - (step * rest[j] + dead_step * dead[j]) / sweep.dead[0]
                            - risk * (sweep.row[j] * dead_step - b * rest[j] - c * dead[j])
                        )
        return plain * total / step

    cdef double grouped(self, Sweep *sweep, Py_ssize_t first, Py_ssize_t top) noexcept nogil:
        """The same by Prentice and Gloeckler's likelihood, with the period's hazard profiled."""
        cdef Py_ssize_t i, j, k, p = self.p, place = 0
        cdef int _
        cdef double w, u, g, h, value, slope, move
        cdef double step = log1p(sweep.dead[1] / sweep.risk[1]) * sweep.dead[0] / sweep.dead[1]
        cdef double *curved = sweep.second
        cdef double *centre = sweep.third
        cdef double *out
        for _ in range(100):  # Newton's method on the logarithm of the step
            value = slope = step * sweep.risk[1]
            for i in range(first, top):
                if self.observed[i]:
                    u = step * exp(self.read(sweep, i))
                    g = lost_share(u)
                    value -= self.weights[i] * g
                    slope += self.weights[i] * g * (min(u, 700.0) + g - 1)
            move = min(max(value / slope, -2.0), 2.0)
            step *= exp(-move)
            if not fabs(move) > 1e-6:
                break
        for j in range(self.size):
            curved[j] = step * sweep.risk[j]
        sweep.likelihood -= curved[1]
        for j in range(p):
            sweep.score[j] -= curved[2 + j]
        for i in range(first, top):
            if self.observed[i]:
                w = self.weights[i]
                u = step * exp(self.read(sweep, i))
                g = lost_share(u)
                h = g * (min(u, 700.0) + g - 1)
                sweep.likelihood += w * log(-expm1(-u))
                add_row(curved, sweep.row, p, 0, w * h)
                for j in range(p):
                    sweep.score[j] += w * g * sweep.row[j]
        sweep.centre[0] += sweep.dead[0]
        for j in range(p):
            centre[j] = curved[2 + j] / curved[1]
            sweep.centre[1 + j] += sweep.dead[0] * centre[j]
            for k in range(j + 1):
                sweep.information[place + k] += (
                    curved[2 + p + place + k] - curved[2 + j] * centre[k]
                )
            place += j + 1
        if sweep.details != NULL:
            out = sweep.details + first * (1 + 2 * p)
            out[0] = step
            for j in range(p):
                out[1 + j] = step * centre[j]
            for i in range(first, top):
                if self.observed[i]:
                    g = lost_share(step * exp(self.read(sweep, i)))
                    out = sweep.details + i * (1 + 2 * p) + 1 + p
                    for j in range(p):
                        out[j] = g * (sweep.row[j] - centre[j])
        return log1p(sweep.dead[0] / sweep.risk[0]) / step
