/* The steps from a symmetric matrix to its lowest levels, where LAPACK's are too slow. */

#include <math.h>

#define LANES 8 /* eigenvalues that are bisected together */
typedef long long bits __attribute__((vector_size(32)));

/* Eigenvalues number `first` to `first` + LANES - 1 of a tridiagonal matrix with its spectrum in
 * [-1, 1], by bisection. The levels under x are counted by the sign changes among the leading
 * minors of the matrix less x, which needs no division. `squares` holds the squared off-diagonal.
 * With each of them at least 1e-36, eight steps cannot underflow. */
KERNEL void sturm_levels(long n, const double *diagonal, const double *squares, long first,
                         double *values) {
    const long long exponent = 0x7ffLL << 52, sign = ~(~0ULL >> 1);
    const wide one = {1, 1, 1, 1}, lane = {0, 1, 2, 3};
    double width = 2.0 + 0x1p-20;
    wide low[LANES / 4];
    for (int v = 0; v < LANES / 4; v++) low[v] = -width / 2 * one;
    for (int step = 0; step < 55; step++) {
        wide x[LANES / 4], minor[LANES / 4], before[LANES / 4];
        wide balance[LANES / 4]; /* the levels above x, less those under it */
        width /= 2;
        for (int v = 0; v < LANES / 4; v++) {
            x[v] = low[v] + width;
            before[v] = one;
            minor[v] = diagonal[0] - x[v];
            balance[v] = (wide)(((bits)minor[v] & sign) | (bits)one);
        }
        for (long i = 1; i < n; i++)
            for (int v = 0; v < LANES / 4; v++) {
                wide last = minor[v];
                minor[v] = (diagonal[i] - x[v]) * last - squares[i - 1] * before[v];
                balance[v] += (wide)((((bits)minor[v] ^ (bits)last) & sign) | (bits)one);
                before[v] = last;
                if (i % 8 == 0) { /* a power of two brings both back to order one */
                    wide size = (wide)((bits)minor[v] & exponent) + (wide)((bits)last & exponent);
                    wide factor = (wide)(~(bits)size & exponent);
                    minor[v] *= factor;
                    before[v] *= factor;
                }
            }
        for (int v = 0; v < LANES / 4; v++) {
            wide under = ((double)n - balance[v]) / 2, number = lane + (double)(first + 4 * v);
            low[v] += (wide)((bits)(under <= number) & (bits)(width * one));
        }
    }
    for (int v = 0; v < LANES; v++) values[v] = low[v / 4][v % 4] + width / 2;
}

/* As LAPACK's dsytrd with "L", for a small matrix of norm one at most. Both triangles are updated,
 * so that every loop runs along a row. `work` holds n numbers. */
KERNEL void small_tridiagonal(long n, double *matrix, double *diagonal, double *off, double *tau,
                              double *restrict work) {
    for (long i = 0; i < n - 1; i++) {
        const long m = n - i - 1;
        double *restrict v = matrix + i * n + i + 1, *restrict rest = v + n, tail = 0, along = 0;
        diagonal[i] = v[-1];
        off[i] = v[0];
        tau[i] = 0;
        for (long j = 1; j < m; j++) tail += v[j] * v[j];
        if (tail < 1e-200) continue;
        off[i] = -copysign(sqrt(v[0] * v[0] + tail), v[0]);
        tau[i] = (off[i] - v[0]) / off[i];
        const double shrink = 1 / (v[0] - off[i]);
        for (long j = 0; j < m; j++) v[j] *= shrink;
        v[0] = 1;
        small_product(1, m, m, tau[i], v, m, 1, rest, n, 0, work, m);
        for (long j = 0; j < m; j++) along += work[j] * v[j];
        along *= tau[i] / 2;
        for (long j = 0; j < m; j++) work[j] -= along * v[j];
        for (long r = 0; r < m; r++)
            for (long j = 0; j < m; j++) rest[r * n + j] -= v[r] * work[j] + work[r] * v[j];
    }
    diagonal[n - 1] = matrix[n * n - 1];
}
