/* The vector loops. vector.h includes this file once for each path, with HZ_LANES, HZ_PATH and
 * HZ_TARGET set. */

#define NAMED(name) HZ_JOIN(name, HZ_PATH)
#define vec NAMED(hz_vec)
#define bits NAMED(hz_bits)
#define load NAMED(hz_load)
#define store NAMED(hz_store)
#define total NAMED(hz_total)
#define clamp NAMED(hz_clamp)
#define vexp NAMED(hz_exp)

#if HZ_LANES > 1
typedef double vec __attribute__((vector_size(8 * HZ_LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * HZ_LANES)));
#define INLINE static inline __attribute__((always_inline)) HZ_TARGET
#define SPLAT(x) ((vec){0} + (x))
#define WHERE(test, yes, no) ((vec)(((bits)(test) & (bits)(yes)) | (~(bits)(test) & (bits)(no))))
#else
typedef double vec;
typedef uint64_t bits;
#define INLINE static inline
#define SPLAT(x) ((double)(x))
#define WHERE(test, yes, no) ((test) ? (yes) : (no))
#endif

/* Up to one vector from `from`, of which `left` values exist. Missing lanes are zero. */
INLINE vec load(const double *from, ptrdiff_t left) {
    vec x;
    if (left >= HZ_LANES) {
        memcpy(&x, from, sizeof x);
    } else {
        double lanes[HZ_LANES];
        for (int i = 0; i < HZ_LANES; i++) lanes[i] = i < left ? from[i] : 0.0;
        memcpy(&x, lanes, sizeof x);
    }
    return x;
}

/* Always a whole vector: every output is a scratch row, padded to HZ_PAD. */
INLINE void store(double *to, vec x) { memcpy(to, &x, sizeof x); }

INLINE double total(vec x) {
#if HZ_LANES == 8
    return ((x[0] + x[4]) + (x[1] + x[5])) + ((x[2] + x[6]) + (x[3] + x[7]));
#elif HZ_LANES == 4
    return (x[0] + x[2]) + (x[1] + x[3]);
#elif HZ_LANES == 2
    return x[0] + x[1];
#else
    return x;
#endif
}

/* NaN goes to `low`. */
INLINE vec clamp(vec x, double low, double high) {
    x = WHERE(x > low, x, SPLAT(low));
    return WHERE(x < high, x, SPLAT(high));
}

/* exp(x) = 2^k exp(r) with |r| <= log(2) / 2, by Taylor's series: relative error below 1e-15.
 * Zero below -700, which keeps slow subnormal numbers out of the sums. */
INLINE vec vexp(vec x) {
    const double round_to_integer = 6755399441055744.0; /* 1.5 * 2^52 leaves k in the low bits */
    vec y = clamp(x, -700.0, 709.0);
    vec shifted = y * 1.4426950408889634 + round_to_integer;
    vec k = shifted - round_to_integer;
    vec r = (y - k * 6.93147180369123816490e-01) - k * 1.90821492927058770002e-10;
    vec r2 = r * r, r4 = r2 * r2;
    vec low = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
    vec middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    vec high = (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
    vec series = low + r4 * (middle + r4 * (high + r4 * (1.0 / 479001600)));
    vec power;
    bits exponent;
    memcpy(&exponent, &shifted, sizeof exponent);
    exponent = (exponent + 1023) << 52;
    memcpy(&power, &exponent, sizeof power);
    return WHERE(x > -700.0, series * power, SPLAT(0.0));
}

#define EACH_VECTOR for (ptrdiff_t i = 0; i < n; i += HZ_LANES)
#define AT(array) load(array + i, n - i)

/* out[i] = the kernel at features (f[i], g[i]). The forms are listed in vector.h. */
static HZ_TARGET void NAMED(hz_kernel)(const hz_row *row, const double *f, const double *g,
                                       ptrdiff_t n, double *out) {
    const double c = row->c, a = row->a, p = row->p, q = row->q, m = row->m;
    switch (row->form) {
    case HZ_POWER:
        EACH_VECTOR store(out + i, vexp(c + a * (AT(f) - p) - q * (AT(g) - m)));
        break;
    case HZ_POWER_CENTRED:
        /* log1p(x) = 2 atanh(z) with z = x / (2 + x). The caller keeps |x| below 0.2. */
        EACH_VECTOR {
            vec x = (AT(g) - m) * (1.0 / m), z = x / (2.0 + x), z2 = z * z;
            vec series = SPLAT(1.0 / 17);
            for (int odd = 15; odd >= 3; odd -= 2) series = series * z2 + 1.0 / odd;
            store(out + i, vexp(c + a * z * (2.0 * z2 * series - x)));
        }
        break;
    case HZ_BELL:
        EACH_VECTOR {
            vec z = (AT(f) - p) * q;
            store(out + i, vexp(c - 0.5 * z * z));
        }
        break;
    case HZ_RECIPROCAL:
        EACH_VECTOR {
            vec s = AT(g), gap = s - m;
            store(out + i, vexp(c - 0.5 * AT(f) - (q * gap) * (gap / s)));
        }
        break;
    case HZ_EXTREME:
        EACH_VECTOR {
            vec log_s = AT(f), z = q * (log_s - p);
            store(out + i, vexp(c + z - vexp(z) - log_s));
        }
        break;
    case HZ_PARABOLA:
        EACH_VECTOR {
            vec u = q * (p - AT(g));
            store(out + i, c + u * (a + u * m));
        }
        break;
    }
}

/* sums[0] += sum k w, sums[1] += sum k^2 v. */
static HZ_TARGET void NAMED(hz_accumulate)(const double *k, const double *w, const double *v,
                                           ptrdiff_t n, double *sums) {
    vec first = SPLAT(0.0), second = SPLAT(0.0);
    EACH_VECTOR {
        vec value = AT(k);
        first += value * AT(w);
        second += value * AT(v) * value;
    }
    sums[0] += total(first);
    sums[1] += total(second);
}

/* Chebyshev moments, sum w T_j(x) and then sum v T_j(x), at x = (s - centre) / scale. */
static HZ_TARGET void NAMED(hz_chebyshev)(const double *s, const double *w, const double *v,
                                          ptrdiff_t n, double centre, double scale,
                                          double *moments) {
    vec sums[2 * HZ_PANEL_NODES];
    for (int j = 0; j < 2 * HZ_PANEL_NODES; j++) sums[j] = SPLAT(0.0);
    EACH_VECTOR {
        vec x = clamp((AT(s) - centre) / scale, -1.0, 1.0), twice = x + x, wi = AT(w), vi = AT(v);
        vec previous = x, current = SPLAT(1.0); /* T_-1 = T_1 */
        for (int j = 0; j < HZ_PANEL_NODES; j++) {
            vec next = twice * current - previous;
            sums[j] += wi * current;
            sums[HZ_PANEL_NODES + j] += vi * current;
            previous = current;
            current = next;
        }
    }
    for (int j = 0; j < 2 * HZ_PANEL_NODES; j++) moments[j] = total(sums[j]);
}

/* With r = w exp(beta . x) for up to HZ_BLOCK rows, adds to `sums` those of w, r, each r x_j, and
 * each r x_j x_k for k <= j. Term j of row i is x[j * stride + i]. */
static HZ_TARGET void NAMED(hz_risk_sums)(const double *x, ptrdiff_t stride, ptrdiff_t terms,
                                          const double *beta, const double *w, ptrdiff_t n,
                                          double *sums) {
    double risk[HZ_BLOCK], scaled[HZ_BLOCK], *second = sums + 2 + terms;
    vec weights = SPLAT(0.0), risks = weights;
    EACH_VECTOR {
        vec r = SPLAT(0.0);
        for (ptrdiff_t j = 0; j < terms; j++) r += beta[j] * AT(x + j * stride);
        r = AT(w) * vexp(clamp(r, -HZ_LOG_RISK, HZ_LOG_RISK));
        store(risk + i, r);
        weights += AT(w), risks += r;
    }
    sums[0] += total(weights), sums[1] += total(risks);
    for (ptrdiff_t j = 0; j < terms; j++) {
        vec first = SPLAT(0.0);
        EACH_VECTOR {
            vec product = load(risk + i, HZ_LANES) * AT(x + j * stride);
            store(scaled + i, product);
            first += product;
        }
        sums[2 + j] += total(first);
        for (ptrdiff_t k = 0; k <= j; k += 2) { /* two sums at once hide the latency of each */
            const double *a = x + k * stride, *b = k < j ? a + stride : a;
            vec one = SPLAT(0.0), other = one;
            EACH_VECTOR {
                vec product = load(scaled + i, HZ_LANES);
                one += product * AT(a), other += product * AT(b);
            }
            *second++ += total(one);
            if (k < j) *second++ += total(other);
        }
    }
}

/* The remaining loops run over scratch rows whose length n is a multiple of HZ_PAD. */
#define WHOLE(array) load(array + i, HZ_LANES)

/* sums[j] = sum w x^j for j from 0 to 4. */
static HZ_TARGET void NAMED(hz_moments)(const double *w, const double *x, ptrdiff_t n,
                                        double *sums) {
    vec s0 = SPLAT(0.0), s1 = s0, s2 = s0, s3 = s0, s4 = s0;
    EACH_VECTOR {
        vec weight = WHOLE(w), xi = WHOLE(x), square = xi * xi, second = weight * square;
        s0 += weight, s1 += weight * xi, s2 += second, s3 += second * xi, s4 += second * square;
    }
    sums[0] = total(s0), sums[1] = total(s1), sums[2] = total(s2);
    sums[3] = total(s3), sums[4] = total(s4);
}

static HZ_TARGET void NAMED(hz_product)(const double *a, const double *b, ptrdiff_t n, double *out) {
    EACH_VECTOR store(out + i, WHOLE(a) * WHOLE(b));
}

static HZ_TARGET void NAMED(hz_affine)(const double *x, double shift, double scale, ptrdiff_t n,
                                       double *out) {
    EACH_VECTOR store(out + i, (WHOLE(x) - shift) * scale);
}

/* out[i] = w[i] exp(beta[0] x[i] + beta[1] x[i]^2), with the exponent held within +-200. */
static HZ_TARGET void NAMED(hz_tilt)(const double *w, const double *x, ptrdiff_t n,
                                     const double *beta, double *out) {
    const double slope = beta[0], curvature = beta[1];
    EACH_VECTOR {
        vec xi = WHOLE(x);
        store(out + i, WHOLE(w) * vexp(clamp(xi * (slope + xi * curvature), -200.0, 200.0)));
    }
}

/* The matrix product c = a b, where a is rows x inner and b is inner x n. Each matrix comes with the
 * distance between its rows. Four rows are done at once, so that each load of b serves them all. */
#define ACROSS for (int v = 0; v < HZ_PAD / HZ_LANES; v++)
static HZ_TARGET void NAMED(hz_multiply)(const double *a, ptrdiff_t a_stride, const double *b,
                                         ptrdiff_t b_stride, double *c, ptrdiff_t c_stride,
                                         ptrdiff_t rows, ptrdiff_t inner, ptrdiff_t n) {
    for (ptrdiff_t column = 0; column < n; column += HZ_PAD) {
        ptrdiff_t row = 0;
        for (; row + 4 <= rows; row += 4) {
            const double *left = a + row * a_stride;
            vec sums[4][HZ_PAD / HZ_LANES];
            ACROSS sums[0][v] = sums[1][v] = sums[2][v] = sums[3][v] = SPLAT(0.0);
            for (ptrdiff_t k = 0; k < inner; k++) ACROSS {
                vec right = load(b + k * b_stride + column + v * HZ_LANES, HZ_LANES);
                sums[0][v] += left[k] * right;
                sums[1][v] += left[k + a_stride] * right;
                sums[2][v] += left[k + 2 * a_stride] * right;
                sums[3][v] += left[k + 3 * a_stride] * right;
            }
            for (int r = 0; r < 4; r++)
                ACROSS store(c + (row + r) * c_stride + column + v * HZ_LANES, sums[r][v]);
        }
        for (; row < rows; row++) {
            vec sums[HZ_PAD / HZ_LANES];
            ACROSS sums[v] = SPLAT(0.0);
            for (ptrdiff_t k = 0; k < inner; k++) ACROSS {
                vec right = load(b + k * b_stride + column + v * HZ_LANES, HZ_LANES);
                sums[v] += a[row * a_stride + k] * right;
            }
            ACROSS store(c + row * c_stride + column + v * HZ_LANES, sums[v]);
        }
    }
}

static HZ_TARGET double NAMED(hz_dot)(const double *a, const double *b, ptrdiff_t n) {
    vec sum = SPLAT(0.0);
    EACH_VECTOR sum += WHOLE(a) * WHOLE(b);
    return total(sum);
}

/* out += factor x. */
static HZ_TARGET void NAMED(hz_add)(double factor, const double *x, ptrdiff_t n, double *out) {
    EACH_VECTOR store(out + i, WHOLE(out) + factor * WHOLE(x));
}

static const hz_path NAMED(hz_loops) = {
    HZ_QUOTE(HZ_PATH), NAMED(hz_kernel),  NAMED(hz_accumulate), NAMED(hz_chebyshev),
    NAMED(hz_moments), NAMED(hz_product), NAMED(hz_affine),     NAMED(hz_tilt),
    NAMED(hz_risk_sums), NAMED(hz_multiply), NAMED(hz_dot), NAMED(hz_add),
};

#undef NAMED
#undef vec
#undef bits
#undef load
#undef store
#undef total
#undef clamp
#undef vexp
#undef INLINE
#undef SPLAT
#undef WHERE
#undef EACH_VECTOR
#undef AT
#undef WHOLE
#undef ACROSS
#undef HZ_LANES
#undef HZ_PATH
#undef HZ_TARGET
