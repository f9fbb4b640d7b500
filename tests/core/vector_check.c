/* Checks every vector loop against libm, without Python, so that it can run on other
 * architectures under an emulator and with HZ_SCALAR, the path of compilers without vectors. */
#include <math.h>
#include <stdio.h>

#include "vector.h"

#define N 37
#define PADDED 40

static int failures = 0;

static void expect(const char *what, double ours, double exact) {
    if (fabs(ours - exact) <= 1e-12 * fabs(exact) + 1e-300) return;
    printf("%s: got %.17g, expected %.17g\n", what, ours, exact);
    failures++;
}

static double exact_kernel(const hz_row *r, double f, double g) {
    double x = (g - r->m) / r->m, z = r->q * (f - r->p), u = r->q * (r->p - g);
    switch (r->form) {
    case HZ_POWER: return exp(r->c + r->a * (f - r->p) - r->q * (g - r->m));
    case HZ_POWER_CENTRED: return exp(r->c + r->a * (log1p(x) - x));
    case HZ_BELL: return exp(r->c - z * z / 2);
    case HZ_RECIPROCAL: return exp(r->c - f / 2 - r->q * (g - r->m) * (g - r->m) / g);
    case HZ_EXTREME: return exp(r->c + z - exp(z) - f);
    default: return r->c + r->a * u + r->m * u * u;
    }
}

static void check(const hz_path *path) {
    double s[PADDED], logs[PADDED], out[PADDED], sums[2 * HZ_PANEL_NODES], beta[2] = {0.7, -0.3};
    for (int i = 0; i < PADDED; i++) s[i] = 2.5 + i / 39.0, logs[i] = log(s[i]);

    for (int form = HZ_POWER; form <= HZ_PARABOLA; form++) {
        hz_row row = {(hz_form)form, 0.3, 40.0, 1.1, 13.0, 3.0};
        path->kernel(&row, logs, s, N, out);
        for (int i = 0; i < N; i++) expect("kernel", out[i], exact_kernel(&row, logs[i], s[i]));
    }

    double first = 0, second = 0, cosines = 0, fourth = 0;
    for (int i = 0; i < N; i++) {
        first += s[i] * logs[i], second += s[i] * s[i] * s[i];
        cosines += logs[i] * cos(3 * acos((s[i] - 3) / 0.6));
    }
    sums[0] = sums[1] = 0;
    path->accumulate(s, logs, s, N, sums);
    expect("sum", sums[0], first), expect("sum of squares", sums[1], second);
    path->chebyshev(s, s, logs, N, 3.0, 0.6, sums);
    expect("chebyshev", sums[HZ_PANEL_NODES + 3], cosines);

    for (int i = 0; i < PADDED; i++) fourth += logs[i] * pow(s[i], 4);
    path->moments(logs, s, PADDED, sums);
    expect("moments", sums[4], fourth);
    path->tilt(logs, s, PADDED, beta, out);
    expect("tilt", out[39], logs[39] * exp(0.7 * s[39] - 0.3 * s[39] * s[39]));
    path->product(logs, s, PADDED, out);
    expect("product", out[39], logs[39] * s[39]);
    path->affine(s, 1.0, 2.0, PADDED, out);
    expect("affine", out[39], 5.0);

    /* Five rows of three, times three rows of sixteen. The fifth row takes the loop for one. */
    double left[15], right[48], result[80], dot = 0;
    for (int i = 0; i < 48; i++) right[i] = cos(i), left[i % 15] = 2 + sin(i % 15);
    path->multiply(left, 3, right, 16, result, 16, 5, 3, 16);
    for (int row = 0; row < 5; row++) {
        const double *a = left + 3 * row;
        expect("multiply", result[16 * row + 13], a[0] * right[13] + a[1] * right[29] + a[2] * right[45]);
    }
    for (int i = 0; i < PADDED; i++) dot += s[i] * logs[i];
    expect("dot", path->dot(s, logs, PADDED), dot);
    path->add(3.0, logs, PADDED, out);
    expect("add", out[39], 5.0 + 3 * logs[39]);

    double x[2 * N], risks = 0, cross = 0;
    for (int i = 0; i < N; i++) {
        double risk = s[i] * exp(0.7 * s[i] - 0.3 * logs[i]);
        x[i] = s[i], x[N + i] = logs[i];
        risks += risk, cross += risk * s[i] * logs[i];
    }
    for (int j = 0; j < 7; j++) sums[j] = 0;
    path->risk_sums(x, N, 2, beta, s, N, sums);
    expect("risks", sums[1], risks), expect("their products", sums[5], cross);
}

int main(void) {
    const hz_path *paths[3];
    int count = hz_available_paths(paths);
    for (int i = 0; i < count; i++) {
        check(paths[i]);
        printf("%s: %d failures so far\n", paths[i]->name, failures);
    }
    return failures != 0;
}
