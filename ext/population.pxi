# A population's death rates by age and calendar year, as subjects move through both.

from libc.math cimport INFINITY, exp

import numpy as np

# A subject's weight is held to exp of this, so that sums of its square stay finite.
cdef double LARGEST_LOG_WEIGHT = 100


cdef enum:
    # The columns of `RateGrid.sums`, in the order of BlockSums in _input/background.py.
    EXPOSURE
    EXPECTED
    NET_EXPOSURE
    NET_EXPECTED
    SQUARED_EXPOSURE
    SQUARED_EXPECTED
    SQUARED_RATE
    GROWTH
    BLOCK_SUMS  # their number


cdef struct Walk:
    # One subject: its age and year at time 0, the cell that it is in, and how far it has come.
    double age, year, time
    double total  # the cumulative hazard up to that time
    const double *rates
    Py_ssize_t row, column


cdef class RateGrid:
    """Rates shaped (strata, ages, years), which hold from each of the sorted `ages` and `years`.

    The outer cells go on for ever. Subjects are three rows: their age and year at time 0, and
    their stratum. All times are in years.
    """

    cdef const double[:, :, ::1] rates
    cdef const double[::1] ages, years
    cdef Py_ssize_t rows, columns

    def __cinit__(
        self, const double[:, :, ::1] rates, const double[::1] ages, const double[::1] years
    ):
        self.rows = ages.shape[0]
        self.columns = years.shape[0]
        require(rates.shape[0] > 0 and self.rows > 0 and self.columns > 0, "there are no rates")
        require(rates.shape[1] == self.rows and rates.shape[2] == self.columns, "malformed rates")
        self.rates = rates
        self.ages = ages
        self.years = years

    cdef int check(self, const double[:, ::1] subjects) except -1:
        cdef Py_ssize_t i
        require(subjects.shape[0] == 3, "a subject has an age, a year and a stratum")
        for i in range(subjects.shape[1]):
            if not 0 <= subjects[2, i] < self.rates.shape[0]:
                raise ValueError("no such stratum")
        return 0

    cdef Walk start(self, double age, double year, double stratum) noexcept nogil:
        cdef Walk walk
        walk.age = age
        walk.year = year
        walk.time = 0
        walk.total = 0
        walk.rates = &self.rates[<Py_ssize_t>stratum, 0, 0]
        walk.row = max(first_at_least(&self.ages[0], self.rows, age) - 1, 0)
        walk.column = max(first_at_least(&self.years[0], self.columns, year) - 1, 0)
        return walk

    cdef inline double advance(self, Walk *walk, double time) noexcept nogil:
        """Go on to this time, and return the rate just before it, or at time 0 just after."""
        cdef double birthday, new_year, until, rate
        while True:
            birthday = new_year = INFINITY
            if walk.row + 1 < self.rows:
                birthday = self.ages[walk.row + 1] - walk.age
            if walk.column + 1 < self.columns:
                new_year = self.years[walk.column + 1] - walk.year
            rate = walk.rates[walk.row * self.columns + walk.column]
            until = min(birthday, new_year)
            if not (until < time or until <= 0):
                walk.total += rate * (time - walk.time)
                walk.time = time
                return rate
            # Cross into the next cell of the table, by age or by year.
            walk.total += rate * (until - walk.time)
            walk.time = until
            if birthday < new_year:
                walk.row += 1
            elif walk.column + 1 < self.columns:
                walk.column += 1
            else:
                walk.row += 1

    def follow(self, const double[:, ::1] subjects, const double[:, ::1] times):
        """The cumulative hazard and the rate, shaped (2, subjects, times).

        `times` has an increasing row for each subject, or one for all.
        """
        cdef Py_ssize_t i, j, row
        cdef Py_ssize_t n = subjects.shape[1]
        cdef Py_ssize_t count = times.shape[1]
        cdef Walk walk
        self.check(subjects)
        require(times.shape[0] == 1 or times.shape[0] == n, "columns differ")
        result = np.empty((2, n, count))
        cdef double[:, :, ::1] out = result
        with nogil:
            for i in range(n):
                walk = self.start(subjects[0, i], subjects[1, i], subjects[2, i])
                row = i if times.shape[0] == n else 0
                for j in range(count):
                    out[1, i, j] = self.advance(&walk, times[row, j])
                    out[0, i, j] = walk.total
        return result

    def sums(
        self,
        const double[:, ::1] subjects,
        const double[:, ::1] spans,
        const double[:, ::1] weights,
        const double[::1] edges,
    ):
        """Sums over the time at risk between the edges, and each subject's first and last weight.

        `spans` has the entries and the exits as rows. `weights` has each subject's count, and the
        variance that goes with it. In each block, a subject also has a weight w: 1 over its chance
        of surviving in the population to the block's middle.

        The sums are shaped (blocks, 8). They are the time at risk and the expected deaths: plain,
        with w, and with w² and the variances. Then come the integral of the squared rate, and how
        much the weights of those at risk grow at the start of the block.
        """
        cdef Py_ssize_t i, k, first
        cdef Py_ssize_t n = subjects.shape[1]
        cdef Py_ssize_t blocks = edges.shape[0] - 1
        cdef double entry, stop, low, high, length, expected, count, w, earlier_w, squared
        cdef double start_total, start_time
        cdef double *out
        cdef Walk walk, behind
        self.check(subjects)
        require(spans.shape[0] == weights.shape[0] == 2 and blocks > 0, "malformed rows")
        require(spans.shape[1] == weights.shape[1] == n, "columns differ")
        block_sums = np.zeros((blocks, BLOCK_SUMS))
        end_weights = np.ones((2, n))
        cdef double[:, ::1] totals = block_sums
        cdef double[:, ::1] ends = end_weights
        with nogil:
            for i in range(n):
                walk = self.start(subjects[0, i], subjects[1, i], subjects[2, i])
                entry = spans[0, i]
                stop = spans[1, i]
                count = weights[0, i]
                w = 1
                first = 0
                while first + 1 < blocks and edges[first + 1] <= entry:
                    first += 1
                self.advance(&walk, edges[first])
                for k in range(first, blocks):
                    low = edges[k]
                    high = edges[k + 1]
                    earlier_w = w
                    behind = walk
                    self.advance(&walk, high)
                    w = exp(min((behind.total + walk.total) / 2, LARGEST_LOG_WEIGHT))
                    expected = walk.total - behind.total
                    length = high - low
                    out = &totals[k, 0]
                    if entry > low or stop < high:  # at risk in only a part of the block
                        self.advance(&behind, max(entry, low))
                        start_total = behind.total
                        start_time = behind.time
                        self.advance(&behind, max(min(stop, high), start_time))
                        expected = behind.total - start_total
                        length = behind.time - start_time
                    squared = weights[1, i] * w * w
                    out[EXPOSURE] += count * length
                    out[EXPECTED] += count * expected
                    out[NET_EXPOSURE] += count * w * length
                    out[NET_EXPECTED] += count * w * expected
                    out[SQUARED_EXPOSURE] += squared * length
                    out[SQUARED_EXPECTED] += squared * expected
                    if length > 0:
                        out[SQUARED_RATE] += count * expected * expected / length
                    if k == first:
                        ends[0, i] = w
                    else:
                        out[GROWTH] += count * (w - earlier_w)
                    if not stop > high:
                        break
                ends[1, i] = w
        return block_sums, end_weights
