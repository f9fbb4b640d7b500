/* Vector maths for the core: the loops of vector_loops.h, compiled once for each instruction set
 * and chosen at run time. The rest of the core never asks for more than the baseline CPU. */
#ifndef HAZARDRY_VECTOR_H
#define HAZARDRY_VECTOR_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define HZ_PANEL_NODES 16 /* Chebyshev nodes that stand for the events of one panel */
#define HZ_BLOCK 256      /* rows of covariates that are summed at once */
#define HZ_LOG_RISK 300.0 /* a log relative risk is held within this, either way */
#define HZ_PAD 8          /* scratch rows are padded to a multiple of the widest vector */

/* One kernel at one (t, b), as a function of two features f(s) and g(s) of the event time. */
typedef enum {
    HZ_POWER,         /* exp(c + a (f - p) - q (g - m))                   Gamma, Beta */
    HZ_POWER_CENTRED, /* exp(c + a (log1p(x) - x)), x = (g - m) / m       Gamma, large shape */
    HZ_BELL,          /* exp(c - (q (f - p))^2 / 2)                       Gaussian, lognormal */
    HZ_RECIPROCAL,    /* exp(c - f / 2 - q (g - m)^2 / g)                 reciprocal inv. Gaussian */
    HZ_EXTREME,       /* exp(c + z - exp(z) - f), z = q (f - p)           Weibull */
    HZ_PARABOLA       /* c + a u + m u^2, u = q (p - g)                   Epanechnikov */
} hz_form;

typedef struct {
    hz_form form;
    double c, a, p, q, m;
} hz_row;

typedef struct {
    const char *name;
    void (*kernel)(const hz_row *row, const double *f, const double *g, ptrdiff_t n, double *out);
    void (*accumulate)(const double *k, const double *w, const double *v, ptrdiff_t n, double *sums);
    void (*chebyshev)(const double *s, const double *w, const double *v, ptrdiff_t n, double centre,
                      double scale, double *moments);
    void (*moments)(const double *w, const double *x, ptrdiff_t n, double *sums);
    void (*product)(const double *a, const double *b, ptrdiff_t n, double *out);
    void (*affine)(const double *x, double shift, double scale, ptrdiff_t n, double *out);
    void (*tilt)(const double *w, const double *x, ptrdiff_t n, const double *beta, double *out);
    void (*risk_sums)(const double *x, ptrdiff_t stride, ptrdiff_t terms, const double *beta,
                      const double *w, ptrdiff_t n, double *sums);
    void (*multiply)(const double *a, ptrdiff_t a_stride, const double *b, ptrdiff_t b_stride,
                     double *c, ptrdiff_t c_stride, ptrdiff_t rows, ptrdiff_t inner, ptrdiff_t n);
    double (*dot)(const double *a, const double *b, ptrdiff_t n);
    void (*add)(double factor, const double *x, ptrdiff_t n, double *out);
} hz_path;

#define HZ_JOIN_(name, suffix) name##_##suffix
#define HZ_JOIN(name, suffix) HZ_JOIN_(name, suffix)
#define HZ_QUOTE_(name) #name
#define HZ_QUOTE(name) HZ_QUOTE_(name)

/* GCC and Clang lower two-lane vectors to SSE2 or NEON. Other compilers get plain doubles. */
#if defined(__GNUC__) && !defined(HZ_SCALAR)
#define HZ_LANES 2
#else
#define HZ_LANES 1
#endif
#define HZ_PATH portable
#define HZ_TARGET
#include "vector_loops.h"

#if defined(__GNUC__) && defined(__x86_64__) && !defined(HZ_SCALAR)
#define HZ_X86 1

#define HZ_LANES 4
#define HZ_PATH avx2
#define HZ_TARGET __attribute__((target("avx2,fma")))
#include "vector_loops.h"

#define HZ_LANES 8
#define HZ_PATH avx512
#define HZ_TARGET __attribute__((target("avx512f,avx512dq,fma")))
#include "vector_loops.h"
#endif

/* Fill `paths` (room for three) with what this CPU can run, fastest first; return how many. */
static int hz_available_paths(const hz_path **paths) {
    int count = 0;
#ifdef HZ_X86
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        paths[count++] = &hz_loops_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        paths[count++] = &hz_loops_avx2;
#endif
    paths[count++] = &hz_loops_portable;
    return count;
}

#endif
