# Risk sets over sorted times, and single passes over the resulting table.

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

import numpy as np

# Times this close, relative to their size, differ only by floating-point arithmetic, and are tied
# at the first of them. It allows for the difference of two dates in decimal years.
cdef double TIED = 1e-9
SAME_TIME = TIED


def pack_exits(const double[::1] times, const uint8_t[::1] observed):
    """One integer a row that sorts by time and carries the event flag in its lowest bit.

    The bits of a non-negative double sort as it does, and its sign bit is free. Sorting these
    keys is several times faster than an argsort of the times.
    """
    cdef Py_ssize_t i
    cdef Py_ssize_t n = times.shape[0]
    cdef uint64_t pattern
    require(observed.shape[0] == n, "times and observed differ in length")
    result = np.empty(n, dtype=np.uint64)
    cdef uint64_t[::1] keys = result
    with nogil:
        for i in range(n):
            memcpy(&pattern, &times[i], 8)
            keys[i] = (pattern << 1) | (observed[i] != 0)
    return result


cdef inline double time_of(uint64_t key) noexcept nogil:
    cdef double time
    key >>= 1
    memcpy(&time, &key, 8)
    return time


def sweep_exits(uint64_t[::1] keys):
    """(times, events, at_risk) for unweighted rows followed from 0. Overwrites the sorted keys."""
    cdef Py_ssize_t i
    cdef Py_ssize_t row = -1
    cdef Py_ssize_t n = keys.shape[0]
    cdef uint64_t key
    cdef double limit = -1
    events_array = np.empty(n)
    at_risk_array = np.empty(n)
    cdef double[::1] events = events_array
    cdef double[::1] at_risk = at_risk_array
    with nogil:
        for i in range(n):
            key = keys[i]
            if not time_of(key) <= limit:  # a new time, and not a tie with the last
                row += 1
                limit = time_of(key) * (1 + TIED)
                keys[row] = key >> 1  # the bits of the time itself
                events[row] = <int>(key & 1)
                at_risk[row] = n - i
            else:
                events[row] += <int>(key & 1)
    return np.asarray(keys).view(np.float64)[:row + 1], events_array[:row + 1], \
        at_risk_array[:row + 1]


def sweep_general(
    const uint64_t[::1] keys,
    const double[::1] exit_weights or None,
    const double[::1] entries,
    const double[::1] entry_weights or None,
    bint squares,
):
    """(times, events, at_risk, exits, entered, squared) with weights (or None) and delayed entry.

    `keys` and `entries` are sorted, and `entries` holds only those after time 0. `entered` is
    None without entries, and `squared`, the events' squared weights, is None unless asked for.
    The sweep runs backwards, so that the small risk sets of the tail carry no rounding error
    from the large ones.
    """
    cdef Py_ssize_t i = keys.shape[0]
    cdef Py_ssize_t j = entries.shape[0]
    cdef Py_ssize_t size = i + j
    cdef Py_ssize_t row = size
    cdef bint weighted = exit_weights is not None
    cdef bint delayed = j > 0
    cdef double time, weight, died, died_squared, left, arrived
    cdef double present = 0
    if weighted:
        require(exit_weights.shape[0] == i, "keys and weights differ in length")
        require(entry_weights is not None and entry_weights.shape[0] == j, "entries lack weights")
    wanted = True, True, True, True, delayed, squares
    columns = [np.empty(size if is_wanted else 0) for is_wanted in wanted]
    cdef double[::1] times = columns[0]
    cdef double[::1] events = columns[1]
    cdef double[::1] at_risk = columns[2]
    cdef double[::1] exits = columns[3]
    cdef double[::1] entered = columns[4]
    cdef double[::1] squared = columns[5]
    with nogil:
        while i > 0 or j > 0:
            # The latest time that remains, among the i exits and the j entries.
            if j == 0 or (i > 0 and time_of(keys[i - 1]) > entries[j - 1]):
                time = time_of(keys[i - 1])
            else:
                time = entries[j - 1]
            died = died_squared = left = arrived = 0
            # "not below" rather than "equal": every round consumes a row, even of NaN.
            while j > 0 and not entries[j - 1] < time:
                j -= 1
                arrived += entry_weights[j] if weighted else 1
            present -= arrived
            if present < 0 or keys.shape[0] - i == entries.shape[0] - j:
                present = 0  # nobody is left, whatever rounding says
            while i > 0 and not time_of(keys[i - 1]) < time:
                i -= 1
                weight = exit_weights[i] if weighted else 1
                left += weight
                if keys[i] & 1:
                    died += weight
                    died_squared += weight * weight
            row -= 1
            present += left
            times[row] = time
            events[row] = died
            at_risk[row] = present
            exits[row] = left
            if delayed:
                entered[row] = arrived
            if squares:
                squared[row] = died_squared
        # Tie the times that differ only by rounding error, in the direction that sweep_exits does.
        j = row
        for i in range(row + 1, size):
            if times[i] <= times[j] * (1 + TIED):
                events[j] += events[i]
                exits[j] += exits[i]
                if delayed:
                    entered[j] += entered[i]
                if squares:
                    squared[j] += squared[i]
                continue
            j += 1
            times[j] = times[i]
            events[j] = events[i]
            at_risk[j] = at_risk[i]
            exits[j] = exits[i]
            if delayed:
                entered[j] = entered[i]
            if squares:
                squared[j] = squared[i]
    return tuple([column[row:j + 1] if len(column) else None for column in columns])


def increments(
    const double[::1] times,
    const double[::1] events,
    const double[::1] squared,
    const double[::1] at_risk,
):
    """(s, d/Y, squared/Y²) at the times that have events: the Nelson-Aalen weighting."""
    cdef Py_ssize_t i
    cdef Py_ssize_t count = 0
    cdef Py_ssize_t n = times.shape[0]
    cdef double share
    require(events.shape[0] == squared.shape[0] == at_risk.shape[0] == n, "columns differ")
    cdef double[::1] s, w, v
    columns = np.empty(n), np.empty(n), np.empty(n)
    s, w, v = columns
    with nogil:
        for i in range(n):  # writes every row and keeps some: no branch to mispredict
            share = 1 / at_risk[i]
            s[count] = times[i]
            w[count] = events[i] * share
            v[count] = squared[i] * share * share
            count += events[i] > 0
    return tuple([column[:count] for column in columns])


def cumulative_search(
    const double[::1] amounts, const double[::1] totals, Py_ssize_t block, const double[::1] levels
):
    """For each level, the first row at which the running total of the amounts reaches it.

    totals[k] is the running total at the end of the k-th block of rows.
    """
    cdef Py_ssize_t i, j, k
    cdef Py_ssize_t n = amounts.shape[0]
    cdef double running
    require(n > 0 and block > 0 and totals.shape[0] == (n - 1) // block + 1, "totals do not match")
    result = np.empty(levels.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] rows = result
    with nogil:
        for j in range(levels.shape[0]):
            k = first_at_least(&totals[0], totals.shape[0] - 1, levels[j])
            i = k * block
            running = totals[k - 1] if k else 0
            while i + 1 < n and running + amounts[i] < levels[j]:
                running += amounts[i]
                i += 1
            rows[j] = i
    return result


def tally_cells(
    const double[::1] times,
    const double[::1] events,
    const double[::1] squared,
    const double[::1] at_risk,
    const double[::1] edges,
):
    """Rows of events, squared event weights, exposure and mean exposed time for each cell.

    Cell j is (edges[j], edges[j + 1]]; a cell that starts at 0 takes the events at 0 too.
    at_risk[i] holds over (times[i - 1], times[i]], and the first from time 0. With Y at risk, the
    exposure is ∫Y dt over the cell, and the mean exposed time is ∫t·Y dt / ∫Y dt.
    """
    cdef Py_ssize_t j
    cdef Py_ssize_t i = 0
    cdef Py_ssize_t n = times.shape[0]
    cdef Py_ssize_t cells = edges.shape[0] - 1
    cdef double left, right, reached, died, died_squared, exposure, moment, piece, position, scale
    require(events.shape[0] == squared.shape[0] == at_risk.shape[0] == n, "columns differ")
    require(cells > 0, "a cell needs two edges")
    result = np.empty((4, cells))
    cdef double[:, ::1] out = result
    with nogil:
        while i < n and times[i] <= edges[0] and edges[0] > 0:
            i += 1
        for j in range(cells):
            left = edges[j]
            right = edges[j + 1]
            scale = 1 / (right - left)  # positions run from 0 to 1 across the cell
            reached = died = died_squared = exposure = moment = 0
            while i < n and times[i] <= right:
                position = max((times[i] - left) * scale, 0.0) if times[i] < right else 1
                piece = at_risk[i] * (position - reached)
                exposure += piece
                moment += piece * (position + reached)  # twice the piece's middle
                reached = position
                died += events[i]
                died_squared += squared[i]
                i += 1
            if i < n:
                piece = at_risk[i] * max(1 - reached, 0.0)
                exposure += piece
                moment += piece * (1 + reached)
            out[0, j] = died
            out[1, j] = died_squared
            out[2, j] = exposure * (right - left)
            out[3, j] = left + (right - left) * (0.5 * moment / exposure if exposure > 0 else 0.5)
    return result
