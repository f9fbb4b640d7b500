# The partial likelihood of Cox's model, in cells of time that each have their own coefficients.
# docs/method.md gives the formulas, and residuals.pxi turns the details into score residuals.
#
# A row has the weight w, the covariates x, the log relative risk η = β·x and the risk r = w·exp(η).
# Each time with events adds to the log likelihood ℓ, the score U and the information J. A sweep
# goes backwards in time, so that a row joins the risk set at its exit and leaves it at its entry.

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
    # Newton's method for the hazard of a period of grouped times takes at most this many steps.
    PROFILE_STEPS = 100

cdef enum:
    # Places in an array of sums, as risk_sums in vector_loops.h lays it out: Σ w, Σ r, and then the
    # p of Σ r·x. The lower triangle of Σ r·x·xᵀ follows, row by row.
    SUM_W = 0
    SUM_R = 1
    SUM_RX = 2

MOST_STRATA = STRATA_DESCRIBED
# The risk set is summed afresh once departures have cancelled all but this share of it.
cdef double CANCELLED = 1e-6
# A cumulative hazard is held to this, so that its exponential stays finite.
cdef double LARGEST_HAZARD = 700
# Newton's steps in the log hazard of a period are held to the first length, and end at the second.
cdef double LONGEST_PROFILE_STEP = 2
cdef double PROFILE_TOLERANCE = 1e-6


cdef struct Sweep:
    double *risk  # the sums over those at risk, without the events of the present time
    double *dead  # the sums over those events
    double *dead_x  # their Σ w·x
    double *row  # the covariates of the row last read
    double *scratch  # each as long as the sums
    double *more_scratch
    const double *beta
    double *score
    double *information  # a triangle
    double *centre  # the events, and their sum of the risk set's mean covariates
    double likelihood
    double *details  # or NULL
    double *relative  # or NULL; each of its rows has a place for every event


cdef inline void add_row(double *sums, const double *x, Py_ssize_t p, double w, double r) \
        noexcept nogil:
    """Add a row of weight w and risk r to the sums. With both negative, it is taken out."""
    cdef Py_ssize_t j, k
    cdef double scaled
    cdef double *triangle = sums + SUM_RX + p
    sums[SUM_W] += w
    sums[SUM_R] += r
    for j in range(p):
        scaled = r * x[j]
        sums[SUM_RX + j] += scaled
        for k in range(j + 1):
            triangle[k] += scaled * x[k]
        triangle += j + 1


cdef inline double event_score(double u) noexcept nogil:
    """The score of an event in a period whose cumulative hazard is u: g = u / (exp(u) − 1)."""
    return u / expm1(min(u, LARGEST_HAZARD)) if u > 1e-12 else 1


cdef inline double event_information(double u, double g) noexcept nogil:
    """The information of that event: h = −dg/d(log u) = g·(u + g − 1)."""
    return g * (min(u, LARGEST_HAZARD) + g - 1)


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
    cdef Py_ssize_t n, p, size  # the numbers of rows, of terms, and of places in the sums
    cdef Py_ssize_t events  # their number, or −1 until `places` is filled in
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
        cdef Py_ssize_t i
        cdef Py_ssize_t n = x.shape[1]
        cdef Py_ssize_t last = strata.shape[0] - 1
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
        self.size = SUM_RX + self.p + self.p * (self.p + 1) // 2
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
        cdef Py_ssize_t k, s
        cdef Py_ssize_t p = self.p
        cdef Py_ssize_t count = betas.shape[0]
        cdef Py_ssize_t strata = self.strata.shape[0] - 1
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
            np.zeros((count, self.size - SUM_RX - p)),
            np.zeros((count, strata if described else 1, 1 + p)),
        )
        cdef double[::1] likelihood = results[0]
        cdef double[:, ::1] score = results[1]
        cdef double[:, ::1] information = results[2]
        cdef double[:, :, ::1] centres = results[3]
        cdef double[:, ::1] scratch = np.zeros((6, self.size))
        sweep.risk = &scratch[0, 0]
        sweep.dead = &scratch[1, 0]
        sweep.row = &scratch[2, 0]
        sweep.dead_x = &scratch[3, 0]
        sweep.scratch = &scratch[4, 0]
        sweep.more_scratch = &scratch[5, 0]
        with nogil:
            for k in range(count):
                sweep.beta = &betas[k, 0]
                sweep.score = &score[k, 0]
                sweep.information = &information[k, 0]
                sweep.likelihood = 0
                for s in range(strata):
                    sweep.centre = &centres[k, s if described else 0, 0]
                    self.sweep_stratum(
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
        cdef Py_ssize_t i, size, inside
        cdef Py_ssize_t present = 0
        cdef bint entered
        cdef double weights[HZ_BLOCK]
        cdef const double *w
        memset(sweep.risk, 0, self.size * sizeof(double))
        while first < stop:
            size = inside = min(stop - first, <Py_ssize_t>HZ_BLOCK)
            w = &self.weights[first]
            if self.delayed:
                inside = 0
                for i in range(size):
                    entered = self.entries[first + i] < time  # 0 or 1, which spares a branch
                    weights[i] = w[i] * entered
                    inside += entered
                w = weights
            if inside:
                path.risk_sums(&self.x[0, first], self.n, self.p, sweep.beta, w, size, sweep.risk)
            present += inside
            first += size
        return present

    cdef Py_ssize_t exits_up_to(self, Py_ssize_t low, Py_ssize_t high, double time) noexcept nogil:
        """The first of the rows from `low` to `high` whose exit is after the time."""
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
        """The first of these places in `by_entry` whose entry is not before the time."""
        cdef Py_ssize_t middle
        while low < high:
            middle = low + (high - low) // 2
            if self.entries[self.by_entry[middle]] < time:
                low = middle + 1
            else:
                high = middle
        return low

    cdef void sweep_stratum(
        self, Sweep *sweep, Py_ssize_t begin, Py_ssize_t end, double low, double high, double *means
    ) noexcept nogil:
        """Go backwards through the exits in (low, high] of the stratum of rows begin to end.

        The rows from `first` to before `top` leave at the present time. `present` counts the rows
        at risk, and `peak` is the largest Σ r since that was last summed afresh.
        """
        cdef Py_ssize_t i, j, top, present, events, survivors
        cdef Py_ssize_t entered = begin
        cdef Py_ssize_t bottom = self.exits_up_to(begin, end, low)
        cdef Py_ssize_t first = self.exits_up_to(bottom, end, high)
        cdef double time, w, eta, peak, mean, ties, dead_eta
        if first == bottom:
            return
        present = self.sum_afresh(sweep, first, end, self.exits[first - 1])
        peak = sweep.risk[SUM_R]
        if self.delayed:
            entered = self.entries_before(begin, end, self.exits[first - 1])
        while first > bottom:
            top = first
            time = self.exits[first - 1]

            # Take out those who have yet to enter.
            while entered > begin and self.entries[self.by_entry[entered - 1]] >= time:
                entered -= 1
                present -= 1
                i = self.by_entry[entered]
                w = self.weights[i]
                add_row(sweep.risk, sweep.row, self.p, -w, -w * exp(self.read(sweep, i)))
            if sweep.risk[SUM_R] < CANCELLED * peak:
                self.sum_afresh(sweep, top, end if present else top, time)
                peak = sweep.risk[SUM_R]

            # Add those who leave now. The events are summed apart from the censored.
            events = 0
            dead_eta = 0
            while first == top or (first > bottom and self.exits[first - 1] == time):
                first -= 1
                w = self.weights[first]
                eta = self.read(sweep, first)
                if self.observed[first]:
                    add_row(sweep.dead, sweep.row, self.p, w, w * exp(eta))
                    events += 1
                    dead_eta += w * eta
                    for j in range(self.p):
                        sweep.dead_x[j] += w * sweep.row[j]
                else:
                    add_row(sweep.risk, sweep.row, self.p, w, w * exp(eta))
            present += top - first
            survivors = present - events

            # Add this time's terms to ℓ, U and J.
            ties = max(sweep.dead[SUM_W], events) if self.counted else events
            if not events:
                mean = sweep.risk[SUM_R] / sweep.risk[SUM_W]
            elif ties < GROUPED_TIES or sweep.relative != NULL:
                ties = min(ties, <double>EFRON_STEPS)
                mean = self.efron(sweep, first, top, <Py_ssize_t>(ties + 0.5), dead_eta)
            elif survivors > 0:
                mean = self.grouped(sweep, first, top)
            else:  # everyone had the event, which says nothing of who is more at risk
                mean = sweep.dead[SUM_R] / sweep.dead[SUM_W]

            # At earlier times, these events are at risk like the rest.
            if events:
                for j in range(self.size):
                    sweep.risk[j] += sweep.dead[j]
                    sweep.dead[j] = 0
                memset(sweep.dead_x, 0, self.p * sizeof(double))
            peak = max(peak, sweep.risk[SUM_R])
            if means != NULL:
                for i in range(first, top):
                    means[i] = mean

    cdef double efron(
        self, Sweep *sweep, Py_ssize_t first, Py_ssize_t top, Py_ssize_t ties, double dead_eta
    ) noexcept nogil:
        """Add the events of one time by Efron's method, and return the mean relative risk then.

        The m ties each have the weight v = Σ w / m. The i-th faces the survivors and the share
        f = 1 − i/m of the tied, so its sums S₀, S₁ and S₂ of r, r·x and r·x·xᵀ are those of the
        survivors plus f times those of the events. With x̄ = S₁/S₀, they add

            to ℓ:  Σ w·η − Σᵢ v·log S₀
            to U:  Σ w·x − Σᵢ v·x̄
            to J:  Σᵢ v·(S₂/S₀ − x̄·x̄ᵀ)

        where Σ w·η over the events is `dead_eta`. The step in the cumulative hazard is Σᵢ v/S₀.
        """
        cdef Py_ssize_t i, j, k
        cdef Py_ssize_t p = self.p
        cdef Py_ssize_t place = 0
        cdef double each = sweep.dead[SUM_W] / ties
        cdef double f, inverse, square, present, risk, with_rest, with_dead, expected_x, mean_x
        # Risks are taken in units of their total, so that their squares stay in range.
        cdef double total = sweep.risk[SUM_R] + sweep.dead[SUM_R]
        cdef double scale = 1 / total
        cdef double step = 0  # Σ v/S₀
        cdef double dead_step = 0  # Σ v·f/S₀
        cdef double squares = 0  # Σ v/S₀²
        cdef double squares_f = 0  # Σ v·f/S₀²
        cdef double squares_ff = 0  # Σ v·f²/S₀²
        cdef double crude_step = 0  # the step if every relative risk were 1
        cdef double log_mean_risk = 0
        cdef double *rest = sweep.scratch  # the survivors' Σ r·x
        cdef double *dead = sweep.more_scratch  # the events' Σ r·x
        cdef double *out

        # Only f differs between the ties, so a few sums over them serve every term.
        for i in range(ties):
            f = 1 - i / <double>ties
            inverse = total / (sweep.risk[SUM_R] + f * sweep.dead[SUM_R])
            present = sweep.risk[SUM_W] + f * sweep.dead[SUM_W]
            if sweep.relative == NULL:
                sweep.likelihood += each * log(inverse * scale)
            else:
                log_mean_risk -= log(inverse * scale * present) / ties
            crude_step += each / present
            step += each * inverse
            dead_step += each * inverse * f
            square = each * inverse * inverse
            squares += square
            squares_f += square * f
            squares_ff += square * f * f
        sweep.likelihood += dead_eta
        sweep.centre[0] += sweep.dead[SUM_W]

        for j in range(p):
            rest[j] = sweep.risk[SUM_RX + j] * scale
            dead[j] = sweep.dead[SUM_RX + j] * scale
            expected_x = step * rest[j] + dead_step * dead[j]  # Σ v·x̄
            sweep.score[j] += sweep.dead_x[j] - expected_x
            sweep.centre[1 + j] += expected_x
            with_rest = squares * rest[j] + squares_f * dead[j]
            with_dead = squares_f * rest[j] + squares_ff * dead[j]
            for k in range(j + 1):
                sweep.information[place + k] += (
                    step * scale * sweep.risk[SUM_RX + p + place + k]
                    + dead_step * scale * sweep.dead[SUM_RX + p + place + k]
                    - with_rest * rest[k] - with_dead * dead[k]
                )
            place += j + 1

        if sweep.relative != NULL:
            for i in range(first, top):
                if self.observed[i]:
                    out = sweep.relative + self.places[i]
                    out[0] = self.read(sweep, i) - log_mean_risk
                    for j in range(p):
                        mean_x = (step * rest[j] + dead_step * dead[j]) / sweep.dead[SUM_W]
                        out[(1 + j) * self.events] = sweep.row[j] - mean_x
        if sweep.details != NULL:
            out = sweep.details + first * (1 + 2 * p)
            out[0] = step * scale
            for j in range(p):
                out[1 + j] = (squares * rest[j] + squares_f * dead[j]) * scale
            for i in range(first, top):
                if self.observed[i]:
                    risk = exp(self.read(sweep, i)) * scale
                    out = sweep.details + i * (1 + 2 * p) + 1 + p
                    for j in range(p):
                        # The score residual: x − x̄, less exp(η)·Σ v·f·(x − x̄)/S₀.
                        mean_x = (step * rest[j] + dead_step * dead[j]) / sweep.dead[SUM_W]
                        out[j] = sweep.row[j] - mean_x - risk * (
                            sweep.row[j] * dead_step - squares_f * rest[j] - squares_ff * dead[j]
                        )
        return crude_step * total / step

    cdef double grouped(self, Sweep *sweep, Py_ssize_t first, Py_ssize_t top) noexcept nogil:
        """Add the events of one period by Prentice and Gloeckler's likelihood.

        With the step Δ in the baseline's cumulative hazard, and u = Δ·exp(η), the period adds

            to ℓ:  Σ w·log(1 − exp(−u)) − Σ w·u
            to U:  Σ w·g·x − Σ w·u·x

        where the first sums are over the events and the second over the survivors. Δ is profiled
        out. So J gains the sum of squares of x about its mean, with the weights w·h for the events
        and w·u for the survivors. The result is the mean relative risk, as in `efron`.
        """
        cdef Py_ssize_t i, j, k
        cdef Py_ssize_t p = self.p
        cdef Py_ssize_t place = 0
        cdef int _
        cdef double w, u, g, h, step, excess, slope, move
        cdef double *curved = sweep.scratch  # sums with the weights of J in place of r
        cdef double *centre = sweep.more_scratch
        cdef double *out

        # Newton's method on log Δ, from the value that would be right if all risks were equal.
        step = log1p(sweep.dead[SUM_R] / sweep.risk[SUM_R]) * sweep.dead[SUM_W] / sweep.dead[SUM_R]
        for _ in range(PROFILE_STEPS):
            excess = slope = step * sweep.risk[SUM_R]
            for i in range(first, top):
                if self.observed[i]:
                    u = step * exp(self.read(sweep, i))
                    g = event_score(u)
                    excess -= self.weights[i] * g
                    slope += self.weights[i] * event_information(u, g)
            move = min(max(excess / slope, -LONGEST_PROFILE_STEP), LONGEST_PROFILE_STEP)
            step *= exp(-move)
            if not fabs(move) > PROFILE_TOLERANCE:
                break

        # The survivors' terms, and then those of the events.
        for j in range(self.size):
            curved[j] = step * sweep.risk[j]
        sweep.likelihood -= curved[SUM_R]
        for j in range(p):
            sweep.score[j] -= curved[SUM_RX + j]
        for i in range(first, top):
            if self.observed[i]:
                w = self.weights[i]
                u = step * exp(self.read(sweep, i))
                g = event_score(u)
                h = event_information(u, g)
                sweep.likelihood += w * log(-expm1(-u))
                add_row(curved, sweep.row, p, 0, w * h)
                for j in range(p):
                    sweep.score[j] += w * g * sweep.row[j]

        sweep.centre[0] += sweep.dead[SUM_W]
        for j in range(p):
            centre[j] = curved[SUM_RX + j] / curved[SUM_R]
            sweep.centre[1 + j] += sweep.dead[SUM_W] * centre[j]
            for k in range(j + 1):
                sweep.information[place + k] += (
                    curved[SUM_RX + p + place + k] - curved[SUM_RX + j] * centre[k]
                )
            place += j + 1
        if sweep.details != NULL:
            out = sweep.details + first * (1 + 2 * p)
            out[0] = step
            for j in range(p):
                out[1 + j] = step * centre[j]
            for i in range(first, top):
                if self.observed[i]:
                    g = event_score(step * exp(self.read(sweep, i)))
                    out = sweep.details + i * (1 + 2 * p) + 1 + p
                    for j in range(p):
                        out[j] = g * (sweep.row[j] - centre[j])
        return log1p(sweep.dead[SUM_W] / sweep.risk[SUM_W]) / step
