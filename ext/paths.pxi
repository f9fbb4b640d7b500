# The vector paths of vector.h, and the checks that the other files share.

cdef extern from "vector.h" nogil:
    enum:
        HZ_PANEL_NODES
        HZ_BLOCK
        HZ_PAD

    const double HZ_LOG_RISK

    ctypedef enum hz_form:
        HZ_POWER
        HZ_POWER_CENTRED
        HZ_BELL
        HZ_RECIPROCAL
        HZ_EXTREME
        HZ_PARABOLA

    ctypedef struct hz_row:
        hz_form form
        double c, a, p, q, m

    ctypedef struct hz_path:
        # vector_loops.h describes these. The less obvious, with n the length:
        #   accumulate(k, w, v, n, sums)     sums += Σ k·w, Σ k²·v
        #   moments(w, x, n, sums)           sums[j] = Σ w·x^j, for j from 0 to 4
        #   affine(x, shift, scale, n, out)  out = (x − shift)·scale
        #   tilt(w, x, n, β, out)            out = w·exp(β₀·x + β₁·x²)
        #   add(factor, x, n, out)           out += factor·x
        const char *name
        void kernel(const hz_row *, const double *, const double *, ptrdiff_t, double *) nogil
        void accumulate(const double *, const double *, const double *, ptrdiff_t, double *) nogil
        void chebyshev(
            const double *, const double *, const double *, ptrdiff_t, double, double, double *
        ) nogil
        void moments(const double *, const double *, ptrdiff_t, double *) nogil
        void product(const double *, const double *, ptrdiff_t, double *) nogil
        void affine(const double *, double, double, ptrdiff_t, double *) nogil
        void tilt(const double *, const double *, ptrdiff_t, const double *, double *) nogil
        void risk_sums(
            const double *, ptrdiff_t, ptrdiff_t, const double *, const double *, ptrdiff_t,
            double *
        ) nogil
        void multiply(
            const double *, ptrdiff_t, const double *, ptrdiff_t, double *, ptrdiff_t, ptrdiff_t,
            ptrdiff_t, ptrdiff_t
        ) nogil
        double dot(const double *, const double *, ptrdiff_t) nogil
        void add(double, const double *, ptrdiff_t, double *) nogil

    int hz_available_paths(const hz_path **paths)


# `tilt` holds its exponents within this, either way.
cdef double LARGEST_TILT = 200

cdef const hz_path *paths[3]
cdef int path_count = hz_available_paths(paths)
cdef const hz_path *path = paths[0]


def available_paths():
    """Names of the vector paths that this CPU can run, fastest first."""
    return [paths[i].name.decode("ascii") for i in range(path_count)]


def current_path():
    """Name of the vector path in use."""
    return path.name.decode("ascii")


def use_path(name):
    """Force a vector path for the whole process."""
    global path
    names = available_paths()
    if name not in names:
        raise ValueError(f"vector path {name!r} is not available; this CPU has {', '.join(names)}")
    path = paths[<int>names.index(name)]


cdef int require(bint condition, str message) except -1:
    if not condition:
        raise ValueError(message)
    return 0


cdef inline double bounded(double x, double low, double high) noexcept nogil:
    """Hold x between the bounds. NaN goes to `high`."""
    x = x if x < high else high
    return x if x > low else low


cdef inline Py_ssize_t padded_length(Py_ssize_t n) noexcept nogil:
    return (n + HZ_PAD - 1) // HZ_PAD * HZ_PAD


cdef Py_ssize_t first_at_least(const double *values, Py_ssize_t n, double x) noexcept nogil:
    """Index of the first of the sorted values that is not below x, or n."""
    cdef Py_ssize_t middle
    cdef Py_ssize_t low = 0
    cdef Py_ssize_t high = n
    while low < high:
        middle = low + (high - low) // 2
        if values[middle] < x:
            low = middle + 1
        else:
            high = middle
    return low
