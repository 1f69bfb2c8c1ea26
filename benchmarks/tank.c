/* The tuning scenarios of tank-minimum-phase under two PI loops: RK4, with Simpson's rule for the IAE. */
#include <math.h>

static inline double clip(double x, double low, double high) { return x < low ? low : x > high ? high : x; }

static inline void rates(const double *x, const double *v, double *dx) {
    const double root = 44.294469180700204; /* sqrt(2 g) */
    double q1 = 0.071 * root * sqrt(x[0]), q2 = 0.057 * root * sqrt(x[1]);
    double q3 = 0.071 * root * sqrt(x[2]), q4 = 0.057 * root * sqrt(x[3]);
    dx[0] = (q3 - q1 + 0.7 * 3.33 * x[4]) * (1.0 / 28);
    dx[1] = (q4 - q2 + 0.6 * 3.35 * x[5]) * (1.0 / 32);
    dx[2] = (0.4 * 3.35 * x[5] - q3) * (1.0 / 28);
    dx[3] = (0.3 * 3.33 * x[4] - q4) * (1.0 / 32);
    dx[4] = (v[0] - x[4]) * 0.5;
    dx[5] = (v[1] - x[5]) * 0.5;
}

static inline void advance(const double *x, const double *dx, double h, double *to) {
    for (int i = 0; i < 4; i++) to[i] = clip(x[i] + h * dx[i], 0, 20);
    for (int i = 4; i < 6; i++) to[i] = x[i] + h * dx[i];
}

static double scenario(const double *gains, const double *given, const double *rest) {
    double x[6] = {rest[0], rest[1], rest[2], rest[3], 3, 3};
    double older[2] = {0}, newer[2] = {0}, integral[2] = {0}, last[2] = {0}, cost = 0;
    for (int k = 0; k < 600; k++, given += 4) {
        double v[2], k1[6], k2[6], k3[6], k4[6], a[6], b[6], c[6];
        for (int i = 0; i < 2; i++) {
            double e = given[i] - older[i], u = 3 + gains[i] * e + integral[i];
            double change = clip(gains[2 + i] * (e + last[i]) * 0.5, u > 0 ? -u : 0, u < 10 ? 10 - u : 0);
            v[i] = clip(u + change, 0, 10) + given[2 + i];
            integral[i] += change, last[i] = e, older[i] = newer[i], newer[i] = x[i] - rest[i];
        }
        rates(x, v, k1), advance(x, k1, 0.5, a);
        rates(a, v, k2), advance(x, k2, 0.5, b);
        rates(b, v, k3), advance(x, k3, 1.0, c);
        rates(c, v, k4);
        for (int i = 0; i < 6; i++) k1[i] += 2 * (k2[i] + k3[i]) + k4[i];
        advance(x, k1, 1.0 / 6, c);
        for (int i = 0; i < 2; i++) {
            double r = rest[i] + given[i];
            cost += (fabs(r - x[i]) + 4 * fabs(r - 0.5 * (a[i] + b[i])) + fabs(r - c[i])) * (1.0 / 6);
        }
        for (int i = 0; i < 6; i++) x[i] = c[i];
    }
    return cost;
}

void costs(int count, const double *gains, const double *given, const double *rest, double *out) {
    for (int n = 0; n < count; n++)
        out[n] = scenario(gains + 4 * n, given, rest) + scenario(gains + 4 * n, given + 2400, rest);
}
